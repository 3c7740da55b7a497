"""Columns of counts."""

from typing import Self

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Array,
    Features,
    Key,
    Labels,
    Numbers,
    Params,
    PerSlot,
    Rows,
    Scores,
    Stats,
    Values,
)
from mixzoo.models.core.random import poisson
from mixzoo.models.core.shortcuts.gamma import log_gamma
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.families.base import PROBABILITY_FLOOR, ConjugateFamily
from mixzoo.models.families.gaussian.base import mean_count


class Poisson(ConjugateFamily):
    """x_d ~ Poisson(λ_d) with λ_d ~ Gamma(shape, rate), independently over the columns.

    By default ``shape`` is 1, and ``rate`` puts the prior's mean at the column's. Reports
    ``rates``.

    Parameters
    ----------
    shape, rate : float or array, optional
        Of the Gamma prior, for every column or for each.

    Examples
    --------
    >>> from mixzoo.models import Dirichlet, Mixture, Poisson
    >>> model = Mixture(Dirichlet(3), Poisson(shape=2, rate=0.5))
    >>> model.family
    Poisson(shape=2.0, rate=0.5)
    """

    kind = "count"

    def __init__(self, shape: Numbers | None = None, rate: Numbers | None = None) -> None:
        self.shape = checks.positive("shape", shape, optional=True)
        self.rate = checks.positive("rate", rate, optional=True)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        checks.cells(X, names, (X < 0) | (X % 1 != 0), "Poisson needs counts: 0, 1, 2, ...")
        checks.cells(X, names, X > 1e9, "Counts above 1e9 lose precision; use a Gaussian family.")
        shape = checks.vector("shape", 1.0 if self.shape is None else self.shape, self.dim)
        if self.rate is not None:
            return self.replace(shape=shape, rate=checks.vector("rate", self.rate, self.dim))
        mean = mean_count(X, self.whole)
        return self.replace(shape=shape, rate=shape / mean)

    def features(self, X: Rows) -> Features:
        """For each column: whether it is observed, the count, and log(count!)."""
        counts = jnp.nan_to_num(X)
        return jnp.concatenate([~jnp.isnan(X), counts, gammaln(counts + 1)], axis=-1)

    def coordinates(self, X: Rows) -> Float[Array, "rows coordinates"]:
        return 2 * X**0.5  # whose variance is near 1 at any rate

    def posterior(
        self, stats: Stats
    ) -> tuple[Float[Array, "slots dim"], Float[Array, "slots dim"]]:
        n, total, _ = jnp.split(stats, 3, axis=-1)
        return self.shape + total, self.rate + n

    def log_marginal(self, stats: Stats) -> PerSlot:
        def log_normaliser(shape: Values, rate: Values) -> Values:
            return gammaln(shape) - shape * jnp.log(rate)

        ratio = log_normaliser(*self.posterior(stats)) - log_normaliser(self.shape, self.rate)
        return (ratio - stats[:, 2 * self.dim :]).sum(-1)

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        rates = params["rates"]
        natural = jnp.concatenate([-rates, jnp.log(rates), -jnp.ones_like(rates)], axis=-1)
        return self.features(X) @ natural.T

    def draw(self, key: Key, stats: Stats) -> Params:
        shape, rate = self.posterior(stats)
        return {"rates": jnp.maximum(jnp.exp(log_gamma(key, shape)) / rate, 1e-37)}

    def estimate(self, stats: Stats) -> Params:
        shape, rate = self.posterior(stats)
        return {"rates": shape / rate}

    def maximum_likelihood(self, stats: Stats) -> Params:
        n, total, _ = jnp.split(stats, 3, axis=-1)
        return {"rates": jnp.maximum(total / (n + 1e-300), PROBABILITY_FLOOR)}

    def n_parameters(self, n_components: int) -> int:
        return n_components * self.dim

    def smoothed(self, params: Params, stats: Stats) -> Params:
        n, total, _ = jnp.split(stats, 3, axis=-1)
        return {"rates": (total + 0.5) / jnp.maximum(n, 0.5)}

    def sample_prior(self, n_components: int) -> Params:
        prior = dist.Gamma(self.shape, self.rate).expand((n_components, self.dim))
        return {"rates": numpyro.sample("rates", prior.to_event(2))}

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        return poisson(key, params["rates"][labels])
