"""Scores on rows that a fit has not seen: held out, or by cross-validation."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, cast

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
    """Log densities of unseen rows, or of their units if those are what the fit leaves out.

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
    if not problem.prior.leaves_out_units:
        return each
    return np.bincount(given(problem.units_of(Z)).unit, each)


class Fold(NamedTuple):
    """The weight of each row in the refit, and in the score."""

    kept: RowValues
    held: RowValues


def _held_out(item: tuple[Setup, Fold]) -> tuple[Float[np.ndarray, " held"], bool]:
    """The log densities of the rows that are held, and whether the refit converged."""
    setup, fold = item
    options: dict[str, Any] = dict(setup.options)
    kept, held = fold.kept > 0, fold.held > 0
    if isinstance(options["init"], np.ndarray):
        options["init"] = (
            setup.by_row(options["init"])[:, kept] if setup.source.rows is None else None
        )
    if options.get("batch_size") and setup.observations is None:
        options["batch_size"] = min(options["batch_size"], kept.sum())
    elif options.get("batch_size"):
        options["batch_size"] = min(
            options["batch_size"], len(set(given(setup.observations)[kept]))
        )
    source = Source(weights=None if setup.source.weights is None else fold.kept[kept])
    part = prepared.prepare(
        setup.model, setup.schema, setup.rows[kept], source, setup.method, options
    )
    fit = fitting.run(part)
    settled = bool(fit.converged)
    if part.samples:
        settled = not convergence.chain_problems(fit.diagnose().table, *inside(fit).result.shape)
    if _is_one_series(setup):  # each step is predicted from all that came before it
        return predictive(fit, *part.working_rows(setup.rows[kept | held]))[
            held[kept | held]
        ], settled
    return predictive(fit, *part.working_rows(setup.rows[held])), settled


def _is_one_series(setup: Setup) -> bool:
    return setup.problem.prior.observes_units and setup.observations is None


def _folds(setup: Setup, folds: int, seed: int) -> list[Fold]:
    """Rows or whole units at random. One series is cut in blocks, each predicted from its past."""
    unit = np.arange(len(setup.rows)) if setup.observations is None else setup.observations
    n, what = unit.max() + 1, "rows" if setup.observations is None else "units"
    if checks.whole("folds", folds, 2) > n - _is_one_series(setup):
        raise ValueError(Message(Option("folds", folds), f" exceeds the {n} {what}."))
    if _is_one_series(setup):
        block = np.asarray(given(setup.problem.units).place) * (folds + 1) // n
        return [Fold(1.0 * (block < b), 1.0 * (block == b)) for b in range(1, folds + 1)]
    fold, weights = (np.random.default_rng(seed).permutation(n) % folds)[unit], setup.weights
    held = (fold == np.arange(folds)[:, None]) * weights
    if not (weights % 1).any():  # a row stands for several observations, dealt out in turn
        held = weights // folds + ((np.arange(folds)[:, None] - fold) % folds < weights % folds)
    return [Fold(weights - own, own) for own in held]


def cross_validate(
    fits: Mapping[Hashable, Fit], folds: int, seed: int, n_jobs: int | None, progress: bool | None
) -> tuple[dict[Hashable, RowValues], RowValues, dict[Hashable, int]]:
    """Held-out log densities with their weights, and each fit's number of unconverged refits."""
    setups = [inside(fit).setup for fit in fits.values()]
    leading = max(setups, key=_is_one_series)
    plan = _folds(leading, folds, seed)
    items = [(setup, fold) for setup in setups for fold in plan]
    results = iter(run_tasks(_held_out, items, n_jobs, progress, "folds"))
    by_fit = {name: [next(results) for _ in plan] for name in fits}
    held, unit = np.array([fold.held for fold in plan]), leading.observations
    return (
        {name: np.concatenate([scores for scores, _ in own]) for name, own in by_fit.items()},
        held[held > 0] if unit is None else np.ones(unit.max() + 1),
        {name: sum(not settled for _, settled in own) for name, own in by_fit.items()},
    )
