"""A column of times as numbers, and back. Dates and durations are counted in seconds."""

import numpy as np
import pandas as pd

from mixzoo.inputs.frames import is_numeric, numbers
from mixzoo.models.core.arrays import RowValues
from mixzoo.models.core.messages import Message, RowNumber

SECOND = pd.Timedelta(seconds=1)


def _parsed(column: pd.Series) -> pd.Series:
    """The column as numbers, dates or durations."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if is_numeric(column) or column.dtype.kind in "mM":
        return column
    if (values := pd.to_numeric(column, errors="coerce")).count() == column.count():
        return values
    # Only ISO 8601 is read, since 03/04/2020 is March to some and April to others.
    zoned = column.astype(str).str.contains(r"\d:\d\d.*(?:Z|[+-]\d\d:?\d\d)$").any()
    dates = pd.to_datetime(column, errors="coerce", format="ISO8601", utc=bool(zoned))
    if (unread := (dates.isna() & column.notna()).to_numpy()).any():
        row = int(unread.argmax())
        cause = (
            f", column {column.name!r} holds {column.iloc[row]!r}, which is no number and no date "
            "such as 2024-12-31. Convert the column with pandas.to_datetime, or make it an "
            "ordered Categorical."
        )
        raise ValueError(Message(RowNumber(row), cause))
    return dates


def clock_of(column: pd.Series) -> str:
    """Empty for numbers, or "duration", or "date" followed by any time zone."""
    times = _parsed(column)
    if times.dtype.kind == "M":
        return f"date {times.dt.tz or ''}".strip()
    return "duration" if times.dtype.kind == "m" else ""


def to_numbers(column: pd.Series, clock: str) -> RowValues:
    times = _parsed(column)
    if clock_of(times).split()[:1] != clock.split()[:1] and times.notna().any():
        raise ValueError(
            f"Column {column.name!r} must hold a {(clock or 'number').split()[0]} in each row, as "
            "it did in the fitted table."
        )
    if times.dtype.kind == "M":
        times = times - pd.Timestamp(0, tz=times.dt.tz and "UTC")
    return numbers(times / SECOND if times.dtype.kind == "m" else times)


def from_numbers(times: RowValues, clock: str) -> pd.Series:
    if not clock:
        return pd.Series(times if (times % 1 != 0).any() else times.astype(int))
    kind, _, zone = clock.partition(" ")
    elapsed = pd.Series(pd.to_timedelta(np.round(times * 1e6), unit="us"))
    if kind == "duration":
        return elapsed
    dates = pd.Timestamp(0, tz="UTC" if zone else None) + elapsed
    return dates.dt.tz_convert(zone) if zone else dates
