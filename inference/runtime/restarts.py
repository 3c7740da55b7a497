"""Optimisers: restarting them, stopping them, and reporting the run that won."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PyTree

from mixzoo.inference.core.records import Draw, Point
from mixzoo.inference.core.rows import PADDING
from mixzoo.inference.core.target import Target
from mixzoo.inference.optimisers import svi
from mixzoo.inference.optimisers.stopping import Stopping
from mixzoo.inference.runtime import compiling, driver, memory, parallel
from mixzoo.inference.runtime.problem import Options, Problem, resize, resized
from mixzoo.inference.runtime.result import NO_DRAWS, MethodState, Result, gather, keep
from mixzoo.inference.runtime.starts import Starts
from mixzoo.inference.samplers import iteration
from mixzoo.models.core.arrays import Assignment, given, take
from mixzoo.models.core.shortcuts.keys import seed_words
from mixzoo.models.families.base import CanCollapse


class Run(NamedTuple):
    number: int
    state: MethodState
    objective: list[float]
    point: Point | None = None
    converged: bool = False
    history: tuple[Point, ...] = ()


@dataclass(frozen=True)
class Optimiser:
    """A deterministic ascent. ``draw``, if it has one, samples its approximate posterior."""

    init: Callable[..., MethodState] | None
    step: driver.Step
    draw: driver.Step | None = None
    most_draws: ClassVar[int] = 1000

    def target(self, problem: Problem, state: PyTree = None) -> Target:
        return problem.target(problem.slots() if state is None else len(state.stats))

    def small(self, problem: Problem) -> bool:
        return problem.small_pass

    def start(self, problem: Problem, labels: Assignment) -> MethodState:
        assert self.init is not None
        target = self.target(problem)
        padded = resize(labels, len(target.data.order), -1, PADDING)
        return compiling.call(self.init, target, padded, small=self.small(problem))

    def settings(self, problem: Problem, options: Options) -> dict[str, Any]:
        return {}

    def has_converged(self, objective: list[float], tol: float) -> bool:
        if len(objective) > 1 and objective[-1] < objective[-2] - 1e-6 * (1 + abs(objective[-2])):
            raise ArithmeticError(
                f"The objective fell from {objective[-2]:.10g} to {objective[-1]:.10g}, which this "
                "method cannot do. Check a family of your own; otherwise it is a bug in mixzoo."
            )
        return bool(Stopping.of(objective, tol).is_met())

    def stopping(self, objective: list[float], tol: float) -> Stopping | None:
        """The rule that ends a compiled stretch early, so that no iteration is wasted."""
        return Stopping.of(objective, tol)

    def score(self, run: Run) -> float:
        return run.objective[-1]

    def run(self, problem: Problem, options: Options, before: Result | None = None) -> Result:
        """Restart afresh, or take the winner of ``before`` on to ``max_iter`` iterations."""
        problem.require_room(32, problem.slots())
        if before is None:
            starts = Starts(problem, options["seed"], options["init"], True, self.draw is not None)
            task = partial(self._restart, problem, options, starts)
            numbers = range(options["restarts"])
            runs = parallel.run_tasks(
                task, numbers, options["n_jobs"], options["progress"], "restarts"
            )
            best = max(runs, key=lambda run: (not _collapsed(problem, run), self.score(run)))
            scores = np.array([self.score(run) for run in runs])
        else:
            scores = np.array(before.restart_objectives)
            best = Run(given(before.winner), before.states[0], list(np.asarray(before.objective)))
            best = self.ascend(problem, options, best._replace(history=tuple(before.history or ())))
            scores[best.number] = self.score(best)
        return self.result(problem, options, best, scores)

    def result(
        self, problem: Problem, options: Options, best: Run, scores: Float[np.ndarray, " restarts"]
    ) -> Result:
        result = Result(
            NO_DRAWS,
            memory.stride(1, self._n_draws(problem), problem.n_labels, options["memory"]),
            states=[best.state],
            winner=best.number,
            iterations=len(best.objective),
            point=best.point,
            objective=np.array(best.objective),
            converged=best.converged,
            restart_objectives=scores,
            history=list(best.history) or None,
        )
        return result if best.point and self.draw else self.with_draws(problem, options, result)

    def _restart(self, problem: Problem, options: Options, starts: Starts, number: int) -> Run:
        labels = starts.labels(number, spread=self.draw is not None)
        return self.ascend(problem, options, Run(number, self.start(problem, labels), []))

    def ascend(self, problem: Problem, options: Options, run: Run) -> Run:
        words, target = seed_words(options["seed"], run.number), self.target(problem, run.state)
        objective, history = run.objective, list(run.history)
        for _, _, steps in driver.run(
            self.step,
            words,
            problem,
            target,
            run.state,
            len(objective),
            options["max_iter"],
            self.small(problem),
            self.stopping(objective, options["tol"]),
            **self.settings(problem, options),
        ):
            driver.require_finite(steps.objective, "objective")
            for i, value in enumerate(steps.objective.tolist()):
                objective.append(value)
                if options.get("history"):
                    history.append(jax.tree.map(lambda a, i=i: a[i].copy(), steps.point))
                if converged := self.has_converged(objective, options["tol"]):
                    break
            last = jax.tree.map(lambda a, i=i: np.array(a[i]), steps)
            run = Run(run.number, last.state, objective, last.point, converged, tuple(history))
            if converged:
                break
        return run

    def _n_draws(self, problem: Problem) -> int:
        size = len(problem.X) + (problem.limit or problem.slots()) * problem.family.n_features()
        return 1 if self.draw is None else int(np.clip(2**23 // size, 32, self.most_draws))

    def with_draws(self, problem: Problem, options: Options, result: Result) -> Result:
        """``result`` with draws from its approximation, or with its one estimate as a draw."""
        if self.draw is None:
            point = given(result.point)
            draw = Draw(
                point.counts, given(point.log_weights), given(point.params), {}, phi=point.phi
            )
            return replace(result, draws=take(draw, (None, None)))
        words, (state,) = seed_words(options["seed"], given(result.winner), 1), result.states
        target, n = self.target(problem, state), self._n_draws(problem)
        stretches = driver.run(self.draw, words, problem, target, state, 0, n, self.small(problem))
        return replace(result, draws=gather([keep(stretches, 0, 1, result.stride)[1]]))


def _collapsed(problem: Problem, run: Run) -> bool:
    """A component that has shrunk onto a few rows scores highly, yet is no useful maximum."""
    if not (isinstance(problem.family, CanCollapse) and run.point and run.point.params):
        return False
    return bool(
        (
            problem.family.on_floor(run.point.params)
            & (run.point.counts > 0.5 * problem.unit_weight)
        ).any()
    )


class Greedy(Optimiser):
    """MAP-DP, whose state is a partition like the collapsed sampler's."""

    def small(self, problem: Problem) -> bool:
        return problem.small

    def settings(self, problem: Problem, options: Options) -> dict[str, Any]:
        return {"weighted": problem.row_weights is not None}

    def start(self, problem: Problem, labels: Assignment) -> MethodState:
        slots = problem.slots(labels.max() + 1, spare=1)
        return resized(iteration.init(problem.target(slots), labels, slots), problem.data)


class Stochastic(Optimiser):
    """SVI, whose objective is a noisy estimate. Its predictions are averages over its draws."""

    most_draws = 2000

    def target(self, problem: Problem, state: PyTree = None) -> Target:
        return problem.site_target()

    def settings(self, problem: Problem, options: Options) -> dict[str, Any]:
        return {"batch_size": options["batch_size"]}

    def has_converged(self, objective: list[float], tol: float) -> bool:
        return tol > 0 and svi.has_converged(objective, tol)

    def stopping(self, objective: list[float], tol: float) -> None:
        return None

    def score(self, run: Run) -> float:
        return float(np.mean(run.objective[-svi.WINDOW :]))

    def run(self, problem: Problem, options: Options, before: Result | None = None) -> Result:
        batch = options["batch_size"] if problem.prior.by_row else None
        problem.require_room_for_gradient(batch or len(problem.X))
        return super().run(problem, options, before)
