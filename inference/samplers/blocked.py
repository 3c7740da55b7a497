"""Blocked Gibbs sampling for any prior on the labels and any family.

An iteration draws the prior's parameters and the clusters' given the labels, and then all the
labels at once. A family that is not conjugate moves by the Langevin steps of ``langevin.py``.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mixzoo.inference.core import labelling
from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.rows import count, statistics
from mixzoo.inference.core.target import Target
from mixzoo.inference.samplers import langevin
from mixzoo.inference.samplers.components import Unconstrained
from mixzoo.inference.samplers.weight_moves import draw_alpha, swap_components
from mixzoo.models.core.arrays import Array, Index, Key, Labels, Params
from mixzoo.models.core.hyper import hyper_values
from mixzoo.models.core.information import Position
from mixzoo.models.families.base import ConjugateFamily


class BlockedState(NamedTuple):
    """A conjugate family draws its parameters afresh, and leaves ``own`` and ``shared`` empty."""

    labels: Labels
    phi: Params
    hypers: Params
    imputed: Float[Array, "gappy dim"]
    own: Float[Array, "slots size"]  # each component's sites, unconstrained
    shared: Float[Array, " common"]

    @property
    def slots(self) -> int:
        return len(self.own)


def init(target: Target, labels: Labels, slots: int) -> BlockedState:
    weights, family, prior = target.weights, target.family, target.prior
    counts, stats = labelling.sums(target, labels, slots)
    phi, values = (
        prior.estimate(weights, counts, prior.start(counts)),
        hyper_values((weights, prior)),
    )
    if family.provides(ConjugateFamily):
        position, values = (
            Position(jnp.zeros((slots, 0)), jnp.zeros(0)),
            values | hyper_values(family),
        )
    else:
        position = Unconstrained(family).start(stats)
    return BlockedState(labels, phi, values, jnp.zeros(target.data.cells.shape), *position)


def _move_prior(key: Key, target: Target, state: BlockedState) -> tuple[Target, BlockedState]:
    """From the top down: alpha, the weights, and then whatever the prior draws around those."""
    seat_key, swap_key, alpha_key, weights_key, phi_key = jax.random.split(key, 5)
    layout, counts = target.data.layout, count(state.labels, state.slots)
    prior, counts = target.prior.seated(seat_key, state.phi, state.labels, counts, layout)
    labels, own, counts = swap_components(swap_key, target.weights, state.labels, state.own, counts)
    weights = draw_alpha(alpha_key, target.weights, counts)
    phi = prior.draw(phi_key, state.phi, weights.draw(weights_key, counts), labels, layout)
    moved = state._replace(labels=labels, phi=phi, own=own)
    return target._replace(weights=weights, prior=prior), moved


def step(
    key: Key, target: Target, state: BlockedState, iteration: Index
) -> tuple[BlockedState, Draw]:
    """One iteration. Before iteration 0 the labels stay, and the parameters settle on them."""
    prior_key, params_key, label_key, hyper_key, gap_key = jax.random.split(key, 5)
    target, state = _move_prior(prior_key, target.at(state.hypers), state)
    family, prior, data, slots = target.family, target.prior, target.data, state.slots
    conjugate, z = family.provides(ConjugateFamily), prior.of_rows(state.labels, data.layout)
    if conjugate:
        stats = statistics(family, data.completed(state.imputed), z, slots)
        params, of_family = family.draw(params_key, stats), hyper_values(family)
    else:
        parts, position = Unconstrained(family), Position(state.own, state.shared)
        position = langevin.move(params_key, parts, data.X, z, position)
        params, of_family = parts.params(*position)
        state = state._replace(own=position.own, shared=position.shared)

    log_lik = labelling.log_likelihoods(target.seeing_gaps, params, data.X)
    drawn = labelling.draw(label_key, target, state.phi, params, log_lik)
    labels = jnp.where(iteration >= 0, drawn, state.labels)
    counts, values = count(labels, slots), hyper_values((target.weights, prior))
    weights = prior.observed(data.layout)
    lp = (weights * prior.log_marginal(state.phi, log_lik, data.layout)).sum(where=weights > 0)
    log_weights, phi = prior.recorded(state.phi, counts)
    draw = Draw(counts, log_weights, params, values | of_family, labels, lp=lp, phi=phi)

    if conjugate:  # these leave out the empty components, which the next iteration draws afresh
        values |= hyper_values(family.draw_hyperparameters(hyper_key, params, counts > 0))
    if conjugate and len(data.rows):
        z = prior.of_rows(labels, data.layout)[data.rows]
        filled = target.seeing_gaps.fill(gap_key, params, z, data.X[data.rows])
        state = state._replace(imputed=jnp.where(data.cells, filled, 0.0))
    return state._replace(labels=labels, hypers=values), draw
