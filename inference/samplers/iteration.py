"""The iteration that the collapsed and the blocked Gibbs samplers share.

They differ only in how they move the labels. After that, both draw alpha, the weights, the
components' parameters, the learned hyperparameters and the missing cells.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mixzoo.inference.core.empirical_bayes import SETTLING
from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.rows import count, has_cheap_slots, map_slots, statistics
from mixzoo.inference.core.target import Target, log_priors
from mixzoo.inference.samplers.missing import impute
from mixzoo.inference.samplers.weight_moves import draw_alpha, packed, swap_components
from mixzoo.models.core.arrays import Array, Index, Key, Labels, Params, PerSlot, Rows, Stats
from mixzoo.models.core.hyper import hyper_values, hypers, with_hyper_values

REBUILD_EVERY = 16  # iterations between fresh sums of the statistics, which bounds their drift


class ChainState(NamedTuple):
    """What the Gibbs samplers and MAP-DP carry from one iteration to the next."""

    labels: Labels
    stats: Stats
    hypers: Params
    imputed: Float[Array, "gappy dim"]

    @property
    def slots(self) -> int:
        return len(self.stats)

    def widened(self, slots: int) -> "ChainState":
        return self._replace(stats=np.pad(self.stats, ((0, slots - self.slots), (0, 0))))


def init(target: Target, labels: Labels, slots: int) -> ChainState:
    """The state before a first, negative iteration, which sums the statistics."""
    return ChainState(
        labels.astype(np.int32),
        np.zeros((slots, target.family.n_features())),
        hyper_values((target.weights, target.family)),
        np.zeros(target.data.cells.shape),
    )


def first_iteration(target: Target) -> int:
    adapts = len(target.data.rows) or any(h.free for h in hypers((target.weights, target.family)))
    return -SETTLING if adapts else -1


def iterate(
    move_labels: Callable[[Key, Target, Rows, Labels, Stats], tuple[Labels, Stats]],
    key: Key,
    target: Target,
    state: ChainState,
    iteration: Index,
) -> tuple[ChainState, Draw]:
    """One iteration, with ``move_labels(key, target, X, labels, stats) -> labels, stats``."""
    label_key, swap_key, alpha_key, params_key, weights_key, hyper_key, gap_key = jax.random.split(
        key, 7
    )
    target = target.at(state.hypers)
    weights, family, data, *_ = target
    X, slots = data.completed(state.imputed), len(state.stats)

    stale = (iteration % REBUILD_EVERY == 0) | (iteration < 0) | (len(data.rows) > 0)

    def rebuilt() -> tuple[Labels, Stats]:
        labels = state.labels if has_cheap_slots(family) else packed(weights, state.labels, slots)
        return labels, statistics(family, X, labels, slots)

    labels, stats = jax.lax.cond(stale, rebuilt, lambda: (state.labels, state.stats))
    labels, stats = jax.lax.cond(
        iteration >= 0,
        lambda: move_labels(label_key, target, X, labels, stats),
        lambda: (labels, stats),
    )
    labels, stats, counts = swap_components(swap_key, weights, labels, stats, count(labels, slots))
    weights = draw_alpha(alpha_key, weights, counts)

    def of_clusters(stats: Stats, key: Key) -> tuple[Params, PerSlot]:
        return family.draw(key, stats), family.log_marginal(stats)

    log_weights = weights.draw(weights_key, counts)
    wanted = (counts > 0) | (log_weights > -np.inf)
    params, marginals = map_slots(of_clusters, family, stats, wanted, params_key)
    hyperparameters = hyper_values((weights, family))
    lp = log_priors(weights, family, counts) + marginals.sum(where=counts > 0)
    draw = Draw(counts, log_weights, params, hyperparameters, labels, state.imputed, lp)

    learned = jax.lax.cond(
        jnp.array([hyper.free for hyper in hypers(family)], bool).any(),
        lambda: hyper_values(family.draw_hyperparameters(hyper_key, params, counts > 0)),
        lambda: hyper_values(family),
    )
    family, imputed = with_hyper_values(family, learned), state.imputed
    if len(data.rows):
        moved, imputed = impute(gap_key, weights, family, data, params, labels, counts)
        labels = jnp.where(iteration >= 0, moved, labels)
    return ChainState(labels, stats, hyper_values((weights, family)), imputed), draw
