"""Random keys that are cheap to use.

JAX's default generator runs twenty rounds of a cipher at each of a Gibbs iteration's twenty or so
uses. These keys hash a counter with two rounds of SplitMix64's finaliser (Steele, Lea and Flood,
2014), one for each half of a 128-bit key. The kernels accept any JAX key; only the code that runs
them makes these. They need 64-bit mode.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import define_prng_impl
from jaxtyping import Shaped

from mixzoo.models.core.arrays import Key, Words
from mixzoo.models.core.shortcuts.special import once

_BITS, _SPLIT, _FOLD = (np.uint64(stream << 62) for stream in range(3))  # disjoint counters


def _mix(z: Shaped[jax.Array, "*any"]) -> Shaped[jax.Array, "*any"]:
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _hash(key: Words, counter: Shaped[jax.Array, "*any"]) -> Shaped[jax.Array, "*any"]:
    words = key.astype(jnp.uint64)
    first, second = (words[i] | words[i + 1] << 32 for i in (0, 2))
    return _mix(_mix(first + counter * np.uint64(0x9E3779B97F4A7C15)) ^ second)


def _counting(shape: tuple[int, ...]) -> Shaped[jax.Array, "..."]:
    return jax.lax.iota(jnp.uint64, math.prod(shape)).reshape(shape)


def _derive(
    key: Words, start: Shaped[jax.Array, ""] | np.uint64, shape: tuple[int, ...]
) -> Shaped[jax.Array, "... 4"]:
    """New keys. Each is two hashes, and each hash two words: its low half, and its high half."""
    word = _counting((*shape, 4))
    return once((_hash(key, start + (word >> 1)) >> 32 * (word & 1)).astype(jnp.uint32))


def _bits(key: Words, width: int, shape: tuple[int, ...]) -> Shaped[jax.Array, "..."]:
    return once((_hash(key, _BITS + _counting(shape)) >> (64 - width)).astype(f"uint{width}"))


_SPLITMIX = define_prng_impl(
    key_shape=(4,),
    seed=lambda seed: _derive(jnp.zeros(4, jnp.uint32), seed.astype(jnp.uint64), ()),
    split=lambda key, shape: _derive(key, _SPLIT, shape),
    random_bits=_bits,
    fold_in=lambda key, data: _derive(key, _FOLD + 2 * jnp.asarray(data).astype(jnp.uint64), ()),
    name="splitmix",
    tag="smx",
)


def seed_words(seed: int, *path: int) -> Words:
    """The raw words of an independent key for each ``path``, such as a chain's number."""
    return np.random.SeedSequence(seed, spawn_key=path).generate_state(4)


def as_key(words: Words) -> Key:
    return jax.random.wrap_key_data(jnp.asarray(words), impl=_SPLITMIX)
