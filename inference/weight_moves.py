"""Updates that involve only the weights' prior and the clusters' sizes."""

import jax
import jax.numpy as jnp

from mixzoo.inference.rows import put
from mixzoo.models.hyper import hypers, map_hypers
from mixzoo.models.module import Array
from mixzoo.models.weights.base import ExplicitWeights, Weights


def _at(weights: Weights, log_alpha: Array) -> Weights:
    return map_hypers(lambda alpha: alpha.set(jnp.exp(log_alpha)), weights)


def log_alpha_density(weights: Weights, counts: Array, log_alpha: Array) -> Array:
    """The conditional log density of log alpha, up to a constant."""
    moved = _at(weights, log_alpha)
    return moved.log_prior(counts) + hypers(moved)[0].log_prior() + log_alpha


def draw_alpha(key: Array, weights: Weights, counts: Array) -> Weights:
    """Random-walk Metropolis on log alpha, with a range of step sizes, if alpha has a prior."""
    if not hypers(weights):
        return weights
    alpha, steps = hypers(weights)[0], jnp.array([0.0, 8.0, 4.0, 2.0, 2.0, 1.0, 1.0, 0.3])
    u = jax.random.uniform(key, (len(steps), 2))

    def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        current, density = carry
        proposal = current + steps[i] * (2 * u[i, 0] - 1)
        proposed = log_alpha_density(weights, counts, proposal)
        accept = (jnp.log(u[i, 1]) < proposed - density) & (proposal > -300)
        return jnp.where(accept, proposal, current), jnp.where(accept, proposed, density)

    start = jnp.log(alpha.value), -jnp.inf  # the first step, of size 0, finds the density
    return _at(weights, jax.lax.fori_loop(0, alpha.free * len(steps), step, start)[0])


def fit_alpha(weights: Weights, counts: Array) -> Weights:
    """Raise the density of log alpha on ever finer grids, each holding the best point so far."""
    if not hypers(weights):
        return weights
    alpha = hypers(weights)[0]

    def refine(i: Array, best: Array) -> Array:
        grid = best + jnp.linspace(-4, 4, 9) / 4.0**i
        return grid[jax.vmap(lambda x: log_alpha_density(weights, counts, x))(grid).argmax()]

    return _at(weights, jax.lax.fori_loop(0, alpha.free * 9, refine, jnp.log(alpha.value)))


def swap_components(
    key: Array, weights: Weights, labels: Array, stats: Array, counts: Array
) -> tuple[Array, Array, Array]:
    """Metropolis swaps of whole clusters between named components.

    Where the prior tells components apart, as sticks do, single rows cannot carry a large cluster
    from one to another (Papaspiliopoulos and Roberts, 2008).
    """
    if not isinstance(weights, ExplicitWeights):
        return labels, stats, counts
    size, slot = weights.active.sum(), jnp.arange(len(counts), dtype=jnp.int32)
    u = jax.random.uniform(key, (8, 3))

    def swap(i: Array, order: Array) -> Array:
        occupied = jnp.cumsum(counts[order] > 0)  # picking among these is a symmetric proposal
        a, b = (occupied <= u[i, 0] * occupied[-1]).sum(), (u[i, 1] * size).astype(int)
        proposal = put(put(order, a, order[b]), b, order[a])
        gain = weights.log_prior(counts[proposal]) - weights.log_prior(counts[order])
        # A swap that the prior cannot see would only switch labels, so it is left out.
        return jnp.where((jnp.log(u[i, 2]) < gain) & (abs(gain) > 1e-9), proposal, order)

    order = jax.lax.fori_loop(0, len(u), swap, slot)
    new_slot = (order == slot[:, None]).argmax(1).astype(jnp.int32)
    return new_slot[labels], stats[order], counts[order]
