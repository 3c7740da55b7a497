"""Learned hyperparameters at their most probable values, for optimisers and for starts."""

import jax
import jax.numpy as jnp

from mixzoo.models.core.arrays import Counts, Index, Params, Scalar, Stats
from mixzoo.models.core.hyper import hyper_values, hypers, map_hypers, with_hyper_values
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.weights.base import Weights

SETTLING = 30  # steps in which hyperparameters adapt to the starting labels


def settle(family: ConjugateFamily, counts: Counts, stats: Stats, steps: Index) -> ConjugateFamily:
    """Empirical Bayes for the family's learned hyperparameters, for the optimisers."""
    if not hypers(family):
        return family

    def step(_: Index, values: Params) -> Params:
        current = with_hyper_values(family, values)
        return hyper_values(current.fit_hyperparameters(stats, counts > 1e-10))

    steps *= jnp.any(jnp.array([h.free for h in hypers(family)]))
    return with_hyper_values(family, jax.lax.fori_loop(0, steps, step, hyper_values(family)))


def at_log_alpha(weights: Weights, log_alpha: Scalar) -> Weights:
    return map_hypers(lambda alpha: alpha.set(jnp.exp(log_alpha)), weights)


def log_alpha_density(weights: Weights, counts: Counts, log_alpha: Scalar) -> Scalar:
    """The conditional log density of log alpha, up to a constant."""
    moved = at_log_alpha(weights, log_alpha)
    return moved.log_prior(counts) + hypers(moved)[0].log_prior() + log_alpha


def fit_alpha(weights: Weights, counts: Counts) -> Weights:
    """Raise the density of log alpha on ever finer grids, each holding the best point so far."""
    if not any(alpha.learned for alpha in hypers(weights)):
        return weights
    alpha = hypers(weights)[0]

    def refine(i: Index, best: Scalar) -> Scalar:
        grid = best + jnp.linspace(-4, 4, 9) / 4.0**i
        return grid[jax.vmap(lambda x: log_alpha_density(weights, counts, x))(grid).argmax()]

    return at_log_alpha(weights, jax.lax.fori_loop(0, 9, refine, jnp.log(alpha.value)))
