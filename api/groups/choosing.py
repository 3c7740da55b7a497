"""From many draws to one division of the rows, and how well each of its groups comes back."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from mixzoo.groups import consensus, segments
from mixzoo.groups.assigning import Located, Rule, log_joints
from mixzoo.groups.joining import SURE
from mixzoo.groups.mixture import Components, Estimator
from mixzoo.groups.resampling import Draw, by_group
from mixzoo.groups.study import RESAMPLES, Study
from mixzoo.models.core.arrays import Assignment, Cells, Membership, RowValues

SUPPORTS = 0.3  # a draw speaks for a number of groups from this share of the best draw's chance
PLAUSIBLE = 0.1  # the probability from which another number of groups is offered
FINER_ODDS = -2.0  # log odds from which a further split is shown in the tree
MOST_FINER = 6  # further splits in the tree
EVENING_STEPS = 10  # of EM, by which overlapping components have all but settled
CUT_STARTS = 10  # of k-means, for the segments that are given
POLISH_STEPS = 4  # of EM, which take a resample's components back to the rows as they are


class Choice(NamedTuple):
    rule: Rule
    rivals: list[Rule]  # one from each resample, with the rule's names for its groups
    stability: Float[np.ndarray, " groups"]
    levels: list[Rule]  # for 1, 2, ... groups, each within the one before
    is_cut: bool  # whether these are segments, with borders that the data do not show


def choose(study: Study, X: Cells, n_groups: int) -> Choice:
    """The reference draw's tree if it reaches so far, or else other draws, or else k-means."""
    judge, n = _Judge(study, X[study.sample]), max(n_groups - study.set_aside, 1)
    likeliest = int(study.probabilities.argmax()) - study.set_aside
    reference = judge.most_typical(likeliest)
    finest = _finest(reference, likeliest, study)
    if n > finest and study.probabilities[n_groups:][:1].sum() >= PLAUSIBLE:
        reference, finest = judge.most_typical(n), n
    is_cut = n > finest
    if is_cut and (overlapping := judge.with_components(n)):
        reference, finest = judge.most_typical(n, overlapping), n
    if likeliest == 1 < n <= finest:
        reference = reference._replace(components=judge.evened(reference.components))
    levels = [(reference.components, reference.owners(k)) for k in range(1, finest + 1)]
    if n <= finest:
        rivals = [(draw.components, draw.owners(n)) for draw in judge.one_a_resample(n)]
    else:
        groups = judge.labels(*levels[likeliest - 1])
        levels = [*levels[:likeliest], judge.segments(groups, n, None)]
        n_rivals = len(study.draws) * RESAMPLES
        weights = judge.rng.exponential(size=(n_rivals, len(groups)))
        rivals = [judge.segments(groups, n, own) for own in weights]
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
        is_cut,
    )


def _finest(draw: Draw, n: int, study: Study) -> int:
    """The most groups that are worth showing beneath ``n``. One cloud gets no benefit of doubt."""
    odds = draw.joins.log_odds[::-1]  # the first is of two groups against one
    finest = n
    while finest < min(len(draw.joins.slots), n + MOST_FINER) and (
        n > 1
        and odds[finest - 1] > FINER_ODDS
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

    def membership(self, components: Components) -> Membership:
        return softmax(log_joints(self.rows, components), axis=1)

    def labels(self, components: Components, owners: Assignment) -> Assignment:
        return by_group(self.membership(components), owners).argmax(1)

    def one_a_resample(self, n: int) -> list[Draw]:
        resamples = [own for search in self.study.draws for own in search]
        return [max(own, key=lambda draw: draw.chances[n]) for own in resamples]

    def with_components(self, n: int) -> list[Draw]:
        """Draws of just ``n`` components that overlap, but lie side by side, if not too rare."""
        every = self.study.every_draw
        found = [
            draw._replace(chances=np.eye(len(draw.chances))[n])
            for draw in every
            if len(draw.joins.slots) == n and draw.joins.log_odds[0] > -SURE
        ]
        return found if len(found) >= PLAUSIBLE * len(every) else []

    def evened(self, components: Components) -> Components:
        """Within one hump, components' sizes are barely identified. They are drawn towards even."""
        for _ in range(EVENING_STEPS):
            evener = components._replace(log_weights=components.log_weights / 2)
            fitted = self.estimator.fit(self.estimator.expect(evener)[0], 1)
            if fitted.size < len(components.means):
                break
            components = fitted.components
        return components

    def most_typical(self, n: int, among: list[Draw] | None = None) -> Draw:
        """Of the draws with ``n`` groups, the nearest to the others.

        An average of draws that divide the rows in different ways would describe nobody.
        """
        every = among or self.study.every_draw
        most = max(draw.chances[n] for draw in every)
        draws = [draw for draw in every if draw.chances[n] >= SUPPORTS * most]
        drawn = [self.labels(draw.components, draw.owners(n)) for draw in draws]
        chances = np.array([draw.chances[n] for draw in draws])
        likeness = [chances @ [consensus.jaccard(a, b, n).mean() for b in drawn] for a in drawn]
        best = draws[int(np.argmax(likeness))]
        return best._replace(components=self._polished(best))

    def _polished(self, draw: Draw) -> Components:
        """EM would lead away from a broad split, which therefore gets one step."""
        start = self.estimator.expect(draw.components)[0]
        steps = 1 if draw.is_broad else POLISH_STEPS
        fitted = self.estimator.fit(start, steps)
        return fitted.components if fitted.size == start.shape[1] else draw.components

    def segments(
        self, groups: Assignment, n: int, weights: RowValues | None
    ) -> tuple[Components, Assignment]:
        starts = CUT_STARTS if weights is None else 2
        weights = np.ones(len(groups)) if weights is None else weights
        labels = segments.subdivided(self.flat, groups, n, self.rng, weights, starts)
        stats = self.estimator.statistics(2 * np.eye(n)[labels])  # so that one row is a segment
        return self.estimator.maximise(stats, self.estimator.prior(stats)), np.arange(n)
