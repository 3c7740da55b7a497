"""Random draws in log space, where small shapes cannot underflow, and in float64."""

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from mixzoo.models.core.arrays import Array, Key, Values
from mixzoo.models.core.shortcuts.gamma import Attempts, log_gamma


def log_dirichlet(key: Key, concentration: Float[Array, "*any"]) -> Float[Array, "*any"]:
    """The log of a Dirichlet draw along the last axis. A concentration of 0 gets weight 0."""
    used = concentration > 0
    g = log_gamma(key, jnp.where(used, concentration, 1.0))
    return jax.nn.log_softmax(jnp.where(used, g, -jnp.inf), axis=-1)


def logit_beta(key: Key, a: Values | float, b: Values | float) -> Values:
    """log(v / (1 - v)) for v ~ Beta(a, b)."""
    g = log_gamma(key, jnp.stack(jnp.broadcast_arrays(a, b), axis=-1))
    return g[..., 0] - g[..., 1]


def poisson(key: Key, rate: Values) -> Values:
    """Poisson draws. JAX's work in float32, so rates from 30 up use Hörmann's (1993) rejection."""
    small_key = jax.random.key(jax.random.bits(key, dtype="uint32"))  # the only kind it accepts
    small = jax.random.poisson(small_key, jnp.minimum(rate, 30.0)).astype(float)
    lam = jnp.maximum(rate, 30.0)
    b = 0.931 + 2.53 * jnp.sqrt(lam)
    a = 0.02483 * b - 0.059

    def attempt(carry: Attempts) -> Attempts:
        tries, value, done = carry
        u, v = jax.random.uniform(jax.random.fold_in(key, tries), (2, *lam.shape), minval=1e-37)
        edge = 0.5 - jnp.abs(u - 0.5)
        k = jnp.floor((2 * a / edge + b) * (u - 0.5) + lam + 0.43)
        # log p(k), by Stirling's series where the plain form would cancel its digits away.
        far = k - lam - k * jnp.log1p((k - lam) / lam) - jnp.log(2 * jnp.pi * k) / 2 - 1 / (12 * k)
        log_p = jnp.where(k > 100, far, k * jnp.log(lam) - lam - jax.lax.lgamma(k + 1))
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
        accept = (k >= 0) & (jnp.log(height) <= log_p)
        return tries + 1, jnp.where(done, value, k), done | accept | ~jnp.isfinite(lam)

    start: Attempts = (1, small, rate < 30)
    return jax.lax.while_loop(lambda carry: ~carry[2].all(), attempt, start)[1]


def choose(
    uniform: Float[Array, "*rows"], log_p: Float[Array, "*rows slots"]
) -> Int[Array, "*rows"]:
    """Invert the distribution function of the unnormalised ``log_p`` (last axis) at ``uniform``."""
    p = jnp.exp(log_p - log_p.max(-1, keepdims=True))
    cumulative = jnp.cumsum(p, axis=-1)
    passed = (cumulative > uniform[..., None] * cumulative[..., -1:]) & (p > 0)
    return jnp.argmax(passed, axis=-1).astype(jnp.int32)
