"""Gaussian components with a normal-inverse-Wishart prior."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import digamma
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
    OwnSlot,
    Params,
    PerSlot,
    Row,
    Rows,
    Scalar,
    Scores,
    SlotMask,
    Stats,
    Values,
)
from mixzoo.models.core.distributions import RootNormal
from mixzoo.models.core.hyper import Evidence, Hyper, draw_together
from mixzoo.models.core.replay import ChangeOfUnits, StandIn
from mixzoo.models.core.shortcuts.gamma import log_gamma
from mixzoo.models.core.shortcuts.special import gammaln, gammaln_ratio, log, once
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.families.gaussian import moments
from mixzoo.models.families.gaussian.base import (
    VARIANCE_FLOOR,
    CorrelatedFamily,
    learned_kappa,
    learned_matrix_scale,
)

LOG_PI = 1.1447298858494002


class Cache(NamedTuple):
    """What the predictive needs of M = [[κ, κmᵀ], [κm, Λ + κmmᵀ]].

    A row adds x̃ x̃ᵀ to M, where x̃ = (1, x), so one rank-one update moves κ, m and Λ together.
    """

    sizes: Float[Array, "slots 3"]  # ν, κ, and log|M| = log κ + log|Λ|
    inverse: Float[Array, "slots size size"]  # M⁻¹
    packed: Stats  # M⁻¹ again, as coefficients of the features
    constants: Float[Array, "slots 2"]  # of the predictive, for a new row and for one of its own


class Gaussian(CorrelatedFamily, ConjugateFamily):
    """x ~ N(μ, Σ), with Σ ~ InverseWishart(dof, scale) and μ ~ N(prior_mean, Σ / kappa).

    ``dof`` and ``scale`` mean what ``df`` and ``scale`` do in ``scipy.stats.invwishart``. By
    default ``prior_mean`` is the data's mean and ``dof`` is 2 dim + 3, while ``kappa`` and a
    diagonal ``scale`` are learned. Reports ``means`` and ``covariances``; inside, Σ⁻¹ = R Rᵀ is
    held as its upper triangular root R.

    Parameters
    ----------
    prior_mean : float or array, optional
        The centre of the prior on the means. By default the data's mean.
    kappa : float, optional
        How many rows that centre is worth. By default it is learned.
    dof : float, optional
        The degrees of freedom of the prior on the covariance: the more, the nearer each stays to
        ``scale / dof``. By default 2 dim + 3.
    scale : float or array, optional
        That prior's scale, in the data's squared units. By default it is learned.

    Examples
    --------
    >>> from mixzoo.models import Dirichlet, Gaussian, Mixture
    >>> model = Mixture(Dirichlet(3), Gaussian(prior_mean=0, kappa=0.1, dof=4, scale=0.3))
    >>> model.family
    Gaussian(prior_mean=0.0, kappa=0.1, dof=4.0, scale=0.3)
    """

    relative_scale: Hyper  # Λ0 is `scale` times this on each column; one of the two is all ones

    def __init__(
        self,
        prior_mean: Numbers | None = None,
        kappa: float | None = None,
        dof: float | None = None,
        scale: Numbers | None = None,
    ) -> None:
        self.prior_mean = checks.finite("prior_mean", prior_mean)
        self.kappa = checks.positive_number("kappa", kappa, optional=True)
        self.dof = checks.positive_number("dof", dof, optional=True)
        self.scale = checks.covariance("scale", scale, optional=True)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        dim, family = self.dim, self.standardised(X, names)
        dof = 2.0 * dim + 3 if self.dof is None else self.dof
        if dof <= dim - 1:
            raise ValueError(
                f"dof={dof:g} is too small for {dim} columns: it must exceed {dim - 1}."
            )
        scale: Matrices
        if self.scale is None:
            scale, relative = np.eye(dim), learned_matrix_scale(family.encode(X), dof)
        else:
            scale = checks.matrix("scale", self.scale, dim) / la.outer(family.unit)
            relative = Hyper("relative_scale", np.ones(dim))
        return family.replace(
            kappa=learned_kappa(self.kappa), dof=dof, scale=scale, relative_scale=relative
        )

    def features(self, X: Rows) -> Features:
        return moments.products(X)

    def statistics(self, X: Rows, responsibilities: Scores) -> Stats:
        return moments.weighted(X, responsibilities)

    def linear(self, coefficients: Stats, X: Rows) -> Scores:
        return moments.scores(coefficients, self.features(X))

    def from_moments(self, matrices: Float[Array, "slots size size"]) -> Stats:
        return moments.pack(matrices)

    def _wishart(self) -> tuple[Scalar | float, Matrices]:
        """ν0 and Λ0."""
        return self.dof, self.scale * la.outer(jnp.sqrt(self.relative_scale.value))

    def _moments(self, stats: Stats) -> Float[Array, "slots size size"]:
        """The matrix M of :class:`Cache`: the prior counts as κ0 rows at m0, with scatter Λ0."""
        scale = jnp.pad(self._wishart()[1], (1, 0))
        prior = self.kappa.value * la.outer(moments.augment(self.prior_mean)) + scale
        return prior + moments.unpack(stats, self.dim)

    def posterior(
        self, stats: Stats
    ) -> tuple[PerSlot, PerSlot, Float[Array, "slots dim"], Matrices]:
        """κ = κ0 + n, ν = ν0 + n, m = (κ0 m0 + Σx) / κ and Λ = Λ0 + Σxxᵀ + κ0 m0 m0ᵀ - κ m mᵀ."""
        kappa, mean, scale = moments.centred(self._moments(stats))
        return kappa, self._wishart()[0] + stats[:, 0], mean, scale

    def _halves(self, dof: Values | float) -> Float[Array, "... dim"]:
        """(ν - dim + d) / 2 for d = 1, ..., dim: the arguments of the multivariate Gamma."""
        return (jnp.asarray(dof)[..., None] - jnp.arange(self.dim)[::-1]) / 2

    def log_marginal(self, stats: Stats) -> PerSlot:
        """π^(-n dim/2) Z(posterior) / Z(prior), where Z = Γ_dim(ν/2) |Λ|^(-ν/2) κ^(-dim/2)."""
        kappa, dof, _, scale = self.posterior(jnp.pad(stats, ((0, 1), (0, 0))))  # last: the prior
        log_z = (
            gammaln(self._halves(dof)).sum(-1)
            - dof / 2 * la.inverse(scale)[1]
            - self.dim / 2 * jnp.log(kappa)
        )
        return log_z[:-1] - log_z[-1] - stats[:, 0] * self.dim / 2 * LOG_PI

    def expected_natural(self, stats: Stats) -> Stats:
        """E log N(x | μ, Σ) = ½ [E log|Σ⁻¹| - dim log 2π - dim/κ - ν (x - m)ᵀ Λ⁻¹ (x - m)]."""
        kappa, dof, mean, scale = self.posterior(stats)
        root = la.inverse_root(scale)
        log_det = (digamma(self._halves(dof)) + np.log(2)).sum(-1) + 2 * la.log_det(root)
        constant = (log_det - self.dim * (la.LOG_2PI + 1 / kappa)) / 2
        return moments.quadratic(constant, mean, dof[:, None, None] * la.gram(root))

    def _cache(
        self, sizes: Float[Array, "slots 3"], inverse: Float[Array, "slots size size"]
    ) -> Cache:
        without = jnp.arange(2)
        dof, kappa, log_det = sizes[:, :1] - without, sizes[:, 1:2] - without, sizes[:, 2:]
        constants = (
            gammaln_ratio((dof + 1) / 2, (dof + 1 - self.dim) / 2)
            + (dof + 1 - self.dim) / 2 * jnp.log1p(1 / kappa)
            + (jnp.log(kappa) - log_det - self.dim * LOG_PI) / 2
        )
        return once(Cache(sizes, inverse, moments.coefficients(inverse), constants))

    def cache(self, stats: Stats) -> Cache:
        M = self._moments(stats)
        inverse, log_det = la.inverse(M)
        sizes = jnp.stack([self._wishart()[0] + stats[:, 0], M[:, 0, 0], log_det], axis=-1)
        return self._cache(sizes, inverse)

    def update(self, cache: Cache, x: Row, sign: PerSlot) -> Cache:
        """Sherman and Morrison's formula, and the matrix determinant lemma."""
        x = moments.augment(x)
        v = (cache.inverse * x).sum(-1)
        ratio = jnp.maximum(1 + sign * (v * x).sum(-1), 1e-30)
        inverse = cache.inverse - (sign / ratio)[:, None, None] * la.outer(v)
        return self._cache(cache.sizes + jnp.stack([sign, sign, jnp.log(ratio)], axis=-1), inverse)

    def log_predictive(self, cache: Cache, X: Rows) -> Scores:
        """Student's t, with f = ν - dim + 1 degrees of freedom and shape Λ (κ + 1) / (κ f)."""
        if not self.incomplete:
            return self.log_predictive_without(cache, X, np.zeros((1, 1), bool))
        kappa, mean, scale = moments.centred(la.inverse(cache.inverse)[0])
        distance, log_det = la.observed_terms(X, mean, scale * (1 + 1 / kappa)[:, None, None])
        df, seen = cache.sizes[:, 0] - self.dim + 1, (~jnp.isnan(X)).sum(-1, keepdims=True)
        log_gammas = gammaln((df + seen) / 2) - gammaln(df / 2)
        return log_gammas - (seen * LOG_PI + log_det + (df + seen) * jnp.log1p(distance)) / 2

    def log_predictive_without(self, cache: Cache, X: Rows, own: OwnSlot) -> Scores:
        """With h = x̃ᵀ M⁻¹ x̃, adding a row multiplies |M| by 1 + h and removing it by 1 - h.

        The predictive is a ratio of marginals, so h gives both cases, and nothing is downdated.
        """
        h, dof, mine = moments.forms(cache.inverse, cache.packed, X), cache.sizes[:, :1], own.T
        log_ratio = log(jnp.maximum(jnp.where(mine, 1 - h, 1 + h), 1e-30))
        constant = jnp.where(mine, cache.constants[:, 1:], cache.constants[:, :1])
        return (constant + jnp.where(mine, dof - 1, -dof - 1) / 2 * log_ratio).T

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        if self.incomplete:
            return la.observed_log_density(X, params["means"], self.covariances(params))
        constant = la.log_det(params["roots"]) - self.dim * la.LOG_2PI / 2
        natural = moments.quadratic(constant, params["means"], la.gram(params["roots"]))
        return self.linear(natural, X)

    def draw(self, key: Key, stats: Stats) -> Params:
        """Bartlett's decomposition: R = Λ^(-1/2) A, with χ on A's diagonal and normals above."""
        kappa, dof, mean, scale = self.posterior(stats)
        chi_key, normal_key = jax.random.split(key)
        chi = once(jnp.exp(log_gamma(chi_key, self._halves(dof)) / 2)) * np.sqrt(2)
        normal = once(jax.random.normal(normal_key, (scale.size,))).reshape(scale.shape)
        A = jnp.triu(normal, 1) + jnp.maximum(chi, 1e-15)[..., None] * jnp.eye(self.dim)
        roots = la.inverse_root(scale) @ A
        noise = la.solve_transposed(roots, la.diagonal(normal))
        return {"means": mean + noise / jnp.sqrt(kappa)[:, None], "roots": roots}

    def estimate(self, stats: Stats) -> Params:
        _, dof, mean, scale = self.posterior(stats)
        return {"means": mean, "roots": la.inverse_root(scale / dof[:, None, None])}

    def _evidence(
        self, params: Params, used: SlotMask, extra: Values | float = 0.0
    ) -> tuple[Evidence, Evidence]:
        """The shape and the rate that the components add to the Gamma priors of κ0 and Λ0."""
        white = ((params["means"] - self.prior_mean)[..., None] * params["roots"]).sum(-2)
        distances = jnp.where(used, (white**2).sum(-1) + extra, 0.0)
        precisions = jnp.where(used[:, None], (params["roots"] ** 2).sum(-1), 0.0)
        half = used.sum() / 2
        return (half * self.dim, distances.sum() / 2), (half * self.dof, precisions.sum(0) / 2)

    def draw_hyperparameters(self, key: Key, params: Params, used: SlotMask) -> Self:
        kappa, scale = draw_together(
            key, (self.kappa, self.relative_scale), self._evidence(params, used)
        )
        return self.replace(kappa=kappa, relative_scale=scale)

    def fit_hyperparameters(self, stats: Stats, used: SlotMask) -> Self:
        spread = self.dim / (self.kappa.value + stats[:, 0])  # from μ's own uncertainty
        kappa, scale = self._evidence(self.estimate(stats), used, spread)
        return self.replace(
            kappa=self.kappa.maximise(*kappa), relative_scale=self.relative_scale.maximise(*scale)
        )

    def maximum_likelihood(self, stats: Stats) -> Params:
        n, mean, scatter = moments.centred(moments.unpack(stats, self.dim))
        roots = moments.floored_roots(scatter / (n[:, None, None] + 1e-300))
        return {"means": mean, "roots": roots}

    def on_floor(self, params: Params) -> SlotMask:
        return (params["roots"] ** 2).sum((-2, -1)) > 0.99 / VARIANCE_FLOOR

    def n_parameters(self, n_components: int) -> int:
        return n_components * self.dim * (self.dim + 3) // 2

    def sample_prior(self, n_components: int) -> Params:
        s, (i, j) = self.relative_scale.value, np.triu_indices(self.dim, 1)
        squares = dist.Gamma(self._halves(self.dof), s / 2).expand((n_components, self.dim))
        A = jnp.sqrt(numpyro.sample("root_squares", squares.to_event(2)))[..., None]
        A = A * jnp.eye(self.dim)
        if len(i):
            upper = dist.Normal(0.0, s[i] ** -0.5).expand((n_components, len(i)))
            A = A.at[:, i, j].set(numpyro.sample("root_upper", upper.to_event(2)))
        roots = la.inverse_root(jnp.asarray(self.scale)) @ A
        prior = RootNormal(self.prior_mean, roots * jnp.sqrt(self.kappa.value))
        return {"means": numpyro.sample("standard_means", prior.to_event(1)), "roots": roots}

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        changes = {"standard_means": ChangeOfUnits.scaling(self.unit, self.centre).at("centres")}
        if self.relative_scale.learned:  # a given scale already has the data's units
            row_of_entry = np.triu_indices(self.dim, 1)[0]
            squares = ChangeOfUnits.scaling(self.unit**-2.0)
            upper = ChangeOfUnits.scaling(1 / self.unit[row_of_entry])
            changes["root_squares"] = squares.at("precision_root_squares")
            changes["root_upper"] = upper.at("precision_root_upper")
        return self, changes

    def sites(self, params: Params) -> Params:
        A = jnp.linalg.cholesky(self.scale).T @ params["roots"]
        i, j = np.triu_indices(self.dim, 1)
        sites = {"standard_means": params["means"], "root_squares": la.diagonal(A) ** 2}
        return sites | ({"root_upper": A[:, i, j]} if len(i) else {})

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        noise = jax.random.normal(key, (len(labels), self.dim, 1))
        return params["means"][labels] + (noise * la.invert_upper(params["roots"])[labels]).sum(-2)

    def covariances(self, params: Params) -> Matrices:
        return la.gram(la.invert_upper(params["roots"]).mT)
