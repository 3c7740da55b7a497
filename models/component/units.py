"""Rows that belong together, such as a patient's visits, as one observation.

Inference then sees one long row for each unit: its rows end to end, each followed by a 1, and
filled out to the longest unit with copies of its first row, each followed by a 0.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Array,
    Assignment,
    Cells,
    Features,
    Key,
    Labels,
    Params,
    PerRow,
    Rows,
    Scores,
    Stats,
    Values,
)
from mixzoo.models.core.messages import Message, RowNumber
from mixzoo.models.families.base import ConjugateFamily, Family
from mixzoo.models.families.columns import Columns
from mixzoo.models.families.conditional.design import locate, require_complete
from mixzoo.models.families.conditional.gate import Gate

Packed = Float[Array, "units width"]


def sum_by(
    units: Assignment, values: Float[np.ndarray, "rows ..."]
) -> Float[np.ndarray, "units ..."]:
    totals = np.zeros((units.max() + 1, *values.shape[1:]))
    np.add.at(totals, units, values)
    return totals


def with_units(family: Family, names: checks.Names) -> Family:
    """``family`` for a table with these columns, as :class:`ByUnit` if a part of it has units."""
    marks = [part.by for part in family.parts() if isinstance(part, TracedFamily)]
    if not (columns := set(locate([by for by in marks if by is not None], names, "by column"))):
        return family
    if len(columns) > 1:
        raise ValueError(
            f"The parts must all have the same by, not {[m for m in marks if m is not None]}."
        )
    by, parts = names[columns.pop()], {}
    for key, part in (
        (family.families or {}) if isinstance(family, Columns) else {tuple(names): family}
    ).items():
        own = tuple(
            names[d] for d in locate(key if isinstance(key, tuple) else (key,), names, "column")
        )
        has_units = isinstance(part, TracedFamily) and part.by is not None
        parts[(*own, by) if has_units and by not in own else own] = part
    return ByUnit(parts).replace(by=by)


class ByUnit(Columns):
    """:class:`Columns`, with the rows that have equal values of the column ``by`` in one cluster.

    The methods that convert units take a table's rows or packed ones. The others take packed ones.
    """

    static = (*Columns.static, "by", "position")
    by: Hashable
    position: int

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        family = super().prepare(X, names).replace(position=locate([self.by], names, "column")[0])
        family.require_units(np.asarray(X), names)
        return family

    def require_units(self, X: Cells, names: checks.Names) -> None:
        require_complete(X[:, [self.position]], [names[self.position]], "unit")
        units = self.units(X)
        first = X[np.unique(units, return_index=True)[1]][units]
        for part, columns in zip(self.members, self.positions, strict=True):
            own = np.isin(np.arange(X.shape[1]), columns)
            if isinstance(part, Gate):
                remedy = f"A covariate of the weights must not vary within one {self.by!r}."
                checks.cells(X, names, own & (first != X), remedy)
            correlated = np.array(columns)[np.asarray(part.needs_imputing())]
            for row, d in np.argwhere(np.isnan(X[:, correlated]))[: self.provides(ConjugateFamily)]:
                cause = f", column {names[correlated[d]]!r} is missing. With by, a conjugate "
                cause += "model of correlated columns takes no gaps. Drop such rows, or fill them."
                raise ValueError(Message(RowNumber(int(row)), cause))

    def units(self, X: Cells) -> Assignment:
        """Each row's unit. They are numbered as they first appear."""
        _, first, inverse = np.unique(X[:, self.position], return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[inverse]

    def places(self, X: Cells) -> tuple[Assignment, Int[np.ndarray, " rows"]]:
        """Each row's unit, and its place among that unit's rows."""
        units = self.units(X)
        sizes, rank = np.bincount(units), np.argsort(np.argsort(units, kind="stable"))
        return units, rank - (np.cumsum(sizes) - sizes)[units]

    def packed(self, X: Cells) -> Float[np.ndarray, "units width"]:
        units, places = self.places(X)
        table = np.zeros((units.max() + 1, places.max() + 1, self.dim + 1))
        table[units[places == 0], :, :-1] = X[places == 0, None]
        table[units, places] = np.column_stack([X, np.ones(len(X))])
        return table.reshape(len(table), -1)

    def unpacked(self, U: Packed) -> tuple[Rows, Bool[Array, "units places"]]:
        """All the places' rows, and which of them are real."""
        table = U.reshape(len(U), -1, self.dim + 1)
        return table[..., :-1].reshape(-1, self.dim), table[..., -1] > 0

    def _changed(self, change: Callable[[Rows], Rows], U: Packed) -> Packed:
        rows, real = self.unpacked(U)
        xp = jnp if checks.is_traced(rows := change(rows)) or checks.is_traced(U) else np
        return xp.concatenate([rows, real.reshape(-1, 1)], axis=1).reshape(U.shape)

    def _counted(self, U: Packed) -> Iterator[tuple[Family, Rows, Bool[Array, "units places"]]]:
        """Each part, its columns, and the rows that it counts: for the weights, the first."""
        rows, real = self.unpacked(U)
        for part, cells in self._each(self._columns(rows)):
            yield (
                part,
                cells,
                real & (np.arange(real.shape[1]) == 0) if isinstance(part, Gate) else real,
            )

    @staticmethod
    def _summed(values: Float[Array, "rows some"], counted: Bool[Array, "units places"]) -> Values:
        return jnp.where(counted[..., None], values.reshape(*counted.shape, -1), 0.0).sum(1)

    @staticmethod
    def _spread(responsibilities: Scores, counted: Bool[Array, "units places"]) -> Scores:
        return (responsibilities[:, None] * counted[..., None]).reshape(counted.size, -1)

    @property
    def follows_rows(self) -> bool:
        return True

    def n_features(self) -> int:
        return sum(self.widths)

    def features(self, U: Packed) -> Features:
        return jnp.hstack([self._summed(part.features(x), c) for part, x, c in self._counted(U)])

    def log_likelihood(self, params: Params, U: Packed) -> Scores:
        shares = zip(self._counted(U), self._params(params), strict=True)
        return sum(self._summed(part.log_likelihood(p, x), c) for (part, x, c), p in shares)  # type: ignore[return-value]

    def statistics(self, U: Packed, responsibilities: Scores) -> Stats:
        each = (
            part.statistics(x, self._spread(responsibilities, c)) for part, x, c in self._counted(U)
        )
        return jnp.hstack(list(each))

    def expected_statistics(self, params: Params, U: Packed, responsibilities: Scores) -> Stats:
        shares = zip(self._counted(U), self._params(params), strict=True)
        return jnp.hstack(
            [
                part.expected_statistics(p, x, self._spread(responsibilities, c))
                for (part, x, c), p in shares
            ]
        )

    # A unit's predictive is a ratio of marginals, whatever shortcuts the parts have for one row.
    cache, update = ConjugateFamily.cache, ConjugateFamily.update
    log_predictive = ConjugateFamily.log_predictive
    log_predictive_without = ConjugateFamily.log_predictive_without

    def needs_imputing(self) -> Bool[Array, " 1"]:
        return np.zeros(1, bool)

    def coordinates(self, U: Packed) -> Float[Array, "units coordinates"]:
        rows, real = self.unpacked(np.asarray(U))
        points = super().coordinates(rows).reshape(*real.shape, -1)
        seen = real[..., None] & ~np.isnan(points)
        return np.where(seen, points, 0).sum(1) / np.where(seen.any(1), seen.sum(1), np.nan)

    def fill(self, key: Key, params: Params, labels: Labels, U: Packed) -> Packed:
        each = jnp.repeat(labels, U.shape[1] // (self.dim + 1))
        return self._changed(lambda rows: Columns.fill(self, key, params, each, rows), U)

    def redraw(self, key: Key, params: Params, labels: Labels, U: Packed) -> Packed:
        each = jnp.repeat(labels, U.shape[1] // (self.dim + 1))
        return self._changed(lambda rows: Columns.redraw(self, key, params, each, rows), U)

    def only_given(self, U: Packed) -> Packed:
        return self._changed(super().only_given, U)

    def encode(self, X: Values) -> Values:
        return super().encode(X) if X.shape[-1] == self.dim else self._changed(super().encode, X)

    def decode(self, X: Values) -> Values:
        return super().decode(X) if X.shape[-1] == self.dim else self._changed(super().decode, X)

    def log_jacobian(self, X: Rows) -> PerRow:
        if X.shape[-1] == self.dim:
            return super().log_jacobian(X)
        rows, real = self.unpacked(X)
        return (super().log_jacobian(rows).reshape(real.shape) * real).sum(1)
