"""Split-merge moves, sequentially allocated (Dahl and Newcomb, 2022).

Single-row moves can hardly create or remove a large cluster. Here two random rows are the
*anchors*. If they share a cluster, the proposal splits it: each anchor starts one half, and the
other rows join a half by its size times its predictive. If they do not, it merges their clusters.

Rows are allocated in batches of 1, 2, 4, ..., each given all earlier ones. Any proposal is valid
whose probability is known, and batches need nothing of a family but its predictive.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mixzoo.inference.rows import count, is_small, put
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.module import Array
from mixzoo.models.random import choose
from mixzoo.models.weights.base import Weights


class Partition(NamedTuple):
    labels: Array
    counts: Array
    stats: Array


def _members(member: Array, uniform: Array, small: bool) -> Array:
    """The rows that ``member`` marks, first in the result, in an order that ignores the labels."""
    n_rows = len(member)
    shuffle = jnp.asarray(np.random.default_rng(0).permutation(n_rows), jnp.int32)
    start = (uniform * n_rows).astype(jnp.int32)

    def collect(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, found = carry
        row = shuffle[(start + step) % n_rows]
        return put(rows, found, row), found + member[row]

    if not small:  # the same without a loop over single rows, which is fast only in one kernel
        order = jnp.roll(shuffle, -start)
        place = jnp.where(member[order], jnp.cumsum(member[order]) - 1, n_rows)
        return jnp.zeros(n_rows, jnp.int32).at[place].set(order, mode="drop")
    return jax.lax.fori_loop(0, n_rows, collect, (jnp.zeros(n_rows, jnp.int32), 0))[0]


def _allocate(
    key: Array,
    family: ConjugateFamily,
    X: Array,
    anchors: Array,
    rows: Array,
    n: Array,
    given: Array,
) -> tuple[Array, Array, Array, Array]:
    """Deal ``rows[:n]`` to the two anchors. A row goes to its ``given`` side, unless that is -1.

    Returns the side of each of ``rows``, the halves' sizes and statistics, and the log
    probability of the deal.
    """
    size = int(np.clip(len(X) // 64, 16, 512)) if is_small(family) else 64
    rows, position = jnp.pad(rows, (0, size)), jnp.arange(size)
    uniforms = jax.random.uniform(key, rows.shape)

    def deal(carry: tuple[Array, ...]) -> tuple[Array, ...]:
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
        stats = stats + family.statistics(X[batch], joins)
        return done + taken.sum(), sides, sizes + joins.sum(0), stats, log_q

    start = 0, jnp.zeros(len(rows), bool), jnp.ones(2), family.features(X[anchors]), 0.0
    _, sides, sizes, stats, log_q = jax.lax.while_loop(lambda carry: carry[0] < n, deal, start)
    return sides[: len(X)], sizes, stats, log_q


def _relabel(labels: Array, rows: Array, moved: Array, target: Array, small: bool) -> Array:
    if not small:
        return labels.at[jnp.where(moved, rows, len(labels))].set(target, mode="drop")

    def move(step: Array, labels: Array) -> Array:
        return put(labels, rows[step], jnp.where(moved[step], target, labels[rows[step]]))

    return jax.lax.fori_loop(0, len(rows), move, labels)


def propose(
    key: Array, weights: Weights, family: ConjugateFamily, X: Array, now: Partition
) -> Partition:
    """One Metropolis-Hastings step. A merge joins cluster b to a; a split opens b."""
    keys, n_rows, small = jax.random.split(key), len(X), is_small(family)
    u = jax.random.uniform(keys[0], (5,))
    i = (u[0] * n_rows).astype(jnp.int32)
    j = (i + 1 + (u[1] * (n_rows - 1)).astype(jnp.int32)) % n_rows
    a, other = now.labels[i], now.labels[j]
    splitting = a == other

    def write(array: Array, pair: Array) -> Array:
        return put(put(array, b, pair[1]), a, pair[0])

    whole = jnp.where(splitting, now.counts[a], now.counts[a] + now.counts[other])
    merged_counts = put(put(now.counts, other, 0.0), a, whole)
    vacant = weights.vacancies(merged_counts)
    b = jnp.where(splitting, choose(u[2], jnp.where(vacant, 0.0, -jnp.inf)), other)
    merged_stats = now.stats[a] + jnp.where(splitting, 0.0, now.stats[b])
    marginals = family.log_marginal(jnp.stack([merged_stats, now.stats[a], now.stats[b]]))
    priors = jax.vmap(weights.log_prior)(jnp.stack([merged_counts, now.counts]))

    # The split state must beat `bar` in log p(split) - log q(split) for a split to be accepted,
    # and fall short of it for a merge.
    bar = priors[0] + marginals[0] - jnp.log(vacant.sum())
    bar += jnp.where(splitting, 1, -1) * jnp.log(u[3])
    apart = priors[1] + marginals[1] + marginals[2]

    def attempt() -> Partition:
        member = (now.labels == a) | (now.labels == other)
        rows = _members(put(put(member, i, False), j, False), u[4], small)
        given = jnp.where(splitting, -1, now.labels == b)
        n = whole.astype(int) - 2
        sides, sizes, halves, log_q = _allocate(
            keys[1], family, X, jnp.stack([i, j]), rows, n, given
        )
        score = (
            weights.log_prior(write(merged_counts, sizes))
            + family.log_marginal(halves).sum()
            - log_q
        )
        accept = jnp.where(splitting, score > bar, score < bar)

        def pick(split: Array, merged: Array) -> Array:
            return jnp.where(splitting, split, jnp.stack([merged, jnp.zeros_like(merged)]))

        def accepted() -> Partition:
            target = jnp.where(splitting, b, a)
            labels = _relabel(now.labels, rows, sides & (jnp.arange(n_rows) < n), target, small)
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
    key: Array,
    weights: Weights,
    family: ConjugateFamily,
    X: Array,
    labels: Array,
    stats: Array,
    proposals: Array,
) -> tuple[Array, Array]:
    """The labels and statistics after some proposals. They stop early if the last slot fills."""
    if len(X) < 2:
        return labels, stats

    def step(carry: tuple[Array, Partition]) -> tuple[Array, Partition]:
        made, partition = carry
        return made + 1, propose(jax.random.fold_in(key, made), weights, family, X, partition)

    start = Partition(labels, count(labels, len(stats)), stats)
    _, end = jax.lax.while_loop(
        lambda carry: (carry[0] < proposals) & (carry[1].counts[-1] == 0), step, (0, start)
    )
    return end.labels, end.stats
