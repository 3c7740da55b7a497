"""Writing tables."""

import csv

import pandas as pd
import pytest

from mixzoo import datasets
from mixzoo.tables import identifier_columns, read_table, write_csv


def written(frame, tmp_path):
    write_csv(frame, tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_stay_text(tmp_path, dtype):
    cells = ["=1+1", "@SUM(A1)", "-2+3", " +A1", "-1.5", "Zoë\r=1", None]
    frame = pd.DataFrame({"=name": pd.Series(cells, dtype=dtype), "x": -1.5})
    before = frame.copy()
    expected = ["'=1+1", "'@SUM(A1)", "'-2+3", "' +A1", "-1.5", "Zoë\r=1", ""]
    assert written(frame, tmp_path) == [["'=name", "x"]] + [[cell, "-1.5"] for cell in expected]
    pd.testing.assert_frame_equal(frame, before)


def test_index_is_written_in_order(tmp_path):
    frame = pd.DataFrame({"k": ["u", "v", "w"]}, index=["z", "=a", "z"])
    assert written(frame, tmp_path) == [["", "k"], ["z", "u"], ["'=a", "v"], ["z", "w"]]


@pytest.mark.parametrize("name", datasets.NAMES)
def test_real_tables_survive_and_have_no_identifiers(tmp_path, name):
    frame = datasets.load(name)
    write_csv(frame, tmp_path / "out.csv")
    pd.testing.assert_frame_equal(read_table(tmp_path / "out.csv"), frame)
    assert identifier_columns(frame) == {}


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    (path := tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(UnicodeEncodeError):
        write_csv(pd.DataFrame({"x": pd.Series(["fine", "\udc80"], dtype=object)}), path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(FileNotFoundError, match="absent/out.csv"):
        write_csv(pd.DataFrame({"x": [1]}), tmp_path / "absent" / "out.csv")


def test_a_link_its_files_permissions_and_the_compression_are_kept(tmp_path):
    real, link = tmp_path / "real.csv.gz", tmp_path / "link.csv.gz"
    real.touch(0o600), link.symlink_to(real)
    write_csv(pd.DataFrame({"x": [1]}), link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    assert pd.read_csv(real)["x"].tolist() == [1]
