"""The NumPyro model that NUTS and SVI work on, and its translation to and from their vectors."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from jax.scipy.special import logsumexp

from mixzoo.inference import memory
from mixzoo.inference.conjugate import SETTLING, State, Target, settle
from mixzoo.inference.gibbs import draw_labels
from mixzoo.inference.problem import Problem
from mixzoo.inference.rows import count, statistics
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.hyper import hyper_values, hypers
from mixzoo.models.mixture import sample_prior
from mixzoo.models.module import Array, Params


def target_of(problem: Problem) -> Target:
    """The sites' shapes depend on the number of components, so there are no spare slots."""
    assert problem.limit is not None
    return Target(
        problem.weights.prepare(len(problem.X), problem.limit), problem.family, problem.data
    )


def is_small(problem: Problem) -> bool:
    return problem.small and len(problem.X) <= 5000


def model_of(target: Target, rows: Array = None) -> Callable[[], Any]:
    """The mixture in working units. Given ``rows``, they stand in for all of the data."""
    X = target.data.X if rows is None else target.data.X[rows]

    def model() -> Any:
        log_weights, params, parts = sample_prior(target.explicit, target.family)
        log_p = logsumexp(log_weights + target.family.log_likelihood(params, X), axis=-1)
        numpyro.factor("rows", log_p.sum() * len(target.data.X) / len(X))
        return log_weights, params, parts

    return model


def starting_values(target: Target, labels: Array) -> Params:
    """A value for each site, estimated from the clusters of ``labels``."""
    weights, family, data = target.explicit, target.family, target.data
    slots = len(weights.active)
    counts = count(labels, slots)
    stats = statistics(family, data.completed(jnp.zeros(data.cells.shape)), labels, slots)
    if family.provides(ConjugateFamily):
        family = settle(family, counts, stats, SETTLING)
    learned = {
        h.name: jnp.maximum(h.value - h.floor, h.value / 10)
        for h in hypers((weights, family))
        if h.learned
    }
    return weights.sites(counts) | family.sites(family.estimate(stats)) | learned


def record(key: Array, target: Target, values: Params) -> State:
    """A draw from the sites' values, with the labels drawn given them."""
    log_weights, params, parts = numpyro.handlers.substitute(model_of(target), values)()
    family, slots = target.family, len(log_weights)
    labels = draw_labels(
        key, family, target.data.X, lambda x: log_weights + family.log_likelihood(params, x), slots
    )
    return {
        "labels": labels,
        "counts": count(labels, slots),
        "log_weights": log_weights,
        "params": params,
        "hypers": hyper_values(parts),
    }


def strong(tree: Any) -> Any:
    """``tree`` with no weak types, so that a loop's state keeps its type."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)


def require_room(problem: Problem, n_rows: int) -> None:
    """A gradient holds its intermediate arrays for all rows at once."""
    family, slots = problem.family, problem.limit or 0
    width = slots * family.dim**3 if len(problem.data.rows) else family.n_features() + 4 * slots
    memory.require(
        24 * n_rows * width,
        f"A gradient over {n_rows:,} rows",
        "Use method='svi' with a smaller batch_size, or method='collapsed' or 'cavi'.",
    )
