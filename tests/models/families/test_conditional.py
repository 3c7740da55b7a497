"""Regressions and covariates, against least squares and logistic regression."""

import jax
import numpy as np
import pandas as pd
import pytest
from cases import quiet_fit
from numpyro.infer import Predictive
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import mixzoo as mz
from mixzoo import models as m

RNG = np.random.default_rng(0)
AGE, TOWN = RNG.normal(40, 10, 600), RNG.choice(["east", "north", "west"], 600)
DESIGN = np.column_stack([np.ones(600), AGE, TOWN == "north", TOWN == "west"])
Z = (RNG.random(600) < expit(DESIGN @ [-4.5, 0.08, 1, 0])).astype(int)
TABLE = pd.DataFrame({"age": AGE, "score": 20 * Z + RNG.normal(size=600), "town": TOWN})
GATED = mz.Mixture(m.CovariateWeights(2, ["age", "town"]), m.DiagonalGaussian())


def logistic():
    """The classes are plain to see, so the covariates' part is a logistic regression."""
    beta = (
        LogisticRegression(C=np.inf, fit_intercept=False, tol=1e-12, solver="newton-cholesky")
        .fit(DESIGN, Z)
        .coef_[0]
    )
    p = expit(DESIGN @ beta)
    return beta, np.sqrt(np.diag(np.linalg.inv(DESIGN.T * p * (1 - p) @ DESIGN)))


@pytest.mark.slow
def test_em_is_logistic_regression_when_the_classes_are_sure(tmp_path):
    fit, (beta, se) = mz.fit(GATED, TABLE, "em", restarts=2), logistic()
    table = fit.coefficients()
    assert table["term"].tolist() == ["intercept", "age", "town=north", "town=west"]
    np.testing.assert_allclose(table["estimate"], beta, atol=0.01 * se.min())
    np.testing.assert_allclose(table["se"], se, rtol=1e-3)
    np.testing.assert_allclose(fit.coefficients(1)["estimate"], -table["estimate"])
    np.testing.assert_allclose(fit.params["weights"], [1 - Z.mean(), Z.mean()], atol=1e-4)
    unscored = TABLE.assign(score=np.nan)
    np.testing.assert_allclose(fit.predict_proba(unscored)[:, 1], expit(DESIGN @ beta), atol=1e-3)
    new = fit.sample(4000)
    assert abs((new["score"] > 10).mean() - Z.mean()) < 4 * 0.5 / np.sqrt(4000)
    assert new.groupby(new["score"] > 10)["age"].mean().diff().iloc[1] > 4
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(mz.load(tmp_path / "fit.nc").coefficients(), table)

    with pytest.warns(mz.FitWarning, match="'town' separates the classes"):
        mz.fit(
            GATED,
            TABLE.assign(town=np.where(Z, "north", TOWN)).iloc[(Z == 1) | (TOWN != "north")],
            "em",
            restarts=1,
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "svi"])
def test_posterior_coefficients_are_near_the_logistic_ones(method):
    table, (beta, se) = quiet_fit(GATED, TABLE, method).coefficients(), logistic()
    assert (abs(table["estimate"] - beta) < se).all()
    assert ((table["low"] < beta) & (beta < table["high"])).all()


def test_one_regression_is_least_squares():
    model = mz.Mixture(m.Dirichlet(1), m.Regression("score", ["age", "town"]))
    fit = mz.fit(model, TABLE.assign(other="unused"), "em", restarts=1)
    beta, squares = np.linalg.lstsq(DESIGN, TABLE["score"])[:2]
    np.testing.assert_allclose(fit.params["coefficients"][0], beta, rtol=1e-7)
    se = np.sqrt(squares / 600 * np.diag(np.linalg.inv(DESIGN.T @ DESIGN)))
    np.testing.assert_allclose(fit.coefficients()["se"], se, rtol=1e-5)
    np.testing.assert_allclose(
        fit.predict_response(TABLE[["town", "age"]]), DESIGN @ beta, rtol=1e-7, atol=1e-7
    )
    line = mz.plots.regression(fit).lines[0].get_xydata()
    assert np.diff(line[:, 1]) / np.diff(line[:, 0]) == pytest.approx(beta[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["collapsed", "gibbs", "nuts", "svi", "cavi", "map", "auxiliary"]
)
def test_crossing_lines(method):
    rng = np.random.default_rng(1)
    x, side = rng.uniform(-2, 2, 300), np.repeat([1, -1], [180, 120])
    X = np.column_stack([x, 1 + side * x + 0.15 * rng.normal(size=300)])
    weights = m.Dirichlet(2) if method in ("nuts", "svi") else m.DirichletProcess(0.2)
    fit = quiet_fit(mz.Mixture(weights, m.Regression(1, [0])), X, method)
    np.testing.assert_allclose(fit.params["coefficients"][:2], [[1, 1], [1, -1]], atol=0.06)
    assert fit.groups().n_groups == 2


@pytest.mark.slow
def test_a_regression_is_a_numpyro_model_that_keeps_its_predictors():
    X = np.column_stack([AGE, TABLE["score"]])[:20]
    model = mz.Mixture(m.Dirichlet(2), m.Regression(1, [0]))
    rows = Predictive(model, num_samples=3)(jax.random.key(0), X, observed=False)["obs"]
    np.testing.assert_allclose(rows[..., 0], np.tile(X[:, 0], (3, 1)), rtol=1e-6)
    assert np.isfinite(rows).all() and rows[..., 1].std(0).min() > 0
