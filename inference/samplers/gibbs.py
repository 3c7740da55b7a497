"""Blocked Gibbs sampling: the weights and the parameters given the labels, then all the labels.

This is the conjugate, exchangeable case, which carries only the labels from one iteration to the
next. ``blocked.py`` has the general one.
"""

import jax

from mixzoo.inference.core import labelling
from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.rows import count, statistics
from mixzoo.inference.core.target import Target
from mixzoo.inference.samplers.iteration import ChainState, iterate
from mixzoo.models.core.arrays import Index, Key, Labels, Rows, Stats


def _move_labels(
    key: Key, target: Target, X: Rows, labels: Labels, stats: Stats
) -> tuple[Labels, Stats]:
    weights_key, params_key, label_key = jax.random.split(key, 3)
    family, slots = target.family, len(stats)
    phi = {"log_weights": target.weights.draw(weights_key, count(labels, slots))}
    params = family.draw(params_key, stats)  # an empty component draws from the prior
    completed = target.data._replace(X=X, rows=target.data.rows[:0])
    labels = labelling.draw(label_key, target._replace(data=completed), phi, params)
    return labels, statistics(family, X, labels, slots)


def step(key: Key, target: Target, state: ChainState, iteration: Index) -> tuple[ChainState, Draw]:
    return iterate(_move_labels, key, target, state, iteration)
