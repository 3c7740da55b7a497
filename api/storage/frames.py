"""A DataFrame with its index as the bytes and plain values that a file holds, and back."""

import io
from collections.abc import Hashable

import numpy as np
import pandas as pd
import pyarrow

# Parquet forgets categories that are not text, and cannot hold intervals as categories. So such a
# column is stored as its codes, and its categories, and whether they are ordered, apart from it.
Categories = dict[str, tuple[np.ndarray, bool]]


def _typed(column: pd.Series) -> pd.Series:
    """What Arrow cannot type, such as words among numbers, becomes text."""
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    try:
        column.to_frame("cells").to_parquet(index=False)
    except (pyarrow.ArrowException, OverflowError, TypeError, ValueError):
        return column.astype(object).map(str, na_action="ignore")
    return column


def _parquet(columns: dict[str, pd.Series]) -> np.ndarray:
    table = pd.DataFrame({name: _typed(column) for name, column in columns.items()})
    return np.frombuffer(table.to_parquet(index=False), np.uint8)


def _read(content: np.ndarray) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(content.tobytes()))


def stored(frame: pd.DataFrame) -> tuple[np.ndarray, list[Hashable], Categories]:
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    columns = {f"level {i}": pd.Series(level) for i, level in enumerate(levels)}
    columns |= {f"column {name}": cells for name, cells in frame.reset_index(drop=True).items()}
    categories = {}
    for name, column in columns.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = _parquet({"values": pd.Series(column.cat.categories)})
            columns[name], categories[name] = column.cat.codes, (values, bool(column.cat.ordered))
    names: list[Hashable] = [
        name if isinstance(name, str | int | None) else str(name) for name in frame.index.names
    ]
    return _parquet(columns), names, categories


def restored(
    content: np.ndarray, index_names: list[Hashable], categories: Categories
) -> pd.DataFrame:
    flat = _read(content)
    for name, (values, ordered) in categories.items():
        # As text, two categories such as 1 and "1" have become one.
        renumbered, distinct = pd.factorize(_read(values)["values"])
        codes = np.append(renumbered, -1)[flat[name]]
        flat[name] = pd.Categorical.from_codes(codes, distinct, ordered)
    frame = flat.set_index(list(flat.columns[: len(index_names)])).rename_axis(index_names)
    return frame.rename(columns=lambda name: name.removeprefix("column "))
