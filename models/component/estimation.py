"""Estimates of a user's parameters from weighted rows, where there is no formula for them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from mixzoo.models.component.ascent import climb
from mixzoo.models.component.prior import Free
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import (
    Array,
    Index,
    PerRow,
    Rows,
    Scalar,
    Scores,
    Tree,
    Values,
    take,
)
from mixzoo.models.core.information import Information, Position

CANDIDATES = 32  # draws from the prior, from the best of which the fit of all the rows starts
MOST_ROUNDS, SETTLED = 50, 0.02  # of a fit to start from: climbs, and the gain at which they stop
# A cluster has collapsed if its rows' mean log density exceeds the pooled fit's by this much a
# cell. For a normal, that is a variance of 1e-8 of the column's, as in the built-in families.
COLLAPSED = 9.2
# Near a bound the scores vanish, and steps would be huge. So this share of the pooled fit's
# information is added for each row.
DAMPING = 0.01
SAMPLED_ROWS = 256  # of a cluster, from which its information is estimated

ROUNDING = 1e-12  # a direction in which the standardised scores vary less than this is redundant

Basis = Float[Array, "free free"]


class Pooled(NamedTuple):
    """The fit of all the rows as one cluster, from which every other fit starts."""

    free: Free
    information: Free  # its diagonal, for one row
    ceilings: Float[Array, " terms"]  # see COLLAPSED; infinite for a discrete term
    basis: Basis  # see `_basis`


def _for_each_cluster(
    function: Callable[[Free, PerRow], Tree], position: Position, weights: Scores
) -> Tree:
    """``function(parameters, the rows' weights)``, or zeros for a cluster with no rows."""
    clusters, function = (position.joined(), weights.T), jax.jit(function)
    shapes = jax.eval_shape(function, *take(clusters, 0))
    zeros = jax.tree.map(lambda shape: jnp.zeros(shape.shape), shapes)

    def unless_empty(cluster: tuple[Free, PerRow]) -> Tree:
        return jax.lax.cond(cluster[1].any(), function, lambda *_: zeros, *cluster)

    return jax.lax.map(unless_empty, clusters)


def _flags(family: TracedFamily) -> tuple[Bool[np.ndarray, " free"], Bool[np.ndarray, " free"]]:
    """Which parameters the likelihood determines, and which are bounded."""
    sites = family.program.prior.coordinates
    return np.array([s.used for s in sites]), np.array([s.support != "real" for s in sites])


class Measured(NamedTuple):
    height: Scalar
    slope: Position
    means: Float[Array, "slots terms"]  # of each term of the log-likelihood


def measure(
    family: TracedFamily, position: Position, X: Rows, weights: Scores, with_prior: bool
) -> Measured:
    """Σ_k Σ_i weights[i, k] log p(x_i | θ_k), perhaps with the log prior."""
    n_clusters, used = weights.any(0).sum(), _flags(family)[0]

    def height(free: Free, w: PerRow) -> tuple[Scalar, Values]:
        sums = w @ family.row_terms(free, X, w)
        own, shared = family.program.prior.log_densities(free) if with_prior else (0.0, 0.0)
        return sums.sum() + own + shared / n_clusters, sums / w.sum()

    of_cluster = jax.value_and_grad(height, has_aux=True)
    (heights, means), slopes = _for_each_cluster(of_cluster, position, weights)
    slopes = used * jnp.nan_to_num(slopes, posinf=0, neginf=0)
    return Measured(heights.sum(), Position.of_slopes(slopes, family.n_own), means)


def _basis(scores: Float[Array, "rows free"]) -> Basis:
    """Directions along which the scores are uncorrelated, with unit variance.

    They follow any linear change of the parameters, so EM climbs alike whatever the origin and the
    unit of a predictor. They come from the scores, and not from their products, which for a
    quadratic in calendar years would have no digits left. The matrix is upper triangular, so a
    cluster's own directions leave the shared parameters alone.
    """
    size, spreads = scores.shape[1], jnp.sqrt((scores**2).sum(0))
    spreads = jnp.where(spreads > 1e-100, spreads, 1.0)
    square = jnp.linalg.qr(jnp.vstack([scores / spreads, jnp.zeros((size, size))]), mode="r")
    _, lengths, directions = jnp.linalg.svd(square)
    root = jnp.linalg.qr(jnp.where(lengths > ROUNDING, lengths, 1)[:, None] * directions, mode="r")
    return jax.scipy.linalg.solve_triangular(root, jnp.eye(size)) / spreads[:, None]


def _scoring(
    family: TracedFamily,
    pooled: Pooled,
    position: Position,
    X: Rows,
    weights: Scores,
    with_prior: bool,
) -> Callable[[Position], Position]:
    """From a slope to the step of Fisher's scoring.

    The information is that of a sample of each cluster's rows, since their gradients are costly.
    A prior holds the parameters in their own coordinates, so with one there is no other basis.
    """
    n_rows = len(X) if family.joins_rows else min(len(X), max(SAMPLED_ROWS, 3 * len(pooled.free)))
    n_own, basis = family.n_own, jnp.eye(len(pooled.free)) if with_prior else pooled.basis

    def block(free: Free, w: PerRow) -> Values:
        rows = jnp.arange(len(X))
        if n_rows < len(X):
            spaced = (jnp.arange(n_rows) + 0.5) / n_rows
            rows = jnp.searchsorted(w.cumsum(), spaced * w.sum())
            w = jnp.full(n_rows, w.sum() / n_rows)
        scores = family.row_scores(free, X[rows]) @ basis
        diagonal = jnp.full(len(free), DAMPING * w.sum())
        if with_prior:
            slope = jax.grad(lambda free: sum(family.program.prior.log_densities(free)))(free)
            diagonal = DAMPING * (w.sum() + 1) * pooled.information + slope**2
        return (w[:, None] * scores).T @ scores + jnp.diag(diagonal)

    information = Information.of(_for_each_cluster(block, position, weights), n_own)

    def solve(slope: Position) -> Position:
        turned = Position.of_slopes(slope.own @ basis[:n_own], n_own)
        turned = turned._replace(shared=turned.shared + slope.shared @ basis[n_own:, n_own:])
        step = information.solve(turned)
        return Position(step.joined() @ basis[:n_own].T, basis[n_own:, n_own:] @ step.shared)

    return solve


def improve(
    family: TracedFamily,
    pooled: Pooled,
    start: Position,
    X: Rows,
    weights: Scores,
    with_prior: bool,
) -> tuple[Position, Scalar, Values]:
    """One climb, its gain, and the terms' means at its end. No cluster collapses any further."""

    def objective(position: Position, means: Values) -> Measured:
        there = measure(family, position, X, weights, with_prior)
        limits = jnp.fmax(means, pooled.ceilings + 1)
        collapsing = (there.means > limits) & jnp.any(weights, axis=0)[:, None]
        return there._replace(height=jnp.where(collapsing.any(), -jnp.inf, there.height))

    solve = _scoring(family, pooled, start, X, weights, with_prior)
    no_limits = jnp.full((weights.shape[1], len(pooled.ceilings)), jnp.inf, float)
    return climb(objective, start, no_limits, solve, _flags(family)[1])


def mode(family: TracedFamily, pooled: Pooled, X: Rows, weights: Scores) -> Position:
    """The posterior mode given the ``weights``. Sites that only priors read stay where they are."""
    own, shared = jnp.split(pooled.free, [family.n_own])

    def again(carry: tuple[Index, Position, Scalar]) -> tuple[Index, Position, Scalar]:
        return carry[0] + 1, *improve(family, pooled, carry[1], X, weights, with_prior=True)[:2]

    everywhere = Position(jnp.tile(own, (weights.shape[1], 1)), shared)
    start: tuple[Index, Position, Scalar] = 0, everywhere, jnp.full((), jnp.inf)
    return jax.lax.while_loop(lambda c: (c[0] < MOST_ROUNDS) & (c[2] > SETTLED), again, start)[1]


def _best_start(family: TracedFamily, X: Rows, weights: PerRow) -> Free:
    """The likeliest of the prior's median, the origin, and some draws from the prior."""
    prior, used = family.program.prior, _flags(family)[0]
    keys = jax.random.split(jax.random.key(0), CANDIDATES)
    draws = jax.lax.map(lambda key: prior.free(prior.draw_all(key)), keys)
    median = jnp.nan_to_num(jnp.nanmedian(draws, axis=0), posinf=0, neginf=0)
    candidates = jnp.where(used, jnp.vstack([median, 0 * median, draws]), median)

    def height(free: Free) -> Scalar:
        each = family.of_cluster(prior.values(free), X)
        return weights @ each.clip(-1e250) + sum(prior.log_densities(free))

    return candidates[jnp.nan_to_num(jax.lax.map(height, candidates), nan=-jnp.inf).argmax()]


def pool(family: TracedFamily, X: Rows, weights: PerRow) -> tuple[Pooled, Values, Values]:
    """The pooled fit, and under it each row's log-likelihood and scores."""
    free = _best_start(family, X, weights)
    cells = family.cells_by_term
    rough = Pooled(free, jnp.zeros_like(free), np.full(len(cells), np.inf), jnp.eye(len(free)))
    free = mode(family, rough, X, weights[:, None]).joined()[0]
    each, scores = family.row_terms(free, X, weights), family.row_scores(free, X)
    share = weights / weights.sum()
    basis = _basis(jnp.sqrt(share)[:, None] * scores)
    pooled = Pooled(free, share @ scores**2, share @ each + COLLAPSED * cells, basis)
    return pooled, each.sum(1), scores
