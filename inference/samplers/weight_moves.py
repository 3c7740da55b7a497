"""Updates that involve only the weights' prior and the clusters' sizes."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from mixzoo.inference.core.empirical_bayes import at_log_alpha, log_alpha_density
from mixzoo.inference.core.rows import PADDING, count, put
from mixzoo.models.core.arrays import Array, Counts, Index, Key, Labels, Scalar, Stats
from mixzoo.models.core.hyper import hypers
from mixzoo.models.weights.base import ExplicitWeights, Weights

SWAPS = 8  # proposed in each iteration


def draw_alpha(key: Key, weights: Weights, counts: Counts) -> Weights:
    """Random-walk Metropolis on log alpha, with a range of step sizes, if alpha has a prior."""
    if not any(alpha.learned for alpha in hypers(weights)):
        return weights
    alpha, steps = hypers(weights)[0], jnp.array([0.0, 8.0, 4.0, 2.0, 2.0, 1.0, 1.0, 0.3])
    moves, acceptances = jax.random.uniform(key, (len(steps), 2)).T

    def step(i: Index, carry: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        current, density = carry
        proposal = current + steps[i] * (2 * moves[i] - 1)
        proposed = log_alpha_density(weights, counts, proposal)
        accept = (jnp.log(acceptances[i]) < proposed - density) & (proposal > -300)
        return jnp.where(accept, proposal, current), jnp.where(accept, proposed, density)

    start = jnp.log(alpha.value), -jnp.inf  # the first step, of size 0, finds the density
    return at_log_alpha(weights, jax.lax.fori_loop(0, len(steps), step, start)[0])


def packed(weights: Weights, labels: Labels, slots: int) -> Labels:
    """If slots have no meaning, the same partition in the first ones, so the rest are skipped."""
    if isinstance(weights, ExplicitWeights):
        return labels
    place = (count(labels, slots) > 0) @ np.triu(np.ones((slots, slots)), 1)
    return jnp.where(labels == PADDING, PADDING, place.astype(jnp.int32)[labels])


def swap_components(
    key: Key, weights: Weights, labels: Labels, stats: Stats, counts: Counts
) -> tuple[Labels, Stats, Counts]:
    """Metropolis swaps of whole clusters between named components.

    Where the prior tells components apart, as sticks do, single rows cannot carry a large cluster
    from one to another (Papaspiliopoulos and Roberts, 2008).
    """
    if not isinstance(weights, ExplicitWeights):
        return labels, stats, counts
    size, slot = weights.active.sum(), jnp.arange(len(counts), dtype=jnp.int32)
    firsts, seconds, acceptances = jax.random.uniform(key, (SWAPS, 3)).T

    def swap(i: Index, order: Int[Array, " slots"]) -> Int[Array, " slots"]:
        occupied = jnp.cumsum(counts[order] > 0)  # picking among these is a symmetric proposal
        a, b = (occupied <= firsts[i] * occupied[-1]).sum(), (seconds[i] * size).astype(int)
        proposal = put(put(order, a, order[b]), b, order[a])
        gain = weights.log_prior(counts[proposal]) - weights.log_prior(counts[order])
        # A swap that the prior cannot see would only switch labels, so it is left out.
        return jnp.where((jnp.log(acceptances[i]) < gain) & (jnp.abs(gain) > 1e-9), proposal, order)

    order = jax.lax.fori_loop(0, SWAPS, swap, slot)
    new_slot = (order == slot[:, None]).argmax(1).astype(jnp.int32)
    return jnp.where(labels == PADDING, PADDING, new_slot[labels]), stats[order], counts[order]
