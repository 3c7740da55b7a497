"""Undoing label switching, by the ECR algorithm of Papastamoulis and Iliopoulos (2010).

Each draw's clusters are matched one to one with those of a reference partition, so that the two
agree on as many rows as possible. Only names change, so chains in different modes still differ.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Real
from scipy.optimize import linear_sum_assignment

from mixzoo.diagnostics.partitions.losses import by_size, overlaps, spaced
from mixzoo.models.core.arrays import Array, Assignment, LabelDraws

MOST_ROUNDS = 30  # of Stephens' algorithm, which mostly settles in three
LEAST_MEMBERSHIP = 1e-6  # so that no one row's logarithm decides a match


class Alignment(NamedTuple):
    """How each draw's slots relate to the reported clusters.

    Where the number of clusters varies, a draw may have more than the reference: the extra ones
    are named on from there, and are *owned* by the cluster they overlap most. Or it may have
    fewer: a reference cluster with no partner then takes its parameters from the drawn cluster
    that holds most of its rows, and its weight is zero.
    """

    name: Int[np.ndarray, "draws slots"]  # [draws, slots]: each slot's new number, a permutation
    owner: Int[
        np.ndarray, "draws slots"
    ]  # [draws, slots]: the reported cluster that a slot counts towards, or -1
    source: Int[
        np.ndarray, "draws clusters"
    ]  # [draws, clusters]: the slot that gives a cluster its parameters

    @property
    def matched(self) -> Bool[np.ndarray, "draws clusters"]:
        """[draws, clusters]: whether the cluster has a partner of its own."""
        return np.take_along_axis(self.name, self.source, 1) == np.arange(self.source.shape[1])


def align(
    overlap: Real[np.ndarray, "draws slots clusters"],
    log_weights: Real[Array, "draws slots"],
    occupied: Bool[Array, "draws slots"],
    components: int | None,
) -> Alignment:
    """From a [draws, slots, clusters] array of overlaps with the reference.

    A model with a fixed number of ``components`` reports them all: those that the reference does
    not use follow it, in order of weight.
    """
    n_draws, slots, k = overlap.shape
    name = np.full((n_draws, slots), -1)
    draw, costs = np.arange(n_draws)[:, None], -overlap[:, :components].astype(float)
    rows, columns = np.array([linear_sum_assignment(cost) for cost in costs]).swapaxes(0, 1)
    real = (overlap[draw, rows, columns] > 0) & occupied[draw, rows] | (components is not None)
    name[draw, rows] = np.where(real, columns, -1)

    spare = name < 0
    order = np.lexsort((-log_weights, ~occupied & (components is None), ~spare), axis=1)
    name = np.where(spare, k + np.argsort(order, axis=1), name)
    if components is not None:
        return Alignment(
            name, np.where(name < components, name, -1), name.argsort(1)[:, :components]
        )
    partner = name[..., None] == np.arange(k)
    source = np.where(partner.any(1), partner.argmax(1), overlap.argmax(1))
    return Alignment(name, np.where(occupied, np.where(spare, overlap.argmax(2), name), -1), source)


def vote(draws: LabelDraws, start: Assignment) -> Assignment:
    """Each row's most frequent cluster, with the draws aligned to ``start``, then to the vote."""
    draws, reference = spaced(draws, max(16, 2**19 // len(start))), by_size(start)
    slots = max(int(draws.max()), int(reference.max())) + 1
    rows, blank = np.arange(len(start)), np.zeros((len(draws), slots))
    for _ in range(3):
        name = align(overlaps(draws, reference, slots), blank, blank == 0, slots).name
        cells = rows * slots + np.take_along_axis(name, draws.astype(int), 1)
        votes = np.bincount(cells.ravel(), minlength=len(rows) * slots)
        reference = by_size(votes.reshape(-1, slots).argmax(1))
    return reference


def keeping_components(
    draws: LabelDraws, counts: Float[Array, "all slots"], labels: Assignment, start: Assignment
) -> Assignment:
    """``labels``, unless it has lost a cluster that has real weight in nearly every draw.

    Where clusters overlap, the least loss can be to join them. The rows then vote instead.
    """
    real = max(0.05 * len(labels), 5)
    expected = np.quantile(np.sum(np.asarray(counts) >= real, axis=1), 0.1, method="lower")
    for candidate in (lambda: labels, lambda: vote(draws, start)):
        if (np.bincount(found := candidate()) >= real / 2).sum() >= expected:
            return found
    return by_size(start)


def pivot(draws: LabelDraws, start: Assignment, labels: Assignment, components: int) -> Assignment:
    """A reference for a finite mixture, numbered to agree with the point partition ``labels``.

    The point partition may join components that overlap, and could then not tell them apart.
    """
    reference = vote(draws, start)
    sizes = np.bincount(reference, minlength=components)[None]
    overlap = overlaps(reference[None], labels, components)
    return align(overlap, sizes, sizes > 0, components).name[0][reference]


def matching_orders(
    memberships: Float[np.ndarray, "draws rows components"],
    kinds: Int[np.ndarray, " components"],
    start: int,
) -> Int[np.ndarray, "draws components"]:
    """For each draw, the order of its components that best matches the other draws'.

    This is Stephens' (2000) algorithm, for draws that have memberships and no labels. It takes
    turns to average the memberships, and to put each draw in the order with the least
    Kullback-Leibler divergence from that average. Only components of one kind change places.
    The result is numbered so that as many components as possible keep their numbers.
    """
    n_draws, _, size = memberships.shape
    barred = np.where(kinds[:, None] == kinds, 0.0, np.inf)
    average, orders = memberships[start], np.zeros((n_draws, size), int)
    for _ in range(MOST_ROUNDS):
        costs = barred - np.log(average + LEAST_MEMBERSHIP).T @ memberships
        before, orders = orders, np.array([linear_sum_assignment(cost)[1] for cost in costs])
        if (orders == before).all():
            break
        ordered = (own[:, order] for own, order in zip(memberships, orders, strict=True))
        average = sum(ordered, np.zeros(average.shape)).astype(memberships.dtype) / n_draws
    stays = (orders[:, :, None] == np.arange(size)).sum(0).T  # [old, new]
    stays = stays + 0.5 * (orders[0] == np.arange(size)[:, None])  # a tie goes to the first draw
    return orders[:, linear_sum_assignment(barred - stays)[1]]


def stability(aligned: Int[np.ndarray, "chains draws rows"]) -> Float[np.ndarray, "chains steps"]:
    """[chains, draws - 1]: the share of rows that keep their cluster from one draw to the next."""
    return (aligned[:, 1:] == aligned[:, :-1]).mean(-1)
