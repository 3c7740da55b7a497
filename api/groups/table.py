"""Reading a table: what each column is, its cells as codes, and which rows count how much."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.groups import roles
from mixzoo.inputs import batteries, circles, frames, outcomes, rewriting, row_weights
from mixzoo.inputs.choosing import worth_modelling
from mixzoo.inputs.circles import Circle
from mixzoo.inputs.codes import missing_codes
from mixzoo.inputs.frames import ColumnNames, RowWeights, as_frame, is_numeric, with_columns
from mixzoo.inputs.rewriting import Rewrite
from mixzoo.inputs.scales import with_known_order
from mixzoo.inputs.schema import Schema
from mixzoo.inputs.source import Decision, Source
from mixzoo.models import (
    Bernoulli,
    Categorical,
    Columns,
    DiagonalGaussian,
    FiniteMixtures,
    Mixture,
    Poisson,
    WarpedGaussian,
)
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Cells, RowValues
from mixzoo.models.core.messages import InPython, Message, Option, listed
from mixzoo.models.families.base import Family
from mixzoo.tables.columns.ordered import step_value

MOST_COLUMNS = 10_000  # each takes about two milliseconds to read and describe
MOST_LEVELS = 10_000  # of all the discrete columns together
MOST_CORRELATED = 60  # numbers that groups.fit can give a full covariance, in a bearable time
FARTHEST = 1e100  # the square of a larger value could overflow
_UNSAID = (None, "modelled")  # wishes that leave the kind of a column open
_FAMILIES: dict[str, type[Family]] = {
    "number": WarpedGaussian,
    "count": Poisson,
    "tick box": Bernoulli,
}


@dataclass(frozen=True)
class Table:
    model: Mixture  # the zoo's families for these columns
    schema: Schema
    rows: Cells
    kinds: list[str]  # as in Groups.columns, but a rating may be "battery", "rank" or "top ranks"
    source: Source
    notes: list[str]
    survey: bool = False  # whether the weights say whom a row stands for, and not how many it is
    rewrites: dict[str, Rewrite] = field(default_factory=dict)  # of the modelled columns
    circles: list[Circle] = field(default_factory=list)

    @property
    def index(self) -> pd.Index:
        beside = self.source.beside
        return pd.RangeIndex(len(self.rows)) if beside is None else beside.index

    @property
    def weights(self) -> RowValues:
        return np.ones(len(self.rows)) if self.source.weights is None else self.source.weights

    @property
    def copies(self) -> RowValues:
        """How many observations each row is."""
        return (self.weights > 0).astype(float) if self.survey else self.weights

    @property
    def shape(self) -> tuple[int, int]:
        whole = self.source.whole
        return len(self.rows) if whole is None else whole.n_rows, self.rows.shape[1]

    @property
    def n_observations(self) -> int:
        if (whole := self.source.whole) is None:
            return int(self.copies.sum())
        return whole.n_rows if self.survey else round(whole.weight)

    @property
    def clocks(self) -> list[Circle]:
        """The circles that one column holds."""
        return [circle for circle in self.circles if circle.cosine < 0]

    def without_rows(self) -> "Table":
        return replace(self, rows=self.rows[:0], source=Source(), notes=[])

    def working(self, data: frames.Table) -> tuple[Cells, RowValues]:
        """New rows may come as the table did, or as it was rewritten."""
        source = {new: name for name, own in self.rewrites.items() for new in own.names(name)}
        given = set(map(str, getattr(data, "columns", ())))
        names = [name if name in given else source.get(name, name) for name in self.schema.names]
        frame = replace(self.schema, names=list(dict.fromkeys(names))).select(data)
        return self.working_rows(self.schema.encode(rewriting.rewritten(frame, self.rewrites)))

    def working_rows(self, X: Cells) -> tuple[Cells, RowValues]:
        checks.cells(
            X, self.schema.names, np.abs(X) > FARTHEST, "That is too far out to be scored."
        )
        return X, np.zeros(len(X))

    def is_rating(self, d: int) -> bool:
        return self.kinds[d] in ("rating", "battery", "rank", "top ranks") and bool(
            self.schema.levels[d]
        )

    def values(self, X: Cells) -> Cells:
        """``X`` with each rating's own numbers in place of its codes."""
        values = X.copy()
        for d in filter(self.is_rating, range(X.shape[1])):
            seen = ~np.isnan(X[:, d])
            values[seen, d] = scores(self.schema.levels[d] or [])[X[seen, d].astype(int)]
        return values


