"""The answer of ``fit.groups()``."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.groups.answer import Answer, tallied
from mixzoo.groups.forest import Forest, score
from mixzoo.report.findings import Findings
from mixzoo.results import lazy, posterior, reporting
from mixzoo.results.explaining import FitExplainer
from mixzoo.results.grouping import Grouping
from mixzoo.storage import files

_METHOD = (
    " In each draw, components were joined into groups where the rows along their discriminant "
    "formed one hump rather than two (after Hennig, 2010); very small and diffuse components were "
    "set aside as strays."
)


class Joined(Answer):
    division: Grouping

    def __init__(self, forest: Forest, asked: int | None) -> None:
        self.forest, self.table, self.asked = forest, forest.setup, asked
        grouping, tally = forest.grouping(asked), None
        if counted := tallied(self.table, self._assigner(grouping), grouping.size, {}):
            grouping, tally = grouping.reordered(counted[0]), counted[1]
        self.division, self.assign = grouping, self._assigner(grouping)
        self.explainer = FitExplainer(forest.clusters, grouping, "group", tally)

    def _assigner(self, grouping: Grouping) -> lazy.Assign:
        light = self.forest.setup.without_rows()
        return partial(score, light, grouping.stack, grouping.owners, grouping.size)

    def chances(self) -> Float[np.ndarray, "chains draws numbers"]:
        return self.forest.probabilities().reshape(*self.forest.chosen.shape, -1)

    def diagnose(self) -> Diagnosis:
        return self.forest.diagnose(self.division, self.asked)

    def remarks(self) -> list[str]:
        return [] if self.forest.is_fixed(self.asked) else super().remarks()

    def tree(self) -> pd.DataFrame:
        raise ValueError(
            "These groups were joined from a fit's draws, each of which has a tree of its own. "
            "Use fit.groups(n) for another number of them, or find_groups for one tree."
        )

    def findings(self, view: Any, notes: list[str]) -> Findings:
        setup, counted = self.forest.setup, not self.forest.is_fixed(self.asked)
        found = reporting.findings(
            self.explainer,
            view,
            self.headline(counted),
            self.remarks(),
            self.count if counted else None,
            notes,
            reporting.method(setup) + _METHOD,
        )
        return reporting.with_estimates(found, setup, view)

    def write(self, path: Path, opens_as: str) -> None:
        clusters, setup = self.forest.clusters, self.forest.setup
        setup = replace(setup, source=replace(setup.source, n_groups=self.asked))
        public = posterior.build(setup, clusters, rounded=True)
        files.write(path, setup, clusters.result, clusters.labels, public, opens_as)
