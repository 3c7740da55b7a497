"""Counts that vary more than Poisson's."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float
from numpy.polynomial import chebyshev

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Array,
    Features,
    Index,
    Key,
    Labels,
    Numbers,
    Params,
    Rows,
    Scores,
    Stats,
    Values,
)
from mixzoo.models.core.random import poisson
from mixzoo.models.core.shortcuts.gamma import log_gamma
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.families.base import PROBABILITY_FLOOR, Family
from mixzoo.models.families.gaussian.base import mean_count

# The likelihood has no sufficient statistic for the size r. But its awkward term is smooth in
# log r, so its values at these Chebyshev nodes give it anywhere between them, to nine digits.
_LOG_SIZES = np.log([0.01, 1e4])
_NODES = chebyshev.chebpts1(48)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


def _size(t: Values) -> Values:
    """From -1 to 1, the sizes that EM may choose."""
    return jnp.exp(_LOG_SIZES.mean() + t * np.ptp(_LOG_SIZES) / 2)


class NegativeBinomial(Family):
    """Independent counts, each with a mean μ and the variance μ + μ² / r.

    That is ``scipy.stats.nbinom(r, r / (r + μ))``, and Poisson's as the size r grows. The family is
    not conjugate. Reports ``means`` and ``sizes``; EM keeps the latter from 0.01 to 10,000.

    Parameters
    ----------
    prior_mean : float or array, optional
        The median of the log-normal prior on μ, whose sd is 1.5. By default each column's mean.
    prior_size : float or array
        The same for r.

    Examples
    --------
    >>> NegativeBinomial(prior_mean=20)
    NegativeBinomial(prior_mean=20.0, prior_size=5.0)
    """

    kind = "count"

    def __init__(self, prior_mean: Numbers | None = None, prior_size: Numbers = 5.0) -> None:
        self.prior_mean = checks.positive("prior_mean", prior_mean, optional=True)
        self.prior_size = checks.positive("prior_size", prior_size)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        checks.cells(
            X, names, (X < 0) | (X % 1 != 0), "NegativeBinomial needs counts: 0, 1, 2, ..."
        )
        checks.cells(X, names, X > 1e9, "Counts above 1e9 lose precision; use a Gaussian family.")
        mean = mean_count(X, self.whole)
        if self.prior_mean is not None:
            mean = checks.vector("prior_mean", self.prior_mean, self.dim)
        return self.replace(
            prior_mean=mean, prior_size=checks.vector("prior_size", self.prior_size, self.dim)
        )

    def features(self, X: Rows) -> Features:
        """For each column: whether it is observed, x, and log Γ(x + r) / Γ(r) at each node."""
        x, r = jnp.nan_to_num(X)[..., None], _size(_NODES)
        parts = [~jnp.isnan(X)[..., None], x, gammaln(x + r) - gammaln(r)]
        return jnp.concatenate(parts, axis=-1).reshape(len(X), -1)

    def coordinates(self, X: Rows) -> Float[Array, "rows coordinates"]:
        return 2 * np.log1p(X)

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        x, mean, r = jnp.nan_to_num(X)[:, None], params["means"], params["sizes"]
        ways = gammaln(x + r) - gammaln(r) - gammaln(x + 1)
        terms = ways - r * jnp.log1p(mean / r) - x * jnp.log1p(r / mean)
        return jnp.where(jnp.isnan(X)[:, None], 0.0, terms).sum(-1)

    def maximum_likelihood(self, stats: Stats) -> Params:
        stats = stats.reshape(len(stats), self.dim, -1)
        n, total, series = stats[..., :1], stats[..., 1:2], stats[..., 2:] @ _TO_SERIES.T
        mean = jnp.maximum(total / (n + 1e-300), PROBABILITY_FLOOR)

        def refine(i: Index, best: Values) -> Values:
            """The best of a grid about the best so far, each time four times as fine."""
            t = jnp.clip(best + jnp.linspace(-1, 1, 9) / 4.0**i, -1, 1)
            basis, r = jnp.cos(jnp.arccos(t)[..., None] * np.arange(len(_NODES))), _size(t)
            heights = (
                (basis * series[..., None, :]).sum(-1)
                - n * r * jnp.log1p(mean / r)
                - total * jnp.log(r + mean)
            )
            return jnp.take_along_axis(t, heights.argmax(-1, keepdims=True), -1)

        return {
            "means": mean[..., 0],
            "sizes": _size(jax.lax.fori_loop(0, 10, refine, jnp.zeros_like(n)))[..., 0],
        }

    def n_parameters(self, n_components: int) -> int:
        return 2 * n_components * self.dim

    def estimate(self, stats: Stats) -> Params:
        n, total = jnp.moveaxis(stats.reshape(len(stats), self.dim, -1)[..., :2], -1, 0)
        return {
            "means": (total + 0.1 * self.prior_mean) / (n + 0.1),
            "sizes": self.prior_size * jnp.ones_like(n),
        }

    def smoothed(self, params: Params, stats: Stats) -> Params:
        n = stats.reshape(len(stats), self.dim, -1)[..., 0]
        return params | {"means": params["means"] + 0.5 / jnp.maximum(n, 0.5)}

    def sample_prior(self, n_components: int) -> Params:
        return {
            name: numpyro.sample(
                name,
                dist.LogNormal(jnp.log(median), 1.5).expand((n_components, self.dim)).to_event(2),
            )
            for name, median in (("means", self.prior_mean), ("sizes", self.prior_size))
        }

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        rate_key, count_key = jax.random.split(key)
        mean, size = params["means"][labels], params["sizes"][labels]
        return poisson(count_key, mean / size * jnp.exp(log_gamma(rate_key, size)))
