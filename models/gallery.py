"""Ready functions for :class:`~mixzoo.models.Component`. Each is the model of one group.

Nothing here comes from the rest of mixzoo, so a function can be copied out and changed. One whose
first argument is ``X`` takes the whole table. The others take columns by name, so rename yours to
suit. ``functools.partial`` changes a default.
"""

from typing import Annotated

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro import deterministic, sample

__all__ = [
    "angles",
    "autoregression",
    "binomial_regression",
    "factor_analyser",
    "gaussian_process",
    "growth",
    "logistic_regression",
    "multilevel_classes",
    "poisson_regression",
    "proportions",
    "random_intercept",
    "ratings",
    "survival",
    "times_of_day",
    "trajectory",
    "word_counts",
    "zero_inflated_counts",
]

Flags = Annotated[Array, dist.constraints.boolean]  # 0 and 1, or words that mean no and yes


def _require_columns(X: Array, least: int, which: str) -> None:
    if X.shape[1] < least:
        raise ValueError(f"The table has {X.shape[1]} column(s), but needs {which}.")


def zero_inflated_counts(X: Array) -> None:
    """Columns of counts, each 0 with the chance ``never``, and otherwise Poisson with ``rate``."""
    never = sample("never", dist.Beta(1, 1).expand([X.shape[1]]))
    rate = sample("rate", dist.LogNormal(1, 1.5).expand([X.shape[1]]))
    sample("counts", dist.ZeroInflatedPoisson(never, rate), obs=X)


def proportions(X: Array) -> None:
    """Columns strictly between 0 and 1, each Beta with a ``mean`` and a ``precision``."""
    mean = sample("mean", dist.Beta(1, 1).expand([X.shape[1]]))
    precision = sample("precision", dist.LogNormal(2.5, 1).expand([X.shape[1]]))
    sample("shares", dist.BetaProportion(mean, precision), obs=X)


def angles(X: Array) -> None:
    """Columns of radians from -π to π, each von Mises about a ``direction``."""
    direction = sample("direction", dist.Uniform(-np.pi, np.pi).expand([X.shape[1]]))
    concentration = sample("concentration", dist.LogNormal(1.5, 1).expand([X.shape[1]]))
    sample("radians", dist.VonMises(direction, concentration), obs=X)


def times_of_day(X: Array) -> None:
    """Columns of hours from 0 to 24, about a ``peak``. Densities are per radian of the clock."""
    peak = sample("peak", dist.Uniform(0, 24).expand([X.shape[1]]))
    concentration = sample("concentration", dist.LogNormal(1.5, 1).expand([X.shape[1]]))
    sample("hours", dist.VonMises((peak / 12 - 1) * np.pi, concentration), obs=(X / 12 - 1) * np.pi)


def word_counts(X: Array, smoothing: float = 0.5) -> None:
    """A row for each document and a column for each word, with a ``topic`` of word frequencies."""
    topic = sample("topic", dist.Dirichlet(np.full(X.shape[1], smoothing)))
    sample("words", dist.Multinomial(X.sum(1), topic), obs=X)


class _CensoredWeibull(dist.RightCensoredDistribution):
    def log_prob(self, value: Array) -> Array:
        """NumPyro takes the survival as 1 - cdf, which has no digits left below 1e-16."""
        weibull = self.base_dist
        log_survival = -((value / weibull.scale) ** weibull.concentration)
        return jnp.where(self.censored, log_survival, weibull.log_prob(value))


def survival(time: Array, event: Flags) -> None:
    """Weibull times. ``event`` is 1 where it happened at that time, and 0 where it had not yet."""
    scale = sample("scale", dist.LogNormal(jnp.log(jnp.nanmean(time)), 1.5))
    shape = sample("shape", dist.LogNormal(0.3, 0.7))
    deterministic("median", scale * np.log(2) ** (1 / shape))
    sample("times", _CensoredWeibull(dist.Weibull(scale, shape), event == 0), obs=time)


def logistic_regression(X: Array, scale: float = 2.5) -> None:
    """The first column, of 0s and 1s, on the others. Under EM, use ``by`` for repeated answers."""
    intercept = sample("intercept", dist.Normal(0, 2 * scale))
    slopes = sample("slopes", dist.Normal(0, scale).expand([X.shape[1] - 1]))
    sample("answers", dist.Bernoulli(logits=intercept + X[:, 1:] @ slopes), obs=X[:, 0])


def binomial_regression(X: Array, scale: float = 2.5) -> None:
    """Successes in the first column, out of the trials in the second, on the other columns."""
    _require_columns(X, 2, "the successes and then the trials")
    intercept = sample("intercept", dist.Normal(0, 2 * scale))
    slopes = sample("slopes", dist.Normal(0, scale).expand([X.shape[1] - 2]))
    sample("successes", dist.Binomial(X[:, 1], logits=intercept + X[:, 2:] @ slopes), obs=X[:, 0])


def poisson_regression(X: Array, scale: float = 1.0) -> None:
    """The counts in the first column, on the others, with a log link."""
    intercept = sample("intercept", dist.Normal(0, 3 * scale))
    slopes = sample("slopes", dist.Normal(0, scale).expand([X.shape[1] - 1]))
    sample("counts", dist.Poisson(jnp.exp(intercept + X[:, 1:] @ slopes)), obs=X[:, 0])


def trajectory(time: Array, value: Array, degree: int = 2) -> None:
    """A polynomial in time, with normal ``noise``. Name the subject's column as ``by``."""
    spread, powers = jnp.nanstd(value), np.arange(1, degree + 1)
    start = sample("start", dist.Normal(jnp.nanmean(value), 3 * spread))
    trend = sample("trend", dist.Normal(0, 3 * spread / jnp.abs(time).max() ** powers))
    noise = sample("noise", dist.HalfNormal(spread))
    sample("values", dist.Normal(start + time[:, None] ** powers @ trend, noise), obs=value)


