"""One cluster's prior: its sites' densities and draws, and their unconstrained coordinates."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mixzoo.models.component.computation import Computation, Named
from mixzoo.models.component.facts import Facts
from mixzoo.models.component.sites import Site
from mixzoo.models.component.tracing import KEY
from mixzoo.models.core.arrays import Array, Key, Params, Scalar, Values

Free = Float[Array, " free"]  # every latent site, unconstrained: a cluster's own, then the shared


def wrapped(angle: Values, turn: tuple[float, float]) -> Values:
    start, length = turn
    return start + (angle - start) % length


class Prior:
    """Each method on one site takes the ``values`` of the sites before it."""

    def __init__(self, computation: Computation, sites: tuple[Site, ...], facts: Facts) -> None:
        self.computation, self.sites, self.supports = computation, sites, facts.supports
        self.reweighted = facts.reweighted

    @property
    def latent(self) -> list[Site]:
        return [site for site in self.sites if site.free_shape is not None]

    @property
    def is_proper(self) -> bool:
        """Whether every site has a sampler, and nothing has reweighted its density."""
        drawn = {name for kind, name in self.computation.outputs if kind == "draw"}
        return all(site.name in drawn - self.reweighted for site in self.latent)

    def parents(self, output: str, name: str) -> set[str]:
        reads = self.computation.reads((output, name))
        return {parent for kind, parent in reads if kind == "value"} - {name}

    def of(self, output: str, name: str, values: Params, more: Named | None = None) -> Values:
        inputs = {("value", parent): value for parent, value in values.items()}
        return self.computation(inputs | (more or {}), (output, name))[0]

    def log_density(self, site: Site, value: Values, values: Params) -> Scalar:
        return self.of("log prior", site.name, values | {site.name: value})

    def draw(self, site: Site, key: Key, values: Params) -> Values:
        if ("draw", site.name) not in self.computation.outputs:
            raise NotImplementedError(f"The site {site.name!r} has an improper prior.")
        return self.of("draw", site.name, values, {KEY: jax.random.bits(key, (2,), "uint32")})

    def constrain(self, site: Site, free: Values, values: Params) -> Values:
        """An angle is its own coordinate, which goes on round the circle."""
        if site.support == "circle" and site.turn:
            return wrapped(free, site.turn)
        return self.of("constrained", site.name, values, {("free", site.name): free})

    def unconstrain(self, site: Site, value: Values, values: Params) -> Values:
        if site.support == "circle":
            return value
        return self.of("unconstrained", site.name, values | {site.name: value})

    def log_jacobian(self, site: Site, free: Values, values: Params) -> Scalar:
        if site.support == "circle":
            return jnp.zeros(())
        return self.of("log jacobian", site.name, values, {("free", site.name): free})

    # All the sites, as one vector.

    @property
    def places(self) -> dict[str, slice]:
        places, end = {}, 0
        for site in sorted(self.latent, key=lambda site: site.common):
            start, end = end, end + math.prod(site.free_shape or ())
            places[site.name] = slice(start, end)
        return places

    @property
    def coordinates(self) -> list[Site]:
        """The site of each entry of the vector."""
        site_of = {site.name: site for site in self.latent}
        return [site_of[n] for n, own in self.places.items() for _ in range(own.start, own.stop)]

    def _pieces(self, free: Free) -> Params:
        places = self.places
        return {site.name: free[places[site.name]].reshape(site.free_shape) for site in self.latent}

    def values(self, free: Free) -> Params:
        pieces, values = self._pieces(free), dict[str, Values]()
        for site in self.latent:
            values[site.name] = self.constrain(site, pieces[site.name], values)
        return values

    def free(self, values: Params) -> Free:
        pieces = {s.name: self.unconstrain(s, values[s.name], values) for s in self.latent}
        return jnp.concatenate([pieces[name].ravel() for name in self.places])

    def log_density_of_each(self, free: Free) -> Params:
        """By site, in unconstrained space."""
        pieces, values = self._pieces(free), self.values(free)
        return {
            site.name: self.log_density(site, values[site.name], values)
            + self.log_jacobian(site, pieces[site.name], values)
            for site in self.latent
        }

    def log_densities(self, free: Free) -> tuple[Scalar, Scalar]:
        """Of the own sites and of the shared ones."""
        each, totals = self.log_density_of_each(free), [jnp.zeros(())] * 2
        for site in self.latent:
            totals[site.common] += each[site.name]
        return totals[0], totals[1]

    def draw_all(self, key: Key) -> Params:
        """An improper prior's site is put at its origin."""
        values: Params = {}
        for site, site_key in zip(
            self.latent, jax.random.split(key, len(self.latent)), strict=True
        ):
            if ("draw", site.name) in self.computation.outputs:
                values[site.name] = self.draw(site, site_key, values)
            else:
                values[site.name] = self.constrain(site, np.zeros(site.free_shape or ()), values)
        return values

    def with_deterministic(self, values: Params) -> Params:
        derived = [site.name for site in self.sites if site.free_shape is None]
        return values | {name: self.of("deterministic", name, values) for name in derived}
