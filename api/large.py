"""``mixzoo.fit`` for a Dask table: start on a sample, then run on rows that stay where they are."""

import operator
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from mixzoo.inference import methods
from mixzoo.inference.core.target import Target
from mixzoo.inference.optimisers.em import SoftState
from mixzoo.inference.runtime import parallel, partitioned
from mixzoo.inference.runtime.partitioned import ALGORITHMS, Block
from mixzoo.inference.runtime.restarts import Run
from mixzoo.inference.runtime.result import Result
from mixzoo.inference.runtime.spread import Spread, added
from mixzoo.inference.runtime.starts import Starts
from mixzoo.inputs import partitions, prepared, whole_units
from mixzoo.inputs.frames import Table, is_dask
from mixzoo.inputs.options import starting_labels
from mixzoo.inputs.partitions import Partitioned
from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.schema import Schema
from mixzoo.inputs.source import Source, Whole
from mixzoo.models import Component, Mixture
from mixzoo.models.core.arrays import Cells, RowValues, given
from mixzoo.models.core.messages import Aside, Message, Option
from mixzoo.models.families.base import Family, Moments
from mixzoo.models.families.gaussian.base import tame_range
from mixzoo.models.weights.base import FiniteWeights
from mixzoo.results import lazy
from mixzoo.results.clusters import Clusters, assign
from mixzoo.results.fit import Fit


def stays_in_partitions(data: Table, method: str | None) -> bool:
    """A Dask array is brought into memory for a method that needs it there."""
    return is_dask(data) and (method in ("em", "cavi") or hasattr(data, "divisions"))


def require_method(method: str | None) -> None:
    if method in list(methods.METHODS) and method not in ALGORITHMS:
        why = f"Method {method!r} needs all the rows in memory. For a table in partitions, use "
        raise ValueError(Message(why, Option("method", "em"), " or 'cavi'."))


def require_suitable(model: Mixture, method: str | None) -> None:
    require_method(method)
    if not isinstance(model, Mixture):
        return  # reading the table says so
    if any(isinstance(part, Component) for part in model.family.parts()):
        raise ValueError(
            "A Component needs all the rows in memory. Call .compute() on the table or on a sample "
            "of it; the fit can then predict for the whole Dask table."
        )
    prior = model.label_prior()
    if not (prior.by_row or prior.observes_units and method in (None, "em")):
        how = "Use method='em', or call" if prior.observes_units else "Call"
        raise ValueError(
            f"For a table in partitions, only EM with PerUnit or Markov takes units. {how} "
            ".compute() on the table."
        )


