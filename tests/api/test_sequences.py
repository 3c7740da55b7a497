"""A hidden Markov model's answers, against a sum over every path and against published optima."""

import warnings
from functools import partial

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist
import oracles
import pandas as pd
import pytest
from cases import quiet_fit
from scipy import stats
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp, softmax

import mixzoo as mz
from mixzoo import models as m

slow = pytest.mark.slow
RATES, MOVES = np.array([2.0, 9.0]), np.array([[0.92, 0.08], [0.45, 0.55]])


def diaries(lengths=(50, 1, 22, 9, 30), seed=0):
    """Monthly counts of five people, in shuffled rows, with the true states."""
    rng, states = np.random.default_rng(seed), []
    for n in lengths:
        states.append(rng.integers(2))
        for _ in range(n - 1):
            states.append(rng.choice(2, p=MOVES[states[-1]]))
    months = [pd.date_range("2020-01-01", periods=n, freq="MS") for n in lengths]
    table = pd.DataFrame(
        {
            "person": np.repeat(list("abcdefgh")[: len(lengths)], lengths),
            "month": np.concatenate(months),
            "calls": rng.poisson(RATES[states]).astype(float),
        }
    )
    order = rng.permutation(len(table))
    return table.iloc[order].reset_index(drop=True), np.array(states)[order]


TABLE, STATES = diaries()
MODEL = mz.Mixture(m.Markov(m.Dirichlet(2), by="person", time="month"), m.Poisson())
SHORT = pd.DataFrame(
    {"person": "new", "month": pd.date_range("2024-01-01", periods=7, freq="MS")}
).assign(calls=[1, 5, np.nan, 8, 4, 5, 6])
SHUFFLE = np.array([4, 0, 6, 2, 5, 1, 3])


@pytest.fixture(scope="module")
def em():
    return mz.fit(MODEL, TABLE, "em", restarts=3, tol=1e-9)


def log_paths(fit, calls):
    log_lik = stats.poisson.logpmf(np.asarray(calls)[:, None], fit.params["rates"][:, 0])
    return oracles.log_paths(
        fit.params["initial"], fit.params["transitions"], np.nan_to_num(log_lik)
    )


def last_state(fit, calls):
    return np.bincount(oracles.labellings(len(calls), 2)[:, -1], softmax(log_paths(fit, calls)))


def test_probabilities_paths_and_scores_of_a_new_series_in_any_order(em):
    new, calls = SHORT.iloc[SHUFFLE], SHORT["calls"]
    log_p, paths = log_paths(em, calls), oracles.labellings(7, 2)
    np.testing.assert_allclose(em.predict_proba(new)[:, 1], (softmax(log_p) @ paths)[SHUFFLE])
    filtered = np.array([last_state(em, calls[: t + 1]) for t in range(7)])
    np.testing.assert_allclose(em.predict_proba(new, filtered=True), filtered[SHUFFLE])
    assert em.path(new).tolist() == paths[log_p.argmax()][SHUFFLE].tolist()
    so_far = [0, *(logsumexp(log_paths(em, calls[: t + 1])) for t in range(7))]
    np.testing.assert_allclose(em.score_samples(new), np.diff(so_far)[SHUFFLE], atol=1e-10)
    expected = em.predict_proba(SHORT)[2] @ em.params["rates"][:, 0]
    assert abs(em.impute(SHORT)["calls"][2] - expected) < 1


def test_what_the_fit_reports(em, tmp_path):
    assert em.diagnose().ok and not em.notes and (em.path() == STATES).mean() > 0.9
    assert em.information_criteria()["n_parameters"] == 5
    assert em.objective[-1] == pytest.approx(em.score_samples(TABLE).sum())
    staying = em.params["transitions"].diagonal()
    np.testing.assert_allclose(em.summary()["mean_duration"], 1 / (1 - staying))
    assert em.idata.posterior["transitions"].dims[2:] == ("cluster", "next_cluster")
    assert em.idata.log_likelihood["obs"].shape == (1, 1, 5)
    assert em.data["month"].tolist() == TABLE["month"].tolist()
    em.save(tmp_path / "fit.nc")
    again = mz.load(tmp_path / "fit.nc")
    assert repr(again.model) == repr(MODEL) and (again.path() == em.path()).all()


