"""Compiled passes over a long table's units: a row at a time, or a whole unit at a time.

Neither pads a unit to the length of another, so time and memory follow the number of rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, PyTree

from mixzoo.models.component import effects
from mixzoo.models.component.likelihood import Gaps, Likelihood
from mixzoo.models.component.program import Program
from mixzoo.models.core.arrays import Array, Flag, Index, Params, Row, Rows, Scalar, take
from mixzoo.models.core.layout import Units


class Block(NamedTuple):
    """What the function is called on: one row, or a unit's rows end to end."""

    program: Program
    length: int
    values: Params  # of its cluster's sites
    cells: Row  # with a filler in the gaps
    gaps: Gaps | None
    row: Index  # its first
    leads: Flag  # whether it is the first of its unit, and so counts the effects' prior

    @property
    def likelihood(self) -> Likelihood:
        return self.program.of_length(self.length)

    def effects_at(self, position: effects.Position) -> tuple[Params, Scalar]:
        return effects.at(self.program.effects, self.likelihood, self.values, self.cells, position)

    def log_joint(self, position: effects.Position) -> Scalar:
        drawn, log_prior = self.effects_at(position)
        terms = self.likelihood.terms(self.values | drawn, self.cells, self.gaps)
        return sum((term.sum() for term in terms), jnp.where(self.leads, log_prior, 0.0))


Visit = Callable[[Block, Any], PyTree]  # of a block, and of whatever was given for its unit


@dataclass
class RowByRow:
    """For a function whose rows are independent, given the effects."""

    program: Program
    cells: Rows
    gaps: Gaps | None
    units: Units
    wanted: Bool[Array, " units"]  # the others are given zeros
    by_unit: bool  # whether the parameters have the units as their first axis

    def rows(self, visit: Visit, values: Params, given: Any) -> PyTree:
        """``visit`` of each row. Unwanted rows may have no density, so a wanted one stands in."""
        unit, number = jnp.asarray(self.units.unit), jnp.arange(len(self.cells))
        wanted = jnp.asarray(self.wanted)[unit]
        cells, gaps = jax.tree.map(
            lambda a: jnp.where(wanted[:, None], a, jnp.asarray(a)[wanted.argmax()]),
            (self.cells, self.gaps),
        )
        leads = jnp.asarray(self.units.heads)[unit] == number

        def of_row(values: Params, given: Any, *rest: Any) -> PyTree:
            return visit(Block(self.program, 1, values, *rest), given)

        each = jax.vmap(of_row, (0 if self.by_unit else None, 0, 0, 0, 0, 0))
        own = _taken(values, unit) if self.by_unit else values
        return each(own, _taken(given, unit), cells, gaps, number, leads)

    def total(self, visit: Visit, values: Params, given: Any) -> PyTree:
        """Each unit's sum of ``visit``."""
        totals = jax.tree.map(self.units.total, self.rows(visit, values, given))
        return jax.tree.map(lambda a: jnp.where(self.wanted, a.T, 0.0).T, totals)


@dataclass
class UnitByUnit(RowByRow):
    """For a function of whole units. Each unit goes to the trace of its own length."""

    lengths: tuple[int, ...]

    def _each(
        self, visit: Callable[..., PyTree], skip: Callable[..., PyTree]
    ) -> Callable[..., PyTree]:
        """From a carry, a unit, its parameters and what it was given, to ``visit`` or ``skip``."""
        order, heads = jnp.asarray(self.units.order), jnp.asarray(self.units.heads)
        table, starts = _taken((self.cells, self.gaps), order), jnp.asarray(self.units.place)[heads]
        matches = jnp.asarray(self.units.sizes)[:, None] == np.array(self.lengths)
        branch = jnp.where(self.wanted & matches.any(1), matches.argmax(1), len(self.lengths))

        def of_length(length: int, carry: Any, unit: Index, values: Params, given: Any) -> PyTree:
            cut = partial(jax.lax.dynamic_slice_in_dim, start_index=starts[unit], slice_size=length)
            cells, gaps = jax.tree.map(lambda a: cut(a).ravel(), table)
            block = Block(self.program, length, values, cells, gaps, heads[unit], True)
            return visit(carry, block, given, starts[unit])

        branches = [partial(of_length, length) for length in self.lengths]

        def step(carry: Any, unit: Index, values: Params, given: Any) -> PyTree:
            shapes = jax.eval_shape(branches[0], carry, unit, values, given)
            every: list[Callable[..., PyTree]] = [*branches, lambda carry, *_: skip(carry, shapes)]
            return jax.lax.switch(branch[unit], every, carry, unit, values, given)

        return step

    def _scan(self, step: Callable[..., PyTree], carry: Any, values: Params, given: Any) -> PyTree:
        def of_unit(carry: Any, unit: tuple[Index, Params | None, Any]) -> PyTree:
            return step(carry, unit[0], values if unit[1] is None else unit[1], unit[2])

        each = jnp.arange(len(self.wanted)), values if self.by_unit else None, given
        return jax.lax.scan(jax.checkpoint(of_unit, prevent_cse=False), carry, each)

    def total(self, visit: Visit, values: Params, given: Any) -> PyTree:
        step = self._each(
            lambda _, block, given, start: (None, visit(block, given)),
            lambda _, shapes: jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes),
        )
        return self._scan(step, None, values, given)[1]

    def rows(self, visit: Visit, values: Params, given: Any) -> Rows:
        """``visit`` gives a block's cells."""

        def write(table: Rows, block: Block, given: Any, start: Index) -> tuple[Rows, None]:
            cells = visit(block, given).reshape(block.length, -1)
            return jax.lax.dynamic_update_slice_in_dim(table, cells, start, 0), None

        step = self._each(write, lambda table, _: (table, None))
        in_order = self._scan(step, _taken(self.cells, self.units.order), values, given)[0]
        return in_order[self.units.place]


def _taken(tree: PyTree, index: Array) -> PyTree:
    return take(jax.tree.map(jnp.asarray, tree), index)
