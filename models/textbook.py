"""The zoo's models as a book would print them: plain NumPyro, with the labels summed out.

Nothing here comes from the rest of mixzoo, so a function can be copied out and changed. Each runs
under ``MCMC(NUTS(...))``, ``SVI`` and ``Predictive``. The default priors suit columns whose values
are of the order of 1, and do not look at the data.
"""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike
from numpyro.contrib.control_flow import scan

__all__ = ["bernoulli_mixture", "hidden_markov", "known_cov_gmm", "niw_dpmm", "truncated_dp"]


def bernoulli_mixture(
    X: ArrayLike,
    n_components: int,
    concentration: ArrayLike = 1.0,
    a: ArrayLike = 1.0,
    b: ArrayLike = 1.0,
    observed: bool = True,
) -> None:
    """The latent class model: π ~ Dirichlet(c), θ_kd ~ Beta(a, b) and x_d ~ Bernoulli(θ_zd).

    Parameters
    ----------
    X : array
        Zeros and ones, as [rows, columns].
    n_components : int
        The number of components.
    concentration : float or array
        Each component's Dirichlet parameter c.
    a, b : float or array
        The Beta prior's counts of ones and of zeros.
    observed : bool
        If false, ``X`` gives only its shape, and the site "obs" is drawn.

    Examples
    --------
    >>> trace = numpyro.handlers.trace(numpyro.handlers.seed(bernoulli_mixture, 0))
    >>> sites = trace.get_trace(jnp.zeros((6, 2)), n_components=3)
    >>> sites["weights"]["value"].shape, sites["probs"]["value"].shape
    ((3,), (3, 2))
    """
    X = jnp.column_stack([jnp.asarray(X)])
    n_rows, dim = X.shape
    weights = numpyro.sample("weights", dist.Dirichlet(concentration * jnp.ones(n_components)))
    with numpyro.plate("components", n_components):
        probs = numpyro.sample("probs", dist.Beta(a, b).expand([dim]).to_event(1))
    mixture = dist.MixtureSameFamily(dist.Categorical(weights), dist.Bernoulli(probs).to_event(1))
    with numpyro.plate("rows", n_rows):
        numpyro.sample("obs", mixture, obs=X if observed else None)


def known_cov_gmm(
    X: ArrayLike,
    n_components: int,
    cov: ArrayLike = 1.0,
    concentration: ArrayLike = 1.0,
    prior_mean: ArrayLike = 0.0,
    prior_cov: ArrayLike = 25.0,
    observed: bool = True,
) -> None:
    """A Gaussian mixture with a known Σ: π ~ Dirichlet(c), μ_k ~ N(m0, S0) and x ~ N(μ_z, Σ).

    Parameters
    ----------
    X : array
        Numbers, as [rows, columns] or [rows].
    n_components : int
        The number of components.
    cov : float or array
        Σ: a variance, one for each column, or a matrix.
    concentration : float or array
        Each component's Dirichlet parameter c.
    prior_mean, prior_cov : float or array
        The centre m0 and the covariance S0 of the prior on the means.
    observed : bool
        If false, ``X`` gives only its shape, and the site "obs" is drawn.

    Examples
    --------
    >>> trace = numpyro.handlers.trace(numpyro.handlers.seed(known_cov_gmm, 0))
    >>> trace.get_trace(jnp.zeros((6, 2)), n_components=3)["means"]["value"].shape
    (3, 2)
    """
    X = jnp.column_stack([jnp.asarray(X)])
    n_rows, dim = X.shape
    cov = cov if jnp.ndim(cov) == 2 else cov * jnp.eye(dim)
    prior_cov = prior_cov if jnp.ndim(prior_cov) == 2 else prior_cov * jnp.eye(dim)
    weights = numpyro.sample("weights", dist.Dirichlet(concentration * jnp.ones(n_components)))
    with numpyro.plate("components", n_components):
        prior = dist.MultivariateNormal(prior_mean * jnp.ones(dim), prior_cov)
        means = numpyro.sample("means", prior)
    mixture = dist.MixtureSameFamily(dist.Categorical(weights), dist.MultivariateNormal(means, cov))
    with numpyro.plate("rows", n_rows):
        numpyro.sample("obs", mixture, obs=X if observed else None)


def niw_dpmm(
    X: ArrayLike,
    truncation: int = 20,
    alpha: float = 1.0,
    prior_mean: ArrayLike = 0.0,
    kappa: float = 0.1,
    dof: float | None = None,
    scale: ArrayLike = 1.0,
    observed: bool = True,
) -> None:
    """A Dirichlet process mixture of Gaussians, under a normal-inverse-Wishart prior.

    The sticks are v_k ~ Beta(1, α), and the weights π_k = v_k Π_{j<k} (1 - v_j). Each component has
    Σ_k ~ InverseWishart(ν0, Λ0) and μ_k ~ N(m0, Σ_k / κ0), and x ~ N(μ_z, Σ_z).

    Parameters
    ----------
    X : array
        Numbers, as [rows, columns] or [rows].
    truncation : int
        The number of components, at least 2. The last takes what is left of the stick.
    alpha : float
        The concentration α: the larger, the more clusters.
    prior_mean : float or array
        The centre m0 of the prior on the means.
    kappa : float
        How many rows that centre is worth, κ0.
    dof : float, optional
        The degrees of freedom ν0. By default the columns plus 2, so that Λ0 is the mean of Σ_k.
    scale : float or array
        Λ0: a number, one for each column, or a matrix.
    observed : bool
        If false, ``X`` gives only its shape, and the site "obs" is drawn.

    Examples
    --------
    >>> trace = numpyro.handlers.trace(numpyro.handlers.seed(niw_dpmm, 0))
    >>> trace.get_trace(jnp.zeros((6, 2)), truncation=3)["covariances"]["value"].shape
    (3, 2, 2)
    """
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


