"""Columns whose words are the steps of a known scale."""

import pandas as pd

from mixzoo.inputs.frames import is_numeric
from mixzoo.tables.columns.worded import in_order


def is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def with_known_order(column: pd.Series) -> pd.Series:
    """The column as categories in their scale's order, if its words are those of a known scale."""
    if is_numeric(column) or is_ordered(column):
        return column
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    found = in_order(list(column.cat.categories if declared else column.dropna().unique()))
    if found is None:
        return column
    steps, off = found
    return column.astype(object).astype(pd.CategoricalDtype(steps + off, ordered=not off))
