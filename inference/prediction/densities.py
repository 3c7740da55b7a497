"""Densities and memberships of rows, under a stack of fitted mixtures."""

from collections.abc import Callable, Iterator
from functools import partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from scipy import special

from mixzoo.inference.core.labelling import log_likelihoods
from mixzoo.inference.core.records import phi_of
from mixzoo.inference.core.rows import chunk_size, map_rows
from mixzoo.inference.core.summed import Summed, summed_rows
from mixzoo.inference.prediction.batches import batches
from mixzoo.inference.prediction.members import Members
from mixzoo.inference.runtime.problem import Problem
from mixzoo.models.core.arrays import Membership, Rows, Scores, Values, given
from mixzoo.models.core.hyper import with_hyper_values
from mixzoo.models.core.layout import Layout
from mixzoo.models.families.base import ConjugateFamily, Family
from mixzoo.models.labels.base import LabelPrior

Shared = tuple[Family, LabelPrior, Layout]  # what all the members have in common


def scorer(family: ConjugateFamily, member: Members, layout: Layout) -> Callable[[Rows], Scores]:
    """rows -> their log density under each of a member's slots."""
    if member.params is not None:
        return partial(log_likelihoods, family.seeing(layout.units), member.params)
    family, stats, units = (
        with_hyper_values(family, given(member.hypers)),
        given(member.stats),
        layout.units,
    )
    cache = family.cache(stats) if units is None else None

    def predictive(X: Rows) -> Scores:
        if units is None:
            log_p = family.log_predictive(cache, X)
        else:  # the rows of a unit share the parameters that are integrated out
            of_units = partial(Summed(family, X, units).log_predictive, stats)
            size = max(2**18 // stats.size, 1)
            log_p = units.shared_out(map_rows(of_units, size, summed_rows(family, X, units)))
        return jnp.where(jnp.isnan(log_p), -jnp.inf, log_p)  # an unused component may overflow

    return predictive


def _answer(shared: Shared, member: Members, question: str) -> Values:
    """What the method ``question`` of the prior on the labels gives under one member."""
    family, prior, layout = shared
    ask, scores = getattr(prior, question), scorer(family, member, layout)  # type: ignore[arg-type]
    if not prior.by_row:
        return ask(phi_of(member), scores(layout.X), layout)
    size = chunk_size(family, len(member.log_weights))
    return map_rows(lambda x: ask(phi_of(member), scores(x), Layout.unweighted(x)), size, layout.X)


# Made once, since a function is known to the compiled programs by its identity.
_QUESTIONS = {
    name: partial(_answer, question=name)
    for name in ("log_terms", "log_joint", "left_out", "log_filtered")
}


def chunks(problem: Problem, X: Rows) -> Iterator[tuple[Int[np.ndarray, " chunk"], Shared]]:
    """Row numbers, with the model and those rows padded. Complete rows take the faster path."""
    gaps = np.isnan(X).sum(1)
    if not problem.prior.by_row:
        yield (
            np.arange(len(X)),
            (problem.scoring(bool(gaps.any())).ready_for(X), problem.prior, problem.layout_of(X)),
        )
        return
    for incomplete in (False, True):
        rows = np.flatnonzero((gaps > 0) == incomplete)
        size = 32 if len(rows) <= 64 else 512 if len(rows) <= 4096 else 8192
        if incomplete:  # a chunk costs what its emptiest row does
            rows, size = rows[np.argsort(gaps[rows], kind="stable")], 128 if size == 512 else size
        for first in range(0, len(rows), size):
            chunk = rows[first : first + size]
            layout = Layout.unweighted(X[np.resize(chunk, size)])
            yield chunk, (problem.scoring(incomplete), problem.prior, layout)


def _pieces(
    problem: Problem, stack: Members, X: Rows, question: str, width: int = 1
) -> Iterator[tuple[Int[np.ndarray, " chunk"], slice, Float[np.ndarray, "members chunk ..."]]]:
    """Pieces of a [members, rows, ...] array, each with its rows and its members."""
    for rows, shared in chunks(problem, np.asarray(X)):
        first, cells = 0, len(shared[2].X) * width
        for piece in batches(_QUESTIONS[question], shared, stack, cells, problem.small):
            yield rows, slice(first, first + len(piece)), piece[:, : len(rows)]
            first += len(piece)


def log_densities(
    problem: Problem, stack: Members, X: Rows, average: bool = False
) -> Float[np.ndarray, "*members rows"]:
    """[members, rows] log densities, or with ``average`` the log of their mean over members.

    Where units are the observations, the terms of a unit's rows add up to its log density.
    """
    n_members = len(stack.log_weights)
    if not average:
        result = np.empty((n_members, len(X)))
        for rows, which, piece in _pieces(problem, stack, X, "log_terms"):
            result[which, rows] = piece
        return result
    units = problem.units_of(X) if problem.prior.observes_units else None
    each, totals = np.full(len(X), -np.inf), -np.inf
    for rows, _, piece in _pieces(problem, stack, X, "log_terms"):
        each[rows] = np.logaddexp(each[rows], special.logsumexp(piece, axis=0))
        if units is not None:
            totals = np.logaddexp(totals, special.logsumexp(units.total(piece.T), axis=1))
    each -= np.log(n_members)
    if units is None or n_members == 1:
        return each
    # The mean of a unit's product is not the product of its rows' means. They share the difference.
    with np.errstate(invalid="ignore"):
        short = np.nan_to_num(totals - np.log(n_members) - units.total(each), neginf=-np.inf)
    return each + (short / np.bincount(units.unit))[units.unit]


def left_out(
    problem: Problem, stack: Members, X: Rows
) -> Float[np.ndarray, "members observations"]:
    """The log density of each row or unit that leave-one-out leaves out, given the others."""
    if problem.prior.by_row:
        return log_densities(problem, stack, X)
    n = len(given(problem.units_of(X)).heads) if problem.prior.leaves_out_units else len(X)
    return np.vstack([piece[:, :n] for _, _, piece in _pieces(problem, stack, X, "left_out")])


def log_joints(
    problem: Problem, stack: Members, X: Rows, question: str = "log_joint"
) -> Iterator[tuple[Int[np.ndarray, " chunk"], slice, Float[np.ndarray, "members chunk slots"]]]:
    """Pieces of the [members, rows, slots] array of unnormalised log memberships."""
    return _pieces(problem, stack, X, question, stack.log_weights.shape[1])


def log_memberships(
    problem: Problem,
    stack: Members,
    owners: Int[np.ndarray, "members slots"],
    n: int,
    X: Rows,
    question: str = "log_joint",
) -> Membership:
    """Each row's log joint density with each of ``n`` clusters, summed over the members.

    ``owners`` maps the members' slots to the clusters. Those that belong to none (-1) are left out.
    """
    result = np.full((len(X), n), -np.inf)
    for rows, which, log_p in log_joints(problem, stack, X, question):
        for k in range(n):
            if len(own := log_p.transpose(0, 2, 1)[owners[which] == k]):
                top = own.max(0).clip(-1e300)
                total = top + np.log(np.exp(own - top).sum(0) + 1e-300)
                result[rows, k] = np.logaddexp(result[rows, k], total)
    return result


def memberships(
    problem: Problem,
    stack: Members,
    owners: Int[np.ndarray, "members slots"],
    n: int,
    X: Rows,
    question: str = "log_joint",
) -> Membership:
    """By Bayes' rule, the joint densities are averaged over the members and then normalised."""
    return special.softmax(log_memberships(problem, stack, owners, n, X, question), axis=1)