def test_a_forecast_follows_the_chain_and_the_calendar(em):
    future = em.forecast(3, SHORT.iloc[SHUFFLE], draws=4000)
    assert future["month"].unique().tolist() == list(
        pd.date_range("2024-08-01", periods=3, freq="MS")
    )
    assert (future["person"] == "new").all() and len(future) == 12_000
    chances = last_state(em, SHORT["calls"])
    for _, rows in future.groupby("step"):
        chances = chances @ em.params["transitions"]
        assert abs(rows["state"].mean() - chances[1]) < 4 * 0.5 / np.sqrt(4000)
        error = rows["calls"].std() / np.sqrt(4000)
        assert abs(rows["calls"].mean() - chances @ em.params["rates"][:, 0]) < 4 * error


def test_times_that_repeat_skip_or_are_no_times():
    with pytest.raises(ValueError, match="repeats the person new and month 2024-03-01"):
        mz.fit(MODEL, SHORT.iloc[[0, 1, 2, 3, 2]])
    with pytest.raises(ValueError, match="'month' holds 'May'"):
        mz.fit(MODEL, SHORT.assign(month=["2024-01-01", "May", *"34567"]))
    with pytest.raises(ValueError, match="'month' is missing.*a time is not modelled"):
        mz.fit(MODEL, SHORT.assign(month=SHORT["month"].shift()))
    skipping = TABLE[TABLE["month"] != "2020-04-01"].astype({"month": str})
    with pytest.warns(mz.FitWarning, match="'month' has gaps: 4 of its 103 steps"):
        mz.fit(MODEL, skipping, "em", restarts=1)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("exchangeable labels", lambda: mz.fit(MODEL, TABLE, "collapsed")),
        ("sample_weight", lambda: mz.fit(MODEL, TABLE, sample_weight=np.ones(len(TABLE)))),
        ("Dirichlet or DirichletProcess", lambda: m.Markov(m.PitmanYor())),
        ("'free' or 'stationary'", lambda: m.Markov(m.Dirichlet(2), initial="steady")),
        ("at least 0", lambda: m.Markov(m.Dirichlet(2), stickiness=-1)),
        ("need Dirichlet", lambda: m.Markov(m.DirichletProcess(), covariates=["age"])),
    ],
)
def test_refusals(message, call):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_plots(em):
    plt.switch_backend("agg")
    (ax,) = mz.plots.series(em, unit="c")
    own = TABLE[TABLE["person"] == "c"].sort_values("month")
    assert ax.lines[0].get_ydata().tolist() == own["calls"].tolist()
    assert sum(len(points.get_offsets()) for points in ax.collections) == 22
    assert len(mz.plots.states(em).collections) == 2
    np.testing.assert_allclose(
        mz.plots.transitions(em).images[0].get_array(), em.params["transitions"]
    )
    with pytest.raises(mz.plots.NotApplicable, match="needs a sampler"):
        mz.plots.coclustering(em)
    plt.close("all")


def walking(temp, calls=None):
    level, slope = (numpyro.sample(name, dist.Normal(0, 3)) for name in ("level", "slope"))
    numpyro.sample("y", dist.Poisson(jnp.exp(level + slope * temp)), obs=calls)


def test_a_misspelt_column_is_refused_with_all_the_tables_columns():
    model = mz.Mixture(m.Markov(m.Dirichlet(2), by="Person"), m.Component(walking))
    with pytest.raises(ValueError, match=r"'Person' is not among .*person, month"):
        mz.fit(model, TABLE.assign(temp=1.0), "em")


@slow
def test_each_states_line_needs_only_the_predictors(tmp_path):
    table = TABLE.assign(temp=np.cos(np.arange(len(TABLE))))
    fit = mz.fit(MODEL.replace(family=m.Component(walking)), table, "em", restarts=4)
    lines = np.exp(fit.params["level"] + np.outer([-1, 2], fit.params["slope"]))
    np.testing.assert_allclose(fit.predict_response({"temp": [-1, 2]}, by_cluster=True), lines)
    plt.switch_backend("agg")
    assert len(mz.plots.regression(fit).lines) == 2
    with warnings.catch_warnings(action="error", category=UserWarning):
        fit.report(tmp_path / "report.html")
    plt.close("all")


