"""``describe`` on tick boxes, copies of modelled columns, and outcomes with a bounded range."""

import numpy as np
import pandas as pd
import pytest
from cases import quiet_fit, survey

import mixzoo as mz
from mixzoo.inputs import outcomes

ANSWERS, TRUTH = survey(0, 800)
COIN = np.random.default_rng(1).random(800)
TICKED = np.where(TRUTH, 0.74, 0.11) > COIN


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(mz.BernoulliMixture(2), ANSWERS, "em", restarts=2)


def limits(table):
    return table[["estimate", "low", "high"]].to_numpy()


def test_a_blank_in_a_tick_box_means_no(fit):
    marks = {"word": "x", "yes": "Yes", "own": "Bus", "one": 1.0, "true": True}
    frame = pd.DataFrame({name: pd.Series([mark] * 800) for name, mark in marks.items()})
    frame = frame.where(pd.Series(TICKED), axis=0)
    frame["category"] = frame["word"].astype("category")
    frame["untidy"] = np.where(TICKED, np.where(COIN < 0.3, "X ", "x"), np.where(TRUTH, "", None))
    with pytest.warns(mz.FitWarning, match="Read 'word' as a tick box"):
        table = fit.describe(frame.assign(plain=TICKED))
    ticked = {name: limits(own)[-2:] for name, own in table.groupby("column")}
    for name in frame:
        np.testing.assert_allclose(ticked[name], ticked["plain"], err_msg=name)
    estimate, low, high = ticked["plain"][ticked["plain"][:, 0].argsort()].T
    standard_error = (high - low) / (2 * 1.96)
    assert (np.abs(estimate - [0.11, 0.74]) < 3 * standard_error).all()


def test_blanks_beside_a_no_stay_missing():
    columns, notes = outcomes.to_describe(pd.DataFrame({"smokes": ["no", None, "no"]}))
    assert columns.entries == [("smokes", "no")] and "read as missing" in notes[0]


def test_copies_and_totals_agree_with_the_modelled_columns(fit):
    frame = pd.DataFrame({"copy": 50 + 30 * ANSWERS[:, 0], "total": ANSWERS.sum(1)})
    table, probs = fit.describe(frame), fit.params["probs"]
    estimates = table["estimate"].to_numpy().reshape(2, 2)
    np.testing.assert_allclose(estimates, [50 + 30 * probs[:, 0], probs.sum(1)], rtol=1e-3)
    assert "'total' follows from the modelled columns" in table.attrs["notes"][1]


def test_averages_stay_within_what_the_column_can_hold(fit):
    event = (TRUTH == 1) & (
        fit.predict_proba(ANSWERS)[:, fit.labels[ANSWERS.sum(1).argmax()]] > 0.2
    )
    event &= COIN < 0.3
    kind = np.where(event, "c", np.where(COIN < 0.6, "a", "b"))
    frame = pd.DataFrame(
        {"rate": event * 1, "coded": 1 + event, "spent": event * COIN, "share": event, "kind": kind}
    )
    table = dict(list(fit.describe(frame).groupby("column")))
    assert table["rate"]["estimate"].min() == 0 and table["rate"]["level"].isna().all()
    np.testing.assert_allclose(limits(table["rate"]), limits(table["share"])[2:], atol=1e-12)
    np.testing.assert_allclose(limits(table["coded"]), 1 + limits(table["rate"]))
    assert limits(table["spent"]).min() == 0 and (table["rate"]["high"] > 0).all()
    assert table["rate"]["high"].min() < 0.1  # a rate of 0 among some 400 rows is well known
    np.testing.assert_allclose(table["kind"].groupby("group")["estimate"].sum(), 1)
