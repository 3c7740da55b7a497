"""The stack of fitted mixtures that prediction averages over: one *member* for each draw."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from mixzoo.inference.core.records import Draw, Point
from mixzoo.inference.core.rows import count, statistics
from mixzoo.inference.core.target import Target
from mixzoo.inference.prediction.batches import mapped
from mixzoo.inference.runtime.problem import Problem, resized
from mixzoo.inference.runtime.result import Result
from mixzoo.models.core.arrays import Array, Counts, Params, Rows, Stats, given, take
from mixzoo.models.core.hyper import uniform
from mixzoo.models.families.base import Family


class Members(NamedTuple):
    """Weights, and either parameters or what a conjugate family needs to integrate them out."""

    log_weights: Float[Array, "*members slots"]
    params: Params | None = None
    phi: Params | None = None  # as in a Draw
    stats: Float[Array, "*members slots features"] | None = None
    hypers: Params | None = None


class Answers(Members):
    """Members that an optimiser gave. There is usually one, which is not worth padding."""

    usually_one = True


def clusters_of(target: Target, draw: Draw) -> tuple[Target, Rows, Counts, Stats]:
    """The target at the draw's hyperparameters, the completed rows, their counts and statistics."""
    target, slots = target.at(draw.hypers), len(draw.counts)
    X, labels = target.data.completed(given(draw.imputed)), given(draw.labels).astype(jnp.int32)
    return target, X, count(labels, slots), statistics(target.family, X, labels, slots)


def _member(target: Target, draw: Draw | Point) -> Members:
    stats = draw.stats if isinstance(draw, Point) else clusters_of(target, draw)[3]
    log_seat = target.at(given(draw.hypers)).weights.log_seat(draw.counts)
    return Members(jax.nn.log_softmax(log_seat), stats=stats, hypers=draw.hypers)


def from_partitions(problem: Problem, draws: Draw | Point) -> Members:
    """Members from draws that hold labels or statistics. A new cluster keeps its weight."""
    slots = draws.counts.shape[1]
    weights = uniform(
        problem.weights.prepare(round(problem.total_weight) + 1, slots)
    )  # seating one more row
    target = problem.target(slots)._replace(weights=weights)
    cells = slots * problem.family.n_features() + len(target.data.X)
    return mapped(_member, target, draws, cells, problem.small, partial(resized, data=target.data))


def of_points(problem: Problem, points: Point) -> Members:
    if points.stats is None:
        return Answers(given(points.log_weights), points.params, points.phi)
    return Answers(*from_partitions(problem, points))


def _smoothed(family: Family, item: tuple[Params, Stats]) -> Params:
    return family.smoothed(*item)


def smoothed(problem: Problem, point: Point, stats: Stats) -> Members:
    """EM's estimate as a stack of one, in which no value of a discrete column is impossible."""
    params = mapped(
        _smoothed, problem.scoring(), take((point.params, stats), None), stats.size, problem.small
    )
    return Answers(given(point.log_weights)[None], params, take(point.phi, None))


def members(problem: Problem, result: Result) -> tuple[Members, Int[np.ndarray, " members"]]:
    """The stack to average over, and the positions of its members among the flattened draws.

    A large model uses evenly spaced draws, at least 64, so that prediction takes bounded time.
    """
    if result.point is not None:
        return of_points(problem, take(result.point, None)), np.zeros(1, int)
    if result.draws.imputed is None:  # parameters are all that a member needs
        return sampled(problem, result)
    positions = result.labelled_positions()
    chosen = _spaced(problem, len(positions), result.draws.counts.shape[-1])
    return at_labelled(problem, result, chosen), positions[chosen]


def sampled(problem: Problem, result: Result) -> tuple[Members, Int[np.ndarray, " members"]]:
    """As :func:`members`, but with the weights and parameters as drawn, not integrated out."""
    stack = Members(*result.mixtures())
    chosen = _spaced(problem, *stack.log_weights.shape)
    return whole(take(stack, chosen), result.draws.counts.shape[-1]), chosen


def whole(stack: Members, slots: int) -> Members:
    """With all its ``slots`` again, since their number is a shape to compile for."""
    log_weights, more = stack.log_weights, slots - stack.log_weights.shape[1]
    last = np.arange(slots).clip(max=slots - more - 1)
    log_weights = np.pad(log_weights, ((0, 0), (0, more)), constant_values=-np.inf)
    params = take(stack.params, np.s_[:, last]) if more else stack.params
    return Members(log_weights, params, stack.phi)


def _spaced(problem: Problem, n: int, slots: int) -> Int[np.ndarray, " members"]:
    most = max(64, 2**21 // (slots * problem.family.n_features()))
    return np.linspace(0, n - 1, min(most, n)).round().astype(int)


def at_labelled(problem: Problem, result: Result, chosen: Int[np.ndarray, " members"]) -> Members:
    """Members for some of the draws that have labels."""
    if result.draws.imputed is not None:
        return from_partitions(problem, take(result.labelled(), chosen))
    stack = take(Members(*result.mixtures()), result.labelled_positions()[chosen])
    return whole(stack, result.draws.counts.shape[-1])


def pad_point(point: Point, slots: int) -> Point:
    """An optimiser's earlier point, with the empty slots that it has gained since."""
    if not (more := slots - len(point.counts)):
        return point
    stats = np.pad(given(point.stats), ((0, more), (0, 0)))
    return point._replace(counts=np.pad(point.counts, (0, more)), stats=stats)
