"""Expectation-maximisation for finite mixtures. The log-likelihood never falls.

A step has three parts, of which only :func:`expect` sees the rows. For a table in partitions, the
workers run that one and their sums are added.
"""

from typing import NamedTuple

import jax.numpy as jnp

from mixzoo.inference.core.records import Point, Progress
from mixzoo.inference.core.rows import Sums, expectation, weighted_sums
from mixzoo.inference.core.target import Target
from mixzoo.models.core.arrays import Counts, Index, Key, Labels, Params, Stats, given
from mixzoo.models.families.base import MaximumLikelihood
from mixzoo.models.weights.base import FiniteWeights


class SoftState(NamedTuple):
    """The rows' sums under their responsibilities, which is all that EM and CAVI carry along."""

    counts: Counts
    stats: Stats
    hypers: Params | None = None


def init(target: Target, labels: Labels) -> SoftState:
    data, slots = target.data, len(target.explicit.active)
    return start(
        target, *weighted_sums(target.family, data, data.roughly_completed(), labels, slots)
    )


def start(target: Target, counts: Counts, stats: Stats) -> SoftState:
    """Each cluster also gets a twentieth of an average row, as EM cannot leave an exact zero."""
    share = 0.05 * target.explicit.active * jnp.minimum(target.data.weights.max(), 1)
    return SoftState(counts + share, stats + jnp.outer(share, stats.sum(0) / counts.sum()))


def update(target: Target, state: SoftState, iteration: Index) -> Point:
    """The M step: the parameters that best explain the soft statistics."""
    weights, family, *_ = target
    assert isinstance(weights, FiniteWeights) and isinstance(family, MaximumLikelihood)
    log_weights = weights.maximum_likelihood(state.counts)
    return Point(
        state.counts, log_weights=log_weights, params=family.maximum_likelihood(state.stats)
    )


def expect(target: Target, point: Point) -> Sums:
    """The E step: responsibilities r_ik ∝ π_k p(x_i | θ_k). Their normaliser is the likelihood."""
    family, log_weights, params = target.seeing_gaps, given(point.log_weights), given(point.params)
    return expectation(
        family,
        target.data,
        lambda x: log_weights + family.log_likelihood(params, x),
        len(log_weights),
        params,
    )


def conclude(target: Target, point: Point, sums: Sums) -> Progress[SoftState]:
    point = point._replace(counts=sums.counts, entropy=sums.entropy)
    return Progress(sums.log_normaliser, SoftState(sums.counts, sums.stats), point)


def step(
    key: Key, target: Target, state: SoftState, iteration: Index
) -> tuple[SoftState, Progress[SoftState]]:
    point = update(target, state, iteration)
    progress = conclude(target, point, expect(target, point))
    return progress.state, progress
