"""Gamma draws for a whole array at once."""

import jax
import jax.numpy as jnp
from jaxtyping import Bool

from mixzoo.models.core.arrays import Array, Index, Key, Values
from mixzoo.models.core.shortcuts.special import once

Attempts = tuple[Index, Values, Bool[Array, "..."]]  # their number, the draws, and which are done


def log_gamma(key: Key, shape: Values | float) -> Values:
    """log G for G ~ Gamma(``shape``, 1), by Marsaglia and Tsang's (2000) rejection method.

    ``jax.random.loggamma`` loops over single entries on a CPU; this retries whole arrays. It
    draws Gamma(shape + 1) and multiplies by U^(1/shape), which is exact for every shape.
    """
    axes, flat = jnp.shape(shape), once(jnp.asarray(shape, float).ravel())
    d = flat + 2 / 3
    log_d = once(jnp.log(d))

    def attempt(carry: Attempts) -> Attempts:
        tries, value, done = carry
        u = jax.random.uniform(jax.random.fold_in(key, tries), (4 * len(d),), minval=1e-37)
        log_u, u = once(jnp.log(once(u))).reshape(-1, 4), u.reshape(-1, 4)
        x = once(jnp.sqrt(-2 * log_u[:, 0]) * jnp.cos(2 * jnp.pi * u[:, 3]))  # Box-Muller
        v = (1 + x / jnp.sqrt(9 * d)) ** 3
        log_v = once(jnp.log(v))
        accept = (v > 0) & (log_u[:, 1] < x**2 / 2 + d * (1 - v + log_v))
        fresh = log_d + log_v + log_u[:, 2] / flat
        return tries + 1, jnp.where(done, value, fresh), done | accept | ~jnp.isfinite(d)

    start: Attempts = (0, jnp.zeros_like(d), jnp.zeros(d.shape, bool))
    return jax.lax.while_loop(lambda carry: ~carry[2].all(), attempt, start)[1].reshape(axes)
