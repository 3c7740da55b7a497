"""Whole fits on tiny data, against enumeration."""

import numpy as np
import numpyro.distributions as dist
import oracles
import pytest
from cases import FAMILIES, WEIGHTS, pair, quiet_fit
from scipy.special import logsumexp, softmax

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inference.runtime import compiling, problem
from mixzoo.models.core.shortcuts import xla

slow, everywhere = pytest.mark.slow, pytest.mark.exact
LONG = {"chains": 2, "draws": 10_000, "warmup": 200}


def labels_of(fit):
    return fit.idata.posterior["labels"].values


def assert_exact_predictive(fit, exact, new):
    log_prior, oracle, X = exact
    evidence = oracles.log_evidence(*exact)
    truth = [oracles.log_evidence(log_prior, oracle, np.vstack([X, x])) - evidence for x in new]
    each = fit.score_samples(new, draws="each")
    assert abs(oracles.z_scores(np.exp(each - truth), 1)).max() < 4
    np.testing.assert_allclose(fit.score_samples(new), logsumexp(each, 0) - np.log(len(each)))


QUICK = {("collapsed", "dp", "gaussian"), ("collapsed", "mfm", "poisson")}
QUICK |= {("gibbs", "sticks", "bernoulli"), ("nuts", "dirichlet", "known_cov")}
ALL = {("collapsed", "dp", f) for f in FAMILIES} | {("collapsed", w, "poisson") for w in WEIGHTS}
ALL |= {(method, "dirichlet", f) for method in ("gibbs", "nuts") for f in FAMILIES}
ALL |= {(method, w, "bernoulli") for method in ("gibbs", "nuts") for w in ("sticks", "equal")}


@pytest.mark.parametrize(
    ("method", "weights", "family"),
    [pytest.param(*c, marks=everywhere if c in QUICK else slow) for c in sorted(ALL)],
)
def test_samplers_match_the_exact_partitions_and_predictive(method, weights, family):
    model, X, exact = pair(weights, family)
    # Under NUTS these densities have a long right tail, so short batches understate the error.
    longer = {"draws": 160_000} if (method, family) == ("nuts", "regression") else {}
    fit = quiet_fit(model, X, method, **LONG | longer)
    assert oracles.partition_error(labels_of(fit), oracles.posterior(*exact)) < 5
    assert_exact_predictive(fit, exact, X[[0, 5]])


@slow
@pytest.mark.parametrize(("method", "weights", "family"), sorted(QUICK))
def test_a_version_of_jax_without_our_settings_is_exact_too(method, weights, family, monkeypatch):
    monkeypatch.setattr(xla, "TUNED_FOR", ())
    monkeypatch.setattr(compiling, "_programs", {})
    assert xla.settings(small=True) == ({}, False)
    test_samplers_match_the_exact_partitions_and_predictive(method, weights, family)


@everywhere
@slow
def test_five_columns_whose_slots_are_worked_in_blocks():
    X, prior = np.random.default_rng(0).normal(size=(7, 5)), (np.zeros(5), 0.4, 7.5, 3 * np.eye(5))
    fit = quiet_fit(mz.NIWDPMM(2.5, *prior), X, **LONG)
    exact = oracles.pitman_yor(2.5), oracles.niw(*prior), X
    assert oracles.partition_error(labels_of(fit), oracles.posterior(*exact)) < 5
    joint = dict(zip(map(tuple, oracles.partitions(7)), oracles.log_joints(*exact), strict=True))
    expected = [joint[tuple(z)] for z in oracles.canonical(labels_of(fit))]
    np.testing.assert_allclose(fit.idata.sample_stats["lp"].values.ravel(), expected)


def test_log_joint_is_exact_in_the_datas_units():
    model, X, exact = pair("dp", "gaussian")
    fit = quiet_fit(model, X, draws=50)
    joint = dict(zip(map(tuple, oracles.partitions(7)), oracles.log_joints(*exact), strict=True))
    expected = [joint[tuple(z)] for z in oracles.canonical(labels_of(fit))]
    np.testing.assert_allclose(fit.idata.sample_stats["lp"].values.ravel(), expected)
    assert joint[tuple(oracles.canonical(fit.partition("map"))[0])] == max(expected)


