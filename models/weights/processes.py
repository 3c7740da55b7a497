"""The Pitman-Yor process, and its special case the Dirichlet process."""

from typing import Self

import jax.numpy as jnp
from jaxtyping import Float, Int
from numpyro.distributions import Gamma

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Array, Counts, Key, PerSlot, Scalar
from mixzoo.models.core.random import log_dirichlet
from mixzoo.models.core.shortcuts.special import gammaln_ratio, log
from mixzoo.models.weights.base import PartitionPrior, check_alpha, prepare_alpha
from mixzoo.models.weights.sticks import StickBreaking


class PitmanYor(PartitionPrior):
    """A row joins a cluster in proportion to n_k - discount, or opens one to alpha + K discount.

    The number of clusters grows like rows^discount, so expect many small ones (Pitman and Yor,
    1997).

    Parameters
    ----------
    alpha : float or numpyro.distributions.Gamma
        The concentration: the larger, the more clusters. With a Gamma prior it is learned.
    discount : float
        At least 0 and below 1. With 0 this is the Dirichlet process.

    Examples
    --------
    >>> from mixzoo.models import Gaussian, Mixture, PitmanYor
    >>> model = Mixture(PitmanYor(1, discount=0.25), Gaussian())
    >>> model.weights
    PitmanYor(alpha=1.0, discount=0.25)
    """

    def __init__(self, alpha: float | Gamma = 1.0, discount: float = 0.0) -> None:
        self.alpha, self.discount = check_alpha(alpha), checks.finite("discount", discount)
        if not (isinstance(self.discount, float) and 0 <= self.discount < 1):
            raise ValueError(f"discount must be at least 0 and below 1, not {discount!r}.")

    def prepare(self, n_rows: int, slots: int) -> Self:
        return self.replace(alpha=prepare_alpha(self.alpha))

    def log_join(self, counts: Counts) -> PerSlot:
        return log(counts - self.discount)

    def log_open(self, n_clusters: Int[Array, "*any"]) -> Float[Array, "*any"]:
        return jnp.log(self.alpha.value + n_clusters * self.discount)

    def log_prior(self, counts: Counts) -> Scalar:
        """The product of the seating probabilities, which is the same in any order of the rows."""
        alpha, order = self.alpha.value, jnp.arange(len(counts))
        openings = self.log_open(order).sum(where=order < (counts > 0).sum())
        last = jnp.append(jnp.maximum(counts, 1) - self.discount, alpha + counts.sum())
        rising = gammaln_ratio(last, jnp.append(jnp.full(len(counts), 1 - self.discount), alpha))
        return openings + rising[:-1].sum() - rising[-1]

    def draw(self, key: Key, counts: Counts) -> PerSlot:
        """The seating weights are also the parameters of the weights' Dirichlet posterior."""
        return log_dirichlet(key, jnp.exp(self.log_seat(counts)))


class DirichletProcess(PitmanYor):
    """The Chinese restaurant process: join in proportion to n_k, or open a cluster to ``alpha``.

    Methods that need explicit weights use its first ``truncation`` sticks. The collapsed sampler
    and MAP-DP do not truncate.

    The process is Ferguson's (1973).

    Parameters
    ----------
    alpha : float or numpyro.distributions.Gamma
        The concentration: the larger, the more clusters. With a Gamma prior it is learned.
    truncation : int
        The number of sticks, for methods that need explicit weights.

    Examples
    --------
    >>> from mixzoo.models import DirichletProcess, Gaussian, Mixture
    >>> model = Mixture(DirichletProcess(alpha=2), Gaussian())
    >>> model.weights
    DirichletProcess(alpha=2.0, truncation=20)
    """

    def __init__(self, alpha: float | Gamma = 1.0, truncation: int = 20) -> None:
        super().__init__(alpha)
        self.truncation = checks.whole("truncation", truncation)

    def truncated(self) -> StickBreaking:
        return StickBreaking(self.truncation, self.alpha)
