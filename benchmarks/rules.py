"""What each rule of ``find_groups`` is worth: the scores with it switched off.

A rule that draws random numbers shifts all the later ones. The row "another seed" shows how much
that alone changes the scores.
"""

import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import simulated
from groups import Table, settled_on
from sklearn.metrics import adjusted_rand_score

import mixzoo as mz
from mixzoo.groups import (
    classes,
    coding,
    dependence,
    joining,
    piles,
    resampling,
    separation,
    study,
)

# Each rule, the replacement that switches it off, and words of the note that it leaves, if any.
RULES: dict[str, tuple[tuple[Any, str, Any], str]] = {
    "coarsened evidence": ((resampling, "TRUSTED_ROWS", np.inf), ""),
    "doubt of gaps that were sought": ((resampling, "SELECTION", 0.0), ""),
    "latent classes": ((classes, "are_latent_classes", lambda *_: False), ""),
    "broad split": ((classes, "BROAD_BELIEF", 0.0), ""),
    "knots beside a cloud": ((classes, "DOMINANT", 0.999), ""),
    "third witness": ((separation, "corroborated", lambda own, _: np.ones(own.shape)), ""),
    "background components": ((joining, "_is_background", lambda *_: False), ""),
    "formulas": ((dependence, "_formulas", lambda *_, **__: []), "once"),
    "one measurement twice": ((dependence, "_same_order", lambda *_: {}), "follows from"),
    "bands": ((dependence, "_bands", lambda *_: {}), "once"),
    "nested categories": ((dependence, "_nested", lambda *_: {}), "follows from"),
    "dummies": ((dependence, "_dummies", lambda *_: []), "exclude one another"),
    "identical rows": ((piles, "twins", lambda *_: piles.NO_TWINS), "all the same"),
    "piles": ((coding, "pile_of", lambda _: np.nan), "pile up"),
    "wild values": ((study, "WILD", np.inf), "so wild"),
}


def _tables() -> Iterator[tuple[str, Table]]:
    yield from settled_on(("field", "labelled", "everyday", "traits", "one_group"))
    yield from (("simulated", simulated.any_table(seed)) for seed in range(39))
    yield from (("one_group", simulated.one_group(seed)) for seed in range(60))
    yield from (("outliers", simulated.table(seed)) for seed in (*range(24, 30), *range(60, 66)))


def _scores(frame: pd.DataFrame, truth: np.ndarray) -> Iterator[dict[str, Any]]:
    def found(patch: tuple[Any, str, Any] | None, seed: int = 0) -> mz.Groups:
        with mock.patch.object(*patch) if patch else nullcontext():
            return mz.find_groups(frame, seed=seed)

    usual, real = found(None), truth >= 0
    answers, notes = {"nothing": usual, "another seed": found(None, 1)}, " ".join(usual.notes)
    for rule, (patch, words) in RULES.items():
        answers[rule] = found(patch) if words in notes else usual
    for rule, groups in answers.items():
        count, score = groups.count, adjusted_rand_score(truth[real], groups.labels[real])
        brier = count @ count - 2 * count.get(truth.max() + 1, 0) + 1
        yield {"without": rule, "score": score, "Brier": brier}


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
