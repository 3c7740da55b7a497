"""The four named models. Each is only a pair of a weights prior and a family."""

from numpyro.distributions import Gamma

from mixzoo.models.core.arrays import Numbers
from mixzoo.models.families.base import Family
from mixzoo.models.families.discrete.bernoulli import Bernoulli
from mixzoo.models.families.gaussian.full import Gaussian
from mixzoo.models.families.gaussian.known_cov import KnownCovGaussian
from mixzoo.models.families.gaussian.shared_cov import SharedCovGaussian
from mixzoo.models.mixture import Mixture
from mixzoo.models.weights.finite import Dirichlet
from mixzoo.models.weights.processes import DirichletProcess
from mixzoo.models.weights.sticks import StickBreaking


class BernoulliMixture(Mixture):
    """A finite mixture for binary columns: :class:`Dirichlet` weights and :class:`Bernoulli`.

    In plain NumPyro, as :mod:`mixzoo.models.textbook` has it::

        def bernoulli_mixture(X, n_components, concentration=1.0, a=1.0, b=1.0, observed=True):
            X = jnp.column_stack([jnp.asarray(X)])
            n_rows, dim = X.shape
            weights = numpyro.sample(
                "weights", dist.Dirichlet(concentration * jnp.ones(n_components))
            )
            with numpyro.plate("components", n_components):
                probs = numpyro.sample("probs", dist.Beta(a, b).expand([dim]).to_event(1))
            mixture = dist.MixtureSameFamily(
                dist.Categorical(weights), dist.Bernoulli(probs).to_event(1)
            )
            with numpyro.plate("rows", n_rows):
                numpyro.sample("obs", mixture, obs=X if observed else None)

    This is the latent class model, p(x) = Σ_k π_k Π_d θ_kd^x_d (1 - θ_kd)^(1 - x_d) (Lazarsfeld and
    Henry, 1968).

    Parameters
    ----------
    n_components : int
        The number of components.
    concentration : float or array
        Each component's Dirichlet parameter. Below 1 it lets components empty.
    a, b : float or array
        The Beta prior's counts of ones and of zeros.

    Examples
    --------
    >>> BernoulliMixture(3, a=0.5)
    BernoulliMixture(n_components=3, concentration=1.0, a=0.5, b=1.0)
    """

    def __init__(
        self, n_components: int, concentration: Numbers = 1.0, a: Numbers = 1.0, b: Numbers = 1.0
    ) -> None:
        super().__init__(Dirichlet(n_components, concentration), Bernoulli(a, b))


class KnownCovGMM(Mixture):
    """A finite Gaussian mixture: :class:`Dirichlet` weights and :class:`KnownCovGaussian`.

    In plain NumPyro, as :mod:`mixzoo.models.textbook` has it::

        def known_cov_gmm(
            X,
            n_components,
            cov=1.0,
            concentration=1.0,
            prior_mean=0.0,
            prior_cov=25.0,
            observed=True,
        ):
            X = jnp.column_stack([jnp.asarray(X)])
            n_rows, dim = X.shape
            cov = cov if jnp.ndim(cov) == 2 else cov * jnp.eye(dim)
            prior_cov = prior_cov if jnp.ndim(prior_cov) == 2 else prior_cov * jnp.eye(dim)
            weights = numpyro.sample(
                "weights", dist.Dirichlet(concentration * jnp.ones(n_components))
            )
            with numpyro.plate("components", n_components):
                prior = dist.MultivariateNormal(prior_mean * jnp.ones(dim), prior_cov)
                means = numpyro.sample("means", prior)
            mixture = dist.MixtureSameFamily(
                dist.Categorical(weights), dist.MultivariateNormal(means, cov)
            )
            with numpyro.plate("rows", n_rows):
                numpyro.sample("obs", mixture, obs=X if observed else None)

    p(x) = Σ_k π_k N(x; μ_k, cov), of which only the weights and the means are learned.

    Parameters
    ----------
    n_components : int
        The number of components.
    cov : float or array
        Every component's covariance: a variance, one for each column, or a matrix.
    concentration : float or array
        Each component's Dirichlet parameter. Below 1 it lets components empty.
    prior_mean : float or array, optional
        The centre of the prior on the means. By default the data's mean.
    prior_cov : float or array, optional
        The covariance of the prior on the means. By default it follows the data's spread.

    Examples
    --------
    >>> KnownCovGMM(2, cov=36)
    KnownCovGMM(n_components=2, cov=36.0, concentration=1.0)
    """

    def __init__(
        self,
        n_components: int,
        cov: Numbers = 1.0,
        concentration: Numbers = 1.0,
        prior_mean: Numbers | None = None,
        prior_cov: Numbers | None = None,
    ) -> None:
        family = KnownCovGaussian(cov, prior_mean, prior_cov)
        super().__init__(Dirichlet(n_components, concentration), family)


