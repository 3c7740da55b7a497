"""Integrals over each unit's effects, by adaptive Gauss-Hermite quadrature.

A unit's likelihood is ∫ exp h(z) dz, where h is the log prior of its effects z plus the
log-likelihood of its rows. Newton's method finds the top of each h, and the curvature there says
how wide it is. The nodes are moved and stretched to match (Liu and Pierce, 1994). One node is
Laplace's approximation, which is exact if h is a parabola, as it is for a linear normal model.

Nothing here knows of rows: a :data:`Summed` adds them up, for all the units at once.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree
from scipy.special import ndtri

from mixzoo.models.component.effects import Position
from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import Array, Flag, Index, Key, Params, Scalar

NODES = {1: 21, 2: 9, 3: 5}  # in each direction, by the number of effects; past that, 1
MOST_POINTS = 1024  # of the finer rule that a fit is checked by
MOST_STEPS, NO_GAIN = 60, 1e-13  # of Newton's method; the gain is in nats
AT_ONCE = 2**21  # nodes times rows; past that the nodes are taken in turn, to bound the memory
PROPOSALS = 32  # among which a draw of a unit's effects is chosen

PerUnit = Float[Array, " units"]
Positions = Float[Array, "units effects"]
Points = Float[Array, "points effects"]
LogJoint = Callable[[Position], Scalar]  # a block's share of its unit's h
# (f, the parameters, something for each unit) -> each unit's sum of f(a block's share, that thing)
Summed = Callable[[Callable[[LogJoint, Any], PyTree], Params, Any], PyTree]


class Top(NamedTuple):
    """The parabola that touches each unit's h."""

    position: Positions
    height: PerUnit
    slope: Positions
    root: Float[Array, "units effects effects"]  # R Rᵀ is the inverse of minus the Hessian

    @property
    def step(self) -> Positions:
        return self.coloured((self.root * self.slope[..., None]).sum(1))

    @property
    def gain(self) -> PerUnit:
        return (self.slope * self.step).sum(1) / 2

    @property
    def log_integral(self) -> PerUnit:
        return (
            self.height + self.gain + la.log_det(self.root) + self.slope.shape[1] * la.LOG_2PI / 2
        )

    def coloured(self, white: Float[Array, "*units effects"]) -> Positions:
        return (self.root * white[..., None, :]).sum(-1)


def grid(size: int, nodes: int) -> tuple[Points, Float[np.ndarray, " points"]]:
    """Points and log weights that average over a standard normal: a grid, if that is not huge."""
    if nodes**size > MOST_POINTS and size > max(NODES):
        from scipy.stats import qmc  # slow to import

        points = ndtri(qmc.Sobol(size, seed=0).random(MOST_POINTS))
        return points, np.full(MOST_POINTS, -np.log(MOST_POINTS))
    places, weights = np.polynomial.hermite_e.hermegauss(nodes)
    index = np.array(list(itertools.product(range(nodes), repeat=size)))
    return places[index], np.log(weights / weights.sum())[index].sum(1)


def finer(nodes: int) -> int:
    """The nodes of the rule that checks one with so many."""
    return 2 * nodes + 1 if nodes != NODES[max(NODES)] else 9


def _value(log_joint: LogJoint, position: Position) -> Scalar:
    return log_joint(position)


