"""From a method's slots to numbered clusters, with parameters in the data's units."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import softmax

from mixzoo.diagnostics.partitions import losses, relabel
from mixzoo.inference.core.records import Draw, Point
from mixzoo.inference.prediction import densities, members
from mixzoo.inference.prediction.batches import mapped
from mixzoo.inference.prediction.curvature import Curvature, observed
from mixzoo.inference.prediction.members import Members
from mixzoo.inference.runtime.problem import Problem
from mixzoo.inference.runtime.result import Result, flatten
from mixzoo.inference.samplers.iteration import ChainState
from mixzoo.inputs.prepared import Setup
from mixzoo.models.core.arrays import (
    Array,
    Assignment,
    Cells,
    Estimates,
    LabelDraws,
    Membership,
    Params,
    RowValues,
    given,
    take,
)
from mixzoo.models.core.hyper import with_hyper_values
from mixzoo.models.families.base import ConjugateFamily, Family
from mixzoo.models.labels.base import LabelPrior, Order
from mixzoo.models.weights.base import FiniteWeights
from mixzoo.results import sites

SAVED = ("best_slots", "params", "uncertainty")


def _report(family: Family, params: Params) -> Params:
    return family.report(params)


def _of_labels(prior: LabelPrior, item: tuple[Params, Order]) -> Params:
    return prior.report(*item)


def _summarise(family: ConjugateFamily, point: Members) -> Params:
    if point.params is not None:
        return family.report(point.params)
    return with_hyper_values(family, given(point.hypers)).summarise(given(point.stats))


def assign(
    problem: Problem, stack: Members, owners: Int[np.ndarray, "members slots"], n: int, Z: Cells
) -> tuple[Membership, Bool[np.ndarray, " rows"]]:
    """Memberships, and which rows are strays: among clusters, none."""
    return densities.memberships(problem, stack, owners, n, Z), np.zeros(len(Z), bool)


class Clusters:
    """The point partition, and every draw aligned with it. Each part is computed when needed."""

    def __init__(self, setup: Setup, result: Result, labels: Assignment | None = None) -> None:
        self.setup, self.problem, self.result = setup, setup.problem, result
        if labels is not None:
            self.labels = labels
        if result.answers is not None:
            vars(self).update({name: result.answers[name] for name in SAVED})
            self.numbering = relabel.Alignment(*result.answers["numbering"])

    def answers(self) -> dict[str, Any]:
        """What a file must hold for these to be there without the family's function."""
        return {name: getattr(self, name) for name in SAVED} | {"numbering": tuple(self.numbering)}

    @cached_property
    def drawn(self) -> Result:
        """The result with its draws, which an optimiser makes only when they are asked for."""
        if self.result.shape[1]:
            return self.result
        return self.setup.runner.with_draws(self.problem, self.setup.options, self.result)

    @cached_property
    def draws(self) -> Draw:
        return flatten(self.drawn.draws)

    @property
    def shape(self) -> tuple[int, int]:
        return self.drawn.shape

    @cached_property
    def stack(self) -> tuple[Members, Int[np.ndarray, " members"]]:
        return members.members(self.problem, self.result)

    @cached_property
    def curvature(self) -> Curvature:
        """Of the log-likelihood, at EM's answer."""
        return observed(self.problem, given(self.result.point))

    @cached_property
    def best_slots(self) -> Assignment:
        """Each row's slot under an optimiser's answer."""
        state = self.result.states[0]
        if self.result.point is None:
            return self.labels
        if isinstance(state, ChainState):
            return np.asarray(state.labels)
        slots = np.empty(len(self.problem.X), int)
        for rows, _, log_p in densities.log_joints(self.problem, self.stack[0], self.problem.X):
            slots[rows] = log_p[0].argmax(1)
        return slots[self.problem.labelled]

    @cached_property
    def label_draws(self) -> LabelDraws:
        """[labelled draws, rows] of slots."""
        return self.best_slots[None] if self.draws.labels is None else np.asarray(self.draws.labels)

    @cached_property
    def labelled(self) -> Int[np.ndarray, " labelled"]:
        """The positions, among all draws, of those that have labels."""
        return self.drawn.labelled_positions()

    @cached_property
    def labels(self) -> Assignment:
        if self.result.point is not None:
            return losses.by_size(self.best_slots, self._rows_in_each)
        draws = self.label_draws
        least_loss = losses.point_partition(draws, "vi", self.problem.limit)
        labels = relabel.keeping_components(
            draws, self.draws.counts, least_loss, draws[self.best_draw]
        )
        # A blank row wanders among all the clusters, so the loss would give it one of its own.
        informed = np.bincount(self.setup.by_row(labels), ~np.isnan(self.problem.X).all(1))
        labels = np.where(informed[labels] > 0, labels, informed.argmax())
        return losses.by_size(labels, self._rows_in_each)

    @property
    def _rows_in_each(self) -> RowValues | None:
        """How many rows each observation counts for."""
        units = self.setup.units
        return self.problem.row_weights if units is None else np.bincount(units).astype(float)

    @cached_property
    def best_draw(self) -> int:
        """Among the labelled draws, the one with the highest log joint."""
        return int(given(self.draws.lp)[self.labelled].argmax())

    @cached_property
    def numbering(self) -> relabel.Alignment:
        """The alignment of each draw, or of an optimiser's one answer."""
        limit, point, reference = self.problem.limit, self.result.point, self.labels
        if point is not None:
            overlap = losses.overlaps(self.best_slots[None], reference, len(point.counts))
            return relabel.align(overlap, self.stack[0].log_weights, point.counts[None] > 0, limit)
        if isinstance(self.problem.weights, FiniteWeights) and limit:
            start = self.label_draws[self.best_draw]
            reference = relabel.pivot(self.label_draws, start, reference, limit)
        if self.result.stride == 1:
            overlap = losses.overlaps(self.label_draws, reference, self.draws.counts.shape[1])
        else:
            overlap = self._expected_overlaps(reference)
        return relabel.align(overlap, self.draws.log_weights, self.draws.counts > 0, limit)

    @cached_property
    def alignment(self) -> relabel.Alignment:
        if self.result.point is None:
            return self.numbering
        return take(self.numbering, np.zeros(len(self.draws.counts), int))

    def _expected_overlaps(
        self, reference: Assignment
    ) -> Float[np.ndarray, "draws slots clusters"]:
        """For draws without labels: the overlaps that their parameters imply on a few rows."""
        sizes = np.bincount(reference)
        picks = [losses.spaced(np.flatnonzero(reference == k), 32) for k in range(len(sizes))]
        rows = np.concatenate(picks)
        member = reference[rows, None] == np.arange(len(sizes))
        member = member * sizes / np.maximum(member.sum(0), 1)
        stack = members.whole(Members(*self.result.mixtures()), self.draws.counts.shape[1])
        stack = stack._replace(
            log_weights=np.where(self.draws.counts > 0, stack.log_weights, -np.inf)
        )
        overlap = np.zeros((*self.draws.counts.shape, len(sizes)))
        problem = self.problem
        if problem.prior.by_row:
            pieces = densities.log_joints(problem, stack, problem.X[rows])
        else:  # a row is scored only among the others
            rows = np.arange(len(problem.X))[problem.labelled][rows]
            whole = densities.log_joints(problem, stack, problem.X)
            pieces = ((np.arange(len(rows)), which, log_p[:, rows]) for _, which, log_p in whole)
        for part, which, log_p in pieces:
            overlap[which] += softmax(log_p, axis=-1).transpose(0, 2, 1) @ member[part]
        return overlap

    @property
    def size(self) -> int:
        """The number of clusters that are reported."""
        return self.numbering.source.shape[1]

    def total(self, values: Float[Array, "draws slots"]) -> Float[np.ndarray, "draws clusters"]:
        """[draws, clusters]: ``values`` of the slots, summed by the cluster that owns them."""
        totals = np.zeros((len(values), self.size + 1))
        np.add.at(totals, (np.arange(len(values))[:, None], self.alignment.owner), values)
        return totals[:, :-1]

    def report(self, source: Int[np.ndarray, "draws clusters"]) -> Estimates:
        """The parameters of the slots ``source`` ([draws, n]), in the data's units."""
        # Entries go one by one, so that the number of clusters is not a shape to compile for.
        draw = np.repeat(np.arange(len(source)), source.shape[1])
        last = self.drawn.mixtures()[0].shape[1] - 1  # any slot past it has no weight
        places = draw[:, None], source.reshape(-1, 1).clip(max=last)
        problem, entries = self.problem, partial(take, self.draws.params)
        reported = mapped(_report, problem.scoring(), places, 0, problem.small, entries)
        shaped = {name: a.reshape(*source.shape, *a.shape[2:]) for name, a in reported.items()}
        return self._relabelled(self.draws.phi, source) | shaped

    def _relabelled(
        self, phi: Params | None, source: Int[np.ndarray, "draws clusters"]
    ) -> Estimates:
        """What the prior on the labels reports, with every axis of clusters in that order."""
        if phi is None:
            return {}
        cells = sum(a[0].size for a in phi.values()) * source.shape[1]
        return mapped(_of_labels, self.problem.prior, (phi, source), cells)

    @cached_property
    def aligned(self) -> Estimates:
        """[draws, clusters, ...] for the weights and each parameter."""
        weights = self.total(np.exp(self.draws.log_weights))
        return self.problem.family.finished(
            {"weights": weights} | self.report(self.alignment.source)
        )

    @cached_property
    def aligned_labels(self) -> Int[np.ndarray, "chains draws rows"]:
        """[chains, labelled draws, rows]. A draw's extra clusters are numbered after the others."""
        names = self.alignment.name[self.labelled].astype(self.label_draws.dtype)
        labels = np.take_along_axis(names, self.label_draws, 1)
        return labels.reshape(self.shape[0], -1, labels.shape[1])

    def of_points(self, points: Point) -> Estimates:
        """[points, clusters, ...] for a stack of an optimiser's answers, numbered like the last."""
        problem, source = self.problem, self.numbering.source[0]
        stack = members.of_points(problem, points)
        cells = 2 * points.counts.shape[1] * problem.family.n_features()
        reported = mapped(_summarise, problem.scoring(), stack, cells, problem.small)
        weights = softmax(stack.log_weights[:, source], axis=1)
        ordered = {name: value[:, source] for name, value in reported.items()}
        of_labels = self._relabelled(points.phi, np.tile(source, (len(weights), 1)))
        return problem.family.finished({"weights": weights} | of_labels | ordered)

    @cached_property
    def params(self) -> Estimates:
        if self.result.point is not None:
            return take(self.of_points(take(self.result.point, None)), 0)
        matched = self.alignment.matched
        matched = matched | ~matched.any(0)
        share = matched / matched.sum(0)
        means = sites.means(self.problem.family, self.aligned, share)
        weights = self.aligned["weights"].mean(0)
        return means | {"weights": weights / weights.sum()}

    def log_densities(self, Z: Cells) -> RowValues:
        """The predictive density of rows in working units."""
        return densities.log_densities(self.problem, self.stack[0], Z, average=True)

    def memberships(self, X: Cells, question: str = "log_joint") -> Membership:
        """[rows, clusters] for rows in working units."""
        return densities.memberships(
            self.problem, self.stack[0], self.owners, self.size, X, question
        )

    @cached_property
    def owners(self) -> Int[np.ndarray, "members slots"]:
        """The cluster of each slot in ``stack``, or -1.

        In draws, a truncation's spare components stand for a new cluster, which takes no rows.
        """
        owners = self.numbering.owner[self.stack[1]]
        if self.result.point is not None or isinstance(self.problem.weights, FiniteWeights):
            return owners
        return np.where(owners > self.labels.max(), -1, owners)

    @property
    def assign(self) -> Callable[[Cells], tuple[Membership, Bool[np.ndarray, " rows"]]]:
        """:meth:`memberships` in a form that is cheap to send to workers."""
        problem = self.setup.without_rows().problem
        return partial(assign, problem, self.stack[0], self.owners, self.size)

    @cached_property
    def uncertainty(self) -> RowValues:
        if self.result.point is not None:
            memberships = self.memberships(self.problem.X)[self.problem.labelled]
            return 1 - memberships[np.arange(len(self.labels)), self.labels]
        pairs = zip(self.alignment.owner[self.labelled], self.label_draws, strict=True)
        moved = sum((owner[z] != self.labels for owner, z in pairs), np.zeros(len(self.labels)))
        return moved / len(self.labelled)
