"""Random keys that are cheap to compile.

Each use of JAX's default generator unrolls twenty rounds of a cipher, and a Gibbs iteration has
some twenty uses, which made up much of the wait for a first fit. These keys hash a counter with
two rounds of SplitMix64's finaliser (Steele, Lea and Flood, 2014), one for each half of a 128-bit
key. The kernels accept any JAX key; only the chain driver makes these. They need 64-bit mode.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import define_prng_impl

from mixzoo.models.module import Array

_BITS, _SPLIT, _FOLD = (np.uint64(stream << 62) for stream in range(3))  # disjoint counters


def _mix(z: Array) -> Array:
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _hash(key: Array, start: Array, shape: tuple[int, ...]) -> Array:
    halves = jax.lax.bitcast_convert_type(key.reshape(2, 2), jnp.uint64)
    counter = start + jax.lax.iota(jnp.uint64, math.prod(shape)).reshape(shape)
    hashed = _mix(_mix(halves[0] + counter * np.uint64(0x9E3779B97F4A7C15)) ^ halves[1])
    return jax.lax.optimization_barrier(hashed)


def _derive(key: Array, start: Array, shape: tuple[int, ...]) -> Array:
    return jax.lax.bitcast_convert_type(_hash(key, start, (*shape, 2)), jnp.uint32).reshape(
        *shape, 4
    )


def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    return (_hash(key, _BITS, shape) >> (64 - width)).astype(f"uint{width}")


_SPLITMIX = define_prng_impl(
    key_shape=(4,),
    seed=lambda seed: _derive(jnp.zeros(4, jnp.uint32), seed.astype(jnp.uint64), ()),
    split=lambda key, shape: _derive(key, _SPLIT, shape),
    random_bits=_bits,
    fold_in=lambda key, data: _derive(key, _FOLD + 2 * jnp.asarray(data).astype(jnp.uint64), ()),
    name="splitmix",
    tag="smx",
)


def seed_words(seed: int, *path: int) -> Array:
    """The raw words of an independent key for each ``path``, such as a chain's number."""
    return np.random.SeedSequence(seed, spawn_key=path).generate_state(4)


def as_key(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl=_SPLITMIX)
