"""The conjugate pairs that a user's function can be made of.

Each leaves its posterior to a built-in family, its ``member``. What a pair adds is the way from a
row to that family's statistics, and from that family's parameters to the user's sites.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy
from jaxtyping import Bool, Float

from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import (
    Array,
    Cells,
    Features,
    Key,
    Params,
    PerRow,
    PerSlot,
    Stats,
    Values,
)
from mixzoo.models.core.module import Module
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.families.discrete.bernoulli import Bernoulli
from mixzoo.models.families.discrete.categorical import Categorical
from mixzoo.models.families.discrete.poisson import Poisson
from mixzoo.models.families.gaussian.diagonal import DiagonalGaussian
from mixzoo.models.families.gaussian.full import Gaussian
from mixzoo.models.families.gaussian.known_cov import KnownCovGaussian

Entries = Float[Array, "rows entries"]
# (an output of the trace, an observed site) -> its values in each row, with the sites set to 1.
Reader = Callable[[str, str], Entries]
EDGE = 2.0**-53  # the nearest that a probability comes to 0 or 1


class Link(NamedTuple):
    """How an observed site bears on a latent one."""

    site: str
    type: str  # the name of its distribution
    entries: tuple[int, ...]  # the latent entry behind each of its own, or each of their categories
    exposed: bool  # whether a known factor multiplies the rate


def _empty(family: ConjugateFamily, dim: int) -> Any:
    return family.bind(np.zeros((0, dim)), range(dim), False)


class Pair(Module, ABC):
    static: ClassVar[tuple[str, ...]] = ("names", "links", "columns", "form")
    names: tuple[str, ...]  # of its latent sites
    links: tuple[Link, ...] = ()
    # If the member can take some of the table's columns as they are, then these. Its own fast
    # predictive then serves, and the pair needs no statistics of its own.
    columns: tuple[int, ...] = ()
    member: Any  # a ConjugateFamily that EM can fit

    @classmethod
    def restored(cls, attributes: dict[str, Any]) -> Self:
        links = tuple(Link(*link) for link in attributes.get("links", ()))
        return super().restored(attributes | {"links": links})

    def plain_link(self) -> str | None:
        """The one observed site, if its entries are the member's columns in order."""
        return None

    def statistics(self, read: Reader) -> tuple[Features, PerRow]:
        """The member's statistics for each row, and the log density that involves no parameter."""
        each = [self._of_link(link, read, read("seen", link.site)) for link in self.links]
        return sum(s for s, _ in each), sum(rest.sum(1) for _, rest in each)  # type: ignore[return-value]

    def _of_link(
        self, link: Link, read: Reader, seen: Bool[Array, "..."]
    ) -> tuple[Features, Entries]:
        raise NotImplementedError

    def _totals(self, link: Link, *arrays: Entries, size: int | None = None) -> Features:
        """Each array summed over the entries that bear on the same latent one."""
        size = size or self.member.dim
        if link.entries == tuple(range(size)):
            return jnp.hstack(arrays)
        if size == 1:
            return jnp.hstack([array.sum(1, keepdims=True) for array in arrays])
        blank = jnp.zeros((len(arrays[0]), size))
        return jnp.hstack([blank.at[:, np.array(link.entries)].add(array) for array in arrays])

    def _is_plain(self, kind: str, size: int) -> str | None:
        link = self.links[0]
        plain = link == Link(link.site, kind, tuple(range(size)), False) and len(self.links) == 1
        return link.site if plain else None

    @abstractmethod
    def sites(self, params: Params) -> Params:
        """The latent sites, each flattened or not, from the member's parameters."""

    def params(self, sites: Params) -> Params:
        """The way back, for a member that imputes missing cells."""
        raise NotImplementedError

    def fitted_to(self, X: Cells, read: Reader) -> Self:
        """With the member's working units taken from the rows."""
        return self


class BetaPair(Pair):
    """A Beta prior on the probability of Bernoulli or binomial sites."""

    @classmethod
    def of(cls, name: str, links: tuple[Link, ...], a: Values, b: Values) -> Self:
        return cls().replace(names=(name,), links=links, member=_empty(Bernoulli(a, b), len(a)))

    def plain_link(self) -> str | None:
        return self._is_plain("BernoulliProbs", self.member.dim)

    def _of_link(
        self, link: Link, read: Reader, seen: Bool[Array, "..."]
    ) -> tuple[Features, Entries]:
        ones = seen * read("observes", link.site)
        zeros = seen * (read("total_count", link.site) if "Binomial" in link.type else 1) - ones
        ways = gammaln(ones + zeros + 1) - gammaln(ones + 1) - gammaln(zeros + 1)
        return self._totals(link, ones, zeros), ways

    def sites(self, params: Params) -> Params:
        return {self.names[0]: jax.nn.sigmoid(params["logits"]).clip(1e-300, 1 - EDGE)}


