"""The recursions of a hidden Markov model (Rabiner, 1989). They know nothing of the emissions.

Rows are in order of time, one series after another. ``plain_forward`` is the textbook's, in log
space. The others multiply probabilities and rescale them at each step, which needs no logarithm
inside the loop and is several times faster.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Bool, Float

from mixzoo.models.core.arrays import Array, Key, Labels, PerRow, PerSlot, Scalar, Scores, Values

Moves = Float[Array, "slots slots"]  # from, to
Step = Callable[..., tuple[Values, Values]]


class Chain(NamedTuple):
    """The chances of the first state and of the moves into each row: one set, or one a row."""

    initial: Float[Array, "#rows slots"]
    moves: Float[Array, "#rows slots slots"]
    first: Bool[Array, " rows"]  # whether a row starts a series

    @classmethod
    def of(
        cls, log_p: Float[Array, "#rows contexts slots"], first: Bool[Array, " rows"]
    ) -> "Chain":
        """From the log chances of the moves out of each state, and last those of the first state.

        No chance is below the square root of the smallest float. So a step's probability cannot
        round to 0, and whatever else rounds to 0 is negligible beside what does not.
        """
        p = jnp.exp(log_p) + jnp.finfo(log_p.dtype).tiny ** 0.5
        return cls(p[:, -1], p[:, :-1], first)

    def scan(self, step: Step, carry: Values, rows: object, reverse: bool = False) -> Any:
        """What ``step(carry, initial, moves, first, row) -> carry, result`` gives at each row."""
        same = len(self.moves) == 1
        chances = None if same else (self.initial, self.moves)

        def visit(carry: Values, at: tuple) -> tuple[Values, Values]:
            return step(carry, *(at[0] or (self.initial[0], self.moves[0])), *at[1:])

        return jax.lax.scan(visit, carry, (chances, self.first, rows), reverse=reverse)[1]


def plain_forward(log_initial: PerSlot, log_moves: Moves, log_lik: Scores) -> Scalar:
    """The log-likelihood of one series. α_t(k) is p(the rows up to t, the state at t is k)."""

    def step(log_alpha: PerSlot, row: PerSlot) -> tuple[PerSlot, None]:
        return logsumexp(log_alpha[:, None] + log_moves, axis=0) + row, None

    return logsumexp(jax.lax.scan(step, log_initial + log_lik[0], log_lik[1:])[0])


class Filtered(NamedTuple):
    log_terms: PerRow  # log p(the row | the rows before it)
    alpha: Scores  # p(the state | the rows up to it)
    evidence: Scores  # p(the row | the state) / p(the row | the rows before it)


def forward(chain: Chain, log_lik: Scores) -> Filtered:
    top = reduce(jnp.maximum, log_lik.T)[:, None]  # XLA's own reduction is slow on a short axis
    lik = jnp.where(top > -jnp.inf, jnp.exp(log_lik - jnp.where(top > -jnp.inf, top, 0.0)), 1.0)

    def step(alpha: PerSlot, initial: PerSlot, moves: Moves, first: Values, row: PerSlot) -> tuple:
        joint = jnp.where(first, initial, _times(alpha, moves)) * row
        total = joint.sum(keepdims=True)
        return joint / total, (joint / total, total)

    alpha, total = chain.scan(step, lik[0], lik)
    return Filtered((top + jnp.log(total))[:, 0], alpha, lik / total)


def _times(vector: PerSlot, matrix: Moves) -> PerSlot:
    return (vector[:, None] * matrix).sum(0)


def backward(chain: Chain, filtered: Filtered) -> Scores:
    """β_t(k): p(the later rows | the state at t is k) / p(the later rows | the rows up to t)."""

    def step(beta: PerSlot, _: PerSlot, moves: Moves, first: Values, evidence: PerSlot) -> tuple:
        return jnp.where(first, 1.0, _times(evidence * beta, moves)), beta

    transposed = chain._replace(moves=chain.moves.mT)
    return transposed.scan(step, jnp.ones_like(filtered.alpha[0]), filtered.evidence, reverse=True)


def contexts(chain: Chain, states: Scores) -> Float[Array, "rows contexts"]:
    """What each row's state is chosen after: the state of the row before, or last, the start."""
    first = chain.first[:, None]
    return jnp.hstack([jnp.where(first, 0.0, jnp.roll(states, 1, axis=0)), first])


def predicted(chain: Chain, alpha: Scores) -> Scores:
    """p(the state | the rows before it), or its derivative if ``chain`` holds derivatives."""
    before = jnp.roll(alpha, 1, axis=0)
    moved = (
        before @ chain.moves[0] if len(chain.moves) == 1 else jax.vmap(_times)(before, chain.moves)
    )
    return jnp.where(chain.first[:, None], chain.initial, moved)


@jax.custom_jvp
def log_terms_in_total(chain: Chain, log_lik: Scores) -> PerRow:
    """``forward``'s terms. Only their sums over whole series have the right derivatives.

    The backward pass gives those far more cheaply than differentiating the forward loop would.
    """
    return forward(chain, log_lik).log_terms


@log_terms_in_total.defjvp
def _derivative(at: tuple[Chain, Scores], along: tuple[Chain, Scores]) -> tuple[PerRow, PerRow]:
    (chain, log_lik), (d_chain, d_log_lik) = at, along
    filtered = forward(chain, log_lik)
    beta, d_predicted = (
        backward(chain, filtered),
        predicted(d_chain._replace(first=chain.first), filtered.alpha),
    )
    change = filtered.alpha * d_log_lik + filtered.evidence * d_predicted
    return filtered.log_terms, (change * beta).sum(1)


def draw_path(key: Key, chain: Chain, alpha: Scores) -> Labels:
    """Backward sampling: each state is drawn given the rows up to it and the state after it."""

    def step(onward: PerSlot, _: PerSlot, moves: Moves, first: Values, row: tuple) -> tuple:
        cumulative = (row[0] * onward) @ jnp.tri(len(onward)).T
        state = jnp.sum(cumulative[:-1] <= row[1] * cumulative[-1], dtype=jnp.int32)
        return jnp.where(first, 1.0, moves[state]), state

    rows = alpha, jax.random.uniform(key, (len(alpha),))
    return chain._replace(moves=chain.moves.mT).scan(step, jnp.ones_like(alpha[0]), rows, True)


def viterbi(chain: Chain, log_lik: Scores) -> Labels:
    """The most probable path."""

    def best_so_far(
        best: PerSlot, initial: PerSlot, moves: Moves, first: Values, row: PerSlot
    ) -> tuple:
        best = jnp.where(first, initial, (best[:, None] + moves).max(0)) + row.clip(-1e30)
        return best - best.max(), best

    def trace_back(
        onward: PerSlot, _: PerSlot, moves: Moves, first: Values, best: PerSlot
    ) -> tuple:
        state = jnp.argmax(best + onward)
        return jnp.where(first, 0.0, moves[:, state]), state

    in_logs, zeros = (
        Chain(jnp.log(chain.initial), jnp.log(chain.moves), chain.first),
        jnp.zeros(log_lik.shape[1]),
    )
    return in_logs.scan(trace_back, zeros, in_logs.scan(best_so_far, zeros, log_lik), reverse=True)


def stationary(moves: Moves) -> PerSlot:
    """The long-run shares: a row of the moves over 2⁴⁰ steps, of which half stay put."""

    def square(_: int, power: Moves) -> Moves:
        power = power @ power
        return power / power.sum(1, keepdims=True)

    return jax.lax.fori_loop(0, 40, square, (moves + jnp.eye(len(moves))) / 2).mean(0)
