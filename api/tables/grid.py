"""A file's cells before anything is known about their meaning."""

from dataclasses import dataclass
from typing import NamedTuple


class Row(NamedTuple):
    """Trimmed cells, and the row's number as an editor or a spreadsheet shows it (from 1)."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything. A gap in their numbers is an empty row."""

    rows: list[Row]
    sep: str | None  # None for a workbook


class Column(NamedTuple):
    """One column of the table, with what a message needs to point at a cell."""

    name: str
    position: int  # in the file, from 1
    cells: list[str]
    row_numbers: list[int]

    def locate(self, cell: str) -> str:
        """Say where a value first appears."""
        row = self.row_numbers[self.cells.index(cell)]
        return f"row {row}, column {self.position} ({self.name!r})"


def option(name: str, value: object) -> str:
    """Spell a remedy for both kinds of reader: Python's and the command line's.

    >>> option("sep", ";")
    "sep=';' (--sep ';')"
    """
    return f"{name}={value!r} (--{name} {value!r})"


def list_rows(numbers: list[int]) -> str:
    """Name a few rows, and count the rest."""
    rest = f" and {len(numbers) - 5} more" if len(numbers) > 5 else ""
    return ("row " if len(numbers) == 1 else "rows ") + ", ".join(map(str, numbers[:5])) + rest
