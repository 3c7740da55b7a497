"""Densities and memberships of rows, under a stack of fitted mixtures."""

from collections.abc import Callable, Iterator
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import logsumexp
from jaxtyping import Float, Int
from scipy import special

from mixzoo.inference.core.rows import chunk_size, map_rows
from mixzoo.inference.prediction.batches import batches
from mixzoo.inference.prediction.members import Members
from mixzoo.inference.runtime.problem import Problem
from mixzoo.models.core.arrays import Array, Membership, PerRow, Rows, Scores, given
from mixzoo.models.core.hyper import with_hyper_values
from mixzoo.models.families.base import ConjugateFamily, Family


def _scorer(family: ConjugateFamily, member: Members) -> Callable[[Rows], Scores]:
    """rows -> [rows, slots] of log weight + log density."""
    if member.params is not None:
        scores = partial(family.log_likelihood, member.params)
    else:
        family = with_hyper_values(family, given(member.hypers))
        scores = partial(family.log_predictive, family.cache(given(member.stats)))

    def joint(x: Rows) -> Scores:
        log_p = member.log_weights + scores(x)
        return jnp.where(jnp.isnan(log_p), -jnp.inf, log_p)  # an unused component may overflow

    return joint


def _density(shared: tuple[ConjugateFamily, Rows], member: Members) -> PerRow:
    (family, X), joint = shared, _scorer(shared[0], member)
    size = chunk_size(family, len(member.log_weights))
    return map_rows(lambda x: logsumexp(joint(x), axis=-1), size, X)


def _joint(shared: tuple[ConjugateFamily, Rows], member: Members) -> Scores:
    size = chunk_size(shared[0], len(member.log_weights))
    return map_rows(_scorer(shared[0], member), size, shared[1])


def _chunks(
    problem: Problem, X: Rows
) -> Iterator[tuple[Int[np.ndarray, " chunk"], tuple[Family, Float[Array, "size dim"]]]]:
    """Row numbers, with the family and those rows padded. Complete rows take the faster path."""
    gaps = np.isnan(X).sum(1)
    for incomplete in (False, True):
        rows = np.flatnonzero((gaps > 0) == incomplete)
        size = 32 if len(rows) <= 64 else 512 if len(rows) <= 4096 else 8192
        if incomplete:  # a chunk costs what its emptiest row does
            rows, size = rows[np.argsort(gaps[rows], kind="stable")], 128 if size == 512 else size
        for first in range(0, len(rows), size):
            chunk = rows[first : first + size]
            yield chunk, (problem.scoring(incomplete), X[np.resize(chunk, size)])


def log_densities(
    problem: Problem, stack: Members, X: Rows, average: bool = False
) -> Float[np.ndarray, "*members rows"]:
    """[members, rows] log densities, or with ``average`` the log of their mean over members.

    The rows of a unit share its log density equally.
    """
    X, units = problem.observations(X)
    if units is not None:
        return (log_densities(problem, stack, X, average) / np.bincount(units))[..., units]
    result = np.empty((1 if average else len(stack.log_weights), len(X)))
    for rows, shared in _chunks(problem, X):
        pieces = batches(_density, shared, stack, len(shared[1]), problem.small)
        if average:
            sums = [special.logsumexp(piece, axis=0) for piece in pieces]
            result[0, rows] = special.logsumexp(sums, axis=0)[: len(rows)] - np.log(
                len(stack.log_weights)
            )
        else:
            result[:, rows] = np.concatenate(list(pieces))[:, : len(rows)]
    return result[0] if average else result


def log_joints(
    problem: Problem, stack: Members, X: Rows
) -> Iterator[tuple[Int[np.ndarray, " chunk"], slice, Float[np.ndarray, "members chunk slots"]]]:
    """Pieces of the [members, rows, slots] array of log weight + log density, with their places."""
    slots, (X, units) = stack.log_weights.shape[1], problem.observations(X)
    for rows, shared in _chunks(problem, X):
        first = 0
        for piece in batches(_joint, shared, stack, len(shared[1]) * slots, problem.small):
            which = slice(first, first + len(piece))
            if units is None:
                yield rows, which, piece[:, : len(rows)]
            else:
                own = np.flatnonzero(np.isin(units, rows))
                yield own, which, piece[:, pd.Index(rows).get_indexer(units[own])]
            first += len(piece)


def log_memberships(
    problem: Problem, stack: Members, owners: Int[np.ndarray, "members slots"], n: int, X: Rows
) -> Membership:
    """Each row's log joint density with each of ``n`` clusters, summed over the members.

    ``owners`` maps the members' slots to the clusters. Those that belong to none (-1) are left out.
    """
    result = np.full((len(X), n), -np.inf)
    for rows, which, log_p in log_joints(problem, stack, X):
        for k in range(n):
            if len(own := log_p.transpose(0, 2, 1)[owners[which] == k]):
                top = own.max(0).clip(-1e300)
                total = top + np.log(np.exp(own - top).sum(0) + 1e-300)
                result[rows, k] = np.logaddexp(result[rows, k], total)
    return result


def memberships(
    problem: Problem, stack: Members, owners: Int[np.ndarray, "members slots"], n: int, X: Rows
) -> Membership:
    """By Bayes' rule, the joint densities are averaged over the members and then normalised."""
    return special.softmax(log_memberships(problem, stack, owners, n, X), axis=1)
