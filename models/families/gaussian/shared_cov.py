"""Gaussian components that share one unknown covariance."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float

from mixzoo.models.core import checks
from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import (
    Array,
    Features,
    Key,
    Labels,
    Matrices,
    Numbers,
    Params,
    PerColumn,
    Rows,
    Scores,
    SlotMask,
    Stats,
)
from mixzoo.models.core.replay import ChangeOfUnits, StandIn
from mixzoo.models.core.shortcuts.special import once
from mixzoo.models.families.gaussian import moments
from mixzoo.models.families.gaussian.base import (
    VARIANCE_FLOOR,
    CorrelatedFamily,
    namespace,
    rounding_variance,
)


class SharedCovGaussian(CorrelatedFamily):
    """x ~ N(μ_k, Σ), with μ_k ~ N(prior_mean, prior_cov) and Σ = diag(scales) C diag(scales).

    The correlation matrix C has an LKJ(``lkj``) prior. By default the means' prior is centred on
    the data with three times its standard deviation, and the ``scales`` (standard deviations) are
    learned under a log-normal prior. The family is not conjugate.

    Reports ``means`` and ``covariances``, the latter the same for every component.

    Parameters
    ----------
    prior_mean : float or array, optional
        The centre of the prior on the means. By default the data's mean.
    prior_cov : float or array, optional
        The covariance of the prior on the means. By default it follows the data's spread.
    scales : float or array, optional
        The columns' standard deviations within a component. By default they are learned.
    lkj : float
        Above 1 it favours weak correlations (Lewandowski, Kurowicka and Joe, 2009).

    Examples
    --------
    >>> SharedCovGaussian(prior_mean=0, prior_cov=25, scales=1, lkj=5)
    SharedCovGaussian(prior_mean=0.0, prior_cov=25.0, scales=1.0, lkj=5.0)
    """

    prior_root: Float[Array, "dim dim"]  # the Cholesky factor of prior_cov
    least_scales: PerColumn  # learned scales stay above the rounding of the data

    def __init__(
        self,
        prior_mean: Numbers | None = None,
        prior_cov: Numbers | None = None,
        scales: Numbers | None = None,
        lkj: float = 2.0,
    ) -> None:
        self.prior_mean = checks.finite("prior_mean", prior_mean)
        self.prior_cov = checks.covariance("prior_cov", prior_cov, optional=True)
        self.scales = checks.positive("scales", scales, optional=True)
        self.lkj = checks.positive_number("lkj", lkj)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        family, scales = self.standardised(X, names), None
        cov: Matrices = 9 * np.eye(self.dim)
        if self.prior_cov is not None:
            cov = checks.matrix("prior_cov", self.prior_cov, self.dim) / la.outer(family.unit)
        if self.scales is not None:
            scales = checks.vector("scales", self.scales, self.dim) / family.unit
        return family.replace(
            prior_cov=cov,
            prior_root=namespace(X).linalg.cholesky(cov),
            scales=scales,
            least_scales=rounding_variance(family.encode(X)) ** 0.5 / 2,
        )

    def adapts_width(self) -> bool:
        return self.scales is None

    def features(self, X: Rows) -> Features:
        return moments.products(X)

    def from_moments(self, matrices: Float[Array, "slots size size"]) -> Stats:
        return moments.pack(matrices)

    def _params(self, means: Float[Array, "slots dim"], root: Float[Array, "dim dim"]) -> Params:
        return {"means": means, "roots": jnp.broadcast_to(root, (*means.shape, self.dim))}

    def sample_prior(self, n_components: int) -> Params:
        standard = dist.Normal().expand((n_components, self.dim)).to_event(2)
        means = self.prior_mean + numpyro.sample("standard_means", standard) @ self.prior_root.T
        scales, correlation = self.scales, jnp.eye(1)
        if scales is None:
            prior = dist.LogNormal(np.log(0.5), 1.5).expand((self.dim,)).to_event(1)
            scales = self.least_scales + numpyro.sample("relative_scales", prior)
        if self.dim > 1:
            correlation = numpyro.sample("correlation_root", dist.LKJCholesky(self.dim, self.lkj))
        return self._params(means, la.invert_upper(correlation.T * scales))

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        means = ChangeOfUnits.linear(self.prior_root.T * self.unit, self.decode(self.prior_mean))
        scales = ChangeOfUnits.scaling(self.unit, self.unit * self.least_scales)
        return self, {"standard_means": means.at("centres"), "relative_scales": scales.at("scales")}

    def sites(self, params: Params) -> Params:
        L = la.invert_upper(params["roots"][0]).T
        scales = jnp.linalg.norm(L, axis=1)
        white = la.invert_upper(self.prior_root.T)
        sites = {"standard_means": (params["means"] - self.prior_mean) @ white}
        if self.scales is None:
            sites["relative_scales"] = jnp.maximum(scales - self.least_scales, scales / 10)
        return sites | ({"correlation_root": L / scales[:, None]} if self.dim > 1 else {})

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        """Whiten the rows and the means once; the distances are then one matrix product."""
        if self.incomplete:
            return la.observed_log_density(X, params["means"], self.covariances(params))
        root = params["roots"][0]
        y, mean = once(root.T @ X.T), params["means"] @ root  # rows last, which is faster
        row_terms = la.log_det(root) - (y**2 + la.LOG_2PI).sum(0) / 2
        return (row_terms + mean @ y - (mean**2).sum(-1, keepdims=True) / 2).T

    def estimate(self, stats: Stats) -> Params:
        n, means, scatter = moments.centred(moments.unpack(stats, self.dim))
        pooled = (scatter.sum(0) + 0.1 * jnp.eye(self.dim)) / (n.sum() + 1)
        return self._params(means, la.inverse_root(pooled))

    def maximum_likelihood(self, stats: Stats) -> Params:
        n, means, scatter = moments.centred(moments.unpack(stats, self.dim))
        return self._params(means, moments.floored_roots(scatter.sum(0)[None] / n.sum())[0])

    def on_floor(self, params: Params) -> SlotMask:
        return (np.asarray(params["roots"]) ** 2).sum((-2, -1)) > 0.99 / VARIANCE_FLOOR

    def n_parameters(self, n_components: int) -> int:
        if self.scales is not None:
            raise ValueError(
                "EM estimates the whole covariance, so it cannot hold scales fixed. "
                "Leave scales out, use KnownCovGaussian, or use method='nuts'."
            )
        return n_components * self.dim + self.dim * (self.dim + 1) // 2

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        noise = jax.random.normal(key, (len(labels), self.dim))
        return params["means"][labels] + noise @ la.invert_upper(params["roots"][0])

    def covariances(self, params: Params) -> Matrices:
        return la.gram(la.invert_upper(params["roots"]).mT)
