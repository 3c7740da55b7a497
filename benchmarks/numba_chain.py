"""A compiled baseline for a whole fit: the collapsed sampler with one split-merge move a sweep.

It is the plain algorithm, a row at a time. Each cluster keeps the inverse of its scale matrix Λ,
which gets a rank-one update when a row moves. The prior has mean 0 and a scalar scale.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

SLOTS = 64
EMPTY, LEFT, RIGHT, MERGED = range(SLOTS, SLOTS + 4)  # the prior, and room for a proposal
Prior = tuple[float, float, float, float]  # alpha, kappa, dof and scale
jitted = njit(fastmath=True, error_model="numpy")
# What allocates nothing need not count references to its arrays, which is slow.
lean = njit(fastmath=True, error_model="numpy", _nrt=False, forceinline=True)


class Clusters(NamedTuple):
    prior: Prior
    counts: np.ndarray
    means: np.ndarray
    inverses: np.ndarray  # Λ⁻¹
    log_dets: np.ndarray  # log|Λ|
    constants: np.ndarray  # for each count: the part of a score that depends on nothing else
    gap: np.ndarray  # x - mean, and
    image: np.ndarray  # Λ⁻¹ times that, for the row and cluster that were scored last


@lean
def _copy(c: Clusters, source: int, target: int) -> None:
    c.counts[target], c.log_dets[target] = c.counts[source], c.log_dets[source]
    for i in range(len(c.gap)):
        c.means[target, i] = c.means[source, i]
        for j in range(len(c.gap)):
            c.inverses[target, i, j] = c.inverses[source, i, j]


@lean
def _distance(c: Clusters, k: int, X: np.ndarray, row: int) -> float:
    total, dim = 0.0, np.uint64(len(c.gap))
    for i in range(dim):
        c.gap[i] = X[row, i] - c.means[k, i]
    for i in range(dim):
        entry = 0.0
        for j in range(dim):
            entry += c.inverses[k, i, j] * c.gap[j]
        c.image[i] = entry
        total += entry * c.gap[i]
    return total


@lean
def _add(c: Clusters, k: int, X: np.ndarray, row: int, sign: int) -> None:
    kappa, dim = c.prior[1] + c.counts[k], np.uint64(len(c.gap))
    weight = sign * kappa / (kappa + sign)
    ratio = 1 + weight * _distance(c, k, X, row)
    for i in range(dim):
        c.means[k, i] += sign * c.gap[i] / (kappa + sign)
        factor = weight / ratio * c.image[i]
        for j in range(dim):
            c.inverses[k, i, j] -= factor * c.image[j]
    c.counts[k] += sign
    c.log_dets[k] += math.log(ratio)


@lean
def _score(c: Clusters, k: int, X: np.ndarray, row: int, own: bool) -> float:
    """The log of the seating weight times the predictive, with the row out of its ``own``."""
    n, distance = c.counts[k], _distance(c, k, X, row)
    kappa, dof = c.prior[1] + n, c.prior[2] + n
    if own:
        left = (dof - 1) / 2 * math.log(max(1 - distance * kappa / (kappa - 1), 1e-300))
        return c.constants[n - 1] - c.log_dets[k] / 2 + left
    joined = (dof + 1) / 2 * math.log(1 + distance * kappa / (kappa + 1))
    return c.constants[n] - c.log_dets[k] / 2 - joined


@lean
def _share(c: Clusters, k: int) -> float:
    """What a cluster adds to the log joint: alpha (n - 1)! times its marginal likelihood."""
    (alpha, kappa, dof, _), n, dim = c.prior, c.counts[k], len(c.gap)
    total = math.log(alpha) + math.lgamma(n)
    total += dim / 2 * (math.log(kappa / (kappa + n)) - n * math.log(math.pi))
    for j in range(dim):
        total += math.lgamma((dof + n - j) / 2) - math.lgamma((dof - j) / 2)
    return total + (dof * c.log_dets[EMPTY] - (dof + n) * c.log_dets[k]) / 2


@lean
def _sweep(c: Clusters, X: np.ndarray, labels: np.ndarray, p: np.ndarray) -> None:
    end = SLOTS  # no slot from here on matters
    while c.counts[end - 2] == 0:
        end -= 1
    for row in range(len(X)):
        old, opened, top, total = labels[row], False, -1e300, 0.0
        if c.counts[old] == 1:
            _copy(c, EMPTY, old)
        for k in range(end):
            p[k] = -1e300
            if c.counts[k] > 0 or not opened:
                opened = opened or c.counts[k] == 0
                p[k] = _score(c, k, X, row, k == old and c.counts[k] > 0)
                top = max(top, p[k])
        for k in range(end):
            if p[k] > top - 40:
                total += math.exp(p[k] - top)
            p[k] = total
        new, threshold = 0, np.random.random() * total
        while p[new] <= threshold:
            new += 1
        if new != old and c.counts[old] > 0:
            _add(c, old, X, row, -1)
        if new != old or c.counts[old] == 0:
            _add(c, new, X, row, 1)
        labels[row], end = new, max(end, new + 2)
        if end >= SLOTS:
            raise ValueError("The slots ran out.")


@lean
def _split_merge(
    c: Clusters, X: np.ndarray, labels: np.ndarray, rows: np.ndarray, moved: np.ndarray
) -> None:
    """One sequentially allocated proposal. A merge stops as soon as it cannot be accepted."""
    i = np.random.randint(len(X))
    j = (i + 1 + np.random.randint(len(X) - 1)) % len(X)
    a, b, n = labels[i], labels[j], 0
    splitting, log_u, log_q, least = a == b, math.log(np.random.random()), 0.0, -1e300
    small = a if c.counts[a] < c.counts[b] else b
    _copy(c, a + b - small, MERGED)
    for row in range(len(X)):
        if labels[row] == small and not splitting:
            _add(c, MERGED, X, row, 1)
        rows[n], moved[row] = row, row == j
        n += (labels[row] == a or labels[row] == b) and row != i and row != j
    if not splitting:
        least = log_u + _share(c, a) + _share(c, b) - _share(c, MERGED)
    for side, anchor in ((LEFT, i), (RIGHT, j)):
        _copy(c, EMPTY, side)
        _add(c, side, X, anchor, 1)
    while n and log_q > least:
        pick, n = int(np.random.random() * n), n - 1
        row, rows[pick] = rows[pick], rows[n]
        odds = _score(c, RIGHT, X, row, False) - _score(c, LEFT, X, row, False)
        right = 1 / (1 + math.exp(-min(max(odds, -700), 700)))
        moved[row] = np.random.random() < right if splitting else labels[row] == b
        log_q += math.log(max(right if moved[row] else 1 - right, 1e-300))
        _add(c, RIGHT if moved[row] else LEFT, X, row, 1)
    if log_q <= least or (
        splitting and log_u >= _share(c, LEFT) + _share(c, RIGHT) - _share(c, a) - log_q
    ):
        return
    if splitting:
        b = 0
        while c.counts[b]:
            b += 1
    _copy(c, LEFT if splitting else MERGED, a)
    _copy(c, RIGHT if splitting else EMPTY, b)
    for row in range(len(X)):
        if moved[row]:
            labels[row] = b if splitting else a


@jitted
def _clusters(X: np.ndarray, labels: np.ndarray, prior: Prior) -> Clusters:
    (alpha, kappa, dof, scale), size, dim = prior, MERGED + 1, X.shape[1]
    constants = np.zeros(len(X) + 1)
    for n in range(len(constants)):
        constants[n] = math.lgamma((dof + n + 1) / 2) - math.lgamma((dof + n + 1 - dim) / 2)
        constants[n] += math.log(n or alpha) - dim / 2 * math.log(math.pi * (1 + 1 / (kappa + n)))
    inverses = np.zeros((size, dim, dim)) + np.eye(dim) / scale
    slots = np.zeros(size, np.int64), np.zeros((size, dim)), inverses
    log_dets = np.full(size, dim * math.log(scale))
    c = Clusters(prior, *slots, log_dets, constants, np.zeros(dim), np.zeros(dim))
    for row in range(len(X)):
        _add(c, labels[row], X, row, 1)
    return c


@jitted
def chain(
    X: np.ndarray, prior: Prior, labels: np.ndarray, warmup: int, draws: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each draw's labels, log joint and number of clusters, from the starting ``labels``."""
    np.random.seed(seed)
    c, p = _clusters(X, labels, prior), np.zeros(SLOTS)
    rows, moved = np.zeros(len(X), np.int64), np.zeros(len(X), np.bool_)
    kept, counts = np.zeros((draws, len(X)), np.int16), np.zeros(draws)
    log_joints = np.full(draws, math.lgamma(prior[0]) - math.lgamma(prior[0] + len(X)))
    for draw in range(-warmup, draws):
        _sweep(c, X, labels, p)
        _split_merge(c, X, labels, rows, moved)
        if draw >= 0:
            kept[draw] = labels
            for k in np.flatnonzero(c.counts[:SLOTS]):
                log_joints[draw] += _share(c, k)
                counts[draw] += 1
    return kept, log_joints, counts
