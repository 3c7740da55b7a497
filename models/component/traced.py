"""What any NumPyro function gives as a family, whether or not it is conjugate."""

import math
from collections.abc import Hashable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Bool, Float

from mixzoo.models.component.arguments import Function, name_of
from mixzoo.models.component.distributions import distribution
from mixzoo.models.component.prior import Free
from mixzoo.models.component.program import Program, retraced
from mixzoo.models.component.reading import Recipe
from mixzoo.models.component.sites import Site
from mixzoo.models.core.arrays import (
    Array,
    Cells,
    Coordinates,
    Key,
    Labels,
    Params,
    PerRow,
    Row,
    Rows,
    Scores,
    Values,
    take,
)
from mixzoo.models.core.checks import Names
from mixzoo.models.families.base import Family

AVERAGED = (64, 16)  # draws that stand for a mean: so many batches of so many


class FunctionNeeded(ValueError):
    """A fit that was read from a file was asked for something that needs its function."""


class TracedFamily(Family):
    """Parameters are the function's sites by name. A shared one is repeated for each cluster."""

    static: ClassVar[tuple[str, ...]] = (
        *Family.static,
        *("model", "title", "shared", "by", "traced", "layout", "modelled", "source"),
        *("per_unit", "jointly", "nodes"),
    )
    may_share_columns = True
    model: Function | None  # None in a fit that was read from a file,
    traced: Program | None  # as is this
    title: str
    shared: tuple[str, ...]
    by: Hashable | None
    per_unit: tuple[str, ...] = ()
    jointly: bool = False
    nodes: int | None = None
    layout: tuple[Site, ...]
    modelled: tuple[bool, ...]  # for each column, whether a site observes it
    # The columns that a continuous site observes a function of, each with that one's mean.
    transformed: Row  # and NaN for the others
    source: "Source"
    filler: Row

    @classmethod
    def like(cls, family: "TracedFamily") -> Self:
        """One of this kind, with the attributes of ``family``."""
        return cls._unflatten(((), vars(family)), ())

    @property
    def program(self) -> Program:
        if self.traced is None:
            raise FunctionNeeded(
                f"This needs the function {self.title}, and a saved fit holds no code. Define or "
                f"import it, and call fit = fit.with_function({self.title})."
            )
        return self.traced

    @property
    def n_own(self) -> int:
        own = (site for site in self.layout if site.free_shape is not None and not site.common)
        return sum(math.prod(site.free_shape or ()) for site in own)

    # The prior.

    def sample_prior(self, n_components: int) -> Params:
        own: Params = {}
        shared: Params = {}
        for site in self.program.prior.latent:
            prior = distribution(self.program.prior, site, dict(own), dict(shared), n_components)
            (shared if site.common else own)[site.name] = numpyro.sample(site.name, prior)
        return jax.vmap(lambda own: self.program.prior.with_deterministic(own | shared))(own)

    def values_at(self, params: Params) -> Params:
        """Every latent site, from one cluster's fitted parameters."""
        return params

    def sites(self, params: Params) -> Params:
        latent = (site for site in self.program.prior.latent if site.name in params)
        return {s.name: params[s.name][0] if s.common else params[s.name] for s in latent}

    def report(self, params: Params) -> Params:
        return {site.name: params[site.name] for site in self.layout if site.name in params}

    def reported_names(self) -> list[str]:
        return [site.name for site in self.layout]

    def axes(self, names: Names) -> dict[str, Coordinates]:
        return {
            site.name: {f"{site.name}_dim_{i}": list(range(n)) for i, n in enumerate(site.shape)}
            for site in self.layout
        }

    # The likelihood.

    def _filled(self, x: Row) -> Row:
        """A gap that the function deals with itself stays a gap."""
        stays = np.isin(np.arange(self.dim), list(self.program.likelihood.given_with_gaps))
        return jnp.where(jnp.isnan(x) & ~stays, self.filler, x)

    def terms(self, values: Params, x: Row) -> list[Values]:
        """One row's log densities under one cluster, for each observed site."""
        if not self.incomplete:
            return self.program.likelihood.terms(values, x)
        return self.program.likelihood.terms(values, self._filled(x), jnp.isnan(x))

    def of_cluster(self, values: Params, X: Rows) -> PerRow:
        def of_row(x: Row) -> Values:
            return sum((terms.sum() for terms in self.terms(values, x)), jnp.zeros(()))

        each = jax.vmap(of_row)(X)
        return jnp.where(jnp.isnan(each), -jnp.inf, each)

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        return jax.vmap(self.of_cluster, (0, None), 1)(params, X)

    def conditions(self) -> Bool[np.ndarray, " dim"]:
        return ~np.array(self.modelled)

    def coordinates(self, X: Rows) -> Float[Array, "rows coordinates"]:
        """The modelled cells, standardised."""
        cells, seen = np.asarray(X)[:, self.modelled], self.source.fields[1][:, self.modelled]
        spread = np.nanstd(seen, axis=0)
        return (cells - np.nanmean(seen, axis=0)) / np.where(spread > 0, spread, 1)

    # What EM climbs by. A *term* is the log density of an independent entry or event of a row.

    @property
    def cells_by_term(self) -> Float[np.ndarray, " terms"]:
        """How many continuous cells each term is of; infinity for a discrete one."""
        shapes, found = self.program.likelihood.row.shapes, []
        for site in self.program.likelihood.sites:
            cells, terms = (shapes[output, site.name].size for output in ("observes", "terms"))
            found += [np.inf if site.discrete else max(cells // terms, 1)] * terms
        return np.array(found)

    def _flat_terms(self, free: Free, x: Row) -> Float[Array, " terms"]:
        terms = self.terms(self.program.prior.values(free), x)
        return jnp.concatenate([term.ravel() for term in terms])

    def row_terms(self, free: Free, X: Rows, weights: PerRow) -> Float[Array, "rows terms"]:
        """A row of no weight may have no finite density either, so another stands in for it."""
        rows = jnp.where(weights[:, None] > 0, X, X[weights.argmax()])
        return jax.vmap(self._flat_terms, (None, 0))(free, rows)

    def row_scores(self, free: Free, X: Rows) -> Float[Array, "rows free"]:
        """The gradient of each row's log-likelihood."""
        score = jax.grad(lambda free, x: self._flat_terms(free, x).sum())
        scores = jax.vmap(score, (None, 0))(free, X)
        return jnp.nan_to_num(scores, posinf=0, neginf=0).clip(-1e100, 1e100)

    # New rows.

    @property
    def follows_rows(self) -> bool:
        return not all(self.modelled) or any(site.reads for site in self.program.likelihood.sites)

    def _fill(self, key: Key | None, values: Params, x: Row, gaps: Any, length: int = 1) -> Row:
        """A block with its gaps drawn, or with no ``key`` at their means."""
        likelihood = self.program.of_length(length)
        if site := likelihood.cannot_draw():
            raise CannotSimulate(
                f"Rows cannot be simulated from the site {site!r}. That needs a distribution that "
                "can be sampled, not a factor, and whose obs= is columns or a monotone function "
                "of each, such as a logarithm."
            )
        if (sweeps := self.program.sweeps(length)) is None:
            raise CannotSimulate(
                f"Rows cannot be simulated from {self.title}: a cell's distribution depends on the "
                "cell itself, or on others that depend on it, so there is no order to draw them in."
            )
        return likelihood.fill(key, values, x, gaps, sweeps)

    def _expected(self, values: Params, x: Row, gaps: Any, length: int = 1) -> Row:
        """Where NumPyro has no mean, or it is of a function of the cell, draws are averaged."""
        if self.program.of_length(length).has_means:
            return self._fill(None, values, x, gaps, length)

        def add(total: jax.Array, keys: Key) -> tuple[jax.Array, None]:
            drawn = jax.vmap(lambda key: self._fill(key, values, x, gaps, length))(keys)
            return total + drawn.sum(0) / math.prod(AVERAGED), None

        return jax.lax.scan(add, jnp.zeros(x.shape), jax.random.split(jax.random.key(0), AVERAGED))[
            0
        ]

    def expected(self, values: Params, X: Rows) -> Rows:
        """``X`` with each gap at its mean under one cluster."""
        return jax.vmap(self._expected, (None, 0, 0))(values, self._filled(X), jnp.isnan(X))

    def _drawn(self, key: Key, params: Params, labels: Labels, X: Rows, afresh: bool) -> Rows:
        """``X`` with its gaps drawn, or if ``afresh`` all of its modelled cells."""
        gaps = jnp.broadcast_to(np.array(self.modelled), X.shape) if afresh else jnp.isnan(X)
        keys, values = jax.random.split(key, len(X)), take(params, labels)
        return jax.vmap(self._fill)(keys, values, self._filled(X), gaps)

    def fill(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        return self._drawn(key, params, labels, X, afresh=False)

    def redraw(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        """A row's own cells stay in view, since they may set a size, as a document's length."""
        return self._drawn(key, params, labels, X, afresh=True)

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        return self.redraw(key, params, labels, jnp.tile(self.filler, (len(labels), 1)))

    # Files.

    def saved(self) -> dict[str, Any]:
        attributes = super().saved() | {"model": None}
        if "layout" in attributes:
            attributes |= {"traced": None, "source": self.source.fields}
        return attributes

    @classmethod
    def restored(cls, attributes: dict[str, Any]) -> Self:
        if "layout" in attributes:
            layout = tuple(Site(*site) for site in attributes["layout"])
            attributes = attributes | {"layout": layout, "source": Source(*attributes["source"])}
        return super().restored(attributes)

    def with_function(self, function: Function) -> Self:
        """Supply the function again, which is checked against the one that was fitted."""
        named = self.replace(model=function, title=name_of(function))
        if "layout" not in vars(self):
            return named
        signature, X, names, available = self.source.fields
        recipe = Recipe(function, self.shared, X, names, available, self.per_unit, self.jointly)
        return named.replace(traced=retraced(signature, True, recipe, self.layout))

    def __repr__(self) -> str:
        options = {"shared": self.shared or None, "by": self.by, "per_unit": self.per_unit or None}
        options |= {"jointly": self.jointly or None, "nodes": self.nodes}
        shown = [f"{name}={value!r}" for name, value in options.items() if value is not None]
        return f"Component({', '.join([self.title, *shown])})"


class CannotSimulate(ValueError):
    """The function gives densities, but no way to draw its columns."""


class Source:
    """What it takes to trace a function again. Compiled code does not depend on it."""

    def __init__(
        self,
        signature: Float[Array, " values"],
        X: Cells,
        names: Names,
        available: tuple[int, ...],
    ) -> None:
        self.fields = np.asarray(signature), X, list(names), available

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Source)

    def __hash__(self) -> int:
        return 0
