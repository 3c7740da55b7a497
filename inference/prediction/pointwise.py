"""The log-likelihood of each fitted row in each draw, which leave-one-out needs."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Float

from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.rows import chunk_size, map_rows, put
from mixzoo.inference.core.target import Target
from mixzoo.inference.prediction.batches import batches
from mixzoo.inference.prediction.densities import left_out
from mixzoo.inference.prediction.members import at_labelled, clusters_of
from mixzoo.inference.runtime.problem import Problem, resized
from mixzoo.inference.runtime.result import Result
from mixzoo.inference.samplers.sweep import leave_one_out
from mixzoo.models.core.arrays import (
    Cells,
    Index,
    Labels,
    OwnSlot,
    PerRow,
    Row,
    Rows,
    Scalar,
    Scores,
    given,
    take,
)


def left_out_densities(shared: tuple[Target, Rows | None], draw: Draw) -> PerRow:
    """Each row leaves its cluster as it was fitted, and is scored as it was ``observed``."""
    (weights, family, data, *_), X, counts, stats = clusters_of(shared[0], draw)
    cache, slot, observed = family.cache(stats), jnp.arange(len(counts)), shared[1]
    labels, size = given(draw.labels), chunk_size(family, len(counts))

    def total(scores: Scores, own: OwnSlot) -> PerRow:
        seats, scores = leave_one_out(weights, counts, scores, own)
        return logsumexp(seats + scores, axis=-1) - logsumexp(seats, axis=-1)

    def plain(x: Rows, z: Labels) -> PerRow:
        return total(
            family.log_predictive_without(cache, x, z[:, None] == slot), z[:, None] == slot
        )

    def in_own(seen: Row, x: Row, z: Index) -> Scalar:
        without = family.update(take(cache, jnp.reshape(z, 1)), x, -jnp.ones(1))
        return family.log_predictive(without, seen[None])[0, 0]

    def altered(seen: Rows, x: Rows, z: Labels) -> PerRow:
        own, left_out = z[:, None] == slot, jax.vmap(in_own)(seen, x, z)[:, None]
        return total(jnp.where(own, left_out, family.log_predictive(cache, seen)), own)

    def gappy(i: Index, result: PerRow) -> PerRow:
        row = data.rows[i]
        own, seen = labels[row] == slot, (data.X if observed is None else observed)[row]
        without = family.cache(stats - own[:, None] * family.features(X[row][None]))
        scores = family.replace(incomplete=True).log_predictive(without, seen[None])
        return put(result, row, total(scores, own[None])[0])

    if observed is None:
        result = map_rows(plain, size, X, labels, stop=data.n_rows)
    else:
        result = map_rows(altered, size, observed, X, labels, stop=data.n_rows)
    return (
        jax.lax.fori_loop(0, data.cells.any(1).sum(), gappy, result) if len(data.rows) else result
    )


def pointwise(
    problem: Problem, result: Result, observed: Cells | None = None
) -> Float[np.ndarray, "chains draws rows"]:
    """[chains, labelled draws, rows]: each observation's log-likelihood, labels summed out.

    The Gibbs samplers give p(x_i | the other rows and their labels). Like p(x_i | parameters),
    its harmonic mean over the posterior is the leave-one-out density, and it varies far less.
    ``observed`` are the rows to score, where the fitted ones have noise added.
    """
    draws, chains = result.labelled(), result.shape[0]
    if draws.imputed is not None:
        target = problem.target(draws.counts.shape[1])
        pad = partial(resized, data=target.data)
        if observed is not None:
            observed = problem.sums_of(observed) if problem.summed else observed
            observed = np.resize(observed, target.data.X.shape)
        shared, cells = (target, observed), len(target.data.X)
        pieces = batches(left_out_densities, shared, draws, cells, problem.small, pad)
        values = np.concatenate([piece[:, : problem.n_labels].copy() for piece in pieces])
    else:
        stack = at_labelled(problem, result, np.arange(len(draws.counts)))
        values = left_out(problem, stack, problem.X if observed is None else observed)
    return values.reshape(chains, -1, values.shape[1])
