"""From a model, a table and options to a checked problem. Nothing is compiled here."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Shaped

from mixzoo.inference import methods
from mixzoo.inference.runtime.problem import Options, Problem
from mixzoo.inputs import functions, row_weights
from mixzoo.inputs.choosing import named_by, with_chosen_families
from mixzoo.inputs.frames import RowWeights, Table, as_frame
from mixzoo.inputs.options import resolve
from mixzoo.inputs.schema import Schema
from mixzoo.inputs.source import Source
from mixzoo.models import DirichletProcess, Mixture
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Assignment, Cells, RowValues, given
from mixzoo.models.core.layout import SamePlace, Units
from mixzoo.models.core.messages import Aside, Message, Option, RowNumber
from mixzoo.models.families.base import Family, Moments
from mixzoo.models.families.conditional.design import Design
from mixzoo.models.families.conditional.regression import Regression
from mixzoo.models.labels.base import LabelPrior
from mixzoo.models.weights.base import Weights


@dataclass
class Setup:
    """Everything about a fit that is known before it runs."""

    model: Mixture
    method: str
    options: Options
    schema: Schema
    X: Cells  # the coded rows that are fitted, in the data's units
    problem: Problem
    notes: list[str]
    source: Source = field(default_factory=Source)

    @property
    def rows(self) -> Cells:
        """The coded table that answers are given for. ``X`` is what was fitted."""
        return self.X if self.source.rows is None else self.source.rows

    @property
    def index(self) -> pd.Index:
        beside = self.source.beside
        return pd.RangeIndex(len(self.rows)) if beside is None else beside.index

    @property
    def weights(self) -> RowValues:
        return np.ones(len(self.rows)) if self.source.weights is None else self.source.weights

    @property
    def runner(self) -> Any:
        return methods.METHODS[self.method].runner_for(self.problem)

    @property
    def samples(self) -> bool:
        """Whether the method runs Markov chains."""
        return "chains" in self.options

    @property
    def unaltered(self) -> Cells | None:
        """The fitted rows in working units without the noise added to them, if any was."""
        Z = np.asarray(self.problem.family.encode(self.X))
        return None if np.array_equal(Z, self.problem.X, equal_nan=True) else Z

    @property
    def units(self) -> Assignment | None:
        """Each row's unit, if units and not rows have the labels."""
        problem = self.problem
        return np.asarray(given(problem.units).unit) if problem.prior.labels_units else None

    @property
    def observations(self) -> Assignment | None:
        """Each row's unit, if whole units are what is left out, resampled and scored."""
        problem = self.problem
        return np.asarray(given(problem.units).unit) if problem.prior.leaves_out_units else None

    def by_row(self, values: Shaped[np.ndarray, "*any labels"]) -> Shaped[np.ndarray, "*any rows"]:
        return values if self.units is None else values[..., self.units]

    @property
    def log_jacobians(self) -> RowValues:
        """What each observation's log density gains in the data's units."""
        each = np.asarray(self.problem.family.log_jacobian(self.X))
        return each if self.observations is None else np.bincount(self.observations, each)

    @cached_property
    def log_jacobian(self) -> float:
        """What the log density of all the fitted rows gains in the data's units."""
        if (whole := self.source.whole) is not None and whole.log_jacobian is not None:
            return whole.log_jacobian
        each, weights = (
            np.asarray(self.problem.family.log_jacobian(self.X)),
            self.problem.row_weights,
        )
        return float(each.sum() if weights is None else each @ weights)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the modelled table."""
        whole = self.source.whole
        return len(self.rows) if whole is None else whole.n_rows, self.rows.shape[1]

    def without_rows(self) -> "Setup":
        """Enough to score new rows, and small enough to send to workers."""
        problem = replace(self.problem, X=self.problem.X[:0], row_weights=None, scores=None)
        return replace(self, X=self.X[:0], problem=problem, options={}, notes=[], source=Source())

    def units_of(self, X: Cells) -> Units | None:
        return _units_of(self.problem.prior, self.schema, X)

    def working(self, data: Table, anywhere: bool = False) -> tuple[Cells, RowValues]:
        """New rows in working units, and what their log densities gain in the data's units.

        With ``anywhere``, a row may lie where a user's function gives it no density.
        """
        frame = self.schema.select(data)
        setup = replace(self, schema=self.schema.knowing(frame))
        return setup.working_rows(setup.schema.encode(frame), anywhere)

    def working_rows(self, X: Cells, anywhere: bool = False) -> tuple[Cells, RowValues]:
        family = self.problem.family
        if X is not self.rows:
            functions.require_scorable(family, X, anywhere)
            self.units_of(X)
        Z = family.encode(X)
        checks.cells(X, self.schema.names, np.abs(Z) > 1e100, "That is too far out to be scored.")
        return np.asarray(Z), np.asarray(family.log_jacobian(X))


def read(
    model: Mixture, data: Table, sample_weight: RowWeights = None
) -> tuple[Mixture, Schema, Cells, Source]:
    """The model with any automatic families chosen, and the table coded for it."""
    if not isinstance(model, Mixture):
        raise TypeError(
            f"model must be a mixzoo model such as NIWDPMM(), not {type(model).__name__}."
        )
    data, weights = row_weights.split_off(data, sample_weight)
    frame, named = as_frame(data)
    frame = named_by(model, frame)
    if (blank := frame.isna().all()).any():
        raise ValueError(f"Column {blank.idxmax()!r} has only missing cells. Drop it.")
    model = with_chosen_families(model, frame)
    schema = Schema.learn(frame, named, model.family_over(list(frame.columns)))
    return model, schema, schema.encode(frame), Source.of(frame, weights=weights)


def bound(
    model: Mixture, schema: Schema, X: Cells, whole: Moments | None = None, gaps: bool = False
) -> Family:
    """The model's family, checked against the rows and with its default priors set."""
    sizes, gaps = [len(levels or ()) for levels in schema.levels], gaps or bool(np.isnan(X).any())
    with jax.enable_x64():
        family = model.family_over(schema.names).bind(X, schema.names, gaps, sizes, whole)
    for part in family.parts():
        if isinstance(part, Regression):
            _require_independent(part.design, schema, X, "predictor")
    return family


