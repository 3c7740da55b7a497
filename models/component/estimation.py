"""Estimates of a user's parameters from weighted rows, where there is no formula for them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from mixzoo.models.component.ascent import climb
from mixzoo.models.component.prior import Free
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import Array, Index, PerRow, Row, Rows, Scalar, Scores, Values
from mixzoo.models.core.information import Blocks, Information, Position

CANDIDATES = 32  # draws from the prior, from the best of which the fit of all the rows starts
MOST_ROUNDS, SETTLED = 50, 1e-3  # of a fit to start from: climbs, and the gain at which they stop
# A cluster has collapsed if its rows' mean log density exceeds the pooled fit's by this much a
# cell. For a normal, that is a variance of 1e-8 of the column's, as in the built-in families.
COLLAPSED = 9.2
# Near a bound the scores vanish, and steps would be huge. So this share of the pooled fit's
# information is added for each row.
DAMPING = 0.01


class Pooled(NamedTuple):
    """The fit of all the rows as one cluster, from which every other fit starts."""

    free: Free
    information: Free  # its diagonal, for one row
    ceilings: Float[Array, " terms"]  # see COLLAPSED; infinite for a discrete term


class Measured(NamedTuple):
    height: Scalar
    slope: Position
    blocks: Blocks
    means: Float[Array, "slots terms"]  # of each term of the log-likelihood


def row_scores(family: TracedFamily, free: Free, X: Rows) -> tuple[Values, Values]:
    """Each row's terms of the log-likelihood, and the gradient of their sum."""

    def total(free: Free, x: Row) -> tuple[Scalar, Values]:
        terms = family.terms(family.program.prior.values(free), x)
        flat = jnp.concatenate([term.ravel() for term in terms])
        return flat.sum(), flat

    slopes, terms = jax.vmap(jax.grad(total, has_aux=True), (None, 0))(free, X)
    return terms, jnp.nan_to_num(slopes, posinf=0, neginf=0).clip(-1e100, 1e100)


def _flags(family: TracedFamily) -> tuple[Bool[np.ndarray, " free"], Bool[np.ndarray, " free"]]:
    """Which parameters the likelihood determines, and which are bounded."""
    sites = family.program.prior.coordinates
    return np.array([s.used for s in sites]), np.array([s.support != "real" for s in sites])


def measure(
    family: TracedFamily, position: Position, X: Rows, weights: Scores, with_prior: bool
) -> Measured:
    """Σ_k Σ_i weights[i, k] log p(x_i | θ_k), perhaps with the log prior."""
    prior, n_slots, used = family.program.prior, len(position.own), _flags(family)[0]

    def log_prior(free: Free) -> Scalar:
        own, shared = prior.log_densities(free)
        return own + shared / n_slots

    def of_cluster(cluster: tuple[Free, PerRow]) -> tuple[Values, ...]:
        free, w = cluster[0], cluster[1][:, None]
        terms, scores = row_scores(family, free, X)
        sums = jnp.where(w > 0, w * terms, 0.0).sum(0)
        height, slope, block = sums.sum(), (w * scores).sum(0), (w * scores).T @ scores
        if with_prior:
            prior_height, prior_slope = jax.value_and_grad(log_prior)(free)
            prior_slope = used * prior_slope
            height, slope, block = (
                height + prior_height,
                slope + prior_slope,
                block + jnp.diag(prior_slope**2),
            )
        return height, slope, block, sums / (w.sum() + 1e-300)

    heights, slopes, blocks, means = jax.lax.map(of_cluster, (position.joined(), weights.T))
    return Measured(heights.sum(), Position.of_slopes(slopes, position.own.shape[1]), blocks, means)


def improve(
    family: TracedFamily,
    pooled: Pooled,
    start: Position,
    X: Rows,
    weights: Scores,
    with_prior: bool,
) -> tuple[Position, Scalar]:
    """One climb from ``start``, and its gain. No cluster collapses further than it has."""
    here = measure(family, start, X, weights, with_prior)
    damping = DAMPING * (weights.sum(0) + with_prior + 1e-30)[:, None] * pooled.information
    blocks = here.blocks + damping[:, None] * jnp.eye(len(pooled.free))
    limits = jnp.fmax(here.means, pooled.ceilings + 1)

    def objective(position: Position) -> tuple[Scalar, Position]:
        there = measure(family, position, X, weights, with_prior)
        return jnp.where((there.means > limits).any(), -jnp.inf, there.height), there.slope

    information = Information.of(blocks, start.own.shape[1])
    end, height = climb(objective, start, here[:2], information, _flags(family)[1])
    return end, height - here.height


def mode(family: TracedFamily, pooled: Pooled, X: Rows, weights: Scores) -> Position:
    """The posterior mode given the ``weights``. Sites that only priors read stay where they are."""
    own, shared = jnp.split(pooled.free, [family.n_own])

    def again(carry: tuple[Index, Position, Scalar]) -> tuple[Index, Position, Scalar]:
        return carry[0] + 1, *improve(family, pooled, carry[1], X, weights, with_prior=True)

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
    terms = jax.eval_shape(family.terms, family.program.prior.values(free), X[0])
    cells = np.concatenate(
        [
            np.full(term.size, np.inf if site.discrete else max(size // term.size, 1))
            for site, size, term in zip(
                family.program.likelihood.sites, family.sizes, terms, strict=True
            )
        ]
    )
    rough = Pooled(free, jnp.zeros_like(free), np.full(len(cells), np.inf))
    free = mode(family, rough, X, weights[:, None]).joined()[0]
    each, scores = row_scores(family, free, X)
    share = weights / weights.sum()
    return Pooled(free, share @ scores**2, share @ each + COLLAPSED * cells), each.sum(1), scores
