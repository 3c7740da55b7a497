"""The space in which groups are sought: a few numbers as they are, or else a few axes of many."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import ndtri

from mixzoo.groups.coding import Coding
from mixzoo.groups.humps import log_odds_of_two
from mixzoo.groups.segments import indicators
from mixzoo.groups.separation import Points
from mixzoo.models.core.arrays import Cells

MOST_WHOLE = 15  # numbers; principal components could drop the very direction that parts groups
ROWS_A_NUMBER = 8  # with fewer, a covariance matrix is mostly noise
MOST_AXES = 10
MOST_HUMPED = 4  # columns that get an axis of their own
MOST_UNSCREENED_ITEMS = 80  # the prior silences a few irrelevant items, but hundreds slow the fit
FALSE_ALARMS = 0.05  # the share of irrelevant columns that the screen lets through
SCREEN_WORK = 3e10  # rows x columns², which takes about a second
TWO_HUMPS = 2.0  # log odds
CLEAR_AXIS = 1.2  # times the length that chance gives the first principal axis
RIDGE = 0.1  # draws a score towards 0 as far as the numbers behind it are missing
DONORS = 8  # the nearest rows, of which one fills a gap


class Space(NamedTuple):
    coding: Coding
    axes: Float[np.ndarray, "numbers dim"]  # orthonormal; a row of zeros for a number not used
    residual: float  # the variance of a number about its projection; 0 if they are whole
    wide: bool = False  # whether related columns outnumber the rows

    @property
    def used(self) -> Bool[np.ndarray, " numbers"]:
        return np.abs(self.axes).sum(1) > 0

    @property
    def n_features(self) -> int:
        """The numbers that a mixture sums for each row."""
        dim = self.axes.shape[1]
        return 1 + dim * (dim + 3) // 2 + len(self.coding.items.item)

    def points(self, X: Cells, rng: np.random.Generator) -> Points:
        """The rows as the mixture sees them, with fresh noise in rounded values and in gaps."""
        flat = _filled(_unreduced(self.coding, X, rng), self.used, rng)
        return flat._replace(numbers=flat.numbers @ self.axes)

    def scores(self, X: Cells) -> Cells:
        """Places without noise. A gap stays one, unless many numbers stand in for it."""
        numbers = self.coding.numbers(X)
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


def _unreduced(coding: Coding, X: Cells, rng: np.random.Generator) -> Points:
    items = coding.items.of_level
    unnamed = np.zeros(items.shape[1], bool)
    return Points(coding.numbers(X, rng), coding.items.encode(X), items, unnamed, corroborate=True)


def _filled(points: Points, used: Bool[np.ndarray, " dim"], rng: np.random.Generator) -> Points:
    """Each gap takes the value of a nearby row. A mean would put the row between the groups."""
    seen = ~np.isnan(points.numbers)
    known, numbers = np.nan_to_num(points.numbers), np.nan_to_num(points.numbers)
    if seen[:, used].all():
        return points._replace(numbers=numbers)
    x, o, items = known[:, used], seen[:, used].astype(float), indicators(points)
    # Two standardised values of which one is unknown differ by 2 in square, on average.
    distances = x**2 @ o.T + o @ (x**2).T - 2 * x @ x.T - 2 * o @ o.T
    distances += (items**2).sum(1) - 2 * items @ items.T
    for d in np.flatnonzero(used & ~seen.all(0)):
        gaps, donors = np.flatnonzero(~seen[:, d]), np.flatnonzero(seen[:, d])
        n_near = min(DONORS, len(donors))
        near = np.argpartition(distances[np.ix_(gaps, donors)], n_near - 1)[:, :n_near]
        offers = known[donors[near], d]
        picked = offers[np.arange(len(gaps)), rng.integers(n_near, size=len(gaps))]
        numbers[gaps, d] = picked + offers.std(1) * rng.normal(size=len(gaps)) / DONORS**0.5
    return points._replace(numbers=numbers)


def choose(coding: Coding, X: Cells, rng: np.random.Generator) -> Space:
    points = _unreduced(coding, X, rng)
    numbers = np.nan_to_num(points.numbers)
    (n_rows, dim), n_items = numbers.shape, points.columns.shape[1]
    most_whole = max(min(MOST_WHOLE, n_rows // ROWS_A_NUMBER), MOST_HUMPED)
    if dim <= most_whole and n_items <= MOST_UNSCREENED_ITEMS:
        return Space(coding, np.eye(dim), 0.0)

    owners = np.concatenate([np.arange(dim), dim + coding.items.item])
    related = _related(np.hstack([numbers, indicators(points)]), owners)
    if n_items > MOST_UNSCREENED_ITEMS:
        telling = related[dim:] @ points.columns @ points.columns.T > 0
        coding = coding._replace(items=coding.items.only(telling))
    if dim <= most_whole:
        return Space(coding, np.eye(dim), 0.0)

    humps = np.array([log_odds_of_two(x[~np.isnan(x)]) for x in points.numbers.T])
    humps -= np.log(dim)  # among many columns, some have two humps by chance
    kept = related[:dim] | (humps > TWO_HUMPS)
    if kept.sum() < 2:
        kept[:] = True
    if kept.sum() <= most_whole:
        return Space(coding, np.eye(dim)[:, kept], 0.0)

    principal = _principal_axes(numbers[:, kept], rng)[0]
    axes = np.zeros((dim, principal.shape[1]))
    axes[kept] = principal
    explained = ((numbers @ axes) @ axes.T).var(0)
    missed = [d for d in np.argsort(-humps) if humps[d] > TWO_HUMPS and explained[d] < 0.5]
    room = int(np.clip(most_whole - axes.shape[1], 0, MOST_HUMPED))
    own_axes = np.arange(dim)[:, None] == np.array(missed[:room], int)
    axes = np.linalg.qr(np.hstack([axes, own_axes]))[0] * kept[:, None]
    residual = float((numbers - numbers @ axes @ axes.T)[:, kept].var())
    wide = dim > n_rows and _principal_axes(numbers, rng)[1] > CLEAR_AXIS
    return Space(coding, axes, max(residual, 1e-9), wide)


def _related(flat: Cells, owners: np.ndarray) -> Bool[np.ndarray, " dim"]:
    """The columns that correlate with another's beyond chance, as those that part groups do."""
    dim = flat.shape[1]
    rows = flat[:: max(int(len(flat) * dim**2 / SCREEN_WORK), 1)]
    rows = rows - rows.mean(0)
    rows = (rows / np.linalg.norm(rows, axis=0).clip(1e-12)).astype(np.float32)
    strongest = np.empty(dim)
    for some in np.array_split(np.arange(dim), 1 + dim // 500):
        correlations = np.abs(rows[:, some].T @ rows) * (owners[some, None] != owners)
        strongest[some] = correlations.max(1)
    fisher_z = -ndtri(FALSE_ALARMS / (2 * dim)) / np.sqrt(max(len(rows) - 3, 1))
    return strongest > np.tanh(fisher_z)


def _principal_axes(
    numbers: Cells, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "numbers dim"], float]:
    """Those that beat the same columns shuffled (Horn's parallel analysis), and one more.

    With them comes the ratio by which the first beats it.
    """
    _, lengths, axes = np.linalg.svd(numbers, full_matrices=False)
    by_chance = np.linalg.svd(rng.permuted(numbers, axis=0), compute_uv=False)
    n_real = int(np.append(lengths > by_chance, False).argmin())
    return axes[: min(n_real + 1, MOST_AXES, max(len(numbers) // ROWS_A_NUMBER, 2))].T, lengths[
        0
    ] / by_chance[0]
