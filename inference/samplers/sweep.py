"""One sweep of collapsed Gibbs sampling (Neal 2000, algorithm 3), written twice.

Each row in turn leaves its cluster and joins slot k with probability proportional to

    seat(k | the other rows' labels) x p(row | the other rows in k).

:func:`plain_sweep` says exactly that. :func:`block_sweep` is the same Markov chain arranged for
speed: from the same uniforms, the two return the same labels.

Both return the new labels and statistics, and need the last slot to be empty. If a row enters it,
the result is void and the sweep must be repeated with more slots. Without ``uniforms``, each row
takes its best slot, which is MAP-DP (Raykov, Boukouvalas, Baig and Little, 2016).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from mixzoo.inference.core.rows import count, is_small, map_slots, n_real, put, window
from mixzoo.models.core.arrays import (
    Array,
    Counts,
    Index,
    Labels,
    OwnSlot,
    PerRow,
    PerSlot,
    Row,
    Rows,
    Scalar,
    Scores,
    Stats,
)
from mixzoo.models.core.random import choose
from mixzoo.models.core.shortcuts.special import once
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.weights.base import Weights


def _pick(uniform: Scalar | None, log_p: PerSlot) -> Int[Array, ""]:
    return log_p.argmax(-1).astype(jnp.int32) if uniform is None else choose(uniform, log_p)


def plain_sweep(
    weights: Weights,
    family: ConjugateFamily,
    X: Rows,
    labels: Labels,
    stats: Stats,
    uniforms: PerRow | None,
) -> tuple[Labels, Stats]:
    """The sweep as textbooks give it, and the oracle for :func:`block_sweep`."""

    def reseat(
        clusters: tuple[Counts, Stats], row: tuple[Row, Index, Scalar | None]
    ) -> tuple[tuple[Counts, Stats], Int[Array, ""]]:
        (counts, stats), (x, old, uniform) = clusters, row
        features = family.features(x[None])[0]
        counts = put(counts, old, counts[old] - 1)
        stats = put(stats, old, stats[old] - features)

        log_predictive = family.log_predictive(family.cache(stats), x[None])[0]
        new = _pick(uniform, weights.log_seat(counts) + log_predictive)

        counts = put(counts, new, counts[new] + 1)
        stats = put(stats, new, stats[new] + features)
        return (counts, stats), new

    start = count(labels, len(stats)), stats
    (_, stats), labels = jax.lax.scan(reseat, start, (X, labels, uniforms))
    return labels, stats


def leave_one_out(
    weights: Weights, counts: Counts, scores: Scores, own: OwnSlot
) -> tuple[Float[Array, "#rows slots"], Scores]:
    """Each row's log seating weights and log predictives, once it has left its ``own`` slot.

    A slot that is then empty takes the prior predictive, which the last slot always holds.
    """
    return weights.log_seat_without(counts, own), jnp.where(counts > own, scores, scores[:, -1:])


def cache_of(family: ConjugateFamily, counts: Counts, stats: Stats) -> PyTree:
    """The family's cache, for the occupied slots and the last. That one is taken first."""
    wanted, stats = jnp.append(True, counts[:-1] > 0), jnp.roll(stats, 1, 0)
    cache = map_slots(lambda stats, _: family.cache(stats), family, stats, wanted)
    return jax.tree.map(lambda a: jnp.roll(a, -1, 0), cache)


# Rows in a block. With few features a matrix product gains little, so blocks are short.
SHORT_BLOCK, LONG_BLOCK = 4, 32

_Sweep = tuple[Index, Labels, Counts, Stats, PyTree]  # the next row; last, the family's cache


class _Block(NamedTuple):
    counts: Counts
    stats: Stats
    cache: PyTree
    labels: Int[Array, " block"]
    scores: Float[Array, "block slots"]  # log predictives, each row left out of its own cluster
    row: Index  # the next row that moves, or the block's size if none does,
    odds: PerSlot  # and that row's weight for each slot


def _first_mover(
    log_p: Scores, labels: Labels, uniforms: PerRow | None, waiting: Bool[Array, " rows"]
) -> tuple[Index, PerSlot]:
    """The first waiting row that :func:`_pick` would move, and its weight for each slot."""
    size, slot = len(labels), jnp.arange(log_p.shape[1], dtype=jnp.int32)
    p = once(jnp.exp(log_p - log_p.max(-1, keepdims=True)))
    if uniforms is None:
        moves = log_p.argmax(-1) != labels
    else:  # a row stays if its uniform falls in its own slot's stretch of the distribution
        offset = ((uniforms[:, None] - (slot < labels[:, None])) * p).sum(-1)
        own = jnp.take_along_axis(p, labels[:, None], 1, mode="clip")[:, 0]
        moves = (offset < 0) | (offset >= own)
    row = jnp.where(waiting & moves, jnp.arange(size, dtype=jnp.int32), size).min()
    return row, p[row]


