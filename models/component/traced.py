"""What any NumPyro function gives as a family, whether or not it is conjugate."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Bool, Float

from mixzoo.models.component import probing
from mixzoo.models.component.arguments import Function, name_of
from mixzoo.models.component.distributions import distribution
from mixzoo.models.component.program import Program, retraced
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


class FunctionNeeded(ValueError):
    """A fit that was read from a file was asked for something that needs its function."""


class TracedFamily(Family):
    """Parameters are the function's sites by name. A shared one is repeated for each cluster."""

    static: ClassVar[tuple[str, ...]] = (
        *Family.static,
        *("model", "title", "shared", "by", "traced", "layout", "modelled", "source"),
    )
    may_share_columns = True
    model: Function | None  # None in a fit that was read from a file,
    traced: Program | None  # as is this
    title: str
    shared: tuple[str, ...]
    by: Hashable | None
    layout: tuple[Site, ...]
    modelled: tuple[bool, ...]  # for each column, whether a site observes it
    # The columns that a continuous site observes a function of, each with that one's mean.
    transformed: Row  # and NaN for the others
    source: "Source"
    filler: Row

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

    @property
    def sizes(self) -> list[int]:
        """The number of entries that each observed site has in a row."""
        likelihood = self.program.likelihood
        return [likelihood.row.shapes["observes", site.name].size for site in likelihood.sites]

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
        return jnp.where(jnp.isnan(x), self.filler, x)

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

    def outside_support(self, X: Rows) -> list[Values]:
        values = self.program.prior.values(jnp.zeros(len(self.program.prior.coordinates)))
        return probing.outside_support(self.program.likelihood, values, self._filled(X))

    # New rows.

    @property
    def follows_rows(self) -> bool:
        return not all(self.modelled) or any(site.reads for site in self.program.likelihood.sites)

    def _drawn(self, key: Key, params: Params, labels: Labels, X: Rows, gaps: Values) -> Rows:
        if site := self.program.likelihood.cannot_draw():
            raise CannotSimulate(
                f"Rows cannot be simulated from the site {site!r}. That needs a distribution that "
                "can be sampled, not a factor, and whose obs= is columns or a monotone function "
                "of each, such as a logarithm."
            )
        if self.program.sweeps is None:
            raise CannotSimulate(
                f"Rows cannot be simulated from {self.title}: a cell's distribution depends on the "
                "cell itself, or on others that depend on it, so there is no order to draw them in."
            )
        keys, values = jax.random.split(key, len(X)), take(params, labels)
        fill = partial(self.program.likelihood.fill, sweeps=self.program.sweeps)
        return jax.vmap(fill)(keys, values, self._filled(X), gaps)

    def fill(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        return self._drawn(key, params, labels, X, jnp.isnan(X))

    def redraw(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        """A row's own cells stay in view, since they may set a size, as a document's length."""
        return self._drawn(
            key, params, labels, X, jnp.broadcast_to(np.array(self.modelled), X.shape)
        )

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
        program = retraced(signature, True, function, self.shared, X, names, available)
        if [site[:5] for site in program.sites] != [site[:5] for site in self.layout]:
            raise ValueError(
                f"{named.title} does not have the sites of the function that was fitted: "
                f"{[site.name for site in self.layout]}."
            )
        program.describe(self.layout)  # the angles stay those that were fitted
        return named.replace(traced=program)

    def __repr__(self) -> str:
        options = {"shared": self.shared or None, "by": self.by}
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
