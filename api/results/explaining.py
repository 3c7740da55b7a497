"""What a fit's groups, or its clusters, are like."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import softmax

from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.diagnostics.explaining import averages, dependence, telling
from mixzoo.diagnostics.explaining.averages import Averages, Outcomes
from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.inference.optimisers.em import SoftState
from mixzoo.inference.prediction import densities, members
from mixzoo.inference.prediction.members import Members
from mixzoo.inference.runtime.restarts import Run
from mixzoo.inputs import outcomes
from mixzoo.inputs.choosing import require_columns
from mixzoo.inputs.frames import Table
from mixzoo.inputs.outcomes import Coded
from mixzoo.inputs.source import Tally
from mixzoo.inputs.tabular import Tabular
from mixzoo.models.core.arrays import Membership, RowValues, take
from mixzoo.results import lazy
from mixzoo.results.clusters import Clusters
from mixzoo.results.grouping import Division, Grouping

Average = Callable[[Membership, Outcomes, RowValues], Averages]
MOST_COMPARED, MOST_MARKS = 20_000, 200  # rows, and the most telling columns, behind a sentence
CERTAIN = 1 - 1e-9  # a membership that leaves nothing to correct


class Explainer(ABC):
    """``word`` is "group" or "cluster". ``tally`` counts a table that the rows are a sample of."""

    def __init__(
        self, setup: Tabular, grouping: Division, word: str, tally: Tally | None = None
    ) -> None:
        self.setup, self.grouping, self.word, self.tally = setup, grouping, word, tally
        # Units and times place the rows, and say nothing about them.
        kept = [d for d, kind in enumerate(setup.schema.kinds) if kind not in ("unit", "time")]
        self.names = [setup.schema.names[d] for d in kept]
        self.levels = [setup.schema.levels[d] for d in kept]
        self.cells = setup.rows if len(kept) == setup.shape[1] else setup.rows[:, kept]

    @abstractmethod
    def _replicates(self) -> Iterator[tuple[Membership, RowValues]]:
        """Memberships and row weights that vary as they would from sample to sample."""

    @property
    def _counting(self) -> Membership:
        """How far each row counts towards each group's share, and its modelled columns."""
        return self.grouping.membership

    @property
    def _evidence(self) -> RowValues:
        """How many observations each row is worth."""
        return self.setup.weights

    def _averages(
        self, average: Average, columns: Coded, counted: Bool[np.ndarray, " rows"]
    ) -> tuple[list[Averages], Float[np.ndarray, "draws groups"]]:
        """The estimates with their intervals, and draws of the groups' shares."""
        membership, weights = self.grouping.membership, self.setup.weights
        estimate, draws, shares = average(membership, columns.Y, weights * counted), [], []
        for p, w in self._replicates():
            draws.append(average(p, columns.Y, w * counted))
            shares.append(w @ p / w.sum())
        n = membership.T * self._evidence * counted @ ~np.isnan(columns.Y)
        sd = np.ma.masked_invalid(draws).std(0).filled(np.nan)
        for entries in columns.positions.values():
            if len(own := [i for i in entries if columns.entries[i][1] is not None]) > 1:
                estimate[:, own] = averages.as_shares(estimate[:, own])
        found = averages.within_range(estimate, sd, n, columns.Y)
        return [np.where(n >= 0.5, values, np.nan) for values in found], np.array(shares)

    @cached_property
    def modelled(self) -> tuple[pd.DataFrame, Float[np.ndarray, "draws groups"]]:
        """The modelled columns in the form of :meth:`describe`, less strays; and the shares."""
        columns = outcomes.coded(self.names, self.levels, self.cells)
        found, shares = self._averages(averages.weighted, columns, ~self.grouping.strays)
        return self._long(columns, found), shares

    def _long(self, columns: Coded, found: list[Averages]) -> pd.DataFrame:
        n = self.grouping.size
        names, levels = (
            np.repeat(np.array(part, object), n) for part in zip(*columns.entries, strict=True)
        )
        table = {
            "group": np.tile(np.arange(n), len(columns.entries)),
            "column": names,
            "level": pd.Series(levels, dtype=object),
        }
        return pd.DataFrame(
            table
            | {
                name: values.T.ravel()
                for name, values in zip(("estimate", "low", "high"), found, strict=True)
            }
        )

    @cached_property
    def sizes(self) -> pd.DataFrame:
        grouping, weights = self.grouping, self.setup.weights
        n, labels, membership = grouping.size, grouping.labels, grouping.membership
        size, expected = np.bincount(labels, weights, n), weights @ self._counting
        doubt = np.bincount(labels, (1 - membership[np.arange(len(labels)), labels]) * weights, n)
        if self.tally is not None:
            size, expected, doubt = (np.pad(a, (0, n - len(a))) for a in self.tally[:3])
        share, certainty = expected / expected.sum(), 1 - doubt / np.where(size, size, np.nan)
        low, high = averages.intervals(
            share, self.modelled[1].std(0), np.full(n, self._evidence.sum()), np.array(True)
        )
        table = {
            "size": size if (size % 1).any() else size.astype(int),
            "share": share,
            "share_low": low if len(share) > 1 else share,
            "share_high": high,
            "certainty": certainty,
        }
        return pd.DataFrame(table).rename_axis(self.word)

    @property
    def shown(self) -> pd.DataFrame:
        """The part of ``modelled`` that a report shows."""
        return self.modelled[0]

    def summary(self) -> pd.DataFrame:
        long, n = self.modelled[0], self.grouping.size
        titles = [
            f"mean {name}" if level is None else f"share {name}={level}"
            for name, level in zip(long["column"][::n], long["level"][::n], strict=True)
        ]
        values = long[["estimate", "low", "high"]].to_numpy().reshape(-1, n, 3)
        names = [title + end for title in titles for end in ("", " low", " high")]
        averages = pd.DataFrame(values.transpose(1, 0, 2).reshape(n, -1), columns=names)
        return pd.concat([self.sizes, averages], axis=1).rename_axis(self.word)

    def describe(self, data: "Table | None" = None) -> pd.DataFrame:
        setup, beside = self.setup, self.setup.source.beside
        if (
            data is None
            or isinstance(data, str)
            or (
                isinstance(data, list)
                and beside is not None
                and all(isinstance(name, str) and name in beside for name in data)
            )
        ):
            if beside is None or beside.empty:
                raise ValueError(
                    "Give the columns to describe as a DataFrame, or name them to find_groups as "
                    "describe=."
                )
            data = beside[require_columns(beside, data) or list(beside.columns)]
        elif setup.source.whole is not None:
            lazy.refuse("Describing a separate frame", setup)
        frame = outcomes.aligned(data, setup.index, setup.schema.named)
        columns, notes = outcomes.to_describe(frame)
        everyone = np.ones(len(columns.Y), bool)
        average, remarks = self._average_for(columns)
        table = self._long(columns, self._averages(average, columns, everyone)[0])
        for (k, name), _ in table[table["estimate"].isna()].groupby(["group", "column"]):
            notes.append(
                f"{self.word.capitalize()} {k} is empty, or has no values of {name!r}, so it has "
                "no estimate."
            )
        if notes:
            warnings.warn("\n".join(notes), FitWarning, stacklevel=3)
        table.attrs["notes"] = notes + remarks
        return table

    def _average_for(self, columns: Coded) -> tuple[Average, list[str]]:
        """The average that suits each column, with a remark wherever it is not the usual one."""
        X, membership, weights = self.cells, self.grouping.membership, self.setup.weights
        if membership.max(1).min() > CERTAIN:  # all three averages are then the same
            return averages.weighted, []
        discrete = np.array([levels is not None for levels in self.levels])
        terms = dependence.linear_terms(X, discrete)
        unusual: list[tuple[list[int], Average]] = []
        remarks = []
        for name, own in columns.positions.items():
            Y = columns.Y[:, own]
            depends = dependence.dependence(Y, X, discrete, terms, membership, weights)
            if depends.on == "modelled":
                unusual.append((own, averages.weighted))
                remarks.append(
                    f"Column {name!r} follows from the modelled columns, so it is averaged as they "
                    "are, with no correction for uncertain membership."
                )
            elif depends.on == "both":
                direct = terms[:, list(depends.terms)]
                unusual.append((own, partial(averages.partly_corrected, terms=direct)))
                remarks.append(
                    f"Column {name!r} varies with the modelled columns within a {self.word}, so "
                    "only the rest of it is corrected for uncertain membership."
                )

        def average(membership: Membership, Y: Outcomes, weights: RowValues) -> Averages:
            found = averages.corrected(membership, Y, weights)
            for own, suitable in unusual:
                found[:, own] = suitable(membership, Y[:, own], weights)
            return found

        return average, remarks

    @cached_property
    def sentences(self) -> list[str]:
        if self.grouping.size == 1:
            return ["All the rows."]
        return [
            telling.sentence(self.marks(p, 1 - p)) if p @ self._evidence >= 0.5 else "It is empty."
            for p in self._counting.T
        ]

    def marks(self, these: RowValues, others: RowValues) -> list[telling.Mark]:
        """What marks some rows out from others. Each row counts on each side by its entry."""
        rows = spaced(np.arange(len(these)), MOST_COMPARED)
        rated = {d.name for d in self.setup.source.columns or () if d.kind == "rating"}
        own, rest = ((side * self.setup.weights)[rows] for side in (these, others))
        marks = []
        for d in np.sort(np.argsort(-self._information, kind="stable")[:MOST_MARKS]):
            name, levels, x = self.names[d], self.levels[d], self.cells[rows, d]
            if levels is None or name in rated:
                marks.append(telling.number_mark(name, x, own, rest))
            else:
                marks.append(telling.level_mark(name, levels, x, own, rest))
        return marks

    @cached_property
    def _information(self) -> Float[np.ndarray, " dim"]:
        discrete = [levels is not None for levels in self.levels]
        return telling.informations(self.cells, discrete, self.grouping.membership, self._evidence)

    def distinguishing(self) -> pd.DataFrame:
        names = pd.Index(self.names, name="column")
        table = pd.DataFrame({"information": self._information}, names)
        table = table.sort_values("information", ascending=False, kind="stable")
        table.attrs["sentences"] = list(self.sentences)
        return table


