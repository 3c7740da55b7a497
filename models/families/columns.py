"""Tables whose columns are of different types."""

import operator
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree, Shaped
from numpyro import handlers

from mixzoo.models.core.arrays import (
    Array,
    Coordinates,
    Estimates,
    Features,
    Key,
    Labels,
    OwnSlot,
    Params,
    PerRow,
    PerSlot,
    Row,
    Rows,
    Scalar,
    Scores,
    SlotMask,
    Stats,
    Values,
    take,
)
from mixzoo.models.core.checks import Names
from mixzoo.models.core.hyper import hypers, map_hypers
from mixzoo.models.core.layout import Units
from mixzoo.models.core.replay import StandIn
from mixzoo.models.families.base import CanCollapse, ConjugateFamily, Family
from mixzoo.models.families.gaussian.base import namespace


def _total(terms: Iterable[Values]) -> Values:
    return reduce(operator.add, terms)


def _slots(params: Params) -> int:
    return len(next(iter(params.values())))


def _first_places(positions: tuple[tuple[int, ...], ...]) -> Int[np.ndarray, " dim"]:
    """Where each of the table's columns first comes, among the parts' columns end to end."""
    return np.unique(sum(positions, ()), return_index=True)[1]


class Columns(ConjugateFamily):
    """A family for each column or group of columns, which are independent within a cluster.

    A method applies if every part allows it. Parameters keep their names, with the family's name in
    front where two would clash.

    Parameters
    ----------
    families : dict, optional
        From a column's name or position, or a tuple of them, to its family. Without it,
        :func:`mixzoo.fit` chooses from the columns' types.

    Examples
    --------
    >>> from mixzoo.models import Gaussian, Poisson
    >>> Columns({("height", "mass"): Gaussian(), "visits": Poisson()}).parts()
    (Gaussian(), Poisson())
    """

    static = (*Family.static, "positions", "prefixes", "widths")
    positions: tuple[tuple[int, ...], ...]  # each part's columns,
    prefixes: tuple[str, ...]  # its name, and
    widths: tuple[int, ...]  # its number of features
    members: tuple[Any, ...]

    def __init__(self, families: Mapping[Any, Family] | None = None) -> None:
        if families is not None and not (isinstance(families, Mapping) and families):
            raise TypeError("Columns takes a dict from column names to families, or nothing.")
        self.families = None if families is None else dict(families)
        self.members = tuple((families or {}).values())
        for key, family in (families or {}).items():
            if not isinstance(family, Family) or isinstance(family, Columns):
                raise TypeError(
                    f"Column {key!r} needs a family such as Gaussian(), not {family!r}."
                )

    def parts(self) -> tuple[Family, ...]:
        return self.members

    def _locate(self, names: Names) -> tuple[tuple[int, ...], ...]:
        if self.families is None:
            raise ValueError("Columns() needs mixzoo.fit to choose its families; name them here.")

        def find(key: Hashable) -> int:
            if key in names or str(key) in names:
                return list(names).index(key if key in names else str(key))
            if isinstance(key, int) and 0 <= key < len(names):
                return key
            raise ValueError(f"Columns names {key!r}, but the data's columns are {list(names)}.")

        keys = (key if isinstance(key, tuple) else (key,) for key in self.families)
        positions = tuple(tuple(map(find, key)) for key in keys)
        uses_of_each = np.bincount(sum(positions, ()), None, len(names))
        # A function may take a column as given that another part takes as given too.
        borrowed = {
            d
            for part, own in zip(self.members, positions, strict=True)
            for d in own
            if part.may_share_columns
        }
        for d, (name, uses) in enumerate(zip(names, uses_of_each, strict=True)):
            if uses != 1 and not (uses and d in borrowed):
                raise ValueError(
                    f"Column {name!r} has {uses} families in Columns. Give it one, or drop it."
                )
        return positions

    def located(self, names: Names) -> list[tuple[Family, list[Any]]]:
        """Each part with the names of its columns."""
        pairs = zip(self.members, self._locate(names), strict=True)
        return [(part, [names[d] for d in columns]) for part, columns in pairs]

    def owners(self, names: Names) -> list[tuple[Family, int]]:
        pairs = zip(self.members, self._locate(names), strict=True)
        owner = {d: (part, i) for part, columns in pairs for i, d in enumerate(columns)}
        return [owner[d] for d in range(len(names))]

    def prepare(self, X: Rows, names: Names) -> Self:
        positions, members, prefixes = self._locate(names), [], []
        types = [type(part).__name__.lower() for part in self.members]
        for i, (part, columns) in enumerate(zip(self.members, positions, strict=True)):
            own = [names[d] for d in columns]
            whole = take(self.whole, list(columns))
            part = part.bind(X[:, columns], own, self.incomplete, self.levels[list(columns)], whole)
            prefix = types[i] + (
                str(types[:i].count(types[i])) if types.count(types[i]) > 1 else ""
            )
            members.append(map_hypers(lambda h, p=prefix: h.replace(name=f"{p}_{h.name}"), part))  # type: ignore[misc]
            prefixes.append(prefix)
        for part, columns in zip(members, positions, strict=True):
            for d in np.array(columns)[~part.conditions()]:
                if sum(d in own for own in positions) > 1:
                    raise ValueError(
                        f"Column {names[d]!r} is modelled by one part of Columns, so no other part "
                        "can have it. Write both parts as one function."
                    )
        widths = [part.n_features() for part in members]
        return self.replace(
            families=None,
            members=tuple(members),
            positions=positions,
            prefixes=tuple(prefixes),
            widths=tuple(widths),
        )

    def _each(self, *splits: Any) -> Iterator[tuple[Any, ...]]:
        """Each part, beside its share of each argument."""
        parts = [part.replace(incomplete=self.incomplete) for part in self.members]
        return zip(parts, *splits, strict=True)

    def shares(self, params: Params, X: Rows) -> Iterator[tuple[Any, ...]]:
        """Each part, with its parameters and its columns."""
        return self._each(self._params(params), self._columns(X))

    def _columns(self, X: Float[Array, "*any dim"]) -> list[Float[Array, "*any _"]]:
        return [X[..., np.array(columns)] for columns in self.positions]

    def _names(self, names: Names) -> list[list[Hashable]]:
        return [[names[d] for d in columns] for columns in self.positions]

    def _table(self, blocks: list[Shaped[Array, "*any _"]]) -> Shaped[Array, "*any dim"]:
        xp = jnp if any(namespace(block) is jnp for block in blocks) else np
        return xp.concatenate(blocks, axis=-1)[..., _first_places(self.positions)]

    def _stats(self, stats: Stats) -> Sequence[Float[Array, "slots _"]]:
        return jnp.split(stats, np.cumsum(self.widths)[:-1], axis=-1)

    def _params(self, params: Params) -> list[Params]:
        split = [(name.split("/", 1), value) for name, value in params.items()]
        return [{n: value for (p, n), value in split if p == prefix} for prefix in self.prefixes]

    def _join(self, params: Any) -> Params:
        pairs = zip(self.prefixes, params, strict=True)
        return {f"{prefix}/{name}": value for prefix, own in pairs for name, value in own.items()}

    def _keys(self, key: Key) -> Key:
        return jax.random.split(key, len(self.members))

    def features(self, X: Rows) -> Features:
        return jnp.hstack([part.features(x) for part, x in self._each(self._columns(X))])

    @property
    def has_statistics(self) -> bool:  # type: ignore[override]
        return all(part.has_statistics for part in self.members)

    @property
    def follows_rows(self) -> bool:
        return any(part.follows_rows for part in self.members)

    def statistics(self, X: Rows, responsibilities: Scores) -> Stats:
        if self.has_statistics:
            return super().statistics(X, responsibilities)
        shares = self._each(self._columns(X))
        return jnp.hstack([part.statistics(x, responsibilities) for part, x in shares])

    def expected_statistics(self, params: Params, X: Rows, responsibilities: Scores) -> Stats:
        shares = self.shares(params, X)
        return jnp.hstack(
            [part.expected_statistics(p, x, responsibilities) for part, p, x in shares]
        )

    def expected_rows(self, params: Params, X: Rows) -> Float[Array, "rows slots dim"]:
        shares = self.shares(params, X)
        blocks, slots = [part.expected_rows(p, x) for part, p, x in shares], _slots(params)
        return self._table([jnp.broadcast_to(b, (len(X), slots, b.shape[2])) for b in blocks])

    @property
    def joins_rows(self) -> bool:  # type: ignore[override]
        return any(part.joins_rows for part in self.members)

    def ready_for(self, X: Rows) -> Self:
        pairs = zip(self.members, self._columns(X), strict=True)
        return self.replace(members=tuple(part.ready_for(x) for part, x in pairs))

    def under_own(self, params: Params, X: Rows, units: Units) -> Values:
        return _total(part.under_own(p, x, units) for part, p, x in self.shares(params, X))

    def seeing(self, units: Units | None) -> Self:
        return self.replace(members=tuple(part.seeing(units) for part in self.members))

    def given(self, names: Names) -> list[bool]:
        positions = self._locate(names)
        flags = [
            part.given([names[d] for d in own])
            for part, own in zip(self.members, positions, strict=True)
        ]
        return np.concatenate(flags)[_first_places(positions)].tolist()

    def conditions(self) -> Bool[np.ndarray, " dim"]:
        return np.asarray(self._table([part.conditions() for part in self.members]))

    def finished(self, reported: Estimates) -> Estimates:
        return reduce(lambda so_far, part: part.finished(so_far), self.members, reported)

    def sample_prior(self, n_components: int) -> Params:
        return self._join(
            handlers.scope(part.sample_prior, prefix)(n_components)
            for part, prefix in self._each(self.prefixes)
        )

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        members, stand_ins = [], dict[str, StandIn]()
        for part, prefix in self._each(self.prefixes):
            part, own = handlers.scope(part.replayable, prefix)(n_components)
            members.append(part)
            unscoped = {hyper.name for hyper in hypers(part)}
            stand_ins |= {n if n in unscoped else f"{prefix}/{n}": s for n, s in own.items()}
        return self.replace(members=tuple(members)), stand_ins

    def sites(self, params: Params) -> Params:
        return self._join(part.sites(p) for part, p in self._each(self._params(params)))

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        shares = self.shares(params, X)
        return _total(part.log_likelihood(p, x) for part, p, x in shares)

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        shares = self._each(self._keys(key), self._params(params))
        return self._table([part.sample_rows(k, p, labels) for part, k, p in shares])

    def fill(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        shares = self._each(self._keys(key), self._params(params), self._columns(X))
        return self._table([part.fill(k, p, labels, x) for part, k, p, x in shares])

    def redraw(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        shares = self._each(self._keys(key), self._params(params), self._columns(X))
        return self._table([part.redraw(k, p, labels, x) for part, k, p, x in shares])

    def needs_imputing(self) -> Bool[Array, " dim"]:
        return self._table([part.needs_imputing() for part in self.members])

    def estimate(self, stats: Stats) -> Params:
        return self._join(part.estimate(s) for part, s in self._each(self._stats(stats)))

    def log_marginal(self, stats: Stats) -> PerSlot:
        return _total(part.log_marginal(s) for part, s in self._each(self._stats(stats)))

    def expected_natural(self, stats: Stats) -> Stats:
        return jnp.hstack([part.expected_natural(s) for part, s in self._each(self._stats(stats))])

    def draw(self, key: Key, stats: Stats) -> Params:
        shares = self._each(self._keys(key), self._stats(stats))
        return self._join(part.draw(k, s) for part, k, s in shares)

    def cache(self, stats: Stats) -> PyTree:
        return [part.cache(s) for part, s in self._each(self._stats(stats))]

    def update(self, cache: PyTree, x: Row, sign: PerSlot) -> PyTree:
        return [part.update(c, own, sign) for part, c, own in self._each(cache, self._columns(x))]

    def log_predictive(self, cache: PyTree, X: Rows) -> Scores:
        return _total(
            part.log_predictive(c, x) for part, c, x in self._each(cache, self._columns(X))
        )

    def log_predictive_without(self, cache: PyTree, X: Rows, own: OwnSlot) -> Scores:
        shares = self._each(cache, self._columns(X))
        return _total(part.log_predictive_without(c, x, own) for part, c, x in shares)

    def draw_hyperparameters(self, key: Key, params: Params, used: SlotMask) -> Self:
        shares = zip(self.members, self._keys(key), self._params(params), strict=True)
        return self.replace(members=tuple(f.draw_hyperparameters(k, p, used) for f, k, p in shares))

    def sample_hyperparameters(self) -> Self:
        return self.replace(members=tuple(part.sample_hyperparameters() for part in self.members))

    def log_hyperprior(self) -> Scalar:
        return _total(part.log_hyperprior() for part in self.members)

    def fit_hyperparameters(self, stats: Stats, used: SlotMask) -> Self:
        shares = zip(self.members, self._stats(stats), strict=True)
        return self.replace(members=tuple(f.fit_hyperparameters(s, used) for f, s in shares))

    def maximum_likelihood(self, stats: Stats) -> Params:
        return self._join(part.maximum_likelihood(s) for part, s in self._each(self._stats(stats)))

    def n_parameters(self, n_components: int) -> int:
        return sum(part.n_parameters(n_components) for part in self.members)

    def idle_parameters(self, X: Rows, n_components: int) -> int:
        return sum(
            part.idle_parameters(x, n_components) for part, x in self._each(self._columns(X))
        )

    def smoothed(self, params: Params, stats: Stats) -> Params:
        shares = self._each(self._params(params), self._stats(stats))
        return self._join(part.smoothed(p, s) for part, p, s in shares)

    def on_floor(self, params: Params) -> SlotMask:
        shares = self._each(self._params(params))
        floors = [part.on_floor(p) for part, p in shares if isinstance(part, CanCollapse)]
        return np.any([np.zeros(_slots(params)), *floors], axis=0)

    def encode(self, X: Float[Array, "*any dim"]) -> Float[Array, "*any dim"]:
        return self._table([part.encode(x) for part, x in self._each(self._columns(X))])

    def decode(self, X: Float[Array, "*any dim"]) -> Float[Array, "*any dim"]:
        return self._table([part.decode(x) for part, x in self._each(self._columns(X))])

    def log_jacobian(self, X: Rows) -> PerRow:
        return _total(part.log_jacobian(x) for part, x in self._each(self._columns(X)))

    def coordinates(self, X: Rows) -> Float[Array, "rows coordinates"]:
        return np.hstack([part.coordinates(x) for part, x in self._each(self._columns(X))])

    def regularise(self, X: Rows, names: Names) -> tuple[Rows, list[str]]:
        shares = self._each(self._columns(X), self._names(names))
        blocks, notes = zip(*(part.regularise(x, own) for part, x, own in shares), strict=True)
        return self._table(list(blocks)), sum(notes, [])

    def public_names(self) -> list[dict[str, str]]:
        """For each part, from its names for what it reports to those in a fit."""
        own = [part.reported_names() for part in self.members]
        every = [name for names in own for name in names]
        return [
            {name: name if every.count(name) == 1 else f"{prefix}_{name}" for name in names}
            for prefix, names in zip(self.prefixes, own, strict=True)
        ]

    def _public(self, parts: list[dict[str, Any]]) -> dict[str, Any]:
        every = [name for part in parts for name in part]
        return {
            name if every.count(name) == 1 else f"{prefix}_{name}": value
            for prefix, part in zip(self.prefixes, parts, strict=True)
            for name, value in part.items()
        }

    def report(self, params: Params) -> Params:
        return self._public([part.report(p) for part, p in self._each(self._params(params))])

    def axes(self, names: Names) -> dict[str, Coordinates]:
        parts = []
        for part, prefix, own in self._each(self.prefixes, self._names(names)):
            given = part.axes(own)
            axes = {name: given.get(name, {"column": own}) for name in part.reported_names()}
            parts.append({n: {f"{prefix}_{d}": c for d, c in a.items()} for n, a in axes.items()})
        return self._public(parts)
