"""Whether a described column depends on the modelled ones through the group alone.

That decides how it is averaged. An outcome of the group needs correcting for uncertain membership.
A column that follows from the modelled ones, such as a rescaled copy, a band or a total, says
nothing further about the group, and the same correction would push its averages apart.
"""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import fdtrc

from mixzoo.diagnostics.explaining.averages import Outcomes, Terms
from mixzoo.models.core.arrays import Cells, Membership, RowValues

MOST_ROWS, MOST_CELLS = 20_000, 2_000_000  # looked at, which bounds the time
MOST_TERMS = 50  # of a direct effect, which is estimated again for every replicate
MOST_CURVED = 10  # numbers that get powers and products, of which ten make 65
FEWEST_ROWS = 10  # fewer could line up with a modelled column by chance
ROWS_PER_TERM = 5  # with fewer, least squares reproduces any column in good part
# A column follows from the modelled ones if they leave this share of what the memberships leave.
# For an outcome they leave all of it, as the memberships are then its best predictor.
LEFT_IF_DERIVED = 0.2
# Allowing for a direct effect widens the intervals, so it takes clear evidence and a real effect.
SIGNIFICANCE, LEAST_EXPLAINED = 1e-4, 0.05


class Dependence(NamedTuple):
    """What a column depends on. For "both", ``terms`` are the positions of the direct effects."""

    on: Literal["group", "modelled", "both"]
    terms: tuple[int, ...] = ()


class _Regression(NamedTuple):
    coefficients: Float[np.ndarray, "terms columns"]
    left: float  # the residual sum of squares
    rank: int


def linear_terms(X: Cells, discrete: Bool[np.ndarray, " dim"]) -> Terms:
    """Standardised numbers, and indicators of levels and of gaps."""
    terms = []
    for x, has_levels in zip(X.T, discrete, strict=True):
        gaps = np.isnan(x)
        if has_levels:
            terms += [x == level for level in np.unique(x[~gaps])[1:]]
        elif not gaps.all():
            terms.append(np.where(gaps, np.nanmean(x), x))
        terms += [gaps] * bool(gaps.any())
    return _standardised(np.array(terms, float).reshape(-1, len(X)).T)


def _standardised(terms: Terms) -> Terms:
    spread = terms.std(0)
    return (terms - terms.mean(0)) / np.where(spread > 0, spread, 1)


def _curved_terms(numbers: Terms) -> Terms:
    """Squares, products and cubes, which come close to a ratio or a logarithm."""
    if numbers.shape[1] > MOST_CURVED:
        return numbers[:, :0]
    first, second = np.triu_indices(numbers.shape[1])
    return _standardised(np.hstack([numbers[:, first] * numbers[:, second], numbers**3]))


def _regress(Y: Outcomes, weights: RowValues, *blocks: Terms) -> _Regression:
    root = np.sqrt(weights)[:, None]
    design = root * np.hstack([*blocks, np.ones_like(root)])
    coefficients, _, rank, _ = np.linalg.lstsq(design, root * Y, rcond=1e-9)
    left = ((root * Y - design @ coefficients) ** 2).sum()
    return _Regression(coefficients[:-1], float(left), int(rank))


def _improves(small: _Regression, large: _Regression, n: float) -> bool:
    """The F test, and whether the larger regression's gain is of any size."""
    added, spare = max(large.rank - small.rank, 1), n - large.rank
    if spare < FEWEST_ROWS or large.left >= small.left:
        return False
    variance = large.left / spare + 1e-300
    significant = fdtrc(added, spare, (small.left - large.left) / added / variance) < SIGNIFICANCE
    return bool(significant and variance < (1 - LEAST_EXPLAINED) * small.left / (n - small.rank))


def _is_function_of(x: RowValues, Y: Outcomes) -> bool:
    """Whether x settles each column, which turns at most once: a copy in any units, or a band."""
    seen = np.flatnonzero(~np.isnan(x))
    if len(seen) < min(FEWEST_ROWS, len(x)):
        return False
    order = seen[np.argsort(x[seen])]
    steps, tied = np.diff(Y[order], axis=0), np.diff(x[order]) == 0
    moves = np.abs(steps) > 1e-12 * np.abs(Y).max(0)  # by more than rounding
    if moves[tied].any() or not moves.any():
        return False
    directions = (np.sign(step[moved]) for step, moved in zip(steps.T, moves.T, strict=True))
    return all(np.count_nonzero(np.diff(direction)) <= 1 for direction in directions)


