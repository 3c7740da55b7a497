"""Expectation-maximisation for finite mixtures. The log-likelihood never falls.

A step has three parts, of which only :func:`expect` sees the rows. For a table in partitions, the
workers run that one and their sums are added.
"""

from typing import NamedTuple

import jax.numpy as jnp

from mixzoo.inference.core import labelling
from mixzoo.inference.core.records import Point, Progress, phi_of
from mixzoo.inference.core.rows import Sums
from mixzoo.inference.core.target import Target
from mixzoo.models.core.arrays import Counts, Index, Key, Labels, Params, Stats, given
from mixzoo.models.families.base import MaximumLikelihood
from mixzoo.models.labels.base import Tallies


class SoftState(NamedTuple):
    """The rows' sums under their responsibilities, which is all that EM and CAVI carry along."""

    counts: Counts
    stats: Stats
    hypers: Params | None = None
    tallies: Tallies | None = None


def init(target: Target, labels: Labels) -> SoftState:
    return start(target, *labelling.sums(target, labels, len(target.explicit.active)))


def start(target: Target, counts: Counts, stats: Stats) -> SoftState:
    """Each cluster also gets a twentieth of an average row, as EM cannot leave an exact zero."""
    share = 0.05 * target.explicit.active * jnp.minimum(target.data.weights.max(), 1)
    stats = stats + jnp.outer(share, stats.sum(0) / counts.sum())
    return SoftState(counts + share, stats, tallies=target.prior.start(counts + share))


def update(target: Target, state: SoftState, iteration: Index) -> Point:
    """The M step: the parameters that best explain the soft statistics."""
    family = target.family
    assert isinstance(family, MaximumLikelihood)
    phi = target.prior.estimate(target.weights, state.counts, state.tallies)
    log_weights, recorded = target.prior.recorded(phi, state.counts)
    params = family.maximum_likelihood(state.stats)
    return Point(state.counts, log_weights=log_weights, params=params, phi=recorded)


def expect(target: Target, point: Point) -> Sums:
    """The E step: the labels' posterior given the parameters. Its normaliser is the likelihood."""
    return labelling.expect(target, phi_of(point), given(point.params), len(point.counts))


def conclude(target: Target, point: Point, sums: Sums) -> Progress[SoftState]:
    point = point._replace(counts=sums.counts, entropy=sums.entropy)
    state = SoftState(sums.counts, sums.stats, tallies=sums.tallies)
    return Progress(sums.log_normaliser, state, point)


def step(
    key: Key, target: Target, state: SoftState, iteration: Index
) -> tuple[SoftState, Progress[SoftState]]:
    point = update(target, state, iteration)
    progress = conclude(target, point, expect(target, point))
    return progress.state, progress
