"""Split-merge moves, sequentially allocated (Dahl and Newcomb, 2022), written twice.

Single-row moves can hardly create or remove a large cluster. Here two random rows are the
*anchors*. If they share a cluster, the proposal splits it: each anchor starts one half, and the
other rows join a half by its size times its predictive. If they do not, it merges their clusters.

:func:`plain_propose` says exactly that. :func:`propose` deals the rows in batches of 1, 2, 4, ...,
each given all earlier ones, and refuses hopeless merges at once. Any proposal is valid whose
probability is known. With batches of one row, the two make the same moves from the same key.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from mixzoo.inference.core.rows import count, is_small, n_real, put, statistics
from mixzoo.inference.core.target import log_joint
from mixzoo.models.core.arrays import Array, Counts, Index, Key, Labels, Rows, Scalar, Stats
from mixzoo.models.core.random import choose
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.weights.base import Weights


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
        return i, (i + 1 + (self.second_anchor * (n_rows - 1)).astype(jnp.int32)) % n_rows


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
    b = jnp.where(splitting, choose(u.new_slot, jnp.where(vacant, 0.0, -jnp.inf)), now.labels[j])
    member = (merged.labels == a) & (jnp.arange(n_rows) != i) & (jnp.arange(n_rows) != j)
    rows = _members(member, order, n_rows, u.first_dealt, small=False)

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
    small: bool,
) -> Int[Array, " rows"]:
    """The rows that ``member`` marks, first in the result, in ``order`` from a random start."""
    start, length = (uniform * n_rows).astype(jnp.int32), len(member)

    def collect(step: Index, carry: tuple[Labels, Index]) -> tuple[Labels, Index]:
        rows, found = carry
        row = order[(start + step) % n_rows]
        return put(rows, found, row), found + member[row]

    if not small:  # the same without a loop over single rows, which is fast only in one kernel
        step = jnp.arange(length)
        rows = order[(start + step) % n_rows]
        wanted = member[rows] & (step < n_rows)
        place = jnp.where(wanted, jnp.cumsum(wanted) - 1, length)
        return jnp.zeros(length, jnp.int32).at[place].set(rows, mode="drop")
    return jax.lax.fori_loop(np.int32(0), n_rows, collect, (jnp.zeros(length, jnp.int32), 0))[0]


def _allocate(
    key: Key,
    family: ConjugateFamily,
    X: Rows,
    anchors: Int[Array, " 2"],
    rows: Int[Array, " rows"],
    n: Index,
    given: Int[Array, " rows"],
    size: int,
) -> tuple[Bool[Array, " rows"], Float[Array, " 2"], Float[Array, "2 features"], Scalar]:
    """Deal ``rows[:n]`` to the two anchors. A row goes to its ``given`` side, unless that is -1.

    Returns the side of each of ``rows``, the halves' sizes and statistics, and the log
    probability of the deal.
    """
    rows, position = jnp.pad(rows, (0, size)), jnp.arange(size)
    uniforms = jax.random.uniform(key, rows.shape)

    def deal(carry: tuple[Shaped[Array, "..."], ...]) -> tuple[Shaped[Array, "..."], ...]:
        done, sides, sizes, stats, log_q = carry
        batch, u = (jax.lax.dynamic_slice_in_dim(a, done, size) for a in (rows, uniforms))
        taken = position < jnp.minimum(done + 1, n - done)
        log_p = jnp.log(sizes) + family.log_predictive_without(
            family.cache(stats), X[batch], np.zeros((size, 2), bool)
        )
        odds = log_p[:, 1] - log_p[:, 0]
        side = jnp.where(given[batch] < 0, u < 1 / (1 + jnp.exp(-odds)), given[batch] == 1)
        log_q += jax.nn.log_sigmoid(jnp.where(side, odds, -odds)).sum(where=taken)
        joins = (taken[:, None] & (side[:, None] == np.array([False, True]))).astype(float)
        sides = jax.lax.dynamic_update_slice_in_dim(sides, side, done, 0)
        if is_small(family):  # a transposed product would keep XLA from making one kernel
            stats += (joins[..., None] * family.features(X[batch])[:, None]).sum(0)
        else:
            stats += family.statistics(X[batch], joins)
        return done + taken.sum(), sides, sizes + joins.sum(0), stats, log_q

    start: tuple[Any, ...] = (
        0,
        jnp.zeros(len(rows), bool),
        jnp.ones(2),
        family.features(X[anchors]),
        0.0,
    )
    _, sides, sizes, stats, log_q = jax.lax.while_loop(lambda carry: carry[0] < n, deal, start)
    return sides[: len(X)], sizes, stats, log_q


def _relabel(
    labels: Labels,
    rows: Int[Array, " rows"],
    moved: Bool[Array, " rows"],
    n: Index,
    target: Index,
    small: bool,
) -> Labels:
    if not small:
        moved = moved & (jnp.arange(len(rows)) < n)
        return jnp.asarray(labels).at[jnp.where(moved, rows, len(labels))].set(target, mode="drop")

    def move(step: Index, labels: Labels) -> Labels:
        return put(labels, rows[step], jnp.where(moved[step], target, labels[rows[step]]))

    return jax.lax.fori_loop(0, n, move, labels)


def propose(
    key: Key,
    weights: Weights,
    family: ConjugateFamily,
    X: Rows,
    order: Int[Array, " rows"],
    now: Partition,
    size: int = 0,
) -> Partition:
    """The step in batches of up to ``size`` rows. A merge joins cluster b to a; a split opens b."""
    size = size or (int(np.clip(len(X) // 64, 16, 512)) if is_small(family) else 64)
    choice_key, deal_key = jax.random.split(key)
    n_rows, small, u = n_real(now.labels), is_small(family), Uniforms.draw(choice_key)
    i, j = u.anchors(n_rows)
    a, other = now.labels[i], now.labels[j]
    splitting = a == other

    def write(
        array: Float[Array, "slots ..."], pair: Float[Array, "2 ..."]
    ) -> Float[Array, "slots ..."]:
        return put(put(array, b, pair[1]), a, pair[0])

    whole = jnp.where(splitting, now.counts[a], now.counts[a] + now.counts[other])
    merged_counts = put(put(now.counts, other, 0.0), a, whole)
    vacant = weights.vacancies(merged_counts)
    b = jnp.where(splitting, choose(u.new_slot, jnp.where(vacant, 0.0, -jnp.inf)), other)
    merged_stats = now.stats[a] + jnp.where(splitting, 0.0, now.stats[b])
    marginals = family.log_marginal(jnp.stack([merged_stats, now.stats[a], now.stats[b]]))
    merged_marginal, marginal_of_a, marginal_of_b = marginals
    merged_prior, present_prior = jax.vmap(weights.log_prior)(
        jnp.stack([merged_counts, now.counts])
    )

    # The split state must beat `bar` in log p(split) - log q(split) for a split to be accepted,
    # and fall short of it for a merge.
    bar = merged_prior + merged_marginal - jnp.log(vacant.sum())
    bar += jnp.where(splitting, 1, -1) * jnp.log(u.acceptance)
    apart = present_prior + marginal_of_a + marginal_of_b

    def attempt() -> Partition:
        member = (now.labels == a) | (now.labels == other)
        rows = _members(put(put(member, i, False), j, False), order, n_rows, u.first_dealt, small)
        given = jnp.where(splitting, -1, now.labels == b)
        n = whole.astype(int) - 2
        sides, sizes, halves, log_q = _allocate(
            deal_key, family, X, jnp.stack([i, j]), rows, n, given, size
        )
        score = (
            weights.log_prior(write(merged_counts, sizes))
            + family.log_marginal(halves).sum()
            - log_q
        )
        accept = jnp.where(splitting, score > bar, score < bar)

        def pick(
            split: Float[Array, "2 ..."], merged: Float[Array, "..."]
        ) -> Float[Array, "2 ..."]:
            return jnp.where(splitting, split, jnp.stack([merged, jnp.zeros_like(merged)]))

        def accepted() -> Partition:
            target = jnp.where(splitting, b, a)
            labels = _relabel(now.labels, rows, sides, n, target, small)
            return Partition(
                put(labels, j, target),
                write(now.counts, pick(sizes, whole)),
                write(now.stats, pick(halves, merged_stats)),
            )

        return jax.lax.cond(accept, accepted, lambda: now)

    # As log q <= 0, most merges can be refused without dealing any row.
    hopeful = jnp.where(splitting, vacant.any(), apart < bar)
    return jax.lax.cond(hopeful, attempt, lambda: now)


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
