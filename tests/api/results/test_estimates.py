"""Standard errors against closed forms, a numerical Hessian, and simulation."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from cases import FAMILIES, blobs, own, quiet_fit, survey
from numpyro import sample
from scipy import optimize, special, stats

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inference.prediction import curvature
from mixzoo.results.estimates import component_count

slow = pytest.mark.slow
NORMALS = mz.Mixture(m.Dirichlet(2), m.Gaussian())


def observed(fit):
    return curvature.observed(fit._setup.problem, fit._result.point)


def test_errors_are_those_of_scipys_likelihood_differenced_in_the_datas_units():
    X = mz.datasets.load("faithful")
    counts = 1 + np.arange(len(X)) % 3
    table = quiet_fit(NORMALS, X, "em", restarts=2, sample_weight=counts, tol=1e-12).estimates()
    e, w = X.columns
    entries = f"means[_, {e}]", f"means[_, {w}]"
    entries += tuple(f"covariances[_, {a}, {b}]" for a, b in ((e, e), (e, w), (w, w)))
    names = ["weights[0]"] + [name.replace("_", k, 1) for k in "01" for name in entries]

    def height(p):
        each = [
            share * stats.multivariate_normal.pdf(X, own[:2], own[[[2, 3], [3, 4]]])
            for share, own in ((p[0], p[1:6]), (1 - p[0], p[6:]))
        ]
        return counts @ np.log(sum(each))

    at, se = table.loc[names, ["estimate", "se"]].to_numpy().T
    steps = np.diag(0.01 * se)
    differences = [
        [
            height(at + a + b) - height(at + a - b) - height(at - a + b) + height(at - a - b)
            for a in steps
        ]
        for b in steps
    ]
    variances = np.linalg.inv(-np.array(differences) / 4).diagonal()
    np.testing.assert_allclose(0.01 * se * np.sqrt(variances), se, rtol=1e-4)

    logit = special.logit(table.loc["weights[0]", ["lower", "estimate", "upper"]].to_numpy(float))
    np.testing.assert_allclose(np.diff(logit), 1.96 * se[0] / at[0] / (1 - at[0]), rtol=1e-3)
    assert list(table) == ["estimate", "se", "lower", "upper"] and not table.attrs["notes"]


def test_estimates_on_a_boundary_have_no_error_and_say_so():
    fit = quiet_fit(mz.BernoulliMixture(3), mz.datasets.load("carcinoma"), "em", restarts=4)
    with pytest.warns(mz.FitWarning, match=r"probs\[0, A\].* lie on a boundary"):
        table = fit.estimates()
    at_an_end = (table["estimate"] - 0.5).abs() > 0.4999
    assert at_an_end.sum() == 10 and table["se"].isna().equals(at_an_end)
    assert table.dropna()["lower"].min() > 0 and table.dropna()["upper"].max() < 1
    assert observed(fit).rank == 23


def test_a_sampler_gives_arvizs_names_and_numbers():
    fit = quiet_fit(mz.NIWDPMM(), blobs()[0], warmup=100, draws=100)
    table, posterior = fit.estimates(), fit.idata.posterior
    draws = posterior["means"].sel(cluster=2, column="x1").values
    expected = draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])
    np.testing.assert_allclose(table.loc["means[2, x1]"], expected)
    assert len(table) == sum(np.size(value) for value in fit.params.values())
    with pytest.raises(ValueError, match="Only FiniteMixtures"):
        fit.component_count()


@slow
def test_a_fit_that_was_cut_short_says_so():
    fit = quiet_fit(mz.BernoulliMixture(2), survey(0)[0], "em", restarts=1, max_iter=2)
    with pytest.warns(mz.FitWarning, match="short of a maximum"):
        fit.estimates()


@slow
def test_a_redundant_function_has_errors_only_for_what_is_determined():
    def product(x, y):
        a, b, c = (sample(name, dist.Normal()) for name in "abc")
        sample("out", dist.Normal(a * b * x + c, 1), obs=y)

    x, noise = np.random.default_rng(0).normal(size=(2, 100))
    model = mz.Mixture(m.Dirichlet(1), m.Component(product))
    fit = quiet_fit(model, pd.DataFrame({"x": x, "y": 2 * x + noise}), "em", restarts=1)
    with pytest.warns(mz.FitWarning, match=r"does not determine a\[0\], b\[0\]:"):
        table = fit.estimates()
    assert observed(fit).rank == 2
    assert table.loc["c[0]", "se"] == pytest.approx(np.sqrt((x**2).mean() / x.var() / 100), 1e-4)


@slow
@pytest.mark.parametrize("name", FAMILIES)
def test_the_rank_is_each_familys_own_count(name):
    case, rng = own(FAMILIES[name]), np.random.default_rng(0)
    X = np.column_stack([rng.choice(column, 300) for column in case.X.T])
    X = X + rng.normal(size=X.shape) * (case.X % 1).any(0)
    fit = quiet_fit(mz.Mixture(m.Dirichlet(2), case.family), X, "em", restarts=1)
    assert observed(fit).rank == fit.information_criteria()["n_parameters"]


@slow
def test_the_galaxies_number_of_components_is_miller_and_harrisons():
    galaxies = mz.datasets.load("galaxies")
    middle, width = galaxies["velocity"].agg(["min", "max"]).mean(), np.ptp(galaxies["velocity"])

    def richardson_and_green(velocity):
        rate = sample("rate", dist.Gamma(0.2, 10 / width**2))
        precision, mean = (
            sample("precision", dist.Gamma(2.0, rate)),
            sample("mean", dist.Normal(middle, width)),
        )
        sample("obs", dist.Normal(mean, precision**-0.5), obs=velocity)

    weights = m.FiniteMixtures(np.full(30, 1 / 30))
    model = mz.Mixture(weights, m.Component(richardson_and_green, shared="rate"))
    fit = quiet_fit(model, galaxies, "auxiliary", draws=10_000, thin=2)
    found = fit.component_count()
    # Each batch's own answer gives the Monte Carlo error.
    counts = map(pd.Series, fit.cluster_count_trace().reshape(20, -1))
    each = [component_count(fit._setup.problem, own.value_counts(normalize=True)) for own in counts]
    error = pd.DataFrame(each).sem()
    print(found.loc[3:10].round(3).tolist(), error.loc[3:10].round(3).tolist())
    published = [0.060, 0.134, 0.187, 0.194, 0.158, 0.110, 0.069, 0.040]
    assert (abs(found.loc[3:10] - published) < 4 * error.loc[3:10] + 0.001).all()
    assert found.sum() == pytest.approx(1) and found.index[0] == 1


def overlapping_normals(seed):
    rng = np.random.default_rng(seed)
    z = rng.random(500) < 0.35
    X = rng.normal(size=(500, 2)) * np.where(z, 0.7, 1)[:, None] + np.outer(z, [2.5, 1.5])
    covariances = [np.eye(2), 0.49 * np.eye(2)]
    return X, {"weights": [0.65, 0.35], "means": [[0, 0], [2.5, 1.5]], "covariances": covariances}


def latent_classes(seed):
    probs = np.repeat([[0.25], [0.75]], 5, axis=1)
    return survey(seed, n=600, p=0.75)[0], {"weights": [0.5, 0.5], "probs": probs}


def counts(seed):
    rng = np.random.default_rng(seed)
    y = rng.poisson(np.where(rng.random(400) < 0.4, 8, 3))
    return pd.DataFrame({"y": y}), {"weights": [0.6, 0.4], "level": np.log([3, 8])}


def log_rate(y):
    sample("count", dist.Poisson(np.e ** sample("level", dist.Normal(0, 3))), obs=y)


@slow
@pytest.mark.filterwarnings("ignore::mixzoo.FitWarning")
@pytest.mark.parametrize(
    ("family", "simulate", "method", "options"),
    [
        (m.Gaussian(), overlapping_normals, "em", {"restarts": 2}),
        (m.Bernoulli(), latent_classes, "em", {"restarts": 2}),
        (m.Component(log_rate), counts, "em", {"restarts": 1}),
        (m.Bernoulli(), latent_classes, "gibbs", {"chains": 1, "warmup": 100, "draws": 1000}),
    ],
)
def test_the_intervals_cover(family, simulate, method, options):
    covered = []
    for seed in range(100):
        X, truth = simulate(seed)
        fit = quiet_fit(mz.Mixture(m.Dirichlet(2), family), X, method, seed=seed, **options)
        name = list(truth)[1]
        distances = np.abs(fit.params[name][:, None] - truth[name]).reshape(2, 2, -1).sum(-1)
        order = optimize.linear_sum_assignment(distances)[1]
        true = np.concatenate([np.array(truth[name])[order].ravel() for name in fit.params])
        table = fit.estimates()
        covered.append(((table["lower"] < true) & (table["upper"] > true)).mean())
    error = np.std(covered) / np.sqrt(100)
    print(f"coverage {np.mean(covered):.3f} ± {error:.3f}")
    assert abs(np.mean(covered) - 0.95) < 3 * error
