"""A file's cells before anything is known about their meaning."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pa.large_string()


class Row(NamedTuple):
    """Trimmed cells, and the row's number as an editor or a spreadsheet shows it (from 1)."""

    number: int
    cells: list[str]
    breaks: int = 0  # line breaks within its cells, each of which takes up a number

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]


class Block(NamedTuple):
    """Rows of one length, held by column, so that no cell need be a Python object."""

    numbers: np.ndarray
    breaks: np.ndarray
    columns: list[pa.Array]

    def between(self, start: int, stop: int) -> "Block":
        part = slice(start, stop)
        return Block(self.numbers[part], self.breaks[part], [c[part] for c in self.columns])


_NO_BLOCK = Block(np.zeros(0, int), np.zeros(0, int), [])


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything. A gap in their numbers is an empty row.

    The regular middle of a long file is a `Block`. Nothing outside this class can tell.
    """

    sep: str | None  # None for a workbook
    head: list[Row]
    block: Block = _NO_BLOCK
    tail: list[Row] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.head) + len(self.block.numbers) + len(self.tail)

    def __getitem__(self, i: int) -> Row:
        if i < len(self.head):
            return self.head[i]
        i -= len(self.head)
        numbers, breaks, columns = self.block
        if i < len(numbers):
            return Row(int(numbers[i]), [column[i].as_py() for column in columns], int(breaks[i]))
        return self.tail[i - len(numbers)]

    def first(self, count: int) -> list[Row]:
        """The first rows, or all if there are fewer."""
        return [self[i] for i in range(min(count, len(self)))]

    def between(self, start: int, stop: int | None = None) -> "Grid":
        """The rows from position `start` up to `stop`, counting from 0."""
        ends = np.array([start, len(self) if stop is None else stop])
        block = self.block.between(*np.maximum(ends - len(self.head), 0))
        start_tail, stop_tail = np.maximum(ends - len(self) + len(self.tail), 0)
        return Grid(self.sep, self.head[start:stop], block, self.tail[start_tail:stop_tail])

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each row's number."""
        return self._each(lambda row: row.number, self.block.numbers)

    @property
    def breaks(self) -> np.ndarray:
        """How many line breaks each row's cells hold."""
        return self._each(lambda row: row.breaks, self.block.breaks)

    @cached_property
    def lengths(self) -> np.ndarray:
        """How many cells each row has."""
        within = np.full(len(self.block.numbers), len(self.block.columns))
        return self._each(lambda row: len(row.cells), within)

    @cached_property
    def reaches(self) -> np.ndarray:
        """The position, from 1, of each row's last cell that is not empty."""
        within = np.zeros(len(self.block.numbers), int)
        for j in reversed(range(len(self.block.columns))):
            if within.all():
                break
            within[(within == 0) & (sizes(self.block.columns[j]) > 0)] = j + 1
        return self._each(_reach, within)

    def column(self, j: int) -> pa.Array:
        """The cells at position `j`, from 0. A row that ends before it gives an empty one."""
        head, tail = (
            pa.array([row.cells[j] if j < len(row.cells) else "" for row in rows], TEXT)
            for rows in (self.head, self.tail)
        )
        if j < len(self.block.columns):
            return pa.concat_arrays([head, self.block.columns[j], tail])
        return pa.concat_arrays([head, pa.array([""] * len(self.block.numbers), TEXT), tail])

    def holds(self, cell: str) -> bool:
        """Is this cell anywhere in the grid?"""
        return any(cell in row.cells for row in self.head + self.tail) or any(
            pc.index(column, cell).as_py() >= 0 for column in self.block.columns
        )

    def copies(self, row: Row) -> np.ndarray:
        """Which rows have the same cells as this one."""
        same = self.lengths == len(row.cells)
        for j, cell in enumerate(row.cells):
            if not same.any():
                break
            same &= np.asarray(pc.equal(self.column(j), cell))
        return same

    def _each(self, measure: Callable[[Row], int], within: np.ndarray) -> np.ndarray:
        head, tail = (np.fromiter(map(measure, rows), int) for rows in (self.head, self.tail))
        return np.concatenate([head, within, tail])


def _reach(row: Row) -> int:
    return next(j for j in range(len(row.cells), 0, -1) if row.cells[j - 1])


@dataclass(frozen=True)
class Column:
    """One column of the table, with what a message needs to point at a cell."""

    name: str
    position: int  # in the file, from 1
    cells: pa.Array
    row_numbers: np.ndarray

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, i: int) -> str:
        return self.cells[i].as_py()

    @cached_property
    def _encoded(self) -> pa.DictionaryArray:
        return self.cells.dictionary_encode()

    @property
    def distinct(self) -> pa.Array:
        """Each cell once, in the order in which they first occur."""
        return self._encoded.dictionary

    @property
    def codes(self) -> np.ndarray:
        """For each row, the position of its cell in `distinct` and `counts`."""
        return self._encoded.indices.to_numpy()

    @cached_property
    def counts(self) -> dict[str, int]:
        """How often each distinct cell occurs, in the order in which they first do."""
        distinct = self.distinct.to_numpy(zero_copy_only=False).tolist()
        return dict(zip(distinct, np.bincount(self.codes).tolist(), strict=True))

    def without_last(self) -> "Column":
        return Column(self.name, self.position, self.cells[:-1], self.row_numbers[:-1])

    def find(self, cell: str) -> int:
        """The position, from 0, at which a value first appears."""
        return pc.index(self.cells, cell).as_py()

    def locate(self, cell: str) -> str:
        """Say where a value first appears."""
        return f"row {self.row_numbers[self.find(cell)]}, column {self.position} ({self.name!r})"


def _offsets(cells: pa.Array) -> np.ndarray:
    return np.frombuffer(cells.buffers()[1], np.int64, len(cells) + 1, 8 * cells.offset)


def sizes(cells: pa.Array) -> np.ndarray:
    """Each cell's length in bytes."""
    return np.diff(_offsets(cells))


def joined(cells: pa.Array) -> bytes:
    """All cells end to end, to see at once which characters occur in a column."""
    start, stop = _offsets(cells)[[0, -1]].tolist()
    return cells.buffers()[2][start:stop].to_pybytes() if stop > start else b""
