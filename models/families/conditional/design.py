"""Given columns as a design matrix: an intercept, standardised numbers, and indicators."""

from collections.abc import Hashable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Array, Rows, RowValues, take
from mixzoo.models.core.messages import Message, RowNumber, listed
from mixzoo.models.core.module import Module
from mixzoo.models.families.base import Moments
from mixzoo.models.families.gaussian.base import location_and_spread, namespace


def locate(keys: Sequence[Hashable], names: checks.Names, what: str) -> list[int]:
    """The positions of columns that are named, or numbered."""
    found = []
    for key in keys:
        if key in names or str(key) in names:
            found.append(list(names).index(key if key in names else str(key)))
        elif isinstance(key, int) and 0 <= key < len(names):
            found.append(key)
        else:
            raise ValueError(
                f"The {what} {key!r} is not among the data's columns, {listed(names, 30)}."
            )
    return found


def column_list(what: str, keys: Any) -> tuple[Hashable, ...]:
    keys = (keys,) if isinstance(keys, str | int) else tuple(keys)
    if len(set(keys)) < len(keys):
        raise ValueError(f"{what} names a column twice: {list(keys)}.")
    return keys


def one_column(what: str, key: Any) -> Hashable:
    if isinstance(key, bool) or not isinstance(key, str | int):
        raise TypeError(f"{what} must be the name of one column, not {key!r}.")
    return key


def unit_names(X: Rows, names: checks.Names, column: int, what: str = "unit") -> RowValues:
    """A column that places the rows, which must be known and complete."""
    if checks.is_traced(X):
        raise ValueError(f"Each row's {what} must be known, but JAX is tracing the table.")
    require_complete(X[:, [column]], [names[column]], what)
    return np.asarray(X[:, column])


class Design(Module):
    """A category gets an indicator for each level after its first."""

    static = ("sources", "names")

    def __init__(
        self,
        X: Rows,
        names: checks.Names,
        levels: Sequence[int],
        what: str,
        whole: Moments | None = None,
    ) -> None:
        if checks.is_traced(X):
            raise ValueError(f"The {what}s must be known, but JAX is tracing them.")
        X, self.names = np.asarray(X), tuple(names)
        require_complete(X, names, what)
        # For each term after the intercept: its column, and its level or 0 for a number.
        self.sources = tuple(
            (d, level)
            for d, size in enumerate(levels)
            for level in (range(1, size) if size else [0])
        )
        raw = np.asarray(self._raw(X))
        self.centre, self.unit = location_and_spread(raw)
        if whole is not None and self.sources:
            columns, level = np.array(self.sources).T
            exact = location_and_spread(raw, take(whole, columns))
            self.centre, self.unit = np.where(level, (self.centre, self.unit), exact)
        self.reach = np.abs(self(X)).max(0, initial=1.0)

    def _raw(self, X: Rows) -> Float[Array, "rows terms"]:
        columns, levels = np.array(self.sources, int).reshape(-1, 2).T
        return namespace(X).where(levels > 0, X[:, columns] == levels, X[:, columns])

    def __call__(self, X: Rows) -> Float[Array, "rows width"]:
        xp = namespace(X) if namespace(self.centre) is np else jnp
        return xp.concatenate(
            [xp.ones((len(X), 1)), (self._raw(X) - self.centre) / self.unit], axis=1
        )

    @property
    def width(self) -> int:
        return 1 + len(self.sources)

    def require_independent(self, X: Rows, what: str) -> None:
        design = np.asarray(self(X))
        values, vectors = np.linalg.eigh(design.T @ design / len(design))
        if values[0] < 1e-10:
            terms = np.flatnonzero(np.abs(vectors[1:, 0]) > 1e-4)
            tied = list(dict.fromkeys(repr(self.names[self.sources[i][0]]) for i in terms))
            cause = (
                f"The {what}s {listed(tied)} are collinear, so their effects cannot be told "
                "apart. Drop one."
            )
            if len(tied) < 2:
                cause = (
                    f"The {what} {listed(tied)} is constant, or has a level that no row takes, "
                    "and so is collinear with the intercept. Drop it, or that level."
                )
            raise ValueError(cause)

    def in_data_units(self, coefficients: Float[Array, "*any width"]) -> Float[Array, "*any width"]:
        slopes = coefficients[..., 1:] / self.unit
        return jnp.concatenate(
            [coefficients[..., :1] - (slopes * self.centre).sum(-1, keepdims=True), slopes], axis=-1
        )

    def to_data_units(self) -> Float[Array, "width width"]:
        """The matrix that :meth:`in_data_units` multiplies by."""
        matrix = np.diag(np.append(1.0, 1 / self.unit))
        matrix[1:, 0] = -self.centre / self.unit
        return matrix

    def terms(self) -> list[str]:
        """Levels are numbered as in ``Fit.categories``."""
        return [
            "intercept",
            *(
                f"{self.names[d]}[{level}]" if level else str(self.names[d])
                for d, level in self.sources
            ),
        ]


def require_complete(X: Rows, names: checks.Names, what: str) -> None:
    if not checks.is_traced(X) and np.isnan(X).any():
        row, d = np.argwhere(np.isnan(X))[0]
        n = np.isnan(X[:, d]).sum()
        raise ValueError(
            Message(
                RowNumber(int(row)),
                f", column {names[d]!r} is missing ({n:,} such cells), but a {what} is not "
                "modelled, so it cannot be filled in. Drop those rows, or fill them first.",
            )
        )
