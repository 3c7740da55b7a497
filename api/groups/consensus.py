"""One answer from many draws of the groups, and whether the chains agree on it.

A row that belongs to no group in a draw has the group -1 there.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import linear_sum_assignment

from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.models.core.arrays import Assignment, LabelDraws, Membership
from mixzoo.models.core.messages import listed

MOST_COUNT_GAP = 0.25  # in total variation, between one chain's count and the others'
MOST_ROWS_GAP = 0.05  # the share of rows that one chain puts elsewhere than the others do
MOST_GROUP_GAP = 0.25  # the same within any one group


def likeliest(membership: Membership) -> Assignment:
    """Each row's most probable group. A group that is nowhere the likeliest gets its best row."""
    labels, n = membership.argmax(1), membership.shape[1]
    for k in np.flatnonzero(np.bincount(labels, minlength=n) == 0):
        spare = np.flatnonzero(np.bincount(labels, minlength=n)[labels] > 1)
        labels[spare[np.argsort(-membership[spare, k])[:1]]] = k
    return labels


def jaccard(reference: Assignment, draw: Assignment, n: int) -> Float[np.ndarray, " groups"]:
    """For each of the reference's groups, its overlap with the draw's most similar one."""
    own = int(draw.max()) + 1
    both = np.bincount(reference * own + draw, minlength=n * own).reshape(n, own)
    return (both / (both.sum(1, keepdims=True) + both.sum(0) - both).clip(1)).max(1)


def matched(draw: Assignment, reference: Assignment, n: int) -> Int[np.ndarray, " groups"]:
    """For each of the draw's groups, its partner among the ``n`` of the reference, or ``n``.

    The last entry is -1, so that indexing by the draw keeps the rows that have no group.
    """
    own, both = int(draw.max()) + 1, (draw >= 0) & (reference >= 0)
    table = np.bincount(draw[both] * n + reference[both], minlength=own * n).reshape(own, n)
    rows, columns = linear_sum_assignment(table, maximize=True)
    partner = np.append(np.full(own, n), -1)
    partner[rows] = columns
    return partner


def votes(draws: LabelDraws, reference: Assignment, n: int) -> Float[np.ndarray, "rows choices"]:
    """How often each row is in each of the reference's groups, in another, and in none."""
    total = np.zeros((len(reference), n + 2))
    for draw in draws:
        total[np.arange(len(draw)), matched(draw, reference, n)[draw]] += 1
    return total / len(draws)


def consensus(draws: LabelDraws, n: int) -> Assignment:
    """The most central of the draws, each of ``n`` groups, refined to the rows' votes."""
    few = spaced(draws, 12)
    central = max(few, key=lambda a: sum((matched(b, a, n)[b] == a).sum() for b in few))
    for _ in range(2):
        shares = votes(draws, central, n)[:, :n]
        refined = np.where(shares.any(1), shares.argmax(1), -1)
        if len(np.unique(refined[refined >= 0])) == n:
            central = refined
    return central


def _gaps(by_chain: Float[np.ndarray, "chains ..."]) -> Float[np.ndarray, "chains ..."]:
    """The total variation between each chain's distribution (last axis) and the others' mean."""
    others = (by_chain.sum(0) - by_chain) / (len(by_chain) - 1)
    return np.abs(by_chain - others).sum(-1) / 2


def disagreements(
    counts: Float[np.ndarray, "chains numbers"],
    shares: Float[np.ndarray, "chains rows choices"],
    labels: Assignment,
) -> list[str]:
    """From each chain's probabilities of 0, 1, ... groups, and each chain's :func:`votes`."""
    if len(counts) < 2:
        return []
    # A row that is in no group keeps its label, so that is no disagreement.
    shares = shares[..., :-1] + shares[..., -1:] * np.eye(shares.shape[-1] - 1)[labels]
    problems, gaps = [], _gaps(shares)
    if _gaps(counts).max() > MOST_COUNT_GAP:
        each = [f"{chain.argmax()} ({chain.max():.0%})" for chain in counts]
        problems.append(f"The chains disagree on the number of groups: they favour {listed(each)}.")
    within = np.array([gaps[:, labels == k].mean(1).max() for k in range(labels.max() + 1)])
    if gaps.mean(1).max() > MOST_ROWS_GAP or within.max() > MOST_GROUP_GAP:
        problems.append(
            "The chains disagree on who is in the groups: one differs from the others on "
            f"{gaps.mean(1).max():.0%} of all rows, and on {within.max():.0%} of group "
            f"{within.argmax()}."
        )
    return problems
