"""Gamma draws for a whole array at once."""

import jax
import jax.numpy as jnp
from jaxtyping import Bool

from mixzoo.models.core.arrays import Array, Index, Key, Values

Attempts = tuple[Index, Values, Bool[Array, "..."]]  # their number, the draws, and which are done


def log_gamma(key: Key, shape: Values | float) -> Values:
    """log G for G ~ Gamma(``shape``, 1), by Marsaglia and Tsang's (2000) rejection method.

    ``jax.random.loggamma`` loops over single entries on a CPU; this retries whole arrays. It
    draws Gamma(shape + 1) and multiplies by U^(1/shape), which is exact for every shape.
    """
    shape = jnp.asarray(shape, float)
    d = shape + 2 / 3

    def attempt(carry: Attempts) -> Attempts:
        tries, value, done = carry
        u = jax.random.uniform(jax.random.fold_in(key, tries), (*shape.shape, 4), minval=1e-37)
        x = jnp.sqrt(-2 * jnp.log(u[..., 0])) * jnp.cos(2 * jnp.pi * u[..., 3])  # Box-Muller
        v = (1 + x / jnp.sqrt(9 * d)) ** 3
        accept = (v > 0) & (jnp.log(u[..., 1]) < x**2 / 2 + d * (1 - v + jnp.log(v)))
        fresh = jnp.log(d * v) + jnp.log(u[..., 2]) / shape
        return tries + 1, jnp.where(done, value, fresh), done | accept | ~jnp.isfinite(d)

    start: Attempts = (0, jnp.zeros_like(d), jnp.zeros(d.shape, bool))
    return jax.lax.while_loop(lambda carry: ~carry[2].all(), attempt, start)[1]