def _bound_prior(model: Mixture, schema: Schema, X: Cells, whole: Moments | None) -> LabelPrior:
    sizes = [len(levels or ()) for levels in schema.levels]
    prior = model.label_prior().bind(X, schema.names, sizes, whole)
    for design in prior.designs():
        _require_independent(design, schema, X, "covariate")
    return prior


def _require_independent(design: Design, schema: Schema, X: Cells, what: str) -> None:
    design.require_independent(X[:, [schema.names.index(str(n)) for n in design.names]], what)


def _units_of(prior: LabelPrior, schema: Schema, X: Cells) -> Units | None:
    """A table that the prior cannot lay out is refused, in the table's own words."""
    try:
        return prior.units(X, schema.names)
    except SamePlace as error:
        cells = schema.decode(X[[error.rows[0]]]).astype(object).iloc[0]
        place = " and ".join(f"{name} {cells[name]}" for name in error.columns)
        cause = f" repeats the {place} of an earlier row, so they cannot be put in order. "
        remedy = "Drop one, give a finer time, or name a by column that tells the series apart."
        raise ValueError(Message(RowNumber(max(error.rows)), cause, remedy)) from None


def prepare(
    model: Mixture,
    schema: Schema,
    X: Cells,
    source: Source,
    method: str | None,
    options: Mapping[str, Any],
    whole: Moments | None = None,
    typical: Cells | None = None,
) -> Setup:
    """With ``whole``, the rows ``X`` are a sample, and default priors follow the whole table.

    If that table has weights, ``typical`` holds unweighted rows that are spread like it.
    """
    weights, gaps, table = source.weights, bool(np.isnan(X).any()), X
    with jax.enable_x64():
        family = bound(model, schema, X, whole)
        if weights is not None and not model.label_prior().by_row:
            raise ValueError(
                "sample_weight cannot be used with by, or with labels that depend on each other, "
                "since rows then cannot be repeated one by one. Repeat whole units under new names."
            )
        usual = X
        if weights is not None:  # default priors follow the weighted rows
            typical = row_weights.representative(X, weights) if typical is None else typical
            usual = _with_every_level(typical, X[weights > 0], schema)
            family = bound(model, schema, usual, whole, gaps)
        prior = _bound_prior(model, schema, usual, whole)
        _units_of(prior, schema, X)
        functions.require_free_names(model.label_prior().top(), prior, family)
        fractional = weights is not None and bool((weights % 1).any())
        method = methods.choose(method, model.label_prior(), family, X, fractional)
        if weights is not None:
            X, weights = _weighted(X, weights, method, fractional)
            source = source if X is table else replace(source, rows=table)
        Z, notes = family.encode(X), list[str]()
        if method == "em":  # which has a floor instead
            family.n_parameters(1)  # type: ignore[attr-defined]
        else:
            Z, notes = family.regularise(Z, schema.names)
        if source.weights is not None and weights is None:
            notes.append(Aside("The weights were taken as repeated rows, and idata holds those."))
        family, scores = functions.settled(family, np.asarray(Z), weights)
        notes += functions.unestimated(family) if method == "em" else []
        notes += functions.indexed_by_hand(family, X) + prior.notes(X, schema.names)
        chosen = methods.METHODS[method]
        seen_as, summed = chosen.weights(model.label_prior()), chosen.sums_units(prior, family, X)
        notes += _unused_truncation(seen_as, method)
        problem = Problem(seen_as, family, np.asarray(Z), weights, scores, prior, summed)
        init = options.get("init")
        if prior.labels_units and not isinstance(init, str | None) and np.shape(init)[-1] == len(X):
            options = {**options, "init": np.asarray(init)[..., problem.labelled]}
        if (
            X is not table
            and not isinstance(options.get("init"), str | None)
            and np.shape(options["init"])[-1] == len(table)
        ):
            copies = given(source.weights) if weights is None else given(source.weights) > 0
            options = {**options, "init": np.repeat(options["init"], copies.astype(int), axis=-1)}
        resolved = resolve(method, problem, options)
    return Setup(model, method, resolved, schema, X, problem, notes, source)