def scores(levels: list[Any]) -> Float[np.ndarray, " steps"]:
    """The number in each of a rating's steps, or if any has none, 1, 2, 3, ..."""
    found = [step_value(level) if isinstance(level, str) else level for level in levels]
    return np.arange(1.0, len(levels) + 1) if None in found else np.array(found, float)


def _family_type(kind: str, column: pd.Series) -> type[Family]:
    if kind == "yes/no" and (
        not is_numeric(column)
        and len(column.astype("category").cat.categories) == 2
        or set(column.dropna()) in ({0, 1}, {1, 2})
    ):
        return Bernoulli
    return _FAMILIES.get(kind, Categorical)


def read(
    data: frames.Table,
    columns: ColumnNames = None,
    exclude: ColumnNames = None,
    describe: ColumnNames = None,
    sample_weight: RowWeights = None,
    survey: bool = False,
) -> Table:
    """The coded table, with a note on each thing that was decided unasked."""
    data, weights = row_weights.split_off(data, sample_weight)
    frame, named = as_frame(data)
    notes = list(frame.attrs.get("notes", ()))
    frame, rewrites, told, only = rewriting.learned(
        frame, *roles.wishes(frame, columns, exclude, describe)
    )
    decisions, own = roles.decide(frame, told, only, MOST_COLUMNS)
    clean, left_out = worth_modelling(frame, decisions)
    rewrites = {
        name: r for name, r in rewrites.items() if any(new in clean for new in r.names(name))
    }
    notes += rewriting.notes(rewrites) + left_out + _ways_in(frame, decisions)
    cosines = circles.pairs(clean[[name for name in clean if told.get(name) in _UNSAID]])
    angles = {*cosines, *cosines.values()}
    decisions = [
        Decision(d.name, d.role, "number", "it is half of an angle") if d.name in angles else d
        for d in decisions
    ]
    scales = batteries.read(clean, [d for d in decisions if d.name not in own])
    decisions = [scales.decisions.get(d.name, d) for d in decisions]
    modelled = {d.name: d for d in decisions if d.role == "modelled"}
    lone = [d for d in modelled.values() if d.name not in scales.decisions and d.name not in angles]
    codes = _lone_codes(clean, lone)
    notes += scales.notes + [_code_note(clean[n], modelled[n], found) for n, found in codes.items()]
    masked = {name: clean[name].mask(clean[name].isin(found)) for name, found in codes.items()}
    clean = with_columns(clean, masked | scales.columns)

    levelled = [name for name, d in modelled.items() if d.kind in ("rating", "category")]
    clean = with_columns(clean, {name: with_known_order(clean[name]) for name in levelled})
    for name in levelled:
        if alike := roles.mixed_spellings(clean[name]):
            notes.append(
                f"In {name!r}, {listed([repr(word) for word in alike])} count as different "
                "answers, though some differ only in capitals or spaces."
            )
    if (blank := clean.isna().all()).any():
        raise ValueError(f"Column {blank.idxmax()!r} has only missing cells. Leave it out.")

    family = _family(clean, modelled, own)
    ticks = [name for name, d in modelled.items() if d.kind == "tick box"]
    schema = Schema.learn(clean, named, family)
    schema = replace(schema, ticks=ticks, missing_codes=codes | scales.codes)
    if (n_levels := sum(len(levels or ()) for levels in schema.levels)) > MOST_LEVELS:
        raise ValueError(
            f"The categories have {n_levels:,} values in all, and find_groups takes at most "
            f"{MOST_LEVELS:,}. Leave some columns out."
        )
    X = schema.encode(clean)
    if ticks:
        notes.append(
            f"Read {listed([repr(name) for name in ticks])} as tick boxes: a blank means no."
        )
    if n_blank := int(np.isnan(X).all(1).sum()):
        notes.append(
            f"{n_blank:,} row(s) have no modelled values. Each gets the groups' shares as its "
            "membership."
        )
    described = [d.name for d in decisions if d.role == "described"]
    if described:
        outcomes.to_describe(frame[described])  # refuse now what cannot be described later
    if survey and weights is None:
        raise ValueError(Message(Option("survey_weights"), " needs ", Option("sample_weight"), "."))
    if survey := weights is not None and (survey or bool((weights % 1).any())):
        notes.append(
            "The weights were taken as survey weights. They set the shares and the averages, while "
            "sizes count rows, and each row counts once in finding the groups."
        )
    kinds = [scales.kinds.get(name, modelled[name].kind) for name in schema.names]
    source = Source.of(frame, described, columns=decisions, weights=weights)
    table = Table(
        Mixture(FiniteMixtures(), family), schema, X, kinds, source, notes, survey, rewrites
    )
    table.working_rows(X)
    clocks = {name for name, own in rewrites.items() if own.kind == "clock"}
    open_to = [
        n
        for n, kind in zip(schema.names, kinds, strict=True)
        if kind == "number" and told.get(n) in _UNSAID
    ]
    found = circles.found(X, schema.names, {n: roles.words(n) for n in open_to}, clocks, cosines)
    notes += [circles.note(circle, schema.names) for circle in found]
    return replace(table, circles=found)


