"""A user's NumPyro function, through every method and the whole of a fit."""

import pickle
from dataclasses import replace

import arviz as az
import jax
import jax.numpy as jnp
import joblib
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist
import oracles
import pandas as pd
import pytest
from cases import REAL, SCALE, quiet_fit
from functions import centres, line, trial, two_lines
from numpyro import handlers, sample
from scipy import optimize, stats
from scipy.special import expit, logsumexp

import mixzoo as mz
from mixzoo import models as m
from mixzoo.diagnostics.plots import reading

slow = pytest.mark.slow
LINES, SIDE = two_lines()
CENTRES, HIGH = centres()
BY_CENTRE = m.Component(trial, shared="effect", by="centre")


@pytest.fixture(scope="module")
def lines():
    return mz.fit(mz.Mixture(m.Dirichlet(2), m.Component(line)), LINES.assign(note="x"), "em")


@pytest.fixture(scope="module")
def by_centre():
    return mz.fit(mz.Mixture(m.Dirichlet(2), BY_CENTRE), CENTRES, "em", restarts=4)


def test_em_is_maximum_likelihood(lines):
    built_in = [np.polyfit(*LINES[k == SIDE].to_numpy().T, 1) for k in (0, 1)]
    np.testing.assert_allclose(np.c_[lines.params["b"], lines.params["a"]], built_in, atol=1e-4)
    np.testing.assert_allclose(lines.params["at_two"], lines.params["a"] + 2 * lines.params["b"])
    assert (lines.labels == SIDE).all() and lines.diagnose().ok and "mean" not in lines.params
    assert lines.information_criteria()["n_parameters"] == 7
    assert {"a", "b", "noise", "at_two"} <= set(lines.summary()) & set(lines.idata.posterior)


@pytest.mark.parametrize("read", [lambda array: array, jnp.asarray])
def test_an_array_that_numpyro_has_met_in_float32_keeps_its_digits(read):
    offsets = np.array([1000.123456789, 999.987654321])

    def shifted(X):
        centre = read(offsets) + sample("mean", dist.Normal())
        sample("x", dist.Normal(centre, 1).to_event(1), obs=X)

    X = offsets + np.array([[0.5, -0.25], [0.0, 1.0]])
    earlier = jax.jit(lambda key: handlers.seed(shifted, key)(X))
    earlier.trace(jax.random.key(0))  # JAX holds on to this trace
    with jax.enable_x64():
        family = mz.Mixture(m.Dirichlet(1), m.Component(shifted)).bind(X)[1]
        found = family.log_likelihood({"mean": jnp.zeros(1)}, X)
    np.testing.assert_allclose(found[:, 0], stats.norm.logpdf(X - offsets).sum(1), rtol=1e-10)


def centre_log_likelihoods(logit_weight, low, high, effect):
    p = expit(np.array([low, high]) + effect * CENTRES[["treated"]].to_numpy())
    each = stats.binom.logpmf(CENTRES[["deaths"]], CENTRES[["patients"]], p)
    each = pd.DataFrame(each).groupby(CENTRES["centre"], sort=False).sum()
    return logsumexp(each, b=expit([logit_weight, -logit_weight]), axis=1)


def test_units_and_shared_sites_match_a_direct_maximum(by_centre):
    best = optimize.minimize(lambda p: -centre_log_likelihoods(*p).sum(), [0, -3, -1, 0])
    assert by_centre.objective[-1] == pytest.approx(-best.fun, abs=1e-4)
    assert by_centre.params["effect"].shape == ()
    assert by_centre.params["effect"] == pytest.approx(best.x[3], abs=1e-3)
    assert (by_centre.labels == HIGH).all() and by_centre.data.equals(
        CENTRES.astype(by_centre.data.dtypes)
    )
    assert by_centre.information_criteria()["bic"] == pytest.approx(2 * best.fun + 4 * np.log(24))
    by_unit = by_centre.idata.log_likelihood["obs"].values.ravel()
    np.testing.assert_allclose(by_unit, centre_log_likelihoods(*best.x), atol=1e-2)
    assert by_centre.score_samples(CENTRES).sum() == pytest.approx(by_unit.sum())
    renamed = CENTRES.assign(centre="new " + CENTRES["centre"])[::-1]
    assert (by_centre.predict(renamed) == HIGH[::-1]).all()


