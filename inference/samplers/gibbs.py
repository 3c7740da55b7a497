"""Blocked Gibbs sampling: the weights and the parameters given the labels, then all the labels."""

import jax

from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.rows import count, draw_labels, statistics
from mixzoo.inference.core.target import Target
from mixzoo.inference.samplers.iteration import ChainState, iterate
from mixzoo.models.core.arrays import Index, Key, Labels, Rows, Stats


def _move_labels(
    key: Key, target: Target, X: Rows, labels: Labels, stats: Stats
) -> tuple[Labels, Stats]:
    weights_key, params_key, label_key = jax.random.split(key, 3)
    family, slots = target.family, len(stats)
    log_weights = target.weights.draw(weights_key, count(labels, slots))
    params = family.draw(params_key, stats)  # an empty component draws from the prior
    labels = draw_labels(
        label_key,
        family,
        X,
        target.data.n_rows,
        lambda x: log_weights + family.log_likelihood(params, x),
        slots,
    )
    return labels, statistics(family, X, labels, slots)


def step(key: Key, target: Target, state: ChainState, iteration: Index) -> tuple[ChainState, Draw]:
    return iterate(_move_labels, key, target, state, iteration)
