"""Ratings that share a scale. What is a step of it, and what is no answer, is decided for all."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.inputs.codes import looks_like_code, missing_codes
from mixzoo.inputs.frames import is_numeric, numbers
from mixzoo.inputs.scales import is_ordered
from mixzoo.inputs.source import Decision
from mixzoo.models.core.messages import listed
from mixzoo.models.families.gaussian.ties import Ties
from mixzoo.tables.columns.ordered import scale, step_value
from mixzoo.tables.columns.worded import in_order, is_no_answer

LEAST_ITEMS = 3
LEAST_STEPS, MOST_STEPS = 3, 11  # as from 0 to 10
LEAST_SIZE = 8  # items and steps together; fewer numbered ones share a scale by chance
MOST_CODES = 4  # kinds of no answer
ROWS_A_STEP = 4  # on average; with fewer, the values are not "a few, often repeated"
NEARLY_ALL = 0.75  # of the rows, since some rank wrongly or not at all; by chance, under a quarter
_WORDS = {"battery": "one battery of ratings", "rank": "a ranking", "top ranks": "a ranking"}


@dataclass
class Scales:
    """What was made of the rated columns, by name."""

    decisions: dict[str, Decision] = field(default_factory=dict)
    columns: dict[str, pd.Series] = field(default_factory=dict)  # without their codes
    codes: dict[str, list[Any]] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)  # "battery", "rank" or "top ranks"
    notes: list[str] = field(default_factory=list)

    def add(self, items: pd.DataFrame, steps: list[Any], codes: list[Any], kind: str) -> None:
        names, together = list(items.columns), items.shape[1] >= LEAST_ITEMS
        reason = (
            f"it is one of {len(names)} on one scale" if together else "its steps have an order"
        )
        for name in names:
            self.decisions[name] = Decision(name, "modelled", "rating", reason)
            column = items[name].astype(object if isinstance(steps[0], str) else float)
            column = column.mask(column.isin(codes))
            if isinstance(steps[0], str):
                column = column.astype(pd.CategoricalDtype(steps, ordered=True))
            self.columns[name] = column
            self.codes |= {name: codes} if codes else {}
            self.kinds |= {name: kind} if together else {}
        what = _WORDS[kind] if together else "a rating"
        gaps = int(items.isin(codes).sum().sum())
        self.notes.append(
            f"Read {listed(list(map(repr, names)), 6)} as {what}, from {steps[0]!r} to "
            f"{steps[-1]!r}"
            + f", with {listed(list(map(repr, codes)))} as missing ({gaps:,} cells)" * bool(codes)
            + (". A blank ranks last." if kind == "top ranks" else ".")
        )


def read(frame: pd.DataFrame, decisions: list[Decision]) -> Scales:
    scales, modelled = Scales(), [d for d in decisions if d.role == "modelled"]
    unasked = [d for d in modelled if not d.reason.startswith("you ")]
    measured = "it holds measurements"
    counted = [d.name for d in unasked if d.kind in ("rating", "number") and d.reason != measured]
    numeric = {name: numbers(frame[name]) for name in counted if is_numeric(frame[name])}
    _numbered(pd.DataFrame(numeric, frame.index), scales)
    worded = [d.name for d in unasked if d.kind != "number"]
    worded += [d.name for d in modelled if d.kind == "rating" and d.name not in worded]
    _worded(frame[[name for name in worded if not is_numeric(frame[name])]], scales)
    return scales


def _run(ties: Ties) -> tuple[int, int] | None:
    """The ends of the consecutive whole numbers that hold most rows, if the rest may be codes."""
    few = len(ties.values) <= min(MOST_STEPS + MOST_CODES, ties.counts.sum() / ROWS_A_STEP)
    if not few or (ties.values % 1).any():
        return None
    runs = np.cumsum(np.diff(ties.values, prepend=ties.values[0]) > 1)
    main = runs == np.bincount(runs, ties.counts).argmax()
    steps = ties.values[main | ~np.array([looks_like_code(value) for value in ties.values])]
    fits = LEAST_STEPS <= steps[-1] - steps[0] + 1 <= MOST_STEPS
    return (int(steps[0]), int(steps[-1])) if fits else None


def _numbered(frame: pd.DataFrame, scales: Scales) -> None:
    ties = {name: Ties.of(numbers(column)) for name, column in frame.items()}
    runs = {name: run for name in ties if (run := _run(ties[name]))}
    spans = list(runs.values())
    for low, high in sorted(set(spans), key=lambda run: (-spans.count(run), run[0] - run[1], run)):
        # Nobody may have given an item its lowest or its highest rating.
        names = [
            name
            for name, (first, last) in runs.items()
            if low <= first and last <= high and first - low + high - last <= (high - low) // 3
            if name not in scales.decisions
        ]
        if len(names) < LEAST_ITEMS:
            continue
        beyond = [[int(v) for v in ties[name].values if not low <= v <= high] for name in names]
        codes = sorted({code for own in beyond for code in own})
        widespread = 2 * sum(map(bool, beyond)) >= len(names)
        if codes and not (widespread or any(missing_codes(frame[name]) for name in names)):
            continue  # counts, of which a few are large
        kind = _kind(frame[names], low, high)
        if kind != "battery" or codes or len(names) + high - low + 1 >= LEAST_SIZE:
            scales.add(frame[names], [low, high], codes, kind)


def _kind(items: pd.DataFrame, low: int, high: int) -> str:
    """A ranking has each step once in nearly every row. One of the first few has blanks too."""
    cells = items.to_numpy(float, na_value=np.nan)
    once = np.all([(cells == step).sum(1) == 1 for step in range(low, high + 1)], axis=0)
    if once.mean() < NEARLY_ALL:
        return "battery"
    return "top ranks" if high - low + 1 < items.shape[1] else "rank"


def _steps(words: list[Any]) -> list[str] | None:
    """The words in their scale's order, without those that are no answer."""
    if not all(isinstance(word, str) for word in words):
        return None
    if known := in_order(words):
        return known[0]
    steps = [word for word in words if not is_no_answer(word)]
    if len(steps) < LEAST_STEPS or any(step_value(step) is None for step in steps):
        return None
    plain = [step for step in steps if step.lstrip("+-").isdecimal()]
    return scale(plain, [step for step in steps if step not in plain]) if plain else None


def _worded(frame: pd.DataFrame, scales: Scales) -> None:
    found: list[tuple[list[str], list[Any], list[Any]]] = []  # names, steps, and all their words
    distinct = frame.nunique().sort_values(ascending=False, kind="stable")
    for name in distinct.index[distinct <= MOST_STEPS + MOST_CODES]:
        column = frame[name]
        words = list(column.cat.categories if is_ordered(column) else column.dropna().unique())
        if not all(isinstance(word, str) for word in words):
            continue
        answers = [word for word in words if not is_no_answer(word)]
        for names, steps, every in found:
            shared = len(set(answers) & set(steps))
            wider = steps if shared == len(answers) else _steps(list({*answers, *steps}))
            if shared > 1 and wider:
                names.append(name)
                steps[:], every[:] = wider, [*every, *words]
                break
        else:
            if own := answers if is_ordered(column) else _steps(words):
                found.append(([name], own, words))
    for names, steps, every in found:
        codes = sorted(set(every) - set(steps))
        is_news = codes or len(names) >= LEAST_ITEMS or step_value(steps[0]) is not None
        if is_news and len(steps) >= LEAST_STEPS:
            scales.add(frame[[name for name in frame if name in names]], steps, codes, "battery")
