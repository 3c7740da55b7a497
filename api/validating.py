"""Scores on rows that a fit has not seen: held out, or by cross-validation."""

from collections.abc import Hashable, Mapping
from typing import Any, cast

import numpy as np
from jaxtyping import Float

from mixzoo import fitting
from mixzoo.diagnostics import convergence
from mixzoo.inference.optimisers.em import SoftState
from mixzoo.inference.prediction import densities, members
from mixzoo.inference.runtime.parallel import run_tasks
from mixzoo.inputs import prepared
from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.source import Source
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Cells, RowValues, given
from mixzoo.models.core.messages import Message, Option
from mixzoo.results.base import inside
from mixzoo.results.fit import Fit


def predictive(fit: Fit, Z: Cells, jacobian: RowValues) -> RowValues:
    """Log densities of unseen rows, or of their units.

    Maximum likelihood gives no chance to an answer that a class has not yet given, and one such row
    would decide the ranking. So EM's probabilities and rates get half an observation first.
    """
    problem = inside(fit).setup.problem
    if fit.method == "em":
        stats = cast(SoftState, inside(fit).result.states[0]).stats
        stack = members.smoothed(problem, given(inside(fit).result.point), stats)
        each = densities.log_densities(problem, stack, Z, average=True) + jacobian
    else:
        each = inside(fit).log_densities(Z) + jacobian
    units = problem.observations(Z)[1]
    return each if units is None else np.bincount(units, each)


def _held_out(item: tuple[Setup, RowValues]) -> tuple[Float[np.ndarray, " held"], bool]:
    """The log densities of the rows with ``held`` weight, and whether the refit converged."""
    setup, held = item
    options: dict[str, Any] = dict(setup.options)
    kept = setup.weights > held
    if isinstance(options["init"], np.ndarray):
        options["init"] = (
            setup.by_row(options["init"])[:, kept] if setup.source.rows is None else None
        )
    if options.get("batch_size"):
        options["batch_size"] = min(
            options["batch_size"], len(np.unique(setup.by_row(np.arange(len(kept)))[kept]))
        )
    source = Source(weights=None if setup.source.weights is None else (setup.weights - held)[kept])
    part = prepared.prepare(
        setup.model, setup.schema, setup.rows[kept], source, setup.method, options
    )
    fit = fitting.run(part)
    settled = bool(fit.converged)
    if part.samples:
        settled = not convergence.chain_problems(fit.diagnose().table, *inside(fit).result.shape)
    return predictive(fit, *part.working_rows(setup.rows[held > 0])), settled


def cross_validate(
    fits: Mapping[Hashable, Fit], folds: int, seed: int, n_jobs: int | None, progress: bool | None
) -> tuple[dict[Hashable, RowValues], RowValues, dict[Hashable, int]]:
    """Held-out log densities with their weights, and each fit's number of unconverged refits."""
    setup, rng = inside(next(iter(fits.values()))).setup, np.random.default_rng(seed)
    n, what = (len(setup.rows), "rows") if setup.units is None else (len(setup.problem.X), "units")
    if checks.whole("folds", folds, 2) > n:
        raise ValueError(Message(Option("folds", folds), f" exceeds the {n} {what}."))
    fold, weights = setup.by_row(rng.permutation(n) % folds), setup.weights
    held = (fold == np.arange(folds)[:, None]) * weights
    if not (
        weights % 1
    ).any():  # a row stands for several observations, which are dealt out in turn
        held = weights // folds + ((np.arange(folds)[:, None] - fold) % folds < weights % folds)
    items = [(inside(fit).setup, own) for fit in fits.values() for own in held]
    results = iter(run_tasks(_held_out, items, n_jobs, progress, "folds"))
    by_fit = {name: [next(results) for _ in held] for name in fits}
    return (
        {name: np.concatenate([scores for scores, _ in own]) for name, own in by_fit.items()},
        held[held > 0] if setup.units is None else np.ones(n),
        {name: sum(not settled for _, settled in own) for name, own in by_fit.items()},
    )
