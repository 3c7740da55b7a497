"""Classes that overlap too much to show humps, and how they are told from a trait.

Both models say why columns go together: rows are of a few classes, or they lie along a scale
(Lubke and Muthén, 2005). Two classes and one trait imply the same correlations, so only the shape
of the cloud can tell them apart. From three classes on, the models differ in what they predict.
"""

from itertools import combinations

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from mixzoo.groups.humps import NEAREST, log_odds_of_two
from mixzoo.groups.joining import pooled_within
from mixzoo.groups.mixture import TIES, Estimator, drawn_labels
from mixzoo.groups.segments import indicators, k_means, scatter, sketch
from mixzoo.groups.separation import (
    LEAST_GAP,
    Piece,
    Points,
    corroborated,
    discriminant,
    gap_between,
)
from mixzoo.models.core.arrays import Assignment

ON_A_LINE = 0.85  # the longest distance of three over the other two: 1 on a line, 0.5 if all equal
CHANCE_EXCESS = 1.01  # by which the strongest direction of pure noise can pass its usual size
DOMINANT = 0.8  # a group with this share of the rows is still one cloud, with knots beside it
BROAD_PRIOR = 4.0  # log odds of two classes against one cloud, where the columns go together
BROAD_BELIEF = 0.8  # the most that a split can be believed that shows no gap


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


def broad_split(points: Points, rng: np.random.Generator) -> tuple[Assignment, float]:
    """The halves of a cloud, and the chance that they are two classes that overlap.

    Classes make columns go together, so the halves must explain more than one column's variance.
    They are then compared with two models of one cloud, and held to the lesser of the two Bayes
    factors: a normal distribution, and one hump of any shape along the line between them. The
    covariances are free on both sides, so correlation alone is no evidence of classes.
    """
    flat = sketch(points)
    halves = k_means(flat, 2, rng, starts=6)
    explained = (scatter(flat, 0 * halves) - scatter(flat, halves)) / len(flat)
    if explained < 1 or np.bincount(halves).max() > DOMINANT * len(flat):
        return halves, 0.0
    free = Estimator(points, TIES[:1])
    one, two = free.fit(np.ones((len(flat), 1)), 1), free.fit(np.eye(2)[halves], 1)
    chances = np.zeros(8)  # one for each draw of the labels
    for i in range(len(chances)):
        labels = drawn_labels(two.membership, rng)
        if labels.min() == labels.max():
            continue
        pieces = [Piece.of(points, np.flatnonzero(labels == k)) for k in (0, 1)]
        scores, in_second = discriminant(points, pooled_within(pieces), *pieces)
        if gap_between(scores, in_second) > NEAREST:
            evidence = min(two.evidence - one.evidence, log_odds_of_two(scores))
            chances[i] = expit(evidence + BROAD_PRIOR)
    return halves, BROAD_BELIEF * chances.mean()
