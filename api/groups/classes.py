"""Classes that overlap too much to show humps, and how they are told from a trait.

Both models say why answers go together: people are of a few classes, or they lie along a scale
(Lubke and Muthén, 2005). Two classes and one trait imply the same correlations, so there only the
kinds of column can tip the balance. From three classes on, the models differ in what they predict.
"""

from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from mixzoo.groups.segments import indicators
from mixzoo.groups.separation import LEAST_GAP, Piece, Points, corroborated, rough_distances
from mixzoo.models.core.arrays import Assignment

ON_A_LINE = 0.85  # the longest distance of three over the other two: 1 on a line, 0.5 if all equal
CHANCE_EXCESS = 1.01  # by which the strongest direction of pure noise can pass its usual size
LEAST_ITEM_GAP = 1.3  # in standard deviations, that the items must put between broad classes
MOSTLY = 0.8  # the share of yes/no columns from which a table is taken for a test or a checklist


def are_latent_classes(points: Points, labels: Assignment) -> bool:
    """Whether the labels are classes of ratings and items, and no slices of traits.

    Classes differ in several answers, and within each the answers are independent. Thin slices can
    be so too. But each answer rises or falls with a trait, so one of three slices lies between the
    others on every answer. Rows with the label -1 are not counted.
    """
    ratings = points.numbers[:, :0] if points.ratings is None else points.ratings
    _, own, sizes = np.unique(labels[labels >= 0], return_inverse=True, return_counts=True)
    if min(len(sizes), ratings.shape[1] + points.columns.shape[1]) < 3:
        return False
    answers = np.hstack([np.nan_to_num(ratings), indicators(points)])[labels >= 0]
    means = np.eye(len(sizes))[own].T @ answers / sizes[:, None]
    for a, b, c in combinations(means, 3):
        shortest, middle, longest = np.sort(np.abs([a - b, a - c, b - c]).sum(1))
        if longest > ON_A_LINE * (shortest + middle):
            return False
    residuals = answers - means[own]
    of_column = block_diag(np.eye(ratings.shape[1]), points.columns)
    sd = np.sqrt(residuals.var(0) @ of_column @ of_column.T).clip(1e-6)
    squares = np.array([((a - b) / sd) ** 2 @ of_column for a, b in combinations(means, 2)])
    if (squares * corroborated(squares, np.zeros(len(squares)))).sum(1).min() < LEAST_GAP**2:
        return False
    # Independent columns give no singular value much above √rows + √columns.
    by_chance = np.sqrt(len(answers)) + np.sqrt(of_column.shape[1])
    return bool(np.linalg.norm(residuals / sd, 2) < CHANCE_EXCESS * by_chance)


def has_unlike_columns(points: Points) -> bool:
    """Whether the columns are of unlike kinds, as a patient's are and a test's are not.

    A battery was written to measure a trait. Unlike columns that go together were not.
    """
    levels = points.columns.sum(0)
    return len(levels) > 0 and (levels == 2).sum() < MOSTLY * (
        len(levels) + points.numbers.shape[1]
    )


def items_differ(points: Points, halves: Assignment) -> bool:
    """Whether items bear a split out. Any cloud of numbers alone can be cut in two."""
    items = points._replace(named=np.ones(points.columns.shape[1], bool))
    first, second = (Piece.of(items, np.flatnonzero(halves == k)) for k in (0, 1))
    unit = np.eye(points.numbers.shape[1])
    return bool(rough_distances(items, unit, [(first, second)])[1][0] > LEAST_ITEM_GAP)
