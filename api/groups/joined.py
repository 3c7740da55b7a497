"""The groups of any fit: its components, joined draw by draw."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.special import logsumexp, softmax

from mixzoo.diagnostics import convergence
from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.groups import answer, tree
from mixzoo.groups.answer import Answer
from mixzoo.groups.consensus import consensus, disagreements, likeliest, matched, votes
from mixzoo.groups.joining import Joins, bridges, join, least_size
from mixzoo.groups.separation import Points
from mixzoo.inference.prediction import densities, members
from mixzoo.inference.prediction.members import Members
from mixzoo.inference.runtime.compiling import single_threaded_blas
from mixzoo.inference.runtime.result import flatten
from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.schema import Schema
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import Cells, Membership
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


def from_fit(clusters: Clusters, asked: int | None) -> Answer:
    setup, draws = clusters.setup, _Draws(clusters)
    asked = asked or setup.source.n_groups
    grouping, tally = draws.grouping(asked), None
    if tallied := answer.tallied(setup, _assigner(setup, grouping), grouping.size):
        grouping, tally = grouping.reordered(tallied[0]), tallied[1]
    n, chances = grouping.size, draws.chances()
    count = answer.counted(chances.mean((0, 1)), n)
    # If find_groups fitted just the components asked for, the count says nothing.
    is_counted = not (asked and asked == setup.source.n_groups == setup.problem.limit)
    return Answer(
        FitExplainer(clusters, grouping, "group", tally),
        _assigner(setup, grouping),
        count,
        chances.argmax(-1),
        answer.headline(count if is_counted else None, n, bool(asked)),
        answer.alternatives(count, n) if is_counted else [],
        reporting.method(setup) + _METHOD,
        partial(draws.levels, grouping),
        partial(draws.diagnose, grouping, asked),
        partial(_write, clusters, asked),
        is_counted=is_counted,
    )


def _assigner(setup: Setup, grouping: Grouping) -> lazy.Assign:
    return partial(score, setup.without_rows(), grouping.stack, grouping.owners, grouping.size)


def _write(clusters: Clusters, asked: int | None, path: Path, opens_as: str) -> None:
    setup = replace(clusters.setup, source=replace(clusters.setup.source, n_groups=asked))
    public = posterior.build(setup, clusters, rounded=True)
    files.write(path, setup, clusters.result, clusters.labels, public, opens_as)


class _Draws:
    """The joins of evenly spaced draws from each chain, or of an optimiser's one partition."""

    def __init__(self, clusters: Clusters) -> None:
        self.clusters, self.table = clusters, clusters.setup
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
            drawn = drawn[:, _modelled(self.table.schema, discrete=False)]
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

    def levels(self, chosen: Grouping) -> tree.Levels:
        coarser = [self.grouping(n).membership for n in range(1, chosen.size)]
        return np.arange(len(self.table.rows)), self.table.weights, [*coarser, chosen.membership]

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

    def grouping(self, n_groups: int | None) -> Grouping:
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

    def diagnose(self, grouping: Grouping, n_groups: int | None) -> Diagnosis:
        """Do the chains agree on what is reported? Components may come and go beneath it."""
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
            fitted = self.table.problem.X
            reference = score(self.table, grouping.stack, grouping.owners, n, fitted)[0].argmax(1)
        shares = np.array([votes(own, reference, n) for own in np.split(drawn, chains)])
        counts = self.chances().mean(1)
        problems = convergence.length_problems(*self.clusters.shape)
        problems += disagreements(counts if n_groups is None else counts * 0, shares, reference)
        problems += convergence.divergence_problems(self.clusters.draws.diverging)

        named = np.array([matched(z, reference, n)[z] for z in drawn])
        traces = {"n_groups": table @ np.arange(table.shape[1])} | {
            f"share[{k}]": (named == k).mean(1) for k in range(n)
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


def score(
    setup: Setup, stack: Members, owners: Int[np.ndarray, "members slots"], n: int, Z: Cells
) -> tuple[Membership, Bool[np.ndarray, " rows"]]:
    """Memberships given that a row is in a group, and whether it is more likely in none."""
    log_p = densities.log_memberships(setup.problem, stack, owners % (n + 2), n + 2, Z)
    strays = (log_p[:, -1] > logsumexp(log_p[:, :-1], axis=1)) & ~np.isnan(Z).all(1)
    return softmax(log_p[:, :n], axis=1), strays


def _modelled(schema: Schema, discrete: bool) -> list[int]:
    kind = [d for d, levels in enumerate(schema.levels) if (levels is not None) == discrete]
    return [d for d in kind if schema.names[d] not in schema.given]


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
        2 * np.sqrt(Z[:, d] + rng.random(len(Z))) if schema.kinds[d] == "count" else Z[:, d]
        for d in _modelled(schema, discrete=False)
    ]
    discrete = _modelled(schema, discrete=True)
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
