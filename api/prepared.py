"""From a model, a table and options to a checked problem. Nothing is compiled here."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from mixzoo import options as option_checks
from mixzoo.choosing import with_chosen_families
from mixzoo.frames import as_frame
from mixzoo.inference import methods
from mixzoo.inference.problem import Problem
from mixzoo.models import Mixture, checks
from mixzoo.models.module import Array
from mixzoo.schema import Schema


@dataclass
class Setup:
    """Everything about a fit that is known before it runs."""

    model: Mixture
    method: str
    options: dict[str, Any]
    schema: Schema
    X: Array  # the coded table, in the data's units
    problem: Problem
    notes: list[str]

    @property
    def runner(self) -> Any:
        return methods.METHODS[self.method].runner

    @property
    def samples(self) -> bool:
        """Whether the method runs Markov chains."""
        return "chains" in self.options

    def working(self, data: Any) -> tuple[Array, Array]:
        """New rows in working units, and what their log densities gain in the data's units."""
        return self.working_rows(self.schema.encode(self.schema.select(data)))

    def working_rows(self, X: Array) -> tuple[Array, Array]:
        family = self.problem.family
        Z = family.encode(X)
        checks.cells(X, self.schema.names, abs(Z) > 1e100, "That is too far out to be scored.")
        return Z, family.log_jacobian(X)


def read(model: Mixture, data: Any) -> tuple[Mixture, Schema, Array]:
    """The model with any automatic families chosen, and the table coded for it."""
    if not isinstance(model, Mixture):
        raise TypeError(
            f"model must be a mixzoo model such as NIWDPMM(), not {type(model).__name__}."
        )
    frame, named = as_frame(data)
    if (blank := frame.isna().all()).any():
        raise ValueError(f"Column {blank.idxmax()!r} has only missing cells. Drop it.")
    model = with_chosen_families(model, frame)
    schema = Schema.learn(frame, named, model.family)
    return model, schema, schema.encode(frame)


def prepare(
    model: Mixture, schema: Schema, X: Array, method: str | None, options: dict[str, Any]
) -> Setup:
    with jax.enable_x64():
        sizes = [len(levels or ()) for levels in schema.levels]
        family = model.family.bind(X, schema.names, bool(np.isnan(X).any()), sizes)
        Z = family.encode(X)
        notes: list[str] = []
        method = methods.choose(method, model.weights, family, Z)
        if method == "em":  # which has a floor instead
            family.n_parameters(1)  # type: ignore[attr-defined]
        else:
            Z, notes = family.regularise(Z, schema.names)
        problem = Problem(methods.METHODS[method].weights(model.weights), family, Z)
        options = option_checks.resolve(method, problem, options)
    return Setup(model, method, options, schema, X, problem, notes)