def test_a_predictor_may_have_gaps_if_the_function_looks_for_them():
    def indicator(x, y=None):
        a, b, c = (sample(name, dist.Normal(0, 10)) for name in "abc")
        sample("out", dist.Normal(a + b * jnp.nan_to_num(x) + c * jnp.isnan(x), 0.5), obs=y)

    rng = np.random.default_rng(0)
    x, gap = rng.normal(size=200), rng.random(200) < 0.25
    table = pd.DataFrame({"x": np.where(gap, np.nan, x), "y": rng.normal(2 * x * ~gap + gap, 0.5)})
    fit = mz.fit(mz.Mixture(m.Dirichlet(1), m.Component(indicator)), table, "em", restarts=1)
    a, b, c = np.linalg.lstsq(np.c_[np.ones(200), x * ~gap, gap], table["y"])[0]
    np.testing.assert_allclose(fit.predict_response({"x": [np.nan, 1]}), [a + c, a + b], atol=1e-4)
    new = fit.sample(2000, seed=0)
    at_gaps = new["y"][new["x"].isna()]
    assert abs(at_gaps.mean() - a - c) < 4 * 0.5 / np.sqrt(len(at_gaps))
    assert "Caution" not in str(fit.diagnose())
    with pytest.raises(ValueError, match="column 'x' is missing"):
        mz.fit(mz.Mixture(m.Dirichlet(1), m.Component(line)), table, "em")


def test_a_new_row_outside_the_support_is_refused(by_centre):
    with pytest.raises(ValueError, match="'deaths' holds 900.*'outcome'"):
        by_centre.predict(CENTRES.assign(deaths=900))


def test_replicates_keep_the_given_columns_and_the_units(by_centre):
    data = by_centre.with_predictions(400)
    rates = data.posterior_predictive["obs"].values[0, :, :, 0] / CENTRES["patients"].to_numpy()
    params = by_centre.params
    expected = expit(params["level"] + params["effect"] * CENTRES[["treated"]].to_numpy())
    assert abs(oracles.z_scores(rates, expected @ params["weights"])).max() < 4.5
    pair = np.flatnonzero(CENTRES["centre"] == "c0")
    assert np.corrcoef(rates[:, pair].T)[0, 1] > 0.8
    assert data.observed_data["obs"].values.ravel().tolist() == CENTRES["deaths"].tolist()


def test_a_saved_fit_has_its_answers_and_asks_for_its_function(lines, tmp_path):
    lines.save(tmp_path / "lines.nc")
    opened = mz.load(tmp_path / "lines.nc")
    pd.testing.assert_frame_equal(opened.summary(), lines.summary())
    assert opened.information_criteria() == lines.information_criteria() and opened.diagnose().ok
    np.testing.assert_array_equal(opened.idata.posterior["b"], lines.idata.posterior["b"])
    with pytest.raises(ValueError, match=r"fit\.with_function\(line\)"):
        opened.predict(LINES)
    with pytest.raises(ValueError, match="does not give the densities"):
        opened.with_function(lambda x, y: line(2 * x, y))
    for again in (opened.with_function(line), pickle.loads(pickle.dumps(lines))):
        np.testing.assert_array_equal(again.score_samples(LINES), lines.score_samples(LINES))


def test_an_edit_that_spares_the_first_rows_is_noticed(lines, tmp_path):
    lines.save(tmp_path / "lines.nc")

    def edited(x, y):
        line(jnp.where(x == LINES["x"].iloc[-1], x + 0.1, x), y)

    with pytest.raises(ValueError, match="does not give the densities"):
        mz.load(tmp_path / "lines.nc").with_function(edited)


def test_the_response_and_its_band_are_those_of_least_squares(lines):
    found = lines.predict_response({"x": [0.0, 3.0]}, by_cluster=True, interval=True)
    new = np.vander([0.0, 3.0], 2)
    for k in (0, 1):
        x, y = LINES[k == SIDE].to_numpy().T
        beta, unscaled = np.polyfit(x, y, 1, cov="unscaled")
        se = np.std(y - np.polyval(beta, x)) * np.sqrt(np.diag(new @ unscaled @ new.T))
        expected = (new @ beta)[:, None] + np.outer(se, [0, -1.96, 1.96])
        np.testing.assert_allclose(found[:, k], expected, atol=1e-3)
    overall = found[..., 0] @ lines.params["weights"]
    np.testing.assert_allclose(lines.predict_response({"x": [0.0, 3.0]}), overall)


@pytest.mark.parametrize(("origin", "unit"), [(1e6, 1), (0, 1e-7), (-3e9, 1e6)])
def test_a_predictors_origin_and_unit_do_not_change_the_likelihood(lines, origin, unit):
    moved = mz.fit(lines.model, LINES.assign(x=origin + unit * LINES["x"]), "em", restarts=8)
    assert moved.objective[-1] == pytest.approx(lines.objective[-1], abs=1e-3)
    assert moved.information_criteria()["n_parameters"] == 7


