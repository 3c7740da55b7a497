"""Gaussian components that learn how alike their shapes are."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from mixzoo.models.core import checks
from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import (
    Coordinates,
    Index,
    Key,
    Matrices,
    Params,
    PerSlot,
    Rows,
    Scalar,
    SlotMask,
    Stats,
    Values,
)
from mixzoo.models.core.hyper import Hyper, draw_together, map_hypers
from mixzoo.models.core.replay import ChangeOfUnits, StandIn
from mixzoo.models.core.shortcuts.gamma import log_gamma
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.families.gaussian.base import learned_kappa
from mixzoo.models.families.gaussian.full import Gaussian

# Random-walk steps on the logarithms of (dof, tie). The first, of size 0, finds the density.
_STEPS = np.array([[0, 0], [1.5, 0], [0, 1.5], [0.5, 0], [0, 0.5], [0.15, 0], [0, 0.15]])


class SharedShape(Hyper):
    """A matrix, whose prior depends on other hyperparameters and so is left to its family."""

    def log_prior(self) -> Scalar:
        return jnp.zeros(())

    def site_value(self) -> Values:
        return self.value


class HierarchicalGaussian(Gaussian):
    """Gaussian components whose covariances scatter about a learned one.

    With D columns, in standardised units::

        x ~ N(μ, Σ),   μ ~ N(0, Σ / kappa),   Σ ~ InverseWishart(dof, dof S),
        S ~ Wishart(tie, diag(1 / (tie r))),   r_d ~ Gamma(1/2, 1/10).

    ``dof`` says how alike the components' shapes are, and ``tie`` how near their common shape S is
    to having no correlations. Both are learned, each as D + 1 plus an exponential variable. So one
    prior spans spherical, equal and free covariances, among which other software chooses by BIC.
    The shared matrix follows Richardson and Green (1997) and Görür and Rasmussen (2010).

    Reports ``means`` and ``covariances``. CAVI and MAP-DP learn S and ``kappa`` alone.

    Examples
    --------
    >>> from mixzoo.models import FiniteMixtures, Mixture
    >>> Mixture(FiniteMixtures(), HierarchicalGaussian()).family
    HierarchicalGaussian()
    """

    tie: Hyper
    common: SharedShape  # S
    precisions: Hyper  # r

    def __init__(self) -> None:
        self.prior_mean = None

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        dim, least = self.dim, self.dim + 1.0
        return self.standardised(X, names).replace(
            kappa=learned_kappa(None),
            dof=Hyper("dof", least + dim + 2, rate=1 / (10 + 2 * dim), floor=least),
            tie=Hyper("tie", least + 10 * dim, rate=1 / (10 * dim), floor=least),
            precisions=Hyper("shape_precisions", np.full(dim, 3.0), rate=0.1, shape=0.5),
            common=SharedShape("shared_shape", np.eye(dim) / 3, rate=1.0),
        )

    def adapts_width(self) -> bool:
        return True

    def _wishart(self) -> tuple[Scalar, Matrices]:
        return self.dof.value, self.dof.value * self.common.value

    def _precisions(self, params: Params, used: SlotMask) -> tuple[Matrices, Scalar]:
        """The sum of the used components' Σ⁻¹, and of their log|Σ⁻¹|."""
        roots = jnp.where(used[:, None, None], params["roots"], jnp.eye(self.dim))
        return (la.gram(roots) * used[:, None, None]).sum(0), 2 * la.log_det(roots).sum()

    def _distances(self, params: Params, used: SlotMask) -> PerSlot:
        white = ((params["means"] - self.prior_mean)[..., None] * params["roots"]).sum(-2)
        return jnp.where(used, (white**2).sum(-1), 0.0)

    def draw_hyperparameters(self, key: Key, params: Params, used: SlotMask) -> Self:
        """Metropolis on (dof, tie) with S integrated out; then S, kappa and r by Gibbs."""
        walk_key, chi_key, normal_key, gamma_key = jax.random.split(key, 4)
        k, r = used.sum(), self.precisions.value
        total, log_dets = self._precisions(params, used)
        floors, rates = (
            jnp.stack([getattr(h, a) for h in (self.dof, self.tie)]) for a in ("floor", "rate")
        )

        def given_shapes(t: Values) -> tuple[Scalar, Scalar, Matrices]:
            """S | Σ_1, ..., Σ_k is Wishart, with tie + k dof degrees of freedom and this root."""
            dof, tie = floors + jnp.exp(t)
            return dof, tie, la.inverse_root(tie * jnp.diag(r) + dof * total)

        def log_density(t: Values) -> Scalar:
            dof, tie, root = given_shapes(t)
            dofs = jnp.stack([dof, tie, tie + k * dof])
            of_component, of_prior, of_posterior = gammaln(self._halves(dofs)).sum(-1)
            components = dof / 2 * (log_dets + k * self.dim * jnp.log(dof)) - k * of_component
            prior = tie / 2 * jnp.log(tie * r).sum() - of_prior
            integral = of_posterior + (tie + k * dof) * la.log_det(root)
            return components + prior + integral + (t - rates * jnp.exp(t)).sum()

        u = jax.random.uniform(walk_key, (len(_STEPS), 3))

        def step(i: Index, carry: tuple[Values, Scalar]) -> tuple[Values, Scalar]:
            proposal = carry[0] + jnp.asarray(_STEPS)[i] * (2 * u[i, :2] - 1)
            proposed = log_density(proposal)
            accept = jnp.log(u[i, 2]) < proposed - carry[1]
            return jnp.where(accept, proposal, carry[0]), jnp.where(accept, proposed, carry[1])

        start = jnp.log(jnp.stack([self.dof.value, self.tie.value]) - floors), -jnp.inf
        dof, tie, root = given_shapes(jax.lax.fori_loop(0, len(_STEPS), step, start)[0])
        chi = jnp.exp(log_gamma(chi_key, self._halves(tie + k * dof)) / 2) * np.sqrt(2)
        common = la.gram(
            root @ (jnp.triu(jax.random.normal(normal_key, root.shape), 1) + jnp.diag(chi))
        )
        evidence = (
            (k * self.dim / 2, self._distances(params, used).sum() / 2),
            (tie / 2, tie * la.diagonal(common) / 2),
        )
        kappa, precisions = draw_together(gamma_key, (self.kappa, self.precisions), evidence)
        return self.replace(
            kappa=kappa,
            precisions=precisions,
            dof=self.dof.set(dof),
            tie=self.tie.set(tie),
            common=self.common.set(common),
        )

    def fit_hyperparameters(self, stats: Stats, used: SlotMask) -> Self:
        params, k, dof, tie = self.estimate(stats), used.sum(), self.dof.value, self.tie.value
        spread = jnp.where(used, self.dim / (self.kappa.value + stats[:, 0]), 0.0)  # of μ itself
        rate = tie * jnp.diag(self.precisions.value) + dof * self._precisions(params, used)[0]
        return self.replace(
            kappa=self.kappa.maximise(
                k * self.dim / 2, (self._distances(params, used) + spread).sum() / 2
            ),
            common=self.common.set((tie + k * dof - self.dim - 1) * la.gram(la.inverse_root(rate))),
        )

    def log_hyperprior(self) -> Scalar:
        tie, r, common = self.tie.value, self.precisions.value, self.common.value
        wishart = (
            -(tie - self.dim - 1) * la.log_det(la.inverse_root(common))
            + tie / 2 * (jnp.log(tie * r / 2) - r * la.diagonal(common)).sum()
            - gammaln(self._halves(tie)).sum()
        )
        return super().log_hyperprior() + wishart

    def sample_hyperparameters(self) -> Self:
        family = map_hypers(lambda h: h if isinstance(h, SharedShape) else h.sample(), self)
        tie = family.tie.value
        prior = dist.Wishart(tie, scale_tril=jnp.diag((tie * family.precisions.value) ** -0.5))
        return family.replace(common=self.common.set(numpyro.sample(self.common.name, prior)))

    def _fixed(self) -> Gaussian:
        """The plain family at the present hyperparameters."""
        dof, scale = self._wishart()
        return Gaussian().replace(
            dim=self.dim,
            prior_mean=self.prior_mean,
            kappa=self.kappa,
            dof=dof,
            scale=scale,
            relative_scale=Hyper("relative_scale", np.ones(self.dim)),
        )

    def sample_prior(self, n_components: int) -> Params:
        return self._fixed().sample_prior(n_components)

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        entries = ChangeOfUnits.scaling(la.outer(self.unit))
        log_det = (self.dim + 1) * jnp.log(self.unit).sum()  # over one triangle
        shape = ChangeOfUnits(entries.forward, entries.backward, lambda _: log_det)
        return self, {
            "standard_means": ChangeOfUnits.scaling(self.unit, self.centre).at("centres"),
            self.common.name: shape.at(f"{self.common.name}_in_data_units"),
        }

    def sites(self, params: Params) -> Params:
        return self._fixed().sites(params)

    def axes(self, names: checks.Names) -> dict[str, Coordinates]:
        return super().axes(names) | {"shared_shape": super().axes(names)["covariances"]}
