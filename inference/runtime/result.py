"""What every method returns, and the gathering of draws into it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from mixzoo.inference.core.records import Draw, Point, State
from mixzoo.inference.core.sites import NumPyroState
from mixzoo.inference.optimisers.em import SoftState
from mixzoo.inference.runtime import driver, parallel
from mixzoo.inference.samplers.auxiliary import SiteState
from mixzoo.inference.samplers.blocked import BlockedState
from mixzoo.inference.samplers.iteration import ChainState
from mixzoo.models.core.arrays import Array, Params, Tree, Values, concatenated, given, take

MethodState = BlockedState | ChainState | SiteState | SoftState | NumPyroState
NO_DRAWS = Draw(np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), {}, {})  # of a run still warming up


@dataclass
class Result:
    """A method's output, in working units, with its components in arbitrary slots.

    The arrays of ``draws`` have the leading axes [chains, draws]. Those with an entry for each
    row, the labels and the imputed cells, are kept for every ``stride``-th draw only. The
    parameters stop at the last slot that ever has weight. CAVI and MAP-DP leave ``draws`` empty:
    their ``point`` answers most questions, and their runner's ``with_draws`` makes them on request.
    """

    draws: Draw
    stride: int = 1
    states: Sequence[MethodState] = ()  # each chain's, or the winner's
    iterations: int = 0  # done so far, warm-up included
    winner: int | None = None  # the number of the best restart
    point: Point | None = None  # an optimiser's answer, where it has a closed form
    objective: Float[np.ndarray, " iterations"] | None = None
    converged: bool | None = None
    restart_objectives: Float[np.ndarray, " restarts"] | None = None
    history: list[Point] | None = None  # the point at each iteration
    # In a saved fit of a user's function: the answers that would need the function.
    answers: dict[str, Any] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of draws in each."""
        return self.draws.counts.shape[0], self.draws.counts.shape[1]

    def mixtures(self) -> tuple[Float[Array, "draws kept"], Params, Params | None]:
        """Each draw's log weights, parameters and ``phi``, with chains and draws on one axis."""
        draws = self.draws
        log_weights, params, phi = flatten((draws.log_weights, draws.params, draws.phi))
        return log_weights[:, : next(iter(params.values())).shape[1]], params, phi

    def labelled(self) -> Draw:
        """The draws that have labels, less their parameters, with chains and draws on one axis."""
        return flatten(
            select(self.draws._replace(params={}, phi=None), np.s_[:, :: self.stride], np.s_[:])
        )

    def labelled_positions(self) -> Int[np.ndarray, " labelled"]:
        return np.arange(np.prod(self.shape)).reshape(self.shape)[:, :: self.stride].ravel()


def flatten(draws: Tree) -> Tree:
    return jax.tree.map(lambda a: a.reshape(a.shape[0] * a.shape[1], *a.shape[2:]), draws)


def select(draws: Draw, index: object, row_sized: object) -> Draw:
    """Index the labels and the imputed cells by ``row_sized``, and the rest by ``index``."""
    labels, imputed = take((draws.labels, draws.imputed), row_sized)
    rest = take(draws._replace(labels=None, imputed=None), index)
    return rest._replace(labels=labels, imputed=imputed)


def widen(draws: Draw, slots: int, kept: int) -> Draw:
    """Draws with one leading axis, widened to ``slots``, and their parameters to ``kept``."""

    def pad(array: Values, slots: int, **how: Any) -> Values:
        widths = [(0, 0), (0, slots - array.shape[1])] + [(0, 0)] * (array.ndim - 2)
        return np.pad(array, widths, **how) if widths[1][1] else array

    return draws._replace(
        counts=pad(draws.counts, slots),
        log_weights=pad(draws.log_weights, slots, constant_values=-np.inf),
        params=_repeating(draws, kept),
    )


def _used(draws: Draw) -> Bool[Array, "draws slots"]:
    return np.isfinite(draws.log_weights) | (draws.counts > 0)


def _repeating(draws: Draw, kept: int) -> Params:
    """The parameters of ``kept`` slots. One with no weight repeats another, which compresses."""
    used = np.pad(_used(draws), ((0, 0), (0, kept)))[:, :kept]
    slot = np.where(used, np.arange(kept), used.argmax(1)[:, None])
    return take(draws.params, (np.arange(len(used))[:, None], slot))


def _compact(draws: Draw) -> Draw:
    """Without the slots past the last that has weight. They would be most of a fit's memory."""
    return draws._replace(
        params=_repeating(draws, int(np.flatnonzero(_used(draws).any(0))[-1]) + 1)
    )


def _owned(array: Array) -> Array:
    """A view would keep a stretch's whole buffer alive."""
    return np.require(array, requirements="O")


def keep(
    stretches: Iterable[tuple[int, State, Draw]], warmup: int, thin: int, stride: int
) -> tuple[State | None, list[Draw]]:
    """The last state, and the draws past warm-up that thinning keeps, in pieces."""
    state, pieces = None, []
    for first, state, draws in stretches:  # noqa: B007
        driver.require_finite(0.0 if draws.lp is None else draws.lp, "log joint density")
        since = first + np.arange(len(draws.counts)) + 1 - warmup
        kept = (since > 0) & (since % thin == 0)
        if kept.any():
            evenly = slice(kept.argmax(), None, thin)  # the same as `kept`, without a copy
            piece = select(draws, evenly, kept & ((since // thin - 1) % stride == 0))
            narrow = np.int16 if draws.counts.shape[1] < 2**15 else np.int32
            piece = _compact(piece)
            piece = piece._replace(labels=given(piece.labels).astype(narrow))
            pieces.append(jax.tree.map(_owned, piece))
        parallel.advance(int((since > -warmup).sum()))
    return state, pieces


def gather(chains: list[list[Draw]]) -> Draw:
    """Each chain's pieces as arrays of [chains, draws, ...]."""
    if not chains[0]:
        return NO_DRAWS
    pieces = [piece for own in chains for piece in own]
    slots = max(piece.counts.shape[1] for piece in pieces)
    kept = max(value.shape[1] for piece in pieces for value in piece.params.values())
    whole = concatenated(
        (widen(piece, slots, kept) for piece in pieces),
        jax.tree.map(lambda *a: sum(map(len, a)), *pieces),
    )
    return jax.tree.map(
        lambda a: a.reshape(len(chains), len(a) // len(chains), *a.shape[1:]), whole
    )
