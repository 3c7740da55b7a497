"""What every method takes and what it returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np

from mixzoo.inference.conjugate import Target
from mixzoo.inference.missing import Data
from mixzoo.inference.rows import is_small
from mixzoo.models.hyper import uniform
from mixzoo.models.module import Array
from mixzoo.models.weights.base import ExplicitWeights, Weights

# Parts of a draw with an entry for each row. Past the memory budget, only some draws keep them.
ROW_SIZED = ("labels", "imputed")


@dataclass
class Problem:
    weights: Weights  # as the method sees them: truncated, if it needs explicit weights
    family: Any  # prepared for X
    X: Array  # in working units

    @cached_property
    def data(self) -> Data:
        return Data.of(self.family, self.X)

    @cached_property
    def small(self) -> bool:
        return is_small(self.family)

    def scoring(self, incomplete: bool = False) -> Any:
        """The family in the form that compiled functions take, whatever its hyperparameters."""
        return uniform(self.family.replace(incomplete=incomplete))

    @property
    def limit(self) -> int | None:
        """The number of components, if the weights have one."""
        return self.weights.size if isinstance(self.weights, ExplicitWeights) else None

    def slots(self, clusters: int = 0, spare: int = 0) -> int:
        """Room for the components plus ``spare``, or, with no limit, for ``clusters`` and more.

        Sizes are rounded up, so that neighbouring numbers of components share compiled code.
        """
        if self.limit is not None:
            step = 16 if self.X.size < 20_000 else 4
            return -(-(self.limit + spare) // step) * step
        slots = 24
        while slots < clusters + 3:
            slots += 8 if slots < 48 else max(16, slots // 64 * 32)
        return slots

    def target(self, slots: int, proposals: int = 0) -> Target:
        summed_out = np.isnan(self.X).sum() > self.data.cells.sum()
        weights = self.weights.prepare(len(self.X), slots)
        return Target(uniform(weights), self.scoring(bool(summed_out)), self.data, proposals)


@dataclass
class Result:
    """A method's output, in working units, with its components in arbitrary slots.

    ``draws`` holds arrays of shape [chains, draws, ...]: "lp", "counts", "log_weights", "params",
    "hypers", perhaps "diverging", and at every ``stride``-th draw "labels" and "imputed".
    """

    draws: dict[str, Any]
    stride: int = 1
    states: list[Any] = field(default_factory=list)  # each chain's, or the winning restart's
    iterations: int = 0  # done so far, warm-up included
    point: dict[str, Any] | None = None  # an optimiser's answer, where it has a closed form
    objective: Array | None = None
    converged: bool | None = None
    restart_objectives: Array | None = None
    history: list[dict[str, Any]] | None = None  # the point at each iteration

    def labelled(self) -> dict[str, Any]:
        """The draws that have labels, with chains and draws on one axis."""
        rest = {k: v for k, v in self.draws.items() if k not in ROW_SIZED}
        kept = self.draws | jax.tree.map(lambda a: a[:, :: self.stride], rest)
        return flatten(kept)


def flatten(draws: Any) -> Any:
    return jax.tree.map(lambda a: a.reshape(a.shape[0] * a.shape[1], *a.shape[2:]), draws)


def widen(draws: dict[str, Any], slots: int) -> dict[str, Any]:
    """Draws of shape [draws, slots, ...], with empty slots added."""

    def pad(array: Array, **how: Any) -> Array:
        widths = [(0, 0), (0, slots - array.shape[1])] + [(0, 0)] * (array.ndim - 2)
        return np.pad(array, widths, **how) if widths[1][1] else array

    return draws | {
        "counts": pad(draws["counts"]),
        "log_weights": pad(draws["log_weights"], constant_values=-np.inf),
        "params": {name: pad(value, mode="edge") for name, value in draws["params"].items()},
    }
