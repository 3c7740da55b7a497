"""Units with their own weights."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mixzoo as mz
from mixzoo import models as m

HIGH = np.array([3, 10, 16])  # of each ward's twenty rows
CALLS = np.where(np.arange(20) < HIGH[:, None], 40, 2).ravel() + np.arange(60) % 3
WARDS = pd.DataFrame({"ward": np.repeat(["north", "east", "west"], 20), "calls": CALLS})


@pytest.fixture(scope="module")
def em():
    return mz.fit(
        mz.Mixture(m.Hierarchical(m.Dirichlet(2), "ward"), m.Poisson()), WARDS, "em", restarts=2
    )


def test_plain_clusters_give_each_unit_its_shares(em):
    shares = HIGH[[1, 0, 2]] / 20  # the units are sorted by name
    np.testing.assert_allclose(em.params["unit_weights"], np.c_[1 - shares, shares], atol=1e-6)
    assert em.idata.posterior["unit_weights"].sel(unit="west", cluster=1) == pytest.approx(0.8)
    assert em.information_criteria()["n_parameters"] == 5


def test_a_known_unit_keeps_its_weights_and_a_new_one_learns_from_its_rows(em):
    new = pd.DataFrame(
        {"ward": ["west", "south", "annex", *["annex"] * 9], "calls": [np.nan] * 3 + [41] * 9}
    )
    c, overall = 10, 29 / 60  # the concentration's prior mean, and the share of all the rows
    expected = [0.8, overall, (c * overall + 9) / (c + 9)]
    np.testing.assert_allclose(em.predict_proba(new)[:3, 1], expected, atol=1e-5)


@pytest.mark.slow
def test_intervals_and_their_plot(em):
    assert em.estimates().loc["unit_weights[north, 1]", "se"] == pytest.approx(
        np.sqrt(0.15 * 0.85 / 20), rel=1e-3
    )
    plt.switch_backend("agg")
    ax = mz.plots.unit_weights(em)[1]
    assert [label.get_text() for label in ax.figure.axes[0].get_yticklabels()] == [
        "west",
        "east",
        "north",
    ]
    for (low, _), (high, _) in ax.collections[0].get_segments()[:1]:
        assert low < 0.8 < high
    plt.close("all")


@pytest.mark.slow
def test_attitudes_by_degree(reference):
    table = reference("structured/gss08.csv")
    model = mz.Mixture(m.Hierarchical(m.Dirichlet(3), "DEGREE"), m.Bernoulli())
    criteria = mz.fit(model, table[[*table.columns[:6], "DEGREE"]], "em").information_criteria()
    assert criteria["log_likelihood"] == pytest.approx(-672.41, abs=0.01)
    assert criteria["n_parameters"] == 26
