"""Answers for the rows of a Dask table: lazy collections, and sums over its partitions."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import NoReturn

import numpy as np
import pandas as pd
from jaxtyping import Bool

from mixzoo.inference.prediction import densities
from mixzoo.inference.prediction.members import Members
from mixzoo.inputs import partitions
from mixzoo.inputs.frames import DaskTable, Table
from mixzoo.inputs.partitions import Partitioned
from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.rewriting import Rewrite, rewritten
from mixzoo.inputs.schema import Schema
from mixzoo.inputs.source import Tally
from mixzoo.inputs.tabular import Tabular
from mixzoo.models.core.arrays import Assignment, Cells, Membership, RowValues

# From rows in working units to their memberships, and whether each is a stray.
Assign = Callable[[Cells], tuple[Membership, Bool[np.ndarray, " rows"]]]
OfRows = Callable[[Table], np.ndarray]  # an answer for each row of a partition


def refuse(what: str, setup: Tabular) -> NoReturn:
    raise ValueError(
        f"{what} needs all {setup.shape[0]:,} rows in memory, and this fit holds only a sample of "
        "them. Use predict, predict_proba or score_samples on the table, or fit a sample of it."
    )


def attached(what: str, setup: Tabular) -> Partitioned:
    """The table that was fitted, which a saved fit and a stream do not keep."""
    if setup.source.table is None:
        refuse(what, setup)
    return setup.source.table


def _answer(function: OfRows, blank: np.ndarray, part: pd.DataFrame, number: int) -> np.ndarray:
    with partitions.in_partition(number):
        return function(part) if len(part) else blank


def _of_block(
    function: OfRows, blank: np.ndarray, block: Cells, block_id: tuple[int, ...] = (0,)
) -> np.ndarray:
    return _answer(function, blank, block, block_id[0])


def _of_frame(
    function: OfRows,
    blank: np.ndarray,
    name: str,
    frame: pd.DataFrame,
    partition_info: dict[str, int] | None = None,
) -> pd.Series | pd.DataFrame:
    values = _answer(function, blank, frame, partition_info["number"] if partition_info else 0)
    if values.ndim == 1:
        return pd.Series(values, frame.index, name=name)
    return pd.DataFrame(values, frame.index)


def over(data: DaskTable, function: OfRows, name: str, blank: np.ndarray) -> DaskTable:
    """``function`` of each partition, when it is asked for. ``blank`` is its answer for no rows.

    A frame gives a Series or a frame with its index, and an array gives an array.
    """
    table = partitions.as_table(data)
    if hasattr(table, "divisions"):
        task = partial(_of_frame, function, blank, name)
        return table.map_partitions(task, meta=task(partitions.without_rows(table)))
    return table.map_blocks(
        partial(_of_block, function, blank),
        chunks=(table.chunks[0], *((n,) for n in blank.shape[1:])),
        drop_axis=[1] * (blank.ndim == 1),
        meta=np.zeros((0,) * blank.ndim, blank.dtype),
    )


def _assigned(setup: Tabular, assign: Assign, name: str, rows: Table) -> np.ndarray:
    p, strays = assign(setup.working(rows)[0])
    if name in ("membership", "stray"):
        return strays if name == "stray" else p
    return 1 - p.max(1) if name == "uncertainty" else p.argmax(1)


def assigned(data: DaskTable, setup: Tabular, assign: Assign, n: int, name: str) -> DaskTable:
    """Each row's "membership" of ``n`` clusters, "uncertainty", "stray", or else its label."""
    blanks = {
        "membership": np.zeros((0, n)),
        "uncertainty": np.zeros(0),
        "stray": np.zeros(0, bool),
    }
    function = partial(_assigned, setup.without_rows(), assign, name)
    return over(data, function, name, blanks.get(name, np.zeros(0, np.intp)))


def own(setup: Tabular, assign: Assign, n: int, name: str) -> DaskTable:
    """:func:`assigned` for the fitted table, as an array of known length unless a membership."""
    import dask
    import dask.array as da
    from dask.task_spec import Alias

    scan = attached(f"The {name} of each row", setup)
    if name == "membership":
        return assigned(scan.table, setup, assign, n, name)
    function = partial(_assigned, setup.without_rows(), assign, name)
    parts = partitions.frames(scan.table).numbered(partial(_of_part, function)).parts
    kind = {"uncertainty": float, "stray": bool}.get(name, np.intp)
    filled, token = np.flatnonzero(scan.lengths), f"{name}-{uuid.uuid4().hex}"
    graph = dict(dask.delayed([parts[i] for i in filled]).dask)
    # Dask misnames the aliases in a frame made by from_delayed, and that breaks an array.
    graph |= {key: Alias(key, t.target) for key, t in graph.items() if isinstance(t, Alias)}
    graph |= {(token, k): parts[i].key for k, i in enumerate(filled)}
    return da.Array(graph, token, (tuple(filter(None, scan.lengths)),), kind)


def _of_part(function: OfRows, number: int, frame: pd.DataFrame) -> np.ndarray:
    return _answer(function, np.zeros(0), frame, number)


def log_density(setup: Setup, stack: Members, rows: Table) -> RowValues:
    Z, jacobian = setup.working(rows)
    return densities.log_densities(setup.problem, stack, Z, average=True) + jacobian


def tally(
    schema: Schema, X: Cells, labels: Assignment, doubt: RowValues, weights: RowValues, n: int
) -> Tally:
    cells = []
    for levels, x in zip(schema.levels, X.T, strict=True):
        seen = ~np.isnan(x)
        z, w, x = labels[seen], weights[seen], x[seen]
        if levels is None:
            cells.append(np.column_stack([np.bincount(z, w, n), np.bincount(z, w * x, n)]))
        else:
            votes = np.bincount(z * len(levels) + x.astype(int), w, n * len(levels))
            cells.append(votes.reshape(n, -1))
    size = np.bincount(labels, weights, n)
    return Tally(size, size, np.bincount(labels, doubt * weights, n), cells)


def tally_rows(
    setup: Tabular, assign: Assign, X: Cells, weights: RowValues | None
) -> tuple[Tally, Membership]:
    weights = np.ones(len(X)) if weights is None else weights
    p, strays = assign(setup.working_rows(X)[0])
    sums = tally(setup.schema, X, p.argmax(1), 1 - p.max(1), weights, p.shape[1])
    return sums._replace(share=weights @ p, strays=float(strays.sum())), p


def _tally_frame(
    setup: Tabular,
    assign: Assign,
    rewrites: dict[str, Rewrite],
    column: str | None,
    number: int,
    frame: pd.DataFrame,
) -> Tally | None:
    if frame is None:
        return None
    with partitions.in_partition(number):
        X = setup.schema.encode(rewritten(frame, rewrites)[setup.schema.names])
        return tally_rows(setup, assign, X, partitions.weights_of(frame, column))[0]


def tally_table(
    setup: Tabular, assign: Assign, rewrites: dict[str, Rewrite] | None = None
) -> Tally:
    scan = attached("Counting the groups' rows", setup)
    task = partial(_tally_frame, setup.without_rows(), assign, rewrites or {}, scan.weight_column)
    return partitions.frames(scan.table).numbered(task).total()


def reordered(sums: Tally, order: Assignment) -> Tally:
    cells = [own[order] for own in sums.cells]
    return Tally(sums.size[order], sums.share[order], sums.doubt[order], cells, sums.strays)
