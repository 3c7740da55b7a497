"""``Component``: the NumPyro model of one group, as a family."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from mixzoo.models.component import conjugacy, estimation
from mixzoo.models.component.arguments import (
    Function,
    arguments_for,
    name_of,
    named_columns,
    require_spelling,
)
from mixzoo.models.component.conjugate import ConjugateComponent
from mixzoo.models.component.estimation import Pooled
from mixzoo.models.component.longitudinal import Longitudinal
from mixzoo.models.component.program import Program
from mixzoo.models.component.reading import Recipe, tracing_alone
from mixzoo.models.component.traced import Source, TracedFamily
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Array,
    Cells,
    Features,
    Params,
    PerRow,
    Rows,
    Scores,
    SlotMask,
    Stats,
)
from mixzoo.models.core.information import Position
from mixzoo.models.core.layout import Units
from mixzoo.models.core.messages import Message, RowNumber

FREE, COLLAPSED = "_free", "_collapsed"  # what EM keeps beside the sites
LEAST_WEIGHT = 1e-100  # an empty cluster's, by which its parameters can still be divided


class Component(TracedFamily):
    """A family made of a NumPyro function: the model that you would write for a single group.

    What the function observes is modelled, and its other columns are given, as predictors are.
    Every other site belongs to each cluster, and is reported under its own name. The methods
    "nuts", "gibbs", "svi", "auxiliary" and "em" fit any function. The others fit one that is a
    conjugate pair, such as a Gamma prior on a Poisson rate.

    Parameters
    ----------
    model : callable
        An argument that is named after a column gets that column. If none is, the first gets the
        table as [rows, columns]. Other arguments keep their defaults. The first axis of an observed
        site is the rows, and a row's likelihood must not depend on the other rows.
    shared : list of str
        The sites that all clusters have in common.
    by : str, optional
        A column whose equal values mark the rows of one unit, such as a patient's visits. A unit
        is in one cluster, and counts as one observation for LOO and BIC.
    per_unit : list of str
        The sites that each unit draws afresh: random effects. They are integrated out, and
        :meth:`mixzoo.Fit.effects` gives each unit's.
    jointly : bool
        Give the function one unit's rows at a time, in the table's order. They may then depend on
        each other, as in a series or a Gaussian process.
    nodes : int, optional
        Of the quadrature over ``per_unit``, in each direction; 1 is Laplace's approximation. By
        default a linear normal model is exact, and others have 21, 9 or 5 nodes for one, two or
        three effects, and 1 for more.

    Examples
    --------
    >>> import numpyro
    >>> import numpyro.distributions as dist
    >>> import mixzoo as mz
    >>> from mixzoo.models import Component, Dirichlet
    >>> def gap(waiting):
    ...     centre = numpyro.sample("centre", dist.Normal(70, 20))
    ...     numpyro.sample("minutes", dist.Normal(centre, 6), obs=waiting)
    >>> model = mz.Mixture(Dirichlet(2), Component(gap))
    >>> mz.fit(model, mz.datasets.load("faithful"), "em").params["centre"].round().tolist()
    [80.0, 55.0]
    """

    has_statistics = False
    static = (*TracedFamily.static, "why_not_conjugate")
    why_not_conjugate: str
    pooled: tuple[Array, ...]  # see estimation.Pooled

    def __init__(
        self,
        model: Function,
        shared: str | Iterable[str] = (),
        by: Hashable | None = None,
        per_unit: str | Iterable[str] = (),
        jointly: bool = False,
        *,
        nodes: int | None = None,
    ) -> None:
        if not callable(model) or isinstance(model, type):
            raise TypeError(f"model must be a NumPyro function, not {model!r}.")
        if not isinstance(by, str | int | None):
            raise TypeError(f"by must be the name of one column, not {by!r}.")
        if not isinstance(jointly, bool | np.bool_):
            raise TypeError(f"jointly must be True or False, not {jointly!r}.")
        self.model, self.title, self.by, self.jointly = model, name_of(model), by, jointly
        self.shared, self.per_unit = _sites("shared", shared), _sites("per_unit", per_unit)
        self.nodes = None if nodes is None else checks.whole("nodes", nodes)
        if by is None and (self.per_unit or jointly):
            raise ValueError(
                "per_unit and jointly need by: the column that marks the units. A unit is then in "
                "one cluster, so neither goes with Markov or Hierarchical."
            )
        if both := set(self.shared) & set(self.per_unit):
            raise ValueError(f"The site {min(both)!r} cannot be both shared and per_unit.")
        if nodes is not None and not self.per_unit:
            raise ValueError("nodes is for the integral over per_unit, and there is none.")

    def takes(self, names: checks.Names) -> list[Hashable] | None:
        """The columns that the function is given by name, with ``by``; ``None`` for all."""
        named: list[Hashable] = [*named_columns(self.model, names)] if self.model else []
        if named and self.model:
            require_spelling(self.model, names)
            arguments_for(self.model, names, self._available(names))  # while errors can list all
        return [*named, *(name for name in names if name == self.by)] if named else None

    def prepare(self, X: Rows, names: checks.Names) -> TracedFamily:  # type: ignore[override]
        if self.model is None:
            self.replace(traced=None).program  # noqa: B018  (which says how to supply it)
        if checks.is_traced(X) or not len(X):
            raise ValueError(
                "A Component needs the rows themselves, and not a shape or a traced array. To draw "
                "from its prior, call the model with a table and observed=False."
            )
        assert self.model is not None
        X, available = np.array(X), self._available(names)
        program = Program(self.recipe(X, names))
        for d in set(available) - {d for a in program.arguments for d in np.ravel(a.columns)}:
            raise ValueError(f"{self.title} has no argument for the column {names[d]!r}. Drop it.")
        family = self.replace(
            traced=program,
            layout=program.sites,
            modelled=tuple(d in program.modelled for d in range(self.dim)),
            source=Source(program.signature, X, names, available),
            filler=program.filler,
            transformed=program.transformed,
        )
        blank = np.zeros(len(program.prior.coordinates))
        climbing = family.replace(pooled=(blank, blank, blank[:0]))
        if self.per_unit or self.jointly:
            climbing = climbing.replace(why_not_conjugate="the rows of a unit depend on each other")
            return UnitComponent.like(climbing).integrating(X)
        try:
            with tracing_alone():
                return ConjugateComponent.of(family, conjugacy.pairs(program, X), X)
        except conjugacy.NotConjugate as reason:
            return climbing.replace(why_not_conjugate=str(reason))

    def recipe(self, X: Cells, names: checks.Names) -> Recipe:
        assert self.model is not None
        table = X, list(names), self._available(names)
        return Recipe(self.model, self.shared, *table, self.per_unit, self.jointly)

    def _available(self, names: checks.Names) -> tuple[int, ...]:
        assert self.model is not None
        units = [d for d, name in enumerate(names) if self.by in (name, d) or str(self.by) == name]
        if self.by is not None and named_columns(self.model, [names[d] for d in units]):
            raise ValueError(
                f"The column {self.by!r} marks the units, so it cannot also be an argument of "
                f"{self.title}. Give the function a copy of it under another name."
            )
        return tuple(d for d in range(len(names)) if self.by is None or d not in units)

    def settled(
        self, X: Cells, weights: PerRow, units: Units | None, run: Callable[..., Any]
    ) -> tuple[Self, Cells]:
        """With the pooled fit made, and the rows' scores. ``run`` compiles and calls a function."""
        pooled, heights, scores = run(estimation.pool, self.seeing(units), X, weights)
        if (impossible := ~np.isfinite(heights) & (weights > 0)).any():
            row, sites = int(impossible.argmax()), [s.name for s in self.program.likelihood.sites]
            if not self.joins_rows:
                terms = zip(sites, run(_terms_at, self, pooled.free, X[row]), strict=True)
                sites = [name for name, term in terms if not np.isfinite(term).all()] or sites
            cause = (
                f"{', with its unit,' * self.joins_rows} has no finite density at the site "
                f"{sites[0]!r}, under any parameters that were tried. Look for a cell on the edge "
                "of the support, such as a 0 under Beta or LogNormal, and for a parameter that its "
                "prior lets leave its range."
            )
            raise ValueError(Message(RowNumber(row), cause))
        return self.replace(pooled=tuple(pooled)), scores

    @property
    def _pooled(self) -> Pooled:
        """A file of format 4 has no basis, and its climb goes on in the plain coordinates."""
        plain = jnp.diag(jnp.where(self.pooled[1] > 0, self.pooled[1], 1.0) ** -0.5)
        return Pooled(*(*self.pooled, plain)[:4])

    def sites(self, params: Params) -> Params:
        if FREE in params:
            params = jax.vmap(self.program.prior.values)(params[FREE])
        return super().sites(params)

    def values_at(self, params: Params) -> Params:
        """EM reports only the sites that it estimates, but its coordinates hold them all."""
        return self.program.values_of(params[FREE]) if FREE in params else params

    # There are no sufficient statistics. In their place stand the estimates themselves, as their
    # distance from the pooled fit times the cluster's size, and whether the cluster has collapsed.

    def n_features(self) -> int:
        return 2 + len(self.pooled[0])

    def features(self, X: Rows) -> Features:
        return jnp.zeros((len(X), self.n_features())).at[:, 0].set(1.0)

    def _encoded(self, position: Position, sizes: PerRow, collapsed: SlotMask) -> Stats:
        entries = jnp.column_stack(
            [jnp.ones(len(sizes)), collapsed, position.joined() - self.pooled[0]]
        )
        return jnp.maximum(sizes, LEAST_WEIGHT)[:, None] * entries

    def _position(self, stats: Stats) -> Position:
        free = self.pooled[0] + stats[:, 2:] / jnp.maximum(stats[:, :1], LEAST_WEIGHT)
        return Position(free[:, : self.n_own], free[stats[:, 0].argmax(), self.n_own :])

    def statistics(self, X: Rows, responsibilities: Scores) -> Stats:
        position = estimation.mode(self, self._pooled, X, responsibilities)
        sizes = responsibilities.sum(0)
        return self._encoded(position, sizes, jnp.zeros(len(sizes), bool))

    def expected_statistics(self, params: Params, X: Rows, responsibilities: Scores) -> Stats:
        """The M step's climb is made here, where the rows are at hand."""
        pooled, (own, shared) = self._pooled, jnp.split(params[FREE], [self.n_own], axis=1)
        start = Position(own, shared[0])
        end, _, means = estimation.improve(self, pooled, start, X, responsibilities, False)
        return self._encoded(
            end,
            responsibilities.sum(0),
            jnp.any(means > pooled.ceilings, axis=1) & responsibilities.any(0),
        )

    def estimate(self, stats: Stats) -> Params:
        prior, free = self.program.prior, self._position(stats).joined()
        return jax.vmap(lambda free: prior.with_deterministic(prior.values(free)))(free)

    def maximum_likelihood(self, stats: Stats) -> Params:
        """Sites that only priors read have no such estimate, and are left out."""
        estimates = self.estimate(stats)
        params = {site.name: estimates[site.name] for site in self.layout if site.used}
        return params | {FREE: self._position(stats).joined(), COLLAPSED: stats[:, 1] / stats[:, 0]}

    def on_floor(self, params: Params) -> SlotMask:
        return np.asarray(params[COLLAPSED]) > 0.5

    def n_parameters(self, n_components: int) -> int:
        used = [site for site in self.layout if site.used and site.free_shape is not None]
        return sum(
            int(np.prod(s.free_shape or ())) * (1 if s.common else n_components) for s in used
        )


class UnitComponent(Longitudinal, Component):
    """What :class:`Component` becomes with ``per_unit`` or ``jointly``."""

    static = (*Longitudinal.static, "why_not_conjugate")


def _sites(option: str, names: str | Iterable[str]) -> tuple[str, ...]:
    found = (names,) if isinstance(names, str) else tuple(names or ())
    if not all(isinstance(name, str) for name in found):
        raise TypeError(f"{option} must hold the names of sites, not {names!r}.")
    return found


def _terms_at(family: Component, free: Array, x: Array) -> list[Array]:
    return family.terms(family.program.prior.values(free), x)
