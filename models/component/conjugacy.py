"""Recognising conjugate pairs from a function's trace.

A pair is a latent site with constant prior parameters, and the observed sites whose parameter is
that site, entry for entry. Both facts are read from the traced operations. Numbers are computed
only afterwards, to learn the constants of a form that is already proved.
"""

from functools import cached_property

import numpy as np
from numpyro import distributions as dist

from mixzoo.models.component import pairs as kinds
from mixzoo.models.component.computation import Computation, Named
from mixzoo.models.component.likelihood import Observed
from mixzoo.models.component.origins import Entries, Origin, origins
from mixzoo.models.component.pairs import Link, Pair
from mixzoo.models.component.program import Program
from mixzoo.models.core.arrays import Cells, Params, Values

# The parameter through which each kind of observed site can be conjugate, and its other one.
_PARAMETERS = {
    dist.BernoulliProbs: ("probs", None),
    dist.BinomialProbs: ("probs", "total_count"),
    dist.Poisson: ("rate", None),
    dist.Exponential: ("rate", None),
    dist.CategoricalProbs: ("probs", None),
    dist.MultinomialProbs: ("probs", "total_count"),
    dist.Normal: ("loc", "scale"),
    dist.MultivariateNormal: ("loc", "scale_tril"),
}
# For a prior on a covariance: the parameter of a normal that it is, and as which power.
_SPREADS = {
    dist.InverseWishart: ("covariance_matrix", 1.0),
    dist.InverseWishartCholesky: ("scale_tril", 1.0),
    dist.Wishart: ("precision_matrix", 1.0),
    dist.InverseGamma: ("scale", 0.5),
    dist.Gamma: ("scale", -0.5),
}


class NotConjugate(Exception):
    """Its message says what stands in the way."""


def pairs(program: Program, X: Cells) -> list[Pair]:
    """The pairs that make up all of the function, or else :class:`NotConjugate`."""
    for name in (site.name for site in program.prior.latent if site.common):
        raise NotConjugate(f"the site {name!r} is shared")
    for name in program.facts.tempered:
        raise NotConjugate(f"the site {name!r} is scaled")
    for name in (site.name for site in program.likelihood.sites if site.asks):
        raise NotConjugate(f"the site {name!r} looks for gaps")
    reader, observers = _Reader(program, X), dict[str, list[Observed]]()
    for site in program.likelihood.sites:
        observers.setdefault(reader.latent_of(site), []).append(site)
    found = [reader.pair(name, sites) for name, sites in observers.items()]
    paired = [name for pair in found for name in pair.names]
    for name in reader.shapes:
        if paired.count(name) != 1:
            raise NotConjugate(f"the site {name!r} is not in exactly one conjugate pair")
    return found


