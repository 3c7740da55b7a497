"""MAP-DP: the collapsed sweep with each row taking its best cluster. The log joint never falls."""

import jax
import jax.numpy as jnp

from mixzoo.inference.conjugate import SETTLING, State, Target, log_joint, settle
from mixzoo.inference.rows import count, statistics
from mixzoo.inference.sweep import block_sweep
from mixzoo.inference.weight_moves import fit_alpha
from mixzoo.models.hyper import hyper_values, hypers
from mixzoo.models.module import Array


def step(key: Array, target: Target, state: State, iteration: Array) -> tuple[State, State]:
    weights, family, data, _ = target.at(state["hypers"])
    labels, slots = state["labels"], len(state["stats"])
    counts, stats = count(labels, slots), statistics(family, data.X, labels, slots)
    family, weights = settle(family, counts, stats, SETTLING), fit_alpha(weights, counts)

    labels, stats = block_sweep(weights, family, data.X, labels, stats, None)

    counts, values = count(labels, slots), hyper_values((weights, family))
    objective = log_joint(weights, family, counts, stats)
    objective += sum(alpha.free * jnp.log(alpha.value) for alpha in hypers(weights))  # of log alpha
    state = state | {"labels": labels, "stats": stats, "hypers": values}
    point = {"counts": counts, "stats": stats, "hypers": values}
    return state, {"objective": objective, "state": state, "point": point, "full": counts[-1] > 0}


def draw(key: Array, target: Target, state: State, iteration: Array) -> tuple[State, State]:
    """A draw of the weights and the parameters, given the partition."""
    (weights, family, *_), keys = target.at(state["hypers"]), jax.random.split(key)
    counts = count(state["labels"], len(state["stats"]))
    return state, {
        "labels": state["labels"],
        "counts": counts,
        "log_weights": weights.draw(keys[0], counts),
        "params": family.draw(keys[1], state["stats"]),
        "hypers": state["hypers"],
    }
