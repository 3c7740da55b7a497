"""The files of SPSS, Stata and SAS, as variables with their labels and missing codes."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import pandas as pd

from mixzoo.tables.limits import check_shape
from mixzoo.tables.remedies import option
from mixzoo.tables.typed.labels import Variable
from mixzoo.tables.typed.stata_header import read_header

_INSTALL = "Install it with: pip install 'mixzoo[spss]'"


def read_spss(data: bytes, encoding: str | None) -> list[Variable]:
    """A .sav or .zsav file."""
    if (pyreadstat := _pyreadstat()) is None:
        raise ValueError(f"this is an SPSS file, and reading it needs pyreadstat. {_INSTALL}")
    with _reading("SPSS"):
        _, meta = pyreadstat.read_sav(io.BytesIO(data), metadataonly=True, encoding=encoding)
    check_shape(meta.number_rows or 0, meta.number_columns)
    with _reading("SPSS"):
        frame, meta = pyreadstat.read_sav(io.BytesIO(data), user_missing=True, encoding=encoding)
    return [
        Variable(
            name,
            values,
            meta.variable_value_labels.get(name, {}),
            [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, [])],
            meta.variable_measure.get(name) == "ordinal",
        )
        for name, values in frame.items()
    ]


def read_stata(data: bytes) -> list[Variable]:
    """A .dta file. pandas reads all of Stata's missing values, .a to .z too, as missing."""
    with pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False) as reader:
        with _reading("Stata"):
            width = len(reader.variable_labels())
            header = read_header(data, width)
        check_shape(header.n_rows, width)
        with _reading("Stata"):
            frame, labels = reader.read(), reader.value_labels()
    # pandas would apply the labels itself, but fails if two codes share one.
    sets = [labels.get(name, {}) for name in header.label_sets]
    return [
        Variable(name, values, labels)
        for (name, values), labels in zip(frame.items(), sets, strict=True)
    ]


def read_sas(data: bytes, encoding: str | None) -> list[Variable]:
    """A .sas7bdat file, which holds no value labels: SAS keeps those in a catalogue."""
    if pyreadstat := _pyreadstat():
        with _reading("SAS"):
            _, meta = pyreadstat.read_sas7bdat(
                io.BytesIO(data), metadataonly=True, encoding=encoding
            )
        check_shape(meta.number_rows or 0, meta.number_columns)
        with _reading("SAS"):
            frame, _ = pyreadstat.read_sas7bdat(io.BytesIO(data), encoding=encoding)
    else:
        frame = _sas_by_pandas(data, encoding)
    return [Variable(name, values) for name, values in frame.items()]


def _sas_by_pandas(data: bytes, encoding: str | None) -> pd.DataFrame:
    with _reading("SAS"):
        reader = pd.read_sas(
            io.BytesIO(data), format="sas7bdat", encoding=encoding or "infer", iterator=True
        )
    with reader:
        check_shape(reader.row_count, reader.column_count)
        # pandas loses the last names in files by R's haven, and mixes up the nameless columns.
        if not all(reader.column_names) or len(set(reader.column_names)) < reader.column_count:
            raise ValueError(
                f"the names in this SAS file can be read only by pyreadstat. {_INSTALL}"
            )
        with _reading("SAS"):
            frame = reader.read()
        if len(frame) < reader.row_count:
            raise ValueError("this SAS file is damaged: some rows are lost. Copy it again.")
    return frame


def _pyreadstat() -> ModuleType | None:
    try:
        import pyreadstat
    except ImportError:
        return None
    return pyreadstat


@contextmanager
def _reading(package: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # these readers report a damaged file by errors of every type
        remedy = f", or name its encoding, as in {option('encoding', 'cp1252')}"
        raise ValueError(
            f"this {package} file can't be read ({error}). It may be damaged. Copy it again"
            f"{'' if package == 'Stata' else remedy}."
        ) from error