def growth(time: Array, value: Array, degree: int = 1) -> None:
    """Each subject's ``own`` polynomial in time, about the ``mean``. Use ``per_unit="own"``."""
    powers = np.arange(degree + 1)
    size = jnp.nanstd(value) / jnp.abs(time).max() ** powers
    mean = sample("mean", dist.Normal(jnp.nanmean(value) * (powers == 0), 3 * size))
    spread = sample("spread", dist.HalfNormal(size))
    root = sample("correlation_root", dist.LKJCholesky(degree + 1, 2)) if degree else np.eye(1)
    own = sample("own", dist.MultivariateNormal(mean, scale_tril=spread[:, None] * root))
    noise = sample("noise", dist.HalfNormal(jnp.nanstd(value)))
    sample("values", dist.Normal(time[:, None] ** powers @ own, noise), obs=value)


def random_intercept(X: Array, scale: float = 2.5) -> None:
    """The first column, of 0s and 1s, on the others. Use ``by``, and ``per_unit="own"``."""
    intercept = sample("intercept", dist.Normal(0, 2 * scale))
    slopes = sample("slopes", dist.Normal(0, scale).expand([X.shape[1] - 1]))
    own = sample("own", dist.Normal(intercept, sample("spread", dist.HalfNormal(scale))))
    sample("answers", dist.Bernoulli(logits=own + X[:, 1:] @ slopes), obs=X[:, 0])


def gaussian_process(time: Array, value: Array) -> None:
    """Each subject's own smooth curve about a ``level``. Use ``by``, and ``jointly=True``."""
    spread = jnp.nanstd(value)
    level = sample("level", dist.Normal(jnp.nanmean(value), 2 * spread))
    amplitude = sample("amplitude", dist.HalfNormal(2 * spread))
    length = sample("length", dist.LogNormal(jnp.log(jnp.std(time)), 1))
    noise = sample("noise", dist.HalfNormal(spread))
    kernel = amplitude**2 * jnp.exp(-(((time[:, None] - time) / length) ** 2) / 2)
    covariance = kernel + noise**2 * jnp.eye(len(time))
    sample("values", dist.MultivariateNormal(jnp.full(len(time), level), covariance), obs=value)


def multilevel_classes(X: Array, n_classes: int = 3) -> None:
    """Yes or no items in latent classes. Use ``by`` for the school, and ``shared="chances"``."""
    shares = sample("shares", dist.Dirichlet(np.ones(n_classes)))
    levels = (np.arange(n_classes)[:, None] + 0.5) / n_classes  # the classes run from low to high
    chances = sample("chances", dist.BetaProportion(levels, 4).expand([n_classes, X.shape[1]]))
    given_class = dist.Bernoulli(chances).to_event(1)
    sample("items", dist.MixtureSameFamily(dist.Categorical(shares), given_class), obs=X)


def autoregression(value: Array, previous: Array) -> None:
    """A series that returns towards its ``level``. ``previous`` is the value one step earlier."""
    spread = jnp.nanstd(value)
    level = sample("level", dist.Normal(jnp.nanmean(value), 2 * spread))
    persistence = sample("persistence", dist.Uniform(-1, 1))
    noise = sample("noise", dist.HalfNormal(spread))
    sample("values", dist.Normal(level + persistence * (previous - level), noise), obs=value)


def factor_analyser(X: Array, n_factors: int = 2) -> None:
    """Many standardised columns, correlated through a few factors that the first ones anchor."""
    _require_columns(X, n_factors, "one to anchor each factor")
    dim = X.shape[1]
    centre = sample("centre", dist.Normal(0, 2).expand([dim]))
    noise = sample("noise", dist.TruncatedNormal(0.5, 0.5, low=0.01).expand([dim]))
    offsets = sample("offsets", dist.Normal(0, 1).expand([dim, n_factors]))
    loadings = np.eye(dim, n_factors) + jnp.tril(offsets)
    deterministic("loadings", loadings * jnp.sign(jnp.diag(loadings)))
    sample("columns", dist.LowRankMultivariateNormal(centre, loadings, noise**2), obs=X)


class _Rating(dist.OrderedLogistic):
    support = dist.constraints.nonnegative_integer  # MixtureSameFamily takes no bounded support


class _Ratings(dist.MixtureSameFamily):
    @dist.constraints.dependent_property(is_discrete=True, event_dim=1)
    def support(self) -> dist.constraints.Constraint:
        highest = self.component_distribution.base_dist.cutpoints.shape[-1]
        return dist.constraints.independent(dist.constraints.integer_interval(0, highest), 1)


def ratings(X: Array, levels: int = 5, nodes: int = 15) -> None:
    """Ratings from 1 to ``levels`` that rise with one normal trait, which quadrature sums out."""
    dim, (traits, masses) = X.shape[1], np.polynomial.hermite_e.hermegauss(nodes)
    loadings = sample("loadings", dist.LogNormal(0, 0.5).expand([dim]))
    steps = dist.Normal(np.append(-1, np.zeros(levels - 2)), np.append(2, np.full(levels - 2, 0.5)))
    ordered = dist.TransformedDistribution(steps.to_event(1), dist.transforms.OrderedTransform())
    cutpoints = sample("cutpoints", ordered.expand([dim]))
    given_trait = _Rating(traits[:, None] * loadings, cutpoints).to_event(1)
    summed = _Ratings(dist.Categorical(masses / masses.sum()), given_trait)
    sample("answers", summed, obs=X - 1)
