"""Gaussian components with a known covariance."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Array,
    Features,
    Key,
    Labels,
    Matrices,
    Numbers,
    Params,
    PerColumn,
    PerSlot,
    Rows,
    Scalar,
    Scores,
    Stats,
    Values,
)
from mixzoo.models.core.linalg import LOG_2PI, gram, observed_log_density, outer
from mixzoo.models.core.messages import Message, Option
from mixzoo.models.core.replay import ChangeOfUnits, StandIn
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.families.gaussian.base import CorrelatedFamily, location_and_spread, namespace


class KnownCovGaussian(CorrelatedFamily, ConjugateFamily):
    """x ~ N(μ, ``cov``) with μ ~ N(``prior_mean``, ``prior_cov``). Both are variances.

    By default the prior is centred on the data and as wide as the data plus ``cov``. The
    posterior of μ has precision prior_cov⁻¹ + n cov⁻¹. In the basis y = x B, where ``cov`` is the
    identity and ``prior_cov`` is diagonal, that is one scalar update a coordinate.
    Reports ``means``.

    Parameters
    ----------
    cov : float or array
        Every component's covariance: a variance, one for each column, or a matrix.
    prior_mean : float or array, optional
        The centre of the prior on the means. By default the data's mean.
    prior_cov : float or array, optional
        The covariance of the prior on the means. By default it follows the data's spread.

    Examples
    --------
    >>> from mixzoo.models import Dirichlet, KnownCovGaussian, Mixture
    >>> model = Mixture(Dirichlet(3), KnownCovGaussian(cov=0.25))
    >>> model.family
    KnownCovGaussian(cov=0.25)
    """

    basis: Float[Array, "dim dim"]  # B
    back: Float[Array, "dim dim"]  # B⁻¹
    log_det_basis: Scalar
    mean0: PerColumn  # the prior's mean and
    variance0: PerColumn  # variances, in the basis

    def __init__(
        self,
        cov: Numbers = 1.0,
        prior_mean: Numbers | None = None,
        prior_cov: Numbers | None = None,
    ) -> None:
        self.cov = checks.covariance("cov", cov)
        self.prior_mean = checks.finite("prior_mean", prior_mean)
        self.prior_cov = checks.covariance("prior_cov", prior_cov, optional=True)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        xp = namespace(X)
        cov = checks.matrix("cov", self.cov, self.dim)
        if self.prior_cov is None:
            prior_cov = cov + xp.diag(location_and_spread(X, self.whole)[1] ** 2)
        else:
            prior_cov = checks.matrix("prior_cov", self.prior_cov, self.dim)
        unit = np.sqrt(np.diag(cov))
        family = self.standardised(X, names, unit)
        checks.cells(
            X,
            names,
            namespace(X).abs(family.encode(X)) > 1e7,
            Message(
                "That is over 1e7 of cov's standard deviations from the column's centre. Raise ",
                Option("cov"),
                ".",
            ),
        )
        cov, prior_cov = cov / outer(unit), prior_cov / outer(unit)
        white = np.linalg.inv(np.linalg.cholesky(cov)).T
        variance0, rotation = xp.linalg.eigh(white.T @ prior_cov @ white)
        basis = white @ rotation
        return family.replace(
            cov=cov,
            prior_cov=prior_cov,
            basis=basis,
            back=xp.linalg.inv(basis),
            log_det_basis=np.log(np.diag(white)).sum(),
            mean0=family.prior_mean @ basis,
            variance0=variance0,
        )

    def features(self, X: Rows) -> Features:
        """1, the part of the log density that does not involve μ, and y."""
        y = X @ self.basis
        base = self.log_det_basis - (y**2 + LOG_2PI).sum(-1, keepdims=True) / 2
        return jnp.concatenate([jnp.ones_like(base), base, y], axis=-1)

    def from_moments(self, matrices: Float[Array, "slots size size"]) -> Stats:
        n, squares = matrices[:, 0, :1], (matrices[:, 1:, 1:] * gram(self.basis)).sum((1, 2))
        base = n * (self.log_det_basis - self.dim * LOG_2PI / 2) - squares[:, None] / 2
        return jnp.hstack([n, base, matrices[:, 0, 1:] @ self.basis])

    def posterior(
        self, stats: Stats
    ) -> tuple[Float[Array, "slots dim"], Float[Array, "slots dim"]]:
        """The mean and the variances of μ, in the basis."""
        n, total = stats[:, :1], stats[:, 2:]
        variance = 1 / (1 / self.variance0 + n)
        return variance * (self.mean0 / self.variance0 + total), variance

    def log_marginal(self, stats: Stats) -> PerSlot:
        def log_normaliser(mean: Float[Array, "*slots dim"], variance: Values | float) -> Values:
            return (mean**2 / variance + jnp.log(variance)) / 2

        ratio = log_normaliser(*self.posterior(stats)) - log_normaliser(self.mean0, self.variance0)
        return stats[:, 1] + ratio.sum(-1)

    def expected_natural(self, stats: Stats) -> Stats:
        """E log N(y | μ, I) = log N(y | E μ, I) - ½ tr Cov μ."""
        return self._natural(*self.posterior(stats))

    def _natural(
        self, mean: Float[Array, "*slots dim"], variance: Values | float
    ) -> Float[Array, "*slots features"]:
        constant = -(mean**2 + variance).sum(-1, keepdims=True) / 2
        return jnp.concatenate([constant, jnp.ones_like(constant), mean], axis=-1)

    def log_predictive(self, cache: Stats, X: Rows) -> Scores:
        """N(x | E μ, cov + Cov μ)."""
        mean, variance = self.posterior(cache)
        if self.incomplete:
            cov = self.cov + (self.back.T * variance[:, None]) @ self.back
            return observed_log_density(X, mean @ self.back, cov)
        y, precision = X @ self.basis, 1 / (1 + variance)
        constant = (jnp.log(precision) - precision * mean**2 - LOG_2PI).sum(-1) / 2
        return self.log_det_basis + constant + y @ (precision * mean).T - y**2 @ precision.T / 2

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        if self.incomplete:
            return observed_log_density(X, params["means"], self.cov)
        return self.features(X) @ self._natural(params["means"] @ self.basis, 0.0).T

    def draw(self, key: Key, stats: Stats) -> Params:
        mean, variance = self.posterior(stats)
        noise = jax.random.normal(key, mean.shape)
        return {"means": (mean + jnp.sqrt(variance) * noise) @ self.back}

    def estimate(self, stats: Stats) -> Params:
        return {"means": self.posterior(stats)[0] @ self.back}

    def maximum_likelihood(self, stats: Stats) -> Params:
        return {"means": (stats[:, 2:] / (stats[:, :1] + 1e-300)) @ self.back}

    def n_parameters(self, n_components: int) -> int:
        return n_components * self.dim

    def sample_prior(self, n_components: int) -> Params:
        prior = dist.Normal(self.mean0, jnp.sqrt(self.variance0)).expand((n_components, self.dim))
        return {"means": numpyro.sample("standard_means", prior.to_event(2)) @ self.back}

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        means = ChangeOfUnits.linear(self.back * self.unit, self.centre)
        return self, {"standard_means": means.at("centres")}

    def sites(self, params: Params) -> Params:
        return {"standard_means": params["means"] @ self.basis}

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        return params["means"][labels] + jax.random.normal(key, (len(labels), self.dim)) @ self.back

    def covariances(self, params: Params) -> Matrices:
        return jnp.broadcast_to(self.cov, (*params["means"].shape, self.dim))

    def summarise(self, stats: Stats) -> Params:
        cov = (self.back.T * self.posterior(stats)[1][:, None]) @ self.back
        return super().summarise(stats) | {"mean_covariances": cov * outer(self.unit)}

    def report(self, params: Params) -> Params:
        return {"means": self.decode(params["means"])}
