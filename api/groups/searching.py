"""The best mixture of each size: up by splitting components, and down again by merging them."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from mixzoo.groups.mixture import Estimator, Fitted
from mixzoo.groups.segments import k_means, sketch
from mixzoo.inference.runtime.parallel import advance
from mixzoo.models.core.arrays import Cells, Membership

MOST_COMPONENTS = 30  # which bounds the wait; more groups than this are seldom of use to anyone
ROWS_A_COMPONENT = 4  # on average, at the least
PATIENCE = 1  # sizes in a row that may fail to improve on the best, since a later one can
LEAPS, GRID_LEAP = (3, 8), (20,)  # larger sizes that are tried before giving up; the last if cheap
SPLITS_TRIED = 4  # components a size, picked at random
GLANCE = 3  # steps of EM, after which only the most promising start is taken further
MERGES_TRIED = 2
DESCENT = 2  # sizes below the best, at which merging stops
PURSUIT_STEPS = 10


def search(estimator: Estimator, rng: np.random.Generator) -> list[Fitted]:
    """A mixture of each size that was reached, best first."""
    flat, n_rows = sketch(estimator.points), estimator.n_rows
    current = estimator.fit(np.ones((n_rows, 1)), 1)
    best, failures = {1: current}, 0

    def keep(fitted: Fitted) -> None:
        if fitted.size not in best or fitted.evidence > best[fitted.size].evidence:
            best[fitted.size] = fitted

    def afresh(size: int) -> Fitted:
        return estimator.fit(np.eye(size)[k_means(flat, size, rng, 1)])

    most = min(MOST_COMPONENTS, n_rows // ROWS_A_COMPONENT)
    for size in range(2, most + 1):
        advance()
        record = max(fitted.evidence for fitted in best.values())
        if size <= current.size:
            continue
        prior = estimator.prior(estimator.statistics(current.membership))
        starts = _splits(current.membership, estimator.points.numbers, flat, rng)
        glances = [estimator.glance(start, prior, GLANCE) for start in starts]
        glances.sort(key=lambda glance: -glance[0])
        tries = [afresh(size), *(estimator.fit(start) for _, start in glances[:2])]
        failures = 0 if max(fitted.evidence for fitted in tries) > record + 1 else failures + 1
        if failures > PATIENCE:
            # Many groups in a ring or a grid look like one until nearly all are told apart.
            leaps = {min(size + leap, most) for leap in LEAPS + GRID_LEAP * (flat.shape[1] <= 3)}
            tries += [leap for leap in map(afresh, sorted(leaps)) if leap.evidence > record + 1]
        for fitted in tries:
            keep(fitted)
        current = _best_first(tries)[0]
        if failures > PATIENCE and current.evidence <= record + 1:
            break

    for size in range(max(best), 2, -1):
        advance()
        if size < _best_first(list(best.values()))[0].size - DESCENT:
            break
        for start in _merges(best[size].membership) if size in best else ():
            keep(estimator.fit(start))
    return _best_first([fitted for fitted in best.values() if np.isfinite(fitted.evidence)])


def _best_first(mixtures: list[Fitted]) -> list[Fitted]:
    return sorted(mixtures, key=lambda fitted: -fitted.evidence)


def _splits(
    membership: Membership, numbers: Cells, flat: Cells, rng: np.random.Generator
) -> Iterator[Membership]:
    """Starts with one more component: one is halved along its longest or its flattest direction."""
    labels = membership.argmax(1)
    sizes = np.bincount(labels)
    large = np.flatnonzero(sizes >= 2 * ROWS_A_COMPONENT)
    # A component may hide two groups because it is populous, or because it is wide.
    widths = np.array([flat[labels == k].var(0).sum() for k in large]) + 1e-12
    chances = sizes[large] / sizes.sum() + widths / widths.sum()
    for k in large[np.argsort(rng.exponential(size=len(large)) / chances)[:SPLITS_TRIED]]:
        rows = np.flatnonzero(labels == k)
        halves = [_along_longest(flat[rows])]
        if 1 < numbers.shape[1] < len(rows) / 3:
            halves.append(_along_flattest(numbers[rows], rng))
        for half in halves:
            moved = np.zeros(len(labels))
            moved[rows[half]] = membership[rows[half], k]
            start = np.column_stack([membership, moved])
            start[:, k] -= moved
            yield start


def _along_longest(rows: Cells) -> Bool[np.ndarray, " rows"]:
    centred = rows - rows.mean(0)
    return centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0


def _along_flattest(rows: Cells, rng: np.random.Generator) -> Bool[np.ndarray, " rows"]:
    """Projection pursuit. Two groups side by side part along a direction of little variance.

    Of all projections with variance 1, two even humps have the greatest mean absolute value.
    """
    white = np.linalg.svd(rows - rows.mean(0), full_matrices=False)[0] * np.sqrt(len(rows))
    dim = white.shape[1]
    lines: Float[np.ndarray, "dim lines"] = np.hstack([np.eye(dim), rng.normal(size=(dim, dim))])
    for _ in range(PURSUIT_STEPS):
        lines = white.T @ np.sign(white @ lines)
        lines /= np.linalg.norm(lines, axis=0) + 1e-300
    projected = white @ lines
    return projected[:, np.abs(projected).mean(0).argmax()] > 0


def _merges(membership: Membership) -> Iterator[Membership]:
    """Starts with one component fewer: of the pairs that share most rows, one is made one."""
    shared = membership.T @ membership
    own = np.sqrt(np.diag(shared))
    first, second = np.triu_indices(len(shared), 1)
    for pair in np.argsort(-(shared / np.outer(own, own))[first, second])[:MERGES_TRIED]:
        start = membership.copy()
        start[:, first[pair]] += start[:, second[pair]]
        yield np.delete(start, second[pair], axis=1)
