"""`read_table`: one door for every format."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from mixzoo.tables.columns.convert import blank_out, convert
from mixzoo.tables.formats import load
from mixzoo.tables.grid import Grid
from mixzoo.tables.layout.table import find_table
from mixzoo.tables.layout.totals import ends_in_averages, refuse_labelled, refuse_sums
from mixzoo.tables.missing_codes import spellings
from mixzoo.tables.remedies import check_names
from mixzoo.tables.text.decode import decode
from mixzoo.tables.text.delimited import split
from mixzoo.tables.typed.arrays import read_numpy, read_parquet
from mixzoo.tables.typed.labels import to_frame
from mixzoo.tables.typed.options import apply_options
from mixzoo.tables.typed.packages import read_sas, read_spss, read_stata
from mixzoo.tables.workbooks.sheets import read_workbook

_SEP_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_OPTIONS = {
    "text": {"sep", "decimal", "encoding", "header", "missing", "text"},
    "workbook": {"decimal", "header", "sheet", "missing", "text"},
    "Parquet": {"missing", "text"},
    ".npy": {"missing", "text"},
    ".npz": {"sheet", "missing", "text"},
    "SPSS": {"encoding", "missing", "text"},
    "Stata": {"missing", "text"},
    "SAS": {"encoding", "missing", "text"},
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | bool | str | None = None,
    sheet: str | int | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    text: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a table from a file as it was really saved.

    Reads delimited text, workbooks (.xlsx, .xls, .xlsb, .ods), SPSS (.sav, .zsav), Stata (.dta),
    SAS (.sas7bdat), Parquet and NumPy files. The format is told from the content, not the name.
    Rows and columns count from 1, as in a spreadsheet.

    A row with nothing in it (also ``,,,``, which is how spreadsheets save one) is skipped. A row
    that spells its gaps (``NA,NA``) is an observation with every value missing, and is kept.

    Parameters
    ----------
    path : str or path-like
        The file, which may be gzipped or in a zip file.
    sep : str, optional
        The character between cells, or "tab" or "space". Detected by default.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then separate thousands. Detected by default.
    encoding : str, optional
        The encoding of a text, SPSS or SAS file, such as "cp1250". Detected by default.
    header : int, bool or "none", optional
        The number of the row with the names. False or "none" says that there is none, which names
        the columns x0, x1, ... Detected by default.
    sheet : str or int, optional
        A workbook's sheet, a .npz file's array or a zip file's table, by name or by number.
        Needed only if there are several.
    missing : str, float or iterable of these, optional
        Further spellings of a missing value, such as -999, or value labels that stand for one.
    text : str or iterable of str, optional
        Columns to keep as text. In them only empty cells and `missing` are missing.

    Returns
    -------
    pandas.DataFrame
        The table. ``attrs["notes"]`` is a list of sentences on what was decided on your behalf,
        such as a skipped title, a guessed code page or a unit that was taken off.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or past a limit, an option does not fit it, or it needs
        the extra ``spss``. The message gives the remedy, and the row and column of a bad cell.
    OSError
        If the file can't be opened.

    Examples
    --------
    >>> from pathlib import Path
    >>> from mixzoo.tables import read_table
    >>> _ = Path("survey.csv").write_text("Wave 2\\n\\nage;height\\n31;1,72\\n-99;1,8\\n")
    >>> frame = read_table("survey.csv", missing=-99)
    >>> frame
        age  height
    0  31.0    1.72
    1   NaN    1.80
    >>> print(*frame.attrs["notes"], sep="\\n")
    Skipped row 1 as a title ('Wave 2'). If that is wrong, set header.
    Commas within numbers were read as decimal marks.
    """
    path = Path(path).expanduser()
    if sep is not None and (len(sep := _SEP_NAMES.get(sep, sep)) != 1 or sep in '"\r\n'):
        raise ValueError(f"sep must be one character, 'tab' or 'space', not {sep!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    row, gaps, kept = _header_row(header), _strings(missing), _strings(text)
    given = {"sep": sep, "decimal": decimal, "encoding": encoding, "header": row}
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name a file in it.")

    notes: list[str] = []
    try:
        data, kind, sheet = load(path, sheet, notes)
        for name, value in (given | {"sheet": sheet}).items():
            if value is not None and name not in _OPTIONS[kind]:
                raise ValueError(f"{name} does not apply to {kind} files. Leave it out.")
        if kind in ("text", "workbook"):
            if kind == "text":
                grid = split(decode(data, encoding, notes), sep, decimal, notes)
            else:
                grid = read_workbook(data, sheet, decimal or ".", notes)
            del data
            frame = _from_grid(grid, row, decimal, gaps, kept, notes)
        else:
            frame = apply_options(_from_typed(data, kind, sheet, encoding, gaps, notes), gaps, kept)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error.__cause__
    if n_void := int(frame.isna().all(axis=1).sum()):
        notes.append(f"Kept {n_void} row(s) in which every value is missing.")
    frame.attrs["notes"] = notes
    return frame


def _header_row(header: int | bool | str | None) -> int | None:
    """A row number, 0 for no header, or None to find out."""
    if header is None:
        return None
    if isinstance(header, bool):
        return int(header)
    if str(header).lower() in ("none", "no", "false"):
        return 0
    if str(header).isdecimal() and int(header) > 0:
        return int(header)
    raise ValueError(  # 0 is refused because pandas means the first row by it
        f"header must be a row number, counting from 1, or 'none', not {header!r}."
    )


def _strings(values: str | float | Iterable[str | float] | None) -> list[str]:
    if values is None:
        return []
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    return [v.strip() if isinstance(v, str) else str(v).removesuffix(".0") for v in values]


def _from_grid(
    grid: Grid,
    header: int | None,
    decimal: str | None,
    missing: list[str],
    text: list[str],
    notes: list[str],
) -> pd.DataFrame:
    columns, index = find_table(grid, header, notes)
    check_names(text, [column.name for column in columns])
    columns = [blank_out(column, spellings(missing)) for column in columns]
    refuse_labelled([index, *columns] if index else columns, text)
    n_notes = len(notes)
    frame = pd.DataFrame(convert(columns, grid.sep, decimal, text, notes))
    if ends_in_averages(frame, columns):
        row = columns[0].row_numbers[-1]
        notes[n_notes:] = [f"Skipped row {row}, which holds the averages of the rows above it."]
        columns, index = [c.without_last() for c in columns], index and index.without_last()
        frame = pd.DataFrame(convert(columns, grid.sep, decimal, text, notes))
    refuse_sums(frame, columns)
    if index:
        labels = index.cells.tolist()
        frame.index = pd.Index(
            list(map(int, labels)) if all(map(str.isdecimal, labels)) else labels
        )
    return frame


def _from_typed(
    data: bytes,
    kind: str,
    sheet: str | int | None,
    encoding: str | None,
    missing: list[str],
    notes: list[str],
) -> pd.DataFrame:
    if kind == "Parquet":
        return read_parquet(data)
    if kind in (".npy", ".npz"):
        return read_numpy(data, sheet)
    if kind == "Stata":
        return to_frame(read_stata(data), missing, notes)
    return to_frame((read_spss if kind == "SPSS" else read_sas)(data, encoding), missing, notes)
