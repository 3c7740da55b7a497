"""The space in which groups are sought: the numbers that matter, or a few axes of many.

A column is noise if it has one hump and is independent of all the others. It then adds the same to
every component's likelihood, and only costs parameters (Marbac and Sedki, 2017).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.polynomial.legendre import legvander
from scipy.special import ndtr

from mixzoo.groups.coding import MANY_NUMBERS, Coding
from mixzoo.groups.humps import log_odds_of_several
from mixzoo.groups.segments import indicators
from mixzoo.groups.separation import Points
from mixzoo.models.core.arrays import Assignment, Cells

MOST_WHOLE = 15  # numbers; principal components could drop the very direction that parts groups
ROWS_A_NUMBER = 8  # with fewer, a covariance matrix is mostly noise
MOST_AXES = 10
MOST_HUMPED = 4  # columns that get an axis of their own
MOST_UNSCREENED_ITEMS = 80  # the prior silences a few irrelevant items, but hundreds slow the fit
DEGREE = 4  # of the polynomials that show dependence; groups in a ring have no correlation
SCREEN_WORK = 3e10  # rows x columns², which takes about a second
TWO_HUMPS = 2.0  # log odds
RIDGE = 0.1  # draws a score towards 0 as far as the numbers behind it are missing
MOSTLY = 0.8  # of the columns; see is_battery
DONORS = 8  # the nearest rows, of which one fills a gap


class Space(NamedTuple):
    coding: Coding
    axes: Float[np.ndarray, "numbers dim"]  # orthonormal; a row of zeros for a number not used
    residual: float  # the variance of a number about its projection; 0 if they are whole

    @property
    def used(self) -> Bool[np.ndarray, " numbers"]:
        return np.abs(self.axes).sum(1) > 0

    @property
    def is_battery(self) -> bool:
        """Whether the columns are mostly ratings and yes/no answers, as a questionnaire's are.

        Those were written to measure a trait, so that they go together is no sign of classes.
        """
        levels = self.coding.items.of_level.sum(0)
        answers = self.used[len(self.coding.measurements.columns) :].sum() + (levels == 2).sum()
        return bool(answers >= MOSTLY * (self.used.sum() + len(levels)))

    @property
    def n_features(self) -> int:
        """The numbers that a mixture sums for each row."""
        dim = self.axes.shape[1]
        return 1 + dim * (dim + 3) // 2 + len(self.coding.items.item)

    def points(self, X: Cells, rng: np.random.Generator) -> Points:
        """The rows as the mixture sees them, with fresh noise in gaps and in rounded values.

        An axis of many rounded values is smooth without it.
        """
        flat = _unreduced(self.coding, X, None if self.residual else rng)
        return _filled(flat._replace(numbers=self._placed(flat.numbers)), rng)

    def scores(self, X: Cells) -> Cells:
        """Places without noise. A gap stays one, unless many numbers stand in for it."""
        return self._placed(self.coding.numbers(X))

    def _placed(self, numbers: Cells) -> Cells:
        if not self.residual:
            return numbers[:, self.used]
        seen, axes = ~np.isnan(numbers) & self.used, self.axes
        scores = np.nan_to_num(numbers) @ axes
        gaps = np.flatnonzero(seen.sum(1) < self.used.sum())
        products = (axes[:, :, None] * axes[:, None]).reshape(len(axes), -1)
        known = (seen[gaps] @ products).reshape(-1, axes.shape[1], axes.shape[1])
        unknown = np.eye(axes.shape[1]) - known
        scores[gaps] = np.linalg.solve(known + RIDGE * unknown, scores[gaps, :, None])[..., 0]
        return np.where(seen.any(1, keepdims=True), scores, np.nan)


def _unreduced(coding: Coding, X: Cells, rng: np.random.Generator | None) -> Points:
    items = coding.items.of_level
    unnamed = np.zeros(items.shape[1], bool)
    numbers, levels = coding.numbers(X, rng), coding.items.encode(X)
    return Points(
        numbers, levels, items, unnamed, corroborate=True, ratings=coding.ratings.encode(X)
    )


def _filled(points: Points, rng: np.random.Generator) -> Points:
    """Each gap takes the value of a nearby row. A mean would put the row between the groups."""
    seen = ~np.isnan(points.numbers)
    if seen.all():
        return points
    x, o, items = np.nan_to_num(points.numbers), seen.astype(float), indicators(points)
    numbers = x.copy()
    # Two standardised values of which one is unknown differ by 2 in square, on average.
    distances = x**2 @ o.T + o @ (x**2).T - 2 * x @ x.T - 2 * o @ o.T
    distances += (items**2).sum(1) - 2 * items @ items.T
    for d in np.flatnonzero(~seen.all(0)):
        gaps, donors = np.flatnonzero(~seen[:, d]), np.flatnonzero(seen[:, d])
        n_near = min(DONORS, len(donors))
        near = np.argpartition(distances[np.ix_(gaps, donors)], n_near - 1)[:, :n_near]
        offers = x[donors[near], d]
        picked = offers[np.arange(len(gaps)), rng.integers(n_near, size=len(gaps))]
        numbers[gaps, d] = picked + offers.std(1) * rng.normal(size=len(gaps)) / DONORS**0.5
    return points._replace(numbers=numbers)


def choose(
    coding: Coding, X: Cells, related: Bool[np.ndarray, " columns"], rng: np.random.Generator
) -> Space:
    """Of the numbers that are ``related`` to other columns, or that have several humps."""
    points = _unreduced(coding, X, rng)
    numbers = np.nan_to_num(points.numbers)
    (n_rows, dim), n_items = numbers.shape, points.columns.shape[1]
    if n_items > MOST_UNSCREENED_ITEMS and related[dim:].any():
        coding = coding._replace(items=coding.items.only(points.columns @ related[dim:] > 0))

    parts = np.array_split(points.numbers, 1 + dim // MANY_NUMBERS, axis=1)  # to bound the memory
    # Among many columns, some have two humps by chance.
    humps = np.concatenate([log_odds_of_several(part) for part in parts]) - np.log(max(dim, 1))
    kept = related[:dim] | (humps > TWO_HUMPS)
    if not kept.any():
        kept[:] = True
    most_whole = max(min(MOST_WHOLE, n_rows // ROWS_A_NUMBER), MOST_HUMPED)
    if kept.sum() <= most_whole:
        return Space(coding, np.eye(dim)[:, kept], 0.0)

    principal = _principal_axes(numbers[:, kept], rng)
    axes = np.zeros((dim, principal.shape[1]))
    axes[kept] = principal
    explained = ((numbers @ axes) @ axes.T).var(0)
    missed = np.flatnonzero((explained < 0.5) & (humps > TWO_HUMPS))
    missed = missed[np.argsort(-humps[missed], kind="stable")]
    room = int(np.clip(most_whole - axes.shape[1], 0, MOST_HUMPED))
    own_axes = np.arange(dim)[:, None] == missed[:room]
    axes = np.linalg.qr(np.hstack([axes, own_axes]))[0] * kept[:, None]
    residual = float((numbers - numbers @ axes @ axes.T)[:, kept].var())
    return Space(coding, axes, max(residual, 1e-9))


def independence(
    coding: Coding, X: Cells, rng: np.random.Generator
) -> Float[np.ndarray, " columns"]:
    """For each number, and then each item, the p-value of its strongest tie to another column.

    Numbers enter as polynomials of their ranks (Kallenberg and Ledwina, 1999).
    """
    points = _unreduced(coding, X, rng)
    (n_rows, dim), n_items = points.numbers.shape, points.columns.shape[1]
    degree = DEGREE if dim <= MANY_NUMBERS else 1
    ranks = pd.DataFrame(points.numbers).rank(pct=True).to_numpy()
    curves = np.nan_to_num(legvander(2 * ranks - 1, degree)[..., 1:]).reshape(n_rows, -1)
    rows = np.hstack([curves, indicators(points)])
    owners = np.append(np.repeat(np.arange(dim), degree), dim + np.nonzero(points.columns)[1])
    rows = rows[:: max(int(n_rows * len(owners) ** 2 / SCREEN_WORK), 1)]
    rows = rows - rows.mean(0)
    rows = (rows / np.linalg.norm(rows, axis=0).clip(1e-12)).astype(np.float32)
    strongest = np.zeros(dim + n_items)
    for some in np.array_split(np.arange(len(owners)), 1 + len(owners) // 500):
        correlations = np.abs(rows[:, some].T @ rows) * (owners[some, None] != owners)
        np.maximum.at(strongest, owners[some], correlations.max(1))
    z = np.arctanh(strongest.clip(max=0.999)) * np.sqrt(max(len(rows) - 3, 1))
    return (2 * degree * len(owners) * ndtr(-z)).clip(max=1)


def differing(numbers: Cells, groups: Assignment) -> Bool[np.ndarray, " numbers"]:
    """Where the BIC prefers a mean for each group to one for all."""
    x, member = np.nan_to_num(numbers), np.eye(groups.max() + 1)[groups]
    within = (x - member @ (member.T @ x / member.sum(0).clip(1)[:, None])).var(0)
    gain = len(x) * np.log(x.var(0).clip(1e-12) / within.clip(1e-12))
    return gain > groups.max() * np.log(len(x))


def _principal_axes(numbers: Cells, rng: np.random.Generator) -> Float[np.ndarray, "numbers dim"]:
    """Those that beat the same columns shuffled (Horn's parallel analysis), and one more."""
    _, lengths, axes = np.linalg.svd(numbers, full_matrices=False)
    by_chance = np.linalg.svd(rng.permuted(numbers, axis=0), compute_uv=False)
    n_real = int(np.append(lengths > by_chance, False).argmin())
    return axes[: min(n_real + 1, MOST_AXES, max(len(numbers) // ROWS_A_NUMBER, 2))].T
