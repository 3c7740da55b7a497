"""Weights of finite mixtures."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Array, Counts, Key, Numbers, OwnSlot, PerSlot, Scalar, Values
from mixzoo.models.core.random import log_dirichlet
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.weights.base import FiniteWeights
from mixzoo.models.weights.sticks import sample_sticks, sum_after


class Dirichlet(FiniteWeights):
    """π ~ Dirichlet(c). ``concentration`` is c itself, for each component: not alpha / K.

    Parameters
    ----------
    n_components : int
        The number of components.
    concentration : float or array
        Each component's Dirichlet parameter. Below 1 it lets components empty.

    Examples
    --------
    >>> from mixzoo.models import Dirichlet, Gaussian, Mixture
    >>> model = Mixture(Dirichlet(3, concentration=0.5), Gaussian())
    >>> model.weights
    Dirichlet(n_components=3, concentration=0.5)
    """

    def __init__(self, n_components: int, concentration: Numbers = 1.0) -> None:
        self.n_components = checks.whole("n_components", n_components)
        self.concentration = checks.positive("concentration", concentration)
        checks.vector("concentration", self.concentration, self.n_components, each="component")

    def prepare(self, n_rows: int, slots: int) -> Self:
        c = np.zeros(slots)
        c[: self.size] = self.concentration
        return super().prepare(n_rows, slots).replace(concentration=c)

    def log_prior(self, counts: Counts) -> Scalar:
        def log_normaliser(c: PerSlot) -> Values:
            return gammaln(jnp.where(self.active, c, 1.0)).sum() - gammaln(c.sum())

        return log_normaliser(self.concentration + counts) - log_normaliser(self.concentration)

    def log_seat(self, counts: Counts) -> PerSlot:
        return jnp.log(self.concentration + counts)

    def log_seat_without(self, counts: Counts, own: OwnSlot) -> Float[Array, "#rows slots"]:
        return jnp.where(own, self.log_seat(counts - 1), self.log_seat(counts))

    def draw(self, key: Key, counts: Counts) -> PerSlot:
        return log_dirichlet(key, self.concentration + counts)

    def sample_prior(self) -> PerSlot:
        """A Dirichlet vector is a stick broken at v_k ~ Beta(c_k, Σ_{j>k} c_j)."""
        return sample_sticks(self.concentration[:-1], sum_after(self.concentration)[:-1])

    def sites(self, counts: Counts) -> dict[str, Values]:
        c = self.concentration + counts
        return {"sticks": jnp.log(c / sum_after(c))[:-1]} if len(c) > 1 else {}

    def maximum_likelihood(self, counts: Counts) -> PerSlot:
        return jnp.where(self.active, jnp.log(counts / counts.sum() + 1e-300), -jnp.inf)

    def n_parameters(self) -> int:
        return self.size - 1


class EqualWeights(FiniteWeights):
    """Every weight is 1 / ``n_components``.

    Parameters
    ----------
    n_components : int
        The number of components.

    Examples
    --------
    >>> from mixzoo.models import EqualWeights, Gaussian, Mixture
    >>> model = Mixture(EqualWeights(4), Gaussian())
    >>> model.weights
    EqualWeights(n_components=4)
    """

    def __init__(self, n_components: int) -> None:
        self.n_components = checks.whole("n_components", n_components)

    def _log_weights(self) -> PerSlot:
        return jnp.log(self.active / self.active.sum())

    def log_prior(self, counts: Counts) -> Scalar:
        return -counts.sum() * jnp.log(self.active.sum())

    def log_seat(self, counts: Counts) -> PerSlot:
        return self._log_weights()

    def draw(self, key: Key, counts: Counts) -> PerSlot:
        return self._log_weights()

    def sample_prior(self) -> PerSlot:
        return self._log_weights()

    def sites(self, counts: Counts) -> dict[str, Values]:
        return {}

    def maximum_likelihood(self, counts: Counts) -> PerSlot:
        return self._log_weights()

    def n_parameters(self) -> int:
        return 0
