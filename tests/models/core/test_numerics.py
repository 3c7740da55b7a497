import jax
import numpy as np
import pytest
from scipy import special, stats

from mixzoo.inference.runtime import compiling
from mixzoo.models.core import linalg
from mixzoo.models.core.random import poisson
from mixzoo.models.core.shortcuts import tiny
from mixzoo.models.core.shortcuts.gamma import log_gamma
from mixzoo.models.core.shortcuts.keys import as_key, seed_words
from mixzoo.models.core.shortcuts.special import gammaln, log

pytestmark = pytest.mark.usefixtures("x64")


def test_special_functions_match_scipy():
    x = np.exp(np.random.default_rng(0).uniform(-30, 25, 5000))
    np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=1e-15, atol=1e-15)
    np.testing.assert_allclose(gammaln(x), special.gammaln(x), rtol=1e-14, atol=3e-14)
    slope = jax.jit(jax.grad(lambda x: gammaln(x).sum()))(x)
    np.testing.assert_allclose(slope, special.digamma(x), rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("shape", [1e-4, 0.3, 1.0, 7.5, 1e6])
def test_log_gamma_has_the_right_distribution(shape):
    draws = jax.jit(lambda w, a: log_gamma(as_key(w), a))(seed_words(0), np.full(100_000, shape))
    assert stats.kstest(np.asarray(draws), stats.loggamma(shape).cdf).pvalue > 1e-3


def test_keys_give_independent_uniform_streams():
    @jax.jit
    def streams(words):
        def one(i):
            return jax.vmap(lambda k: jax.random.uniform(k, (4,)))(
                jax.random.split(jax.random.fold_in(as_key(words), i), 3)
            )

        return jax.vmap(one)(np.arange(50_000, dtype=np.uint32)).reshape(50_000, -1)

    u = np.hstack([streams(seed_words(0, chain)) for chain in range(2)])
    assert len(np.unique(u)) == u.size
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    lagged = np.corrcoef(np.hstack([u[1:], u[:-1]]).T) - np.eye(48)
    assert abs(lagged).max() * np.sqrt(len(u)) < 4.8  # the largest of 1,128 normals


@pytest.mark.parametrize("size", [1, 3, 7, tiny.LARGEST, tiny.LARGEST + 1])
def test_roots_match_numpy(size):
    A = stats.wishart.rvs(size + 2, np.eye(size), 5, 0).reshape(5, size, size)
    root = np.asarray(jax.jit(linalg.inverse_root)(A))
    np.testing.assert_allclose(root, np.linalg.inv(np.linalg.cholesky(A)).mT, atol=1e-12)
    np.testing.assert_allclose(jax.jit(linalg.invert_upper)(root), np.linalg.inv(root), atol=1e-12)
    inverses, log_dets = jax.jit(linalg.inverse)(A)
    np.testing.assert_allclose(inverses, np.linalg.inv(A), atol=1e-11)
    np.testing.assert_allclose(log_dets, np.linalg.slogdet(A)[1], atol=1e-12)
    solved = np.linalg.solve(root.mT, A[..., :1])[..., 0]
    np.testing.assert_allclose(jax.jit(linalg.solve_transposed)(root, A[..., 0]), solved, 1e-9)


def test_elimination_conditions_a_normal():
    cov = stats.wishart.rvs(7, np.eye(4), random_state=0)
    r = np.array([0.3, np.nan, -1.2, np.nan])
    seen = ~np.isnan(r)
    distance, log_det, mean, _ = jax.jit(linalg.condition)(cov, r)
    solved = np.linalg.solve(cov[seen][:, seen], r[seen])
    assert distance == pytest.approx(r[seen] @ solved)
    assert log_det == pytest.approx(np.linalg.slogdet(cov[seen][:, seen])[1])
    np.testing.assert_allclose(np.asarray(mean)[~seen], cov[~seen][:, seen] @ solved)


@pytest.mark.parametrize("rate", [0.7, 29.0, 31.0, 140.0, 1e8])
def test_poisson_draws_match_scipy(rate):
    draws = compiling.call(_poisson, np.full(100_000, rate))
    edges = np.unique(stats.poisson.ppf(np.linspace(0.001, 0.999, 40), rate))
    expected = np.diff(stats.poisson.cdf(edges, rate), prepend=0, append=1) * len(draws)
    assert stats.chisquare(np.bincount(np.searchsorted(edges, draws)), expected).pvalue > 1e-3
    assert (draws % 2).mean() == pytest.approx(-np.expm1(-2 * rate) / 2, abs=4 * 0.5 / 100_000**0.5)


def _poisson(rates):
    return poisson(jax.random.key(0), rates)


@pytest.mark.parametrize(("dim", "most"), [(4, 2), (6, 3), (6, 5), (13, 1), (13, 6), (13, 9)])
def test_densities_with_gaps_match_scipy_by_every_route(dim, most):
    rng = np.random.default_rng(dim)
    means, roots = rng.normal(size=(2, dim)), rng.normal(size=(2, dim, dim + 3))
    cov, X = roots @ roots.mT, rng.normal(size=(12, dim))
    for row, n in zip(X, [dim, *np.arange(11) % (most + 1)], strict=True):
        row[rng.permutation(dim)[:n]] = np.nan
    found = compiling.call(linalg.observed_log_density, X, means, cov)
    assert not found[0].any()
    for row, scores in zip(X[1:], found[1:], strict=True):
        o = ~np.isnan(row)
        for mean, own, score in zip(means, cov, scores, strict=True):
            expected = stats.multivariate_normal.logpdf(row[o], mean[o], own[np.ix_(o, o)])
            assert score == pytest.approx(expected, rel=1e-10)


def test_gradients_with_gaps_agree_with_differences():
    rng = np.random.default_rng(0)
    X = np.where(np.eye(6)[:5], np.nan, rng.normal(size=(5, 6)))
    total = jax.jit(lambda a: linalg.observed_log_density(X, a[:1], a @ a.T + np.eye(6)).sum())
    a, step = rng.normal(size=(6, 6)), 1e-6 * rng.normal(size=(6, 6))
    slope = (jax.jit(jax.grad(total))(a) * step).sum()
    np.testing.assert_allclose(slope, (total(a + step) - total(a - step)) / 2, rtol=1e-6)