class _Reader:
    def __init__(self, program: Program, X: Cells) -> None:
        self.program, self.X, self.types = program, X, program.facts.types
        self.row, self.prior = program.likelihood.row, program.prior.computation
        self.shapes = {site.name: site.shape for site in program.prior.latent}

    def parents(self, computation: Computation, *output: str) -> set[str]:
        reads = computation.reads((output[0], output[1]))
        return {name for kind, name in reads if kind == "value"}

    def origin(self, computation: Computation, parameter: str, site: str, latent: str) -> Origin:
        """Of a site's ``parameter``, which must depend on ``latent`` and on no other site."""
        entries = np.arange(int(np.prod(self.shapes[latent]))).reshape(self.shapes[latent])
        if (parameter, site) in computation.outputs:
            found = origins(computation, {("value", latent): entries}, [(parameter, site)])
            if self.parents(computation, parameter, site) == {latent}:
                return found[parameter, site]
        return Origin()

    @cached_property
    def ones(self) -> Named:
        """Inputs at which a constant times a power of a site is that constant."""
        values: Params = {name: np.ones(shape) for name, shape in self.shapes.items()}
        return self.program.likelihood.inputs(values, self.program.filler)

    def number(self, computation: Computation, parameter: str, site: str) -> Values:
        return np.asarray(computation(self.ones, (parameter, site))[0], float)

    def constant(self, parameter: str, latent: str, shape: tuple[int, ...] | None = None) -> Values:
        """A parameter of the prior of ``latent``, by default in the site's shape."""
        for parent in self.parents(self.prior, parameter, latent):
            raise NotConjugate(f"the prior of {latent!r} depends on {parent!r}")
        value = self.number(self.prior, parameter, latent)
        return np.broadcast_to(value, self.shapes[latent] if shape is None else shape)

    def is_the_same_in_all_rows(self, parameter: str, site: str) -> bool:
        return all(kind != "cells" for kind, _ in self.row.reads((parameter, site)))

    def latent_of(self, site: Observed) -> str:
        if site.type not in _PARAMETERS:
            raise NotConjugate(f"the site {site.name!r} is a {site.type.__name__}")
        parents = self.parents(self.row, _PARAMETERS[site.type][0], site.name)
        if len(parents) != 1 or self.parents(self.row, "observes", site.name):
            raise NotConjugate(f"the site {site.name!r} does not take one latent site as it is")
        return parents.pop()

    def link(self, site: Observed, latent: str) -> Link:
        """Which entry of ``latent`` each of the site's entries, or categories, is governed by."""
        parameter = _PARAMETERS[site.type][0]
        origin = self.origin(self.row, parameter, site.name, latent)
        exposed = parameter == "rate" and origin.is_known and origin.power == 1
        if not (origin.is_copy or exposed):
            raise NotConjugate(
                f"the {parameter} of the site {site.name!r} is not {latent!r} itself"
            )
        assert origin.entries is not None
        shape = self.row.shapes["observes", site.name].shape
        if self.row.shapes["terms", site.name].shape != shape[: len(shape) - site.event_dim]:
            raise NotConjugate(f"the site {site.name!r} counts its cells more than once")
        if site.type is dist.CategoricalProbs:
            shape = (*shape, origin.entries.shape[-1])
        entries = tuple(np.broadcast_to(origin.entries, shape).ravel().tolist())
        return Link(site.name, site.type.__name__, entries, origin.scaled)

    def pair(self, latent: str, sites: list[Observed]) -> Pair:
        prior, observed = self.types[latent], {site.type for site in sites}
        links, shape = tuple(self.link(site, latent) for site in sites), self.shapes[latent]
        if observed <= {dist.Normal, dist.MultivariateNormal}:
            if prior in (dist.Normal, dist.MultivariateNormal):
                return self.normal(latent, sites, links)
        elif any(self.spread_of(site) for site in sites):
            pass
        elif observed <= {dist.BernoulliProbs, dist.BinomialProbs}:
            if prior is dist.Beta:
                a, b = (self.constant(f"concentration{i}", latent).ravel() for i in (1, 0))
                return kinds.BetaPair.of(latent, links, a, b)
            if prior is dist.Uniform and self.is_unit_interval(latent):
                return kinds.BetaPair.of(latent, links, *np.ones((2, int(np.prod(shape)))))
        elif observed <= {dist.Poisson, dist.Exponential}:
            if prior in (dist.Gamma, dist.Exponential):
                rate = self.constant("rate", latent).ravel()
                given = (
                    self.constant("concentration", latent) if prior is dist.Gamma else 1 + 0 * rate
                )
                return kinds.GammaPair.of(latent, links, given.ravel(), rate)
        elif observed <= {dist.CategoricalProbs, dist.MultinomialProbs} and prior is dist.Dirichlet:
            self.require_whole_vectors(latent, sites, links)
            concentration = self.constant("concentration", latent).reshape(-1, shape[-1])
            return kinds.DirichletPair.of(latent, links, concentration)
        raise NotConjugate(
            f"the {prior.__name__} prior of {latent!r} is not conjugate to {sites[0].name!r}"
        )

    def is_unit_interval(self, latent: str) -> bool:
        low, high = (self.constant(end, latent) for end in ("low", "high"))
        return bool((low == 0).all() and (high == 1).all())

    def spread_of(self, site: Observed) -> set[str]:
        """The latent sites that the site's second parameter depends on."""
        parameter = _PARAMETERS[site.type][1]
        return self.parents(self.row, parameter, site.name) if parameter else set()

    def require_whole_vectors(
        self, latent: str, sites: list[Observed], links: tuple[Link, ...]
    ) -> None:
        size = self.shapes[latent][-1]
        for site, link in zip(sites, links, strict=True):
            whole = self.row.shapes["probs", site.name].shape[-1] == size
            if not whole or (np.reshape(link.entries, (-1, size)) % size != np.arange(size)).any():
                raise NotConjugate(f"the site {site.name!r} takes only a part of {latent!r}")
            vectors = np.reshape(link.entries, (-1, size)) // size
            if np.ptp(vectors, axis=1).any():
                raise NotConjugate(f"the site {site.name!r} mixes the vectors of {latent!r}")

    # Normal distributions.

    def normal(self, mean: str, sites: list[Observed], links: tuple[Link, ...]) -> Pair:
        spreads = set[str]().union(*map(self.spread_of, sites))
        size = int(np.prod(self.shapes[mean]))
        centre, site = self.constant("loc", mean).ravel(), sites[0]
        types = {self.types[mean], *(site.type for site in sites)}
        once_each = len(sites) == 1 and links[0].entries == tuple(range(size))
        if types == {dist.Normal} and not spreads:
            return kinds.MeanPair.of(mean, links, centre, self.constant("scale", mean).ravel() ** 2)
        if not (once_each and site.origin.is_copy and len(spreads) <= 1):
            raise NotConjugate(
                f"the site {site.name!r} does not observe each entry of {mean!r} once"
            )
        if not self.is_the_same_in_all_rows(_PARAMETERS[site.type][1] or "", site.name):
            raise NotConjugate(f"the spread of the site {site.name!r} differs from row to row")
        columns = tuple(site.origin.flat.tolist())
        if spreads:
            return self.normal_with_spread(mean, spreads.pop(), site, centre, columns)
        for parent in self.parents(self.prior, "log prior", mean) - {mean}:
            raise NotConjugate(f"the prior of {mean!r} depends on {parent!r}")
        prior_cov, cov = (
            self.covariance(c, n, size) for c, n in ((self.prior, mean), (self.row, site.name))
        )
        return kinds.KnownCovPair.of(mean, columns, centre, prior_cov, cov)

    def covariance(self, computation: Computation, site: str, size: int) -> Values:
        if self.types[site] is dist.Normal:
            return np.diag(
                np.broadcast_to(self.number(computation, "scale", site).ravel() ** 2, size)
            )
        covariance = self.number(computation, "covariance_matrix", site)
        if covariance.size != size**2:
            raise NotConjugate(f"the site {site!r} holds several vectors")
        return covariance.reshape(size, size)

    def normal_with_spread(
        self, mean: str, spread: str, site: Observed, centre: Values, columns: tuple[int, ...]
    ) -> Pair:
        """x ~ N(μ, Σ) and μ ~ N(m, Σ / kappa), with an inverse Wishart or inverse Gamma Σ."""
        prior, shape = self.types[spread], self.shapes[spread]
        parameter, power = _SPREADS.get(prior, ("", 0.0))
        by_column = parameter == "scale"
        expected: Entries = np.arange(len(columns) ** (1 if by_column else 2))
        factors = []
        for computation, name in ((self.row, site.name), (self.prior, mean)):
            origin = self.origin(computation, parameter, name, spread)
            entries = origin.flat if origin.is_known else ()
            is_normal = self.types[name] is (dist.Normal if by_column else dist.MultivariateNormal)
            if not (is_normal and origin.power == power and np.array_equal(entries, expected)):
                raise NotConjugate(f"the spread of the site {name!r} is no multiple of {spread!r}")
            factors.append(self.number(computation, parameter, name).ravel())
        of_rows, of_mean = factors
        if int(np.prod(shape)) != len(expected) or (of_rows != 1).any() or np.ptp(of_mean):
            raise NotConjugate(f"the site {site.name!r} or {mean!r} rescales {spread!r} unevenly")
        exponent = {"covariance_matrix": -1, "precision_matrix": 1}.get(parameter, -2)
        kappa = float(of_mean[0] ** exponent)
        if by_column:
            dofs, scales = (2 * self.constant(p, spread).ravel() for p in ("concentration", "rate"))
            return kinds.VariancesPair.of(
                (mean, spread), columns, centre, kappa, dofs, scales, power
            )
        dof = float(self.constant("concentration", spread, shape[:-2]).item())
        matrix = "rate_matrix" if prior is dist.Wishart else "scale_matrix"
        scale = self.constant(matrix, spread).reshape(len(columns), len(columns))
        return kinds.WishartPair.of((mean, spread), columns, centre, kappa, dof, scale, parameter)
