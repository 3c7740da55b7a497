"""Weighted rows against repeated ones, and missing cells against direct maximisation."""

import numpy as np
import oracles
import pytest
from cases import FAMILIES, blobs, pair, quiet_fit
from scipy import optimize, stats
from scipy.special import expit, logsumexp

import mixzoo as mz
from mixzoo import models as m

slow = pytest.mark.slow
X, TRUTH = blobs()
X = X - 0.7 * np.array([[0.0, 0], [12, 0], [0, 12]])[TRUTH]  # near enough to overlap
WEIGHTS = np.random.default_rng(0).integers(4, size=272)
MODEL = mz.Mixture(m.Dirichlet(3), m.Gaussian())


@pytest.mark.parametrize(
    "method", ["em", "cavi", *(pytest.param(m, marks=slow) for m in ("map", "collapsed"))]
)
def test_weights_equal_repeated_rows(method):
    options = {"draws": 30, "warmup": 10} if method == "collapsed" else {"max_iter": 30, "tol": 0}
    rows = np.repeat(np.arange(272), WEIGHTS)
    weighted = quiet_fit(MODEL, X, method, sample_weight=WEIGHTS, init=TRUTH, **options)
    repeated = quiet_fit(MODEL, X[rows], method, init=TRUTH[rows], **options)
    for name, value in repeated.params.items():
        np.testing.assert_allclose(weighted.params[name], value, rtol=1e-7)
    assert len(weighted.labels) == 272 and weighted.summary()["size"].sum() == WEIGHTS.sum()
    if method == "em":
        assert weighted.information_criteria() == pytest.approx(repeated.information_criteria())
        np.testing.assert_allclose(weighted.summary(), repeated.summary())


def test_the_scale_of_the_weights_does_not_move_em():
    fits = [
        mz.fit(MODEL, X, "em", sample_weight=(WEIGHTS + 1) * c, init=TRUTH, tol=1e-9 * c)
        for c in (1, 1e-3)
    ]
    np.testing.assert_allclose(*(fit.params["means"] for fit in fits), atol=1e-4)


@slow
def test_nuts_with_weights_has_the_repeated_rows_predictive():
    model, rows, (log_prior, oracle, _) = pair("dirichlet", "known_cov")
    weights, new = np.array([2, 0, 1, 0, 3, 0, 0]), rows[[5]]
    repeated = np.repeat(rows, weights, axis=0)
    fit = quiet_fit(model, rows, "nuts", sample_weight=weights, chains=2, draws=5000)
    truth = oracles.log_evidence(
        log_prior, oracle, np.vstack([repeated, new])
    ) - oracles.log_evidence(log_prior, oracle, repeated)
    assert abs(oracles.z_scores(np.exp(fit.score_samples(new, draws="each") - truth), 1)) < 4


@slow
@pytest.mark.parametrize("method", ["map", "svi"])
def test_fractional_weights_give_the_weighted_shares(method):
    weights = np.where(TRUTH == 2, 4.5, 0.5)
    fit = quiet_fit(MODEL, blobs()[0], method, sample_weight=weights, restarts=2)
    np.testing.assert_allclose(fit.params["weights"], np.array([270, 61, 45]) / 376, atol=0.02)


GAPPY = np.where(np.random.default_rng(1).random(X.shape) < 0.2, np.nan, X @ [[1, 0.6], [0, 1]])[
    TRUTH < 2
]


def observed_log_likelihood(weights, means, covariances):
    total = 0.0
    for seen in ([True, True], [True, False], [False, True]):
        rows = GAPPY[(~np.isnan(GAPPY) == seen).all(1)][:, seen]
        each = [
            stats.multivariate_normal.logpdf(rows, mean[seen], cov[seen][:, seen])
            for mean, cov in zip(means, covariances, strict=True)
        ]
        total += logsumexp(np.transpose(each), b=weights, axis=1).sum()
    return total


@pytest.mark.parametrize(
    "family",
    [
        m.Gaussian(),
        pytest.param(m.SharedCovGaussian(), marks=slow),
        pytest.param(m.KnownCovGaussian(1.3), marks=slow),
    ],
    ids=repr,
)
def test_em_with_gaps_reaches_the_direct_maximum(family):
    def loss(theta):
        roots = np.zeros((2, 2, 2))
        roots[:, *np.tril_indices(2)] = theta[5:].reshape(2, 3)
        covariances = roots @ roots.mT
        if not isinstance(family, m.Gaussian):
            covariances = [1.3 * np.eye(2) if hasattr(family, "cov") else covariances[0]] * 2
        return -observed_log_likelihood(
            expit([theta[0], -theta[0]]), theta[1:5].reshape(2, 2), covariances
        )

    direct = optimize.minimize(loss, [0, 0, 0, 3.6, 2, 1, 0, 1, 1, 0, 1])
    fit = quiet_fit(mz.Mixture(m.Dirichlet(2), family), GAPPY, "em", init=TRUTH[TRUTH < 2])
    assert fit.objective[-1] == pytest.approx(-direct.fun, abs=1e-4)


@slow
@pytest.mark.parametrize("method", ["cavi", "map"])
def test_bayesian_optimisers_with_gaps_come_near_that_maximum(method):
    model, start = mz.Mixture(m.Dirichlet(2), m.Gaussian()), TRUTH[TRUTH < 2]
    best, fit = (quiet_fit(model, GAPPY, name, init=start) for name in ("em", method))
    assert np.diff(fit.objective).min() > -1e-8
    # The prior and the factorised q move a mean by less than its standard error.
    variances = np.diagonal(best.params["covariances"], axis1=1, axis2=2)
    error = np.sqrt(variances / best.summary()["size"].to_numpy()[:, None])
    gaps = abs(fit.params["means"] - best.params["means"])
    assert (gaps < (error if method == "cavi" else 0.25)).all()


@slow
@pytest.mark.parametrize("name", ["gaussian", "known_cov", "columns"])
def test_the_elbo_with_a_gap_lies_just_below_the_evidence(name):
    case = FAMILIES[name]
    rows = case.X.copy()
    rows[6, 0] = np.nan
    elbo = quiet_fit(mz.Mixture(m.Dirichlet(1), case.family), rows, "cavi").objective[-1]
    assert 0 < oracles.marginal(case.oracle, rows) - elbo < 0.5
