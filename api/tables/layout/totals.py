"""Catch rows that summarise the data. Left in, a total is a cluster of its own."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from mixzoo.tables.grid import Column, joined
from mixzoo.tables.remedies import option
from mixzoo.tables.spelling import is_number, is_word, quantity

_TOTALS = r"(?i)^(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt|合計|итого)"
_TOTAL = re.compile(_TOTALS + r"\W*")
_AVERAGE = re.compile(r"(mean|average|avg|median|mittelwert|moyenne|overall)\W*", re.I)
_BY_CHANCE = 1e-5  # at most, that a row of data matches the means to its last digits
_NO_LABEL = b"0123456789+-.,eENA"  # a column spelled with these alone need not be searched


def refuse_labelled(columns: list[Column], text: Collection[str]) -> None:
    """Refuse a row of numbers labelled 'Total', or a last row labelled 'Mean'."""
    for column in columns:
        if column.name in text or not joined(column.cells).translate(None, _NO_LABEL):
            continue
        likely = column.distinct.filter(pc.match_substring_regex(column.distinct, _TOTALS))
        labels = list(filter(_TOTAL.fullmatch, likely.tolist()))
        if _AVERAGE.fullmatch(column[-1]) and column.counts[column[-1]] == 1:
            labels.append(column[-1])
        for label in labels:
            row = [other[column.find(label)] for other in columns]
            rare = column.counts[label] == 1 or label.lower().startswith("sub")
            # A rating of "Average" stands among other answers, or in a table too short to sum up.
            alone = (
                sum(is_word(cell) and not quantity(cell) for cell in row) == 1 and len(column) > 3
            )
            measured = any(is_number(cell) or quantity(cell) for cell in row)
            if rare and measured and (alone or _TOTAL.fullmatch(label)):
                escape = f" If it is data, use {option('text', column.name)}."
                raise ValueError(
                    f"{column.locate(label)} holds {label!r}, so the row looks like a summary of "
                    "the others. Delete the row." + (escape if column.name else "")
                )


def ends_in_averages(frame: pd.DataFrame, columns: list[Column]) -> bool:
    """Whether all that the last row holds is its columns' means, too exactly to be chance."""
    chances = []
    for column in columns:
        if len(frame) < 5 or not column[-1]:
            continue
        if frame[column.name].dtype.kind not in "if":
            return False
        values = frame[column.name].to_numpy(float)
        above, last = values[:-1][np.isfinite(values[:-1])], values[-1]
        if not (above.size and np.isfinite(last)):
            continue
        step = 10.0 ** -len(f"{last:.10f}".rstrip("0").partition(".")[2])
        if abs(last - above.mean()) > 0.501 * step + 1e-9 * abs(last):
            return False
        chances.append(step / max(above.std(), step))
    return sum(chance < 1 for chance in chances) > 1 and bool(np.prod(chances) < _BY_CHANCE)


def refuse_sums(frame: pd.DataFrame, columns: list[Column]) -> None:
    """Refuse a last row that has no such label, but in which most numbers are column sums."""
    sums, compared = [], 0
    for column in columns:
        if frame[column.name].dtype.kind not in "if" or len(frame) < 5:
            continue
        values = frame[column.name].to_numpy(float)
        above, last = values[:-1][np.isfinite(values[:-1])], values[-1]
        if np.isfinite(last) and above.size:
            compared += 1
            stands_out = abs(last) > 2 * np.abs(above).max()
            if stands_out and np.isclose(last, above.sum(), rtol=1e-3, atol=0):
                sums.append(column)
    if sums and 2 * len(sums) >= compared:
        raise ValueError(
            f"{sums[0].locate(sums[0][-1])} holds the sum of the cells above it, so the row "
            "looks like a total. Delete the row, or move it up if it is data."
        )
