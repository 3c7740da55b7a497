"""Passes over the rows in chunks, so that no array is rows x components x features.

Tables are padded to a few lengths, so that they share compiled code. The rows that pad come last,
have the label ``PADDING`` and no weight, and the loops here stop before them.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int, PyTree, Real, Shaped

from mixzoo.inference.core.target import Data
from mixzoo.models.core.arrays import (
    Array,
    Counts,
    Index,
    Key,
    Labels,
    Params,
    PerRow,
    Rows,
    Scalar,
    Scores,
    SlotMask,
    Stats,
    Tree,
)
from mixzoo.models.core.layout import Layout
from mixzoo.models.core.random import choose
from mixzoo.models.families.base import Family
from mixzoo.models.labels.base import Expected, Tallies
from mixzoo.models.labels.independent import normalised, possible

Carry = TypeVar("Carry")
PADDING = 2**30  # the label of no slot


def n_real(labels: Labels) -> Int[Array, ""]:
    return jnp.sum(labels != PADDING, dtype=jnp.int32)


def is_small(family: Family) -> bool:
    """Whether scoring a row is so little arithmetic that dispatching it costs more."""
    return family.n_features() < 110


def has_cheap_slots(family: Family) -> bool:
    """Whether an empty slot is too little work to repay compiling a loop that skips it."""
    return family.n_features() < 20


def chunk_size(family: Family, slots: int) -> int:
    """Enough rows for efficient matrix products, and few enough to stay near the cache."""
    width = family.n_features()
    if family.incomplete:  # a normal density with missing cells needs a matrix a row and slot
        return int(np.clip(2**21 // (width * slots), 1, 2048))
    return int(np.clip(2**18 // (width + slots), 64, 2048))


def window(array: Shaped[Array, "rows ..."], first: Index, size: int) -> Shaped[Array, "size ..."]:
    return jax.lax.dynamic_slice_in_dim(array, first, size)


def fold_rows(
    function: Callable[[Carry, Index, Bool[Array, " size"]], Carry],
    carry: PyTree,
    length: int,
    size: int,
    stop: Index,
) -> Carry:
    """Loop ``function(carry, first row, mask)`` over the rows before ``stop``, ``size`` at a time.

    A chunk that would pass the arrays' ``length`` is moved back, and its mask leaves out the rows
    that the chunk before it has covered.
    """

    def visit(chunk: Index, carry: Carry) -> Carry:
        first = jnp.minimum(chunk * size, length - size)
        row = first + jnp.arange(size, dtype=jnp.int32)
        return function(carry, first, (row >= chunk * size) & (row < stop))

    return jax.lax.fori_loop(
        np.int32(0), jnp.asarray(stop + size - 1, jnp.int32) // size, visit, carry
    )


def _short(size: int, length: int) -> int:
    """A chunk of which the padding wastes little."""
    return min(length, size, max(128, length // 16))


def map_rows(
    function: Callable[..., Tree],
    size: int,
    *arrays: Shaped[Array, "rows ..."],
    stop: Index | None = None,
) -> Tree:
    """``function`` of the rows of ``arrays``, a chunk at a time; zeros from ``stop`` on."""
    n_rows = len(arrays[0])
    size = size if stop is None else _short(size, n_rows)
    if n_rows <= size:
        return function(*arrays)

    def visit(results: Tree, first: Index, _: Bool[Array, " size"]) -> Tree:
        part = function(*(window(array, first, size) for array in arrays))
        write = jax.lax.dynamic_update_slice_in_dim
        return jax.tree.map(lambda whole, new: write(whole, new, first, 0), results, part)

    shapes = jax.eval_shape(function, *(array[:size] for array in arrays))
    empty = jax.tree.map(lambda s: jnp.zeros((n_rows, *s.shape[1:]), s.dtype), shapes)
    return fold_rows(visit, empty, n_rows, size, n_rows if stop is None else stop)


def map_slots(
    function: Callable[..., Tree],
    family: Family,
    stats: Stats,
    wanted: SlotMask,
    key: Key | None = None,
) -> Tree:
    """``function(statistics, key)`` for the ``wanted`` slots. Others may get zeros.

    Most slots are empty and the occupied ones come first, so a block at a time skips most work.
    """
    if has_cheap_slots(family):
        return function(stats, key)

    @jax.jit  # so that it is traced once
    def block(stats: Stats, slot: Int[Array, " slots"]) -> Tree:
        return function(stats, None if key is None else jax.random.fold_in(key, slot[0]))

    slot = jnp.arange(len(stats), dtype=jnp.int32)
    return map_rows(block, 4, stats, slot, stop=jnp.where(wanted, slot + 1, 0).max())


def count(labels: Labels, slots: int) -> Counts:
    def tally(z: Labels) -> Int[Array, " slots"]:
        return (z == jnp.arange(slots, dtype=z.dtype)[:, None]).sum(1, dtype=jnp.int32)

    def add(
        counts: Int[Array, " slots"], first: Index, new: Bool[Array, " size"]
    ) -> Real[Array, "..."]:
        return counts + tally(jnp.where(new, window(labels, first, size), slots))

    if len(labels) <= 1024:  # a loop would take longer to compile than it could ever save
        return tally(labels).astype(float)
    size = _short(1024, len(labels))
    return fold_rows(add, jnp.zeros(slots, jnp.int32), len(labels), size, n_real(labels)).astype(
        float
    )


def put(
    array: Shaped[Array, "rows ..."], index: Index, value: Shaped[Array, "..."] | float | bool
) -> Shaped[Array, "rows ..."]:
    """``array.at[index].set(value)``, in a form that XLA can keep inside one kernel."""
    return jax.lax.dynamic_update_index_in_dim(array, jnp.asarray(value, array.dtype), index, 0)


def statistics(
    family: Family, X: Rows, labels: Labels, slots: int, weights: PerRow | None = None
) -> Stats:
    """[slots, features]: each slot's sufficient statistics, summed afresh from its rows."""
    if not family.has_statistics:
        members = 1.0 * (labels[:, None] == jnp.arange(slots))
        return family.statistics(X, members if weights is None else weights[:, None] * members)
    size = _short(chunk_size(family.replace(incomplete=False), 0), len(X))

    def add(stats: Stats, first: Index, new: Bool[Array, " size"]) -> Real[Array, "..."]:
        z = jnp.where(new, window(labels, first, size), slots)
        features = family.features(window(X, first, size))
        if weights is not None:
            features = features * window(weights, first, size)[:, None]
        if is_small(family):
            return stats + (z == jnp.arange(slots)[:, None]).astype(float) @ features
        return jnp.asarray(stats).at[z].add(features, mode="drop")

    return fold_rows(add, jnp.zeros((slots, family.n_features())), len(X), size, n_real(labels))


