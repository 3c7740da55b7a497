"""Blocked Gibbs sampling: the weights and the parameters given the labels, then all the labels."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from mixzoo.inference.conjugate import State, Target, iterate
from mixzoo.inference.rows import chunk_size, count, map_rows, statistics
from mixzoo.models.families.base import Family
from mixzoo.models.module import Array
from mixzoo.models.random import choose


def draw_labels(
    key: Array, family: Family, X: Array, log_joint: Callable[[Array], Array], slots: int
) -> Array:
    """A label for each row, in proportion to the [rows, slots] array exp(log_joint(rows))."""

    def draw(x: Array, uniforms: Array) -> Array:
        log_p = log_joint(x)
        # An empty component's draw from a vague prior may overflow; it explains no row.
        return choose(uniforms, jnp.where(jnp.isfinite(log_p), log_p, -jnp.inf))

    return map_rows(draw, chunk_size(family, slots), X, jax.random.uniform(key, (len(X),)))


def _move_labels(
    key: Array, target: Target, X: Array, labels: Array, stats: Array
) -> tuple[Array, Array]:
    keys, family, slots = jax.random.split(key, 3), target.family, len(stats)
    log_weights = target.weights.draw(keys[0], count(labels, slots))
    params = family.draw(keys[1], stats)  # an empty component draws from the prior
    labels = draw_labels(
        keys[2], family, X, lambda x: log_weights + family.log_likelihood(params, x), slots
    )
    return labels, statistics(family, X, labels, slots)


def step(key: Array, target: Target, state: State, iteration: Array) -> tuple[State, State]:
    return iterate(_move_labels, key, target, state, iteration)
