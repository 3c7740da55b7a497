"""Climbing a smooth function of the clusters' parameters: L-BFGS, started from the information.

See Nocedal and Wright (2006), algorithm 7.4. A step is taken only if it gains, so an M step that
is made of a few of them never lowers the likelihood.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float

from mixzoo.models.core.arrays import Array, Flag, Index, Scalar, Values
from mixzoo.models.core.information import Position

STEPS = 8  # between two estimates of the information; L-BFGS remembers them all
ENOUGH = 0.01  # a climb ends once a step adds less than this share to what it has gained
MOST_TRIALS = 40  # lengths that one line search tries, each four times or a quarter of the last
LONGEST = 3.0  # step of a bounded parameter, whose slope would vanish if it reached its bound

Vector = Float[Array, " size"]
Past = Float[jax.Array, "steps ..."]


class Trial(NamedTuple):
    position: Vector
    height: Scalar
    slope: Vector
    rest: Values  # whatever else the objective found there


class _Climb(NamedTuple):
    steps: Index
    here: Trial
    first_height: Scalar
    moves: Past
    changes: Past  # of the slope
    inverse_curvatures: Past
    is_gaining: Flag


def _line_search(
    measure: Callable[[Vector], Trial], here: Trial, step: Vector, most: Scalar, blind: Flag
) -> Trial:
    """Shorten ``step`` until it gains, or lengthen it while the gain stays nearly in proportion.

    If ``blind``, the first trial is taken, whatever its height.
    """
    rise = here.slope @ step

    def attempt(search: tuple[Index, Scalar, Trial, Flag]) -> tuple[Index, Scalar, Trial, Flag]:
        tries, length, best, _ = search
        trial = measure(here.position + length * step)
        gain, has_gained = trial.height - here.height, best.height > here.height
        better = (trial.height > best.height) & (gain > 0.01 * length * rise)
        better = better & jnp.isfinite(trial.height) | blind
        straight = (gain > 0.9 * length * rise) & (4 * length <= most)
        done = jnp.where(better, ~straight | blind, has_gained | (length * rise < _rounding(here)))
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), trial, best)
        return tries + 1, length * jnp.where(better, 4.0, 0.25), best, done

    start: tuple[Index, Scalar, Trial, Flag] = (
        0,
        jnp.minimum(1.0, most),
        here,
        ~((rise > _rounding(here)) | blind),
    )
    return jax.lax.while_loop(lambda s: ~s[3] & (s[0] < MOST_TRIALS), attempt, start)[2]


def _rounding(trial: Trial) -> Scalar:
    return 1e-14 * (1 + jnp.abs(trial.height))


def climb(
    objective: Callable[[Position, Values], tuple[Scalar, Position, Values]],
    start: Position,
    rest: Values,
    scoring: Callable[[Position], Position],
    bounded: Bool[Array, " own+shared"],
) -> tuple[Position, Scalar, Values]:
    """A higher position, the gain, and the rest of what was found there.

    ``objective`` gives a height, its gradient and that rest. It is also given the rest of the
    point that the step is from, at first ``rest``. ``scoring`` turns a gradient into a step.
    """
    position, unflatten = ravel_pytree(start)
    n_own = start.own.shape[1]
    is_bounded = jnp.append(jnp.tile(bounded[:n_own], len(start.own)), bounded[n_own:])

    def measure(before: Values, position: Vector) -> Trial:
        height, slope, rest = objective(unflatten(jnp.asarray(position)), before)
        return Trial(position, height, ravel_pytree(slope)[0], rest)

    def solve(slope: Vector) -> Vector:
        return ravel_pytree(scoring(unflatten(jnp.asarray(slope))))[0]

    def direction(slope: Vector, moves: Past, changes: Past, inverse_curvatures: Past) -> Vector:
        """The two loops of L-BFGS. Entries that are not filled yet are 0, and change nothing."""

        def back(q: Vector, past: tuple[Vector, Vector, Scalar]) -> tuple[Vector, Scalar]:
            share = past[2] * past[0] @ q
            return q - share * past[1], share

        def forth(r: Vector, past: tuple[Vector, Vector, Scalar, Scalar]) -> tuple[Vector, None]:
            return r + (past[3] - past[2] * past[1] @ r) * past[0], None

        q, shares = jax.lax.scan(back, slope, (moves, changes, inverse_curvatures), reverse=True)
        return jax.lax.scan(forth, solve(q), (moves, changes, inverse_curvatures, shares))[0]

    def step(climb: _Climb) -> _Climb:
        """Step 0 has no length: it measures the start, so the objective is compiled only once."""
        i, here, first_height, moves, changes, inverse_curvatures, _ = climb
        heading = jnp.where(i == 0, 0.0, direction(here.slope, moves, changes, inverse_curvatures))
        most = LONGEST / jnp.abs(heading * is_bounded).max()
        there = _line_search(partial(measure, here.rest), here, heading, most, i == 0)
        first_height = jnp.where(i == 0, there.height, first_height)
        move, change = there.position - here.position, here.slope - there.slope
        inverse_curvature = jnp.where(move @ change > _rounding(here), 1 / (move @ change), 0.0)
        return _Climb(
            i + 1,
            there,
            first_height,
            moves.at[i].set(move),
            changes.at[i].set(change),
            inverse_curvatures.at[i].set(inverse_curvature),
            (i == 0) | (there.height - here.height > ENOUGH * (there.height - first_height)),
        )

    zero, blank = jnp.zeros(()), jnp.zeros((1 + STEPS, len(position)))
    unmeasured = Trial(position, zero, jnp.zeros_like(position), rest)
    begun = _Climb(0, unmeasured, zero, blank, blank, jnp.zeros(1 + STEPS), True)
    end = jax.lax.while_loop(lambda c: (c.steps <= STEPS) & c.is_gaining, step, begun)
    here = end.here
    return unflatten(jnp.asarray(here.position)), here.height - end.first_height, here.rest