class GammaPair(Pair):
    """A Gamma prior on the rate of Poisson or exponential sites, perhaps times an exposure."""

    @classmethod
    def of(cls, name: str, links: tuple[Link, ...], shape: Values, rate: Values) -> Self:
        member = _empty(Poisson(shape, rate), len(rate))
        return cls().replace(names=(name,), links=links, member=member)

    def plain_link(self) -> str | None:
        return self._is_plain("Poisson", self.member.dim)

    def _of_link(
        self, link: Link, read: Reader, seen: Bool[Array, "..."]
    ) -> tuple[Features, Entries]:
        value, exposure = seen * read("observes", link.site), seen * read("rate", link.site)
        if link.type == "Poisson":
            events, rest = value, xlogy(value, exposure) - gammaln(value + 1)
        else:  # a waiting time is one event, in an exposure of that length
            events, exposure, rest = 1.0 * seen, exposure * value, xlogy(1.0 * seen, exposure)
        return self._totals(link, exposure, events, 0 * events), rest

    def sites(self, params: Params) -> Params:
        return {self.names[0]: params["rates"]}


class DirichletPair(Pair):
    """A Dirichlet prior on the probabilities of categorical or multinomial sites."""

    @classmethod
    def of(cls, name: str, links: tuple[Link, ...], concentration: Values) -> Self:
        member = _empty(Categorical(1.0, concentration.shape[1]), len(concentration))
        member = member.replace(concentration=concentration)
        return cls().replace(names=(name,), links=links, member=member)

    def plain_link(self) -> str | None:
        return self._is_plain("CategoricalProbs", self.member.exists.size)

    def _of_link(
        self, link: Link, read: Reader, seen: Bool[Array, "..."]
    ) -> tuple[Features, Entries]:
        value, (n_vectors, size) = read("observes", link.site), self.member.exists.shape
        if link.type == "CategoricalProbs":
            counts = 1.0 * (seen[..., None] & (value[..., None] == np.arange(size)))
        else:
            counts = (seen * value).reshape(len(value), -1, size)
        ways = gammaln(counts.sum(-1) + 1) - gammaln(counts + 1).sum(-1)
        return self._totals(link, counts.reshape(len(value), -1), size=n_vectors * size), ways

    def sites(self, params: Params) -> Params:
        return {self.names[0]: jnp.maximum(jnp.exp(params["log_probs"]), 1e-300)}


class WeightedMeans(Module):
    """Independent normal means. The statistics are each one's Σ 1/σ² and Σ x/σ²."""

    static = ("dim",)

    def __init__(self, mean: Values, variance: Values) -> None:
        self.mean, self.variance, self.dim = mean, variance, len(mean)

    def n_features(self) -> int:
        return 2 * self.dim

    def posterior(self, stats: Stats) -> tuple[Values, Values]:
        precision, total = jnp.split(stats, 2, axis=-1)
        variance = 1 / (1 / self.variance + precision)
        return variance * (self.mean / self.variance + total), variance

    def log_marginal(self, stats: Stats) -> PerSlot:
        mean, variance = self.posterior(stats)
        squares = mean**2 / variance - self.mean**2 / self.variance
        return (squares + jnp.log(variance / self.variance)).sum(-1) / 2

    def expected_natural(self, stats: Stats) -> Stats:
        mean, variance = self.posterior(stats)
        return jnp.hstack([-(mean**2 + variance) / 2, mean])

    def draw(self, key: Key, stats: Stats) -> Params:
        mean, variance = self.posterior(stats)
        return {"means": mean + jnp.sqrt(variance) * jax.random.normal(key, mean.shape)}

    def estimate(self, stats: Stats) -> Params:
        return {"means": self.posterior(stats)[0]}

    def maximum_likelihood(self, stats: Stats) -> Params:
        precision, total = jnp.split(stats, 2, axis=-1)
        return {"means": total / (precision + 1e-300)}

    def smoothed(self, params: Params, stats: Stats) -> Params:
        return params

    def n_parameters(self, n_components: int) -> int:
        return n_components * self.dim


