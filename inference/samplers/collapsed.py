"""Collapsed Gibbs sampling with split-merge moves: only the labels are carried along."""

import jax

from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.target import Target
from mixzoo.inference.samplers.iteration import ChainState, iterate
from mixzoo.inference.samplers.split_merge import split_merge
from mixzoo.inference.samplers.sweep import block_sweep
from mixzoo.models.core.arrays import Index, Key, Labels, Rows, Stats


def _move_labels(
    key: Key, target: Target, X: Rows, labels: Labels, stats: Stats
) -> tuple[Labels, Stats]:
    weights, family, data, proposals, _ = target
    sweep_key, split_key = jax.random.split(key)
    uniforms = jax.random.uniform(sweep_key, labels.shape)
    labels, stats = block_sweep(weights, family, X, labels, stats, uniforms)
    return split_merge(split_key, weights, family, X, data.order, labels, stats, proposals)


def step(key: Key, target: Target, state: ChainState, iteration: Index) -> tuple[ChainState, Draw]:
    """One iteration. If the draw is ``full``, repeat it from ``state`` with more slots."""
    state, draw = iterate(_move_labels, key, target, state, iteration)
    return state, draw._replace(full=draw.counts[-1] > 0)
