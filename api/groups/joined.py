"""The groups of any fit: its components, joined draw by draw."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.special import logsumexp, softmax

from mixzoo.diagnostics import convergence
from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.groups.answer import Answer, tallied
from mixzoo.groups.consensus import consensus, disagreements, likeliest, matched, votes
from mixzoo.groups.joining import Joins, bridges, join, least_size
from mixzoo.groups.separation import Points, Positions
from mixzoo.inference.prediction import densities, members
from mixzoo.inference.prediction.members import Members
from mixzoo.inference.runtime.compiling import single_threaded_blas
from mixzoo.inference.runtime.result import flatten
from mixzoo.inputs.prepared import Setup
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import Cells, Membership, RowValues
from mixzoo.report.findings import Findings
from mixzoo.results import lazy, posterior, reporting, verdict
from mixzoo.results.clusters import Clusters
from mixzoo.results.explaining import FitExplainer
from mixzoo.results.grouping import BRIDGE, Grouping
from mixzoo.storage import files

_METHOD = (
    " In each draw, components were joined into groups where the rows along their discriminant "
    "formed one hump rather than two (after Hennig, 2010); very small and diffuse components were "
    "set aside as strays."
)


class Joined(Answer):
    """The joins of evenly spaced draws from each chain, or of an optimiser's one partition."""

    table: Setup
    division: Grouping

    def __init__(self, clusters: Clusters, asked: int | None) -> None:
        self.clusters, self.table = clusters, clusters.setup
        self.asked = asked = asked or self.table.source.n_groups
        if (
            (weights := self.table.problem.row_weights) is not None
            and self.table.source.weights is not None
            and np.ptp(weights)
        ):
            raise ValueError(
                "Joining components into groups needs rows that count equally, but "
                f"{self.table.method!r} fitted weighted ones. Use find_groups with sample_weight, "
                "or this fit's own clusters."
            )
        self.points = _points(self.table)
        n_rows, dim = self.points.numbers.shape
        self.least = least_size(n_rows)
        if clusters.result.point is not None:
            self.chosen, self.labels = np.zeros((1, 1), int), clusters.best_slots[None]
        else:
            most = int(np.clip(3e8 / (n_rows * (dim**2 + 200)), 60, 300))
            every = np.arange(len(clusters.labelled)).reshape(clusters.shape[0], -1)
            self.chosen = spaced(every.T, -(-most // len(every))).T  # [chains, draws]
            self.labels = clusters.label_draws[self.chosen.ravel()].astype(int)
        point = clusters.result.point
        self.slots = len(point.counts) if point else clusters.draws.counts.shape[1]
        self.joins = self._join(self.least)
        grouping, tally = self._grouping(asked), None
        if counted := tallied(self.table, self._assigner(grouping), grouping.size):
            grouping, tally = grouping.reordered(counted[0]), counted[1]
        self.division, self.assign = grouping, self._assigner(grouping)
        self.explainer = FitExplainer(clusters, self.division, "group", tally)

    def _assigner(self, grouping: Grouping) -> lazy.Assign:
        light = self.table.without_rows()
        return partial(score, light, grouping.stack, grouping.owners, grouping.size)

    def _join(self, least: int, down_to: int | None = None) -> list[Joins]:
        with single_threaded_blas():
            return [join(self._completed(i), z, least, down_to) for i, z in enumerate(self.labels)]

    def _completed(self, i: int) -> Points:
        """The points with their missing numbers as draw ``i`` imputed them, or else plausible."""
        numbers, z = self.points.numbers, self.labels[i]
        if not np.isnan(numbers).any():
            return self.points
        numbers, data = numbers.copy(), self.table.problem.data
        if (imputed := self.clusters.result.draws.imputed) is not None and len(data.rows):
            drawn = np.where(data.cells, flatten(imputed)[self.chosen.flat[i]], np.nan)
            schema = self.table.schema
            drawn = drawn[
                :,
                [
                    levels is None and name not in schema.given
                    for name, levels in zip(schema.names, schema.levels, strict=True)
                ],
            ]
            numbers[data.rows] = np.where(np.isnan(drawn), numbers[data.rows], drawn)
        if (gaps := np.isnan(numbers)).any():
            own = pd.DataFrame(numbers).groupby(z)
            noise = np.random.default_rng(i).standard_normal(numbers.shape)
            guess = own.transform("mean").fillna(0) + noise * own.transform("std").fillna(1)
            numbers[gaps] = guess.to_numpy()[gaps]
        return self.points._replace(numbers=numbers)

    def chances(self) -> Float[np.ndarray, "chains draws numbers"]:
        most = max(len(joins.slots) for joins in self.joins)
        return np.reshape([joins.chances(most) for joins in self.joins], (*self.chosen.shape, -1))

    @property
    def is_fixed(self) -> bool:
        """Whether find_groups fitted just the components asked for, so the count says nothing."""
        return bool(
            self.asked and self.asked == self.table.source.n_groups == self.table.problem.limit
        )

    def remarks(self) -> list[str]:
        return [] if self.is_fixed else super().remarks()

    def _levels(self) -> tuple[Positions, RowValues, list[Membership]]:
        coarser = [self._grouping(n).membership for n in range(1, self.division.size)]
        rows = np.arange(len(self.table.rows))
        return rows, self.table.weights, [*coarser, self.division.membership]

    def cuts(self, n_groups: int | None) -> dict[int, Int[np.ndarray, " slots"]]:
        """Each slot's group, for the draws that have ``n_groups``, by default the likeliest."""
        table = np.concatenate(self.chances())
        n = n_groups or int(table.mean(0).argmax())
        if n < table.shape[1] and table[:, n].mean() > 0.25:
            able = np.flatnonzero(table[:, n] >= 0.2 * table[:, n].max())
            return {i: self.joins[i].cut(n, self.slots) for i in able.tolist()}
        trees = self._join(self.least if n < table.shape[1] else 1, n)
        if not (
            cuts := {i: j.cut(n, self.slots) for i, j in enumerate(trees) if len(j.slots) >= n}
        ):
            most = max(len(joins.slots) for joins in trees)
            raise ValueError(
                f"This fit never has more than {most} components with rows, so it cannot make {n} "
                f"groups. Use find_groups with n_groups={n}, which fits that many."
            )
        return cuts

    def _grouping(self, n_groups: int | None) -> Grouping:
        cuts, setup, clusters = self.cuts(n_groups), self.table, self.clusters
        drawn = np.array([cut[self.labels[i]] for i, cut in cuts.items()])
        n = int(drawn.max()) + 1
        reference = consensus(drawn, n)
        owners = np.array(
            [matched(z, reference, n)[cut] for z, cut in zip(drawn, cuts.values(), strict=True)]
        )
        with single_threaded_blas():
            for row, (i, cut) in zip(owners, cuts.items(), strict=True):
                row[bridges(self._completed(i), self.labels[i], cut)] = BRIDGE
        chosen = self.chosen.ravel()[list(cuts)]
        if clusters.result.point is not None:
            stack, positions = clusters.stack
        else:
            kept = spaced(np.arange(len(chosen)), int(np.clip(2e6 / len(setup.rows), 24, 300)))
            stack = members.at_labelled(setup.problem, clusters.result, chosen[kept])
            owners = owners[kept]
            positions = clusters.labelled[chosen[kept]]
        Z = setup.working_rows(setup.rows)[0]
        membership, strays = score(setup, stack, owners, n, Z)
        labels = likeliest(membership)
        order = np.argsort(-np.bincount(labels, setup.weights, n), kind="stable")
        return Grouping(labels, membership, strays, positions, owners, stack).reordered(order)

    def diagnose(self) -> Diagnosis:
        """Do the chains agree on what is reported? Components may come and go beneath it."""
        grouping, n_groups = self.division, self.asked
        result, n = self.clusters.result, grouping.size
        check, doubts = partial(verdict.cautions, self.clusters), verdict.unidentified(self.table)
        if not self.table.samples:
            problems = convergence.optimiser_problems(bool(result.converged), result.iterations)
            return Diagnosis(
                problems + doubts,
                convergence.trace_table({}),
                checked="the optimiser converged",
                check_fit=check,
            )
        table, chains = np.concatenate(self.chances()), len(self.chosen)
        given = {} if n_groups is None else self.cuts(n_groups)
        cuts = [
            given[i]
            if i in given
            else joins.cut(min(n_groups or int(p.argmax()), len(joins.slots)), self.slots)
            for i, (joins, p) in enumerate(zip(self.joins, table, strict=True))
        ]
        drawn = np.take_along_axis(np.array(cuts), self.labels, 1)
        reference = grouping.labels
        if self.table.units is not None:
            reference = reference[np.unique(self.table.units, return_index=True)[1]]
        if self.table.source.rows is not None:
            reference = score(self.table, grouping.stack, grouping.owners, n, self.table.problem.X)[
                0
            ].argmax(1)
        shares = np.array([votes(own, reference, n) for own in np.split(drawn, chains)])
        counts = self.chances().mean(1)
        problems = convergence.length_problems(*self.clusters.shape)
        problems += disagreements(counts if n_groups is None else counts * 0, shares, reference)
        problems += convergence.divergence_problems(self.clusters.draws.diverging)

        sizes = np.array(
            [
                np.bincount(matched(z, reference, n)[z] + 1, minlength=n + 1)[1 : n + 1]
                for z in drawn
            ]
        )
        traces = {"n_groups": table @ np.arange(table.shape[1])} | {
            f"share[{k}]": sizes[:, k] / drawn.shape[1] for k in range(n)
        }
        traced = convergence.trace_table(
            {name: t.round(3).reshape(chains, -1) for name, t in traces.items()}
        )
        what = "who is in the groups" if n_groups else "the number of groups and on who is in them"
        return Diagnosis(
            problems + doubts,
            traced,
            checked=f"the {chains} chains agree on {what}",
            check_fit=check,
        )

    def findings(self, view: Any, notes: list[str]) -> Findings:
        setup, counted = self.table, not self.is_fixed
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
        clusters, setup = self.clusters, self.table
        setup = replace(setup, source=replace(setup.source, n_groups=self.asked))
        public = posterior.build(setup, clusters, rounded=True)
        files.write(path, setup, clusters.result, clusters.labels, public, opens_as)


def score(
    setup: Setup, stack: Members, owners: Int[np.ndarray, "members slots"], n: int, Z: Cells
) -> tuple[Membership, Bool[np.ndarray, " rows"]]:
    """Memberships given that a row is in a group, and whether it is more likely in none."""
    log_p = densities.log_memberships(setup.problem, stack, owners % (n + 2), n + 2, Z)
    strays = (log_p[:, -1] > logsumexp(log_p[:, :-1], axis=1)) & ~np.isnan(Z).all(1)
    return softmax(log_p[:, :n], axis=1), strays


def _points(setup: Setup) -> Points:
    schema, Z, rng = setup.schema, setup.problem.X, np.random.default_rng(0)
    parts = setup.problem.family.parts()
    if setup.units is not None:  # a unit is no point in space, so its clusters are the groups
        nothing = np.zeros((len(Z), 0))
        return Points(nothing, nothing, np.zeros((0, 0)), np.zeros(0, bool), distinct=True)
    is_conditional = any(
        bool(schema.given) if isinstance(part, TracedFamily) else part.wanted() for part in parts
    )
    numbers = [
        2 * np.sqrt(z + rng.random(len(z))) if kind == "count" else z
        for name, z, kind, levels in zip(
            schema.names, Z.T, schema.kinds, schema.levels, strict=True
        )
        if levels is None and name not in schema.given
    ]
    discrete = [
        d
        for d, levels in enumerate(schema.levels)
        if levels is not None and schema.names[d] not in schema.given
    ]
    sizes = [len(schema.levels[d] or ()) for d in discrete]
    indicators = [
        Z[:, d] == level for d, size in zip(discrete, sizes, strict=True) for level in range(size)
    ]
    rated = {column.name for column in setup.source.columns or () if column.kind == "rating"}
    return Points(
        np.ascontiguousarray(np.reshape(numbers, (len(numbers), len(Z))).T),
        np.ascontiguousarray(np.reshape(indicators, (len(indicators), len(Z))).T, float),
        np.repeat(np.eye(len(sizes)), sizes, axis=0),
        np.array([schema.names[d] not in rated for d in discrete], bool),
        is_conditional,
    )