def _destination(odds: PerSlot, source: Index, uniform: Scalar | None) -> Index:
    """Where a mover goes. Rounding on the very edge of its own stretch cannot send it back."""
    odds, slot = once(odds), jnp.arange(len(odds), dtype=jnp.int32)
    fallback = jnp.where(slot == source, -1.0, odds).argmax().astype(jnp.int32)
    if uniform is None:
        return fallback
    cumulative = odds @ np.tri(len(odds)).T
    passed = (cumulative > uniform * cumulative[-1]) & (odds > 0) & (slot != source)
    first = jnp.where(passed, slot, len(slot)).min()
    return jnp.where(first < len(slot), first, fallback)


def block_sweep(
    weights: Weights,
    family: ConjugateFamily,
    X: Rows,
    labels: Labels,
    stats: Stats,
    uniforms: PerRow | None,
    size: int | None = None,
) -> tuple[Labels, Stats]:
    """The sweep in blocks of ``size`` rows.

    Most rows stay where they are, and a row that stays changes nothing. So a whole block is
    scored at once, as if nobody moved. Those choices are right up to and including the first row
    that does move. That move is made, the two clusters it touched are scored again, and the
    search goes on from the next row: the loop runs once a move, not once a row.

    A short block is not worth mending. It ends at its first move, and the next starts from there.
    """
    slots, n_rows = len(stats), n_real(labels)
    size = min(len(X), size or (SHORT_BLOCK if is_small(family) else LONG_BLOCK))
    slot, position = jnp.arange(slots, dtype=jnp.int32), jnp.arange(size, dtype=jnp.int32)
    signs = np.array([-1.0, 1.0])

    def visit(carry: _Sweep) -> _Sweep:
        start, labels, counts, stats, cache = carry
        first = jnp.minimum(start, len(X) - size)  # the last block may overlap the one before
        unvisited = (first + position >= start) & (first + position < n_rows)
        x, z = window(X, first, size), window(labels, first, size)
        u = None if uniforms is None else window(uniforms, first, size)

        def search(
            counts: Counts, z: Labels, scores: Scores, waiting: Bool[Array, " rows"]
        ) -> tuple[Index, PerSlot]:
            seats, scores = leave_one_out(weights, counts, once(scores), z[:, None] == slot)
            return _first_mover(once(seats + scores), z, u, waiting)

        def move(block: _Block) -> _Block:
            source, row = block.labels[block.row], x[block.row]
            target = _destination(block.odds, source, None if u is None else u[block.row])
            origin = jnp.where(block.counts[target] > 0, target, slots - 1)  # new: from the prior
            clusters = block.stats, block.cache
            sums, pair = once(jax.tree.map(lambda a: jnp.stack([a[source], a[origin]]), clusters))
            sums = sums + signs[:, None] * family.features(row[None])
            pair = family.update(pair, row, signs)
            stats, cache = jax.tree.map(
                lambda a, b: put(put(a, source, b[0]), target, b[1]), clusters, (sums, pair)
            )
            counts = block.counts - (slot == source) + (slot == target)
            z = jnp.where(position == block.row, target, block.labels)
            if size <= SHORT_BLOCK:
                return _Block(counts, stats, cache, z, block.scores, jnp.int32(size), block.odds)
            two = family.log_predictive_without(pair, x, z[:, None] == jnp.stack([source, target]))
            scores = jnp.where(slot == source, two[:, :1], block.scores)
            scores = jnp.where(slot == target, two[:, 1:], scores)
            mover = search(counts, z, scores, unvisited & (position > block.row))
            return _Block(counts, stats, cache, z, scores, *mover)

        scores = family.log_predictive_without(cache, x, z[:, None] == slot)
        block = _Block(counts, stats, cache, z, scores, *search(counts, z, scores, unvisited))
        visited = jnp.minimum(block.row + 1, size) if size <= SHORT_BLOCK else size
        block = jax.lax.while_loop(lambda block: block.row < size, move, block)
        labels = jax.lax.dynamic_update_slice_in_dim(labels, block.labels, first, 0)
        return first + visited, labels, block.counts, block.stats, block.cache

    counts = count(labels, slots)
    before: _Sweep = jnp.int32(0), labels, counts, stats, cache_of(family, counts, stats)
    _, labels, counts, stats, _ = jax.lax.while_loop(lambda now: now[0] < n_rows, visit, before)
    return labels, jnp.where(counts[:, None] > 0, stats, 0.0)
