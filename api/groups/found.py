"""The answer that the search's resamples give."""

from functools import partial

import numpy as np
import pandas as pd

from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.groups import answer, assigning, consensus, saving, tree, verdict
from mixzoo.groups.answer import Answer
from mixzoo.groups.assigning import Rule
from mixzoo.groups.choosing import Choice
from mixzoo.groups.describing import LabelExplainer, Labelled
from mixzoo.groups.sampling import Positions
from mixzoo.groups.saving import Kept
from mixzoo.groups.study import RESAMPLES, Study
from mixzoo.models.core.arrays import Cells, Membership
from mixzoo.models.core.messages import Message, Option
from mixzoo.version import __version__

_METHOD = (
    "We sought groups in {:,} rows and {:,} columns with mixzoo {} and seed {}. Numbers, after a "
    "shifted logarithm where they were skewed, and ratings, as cuts of normal variables, were "
    "multivariate normal within a component; many were first reduced to principal components. "
    "Categories were independent within a component. {} searches by variational EM chose the "
    "number of components, and each was refitted under {} Bayesian bootstraps of the rows. "
    "Components were joined into groups where the rows along their discriminant formed one hump "
    "rather than two (after Hennig, 2010). The probability of a number of groups is its mean "
    "chance in those refits. Stability is a group's mean Jaccard overlap with them (Hennig, 2007)."
)


def from_search(kept: Kept, asked: int | None) -> Answer:
    table, study, asked = kept.table, kept.study, asked or kept.table.source.n_groups
    choice, tally = kept.choice(asked), None
    assign, n = partial(assigning.assign, study.space, study.twins), choice.rule.size
    membership, strays = assign(choice.rule, table.rows)
    labels = consensus.likeliest(membership)
    order = np.argsort(-np.bincount(labels, table.copies, n), kind="stable")
    if tallied := answer.tallied(table, partial(assign, choice.rule), n, table.rewrites):
        order, tally = tallied
    names = np.argsort(order)
    choice = choice._replace(
        rule=choice.rule.renamed(names, n),
        rivals=[rival.renamed(names, n) for rival in choice.rivals],
        stability=choice.stability[order],
    )
    division = Labelled(names[labels], membership[:, order], strays)
    explainer = LabelExplainer(
        table, division, partial(_memberships, study), choice.rivals, choice.stability, tally
    )
    # The probabilities are as they were saved, which an earlier release may have reckoned.
    count, traces = answer.counted(study.probabilities, n), _traces(kept, choice.rivals)
    method = _METHOD.format(*table.shape, __version__, study.seed, len(study.draws), RESAMPLES)
    return Answer(
        explainer,
        partial(assign, choice.rule),
        count,
        traces["n_clusters"],
        answer.headline(None if choice.is_cut else count, n, bool(asked)),
        _remarks(study, choice, count),
        method + " The groups were then cut into segments." * choice.is_cut,
        partial(_levels, kept, choice.levels, explainer.sample),
        partial(verdict.diagnose, kept, choice, None if asked else count, traces),
        partial(saving.write, kept.asking(asked), traces),
        partial(verdict.new_rows, kept, choice),
        traces,
        kept.notes,
    )


def _memberships(study: Study, X: Cells, rules: list[Rule]) -> list[Membership]:
    rows = assigning.Located.of(X, study.space, study.twins)
    return [rule.apply(rows)[0] for rule in rules]


def _levels(kept: Kept, rules: list[Rule], rows: Positions) -> tree.Levels:
    sizes = np.ones(len(rows)) if kept.table.survey else kept.table.weights[rows]
    return rows, sizes, _memberships(kept.study, kept.table.rows[rows], rules)


def _remarks(study: Study, choice: Choice, count: pd.Series) -> list[str]:
    n, likeliest, found = choice.rule.size, int(count.idxmax()), list[str]()
    broad = sum(draw.chances[2] for draw in study.every_draw if draw.is_broad)
    if choice.is_cut:
        what = "one continuous cloud" if likeliest == 1 else f"{likeliest} groups"
        found.append(
            f"The rows form {what}, so these are segments: their borders are a "
            "convenience, and not a gap in the data."
        )
    elif n == likeliest == 1:
        cloud = "The rows form one continuous cloud, with no clear gap in it."
        if (most := choice.levels[-1].size) == 1:
            return [cloud]
        split = f" Its most useful split is into {most} segments, which you get with "
        return [Message(cloud + split, Option("n_groups", most), ".")]
    elif n == likeliest == 2 and 2 * broad > sum(draw.chances[2] for draw in study.every_draw):
        found.append(
            "These are two broad classes that overlap, with no gap between them. They could "
            "also be the two ends of one scale."
        )
    return found + answer.alternatives(count, n)


def _traces(kept: Kept, rivals: list[Rule]) -> dict[str, np.ndarray]:
    """The evidence, the number of groups and their shares, by search and by resample."""
    table, study, rng = kept.table, kept.study, np.random.default_rng(0)
    some = spaced(np.flatnonzero(table.weights), len(study.sample))
    weights = rng.gamma(table.copies[some], size=(len(rivals), len(some)))
    weights *= table.weights[some] / table.copies[some]
    memberships = _memberships(study, table.rows[some], rivals)
    shares = np.array([own @ p / own.sum() for own, p in zip(weights, memberships, strict=True)])
    evidence = np.array([[own[0].evidence for own in search] for search in study.draws])
    return {
        "lp": evidence - evidence.max(1, keepdims=True),  # searches differ in rows and noise
        "n_clusters": study.chances().argmax(-1),
        "weights": shares.reshape(*evidence.shape, -1),
    }
