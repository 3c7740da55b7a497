"""A function whose rows depend on each other within a unit: through its effects, or directly."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from mixzoo.models.component import effects
from mixzoo.models.component.blocks import blocks_of
from mixzoo.models.component.integration import NODES, Integrator, PerUnit
from mixzoo.models.component.prior import Free
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.component.walks import Block, RowByRow, UnitByUnit
from mixzoo.models.core.arrays import (
    Array,
    Cells,
    Key,
    Labels,
    Params,
    PerRow,
    Row,
    Rows,
    Scalar,
    Values,
    take,
)
from mixzoo.models.core.layout import Units

Wanted = Bool[Array, " units"] | bool
PARABOLA = 1e-9  # a departure from one that is no more than rounding


class Longitudinal(TracedFamily):
    """The likelihood of whole units. A unit's rows each get an equal share of it."""

    static = (*TracedFamily.static, "rule", "lengths")
    joins_rows = True
    rule: int  # the nodes in each direction, or 0 if the integral is exact
    lengths: tuple[int, ...] = ()  # of the units of the table at hand, with jointly
    units: Units | None = None  # of that table

    def integrating(self, X: Cells) -> Self:
        """With its rule chosen, for the table that it was prepared on."""
        family, size = self.ready_for(X), effects.size(self.program.effects)
        family = family.replace(rule=self.nodes or NODES.get(size, 1))
        if not size or self.nodes:
            return family
        seeing, program = family.seeing(self.program.recipe.units(X)), self.program
        with program.alone():
            departures = [
                program.probe.run(_departure, seeing, values, X) for values in program.probe.values
            ]
        rounding = PARABOLA if program.in_float64 else PARABOLA**0.5
        return family.replace(rule=0) if max(departures) < rounding else family

    def ready_for(self, X: Rows) -> Self:
        if not self.jointly:
            return self
        return self.replace(
            lengths=tuple(blocks.length for blocks in blocks_of(self.program, np.asarray(X)))
        )

    def seeing(self, units: Units | None) -> Self:
        return self.replace(units=units)

    @property
    def _units(self) -> Units:
        assert self.units is not None, "a family of whole units must be told of them: see `seeing`"
        return self.units

    def _walk(self, X: Rows, by_unit: bool = False, wanted: Wanted = True) -> RowByRow:
        gaps, wanted = jnp.isnan(X) if self.incomplete else None, wanted & (self._units.sizes > 0)
        about = self.program, self._filled(X), gaps, self._units, wanted, by_unit
        return UnitByUnit(*about, self.lengths) if self.jointly else RowByRow(*about)

    def _integrator(self, walk: RowByRow) -> Integrator:
        def summed(function: Callable[..., Any], values: Params, given: Any) -> Any:
            return walk.total(lambda block, own: function(block.log_joint, own), values, given)

        size = effects.size(self.program.effects)
        return Integrator(summed, size, self.rule, len(walk.wanted), len(walk.cells))

    # The likelihood.

    def of_units(
        self, values: Params, X: Rows, by_unit: bool = False, wanted: Wanted = True
    ) -> PerUnit:
        """Under one cluster's ``values``, or with ``by_unit`` under each unit's own."""
        walk = self._walk(X, by_unit, wanted)
        each = jnp.where(walk.wanted, self._integrator(walk).log_integrals(values), 0.0)
        return jnp.where(jnp.isnan(each), -jnp.inf, each)

    def of_cluster(self, values: Params, X: Rows) -> PerRow:
        return self._units.shared_out(self.of_units(values, X))

    def under_own(self, params: Params, X: Rows, units: Units) -> PerUnit:
        return self.of_units(params, X, by_unit=True)

    def departure(self, values: Params, X: Rows) -> Scalar:
        """From the parabola that makes an integral exact."""
        return self._integrator(self._walk(X)).departure(values)

    # What EM climbs by.

    @property
    def cells_by_term(self) -> Float[np.ndarray, " 1"]:
        continuous = [s.origin.sources for s in self.program.likelihood.sites if not s.discrete]
        return np.array([len(frozenset().union(*continuous)) or np.inf])

    def row_terms(self, free: Free, X: Rows, weights: PerRow) -> Float[Array, "rows 1"]:
        values, wanted = self.program.prior.values(free), weights[self._units.heads] > 0
        return self._units.shared_out(self.of_units(values, X, wanted=wanted))[:, None]

    def row_scores(self, free: Free, X: Rows) -> Float[Array, "rows free"]:
        """Each unit's gradient, so divided among its rows that their products add up to its own."""

        def total(copies: Float[Array, "units free"]) -> Scalar:
            return self.of_units(jax.vmap(self.program.prior.values)(copies), X, by_unit=True).sum()

        sizes = jnp.maximum(self._units.sizes, 1)
        scores = jax.grad(total)(jnp.tile(free, (len(sizes), 1))) / jnp.sqrt(sizes)[:, None]
        return jnp.nan_to_num(scores, posinf=0, neginf=0).clip(-1e100, 1e100)[self._units.unit]

    # The effects, and new rows.

    def moments(self, values: Params, X: Rows) -> Float[Array, "2 units entries"]:
        """The mean and the variance of each unit's effects, given its rows and this cluster."""
        walk = self._walk(X)
        positions, weights = self._integrator(walk).posterior(values)

        def entries(block: Block, position: effects.Position) -> Values:
            drawn = block.effects_at(position)[0]
            return block.leads * jnp.concatenate([value.ravel() for value in drawn.values()])

        each = jax.lax.map(lambda at: walk.total(entries, values, at), positions)
        mean = (weights[..., None] * each).sum(0)
        return jnp.stack([mean, (weights[..., None] * (each - mean) ** 2).sum(0)])

    def expected(self, values: Params, X: Rows) -> Rows:
        walk = self.replace(incomplete=True)._walk(X)

        def fill(block: Block, position: effects.Position) -> Row:
            with_effects = values | block.effects_at(position)[0]
            return self._expected(with_effects, block.cells, block.gaps, block.length)

        if not self.program.effects:
            return walk.rows(fill, values, jnp.zeros((len(walk.wanted), 0)))

        def add(total: jax.Array, point: tuple[Values, PerUnit]) -> tuple[jax.Array, None]:
            return total + point[1][self._units.unit, None] * walk.rows(
                fill, values, point[0]
            ), None

        return jax.lax.scan(add, jnp.zeros(X.shape), self._integrator(walk).posterior(values))[0]

    def _drawn(self, key: Key, params: Params, labels: Labels, X: Rows, afresh: bool) -> Rows:
        """The effects come from their prior if ``afresh``, and otherwise follow the unit's rows."""
        walk, (row_key, unit_key) = (
            self.replace(incomplete=True)._walk(X, True),
            jax.random.split(key),
        )
        values = take(jax.tree.map(jnp.asarray, params), jnp.asarray(labels)[self._units.heads])
        sites = self.program.effects
        given: Values = jax.random.split(unit_key, len(walk.wanted))
        if known := bool(sites) and not afresh:
            given = self._integrator(walk).draw(unit_key, values)

        def fill(block: Block, own: Any) -> Row:
            about = block.likelihood, block.values, block.cells
            drawn = block.effects_at(own)[0] if known else effects.draw(sites, *about, own)
            gaps = np.tile(self.modelled, block.length) if afresh else block.gaps
            key = jax.random.fold_in(row_key, block.row)
            return self._fill(key, block.values | drawn, block.cells, gaps, block.length)

        return walk.rows(fill, values, given)


def _departure(family: Longitudinal, values: Params, X: Rows) -> Scalar:
    return family.departure(values, X)
