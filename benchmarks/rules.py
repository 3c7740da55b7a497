"""What each rule of ``find_groups`` is worth: the scores with it switched off.

The searches are made once for each table. Only the resampling and the decisions are repeated.
"""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import simulated
from groups import Table, settled_on
from sklearn.metrics import adjusted_rand_score

from mixzoo.groups import classes, joining, resampling, searching, separation, study
from mixzoo.groups.found import Found
from mixzoo.groups.mixture import Estimator
from mixzoo.groups.saving import Kept
from mixzoo.groups.table import read

# Each rule, and the replacement that switches it off.
RULES: dict[str, list[tuple[Any, str, Any]]] = {
    "every rule": [],
    "coarsened evidence": [(resampling, "TRUSTED_ROWS", np.inf)],
    "doubt of gaps that were sought": [(resampling, "SELECTION", 0.0)],
    "latent classes": [(classes, "are_latent_classes", lambda *_: False)],
    "broad split": [(classes, "has_unlike_columns", lambda _: False)],
    "knots beside a cloud": [(resampling, "DOMINANT", 0.999)],
    "third witness": [(separation, "corroborated", lambda discrete, _: np.ones(discrete.shape))],
    "background components": [(joining, "_is_background", lambda *_: False)],
}


def _tables() -> Iterator[tuple[str, Table]]:
    yield from settled_on(("field", "labelled", "traits", "one_group"))
    yield from (("simulated", simulated.any_table(seed)) for seed in range(26))
    yield from (("outliers", simulated.table(seed)) for seed in (*range(24, 30), *range(60, 66)))


def _scores(frame: pd.DataFrame, truth: np.ndarray) -> Iterator[dict[str, Any]]:
    table, searched, search = read(frame), list[Any](), searching.search

    def remembered(estimator: Estimator, rng: np.random.Generator) -> Any:
        searched.append((estimator, search(estimator, rng)))
        return searched[-1][1]

    briefly = mock.patch.multiple(study, SEARCHES=2, RESAMPLES=1)
    with briefly, mock.patch.object(searching, "search", remembered):
        first = study.study(table, 0)
    for rule, patches in RULES.items():
        with ExitStack() as stack:
            for patch in patches:
                stack.enter_context(mock.patch.object(*patch))
            draws = [
                [resampling.resample(*own, np.random.default_rng([i, j])) for j in range(4)]
                for i, own in enumerate(searched[-2:])
            ]
        again = first._replace(draws=draws)
        again = again._replace(probabilities=again.chances().mean((0, 1)))
        labels, real = Found(Kept(table, again, {}), None).division.labels, truth >= 0
        miss = again.probabilities - (np.arange(len(again.probabilities)) == truth.max() + 1)
        score = adjusted_rand_score(truth[real], labels[real])
        yield {"without": rule, "score": score, "Brier": miss @ miss}


def ablations() -> None:
    """The mean adjusted Rand index, and the Brier score of the count, of which less is better.

    On tables of one group, the index is the share that get one.
    """
    warnings.simplefilter("ignore")
    rows = [
        row | {"kind": kind, "table": name}
        for kind, (name, frame, truth) in _tables()
        for row in _scores(frame, truth)
    ]
    found = pd.DataFrame(rows)
    for measure in ("score", "Brier"):
        print(measure, found.pivot_table(measure, "without", "kind", sort=False).round(3), sep="\n")
    change = found["score"] - found.groupby("table")["score"].transform("first")
    print(found.assign(change=change)[change.abs() > 0.2].round(2).to_string(index=False))