def truncated_dp(
    X: ArrayLike,
    truncation: int = 10,
    alpha: float = 1.0,
    prior_mean: ArrayLike = 0.0,
    prior_cov: ArrayLike = 25.0,
    scales: ArrayLike = 1.0,
    lkj: float = 5.0,
    observed: bool = True,
) -> None:
    """A truncated Dirichlet process mixture of Gaussians that share one covariance.

    The sticks are v_k ~ Beta(1, α), and the weights π_k = v_k Π_{j<k} (1 - v_j). The means are
    μ_k ~ N(m0, S0), the correlations C ~ LKJ(η), and x ~ N(μ_z, diag(s) C diag(s)).

    Parameters
    ----------
    X : array
        Numbers, as [rows, columns] or [rows].
    truncation : int
        The number of components, at least 2. The last takes what is left of the stick.
    alpha : float
        The concentration α: the larger, the more clusters.
    prior_mean, prior_cov : float or array
        The centre m0 and the covariance S0 of the prior on the means.
    scales : float or array
        The columns' standard deviations s within a component.
    lkj : float
        η. Above 1 it favours weak correlations.
    observed : bool
        If false, ``X`` gives only its shape, and the site "obs" is drawn.

    Examples
    --------
    >>> trace = numpyro.handlers.trace(numpyro.handlers.seed(truncated_dp, 0))
    >>> sites = trace.get_trace(jnp.zeros((6, 2)), truncation=3)
    >>> sites["sticks"]["value"].shape, sites["weights"]["value"].shape
    ((2,), (3,))
    """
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
    root = jnp.eye(1)  # the Cholesky factor of the correlations, of which one column has none
    if dim > 1:
        root = numpyro.sample("correlation_root", dist.LKJCholesky(dim, lkj))
    components = dist.MultivariateNormal(means, scale_tril=jnp.diag(scales * jnp.ones(dim)) @ root)
    mixture = dist.MixtureSameFamily(dist.Categorical(weights), components)
    with numpyro.plate("rows", n_rows):
        numpyro.sample("obs", mixture, obs=X if observed else None)


def hidden_markov(
    X: ArrayLike,
    n_components: int,
    concentration: ArrayLike = 1.0,
    stickiness: float = 0.0,
    cov: ArrayLike = 1.0,
    prior_mean: ArrayLike = 0.0,
    prior_cov: ArrayLike = 25.0,
    observed: bool = True,
) -> None:
    """One series: z_1 ~ π, z_t ~ A[z_{t-1}] and x_t ~ N(μ_z, Σ), with Dirichlet priors on π and A.

    The forward algorithm gives each state's chance at a step, given the steps before it. So each
    step is an ordinary mixture, whose weights follow from the past.

    Parameters
    ----------
    X : array
        Numbers in order of time, as [steps, columns] or [steps].
    n_components : int
        The number of states.
    concentration : float or array
        Each state's Dirichlet parameter.
    stickiness : float
        Added to that of staying.
    cov : float or array
        The variance of each column within a state.
    prior_mean, prior_cov : float or array
        The mean and the variance of each column of a state's mean.
    observed : bool
        If false, ``X`` gives only its shape, and the site "obs" is drawn.

    Examples
    --------
    >>> trace = numpyro.handlers.trace(numpyro.handlers.seed(hidden_markov, 0))
    >>> sites = trace.get_trace(jnp.zeros((6, 2)), n_components=3)
    >>> sites["transitions"]["value"].shape, sites["means"]["value"].shape
    ((3, 3), (3, 2))
    """
    X = jnp.column_stack([jnp.asarray(X)])
    counts, staying = concentration * jnp.ones(n_components), stickiness * jnp.eye(n_components)
    initial = numpyro.sample("initial", dist.Dirichlet(counts))
    with numpyro.plate("components", n_components):
        transitions = numpyro.sample("transitions", dist.Dirichlet(counts + staying))
        prior = dist.Normal(prior_mean, jnp.sqrt(prior_cov)).expand(X.shape[1:]).to_event(1)
        emissions = dist.Normal(numpyro.sample("means", prior), jnp.sqrt(cov)).to_event(1)

    def step(predicted: jax.Array, x: jax.Array) -> tuple[jax.Array, None]:
        mixture = dist.MixtureSameFamily(dist.Categorical(predicted), emissions)
        x = numpyro.sample("obs", mixture, obs=x if observed else None)
        filtered = jax.nn.softmax(jnp.log(predicted) + emissions.log_prob(x))
        return filtered @ transitions, None

    scan(step, initial, X)