class NIWDPMM(Mixture):
    """The infinite Gaussian mixture: a :class:`DirichletProcess` and :class:`Gaussian`.

    In plain NumPyro and cut off at ``truncation``, as :mod:`mixzoo.models.textbook` has it::

        def niw_dpmm(
            X,
            truncation=20,
            alpha=1.0,
            prior_mean=0.0,
            kappa=0.1,
            dof=None,
            scale=1.0,
            observed=True,
        ):
            X = jnp.column_stack([jnp.asarray(X)])
            n_rows, dim = X.shape
            dof = dim + 2.0 if dof is None else dof
            scale = scale if jnp.ndim(scale) == 2 else scale * jnp.eye(dim)
            with numpyro.plate("breaks", truncation - 1):
                sticks = numpyro.sample("sticks", dist.Beta(1.0, alpha))
            left = jnp.append(1.0, jnp.cumprod(1 - sticks))
            weights = numpyro.deterministic("weights", jnp.append(sticks, 1.0) * left)
            with numpyro.plate("components", truncation):
                covariances = numpyro.sample("covariances", dist.InverseWishart(dof, scale))
                prior = dist.MultivariateNormal(prior_mean * jnp.ones(dim), covariances / kappa)
                means = numpyro.sample("means", prior)
            components = dist.MultivariateNormal(means, covariances)
            mixture = dist.MixtureSameFamily(dist.Categorical(weights), components)
            with numpyro.plate("rows", n_rows):
                numpyro.sample("obs", mixture, obs=X if observed else None)

    Each cluster has its own mean and covariance, under a normal-inverse-Wishart prior, and the
    number of clusters is open (Escobar and West, 1995; Rasmussen, 2000).

    Parameters
    ----------
    alpha : float or numpyro.distributions.Gamma
        The concentration: the larger, the more clusters. With a Gamma prior it is learned.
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
    >>> NIWDPMM(alpha=0.5)
    NIWDPMM(alpha=0.5)
    """

    def __init__(
        self,
        alpha: float | Gamma = 1.0,
        prior_mean: Numbers | None = None,
        kappa: float | None = None,
        dof: float | None = None,
        scale: Numbers | None = None,
    ) -> None:
        super().__init__(DirichletProcess(alpha), Gaussian(prior_mean, kappa, dof, scale))


class TruncatedDP(Mixture):
    """:class:`StickBreaking` weights, by default over :class:`SharedCovGaussian` components.

    Its classic form in plain NumPyro, as :mod:`mixzoo.models.textbook` has it::

        def truncated_dp(
            X,
            truncation=10,
            alpha=1.0,
            prior_mean=0.0,
            prior_cov=25.0,
            scales=1.0,
            lkj=5.0,
            observed=True,
        ):
            X = jnp.column_stack([jnp.asarray(X)])
            n_rows, dim = X.shape
            prior_cov = prior_cov if jnp.ndim(prior_cov) == 2 else prior_cov * jnp.eye(dim)
            with numpyro.plate("breaks", truncation - 1):
                sticks = numpyro.sample("sticks", dist.Beta(1.0, alpha))
            left = jnp.append(1.0, jnp.cumprod(1 - sticks))
            weights = numpyro.deterministic("weights", jnp.append(sticks, 1.0) * left)
            with numpyro.plate("components", truncation):
                prior = dist.MultivariateNormal(prior_mean * jnp.ones(dim), prior_cov)
                means = numpyro.sample("means", prior)
            root = jnp.eye(
                1
            )  # the Cholesky factor of the correlations, of which one column has none
            if dim > 1:
                root = numpyro.sample("correlation_root", dist.LKJCholesky(dim, lkj))
            components = dist.MultivariateNormal(
                means, scale_tril=jnp.diag(scales * jnp.ones(dim)) @ root
            )
            mixture = dist.MixtureSameFamily(dist.Categorical(weights), components)
            with numpyro.plate("rows", n_rows):
                numpyro.sample("obs", mixture, obs=X if observed else None)

    The truncation is that of Ishwaran and James (2001). Unlike the classic form, the default family
    learns the scales and adapts the prior on the means to the data.

    Parameters
    ----------
    truncation : int
        The number of sticks.
    alpha : float or numpyro.distributions.Gamma
        The concentration: the larger, the more clusters. With a Gamma prior it is learned.
    family : Family, optional
        The components.

    Examples
    --------
    >>> from mixzoo.models import Gaussian, TruncatedDP
    >>> model = TruncatedDP(20, family=Gaussian())
    >>> model.weights
    StickBreaking(truncation=20, alpha=1.0)
    """

    def __init__(
        self, truncation: int = 10, alpha: float | Gamma = 1.0, family: Family | None = None
    ) -> None:
        family = SharedCovGaussian() if family is None else family
        super().__init__(StickBreaking(truncation, alpha), family)