def _unused_truncation(weights: Weights, method: str) -> list[str]:
    if (
        not isinstance(weights, DirichletProcess)
        or weights.truncation == DirichletProcess().truncation
    ):
        return []
    unused = (
        f"{method!r} takes the whole Dirichlet process, so truncation={weights.truncation} was "
    )
    return [Message(unused, "not used. To keep to it, use ", Option("method", "gibbs"), ".")]


def _with_every_level(typical: Cells, X: Cells, schema: Schema) -> Cells:
    """``typical``, with a row of ``X`` for each level of a given column that it passed over."""
    for d, name in enumerate(schema.names):
        if name in schema.given and (schema.levels[d] or np.ptp(typical[:, d]) == 0):
            values, firsts = np.unique(X[:, d], return_index=True)
            typical = np.vstack([typical, X[firsts[~np.isin(values, typical[:, d])]]])
    return typical


def _weighted(
    X: Cells, weights: RowValues, method: str, fractional: bool
) -> tuple[Cells, RowValues | None]:
    """The rows to fit, with their weights unless they have been repeated."""
    if methods.METHODS[method].repeats:
        row_weights.require_whole(weights, f"the method {method!r}")
    # Repeats of a row can part ways under MAP-DP, as they would in the repeated table.
    if methods.METHODS[method].repeats or (method == "map" and not fractional):
        return row_weights.repeated(X, weights), None
    return (X, weights) if weights.all() else (X[weights > 0], weights[weights > 0])