@slow
def test_chains_agree_once_both_axes_are_relabelled(em, tmp_path):
    start = np.array([STATES, 1 - STATES] * 2)
    fit = mz.fit(MODEL, TABLE, init=start)
    raw = fit.unaligned().posterior["transitions"].mean("draw").values
    assert fit.method == "gibbs" and fit.diagnose().ok and np.ptp(raw[:, 0, 0]) > 0.05
    table, ours = fit.estimates(), em.estimates()
    for name in ("transitions[0, 1]", "transitions[1, 0]", "rates[1, calls]"):
        assert abs(table.loc[name, "estimate"] - ours.loc[name, "estimate"]) < ours.loc[name, "se"]
        assert table.loc[name, "se"] == pytest.approx(ours.loc[name, "se"], rel=0.25)
    assert (fit.path() == em.path()).mean() > 0.97
    fit.save(tmp_path / "fit.nc")
    longer = quiet_fit(MODEL, TABLE, init=start, draws=1010).idata.posterior["transitions"]
    np.testing.assert_allclose(
        mz.load(tmp_path / "fit.nc").resume(10).idata.posterior["transitions"], longer
    )
    fit.report(tmp_path / "report.html")
    assert "between states" in (tmp_path / "report.html").read_text()


@slow
@pytest.mark.filterwarnings("ignore::mixzoo.FitWarning")
@pytest.mark.parametrize("by", ["person", None])
def test_a_sweep_scores_whole_series_or_the_future_of_one(by):
    table = TABLE if by else diaries((120,))[0].drop(columns="person")
    model = mz.Mixture(m.Markov(m.Dirichlet(1), by=by, time="month"), m.Poisson())
    ranked, fits = mz.sweep(model, table, [1, 2], method="em", restarts=2)
    assert ranked["recommended"].idxmax() == 2
    calls = table.sort_values("month")["calls"].to_numpy()
    if by is None:  # one state has a closed form: each block of 20 under the mean of those before
        blocks = [
            stats.poisson.logpmf(calls[t : t + 20], calls[:t].mean()) for t in range(20, 120, 20)
        ]
        assert ranked.loc[1, "elpd"] == pytest.approx(np.sum(blocks), abs=0.5)


@slow
def test_an_autoregression_is_forecast_from_its_own_simulated_past():
    y = np.zeros(300)
    for t, noise in enumerate(np.random.default_rng(0).normal(size=299), 1):
        y[t] = 1 + 0.8 * y[t - 1] + noise
    table = pd.DataFrame({"y": y[1:], "before": y[:-1], "rain": np.cos(np.arange(299))})
    chain = m.Markov(m.Dirichlet(1))
    fit = mz.fit(mz.Mixture(chain, m.Regression("y", ["before", "rain"])), table, "em", restarts=1)
    with pytest.raises(ValueError, match="future values of 'rain'"):
        fit.forecast(4)
    ahead = pd.concat([table, pd.DataFrame({"before": 0.0, "rain": [1.0, 2, 3, 4]})])
    (a, b, c), mean, variance = fit.params["coefficients"][0], y[-1], 0.0
    for step, rows in fit.forecast(4, ahead, draws=4000).groupby("step"):
        mean, variance = a + b * mean + c * step, b**2 * variance + fit.params["noise"][0] ** 2
        assert abs(rows["y"].mean() - mean) < 4 * np.sqrt(variance / 4000)
        assert rows["y"].var() == pytest.approx(variance, rel=4 * np.sqrt(2 / 4000))


@slow
@pytest.mark.parametrize("prior", [MODEL.weights, m.PerUnit(m.Dirichlet(2), "person")], ids=repr)
def test_em_over_partitions_of_whole_units_is_the_local_fit(prior):
    dd = pytest.importorskip("dask.dataframe")
    table = TABLE[["calls", *prior.roles()]].sort_values("person", kind="stable", ignore_index=True)
    model, options = mz.Mixture(prior, m.Poisson()), {"restarts": 2, "max_iter": 8, "tol": 0}
    pieces = [table[table["person"] < "c"], table[table["person"] >= "c"]]
    parts = dd.concat([dd.from_pandas(piece, npartitions=1) for piece in pieces])
    fit, local = (quiet_fit(model, data, "em", **options) for data in (parts, table))
    np.testing.assert_allclose(fit.objective, local.objective, rtol=1e-9)
    assert fit.labels.compute().tolist() == local.labels.tolist()
    assert fit.information_criteria() == pytest.approx(local.information_criteria())
    for use in (partial(mz.fit, model), local.predict, local.score_samples):
        with pytest.raises(ValueError, match="person 'c' lie in the partitions 0 and 1"):
            use(dd.from_pandas(table, npartitions=2))


