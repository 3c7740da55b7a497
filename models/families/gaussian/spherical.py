"""Round Gaussian components."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Numbers, Params, PerSlot, Rows, Scores, Stats, Values
from mixzoo.models.core.hyper import Hyper
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.families.gaussian.base import (
    VARIANCE_FLOOR,
    learned_kappa,
    learned_scale,
    location_and_spread,
)
from mixzoo.models.families.gaussian.diagonal import DiagonalGaussian


class SphericalGaussian(DiagonalGaussian):
    """x ~ N(μ, σ² I) in the data's own units, with a σ² for each component: soft k-means.

    σ² ~ InverseGamma(dof / 2, scale / 2) and μ ~ N(prior_mean, σ² I / kappa). It suits columns
    that share a unit. Reports ``means``, and ``variances``, the same for every column.

    Parameters
    ----------
    prior_mean : float or array, optional
        By default the data's mean.
    kappa, scale : float, optional
        By default both are learned.
    dof : float, optional
        By default 5.

    Examples
    --------
    >>> SphericalGaussian(kappa=0.1)
    SphericalGaussian(kappa=0.1)
    """

    def __init__(
        self,
        prior_mean: Numbers | None = None,
        kappa: float | None = None,
        dof: float | None = None,
        scale: Numbers | None = None,
    ) -> None:
        super().__init__(
            prior_mean, kappa, dof, checks.positive_number("scale", scale, optional=True)
        )

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        unit = (location_and_spread(X, self.whole)[1] ** 2).mean() ** 0.5
        family, dof = self.standardised(X, names, unit * np.ones(self.dim)), self.dof or 5.0
        if self.scale is None:
            each = learned_scale(family.encode(X), max(dof - 2, 1))
            scale = Hyper(
                each.name, each.value.min(keepdims=True), each.rate[:1], floor=each.floor.min()
            )
        else:
            scale = Hyper("relative_scale", self.scale / unit**2 * np.ones(1))
        return family.replace(kappa=learned_kappa(self.kappa), dof=dof, scale=scale)

    def regularise(self, X: Rows, names: checks.Names) -> tuple[Rows, list[str]]:
        """One varying column is enough to keep the common variance from vanishing."""
        return (
            (X, []) if np.nanstd(X, axis=0).max(initial=0) > 0.1 else super().regularise(X, names)
        )

    def posterior(self, stats: Stats) -> tuple[Values, Values, Values, Values]:
        """As for separate columns, with their counts and scatters pooled: those are [slots, 1]."""
        kappa, dof, mean, scale = super().posterior(stats)
        pooled = (
            prior + (each - prior).sum(-1, keepdims=True)
            for each, prior in ((dof, self.dof), (scale, self.scale.value))
        )
        dof, scale = pooled
        return kappa, dof, mean, jnp.maximum(scale, self.scale.value / 2)

    def log_marginal(self, stats: Stats) -> PerSlot:
        def log_normaliser(dof: Values | float, scale: Values) -> Values:
            return gammaln(dof / 2) - dof / 2 * jnp.log(np.pi * scale)

        kappa, dof, _, scale = self.posterior(stats)
        ratio = log_normaliser(dof, scale) - log_normaliser(self.dof, self.scale.value)
        return ratio[:, 0] - jnp.log(kappa / self.kappa.value).sum(-1) / 2

    def log_predictive(self, cache: Stats, X: Rows) -> Scores:
        """Student's t over the observed cells."""
        kappa, dof, mean, scale = self.posterior(cache)
        width, seen = scale * (1 + 1 / kappa), (~jnp.isnan(X)).astype(float)
        distance = jnp.nansum((X[:, None] - mean) ** 2 / width, axis=-1)
        after = dof.T + (seen.sum(-1, keepdims=True) if self.incomplete else self.dim)
        constant = gammaln(after / 2) - gammaln(dof.T / 2) - seen @ jnp.log(np.pi * width).T / 2
        return constant - after / 2 * jnp.log1p(distance)

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        return super().log_likelihood(self._wide(params), X)

    def _wide(self, params: Params) -> Params:
        return params | {"precisions": params["precisions"] * jnp.ones_like(params["means"])}

    def maximum_likelihood(self, stats: Stats) -> Params:
        n, total, squares = jnp.split(stats, 3, axis=-1)
        mean = total / (n + 1e-300)
        variance = (squares - total * mean).sum(-1, keepdims=True) / (
            n.sum(-1, keepdims=True) + 1e-300
        )
        return {"means": mean, "precisions": 1 / jnp.maximum(variance, VARIANCE_FLOOR)}

    def n_parameters(self, n_components: int) -> int:
        return n_components * (self.dim + 1)

    def report(self, params: Params) -> Params:
        return super().report(self._wide(params))