class MeanPair(Pair):
    """A normal prior on the mean of normal sites, whose known variance may differ by row."""

    centre: Values  # of the data, from which sums of squares are taken so as to keep their digits

    @classmethod
    def of(cls, name: str, links: tuple[Link, ...], mean: Values, variance: Values) -> Self:
        member = WeightedMeans(mean, variance)
        return cls().replace(names=(name,), links=links, member=member, centre=0 * mean)

    def fitted_to(self, X: Cells, read: Reader) -> Self:
        link, centre = self.links[0], np.zeros(self.member.dim)
        centre[list(link.entries)] = np.median(np.asarray(read("observes", link.site)), axis=0)
        member = self.member.replace(mean=self.member.mean - centre)
        return self.replace(centre=centre, member=member)

    def _of_link(
        self, link: Link, read: Reader, seen: Bool[Array, "..."]
    ) -> tuple[Features, Entries]:
        x = read("observes", link.site) - self.centre[np.array(link.entries)]
        precision = read("scale", link.site) ** -2
        rest = seen * (jnp.log(precision) - la.LOG_2PI - precision * x**2) / 2
        return self._totals(link, seen * precision, seen * precision * x), rest

    def sites(self, params: Params) -> Params:
        return {self.names[0]: self.centre + params["means"]}


class _OnColumns(Pair):
    """A pair whose member is a Gaussian family of some of the table's columns."""

    def fitted_to(self, X: Cells, read: Reader) -> Self:
        cells = X[:, self.columns]
        return self.replace(member=self.member.bind(cells, self.columns, bool(np.isnan(X).any())))

    def _means(self, sites: Params) -> Params:
        means = sites[self.names[0]]
        return {"means": self.member.encode(means.reshape(len(means), -1))}


class KnownCovPair(_OnColumns):
    """A normal prior on a vector of means, with a known covariance."""

    @classmethod
    def of(
        cls, name: str, columns: tuple[int, ...], mean: Values, prior_cov: Values, cov: Values
    ) -> Self:
        member = KnownCovGaussian(cov, mean, prior_cov)
        return cls().replace(names=(name,), columns=columns, member=member)

    def sites(self, params: Params) -> Params:
        return {self.names[0]: self.member.decode(params["means"])}

    def params(self, sites: Params) -> Params:
        return self._means(sites)


class WishartPair(_OnColumns):
    """Normal-inverse-Wishart. ``form`` is the normal's parameter that the second site is."""

    form: str

    @classmethod
    def of(
        cls,
        names: tuple[str, str],
        columns: tuple[int, ...],
        mean: Values,
        kappa: float,
        dof: float,
        scale: Values,
        form: str,
    ) -> Self:
        member = Gaussian(mean, kappa, dof, (scale + scale.T) / 2)
        return cls().replace(names=names, columns=columns, member=member, form=form)

    def sites(self, params: Params) -> Params:
        reported, root = self.member.report(params), params["roots"] / self.member.unit[:, None]
        matrices = {
            "covariance_matrix": reported["covariances"],
            "precision_matrix": la.gram(root),
            "scale_tril": la.invert_upper(root).mT,
        }
        return {self.names[0]: reported["means"], self.names[1]: matrices[self.form]}

    def params(self, sites: Params) -> Params:
        matrix = sites[self.names[1]].reshape(-1, len(self.columns), len(self.columns))
        if self.form == "precision_matrix":
            matrix = la.gram(la.inverse_root(matrix))
        covariance = la.gram(matrix) if self.form == "scale_tril" else matrix
        return self._means(sites) | {
            "roots": la.inverse_root(covariance / la.outer(self.member.unit))
        }


class VariancesPair(_OnColumns):
    """The same for each column alone. ``form`` says if the second site is a variance."""

    form: str

    @classmethod
    def of(
        cls,
        names: tuple[str, str],
        columns: tuple[int, ...],
        mean: Values,
        kappa: float,
        dof: Values,
        scale: Values,
        power: float,
    ) -> Self:
        member = DiagonalGaussian(mean, kappa, 1.0, scale).replace(dof=dof)
        form = "variance" if power > 0 else "precision"
        return cls().replace(names=names, columns=columns, member=member, form=form)

    def sites(self, params: Params) -> Params:
        reported = self.member.report(params)
        spread = reported["variances"] if self.form == "variance" else 1 / reported["variances"]
        return {self.names[0]: reported["means"], self.names[1]: spread}
