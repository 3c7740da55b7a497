"""Special functions in plain arithmetic, which XLA can vectorise inside the sweep's loop."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Real, Shaped

from mixzoo.models.core.arrays import Array, PerRow, Scores, Values

# Marks a value to be computed once and stored. XLA otherwise fuses the arithmetic into each loop
# that reads the value, which repeats it for every row and stops it from being vectorised.
once = jax.lax.optimization_barrier


def stored(array: Shaped[Array, "*any"]) -> Shaped[Array, "*any"]:
    """:data:`once`, and with the last axis contiguous, where XLA would leave a transpose undone."""
    return once(once(array).ravel()).reshape(array.shape)


@jax.custom_jvp
def log(x: Real[Array, "..."] | float) -> Values:
    """log x for positive, finite x. In float64, XLA's own calls the C library for each entry.

    With x = m 2^e and m near 1, log m = 2 artanh((m - 1) / (m + 1)), a series that converges fast.
    """
    x = jnp.asarray(x)
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    e = (bits - 0x3FE6A09E667F3BCD) >> 52  # the bits of sqrt(1/2)
    m = jax.lax.bitcast_convert_type(bits - (e << 52), jnp.float64)
    s = (m - 1) / (m + 1)
    series: Values | float = 0.0
    for power in range(19, 0, -2):
        series = 2 / power + s * s * series
    return e.astype(jnp.int32) * 0.6931471805599453 + s * series


log.defjvps(lambda tangent, _, x: tangent / x)


def logsumexp(scores: Scores) -> PerRow:
    """log Σ_k exp(scores_ik), with the rows as the last axis, along which XLA can vectorise."""
    scores = once(scores.T)
    top = jax.lax.stop_gradient(scores.max(0))
    top = once(jnp.where(jnp.isfinite(top), top, 0.0))
    return top + jnp.log(once(once(jnp.exp(scores - top)).sum(0)))


@jax.jit
def gammaln(x: Real[Array, "..."] | float) -> Values:
    """log Γ(x) for x > 0, to about 1e-14: Stirling's series at x + 10, brought back by recurrence.

    JAX's own is a call out of the compiled code, which stops a loop from becoming one kernel.
    """
    shape, x = jnp.shape(x), stored(jnp.asarray(x, float)).ravel()  # one loop, to be vectorised
    y = x + 10
    t = 1 / y**2
    series = 1 / 12 - t * (
        1 / 360 - t * (1 / 1260 - t * (1 / 1680 - t * (1 / 1188 - t * (691 / 360360))))
    )
    s = x * (x + 9) * t  # x (x + 1) ... (x + 9) / y^10, with the factors taken in pairs
    rising = s * (s + 8 * t) * (s + 14 * t) * (s + 18 * t) * (s + 20 * t)
    leading = (x - 0.5) * jnp.log(y) - y + math.log(2 * math.pi) / 2
    return once(leading + series * y * t - jnp.log(rising)).reshape(shape)


def gammaln_ratio(a: Values | float, b: Values | float) -> Values:
    """log Γ(a) - log Γ(b), from one evaluation, which halves the code to compile."""
    both = gammaln(jnp.stack(jnp.broadcast_arrays(a, b)))
    return both[0] - both[1]