@pytest.mark.parametrize(
    ("method", "weights", "family"),
    [
        # The first two run the programs that were compiled for a fixed alpha.
        pytest.param("collapsed", "dp", "gaussian", marks=everywhere),
        pytest.param("gibbs", "sticks", "bernoulli", marks=everywhere),
        pytest.param("nuts", "sticks", "bernoulli", marks=slow),
    ],
)
def test_gamma_prior_on_alpha(method, weights, family):
    case, alpha = FAMILIES[family], dist.Gamma(3.0, 1.5)
    prior = m.DirichletProcess(alpha) if weights == "dp" else m.StickBreaking(4, alpha)
    given = oracles.pitman_yor if weights == "dp" else lambda a: oracles.sticks(4, a)
    exact, weighted = ((oracles.with_gamma(given, 3, 1.5, k), case.oracle, case.X) for k in (0, 1))
    fit = quiet_fit(mz.Mixture(prior, case.family), case.X, method, **LONG)
    assert oracles.partition_error(labels_of(fit), oracles.posterior(*exact)) < 5
    mean = np.exp(oracles.log_evidence(*weighted) - oracles.log_evidence(*exact))
    assert abs(oracles.z_scores(fit.idata.posterior["alpha"].values.ravel(), mean)) < 4


@pytest.mark.parametrize(
    ("method", "weights", "family"),
    [("collapsed", "dp", "known_cov")]
    + [
        pytest.param(*case, marks=slow)
        for case in [("collapsed", "dp", f) for f in FAMILIES if f != "known_cov"]
        + [("gibbs", "dirichlet", f) for f in ("poisson", "gaussian")]
        + [("nuts", "dirichlet", "gaussian")]
    ],
)
def test_missing_cells_give_the_exact_posterior(method, weights, family):
    model, X, (log_prior, oracle, _) = pair(weights, family)
    X = X.copy()
    X[6, int(family == "regression")] = np.nan
    if family == "regression":  # its prior is in units of the observed cells
        oracle = oracles.regression(X, *list(model.family.arguments().values())[2:])
    elif family not in ("gaussian", "columns"):  # whose oracle allows gaps in the last row only
        X[1, 1] = X[3] = np.nan
    fit = quiet_fit(model, X, method, **LONG)
    assert oracles.partition_error(labels_of(fit), oracles.posterior(log_prior, oracle, X)) < 5
    if method != "nuts":  # the harmonic mean of the pointwise likelihood is leave-one-out
        last = fit.idata.log_likelihood["obs"].values[..., 6].ravel()
        loo = oracles.log_evidence(log_prior, oracle, X) - oracles.log_evidence(
            log_prior, oracle, X[:6]
        )
        assert abs(oracles.z_scores(np.exp(loo - last), 1)) < 4


@slow
def test_imputed_mean_is_the_predictives_conditional_mean():
    fit = quiet_fit(*pair("dp", "gaussian")[:2], **LONG)
    grid = np.linspace(-60, 60, 2401)
    density = np.exp(fit.score_samples(np.c_[np.full(len(grid), 11.5), grid]))
    marginal = np.exp(fit.score_samples([[11.5, np.nan]]))[0]
    assert np.trapezoid(density, grid) == pytest.approx(marginal, rel=1e-3)
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    filled = fit.impute(np.tile([11.5, np.nan], (32, 1)))
    assert (filled[:, 0] == 11.5).all()
    assert abs(filled[:, 1].mean() - mean) < 4 * sd / np.sqrt(1000)


@pytest.mark.parametrize(
    "family",
    [f if f == "gaussian" else pytest.param(f, marks=slow) for f in FAMILIES],
)
def test_objectives_never_fall_and_the_elbo_lies_below_the_evidence(family):
    model, X, exact = pair("dirichlet", family)
    for method in ("cavi", "em", "map"):
        for seed in range(3):
            fit = quiet_fit(model, X, method, seed, restarts=1, max_iter=40, tol=0, init="random")
            assert len(fit.objective) == 40
            assert np.diff(fit.objective).min() > -1e-6
            if method != "em":
                assert fit.objective[-1] < oracles.log_evidence(*exact)


def test_elbo_is_the_evidence_when_mean_field_is_exact():
    case = FAMILIES["gaussian"]
    fit = quiet_fit(mz.Mixture(m.Dirichlet(1), case.family), case.X, "cavi")
    assert fit.objective[-1] == pytest.approx(oracles.marginal(case.oracle, case.X))


