"""A NumPyro distribution made of plain functions, with its own map from unconstrained space."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import Transform, biject_to

from mixzoo.models.core.arrays import Key, Scalar, Values

Shape = tuple[int, ...]


def _over_leading_axes(function: Callable[..., Values], x: Values, shape: Shape) -> Values:
    for _ in range(jnp.ndim(x) - len(shape)):
        function = jax.vmap(function)
    return function(x)


class Chart(NamedTuple):
    """Coordinates for a site's support. Each function takes one whole value, with no batch."""

    free_shape: Shape
    constrain: Callable[[Values], Values]
    unconstrain: Callable[[Values], Values]
    log_jacobian: Callable[[Values], Scalar]  # at the unconstrained value
    period: float = 0.0  # if not 0, unconstrained values this far apart are the same point

    @classmethod
    def of(cls, distribution: Distribution) -> "Chart":
        """For a random walk. It can differ from the one that NUTS gets: see :class:`Custom`."""
        if isinstance(distribution, Custom):
            return distribution.walking
        bijection = biject_to(distribution.support)
        return cls(
            tuple(bijection.inverse_shape(distribution.shape())),
            bijection,
            bijection.inv,
            lambda free: jnp.sum(bijection.log_abs_det_jacobian(free, bijection(free))),
        )


class Custom(Distribution):
    """One event of the given ``shape``. NUTS and the automatic guides move on the ``chart``.

    A random walk moves on ``walking``, which may be periodic, and is by default the same chart.
    """

    pytree_aux_fields = ("draw", "log_density", "chart", "walking")

    def __init__(
        self,
        shape: Shape,
        draw: Callable[[Key], Values],
        log_density: Callable[[Values], Scalar],
        chart: Chart,
        walking: Chart | None = None,
    ) -> None:
        self.draw, self.log_density, self.chart = draw, log_density, chart
        self.walking = walking or chart
        super().__init__((), shape, validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        return _Support(self.chart, self.event_shape)

    def sample(self, key: Key, sample_shape: Shape = ()) -> Values:
        keys = jax.random.split(key, sample_shape) if sample_shape else key
        return _over_leading_axes(self.draw, keys, key.shape)

    def log_prob(self, value: Values) -> Values:
        return _over_leading_axes(self.log_density, value, self.event_shape)


class _Support(constraints.Constraint):
    def __init__(self, chart: Chart, shape: Shape) -> None:
        self.chart, self.shape = chart, shape

    @property
    def event_dim(self) -> int:
        return len(self.shape)

    def __call__(self, value: Values) -> Values:
        return jnp.ones(value.shape[: value.ndim - self.event_dim], bool)

    def feasible_like(self, prototype: Values) -> Values:
        inside = self.chart.constrain(jnp.ones(self.chart.free_shape))
        return jnp.broadcast_to(inside, prototype.shape)

    def tree_flatten(self) -> tuple[object, ...]:
        return (), ((), vars(self))


class _Bijection(Transform):
    def __init__(self, support: _Support) -> None:
        self.support, self.chart = support, support.chart

    @property
    def domain(self) -> constraints.Constraint:
        return constraints.independent(constraints.real, len(self.chart.free_shape))

    @property
    def codomain(self) -> constraints.Constraint:
        return self.support

    def __call__(self, free: Values) -> Values:
        return _over_leading_axes(self.chart.constrain, free, self.chart.free_shape)

    def _inverse(self, value: Values) -> Values:
        return _over_leading_axes(self.chart.unconstrain, value, self.support.shape)

    def log_abs_det_jacobian(
        self, free: Values, value: Values, intermediates: None = None
    ) -> Values:
        return _over_leading_axes(self.chart.log_jacobian, free, self.chart.free_shape)

    def forward_shape(self, shape: Shape) -> Shape:
        return (*shape[: len(shape) - len(self.chart.free_shape)], *self.support.shape)

    def inverse_shape(self, shape: Shape) -> Shape:
        return (*shape[: len(shape) - len(self.support.shape)], *self.chart.free_shape)

    def tree_flatten(self) -> tuple[object, ...]:
        return (), ((), vars(self))


biject_to.register(_Support, _Bijection)
