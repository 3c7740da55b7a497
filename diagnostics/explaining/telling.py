"""How much each column tells about the group, and what marks each group out."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import xlogy

from mixzoo.models.core.arrays import Cells, Membership, RowValues
from mixzoo.models.families.gaussian.ties import Column

MOST_SHUFFLES, MANY_COLUMNS = 20, 500  # see informations
LEAST_MARK = 0.2  # a weaker difference is not worth a word


def binned(column: Column, most: int) -> Int[np.ndarray, " rows"]:
    """Numbers as at most ``most`` bins of about equal size, and -1 where they are missing."""
    if (gaps := np.isnan(column)).all():
        return np.full(len(column), -1)
    cuts = np.unique(column[~gaps])
    if len(cuts) > most:
        cuts = np.unique(np.quantile(column[~gaps], np.arange(1, most) / most, method="lower"))
    return np.where(gaps, -1, np.searchsorted(cuts, column))


def _table(
    codes: Int[np.ndarray, " rows"], membership: Membership, weights: RowValues
) -> Float[np.ndarray, "groups values"]:
    return np.array([np.bincount(codes, p * weights) for p in membership.T])


def _mutual_information(table: Float[np.ndarray, "groups values"]) -> tuple[float, float]:
    """With the entropy of the groups."""
    p = table / table.sum()
    groups, values, both = (-xlogy(q, q).sum() for q in (p.sum(1), p.sum(0), p))
    return groups + values - both, groups


def informations(
    X: Cells, discrete: list[bool], membership: Membership, weights: RowValues
) -> Float[np.ndarray, " dim"]:
    """:func:`information` for each column. Among very many, one shuffle each has to do."""
    shuffles = MOST_SHUFFLES if X.shape[1] <= MANY_COLUMNS else 1
    pairs = zip(X.T, discrete, strict=True)
    return np.array([information(*pair, membership, weights, shuffles) for pair in pairs])


def information(
    column: Column,
    discrete: bool,
    membership: Membership,
    weights: RowValues,
    shuffles: int = MOST_SHUFFLES,
) -> float:
    """The share of the uncertainty about a row's group that this column alone removes.

    It is the mutual information over the groups' entropy, less what shuffling the column gives.
    """
    most = int(np.clip(np.sqrt(len(column)), 4, 40))
    codes = np.nan_to_num(column, nan=-1).astype(int) if discrete else binned(column, most)
    if not (seen := (codes >= 0) & (weights > 0)).any():
        return 0.0
    codes, membership, weights = codes[seen], membership[seen], weights[seen]
    found, entropy = _mutual_information(_table(codes, membership, weights))
    rng, n = np.random.default_rng(0), int(np.clip(20_000 / len(codes), 1, shuffles))
    by_chance: float | np.floating = 0.0
    if np.ptp(weights) == 0:
        by_chance = np.mean(
            [
                _mutual_information(_table(rng.permutation(codes), membership, weights))[0]
                for _ in range(n)
            ]
        )
    else:  # a row stands for many, so shuffling rows would overstate it: Miller and Madow's term
        by_chance = (
            (len(np.unique(codes)) - 1)
            * (membership.shape[1] - 1)
            / (2 * max(weights.sum(), len(codes)))
        )
    return (
        float(np.clip((found - by_chance) / (entropy - by_chance), 0, 1))
        if entropy > by_chance + 1e-9
        else 0.0
    )


class Mark(NamedTuple):
    """How one group differs from the other rows on one column."""

    strength: float  # 0 for no difference, and 1 for no overlap
    kind: str  # "higher", "lower", "middling", "mostly" or "level"
    words: str


def number_mark(name: str, column: Column, own: RowValues, rest: RowValues) -> Mark:
    """By the chance that one of the group's rows exceeds one of the others, whatever the skew."""
    seen = ~np.isnan(column)
    codes = np.unique(column[seen], return_inverse=True)[1]
    ours, theirs = (np.bincount(codes, w[seen]) / (w[seen].sum() or 1) for w in (own, rest))
    if not (ours.any() and theirs.any()):
        return Mark(0.0, "middling", name)
    lean = 2 * ours @ (np.cumsum(theirs) - theirs / 2) - 1
    gap = np.cumsum(ours - theirs)
    between = gap.max() - gap.min() if gap.argmin() < gap.argmax() else 0.0
    if abs(lean) < 0.5 and between > 0.6:
        return Mark(float(between) / 2, "middling", name)
    return Mark(abs(float(lean)), "higher" if lean > 0 else "lower", name)


