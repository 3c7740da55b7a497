"""What every conjugate family must pass. To check a new one, add it to ``cases.FAMILIES``."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from cases import FAMILIES, MEAN, SCALE, WIDE, own, with_gaps
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import logsumexp

import mixzoo as mz
from mixzoo import models as m

pytestmark = pytest.mark.usefixtures("x64")
LABELS = np.array([0, 0, 0, 1, 1, 0, 1])  # the third component is empty


@pytest.fixture(params=FAMILIES)
def case(request):
    return own(FAMILIES[request.param])


def run(function, case, *arguments, incomplete=False):
    """``function(family, rows in working units, their statistics by LABELS)``, compiled."""

    def whole(family, Z, *arguments):
        return function(family, Z, family.statistics(Z, np.eye(3)[LABELS]), *arguments)

    family = bound(case, incomplete)
    return jax.tree.map(np.asarray, jax.jit(whole)(family, family.encode(case.X), *arguments))


def bound(case, incomplete=False):
    return case.family.bind(case.X, range(case.X.shape[1]), incomplete)


def test_marginal_and_predictive_match_scipy(case):
    def compute(family, Z, stats):
        cache, own = family.cache(stats), LABELS[:, None] == np.arange(3)
        return (
            family.log_marginal(stats),
            family.log_predictive(cache, Z),
            family.log_predictive_without(cache, Z, own),
        )

    marginal, predictive, without = run(compute, case)
    X, jacobian = case.X, bound(case).log_jacobian(case.X)
    for k in range(3):
        inside = k == LABELS
        assert marginal[k] + jacobian[inside].sum() == pytest.approx(
            oracles.marginal(case.oracle, X[inside]), abs=1e-9
        )
        for i, x in enumerate(X):
            others = X[inside & (np.arange(7) != i)]
            assert predictive[i, k] + jacobian[i] == pytest.approx(case.oracle(X[inside], x))
            assert without[i, k] + jacobian[i] == pytest.approx(case.oracle(others, x))


def test_missing_cells_are_summed_out_of_the_predictive(case):
    gappy = with_gaps(
        case.X,
        case.family,
        np.arange(case.X.size).reshape(case.X.shape) % 4 == (3 if case.family.wanted() else 0),
    )
    family = bound(case)
    scores = run(
        lambda f, Z, s, new: f.log_predictive(f.cache(s), new),
        case,
        family.encode(gappy),
        incomplete=True,
    )
    expected = [[case.oracle(case.X[k == LABELS], x) for k in range(3)] for x in gappy]
    np.testing.assert_allclose(scores + family.log_jacobian(gappy)[:, None], expected, atol=1e-9)


def test_adding_then_removing_a_row(case):
    def compute(family, Z, stats):
        added = family.update(family.cache(stats), Z[2], jnp.ones(3))
        removed = family.update(added, Z[2], -jnp.ones(3))
        return added, family.cache(stats + family.features(Z[2:3])), removed, family.cache(stats)

    added, fresh, removed, original = map(jax.tree.leaves, run(compute, case))
    for ours, theirs in zip(added + removed, fresh + original, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_likelihood_and_numpyro_model_match_scipy(case):
    model = mz.Mixture(m.Dirichlet(3, 0.7), case.family)

    @jax.jit
    def draw(key):
        trace = handlers.trace(handlers.seed(model, key)).get_trace(case.X)
        values = {name: site["value"] for name, site in trace.items()}
        return values, trace["obs"]["fn"].log_prob(case.X)

    values, log_prob = jax.tree.map(np.asarray, draw(jax.random.key(1)))
    names = {"means", "covariances", "variances", "probs", "rates", "coefficients", "noise"} & set(
        values
    )
    each = [
        [case.log_density({n: values[n][k] for n in names}, x) for k in range(3)] for x in case.X
    ]
    np.testing.assert_allclose(log_prob, logsumexp(each, b=values["weights"], axis=1), rtol=1e-8)


def test_posterior_draws_obey_bayes_rule(case):
    """Over draws: E log-likelihood = T·E η; E likelihood = predictive; and under the NumPyro
    prior, E Π likelihood = marginal. Together: marginal = prior x likelihood / posterior."""
    n = 20_000

    def compute(family, Z, stats):
        posterior = family.draw(jax.random.key(0), jnp.tile(stats[:1], (n, 1)))
        prior = handlers.seed(family.sample_prior, 1)(n)
        return (
            family.log_likelihood(posterior, Z),
            family.linear(family.expected_natural(stats), Z)[:, 0],
            family.linear(m.ConjugateFamily.expected_natural(family, stats), Z)[:, 0],
            family.log_predictive(family.cache(stats), Z)[:, 0],
            family.log_likelihood(prior, Z[:2]).sum(0),
            family.log_marginal(family.features(Z[:2]).sum(0)[None]),
        )

    log_p, expected, by_gradient, predictive, prior_log_p, marginal = run(compute, case)
    np.testing.assert_allclose(expected, by_gradient, atol=1e-9)
    assert abs(oracles.z_scores(log_p.T, expected)).max() < 4.5
    assert abs(oracles.z_scores(np.exp(log_p.T - predictive)[:, LABELS == 0], 1)).max() < 4.5
    assert abs(oracles.z_scores(np.exp(prior_log_p - marginal), 1)) < 4.5


def test_marginal_is_prior_times_likelihood_over_posterior(case):
    """log posterior(θ) = log prior(θ) + log-likelihood(θ) - log marginal is a density in the
    NumPyro sites, so its score has mean zero over the family's own posterior draws."""

    def compute(family, Z, stats):
        def log_posterior(sites):
            def model():
                return family.sample_prior(len(next(iter(sites.values()))))

            params = handlers.substitute(model, sites)()
            return log_density(model, (), {}, sites)[0] + family.log_likelihood(params, Z).sum()

        draws = family.draw(jax.random.key(2), jnp.tile(stats.sum(0), (10_000, 1)))
        return jax.grad(log_posterior)(family.sites(draws))

    for score in run(compute, case).values():
        assert abs(oracles.z_scores(score, 0)).max() < 4.5


def test_normal_inverse_wishart_identity_against_scipy():
    case = FAMILIES["gaussian"]
    rows, mean, cov = case.X[LABELS == 0], MEAN + 0.3, WIDE

    def log_niw(centre, kappa, dof, scale):
        normal = stats.multivariate_normal.logpdf(mean, centre, cov / kappa)
        return normal + stats.invwishart.logpdf(cov, dof, scale)

    prior = MEAN, 0.4, 3.6, SCALE
    expected = log_niw(*prior) - log_niw(*oracles.niw_posterior(rows, *prior))
    expected += stats.multivariate_normal.logpdf(rows, mean, cov).sum()
    marginal = run(lambda family, Z, stats: family.log_marginal(stats), case)[0]
    assert marginal + bound(case).log_jacobian(rows).sum() == pytest.approx(expected)
