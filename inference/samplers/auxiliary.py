"""Gibbs sampling with auxiliary components (Neal 2000, algorithm 8), for any family.

Without conjugacy a row's predictive under a new cluster is unknown. A few components drawn from
the prior stand in for it, and share a new cluster's seating weight. As in the ReUse algorithm of
Favaro and Teh (2013), they are kept from row to row: one that a row opens is replaced from the
prior, and a cluster that a row leaves empty takes the place of a random one.

Each iteration also moves the parameters given the labels (``langevin.py``), and every third one
proposes a split or a merge (``jumps.py``).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from mixzoo.inference.core import labelling
from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.rows import count, n_real, put, window
from mixzoo.inference.core.target import Target
from mixzoo.inference.samplers import jumps, langevin
from mixzoo.inference.samplers.components import Unconstrained, precision
from mixzoo.inference.samplers.weight_moves import draw_alpha
from mixzoo.models.core.arrays import Array, Counts, Flag, Index, Key, Labels, Params, Rows
from mixzoo.models.core.hyper import hyper_values, hypers, with_hyper_values
from mixzoo.models.core.information import Own, Position
from mixzoo.models.core.layout import Units
from mixzoo.models.core.random import choose
from mixzoo.models.weights.base import Weights

AUXILIARIES = 8
BLOCK = 128  # rows that are scored at once, after which all the auxiliaries are drawn afresh
JUMP_EVERY = 3  # iterations; a split-merge proposal costs about as much as that many


class SiteState(NamedTuple):
    """The labels, and the values of the prior's NumPyro sites, unconstrained."""

    labels: Labels
    own: Float[Array, "slots size"]  # of each component, flattened
    shared: Float[Array, " common"]
    hypers: Params  # of the weights

    @property
    def slots(self) -> int:
        return len(self.own)

    def widened(self, slots: int) -> "SiteState":
        return self._replace(own=np.pad(self.own, ((0, slots - self.slots), (0, 0)), "edge"))


def init(target: Target, labels: Labels, slots: int) -> SiteState:
    position = Unconstrained(target.family).start(labelling.sums(target, labels, slots)[1])
    return SiteState(labels, *position, hyper_values(target.weights))


class _Seating(NamedTuple):
    """A sweep in progress. Choices are the slots, followed by the auxiliaries."""

    row: Index  # the next one
    labels: Labels
    counts: Counts
    auxiliaries: Int[Array, " auxiliaries"]  # the choice that holds each one's parameters
    opened: Bool[Array, " auxiliaries"]  # the one that the last row made a cluster of, if any


def _reseat(
    weights: Weights,
    seating: _Seating,
    scores: Float[Array, " choices"],
    uniforms: Float[Array, " 2"],
) -> _Seating:
    row, labels, counts, auxiliaries, _ = seating
    old, slots, each = labels[row], len(counts), jnp.arange(AUXILIARIES)
    counts = put(counts, old, counts[old] - 1)
    displaced = (counts[old] == 0) & (each == (uniforms[0] * AUXILIARIES).astype(int))
    auxiliaries = jnp.where(displaced, old, auxiliaries)

    seats, vacancy = weights.log_seat(counts), weights.vacancies(counts).argmax()
    joining = jnp.where(counts > 0, seats + scores[:slots], -jnp.inf)
    opening = seats[vacancy] - np.log(AUXILIARIES) + scores[auxiliaries]
    pick = choose(uniforms[1], jnp.concatenate([joining, opening]))
    new = jnp.where(pick < slots, pick, vacancy)
    counts = put(counts, new, counts[new] + 1)
    return _Seating(row + 1, put(labels, row, new), counts, auxiliaries, each == pick - slots)


