"""Anything table-like, as a pandas DataFrame."""

from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import jax
import numpy as np
import pandas as pd
from scipy import sparse

from mixzoo.inference.runtime import memory
from mixzoo.models.core.messages import InPython, Message, Option, RowNumber

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Convertible(Protocol):
    """A Polars frame, an Arrow table or a Dask collection."""

    @property
    def shape(self) -> tuple[object, ...]: ...


Table: TypeAlias = "pd.DataFrame | pd.Series | ArrayLike | Mapping[str, object] | Convertible"
ColumnNames: TypeAlias = str | Iterable[Hashable] | None  # one name, or several
DaskTable: TypeAlias = Any  # a Dask frame or array; Dask is optional, and slow to import
RowWeights: TypeAlias = "ArrayLike | str | None"  # one for each row, or the name of a column


def is_dask(data: object) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "npartitions")


def as_frame(data: Any) -> tuple[pd.DataFrame, bool]:
    """``data`` with text column names, and whether it came with names of its own."""
    if data is None or isinstance(data, str | bytes | PathLike):
        raise TypeError(
            f"The data must be an array or a DataFrame, not {data!r}. "
            "Read a file with mixzoo.read_table, or a bundled table with mixzoo.datasets.load."
        )
    if is_dask(data) and hasattr(data, "divisions"):
        raise TypeError(
            "This needs all the rows in memory, and was given a Dask frame. Call .compute() on "
            "it, or on a sample. fit with 'em' or 'cavi', find_groups and predict take it as it is."
        )
    if hasattr(data, "to_pandas"):  # Polars, Arrow
        data = data.to_pandas()
    if isinstance(data, pd.Series):
        data = data.to_frame("x0" if data.name is None else data.name)
    if isinstance(data, dict):
        data = {name: cells for key in data for name, cells in _columns_of(key, data[key])}
    if isinstance(data, dict) or getattr(getattr(data, "dtype", None), "names", None):
        data = pd.DataFrame(data)
    named = isinstance(data, pd.DataFrame)
    frame = data.set_axis([str(name) for name in data.columns], axis=1) if named else _unnamed(data)
    if not frame.size:
        raise ValueError(
            f"The data is empty: it has {len(frame)} rows and {frame.shape[1]} columns."
        )
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"Two columns are named {twice!r}. Rename one.")
    return frame, named


def _columns_of(key: Hashable, value: Any) -> list[tuple[Hashable, Any]]:
    """A dict's matrix "X" becomes the columns "X[0]", "X[1]" and so on."""
    if isinstance(value, jax.Array):
        value = np.asarray(value)
    if np.ndim(value) != 2:
        return [(key, value)]
    matrix = pd.DataFrame(value)
    return [(f"{key}[{d}]", matrix.iloc[:, d].array) for d in range(matrix.shape[1])]


def _unnamed(data: Any) -> pd.DataFrame:
    if sparse.issparse(data):
        what = f"Making a sparse matrix of shape {data.shape} dense"
        memory.require(32.0 * np.prod(data.shape, dtype=float), what, "Use fewer rows or columns.")
        data = data.toarray()
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    try:
        array = np.asarray(data)
        if array.dtype.kind in "US":  # a list of mixed rows must keep its numbers
            array = np.asarray(data, dtype=object)
    except ValueError:
        raise ValueError(
            "The rows differ in length. Mark a missing cell with NaN or None."
        ) from None
    if array.ndim not in (1, 2):
        raise ValueError(
            f"The data must have shape (rows,) or (rows, columns), not {array.shape}. "
            "Flatten images with X.reshape(len(X), -1)."
        )
    array = array[:, None] if array.ndim == 1 else array
    names = [f"x{d}" for d in range(array.shape[1])]
    frame = pd.DataFrame(array, columns=names, copy=False)
    return frame.infer_objects() if array.dtype == object else frame


def with_columns(frame: pd.DataFrame, columns: Mapping[str, object]) -> pd.DataFrame:
    """``frame.assign``, for any names, "self" among them, and without copying the rest."""
    frame = frame.copy(deep=False)
    for name, column in columns.items():
        frame[name] = column
    return frame


def is_numeric(column: pd.Series) -> bool:
    """Whether the cells are real numbers or booleans, whatever the dtype that holds them."""
    if column.dtype == object:
        kinds = "integer floating mixed-integer-float boolean decimal empty"
        return pd.api.types.infer_dtype(column.dropna()) in kinds.split()
    return column.dtype.kind in "biuf"


def numbers(column: pd.Series) -> np.ndarray:
    """The column as floats, with NaN for a missing cell."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if is_numeric(column):
        if column.dtype == object:
            column = column.where(column.notna(), np.nan)
        return column.to_numpy(float, na_value=np.nan)
    cells = enumerate(zip(column, column.isna(), strict=True))
    row, cell = next(((i, c) for i, (c, gap) in cells if not gap and not _is_number(c)), (None, 0))
    if row is None:
        return column.astype(object).where(column.notna(), np.nan).to_numpy(float)
    raise ValueError(
        Message(
            RowNumber(row),
            f", column {column.name!r} holds {cell!r}, which is not a real number. Correct "
            "it, drop the column, or model mixed columns with ",
            InPython("Mixture(DirichletProcess(), Columns())", Option("model", "auto")),
            ".",
        )
    )


def _is_number(cell: Any) -> bool:
    try:
        return not isinstance(cell, complex | np.complexfloating) and float(cell) == float(cell)
    except (TypeError, ValueError):
        return False