def on_circle(mark: Mark, column: Column, opened: Column, own: RowValues) -> Mark:
    """Nothing is higher on a circle, so this names the arc that holds four rows in five.

    >>> hour = np.array([1.0, 22, 23, 12])
    >>> on_circle(Mark(1, "higher", "hour"), hour, (hour - 6) % 24, np.array([1, 1, 1, 0])).words
    'hour from 22 to 1'
    """
    order = np.argsort(opened)
    below = np.cumsum((own * ~np.isnan(opened))[order])
    ends = column[order[np.searchsorted(below, below[-1] * np.array([0.1, 0.9]))]]
    start, end = ends.round(2 - int(np.log10(np.nanmax(np.abs(column), initial=1))))
    return Mark(mark.strength, "mostly", f"{mark.words} from {start:g} to {end:g}")


def level_mark(
    name: str, levels: list[Hashable], column: Column, own: RowValues, rest: RowValues
) -> Mark:
    seen = ~np.isnan(column)
    ours, theirs = (
        np.bincount(column[seen].astype(int), w[seen], len(levels)) / (w[seen].sum() or np.inf)
        for w in (own, rest)
    )
    best = int((ours - theirs).argmax())
    words = f"{name} = {levels[best]} ({ours[best]:.0%} against {theirs[best]:.0%})"
    return Mark(float(ours[best] - theirs[best]) * bool(theirs.any()), "level", words)


def _both(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _strongest(marks: list[Mark], most: int) -> list[Mark]:
    marks = sorted(marks, key=lambda mark: -mark.strength)[:most]
    return [mark for mark in marks if mark.strength >= max(LEAST_MARK, marks[0].strength / 2)]


def phrase(marks: list[Mark]) -> str:
    """The two strongest marks, in as few words as will do.

    >>> phrase([Mark(0.9, "higher", "mass"), Mark(1, "level", "sex = male (99% against 0%)")])
    'sex = male, higher mass'
    """
    words = [
        mark.words.rpartition(" (")[0] if mark.kind == "level" else f"{mark.kind} {mark.words}"
        for mark in _strongest(marks, 2)
    ]
    return ", ".join(words) or "no single column sets it apart"


def sentence(marks: list[Mark]) -> str:
    """The three strongest marks, in plain words.

    >>> sentence([Mark(0.9, "higher", "mass"), Mark(0.8, "lower", "depth"), Mark(0, "lower", "x")])
    'Higher mass and lower depth than the rest.'
    """
    marks = _strongest(marks, 3)
    of = {
        kind: [m.words for m in marks if m.kind == kind]
        for kind in ("higher", "lower", "middling", "mostly", "level")
    }
    parts = []
    if leans := [f"{kind} {_both(of[kind])}" for kind in ("higher", "lower") if of[kind]]:
        comma = "," * (len(of["higher"]) + len(of["lower"]) > 2 and len(leans) > 1)
        parts.append(f"{comma} and ".join(leans) + f"{comma} than the rest")
    parts += [
        f"{lead} {_both(of[kind])}"
        for kind, lead in (("middling", "middling"), ("mostly", "mostly"), ("level", "more often"))
        if of[kind]
    ]
    text = "; ".join(parts) or "no single column sets it apart"
    return f"{text[0].upper()}{text[1:]}."
