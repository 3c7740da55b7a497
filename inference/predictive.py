"""Densities of rows under a stack of fitted mixtures, one for each draw.

A *member* of the stack has "log_weights" and either "params", or the "stats" and "hypers" from
which a conjugate family integrates the parameters out. Work goes in chunks of rows and batches of
members, padded to fixed sizes, so that memory is bounded and nothing compiles twice.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from scipy import special

from mixzoo.inference import compiling, parallel
from mixzoo.inference.conjugate import Target
from mixzoo.inference.problem import Problem, Result, flatten
from mixzoo.inference.rows import chunk_size, count, map_rows, statistics
from mixzoo.inference.sweep import leave_one_out
from mixzoo.models.hyper import uniform, with_hyper_values
from mixzoo.models.module import Array

Members = dict[str, Any]


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


def take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda a: a[index], tree)


def _each(shared: Any, batch: Any, n: Array, function: Callable[..., Any]) -> Any:
    """``function`` of the first ``n`` entries of ``batch``; the padding costs nothing."""
    one = jax.jit(function)
    shapes = one.eval_shape(shared, take(batch, 0))
    empty = jax.tree.map(lambda s: jnp.zeros((_length(batch), *s.shape), s.dtype), shapes)

    def step(i: Array, results: Any) -> Any:
        write = jax.lax.dynamic_update_index_in_dim
        return jax.tree.map(
            lambda a, new: write(a, new, i, 0), results, one(shared, take(batch, i))
        )

    return jax.lax.fori_loop(0, n, step, empty)


def batches(
    function: Callable[..., Any], shared: Any, stack: Any, cells: int, small: bool = False
) -> Iterator[Any]:
    """``function(shared, entry)`` for each entry of ``stack``, giving ``cells`` cells each."""
    cells += sum(leaf[0].size for leaf in jax.tree.leaves(stack))
    size, total = int(np.clip(2**20 // cells, 1, 256)), _length(stack)
    shared = compiling.on_device(shared)
    for first in range(0, total, size):
        parallel.advance()
        n, batch = min(size, total - first), take(stack, np.arange(first, first + size) % total)
        results = compiling.call(_each, shared, batch, n, function=function, small=small)
        yield take(results, slice(n))


def mapped(
    function: Callable[..., Any], shared: Any, stack: Any, cells: int, small: bool = False
) -> Any:
    pieces = batches(function, shared, stack, cells, small)
    return jax.tree.map(lambda *a: np.concatenate(a), *pieces)


def _clusters(target: Target, draw: dict[str, Any]) -> tuple[Target, Array, Array, Array]:
    """The target at the draw's hyperparameters, the completed rows, their counts and statistics."""
    target, slots = target.at(draw["hypers"]), len(draw["counts"])
    X, labels = target.data.completed(draw.get("imputed")), draw["labels"].astype(jnp.int32)
    return target, X, count(labels, slots), statistics(target.family, X, labels, slots)


def _member(target: Target, draw: dict[str, Any]) -> Members:
    stats = draw["stats"] if "stats" in draw else _clusters(target, draw)[3]
    log_seat = target.at(draw["hypers"]).weights.log_seat(draw["counts"])
    return {"log_weights": jax.nn.log_softmax(log_seat), "stats": stats, "hypers": draw["hypers"]}


def _partitions(draws: dict[str, Any]) -> dict[str, Any]:
    return {
        name: draws[name] for name in ("labels", "imputed", "counts", "hypers") if name in draws
    }


def from_partitions(problem: Problem, draws: dict[str, Any]) -> Members:
    """Members from draws that hold labels or statistics. A new cluster keeps its weight."""
    slots = draws["counts"].shape[1]
    weights = uniform(problem.weights.prepare(len(problem.X) + 1, slots))  # seating one more row
    target = problem.target(slots)._replace(weights=weights)
    draws = draws if "stats" in draws else _partitions(draws)
    return mapped(_member, target, draws, slots * problem.family.n_features(), problem.small)


