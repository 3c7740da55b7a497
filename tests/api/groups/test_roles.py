"""What find_groups makes of a column."""

import numpy as np
import pandas as pd
import pytest

import mixzoo as mz
from mixzoo import models as m
from mixzoo.groups import roles
from mixzoo.groups.table import read
from mixzoo.inputs import outcomes
from mixzoo.inputs.codes import missing_codes
from mixzoo.inputs.schema import Schema

RNG = np.random.default_rng(0)
NORMAL, SCALE = RNG.normal(size=200), RNG.integers(1, 6, 200)
SOME = np.arange(200) % 12 == 0
COLUMNS = {
    "height": (NORMAL, "number"),
    "marks": ((60 + 12 * NORMAL).round(), "number"),
    "visits": (RNG.negative_binomial(1, 0.1, 200), "number"),
    "agree": (SCALE, "rating"),
    "mean filled": (np.where(SOME, 3.02, SCALE), "rating"),
    "size": (pd.Categorical.from_codes(SCALE % 3, ["S", "M", "L"], ordered=True), "rating"),
    "smoker": (np.where(SOME, "yes", "no"), "yes/no"),
    "dose": (np.where(SOME, 0.5, 2.5), "yes/no"),
    "region": (np.array(list("abcdef"))[SCALE], "category"),
    "region_code": (SCALE * 10, "category"),
    "Bus": (pd.Series("Bus", range(200)).where(SOME), "tick box"),
    "q7_2": (np.where(SCALE > 3, 1, np.nan), "tick box"),
    "PatientID": (np.repeat(np.arange(50), 4), "subjects repeat"),
    "row": (np.arange(200), "counts the rows"),
    "Postcode": (RNG.integers(10_000, 99_999, 200), "postal code"),
    "town": ([f"town {i % 80}" for i in range(200)], "80 different values"),
    "wave": (pd.Series("2024", range(200)).mask(np.arange(200) == 3), "constant"),
    "when": (pd.date_range("2020-01-01", periods=200), "dates"),
    "blank": (np.full(200, np.nan), "every cell is missing"),
}
FRAME = pd.DataFrame({name: values for name, (values, _) in COLUMNS.items()})


def parts(*arguments):
    table = read(*arguments)
    return table.model, table.schema, table.rows, table.source, table.notes


def test_each_kind_of_column():
    for decision in roles.decide(FRAME, {}, [])[0]:
        expected = COLUMNS[decision.name][1]
        assert decision.kind == expected or (
            decision.role == "left out" and expected in decision.reason
        ), decision


def test_the_user_overrules():
    wishes = {"agree": "number", "visits": m.Poisson(), "town": "category", "height": "described"}
    model, schema, X, source, _ = parts(FRAME, wishes, ["marks"], None)
    families = dict(
        zip(
            schema.names, (type(part) for part, _ in model.family.owners(schema.names)), strict=True
        )
    )
    assert [families[name] for name in ("agree", "visits", "town")] == [
        m.WarpedGaussian,
        m.Poisson,
        m.Categorical,
    ]
    assert list(source.beside) == ["height"] and not {"height", "marks"} & set(families)
    np.testing.assert_array_equal(X[:, schema.names.index("Bus")], SOME)
    assert parts(FRAME, ["row", "height"], None, None)[1].names == ["row", "height"]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (np.where(SOME, -99, 50 + 10 * NORMAL), [-99]),
        (np.where(SOME, 999, 170 + 10 * NORMAL), [999]),
        (np.where(SOME, -8 - SCALE % 2, SCALE), [-9, -8]),
        (np.where(SOME, 98 + SCALE % 2, SCALE), [98, 99]),
        (np.where(SOME, 9, SCALE), [9]),
        (np.where(SOME, -1, 40 + 5 * NORMAL), [-1]),
        (np.minimum(80 + 10 * NORMAL, 99).round(), []),
        (SCALE - 2, []),
        (SCALE + 4, []),
        (np.maximum(-9, 4 * NORMAL).round(), []),
        (np.append(RNG.poisson(2, 199), 9), []),
    ],
)
def test_missing_codes(values, codes):
    assert sorted(missing_codes(pd.Series(values))) == codes


