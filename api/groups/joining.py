"""Joining one draw's components into groups.

A mixture describes a skewed, flat-topped or heavy-tailed group with several components. Here the
two that are least clearly apart are joined, again and again, after Hennig (2010). Each join has
log odds that its two sides are really two groups, so the draw's tree of joins gives a probability
to each number of groups.
"""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from mixzoo.groups.separation import (
    APART,
    Piece,
    Points,
    log_odds_apart,
    rough_distances,
)
from mixzoo.models.core.arrays import Assignment

SURE = 8.0  # log odds past which a join needs no second thought, either way


class Joins(NamedTuple):
    slots: list[int]  # the components that can be part of a group
    pairs: list[tuple[int, int]]  # in order; the second is joined to the first
    log_odds: list[float]  # that the groups so far are all apart; they never fall

    def chances(self, most: int, shift: float = 0.0) -> Float[np.ndarray, " numbers"]:
        """Of 0 to ``most`` groups. A positive ``shift`` asks for more evidence of a split."""
        joined = expit(shift - np.array(self.log_odds))  # the chance that each join is made
        shares = np.diff(np.concatenate([[0.0], joined[::-1], [1.0]]))
        return np.pad(shares, (len(self.slots) - len(joined), most - len(self.slots)))

    def cut(self, n_groups: int, n_slots: int) -> Int[np.ndarray, " slots"]:
        """Each slot's group, or -1."""
        root = np.full(n_slots, -1)
        root[self.slots] = self.slots
        for first, second in self.pairs[: len(self.slots) - n_groups]:
            root[root == second] = first
        return np.where(root < 0, -1, np.searchsorted(np.unique(root[root >= 0]), root))


def least_size(n_rows: int) -> int:
    """The fewest rows that make a group. Chance clumps grow with the table, but slowly."""
    return int(min(max(4, 0.4 * np.sqrt(n_rows)), max(n_rows // 4, 1)))


def pooled_within(pieces: Iterable[Piece]) -> Float[np.ndarray, "dim dim"]:
    """The covariance within the pieces, drawn towards its diagonal where rows are few."""
    pieces = list(pieces)
    n, dim = sum(len(piece.rows) for piece in pieces), len(pieces[0].mean)
    within = np.sum([piece.scatter for piece in pieces], axis=0) / n
    share = (dim / (n + dim)) ** 2
    return (1 - share) * within + np.diag(share * np.diag(within) + 1e-12)


def _is_background(piece: Piece, others: list[Piece]) -> bool:
    """Whether a piece is a thin, wide scatter around the others, as outliers and noise are."""
    n, dim, sizes = len(piece.rows), len(piece.mean), np.array([len(o.rows) for o in others])
    if not dim or n > sizes.sum() / 3:
        return False
    own = (piece.scatter + pooled_within(others)) / (n + 1)
    if np.trace(np.linalg.solve(pooled_within(others), own)) < 5 * dim:
        return False
    inverse = np.linalg.inv(own + np.diag(np.diag(own)) * dim / n)
    gaps = np.array([other.mean for other in others]) - piece.mean
    gaps = np.vstack([gaps, sizes @ gaps / sizes.sum()])
    squares = (gaps @ inverse * gaps).sum(1)
    among = squares[-1] < 1 + 2 * dim / n and (squares[:-1] < 2 + 2 * dim).sum() > 1
    return bool(among or squares[:-1].min() < 0.5 + 2 * dim / n)


def join(points: Points, labels: Assignment, least: int, down_to: int | None = None) -> Joins:
    """Join until what is left is surely apart, or until ``down_to`` groups are left.

    Components of fewer than ``least`` rows, and backgrounds, take no part.
    """
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    members = np.split(order, np.cumsum(sizes)[:-1])
    solid = np.flatnonzero(sizes >= min(least, int(sizes.max()))).tolist()
    pieces = {slot: Piece.of(points, members[slot]) for slot in solid}
    pooled = pooled_within(pieces.values())
    for slot in (
        sorted(pieces, key=lambda slot: sizes[slot]) if least > 1 and not points.distinct else ()
    ):
        wide = np.trace(np.linalg.solve(pooled, pieces[slot].scatter)) > len(pooled) * sizes[slot]
        others = [piece for other, piece in pieces.items() if other != slot]
        if wide and len(others) >= (down_to or 1) and _is_background(pieces[slot], others):
            del pieces[slot]

    joins = Joins(list(pieces), [], [])
    pooled = pooled_within(pieces.values())
    gaps: dict[tuple[int, int], float] = {}
    odds: dict[tuple[int, int], float] = {}
    while len(pieces) > (down_to or 1):
        new = [pair for pair in combinations(pieces, 2) if pair not in gaps]
        rough = rough_distances(points, pooled, [(pieces[a], pieces[b]) for a, b in new])
        for pair, gap, in_names in zip(new, *rough, strict=True):
            gaps[pair] = gap
            # Classes that differ in named values are groups: no line runs from one to the other.
            few = min(len(pieces[slot].rows) for slot in pair) < 1.5 * len(pooled)
            if gap > (14 if few else 7) or in_names > 1.5 or points.distinct:
                odds[pair] = APART + gap
        for pair in sorted(gaps, key=gaps.__getitem__):
            if pair not in odds:
                odds[pair] = log_odds_apart(points, pooled, *(pieces[slot] for slot in pair))
                odds[pair] += gaps[pair] * (odds[pair] >= APART)
            if odds[pair] < -SURE:
                break
        first, second = pair = min(odds, key=odds.__getitem__)
        if down_to is None and odds[pair] > SURE:
            break
        joins.pairs.append(pair)
        joins.log_odds.append(max([odds[pair], *joins.log_odds[-1:]]))
        pieces[first] = Piece.of(
            points, np.concatenate([pieces[first].rows, pieces.pop(second).rows])
        )
        gaps, odds = (
            {p: v for p, v in known.items() if not set(p) & set(pair)} for known in (gaps, odds)
        )
    return joins


def bridges(points: Points, labels: Assignment, cut: Int[np.ndarray, " slots"]) -> list[int]:
    """The components that lie nearly as close to another group as to the rest of their own.

    Such a component straddles a border, so it says nothing of the side that its rows are on.
    """
    sizes, groups = np.bincount(labels, minlength=len(cut)), cut[labels]
    lesser = [
        slot
        for slot in np.flatnonzero(cut >= 0).tolist()
        if sizes[slot] < sizes[cut == cut[slot]].max()
    ]
    if not lesser or not cut.max():
        return []
    wholes = [Piece.of(points, np.flatnonzero(groups == k)) for k in range(cut.max() + 1)]
    pairs = []
    for slot in lesser:
        piece = Piece.of(points, np.flatnonzero(labels == slot))
        rest = Piece.of(points, np.flatnonzero((groups == cut[slot]) & (labels != slot)))
        pairs += [
            (piece, other) for other in (rest, *wholes[: cut[slot]], *wholes[cut[slot] + 1 :])
        ]
    gaps = rough_distances(points, pooled_within(wholes), pairs)[0].reshape(len(lesser), -1)
    return np.array(lesser)[gaps[:, 1:].min(1) < np.minimum(1.5 * gaps[:, 0], 4.5)].tolist()
