"""What a prior on the weights must provide.

Inference keeps its clusters in a fixed number of *slots*, some of them empty. ``counts`` is
[slots]: the number of rows in each, fractional under CAVI.
"""

from abc import ABC, abstractmethod
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpyro.distributions import Gamma

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Array, Counts, Key, OwnSlot, PerSlot, Scalar, SlotMask, Values
from mixzoo.models.core.hyper import Hyper
from mixzoo.models.core.module import Module
from mixzoo.models.core.shortcuts.special import once


class Weights(Module, ABC):
    """A prior on the weights, seen through the labels with the weights summed out."""

    @abstractmethod
    def prepare(self, n_rows: int, slots: int) -> Self:
        """A copy that works on ``slots`` slots holding ``n_rows`` rows in all."""

    @abstractmethod
    def log_prior(self, counts: Counts) -> Scalar:
        """The log probability of one assignment of the rows that has these counts."""

    @abstractmethod
    def log_seat(self, counts: Counts) -> PerSlot:
        """[slots]: the log probability that one more row joins each slot, up to a constant."""

    @abstractmethod
    def vacancies(self, counts: Counts) -> SlotMask:
        """[slots]: where a new cluster may open."""

    @abstractmethod
    def draw(self, key: Key, counts: Counts) -> PerSlot:
        """[slots]: log weights from their posterior."""

    @property
    def most_clusters(self) -> int | None:
        """The most clusters that the prior allows, if it has a limit."""
        return None

    def log_seat_without(self, counts: Counts, own: OwnSlot) -> Float[Array, "#rows slots"]:
        """[rows, slots]: :meth:`log_seat` with each row out of the slot that ``own`` marks."""
        return jax.vmap(self.log_seat)(counts - own)


class ExplicitWeights(Weights):
    """Weights of a fixed number of named components. Slots past that number stay empty."""

    active: SlotMask  # [slots]: which slots are components

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of components."""

    def prepare(self, n_rows: int, slots: int) -> Self:
        return self.replace(active=np.arange(slots) < self.size)

    @property
    def most_clusters(self) -> int:
        return self.size

    def vacancies(self, counts: Counts) -> SlotMask:
        return self.active & (counts == 0)

    def expected_log_weights(self, counts: Counts) -> PerSlot:
        """E log π under the posterior. As log_prior is log E Π π^n, this is its gradient."""
        return jnp.where(self.active, jax.grad(self.log_prior)(counts), -jnp.inf)

    @abstractmethod
    def sample_prior(self) -> PerSlot:
        """Log weights, from ``numpyro.sample`` statements. Every slot must be active."""

    @abstractmethod
    def sites(self, counts: Counts) -> dict[str, Values]:
        """Values for the sites of :meth:`sample_prior` that suit these counts."""


class FiniteWeights(ExplicitWeights):
    """The weights of a finite mixture, which EM can estimate."""

    n_components: int

    @property
    def size(self) -> int:
        return int(self.n_components)

    @abstractmethod
    def maximum_likelihood(self, counts: Counts) -> PerSlot:
        """[slots]: the log weights of the M step."""

    @abstractmethod
    def n_parameters(self) -> int:
        """The number of free weights."""


class PartitionPrior(Weights):
    """An exchangeable prior on partitions, with no limit on the number of clusters.

    Slots have no meaning, so a new cluster opens in the first empty one, which also carries the
    weight of all unseen clusters. At least one slot must therefore stay empty.
    """

    @abstractmethod
    def log_join(self, counts: Counts) -> PerSlot:
        """The log seating weight of a cluster of each size."""

    @abstractmethod
    def log_open(self, n_clusters: Int[Array, "*any"]) -> Float[Array, "*any"]:
        """The log seating weight of a new cluster, beside ``n_clusters`` others."""

    def vacancies(self, counts: Counts) -> SlotMask:
        slot = jnp.arange(len(counts), dtype=jnp.int32)
        return slot == jnp.where(counts == 0, slot, len(slot)).min()

    def log_seat(self, counts: Counts) -> PerSlot:
        n_clusters = jnp.sum(counts > 0, dtype=jnp.int32)
        new = jnp.where(self.vacancies(counts), self.log_open(n_clusters), -jnp.inf)
        return jnp.where(counts > 0, self.log_join(counts), new)

    def log_seat_without(self, counts: Counts, own: OwnSlot) -> Float[Array, "#rows slots"]:
        """The same as the general rule, with logarithms taken once a slot and not once a row."""
        slot, mine = jnp.arange(len(counts), dtype=jnp.int32)[:, None], own.T  # [slots, rows]
        same, less = once(jax.vmap(self.log_join)(counts - np.arange(2)[:, None]))[..., None]
        counts, n_clusters = counts[:, None], jnp.sum(counts > 0, dtype=jnp.int32)
        freed = once(jnp.where(mine & (counts == 1), slot, len(slot))).min(0)
        vacant = jnp.minimum(freed, jnp.where(counts == 0, slot, len(slot)).min())
        after, before = once(jax.vmap(self.log_open)(n_clusters - np.arange(2)))
        vacant, opening = once((vacant, jnp.where(freed < len(slot), before, after)))
        new = jnp.where(slot == vacant, opening, -jnp.inf)
        return jnp.where(counts > mine, jnp.where(mine, less, same), new).T


def check_alpha(alpha: Any) -> Any:
    if not isinstance(alpha, Gamma):
        if hasattr(alpha, "log_prob") or hasattr(alpha, "rvs"):
            raise TypeError("alpha must be a positive number or a numpyro.distributions.Gamma.")
        return checks.positive_number("alpha", alpha)
    checks.positive_number("the concentration of alpha's Gamma prior", alpha.concentration)
    checks.positive_number("the rate of alpha's Gamma prior", alpha.rate)
    return alpha


def prepare_alpha(alpha: Any) -> Hyper:
    if isinstance(alpha, Hyper):
        return alpha
    if not isinstance(alpha, Gamma):
        return Hyper("alpha", alpha)
    shape, rate = float(alpha.concentration), float(alpha.rate)
    return Hyper("alpha", shape / rate, rate=rate, shape=shape)