def fit(
    model: Mixture,
    scan: Partitioned,
    method: str | None,
    options: Mapping[str, Any],
    columns: list[str] | None = None,
    source: Source | None = None,
    notes: Sequence[str] = (),
) -> Fit:
    """``columns`` are those to model: by default, all but the weights."""
    names = columns or [name for name in scan.sample if name != scan.weight_column]
    if isinstance(model, Mixture) and not model.label_prior().by_row:
        scan, method = whole_units.sampled_whole(scan, model, names), "em"
    with partitions.among(scan.witnesses):
        model, schema, extremes, _ = prepared.read(model, scan.witnesses[names])
    # Dask spells out a column of True, False and gaps, which the same table in pandas does not.
    flags: list[Hashable] = [False, True]
    levels = [flags if own == ["False", "True"] else own for own in schema.levels]
    schema, labels = replace(schema, named=scan.named, levels=levels), options.get("init")
    if isinstance(labels, str | None):
        labels = None
    else:
        options = {**options, "init": None}
    X = schema.encode(scan.sample)
    source = source or Source.of(scan.sample, weights=scan.weights(scan.sample))
    method = method or ("cavi" if _allows_cavi(model, schema, scan, extremes) else "em")

    coding = partial(_coded, schema, scan.weight_column)
    with ExitStack() as stack:
        with partitions.frames(scan.table).numbered(coding).kept() as coded:
            typical = None if scan.complete or scan.weight_column is None else _typical(coded, X)
            moments = None if scan.complete else _moments(coded, X if typical is None else typical)
            with partitions.among(scan.witnesses):  # the family's own checks, on the worst cells
                prepared.bound(model, schema, extremes, moments)
            setup = prepared.prepare(model, schema, X, source, method, options, moments, typical)
            setup.notes[:0] = notes
            blocks, jacobian = stack.enter_context(_working(setup, scan, coded))
        whole = Whole(scan.n_rows, scan.weight, jacobian, {})
        on_sample, setup = setup, standing_for(setup, whole, scan)
        if options.get("tol") is None:  # as for a local table of this size
            setup.options["tol"] = max(1e-5, 5e-8 * scan.n_rows * X.shape[1])
        target = partitioned.without_rows(setup.problem, bool(np.isnan(extremes).any()))
        if labels is None:
            starts, scores = _from_sample(on_sample, scan)
        else:
            starts, scores = _from_labels(setup, scan, target, blocks, labels), None
        runs = [_ascend(setup, target, blocks, run) for run in starts]
    best = max(runs, key=setup.runner.score)
    if scores is None:
        scores = np.array([run.objective[-1] for run in runs])
    setup.options["restarts"] = len(scores)
    scores = scores + (best.objective[-1] - scores[best.number])
    return _tallied(setup, setup.runner.result(setup.problem, setup.options, best, scores), scan)


def _allows_cavi(model: Mixture, schema: Schema, scan: Partitioned, X: Cells) -> bool:
    with partitions.among(scan.witnesses):
        return not methods.METHODS["cavi"].refusal(
            model.weights, prepared.bound(model, schema, X), X
        )


def _coded(schema: Schema, column: str | None, number: int, frame: pd.DataFrame | None) -> Block:
    if frame is None:
        return Block(np.zeros((0, len(schema.names))))
    with partitions.in_partition(number):
        return Block(schema.encode(frame), partitions.weights_of(frame, column))


def _weight(number: int, block: Block) -> list[tuple[int, float]]:
    return [(number, float(block.weights.sum()))] if block.weights is not None else []


def _rows_at(marks: dict[int, RowValues], number: int, block: Block) -> list[Cells]:
    """The rows in which the partition's running total of weight passes its marks."""
    if block.weights is None:
        return []
    running = np.cumsum(block.weights)
    return [block.X[np.searchsorted(running, marks[number] * running[-1])]]


def _typical(coded: Spread, sample: Cells) -> Cells:
    """As many rows as the sample has, drawn from the whole table in proportion to their weights.

    The sample itself takes rows uniformly, and may miss a few that carry most of the weight.
    """
    totals = sorted(coded.numbered(_weight).total(operator.add))
    edges = np.cumsum([0, *(weight for _, weight in totals)])
    n = len(sample)
    # One mark in each of n equal parts of the total weight, and then each as a part of its own
    # partition's weight.
    marks = (np.arange(n) + np.random.default_rng(0).random(n)) / n * edges[-1]
    within = {
        number: (marks[(marks > start) & (marks <= stop)] - start) / ((stop - start) or 1)
        for (number, _), start, stop in zip(totals, edges, edges[1:], strict=False)
    }
    return np.vstack(coded.numbered(partial(_rows_at, within)).total(operator.add))


def _sums(origin: Any, low: Any, high: Any, block: Block) -> Float[np.ndarray, "4 dim"]:
    weights = np.ones(len(block.X)) if block.weights is None else block.weights
    tame = np.nan_to_num(block.X.clip(low, high) - origin)
    return np.array(
        [weights @ a for a in (~np.isnan(block.X), np.nan_to_num(block.X), tame, tame**2)]
    )


