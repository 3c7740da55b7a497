"""The NumPyro distributions that the zoo needs and NumPyro lacks."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Float
from numpyro.distributions import Distribution, constraints

from mixzoo.models.core.arrays import Array, Key, Matrices, Params, Rows, Scores, Values
from mixzoo.models.core.layout import Layout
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


def replicate(key: Key, family: Any, prior: Any, phi: Params, params: Params, at: Layout) -> Rows:
    """A new row in place of each of a table's, in a cluster drawn given only the given columns."""
    label_key, row_key = jax.random.split(key)
    no_evidence = jnp.zeros((len(at.X), len(next(iter(params.values())))))
    labels = prior.of_rows(prior.draw_labels(label_key, phi, no_evidence, at), at)
    return family.replace(incomplete=True).seeing(at.units).redraw(row_key, params, labels, at.X)


class MixtureRow(Distribution):
    """One row of a mixture, in the data's units, with its label summed out.

    ``prior`` is the prior on the labels, and ``phi`` its parameters. A family that takes some
    columns as given needs a ``frame``: the rows to take them from.
    """

    support = constraints.real_vector
    pytree_data_fields = ("family", "prior", "phi", "params", "frame")

    def __init__(
        self, family: Any, prior: Any, phi: Params, params: Params, frame: Layout | None = None
    ) -> None:
        self.family, self.prior, self.phi, self.params = family, prior, phi, params
        self.frame, shape = frame, (family.dim,) if frame is None else frame.X.shape
        events = self.support.event_dim
        super().__init__(shape[:-events], shape[-events:], validate_args=False)  # gaps are NaN

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Values:
        family, n = self.family, math.prod(sample_shape)
        if self.frame is None:
            label_key, row_key = jax.random.split(key)
            labels = jax.random.categorical(label_key, self.phi["log_weights"], shape=(n,))
            rows = family.sample_rows(row_key, self.params, labels)
        else:
            at = self.frame._replace(X=family.encode(self.frame.X))
            table = partial(replicate, family=family, prior=self.prior, phi=self.phi, at=at)
            rows = jax.lax.map(partial(table, params=self.params), jax.random.split(key, n))
        return family.decode(rows).reshape(self.shape(sample_shape))

    def _scored(self, value: Values) -> tuple[Scores, Layout]:
        X, units = value.reshape(-1, self.family.dim), self.frame and self.frame.units
        at = Layout.unweighted(self.family.encode(X), units)
        log_lik = self.family.seeing(units).log_likelihood(self.params, at.X)
        return log_lik + self.family.log_jacobian(X)[:, None], at

    def terms(self, value: Values) -> tuple[Scores, Scores]:
        """Each observation's log weights, and its log density under each cluster."""
        if not (self.prior.by_row or self.prior.labels_units):
            raise ValueError(
                f"The draws of {type(self.prior).__name__} labels cannot be relabelled from a "
                "NumPyro run. Use mixzoo.fit with method='nuts', which relabels them."
            )
        log_lik, at = self._scored(value)
        log_weights = self.prior.log_joint(self.phi, jnp.zeros_like(log_lik), at)
        if self.prior.labels_units and at.units is not None:
            return log_weights[at.units.heads], at.units.total(log_lik)
        return log_weights, log_lik

    def log_prob(self, value: Values) -> Values:
        return self.prior.log_marginal(self.phi, *self._scored(value)).reshape(value.shape[:-1])


class MixtureTable(MixtureRow):
    """A whole table whose labels depend on each other. Each observation has a log density."""

    support = constraints.independent(constraints.real, 2)

    def log_prob(self, value: Values) -> Values:
        return self.prior.log_marginal(self.phi, *self._scored(value))
