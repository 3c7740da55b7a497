"""A numeric code for a gap is found however the file stores it."""

import numpy as np
import pandas as pd
import pytest

from mixzoo import read_table

CELLS = [1.5, 99.9, 99.8, -0.1, 999999999, 2.25]
CODES = [99.9, -0.1, 999999999]
GAPS = [cell in CODES for cell in CELLS]


@pytest.mark.parametrize("dtype", ["float32", "float64", "Float32", "float32[pyarrow]"])
@pytest.mark.parametrize("as_category", [False, True])
def test_parquet(tmp_path, dtype, as_category):
    column = pd.Series(CELLS).astype(dtype)
    frame = pd.DataFrame({"x": column.astype("category") if as_category else column, "y": "a"})
    frame.to_parquet(tmp_path / "t.parquet")
    assert read_table(tmp_path / "t.parquet", missing=CODES)["x"].isna().tolist() == GAPS


def test_stata(tmp_path):
    frame = pd.DataFrame({"single": np.float32(CELLS), "wide": CELLS})
    frame["recast"] = np.where(frame["wide"] % 1, frame["single"].astype(float), CELLS)
    frame.to_stata(tmp_path / "t.dta", write_index=False)
    gaps = read_table(tmp_path / "t.dta", missing=CODES).isna()
    assert gaps.to_dict("list") == dict.fromkeys(frame, GAPS)


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_numpy(tmp_path, dtype):
    np.save(tmp_path / "t.npy", np.array([*CELLS[:4], np.inf], dtype))
    gaps = read_table(tmp_path / "t.npy", missing=[*CODES, 1e300])["x0"].isna()
    assert gaps.tolist() == [*GAPS[:4], False]


def test_a_whole_number_beside_the_code_is_kept_in_double_precision(tmp_path):
    np.save(tmp_path / "t.npy", np.array([999999999.0, 1e9]))
    assert read_table(tmp_path / "t.npy", missing=CODES)["x0"].isna().tolist() == [True, False]


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("cell", ["99.9", "99.90", "99.900000", "99.90000152587891"])
def test_text(tmp_path, cell, mark):
    (tmp_path / "t.csv").write_text(f"x;y\n1.5;1\n{cell};2\n99.91;4\n".replace(".", mark))
    assert read_table(tmp_path / "t.csv", missing=99.9)["x"].isna().tolist() == [False, True, False]
