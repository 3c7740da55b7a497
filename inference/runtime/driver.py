"""The one loop that runs every method's ``step(key, target, state, iteration) -> state, draw``.

Iterations run in compiled stretches of a fraction of a second, between which Python can show
progress and answer Ctrl-C. An iteration's key depends only on the run's key and the iteration's
number, so the results do not depend on how the stretches fall.
"""

import time
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from mixzoo.inference.core.records import Draw, Progress, State
from mixzoo.inference.core.rows import put
from mixzoo.inference.core.target import Target
from mixzoo.inference.optimisers.stopping import Stopping
from mixzoo.inference.runtime import compiling, memory, parallel
from mixzoo.inference.runtime.problem import Problem, resized
from mixzoo.models.core.arrays import Flag, Index, Values, Words, take
from mixzoo.models.core.shortcuts.keys import as_key

Step = Callable[..., tuple[PyTree, Draw | Progress]]
SECONDS = 0.25  # the aim for one stretch


class _Loop(NamedTuple):
    iteration: Index
    state: PyTree
    draws: PyTree  # a buffer, filled from its start
    ended: Flag | np.bool_
    rule: Stopping | None


def _stretch(
    words: Words,
    target: Target,
    state: State,
    start: Index,
    stop: Index,
    rule: Stopping | None,
    step: Step,
    **static: Hashable,
) -> tuple[Index, State, PyTree]:
    """Iterate until ``stop``, a full buffer, a draw that ran out of slots, or the ``rule``.

    Returns the next iteration's number, the state, and the buffer of draws.
    """
    key, jitted = as_key(words), jax.jit(lambda *arguments: step(*arguments, **static))
    shapes = jitted.eval_shape(key, target, state, start)[1]
    size = sum(shape.size for shape in jax.tree.leaves(shapes))
    capacity = int(np.clip(2**19 // size, 1, 256))

    def iterate(loop: _Loop) -> _Loop:
        i, state, draws, _, rule = loop
        new, draw = jitted(jax.random.fold_in(key, jnp.uint32(i)), target, state, i)
        full = False if draw.full is None else draw.full
        state = jax.tree.map(lambda old, new: jnp.where(full, old, new), state, new)
        draws = jax.tree.map(lambda buffer, value: put(buffer, i - start, value), draws, draw)
        rule = rule and rule.after(draw.objective[None])
        ended = full | rule.is_met() if rule else full
        return _Loop(jnp.where(full, i, i + 1), state, draws, ended, rule)

    empty = jax.tree.map(lambda shape: jnp.zeros((capacity, *shape.shape), shape.dtype), shapes)
    stop = jnp.minimum(stop, start + capacity)
    end = jax.lax.while_loop(
        lambda loop: (loop.iteration < stop) & ~loop.ended,
        iterate,
        _Loop(start, state, empty, False, rule),
    )
    return end.iteration, end.state, end.draws


def run(
    step: Step,
    words: Words,
    problem: Problem,
    target: Target,
    state: PyTree,
    start: int,
    stop: int,
    small: bool,
    rule: Stopping | None = None,
    **static: Hashable,
) -> Iterator[tuple[int, PyTree, PyTree]]:
    """Yield (the first iteration, the state at the end, the draws) for each stretch.

    An iteration that runs out of slots is repeated with more, from the same state and key. The
    chain is then what it would have been with room from the start.
    """
    length, shared, state = 1, compiling.on_device(target), resized(state, target.data)
    while start < stop:
        parallel.advance()
        began, aim = time.perf_counter(), min(stop, start + length)
        end, state, draws = compiling.call(
            _stretch, words, shared, state, start, aim, rule, step=step, small=small, **static
        )
        done, full, draws = int(end) - start, np.any(draws.full), draws._replace(full=None)
        most = 256 if rule else min(4 * length, 256)  # an ascent's iterations all cost the same
        length = int(np.clip(SECONDS * done / (time.perf_counter() - began), 1, most))
        if done:
            rule = rule and rule.after(draws.objective[:done])
            yield (
                start,
                resized(state, problem.data),
                resized(take(draws, slice(done)), problem.data),
            )
        if full:
            slots, width = problem.slots(state.slots + 1), problem.family.n_features()
            memory.require(
                400 * slots * width,
                f"Holding {slots} clusters",
                "The prior favours very many: lower alpha, or widen the components' prior scale.",
            )
            target = target._replace(weights=problem.target(slots).weights)
            state, shared = state.widened(slots), compiling.on_device(target)
        start += done


def require_finite(values: Values | float, what: str) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            f"The {what} stopped being finite. The usual causes are a prior scale many orders of "
            "magnitude below the data's spread, or a prior mean far from the data: leave those "
            "priors as None, or rescale them."
        )