def test_a_code_is_missing_in_new_rows_too_unless_it_is_kept():
    frame = pd.DataFrame({"score": np.where(SOME, -99, NORMAL)})
    _, schema, X, _, (note, _) = parts(frame, None, None, None)
    assert (
        np.isnan(X[:, 0]).tolist() == SOME.tolist() == np.isnan(schema.encode(frame)[:, 0]).tolist()
    )
    assert "-99" in note and "columns={'score': 'number'}" in note
    assert parts(frame, {"score": "number"}, None, None)[2].min() == -99


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_scale_in_words_is_coded_like_its_numbers(dtype):
    steps = ["Never", "Rarely", "Sometimes", "Often", "Always"]
    words = pd.Series(np.array(steps)[SCALE - 1]).mask(SOME).astype(dtype)
    frame = pd.DataFrame({"self": words, "numbers": pd.Series(SCALE).mask(SOME)})
    _, schema, X, source, _ = parts(frame, None, None, None)
    assert [d.kind for d in source.columns] == ["rating"] * 2 and schema.levels[0] == steps
    np.testing.assert_array_equal(*X.T)
    np.testing.assert_array_equal(schema.encode(frame), X)
    assert Schema.learn(frame, True, m.Ordinal()).levels[0] == steps
    assert frame["self"].dtype == words.dtype and not getattr(frame["self"].dtype, "ordered", False)
    assert [level for _, level in outcomes.to_describe(frame[["self"]])[0].entries] == steps


def test_mixed_spellings_are_kept_and_named():
    frame = pd.DataFrame({"region": ["North", "north", "South", "East"] * 10})
    _, schema, _, _, (note,) = parts(frame, None, None, None)
    assert len(schema.levels[0]) == 4 and "'North'" in note and "South" not in note


def test_codes_are_decided_for_a_whole_battery():
    answers = np.random.default_rng(1).choice(5, (200, 6), p=[0.3, 0.3, 0.25, 0.13, 0.02]) + 1
    answers[:40, :3], answers[0, 3], answers[1, 4] = 9, 8, 9  # none stands out in its own column
    answers[-1] = 5
    table = read(answers)
    np.testing.assert_array_equal(table.values(table.rows), np.where(answers > 5, np.nan, answers))
    assert table.kinds == ["battery"] * 6 and "8, 9 as missing (122 cells)" in table.notes[0]
    assert np.isnan(table.working([8] * 6)[0]).all()


def test_large_counts_are_no_codes():
    counts = np.random.default_rng(0).integers(5, size=(200, 4))
    counts[0, 0] = 8
    assert not np.isnan(read(counts).rows).any()


@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.parametrize(
    ("steps", "lowest"),
    [
        (["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"], 1),
        (["1 - Not at all", "2", "3", "4", "5 - Very much"], 1),
        (["Hate it!-2", "-1", "0", "+1", "Love it!+2"], -2),
        (["0", "1", "2", "3", "4"], 0),
    ],
)
def test_a_battery_in_words_with_dont_know(steps, lowest, from_file, tmp_path):
    codes = np.random.default_rng(0).integers(6, size=(120, 4))
    codes[codes[:, 0] == 0, 0] = 1  # nobody gives this item the lowest step
    frame = pd.DataFrame(np.array([*steps, "Don't know"])[codes], columns=list("abcd"))
    if from_file:
        frame.to_csv(tmp_path / "survey.csv", index=False)
        frame = mz.read_table(tmp_path / "survey.csv")
    table = read(frame)
    expected = np.where(codes == 5, np.nan, codes + lowest)
    np.testing.assert_array_equal(table.values(table.rows), expected)
    assert table.kinds == ["battery"] * 4 and "Don't know" in " ".join(table.notes)
    np.testing.assert_array_equal(table.working(frame)[0], table.rows)


def test_rankings_whole_and_of_the_first_few():
    ranks = pd.DataFrame(np.random.default_rng(0).random((100, 6))).rank(axis=1)
    assert read(ranks).kinds == ["rank"] * 6
    assert read(ranks.where(ranks <= 3)).kinds == ["top ranks"] * 6