def test_em_that_stops_short_of_a_maximum_says_so(lines):
    point = lines._result.point
    free = point.params["_free"] + [0.05, 0, 0]
    short = replace(lines._result, point=point._replace(params=point.params | {"_free": free}))
    assert "stopped short" in mz.Fit(lines._setup, short).diagnose().problems[0]


def test_the_estimator_and_a_sweep_take_a_function():
    model = mz.Mixture(m.Dirichlet(2), m.Component(line))
    clusterer = mz.MixtureClusterer(model, method="em", restarts=4)
    assert (clusterer.fit(LINES).labels_ == SIDE).all()
    table = mz.sweep(model, LINES, [1, 2, 3], method="em", restarts=4, test=LINES)[0]
    assert table["recommended"].idxmax() == 2


# Eight rows, whose posterior can be enumerated.

ANGLES = np.array([3.0, -3.05, 2.8, -2.7, 0.3, 0.0, -0.4, 1.6])
VISITS = np.array([0, 1, 0, 6, 4, 3, 8, 14.0])


def direction(X):
    mu = sample("mu", dist.Uniform(-np.pi, np.pi))
    sample("x", dist.VonMises(mu, sample("kappa", dist.Gamma(4.0, 1.0))), obs=X[:, 0])


def visits(X):
    sample("x", dist.Poisson(sample("rate", dist.Gamma(1.8, 0.45))), obs=X[:, 0])


def by_quadrature(rows, x):
    mu = np.linspace(-np.pi, np.pi, 64, endpoint=False)[:, None]
    kappa = stats.gamma.ppf((np.arange(100) + 0.5) / 100, 4.0)
    before = stats.vonmises.logpdf(rows[..., None], kappa, mu).sum(0)
    return logsumexp(before + stats.vonmises.logpdf(x[0], kappa, mu)) - logsumexp(before)


@pytest.mark.parametrize(
    ("function", "X", "oracle", "method"),
    [
        pytest.param(direction, ANGLES, by_quadrature, "auxiliary", marks=pytest.mark.exact),
        (visits, VISITS, oracles.poisson(1.8, 0.45), "collapsed"),
    ],
)
def test_a_dirichlet_process_of_a_function_matches_enumeration(function, X, oracle, method):
    model = mz.Mixture(m.DirichletProcess(1.7), m.Component(function))
    fit = quiet_fit(model, X, method, chains=2, draws=6000)
    exact = oracles.posterior(oracles.pitman_yor(1.7), oracle, X[:, None])
    count = np.bincount(oracles.partitions(8).max(1) + 1, exact)
    assert abs(fit.cluster_count().reindex(range(9), fill_value=0) - count).sum() / 2 < 0.025
    assert oracles.partition_error(fit.idata.posterior["labels"].values, exact) < 5
    if function is direction:
        assert abs(fit.params["mu"][fit.labels[0]]) > 2.8  # a plain mean would be near 0


# Every method, at full size.


@slow
@pytest.mark.parametrize(
    ("weights", "method"),
    [(m.Dirichlet(2), "nuts"), (m.Dirichlet(2), "svi"), (m.FiniteMixtures(), "auxiliary")],
)
def test_units_and_shared_sites_under_the_bayesian_methods(weights, method, by_centre, tmp_path):
    fit = mz.fit(mz.Mixture(weights, BY_CENTRE), CENTRES, method)
    assert (fit.labels == HIGH).all() and fit.diagnose().ok
    effect = fit.idata.posterior["effect"]
    assert effect.dims == ("chain", "draw")
    assert abs(effect.mean() - by_centre.params["effect"]) < 0.5 * effect.std()
    fit.save(tmp_path / "fit.nc")
    opened = mz.load(tmp_path / "fit.nc")
    assert (opened.labels == HIGH).all() and opened.params["effect"] == fit.params["effect"]
    if method != "svi":
        assert az.loo(opened.idata, pointwise=True).pareto_k.size == 24
        assert opened.with_function(trial).resume(3).options["draws"] == 1003


@slow
@pytest.mark.parametrize("name", ["lines", "by_centre"])
def test_the_report_and_every_plot_that_applies(name, request, tmp_path, recwarn):
    plt.switch_backend("agg")
    request.getfixturevalue(name).report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") >= 3
    assert not [w for w in recwarn if "could not be drawn" in str(w.message)]