def _ways_in(frame: pd.DataFrame, decisions: list[Decision]) -> list[str]:
    """How to model the columns that were left out unasked, and that vary."""
    unasked = [d for d in decisions if d.role == "left out" and "you " not in d.reason]
    dates = [d.name for d in unasked if "dates" in d.reason]
    others = [d.name for d in unasked if d.name not in dates and frame[d.name].nunique() > 1]
    notes: list[str] = []
    if dates:
        notes.append(f"To model {dates[0]!r}, add its hour, month or age in days as a column.")
    if others:
        name = others[0]
        is_number = pd.to_numeric(frame[name].dropna()[:1000], errors="coerce").notna().mean() > 0.5
        kind = "number" if is_number else "category"
        notes.append(
            Message(
                "To model such a column all the same, give its kind, as in ",
                InPython(f"columns={ {name: kind}!r}", Option("treat", f"{name}={kind}")),
                ".",
            )
        )
    return notes


def _lone_codes(frame: pd.DataFrame, decisions: list[Decision]) -> dict[str, list[float]]:
    unasked = (d.name for d in decisions if not d.reason.startswith("you "))
    return {name: found for name in unasked if (found := missing_codes(frame[name]))}


def _code_note(column: pd.Series, decision: Decision, codes: list[float]) -> Message:
    name, kind = decision.name, decision.kind
    return Message(
        f"Read {listed([f'{code:g}' for code in codes])} in {name!r} as missing "
        f"({column.isin(codes).sum():,} cells). To keep it as a value, use ",
        InPython(f"columns={ {name: kind}!r}", Option("treat", f"{name}={kind}")),
        ".",
    )


def _family(frame: pd.DataFrame, modelled: dict[str, Decision], own: dict[str, Family]) -> Family:
    by_type: dict[type[Family], list[str]] = {}
    for name, decision in modelled.items():
        if name not in own:
            by_type.setdefault(_family_type(decision.kind, frame[name]), []).append(name)
    if len(by_type.get(WarpedGaussian, ())) > MOST_CORRELATED:
        by_type[DiagonalGaussian] = by_type.pop(WarpedGaussian)
    families: dict[tuple[str, ...], Family] = {
        tuple(by_type[kind]): kind() for kind in sorted(by_type, key=lambda kind: kind.__name__)
    }
    families |= {(name,): family for name, family in own.items()}
    return next(iter(families.values())) if len(families) == 1 else Columns(families)
