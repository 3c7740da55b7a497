"""A Dask frame or array, and the bounded part of it that this process gets to see."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from mixzoo.inference.runtime.spread import Spread
from mixzoo.inputs import row_weights
from mixzoo.inputs.choosing import require_columns
from mixzoo.inputs.frames import DaskTable, RowWeights, as_frame, is_numeric
from mixzoo.models.core.arrays import Cells, RowValues
from mixzoo.models.core.messages import Message, RowNumber

MOST_SAMPLED, MOST_LEVELS = 20_000, 2000
FEW_LEVELS = 64  # a column of numbers with no more values may be one of categories


@contextmanager
def locating(where: Callable[[int], RowNumber]) -> Iterator[None]:
    """Give the row in an error its place in the partitioned table."""
    try:
        yield
    except ValueError as error:
        parts = getattr(error.args[0] if error.args else None, "parts", ())
        if not any(isinstance(p, RowNumber) and p.partition is None for p in parts):
            raise
        moved = (where(p.position) if isinstance(p, RowNumber) else p for p in parts)
        raise ValueError(Message(*moved)) from None


def in_partition(number: int) -> AbstractContextManager[None]:
    return locating(partial(RowNumber, partition=number))


def among(rows: pd.DataFrame) -> AbstractContextManager[None]:
    """:func:`locating`, for rows that are indexed by partition and position."""
    return locating(lambda i: RowNumber(*map(int, rows.index[i][::-1])))


def as_table(data: DaskTable) -> DaskTable:
    """A Dask frame, or a two-dimensional Dask array with whole rows in each block."""
    if hasattr(data, "divisions"):
        return data if data.ndim == 2 else data.to_frame("x0" if data.name is None else data.name)
    if data.ndim not in (1, 2):
        raise ValueError(f"The data must have shape (rows,) or (rows, columns), not {data.shape}.")
    data = data[:, None] if data.ndim == 1 else data
    return data if data.numblocks[1] == 1 else data.rechunk({1: -1})


def without_rows(frame: DaskTable) -> pd.DataFrame:
    """A pandas frame with the columns and types of a Dask one."""
    from dask.dataframe.utils import make_meta

    return make_meta(frame)


def frames(table: DaskTable) -> Spread:
    """Each partition as a DataFrame, or ``None`` if it is empty."""
    parts = table.to_delayed()
    return Spread(parts if isinstance(parts, list) else parts.ravel().tolist()).map(_frame)


def _frame(part: pd.DataFrame | Cells) -> pd.DataFrame | None:
    return as_frame(part)[0] if len(part) else None


class _Seen(NamedTuple):
    lengths: dict[int, int]
    weight: float
    sample: pd.DataFrame  # indexed by partition and row, like the witnesses
    tickets: RowValues  # the rows with the lowest make a uniform sample, however they are merged
    witnesses: pd.DataFrame
    many: frozenset[str]  # columns with too many values to keep one row of each


def _witnesses(frame: pd.DataFrame, many: frozenset[str]) -> tuple[pd.DataFrame, frozenset[str]]:
    """A row for each value of a column with few; for others, the extremes, a gap and a fraction."""
    keep = np.zeros(len(frame), bool)
    for name, column in frame.items():
        if name not in many and column.iloc[: 2 * MOST_LEVELS].nunique() <= MOST_LEVELS:
            first = ~column.duplicated().to_numpy()
            if first.sum() <= MOST_LEVELS:
                keep |= first
                continue
        many |= {name}
        gaps = column.isna().to_numpy()
        keep[[gaps.argmax(), gaps.argmin()]] = True
        if column.dtype.kind in "iuf" and not gaps.all():
            x = column.to_numpy(float, na_value=np.nan)
            keep[[np.nanargmin(x), np.nanargmax(x), (np.floor(x) < x).argmax()]] = True
    return frame[keep], many


def _lowest(tickets: RowValues, most: int) -> Int[np.ndarray, " kept"] | slice:
    return np.sort(np.argpartition(tickets, most)[:most]) if len(tickets) > most else slice(None)


def _look(
    seed: int, most: int, weight: str | None, number: int, frame: pd.DataFrame
) -> _Seen | None:
    if frame is None:
        return None
    n = len(frame)
    with in_partition(number):
        weights = np.ones(n) if weight is None else row_weights.checked(frame[weight])
    index = pd.MultiIndex.from_product([[number], pd.RangeIndex(n)], names=["partition", "row"])
    frame, counted = frame.set_axis(index), np.flatnonzero(weights)
    tickets = np.random.default_rng([seed, number]).random(len(counted))
    picks, (witnesses, many) = _lowest(tickets, most), _witnesses(frame, frozenset())
    sample, witnesses = (_slim(part) for part in (frame.iloc[counted[picks]], witnesses))
    return _Seen({number: n}, weights.sum(), sample, tickets[picks], witnesses, many)


def _slim(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.set_axis(rows.index.remove_unused_levels())


def _merge(most: int, a: _Seen, b: _Seen) -> _Seen:
    tickets = np.concatenate([a.tickets, b.tickets])
    picks = _lowest(tickets, most)
    sample = _slim(pd.concat([a.sample, b.sample]).iloc[picks])
    witnesses, many = _witnesses(pd.concat([a.witnesses, b.witnesses]), a.many | b.many)
    return _Seen(
        a.lengths | b.lengths, a.weight + b.weight, sample, tickets[picks], witnesses, many
    )


@dataclass(frozen=True)
class Partitioned:
    """What one pass over a Dask table shows."""

    table: DaskTable
    weight_column: str | None
    lengths: list[int]
    weight: float  # the number of observations
    sample: pd.DataFrame  # random rows in the table's order, then any that hold a rare level
    witnesses: pd.DataFrame  # those, with every other level, extreme and kind of gap
    complete: bool  # whether the sample is every row that counts

    @property
    def named(self) -> bool:
        return hasattr(self.table, "divisions")

    @property
    def n_rows(self) -> int:
        return sum(self.lengths)

    @classmethod
    def scan(cls, data: DaskTable, sample_weight: RowWeights, seed: int) -> "Partitioned":
        table = as_table(data)
        if sample_weight is not None:
            if not (isinstance(sample_weight, str) and hasattr(table, "divisions")):
                raise TypeError("For a Dask table, sample_weight must be the name of a column.")
            require_columns(without_rows(table).rename(columns=str), sample_weight)
        most = min(max(2_000_000 // max(table.shape[1], 1), 2000), MOST_SAMPLED)
        parts = frames(table).numbered(partial(_look, seed, most, sample_weight))
        seen: _Seen | None = parts.total(partial(_merge, most))
        if seen is None or not seen.weight:
            raise ValueError("The data is empty: no partition has a row of any weight.")
        sample, rare = seen.sample, np.zeros(len(seen.witnesses), bool)
        for name, column in seen.witnesses.items():
            wanted = column.isna().to_numpy()
            if name not in seen.many and (not is_numeric(column) or column.nunique() <= FEW_LEVELS):
                wanted = np.ones(len(column), bool)
            new = ~column.isin(sample[name]) & ~(column.isna() & sample[name].isna().any())
            rare |= wanted & (new & ~column.duplicated()).to_numpy()
        if sample_weight is not None:
            rare &= seen.witnesses[sample_weight].to_numpy(float) > 0
        return cls(
            table,
            sample_weight,
            [seen.lengths.get(i, 0) for i in range(len(parts.parts))],
            float(seen.weight),
            pd.concat([sample, seen.witnesses[rare]]) if rare.any() else sample,
            pd.concat([sample, seen.witnesses[~seen.witnesses.index.isin(sample.index)]]),
            len(sample) < most or len(sample) == sum(seen.lengths.values()),
        )

    def weights(self, frame: pd.DataFrame) -> RowValues | None:
        return weights_of(frame, self.weight_column)


def weights_of(frame: pd.DataFrame, column: str | None) -> RowValues | None:
    return None if column is None else row_weights.checked(frame[column])