def weighted_sums(
    family: Family, data: Data, X: Rows, labels: Labels, slots: int
) -> tuple[Counts, Stats]:
    """Each slot's count and statistics, with the rows' weights. ``X`` is ``data``'s, completed."""
    counts = jnp.zeros(slots).at[labels].add(data.weights, mode="drop")
    return counts, statistics(family, X, labels, slots, data.weights)


class Sums(NamedTuple):
    """All that CAVI and EM need of the rows. The sums of two tables add up to those of both."""

    counts: Counts
    stats: Stats
    log_normaliser: Scalar
    entropy: Scalar  # of the labels
    tallies: Tallies | None = None


def soft_sums(
    family: Family,
    data: Data,
    expect: Callable[[Index, Layout], Expected],
    slots: int,
    params: Params | None,
    zeros: Tallies | None = None,
) -> Sums:
    """The E step in chunks, where ``expect(first row, chunk)`` gives a chunk's memberships.

    Whatever the statistics involve that is not observed is averaged out under ``params``.
    """
    size = _short(chunk_size(family.replace(incomplete=len(data.rows) > 0), slots), len(data.X))
    size = size if family.has_statistics else len(data.X)

    def add(totals: Sums, first: Index, new: Bool[Array, " size"]) -> Sums:
        x = window(data.X, first, size)
        r, counts, *more = expect(first, Layout(x, window(data.weights, first, size) * new))
        stats = (
            family.statistics(x, r) if params is None else family.expected_statistics(params, x, r)
        )
        return jax.tree.map(jnp.add, totals, Sums(counts, stats, *more))  # type: ignore[arg-type]

    stats, zero = jnp.zeros((slots, family.n_features())), jnp.zeros(())
    return fold_rows(
        add, Sums(jnp.zeros(slots), stats, zero, zero, zeros), len(data.X), size, data.n_rows
    )


def expectation(
    family: Family,
    data: Data,
    log_joint: Callable[[Rows], Scores],
    slots: int,
    params: Params | None = None,
) -> Sums:
    """:func:`soft_sums`, where ``log_joint(x)`` gives unnormalised log responsibilities."""
    return soft_sums(
        family, data, lambda _, at: normalised(log_joint(at.X), at.weights), slots, params
    )


def draw_labels(
    key: Key,
    family: Family,
    X: Rows,
    n_rows: Index,
    log_joint: Callable[[Rows], Scores],
    slots: int,
) -> Labels:
    """A label for each row, in proportion to the [rows, slots] array exp(log_joint(rows))."""

    def draw(x: Rows, uniforms: PerRow) -> Labels:
        return choose(uniforms, possible(log_joint(x)))

    uniforms = jax.random.uniform(key, (len(X),))
    labels = map_rows(draw, chunk_size(family, slots), X, uniforms, stop=n_rows)
    return jnp.where(jnp.arange(len(X)) < n_rows, labels, PADDING)
