"""Many answers, each from a search of its own and the rows weighted afresh.

A refit under the weights of the Bayesian bootstrap is close to a draw from the posterior (Newton
and Raftery, 1994). In each, components are joined into groups, which gives a chance to each number
of groups.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from mixzoo.groups.joining import Joins, join, least_size
from mixzoo.groups.mixture import Components, Estimator, Fitted
from mixzoo.groups.searching import MOST_COMPONENTS
from mixzoo.groups.segments import k_means, sketch
from mixzoo.groups.separation import Piece, rough_distances
from mixzoo.groups.space import Space
from mixzoo.models.core.arrays import Assignment, Membership

REFIT_STEPS = 8  # of EM; enough for a border that the data do not hold to wander
TEMPERATURE = 2.0  # the model is never quite right, so its evidence counts for half
SELECTION = 1.5  # log odds; the search looked for gaps, and so overstates those that it found
ROWS_FOR_HUMPS = 120  # with so many rows, a wide table's splits gain one in log odds
MOST_LENIENCE = 3.0  # of those, however few the rows
BROAD_PRIOR = 6.0  # log odds of two broad classes against one cloud, where humps cannot show
BROAD_BELIEF = 0.75  # the most that a split can be believed that rests on a prior and on no gap
LEAST_ITEM_GAP = 1.3  # in standard deviations, that the items must put between broad classes
MOSTLY = 0.8  # the share of yes/no columns from which a table is taken for a test or a checklist


class Draw(NamedTuple):
    components: Components
    joins: Joins
    chances: Float[np.ndarray, " numbers"]  # of 0, 1, 2, ... groups
    evidence: float
    is_broad: bool = False  # whether it is a split of one hump into two classes

    def owners(self, n_groups: int) -> Int[np.ndarray, " components"]:
        """Each component's group, or -1, at ``n_groups`` or as near as there are components."""
        return self.joins.cut(min(n_groups, len(self.joins.slots)), len(self.components.means))


def by_group(membership: Membership, owners: Int[np.ndarray, " components"]) -> Membership:
    return membership @ (owners[:, None] == np.arange(owners.max() + 1))


def drawn_labels(membership: Membership, rng: np.random.Generator) -> Assignment:
    """Likeliest labels would cut the components apart more cleanly than they are."""
    below = membership.cumsum(1) < rng.random((len(membership), 1))
    return below.sum(1).clip(max=membership.shape[1] - 1)


def joined(
    estimator: Estimator, fitted: Fitted, rng: np.random.Generator, wide: bool = False
) -> Draw:
    """A ``wide`` table's evidence is in its columns, and its rows are too few to show humps."""
    shift = SELECTION - wide * min(ROWS_FOR_HUMPS / estimator.n_rows, MOST_LENIENCE)
    labels = drawn_labels(fitted.membership, rng)
    joins = join(estimator.points, labels, least_size(estimator.n_rows), down_to=1)
    chances = np.zeros(MOST_COMPONENTS + 1)
    for n_groups, chance in joins.probabilities(shift).items():
        chances[n_groups] = chance
    return Draw(fitted.components, joins, chances, fitted.evidence)


def resample(
    estimator: Estimator, mixtures: list[Fitted], space: Space, rng: np.random.Generator
) -> list[Draw]:
    """One resample's draw. If that may be of one cloud, a broad split takes some of its chance."""
    evidences = np.array([fitted.evidence for fitted in mixtures])
    start = mixtures[np.argmax(evidences / TEMPERATURE + rng.gumbel(size=len(mixtures)))]
    weights = estimator.n_rows * rng.dirichlet(np.ones(estimator.n_rows))
    draw = joined(estimator, estimator.fit(start.membership, REFIT_STEPS, weights), rng, space.wide)
    if draw.chances[1] < 0.05 or start.size == 1 or not _is_mixed(estimator):
        return [draw]
    halves = k_means(sketch(estimator.points), 2, rng, starts=4, weights=weights)
    fitted = estimator.fit(np.eye(2)[halves], 1, weights)
    broad = joined(estimator, fitted, rng)
    if not broad.joins.pairs or not _items_differ(estimator, fitted, rng):
        return [draw]
    moved = draw.chances[1] * BROAD_BELIEF * expit(broad.joins.log_odds[0] + BROAD_PRIOR)
    one, two = moved * np.eye(len(draw.chances))[1:3]
    return [draw._replace(chances=draw.chances - one), broad._replace(chances=two, is_broad=True)]


def _is_mixed(estimator: Estimator) -> bool:
    """Whether the columns are of unlike kinds, as a patient's are and a test's are not.

    Two classes that overlap make one hump, and so does a trait, so the rows can hardly tell them
    apart. But a battery was written to measure a trait. Unlike columns that go together were not.
    """
    levels = estimator.items.sum(0)
    return len(levels) > 0 and (levels == 2).sum() < MOSTLY * (len(levels) + estimator.dim)


def _items_differ(estimator: Estimator, fitted: Fitted, rng: np.random.Generator) -> bool:
    """Whether items bear the split out. Any cloud of numbers alone can be cut in two."""
    labels = drawn_labels(fitted.membership, rng)
    points = estimator.points._replace(named=np.ones(estimator.items.shape[1], bool))
    first, second = (Piece.of(points, np.flatnonzero(labels == k)) for k in (0, 1))
    return bool(rough_distances(points, estimator.total, [(first, second)])[1][0] > LEAST_ITEM_GAP)
