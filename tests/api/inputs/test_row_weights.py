"""A Series of weights follows the rows by its index."""

import numpy as np
import pandas as pd
import pytest

import mixzoo as mz
from mixzoo.inputs.row_weights import split_off

TABLE = pd.DataFrame({"x": np.repeat([0, 8], [90, 60]) + np.random.default_rng(0).normal(size=150)})
WEIGHTS = pd.Series(np.repeat([1, 3], [90, 60]))


def test_shuffled_rows_keep_their_weights():
    groups = mz.find_groups(TABLE.sample(frac=1, random_state=0), sample_weight=WEIGHTS)
    assert groups.summary()["size"].tolist() == [180, 90]


def test_some_rows_take_their_own_and_an_array_goes_by_position():
    assert split_off(TABLE.loc[[149, 0, 149]], WEIGHTS)[1].tolist() == [3, 1, 3]
    assert split_off(TABLE.to_numpy(), WEIGHTS[::-1])[1].tolist() == WEIGHTS.tolist()[::-1]


@pytest.mark.parametrize(
    ("index", "fault"),
    [(np.arange(1, 151), "lacks the table's row 0"), (np.arange(150) // 2, "has 0 more than once")],
)
def test_an_index_that_does_not_match_is_refused(index, fault):
    with pytest.raises(ValueError, match=fault):
        split_off(TABLE, WEIGHTS.set_axis(index))
