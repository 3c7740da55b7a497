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

from mixzoo.inference.core.rows import count, has_cheap_slots, map_slots, n_real, put, window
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
    stays_open = counts[:, None] > own.T
    return weights.log_seat_without(counts, own), jnp.where(stays_open, scores.T, scores.T[-1]).T


def cache_of(family: ConjugateFamily, counts: Counts, stats: Stats) -> PyTree:
    """The family's cache, for the occupied slots and the last. That one is taken first."""
    if has_cheap_slots(family):
        return family.cache(stats)
    wanted, stats = jnp.append(True, counts[:-1] > 0), jnp.roll(stats, 1, 0)
    cache = map_slots(lambda stats, _: family.cache(stats), family, stats, wanted)
    return jax.tree.map(lambda a: jnp.roll(a, -1, 0), cache)


BLOCK = 32  # rows. They are the last axis of a block's arrays, along which XLA can vectorise.

_Sweep = tuple[Index, Labels, Counts, Stats, PyTree]  # the next row; last, the family's cache
_Grid = Float[Array, "slots block"]


class _Block(NamedTuple):
    counts: Counts
    stats: Stats
    cache: PyTree
    labels: Int[Array, " block"]
    scores: _Grid  # log predictives, each row left out of its own cluster
    row: Index  # the next row that moves, or the block's size if none does,
    odds: PerSlot  # and that row's weight for each slot


def _first_mover(
    log_p: _Grid,
    labels: Int[Array, " block"],
    uniforms: Float[Array, " block"] | None,
    waiting: Bool[Array, " block"],
) -> tuple[Index, PerSlot]:
    """The first waiting row that :func:`_pick` would move, and its weight for each slot."""
    size, slot = len(labels), jnp.arange(len(log_p), dtype=jnp.int32)[:, None]
    p = once(jnp.exp(log_p - once(log_p.max(0))))
    if uniforms is None:
        moves = log_p.argmax(0) != labels
    else:  # a row stays if its uniform falls in its own slot's stretch of the distribution
        offset = once(once((uniforms - (slot < labels)) * p).sum(0))
        own = once(once(jnp.where(slot == labels, p, 0.0)).sum(0))
        moves = (offset < 0) | (offset >= own)
    row = jnp.where(waiting & moves, jnp.arange(size, dtype=jnp.int32), size).min()
    return row, p[:, row]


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
    size: int = BLOCK,
) -> tuple[Labels, Stats]:
    """The sweep in blocks of ``size`` rows.

    Most rows stay where they are, and a row that stays changes nothing. So a whole block is
    scored at once, as if nobody moved. Those choices are right up to and including the first row
    that does move. That move is made, the two clusters it touched are scored again, and the
    search goes on from the next row: the loop runs once a move, not once a row.
    """
    slots, n_rows, size = len(stats), n_real(labels), min(len(X), size)
    slot, position = jnp.arange(slots, dtype=jnp.int32), jnp.arange(size, dtype=jnp.int32)
    signs = np.array([-1.0, 1.0])

    def visit(carry: _Sweep) -> _Sweep:
        start, labels, counts, stats, cache = carry
        first = jnp.minimum(start, len(X) - size)  # the last block may overlap the one before
        unvisited = (first + position >= start) & (first + position < n_rows)
        x, z = window(X, first, size), window(labels, first, size)
        u = None if uniforms is None else window(uniforms, first, size)

        def score(cache: PyTree, z: Labels, which: Int[Array, " some"]) -> _Grid:
            return once(family.log_predictive_without(cache, x, (which[:, None] == z).T).T)

        def search(
            counts: Counts, z: Labels, scores: _Grid, waiting: Bool[Array, " block"]
        ) -> tuple[Index, PerSlot]:
            seats, left_out = leave_one_out(weights, counts, scores.T, (slot[:, None] == z).T)
            return _first_mover(once(seats.T + left_out.T), z, u, waiting)

        def move(block: _Block) -> _Block:
            source, row = block.labels[block.row], x[block.row]
            target = _destination(block.odds, source, None if u is None else u[block.row])
            origin = jnp.where(block.counts[target] > 0, target, slots - 1)  # new: from the prior
            clusters = block.stats, block.cache
            sums, pair = once(jax.tree.map(lambda a: jnp.stack([a[source], a[origin]]), clusters))
            sums = sums + signs[:, None] * family.features(row[None])
            pair = family.update(pair, row, signs)
            counts = block.counts - (slot == source) + (slot == target)
            z = jnp.where(position == block.row, target, block.labels)
            stats, cache, scores = jax.tree.map(
                lambda a, b: put(put(a, source, b[0]), target, b[1]),
                (*clusters, block.scores),
                (sums, pair, score(pair, z, jnp.stack([source, target]))),
            )
            mover = search(counts, z, scores, unvisited & (position > block.row))
            return _Block(counts, stats, cache, z, scores, *mover)

        scores = score(cache, z, slot)
        block = _Block(counts, stats, cache, z, scores, *search(counts, z, scores, unvisited))
        block = jax.lax.while_loop(lambda block: block.row < size, move, block)
        labels = jax.lax.dynamic_update_slice_in_dim(labels, block.labels, first, 0)
        return first + size, labels, block.counts, block.stats, block.cache

    counts = count(labels, slots)
    before: _Sweep = jnp.int32(0), labels, counts, stats, cache_of(family, counts, stats)
    _, labels, counts, stats, _ = jax.lax.while_loop(lambda now: now[0] < n_rows, visit, before)
    return labels, jnp.where(counts[:, None] > 0, stats, 0.0)
