"""The answer of ``find_groups``."""

from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.diagnostics import convergence
from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.groups import assigning, consensus, saving, verdict
from mixzoo.groups.answer import Answer, tallied
from mixzoo.groups.assigning import Located, Rule
from mixzoo.groups.choosing import Choice
from mixzoo.groups.describing import LabelExplainer, Labelled
from mixzoo.groups.sampling import Positions
from mixzoo.groups.saving import Kept
from mixzoo.groups.study import RESAMPLES
from mixzoo.groups.view import ResampledView
from mixzoo.models.core.arrays import Assignment, Cells, Membership, RowValues
from mixzoo.models.core.messages import Message, Option
from mixzoo.report.findings import Findings
from mixzoo.results import lazy, reporting
from mixzoo.version import __version__

RIVAL_ROWS = 600_000  # rows x resamples that are assigned, for the intervals
FEWEST_RIVALS = 6
SIMULATED_ROWS, SIMULATED_CELLS = 4000, 4_000_000  # at most, for the check of fit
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


class Found(Answer):
    division: Labelled
    explainer: LabelExplainer

    def __init__(self, kept: Kept, asked: int | None) -> None:
        self.kept, self.study, self.table = kept, kept.study, kept.table
        self.asked = asked = asked or kept.table.source.n_groups
        self.choice, tally = kept.choice(asked), None
        membership, strays = self._assigner(self.choice.rule)(kept.table.rows)
        labels, n = consensus.likeliest(membership), membership.shape[1]
        order = np.argsort(-np.bincount(labels, kept.table.copies, n), kind="stable")
        if counted := tallied(kept.table, self._assigner(self.choice.rule), n, kept.table.rewrites):
            order, tally = counted
        self.choice = _reordered(self.choice, order)
        self.assign = self._assigner(self.choice.rule)
        self.division = Labelled(np.argsort(order)[labels], membership[:, order], strays)
        self.explainer = LabelExplainer(
            kept.table, self.division, self._rivals, self.choice.stability, tally
        )

    def _assigner(self, rule: Rule) -> lazy.Assign:
        return partial(assigning.assign, self.study.space, self.study.twins, rule)

    def _memberships(self, X: Cells, rules: list[Rule]) -> list[Membership]:
        rows = Located.of(X, self.study.space, self.study.twins)
        return [rule.apply(rows)[0] for rule in rules]

    def _rivals(self, X: Cells) -> list[Membership]:
        rivals, most = self.choice.rivals, max(RIVAL_ROWS // len(self.table.rows), FEWEST_RIVALS)
        return self._memberships(X, [rivals[i] for i in spaced(np.arange(len(rivals)), most)])

    # How many.

    def probabilities(self) -> Float[np.ndarray, " numbers"]:
        return self.study.probabilities  # as saved, which an earlier release may have reckoned

    def chances(self) -> Float[np.ndarray, "chains draws numbers"]:
        return self.study.chances()

    def remarks(self) -> list[str]:
        n, count, found = self.division.size, self.count, list[str]()
        likeliest, draws = int(count.idxmax()), self.study.every_draw
        broad = sum(draw.chances[2] for draw in draws if draw.is_broad)
        if self.choice.is_cut:
            what = "one continuous cloud" if likeliest == 1 else f"{likeliest} groups"
            found.append(
                f"The rows form {what}, so these are segments: their borders are a "
                "convenience, and not a gap in the data."
            )
        elif n == likeliest == 1:
            cloud = "The rows form one continuous cloud, with no clear gap in it."
            if (most := self.choice.levels[-1].size) == 1:
                return [cloud]
            split = f" Its most useful split is into {most} segments, which you get with "
            return [Message(cloud + split, Option("n_groups", most), ".")]
        elif n == likeliest == 2 and 2 * broad > sum(d.chances[2] for d in draws):
            found.append(
                "These are two broad classes that overlap, with no gap between them. They could "
                "also be the two ends of one scale."
            )
        return found + super().remarks()

    def _levels(self) -> tuple[Positions, RowValues, list[Membership]]:
        table, rows = self.kept.table, self.explainer.sample
        sizes = np.ones(len(rows)) if table.survey else table.weights[rows]
        return rows, sizes, self._memberships(table.rows[rows], self.choice.levels)

    # How sure.

    @cached_property
    def traces(self) -> dict[str, Float[np.ndarray, "searches resamples ..."]]:
        """The evidence, the number of groups and their shares in each resample."""
        table, study, rng = self.kept.table, self.study, np.random.default_rng(0)
        some = spaced(np.flatnonzero(table.weights), len(study.sample))
        rows = Located.of(table.rows[some], study.space, study.twins)
        weights = rng.gamma(table.copies[some], size=(len(self.choice.rivals), len(some)))
        weights *= table.weights[some] / table.copies[some]
        rivals = zip(weights, self.choice.rivals, strict=True)
        shares = np.array([own @ rule.apply(rows)[0] / own.sum() for own, rule in rivals])
        evidence = np.array([[own[0].evidence for own in search] for search in study.draws])
        return {
            "lp": evidence - evidence.max(1, keepdims=True),  # searches differ in rows and noise
            "n_clusters": self.count_trace(),
            "weights": shares.reshape(len(study.draws), RESAMPLES, -1),
        }

    def diagnose(self) -> Diagnosis:
        choice, options = self.choice, self.kept.options
        problems = [] if self.asked else verdict.count_problems(self.study, self.count)
        problems += [] if choice.is_cut else verdict.stability_problems(choice.stability, "group")
        if options.keys() & {"chains", "draws"}:  # those of groups.fit
            problems += convergence.length_problems(
                options.get("chains", 2), options.get("draws", convergence.LEAST_DRAWS)
            )
        shares = np.moveaxis(self.traces["weights"].round(9), -1, 0)
        traces = {"n_groups": self.count_trace()} | {f"share[{k}]": s for k, s in enumerate(shares)}
        checked = "each group comes back when the rows are resampled"
        if choice.is_cut:
            checked = "the rows were cut as asked. See each segment's stability"
        elif not self.asked:
            checked = f"this number has most of the probability, and {checked}"
        return verdict.Verdict(problems, None, checked, self._cautions, traces)

    def _cautions(self) -> list[str]:
        found = verdict.stability_problems(self.choice.stability, "segment") * self.choice.is_cut
        X = self.table.rows[self.study.sample]
        n = min(SIMULATED_ROWS, SIMULATED_CELLS // X.shape[1])
        return found + verdict.misfits(self.table.schema, X, self._simulated(X, n, 0))

    def _simulated(self, like: Cells, n: int, seed: int) -> Cells:
        study, components = self.study, self.choice.levels[0].components
        rng = np.random.default_rng([seed, 2])
        return assigning.simulate(study.space, study.twins, components, like, n, rng)

    def simulate(self, n: int, seed: int) -> pd.DataFrame:
        X = self._simulated(spaced(self.table.rows, SIMULATED_ROWS), n, seed)
        counts = np.array(self.table.schema.kinds) == "count"
        return self.table.schema.decode(np.where(counts, X.round().clip(0), X))

    # Sharing it.

    def findings(self, view: Any, notes: list[str]) -> Findings:
        method = _METHOD.format(
            *self.table.shape, __version__, self.study.seed, len(self.study.draws), RESAMPLES
        )
        method += " The groups were then cut into segments." * self.choice.is_cut
        headline = self.headline(not self.choice.is_cut)
        resampled = ResampledView(view, self.traces)
        found = reporting.findings(
            self.explainer, resampled, headline, self.remarks(), self.count, notes, method
        )
        return replace(found, tree=self.tree, weighted=self.kept.table.survey)

    def write(self, path: Path, opens_as: str) -> None:
        saving.write(path, self.kept.asking(self.asked), self.traces, opens_as)


def _reordered(choice: Choice, order: Assignment) -> Choice:
    names, n = np.argsort(order), len(order)
    return choice._replace(
        rule=choice.rule.renamed(names, n),
        rivals=[rival.renamed(names, n) for rival in choice.rivals],
        stability=choice.stability[order],
    )
