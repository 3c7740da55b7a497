"""A discrete column's levels, and each cell's position among them."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from mixzoo.inputs.frames import is_numeric, numbers
from mixzoo.models.core.arrays import RowValues
from mixzoo.models.core.messages import Message, RowNumber

_PAIRS: tuple[tuple[str, str], ...] = (
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("off", "on"),
    ("absent", "present"),
)
_PAIRS += (("nein", "ja"), ("nee", "ja"), ("nej", "ja"))  # other pairs are in alphabetical order


def unit_codes(column: pd.Series, known: list[Hashable]) -> RowValues:
    """A unit's position among the ``known``. New ones are numbered on from there."""
    positions, values = pd.factorize(column)  # a missing cell gets -1, the last entry below
    code = {unit: i for i, unit in enumerate(known)}
    codes = [code.setdefault(plain(value), len(code)) for value in values]
    return np.array([*codes, np.nan])[positions]


def plain(value: Hashable) -> Hashable:
    """A cell as something that JSON can hold."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, str | int | float) else str(value)


def _unspelled(value: Hashable) -> Hashable:
    """The number or truth value that prints as this text, if there is one.

    Dask turns a column of Python objects into text, as one of True, False and gaps must be.
    """
    if not isinstance(value, str):
        return value
    for meaning in (True, False):
        if value == str(meaning):
            return meaning
    for parse in (int, float):
        with suppress(ValueError):
            if str(parse(value)) == value and np.isfinite(float(value)):
                return parse(value)
    return value


def with_values(column: pd.Series) -> pd.Series:
    """A column of text with its numbers and truth values restored."""
    if is_numeric(column):
        return column
    positions, cells = pd.factorize(column)  # a missing cell gets -1, the last entry below
    values = np.array([*map(_unspelled, cells), np.nan], object)
    return pd.Series(values[positions], column.index, object, column.name)


def distinct_values(column: pd.Series) -> list[Hashable]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [plain(value) for value in column.cat.categories]
    values = [plain(value) for value in column.unique() if not pd.isna(value)]
    return sorted(dict.fromkeys(values), key=lambda value: (isinstance(value, str), value))


def _fold(value: Hashable) -> Hashable:
    return value.strip().casefold() if isinstance(value, str) else value


def is_yes_no(levels: list[Hashable]) -> bool:
    return tuple(map(_fold, levels)) in _PAIRS


def two_levels(column: pd.Series, values: list[Hashable], one_two: bool) -> list[Hashable]:
    """What 0 and 1 stand for. Numbers that fit no coding are refused when they are encoded."""
    if not any(isinstance(value, str) for value in values):
        if values and all(isinstance(value, bool) for value in values):
            return [False, True]
        return [1, 2] if set(values) <= {1, 2} and (one_two or values == [1, 2]) else [0, 1]
    spelling = {_fold(value): value for value in values}
    for pair in _PAIRS:
        if set(spelling) <= set(pair):
            return [spelling.get(word, word) for word in pair]
    if len(spelling) > 2:
        raise ValueError(
            f"Column {column.name!r} is not binary: it has {len(spelling)} values, such as "
            f"{values[:3]}. Use the Categorical family for it."
        )
    return list(spelling.values()) if len(spelling) == 2 else [f"not {values[0]}", values[0]]


def categories(name: str, values: list[Hashable], size: int | None) -> list[Hashable]:
    odd = [value for value in values if isinstance(value, float)]
    if len(odd) > 20 or not np.isfinite(odd).all():
        raise ValueError(
            f"Column {name!r} holds measurements such as {odd[-1]}, not categories. "
            "Use a Gaussian family for it, or Columns() to choose by type."
        )
    if size is None:
        return values
    if set(values) <= set(range(size)):
        return list(range(size))
    if len(values) > size:
        raise ValueError(
            f"Column {name!r} has {len(values)} categories, but n_categories is {size}."
        )
    return values + [f"(unseen {i + 1})" for i in range(size - len(values))]


def codes_of(column: pd.Series, levels: list[Hashable], kind: str) -> RowValues:
    if kind == "binary" and levels == [0, 1] and is_numeric(column):
        codes = numbers(column)
        wrong = (codes != 0) & (codes != 1) & ~np.isnan(codes)
    else:
        tidy = _fold if kind == "binary" else plain
        code = {tidy(level): i for i, level in enumerate(levels)}
        by_value = {_unspelled(level): i for i, level in enumerate(levels)}
        positions, values = pd.factorize(column)  # a missing cell gets -1, the last entry below
        found = [code.get(tidy(v), by_value.get(_unspelled(v), -1)) for v in map(plain, values)]
        codes = np.array([*found, np.nan])[positions]
        wrong = codes < 0
    if wrong.any():
        row = int(wrong.argmax())
        where = RowNumber(row), f", column {column.name!r} holds {plain(column.iloc[row])!r}"
        if kind == "binary":
            raise ValueError(
                Message(
                    *where,
                    f", but Bernoulli needs binary values, here {levels[0]!r} or {levels[1]!r}. "
                    "Threshold the column, or give it another family.",
                )
            )
        raise ValueError(
            Message(
                *where,
                f", a category that the fit has not seen (it knows {levels[:12]}). "
                "Mark the cell as missing, or fit again with such rows.",
            )
        )
    return codes
