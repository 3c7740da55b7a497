"""From a table's cells to what the mixture models: standardised numbers, and items.

A measurement is straightened. A rating is a cut of a normal variable (McParland and Gormley, 2016).
An amount that is often 0 is two things: whether it is, and how large it is when it is not.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtr, ndtri

from mixzoo.groups.dependence import Echoes
from mixzoo.groups.piles import pile_of
from mixzoo.inputs.circles import Circle
from mixzoo.models.core.arrays import Assignment, Cells
from mixzoo.models.families.gaussian.ties import Ties, spread
from mixzoo.models.families.gaussian.warps import Warp

UNRANKED = 1e9  # the last step of a ranking in which a blank means "none of the first few"
LEAST_STEPS = 4  # a lone rating of fewer steps loses nothing as a category
MOSTLY_PILED = 0.7  # of the rows; past it, too few values are left to model more than the pile
BENDS = (3.0, 10.0, 30.0, 100.0, 1e3, 1e4, -3.0, -10.0, -100.0)  # see Warp
MANY_NUMBERS = 300  # among more, no one column's rounding or bend can make or hide a group
MILD_SKEW = 0.04  # nats a row that a bend must gain: what a skewness of 0.7 costs
POOLED_ROWS = 10  # a group's variance is drawn towards the common one, as if by so many rows


class Measurements(NamedTuple):
    columns: Int[np.ndarray, " dim"]
    piles: Float[np.ndarray, " dim"]  # values that count as gaps, or NaN
    warp: Warp | None
    centre: Float[np.ndarray, " dim"]
    scale: Float[np.ndarray, " dim"]
    circles: list[Circle]

    @property
    def is_bent(self) -> bool:
        return self.warp is not None and bool(self.warp.bends.max() >= BENDS[0])

    def cells(self, X: Cells) -> Cells:
        own = X[:, self.columns]
        for circle in self.circles:
            own[:, self.columns == circle.column] = circle.opened(X)[:, None]
        return np.where(own == self.piles, np.nan, own)

    def encode(self, X: Cells, rng: np.random.Generator | None = None) -> Cells:
        """With ``rng``, rounded values are spread over their intervals."""
        cells = self.cells(X)
        if self.warp is None:
            return cells
        if rng is not None and cells.shape[1] <= MANY_NUMBERS:
            cells = np.column_stack([spread(column, rng) for column in cells.T])
        return (np.asarray(self.warp(cells)) - self.centre) / self.scale

    def decode(self, Z: Cells) -> Cells:
        return (
            Z if self.warp is None else np.asarray(self.warp.inverse(Z * self.scale + self.centre))
        )

    def straightened(self, X: Cells, groups: Assignment | None) -> "Measurements":
        """With the bends under which ``groups`` look most normal, or else with none."""
        cells = self.cells(X)
        if not cells.size:
            return self
        unbent = np.zeros(cells.shape[1])
        straight = Warp(cells, unbent) if self.warp is None else _rebent(self.warp, unbent)
        warp = straight if groups is None else _rebent(straight, _bends(cells, straight, groups))
        tame = np.asarray(warp(cells))
        tame = np.where(np.abs(tame) > 1, np.sign(tame), tame)  # a wild value sets no scale
        scale = np.nanstd(tame, axis=0)
        return self._replace(
            warp=warp, centre=np.nanmean(tame, axis=0), scale=np.where(scale > 0, scale, 1)
        )


def _rebent(warp: Warp, bends: Float[np.ndarray, " dim"]) -> Warp:
    """``Warp(cells, bends)``, without finding the columns' ranges again."""
    sign, width = np.where(bends < 0, -1.0, 1.0), np.abs(warp.span)
    origin = np.where(sign == warp.sign, warp.origin, warp.origin + warp.span)
    return warp.replace(sign=sign, bends=np.abs(bends).clip(1e-9), origin=origin, span=sign * width)


def _bends(cells: Cells, straight: Warp, groups: Assignment) -> Float[np.ndarray, " dim"]:
    """As ``choose_bends``, but for all the columns at once, since there may be thousands."""
    unit = np.asarray(straight(cells))
    seen = (unit >= 0) & (unit <= 1) & (groups >= 0)[:, None]
    unit, member = np.where(seen, unit, 0.5), np.eye(groups.max() + 1)[groups]
    sizes, n_rows = member.T @ seen, seen.sum(0).clip(1)
    # The slope at the very end grows without bound, so the last few rows count as their neighbours.
    inner = unit.clip(*np.quantile(unit, [0.02, 0.98], axis=0))

    def log_likelihood(bend: float) -> Float[np.ndarray, " dim"]:
        u, v = (unit, inner) if bend > 0 else (1 - unit, 1 - inner)
        y = np.log1p(abs(bend) * u) * seen
        squares = member.T @ (seen * (y - member @ (member.T @ y / sizes.clip(1))) ** 2)
        variances = (squares + POOLED_ROWS * squares.sum(0) / n_rows) / (sizes + POOLED_ROWS)
        variances = variances.clip(1e-300)
        log_slopes = seen * np.log(abs(bend) / (1 + abs(bend) * np.maximum(u, v)))
        return log_slopes.sum(0) - (sizes * np.log(variances) + squares / variances).sum(0) / 2

    unbent = log_likelihood(1e-6) + np.log(n_rows) + MILD_SKEW * n_rows
    return np.array([0.0, *BENDS])[np.argmax([unbent, *map(log_likelihood, BENDS)], axis=0)]


