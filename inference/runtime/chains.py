"""Markov chains: starting them, running them side by side, and gathering their draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from jaxtyping import PyTree

from mixzoo.inference.core.empirical_bayes import SETTLING
from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.rows import PADDING
from mixzoo.inference.core.target import Target
from mixzoo.inference.runtime import compiling, driver, memory, parallel
from mixzoo.inference.runtime.problem import Options, Problem, resize, resized
from mixzoo.inference.runtime.result import NO_DRAWS, Result, gather, keep, select
from mixzoo.inference.runtime.starts import Starts
from mixzoo.inference.samplers import iteration, nuts
from mixzoo.models.core.arrays import Assignment
from mixzoo.models.core.shortcuts.keys import seed_words
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.weights.base import FiniteWeights


@dataclass(frozen=True)
class Sampler:
    """A Gibbs sampler, given by its step."""

    step: driver.Step

    def start(
        self, problem: Problem, options: Options, labels: list[Assignment]
    ) -> tuple[list[PyTree], int]:
        """Each chain's state, and the number of the first iteration."""
        slots = problem.slots(max(z.max() for z in labels) + 1, spare=1)
        target = problem.target(slots)
        return [
            resized(iteration.init(target, z, slots), problem.data) for z in labels
        ], iteration.first_iteration(target)

    def labels(self, starts: Starts, chain: int) -> Assignment:
        return starts.labels(chain, spread=not isinstance(starts.problem.weights, FiniteWeights))

    def bind(self, problem: Problem, options: Options, state: PyTree) -> Callable[..., Any]:
        target = problem.target(len(state.stats), options.get("split_merge", 0))
        return partial(driver.run, self.step, problem=problem, target=target, small=problem.small)

    def run(
        self, problem: Problem, options: Options, before: Result | None = None, until: int = 0
    ) -> Result:
        """Run the chains from the start or ``before``, to their end or to iteration ``until``."""
        chains, draws = options["chains"], options["draws"]
        stop = int(min(until or np.inf, options["warmup"] + draws * options["thin"]))
        problem.require_room(chains * draws, problem.slots())
        if before is None:
            starts = Starts(problem, options["seed"], options["init"])
            labels = parallel.run_here(
                lambda: [self.labels(starts, chain) for chain in range(chains)],
                options["progress"] if problem.scores is not None else False,
                "starting",
                1,
            )
            problem.require_room(chains * draws, problem.slots(max(z.max() for z in labels)))
            states, first = self.start(problem, options, labels)
            before = Result(NO_DRAWS, states=states, iterations=first)
        cells = problem.n_labels + problem.data.cells.size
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
        self,
        problem: Problem,
        options: Options,
        start: int,
        stop: int,
        stride: int,
        item: tuple[int, PyTree],
    ) -> tuple[PyTree, list[Draw]]:
        chain, state = item
        stretches = self.bind(problem, options, state)(
            seed_words(options["seed"], chain), state=state, start=start, stop=stop
        )
        end, pieces = keep(stretches, options["warmup"], options["thin"], stride)
        return state if end is None else end, pieces


def _earlier(before: Result, chain: int, stride: int) -> list[Draw]:
    if not before.shape[1]:
        return []
    return [select(before.draws, chain, np.s_[chain, :: stride // before.stride])]


class Hamiltonian(Sampler):
    """NUTS. It cannot easily remove a cluster, so every chain starts from the likely number."""

    def labels(self, starts: Starts, chain: int) -> Assignment:
        return starts.labels(chain, spread=False, safe=True)

    def _settings(self, problem: Problem, options: Options) -> dict[str, Any]:
        small = problem.small_pass
        return {"small": small, "warmup": options["warmup"], "accept": options["target_accept"]}

    def start(
        self, problem: Problem, options: Options, labels: list[Assignment]
    ) -> tuple[list[PyTree], int]:
        target, settings = problem.site_target(), self._settings(problem, options)
        problem.require_room_for_gradient(len(problem.X))
        return [compiling.call(nuts.init, target, z, **settings) for z in labels], 0

    def bind(self, problem: Problem, options: Options, state: PyTree) -> Callable[..., Any]:
        target, settings = problem.site_target(), self._settings(problem, options)
        return partial(driver.run, self.step, problem=problem, target=target, **settings)


@dataclass(frozen=True)
class WithParameters(Sampler):
    """A Gibbs sampler that carries the parameters along, and so takes any family, gaps and all."""

    init: Callable[..., PyTree]

    def _target(self, problem: Problem, slots: int, conjugate: bool = False) -> Target:
        target = problem.target(slots)
        with_sites = cast(ConjugateFamily, problem.family.seeing(target.data.units))
        return target if conjugate else target._replace(family=with_sites)

    def start(
        self, problem: Problem, options: Options, labels: list[Assignment]
    ) -> tuple[list[PyTree], int]:
        slots = problem.slots(max(z.max() for z in labels) + 1)
        target = self._target(problem, slots)
        padded = (resize(z, len(target.data.order), -1, PADDING) for z in labels)
        return [
            resized(compiling.call(self.init, target, z, slots=slots), problem.data) for z in padded
        ], -SETTLING

    def bind(self, problem: Problem, options: Options, state: PyTree) -> Callable[..., Any]:
        target = self._target(problem, state.slots)
        return partial(driver.run, self.step, problem=problem, target=target, small=problem.small)


class Blocked(WithParameters):
    """Blocked Gibbs. It uses a family's closed forms if it has them."""

    def _target(self, problem: Problem, slots: int, conjugate: bool = False) -> Target:
        return super()._target(problem, slots, problem.family.provides(ConjugateFamily))

    def labels(self, starts: Starts, chain: int) -> Assignment:
        """It can hardly split a cluster, so no chain starts from fewer than the likely number."""
        finite = isinstance(starts.problem.weights, FiniteWeights)
        return starts.labels(chain, spread=not finite and chain % 4 != 3)
