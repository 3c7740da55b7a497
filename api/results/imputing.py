"""Filling a table's missing cells from a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpyro.distributions import constraints
from scipy.special import softmax

from mixzoo.inference.prediction import simulate
from mixzoo.inference.runtime.result import Result
from mixzoo.inputs.frames import Table, as_frame
from mixzoo.inputs.prepared import Setup
from mixzoo.models.component.within import functions

COMPLETIONS = 1000  # a mean of this many has a Monte Carlo error of 3% of the cell's spread


def impute(setup: Setup, result: Result, data: Table, draw: bool, seed: int) -> Any:
    schema, family = setup.schema, setup.problem.family
    if (row := schema.one_row(data)) is not None:
        cells = impute(setup, result, row, draw, seed)
        cells = cells.astype(object).iloc[0] if isinstance(cells, pd.DataFrame) else cells[0]
        if isinstance(data, pd.Series):
            return pd.Series(list(cells), data.index, name=data.name)
        return dict(cells) if isinstance(data, Mapping) else cells
    schema = schema.knowing(selected := schema.select(data))
    X = schema.encode(selected)
    gaps, kinds = np.isnan(X), np.array(schema.kinds)
    discrete = np.isin(kinds, ("binary", "category"))
    Z = replace(setup, schema=schema).working_rows(X)[0]
    luck = np.random.default_rng(seed).gumbel(size=(COMPLETIONS, 1))  # shared, so rows share a draw
    for rows, filled, log_weights in simulate.completions(
        setup.problem, result, Z, COMPLETIONS, seed
    ):
        filled, weights = np.asarray(family.decode(filled)), softmax(log_weights, axis=0)
        if draw:
            values = filled[(log_weights + luck).argmax(0), np.arange(len(rows))]
        else:
            values = np.einsum("nr,nrd->rd", weights, filled)
            for angle in _angles(setup):
                values[:, angle] = np.angle((weights * np.exp(1j * filled[..., angle])).sum(0))
            values = np.where(kinds == "count", values.round(), values)
            for row, d in np.argwhere(gaps[rows] & discrete):
                values[row, d] = np.bincount(
                    filled[:, row, d].astype(int), weights[:, row]
                ).argmax()
        X[rows] = np.where(gaps[rows], values, X[rows])

    complete, (frame, named) = schema.decode(X), as_frame(data)
    frame = frame.copy()
    for d in np.flatnonzero(gaps.any(0)):
        name = schema.names[d] if named and schema.named else frame.columns[d]
        frame[name] = _filled(frame[name], complete.iloc[:, d], gaps[:, d], kinds[d])
    if isinstance(data, pd.DataFrame):
        return frame.set_axis(data.columns, axis=1)
    if isinstance(data, pd.Series):
        return frame.iloc[:, 0].rename(data.name)
    if named:
        return frame
    return frame.to_numpy()[:, 0] if np.asarray(data).ndim == 1 else frame.to_numpy()


def _angles(setup: Setup) -> set[int]:
    """The columns that a user's function observes on a circle."""
    return {
        int(columns[d])
        for part, columns in functions(setup.problem.family)
        for site in part.program.likelihood.sites
        if site.origin.is_copy
        and part.program.facts.supports[site.name] is type(constraints.circular)
        for d in site.origin.sources
    }


def _filled(column: pd.Series, values: pd.Series, gaps: np.ndarray, kind: str) -> pd.Series:
    """Observed cells are untouched, and the column keeps its type if that can hold the new ones."""
    cells = column.to_numpy(object, copy=True)
    cells[gaps] = values.to_numpy(object)[gaps]
    filled = pd.Series(cells, column.index)
    if isinstance(column.dtype, pd.CategoricalDtype):
        new = [value for value in filled.unique() if value not in column.cat.categories]
        return filled.astype(column.cat.add_categories(new).dtype)
    if gaps.all() or column.dtype == object or (kind == "real" and column.dtype.kind != "f"):
        return filled.infer_objects()
    return filled.astype(column.dtype)