def _left_by_neighbours(index: RowValues, Y: Outcomes) -> float:
    """The sum of squares that any curve in ``index`` leaves, from successive differences."""
    order = np.argsort(index, kind="stable")
    return float((np.diff(Y[order], axis=0) ** 2).sum() / 2)


def _nearly_follows(Y: Outcomes, X: Cells, terms: Terms, membership: Membership) -> bool:
    """Whether a curve in one column, or in one combination of terms, leaves little of ``Y``."""
    # A repeated row would be its own neighbour, and so might those of a sorted table.
    distinct = np.unique(np.hstack([Y, terms]), axis=0, return_index=True)[1]
    rows = np.random.default_rng(0).permutation(distinct)
    if len(rows) < 3 * FEWEST_ROWS:
        return False
    Y, equal, indices = Y[rows], np.ones(len(rows)), [*X[rows].T, *membership[rows].T]
    if len(rows) >= ROWS_PER_TERM * terms.shape[1]:
        indices += list((terms[rows] @ _regress(Y, equal, terms[rows]).coefficients).T)
    least = min(_left_by_neighbours(index, Y) for index in indices)
    return least < LEFT_IF_DERIVED * _regress(Y, equal, membership[rows]).left


def _rows_to_look_at(usable: Bool[np.ndarray, " rows"], width: int) -> Int[np.ndarray, " some"]:
    rows, most = np.flatnonzero(usable), min(MOST_ROWS, max(MOST_CELLS // width, 2 * width))
    return rows if len(rows) <= most else np.random.default_rng(0).choice(rows, most, replace=False)


def dependence(
    Y: Outcomes,
    X: Cells,
    discrete: Bool[np.ndarray, " dim"],
    linear: Terms,
    membership: Membership,
    weights: RowValues,
) -> Dependence:
    """For one column, as a number or as its levels' indicators ``Y``.

    ``X`` holds the modelled columns, and ``linear`` their :func:`linear_terms`.
    """
    rows = _rows_to_look_at(~np.isnan(Y).any(1) & (weights > 0), 1 + linear.shape[1])
    Y, X, linear, membership, weights = (a[rows] for a in (Y, X, linear, membership, weights))
    if not len(Y) or not np.ptp(Y, axis=0).any():
        return Dependence("group")
    if any(_is_function_of(x, Y) for x in (*X.T, X.sum(1), *membership.T)):
        return Dependence("modelled")

    curved = _curved_terms(linear_terms(X[:, ~discrete], discrete[~discrete]))
    if len(Y) < ROWS_PER_TERM * (linear.shape[1] + curved.shape[1]):
        curved = curved[:, :0]
    if _nearly_follows(Y, X, np.hstack([linear, curved]), membership):
        return Dependence("modelled")

    Y, n = Y - Y.mean(0), max(weights.sum(), len(weights))  # a weight counts observations
    on_group = _regress(Y, weights, membership)
    on_modelled = _regress(Y, weights, linear, curved)
    on_both = _regress(Y, weights, linear, membership)
    if on_both.rank >= len(Y):
        return Dependence("group")
    if _improves(on_group, on_modelled, n):
        follows = on_modelled.left < LEFT_IF_DERIVED * on_group.left
        group_adds = _improves(on_modelled, _regress(Y, weights, linear, curved, membership), n)
        exact = on_modelled.left < 1e-9 * on_group.left
        if exact or (follows and not group_adds) or _improves(on_both, on_modelled, n):
            return Dependence("modelled")
    if not _improves(on_group, on_both, n):
        return Dependence("group")
    strength = np.abs(on_both.coefficients[: linear.shape[1]]).max(1)
    return Dependence("both", tuple(np.argsort(-strength)[:MOST_TERMS].tolist()))
