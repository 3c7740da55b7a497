"""Stick-breaking weights."""

from typing import Self

import jax
import jax.numpy as jnp
import numpyro
from jaxtyping import Bool, Float
from numpyro.distributions import Gamma

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Array, Counts, Key, PerSlot, Scalar, Values
from mixzoo.models.core.distributions import LogitBeta, log_beta
from mixzoo.models.core.random import logit_beta
from mixzoo.models.weights.base import ExplicitWeights, check_alpha, prepare_alpha


def sum_after(values: Float[Array, "*any"]) -> Float[Array, "*any"]:
    """For each entry along the last axis, the sum of those that follow it."""
    return values @ jnp.tri(values.shape[-1], k=-1)


def log_weights_of_sticks(
    logits: Float[Array, "*any sticks"], broken: Bool[Array, "... sticks"] | bool = True
) -> Float[Array, "*any components"]:
    """log π_k = log v_k + Σ_{j<k} log(1 - v_j), from K - 1 logits of v.

    The last component, and any stick that ``broken`` leaves out, takes all that is left.
    """
    log_v = jnp.where(broken, jax.nn.log_sigmoid(logits), 0.0)
    log_rest = jnp.cumsum(jnp.where(broken, jax.nn.log_sigmoid(-logits), 0.0), axis=-1)
    zero = jnp.zeros((*logits.shape[:-1], 1))
    return jnp.concatenate([log_v, zero], axis=-1) + jnp.concatenate([zero, log_rest], axis=-1)


def sticks_of(log_weights: PerSlot) -> Float[Array, " sticks"]:
    """The inverse of :func:`log_weights_of_sticks`: logit v_k = log π_k - log Σ_{j>k} π_j."""
    slot = jnp.arange(len(log_weights))
    later = jnp.where(slot > slot[:-1, None], log_weights, -jnp.inf)
    return log_weights[:-1] - jax.nn.logsumexp(later, axis=1)


def sample_sticks(
    a: Float[Array, " sticks"] | float, b: Float[Array, " sticks"]
) -> Float[Array, " components"]:
    """Log weights from a NumPyro site of Beta(a, b) sticks, in log space throughout."""
    if not len(b):
        return jnp.zeros(1)
    return log_weights_of_sticks(numpyro.sample("sticks", LogitBeta(a, b).to_event(1)))


class StickBreaking(ExplicitWeights):
    """A Dirichlet process cut off at ``truncation`` components (Ishwaran and James, 2001).

    v_k ~ Beta(1, alpha) and π_k = v_k Π_{j<k} (1 - v_j); the last component takes what is left.
    ``alpha`` is a number or a ``numpyro.distributions.Gamma`` prior.

    Parameters
    ----------
    truncation : int
        The number of sticks.
    alpha : float or numpyro.distributions.Gamma
        The concentration: the larger, the more clusters. With a Gamma prior it is learned.

    Examples
    --------
    >>> from mixzoo.models import Gaussian, Mixture, StickBreaking
    >>> model = Mixture(StickBreaking(10, alpha=2), Gaussian())
    >>> model.weights
    StickBreaking(truncation=10, alpha=2.0)
    """

    def __init__(self, truncation: int, alpha: float | Gamma = 1.0) -> None:
        self.truncation = checks.whole("truncation", truncation)
        self.alpha = check_alpha(alpha)

    @property
    def size(self) -> int:
        return int(self.truncation)

    def prepare(self, n_rows: int, slots: int) -> Self:
        return super().prepare(n_rows, slots).replace(alpha=prepare_alpha(self.alpha))

    def posterior(self, counts: Counts) -> tuple[Float[Array, " sticks"], Float[Array, " sticks"]]:
        """v_k ~ Beta(1 + n_k, alpha + the rows in later components)."""
        return 1 + counts[:-1], self.alpha.value + sum_after(counts)[:-1]

    def _weights(self, logits: Float[Array, "*any sticks"]) -> PerSlot:
        return jnp.where(self.active, log_weights_of_sticks(logits, self.active[1:]), -jnp.inf)

    def log_prior(self, counts: Counts) -> Scalar:
        terms = log_beta(*self.posterior(counts)) + jnp.log(self.alpha.value)
        return terms.sum(where=self.active[1:])

    def log_seat(self, counts: Counts) -> PerSlot:
        a, b = self.posterior(counts)
        return self._weights(jnp.log(a) - jnp.log(b))

    def draw(self, key: Key, counts: Counts) -> PerSlot:
        return self._weights(logit_beta(key, *self.posterior(counts)))

    def sample_prior(self) -> PerSlot:
        return sample_sticks(1.0, self.alpha.value * jnp.ones(len(self.active) - 1))

    def sites(self, counts: Counts) -> dict[str, Values]:
        a, b = self.posterior(counts)
        return {"sticks": jnp.log(a / b)} if len(a) else {}
