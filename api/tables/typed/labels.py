"""Turn a statistics package's coded variable into categories, or leave it a number."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixzoo.tables.missing_codes import are_missing
from mixzoo.tables.remedies import few, option

Code = float | str


class Variable(NamedTuple):
    """A column, with what its file declares about it."""

    name: str
    values: pd.Series
    labels: Mapping[Code, str] = {}
    missing: Sequence[tuple[Code, Code]] = ()  # ranges of codes, both ends included
    ordinal: bool = False


def to_frame(variables: list[Variable], missing: list[str], notes: list[str]) -> pd.DataFrame:
    """The table. A cell is also missing if its code or its label is in `missing`."""
    columns, declared, labelled = {}, [], []
    for variable in variables:
        name, values, labels = variable.name, variable.values, variable.labels
        if values.dtype.kind == "O":
            values = values.mask(values == "")
        gone = pd.Series(False, values.index)
        for low, high in variable.missing:
            gone |= values.isin([low]) if low == high else values.between(low, high)
        declared += [name] if gone.any() else []
        named = [code for code in labels if labels[code] in missing or _spell(code) in missing]
        values = _widened(values.mask(gone | values.isin(named) | are_missing(values, missing)))

        codes = sorted(values.dropna().unique().tolist()) if labels else []
        known = [code for code in codes if labels.get(code)]
        if known and (3 * len(known) >= 2 * len(codes) or values.dtype.kind == "O"):
            values = _categories(values, codes, variable)
            labelled.append(name)
        elif known:
            notes.append(
                f"Kept column {name!r} as numbers, since only some of its values have labels: "
                f"{few([f'{_spell(code)} = {labels[code]}' for code in known])}. If one is a gap, "
                f"use {option('missing', _spell(known[-1]))}."
            )
        columns[name] = values
    if labelled:
        notes.append(f"Value labels became the categories of {few(labelled)}.")
    if declared:
        notes.append(f"Read the codes that the file declares missing as such, in {few(declared)}.")
    return pd.DataFrame(columns)


def _widened(values: pd.Series) -> pd.Series:
    """Integers if every cell is one, else float64, as from a text file."""
    if values.dtype.kind not in "iuf":
        return values
    numbers = values.astype(float)
    whole = (numbers == np.round(numbers)).all() and (numbers.abs() < 2**53).all()
    return numbers.astype(np.int64) if whole else numbers


def _categories(values: pd.Series, codes: list[Code], variable: Variable) -> pd.Series:
    """In the order of their codes. Codes that share a label stay apart."""
    names = pd.Series([variable.labels.get(code) or _spell(code) for code in codes])
    levels = [
        f"{name} ({_spell(code)})" if shared else name
        for code, name, shared in zip(codes, names, names.duplicated(keep=False), strict=True)
    ]
    positions = pd.Index(codes).get_indexer(values)
    return pd.Series(pd.Categorical.from_codes(positions, levels, variable.ordinal), values.index)


def _spell(code: Code) -> str:
    return code if isinstance(code, str) else str(code).removesuffix(".0")
