"""Whether the answer of ``find_groups`` is settled."""

from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.diagnostics.convergence import LEAST_DRAWS, Diagnosis, length_problems, trace_table
from mixzoo.diagnostics.explaining import misfit
from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.groups.assigning import simulate
from mixzoo.groups.choosing import Choice
from mixzoo.groups.saving import Kept
from mixzoo.groups.searching import MOST_COMPONENTS
from mixzoo.groups.study import MOST_ROWS, Study
from mixzoo.models.core.arrays import Cells
from mixzoo.models.core.messages import Message, Option, listed
from mixzoo.report.findings import probability

LEAST_PROBABILITY = 0.5  # below it, the number is more likely wrong than right
LEAST_STABILITY = 0.6  # Hennig (2007) calls a group dissolved at an overlap of 0.5
SIMULATED_CELLS = 4_000_000  # at most, for the check of fit
MOST_CHECKED = 60  # columns, whose spread is compared with that of simulated rows


def diagnose(
    kept: Kept, choice: Choice, count: pd.Series | None, traces: dict[str, np.ndarray]
) -> Diagnosis:
    """There is no ``count`` to judge if the number of groups was asked for."""
    problems, options = [] if count is None else _count_problems(kept.study, count), kept.options
    problems += [] if choice.is_cut else _stability_problems(choice.stability, "group")
    if options.keys() & {"chains", "draws"}:  # those of groups.fit
        problems += length_problems(options.get("chains", 2), options.get("draws", LEAST_DRAWS))
    shares = np.moveaxis(traces["weights"].round(9), -1, 0)
    traced = {"n_groups": traces["n_clusters"]} | {f"share[{k}]": s for k, s in enumerate(shares)}
    checked = "each group comes back when the rows are resampled"
    if choice.is_cut:
        checked = "the rows were cut as asked. See each segment's stability"
    elif count is not None:
        checked = f"this number has most of the probability, and {checked}"
    return Diagnosis(problems, trace_table(traced), None, checked, partial(_cautions, kept, choice))


def _count_problems(study: Study, count: pd.Series) -> list[str]:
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


def _stability_problems(stability: Float[np.ndarray, " groups"], word: str) -> list[str]:
    weak = [f"{k} ({probability(s)})" for k, s in enumerate(stability) if s < LEAST_STABILITY]
    return [
        f"The answer is unsettled in part. When the rows are resampled, these {word}s come back "
        f"with an overlap of less than {probability(LEAST_STABILITY)}: {listed(weak)}."
    ] * bool(weak)


def _cautions(kept: Kept, choice: Choice) -> list[str]:
    """Segments that do not come back, and columns whose spread the mixture does not reproduce."""
    X, schema = kept.table.rows[kept.study.sample], kept.table.schema
    new = _simulated(kept.study, choice, X, min(MOST_ROWS, SIMULATED_CELLS // X.shape[1]), 0)
    some = np.flatnonzero(~np.isnan(new).any(0))[:MOST_CHECKED]
    names, discrete = [schema.names[d] for d in some], [schema.levels[d] is not None for d in some]
    unstable = _stability_problems(choice.stability, "segment") if choice.is_cut else []
    return unstable + misfit.by_column(X[:, some], new[:, some], names, discrete, np.ones(len(X)))


def _simulated(study: Study, choice: Choice, like: Cells, n: int, seed: int) -> Cells:
    rng = np.random.default_rng([seed, 2])
    return simulate(study.space, study.twins, choice.levels[0].components, like, n, rng)


def new_rows(kept: Kept, choice: Choice, n: int, seed: int) -> pd.DataFrame:
    """For a check of fit by eye."""
    X = _simulated(kept.study, choice, spaced(kept.table.rows, MOST_ROWS), n, seed)
    counts = np.array(kept.table.schema.kinds) == "count"
    return kept.table.schema.decode(np.where(counts, X.round().clip(0), X))
