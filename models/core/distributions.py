"""The NumPyro distributions that the zoo needs and NumPyro lacks."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Float
from numpyro.distributions import Distribution, constraints

from mixzoo.models.core.arrays import Array, Key, Matrices, Params, PerSlot, Rows, Values
from mixzoo.models.core.linalg import LOG_2PI, invert_upper, log_det
from mixzoo.models.core.random import logit_beta
from mixzoo.models.core.shortcuts.special import gammaln


def log_beta(a: Values | float, b: Values | float) -> Values:
    return gammaln(a) + gammaln(b) - gammaln(a + b)


class LogitBeta(Distribution):
    """The logit of a Beta(a, b) variable. Unlike the variable, it never rounds to 0 or 1."""

    support = constraints.real
    pytree_data_fields = ("a", "b")

    def __init__(self, a: Values | float, b: Values | float) -> None:
        self.a, self.b = jnp.broadcast_arrays(a, b)
        super().__init__(self.a.shape)

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Values:
        return logit_beta(key, jnp.broadcast_to(self.a, self.shape(sample_shape)), self.b)

    def log_prob(self, value: Values) -> Values:
        log_v = jax.nn.log_sigmoid(value)
        return self.a * log_v + self.b * jax.nn.log_sigmoid(-value) - log_beta(self.a, self.b)


class RootNormal(Distribution):
    """A multivariate normal with precision R Rᵀ, for an upper triangular ``root`` R."""

    support = constraints.real_vector
    pytree_data_fields = ("loc", "root")

    def __init__(self, loc: Float[Array, "... dim"], root: Matrices) -> None:
        self.loc, self.root = loc, root
        super().__init__(root.shape[:-2], root.shape[-1:])

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Values:
        noise = jax.random.normal(key, self.shape(sample_shape))
        return self.loc + (noise[..., None] * invert_upper(self.root)).sum(-2)

    def log_prob(self, value: Values) -> Values:
        white = ((value - self.loc)[..., None] * self.root).sum(-2)
        return log_det(self.root) - (white**2 + LOG_2PI).sum(-1) / 2


def replicate(key: Key, family: Any, log_weights: PerSlot, params: Params, X: Rows) -> Rows:
    """A new row in place of each of ``X``, in a cluster drawn given only its given columns."""
    label_key, row_key = jax.random.split(key)
    family = family.replace(incomplete=True)
    log_p = jnp.broadcast_to(log_weights, (len(X), len(log_weights)))
    if family.conditions().any():  # some may be covariates of the weights
        log_p += family.log_likelihood(params, family.only_given(X))
    labels = jax.random.categorical(label_key, jnp.where(jnp.isnan(log_p), -jnp.inf, log_p))
    return family.redraw(row_key, params, labels, X)


class MixtureRow(Distribution):
    """One row of a mixture, in the data's units, with its label summed out.

    A family that takes some columns as given needs a ``frame``: the rows to take them from.
    """

    support = constraints.real_vector
    pytree_data_fields = ("family", "log_weights", "params", "frame")

    def __init__(
        self, family: Any, log_weights: PerSlot, params: Params, frame: Rows | None = None
    ) -> None:
        self.family, self.log_weights, self.params, self.frame = family, log_weights, params, frame
        shape = (family.dim,) if frame is None else frame.shape
        super().__init__(shape[:-1], shape[-1:], validate_args=False)  # missing cells are NaN

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Values:
        family, n = self.family, math.prod(sample_shape)
        if self.frame is None:
            label_key, row_key = jax.random.split(key)
            labels = jax.random.categorical(label_key, self.log_weights, shape=(n,))
            rows = family.sample_rows(row_key, self.params, labels)
        else:
            frames = jnp.tile(family.encode(self.frame), (n, 1))
            rows = replicate(key, family, self.log_weights, self.params, frames)
        return family.decode(rows).reshape(self.shape(sample_shape))

    def log_prob(self, value: Values) -> Values:
        X = value.reshape(-1, *self.event_shape)
        joint = self.log_weights + self.family.log_likelihood(self.params, self.family.encode(X))
        return (logsumexp(joint, axis=-1) + self.family.log_jacobian(X)).reshape(value.shape[:-1])