@slow
def test_elbo_with_a_prior_on_alpha_lies_below_the_evidence():
    case = FAMILIES["bernoulli"]
    model = mz.Mixture(m.StickBreaking(4, dist.Gamma(3.0, 1.5)), case.family)
    prior = oracles.with_gamma(lambda a: oracles.sticks(4, a), 3, 1.5)
    fit = quiet_fit(model, case.X, "cavi")
    assert fit.objective[-1] < oracles.log_evidence(prior, case.oracle, case.X)
    assert fit.idata.posterior["alpha"].std() > 0
    # With one component alpha has no effect, so q(alpha) is its prior and the bound is tight.
    fit = quiet_fit(model.replace(weights=m.StickBreaking(1, dist.Gamma(3.0, 1.5))), case.X, "cavi")
    assert fit.objective[-1] == pytest.approx(oracles.marginal(case.oracle, case.X))


@pytest.mark.parametrize("batch_size", [None, pytest.param(3, marks=slow)])
def test_svi_bound_lies_below_the_evidence(batch_size):
    model, X, exact = pair("dirichlet", "known_cov")
    fit = quiet_fit(model, X, "svi", restarts=1, max_iter=6000, tol=0, batch_size=batch_size)
    evidence, elbo = oracles.log_evidence(*exact), fit.objective[-2000:].mean()
    assert len(fit.objective) == 6000 and evidence - 4 < elbo < evidence


@pytest.mark.parametrize(
    "method",
    ["nuts", *(pytest.param(name, marks=slow) for name in ("collapsed", "gibbs", "cavi", "map"))],
)
def test_memberships_and_imputation_follow_bayes_rule(method):
    """The clusters are sure, but one has two rows, so its predictive is wider than any draw's."""
    X = np.array([[0, 0], [0.4, -0.4], [-0.4, 0.4], [0.2, 0], [-0.2, 0], [4.5, 14], [4.7, 13.8]])
    model, new = mz.KnownCovGMM(2, prior_mean=3, prior_cov=100), np.array([[2.8, np.nan]])
    fit = quiet_fit(model, X, method, **LONG if method in ("nuts", "collapsed", "gibbs") else {})
    oracle, parts = oracles.known_cov(np.eye(2), np.full(2, 3.0), 100 * np.eye(2)), (X[:5], X[5:])
    exact = softmax([oracle(rows, new[0]) + np.log(len(rows) + 1) for rows in parts])
    np.testing.assert_allclose(fit.predict_proba(new)[0], exact, atol=0.02)
    mean = exact @ [(rows[:, 1].sum() + 0.03) / (len(rows) + 0.01) for rows in parts]
    filled = fit.impute(np.tile(new, (32, 1)))[:, 1].mean()
    assert abs(filled - mean) < 4 * 14 * 0.3 / np.sqrt(1000)  # a draw's own share has an sd of 0.3


@pytest.mark.parametrize("length", [pytest.param(7, marks=slow), 1024])
def test_padding_changes_neither_the_chain_nor_the_posterior(length, monkeypatch):
    model, X, exact = pair("dp", "gaussian")
    usual = labels_of(quiet_fit(model, X, chains=2, draws=300, warmup=200))
    monkeypatch.setattr(problem, "padded_length", lambda n: length)
    labels = labels_of(quiet_fit(model, X, **LONG))
    np.testing.assert_array_equal(oracles.canonical(labels[:, :300]), oracles.canonical(usual))
    assert oracles.partition_error(labels, oracles.posterior(*exact)) < 5


@pytest.mark.slow
def test_a_prior_on_few_components_bounds_the_start_and_the_chain():
    model = mz.Mixture(m.FiniteMixtures([0.5, 0.5], 0.7), FAMILIES["poisson"].family)
    fit = quiet_fit(model, FAMILIES["poisson"].X, **LONG | {"chains": 4})
    exact = (
        oracles.finite_mixtures([0.5, 0.5], 0.7),
        FAMILIES["poisson"].oracle,
        FAMILIES["poisson"].X,
    )
    assert oracles.partition_error(labels_of(fit), oracles.posterior(*exact)) < 5
