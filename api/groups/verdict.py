"""Whether the answer of ``find_groups`` is settled."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.diagnostics.convergence import Diagnosis, trace_table
from mixzoo.diagnostics.explaining import misfit
from mixzoo.groups.searching import MOST_COMPONENTS
from mixzoo.groups.study import Study
from mixzoo.inputs.schema import Schema
from mixzoo.models.core.arrays import Cells, Trace
from mixzoo.models.core.messages import Message, Option, listed
from mixzoo.report.findings import probability

LEAST_PROBABILITY = 0.5  # below it, the number is more likely wrong than right
LEAST_STABILITY = 0.6  # Hennig (2007) calls a group dissolved at an overlap of 0.5
MOST_CHECKED = 60  # columns, whose spread is compared with that of simulated rows


@dataclass(frozen=True, repr=False)
class Verdict(Diagnosis):
    """A diagnosis whose ``table`` waits until it is asked for, since ArviZ is slow to import."""

    table: pd.DataFrame = field(init=False, compare=False)
    traces: dict[str, Trace] = field(default_factory=dict, compare=False)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name != "table":
            raise AttributeError(name)
        return vars(self).setdefault(name, trace_table(self.traces))


def count_problems(study: Study, count: pd.Series) -> list[str]:
    problems: list[str] = []
    if count.max() < LEAST_PROBABILITY:
        likely = count.nlargest(3).sort_index()
        each = [f"{k} ({probability(p)})" for k, p in likely.items()]
        problems.append(
            Message(
                f"The number of groups is unsettled: the resamples favour {listed(each)}. A longer "
                "run would not settle it. Choose the level that serves you, with ",
                Option("n_groups"),
                ".",
            )
        )
    sizes = [len(draw.joins.slots) for draw in study.every_draw]
    if np.median(sizes) >= MOST_COMPONENTS - 1:
        problems.append(
            f"The search stopped at its limit of {MOST_COMPONENTS} components, so the answer is "
            "unsettled: there may be more groups."
        )
    return problems


def stability_problems(stability: Float[np.ndarray, " groups"], word: str) -> list[str]:
    weak = [f"{k} ({probability(s)})" for k, s in enumerate(stability) if s < LEAST_STABILITY]
    return [
        f"The answer is unsettled in part. When the rows are resampled, these {word}s come back "
        f"with an overlap of less than {probability(LEAST_STABILITY)}: {listed(weak)}."
    ] * bool(weak)


def misfits(schema: Schema, X: Cells, simulated: Cells) -> list[str]:
    """Columns whose spread the mixture does not reproduce."""
    some = np.flatnonzero(~np.isnan(simulated).any(0))[:MOST_CHECKED]
    names = [schema.names[d] for d in some]
    discrete = [schema.levels[d] is not None for d in some]
    return misfit.by_column(X[:, some], simulated[:, some], names, discrete, np.ones(len(X)))
