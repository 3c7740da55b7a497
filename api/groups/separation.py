"""How clearly two sets of rows are two groups and not one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.groups.humps import log_odds_of_two

APART = 30.0  # log odds that leave no doubt
WITNESSES = 3  # see corroborated
LEAST_GAP = 1.8  # in standard deviations; nearer pieces are one group, however well they fit
Positions = Int[np.ndarray, " some"]


class Points(NamedTuple):
    """The rows, as joining sees them."""

    numbers: Float[np.ndarray, "rows dim"]  # with no missing cells
    levels: Float[np.ndarray, "rows levels"]  # an indicator for each value of each discrete column
    columns: Float[np.ndarray, "levels discrete"]  # which column each of those values is of
    named: Bool[np.ndarray, " discrete"]  # whether a column's values are names, and not ratings
    distinct: bool = False  # whether components are groups wherever they lie, as regressions are
    corroborate: bool = False  # whether a discrete column counts only as far as others bear it out
    ratings: Float[np.ndarray, "rows rated"] | None = None  # each by itself, and with its gaps


class Piece(NamedTuple):
    """A component, or several that have been joined."""

    rows: Positions
    mean: Float[np.ndarray, " dim"]
    scatter: Float[np.ndarray, "dim dim"]
    counts: Float[np.ndarray, " levels"]

    @classmethod
    def of(cls, points: Points, rows: Positions) -> "Piece":
        numbers = points.numbers[rows]
        mean = numbers.mean(0)
        return cls(rows, mean, (numbers - mean).T @ (numbers - mean), points.levels[rows].sum(0))


def corroborated(
    discrete: Float[np.ndarray, "*pairs discrete"], numeric: Float[np.ndarray, "*pairs"]
) -> Float[np.ndarray, "*pairs discrete"]:
    """The share to keep of each discrete column's evidence that two pieces differ.

    One such column divides any table perfectly, and two that agree may be one question asked
    twice. Latent classes need three indicators to be identified at all. So none counts for more
    than the third strongest does, or than the numbers do.
    """
    ranked = np.sort(discrete, axis=-1)
    third = ranked[..., -WITNESSES] if ranked.shape[-1] >= WITNESSES else 0.0
    most = np.maximum(np.maximum(third, numeric / 2), 1e-9)[..., None]
    return most / np.maximum(discrete, most)


def rough_distances(
    points: Points, pooled: Float[np.ndarray, "dim dim"], pairs: list[tuple[Piece, Piece]]
) -> tuple[Float[np.ndarray, " pairs"], Float[np.ndarray, " pairs"]]:
    """The gap within each pair in standard deviations, less what chance alone would give.

    The second result counts only the columns of names.
    """
    n = np.array([[len(piece.rows) for piece in pair] for pair in pairs])
    mean, scatter, counts = (
        np.array([[piece[i] for piece in pair] for pair in pairs]) for i in (1, 2, 3)
    )
    dim, chance, gap = len(pooled), (1 / n).sum(1), mean[:, 1] - mean[:, 0]
    within = (scatter.sum(1) + (dim + 2) * pooled) / (n.sum(1) + dim)[:, None, None]
    squares = (gap * np.linalg.solve(within, gap[..., None])[..., 0]).sum(1)
    squares *= 1 - dim / (n.sum(1) + dim)

    shares = counts + 0.25
    shares /= shares @ points.columns @ points.columns.T
    overlap = np.sqrt(shares.prod(1)) @ points.columns  # Bhattacharyya's, for each column
    discrete = -8 * np.log(overlap) - 1.5 * chance[:, None] * (points.columns.sum(0) - 1)
    if points.corroborate:
        discrete *= corroborated(discrete, squares - dim * chance)
    total = squares - dim * chance + discrete.sum(1)
    return np.sqrt(total.clip(0)), np.sqrt(discrete[:, points.named].sum(1).clip(0))


def discriminant(
    points: Points, pooled: Float[np.ndarray, "dim dim"], a: Piece, b: Piece
) -> tuple[Float[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
    """Rows' log odds of b against a, and whether they are b's.

    The odds are those of linear discriminant analysis with the row itself left out. In many
    dimensions, a line fitted to the very rows that it then parts would show a gap in any data.
    """
    rows, dim = spaced(np.concatenate([a.rows, b.rows]), 2000), len(pooled)
    n_a, n_b = len(a.rows), len(b.rows)
    in_b = spaced(np.arange(n_a + n_b), 2000) >= n_a
    inverse = np.linalg.inv(a.scatter + b.scatter + (dim + 2) * pooled)
    gap, residuals = b.mean - a.mean, points.numbers[rows] - np.where(in_b[:, None], b.mean, a.mean)
    along, leverage = residuals @ (inverse @ gap), (residuals @ inverse * residuals).sum(1)
    # Without the row, the gap loses `pull` residuals, and the scatter `1 + |pull|` squares of one.
    side = np.where(in_b, 0.5, -0.5)
    pull = np.where(in_b, 1 / max(n_b - 1, 1), -1 / max(n_a - 1, 1))
    reach, left = 1 + np.abs(pull) / 2, along - pull * leverage
    weight = (1 + np.abs(pull)) / np.maximum(1 - (1 + np.abs(pull)) * leverage, 0.02)
    scores = side * (gap @ inverse @ gap - pull * along) + reach * left
    scores = (n_a + n_b + dim) * (scores + weight * left * (side * along + reach * leverage))

    levels = points.levels[rows]
    by_level = np.zeros(levels.shape)
    for sign, piece, own in ((-1, a, ~in_b), (1, b, in_b)) if levels.size else ():
        totals = points.columns @ ((piece.counts + 1) @ points.columns)
        log_shares = np.log(
            [(piece.counts + 1) / totals, piece.counts.clip(1) / (totals - 1).clip(1)]
        )
        by_level += sign * levels * log_shares[own.astype(int)]
    by_column = by_level @ points.columns
    if points.corroborate and in_b.any() and not in_b.all():
        contrast = in_b / in_b.sum() - ~in_b / (~in_b).sum()
        by_column *= corroborated(contrast @ by_column, contrast @ scores)
    return scores + by_column.sum(1), in_b


def gap_between(scores: Float[np.ndarray, " rows"], in_b: Bool[np.ndarray, " rows"]) -> float:
    """In standard deviations."""
    first, second = scores[~in_b], scores[in_b]
    return float((second.mean() - first.mean()) / ((first.std() + second.std()) / 2 + 1e-12))


def log_odds_apart(
    points: Points, pooled: Float[np.ndarray, "dim dim"], a: Piece, b: Piece
) -> float:
    """The Bayes factor of two humps along the line that best parts the pieces, times a prior.

    The prior rises with the gap in standard deviations; pieces under 1.8 apart are one group
    however well two normals describe them. It falls with the number of columns, and for a piece
    of few rows or of hardly more rows than columns, since the sampler had that much freedom to
    find a chance split.
    """
    scores, in_b = discriminant(points, pooled, a, b)
    if in_b.all() or not in_b.any():
        return APART
    gap = gap_between(scores, in_b)
    if gap < LEAST_GAP:
        return float(gap - APART)
    dim, n = len(pooled), min(len(a.rows), len(b.rows))
    freedom = dim / 4 + 25 / n + dim * max(1.5 * dim / n - 1, 0)
    prior = 2 * (gap - 2.7) + 6 * min(gap - 2.2, 0) - freedom
    return float(min(log_odds_of_two(scores) + prior, APART))
