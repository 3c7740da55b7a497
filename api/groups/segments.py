"""Cutting rows into compact segments by k-means, where the data offer no borders of their own."""

import numpy as np

from mixzoo.groups.separation import Points, Positions
from mixzoo.inference.runtime.starts import Cloud
from mixzoo.models.core.arrays import Assignment, Cells

MOST_AXES = 24  # of a sketch; distances between groups lie in the first few
LLOYD_STEPS = 25


def indicators(points: Points) -> Cells:
    """The levels, centred, with each item scaled to a variance of 1 and a gap at 0."""
    answered = points.levels @ points.columns @ points.columns.T
    centred = points.levels - answered * points.levels.sum(0) / answered.sum(0).clip(1)
    variances = (centred**2).mean(0) @ points.columns @ points.columns.T
    return centred / np.sqrt(variances.clip(1e-12))


def sketch(points: Points) -> Cells:
    """Numbers and items in one Euclidean space of few dimensions."""
    flat = np.hstack([points.numbers, indicators(points)])
    if flat.shape[1] <= MOST_AXES:
        return flat
    scores, lengths, _ = np.linalg.svd(flat - flat.mean(0), full_matrices=False)
    return (scores * lengths)[:, :MOST_AXES]


def scatter(rows: Cells, labels: Assignment) -> float:
    """The sum of squares within the segments."""
    member = np.eye(labels.max() + 1)[labels]
    between = ((member.T @ rows) ** 2).sum(1) @ (1 / member.sum(0).clip(1))
    return float((rows**2).sum() - between)


def k_means(rows: Cells, k: int, rng: np.random.Generator, starts: int = 2) -> Assignment:
    """The best of a few runs. Rows that are too much alike give fewer than ``k`` segments."""
    cloud = Cloud(rows)
    runs = (cloud.nearest(cloud.k_means(k, rng, LLOYD_STEPS)) for _ in range(starts))
    best = min(runs, key=lambda labels: scatter(rows, labels))
    return np.unique(best, return_inverse=True)[1]


def subdivided(
    rows: Cells, groups: Assignment, n: int, rng: np.random.Generator, starts: int
) -> Assignment:
    """Up to ``n`` segments that nest in the groups. Each cut goes where it removes most scatter."""
    segments = np.unique(groups, return_inverse=True)[1]
    if not segments.any():
        return k_means(rows, n, rng, starts)

    def offer(own: Positions) -> tuple[float, Positions, Assignment]:
        labels = k_means(rows[own], len(np.unique(segments[own])) + 1, rng, starts)
        return scatter(rows[own], segments[own]) - scatter(rows[own], labels), own, labels

    offers = [offer(np.flatnonzero(groups == k)) for k in np.unique(groups)]
    for new in range(len(offers), n):
        _, own, labels = offers.pop(int(np.argmax([gain for gain, _, _ in offers])))
        segments[own] = np.append(np.unique(segments[own]), new)[labels]
        offers.append(offer(own))
    return np.unique(segments, return_inverse=True)[1]