def named_like_ours(X):
    means = sample("means", dist.Normal(0, 3))
    numpyro.deterministic("variances", jnp.exp(means))
    sample("x", dist.Poisson(jnp.exp(means)), obs=X[:, 0])


@slow
@pytest.mark.parametrize("beside", [False, True])
def test_plots_do_not_mistake_a_functions_sites_or_its_counts(beside):
    plt.switch_backend("agg")
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"n": rng.poisson(1 + 9 * SIDE), "x": rng.normal(4 * SIDE)})
    family = m.Component(named_like_ours)
    if beside:
        family = m.Columns({"n": family, "x": m.Gaussian()})
    fit = mz.fit(mz.Mixture(m.Dirichlet(2), family), table.iloc[:, : 1 + beside], "em", restarts=2)
    assert np.ravel(mz.plots.clusters(fit))[0].has_data()
    assert [own for own, _ in reading.by_column(fit, fit.params, "means")] == [["x"]] * beside
    with pytest.raises(mz.plots.NotApplicable):
        mz.plots.density(fit)


@slow
def test_covariates_and_other_parts_beside_a_function():
    rng = np.random.default_rng(0)
    table = LINES.assign(visits=rng.poisson(2 + 3 * SIDE), age=rng.normal(SIDE))
    weights = m.CovariateWeights(2, ["age"])
    fits = [
        mz.fit(
            mz.Mixture(weights, m.Columns({("x", "y"): part, "visits": m.Poisson()})), table, "em"
        )
        for part in (m.Component(line), m.Regression("y", ["x"]))
    ]
    for key in ("log_likelihood", "n_parameters"):
        ours, built_in = (fit.information_criteria()[key] for fit in fits)
        assert ours == pytest.approx(built_in, abs=1e-3)
    ours, built_in = (fit.coefficients().iloc[-1] for fit in fits)
    assert ours["se"] == pytest.approx(built_in["se"], rel=0.01)


@slow
def test_a_units_covariate_counts_once():
    table = CENTRES.assign(urban=CENTRES["centre"].str[1:].astype(int) % 5 < 1 + 2 * HIGH)
    fit = mz.fit(mz.Mixture(m.CovariateWeights(2, ["urban"]), BY_CENTRE), table, "em", restarts=4)
    cells = pd.crosstab(
        *table.assign(high=HIGH).groupby("centre")[["urban", "high"]].first().to_numpy().T
    )
    odds_ratio = cells.iloc[0, 0] * cells.iloc[1, 1] / (cells.iloc[0, 1] * cells.iloc[1, 0])
    slope = fit.coefficients().iloc[-1]
    assert slope["estimate"] == pytest.approx(np.log(odds_ratio), abs=0.01)
    assert slope["se"] == pytest.approx(np.sqrt((1 / cells).to_numpy().sum()), rel=0.01)


def ellipse(X):
    cov = sample("cov", dist.InverseWishart(3.6, SCALE))
    mu = sample("mu", dist.MultivariateNormal(np.array([10.0, 0]), cov / 0.4))
    sample("x", dist.MultivariateNormal(mu, cov), obs=X)


@slow
@pytest.mark.parametrize("method", ["em", "cavi", "map", "gibbs"])
def test_a_conjugate_function_with_gaps_equals_the_built_in_family(method):
    rng = np.random.default_rng(0)
    X = np.vstack([REAL + rng.normal(size=REAL.shape) + shift for shift in [0, 0, 0, 15, 15]])
    X[[1, 9, 30], [0, 1, 0]] = np.nan
    ours, built_in = (
        quiet_fit(mz.Mixture(m.Dirichlet(2), family), X, method)
        for family in (m.Component(ellipse), m.Gaussian([10.0, 0], 0.4, 3.6, SCALE))
    )
    error = 0.05 if method == "gibbs" else 1e-3  # five standard errors of 4,000 draws
    np.testing.assert_allclose(ours.params["mu"], built_in.params["means"], atol=error)
    if method in ("em", "cavi"):  # MAP-DP's objective includes the gaps, each in its own units
        assert ours.objective[-1] == pytest.approx(built_in.objective[-1], abs=1e-3)


@slow
def test_nuts_crosses_the_ends_of_an_angles_interval():
    rng = np.random.default_rng(0)
    angles = rng.vonmises(np.repeat([np.pi, 0.5], [120, 80]), 8)
    fit = mz.fit(mz.Mixture(m.Dirichlet(2), m.Component(direction)), angles)
    assert fit.diagnose().ok and abs(fit.params["mu"][0]) > 3.05
    assert 0.05 < (fit.idata.posterior["mu"][..., 0] > 0).mean() < 0.95


