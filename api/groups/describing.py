"""What the groups of ``find_groups`` are like. Every figure is of the rows that carry the label."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from mixzoo.diagnostics.explaining import averages
from mixzoo.diagnostics.explaining.averages import Averages, Outcomes
from mixzoo.groups.table import Table
from mixzoo.inference.runtime.compiling import single_threaded_blas
from mixzoo.inputs import outcomes
from mixzoo.inputs.source import Tally
from mixzoo.models.core.arrays import Assignment, Membership, RowValues
from mixzoo.results.explaining import Explainer

REPLICATED_CELLS = 4e7  # cells x replicates, which sets their number between these two
FEWEST_REPLICATES, MOST_REPLICATES = 30, 200


class Labelled(NamedTuple):
    labels: Assignment
    membership: Membership
    strays: Bool[np.ndarray, " rows"]

    @property
    def size(self) -> int:
        return self.membership.shape[1]


class LabelExplainer(Explainer):
    """``rivals`` gives the memberships under other resamples. ``wild`` rows are in no average."""

    setup: Table

    def __init__(
        self,
        table: Table,
        division: Labelled,
        rivals: Callable[[], list[Membership]],
        stability: Float[np.ndarray, " groups"],
        wild: Bool[np.ndarray, " rows"],
        tally: Tally | None,
    ) -> None:
        super().__init__(table, division, "group", tally and tally._replace(share=tally.size))
        self.rivals, self.stability, self.wild = rivals, stability, wild

    @cached_property
    def _memberships(self) -> list[Membership]:
        return self.rivals()

    def _replicates(self) -> Iterator[tuple[Membership, RowValues]]:
        table, rng = self.setup, np.random.default_rng(0)
        n = np.clip(REPLICATED_CELLS // table.rows.size, FEWEST_REPLICATES, MOST_REPLICATES)
        each = table.weights if table.survey else 1.0
        for i in range(int(n)):
            yield self._memberships[i % len(self._memberships)], each * rng.gamma(table.copies)

    @cached_property
    def _counting(self) -> Membership:
        return np.eye(self.grouping.size)[self.grouping.labels]

    @cached_property
    def _evidence(self) -> RowValues:
        """Survey weights are scaled to sum to Kish's effective sample size."""
        weights = self.setup.weights
        if not self.setup.survey:
            return weights
        weights = weights / weights.max()
        return weights * weights.sum() / (weights @ weights)

    def _by_label(self, membership: Membership, Y: Outcomes, weights: RowValues) -> Averages:
        own = membership is self.grouping.membership
        member = self._counting if own else np.eye(membership.shape[1])[membership.argmax(1)]
        return averages.weighted(member, Y, weights)

    @cached_property
    def modelled(self) -> tuple[pd.DataFrame, Float[np.ndarray, "draws groups"]]:
        """A rating has its mean, and then the share of each step."""
        table, schema = self.setup, self.setup.schema
        rated = list(filter(table.is_rating, range(len(schema.names))))
        names = [*(schema.names[d] for d in rated), *schema.names]
        cells = np.hstack([table.values(table.rows)[:, rated], table.rows])
        columns = outcomes.coded(names, [*[None] * len(rated), *schema.levels], cells)
        with single_threaded_blas():
            found, shares = self._averages(self._by_label, columns, ~self.wild)
        long, place = self._long(columns, found), {name: d for d, name in enumerate(schema.names)}
        in_order = long.sort_values("column", key=lambda name: name.map(place), kind="stable")
        return in_order.reset_index(drop=True), shares

    @property
    def shown(self) -> pd.DataFrame:
        long = self.modelled[0]
        has_mean = long["column"].isin(long["column"][long["level"].isna()])
        return long[~has_mean | long["level"].isna()]

    @cached_property
    def sizes(self) -> pd.DataFrame:
        table = super().sizes.assign(stability=self.stability)
        if self.setup.survey:  # a weight says whom a row stands for, but it is still one row
            rows = np.bincount(self.grouping.labels, minlength=len(table))
            table["size"] = np.round(rows * self.setup.shape[0] / rows.sum()).astype(int)
        return table