class Integrator(NamedTuple):
    """For one table. ``nodes`` is 0 if every h is a parabola."""

    summed: Summed
    size: int  # of a unit's effects
    nodes: int
    n_units: int
    n_rows: int

    def _touching(self, values: Params, position: Positions | None) -> Top:
        """At ``position``, or at the origin. A curvature of the wrong sign is made positive."""

        def derivatives(log_joint: LogJoint, at: Position | None) -> PyTree:
            def slope(z: Position) -> tuple[Position, tuple[Scalar, Position]]:
                height, gradient = jax.value_and_grad(log_joint)(z)
                return gradient, (height, gradient)

            return jax.jacfwd(slope, has_aux=True)(jnp.zeros(self.size) if at is None else at)

        hessian, (height, slope) = self.summed(derivatives, values, position)
        sound = jnp.isfinite(la.inverse_root(-jax.lax.stop_gradient(hessian))).all((1, 2))
        diagonal = (1 + jnp.abs(hessian)) * jnp.eye(self.size)
        root = la.inverse_root(jnp.where(sound[:, None, None], -hessian, diagonal))
        return Top(0 * slope if position is None else position, height, slope, root)

    def top(self, values: Params) -> Top:
        """By Newton's steps, each shortened until it gains. It has no derivative."""
        values = jax.lax.stop_gradient(values)

        def step(carry: tuple[Index, Top, PerUnit]) -> tuple[Index, Top, PerUnit]:
            done, best, lengths = carry
            trial = self._touching(values, best.position + lengths[:, None] * best.step)
            better = trial.height >= best.height - NO_GAIN * jnp.abs(best.height)
            better &= jnp.isfinite(trial.gain)
            best = jax.tree.map(lambda new, old: jnp.where(better, new.T, old.T).T, trial, best)
            return done + 1, best, jnp.where(better, jnp.minimum(2 * lengths, 1), lengths / 4)

        def is_climbing(carry: tuple[Index, Top, PerUnit]) -> Flag:
            done, best, lengths = carry
            return (done == 0) | (done < MOST_STEPS) & jnp.any(lengths * best.gain > NO_GAIN)

        zeros, ones = jnp.zeros((self.n_units, self.size)), jnp.ones(self.n_units)
        blank = Top(zeros, -jnp.inf * ones, zeros, ones[:, None, None] * jnp.eye(self.size))
        start: tuple[Index, Top, PerUnit] = 0, blank, ones
        return jax.lax.while_loop(is_climbing, step, start)[1]

    def _log_ratios(
        self, values: Params, top: Top, points: Float[Array, "points *units effects"]
    ) -> Float[Array, "points units"]:
        """At each point, exp h over the density of the normal that the ``top`` stands for."""

        def at(point: Float[Array, "*units effects"]) -> PerUnit:
            heights = self.summed(_value, values, top.position + top.coloured(point))
            heights = jnp.where(jnp.isnan(heights), -jnp.inf, heights)
            return (
                heights + la.log_det(top.root) + ((point**2).sum(-1) + self.size * la.LOG_2PI) / 2
            )

        if len(points) * self.n_rows <= AT_ONCE:
            return jax.vmap(at)(points)
        return jax.lax.map(jax.checkpoint(at), points)

    def log_integrals(self, values: Params) -> PerUnit:
        if not self.size:
            return self.summed(lambda log_joint, _: log_joint(jnp.zeros(0)), values, None)
        if self.nodes == 0:
            return self._touching(values, None).log_integral
        top = self.top(values)
        if self.nodes > 1:  # a good rule hardly notices where its nodes are, so they are held still
            points, log_weights = grid(self.size, self.nodes)
            return jax.nn.logsumexp(log_weights[:, None] + self._log_ratios(values, top, points), 0)

        # Laplace's does notice. Two more steps give the top's first and second derivatives.
        def again(_: Index, top: Top) -> Top:
            return self._touching(values, top.position + top.step)

        return jax.lax.fori_loop(0, 3, again, top).log_integral

    def posterior(
        self, values: Params
    ) -> tuple[Float[Array, "points units effects"], Float[Array, "points units"]]:
        """Points and weights that stand for each unit's effects, given its rows."""
        top = self.top(values)
        points, log_weights = grid(self.size, max(self.nodes, 3))
        weights = jax.nn.softmax(log_weights[:, None] + self._log_ratios(values, top, points), 0)
        return top.position + jax.vmap(top.coloured)(points), weights

    def draw(self, key: Key, values: Params) -> Positions:
        """From each unit's posterior, by importance resampling."""
        top, (normal_key, choice_key) = self.top(values), jax.random.split(key)
        shape = PROPOSALS if self.nodes else 1, self.n_units, self.size
        points = jax.random.normal(normal_key, shape)
        chosen = jax.random.categorical(choice_key, self._log_ratios(values, top, points), axis=0)
        return top.position + top.coloured(points[chosen, np.arange(self.n_units)])

    def departure(self, values: Params) -> Scalar:
        """How far any unit's h is from a parabola, as a share of its size: by third differences."""
        directions = np.cos(np.outer([1.0, 2.4, 4.1], 1 + np.arange(self.size)))
        points = np.multiply.outer([-3.5, -1.5, 0.5, 2.5], directions).reshape(-1, self.size)
        each = jax.lax.map(
            lambda z: self.summed(lambda log_joint, _: log_joint(z), values, None), points
        ).reshape(4, -1)
        third = np.array([-1, 3, -3, 1]) @ each
        return jnp.nan_to_num(jnp.abs(third) / (1 + jnp.abs(each).max(0)), nan=1.0).max()
