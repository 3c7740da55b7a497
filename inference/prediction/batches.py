"""A compiled function of each entry of a stack, in padded batches of bounded memory."""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from mixzoo.inference.runtime import compiling, parallel
from mixzoo.models.core.arrays import Index, concatenated, take


def _length(tree: PyTree) -> int:
    return len(jax.tree.leaves(tree)[0])


def _each(shared: PyTree, batch: PyTree, n: Index, function: Callable[..., PyTree]) -> PyTree:
    """``function`` of the first ``n`` entries of ``batch``; the padding costs nothing."""
    one = jax.jit(function)
    shapes = one.eval_shape(shared, take(batch, 0))
    empty = jax.tree.map(lambda s: jnp.zeros((_length(batch), *s.shape), s.dtype), shapes)

    def step(i: Index, results: PyTree) -> PyTree:
        write = jax.lax.dynamic_update_index_in_dim
        return jax.tree.map(
            lambda a, new: write(a, new, i, 0), results, one(shared, take(batch, i))
        )

    return jax.lax.fori_loop(0, n, step, empty)


def batches(
    function: Callable[..., PyTree],
    shared: PyTree,
    stack: PyTree,
    cells: int,
    small: bool = False,
    pad: Callable[[PyTree], PyTree] | None = None,
) -> Iterator[PyTree]:
    """``function(shared, entry)`` for each entry of ``stack``, giving ``cells`` cells each.

    ``pad`` turns a batch into what the function takes, so that only one is held at that size.
    """
    one = take(stack, slice(1))
    cells += sum(leaf.size for leaf in jax.tree.leaves(pad(one) if pad else one))
    size, total = min(256, 1 << (2**20 // cells | 1).bit_length() - 1), _length(stack)
    size = 1 if total == 1 and getattr(stack, "usually_one", False) else size
    shared = compiling.on_device(shared) if total > size else shared
    for first in range(0, total, size):
        parallel.advance()
        n, batch = min(size, total - first), take(stack, np.arange(first, first + size) % total)
        results = compiling.call(
            _each, shared, pad(batch) if pad else batch, n, function=function, small=small
        )
        yield take(results, slice(n))


def mapped(
    function: Callable[..., PyTree],
    shared: PyTree,
    stack: PyTree,
    cells: int,
    small: bool = False,
    pad: Callable[[PyTree], PyTree] | None = None,
) -> PyTree:
    return concatenated(batches(function, shared, stack, cells, small, pad), _length(stack))
