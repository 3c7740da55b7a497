"""Moves of the clusters' parameters given the labels, for any family.

These are Metropolis-adjusted Langevin steps, shaped by the information at the present point (the
simplified manifold method of Girolami and Calderhead, 2011). So they need no tuning.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from mixzoo.inference.core.rows import count, fold_rows, n_real, window
from mixzoo.inference.samplers.components import Unconstrained, Vector, precision
from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import (
    Array,
    Counts,
    Index,
    Key,
    Labels,
    PerSlot,
    Rows,
    Scalar,
    Values,
)
from mixzoo.models.core.information import Blocks, Information, Position, white_noise

OWN_STEPS, SHARED_STEPS = 4, 4
ENOUGH_ROWS = 4  # for each own parameter, for a cluster to move with the shared ones
PRIOR_DRAWS = 24  # from which the width of the prior is judged
CHUNK = 256  # rows whose scores are held at a time


class Local(NamedTuple):
    position: Position
    log_densities: PerSlot  # each cluster's part of the log joint
    slope: Position
    information: Information


def _sums(
    parts: Unconstrained, X: Rows, labels: Labels, position: Position, with_shared: bool
) -> tuple[PerSlot, Float[Array, "slots size"], Blocks]:
    """Over each cluster's rows: the log-likelihood, the scores, and their outer products."""
    slots, size = len(position.own), min(CHUNK, len(X))
    width = position.own.shape[1] + with_shared * len(position.shared)

    def added(sums: tuple[Values, ...], z: Labels, values: Values, scores: Values) -> Any:
        terms = values, scores[:, :width], la.outer(scores[:, :width])
        return tuple(
            jnp.asarray(total).at[z].add(term, mode="drop")
            for total, term in zip(sums, terms, strict=True)
        )

    def add(sums: tuple[Values, ...], first: Index, new: Bool[Array, " size"]) -> Any:
        z = jnp.where(new, window(labels, first, size), slots)
        own = position.own[jnp.where(new, z, labels[0])]
        values, scores = jax.vmap(parts.row_score, (0, None, 0))(
            own, position.shared, window(X, first, size)
        )
        return added(sums, z, values, jnp.hstack(scores))

    zeros = jnp.zeros(slots), jnp.zeros((slots, width)), jnp.zeros((slots, width, width))
    if parts.units is not None:  # which then take the place of the rows
        z = labels[parts.units.heads]
        own = position.own[jnp.where(z < slots, z, labels[0])]
        return added(zeros, z, *parts.unit_scores(own, position.shared, X))
    return fold_rows(add, zeros, len(X), size, n_real(labels))


def _steadied(blocks: Blocks, counts: Counts) -> Blocks:
    """Only the diagonal of a cluster whose rows are too few to show its correlations.

    Their estimates would change so much along a step that few steps would be accepted.
    """
    size = blocks.shape[-1]
    enough = counts >= max(2 * size, size**2 / 4)
    return jnp.where(enough[:, None, None] | jnp.eye(size, dtype=bool), blocks, 0.0)


def _log_proposal(start: Local, end: Position, length: Position) -> Position:
    """The terms of the log density of proposing ``end``, one for each coordinate."""
    white = start.information.uncoloured(end.plus(start.position, -1))
    drift, widths = start.information.whitened(start.slope), start.information.log_widths()
    return jax.tree.map(
        lambda z, g, h, w: -((z / h - h * g / 2) ** 2) / 2 - w, white, drift, length, widths
    )


def _proposal(key: Key, start: Local, length: Position) -> Position:
    drift, noise = start.information.whitened(start.slope), white_noise(key, start.position)
    white = jax.tree.map(lambda g, z, h: h * (h * g / 2 + z), drift, noise, length)
    return start.position.plus(start.information.coloured(white))


def _length(uniform: Values, dimension: Values | int) -> Values:
    """Mostly near the best for a normal target (Roberts and Rosenthal, 1998); sometimes a tenth."""
    return 1.8 * dimension ** (-1 / 6) * 0.1 ** (uniform**2)


def _chain(
    key: Key,
    measure: Callable[[Position], Local],
    move: Callable[[Key, Local, Callable[[Position], Local]], Local],
    start: Position,
    steps: int,
) -> Local:
    """``steps`` moves. One more, which stays put, measures the start with the same code."""

    def step(i: Index, here: Local) -> Local:
        def visit(position: Position) -> Local:
            return measure(jax.tree.map(lambda a, b: jnp.where(i == 0, a, b), start, position))

        return move(jax.random.fold_in(key, i), here, visit)

    blank = jax.tree.map(lambda s: jnp.zeros(s.shape), jax.eval_shape(measure, start))
    unmeasured = blank._replace(log_densities=blank.log_densities - jnp.inf)
    return jax.lax.fori_loop(0, 1 + steps, step, unmeasured)


