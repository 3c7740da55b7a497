"""A finite mixture with a prior on its number of components."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from scipy import special

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Array, Counts, Key, PerSlot, Scalar
from mixzoo.models.core.random import choose, log_dirichlet
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.weights.base import PartitionPrior

MOST_COMPONENTS = 1000


class FiniteMixtures(PartitionPrior):
    """K ~ ``prior`` and π ~ Dirichlet(``concentration``) given K: Miller and Harrison (2018).

    Unlike the Dirichlet process, this prior does not expect ever more small clusters as the rows
    grow.

    Parameters
    ----------
    prior : list or distribution, optional
        The probabilities of K = 1, 2, ..., or a discrete NumPyro or SciPy distribution. One whose
        support includes 0 describes K - 1, as in the paper's K - 1 ~ Poisson(1). The default is
        geometric with mean 10.
    concentration : float
        Each component's Dirichlet parameter.

    Examples
    --------
    >>> FiniteMixtures([0.5, 0.3, 0.2]).most_clusters
    3
    """

    log_terms: Float[
        Array, "clusters components"
    ]  # [clusters t, K]: log p(K) K! / (K - t)! Γ(cK) / Γ(cK + n)
    log_v: Float[Array, " clusters"]  # their sum over K, the paper's V_n(t)

    def __init__(self, prior: Any = None, concentration: float = 1.0) -> None:
        self.prior = _probabilities(prior)
        self.concentration = checks.positive_number("concentration", concentration)

    @property
    def most_clusters(self) -> int:
        return int(np.flatnonzero(self.prior)[-1]) + 1

    def prepare(self, n_rows: int, slots: int) -> Self:
        c, k, t = self.concentration, np.arange(1, len(self.prior) + 1), np.arange(slots + 2)
        falling = special.gammaln(k + 1) - special.gammaln(np.maximum(k - t[:, None] + 1, 0))
        with np.errstate(divide="ignore"):
            terms = np.log(self.prior) + falling + special.gammaln(c * k)
            terms -= special.gammaln(c * k + n_rows)
            return self.replace(log_terms=terms, log_v=special.logsumexp(terms, axis=1))

    def log_join(self, counts: Counts) -> PerSlot:
        return jnp.log(counts + self.concentration)

    def log_open(self, n_clusters: Int[Array, "*any"]) -> Float[Array, "*any"]:
        log_v = jnp.asarray(self.log_v)
        return jnp.log(self.concentration) + log_v[n_clusters + 1] - log_v[n_clusters]

    def log_prior(self, counts: Counts) -> Scalar:
        rising = gammaln(self.concentration + counts) - gammaln(self.concentration)
        return jnp.asarray(self.log_v)[(counts > 0).sum()] + rising.sum()

    def draw(self, key: Key, counts: Counts) -> PerSlot:
        """Draw K, then the weights, with those of the K - t empty components added together."""
        size_key, weights_key = jax.random.split(key)
        t = (counts > 0).sum()
        unseen = 1 + choose(jax.random.uniform(size_key), jnp.asarray(self.log_terms)[t]) - t
        components = jnp.where(self.vacancies(counts), unseen, counts > 0)
        return log_dirichlet(weights_key, counts + self.concentration * components)


def _probabilities(prior: Any) -> Float[Array, " components"]:
    """p(K) for K = 1, 2, ..."""
    k = np.arange(MOST_COMPONENTS + 1)
    if prior is None:
        return 0.1 * 0.9 ** k[:-1]
    if hasattr(prior, "pmf"):
        p = prior.pmf(k)
    elif hasattr(prior, "log_prob"):
        if not prior.support.is_discrete:
            raise TypeError("The prior on the number of components must be discrete.")
        inside = np.asarray(prior.support(k))
        p = np.zeros(len(k))
        p[inside] = np.exp(np.asarray(prior.log_prob(k[inside]), float))
    else:
        p = np.append(0, checks.finite("prior", prior))
    p = p[:-1] if p[0] > 0 else p[1:]
    if not (p.min() >= 0 and abs(p.sum() - 1) < 1e-4):
        raise ValueError(
            f"The prior's probabilities of K = 1, ..., {len(p)} must be non-negative and add up "
            f"to 1, not {p.sum():.4g}."
        )
    return p / p.sum()
