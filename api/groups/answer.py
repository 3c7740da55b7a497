"""The one kind of answer that ``Groups`` shows, whichever draws it was made from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.groups import tree
from mixzoo.groups.choosing import PLAUSIBLE
from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.rewriting import Rewrite
from mixzoo.inputs.source import Tally
from mixzoo.inputs.tabular import Tabular
from mixzoo.models.core.arrays import Assignment, Trace
from mixzoo.models.core.messages import Message, Option
from mixzoo.report.findings import Findings, probability
from mixzoo.results import lazy, reporting
from mixzoo.results.explaining import Explainer

LEAST_LISTED = 5e-4  # the probability below which a number of groups is left out of the count


@dataclass(frozen=True, eq=False)
class Answer:
    """The parts that take time are functions, which are called when they are first needed."""

    explainer: Explainer  # which holds the table, and the division of its rows
    assign: lazy.Assign
    count: pd.Series
    count_trace: Trace  # the likeliest number of groups in each draw
    headline: str
    remarks: list[str]
    method: str
    levels: Callable[[], tree.Levels]
    diagnose: Callable[[], Diagnosis]
    write: Callable[[Path, str], None]
    simulate: Callable[[int, int], pd.DataFrame] | None = None  # or else the fit's rows will do
    traces: dict[str, np.ndarray] | None = None  # of resamples, or else the fit's will do
    notes: list[str] | None = None  # on the table and the search, or else the fit's will do
    is_counted: bool = True  # whether the draws were free to have other numbers of groups

    @property
    def table(self) -> Tabular:
        return self.explainer.setup

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return self.diagnose()

    @cached_property
    def tree(self) -> pd.DataFrame:
        return tree.table(self.explainer, *self.levels())

    def findings(self, view: Any, notes: list[str]) -> Findings:
        count = self.count if self.is_counted else None
        found = reporting.findings(
            self.explainer, view, self.headline, self.remarks, count, notes, self.method
        )
        if isinstance(self.table, Setup):
            return reporting.with_estimates(found, self.table, view)
        return replace(found, tree=self.tree, weighted=getattr(self.table, "survey", False))


def counted(shares: Float[np.ndarray, " numbers"], n: int) -> pd.Series:
    """The chances of 0, 1, 2, ... groups, as ``Groups.count`` lists them for an answer of ``n``."""
    count = pd.Series(np.pad(shares, (0, max(n + 1 - len(shares), 0))), name="probability")
    count = count[(count >= LEAST_LISTED) | (count.index == n)]
    return (count / count.sum()).rename_axis("n_groups")


def headline(count: pd.Series | None, n: int, is_asked: bool) -> str:
    groups = f"{n} group{'s' * (n > 1)}"
    if count is None:
        return f"{groups}, as asked"
    return f"{groups} ({'as asked; ' * is_asked}probability {probability(count[n])})"


def alternatives(count: pd.Series, n: int) -> list[str]:
    """The nearest plausible number of groups on each side."""
    plausible = count.index[count >= PLAUSIBLE].tolist()
    return [
        Message(
            f"A {'finer' if k > n else 'coarser'} answer of {k} group{'s' * (k > 1)} is "
            f"plausible too (probability {probability(count[k])}): use ",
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
