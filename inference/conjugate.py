"""The iteration that the collapsed and the blocked Gibbs samplers share.

They differ only in how they move the labels. After that, both draw alpha, the weights, the
components' parameters, the learned hyperparameters and the missing cells.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mixzoo.inference.missing import Data, impute
from mixzoo.inference.rows import count, statistics
from mixzoo.inference.weight_moves import draw_alpha, swap_components
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.hyper import hyper_values, hypers, with_hyper_values
from mixzoo.models.module import Array
from mixzoo.models.weights.base import ExplicitWeights, Weights

# A chain's state: "labels", "stats", "hypers" and "imputed". A draw is a dict of arrays too.
State = dict[str, Any]
REBUILD_EVERY = 16  # iterations between fresh sums of the statistics, which bounds their drift
SETTLING = 30  # iterations before the first, in which hyperparameters adapt to the starting labels


class Target(NamedTuple):
    weights: Weights
    family: ConjugateFamily
    data: Data
    proposals: Array = 0  # split-merge proposals an iteration

    def at(self, values: dict[str, Array]) -> "Target":
        weights, family = with_hyper_values((self.weights, self.family), values)
        return self._replace(weights=weights, family=family)

    @property
    def explicit(self) -> ExplicitWeights:
        """The weights, for a method that was chosen because they are explicit."""
        assert isinstance(self.weights, ExplicitWeights)
        return self.weights


def init(target: Target, labels: Array, slots: int) -> State:
    """The state before a first, negative iteration, which sums the statistics."""
    return {
        "labels": labels.astype(np.int32),
        "stats": np.zeros((slots, target.family.n_features())),
        "hypers": hyper_values((target.weights, target.family)),
        "imputed": np.zeros(target.data.cells.shape),
    }


def first_iteration(target: Target) -> int:
    adapts = len(target.data.rows) or any(h.free for h in hypers((target.weights, target.family)))
    return -SETTLING if adapts else -1


def settle(family: ConjugateFamily, counts: Array, stats: Array, steps: Array) -> ConjugateFamily:
    """Empirical Bayes for the family's learned hyperparameters, for the optimisers."""
    if not hypers(family):
        return family

    def step(_: Array, values: dict[str, Array]) -> dict[str, Array]:
        current = with_hyper_values(family, values)
        return hyper_values(current.fit_hyperparameters(stats, counts > 1e-10))

    steps *= jnp.any(jnp.array([h.free for h in hypers(family)]))
    return with_hyper_values(family, jax.lax.fori_loop(0, steps, step, hyper_values(family)))


def log_joint(weights: Weights, family: ConjugateFamily, counts: Array, stats: Array) -> Array:
    """log p(labels) + Σ_k log p(the rows of k), plus the hyperpriors up to their constants."""
    marginals = family.log_marginal(stats).sum(where=counts > 0)
    return (
        weights.log_prior(counts)
        + marginals
        + sum(h.log_prior() for h in hypers((weights, family)))
    )


def iterate(
    move_labels: Callable[[Array, Target, Array, Array, Array], tuple[Array, Array]],
    key: Array,
    target: Target,
    state: State,
    iteration: Array,
) -> tuple[State, State]:
    """One iteration, with ``move_labels(key, target, X, labels, stats) -> labels, stats``."""
    keys, target = jax.random.split(key, 7), target.at(state["hypers"])
    weights, family, data, _ = target
    X, slots = data.completed(state["imputed"]), len(state["stats"])

    stale = (iteration % REBUILD_EVERY == 0) | (iteration < 0) | (len(data.rows) > 0)
    labels = state["labels"]
    stats = jax.lax.cond(
        stale, lambda: statistics(family, X, labels, slots), lambda: state["stats"]
    )
    labels, stats = jax.lax.cond(
        iteration >= 0,
        lambda: move_labels(keys[0], target, X, labels, stats),
        lambda: (labels, stats),
    )
    labels, stats, counts = swap_components(keys[1], weights, labels, stats, count(labels, slots))
    weights = draw_alpha(keys[2], weights, counts)

    params = family.draw(keys[3], stats)
    draw = {
        "labels": labels,
        "imputed": state["imputed"],
        "counts": counts,
        "log_weights": weights.draw(keys[4], counts),
        "params": params,
        "hypers": hyper_values((weights, family)),
        "lp": log_joint(weights, family, counts, stats),
    }

    family, imputed = family.draw_hyperparameters(keys[5], params, counts > 0), state["imputed"]
    if len(data.rows):
        moved, imputed = impute(keys[6], weights, family, data, params, labels, counts)
        labels = jnp.where(iteration >= 0, moved, labels)
    values = hyper_values((weights, family))
    return {"labels": labels, "stats": stats, "hypers": values, "imputed": imputed}, draw