def move(key: Key, parts: Unconstrained, X: Rows, labels: Labels, position: Position) -> Position:
    """All the parameters move. A cluster with no rows draws its own from the prior."""
    shared_key, prior_key, own_key = jax.random.split(key, 3)
    if position.shared.size:
        position = move_shared(shared_key, parts, X, labels, position)
    slots = len(position.own)
    from_prior = parts.draw(prior_key, slots + PRIOR_DRAWS, position.shared)
    position = move_own(own_key, parts, X, labels, position, precision(from_prior[slots:]))[0]
    used = count(labels, slots)[:, None] > 0
    return position._replace(own=jnp.where(used, position.own, from_prior[:slots]))


def move_own(
    key: Key,
    parts: Unconstrained,
    X: Rows,
    labels: Labels,
    start: Position,
    prior_precision: Vector,
) -> tuple[Position, Scalar]:
    """Each cluster steps on its own. Returns the log density of the rows and the parameters too."""
    (slots, n_own), none = start.own.shape, jnp.zeros(0)
    counts = parts.counts(labels, slots)

    @jax.jit
    def measure(position: Position) -> Local:
        values, slopes, blocks = _sums(
            parts, X, labels, Position(position.own, start.shared), False
        )
        log_prior = jax.value_and_grad(lambda own: parts.log_priors(own, start.shared)[0])
        priors, prior_slopes = jax.vmap(log_prior)(position.own)
        blocks = _steadied(blocks, counts) + prior_precision * jnp.eye(n_own)
        slope = Position(slopes + prior_slopes, none)
        return Local(position, values + priors, slope, Information.of(blocks, n_own))

    def move(key: Key, here: Local, visit: Callable[[Position], Local]) -> Local:
        length_key, noise_key, accept_key = jax.random.split(key, 3)
        length = Position(_length(jax.random.uniform(length_key, (slots, 1)), n_own), none)
        there = visit(_proposal(noise_key, here, length))
        back = _log_proposal(there, here.position, length)
        forth = _log_proposal(here, there.position, length)
        log_ratio = there.log_densities - here.log_densities + (back.own - forth.own).sum(1)
        accept = jnp.log(jax.random.uniform(accept_key, (slots,))) < log_ratio
        accept = accept & (counts > 0) | (here.log_densities == -jnp.inf)
        return jax.tree.map(
            lambda new, old: jnp.where(accept, new.T, old.T).T if new.size else new, there, here
        )

    end = _chain(key, measure, move, Position(start.own, none), OWN_STEPS)
    log_hyperprior = parts.log_priors(start.own[labels[0]], start.shared)[1]
    own = jnp.where(counts[:, None] > 0, end.position.own, start.own)
    return Position(own, start.shared), end.log_densities.sum(where=counts > 0) + log_hyperprior


def move_shared(
    key: Key, parts: Unconstrained, X: Rows, labels: Labels, start: Position
) -> Position:
    """The shared parameters step: at random, alone or with the clusters' own parameters.

    Alone suits many small clusters. Together suits a shared slope beside clusters' own intercepts.
    """
    (slots, n_own), n_shared = start.own.shape, len(start.shared)
    counts, identity = parts.counts(labels, slots), jnp.eye(n_own + n_shared)
    company_key, chain_key = jax.random.split(key)
    used = counts > 0
    moving = (counts > ENOUGH_ROWS * n_own) & jax.random.bernoulli(company_key)
    is_free = jnp.hstack([jnp.tile(moving[:, None], n_own), jnp.tile(used[:, None], n_shared)])

    def log_prior(joined: Values) -> Scalar:
        own, shared = parts.log_priors(joined[:n_own], joined[n_own:])
        return own + shared / used.sum()

    @jax.jit
    def measure(position: Position) -> Local:
        position = position._replace(own=jnp.where(moving[:, None], position.own, start.own))
        values, slopes, blocks = _sums(parts, X, labels, position, True)
        priors, prior_slopes = jax.vmap(jax.value_and_grad(log_prior))(position.joined())
        blocks = _steadied(blocks, counts) + prior_slopes[:, None] ** 2 * identity
        of_fixed = identity * (jnp.arange(len(identity)) < n_own)
        blocks = jnp.where(is_free[:, None] & is_free[..., None], blocks, of_fixed)
        slope = Position.of_slopes(jnp.where(is_free, slopes + prior_slopes, 0.0), n_own)
        log_densities = jnp.where(used, values + priors, 0.0)
        return Local(position, log_densities, slope, Information.of(blocks, n_own))

    def move(key: Key, here: Local, visit: Callable[[Position], Local]) -> Local:
        length_key, noise_key, accept_key = jax.random.split(key, 3)
        length = _length(jax.random.uniform(length_key), n_shared + n_own * moving.sum())
        lengths = Position(length, length)
        there = visit(_proposal(noise_key, here, lengths))
        back = _log_proposal(there, here.position, lengths)
        hastings = back.plus(_log_proposal(here, there.position, lengths), -1)
        log_ratio = (there.log_densities - here.log_densities).sum() + hastings.shared.sum()
        log_ratio += hastings.own.sum(where=moving[:, None])
        accept = jnp.log(jax.random.uniform(accept_key)) < log_ratio
        accept |= here.log_densities.sum() == -jnp.inf
        return jax.tree.map(lambda new, old: jnp.where(accept, new, old), there, here)

    return _chain(chain_key, measure, move, start, SHARED_STEPS).position
