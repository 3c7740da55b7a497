"""Many answers, several from each search, with the rows weighted afresh for each.

A refit under the weights of the Bayesian bootstrap is close to a draw from the posterior (Newton
and Raftery, 1994). In each, components are joined into groups, which gives a chance to each number
of groups.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mixzoo.groups import classes
from mixzoo.groups.joining import Joins, join, least_size
from mixzoo.groups.mixture import Components, Estimator, Fitted, drawn_labels
from mixzoo.groups.searching import MOST_COMPONENTS
from mixzoo.models.core.arrays import Assignment, Membership

REFIT_STEPS = 8  # of EM; enough for a border that the data do not hold to wander
TRUSTED_ROWS, TRUSTED_ROWS_EACH = 500, 100  # in all, or for each component; see _coarsened
SELECTION = 1.5  # log odds; the search looked for gaps, and so overstates those that it found
CLASS_ODDS = 5.0  # log odds that latent classes are apart, though no humps show it


class Draw(NamedTuple):
    components: Components
    joins: Joins
    chances: Float[np.ndarray, " numbers"]  # of 0, 1, 2, ... groups
    evidence: float
    is_broad: bool = False  # whether it is a split of one hump into two classes

    def owners(self, n_groups: int) -> Int[np.ndarray, " components"]:
        """Each component's group, or -1, at ``n_groups`` or as near as there are components."""
        return self.joins.cut(min(n_groups, len(self.joins.slots)), len(self.components.means))


def votes(draws: list[Draw]) -> Float[np.ndarray, " numbers"]:
    """The draws' mean chances of 0, 1, 2, ... groups."""
    total = np.sum([draw.chances for draw in draws], axis=0).clip(0)
    return total / total.sum()


def by_group(membership: Membership, owners: Int[np.ndarray, " components"]) -> Membership:
    return membership @ (owners[:, None] == np.arange(owners.max() + 1))


def joined(estimator: Estimator, fitted: Fitted, rng: np.random.Generator) -> Draw:
    labels = drawn_labels(fitted.membership, rng)
    joins = join(estimator.points, labels, least_size(estimator.n_rows), down_to=1)
    owners = joins.cut(len(joins.slots), fitted.size)
    if classes.are_latent_classes(estimator.points, owners[labels]):
        joins = joins._replace(log_odds=[max(odds, CLASS_ODDS) for odds in joins.log_odds])
    return Draw(
        fitted.components, joins, joins.chances(MOST_COMPONENTS, SELECTION), fitted.evidence
    )


def _coarsened(mixtures: list[Fitted], n_rows: int) -> Float[np.ndarray, " mixtures"]:
    """The evidence, with each gain in fit counted as if the rows were fewer.

    No model is quite right, so more rows always ask for more components. Raising the likelihood to
    a power below 1 is the cure of Miller and Dunson (2019). The ``mixtures`` go up in size.
    """
    sizes, evidence, fit = np.transpose([(m.size, m.evidence, m.log_likelihood) for m in mixtures])
    power = np.minimum(np.maximum(TRUSTED_ROWS, TRUSTED_ROWS_EACH * sizes) / n_rows, 1)
    return evidence - np.cumsum((1 - power) * np.diff(fit, prepend=fit[0]))


def resample(
    estimator: Estimator,
    mixtures: list[Fitted],
    broad: tuple[Assignment, float] | None,
    rng: np.random.Generator,
) -> list[Draw]:
    """One resample's draw. If that may be of one cloud, a broad split takes some of its chance."""
    n_rows, mixtures = estimator.n_rows, sorted(mixtures, key=lambda fitted: fitted.size)
    start = mixtures[np.argmax(_coarsened(mixtures, n_rows) + rng.gumbel(size=len(mixtures)))]
    weights = n_rows * rng.dirichlet(np.ones(n_rows))
    fitted = estimator.fit(start.membership, REFIT_STEPS, weights)
    draw, shares = joined(estimator, fitted, rng), fitted.membership.mean(0, keepdims=True)
    cloud = draw.chances.copy()
    for n in np.flatnonzero(cloud).tolist():
        cloud[n] *= by_group(shares, draw.owners(n)).max() > classes.DOMINANT
    if broad is None or (moved := cloud * broad[1]).sum() < 0.01:
        return [draw]
    fitted = estimator.fit(np.eye(2)[broad[0]], 1, weights)
    two = moved.sum() * np.eye(len(moved))[2]
    split = Draw(fitted.components, Joins([0, 1], [(0, 1)], [0.0]), two, fitted.evidence, True)
    return [draw._replace(chances=draw.chances - moved), split] if fitted.size == 2 else [draw]
