"""What a hidden Markov model says of whole series: the most probable path, and what comes next."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from mixzoo.inference.core.labelling import log_likelihoods
from mixzoo.inference.core.records import phi_of
from mixzoo.inference.prediction.batches import batches, mapped
from mixzoo.inference.prediction.densities import chunks
from mixzoo.inference.prediction.members import Members
from mixzoo.inference.prediction.simulate import words_for
from mixzoo.inference.runtime import compiling
from mixzoo.inference.runtime.problem import Problem
from mixzoo.models.core.arrays import (
    Array,
    Assignment,
    Index,
    Key,
    Labels,
    Rows,
    Scores,
    Values,
    Words,
    given,
)
from mixzoo.models.core.layout import Layout
from mixzoo.models.core.shortcuts.keys import as_key
from mixzoo.models.families.base import Family
from mixzoo.models.labels import recursions
from mixzoo.models.labels.base import Order
from mixzoo.models.labels.markov import Markov
from mixzoo.models.labels.recursions import Chain

Shared = tuple[Family, Markov, Layout]


def _aligned(shared: Shared, item: tuple[Members, Order]) -> tuple[Values, Values, Scores]:
    """One member's log chances and log-likelihoods, with its states in the ``order`` given."""
    (family, prior, layout), (member, order) = shared, item
    chain = prior.chain(phi_of(member), layout)
    log_lik = log_likelihoods(family, given(member.params), layout.X)[given(layout.units).order]
    initial, moves = chain.initial[:, order], chain.moves[:, order][..., order]
    return jnp.log(initial), jnp.log(moves), log_lik[:, order]


def best_path(
    problem: Problem, stack: Members, orders: Int[np.ndarray, "members clusters"], X: Rows
) -> Assignment:
    """Viterbi's path, under the mean over the members of each chance and each row's density."""
    ((_, shared),) = chunks(problem, X)
    units, totals = given(shared[2].units), [np.array(-np.inf)] * 3
    for piece in batches(_aligned, shared, (stack, orders), len(units.unit) * orders.shape[1] ** 2):
        totals = [
            np.logaddexp(t, np.logaddexp.reduce(p)) for t, p in zip(totals, piece, strict=True)
        ]
    initial, moves, log_lik = (total - np.log(len(orders)) for total in totals)
    chain = Chain(np.exp(initial), np.exp(moves), np.diff(units.unit[units.order], prepend=-1) != 0)
    return compiling.call(recursions.viterbi, chain, log_lik, small=True)[units.place[: len(X)]]


class Future(NamedTuple):
    """The rows to simulate, in the data's units."""

    recent: Float[Array, "units reach dim"]  # the last rows, as far back as any lag reaches
    rows: Float[Array, "units steps dim"]
    last: Int[Array, " units"]  # each unit's last row in the table of its past
    lags: Int[Array, "lags 3"]  # a given column, the modelled one that it repeats, and how late


def _continued(
    shared: tuple[Shared, Future], item: tuple[Words, Members]
) -> tuple[Int[Array, "units steps"], Float[Array, "units steps dim"]]:
    ((family, prior, layout), future), (words, member) = shared, item
    phi, params, (start_key, key) = (
        phi_of(member),
        given(member.params),
        jax.random.split(as_key(words)),
    )
    log_p = prior.log_filtered(phi, log_likelihoods(family, params, layout.X), layout)[future.last]
    (lagged, source, delay), reach, steps = (
        future.lags.T,
        future.recent.shape[1],
        future.rows.shape[1],
    )

    def step(carry: tuple[Labels, jax.Array], at: tuple[Index, Key]) -> tuple[tuple, Labels]:
        (states, rows), (now, (state_key, row_key)) = carry, (at[0], jax.random.split(at[1]))
        x = family.encode(rows[:, now].at[:, lagged].set(rows[:, now - delay, source]))
        moves = jnp.broadcast_to(
            prior.choices.log_p(phi, x), (len(x), log_p.shape[1] + 1, log_p.shape[1])
        )
        states = jax.random.categorical(state_key, moves[jnp.arange(len(x)), states])
        x = family.decode(family.replace(incomplete=True).redraw(row_key, params, states, x))
        return (states, rows.at[:, now].set(x)), states

    start = (
        jax.random.categorical(start_key, log_p),
        jnp.concatenate([future.recent, future.rows], axis=1),
    )
    (_, rows), states = jax.lax.scan(
        step, start, (reach + jnp.arange(steps), jax.random.split(key, steps))
    )
    return states.T, rows[:, reach:]


def forecast(
    problem: Problem, stack: Members, past: Rows, future: Future, seed: int
) -> tuple[Int[np.ndarray, "draws units steps"], Float[np.ndarray, "draws units steps dim"]]:
    """For each member, the slots and the rows of one simulated future."""
    ((_, shared),) = chunks(problem, past)
    items = words_for(seed, len(stack.log_weights)), stack
    return mapped(_continued, (shared, future), items, future.rows.size)
