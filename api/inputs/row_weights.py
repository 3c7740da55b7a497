"""Row weights: how many observations each row of a table stands for."""

import numpy as np
import pandas as pd

from mixzoo.inference.runtime import memory
from mixzoo.inputs.choosing import require_columns
from mixzoo.inputs.frames import RowWeights, Table, as_frame, numbers
from mixzoo.models.core.arrays import Cells, RowValues
from mixzoo.models.core.messages import Message, Option, RowNumber

MOST_CELLS = 5_000_000  # of the rows that default priors are taken from


def split_off(data: Table, sample_weight: RowWeights) -> tuple[Table, RowValues | None]:
    """The table without its column of weights, if one is named, and the checked weights."""
    if sample_weight is None:
        return data, None
    frame = as_frame(data)[0]
    if isinstance(sample_weight, pd.Series) and isinstance(data, pd.DataFrame | pd.Series):
        sample_weight = _by_index(sample_weight, frame.index)
    if isinstance(sample_weight, str):
        column = frame[require_columns(frame, sample_weight)[0]]
        data = frame.drop(columns=sample_weight)
    elif np.shape(
        sample_weight if hasattr(sample_weight, "shape") else np.asarray(sample_weight)
    ) != (len(frame),):
        raise ValueError(
            f"sample_weight must hold one weight for each of the {len(frame):,} rows, not the "
            f"shape {np.asarray(sample_weight).shape}."
        )
    else:
        column = pd.Series(np.asarray(sample_weight), name="sample_weight")
    if not (weights := checked(column)).any():
        raise ValueError("The weights are all zero, so there is nothing to fit.")
    return data, weights


def _by_index(weights: pd.Series, rows: pd.Index) -> pd.Series:
    """In the order of ``rows``, as pandas would align them."""
    if weights.index.equals(rows):
        return weights
    if not weights.index.is_unique:
        fault = f"has {weights.index[weights.index.duplicated()].tolist()[0]!r} more than once"
    elif (absent := weights.index.get_indexer(rows) < 0).any():
        fault = f"lacks the table's row {rows[absent].tolist()[0]!r}"
    else:
        return weights.reindex(rows)
    raise ValueError(
        f"sample_weight is a Series, which is matched to the rows by its index, but that {fault}. "
        "To match them by position, pass sample_weight.to_numpy()."
    )


def checked(column: pd.Series) -> RowValues:
    weights = numbers(column)
    for wrong, what in (
        (np.isnan(weights), "missing (NaN)"),
        (np.isinf(weights), "infinite"),
        (weights < 0, "negative"),
    ):
        if wrong.any():
            where = RowNumber(int(wrong.argmax()))
            raise ValueError(
                Message(
                    where, f" has a weight that is {what}. Weights must be finite and at least 0."
                )
            )
    return weights


def require_whole(weights: RowValues, who: str) -> None:
    if (weights % 1).any():
        row = int((weights % 1).argmax())
        raise ValueError(
            Message(
                RowNumber(row),
                f" has the weight {weights[row]:g}, but {who} takes a weight as that many "
                "repeated rows, each with a label of its own, so weights must be whole numbers. "
                "Round them, or fit a model with ",
                Option("method", "em"),
                ", 'cavi' or 'nuts'.",
            )
        )


def repeated(X: Cells, weights: RowValues) -> Cells:
    memory.require(
        64 * weights.sum() * X.shape[1],
        f"Repeating the rows {weights.sum():,.0f} times in all",
        Message("Use ", Option("method", "em"), " or 'cavi'."),
    )
    return np.repeat(X, weights.astype(int), axis=0)


def representative(X: Cells, weights: RowValues) -> Cells:
    """Unweighted rows that are spread like the weighted ones, for default priors to follow."""
    if not (weights % 1).any() and weights.sum() * X.shape[1] <= MOST_CELLS:
        return repeated(X, weights)
    n = max(len(X), min(20 * len(X), MOST_CELLS // X.shape[1]))
    return X[np.searchsorted(np.cumsum(weights), (np.arange(n) + 0.5) / n * weights.sum())]
