"""What ``Groups`` shows, be it found by ``find_groups`` or joined from a fit's components."""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.diagnostics.explaining.telling import Mark
from mixzoo.groups import tree
from mixzoo.groups.choosing import PLAUSIBLE
from mixzoo.groups.separation import Positions
from mixzoo.inputs.rewriting import Rewrite
from mixzoo.inputs.source import Tally
from mixzoo.inputs.tabular import Tabular
from mixzoo.models.core.arrays import Assignment, Membership, RowValues, Trace
from mixzoo.models.core.messages import Message, Option
from mixzoo.report.findings import Findings, probability
from mixzoo.results import lazy
from mixzoo.results.explaining import Explainer
from mixzoo.results.grouping import Division

LEAST_LISTED = 5e-4  # the probability below which a number of groups is left out of the count


class Answer(ABC):
    table: Tabular
    asked: int | None
    division: Division
    explainer: Explainer
    assign: lazy.Assign

    @abstractmethod
    def chances(self) -> Float[np.ndarray, "chains draws numbers"]:
        """Each draw's, of 0, 1, 2, ... groups."""

    @abstractmethod
    def diagnose(self) -> Diagnosis: ...

    @abstractmethod
    def _levels(self) -> tuple[Positions, RowValues, list[Membership]]:
        """Some rows, their weights, and their memberships of ever more groups."""

    @abstractmethod
    def findings(self, view: Any, notes: list[str]) -> Findings: ...

    @abstractmethod
    def write(self, path: Path, opens_as: str) -> None: ...

    def simulate(self, n: int, seed: int) -> pd.DataFrame | None:
        """New rows, unless those of the fit will do."""
        return None

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return self.diagnose()

    def probabilities(self) -> Float[np.ndarray, " numbers"]:
        return self.chances().mean((0, 1))

    def count_trace(self) -> Trace:
        """The likeliest number of groups in each draw."""
        return self.chances().argmax(-1)

    @cached_property
    def count(self) -> pd.Series:
        n, shares = self.division.size, self.probabilities()
        shares = pd.Series(np.pad(shares, (0, max(n + 1 - len(shares), 0))), name="probability")
        shares = shares[(shares >= LEAST_LISTED) | (shares.index == n)]
        return (shares / shares.sum()).rename_axis("n_groups")

    @cached_property
    def tree(self) -> pd.DataFrame:
        (rows, sizes, memberships), division = self._levels(), self.division
        counts = [membership.shape[1] for membership in memberships]
        chosen, labels = counts.index(division.size), division.labels[rows]
        memberships[chosen] = division.membership[rows]
        # Each of the rows stands for its share of its group.
        scale = self.explainer.sizes["size"].to_numpy() / np.bincount(labels, sizes).clip(1e-300)

        def marks(*sides: RowValues) -> list[Mark]:
            return self.explainer.marks(
                *(np.bincount(rows, s, len(division.labels)) for s in sides)
            )

        levels = tree.nested(memberships, chosen, labels)
        return tree.table(levels, counts, chosen, sizes * scale[labels], marks)

    def headline(self, with_probability: bool) -> str:
        n = self.division.size
        groups = f"{n} group{'s' * (n > 1)}"
        if not with_probability:
            return f"{groups}, as asked"
        return (
            f"{groups} ({'as asked; ' * bool(self.asked)}probability {probability(self.count[n])})"
        )

    def remarks(self) -> list[str]:
        """On the number of groups: the nearest plausible one on each side."""
        n, plausible = self.division.size, self.count.index[self.count >= PLAUSIBLE].tolist()
        return [
            Message(
                f"A {'finer' if k > n else 'coarser'} answer of {k} group{'s' * (k > 1)} is "
                f"plausible too (probability {probability(self.count[k])}): use ",
                Option("n_groups", k),
                ".",
            )
            for k in [k for k in plausible if k > n][:1] + [k for k in plausible if k < n][-1:]
        ]


def tallied(
    table: Tabular, assign: lazy.Assign, n: int, rewrites: dict[str, Rewrite] | None = None
) -> tuple[Assignment, Tally] | None:
    """Of a table that is not in memory: its groups from the largest down, and their sums."""
    if (whole := table.source.whole) is None:
        return None
    if n not in whole.tallies:
        whole.tallies[n] = lazy.tally_table(table, assign, rewrites)
    order = np.argsort(-whole.tallies[n].size, kind="stable")
    return order, lazy.reordered(whole.tallies[n], order)
