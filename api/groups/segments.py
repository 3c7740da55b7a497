"""Cutting rows into compact segments by k-means, where the data offer no borders of their own."""

import numpy as np

from mixzoo.groups.separation import Points
from mixzoo.models.core.arrays import Assignment, Cells, RowValues

MOST_AXES = 24  # of a sketch; distances between groups lie in the first few
LLOYD_STEPS = 25
SEED_TRIALS = 3  # as in greedy k-means++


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


def _squared_distances(rows: Cells, centres: Cells) -> Cells:
    return ((rows**2).sum(1)[:, None] - 2 * rows @ centres.T + (centres**2).sum(1)).clip(1e-12)


def scatter(rows: Cells, labels: Assignment, weights: RowValues) -> float:
    """The sum of squares within the segments."""
    member = np.eye(labels.max() + 1)[labels] * weights[:, None]
    between = ((member.T @ rows) ** 2).sum(1) @ (1 / member.sum(0).clip(1e-12))
    return float(weights @ (rows**2).sum(1) - between)


def k_means(
    rows: Cells, k: int, rng: np.random.Generator, starts: int = 2, weights: RowValues | None = None
) -> Assignment:
    """The best of a few runs of Lloyd's algorithm. scikit-learn takes a second to import."""
    weights = np.ones(len(rows)) if weights is None else weights
    runs = (_lloyd(rows, k, rng, weights) for _ in range(starts))
    return min(runs, key=lambda labels: scatter(rows, labels, weights))


def _lloyd(rows: Cells, k: int, rng: np.random.Generator, weights: RowValues) -> Assignment:
    centres = rows[rng.integers(len(rows), size=1)]
    nearest = _squared_distances(rows, centres)[:, 0]
    for _ in range(k - 1):
        trials = rows[rng.choice(len(rows), SEED_TRIALS, p=nearest / nearest.sum())]
        after = np.minimum(nearest[:, None], _squared_distances(rows, trials))
        best = after.sum(0).argmin()
        centres, nearest = np.vstack([centres, trials[best]]), after[:, best]
    labels = np.full(len(rows), -1)
    for _ in range(LLOYD_STEPS):
        before, labels = labels, ((centres**2).sum(1) - 2 * rows @ centres.T).argmin(1)
        if (before == labels).all():
            break
        member = np.eye(k)[labels] * weights[:, None]
        centres = member.T @ rows / member.sum(0).clip(1e-12)[:, None]
    return labels


def subdivided(
    rows: Cells,
    groups: Assignment,
    n: int,
    rng: np.random.Generator,
    weights: RowValues,
    starts: int,
) -> Assignment:
    """``n`` segments that nest in the groups. Each cut goes where it removes most scatter."""
    members = [np.flatnonzero(groups == k) for k in np.unique(groups)]
    cuts = [np.zeros(len(own), int) for own in members]

    def finer(k: int) -> tuple[float, Assignment]:
        own, counted = rows[members[k]], weights[members[k]]
        labels = k_means(own, cuts[k].max() + 2, rng, starts, counted)
        labels = np.unique(labels, return_inverse=True)[1]
        grew = labels.max() > cuts[k].max()
        return scatter(own, cuts[k], counted) - scatter(
            own, labels, counted
        ) if grew else -np.inf, labels

    offers = [finer(k) for k in range(len(members))]
    for made in range(len(members), n):
        k = int(np.argmax([gain for gain, _ in offers]))
        if offers[k][0] == -np.inf:
            raise ValueError(f"The rows are too much alike to make more than {made} group(s).")
        cuts[k] = offers[k][1]
        offers[k] = finer(k)
    segments, first = np.empty(len(rows), int), 0
    for own, cut in zip(members, cuts, strict=True):
        segments[own], first = first + cut, first + cut.max() + 1
    return segments
