"""Expectation-maximisation for finite mixtures. The log-likelihood never falls."""

import jax.numpy as jnp

from mixzoo.inference.conjugate import State, Target
from mixzoo.inference.rows import count, expectation, statistics
from mixzoo.models.families.base import MaximumLikelihood
from mixzoo.models.module import Array
from mixzoo.models.weights.base import FiniteWeights


def init(target: Target, labels: Array) -> State:
    """Each cluster also gets a twentieth of an average row, as EM cannot leave an exact zero."""
    slots = len(target.explicit.active)
    counts, stats = count(labels, slots), statistics(target.family, target.data.X, labels, slots)
    share = 0.05 * target.explicit.active
    return {"counts": counts + share, "stats": stats + jnp.outer(share, stats.sum(0) / len(labels))}


def step(key: Array, target: Target, state: State, iteration: Array) -> tuple[State, State]:
    weights, family, data, _ = target
    assert isinstance(weights, FiniteWeights) and isinstance(family, MaximumLikelihood)

    # M step: the parameters that best explain the soft statistics.
    log_weights = weights.maximum_likelihood(state["counts"])
    params = family.maximum_likelihood(state["stats"])

    # E step: responsibilities r_ik ∝ π_k p(x_i | θ_k). Their normaliser is the likelihood.
    counts, stats, log_likelihood, entropy = expectation(
        family, data.X, lambda x: log_weights + family.log_likelihood(params, x), len(log_weights)
    )
    state = {"counts": counts, "stats": stats}
    point = {"counts": counts, "log_weights": log_weights, "params": params, "entropy": entropy}
    return state, {"objective": log_likelihood, "state": state, "point": point}
