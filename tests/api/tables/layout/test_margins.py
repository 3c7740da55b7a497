"""Rows above the names and below the data that are no part of the table."""

import pytest

import mixzoo as mz

BODY = "id,a,b\n1,1.5,20\n2,2.25,35\n3,8,41\n4,3,17\n5,4.5,90\n6,7,11\n"


def read(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    return mz.read_table(tmp_path / "table.csv")


@pytest.mark.parametrize("last", [",4.375,35.66666667", "3.5,4.375,35.67", "NA,4.375,35.67"])
def test_a_last_row_of_averages_is_skipped(tmp_path, last):
    frame = read(tmp_path, BODY + last)
    assert frame.equals(read(tmp_path, BODY)) and "Skipped row 8" in frame.attrs["notes"][0]


@pytest.mark.parametrize("last", ["7,4.375,35.66666667", ",4,36", ",,35.66666667", ",4.375,35.6"])
def test_a_last_row_that_may_be_data_is_kept(tmp_path, last):
    assert len(read(tmp_path, BODY + last)) == 7


@pytest.mark.parametrize("first", ["250,7.3,", "1,2,3", "6"])
def test_numbers_above_the_names_are_skipped(tmp_path, first):
    frame = read(tmp_path, f"{first}\n{BODY}")
    assert frame.equals(read(tmp_path, BODY)) and "Skipped row 1" in frame.attrs["notes"][0]


def test_markdown_fences_are_skipped(tmp_path):
    frame = read(tmp_path, f"```csv\n{BODY}```\n")
    assert frame.equals(read(tmp_path, BODY)) and "fences" in frame.attrs["notes"][0]


def test_a_row_of_units_under_years_is_not_taken_for_names(tmp_path):
    with pytest.raises(ValueError, match="'kg'|header"):
        read(tmp_path, "2019,2020\nkg,kg\n1.5,2.5\n3.5,4.5\n5.5,6.5\n")


def test_a_real_file_with_settings_above_its_names(reference):
    assert mz.read_table(reference("more/as_saved") / "weekly_sales.csv").shape == (811, 53)
