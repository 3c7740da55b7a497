"""What the groups of ``find_groups`` are like. Sizes and means are of the rows with the label."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from mixzoo.diagnostics.explaining import averages, telling
from mixzoo.diagnostics.explaining.averages import Averages
from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.groups.assigning import Rule
from mixzoo.groups.sampling import Positions
from mixzoo.groups.table import Table, scores
from mixzoo.inference.runtime.compiling import single_threaded_blas
from mixzoo.inputs import outcomes
from mixzoo.inputs.source import Tally
from mixzoo.models.core.arrays import Assignment, Cells, Membership, RowValues
from mixzoo.results import lazy
from mixzoo.results.explaining import MOST_COMPARED, Explainer

REPLICATED_CELLS = 4e7  # cells x replicates, which sets their number between these two
FEWEST_REPLICATES, MOST_REPLICATES = 30, 200
RIVAL_ROWS, FEWEST_RIVALS = 600_000, 6  # the first is rows x resamples that are assigned


class Labelled(NamedTuple):
    labels: Assignment
    membership: Membership
    strays: Bool[np.ndarray, " rows"]

    @property
    def size(self) -> int:
        return self.membership.shape[1]


class LabelExplainer(Explainer):
    """``under`` gives rows' memberships under some rules, such as the resamples' ``rivals``.

    Sizes and averages are of all the rows. What takes many passes is of a ``sample`` of them.
    """

    setup: Table

    def __init__(
        self,
        table: Table,
        division: Labelled,
        under: Callable[[Cells, list[Rule]], list[Membership]],
        rivals: list[Rule],
        stability: Float[np.ndarray, " groups"],
        tally: Tally | None,
    ) -> None:
        super().__init__(table, division, "group", tally and tally._replace(share=tally.size))
        some = spaced(np.arange(len(rivals)), max(RIVAL_ROWS // len(table.rows), FEWEST_RIVALS))
        self.under, self.rivals, self.stability = under, [rivals[i] for i in some], stability
        self.cells = table.rows.copy() if table.circles else table.rows
        for circle in table.clocks:
            self.cells[:, circle.column] = circle.opened(table.rows)

    def _replicates(
        self, rows: Positions | slice = slice(None)
    ) -> Iterator[tuple[Membership, RowValues]]:
        table, rng = self.setup, np.random.default_rng(0)
        n = np.clip(REPLICATED_CELLS // table.rows.size, FEWEST_REPLICATES, MOST_REPLICATES)
        each = table.weights[rows] if table.survey else 1.0
        rivals = self.under(table.rows[rows], self.rivals)
        copies = table.copies[rows] * (len(table.rows) / len(rivals[0]))
        for i in range(int(n)):
            yield rivals[i % len(rivals)], each * rng.gamma(copies)

    @cached_property
    def _information(self) -> Float[np.ndarray, " dim"]:
        rows, discrete = self.sample, [levels is not None for levels in self.levels]
        cells, membership = self.cells[rows], self.grouping.membership[rows]
        return telling.informations(cells, discrete, membership, self._evidence[rows])

    @cached_property
    def sample(self) -> Positions:
        labels = self.grouping.labels
        firsts = np.unique(labels, return_index=True)[1]
        return np.union1d(spaced(np.arange(len(labels)), MOST_COMPARED), firsts)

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

    def _exact(self, rated: list[int]) -> tuple[Averages, Averages]:
        """The averages over all the rows, and how many observations each rests on."""
        table, labels, n = self.setup, self.grouping.labels, self.grouping.size
        cells = lazy.tally(table.schema, self.cells, labels, 0 * labels, table.weights, n).cells
        sums = [cells[d] @ scores(self.levels[d] or [])[:, None] for d in rated]
        totals = [cells[d].sum(1, keepdims=True) for d in rated]
        for own, levels in zip(cells, self.levels, strict=True):
            sums.append(own[:, 1:] if levels is None else own)
            totals.append(own[:, :1] if levels is None else own @ np.ones((len(levels),) * 2))
        total = np.hstack(totals)
        means = np.hstack(sums) / np.where(total > 0, total, np.nan)
        return means, total * (self._evidence.sum() / table.weights.sum())

    @cached_property
    def modelled(self) -> tuple[pd.DataFrame, Float[np.ndarray, "draws groups"]]:
        """A rating has its mean, and then the share of each step."""
        table, schema, one_hot = self.setup, self.setup.schema, np.eye(self.grouping.size)
        rated, X = list(filter(table.is_rating, range(len(schema.names)))), self.cells[self.sample]
        names, cells = [schema.names[d] for d in rated], np.hstack([table.values(X)[:, rated], X])
        columns = outcomes.coded(names + schema.names, [None] * len(rated) + schema.levels, cells)
        labels, strays = self.grouping.labels[self.sample], self.grouping.strays[self.sample]
        draws, shares = [], []
        with single_threaded_blas():
            for membership, weights in self._replicates(self.sample):
                drawn = np.where(strays, labels, membership.argmax(1))  # a wild value stays put
                draws.append(averages.weighted(one_hot[drawn], columns.Y, weights))
                shares.append(weights @ membership / weights.sum())
        (means, n), sd = self._exact(rated), np.ma.masked_invalid(draws).std(0).filled(np.nan)
        _, low, high = averages.within_range(means, sd, n, columns.Y)
        found = np.where(n >= 0.5, [means, np.minimum(low, means), np.maximum(high, means)], np.nan)
        for circle in table.clocks:
            own, least = (
                columns.positions[schema.names[circle.column]],
                np.nanmin(table.rows[:, circle.column]),
            )
            found[..., own] -= (means[:, own] - least) // circle.period * circle.period
        long, place = (
            self._long(columns, list(found)),
            {name: d for d, name in enumerate(schema.names)},
        )
        in_order = long.sort_values("column", key=lambda name: name.map(place), kind="stable")
        return in_order.reset_index(drop=True), np.array(shares)

    def marks(self, these: RowValues, others: RowValues) -> list[telling.Mark]:
        table, rows = self.setup, self.sample
        clocks, own = {self.names[c.column]: c.column for c in table.clocks}, these * table.weights
        return [
            mark
            if (d := clocks.get(mark.words)) is None
            else telling.on_circle(mark, table.rows[rows, d], self.cells[rows, d], own[rows])
            for mark in super().marks(these, others)
        ]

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