def _moments(coded: Spread, sample: Cells) -> Moments:
    origin, low, high = tame_range(sample)
    n, total, first, second = coded.map(partial(_sums, origin, low, high)).total()
    return Moments(n, total, origin + first / n, np.sqrt((second / n - (first / n) ** 2).clip(0)))


@contextmanager
def _working(setup: Setup, scan: Partitioned, coded: Spread) -> Iterator[tuple[Spread, float]]:
    """The partitions in working units, and what their log density gains in the data's."""
    import dask

    family, places = setup.problem.family, scan.sample.index.to_frame().to_numpy()
    noise = dask.delayed(noise_of(setup), traverse=False), dask.delayed(places, traverse=False)
    shared = (Spread([value] * len(coded.parts)) for value in noise)
    encoded = coded.numbered(partial(_encoded, family), *shared)
    with encoded.numbered(partial(_laid_out, setup.without_rows())).kept() as blocks:
        jacobian = coded.numbered(partial(_jacobian, family), blocks).total()
        yield blocks, float(jacobian)


def _laid_out(setup: Setup, number: int, block: Block) -> Block:
    with partitions.in_partition(number):
        return block._replace(units=setup.units_of(block.X) if len(block.X) else None)


def _jacobian(family: Family, _: int, block: Block, waited_for: Block) -> float:
    each = np.asarray(family.log_jacobian(block.X)) if len(block.X) else np.zeros(0)
    return float(each.sum() if block.weights is None else each @ block.weights)


def noise_of(setup: Setup) -> Cells | None:
    """What ``regularise`` added to the fitted rows, with other rows' values in any gaps."""
    if (plain := setup.unaltered) is None:
        return None
    noise = setup.problem.X - plain
    for column, gaps in zip(noise.T, np.isnan(noise).T, strict=True):
        column[gaps] = np.resize(column[~gaps], gaps.sum())
    return noise


def _encoded(
    family: Family, number: int, block: Block, noise: Cells | None, places: Int[np.ndarray, "n 2"]
) -> Block:
    """A row of the sample keeps its own noise, and any other borrows one's."""
    Z = np.asarray(family.encode(block.X))
    if noise is not None:
        donors = np.random.default_rng(number).integers(len(noise), size=len(Z))
        mine = np.flatnonzero(places[:, 0] == number)
        donors[places[mine, 1]] = mine
        Z = Z + noise[donors]
    return block._replace(X=Z)


def standing_for(setup: Setup, whole: Whole, scan: Partitioned | None = None) -> Setup:
    """``setup`` with its rows weighted to add up to the whole table."""
    problem = setup.problem
    if whole.weight != problem.total_weight:
        weights = np.ones(len(problem.X)) if problem.row_weights is None else problem.row_weights
        problem = replace(problem, row_weights=weights * whole.weight / weights.sum())
    source = replace(setup.source, whole=whole, table=scan)
    return replace(setup, problem=problem, source=source, options=setup.options.copy())


def _from_sample(setup: Setup, scan: Partitioned) -> tuple[list[Run], Any]:
    """The best restart on the sample: where it ended, or where it began if that is every row."""
    problem, runner = setup.problem, setup.runner
    options = setup.options | {"history": False}
    if not scan.complete:  # a short run on the whole table still deserves a good start
        usual = methods.METHODS[setup.method].defaults(problem.X)
        options |= {"max_iter": usual["max_iter"], "tol": usual["tol"]}
    result = runner.run(problem, options)
    number, state, scale = result.winner, result.states[0], scan.weight / problem.total_weight
    if scan.complete:
        starts = Starts(problem, options["seed"], options["init"], ascent=True)
        state = runner.start(problem, starts.labels(number, spread=runner.draw is not None))
    else:
        sums = jax.tree.map(lambda total: scale * total, state._replace(hypers=None))
        state = sums._replace(hypers=state.hypers)
    return [Run(number, state, [])], scale * result.restart_objectives