@slow
def test_redundant_and_unused_sites_do_not_count_for_bic():
    def logits(X):
        spread = sample("spread", dist.HalfNormal())
        with numpyro.plate("levels", 3):
            levels = sample("levels_logits", dist.Normal(0, spread))
        sample("x", dist.Categorical(logits=levels), obs=X[:, 0])

    fit = quiet_fit(mz.Mixture(m.Dirichlet(1), m.Component(logits)), [0, 1, 2, 2, 1, 2], "em")
    assert fit.information_criteria()["n_parameters"] == 2 and "spread" not in fit.params
    assert fit.objective[-1] == pytest.approx(np.log([1 / 6, 2 / 6, 3 / 6]) @ [1, 2, 3], abs=1e-5)


@slow
def test_trajectories_in_calendar_years_reach_least_squares():
    rng = np.random.default_rng(6)
    person, step = np.divmod(np.arange(480), 8)
    curves = np.array([[20, 0, 0], [20, 3.5, -0.5], [26, -3.5, 0.5]])[person % 3]
    value = rng.normal((curves * step[:, None] ** np.arange(3)).sum(1))
    squares = [
        np.polyfit(step[own], value[own], 2, full=True)[1] for own in person % 3 == np.c_[:3]
    ]
    best = -60 * np.log(3) - 80 * np.log(2 * np.pi * np.e * np.array(squares) / 160).sum()
    model = mz.Mixture(m.Dirichlet(3), m.Component(m.gallery.trajectory, by="person"))
    fit = mz.fit(model, {"person": person, "time": 2010 + step, "value": value}, "em")
    assert fit.objective[-1] == pytest.approx(best, abs=0.1) and fit.diagnose().ok
    assert fit.information_criteria()["n_parameters"] == 14


@slow
def test_a_support_that_follows_another_site_is_kept_by_svi_and_fails_em():
    def bounded(y):
        top = sample("top", dist.LogNormal(0, 1))
        sample("out", dist.Normal(sample("mu", dist.Uniform(0, top)), 1), obs=y)

    model, y = mz.Mixture(m.Dirichlet(1), m.Component(bounded)), np.linspace(3, 7, 40)
    draws = quiet_fit(model, y, "svi", restarts=1).idata.posterior
    assert (draws["mu"] < draws["top"]).all() and abs(draws["mu"].mean() - 5) < 0.2
    problem = quiet_fit(model, y, "em", restarts=1).diagnose().problems[0]
    assert "'top', which bounds 'mu'. Fit by 'nuts'" in problem


@slow
def test_scoped_sites_are_saved_and_counted_however_few_the_rows(tmp_path):
    def levels(Y):
        with handlers.scope(prefix="part"):
            mu = sample("mu", dist.Normal(0, 3).expand([7]))
            sample("y", dist.StudentT(9, mu.repeat(5), 1), obs=Y)

    Y = np.random.default_rng(0).normal(size=(3, 35))
    fit = mz.fit(mz.Mixture(m.Dirichlet(1), m.Component(levels)), Y, "em", restarts=1)
    fit.save(tmp_path / "fit.nc")
    opened = mz.load(tmp_path / "fit.nc")
    assert opened.information_criteria()["n_parameters"] == 7
    np.testing.assert_array_equal(opened.params["part/mu"], fit.params["part/mu"])


@slow
def test_runs_on_dask_equal_local_ones(lines):
    from distributed import Client

    with Client(n_workers=1, dashboard_address=None), joblib.parallel_config(backend="dask"):
        remote = mz.fit(lines.model, LINES, "em")
    np.testing.assert_array_equal(remote.objective, lines.objective)


@slow
@pytest.mark.exact
@pytest.mark.parametrize(
    ("file", "function", "options", "k", "published"),
    [
        ("tone.csv", lambda stretchratio, tuned: line(stretchratio, tuned), {}, 2, 141.198),
        *(
            (
                "betablocker.csv",
                lambda Total, Treatment, Deaths: trial(Total, Treatment, Deaths),
                {"shared": "effect", "by": "Center"},
                *result,
            )
            for result in [(2, -181.331), (3, -159.361)]
        ),
    ],
)
def test_published_optima(reference, file, function, options, k, published):
    fit = mz.fit(
        mz.Mixture(m.Dirichlet(k), m.Component(function, **options)), reference(file), "em"
    )
    assert fit.objective[-1] == pytest.approx(published, abs=1e-3)
