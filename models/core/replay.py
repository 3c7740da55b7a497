"""Sampled sites whose values mean the same whatever rows the model is called on.

NumPyro scores held-out rows by calling the model on them with the sampled sites replayed. So
nothing between a sampled site and the likelihood may be computed from the rows. Yet families
standardise by the rows, because NUTS starts near 0 and takes steps of about 1.

Both needs are met by sampling a site in the data's units, and putting the standardisation in the
bijection of its support. NUTS and the automatic guides then move in standardised space, and the
draws that they return are in the data's units.
"""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import Distribution
from numpyro.primitives import Messenger

from mixzoo.models.core.arrays import NumPyroSite, Scalar, Values
from mixzoo.models.core.custom import Chart, Custom

# From a site's prior to its value, by way of other sites.
StandIn = Callable[[Distribution], Values]


class standing_in(Messenger):
    """Give the named sites the values of their stand-ins, and record them as deterministic."""

    def __init__(self, stand_ins: Mapping[str, StandIn]) -> None:
        self.stand_ins = stand_ins
        super().__init__()

    def process_message(self, site: NumPyroSite) -> None:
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
        return lambda prior: self.backward(numpyro.sample(name, self.of(prior)))

    def of(self, prior: Distribution) -> Custom:
        """``prior`` in the new units, with the same unconstrained coordinates as before."""
        old, log_det = Chart.of(prior), self.log_det(prior.shape())
        chart = Chart(
            old.free_shape,
            lambda free: self.forward(old.constrain(free)),
            lambda value: old.unconstrain(self.backward(value)),
            lambda free: old.log_jacobian(free) + log_det,
        )
        return Custom(
            prior.shape(),
            lambda key: self.forward(prior.sample(key)),
            lambda value: prior.log_prob(self.backward(value)) - log_det,
            chart,
        )


def constant(value: Values) -> Custom:
    """A vector that travels with the draws. Unlike ``Delta``, it gives NUTS nothing to sample."""
    no_coordinates = Chart((0,), lambda _: value, lambda _: value[:0], lambda _: jnp.zeros(()))
    return Custom(value.shape, lambda _: value, lambda _: jnp.zeros(()), no_coordinates)
