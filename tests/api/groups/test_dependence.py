"""Columns that repeat others, and rows that are all the same."""

import numpy as np
import pandas as pd
import pytest

from mixzoo.groups import dependence, piles
from mixzoo.groups.table import read

RNG = np.random.default_rng(0)
CODE, AGE, PARTS = RNG.integers(6, size=300), RNG.integers(18, 80, 300), RNG.gamma(4, size=(3, 300))
OTHERS = {"height": RNG.normal(size=300), "smoker": RNG.integers(2, size=300), "age": AGE}
BAND, ITEMS = np.digitize(AGE, [35, 60]), RNG.integers(1, 6, (4, 300))
WORDS = np.array(list("uvwxyz"))


def named(columns):
    return dict(zip("abcdef", columns, strict=False))


def recognised(columns):
    table = read(pd.DataFrame(OTHERS | columns).mask(np.eye(300, 3 + len(columns), dtype=bool)))
    names, discrete = table.schema.names, np.array([bool(v) for v in table.schema.levels])
    ordered = np.array(table.kinds) != "category"
    found = dependence.recognise(table.values(table.rows), names, discrete, ordered)
    assert bool(found.notes) == bool(found.dropped or found.dummies)
    dummies = ["".join(names[d] for d in own) for own in found.dummies]
    return "".join(names[d] for d in found.dropped), dummies


@pytest.mark.parametrize(
    ("columns", "dropped", "dummies"),
    [
        (named(k == CODE % 3 for k in range(3)), "", ["abc"]),
        (named(1 + (k == CODE) for k in range(1, 6)), "", ["abcde"]),  # the first level left out
        (named([WORDS[CODE // 2], WORDS[CODE]]), "a", []),
        (named([WORDS[BAND]]), "a", []),
        (named(k == BAND for k in range(3)), "abc", []),
        (named([PARTS.sum(0), *PARTS]), "a", []),
        (named([*PARTS[:2], (PARTS[0] * PARTS[1]).round(2)]), "c", []),
        (named([*ITEMS, ITEMS.mean(0)]), "e", []),
        (named((100 * PARTS / PARTS.sum(0)).round()), "c", []),
        (named([PARTS[0], np.log(PARTS[0])]), "b", []),
        (named([CODE % 2, CODE % 2 ^ (np.arange(300) % 40 == 0)]), "b", []),
        (named(PARTS + 3 * PARTS[0]), "", []),  # close, but no formula
        (named(CODE % 2 ^ (RNG.random(300) < 0.01) for _ in range(6)), "", []),  # sharp classes
        (named(RNG.random(300) < 0.02 for _ in range(4)), "", []),  # too rare to meet
    ],
)
def test_what_is_recognised(columns, dropped, dummies):
    assert recognised(columns) == (dropped, dummies)


def test_dormant_rows_are_twins_and_scattered_zeros_and_floors_are_not():
    rng, dormant = np.random.default_rng(0), np.arange(500) < 100
    amounts = rng.lognormal(size=(500, 4)) * (rng.random((500, 4)) > 0.2)
    floored = (rng.normal(size=(500, 4)) + rng.normal(size=(500, 1))).clip(-0.3)
    for table in (amounts, floored):
        assert not piles.twins(table, [0, 1, 2, 3], []).among(table).any()
    amounts[dormant] = 0
    found = piles.twins(amounts, [0, 1, 2, 3], []).among(amounts)
    np.testing.assert_array_equal(found, ~amounts.any(1))


def test_one_answer_throughout_makes_twins_unless_it_is_a_floor():
    rng, battery = np.random.default_rng(0), list(range(8))
    ratings = (rng.normal(size=(500, 8)) + rng.normal(size=(500, 1))).round().clip(0, 3)
    assert not piles.twins(ratings, [], battery).among(ratings).any()
    ratings[:90] = 2
    found = piles.twins(ratings, [], battery).among(ratings)
    np.testing.assert_array_equal(found, (ratings == 2).all(1))
