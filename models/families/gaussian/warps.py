"""Increasing maps of a column that take out its skew, and the choice among them.

With u running from 0 to 1 over the column, a *bend* c > 0 gives log(1 + c u): nearly straight for
a small c, and the logarithm of the distance from the least value for a large one. A negative bend
is the mirror image, for a long tail to the left. Past the column's range the map goes on like
arcsinh, so it is one to one on the whole line and draws wild values in.
"""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import log_ndtr, ndtri

from mixzoo.models.core.arrays import Assignment, Cells, PerColumn, Values
from mixzoo.models.core.linalg import LOG_2PI
from mixzoo.models.core.module import Module
from mixzoo.models.families.gaussian.base import namespace
from mixzoo.models.families.gaussian.ties import Column, Ties, spread

_BENDS = np.geomspace(1, 1e5, 21)


class Warp(Module):
    """A map for each column."""

    def __init__(self, X: Cells, bends: PerColumn) -> None:
        ranges = np.array([tame_range(column) for column in X.T])
        self.sign = np.where(bends < 0, -1.0, 1.0)
        self.bends = np.maximum(np.abs(np.asarray(bends)), 1e-9)
        self.origin = np.where(bends < 0, ranges[:, 1], ranges[:, 0])
        self.span = self.sign * (ranges[:, 1] - ranges[:, 0])

    def _bent(self, X: Values) -> tuple[Values, Values]:
        """From 0 to 1 over the range, and the slope with respect to u."""
        xp, u, c = namespace(X, self.span), (X - self.origin) / self.span, self.bends
        above, total = xp.maximum(u, 0), xp.log1p(c)
        return (xp.log1p(c * above) + c * xp.minimum(u, 0)) / total, c / (1 + c * above) / total

    def __call__(self, X: Values) -> Values:
        xp, y = namespace(X, self.span), self._bent(X)[0]
        inside = xp.clip(y, 0, 1)
        return self.sign * (inside + xp.arcsinh(y - inside))

    def log_slope(self, X: Values) -> Values:
        xp, (y, slope) = namespace(X, self.span), self._bent(X)
        return xp.log(slope / xp.abs(self.span) / xp.hypot(1, y - xp.clip(y, 0, 1)))

    def inverse(self, Y: Values) -> Values:
        xp, c = namespace(Y, self.span), self.bends
        inside = xp.clip(self.sign * Y, 0, 1)
        y = (inside + xp.sinh(xp.clip(self.sign * Y - inside, -200, 200))) * xp.log1p(c)
        return self.origin + self.span * (xp.expm1(xp.clip(y, 0, 300)) + xp.minimum(y, 0)) / c


def tame_range(column: Column) -> tuple[float, float]:
    """The least and the greatest value that rounding allows, leaving out wild ones."""
    seen = column[~np.isnan(column)]
    if not len(seen):
        return 0.0, 1.0
    low, high = np.quantile(seen, [0.05, 0.95])
    if high > low:
        seen = seen[(seen >= low - 4 * (high - low)) & (seen <= high + 4 * (high - low))]
    half = Ties.of(column).step / 2 or (0.0 if np.ptp(seen) else 0.5 + 1e-9 * abs(seen[0]))
    return float(seen.min() - half), float(seen.max() + half)


def limits(column: Column) -> tuple[float, float]:
    """The least and the greatest value if rows pile up there, and otherwise -inf and inf."""
    ties = Ties.of(column)
    piles, last = ties.piles(), len(ties.values) - 1
    return ties.values[0] if 0 in piles else -np.inf, ties.values[-1] if last in piles else np.inf


def tail_width(y: Column, piled: Bool[np.ndarray, " rows"]) -> float:
    """The sd of a normal that, cut off at the pile, has the pile's share and the rest's median."""
    share = piled.sum() / (~np.isnan(y)).sum()
    reach = abs(np.nanmedian(y[~piled]) - y[piled][0])
    return float(reach / (ndtri((1 + share) / 2) - ndtri(share)))


def _log_likelihood(
    side: Int[np.ndarray, " rows"], smooth: Column, groups: Assignment, warp: Warp
) -> float:
    """Of one normal for each group after the warp, with a pile counted as the tail beyond it."""
    y, sizes = np.asarray(warp(smooth[:, None]))[:, 0], np.bincount(groups)
    filled = y.copy()
    for sign in np.unique(side[side != 0]):
        piled, share = side == sign, np.mean(side == sign)
        y[piled] = np.median(y[piled])
        depth = ndtri(share) - ndtri(share * ((np.arange(piled.sum()) * 0.6180339887 + 0.5) % 1))
        filled[piled] = y[piled] + sign * tail_width(y, piled) * depth
    means = (np.bincount(groups, filled) / sizes.clip(1))[groups]
    squares = (filled - means) ** 2
    sd = (
        np.sqrt((np.bincount(groups, squares) + 10 * squares.mean()) / (sizes + 10))[groups] + 1e-12
    )
    z = (y - means) / sd
    # The slope at the very end grows without bound, so the last few rows count as their neighbours.
    inner = smooth.clip(*np.quantile(smooth[side == 0], [0.02, 0.98]))
    slopes = np.minimum(*(np.asarray(warp.log_slope(x[:, None]))[:, 0] for x in (smooth, inner)))
    density = slopes - np.log(sd) - (z**2 + LOG_2PI) / 2
    return float(np.where(side, log_ndtr(-side * z), density).sum())


def choose_bends(X: Cells, groups: Assignment | None = None) -> Float[np.ndarray, " dim"]:
    """For each column, the bend under which the ``groups`` look most normal. Group -1 is ignored.

    A column stays straight unless a bend gains about as much as a skewness of 0.7 would cost.
    Milder skew does a mixture no harm, and a bend would distort its correlations.
    """
    rng, bends = np.random.default_rng(0), np.zeros(X.shape[1])
    groups = np.zeros(len(X), int) if groups is None else groups
    sample = rng.permutation(len(X))[:4000]
    for d, whole in enumerate(X.T):
        low, high = tame_range(whole)
        rows = sample[(groups[sample] >= 0) & (whole[sample] >= low) & (whole[sample] <= high)]
        if len(np.unique(whole[rows])) < 5:
            continue
        column, straight = whole[rows], Warp(whole[:, None], np.zeros(1))
        side = np.select([column == limit for limit in limits(whole)], [-1, 1], 0)
        smooth = spread(column, rng).clip(low, high)
        mirrored = straight.replace(
            sign=-straight.sign, origin=np.array([high]), span=-straight.span
        )
        best = (
            _log_likelihood(side, smooth, groups[rows], straight)
            + np.log(len(rows))
            + 0.04 * len(rows)
        )
        for bend in (*_BENDS, *-_BENDS):
            warp = (straight if bend > 0 else mirrored).replace(bends=np.array([abs(bend)]))
            if (score := _log_likelihood(side, smooth, groups[rows], warp)) > best:
                best, bends[d] = score, bend
    return bends