@slow
def test_partitions_larger_than_the_sample(monkeypatch):
    dd = pytest.importorskip("dask.dataframe")
    monkeypatch.setattr("mixzoo.inputs.partitions.MOST_SAMPLED", 150)
    pieces = [diaries((25,) * 8, seed)[0].replace("$", str(seed), regex=True) for seed in range(3)]
    parts = dd.concat([dd.from_pandas(piece, npartitions=1) for piece in pieces])
    fit, local = (mz.fit(MODEL, data, "em", restarts=3) for data in (parts, pd.concat(pieces)))
    assert fit.objective[-1] == pytest.approx(local.objective[-1], abs=1e-3)
    np.testing.assert_allclose(fit.params["transitions"], local.params["transitions"], atol=1e-3)


def _plain_log_likelihood(fit, counts):
    alpha, total = fit.params["initial"], 0.0
    for each in stats.poisson.pmf(counts[:, None], fit.params["rates"][:, 0]):
        total += np.log(alpha @ each)
        alpha = (alpha * each / (alpha @ each)) @ fit.params["transitions"]
    return total


@pytest.mark.parametrize(
    ("k", "initial", "published"),
    [(2, "free", -341.8787)]
    + [
        pytest.param(*case, marks=slow)
        for case in [(3, "free", -328.5275), (4, "free", -326.6749), (2, "stationary", -342.3183)]
        + [(3, "stationary", -329.4603), (4, "stationary", -327.8316)]
    ],
)
def test_earthquakes(reference, k, initial, published):
    """Four free states also have an optimum above the published one, at -326.285."""
    table = reference("structured/earthquakes.csv")
    model = mz.Mixture(m.Markov(m.Dirichlet(k), time="year", initial=initial), m.Poisson())
    fit = mz.fit(model, table, "em")
    reached = _plain_log_likelihood(fit, table["count"].to_numpy())
    assert reached == pytest.approx(fit.objective[-1]) and reached > published - 1e-3


@slow
def test_speed(reference):
    table = reference("structured/speed.csv")
    fit = mz.fit(mz.Mixture(m.Markov(m.Dirichlet(2)), m.Gaussian()), table[["rt"]], "em")
    assert fit.objective[-1] == pytest.approx(-88.73, abs=0.005)
    np.testing.assert_allclose(fit.params["transitions"].diagonal(), [0.916, 0.884], atol=0.001)
    # depmixS4 takes a move's covariate from the row that is left.
    paid = table[["rt"]].assign(pay=table["Pacc"].shift(fill_value=0))
    fit = mz.fit(mz.Mixture(m.Markov(m.Dirichlet(2), covariates="pay"), m.Gaussian()), paid, "em")
    assert fit.objective[-1] == pytest.approx(-44.2, abs=0.05)
    assert fit.information_criteria()["n_parameters"] == 9


@slow
@pytest.mark.parametrize(
    ("k", "published", "size"),
    [(1, -14943.73, 4), (2, -13921.09, 11), (3, -13557.20, 20), (4, -13392.93, 31)],
)
def test_life_satisfaction(reference, k, published, size):
    model = mz.Mixture(m.Markov(m.Dirichlet(k), by="id", time="time"), m.Categorical())
    criteria = mz.fit(model, reference("structured/rlms.csv"), "em").information_criteria()
    assert published - 0.01 < criteria["log_likelihood"] < published + 0.1
    assert criteria["n_parameters"] == size


@slow
def test_latent_transitions(reference):
    table = reference("structured/psid.csv")
    prior = m.Markov(m.Dirichlet(2), by="id", time="time", covariates=table.columns[4:])
    fit = mz.fit(mz.Mixture(prior, m.Bernoulli()), table, "em")
    assert fit.objective[-1] == pytest.approx(-6782.13, abs=0.02)
    np.testing.assert_allclose(fit.params["probs"], [[0.0515, 0.9653], [0.1008, 0.0932]], atol=1e-3)


@slow
def test_motion_capture_is_cut_into_actions_without_being_told_how_many(reference):
    """A state is a covariance of the changes, drawn towards that of all the rows."""
    table = reference("structured/mocap6.csv")
    changes = table.groupby("seq_id")[list(table.columns[2:14])].diff().dropna()
    family = m.Gaussian(prior_mean=0, kappa=1e4, dof=50, scale=37 * changes.cov().to_numpy())
    prior = m.Markov(m.DirichletProcess(), by="seq_id", stickiness=100)
    labels = quiet_fit(mz.Mixture(prior, family), changes.join(table["seq_id"])).labels
    overlap = pd.crosstab(labels, table["action_name"].dropna().to_numpy()).to_numpy()
    hamming = 1 - overlap[linear_sum_assignment(-overlap)].sum() / len(labels)
    assert hamming < 0.42
