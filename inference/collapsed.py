"""Collapsed Gibbs sampling with split-merge moves: only the labels are carried along."""

import jax

from mixzoo.inference.conjugate import State, Target, iterate
from mixzoo.inference.split_merge import split_merge
from mixzoo.inference.sweep import block_sweep
from mixzoo.models.module import Array


def _move_labels(
    key: Array, target: Target, X: Array, labels: Array, stats: Array
) -> tuple[Array, Array]:
    weights, family, _, proposals = target
    sweep_key, split_key = jax.random.split(key)
    uniforms = jax.random.uniform(sweep_key, labels.shape)
    labels, stats = block_sweep(weights, family, X, labels, stats, uniforms)
    return split_merge(split_key, weights, family, X, labels, stats, proposals)


def step(key: Array, target: Target, state: State, iteration: Array) -> tuple[State, State]:
    """One iteration. If the draw's "full" is set, repeat it from ``state`` with more slots."""
    state, draw = iterate(_move_labels, key, target, state, iteration)
    return state, draw | {"full": draw["counts"][-1] > 0}
