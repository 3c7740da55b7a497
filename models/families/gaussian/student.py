"""Heavy-tailed components."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import digamma

from mixzoo.models.core import checks
from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import (
    Coordinates,
    Features,
    Index,
    Key,
    Labels,
    Matrices,
    Numbers,
    Params,
    PerSlot,
    Rows,
    Scores,
    SlotMask,
    Stats,
    Values,
)
from mixzoo.models.core.replay import StandIn
from mixzoo.models.core.shortcuts.gamma import log_gamma
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.families.gaussian import moments
from mixzoo.models.families.gaussian.base import CorrelatedFamily, expected_moments
from mixzoo.models.families.gaussian.full import Gaussian

LEAST_DF, MOST_DF = 1.0, 200.0  # for EM; past the second, the normal fits as well


class StudentT(CorrelatedFamily):
    """Multivariate Student's t: x ~ N(μ, Σ / u), with u ~ Gamma(df / 2, df / 2) for each row.

    An outlier takes a small u, so it neither drags a component nor needs one of its own (Peel and
    McLachlan, 2000). μ and Σ have the prior of :class:`Gaussian`. The family is not conjugate.
    Reports ``means``, ``shapes`` (Σ, as in ``scipy.stats.multivariate_t``) and ``df``.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom of every component. By default each learns its own, as 1 plus a
        Gamma(2, 0.1) variable; EM keeps them between 1 and 200.
    prior_mean, kappa, dof, scale : optional
        As for :class:`Gaussian`.

    Examples
    --------
    >>> StudentT(df=4)
    StudentT(df=4.0)
    """

    normal: Gaussian  # holds the prior

    def __init__(
        self,
        df: float | None = None,
        prior_mean: Numbers | None = None,
        kappa: float | None = None,
        dof: float | None = None,
        scale: Numbers | None = None,
    ) -> None:
        self.df = checks.positive_number("df", df, optional=True)
        checked = Gaussian(prior_mean, kappa, dof, scale)
        self.prior_mean, self.kappa, self.dof, self.scale = checked.arguments().values()

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        normal = Gaussian(self.prior_mean, self.kappa, self.dof, self.scale).bind(
            X, names, self.incomplete, whole=self.whole
        )
        return self.replace(normal=normal, centre=normal.centre, unit=normal.unit)

    def features(self, X: Rows) -> Features:
        """1, log u - u, and u x̃ x̃ᵀ. Until there are parameters, u is 1 and df about 10."""
        ones = jnp.ones((len(X), 1))
        return jnp.hstack([ones, -1.1 * ones, moments.products(X)])

    def covariances(self, params: Params) -> Matrices:
        return self.normal.covariances(params)

    def _distances(self, params: Params, X: Rows) -> tuple[Scores, Values, Values]:
        """Squared distances, log|Σ| and the number of cells, over the observed cells."""
        if self.incomplete:
            distance, log_det, *_ = la.condition(
                self.covariances(params), la.residuals(X, params["means"])
            )
            return distance, log_det, (~jnp.isnan(X)).sum(-1, keepdims=True) * 1.0
        precisions, zeros = la.gram(params["roots"]), jnp.zeros(len(params["roots"]))
        distance = (
            -2 * moments.products(X) @ moments.quadratic(zeros, params["means"], precisions).T
        )
        return (
            jnp.maximum(distance, 0),
            -2 * la.log_det(params["roots"]),
            jnp.full((1, 1), float(self.dim)),
        )

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        (distance, log_det, seen), df = self._distances(params, X), params["df"]
        constant = (
            gammaln((df + seen) / 2) - gammaln(df / 2) - (seen * jnp.log(np.pi * df) + log_det) / 2
        )
        return constant - (df + seen) / 2 * jnp.log1p(distance / df)

    def expected_statistics(self, params: Params, X: Rows, responsibilities: Scores) -> Stats:
        (distance, _, seen), df, r = self._distances(params, X), params["df"], responsibilities
        u = (df + seen) / (df + distance)
        log_u = digamma((df + seen) / 2) - jnp.log((df + distance) / 2)
        if self.incomplete:
            _, rows, cov = self._given_observed(params, X)
            sums = moments.pack(expected_moments(rows, r * u, cov, r))
        else:
            sums = (r * u).T @ moments.products(X)
        return jnp.column_stack([r.sum(0), (r * (log_u - u)).sum(0), sums])

    def maximum_likelihood(self, stats: Stats) -> Params:
        """With the mean of u set free and then absorbed, which is far faster (Liu et al., 1998)."""
        params, n = self.normal.maximum_likelihood(stats[:, 2:]), stats[:, 0] + 1e-300
        if self.df is not None:
            return params | {"df": jnp.full(len(stats), self.df)}
        mean_u = (stats[:, 2] + 1e-300) / n
        gap = jnp.log(mean_u) - stats[:, 1] / n - mean_u  # log E u - E log u

        def halve(_: Index, ends: tuple[PerSlot, PerSlot]) -> tuple[PerSlot, PerSlot]:
            middle = jnp.sqrt(ends[0] * ends[1])
            higher = jnp.log(middle / 2) - digamma(middle / 2) > gap
            return jnp.where(higher, middle, ends[0]), jnp.where(higher, ends[1], middle)

        ends = jnp.full(len(stats), LEAST_DF), jnp.full(len(stats), MOST_DF)
        return params | {"df": jax.lax.fori_loop(0, 45, halve, ends)[0]}

    def on_floor(self, params: Params) -> SlotMask:
        return self.normal.on_floor(params)

    def n_parameters(self, n_components: int) -> int:
        return self.normal.n_parameters(n_components) + n_components * (self.df is None)

    def estimate(self, stats: Stats) -> Params:
        return self.normal.estimate(stats[:, 2:]) | {
            "df": jnp.full(len(stats), 10.0 if self.df is None else self.df)
        }

    def sample_prior(self, n_components: int) -> Params:
        params = self.normal.sample_prior(n_components)
        if self.df is not None:
            return params | {"df": jnp.full(n_components, self.df)}
        prior = dist.Gamma(2.0, 0.1).expand((n_components,)).to_event(1)
        return params | {"df": 1 + numpyro.sample("extra_df", prior)}

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        return self, self.normal.replayable(n_components)[1]

    def sites(self, params: Params) -> Params:
        extra = {"extra_df": jnp.maximum(params["df"] - 1, 0.01)} if self.df is None else {}
        return self.normal.sites(params) | extra

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        return self.fill(key, params, labels, jnp.full((len(labels), self.dim), jnp.nan))

    def fill(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        """Draw u given the observed cells; the gaps are then normal."""
        scale_key, normal_key = jax.random.split(key)
        mean, df = params["means"][labels], params["df"][labels]
        cov = self.covariances(params)[labels]
        distance, seen = la.condition(cov, X - mean)[0], (~jnp.isnan(X)).sum(-1)
        log_u = log_gamma(scale_key, (df + seen) / 2) - jnp.log((df + distance) / 2)
        noise = self.normal.sample_rows(normal_key, params, labels) - mean
        rows = mean + noise * jnp.exp(-log_u / 2)[:, None]
        return jnp.where(jnp.isnan(X), rows + la.condition(cov, X - rows)[2], X)

    def report(self, params: Params) -> Params:
        normal = self.normal.report(params)
        return {"means": normal["means"], "shapes": normal["covariances"], "df": params["df"]}

    def axes(self, names: checks.Names) -> dict[str, Coordinates]:
        return {"shapes": super().axes(names)["covariances"], "df": {}}
