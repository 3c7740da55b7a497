"""The zoo's sampler on a table's columns: behind ``groups.fit``, and for a user's own families."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln

from mixzoo import fitting
from mixzoo.groups import sampling
from mixzoo.groups.groups import Groups
from mixzoo.groups.table import Table
from mixzoo.inputs import prepared
from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.source import Source
from mixzoo.models import Dirichlet, FiniteMixtures
from mixzoo.models.core.arrays import Assignment, Cells
from mixzoo.models.weights.base import Weights

RUN = {"chains": 4, "warmup": 200, "draws": 125, "thin": 2, "split_merge": 8}
FEWEST_ROWS, MOST_ROWS, MOST_STATISTICS = 2000, 20_000, 4e6  # the last is rows x statistics a row
MOST_ITERATIONS, MOST_WORK = 2000, 4e8  # the budget of a chain; see fitting.can_lengthen
MOST_COMPONENTS = 150  # where the prior on their number is cut off
EVEN = 4.0  # a Dirichlet concentration under which no component is negligible


def weights_for(n_components: int | None) -> Weights:
    """K - 1 ~ Poisson(1), after Nobile and Fearnside (2007); or else K weights."""
    if n_components is not None:
        return Dirichlet(n_components, EVEN)
    return FiniteMixtures(np.exp(-1 - gammaln(np.arange(1, MOST_COMPONENTS + 1))))


def rows_to_fit(
    table: Table, options: dict[str, Any]
) -> tuple[sampling.Positions, bool, list[str]]:
    """The rows, whether they are a sample, and a note if copies are left out."""
    dim = table.schema.kinds.count("real")
    statistics = dim * (dim + 3) / 2 + table.shape[1]
    most = int(np.clip(MOST_STATISTICS / statistics, FEWEST_ROWS, MOST_ROWS))
    counts, notes = sampling.counts(table, np.ones(len(table.rows), bool))
    rows = sampling.sample(counts, most, np.random.default_rng(options.get("seed", 0)))
    return rows, bool(counts.sum() > most or table.shape[0] > len(table.rows)), notes


def prepare(
    table: Table, options: dict[str, Any], start: Callable[[Cells], Assignment] | None = None
) -> tuple[Setup, list[str]]:
    """The run, and notes on which rows it fits."""
    rows, is_sample, notes = rows_to_fit(table, options)
    if is_sample:
        notes.append(sampling.sample_note(len(rows), table.n_observations))
    X, run = table.rows[rows], RUN | options
    run |= {} if start is None else {"init": start(X)}
    setup = prepared.prepare(table.model, table.schema, X, Source(), "collapsed", run)
    is_table = np.array_equal(rows, np.arange(len(table.rows)))
    source = replace(table.source, rows=None if is_table else table.rows)
    return replace(setup, source=source, notes=table.notes + setup.notes), notes


def with_own_families(table: Table, options: dict[str, Any]) -> Groups:
    """Only the zoo's sampler can fit any family. Its components are then joined."""

    def run(n_components: int | None) -> Any:
        model = table.model.replace(weights=weights_for(n_components))
        setup, notes = prepare(replace(table, model=model), options)
        return fitting.run(replace(setup, notes=setup.notes + notes))

    fit = run(table.source.n_groups)
    fixed = options.keys() & {"warmup", "draws", "thin"} or fit.options["chains"] == 1
    while not (fixed or fit.groups().diagnose().ok):
        if not fitting.can_lengthen(fit, MOST_WORK, MOST_ITERATIONS):
            break
        fit = fitting.lengthened(fit)
    return fit.groups()