def _from_labels(
    setup: Setup, scan: Partitioned, target: Target, blocks: Spread, init: Any
) -> list[Run]:
    import dask

    runs = []
    for number, labels in enumerate(starting_labels(init, setup.problem, scan.n_rows)):
        pieces = np.split(labels, np.cumsum(scan.lengths)[:-1])
        spread = Spread([dask.delayed(piece, traverse=False) for piece in pieces])
        runs.append(Run(number, partitioned.start(setup.method, target, blocks, spread), []))
    return runs


def _ascend(setup: Setup, target: Target, blocks: Spread, run: Run) -> Run:
    options = setup.options
    work = partial(partitioned.ascend, setup.method, setup.runner, target, blocks, options, run)
    return parallel.run_here(work, options["progress"], "passes", options["max_iter"])


def _count(
    setup: Setup, by_slot: lazy.Assign, column: str | None, number: int, frame: pd.DataFrame
) -> Any:
    """The tally by slot, and for each slot a row that it wins and whether there is one."""
    if frame is None:
        return None
    block = _coded(setup.schema, column, number, frame)
    sums, p = lazy.tally_rows(setup, by_slot, block.X, block.weights)
    wins = p.argmax(1)[:, None] == np.arange(p.shape[1])
    return sums, block.X[(p * wins).argmax(0)], wins.any(0)


def _both(a: tuple[Any, Cells, Bool[np.ndarray, " slots"]], b: Any) -> Any:
    return added(a[0], b[0]), np.where(a[2][:, None], a[1], b[1]), a[2] | b[2]


def _tallied(setup: Setup, result: Result, scan: Partitioned) -> Fit:
    """The fit, with its clusters numbered and described by the whole table."""
    clusters, problem = Clusters(setup, result), setup.problem
    counts = cast(SoftState, result.states[0]).counts
    slots, light = np.arange(len(counts)), setup.without_rows()
    used = np.asarray(counts > 0.5 * problem.unit_weight) | np.isin(slots, clusters.best_slots)
    if isinstance(problem.weights, FiniteWeights):
        used = slots < given(problem.limit)
    owners = np.where(used, slots, -1)[None]
    by_slot = partial(assign, light.problem, clusters.stack[0], owners, len(slots))
    counting = partial(_count, light, by_slot, scan.weight_column)
    sums, examples, _ = partitions.frames(scan.table).numbered(counting).total(_both)

    if len(unseen := np.setdiff1d(np.flatnonzero(sums.size), clusters.best_slots)):
        setup = _with_rows(setup, examples[unseen])
    best = np.concatenate([clusters.best_slots, unseen])
    present, first = np.unique(best, return_index=True)
    order = present[np.lexsort((first, -sums.size[present]))]
    given(setup.source.whole).tallies[0] = lazy.reordered(sums, order)
    if not scan.complete:
        setup.notes = [
            *setup.notes,
            Aside(
                f"All {scan.n_rows:,} rows were fitted. The start, the plots, and the report's "
                f"averages and intervals come from a random sample of {len(setup.X):,}."
            ),
        ]
    return Fit(setup, result, (best[:, None] == order).argmax(1))


def _with_rows(setup: Setup, X: Cells) -> Setup:
    """With a row of each cluster that is too small to have one in the sample."""
    problem, source = setup.problem, setup.source

    def longer(weights: Any, fill: float) -> Any:
        return weights if weights is None else np.append(weights, np.full(len(X), fill))

    Z = np.vstack([problem.X, problem.family.encode(X)])
    beside = given(source.beside)
    more = pd.MultiIndex.from_product([[-1], range(len(X))], names=beside.index.names)
    return replace(
        setup,
        X=np.vstack([setup.X, X]),
        problem=replace(problem, X=Z, row_weights=longer(problem.row_weights, 1e-300)),
        source=replace(
            source,
            weights=longer(source.weights, 1.0),
            beside=beside.reindex(beside.index.append(more)),
        ),
    )