def sweep(
    key: Key,
    weights: Weights,
    parts: Unconstrained,
    X: Rows,
    labels: Labels,
    position: Position,
    units: Units | None = None,
) -> tuple[Labels, Own, Flag]:
    """The labels and components after each row has been reseated, and whether slots ran out.

    The scores of a block of rows stay valid until one of them opens a cluster. With ``units``,
    those are reseated in place of the rows, all in one block.
    """
    uniform_key, prior_key = jax.random.split(key)
    slots, length, n_rows = len(position.own), len(labels), n_real(labels)
    size = min(BLOCK, length) if units is None else length
    uniforms = jax.random.uniform(uniform_key, (length, 2))
    in_place = slots + jnp.arange(AUXILIARIES, dtype=jnp.int32)

    def until_one_opens(carry: tuple[_Seating, Own, Flag]) -> tuple[_Seating, Own, Flag]:
        seating, choices, full = carry
        fresh = parts.draw(jax.random.fold_in(prior_key, seating.row), AUXILIARIES, position.shared)
        spent = seating.opened | (seating.row % size == 0)
        choices = jnp.vstack([choices[:slots], jnp.where(spent[:, None], fresh, choices[slots:])])
        block_start = seating.row - seating.row % size
        first = jnp.minimum(block_start, length - size)
        stop = jnp.minimum(block_start + size, n_rows)
        if units is None:
            scores = parts.log_likelihoods(choices, position.shared, window(X, first, size))
        else:
            scores = units.total(parts.log_likelihoods(choices, position.shared, X))

        seating = jax.lax.while_loop(
            lambda seating: (seating.row < stop) & ~seating.opened.any(),
            lambda seating: _reseat(
                weights, seating, scores[seating.row - first], uniforms[seating.row]
            ),
            seating._replace(auxiliaries=in_place, opened=jnp.zeros(AUXILIARIES, bool)),
        )
        auxiliaries, slot = choices[seating.auxiliaries], seating.labels[seating.row - 1]
        theta = jnp.where(seating.opened.any(), auxiliaries[seating.opened.argmax()], choices[slot])
        choices = jnp.vstack([put(choices[:slots], slot, theta), auxiliaries])
        return seating, choices, full | (slot == slots - 1)

    seating = _Seating(
        jnp.int32(0), labels, count(labels, slots), in_place, jnp.zeros(AUXILIARIES, bool)
    )
    start: tuple[_Seating, Own, Flag] = (
        seating,
        jnp.pad(position.own, ((0, AUXILIARIES), (0, 0))),
        jnp.array(False),
    )
    seating, choices, full = jax.lax.while_loop(lambda c: c[0].row < n_rows, until_one_opens, start)
    return seating.labels, choices[:slots], full


def step(key: Key, target: Target, state: SiteState, iteration: Index) -> tuple[SiteState, Draw]:
    """One iteration. Before iteration 0 the labels stay, and the parameters settle on them."""
    sweep_key, shared_key, prior_key, jump_key, own_key, alpha_key, weights_key = jax.random.split(
        key, 7
    )
    parts, X, units, slots = (
        Unconstrained(target.family),
        target.data.X,
        target.data.units,
        state.slots,
    )
    of_rows = partial(target.prior.of_rows, layout=target.data.layout)
    weights = with_hyper_values(target.weights, state.hypers)
    position = Position(state.own, state.shared)

    labels, own, full = jax.lax.cond(
        iteration >= 0,
        lambda: sweep(sweep_key, weights, parts, X, state.labels, position, units),
        lambda: (state.labels, state.own, jnp.array(False)),
    )
    position = position._replace(own=own)
    if position.shared.size:
        position = langevin.move_shared(shared_key, parts, X, of_rows(labels), position)
    from_prior = parts.draw(prior_key, slots, position.shared)
    prior_precision = precision(from_prior)
    labels, position = jax.lax.cond(
        (iteration >= 0) & (iteration % JUMP_EVERY == 0) & ~full,
        lambda: jumps.split_or_merge(
            jump_key, weights, parts, X, labels, position, prior_precision, units
        ),
        lambda: (labels, position),
    )
    position, lp = langevin.move_own(own_key, parts, X, of_rows(labels), position, prior_precision)

    counts = count(labels, slots)
    weights = draw_alpha(alpha_key, weights, counts)
    own = jnp.where(counts[:, None] > 0, position.own, from_prior)
    params, values = parts.params(own, position.shared)
    lp += weights.log_prior(counts) + sum(alpha.log_prior() for alpha in hypers(weights))
    log_weights, values = weights.draw(weights_key, counts), values | hyper_values(weights)
    draw = Draw(counts, log_weights, params, values, labels, lp=lp, full=full | (counts[-1] > 0))
    return SiteState(labels, own, position.shared, hyper_values(weights)), draw
