"""From many draws to one division of the rows, and how well each of its groups comes back."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from mixzoo.groups import consensus, segments
from mixzoo.groups.assigning import Located, Rule, log_joints
from mixzoo.groups.mixture import Components, Estimator
from mixzoo.groups.resampling import Draw, by_group, votes
from mixzoo.groups.sampling import Positions
from mixzoo.groups.searching import ROWS_A_COMPONENT
from mixzoo.groups.study import RESAMPLES, Study
from mixzoo.models.core.arrays import Assignment, Cells

SUPPORTS = 0.3  # a draw speaks for a number of groups from this share of the best draw's chance
PLAUSIBLE = 0.1  # the probability from which another number of groups is offered
FINER_ODDS = -2.0  # log odds from which a further split is shown in the tree
MOST_FINER = 6  # further splits in the tree
CUT_STARTS = 10  # of k-means, for the segments that are given


class Choice(NamedTuple):
    rule: Rule
    rivals: list[Rule]  # one from each resample, with the rule's names for its groups
    stability: Float[np.ndarray, " groups"]
    levels: list[Rule]  # for 1, 2, ... groups, each within the one before
    is_cut: bool  # whether these are segments, with borders that the data do not show


def choose(study: Study, X: Cells, n_groups: int) -> Choice:
    """The reference draw's tree if it reaches so far, or else other draws, or else k-means.

    One cloud is always cut by k-means. Its components follow its lumps, and not its breadth.
    """
    judge, n = _Judge(study, X[study.sample]), max(n_groups - study.set_aside, 1)
    likeliest = int(study.probabilities.argmax()) - study.set_aside
    reference = judge.most_typical(likeliest)
    finest = _finest(reference, likeliest, study) if likeliest > 1 else 1
    if n > finest and likeliest > 1 and votes(study.every_draw)[n:][:1].sum() >= PLAUSIBLE:
        reference, finest = judge.most_typical(n), n
    is_cloud = n_groups == 1 == likeliest and not study.set_aside
    reach = 2 if is_cloud and judge.can_be_halved else n  # how far the levels must go
    levels = [(reference.components, reference.owners(k)) for k in range(1, finest + 1)]
    if reach > finest:
        groups = judge.labels(*levels[likeliest - 1])
        levels = [*levels[:likeliest], judge.segments(groups, reach, None)]
    if n <= finest:
        rivals = [(draw.components, draw.owners(n)) for draw in judge.one_a_resample(n)]
    else:
        picks = judge.rng.integers(len(groups), size=(len(study.draws) * RESAMPLES, len(groups)))
        rivals = [judge.segments(groups, n, rows) for rows in picks]
    chosen = levels[min(n, len(levels)) - 1]

    labels = judge.labels(*chosen)
    drawn = [judge.labels(*rival) for rival in rivals]
    stability = np.mean([consensus.jaccard(labels, z, n) for z in drawn], axis=0)
    renamed = [
        (components, _nearest(z, labels, owners, n))
        for z, (components, owners) in zip(drawn, rivals, strict=True)
    ]

    def rule(components: Components, owners: Assignment, apart: bool = n_groups > 1) -> Rule:
        size = int(owners.max()) + 1
        if not study.set_aside:
            return Rule(components, owners, -1, size)
        return Rule(components, owners, size * apart, size + apart)

    whole = [rule(*levels[0], apart=False)] * study.set_aside
    return Choice(
        rule(*chosen),
        [rule(*chosen)._replace(components=own, owners=owners) for own, owners in renamed],
        np.append(stability, np.ones(n_groups - n)),
        whole + [rule(*level, apart=True) for level in levels],
        is_cut=n > finest,
    )


def _finest(draw: Draw, n: int, study: Study) -> int:
    """The most groups that are worth showing beneath ``n``."""
    odds = draw.joins.log_odds[::-1]  # the first is of two groups against one
    finest = n
    while finest < min(len(draw.joins.slots), n + MOST_FINER) and (
        odds[finest - 1] > FINER_ODDS
        or study.probabilities[finest + 1 + study.set_aside] >= PLAUSIBLE
    ):
        finest += 1
    return finest


def _nearest(draw: Assignment, labels: Assignment, owners: Assignment, n: int) -> Assignment:
    """``owners``, with each of the draw's groups named after its partner among the labels."""
    partner = np.zeros(owners.max() + 2, int)
    partner[: draw.max() + 1] = consensus.matched(draw, labels, n)[:-1]
    return np.where(owners < 0, -1, partner[owners])


class _Judge:
    """Compares draws on one sample of the rows."""

    def __init__(self, study: Study, X: Cells) -> None:
        self.study, self.rng = study, np.random.default_rng([study.seed, 1])
        self.rows = Located.of(X, study.space, study.twins)
        self.estimator = Estimator(study.space.points(X, self.rng))

    @cached_property
    def flat(self) -> Cells:
        return segments.sketch(self.estimator.points)

    @property
    def can_be_halved(self) -> bool:
        return len(self.flat) >= 2 * ROWS_A_COMPONENT and bool(np.ptp(self.flat, axis=0).any())

    def labels(self, components: Components, owners: Assignment) -> Assignment:
        return by_group(softmax(log_joints(self.rows, components), axis=1), owners).argmax(1)

    def one_a_resample(self, n: int) -> list[Draw]:
        resamples = [own for search in self.study.draws for own in search]
        return [max(own, key=lambda draw: draw.chances[n]) for own in resamples]

    def most_typical(self, n: int) -> Draw:
        """Of the draws with ``n`` groups, the nearest to the others.

        An average of draws that divide the rows in different ways would describe nobody.
        """
        every = self.study.every_draw
        most = max(draw.chances[n] for draw in every)
        draws = [draw for draw in every if draw.chances[n] >= SUPPORTS * most]
        drawn = [self.labels(draw.components, draw.owners(n)) for draw in draws]
        chances = np.array([draw.chances[n] for draw in draws])
        likeness = [chances @ [consensus.jaccard(a, b, n).mean() for b in drawn] for a in drawn]
        best = draws[int(np.argmax(likeness))]
        # One step of EM takes the resample's components back to the rows as they are.
        fitted = self.estimator.fit(self.estimator.expect(best.components)[0], 1)
        is_whole = fitted.size == len(best.components.means)
        return best._replace(components=fitted.components) if is_whole else best

    def segments(
        self, groups: Assignment, n: int, picks: Positions | None
    ) -> tuple[Components, Assignment]:
        """Of the rows, or of a bootstrap's ``picks`` of them."""
        rows = np.arange(len(groups)) if picks is None else picks
        # The segments that are suggested must be those that are then asked for.
        rng, starts = (self.rng, 2) if picks is not None else (np.random.default_rng(n), CUT_STARTS)
        labels = segments.subdivided(self.flat[rows], groups[rows], n, rng, starts)
        if picks is None and (made := labels.max() + 1) < n:
            raise ValueError(f"The rows are too much alike to make more than {made} group(s).")
        member = np.zeros((len(groups), n))
        np.add.at(member, (rows, labels), 2)  # so that one row is a segment
        components = self.estimator.compact(member)
        return components, np.arange(len(components.means))