def members(problem: Problem, result: Result) -> tuple[Members, Array]:
    """The stack to average over, and the positions of its members among the flattened draws.

    A large model uses evenly spaced draws, at least 64, so that prediction takes bounded time.
    """
    chains, n, slots = result.draws["counts"].shape
    if result.point is not None:
        point = take(result.point, None)
        stack = from_partitions(problem, point) if "stats" in point else point
        return stack, np.zeros(1, int)
    if "imputed" not in result.draws:  # parameters are all that a member needs
        return sampled(problem, result)
    positions = np.arange(chains * n).reshape(chains, n)[:, :: result.stride].ravel()
    chosen = _spaced(problem, len(positions), slots)
    return at_labelled(problem, result, chosen), positions[chosen]


def sampled(problem: Problem, result: Result) -> tuple[Members, Array]:
    """As :func:`members`, but with the weights and parameters as drawn, not integrated out."""
    draws = flatten({name: result.draws[name] for name in ("log_weights", "params")})
    chosen = _spaced(problem, *draws["log_weights"].shape)
    return take(draws, chosen), chosen


def _spaced(problem: Problem, n: int, slots: int) -> Array:
    most = max(64, 2**21 // (slots * problem.family.n_features()))
    return np.linspace(0, n - 1, min(most, n)).round().astype(int)


def at_labelled(problem: Problem, result: Result, chosen: Array) -> Members:
    """Members for some of the draws that have labels."""
    draws = result.labelled()
    if "imputed" in draws:
        return from_partitions(problem, take(_partitions(draws), chosen))
    return take({name: draws[name] for name in ("log_weights", "params")}, chosen)


def pad_point(point: dict[str, Any], slots: int) -> dict[str, Any]:
    """An optimiser's earlier point, with the empty slots that it has gained since."""
    more = slots - len(point["counts"])
    if not more:
        return point
    padded = np.pad(point["counts"], (0, more)), np.pad(point["stats"], ((0, more), (0, 0)))
    return point | dict(zip(("counts", "stats"), padded, strict=True))


def _scorer(family: Any, member: Members) -> Callable[[Array], Array]:
    """rows -> [rows, slots] of log weight + log density."""
    if "params" in member:
        scores = lambda x: family.log_likelihood(member["params"], x)  # noqa: E731
    else:
        family = with_hyper_values(family, member["hypers"])
        cache = family.cache(member["stats"])
        scores = lambda x: family.log_predictive(cache, x)  # noqa: E731

    def joint(x: Array) -> Array:
        log_p = member["log_weights"] + scores(x)
        return jnp.where(jnp.isnan(log_p), -jnp.inf, log_p)  # an unused component may overflow

    return joint


def _density(shared: tuple[Any, Array], member: Members) -> Array:
    (family, X), joint = shared, _scorer(shared[0], member)
    size = chunk_size(family, len(member["log_weights"]))
    return map_rows(lambda x: logsumexp(joint(x), axis=-1), size, X)


def _joint(shared: tuple[Any, Array], member: Members) -> Array:
    size = chunk_size(shared[0], len(member["log_weights"]))
    return map_rows(_scorer(shared[0], member), size, shared[1])


def _chunks(problem: Problem, X: Array) -> Iterator[tuple[Array, tuple[Any, Array]]]:
    """Row numbers, with the family and those rows padded. Complete rows take the faster path."""
    gappy = np.isnan(X).any(1)
    for incomplete in (False, True):
        rows = np.flatnonzero(gappy == incomplete)
        size = 32 if len(rows) <= 64 else 512 if len(rows) <= 4096 else 8192
        for first in range(0, len(rows), size):
            chunk = rows[first : first + size]
            yield chunk, (problem.scoring(incomplete), X[np.resize(chunk, size)])


def log_densities(problem: Problem, stack: Members, X: Array, average: bool = False) -> Array:
    """[members, rows] log densities, or with ``average`` the log of their mean over members."""
    result = np.empty((1 if average else _length(stack), len(X)))
    for rows, shared in _chunks(problem, X):
        pieces = batches(_density, shared, stack, len(shared[1]), problem.small)
        if average:
            sums = [special.logsumexp(piece, axis=0) for piece in pieces]
            result[0, rows] = special.logsumexp(sums, axis=0)[: len(rows)] - np.log(_length(stack))
        else:
            result[:, rows] = np.concatenate(list(pieces))[:, : len(rows)]
    return result[0] if average else result


def log_joints(problem: Problem, stack: Members, X: Array) -> Iterator[tuple[Array, slice, Array]]:
    """Pieces of the [members, rows, slots] array of log weight + log density, with their places."""
    slots = stack["log_weights"].shape[1]
    for rows, shared in _chunks(problem, X):
        first = 0
        for piece in batches(_joint, shared, stack, len(shared[1]) * slots, problem.small):
            yield rows, slice(first, first + len(piece)), piece[:, : len(rows)]
            first += len(piece)


def memberships(problem: Problem, stack: Members, owners: Array, n: int, X: Array) -> Array:
    """[rows, n]: the probability of each cluster, where ``owners`` maps members' slots to them.

    Slots that belong to no cluster (-1) are left out, and the rest is normalised.
    """
    result = np.zeros((len(X), n))
    for rows, which, log_p in log_joints(problem, stack, X):
        used = np.flatnonzero((owners[which] >= 0).any(0))
        mine = owners[which][:, used]
        p = special.softmax(np.where(mine[:, None] >= 0, log_p[..., used], -np.inf), axis=-1)
        result[rows] += np.tensordot(p, mine[..., None] == np.arange(n), ((0, 2), (0, 1)))
    return result / result.sum(1, keepdims=True)


def _left_out(target: Target, draw: dict[str, Any]) -> Array:
    (weights, family, data, _), X, counts, stats = _clusters(target, draw)
    cache, slot = family.cache(stats), jnp.arange(len(counts))

    def total(scores: Array, own: Array) -> Array:
        seats, scores = leave_one_out(weights, counts, scores, own)
        return logsumexp(seats + scores, axis=-1) - logsumexp(seats, axis=-1)

    def whole(x: Array, z: Array) -> Array:
        return total(
            family.log_predictive_without(cache, x, z[:, None] == slot), z[:, None] == slot
        )

    def gappy(row: tuple[Array, ...]) -> Array:
        """The row leaves with its imputed cells, and is scored on its observed ones."""
        observed, completed, z = row
        without = family.cache(stats - (z == slot)[:, None] * family.features(completed[None]))
        scores = family.replace(incomplete=True).log_predictive(without, observed[None])
        return total(scores, (z == slot)[None])[0]

    result = map_rows(whole, chunk_size(family, len(slot)), X, draw["labels"])
    if not len(data.rows):
        return result
    redone = jax.lax.map(gappy, take((data.X, X, draw["labels"]), data.rows))
    return jnp.where(data.place >= 0, redone[data.place], result)


def pointwise(problem: Problem, result: Result) -> Array:
    """[chains, labelled draws, rows]: each fitted row's log-likelihood, its label summed out.

    The Gibbs samplers give p(x_i | the other rows and their labels). Like p(x_i | parameters),
    its harmonic mean over the posterior is the leave-one-out density, and it varies far less.
    """
    draws, chains = result.labelled(), len(result.draws["counts"])
    if "imputed" in draws:
        target = problem.target(draws["counts"].shape[1])
        values = mapped(_left_out, target, _partitions(draws), len(problem.X), problem.small)
    else:
        values = log_densities(problem, {k: draws[k] for k in ("log_weights", "params")}, problem.X)
    return values.reshape(chains, -1, len(problem.X))
