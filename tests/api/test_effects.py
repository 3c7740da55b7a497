"""Whole fits of people who are measured more than once."""

import pickle

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import oracles
import pandas as pd
import pytest
from cases import quiet_fit
from numpyro import sample
from scipy import optimize, stats
from scipy.special import expit, logsumexp, softmax

import mixzoo as mz
from mixzoo import models as m
from mixzoo.models import gallery

slow = pytest.mark.slow
RNG = np.random.default_rng(0)
ID = RNG.permutation(np.repeat(np.arange(40), np.tile([1, 3, 4, 6], 10)))
AGE, FALLS = RNG.uniform(-2, 2, len(ID)), ID >= 25
SCORE = RNG.normal(RNG.normal(0, 1, 40)[ID] + np.where(FALLS, 4 - AGE, AGE), 0.5)
PEOPLE = pd.DataFrame({"id": [f"p{i}" for i in ID], "age": AGE, "score": SCORE})
VISITS = [rows for _, rows in PEOPLE.groupby("id", sort=False)]


def trend(age, score=None):
    level, slope = sample("level", dist.Normal(0, 5)), sample("slope", dist.Normal(0, 2))
    own = sample("own", dist.Normal(level, sample("spread", dist.HalfNormal(2))))
    sample("y", dist.Normal(own + slope * age, sample("noise", dist.HalfNormal(2))), obs=score)


TREND = m.Component(trend, by="id", per_unit="own", shared=["spread", "noise"])


@pytest.fixture(scope="module")
def fit():
    return mz.fit(mz.Mixture(m.Dirichlet(2), TREND), PEOPLE, "em", restarts=2)


def log_joints(p):
    """[people, clusters], from the first weight, the levels, the slopes, spread and noise."""
    return np.log([p[0], 1 - p[0]]) + [
        stats.multivariate_normal.logpdf(
            rows["score"].to_numpy() - p[1:3, None] - p[3:5, None] * rows["age"].to_numpy(),
            cov=p[5] ** 2 + p[6] ** 2 * np.eye(len(rows)),
        )
        for rows in VISITS
    ]


def vector(params):
    return np.hstack(
        [params["weights"][0], *map(params.get, ["level", "slope", "spread", "noise"])]
    )


def test_em_reaches_the_maximum_of_the_marginal_with_its_errors(fit):
    def height(p):
        return logsumexp(log_joints(p), axis=1).sum()

    p, steps = vector(fit.params), 1e-3 * np.eye(7)
    assert fit.objective[-1] == pytest.approx(height(p)) and fit.diagnose().ok
    slopes = np.array([optimize.approx_fprime(p + step, height, 1e-5) for step in (0 * p, *steps)])
    se = np.sqrt(np.diag(np.linalg.inv((slopes[0] - slopes[1:]) / 1e-3)))
    assert np.abs(slopes[0]).max() < 0.02
    names = ["weights[0]", "level[0]", "level[1]", "slope[0]", "slope[1]", "spread", "noise"]
    np.testing.assert_allclose(fit.estimates()["se"][names], se, rtol=0.02)
    assert fit.information_criteria()["n_parameters"] == 7 and "exactly" in fit.notes[0]


def test_effects_and_predictions_are_the_shrunken_means(fit):
    p, n = vector(fit.params), np.array([len(rows) for rows in VISITS])[:, None]
    shares, variance = softmax(log_joints(p), axis=1), 1 / (p[5] ** -2 + n / p[6] ** 2)
    totals = np.array([rows["score"].sum() - p[3:5] * rows["age"].sum() for rows in VISITS])
    own = variance * (p[1:3] / p[5] ** 2 + totals / p[6] ** 2)
    mean, found = (shares * own).sum(1), fit.effects()
    assert found.index.tolist() == PEOPLE["id"].unique().tolist()
    np.testing.assert_allclose(found["own"], mean)
    np.testing.assert_allclose(
        found["own sd"] ** 2, (shares * (variance + own**2)).sum(1) - mean**2
    )

    visits = {"id": [*found.index, "new"], "age": np.full(41, 3.0)}
    stranger = fit.params["weights"] @ (p[1:3] + 3 * p[3:5])
    expected = [*(shares * (own + 3 * p[3:5])).sum(1), stranger]
    np.testing.assert_allclose(fit.predict_response(visits), expected)


