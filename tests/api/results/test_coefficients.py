"""The coefficients' intervals cover, or else are withheld or come with a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
from cases import quiet_fit

import mixzoo as mz
from mixzoo import models as m

LINES = np.array([[0, 1.0], [1, -0.5]])
MODEL = mz.Mixture(m.Dirichlet(2), m.Regression("y", ["x"]))
slow = pytest.mark.slow


def two_lines(seed, apart=0.0):
    rng = np.random.default_rng(seed)
    z, x = (rng.random(300) < 0.4).astype(int), rng.normal(size=300)
    y = LINES[z, 0] + apart * z + LINES[z, 1] * x + 0.8 * rng.normal(size=300)
    return pd.DataFrame({"x": x, "y": y})


@slow
def test_map_gives_intervals_only_where_the_clusters_are_certain():
    with pytest.warns(mz.FitWarning, match="no standard errors or intervals"):
        table = quiet_fit(MODEL, two_lines(0), "map", restarts=2).coefficients()
    assert table[["se", "low", "high"]].isna().all(axis=None) and table["estimate"].notna().all()

    fit = quiet_fit(MODEL, two_lines(0, apart=30), "map", restarts=2)
    with warnings.catch_warnings(action="error"):
        table = fit.coefficients()
    np.testing.assert_allclose(
        table["se"], 0.8 / np.sqrt(np.repeat(np.bincount(fit.labels), 2)), rtol=0.25
    )


@slow
@pytest.mark.parametrize("method", ["cavi", "svi"])
def test_variational_intervals_come_with_a_warning(method):
    with pytest.warns(mz.FitWarning, match="too narrow"):
        table = quiet_fit(MODEL, two_lines(0), method, restarts=1).coefficients()
    assert (table["low"] < table["high"]).all() and method in table.attrs["notes"][0]


@slow
@pytest.mark.filterwarnings("error::mixzoo.FitWarning")
def test_ems_intervals_cover():
    covered = []
    for seed in range(100):
        table = quiet_fit(MODEL, two_lines(seed), "em", restarts=3).coefficients()
        estimate, low, high = table[["estimate", "low", "high"]].to_numpy().T.reshape(3, 2, 2)
        order = np.argsort(-estimate[:, 1])
        covered.append(((low[order] < LINES) & (high[order] > LINES)).mean())
    assert abs(np.mean(covered) - 0.95) < 3 * np.std(covered) / np.sqrt(100)
