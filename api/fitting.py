"""``mixzoo.fit``."""

import time
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo import large
from mixzoo.diagnostics import convergence
from mixzoo.inference.runtime.blas import single_threaded_blas
from mixzoo.inference.runtime.compiling import forget_edited_code
from mixzoo.inference.runtime.result import NO_DRAWS, Result
from mixzoo.inputs import outcomes, prepared
from mixzoo.inputs.choosing import worth_modelling
from mixzoo.inputs.frames import RowWeights, Table
from mixzoo.inputs.partitions import Partitioned
from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.source import Decision, Source
from mixzoo.models import Mixture
from mixzoo.models.component.within import functions, with_functions
from mixzoo.models.core import checks
from mixzoo.models.core.messages import Aside
from mixzoo.results import judged
from mixzoo.results.base import inside, warn_of_problems
from mixzoo.results.fit import Fit
from mixzoo.storage import files

MOST_ITERATIONS, MOST_WORK = 32_000, 6e9  # of a chain whose length is not given; see can_lengthen
APART, STUCK = 1.2, 2.0  # R-hats: of chains in different modes, and of ones that will stay there
BETWEEN_MODES = 24  # split-merge proposals a sweep; they make an iteration several times as dear


def fit(
    model: Mixture,
    data: Table,
    method: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
    *,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    sample_weight: RowWeights = None,
    **options: Any,
) -> Fit:
    """Fit a mixture to a table.

    It warns once, with a :class:`FitWarning`, if :meth:`Fit.diagnose` finds problems.

    Parameters
    ----------
    model : Mixture
        Such as ``NIWDPMM()``.
    data : table
        An array, a list, a pandas or Polars frame or a sparse matrix, with a row for each
        observation. "em" and "cavi" also take a Dask frame or array, and leave its rows where they
        are.
    method : str, optional
        "collapsed", "gibbs", "nuts", "svi", "cavi", "em", "map" or "auxiliary". The default is the
        first of these that suits the model.
    seed : int
        The same seed gives the same result.
    progress : bool, optional
        Whether to show a bar. By default, in a terminal or a notebook.
    checkpoint : str or path, optional
        A file for a sampler's progress. The same call, made again after an interruption, goes on
        from it.
    checkpoint_every : float, optional
        The seconds between writes to it; by default 60.
    sample_weight : array or str, optional
        How many observations each row stands for, or the name of a column that says so.
    **options
        For every method: ``init`` ("k-means++", "random", or starting labels), ``n_jobs`` and
        ``memory`` (bytes for an array of draws by rows). For samplers: ``chains``, ``warmup``,
        ``draws`` and ``thin``, with ``split_merge`` for "collapsed" and ``target_accept`` for
        "nuts". For optimisers: ``restarts``, ``max_iter`` and ``tol`` (the gain still to come, in
        nats), with ``batch_size`` for "svi" and ``history`` for the others. One that the method
        does not use is an error.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import mixzoo as mz
    >>> result = mz.fit(mz.NIWDPMM(), mz.datasets.load("faithful"))
    >>> result.params["means"][:2].round().tolist()  # minutes of eruption, and of waiting
    [[4.0, 80.0], [2.0, 54.0]]
    """
    options |= {"seed": seed, "progress": progress}
    if checkpoint is None and checkpoint_every is not None:
        raise ValueError("checkpoint_every needs a checkpoint file.")
    if large.stays_in_partitions(data, method):  # nothing further in asks which it is
        if checkpoint is not None:
            raise ValueError("A fit of a Dask table does not use checkpoint; only samplers do.")
        large.require_suitable(model, method)
        scan = Partitioned.scan(data, sample_weight, checks.whole("seed", seed, 0))
        result = large.fit(model, scan, method, options)
    else:
        setup = prepared.prepare(*prepared.read(model, data, sample_weight), method, options)
        result = _in_memory(setup, options, checkpoint, checkpoint_every)
    warn_of_problems(result)
    return result


def _in_memory(
    setup: Setup, asked: dict[str, Any], checkpoint: str | PathLike[str] | None, every: float | None
) -> Fit:
    if checkpoint is not None:
        return _run_saving(setup, Path(checkpoint), every)
    if setup.method == "collapsed" and all(
        asked.get(n) is None for n in ("warmup", "draws", "thin")
    ):
        return _until_mixed(run(setup), may_propose=asked.get("split_merge") is None)
    return run(setup)


def run(setup: Setup) -> Fit:
    """Fit without a warning, for callers that gather several fits."""
    forget_edited_code()
    with single_threaded_blas():
        finished = Fit(setup, setup.runner.run(setup.problem, setup.options))
        judged.conclude(inside(finished))
        return finished