class FitExplainer(Explainer):
    """Of a fit's clusters, or of groups that are joined from them."""

    grouping: Grouping

    def __init__(
        self, clusters: Clusters, grouping: Grouping, word: str, tally: Tally | None = None
    ) -> None:
        super().__init__(clusters.setup, grouping, word, tally)
        self.clusters = clusters

    def _replicates(self) -> Iterator[tuple[Membership, RowValues]]:
        """Memberships and row weights that vary as the posterior does.

        The weights are the Bayesian bootstrap's. EM has no posterior and CAVI's is too narrow, so
        they are fitted again under each set of weights (Newton and Raftery, 1994).
        """
        setup, grouping, result = self.clusters.setup, self.grouping, self.clusters.result
        problem, Z = setup.problem, setup.working_rows(setup.rows)[0]
        rng, n = np.random.default_rng(0), int(np.clip(2e6 / len(Z), 30, 200))
        unit = np.arange(len(Z)) if setup.observations is None else setup.observations
        observed = setup.weights if setup.observations is None else np.ones(unit.max() + 1)
        refits = isinstance(result.states[0], SoftState)
        if refits:
            for _ in range(min(n, 100)):
                weights = rng.gamma(observed)[unit]
                again = replace(problem, row_weights=weights[setup.weights > 0])
                options = setup.options | {"max_iter": 300, "tol": 0.01, "history": False}
                point = setup.runner.ascend(again, options, Run(0, result.states[0], [])).point
                stack = members.of_points(again, take(point, None))
                yield (
                    densities.memberships(problem, stack, grouping.owners, grouping.size, Z),
                    weights,
                )
            return
        mixtures = Members(*self.clusters.drawn.mixtures())
        picks = np.linspace(0, len(grouping.draws) - 1, n).round().astype(int)
        draws = (
            grouping.draws[picks]
            if result.point is None
            else np.arange(n) % len(mixtures.log_weights)
        )
        slots = grouping.owners.shape[1]
        for part in np.array_split(np.arange(n), min(n, 1 + n * len(Z) * slots // 2**22)):
            stack = members.whole(take(mixtures, draws[part]), slots)
            log_p = np.empty((len(part), len(Z), slots))
            for rows, which, piece in densities.log_joints(problem, stack, Z):
                log_p[which, rows] = piece
            for each, owners in zip(log_p, grouping.owners[picks[part]], strict=True):
                owned = softmax(each[:, owners >= 0].clip(-1e300), axis=1)
                membership = owned @ np.eye(grouping.size)[owners[owners >= 0]]
                yield membership, rng.gamma(observed)[unit]
