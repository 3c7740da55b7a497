"""Split-merge moves, sequentially allocated (Dahl and Newcomb, 2022), written twice.

Single-row moves can hardly create or remove a large cluster. Here two random rows are the
*anchors*. If they share a cluster, the proposal splits it: each anchor starts one half, and the
other rows join a half by its size times its predictive. If they do not, it merges their clusters.

:func:`plain_propose` says exactly that. :func:`propose` deals the rows in growing batches,
each given all earlier ones, and gives up a merge as soon as it cannot be accepted. Any proposal is
valid whose probability is known. With batches of one row, the two make the same moves from the same
key.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from mixzoo.inference.core.rows import count, is_small, n_real, put, statistics, window
from mixzoo.inference.core.target import log_joint
from mixzoo.models.core.arrays import (
    Array,
    Counts,
    Flag,
    Index,
    Key,
    Labels,
    Rows,
    Scalar,
    SlotMask,
    Stats,
)
from mixzoo.models.core.shortcuts.special import log, once, stored
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.weights.base import Weights

# For a small family, the rows in a batch for tables up to each length. XLA keeps a batch of 32 in
# one kernel; past that only a far larger one pays.
BATCHES, LARGEST_BATCH = ((16, 1024), (32, 65_536)), 512


class Partition(NamedTuple):
    labels: Labels
    counts: Counts
    stats: Stats


class Uniforms(NamedTuple):
    """The random choices of one proposal, besides the sides that rows are dealt to."""

    first_anchor: Scalar
    second_anchor: Scalar
    new_slot: Scalar
    acceptance: Scalar
    first_dealt: Scalar

    @classmethod
    def draw(cls, key: Key) -> "Uniforms":
        return cls(*jax.random.uniform(key, (len(cls._fields),)))

    def anchors(self, n_rows: Index) -> tuple[Index, Index]:
        """Two different rows."""
        i = (self.first_anchor * n_rows).astype(jnp.int32)
        j = i + 1 + (self.second_anchor * (n_rows - 1)).astype(jnp.int32)
        return i, jnp.where(j < n_rows, j, j - n_rows)

    def vacancy(self, vacant: SlotMask) -> Index:
        """One of the ``vacant`` slots."""
        rank = vacant @ np.tri(len(vacant)).T
        return jnp.sum(rank <= self.new_slot * vacant.sum(), dtype=jnp.int32)


def plain_propose(
    key: Key,
    weights: Weights,
    family: ConjugateFamily,
    X: Rows,
    order: Int[Array, " rows"],
    now: Partition,
) -> Partition:
    """One Metropolis-Hastings step as the paper gives it, and the oracle for :func:`propose`."""
    choice_key, deal_key = jax.random.split(key)
    n_rows, slots = len(X), len(now.counts)
    u, uniforms = Uniforms.draw(choice_key), jax.random.uniform(deal_key, (n_rows,))
    i, j = u.anchors(n_rows)
    a, splitting = now.labels[i], now.labels[i] == now.labels[j]

    def partition(labels: Labels) -> Partition:
        return Partition(labels, count(labels, slots), statistics(family, X, labels, slots))

    merged = partition(jnp.where(now.labels == now.labels[j], a, now.labels))
    vacant = weights.vacancies(merged.counts)
    b = jnp.where(splitting, u.vacancy(vacant), now.labels[j])
    member = (merged.labels == a) & (jnp.arange(n_rows) != i) & (jnp.arange(n_rows) != j)
    rows = _members(member, order, n_rows, u.first_dealt)

    # A split draws each row's side. A merge finds how likely the present sides would have been.
    def deal(
        n: Index, dealt: tuple[Labels, Counts, Stats, Scalar]
    ) -> tuple[Labels, Counts, Stats, Scalar]:
        (labels, sizes, stats, log_q), x = dealt, X[rows[n]][None]
        log_p = jax.nn.log_softmax(
            jnp.log(sizes) + family.log_predictive(family.cache(stats), x)[0]
        )
        side = jnp.where(splitting, uniforms[n] < jnp.exp(log_p[1]), now.labels[rows[n]] == b)
        joins = jnp.stack([~side, side])
        labels = put(labels, rows[n], jnp.where(side, b, a))
        return (
            labels,
            sizes + joins,
            stats + joins[:, None] * family.features(x),
            log_q + log_p @ joins,
        )

    start = (
        put(merged.labels, j, b),
        jnp.ones(2),
        family.features(X[jnp.stack([i, j])]),
        jnp.zeros(()),
    )
    labels, _, _, log_q = jax.lax.fori_loop(0, member.sum(), deal, start)
    split = partition(labels)

    # p(split) q(merge) / (p(merged) q(split)), where q(merge) is 1 and q(split) chose b as well.
    log_p_split = log_joint(weights, family, split.counts, split.stats)
    log_p_merged = log_joint(weights, family, merged.counts, merged.stats)
    log_ratio = log_p_split - log_p_merged - log_q + jnp.log(vacant.sum())
    accept = vacant.any() & (jnp.log(u.acceptance) < jnp.where(splitting, log_ratio, -log_ratio))
    return jax.tree.map(partial(jnp.where, jnp.where(accept, splitting, ~splitting)), split, merged)


def _members(
    member: Bool[Array, " rows"],
    order: Int[Array, " rows"],
    n_rows: Index,
    uniform: Scalar,
    small: bool = False,
    spare: int = 0,
) -> Int[Array, " room"]:
    """The rows that ``member`` marks, first in the result, in ``order`` from a random start."""
    start, length = (uniform * n_rows).astype(jnp.uint32), len(member)  # unsigned is quicker

    def at(step: Int[Array, "*any"] | Index) -> Int[Array, "*any"]:
        place = start + step
        return order[jnp.where(place < n_rows, place, place - n_rows).astype(jnp.uint32)]

    def collect(step: Index, carry: tuple[Labels, Index]) -> tuple[Labels, Index]:
        rows, found = carry
        return put(rows, found, at(step)), found + member[at(step).astype(jnp.uint32)]

    rows = jnp.zeros(length + spare, jnp.int32)
    if not small:  # the same without a loop over single rows, which is fast only in one kernel
        step = jnp.arange(length)
        wanted = member[at(step)] & (step < n_rows)
        place = jnp.where(wanted, jnp.cumsum(wanted) - 1, len(rows))
        return rows.at[place].set(at(step), mode="drop")
    return jax.lax.fori_loop(np.int32(0), n_rows, collect, (rows, np.uint32(0)))[0]


class _Deal(NamedTuple):
    """Two halves, and the way that rows were dealt to them."""

    done: Index  # how many rows were dealt
    rows: Int[Array, " dealt"]
    sides: Bool[Array, " dealt"]  # whether each of those went to the second half
    sizes: Float[Array, " 2"]
    halves: Float[Array, "2 features"]
    log_q: Scalar  # the log probability of those sides


def _allocate(
    key: Key,
    family: ConjugateFamily,
    X: Rows,
    start: _Deal,
    n: Index,
    given: Callable[[Int[Array, " batch"], Bool[Array, " batch"]], Bool[Array, " batch"]],
    least: Scalar,
) -> _Deal:
    """Deal the first ``n`` rows of ``start``, or stop once log q has fallen to ``least``.

    ``given(rows, drawn)`` says which sides the rows take, where they have drawn those.
    """
    size, uniforms = len(start.rows) - len(X), jax.random.uniform(key, start.rows.shape)

    # Batches double. With many features each early row tells more, so they grow by a quarter.
    pace = 1 if family.n_features() < 20 else 4

    def deal(now: _Deal) -> _Deal:
        batch = window(now.rows, now.done, size)
        length = jnp.minimum(now.done // pace + 1, n - now.done)
        x, taken = stored(X[batch]), jnp.arange(size) < length
        scores = family.log_predictive_without(
            family.cache(now.halves), x, np.zeros((size, 2), bool)
        )
        first, second = once(scores.T)
        odds = once(second - first + jnp.log(now.sizes[1] / now.sizes[0]))
        drawn = once(window(uniforms, now.done, size) * (1 + jnp.exp(-odds)) < 1)
        side = once(given(batch, drawn))
        joins = once((taken & (side == np.array([[False], [True]]))).astype(float))
        against = jnp.where(side, -odds, odds)
        surprises = jnp.where(against < 0, 0.0, against) + log(1 + jnp.exp(-jnp.abs(against)))
        return _Deal(
            now.done + jnp.minimum(length, size),
            now.rows,
            jax.lax.dynamic_update_slice_in_dim(now.sides, side, now.done, 0),
            now.sizes + joins.sum(1),
            now.halves + family.statistics(x, joins.T),
            now.log_q - once(jnp.where(taken, surprises, 0.0)).sum(),
        )

    return jax.lax.while_loop(lambda now: (now.done < n) & (now.log_q > least), deal, start)


def _relabel(labels: Labels, deal: _Deal, target: Index, small: bool) -> Labels:
    """With the rows that were dealt to the second half moved to ``target``."""
    if not small:
        moved = deal.sides & (jnp.arange(len(deal.rows)) < deal.done)
        moved_rows = jnp.where(moved, deal.rows, len(labels))
        return jnp.asarray(labels).at[moved_rows].set(target, mode="drop")

    def move(step: Index, labels: Labels) -> Labels:
        row = deal.rows[step]
        return put(labels, row, jnp.where(deal.sides[step], target, labels[row]))

    return jax.lax.fori_loop(0, deal.done, move, labels)


class _Trial(NamedTuple):
    open: Flag  # whether the proposal is still to be judged,
    deals: Flag  # and whether with its rows dealt
    least: Scalar  # the log q at which a merge is lost
    accept: Flag
    deal: _Deal


def batch_size(family: ConjugateFamily, n_rows: int) -> int:
    """The most rows to deal at once. Larger batches cost less, and are accepted less often."""
    if not is_small(family):
        return 64
    return next((size for size, rows in BATCHES if n_rows <= rows), LARGEST_BATCH)


def propose(
    key: Key,
    weights: Weights,
    family: ConjugateFamily,
    X: Rows,
    order: Int[Array, " rows"],
    now: Partition,
    size: int = 0,
) -> Partition:
    """The step in batches of up to ``size`` rows. A merge joins cluster b to a; a split opens b.

    With the odds p(split) / p(merged), a split is accepted if log odds - log q > log u, and a merge
    if log q > log odds + log u. As log q only falls from 0 while rows are dealt, a merge is judged
    twice: first with no row dealt, which refuses most, then with a deal that stops at that bar.
    """
    size, small = size or batch_size(family, len(X)), is_small(family)
    choice_key, deal_key = jax.random.split(key)
    n_rows, u = n_real(now.labels), Uniforms.draw(choice_key)
    i, j = u.anchors(n_rows)
    a, other = once((now.labels[i], now.labels[j]))
    splitting, slot = a == other, jnp.arange(len(now.counts))
    whole = jnp.sum(now.counts, where=(slot == a) | (slot == other))
    merged_counts = jnp.where(slot == a, whole, jnp.where(slot == other, 0.0, now.counts))
    vacant = weights.vacancies(merged_counts)
    b = jnp.where(splitting, u.vacancy(vacant), other)
    pair = once(jnp.stack([a, b]))

    def counts_with(sizes: Float[Array, "*any 2"]) -> Float[Array, "*any slots"]:
        return jnp.where(
            slot == a, sizes[..., :1], jnp.where(slot == b, sizes[..., 1:], now.counts)
        )

    def merged(parts: Float[Array, "2 ..."]) -> Float[Array, "2 ..."]:
        return jnp.stack([parts[0] + parts[1], jnp.zeros_like(parts[0])])

    def dealt(least: Scalar) -> _Deal:
        row = jnp.arange(len(X))
        member = ((now.labels == a) | (now.labels == other)) & (row != i) & (row != j)
        start = present._replace(
            rows=_members(member, order, n_rows, u.first_dealt, small, size),
            sizes=jnp.ones(2),
            halves=family.features(X[jnp.stack([i, j])]),
        )

        def given(
            rows: Int[Array, " batch"], drawn: Bool[Array, " batch"]
        ) -> Bool[Array, " batch"]:
            return jnp.where(splitting, drawn, now.labels[rows] == b)

        return _allocate(deal_key, family, X, start, whole.astype(jnp.int32) - 2, given, least)

    def judge(trial: _Trial) -> _Trial:
        deal = jax.lax.cond(trial.deals, dealt, lambda _: present, trial.least)
        sizes = jnp.where(splitting, deal.sizes, present.sizes)
        halves = jnp.where(splitting, deal.halves, present.halves)
        priors = jax.vmap(weights.log_prior)(counts_with(jnp.stack([sizes, merged(sizes)])))
        marginals = family.log_marginal(jnp.vstack([halves, halves[0] + halves[1]]))
        # q(split) chose the slot b as well.
        log_odds = priors[0] - priors[1] + marginals @ np.array([1, 1, -1]) + jnp.log(vacant.sum())
        log_u = jnp.log(u.acceptance)
        accept = jnp.where(splitting, log_odds - deal.log_q > log_u, deal.log_q > log_odds + log_u)
        deal = deal._replace(sizes=sizes, halves=halves)
        return _Trial(accept & ~trial.deals, True, log_odds + log_u, accept, deal)

    def accepted() -> Partition:
        sizes, halves = (jnp.where(splitting, x, merged(x)) for x in (deal.sizes, deal.halves))
        target = jnp.where(splitting, b, a)
        labels = put(_relabel(now.labels, deal, target, small), j, target)
        return Partition(
            labels, counts_with(sizes), put(put(now.stats, b, halves[1]), a, halves[0])
        )

    nobody = jnp.zeros(len(X) + size, jnp.int32)
    present = _Deal(
        jnp.int32(0), nobody, nobody > 0, now.counts[pair], now.stats[pair], jnp.zeros(())
    )
    first = _Trial(jnp.any(vacant), splitting, jnp.array(-jnp.inf), False, present)
    *_, accept, deal = jax.lax.while_loop(lambda trial: trial.open, judge, first)
    return jax.lax.cond(accept, accepted, lambda: now)


def split_merge(
    key: Key,
    weights: Weights,
    family: ConjugateFamily,
    X: Rows,
    order: Int[Array, " rows"],
    labels: Labels,
    stats: Stats,
    proposals: Index,
) -> tuple[Labels, Stats]:
    """The labels and statistics after some proposals. They stop early if the last slot fills."""
    proposals = jnp.where(n_real(labels) < 2, 0, proposals)

    def step(carry: tuple[Index, Partition]) -> tuple[Index, Partition]:
        made, partition = carry
        return made + 1, propose(
            jax.random.fold_in(key, made), weights, family, X, order, partition
        )

    start: tuple[Index, Partition] = 0, Partition(labels, count(labels, len(stats)), stats)
    _, end = jax.lax.while_loop(
        lambda carry: (carry[0] < proposals) & (carry[1].counts[-1] == 0), step, start
    )
    return end.labels, end.stats
