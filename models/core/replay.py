"""Sampled sites whose values mean the same whatever rows the model is called on.

NumPyro scores held-out rows by calling the model on them with the sampled sites replayed. So
nothing between a sampled site and the likelihood may be computed from the rows. Yet families
standardise by the rows, because NUTS starts near 0 and takes steps of about 1.

Both needs are met by sampling a site in the data's units, and putting the standardisation in the
bijection of its support. NUTS and the automatic guides then move in standardised space, and the
draws that they return are in the data's units.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import Transform, biject_to
from numpyro.primitives import Messenger

from mixzoo.models.core.arrays import Key, Scalar, Values

# From a site's prior to its value, by way of other sites.
StandIn = Callable[[Distribution], Values]


class standing_in(Messenger):
    """Give the named sites the values of their stand-ins, and record them as deterministic."""

    def __init__(self, stand_ins: Mapping[str, StandIn]) -> None:
        self.stand_ins = stand_ins
        super().__init__()

    def process_message(self, site: dict[str, Any]) -> None:
        if site["type"] == "sample" and site["name"] in self.stand_ins:
            site["value"] = self.stand_ins[site["name"]](site["fn"])
            site["stop"] = True  # so that a replay of the recorded value cannot overrule this one
            unscoped = site["name"].rpartition("/")[2]
            numpyro.deterministic(unscoped, site["value"])


class ChangeOfUnits:
    """An invertible affine map of a whole site, with the log of its determinant."""

    def __init__(
        self,
        forward: Callable[[Values], Values],
        backward: Callable[[Values], Values],
        log_det: Callable[[tuple[int, ...]], Scalar],
    ) -> None:
        self.forward, self.backward, self.log_det = forward, backward, log_det

    @classmethod
    def scaling(cls, factor: Values, shift: Values | float = 0.0) -> "ChangeOfUnits":
        """x -> shift + factor x, entry by entry."""
        return cls(
            lambda x: shift + factor * x,
            lambda y: (y - shift) / factor,
            lambda shape: jnp.broadcast_to(jnp.log(factor), shape).sum(),
        )

    @classmethod
    def linear(cls, matrix: Values, shift: Values | float = 0.0) -> "ChangeOfUnits":
        """x -> shift + x @ matrix, along the last axis."""
        xp = np if isinstance(matrix, np.ndarray) else jnp  # NumPy keeps float64
        inverse, log_det = xp.linalg.inv(matrix), xp.linalg.slogdet(matrix)[1]
        return cls(
            lambda x: shift + x @ matrix,
            lambda y: (y - shift) @ inverse,
            lambda shape: np.prod(shape[:-1]) * log_det,
        )

    def at(self, name: str) -> StandIn:
        """Sample the site ``name`` in the new units, and take its value back to the old."""
        return lambda prior: self.backward(numpyro.sample(name, _InUnits(prior, self)))


class _Support(constraints.Constraint):
    """A set that is given by its bijection from unconstrained space."""

    def __init__(self, bijection: "_Bijection", event_dim: int) -> None:
        self.bijection, self._event_dim = bijection, event_dim

    @property
    def event_dim(self) -> int:
        return self._event_dim

    def __call__(self, value: Values) -> Values:
        return jnp.ones(value.shape[: value.ndim - self.event_dim], bool)

    def feasible_like(self, prototype: Values) -> Values:
        return self.bijection(jnp.zeros(self.bijection.inverse_shape(prototype.shape)))

    def tree_flatten(self) -> tuple[Any, ...]:
        return (), ((), vars(self))


biject_to.register(_Support, lambda support: support.bijection)


class _Bijection(Transform):
    def tree_flatten(self) -> tuple[Any, ...]:
        return (), ((), vars(self))


class _ThenUnits(_Bijection):
    """The bijection onto a prior's support, followed by a change of units."""

    def __init__(self, prior: Distribution, units: ChangeOfUnits) -> None:
        self.inner, self.units, self.shape = biject_to(prior.support), units, prior.event_shape

    @property
    def domain(self) -> constraints.Constraint:
        return self.inner.domain

    @property
    def codomain(self) -> _Support:
        return _Support(self, len(self.shape))

    def __call__(self, free: Values) -> Values:
        return self.units.forward(self.inner(free))

    def _inverse(self, value: Values) -> Values:
        return self.inner.inv(self.units.backward(value))

    def log_abs_det_jacobian(
        self, free: Values, value: Values, intermediates: Any = None
    ) -> Values:
        inner = self.inner.log_abs_det_jacobian(free, self.inner(free))
        return inner + self.units.log_det(self.shape)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return self.inner.forward_shape(shape)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return self.inner.inverse_shape(shape)


class _InUnits(Distribution):
    pytree_data_fields = ("prior",)
    pytree_aux_fields = ("units",)

    def __init__(self, prior: Distribution, units: ChangeOfUnits) -> None:
        self.prior, self.units = prior, units
        super().__init__(prior.batch_shape, prior.event_shape, validate_args=False)

    @property
    def support(self) -> _Support:
        return _ThenUnits(self.prior, self.units).codomain

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Values:
        return self.units.forward(self.prior.sample(key, sample_shape))

    def log_prob(self, value: Values) -> Values:
        log_det = self.units.log_det(self.event_shape)
        return self.prior.log_prob(self.units.backward(value)) - log_det


class _Onto(_Bijection):
    """From the vector of no entries to one fixed vector."""

    domain = constraints.real_vector

    def __init__(self, value: Values) -> None:
        self.value = value

    @property
    def codomain(self) -> _Support:
        return _Support(self, 1)

    def __call__(self, free: Values) -> Values:
        return jnp.broadcast_to(self.value, self.forward_shape(free.shape))

    def _inverse(self, value: Values) -> Values:
        return value[..., :0]

    def log_abs_det_jacobian(
        self, free: Values, value: Values, intermediates: Any = None
    ) -> Values:
        return jnp.zeros(free.shape[:-1])

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], len(self.value))

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], 0)


class Constant(Distribution):
    """A vector that travels with the draws. Unlike ``Delta``, NUTS has nothing in it to sample."""

    pytree_data_fields = ("value",)

    def __init__(self, value: Values) -> None:
        self.value = value
        super().__init__((), value.shape, validate_args=False)

    @property
    def support(self) -> _Support:
        return _Onto(self.value).codomain

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Values:
        return jnp.broadcast_to(self.value, self.shape(sample_shape))

    def log_prob(self, value: Values) -> Values:
        return jnp.zeros(value.shape[:-1])
