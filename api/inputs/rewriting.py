"""Cells that must be rewritten before they can be modelled, as "12.5", "13:45" or "Price;Speed"."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixzoo.inputs.frames import is_numeric
from mixzoo.models.core.messages import listed
from mixzoo.tables.spelling import MONEY, NUMBER, is_blank, plain, quantity

FEW_VALUES = 15  # so few whole numbers or quantities are the steps of a scale, and stay words
MOST_OPTIONS = 50  # of a question with several answers; more are free text
SEVERAL = 0.05  # the share of its cells that must hold more than one
SEPARATORS = ";|,"
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?([ap])\.?m\.?)?", re.I)
_PADDED = re.compile(r"0\d+")


class Rewrite(NamedTuple):
    """How one column is rewritten. Cells that are already in the new form stay as they are."""

    kind: str  # "text", "number", "clock", "duration" or "options"
    mark: str = ""  # the decimal mark, or what stands between options
    unit: str = ""
    options: tuple[str, ...] = ()

    def names(self, name: str) -> list[str]:
        """Of the columns that it makes."""
        return [f"{name}: {option}" for option in self.options] or [name]

    def apply(self, column: pd.Series) -> dict[str, pd.Series]:
        name = str(column.name)
        if self.kind == "duration" and column.dtype.kind == "m":
            return {name: column / pd.Timedelta(1, self.unit)}
        if self.kind == "text":
            return {name: _as_text(column)}
        if self.kind != "options":
            return {name: column if is_numeric(column) else _each(_as_text(column), self._value)}
        text = _as_text(column)
        chosen = {cell: _split(cell, self.mark) for cell in text.dropna().unique()}
        if unseen := set().union(*chosen.values()) - set(self.options):
            raise ValueError(
                f"Column {name!r} holds {min(unseen)!r}, an answer that the fit has not seen (it "
                f"knows {listed(list(map(repr, self.options)))}). Remove it, or fit again."
            )
        return {
            title: text.isin([cell for cell, own in chosen.items() if option in own])
            for title, option in zip(self.names(name), self.options, strict=True)
        }

    def _value(self, cell: Any) -> float | None:
        if not isinstance(cell, str):
            return float(cell) if isinstance(cell, int | float | np.number) else None
        if is_blank(cell := cell.strip()):
            return np.nan
        if self.kind == "clock":
            return _hours(cell)
        number, unit = self.unit and quantity(cell) or (cell, self.unit)
        fits = unit == self.unit and NUMBER[self.mark or "."].fullmatch(number)
        return float(plain(number, self.mark or ".")) if fits else None


def _each(column: pd.Series, value: Callable[[Any], float | None]) -> pd.Series:
    positions, cells = pd.factorize(column)  # a missing cell gets -1, the last entry below
    values = [value(cell) for cell in cells]
    if None in values:
        raise ValueError(
            f"Column {column.name!r} holds {cells[values.index(None)]!r}, which cannot be read as "
            "a number in the way that its fitted cells were. Correct it, or mark it as missing."
        )
    return pd.Series(np.array([*values, np.nan])[positions], column.index, name=column.name)


def _hours(cell: str) -> float | None:
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    hour, minute, second, half = match.groups("")
    whole = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    return whole + int(minute) / 60 + float(second or 0) / 3600


def _is_plain(column: pd.Series) -> bool:
    """Whether the cells are what any column may hold: numbers, words or dates."""
    odd = ("bytes", "time", "mixed", "mixed-integer", "unknown-array")
    return column.dtype.kind != "O" or pd.api.types.infer_dtype(column) not in odd


def _as_text(column: pd.Series) -> pd.Series:
    """With bytes decoded, and a list as its items between semicolons."""

    def text(cell: Any) -> Hashable:
        if isinstance(cell, bytes):
            return cell.decode(errors="replace") or np.nan
        if isinstance(cell, list | tuple | set | frozenset | np.ndarray):
            return ";".join(sorted(map(str, cell))) or np.nan
        return cell if isinstance(cell, str | int | float | np.number) else str(cell)

    return column if _is_plain(column) else column.astype(object).map(text, na_action="ignore")


def _split(cell: Hashable, separator: str) -> set[str]:
    return {part.strip() for part in str(cell).split(separator)} - {""}


def _recognised(column: pd.Series, wish: object = None) -> Rewrite | None:
    """What the column needs, if anything. ``wish`` is how the user asked for it to be read."""
    if column.dtype.kind == "m":
        return Rewrite("duration", unit="days" if column.median().days else "seconds")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    fallback = None if _is_plain(column) else Rewrite("text")
    if is_numeric(column) or wish not in (None, "modelled", "described", "number", "count"):
        return fallback
    counts = _as_text(column).value_counts()
    words = [cell.strip() for cell in counts.index if isinstance(cell, str)]
    words = [word for word in words if not is_blank(word)]
    if len(words) > 2 and all(_CLOCK.fullmatch(word) for word in words):
        return Rewrite("clock")
    asked = wish in ("number", "count")
    return _numbers(words, counts.index, asked) or _options(counts) or fallback


def _numbers(words: list[str], cells: pd.Index, asked: bool) -> Rewrite | None:
    unit = next((found[1] for word in words[:2] if (found := quantity(word))), "")
    are_steps = len(cells) <= FEW_VALUES and (
        unit or all(w.lstrip("+-").isdecimal() for w in words)
    )
    if not asked and (words and are_steps or any(map(_PADDED.fullmatch, words))):
        return None
    ways = [Rewrite("number", mark, unit) for mark in ".,"]
    ways = [way for way in ways if all(way._value(cell) is not None for cell in cells)]
    if len(ways) == 2 and not MONEY.fullmatch(unit) and any("," in word for word in words):
        return None  # "1,234" could be either
    return ways[0] if ways else None


def _options(counts: pd.Series) -> Rewrite | None:
    """Options recombine, so the cells differ in more ways than there are options."""
    for separator in SEPARATORS:
        several = np.array([separator in str(cell) for cell in counts.index], bool)
        if counts[several].sum() <= SEVERAL * counts.sum():
            continue
        options = Counter(part for cell in counts.index for part in _split(cell, separator))
        are_digits = separator == "," and all(part.isdecimal() for part in options)
        if 1 < len(options) < min(len(counts), MOST_OPTIONS + 1) and not are_digits:
            return Rewrite("options", separator, options=tuple(sorted(options)))
    return None


def rewritten(frame: pd.DataFrame, rewrites: Mapping[str, Rewrite]) -> pd.DataFrame:
    """``frame``, with new columns in the place of each that has a rewrite."""
    if not rewrites.keys() & set(frame.columns):
        return frame
    columns: dict[str, Any] = {}
    for name, column in frame.items():
        new = rewrites[name].apply(column) if name in rewrites else {name: column}
        if twice := new.keys() & columns.keys():
            raise ValueError(f"Two columns would be named {min(twice)!r}. Rename one.")
        columns |= {title: own.array for title, own in new.items()}
    return pd.DataFrame(columns, frame.index)


def learned(
    frame: pd.DataFrame, told: dict[str, Any], only: list[str]
) -> tuple[pd.DataFrame, dict[str, Rewrite], dict[str, Any], list[str]]:
    """The rewritten frame and its rewrites; and the user's wishes, under the new names."""
    odd = [name for name, dtype in frame.dtypes.items() if dtype.kind in "OUm"]
    rewrites = {name: own for name in odd if (own := _recognised(frame[name], told.get(name)))}
    parts = {name: own.names(name) for name, own in rewrites.items()}
    told = {new: wish for name, wish in told.items() for new in parts.get(name, [name])}
    only = [new for name in only for new in parts.get(name, [name])]
    return rewritten(frame, rewrites), rewrites, told, only


def notes(rewrites: Mapping[str, Rewrite]) -> list[str]:
    """A sentence on each kind of rewrite."""
    readings: dict[str, list[str]] = {}
    for name, (kind, mark, unit, _) in rewrites.items():
        reading = {
            "number": "numbers held as text" + (f", without the unit {unit!r}" if unit else ""),
            "clock": "times, so that 13:45 is 13.75",
            "duration": f"a number of {unit}",
            "options": f"several answers between {mark!r}. Each answer is a yes/no column, and a "
            "blank means none of them",
        }.get(kind)
        if reading:
            readings.setdefault(reading, []).append(repr(name))
    return [f"Read {listed(names, 6)} as {reading}." for reading, names in readings.items()]