def test_the_plot_has_each_person_and_each_curve_with_its_band(fit):
    plt.switch_backend("agg")
    at_zero = fit.predict_response(PEOPLE[["age"]] * 0, by_cluster=True, interval=True)[0]
    levels = fit.estimates().loc[["level[0]", "level[1]"], ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(at_zero, levels, atol=1e-4)
    ax = mz.plots.regression(fit)
    paths = [c for c in ax.collections if type(c).__name__ == "LineCollection"]
    assert sum(len(c.get_segments()) for c in paths) == 40 and len(ax.lines) == 2


def test_a_saved_fit_gets_its_effects_back_with_its_function(fit, tmp_path):
    fit.save(tmp_path / "people.nc")
    opened = mz.load(tmp_path / "people.nc")
    assert opened.diagnose().ok and "per_unit=('own',)" in repr(opened.model)
    for again in (opened.with_function(trend), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(again.effects(), fit.effects())


@slow
def test_units_of_one_row_and_a_variance_of_zero_are_named():
    model = mz.Mixture(m.Dirichlet(2), TREND)
    alone = quiet_fit(model, PEOPLE.assign(id=np.arange(len(ID))), "em", restarts=2)
    assert any("not identified" in problem for problem in alone.diagnose().problems)
    noise = PEOPLE["score"] - np.where(FALLS, 4 - AGE, AGE)
    alike = PEOPLE.assign(score=SCORE - noise.groupby(ID).transform("mean"))
    with pytest.warns(mz.FitWarning, match="'spread' is estimated on its boundary"):
        flat = mz.fit(model, alike, "em", restarts=2)
    assert flat.params["spread"] < 0.01 and flat.effects().notna().all(axis=None)


@slow
@pytest.mark.parametrize(
    ("weights", "method"),
    [
        (m.Dirichlet(2), "nuts"),
        (m.Dirichlet(2), "svi"),
        (m.Dirichlet(2), "gibbs"),
        (m.FiniteMixtures(), "auxiliary"),
    ],
)
def test_the_bayesian_methods_agree_with_em(weights, method, fit):
    short = {"restarts": 1} if method == "svi" else {"chains": 2, "warmup": 200, "draws": 400}
    sampled = quiet_fit(mz.Mixture(weights, TREND), PEOPLE, method, **short)
    se = fit.estimates()["se"]
    for name in ("level", "slope"):
        assert (abs(sampled.params[name][:2] - fit.params[name]) < se[f"{name}[0]"]).all()
    assert (abs(sampled.effects() - fit.effects()).max(axis=1) < fit.effects()["own sd"]).all()
    new = pd.concat([sampled.sample(400, seed) for seed in (0, 1)])
    assert abs(new["score"].mean() - SCORE.mean()) < 0.7


@slow
def test_auxiliary_has_the_exact_posterior_of_units_with_effects():
    def level(y):
        own = sample("own", dist.Normal(sample("mean", dist.Normal(0, 3)), 0.7))
        sample("out", dist.Normal(own, 1), obs=y)

    unit = np.array([0, 1, 1, 2, 3, 3, 3, 4, 4, 5])
    y = np.array([-2.0, -1, -2.5, 0.5, 1, 2, 1.5, 3.5, 2.5, -0.5])

    def marginal(units):
        own = np.isin(unit, units)
        cov = 9 + 0.49 * (unit[own, None] == unit[own]) + np.eye(own.sum())
        return stats.multivariate_normal.logpdf(y[own], cov=cov) if own.any() else 0.0

    exact = oracles.posterior(
        oracles.pitman_yor(1.3),
        lambda rows, x: marginal(np.append(rows, x)) - marginal(rows),
        np.arange(6)[:, None],
    )
    model = mz.Mixture(m.DirichletProcess(1.3), m.Component(level, by="id", per_unit="own"))
    sampled = quiet_fit(model, {"y": y, "id": unit}, "auxiliary", chains=2, draws=4000)
    assert oracles.partition_error(sampled.idata.posterior["labels"].values, exact) < 5


@slow
def test_too_few_nodes_are_a_problem():
    rng = np.random.default_rng(0)
    said_yes = rng.random((300, 2)) < expit(rng.normal(0, 3, (300, 1)))
    table = {"yes": said_yes.ravel(), "id": np.arange(600) // 2}
    family = m.Component(gallery.random_intercept, by="id", per_unit="own", nodes=1)
    with pytest.warns(mz.FitWarning, match="Laplace.*More nodes would change.*nodes=3"):
        mz.fit(mz.Mixture(m.Dirichlet(1), family), table, "em", restarts=1)


# Published fits.


def mixed(name, mean):
    """Correlated effects about ``mean``."""
    spread = sample("spread", dist.HalfNormal(20).expand(mean.shape))
    root = sample("root", dist.LKJCholesky(len(mean)))
    return sample(name, dist.MultivariateNormal(mean, scale_tril=spread[:, None] * root))


def herds(size, period, incidence):
    b = sample("b", dist.Normal(0, 3).expand([4]))
    own = sample("own", dist.Normal(b[0], sample("sd", dist.HalfNormal(1))))
    sample("y", dist.Binomial(size, logits=own + jnp.append(0, b[1:])[period - 1]), obs=incidence)


def hlme(Time, X1, Y):
    own = mixed("own", sample("mean", dist.Normal(0, 30).expand([2])))
    b = sample("b", dist.Normal(0, 10).expand([2]))
    expected = own[0] + own[1] * Time + (b[0] + b[1] * Time) * X1
    sample("y", dist.Normal(expected, sample("noise", dist.HalfNormal(5))), obs=Y)


def paquid(age65, CEP, normMMSE):
    own = mixed("own", sample("mean", dist.Normal(np.array([70.0, 0, 0]), 20)))
    expected = age65[:, None] ** np.arange(3) @ own + sample("b", dist.Normal(0, 20)) * CEP
    sample("y", dist.Normal(expected, sample("noise", dist.HalfNormal(20))), obs=normMMSE)


COMMON = ["spread", "root", "b", "noise"]


@slow
def test_sleepstudy_as_lme4_has_it(reference):
    table = reference("structured/sleepstudy.csv").set_axis(["value", "time", "id"], axis=1)
    family = m.Component(gallery.growth, by="id", per_unit="own")
    found = mz.fit(mz.Mixture(m.Dirichlet(1), family), table, "em")
    assert found.objective[-1] == pytest.approx(-875.9697, abs=1e-4)
    means = found.estimates().loc[["mean[0, 0]", "mean[0, 1]"], ["estimate", "se"]]
    np.testing.assert_allclose(means, [[251.405, 6.632], [10.467, 1.502]], atol=1e-3)
    np.testing.assert_allclose(found.params["spread"], [[23.780, 5.717]], atol=1e-3)


@slow
def test_cbpp_as_lme4_has_it(reference):
    family = m.Component(herds, by="herd", per_unit="own")
    found = mz.fit(mz.Mixture(m.Dirichlet(1), family), reference("structured/cbpp.csv"), "em")
    assert found.objective[-1] == pytest.approx(-91.9834, abs=1e-4)
    np.testing.assert_allclose(found.params["b"], [[-1.3992, -0.9914, -1.1278, -1.5795]], atol=1e-4)


@slow
def test_hlme_as_lcmm_has_it(reference):
    family = m.Component(hlme, by="ID", per_unit="own", shared=COMMON)
    model = mz.Mixture(m.CovariateWeights(2, ["X2", "X3"]), family)
    found = mz.fit(model, reference("structured/hlme.csv"), "em")
    assert found.objective[-1] == pytest.approx(-773.82, abs=0.005)
    assert found.information_criteria()["n_parameters"] == 13
    means = found.estimates().filter(like="mean", axis=0).sort_values("estimate")
    published = [[-1.004, 0.196], [0.131, 0.173], [20.706, 0.640], [29.393, 0.549]]
    np.testing.assert_allclose(means[["estimate", "se"]], published, atol=3e-3)


@slow
@pytest.mark.parametrize(("k", "highest"), [(2, -8899.228), (3, -8890.148)])
def test_paquid_as_lcmm_has_it_or_higher(reference, k, highest):
    """For three classes lcmm's vignette has -8891.351, a lower optimum without the class of 1%."""
    family = m.Component(paquid, by="ID", per_unit="own", shared=COMMON)
    found = quiet_fit(mz.Mixture(m.Dirichlet(k), family), reference("structured/paquid.csv"), "em")
    assert found.information_criteria()["log_likelihood"] == pytest.approx(highest, abs=2e-3)
    assert found.information_criteria()["n_parameters"] == 7 + 4 * k


@slow
@pytest.mark.parametrize(("k", "published", "n_parameters"), [(2, -1955.49, 20), (3, -1938.73, 23)])
def test_nyts18_as_glca_has_it(reference, k, published, n_parameters):
    table = reference("structured/nyts18.csv").drop(columns=["SEX", "SCH_LEV"])
    family = m.Component(gallery.multilevel_classes, by="SCH_ID", shared="chances")
    found = quiet_fit(mz.Mixture(m.Dirichlet(k), family), table, "em").information_criteria()
    assert found["log_likelihood"] == pytest.approx(published, abs=0.006)
    assert found["n_parameters"] == n_parameters