class Ratings(NamedTuple):
    columns: Int[np.ndarray, " dim"]
    steps: list[Float[np.ndarray, " steps"]]  # each column's values, in order
    shares: list[Float[np.ndarray, " cuts"]]  # of the rows below each step, and then 1
    ranked: Bool[np.ndarray, " dim"]

    def encode(self, X: Cells, rng: np.random.Generator | None = None) -> Cells:
        """The latent normal's median between a step's cuts, or with ``rng`` a draw."""
        Z = np.empty((len(X), len(self.columns)))
        for z, d, steps, shares, ranked in zip(Z.T, *self, strict=True):
            x = np.nan_to_num(X[:, d], nan=UNRANKED) if steps[-1] == UNRANKED else X[:, d]
            step = np.searchsorted(steps, x).clip(max=len(steps) - 1)
            within = 0.5 if rng is None else rng.uniform(0.01, 0.99, len(X))
            z[:] = ndtri(shares[step] + within * np.diff(shares)[step])
            if ranked and rng is not None:
                # A rank is no cut: the r-th of m uniform variables is Beta(r, m + 1 - r).
                r = len(steps) * (shares[step] + shares[step + 1]) / 2 + 0.5
                z[:] = ndtri(rng.beta(r, len(steps) + 1 - r).clip(1e-4, 1 - 1e-4))
            z[np.isnan(x)] = np.nan
        return Z

    def decode(self, Z: Cells) -> Cells:
        X = np.empty(Z.shape)
        for x, z, steps, shares in zip(X.T, Z.T, self.steps, self.shares, strict=True):
            x[:] = steps[np.searchsorted(shares[1:-1], ndtr(z))]
        return np.where(X == UNRANKED, np.nan, X)


class Items(NamedTuple):
    """Each level is one value of one column. A level whose value is NaN is "none of those"."""

    item: Int[np.ndarray, " levels"]
    columns: Int[np.ndarray, " levels"]
    values: Float[np.ndarray, " levels"]

    @property
    def of_level(self) -> Float[np.ndarray, "levels items"]:
        return (self.item[:, None] == np.unique(self.item)).astype(float)

    def encode(self, X: Cells) -> Float[np.ndarray, "rows levels"]:
        cells = X[:, self.columns]
        levels = (cells == self.values).astype(float)
        for rest in np.flatnonzero(np.isnan(self.values)):
            own = self.item == self.item[rest]
            levels[:, rest] = ~levels[:, own].any(1) & ~np.isnan(cells[:, own]).any(1)
        return levels

    def only(self, kept: Bool[np.ndarray, " levels"]) -> "Items":
        return Items(self.item[kept], self.columns[kept], self.values[kept])


class Coding(NamedTuple):
    measurements: Measurements
    ratings: Ratings
    items: Items

    @property
    def number_columns(self) -> Int[np.ndarray, " dim"]:
        return np.concatenate([self.measurements.columns, self.ratings.columns])

    def numbers(self, X: Cells, rng: np.random.Generator | None = None) -> Cells:
        return np.hstack([self.measurements.encode(X, rng), self.ratings.encode(X, rng)])

    def straightened(self, X: Cells, groups: Assignment | None) -> "Coding":
        return self._replace(measurements=self.measurements.straightened(X, groups))


def choose(X: Cells, kinds: list[str], echoes: Echoes, circles: list[Circle]) -> Coding:
    """How each column that is no echo enters the mixture. ``kinds`` are ``Table.kinds``."""
    measured, piles, rated = [], [], {}
    items = [
        [*((d, np.nanmax(X[:, d])) for d in dummies), (dummies[0], np.nan)]
        for dummies in echoes.dummies
    ]
    spoken_for = {*echoes.dropped, *(d for dummies in echoes.dummies for d in dummies)}
    circular = [circle.column for circle in circles]
    spoken_for = spoken_for - set(circular) | {circle.cosine for circle in circles}
    for d, kind in enumerate(kinds):
        ties = Ties.of(np.nan_to_num(X[:, d], nan=UNRANKED) if kind == "top ranks" else X[:, d])
        if d in spoken_for or len(ties.values) < 2:
            continue
        if len(ties.values) > 2 and (
            kind in ("battery", "rank", "top ranks")
            or kind == "rating"
            and len(ties.values) >= LEAST_STEPS
        ):
            rated[d] = ties
        elif kind in ("number", "count"):
            pile = np.nan if d in circular else pile_of(X[:, d])
            if not np.isnan(pile):
                items.append([(d, pile), (d, np.nan)])
            if ties.counts[ties.values == pile].sum() <= MOSTLY_PILED * ties.counts.sum():
                measured.append(d)
                piles.append(pile)
        else:
            items.append([(d, value) for value in ties.values])

    levels = np.reshape([(i, *level) for i, own in enumerate(items) for level in own], (-1, 3))
    dim = len(measured)
    return Coding(
        Measurements(
            np.array(measured, int), np.array(piles), None, np.zeros(dim), np.ones(dim), circles
        ),
        Ratings(
            np.array(list(rated), int),
            [ties.values for ties in rated.values()],
            [np.append(0, np.cumsum(t.counts)) / t.counts.sum() for t in rated.values()],
            np.array([kinds[d] in ("rank", "top ranks") for d in rated], bool),
        ),
        Items(levels[:, 0].astype(int), levels[:, 1].astype(int), levels[:, 2]),
    )
