"""Gaussian components whose columns are independent."""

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
    Numbers,
    Params,
    PerSlot,
    Rows,
    Scores,
    SlotMask,
    Stats,
    Values,
)
from mixzoo.models.core.hyper import Evidence, Hyper, draw_together
from mixzoo.models.core.linalg import LOG_2PI
from mixzoo.models.core.replay import ChangeOfUnits, StandIn
from mixzoo.models.core.shortcuts.gamma import log_gamma
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.families.gaussian.base import (
    VARIANCE_FLOOR,
    RealFamily,
    learned_kappa,
    learned_scale,
)


class DiagonalGaussian(RealFamily, ConjugateFamily):
    """One one-dimensional :class:`Gaussian` for each column.

    x_d ~ N(μ_d, σ²_d), σ²_d ~ InverseGamma(dof / 2, scale_d / 2), μ_d ~ N(prior_mean_d, σ²_d /
    kappa). By default ``dof`` is 5, and ``kappa`` and ``scale`` are learned. Reports ``means``
    and ``variances``.

    Parameters
    ----------
    prior_mean : float or array, optional
        The centre of the prior on the means. By default the data's mean.
    kappa : float, optional
        How many rows that centre is worth. By default it is learned.
    dof : float, optional
        The degrees of freedom of the prior on the covariance: the more, the nearer each stays to
        ``scale / dof``.
    scale : float or array, optional
        That prior's scale, in the data's squared units. By default it is learned.

    Examples
    --------
    >>> from mixzoo.models import DiagonalGaussian, Dirichlet, Mixture
    >>> model = Mixture(Dirichlet(3), DiagonalGaussian(dof=10))
    >>> model.family
    DiagonalGaussian(dof=10.0)
    """

    def __init__(
        self,
        prior_mean: Numbers | None = None,
        kappa: float | None = None,
        dof: float | None = None,
        scale: Numbers | None = None,
    ) -> None:
        self.prior_mean = checks.finite("prior_mean", prior_mean)
        self.scale = checks.positive("scale", scale, optional=True)
        self.kappa = checks.positive_number("kappa", kappa, optional=True)
        self.dof = checks.positive_number("dof", dof, optional=True)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        family, dof = self.standardised(X, names), 5.0 if self.dof is None else self.dof
        if self.scale is None:
            scale = learned_scale(family.encode(X), max(dof - 2, 1))
        else:
            given = checks.vector("scale", self.scale, self.dim)
            scale = Hyper("relative_scale", given / family.unit**2)
        return family.replace(kappa=learned_kappa(self.kappa), dof=dof, scale=scale)

    def features(self, X: Rows) -> Features:
        """For each column: whether it is observed, x and x²."""
        x = jnp.nan_to_num(X)
        return jnp.concatenate([~jnp.isnan(X), x, x**2], axis=-1)

    def posterior(
        self, stats: Stats
    ) -> tuple[
        Float[Array, "slots dim"],
        Float[Array, "slots dim"],
        Float[Array, "slots dim"],
        Float[Array, "slots dim"],
    ]:
        n, total, squares = jnp.split(stats, 3, axis=-1)
        kappa0, mean0 = self.kappa.value, self.prior_mean
        kappa = kappa0 + n
        mean = (kappa0 * mean0 + total) / kappa
        scatter = jnp.maximum(squares + kappa0 * mean0**2 - kappa * mean**2, -self.scale.value / 2)
        return kappa, self.dof + n, mean, self.scale.value + scatter

    def log_marginal(self, stats: Stats) -> PerSlot:
        def log_normaliser(kappa: Values, dof: Values | float, scale: Values) -> Values:
            return gammaln(dof / 2) - dof / 2 * jnp.log(np.pi * scale) - jnp.log(kappa) / 2

        kappa, dof, _, scale = self.posterior(stats)
        prior = log_normaliser(self.kappa.value, self.dof, self.scale.value)
        return (log_normaliser(kappa, dof, scale) - prior).sum(-1)

    def log_predictive(self, cache: Stats, X: Rows) -> Scores:
        """A product of Student's t densities."""
        kappa, dof, mean, scale = self.posterior(cache)
        width = scale * (1 + 1 / kappa)
        constant = gammaln((dof + 1) / 2) - gammaln(dof / 2) - jnp.log(np.pi * width) / 2
        tails = (dof + 1) / 2 * jnp.log(1 + (X[:, None] - mean) ** 2 / width)
        return (~jnp.isnan(X)).astype(float) @ constant.T - jnp.nansum(tails, axis=-1)

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        mean, precision = params["means"], params["precisions"]
        constant = (jnp.log(precision) - LOG_2PI - precision * mean**2) / 2
        return self.features(X) @ jnp.hstack([constant, precision * mean, -precision / 2]).T

    def draw(self, key: Key, stats: Stats) -> Params:
        kappa, dof, mean, scale = self.posterior(stats)
        precision_key, mean_key = jax.random.split(key)
        precision = jnp.maximum(jnp.exp(log_gamma(precision_key, dof / 2)), 1e-30) * 2 / scale
        noise = jax.random.normal(mean_key, mean.shape)
        return {"means": mean + noise / jnp.sqrt(kappa * precision), "precisions": precision}

    def estimate(self, stats: Stats) -> Params:
        _, dof, mean, scale = self.posterior(stats)
        return {"means": mean, "precisions": dof / scale}

    def _evidence(
        self, params: Params, used: SlotMask, extra: Values | float = 0.0
    ) -> tuple[Evidence, Evidence]:
        """The shape and the rate that the components add to the Gamma priors of kappa and scale."""
        precision, half = params["precisions"], used.sum() / 2
        distances = precision * (params["means"] - self.prior_mean) ** 2 + extra
        kappa = half * self.dim, distances.sum(where=used[:, None]) / 2
        return kappa, (half * self.dof, precision.sum(0, where=used[:, None]) / 2)

    def draw_hyperparameters(self, key: Key, params: Params, used: SlotMask) -> Self:
        kappa, scale = draw_together(key, (self.kappa, self.scale), self._evidence(params, used))
        return self.replace(kappa=kappa, scale=scale)

    def fit_hyperparameters(self, stats: Stats, used: SlotMask) -> Self:
        kappa, scale = self._evidence(self.estimate(stats), used, 1 / self.posterior(stats)[0])
        return self.replace(kappa=self.kappa.maximise(*kappa), scale=self.scale.maximise(*scale))

    def maximum_likelihood(self, stats: Stats) -> Params:
        n, total, squares = jnp.split(stats, 3, axis=-1)
        mean = total / (n + 1e-300)
        variance = jnp.maximum(squares / (n + 1e-300) - mean**2, VARIANCE_FLOOR)
        return {"means": mean, "precisions": 1 / variance}

    def on_floor(self, params: Params) -> SlotMask:
        return params["precisions"].max(-1) > 0.99 / VARIANCE_FLOOR

    def n_parameters(self, n_components: int) -> int:
        return 2 * n_components * self.dim

    def sample_prior(self, n_components: int) -> Params:
        gamma = dist.Gamma(self.dof / 2, self.scale.value / 2).expand(
            (n_components, len(self.scale.value))
        )
        precision = numpyro.sample("standard_precisions", gamma.to_event(2))
        normal = dist.Normal(self.prior_mean, (self.kappa.value * precision) ** -0.5)
        means = numpyro.sample("standard_means", normal.to_event(2))
        return {"means": means, "precisions": precision}

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        unit_of_each = self.unit[: len(self.scale.value)]
        return self, {
            "standard_means": ChangeOfUnits.scaling(self.unit, self.centre).at("centres"),
            "standard_precisions": ChangeOfUnits.scaling(unit_of_each**-2.0).at("precisions"),
        }

    def sites(self, params: Params) -> Params:
        return {f"standard_{name}": value for name, value in params.items()}

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        noise = jax.random.normal(key, (len(labels), self.dim))
        return params["means"][labels] + noise / jnp.sqrt(params["precisions"][labels])

    def report(self, params: Params) -> Params:
        variances = self.unit**2 / params["precisions"]
        return {"means": self.decode(params["means"]), "variances": variances}
