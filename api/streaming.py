"""Stochastic CAVI on batches that are seen once, in constant memory."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from mixzoo import large
from mixzoo.inference.optimisers import cavi
from mixzoo.inference.optimisers.em import SoftState
from mixzoo.inference.runtime import compiling, driver, partitioned
from mixzoo.inference.runtime.restarts import Run
from mixzoo.inputs import row_weights
from mixzoo.inputs.frames import RowWeights, Table, as_frame
from mixzoo.inputs.source import Whole
from mixzoo.models.core.arrays import RowValues
from mixzoo.models.core.messages import Aside
from mixzoo.results.base import inside
from mixzoo.results.fit import Fit

MOST_HELD = 4000  # rows
FORGETTING = 0.6  # a step's size is (rows of the batch / rows so far) to this power


class Stream:
    """A stochastic step cannot give birth to a component, so the first rows are held.

    They are fitted in full each time they double, which also sets the priors and the levels.
    Once ``MOST_HELD`` have been, each batch only moves the posterior.
    """

    def __init__(self, fit: Fit | None = None) -> None:
        self.held: list[tuple[pd.DataFrame, RowValues]] = []
        self.settled = fit is not None
        if fit is not None:
            self._begin(fit)

    def _begin(self, fit: Fit) -> None:
        if not inside(fit).problem.prior.by_row:
            raise ValueError("partial_fit takes independent rows, since a unit could span batches.")
        self.first, self.fit, self.steps = inside(fit).setup, fit, 0
        self.n_rows, self.seen = inside(fit).setup.shape[0], inside(fit).setup.problem.total_weight

    def add(self, data: Table, sample_weight: RowWeights, run: Callable[[Any, Any], Fit]) -> None:
        """``run(table, weights)`` makes a full fit."""
        data, weights = row_weights.split_off(data, sample_weight)
        frame, named = as_frame(data)
        if self.settled:
            return self._step(data, weights)
        if self.held:
            absent = self.held[0][0].columns.difference(frame.columns)
            if named and self.first.schema.named and len(absent):
                raise ValueError(f"Column {absent[0]!r} is missing from this batch.")
            if not (named and self.first.schema.named):
                frame = frame.set_axis(self.held[0][0].columns, axis=1)
            frame, named = frame[self.held[0][0].columns], self.first.schema.named
        held = [*self.held, (frame.copy(), np.ones(len(frame)) if weights is None else weights)]
        n_held = sum(len(w) for _, w in held)
        due = not self.held or n_held >= min(2 * len(self.first.rows), MOST_HELD)
        if due or not self._knows(data):
            table = pd.concat([rows for rows, _ in held], ignore_index=True)
            all_weights = np.concatenate([w for _, w in held])
            self._begin(
                run(
                    table if named else table.to_numpy(),
                    None if (all_weights == 1).all() else all_weights,
                )
            )
        else:
            self._step(data, weights)
        self.settled = n_held >= MOST_HELD
        self.held = [] if self.settled else held

    def _knows(self, data: Table) -> bool:
        """Whether the batch's levels have been seen. Any other fault in it shows in the refit."""
        try:
            self.first.working(data)
        except ValueError:
            return False
        return True

    def _step(self, data: Table, weights: RowValues | None) -> None:
        first, state = self.first, cast(SoftState, inside(self.fit).result.states[0])
        Z, noise = first.working(data)[0], large.noise_of(first)
        if noise is not None:
            Z = Z + np.random.default_rng([first.options["seed"], self.steps]).choice(noise, len(Z))
        size = len(Z) if weights is None else float(weights.sum())
        seen, n_rows = self.seen + size, self.n_rows + len(Z)
        target = partitioned.without_rows(first.problem, bool(np.isnan(Z).any()))
        state = compiling.call(cavi.update, target, state, 1, small=True)
        sums = partitioned.expect("cavi", target, state, partitioned.Block(Z, weights))
        assert sums is not None
        state = cavi.blend(state, sums, seen, (size / seen) ** FORGETTING)
        whole = sums._replace(
            counts=state.counts, stats=state.stats, entropy=sums.entropy * seen / size
        )
        step = compiling.call(cavi.conclude, target, state, whole, small=True)
        driver.require_finite(step.objective, "objective")

        jacobian = first.log_jacobian * seen / first.problem.total_weight
        setup = large.standing_for(first, Whole(n_rows, seen, jacobian, {}))
        note = Aside(
            f"The parameters are from all {n_rows:,} rows so far. The summary's sizes and "
            "averages, "
            f"and the plots, are from {len(first.X):,} of the first. The objective is an estimate."
        )
        setup = replace(setup, notes=[*first.notes, note])
        best = Run(0, state, [float(step.objective)], step.point, converged=True)
        result = setup.runner.result(setup.problem, setup.options, best, np.array(best.objective))
        self.fit = Fit(setup, result)
        self.steps = self.steps + 1
        self.seen = seen
        self.n_rows = n_rows
