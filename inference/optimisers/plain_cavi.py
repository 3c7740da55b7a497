"""CAVI as textbooks give it, for a Gaussian mixture with known covariance. It is the oracle for
``cavi.py``, which makes the same updates for any conjugate family, in chunks of rows.

The model, and the factors that approximate its posterior, are

    π ~ Dirichlet(c),        q(π) = Dirichlet(concentrations)
    μ_k ~ N(m0, S0),         q(μ_k) = N(means[k], covariances[k])
    z_i ~ Categorical(π),    q(z_i) = Categorical(r[i])
    x_i ~ N(μ_{z_i}, Σ).

Each update sets one factor to exp E log p(everything), with the expectation over the other factors
(Blei, Kucukelbir and McAuliffe, 2017). None can lower the ELBO.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.linalg import inv, slogdet
from scipy.special import digamma, entr, gammaln, softmax

from mixzoo.models.core.arrays import Cells, Membership


class Model(NamedTuple):
    c: Float[np.ndarray, " components"]
    m0: Float[np.ndarray, " dim"]
    S0: Float[np.ndarray, "dim dim"]
    Sigma: Float[np.ndarray, "dim dim"]


class Factors(NamedTuple):
    """q(π) and each q(μ_k)."""

    concentrations: Float[np.ndarray, " components"]
    means: Float[np.ndarray, "components dim"]
    covariances: Float[np.ndarray, "components dim dim"]

    def expected_log_weights(self) -> Float[np.ndarray, " components"]:
        return digamma(self.concentrations) - digamma(self.concentrations.sum())


def update_factors(model: Model, X: Cells, r: Membership) -> Factors:
    """The conjugate posteriors, with each row counted r_ik times in component k."""
    counts, sums = r.sum(0), r.T @ X
    covariances = inv(inv(model.S0) + counts[:, None, None] * inv(model.Sigma))
    pulls = inv(model.S0) @ model.m0 + sums @ inv(model.Sigma)
    return Factors(model.c + counts, np.einsum("kij,kj->ki", covariances, pulls), covariances)


def _expected_log_normal(
    points: Cells, q: Factors, cov: Float[np.ndarray, "dim dim"]
) -> Float[np.ndarray, "points components"]:
    """E log N(x | μ_k, cov) = log N(x | E μ_k, cov) - ½ tr(cov⁻¹ Cov μ_k)."""
    gaps = points[:, None] - q.means
    distances = np.einsum("nki,ij,nkj->nk", gaps, inv(cov), gaps)
    traces = np.trace(inv(cov) @ q.covariances, axis1=1, axis2=2)
    return -(slogdet(2 * np.pi * cov)[1] + distances + traces) / 2


def update_responsibilities(model: Model, X: Cells, q: Factors) -> Membership:
    """log r_ik = E log π_k + E log N(x_i | μ_k, Σ) + a constant."""
    return softmax(q.expected_log_weights() + _expected_log_normal(X, q, model.Sigma), axis=1)


def elbo(model: Model, X: Cells, r: Membership, q: Factors) -> float:
    """E log p(x, z, π, μ) plus the entropy of q, with all the constants."""

    def expected_log_dirichlet(c: Float[np.ndarray, " components"]) -> float:
        return gammaln(c.sum()) - gammaln(c).sum() + (c - 1) @ q.expected_log_weights()

    of_rows = (r * _expected_log_normal(X, q, model.Sigma)).sum()
    of_labels = (r * q.expected_log_weights()).sum() + entr(r).sum()
    of_weights = expected_log_dirichlet(model.c) - expected_log_dirichlet(q.concentrations)
    of_means = _expected_log_normal(model.m0[None], q, model.S0).sum()
    of_means += slogdet(2 * np.pi * np.exp(1) * q.covariances)[1].sum() / 2
    return float(of_rows + of_labels + of_weights + of_means)


def ascend(model: Model, X: Cells, r: Membership, iterations: int) -> tuple[Factors, list[float]]:
    """The factors, and the ELBO after each iteration, from the responsibilities ``r``."""
    q, bounds = update_factors(model, X, r), []
    for _ in range(iterations):
        r = update_responsibilities(model, X, q)
        q = update_factors(model, X, r)
        bounds.append(elbo(model, X, r, q))
    return q, bounds
