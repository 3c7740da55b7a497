"""Conjugate functions get the exact marginals, and those that are only nearly so are refused."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import oracles
import pytest
from cases import BINARY, CODES, COUNTS, COV, MEAN, REAL, SCALE, WIDE
from numpyro import sample
from scipy import stats

import mixzoo as mz
from mixzoo.models import Component, ConjugateFamily, Dirichlet

pytestmark = pytest.mark.usefixtures("x64")
LABELS = np.array([0, 0, 0, 1, 1, 0, 1])  # the third component is empty
TRIALS = np.c_[COUNTS[:, 0], COUNTS.sum(1)]
EXPOSED = np.c_[COUNTS[:, 0], np.abs(REAL[:, 1])]


def bernoulli(X):
    with numpyro.plate("items", 3):
        p = sample("p", dist.Beta(np.array([0.4, 0.7, 1.6]), 0.3))
        with numpyro.plate("people", len(X)):
            sample("x", dist.Bernoulli(p), obs=X)


def binomial(X):
    sample("x", dist.Binomial(X[:, 1], sample("p", dist.Beta(0.6, 2.0))), obs=X[:, 0])


def poisson(X):
    rate = sample("rate", dist.Gamma(1.8, 0.45).expand([2]).to_event(1))
    sample("x", dist.Poisson(rate).to_event(1), obs=X)


def exposed(X):
    sample("x", dist.Poisson(sample("rate", dist.Gamma(1.8, 0.45)) * X[:, 1]), obs=X[:, 0])


def waits(X):
    """Both columns have the one rate."""
    sample("x", dist.Exponential(sample("rate", dist.Gamma(1.8, 0.45))), obs=X)


def categories(X):
    for d, size in enumerate([3, 2]):
        probs = sample(f"p{d}", dist.Dirichlet(np.full(size, 0.35)))
        sample(f"x{d}", dist.Categorical(probs), obs=X[:, d])


def words(X):
    probs = sample("p", dist.Dirichlet(np.array([0.6, 2.0])))
    sample("x", dist.Multinomial(X.sum(1), probs), obs=X)


def studies(X):
    sample("x", dist.Normal(sample("mu", dist.Normal(3.0, 2.0)), X[:, 1]), obs=X[:, 0])


def known_cov(X):
    sample(
        "x", dist.MultivariateNormal(sample("mu", dist.MultivariateNormal(MEAN, WIDE)), COV), obs=X
    )


def niw(X):
    cov = sample("cov", dist.InverseWishart(3.6, SCALE))
    sample(
        "x",
        dist.MultivariateNormal(sample("mu", dist.MultivariateNormal(MEAN, cov / 0.4)), cov),
        obs=X,
    )


def niw_by_root(X):
    root = sample("root", dist.InverseWishartCholesky(3.6, SCALE))
    mu = sample("mu", dist.MultivariateNormal(MEAN, scale_tril=root / np.sqrt(0.4)))
    sample("x", dist.MultivariateNormal(mu, scale_tril=root), obs=X)


def niw_by_precision(X):
    precision = sample("precision", dist.Wishart(3.6, rate_matrix=SCALE))
    mu = sample("mu", dist.MultivariateNormal(MEAN, precision_matrix=0.4 * precision))
    sample("x", dist.MultivariateNormal(mu, precision_matrix=precision), obs=X)


def variances(X):
    variance = sample("variance", dist.InverseGamma(1.35, np.array([0.4, 0.95])))
    mu = sample("mu", dist.Normal(MEAN, jnp.sqrt(variance / 0.3)))
    sample("x", dist.Normal(mu, variance**0.5), obs=X)


def _binomial(rows, x):
    return stats.betabinom.logpmf(*x, 0.6 + rows[:, 0].sum(), 2.0 + np.diff(rows).sum())


def _exposed(rows, x):
    rate = 0.45 + rows[:, 1].sum()
    return stats.nbinom.logpmf(x[0], 1.8 + rows[:, 0].sum(), rate / (rate + x[1]))


def _waits(rows, x):
    shapes, rates = 1.8 + rows.size + np.arange(2), 0.45 + rows.sum() + np.array([0, x[0]])
    return stats.lomax.logpdf(x, shapes, scale=rates).sum()


def _studies(rows, x):
    precision = 0.25 + (rows[:, 1] ** -2).sum()
    mean = (0.75 + rows[:, 0] @ rows[:, 1] ** -2) / precision
    return stats.norm.logpdf(x[0], mean, np.sqrt(1 / precision + x[1] ** 2))


_niw = oracles.niw(MEAN, 0.4, 3.6, SCALE)
CONJUGATE = {
    bernoulli: (BINARY, oracles.bernoulli(np.array([0.4, 0.7, 1.6]), 0.3)),
    binomial: (TRIALS, _binomial),
    poisson: (COUNTS, oracles.poisson(1.8, 0.45)),
    exposed: (EXPOSED, _exposed),
    waits: (np.abs(REAL), _waits),
    categories: (CODES, oracles.categorical(0.35, [3, 2])),
    words: (COUNTS, lambda r, x: _binomial(np.c_[r[:, 0], r.sum(1)], [x[0], x.sum()])),
    studies: (EXPOSED, _studies),
    known_cov: (REAL, oracles.known_cov(COV, MEAN, WIDE)),
    niw: (REAL, _niw),
    niw_by_root: (REAL, _niw),
    niw_by_precision: (REAL, _niw),
    variances: (REAL, oracles.diagonal(MEAN, 0.3, 2.7, np.array([0.8, 1.9]))),
}


@pytest.mark.parametrize("function", CONJUGATE, ids=lambda function: function.__name__)
def test_a_conjugate_function_has_the_exact_marginal_predictive_and_posterior(function):
    X, oracle = CONJUGATE[function]
    family = Component(function).bind(X, range(X.shape[1]), False)
    assert isinstance(family, ConjugateFamily)

    @jax.jit
    def compute(family):
        sums, own = family.statistics(X, np.eye(3)[LABELS]), LABELS[:, None] == np.arange(3)
        cache = family.update(
            family.cache(sums - own[0, :, None] * family.features(X[:1])), X[0], 1.0 * own[0]
        )
        draws = family.draw(jax.random.key(0), jnp.tile(sums[:1], (10_000, 1)))
        return (
            family.log_marginal(sums),
            family.log_predictive_without(cache, X, own),
            family.linear(family.expected_natural(sums), X)[:, 0],
            family.log_likelihood(draws, X),
        )

    marginal, predictive, expected, log_p = jax.tree.map(np.asarray, compute(family))
    for k in range(3):
        assert marginal[k] == pytest.approx(oracles.marginal(oracle, X[k == LABELS]), abs=1e-9)
        for i, x in enumerate(X):
            assert predictive[i, k] == pytest.approx(
                oracle(X[(k == LABELS) & (np.arange(7) != i)], x)
            )
    assert abs(oracles.z_scores(log_p.T, expected)).max() < 4.5


def counts(rate, prior=None):
    return lambda X: sample(
        "x", dist.Poisson(rate(sample("rate", prior or dist.Gamma(2.0, 1.0)))), obs=X
    )


class Tilted(dist.Gamma):
    def log_prob(self, value):
        return super().log_prob(value) - 1e-12 * value**2


def independent_mean(X):
    cov, mu = (
        sample("cov", dist.InverseWishart(3.6, SCALE)),
        sample("mu", dist.MultivariateNormal(MEAN, WIDE)),
    )
    sample("x", dist.MultivariateNormal(mu, cov), obs=X)


def uneven_kappa(X):
    cov = sample("cov", dist.InverseWishart(3.6, SCALE))
    mu = sample("mu", dist.MultivariateNormal(MEAN, cov * np.array([[1, 0.99], [0.99, 1]])))
    sample("x", dist.MultivariateNormal(mu, cov), obs=X)


def hierarchical(X):
    counts(lambda rate: rate, dist.Gamma(2.0, sample("b", dist.Exponential(1.0))))(X)


NEARLY = {
    "an offset too small for any probe": counts(lambda rate: rate + 1e-14),
    "a cap far from the data": counts(lambda rate: jnp.minimum(rate, 1e9)),
    "a power": counts(lambda rate: rate**1.0001),
    "a subclass": counts(lambda rate: rate, Tilted(2.0, 1.0)),
    "a truncated prior": counts(lambda rate: rate, dist.Uniform(0, 1e6)),
    "a hyperprior": hierarchical,
    "a tempered likelihood": numpyro.handlers.scale(counts(lambda rate: rate), 0.999),
    "a mean that ignores the covariance": independent_mean,
    "an uneven kappa": uneven_kappa,
}


@pytest.mark.parametrize("name", NEARLY)
def test_a_nearly_conjugate_function_is_refused_with_the_methods_that_work(name):
    model = mz.Mixture(Dirichlet(2), Component(lambda X: NEARLY[name](X)))
    with pytest.raises(ValueError, match=r"conjugate, but the .*'.*'nuts', 'svi', 'em'\]"):
        mz.fit(model, COUNTS, "collapsed")
