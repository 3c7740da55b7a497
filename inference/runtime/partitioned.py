"""EM and CAVI on rows that stay in their partitions: only the E step leaves this process."""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from mixzoo.inference.core import labelling
from mixzoo.inference.core.records import Point, Progress
from mixzoo.inference.core.rows import PADDING, Sums
from mixzoo.inference.core.target import Data, Target
from mixzoo.inference.optimisers import cavi, em
from mixzoo.inference.optimisers.em import SoftState
from mixzoo.inference.runtime import compiling, driver, parallel
from mixzoo.inference.runtime.problem import Options, Problem, resize
from mixzoo.inference.runtime.restarts import Optimiser, Run
from mixzoo.inference.runtime.spread import Spread, added
from mixzoo.models.core.arrays import (
    Assignment,
    Cells,
    Counts,
    Labels,
    RowValues,
    Stats,
    given,
)
from mixzoo.models.core.layout import Units

ALGORITHMS: dict[str, ModuleType] = {"em": em, "cavi": cavi}


class Block(NamedTuple):
    """One partition's rows, in working units."""

    X: Cells
    weights: RowValues | None = None
    units: Units | None = None


def without_rows(problem: Problem, gaps: bool) -> Target:
    """A target for rows that come later. With ``gaps``, some of them will have cells to impute."""
    family, dim = problem.family, problem.family.dim
    imputing = int(gaps and family.needs_imputing().any())
    none, unit = np.zeros(0, np.int32), np.full(1, problem.padded.weights.max())
    data = Data(
        np.zeros((0, dim)),
        np.array(0, np.int32),
        unit,
        none,
        np.zeros(imputing, int),
        np.zeros((imputing, dim), bool),
        none,
    )
    summed_out = gaps and not family.needs_imputing().all()
    return problem.target(problem.slots())._replace(family=problem.scoring(summed_out), data=data)  # type: ignore[arg-type]


def _in_pieces(function: Callable[[Target, slice], PyTree], target: Target, block: Block) -> PyTree:
    """The sum over pieces of one length, so that a worker compiles once for any partition.

    A partition with units is one piece, of one of a few lengths.
    """
    size, total, units = int(np.clip(2**21 // block.X.shape[1], 1024, 32_768)), None, block.units
    if units is not None:
        size = 1 << len(block.X).bit_length()
        units = units.padded(size, 1 << len(units.heads).bit_length())
    for first in range(0, len(block.X), size):
        rows = slice(first, first + size)
        X, n = block.X[rows], len(block.X[rows])
        weights = np.ones(n) if block.weights is None else block.weights[rows]
        data = target.data._replace(
            X=X if n == size else np.pad(X, ((0, size - n), (0, 0)), "edge"),
            n_rows=np.array(n, np.int32),
            weights=np.pad(weights, (0, size - n)),
            units=units,
        )
        sums = function(target._replace(data=data), rows)
        total = sums if total is None else added(total, sums)
    return total


def expect(method: str, target: Target, point: Point | SoftState, block: Block) -> Sums | None:
    """The E step on one partition; ``None`` if it is empty."""
    step = ALGORITHMS[method].expect
    return _in_pieces(lambda piece, _: compiling.call(step, piece, point), target, block)


def _by_label(target: Target, labels: Labels) -> tuple[Counts, Stats]:
    of_rows = target.data._replace(rows=target.data.rows[:0])  # their gaps are filled already
    if target.prior.labels_units:
        labels = labels[given(of_rows.units).heads]
    return labelling.sums(target._replace(data=of_rows), labels, len(target.explicit.active))


def _labelled(target: Target, _: int, block: Block, labels: Assignment) -> tuple[Counts, Stats]:
    def sums(piece: Target, rows: slice) -> tuple[Counts, Stats]:
        return compiling.call(
            _by_label, piece, resize(labels[rows], len(piece.data.X), -1, PADDING)
        )

    gaps = np.isnan(block.X) & np.asarray(target.family.needs_imputing())
    return _in_pieces(sums, target, block._replace(X=np.where(gaps, 0.0, block.X)))


def start(method: str, target: Target, blocks: Spread, labels: Spread) -> SoftState:
    """The state that a label for each row gives, as in the methods' ``init``."""
    sums = blocks.numbered(partial(_labelled, target), labels).total()
    return compiling.call(ALGORITHMS[method].start, target, *sums)


def ascend(
    method: str, runner: Optimiser, target: Target, blocks: Spread, options: Options, run: Run
) -> Run:
    algorithm, objective, history = ALGORITHMS[method], run.objective, list(run.history)
    while len(objective) < options["max_iter"] and not run.converged:
        point = compiling.call(algorithm.update, target, run.state, len(objective), small=True)
        sums = blocks.map(partial(expect, method, target, point)).total()
        step: Progress[SoftState] = compiling.call(
            algorithm.conclude, target, point, sums, small=True
        )
        driver.require_finite(step.objective, "objective")
        objective.append(float(step.objective))
        history += [given(step.point)] * options["history"]
        converged = runner.has_converged(objective, options["tol"])
        run = Run(run.number, step.state, objective, step.point, converged, tuple(history))
        parallel.advance(1)
    return run
