"""SPSS, Stata and SAS files, as pyreadstat, pandas and ReadStat write them."""

import datetime
import gzip
import io
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

from mixzoo.tables import identifier_columns, read_table
from mixzoo.tables.typed.stata_header import read_header

CODED = pd.DataFrame(
    {
        "sex": [2, 1, 1, 2, 2, 1],
        "health": [3, 1, 2, 9, 1, 3],
        "age": [31, 45, 99, 27, 52, 38],
        "trust": [1, 2, 3, 4, 5, 5],
        "town": ["Köln", "", "Bern", "Bern", "Köln", "Bern"],
    }
)
LABELS = {
    "sex": {1: "male", 2: "female"},
    "health": {1: "poor", 2: "fair", 3: "good", 9: "refused"},
    "age": {99: "refused"},
    "trust": {1: "none", 5: "complete"},
}
TOWNS = ["Köln", np.nan, "Bern", "Bern", "Köln", "Bern"]
SAS = pd.DataFrame(
    {
        "age": [31, 45, 27, 52],
        "town": ["Zürich", np.nan, "Bern", "Bern"],
        "score": [0, np.nan, 2.5, 3.5],
    }
)


def expected(ordered):
    health = ["good", "poor", "fair", None, "poor", "good"]
    return CODED.assign(
        sex=pd.Categorical.from_codes(CODED.sex - 1, ["male", "female"]),
        health=pd.Categorical(health, ["poor", "fair", "good"], ordered),
        age=[31, 45, np.nan, 27, 52, 38],
        town=TOWNS,
    )


@pytest.fixture
def no_pyreadstat(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)


@pytest.mark.parametrize("packing", [{}, {"row_compress": True}, {"compress": True}])
def test_spss(tmp_path, packing):
    pyreadstat.write_sav(
        CODED,
        tmp_path / "a.sav",
        variable_value_labels=LABELS,
        missing_ranges={"health": [9], "age": [{"lo": 97, "hi": 99}]},
        variable_measure={"health": "ordinal", "sex": "nominal"},
        **packing,
    )
    frame = read_table(tmp_path / "a.sav")
    assert_frame_equal(frame, expected(ordered=True))
    kept, labelled, declared = frame.attrs["notes"]
    assert "Kept column 'trust' as numbers" in kept and "'5 = complete'" in kept
    assert "'sex', 'health'" in labelled and "'health', 'age'" in declared


def test_spss_codes_that_are_text(tmp_path):
    frame = pd.DataFrame({"kind": ["m", "x", "f", "m"]})
    labels = {"kind": {"m": "male", "f": "female"}}
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"kind": ["x"]})
    assert read_table(path).kind.array.equals(pd.Categorical(["male", None, "female", "male"]))


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("missing", [["refused"], [9, 99]])
def test_stata(tmp_path, no_pyreadstat, version, missing):
    CODED.to_stata(tmp_path / "a.dta", write_index=False, value_labels=LABELS, version=version)
    assert_frame_equal(read_table(tmp_path / "a.dta", missing=missing), expected(ordered=False))


def test_a_labelled_code_in_a_measurement_is_pointed_out(tmp_path):
    CODED.to_stata(tmp_path / "a.dta", write_index=False, value_labels=LABELS)
    frame = read_table(tmp_path / "a.dta", text=["sex", "trust"])
    assert list(frame.age) == list(CODED.age)
    assert "'99 = refused'. If one is a gap, use missing='99'" in frame.attrs["notes"][0]
    assert (frame.sex[0], frame.trust[0]) == ("female", "1")


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("byteorder", ["<", ">"])
def test_statas_header_in_each_layout(version, byteorder):
    file = io.BytesIO()
    CODED.to_stata(
        file, write_index=False, value_labels=LABELS, version=version, byteorder=byteorder
    )
    header = read_header(file.getvalue(), CODED.shape[1])
    assert header == (len(CODED), [name if name in LABELS else "" for name in CODED])


def test_stata_extended_missing_values(tmp_path):
    frame = pd.DataFrame({"x": [1.5, "a", 2.5, "b"], "y": [1, 2, "a", 1]})
    pyreadstat.write_dta(
        frame,
        tmp_path / "a.dta",
        missing_user_values={"x": ["a", "b"], "y": ["a"]},
        variable_value_labels={"y": {1: "yes", 2: "no", "a": "refused"}},
    )
    answers = pd.Categorical(["yes", "no", None, "yes"], ["yes", "no"])
    wanted = pd.DataFrame({"x": [1.5, np.nan, 2.5, np.nan], "y": answers})
    assert_frame_equal(read_table(tmp_path / "a.dta"), wanted)


def test_shared_and_absent_labels_lose_no_code(tmp_path):
    labels = {"x": {1: "yes", 2: "other", 3: "other"}}
    pd.DataFrame({"x": [3, 2, 1, 7]}).to_stata(tmp_path / "a.dta", value_labels=labels)
    assert list(read_table(tmp_path / "a.dta").x) == ["other (3)", "other (2)", "yes", "7"]


@pytest.mark.parametrize("name", ["plain", "short_names_block"])
def test_sas(files, name):
    assert_frame_equal(read_table(files / f"{name}.sas7bdat.gz"), SAS)


def test_sas_without_pyreadstat(files, no_pyreadstat):
    assert_frame_equal(read_table(files / "plain.sas7bdat.gz"), SAS)
    with pytest.raises(ValueError, match=r"pip install 'mixzoo\[spss\]'"):
        read_table(files / "short_names_block.sas7bdat.gz")


def test_spss_without_pyreadstat(tmp_path, monkeypatch):
    pyreadstat.write_sav(CODED, tmp_path / "a.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ValueError, match=r"SPSS.*pip install 'mixzoo\[spss\]'"):
        read_table(tmp_path / "a.sav")


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.9])
def test_truncated(tmp_path, read, write, share):
    write(pd.concat([CODED] * 100), tmp_path / "a")
    data = (tmp_path / "a").read_bytes()
    with pytest.raises(ValueError, match="damaged"):
        read(data[: int(share * len(data))])


@pytest.mark.parametrize("module", [pyreadstat, None], ids=["pyreadstat", "pandas"])
def test_truncated_sas(files, read, monkeypatch, module):
    monkeypatch.setitem(sys.modules, "pyreadstat", module)
    with pytest.raises(ValueError, match="damaged"):
        read(gzip.decompress((files / "plain.sas7bdat.gz").read_bytes())[:-3000])


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_dates(tmp_path, write):
    days = [datetime.date(2024, 1, 31), datetime.date(1959, 6, 1)]
    write(pd.DataFrame({"day": days}), tmp_path / "a")
    frame = read_table(tmp_path / "a")
    assert list(pd.to_datetime(frame.day).dt.date) == days
    assert list(identifier_columns(frame)) == ["day"]
