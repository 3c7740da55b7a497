"""One label for each unit, against enumeration and direct maximisation."""

import numpy as np
import oracles
import pandas as pd
import pytest
from cases import FAMILIES, WEIGHTS, own, quiet_fit
from scipy import optimize, stats
from scipy.special import expit, logsumexp

import mixzoo as mz
from mixzoo import models as m

slow = pytest.mark.slow
UNIT = np.array([0, 1, 0, 2, 3, 4, 3])  # numbered as they first appear, and not side by side
LONG = {"chains": 2, "draws": 6000, "warmup": 200}

RNG = np.random.default_rng(0)
PATIENT = RNG.permutation(np.repeat(np.arange(20), RNG.integers(1, 3, 20)))
VISITS = pd.DataFrame(
    {"patient": [f"p{i}" for i in PATIENT], "visits": RNG.poisson(2 + 6 * (PATIENT % 2))}
)
TWO = mz.Mixture(m.PerUnit(m.Dirichlet(2), "patient"), m.Poisson())


@pytest.mark.parametrize(
    ("method", "weights", "family"),
    [("collapsed", "dp", "poisson")]
    + [
        pytest.param(*case, marks=slow)
        for case in [("collapsed", "dp", f) for f in FAMILIES if f not in ("poisson", "columns")]
        + [("gibbs", "sticks", "bernoulli"), ("nuts", "dirichlet", "poisson")]
        + [("auxiliary", "dp", "poisson")]
    ],
)
def test_samplers_match_the_exact_partitions_of_the_units(method, weights, family):
    case, (prior, log_prior) = own(FAMILIES[family]), WEIGHTS[weights]
    model = mz.Mixture(m.PerUnit(prior, by=case.X.shape[1]), case.family)
    fit = quiet_fit(model, np.column_stack([case.X, 10 - UNIT]), method, **LONG)
    exact = oracles.posterior_over_units(log_prior, case.oracle, case.X, UNIT)
    assert oracles.partition_error(fit.idata.posterior["labels"].values, exact) < 5
    assert fit.idata.log_likelihood["obs"].sizes["unit"] == 5
    assert fit.labels[0] == fit.labels[2] and fit.labels[4] == fit.labels[6]


@pytest.fixture(scope="module")
def em():
    return mz.fit(TWO, VISITS, "em", restarts=2, tol=1e-9)


def _by_unit(share, *log_rates):
    each = stats.poisson.logpmf(VISITS[["visits"]].to_numpy(), np.exp(log_rates))
    totals = np.column_stack([np.bincount(PATIENT, column) for column in each.T])
    return totals + np.log([expit(share), expit(-share)])


def test_em_is_maximum_likelihood_over_units(em):
    best = optimize.minimize(lambda free: -logsumexp(_by_unit(*free), axis=1).sum(), [0, 0.5, 2])
    criteria = em.information_criteria()
    assert criteria["log_likelihood"] == pytest.approx(-best.fun, abs=1e-6)
    assert criteria["bic"] == pytest.approx(2 * best.fun + 3 * np.log(20), abs=1e-5)
    scores = np.bincount(PATIENT, em.score_samples(VISITS))
    np.testing.assert_allclose(scores, logsumexp(_by_unit(*best.x), axis=1), atol=1e-3)
    assert em.summary()["units"].sum() == 20


def test_new_units_are_whole_and_gaps_follow_their_unit(em):
    assert em.sample(200).groupby("patient").size().max() == 2
    high = em.params["rates"].max()
    new = pd.DataFrame({"patient": ["a", "b", "a", "b"], "visits": [15, 0, np.nan, np.nan]})
    filled = em.impute(new)["visits"]
    assert abs(filled[2] - high) <= 1 and abs(filled[3] - em.params["rates"].min()) <= 1


def test_what_cannot_be_placed_is_refused_by_name():
    with pytest.raises(ValueError, match="'patient' is missing.*a unit is not modelled"):
        mz.fit(TWO, VISITS.mask(VISITS == "p3"))
    with pytest.raises(ValueError, match="by column 'patient' is not among"):
        mz.fit(TWO, VISITS.rename(columns={"patient": "Patient"}))
    gated = mz.Mixture(m.PerUnit(m.CovariateWeights(2, ["age"]), "patient"), m.Poisson())
    with pytest.raises(ValueError, match="must not vary within one 'patient'"):
        mz.fit(gated, VISITS.assign(age=np.arange(len(VISITS)) / 3))
    with pytest.raises(TypeError, match="PerUnit needs weights"):
        m.PerUnit(TWO.weights, "ward")


@slow
@pytest.mark.parametrize("method", ["cavi", "map", "svi", "gibbs"])
def test_every_method_finds_plain_classes_of_units(method):
    rng = np.random.default_rng(1)
    unit = rng.permutation(np.repeat(np.arange(40), rng.integers(8, 30, 40)))
    X = rng.normal(size=(len(unit), 2)) + 1.5 * (unit[:, None] < 15)
    if method == "gibbs":  # gaps in correlated columns have no sums, so it carries parameters
        X[::7, 0] = np.nan
    table = pd.DataFrame(X, columns=["a", "b"]).assign(unit=unit)
    fit = quiet_fit(mz.Mixture(m.PerUnit(m.Dirichlet(2), "unit"), m.Gaussian()), table, method)
    assert (fit.labels == (unit < 15)).all() and (fit.predict(table) == fit.labels).all()
    np.testing.assert_allclose(fit.params["means"], [[0, 0], [1.5, 1.5]], atol=0.25)
