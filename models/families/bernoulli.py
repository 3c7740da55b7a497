"""Binary columns."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpyro

from mixzoo.models import checks
from mixzoo.models.distributions import LogitBeta, log_beta
from mixzoo.models.families.base import PROBABILITY_FLOOR, ConjugateFamily
from mixzoo.models.module import Array, Params
from mixzoo.models.random import logit_beta


class Bernoulli(ConjugateFamily):
    """x_d ~ Bernoulli(θ_d) with θ_d ~ Beta(a, b), independently over the columns.

    ``a`` and ``b`` are numbers, or have one entry a column. Reports ``probs``.
    """

    kind = "binary"

    def __init__(self, a: Any = 1.0, b: Any = 1.0) -> None:
        self.a, self.b = checks.positive("a", a), checks.positive("b", b)

    def prepare(self, X: Array, names: checks.Names) -> Self:
        checks.cells(X, names, (X != 0) & (X != 1), "Bernoulli needs binary values, 0 or 1.")
        return self.replace(
            a=checks.vector("a", self.a, self.dim), b=checks.vector("b", self.b, self.dim)
        )

    def features(self, X: Array) -> Array:
        """Indicators of a one, then of a zero. A missing cell is neither."""
        return jnp.concatenate([X == 1, X == 0], axis=-1).astype(float)

    def statistics(self, X: Array, responsibilities: Array) -> Array:
        if self.incomplete:
            return super().statistics(X, responsibilities)
        ones = responsibilities.T @ X  # the zeros follow from it, which halves the work
        zeros = jnp.maximum(responsibilities.sum(0)[:, None] - ones, 0)
        return jnp.concatenate([ones, zeros], axis=-1)

    def posterior(self, stats: Array) -> tuple[Array, Array]:
        ones, zeros = jnp.split(stats, 2, axis=-1)
        return self.a + ones, self.b + zeros

    def log_marginal(self, stats: Array) -> Array:
        return (log_beta(*self.posterior(stats)) - log_beta(self.a, self.b)).sum(-1)

    def log_predictive(self, cache: Array, X: Array) -> Array:
        a, b = self.posterior(cache)
        return self._score(jnp.log(a / (a + b)), jnp.log(b / (a + b)), X)

    def log_likelihood(self, params: Params, X: Array) -> Array:
        logits = params["logits"]
        return self._score(jax.nn.log_sigmoid(logits), jax.nn.log_sigmoid(-logits), X)

    def _score(self, log_one: Array, log_zero: Array, X: Array) -> Array:
        if self.incomplete:
            return self.features(X) @ jnp.concatenate([log_one, log_zero], axis=-1).T
        return X @ (log_one - log_zero).T + log_zero.sum(-1)

    def draw(self, key: Array, stats: Array) -> Params:
        return {"logits": logit_beta(key, *self.posterior(stats))}

    def estimate(self, stats: Array) -> Params:
        a, b = self.posterior(stats)
        return {"logits": jnp.log(a / b)}

    def maximum_likelihood(self, stats: Array) -> Params:
        ones, zeros = jnp.split(stats + 1e-300, 2, axis=-1)
        limit = -jnp.log(PROBABILITY_FLOOR)
        return {"logits": jnp.clip(jnp.log(ones) - jnp.log(zeros), -limit, limit)}

    def n_parameters(self, n_components: int) -> int:
        return n_components * self.dim

    def sample_prior(self, n_components: int) -> Params:
        prior = LogitBeta(self.a, self.b).expand((n_components, self.dim))
        return {"logits": numpyro.sample("logits", prior.to_event(2))}

    def sample_rows(self, key: Array, params: Params, labels: Array) -> Array:
        return jax.random.bernoulli(key, jax.nn.sigmoid(params["logits"][labels])).astype(float)

    def report(self, params: Params) -> Params:
        return {"probs": jax.nn.sigmoid(params["logits"])}
