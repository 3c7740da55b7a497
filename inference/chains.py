"""Markov chains: starting them, running them side by side, and gathering their draws."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from mixzoo.inference import compiling, conjugate, driver, memory, numpyro_target, nuts, parallel
from mixzoo.inference.keys import seed_words
from mixzoo.inference.problem import ROW_SIZED, Problem, Result, widen
from mixzoo.inference.start import Starts
from mixzoo.models.module import Array
from mixzoo.models.weights.base import FiniteWeights

Options = dict[str, Any]


def _concatenate(pieces: list[dict[str, Any]]) -> dict[str, Any]:
    slots = max(piece["counts"].shape[1] for piece in pieces)
    return jax.tree.map(lambda *a: np.concatenate(a), *(widen(piece, slots) for piece in pieces))


def keep(
    stretches: Iterable[tuple[int, Any, dict[str, Any]]], warmup: int, thin: int, stride: int
) -> tuple[Any, list[dict[str, Any]]]:
    """The last state, and the draws past warm-up that thinning keeps, in pieces."""
    state, pieces = None, []
    for first, state, draws in stretches:  # noqa: B007
        driver.require_finite(draws.get("lp", 0.0), "log joint density")
        since = first + np.arange(len(draws["counts"])) + 1 - warmup
        kept = (since > 0) & (since % thin == 0)
        labelled = kept & ((since // thin - 1) % stride == 0)
        if kept.any():
            piece = {
                name: jax.tree.map(
                    lambda a, rows=labelled if name in ROW_SIZED else kept: a[rows], value
                )
                for name, value in draws.items()
            }
            narrow = np.int16 if draws["counts"].shape[1] < 2**15 else np.int32
            pieces.append(piece | {"labels": piece["labels"].astype(narrow)})
        parallel.advance(int((since > -warmup).sum()))
    return state, pieces


def gather(chains: list[list[dict[str, Any]]]) -> dict[str, Any]:
    """Each chain's pieces as arrays of [chains, draws, ...]."""
    if not chains[0]:
        return {}
    joined = _concatenate([piece for pieces in chains for piece in pieces])
    return jax.tree.map(
        lambda a: a.reshape(len(chains), len(a) // len(chains), *a.shape[1:]), joined
    )


def require_room(problem: Problem, draws: int, slots: int) -> None:
    width = problem.family.n_features()
    memory.require(
        400 * slots * width,
        f"Working on {slots} components with {width:,} statistics each",
        "Use fewer columns or components, or DiagonalGaussian in place of Gaussian.",
    )
    memory.require(  # the parameters, held up to three times over while they are gathered
        48 * draws * slots * (width + 2),
        f"Keeping {draws:,} draws of {slots} components",
        "Lower draws or chains; raise thin to run as long while keeping fewer.",
    )


@dataclass(frozen=True)
class Sampler:
    """A Gibbs sampler, given by its step."""

    step: driver.Step

    def start(
        self, problem: Problem, options: Options, labels: list[Array]
    ) -> tuple[list[Any], int]:
        """Each chain's state, and the number of the first iteration."""
        slots = problem.slots(max(z.max() for z in labels) + 1, spare=1)
        target = problem.target(slots)
        return [conjugate.init(target, z, slots) for z in labels], conjugate.first_iteration(target)

    def labels(self, starts: Starts, chain: int) -> Array:
        return starts.labels(chain, spread=not isinstance(starts.problem.weights, FiniteWeights))

    def bind(self, problem: Problem, options: Options, state: Any) -> Callable[..., Any]:
        target = problem.target(len(state["stats"]), options.get("split_merge", 0))
        return partial(driver.run, self.step, problem=problem, target=target, small=problem.small)

    def run(
        self, problem: Problem, options: Options, before: Result | None = None, until: int = 0
    ) -> Result:
        """Run the chains from the start or ``before``, to their end or to iteration ``until``."""
        chains, draws, warmup, thin = (options[k] for k in ("chains", "draws", "warmup", "thin"))
        stop = int(min(until or np.inf, warmup + draws * thin))
        require_room(problem, chains * draws, problem.slots())
        if before is None:
            starts = Starts(problem, options["seed"], options["init"])
            labels = [self.labels(starts, chain) for chain in range(chains)]
            require_room(problem, chains * draws, problem.slots(max(z.max() for z in labels)))
            states, first = self.start(problem, options, labels)
            before = Result({}, states=states, iterations=first)
        cells = len(problem.X) + problem.data.cells.size
        stride = memory.stride(chains, draws, cells, options["memory"])
        task = partial(self._chain, problem, options, before.iterations, stop, stride)
        total = chains * (stop - max(before.iterations, 0))
        ends = parallel.run_tasks(
            task,
            enumerate(before.states),
            options["n_jobs"],
            options["progress"],
            "sampling",
            total,
        )
        pieces = [_earlier(before, chain, stride) + end[1] for chain, end in enumerate(ends)]
        return Result(gather(pieces), stride, [end[0] for end in ends], stop)

    def _chain(
        self, problem: Problem, options: Options, start: int, stop: int, stride: int, item: Any
    ) -> tuple[Any, list[dict[str, Any]]]:
        chain, state = item
        stretches = self.bind(problem, options, state)(
            seed_words(options["seed"], chain), state=state, start=start, stop=stop
        )
        end, pieces = keep(stretches, options["warmup"], options["thin"], stride)
        return state if end is None else end, pieces


def _earlier(before: Result, chain: int, stride: int) -> list[dict[str, Any]]:
    if not before.draws:
        return []
    draws = jax.tree.map(lambda a: a[chain], before.draws)
    return [draws | {k: v[:: stride // before.stride] for k, v in draws.items() if k in ROW_SIZED}]


class Hamiltonian(Sampler):
    """NUTS. It cannot easily remove a cluster, so every chain starts from the likely number."""

    def labels(self, starts: Starts, chain: int) -> Array:
        return starts.labels(chain, spread=False)

    def _settings(self, problem: Problem, options: Options) -> dict[str, Any]:
        small = numpyro_target.is_small(problem)
        return {"small": small, "warmup": options["warmup"], "accept": options["target_accept"]}

    def start(
        self, problem: Problem, options: Options, labels: list[Array]
    ) -> tuple[list[Any], int]:
        target, settings = numpyro_target.target_of(problem), self._settings(problem, options)
        numpyro_target.require_room(problem, len(problem.X))
        return [compiling.call(nuts.init, target, z, **settings) for z in labels], 0

    def bind(self, problem: Problem, options: Options, state: Any) -> Callable[..., Any]:
        target, settings = numpyro_target.target_of(problem), self._settings(problem, options)
        return partial(driver.run, self.step, problem=problem, target=target, **settings)
