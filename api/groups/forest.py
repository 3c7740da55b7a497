"""The groups of any fit: its components, joined draw by draw."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.special import logsumexp, softmax

from mixzoo.diagnostics import convergence
from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.groups.consensus import consensus, disagreements, likeliest, matched, votes
from mixzoo.groups.joining import Joins, bridges, join, least_size
from mixzoo.groups.separation import Points
from mixzoo.inference.prediction import densities, members
from mixzoo.inference.prediction.members import Members
from mixzoo.inference.runtime.compiling import single_threaded_blas
from mixzoo.inference.runtime.result import flatten
from mixzoo.inputs.prepared import Setup
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import Cells, Membership
from mixzoo.results import verdict
from mixzoo.results.clusters import Clusters
from mixzoo.results.grouping import BRIDGE, Grouping


class Forest:
    """The joins of evenly spaced draws from each chain, or of an optimiser's one partition."""

    def __init__(self, clusters: Clusters) -> None:
        self.clusters, self.setup = clusters, clusters.setup
        if (
            (weights := self.setup.problem.row_weights) is not None
            and self.setup.source.weights is not None
            and np.ptp(weights)
        ):
            raise ValueError(
                "Joining components into groups needs rows that count equally, but "
                f"{self.setup.method!r} fitted weighted ones. Use find_groups with sample_weight, "
                "or this fit's own clusters."
            )
        self.points = _points(self.setup)
        n_rows, dim = self.points.numbers.shape
        self.least = least_size(n_rows)
        if clusters.result.point is not None:
            self.chosen, self.labels = np.zeros((1, 1), int), clusters.best_slots[None]
        else:
            most = int(np.clip(3e8 / (n_rows * (dim**2 + 200)), 60, 300))
            every = np.arange(len(clusters.labelled)).reshape(clusters.shape[0], -1)
            self.chosen = spaced(every.T, -(-most // len(every))).T  # [chains, draws]
            self.labels = clusters.label_draws[self.chosen.ravel()].astype(int)
        self.slots = (
            len(point.counts)
            if (point := clusters.result.point)
            else clusters.draws.counts.shape[1]
        )

    def _join(self, least: int, down_to: int | None = None) -> list[Joins]:
        with single_threaded_blas():
            return [join(self._completed(i), z, least, down_to) for i, z in enumerate(self.labels)]

    def _completed(self, i: int) -> Points:
        """The points with their missing numbers as draw ``i`` imputed them, or else plausible."""
        numbers, z = self.points.numbers, self.labels[i]
        if not np.isnan(numbers).any():
            return self.points
        numbers, data = numbers.copy(), self.setup.problem.data
        if (imputed := self.clusters.result.draws.imputed) is not None and len(data.rows):
            drawn = np.where(data.cells, flatten(imputed)[self.chosen.flat[i]], np.nan)
            schema = self.setup.schema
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

    @cached_property
    def joins(self) -> list[Joins]:
        return self._join(self.least)

    def probabilities(self) -> Float[np.ndarray, "draws numbers"]:
        """Each draw's probabilities of 0, 1, 2, ... groups."""
        table = np.zeros((len(self.joins), max(len(j.slots) for j in self.joins) + 1))
        for row, joins in zip(table, self.joins, strict=True):
            shares = joins.probabilities()
            row[list(shares)] = list(shares.values())
        return table

    def can_make(self, n_groups: int) -> float:
        """The share of the draws that have components enough for so many groups."""
        return float(np.mean([len(joins.slots) >= n_groups for joins in self.joins]))

    def is_fixed(self, n_groups: int | None) -> bool:
        """Whether find_groups fitted exactly ``n_groups`` components, so the count says nothing."""
        asked = self.setup.source.n_groups
        return n_groups is not None and n_groups == asked == self.setup.problem.limit

    def cuts(self, n_groups: int | None) -> dict[int, Int[np.ndarray, " slots"]]:
        """Each slot's group, for the draws that have ``n_groups``, by default the likeliest."""
        table = self.probabilities()
        n = n_groups or int(table.mean(0).argmax())
        if n < table.shape[1] and table[:, n].mean() > 0.25:
            able = np.flatnonzero(table[:, n] >= 0.2 * table[:, n].max())
            return {i: self.joins[i].cut(n, self.slots) for i in able.tolist()}
        trees = self._join(self.least if self.can_make(n) else 1, n)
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
        cuts, setup, clusters = self.cuts(n_groups), self.setup, self.clusters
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
        check, doubts = partial(verdict.cautions, self.clusters), verdict.unidentified(self.setup)
        if not self.setup.samples:
            problems = convergence.optimiser_problems(bool(result.converged), result.iterations)
            return Diagnosis(
                problems + doubts,
                convergence.trace_table({}),
                checked="the optimiser converged",
                check_fit=check,
            )
        table, chains = self.probabilities(), len(self.chosen)
        if n_groups is None:
            cuts = [
                j.cut(int(p.argmax()), self.slots) for j, p in zip(self.joins, table, strict=True)
            ]
        else:
            given_n = self.cuts(n_groups)
            cuts = [
                given_n[i]
                if i in given_n
                else j.cut(min(max(n, len(j.slots) - len(j.pairs)), len(j.slots)), self.slots)
                for i, j in enumerate(self.joins)
            ]
        drawn = np.take_along_axis(np.array(cuts), self.labels, 1)
        reference = grouping.labels
        if self.setup.units is not None:
            reference = reference[np.unique(self.setup.units, return_index=True)[1]]
        if self.setup.source.rows is not None:
            reference = score(self.setup, grouping.stack, grouping.owners, n, self.setup.problem.X)[
                0
            ].argmax(1)
        shares = np.array([votes(own, reference, n) for own in np.split(drawn, chains)])
        counts = table.reshape(chains, -1, table.shape[1]).mean(1)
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
