"""Binary columns."""

from typing import Self

import jax
import jax.numpy as jnp
import numpyro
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
)
from mixzoo.models.core.distributions import LogitBeta, log_beta
from mixzoo.models.core.random import logit_beta
from mixzoo.models.families.base import PROBABILITY_FLOOR, ConjugateFamily


class Bernoulli(ConjugateFamily):
    """x_d ~ Bernoulli(θ_d) with θ_d ~ Beta(a, b), independently over the columns.

    Reports ``probs``.

    Parameters
    ----------
    a, b : float or array
        The Beta prior's counts of ones and of zeros.

    Examples
    --------
    >>> from mixzoo.models import Bernoulli, Dirichlet, Mixture
    >>> model = Mixture(Dirichlet(3), Bernoulli(a=0.5, b=0.5))
    >>> model.family
    Bernoulli(a=0.5, b=0.5)
    """

    kind = "binary"

    def __init__(self, a: Numbers = 1.0, b: Numbers = 1.0) -> None:
        self.a, self.b = checks.positive("a", a), checks.positive("b", b)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        checks.cells(X, names, (X != 0) & (X != 1), "Bernoulli needs binary values, 0 or 1.")
        return self.replace(
            a=checks.vector("a", self.a, self.dim), b=checks.vector("b", self.b, self.dim)
        )

    def features(self, X: Rows) -> Features:
        """Indicators of a one, then of a zero. A missing cell is neither."""
        return jnp.concatenate([X == 1, X == 0], axis=-1).astype(float)

    def statistics(self, X: Rows, responsibilities: Scores) -> Stats:
        if self.incomplete:
            return super().statistics(X, responsibilities)
        ones = responsibilities.T @ X  # the zeros follow from it, which halves the work
        zeros = jnp.maximum(responsibilities.sum(0)[:, None] - ones, 0)
        return jnp.concatenate([ones, zeros], axis=-1)

    def posterior(
        self, stats: Stats
    ) -> tuple[Float[Array, "slots dim"], Float[Array, "slots dim"]]:
        ones, zeros = jnp.split(stats, 2, axis=-1)
        return self.a + ones, self.b + zeros

    def log_marginal(self, stats: Stats) -> PerSlot:
        return (log_beta(*self.posterior(stats)) - log_beta(self.a, self.b)).sum(-1)

    def log_predictive(self, cache: Stats, X: Rows) -> Scores:
        a, b = self.posterior(cache)
        return self._score(jnp.log(a / (a + b)), jnp.log(b / (a + b)), X)

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        logits = params["logits"]
        return self._score(jax.nn.log_sigmoid(logits), jax.nn.log_sigmoid(-logits), X)

    def _score(
        self, log_one: Float[Array, "slots dim"], log_zero: Float[Array, "slots dim"], X: Rows
    ) -> Scores:
        if self.incomplete:
            return self.features(X) @ jnp.concatenate([log_one, log_zero], axis=-1).T
        return X @ (log_one - log_zero).T + log_zero.sum(-1)

    def draw(self, key: Key, stats: Stats) -> Params:
        return {"logits": logit_beta(key, *self.posterior(stats))}

    def estimate(self, stats: Stats) -> Params:
        a, b = self.posterior(stats)
        return {"logits": jnp.log(a / b)}

    def maximum_likelihood(self, stats: Stats) -> Params:
        ones, zeros = jnp.split(stats + 1e-300, 2, axis=-1)
        limit = -jnp.log(PROBABILITY_FLOOR)
        return {"logits": jnp.clip(jnp.log(ones) - jnp.log(zeros), -limit, limit)}

    def n_parameters(self, n_components: int) -> int:
        return n_components * self.dim

    def idle_parameters(self, X: Rows, n_components: int) -> int:
        return n_components * int((~((X == 0).any(0) & (X == 1).any(0))).sum())

    def smoothed(self, params: Params, stats: Stats) -> Params:
        return self.replace(a=0.5, b=0.5).estimate(stats)

    def sample_prior(self, n_components: int) -> Params:
        prior = LogitBeta(self.a, self.b).expand((n_components, self.dim))
        return {"logits": numpyro.sample("logits", prior.to_event(2))}

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        return jax.random.bernoulli(key, jax.nn.sigmoid(params["logits"][labels])).astype(float)

    def report(self, params: Params) -> Params:
        return {"probs": jax.nn.sigmoid(params["logits"])}