def fit_within(
    model: Mixture,
    table: pd.DataFrame,
    decisions: list[Decision],
    notes: list[str],
    sample_weight: RowWeights,
    n_groups: int | None,
    options: dict[str, Any],
    scan: Partitioned | None = None,
) -> Fit:
    """A fit of some of a table's columns, which remembers the others for its report.

    With ``scan``, ``table`` is its sample.
    """
    described = [d.name for d in decisions if d.role == "described"]
    if described:
        outcomes.to_describe(table[described])  # refuse now what cannot be described later
    model, schema, X, source = prepared.read(
        model, worth_modelling(table, decisions)[0], sample_weight
    )
    unused = Decision("", "left out", "", "the model does not name it")
    decisions = [
        unused._replace(name=d.name) if d.role == "modelled" and d.name not in schema.names else d
        for d in decisions
    ]
    source = Source.of(
        table, described, columns=decisions, weights=source.weights, n_groups=n_groups
    )
    options = options.copy()
    method = options.pop("method", None)
    if scan is not None:
        large.require_suitable(model, method)
        return large.fit(model, scan, method, options, schema.names, source, notes)
    setup = prepared.prepare(model, schema, X, source, method, options)
    return run(replace(setup, notes=notes + setup.notes))


def lengthened(fit: Fit, proposals: int = 0) -> Fit:
    """The chains taken on, with all that went before as warm-up and twice the steps a draw."""
    setup, before = inside(fit).setup, inside(fit).result
    options = setup.options | {"warmup": before.iterations, "thin": 2 * setup.options["thin"]}
    options["split_merge"] = max(options["split_merge"], proposals)
    start = Result(NO_DRAWS, states=before.states, iterations=before.iterations)
    return Fit(replace(setup, options=options), setup.runner.run(setup.problem, options, start))


def _until_mixed(fit: Fit, may_propose: bool) -> Fit:
    """Go on while the chains are slow. Split-merge moves join modes far sooner than sweeps do."""
    first, apart = fit, False
    while fit.options["chains"] > 1:
        table = fit.diagnose().table
        if not convergence.chain_problems(table, *inside(fit).result.shape):
            break
        apart |= may_propose and table["r_hat"].max() > APART
        share = 4 if apart else 1
        if table["r_hat"].max() > STUCK or not can_lengthen(
            fit, MOST_WORK / share, MOST_ITERATIONS // share
        ):
            break
        fit = lengthened(fit, BETWEEN_MODES * apart)
    if fit is not first:
        done = inside(fit).result.iterations
        inside(fit).setup.notes.append(
            Aside(f"The chains mixed slowly, so they ran for {done:,} iterations.")
        )
    return fit


def can_lengthen(fit: Fit, work: float, most: int) -> bool:
    """Whether :func:`lengthened` stays within ``most`` iterations, and within ``work``.

    Work is rows x (features + 100) x iterations, in proportion for more than 24 slots. It follows
    the time taken, but unlike a clock it leaves the answer the same on any machine.
    """
    problem, options = inside(fit).setup.problem, inside(fit).setup.options
    end = inside(fit).result.iterations + 2 * options["thin"] * options["draws"]
    slots = max(inside(fit).result.draws.counts.shape[-1] / 24, 1)
    return (
        end <= most and end * len(problem.X) * (problem.family.n_features() + 100) * slots <= work
    )


def _run_saving(setup: Setup, path: Path, seconds: float | None) -> Fit:
    if not setup.samples:
        raise ValueError(f"Method {setup.method!r} does not use checkpoint; only samplers do.")
    seconds = 60.0 if seconds is None else checks.positive_number("checkpoint_every", seconds)
    files.require_folder(path)
    options, result = setup.options, None
    end = options["warmup"] + options["draws"] * options["thin"]
    if path.exists():
        earlier, result, *_ = files.read(path)
        _require_same_run(path, earlier, setup)
        setup = _with_prior_of(earlier, setup)
        if result.iterations > end:
            raise ValueError(f"{path} already holds more draws than asked for. Open it with load.")
    length = 10
    while result is None or result.iterations < end:
        began, done = time.monotonic(), result.iterations if result else 0
        result = setup.runner.run(setup.problem, options, result, until=done + length)
        files.write(path, setup, result)
        length = int(np.clip(length * seconds / (time.monotonic() - began), 1, 100 * length))
    finished = Fit(setup, result)
    judged.conclude(inside(finished))
    finished.save(path)
    return finished


def _with_prior_of(earlier: Setup, now: Setup) -> Setup:
    """A run keeps the default prior that it began with. Only its functions are not in the file."""
    live = (part for part, _ in functions(now.problem.family))
    family = with_functions(earlier.problem.family, lambda _: next(live))
    return replace(now, problem=replace(now.problem, family=family))


def _require_same_run(path: Path, earlier: Setup, now: Setup) -> None:
    free = ("draws", "n_jobs", "progress")
    facts = [
        {"model": s.model, "data": s.X, "sample_weight": s.source.weights, "method": s.method}
        | {"function": [part.source.fields[0] for part, _ in functions(s.problem.family)]}
        | {k: v for k, v in s.options.items() if k not in free}
        for s in (earlier, now)
    ]
    for name, value in facts[1].items():
        if not files.same(value, facts[0].get(name)):
            raise ValueError(
                f"The checkpoint {path} is of a run with another {name}. "
                "Repeat that call exactly, or choose another file."
            )
