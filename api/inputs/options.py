"""Checking the options of a fit, and filling in the rest."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, cast

import numpy as np
from jaxtyping import Int

from mixzoo.inference.methods import METHODS
from mixzoo.inference.runtime import memory
from mixzoo.inference.runtime.problem import Options, Problem
from mixzoo.models.core import checks
from mixzoo.models.core.messages import Message, Option

_LEAST = {
    "seed": 0,
    "chains": 1,
    "warmup": 0,
    "draws": 1,
    "thin": 1,
    "split_merge": 0,
    "restarts": 1,
    "max_iter": 1,
    "batch_size": 1,
}
_COMMON: dict[str, Any] = {
    "seed": 0,
    "init": None,
    "n_jobs": None,
    "progress": None,
    "memory": memory.DEFAULT_BUDGET,
}


def resolve(method: str, problem: Problem, given: Mapping[str, Any]) -> Options:
    """Every option of ``method``. In ``given``, ``None`` asks for the default."""
    given = {name: value for name, value in given.items() if value is not None}
    options: dict[str, Any] = {
        **_COMMON,
        **METHODS[method].defaults(
            problem.X, problem.family.n_features(), problem.family.has_statistics
        ),
    }
    for name in given.keys() - options.keys():
        users = [key for key, other in METHODS.items() if name in other.defaults(problem.X)]
        if not users:
            raise TypeError(f"Unknown option {name!r}. Method {method!r} takes {sorted(options)}.")
        raise ValueError(f"Method {method!r} does not use {name}, which is an option of {users}.")
    options |= {name: _checked(name, value) for name, value in given.items()}
    if not isinstance(options["init"], str | None):
        options["init"] = starts = starting_labels(options["init"], problem, problem.n_labels)
        if "restarts" in options and "restarts" not in given:
            options["restarts"] = len(starts)
        runs = options.get("chains") or options["restarts"]
        if len(starts) not in (1, runs):
            raise ValueError(f"init has {len(starts)} sets of labels, for {runs} runs.")
    n, what = len(problem.X), "rows"
    if problem.units is not None and problem.prior.observes_units:
        n, what = len(problem.units.heads), "units"
    if (options.get("batch_size") or 0) > n:
        raise ValueError(
            Message(Option("batch_size", options["batch_size"]), f" exceeds the {n} {what}.")
        )
    return cast(Options, options)


def _checked(name: str, value: Any) -> Any:
    if name in _LEAST:
        return checks.whole(name, value, _LEAST[name])
    if name == "n_jobs" and checks.whole(name, value, -(2**16)) == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all cores, not 0.")
    if name == "memory":
        return checks.positive_number(name, value)
    if name == "tol" and not (isinstance(value, Real) and 0 <= float(value) < np.inf):
        raise ValueError(f"tol must be a number of at least 0, not {value!r}.")
    if name == "target_accept" and not (isinstance(value, Real) and 0 < float(value) < 1):
        raise ValueError(f"target_accept must lie between 0 and 1, not {value!r}.")
    if name in ("history", "progress") and not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    if name == "init" and isinstance(value, str) and value not in ("k-means++", "random"):
        raise ValueError(
            f"init must be 'k-means++', 'random' or an array of labels, not {value!r}."
        )
    return value.item() if isinstance(value, np.generic) else value


def starting_labels(init: Any, problem: Problem, n_rows: int) -> Int[np.ndarray, "runs rows"]:
    """[runs, rows]. Labels that already are component numbers keep their meaning."""
    labels, limit = np.atleast_2d(np.asarray(init)), problem.limit
    if labels.ndim != 2 or labels.shape[1] != n_rows:
        raise ValueError(
            f"init must hold one label for each of {n_rows} rows, not {np.shape(init)}."
        )
    if labels.dtype.kind == "f" and not (np.isfinite(labels) & (labels == labels.round())).all():
        raise ValueError("init must hold whole numbers or names as labels.")
    if not (limit and labels.dtype.kind in "iuf" and 0 <= labels.min() <= labels.max() < limit):
        labels = np.stack([np.unique(row, return_inverse=True)[1] for row in labels])
    if (limit := problem.weights.most_clusters) and labels.max() >= limit:
        raise ValueError(f"init has {labels.max() + 1} clusters, but the model has only {limit}.")
    return labels.astype(np.int32)
