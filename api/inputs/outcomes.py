"""Columns as the numbers and indicators that are averaged within groups."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.inputs.codes import missing_codes
from mixzoo.inputs.frames import Table, as_frame, is_numeric, numbers
from mixzoo.inputs.scales import with_known_order
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Cells
from mixzoo.models.core.messages import listed

MOST_LEVELS = 30
_UNTICKED = {"no", "n", "false", "off", "none", "absent", "unchecked", "0"}  # no box is ticked so


class Coded(NamedTuple):
    Y: Float[np.ndarray, "rows entries"]
    entries: list[tuple[str, Hashable]]  # a column's name, with a level or None for a number

    @property
    def positions(self) -> dict[str, list[int]]:
        """Each column's entries."""
        found: dict[str, list[int]] = {}
        for position, (name, _) in enumerate(self.entries):
            found.setdefault(name, []).append(position)
        return found


def coded(names: list[str], levels: list[list[Hashable] | None], X: Cells) -> Coded:
    parts, entries = [], list[tuple[str, Hashable]]()
    for name, own, x in zip(names, levels, X.T[..., None], strict=True):
        parts.append(x if own is None else np.where(np.isnan(x), np.nan, x == np.arange(len(own))))
        entries += [(name, level) for level in own or [None]]
    return Coded(np.hstack(parts), entries)


def aligned(data: Table, index: pd.Index, named: bool) -> pd.DataFrame:
    """``data``, if it has the fitted table's rows in the same order."""
    frame = as_frame(data)[0]
    if len(frame) != len(index):
        raise ValueError(
            f"The frame to describe has {len(frame):,} rows, but the fitted table has "
            f"{len(index):,}. Give the same rows, in the same order."
        )
    if named and isinstance(data, pd.DataFrame | pd.Series) and not frame.index.equals(index):
        raise ValueError(
            "The frame to describe has another index than the fitted table, so its rows may not "
            "be the same ones. Reindex it, or use frame.set_axis(...) if the order is right."
        )
    return frame


def _as_tick_box(column: pd.Series) -> pd.Series | None:
    """The column with "no" in its blanks, if all its other cells hold one mark.

    Were the blanks missing, every group would have that mark in all of its rows.
    """
    blank = column.isna()
    if not blank.any() or column.nunique() > MOST_LEVELS:
        return None
    if isinstance(column.dtype, pd.CategoricalDtype):
        if len({str(level).strip().casefold() for level in column.cat.categories} - {""}) > 1:
            return None  # it declares an answer other than the mark
        column = column.astype(object)
    if is_numeric(column):
        if (column.dropna() != 1).any():
            return None
        is_boolean = pd.api.types.infer_dtype(column.dropna()) == "boolean"
        return ~blank if is_boolean else (~blank).astype(int)
    words = column.astype(object).map(lambda cell: str(cell).strip())
    blank |= words == ""
    marks = set(words[~blank].str.casefold())
    if len(marks) != 1 or marks <= _UNTICKED:
        return None
    mark = words[~blank].mode()[0]
    levels = ["no" if marks == {"yes"} else f"not {mark}", mark]
    answers = pd.Categorical.from_codes((~blank).astype(int), levels, ordered=True)
    return pd.Series(answers, column.index, name=column.name)


def to_describe(frame: pd.DataFrame) -> tuple[Coded, list[str]]:
    """With a note on each tick box, and on each code that was read as missing."""
    levels: list[list[Hashable] | None] = []
    columns, notes = [], []
    for name, column in frame.items():
        distinct = column.nunique()
        if not distinct:
            raise ValueError(
                f"Column {name!r} has only missing cells, so there is nothing to describe."
            )
        if column.dtype.kind in "mMc":
            raise ValueError(
                f"Column {name!r} has type {column.dtype}. Describe a number made from it, such "
                "as the year."
            )
        if (ticked := _as_tick_box(column)) is not None:
            column = ticked
            notes.append(f"Read {name!r} as a tick box: a blank means no.")
        elif distinct == 1 and column.isna().any():
            notes.append(
                f"Column {name!r} has one value, and its blanks were read as missing. If it is a "
                "tick box, fill them in."
            )
        if is_numeric(column) and pd.api.types.infer_dtype(column.dropna()) != "boolean":
            if codes := missing_codes(column):
                notes.append(
                    f"Read {listed([f'{code:g}' for code in codes])} in {name!r} as missing."
                )
            levels.append(None)
            columns.append(numbers(column.mask(column.isin(codes))))
            checks.cells(
                columns[-1][:, None],
                [name],
                np.isinf(columns[-1])[:, None],
                "An average needs finite values.",
            )
        elif distinct > MOST_LEVELS or distinct > max(10, column.count() / 2):
            raise ValueError(
                f"Column {name!r} has {distinct:,} different values, so it looks like free text "
                f"or identifiers. Describe numbers, or up to {MOST_LEVELS} categories."
            )
        else:
            categories = with_known_order(column).astype("category")
            categories = categories.cat.remove_unused_categories().cat
            levels.append(categories.categories.tolist())
            columns.append(np.where(categories.codes < 0, np.nan, categories.codes))
    return coded(list(frame.columns), levels, np.transpose(columns)), notes
