"""How a table's cells become the numbers that a family takes, and come back."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.inputs import times
from mixzoo.inputs.frames import Table, as_frame, is_numeric, numbers, with_columns
from mixzoo.inputs.functions import holds_numbers, roles
from mixzoo.inputs.levels import (
    categories,
    codes_of,
    distinct_values,
    is_yes_no,
    plain,
    two_levels,
    unit_codes,
    with_values,
)
from mixzoo.inputs.scales import with_known_order
from mixzoo.models import Columns, Component
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Cells
from mixzoo.models.families.base import Family
from mixzoo.models.families.conditional.design import require_complete
from mixzoo.models.families.conditional.unmodelled import Unmodelled


@dataclass(frozen=True)
class Schema:
    """Each column's name and kind. A discrete column's code is its position in ``levels``."""

    names: list[str]
    kinds: list[str]
    levels: list[list[Hashable] | None]
    named: bool  # whether the names came with the data
    ticks: list[str] = field(default_factory=list)  # columns in which a blank means no
    missing_codes: dict[str, list[float]] = field(default_factory=dict)  # such as -99
    given: list[str] = field(default_factory=list)  # predictors and covariates
    units: list[Hashable] = field(default_factory=list)  # the values of the column of kind "unit"
    clock: str = ""  # what the column of kind "time" counts: see times.clock_of
    with_gaps: list[str] = field(default_factory=list)  # given columns that may lack cells

    @classmethod
    def learn(cls, frame: pd.DataFrame, named: bool, family: Family) -> "Schema":
        if any(isinstance(part, Component) for part in family.parts()):
            return cls._with_functions(frame, named, family)
        names = list(frame.columns)
        owners = family.owners(names)
        scales = [n for n, (part, _) in zip(names, owners, strict=True) if part.kind == "ordinal"]
        frame = with_columns(frame, {name: with_known_order(frame[name]) for name in scales})
        conditions = [
            name for name, is_given in zip(names, family.given(names), strict=True) if is_given
        ]
        kinds = [
            part.roles[d]
            if isinstance(part, Unmodelled) and part.roles[d] != "covariate"
            else _kind(frame[name], part.kind, name in conditions)
            for name, (part, d) in zip(names, owners, strict=True)
        ]
        distinct = {
            name: distinct_values(frame[name])
            for name, kind in zip(names, kinds, strict=True)
            if kind in ("binary", "category")
        }
        binary = [
            distinct[name] for name, kind in zip(names, kinds, strict=True) if kind == "binary"
        ]
        # A column of ones alone means "yes" among 0/1 columns, but "no" among 1/2 columns.
        one_two = [1, 2] in binary and not any(0 in values for values in binary)
        levels: list[list[Hashable] | None] = []
        units, clock = list[Hashable](), ""
        for name, kind, (part, d) in zip(names, kinds, owners, strict=True):
            if kind == "unit":
                units = distinct_values(frame[name].astype(object))
                levels.append(None)
            elif kind == "time":  # it may be words in a stated order, such as those of waves
                worded = getattr(frame[name].dtype, "ordered", False)
                clock = "" if worded else times.clock_of(frame[name])
                levels.append(distinct_values(frame[name]) if worded else None)
            elif kind == "binary":
                levels.append(two_levels(frame[name], distinct[name], one_two))
            elif name in conditions and kind == "category":
                taken = set(map(plain, frame[name].dropna().unique()))
                levels.append([level for level in distinct[name] if level in taken])
            elif kind == "category":
                declared = getattr(part, "n_categories", None)
                size = None if declared is None else int(np.ravel(declared)[d % np.size(declared)])
                ordered = (
                    part.kind == "ordinal"
                    and size
                    and set(distinct[name]) <= set(range(1, size + 1))
                )
                levels.append(
                    list(range(1, int(size or 0) + 1))
                    if ordered
                    else categories(name, distinct[name], size)
                )
            else:
                levels.append(None)
        return cls(names, kinds, levels, named, given=conditions, units=units, clock=clock)

    @classmethod
    def _with_functions(cls, frame: pd.DataFrame, named: bool, family: Family) -> "Schema":
        """A function gets numbers as they are and words as codes, and its trace tells the rest."""
        names, units, clock = list(frame.columns), list[Hashable](), ""
        parts = family.located(names) if isinstance(family, Columns) else [(family, names)]
        others = {tuple(own): part for part, own in parts if not isinstance(part, Component)}
        columns: dict[str, tuple[str, list[Hashable] | None, bool]] = {}
        if others:
            rest = cls.learn(
                frame[list(dict.fromkeys(name for own in others for name in own))],
                named,
                Columns(others),
            )
            units, clock = rest.units, rest.clock
            given = [name in rest.given for name in rest.names]
            columns = dict(
                zip(rest.names, zip(rest.kinds, rest.levels, given, strict=True), strict=True)
            )
        complete = set(columns)  # the columns that some part needs whole, if they are given
        for part, own in parts:
            if isinstance(part, Component):
                kinds, levels = map(
                    list,
                    zip(
                        *((columns.get(n) or _as_it_is(frame[n]))[:2] for n in own),
                        strict=True,
                    ),
                )
                rough = cls(own, kinds, levels, named, units=units, clock=clock)
                found = roles(part, rough.encode(frame), own)
                spelled = [
                    d
                    for d, (name, values) in enumerate(zip(own, levels, strict=True))
                    if values and name not in columns
                    if holds_numbers(frame[name], values, found[d], is_yes_no(values))
                ]
                for d in spelled:  # the rough schema holds these very lists
                    kinds[d], levels[d] = "real", None
                if spelled:
                    found = roles(part, rough.encode(frame), own)
                for name, kind, values, role in zip(own, kinds, levels, found, strict=True):
                    if role.n_values and (values is None or len(values) < role.n_values):
                        kind = "binary" if role.n_values == 2 else "category"
                        values = categories(name, values or [], role.n_values)
                    columns[name] = (
                        "count" if role.counts and not values else kind,
                        values,
                        role.given,
                    )
                    if not role.takes_gaps:
                        complete.add(name)
        kinds, levels, given = map(list, zip(*(columns[name] for name in names), strict=True))
        conditions = [name for name, is_given in zip(names, given, strict=True) if is_given]
        schema = cls(names, kinds, levels, named, given=conditions, units=units, clock=clock)
        return replace(schema, with_gaps=[name for name in conditions if name not in complete])

    def one_row(self, data: Any) -> Any:
        """``data`` as a table, if it is a single row: a dict of cells, a Series or a flat list."""
        if isinstance(data, Mapping):
            return None if any(np.ndim(cell) for cell in data.values()) else pd.DataFrame([data])
        keyed = (
            isinstance(data, pd.Series)
            and self.named
            and set(self.names) & set(map(str, data.index))
        )
        if keyed and (len(self.names) > 1 or data.index.inferred_type == "string"):
            return pd.DataFrame([data.to_dict()])
        flat = isinstance(data, pd.Series | list | tuple | np.ndarray) and 1 < len(
            self.names
        ) == len(data)
        return (
            [list(data)]
            if flat
            and all(np.isscalar(c) or pd.isna(c) is True for c in data)
            and not getattr(getattr(data, "dtype", None), "names", None)
            else None
        )

    def select(self, data: Table) -> pd.DataFrame:
        """The fitted columns of ``data``: by name if both have names, and otherwise by position."""
        row = self.one_row(data)
        frame, named = as_frame(data if row is None else row)
        if named and self.named:
            if absent := [name for name in self.names if name not in frame.columns]:
                raise ValueError(f"Column {absent[0]!r} is missing. The fit needs {self.names}.")
            return frame[self.names]
        if frame.shape[1] != len(self.names):
            raise ValueError(
                f"The data has {frame.shape[1]} columns, but the fit needs {len(self.names)}."
            )
        return frame.set_axis(self.names, axis=1)

    def knowing(self, frame: pd.DataFrame) -> "Schema":
        """With the new units of ``frame``, so that their codes can be turned back into names."""
        if "unit" not in self.kinds:
            return self
        names = map(plain, frame[self.names[self.kinds.index("unit")]].dropna().unique())
        return replace(self, units=list(dict.fromkeys([*self.units, *names])))

    def encode(self, frame: pd.DataFrame) -> Cells:
        """[rows, columns] of floats, with NaN for a missing cell."""
        X = np.empty((len(self.names), len(frame)))
        for d, (name, levels) in enumerate(zip(self.names, self.levels, strict=True)):
            if self.kinds[d] == "unit":
                X[d] = unit_codes(frame[name], self.units)
                continue
            if self.kinds[d] == "time" and levels is None:
                X[d] = times.to_numbers(frame[name], self.clock)
                continue
            column = frame[name] if levels is not None else with_values(frame[name])
            if name in self.missing_codes:
                column = column.mask(with_values(column).isin(self.missing_codes[name]))
            X[d] = numbers(column) if levels is None else codes_of(column, levels, self.kinds[d])
            if name in self.ticks:
                X[d] = np.nan_to_num(X[d])
        X = np.ascontiguousarray(X.T)
        checks.cells(
            X, self.names, np.isinf(X), "Infinite values cannot be modelled; use NaN if missing."
        )
        for name in (name for name in self.given if name not in self.with_gaps):
            d = self.names.index(name)
            what = self.kinds[d] if self.kinds[d] in ("unit", "time") else "predictor or covariate"
            require_complete(X[:, [d]], [name], what)
        counts = np.array(self.kinds) == "count"
        if counts.any():
            wrong = counts & ((X < 0) | (X % 1 != 0))
            checks.cells(X, self.names, wrong, "Its family needs counts: 0, 1, 2, ...")
        return X

    def decode(self, X: Cells) -> pd.DataFrame:
        columns = {}
        for name, kind, levels, x in zip(self.names, self.kinds, self.levels, X.T, strict=True):
            gaps = np.isnan(x)
            if levels is not None:
                x = pd.Series(levels).take(np.where(gaps, 0, x).astype(int)).reset_index(drop=True)
                x = x.mask(gaps) if gaps.any() else x
            elif kind == "unit":  # simulated units have negative codes
                if (x < 0).any():
                    x = (-1 - x).astype(int)
                else:  # a partition may hold a unit that was not seen when the table was scanned
                    unseen = ["(unnamed)"] * int(x.max(initial=0) + 1 - len(self.units))
                    x = pd.Series(self.units + unseen).take(x.astype(int)).to_numpy()
            elif kind == "time":
                x = times.from_numbers(x, self.clock)
            elif kind == "count" and not gaps.any():
                x = x.astype(int)
            columns[name] = x
        return pd.DataFrame(columns)


def _kind(column: pd.Series, kind: str, is_given: bool) -> str:
    if is_given:
        return "real" if is_numeric(column) else "category"
    if kind == "ordinal" and not (is_numeric(column) or getattr(column.dtype, "ordered", False)):
        raise ValueError(
            f"Column {column.name!r} holds words in no known order. Make it pd.Categorical(..., "
            "categories=[...], ordered=True), or number its levels."
        )
    return "category" if kind == "ordinal" else kind


def _as_it_is(column: pd.Series) -> tuple[str, list[Hashable] | None]:
    if column.dtype.kind in "mMc":
        raise ValueError(
            f"Column {column.name!r} has type {column.dtype}. Turn it into real numbers."
        )
    if is_numeric(column) and pd.api.types.infer_dtype(column.dropna()) != "boolean":
        return "real", None
    values = distinct_values(with_known_order(column))
    if len(values) <= 2 and not isinstance(column.dtype, pd.CategoricalDtype):
        return "binary", two_levels(column, values, False)
    return "category", values
