"""Units as single rows, for the methods that work on sufficient statistics.

A unit's statistics are the sum of its rows', so those methods need know nothing of units.
"""

from typing import Self

import jax.numpy as jnp
from jaxtyping import Bool, Float

from mixzoo.inference.core.labelling import log_likelihoods
from mixzoo.inference.core.rows import chunk_size, fold_rows, window
from mixzoo.models.core.arrays import (
    Array,
    Features,
    Index,
    Key,
    Labels,
    Params,
    PerSlot,
    Rows,
    Scalar,
    Scores,
    SlotMask,
    Stats,
)
from mixzoo.models.core.layout import Units
from mixzoo.models.families.base import ConjugateFamily


def summed_rows(family: ConjugateFamily, X: Rows, units: Units) -> Float[Array, "units width"]:
    """For each unit, its number and then the sum of its rows' features."""
    size, n_units = min(len(X), chunk_size(family.replace(incomplete=False), 0)), len(units.heads)

    def add(sums: Features, first: Index, new: Bool[Array, " size"]) -> Features:
        unit = jnp.where(new, window(units.unit, first, size), n_units)
        return jnp.asarray(sums).at[unit].add(family.features(window(X, first, size)), mode="drop")

    sums = fold_rows(add, jnp.zeros((n_units, family.n_features())), len(X), size, len(X))
    return jnp.column_stack([jnp.arange(n_units), sums])


class Summed(ConjugateFamily):
    """``family``, on the rows that :func:`summed_rows` makes of ``X``."""

    def __init__(self, family: ConjugateFamily, X: Rows, units: Units) -> None:
        self.family, self.X, self.units = family, X, units
        self.dim, self.incomplete = 1 + family.n_features(), False

    def n_features(self) -> int:
        return self.dim - 1

    def features(self, U: Rows) -> Features:
        return U[:, 1:]

    def log_likelihood(self, params: Params, U: Rows) -> Scores:
        return self.units.total(log_likelihoods(self.family, params, self.X))[U[:, 0].astype(int)]

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        raise TypeError("New rows come from the family itself, and not from its units' sums.")

    # The prior is the family's own.

    def sample_prior(self, n_components: int) -> Params:
        return self.family.sample_prior(n_components)

    def log_marginal(self, stats: Stats) -> PerSlot:
        return self.family.log_marginal(stats)

    def draw(self, key: Key, stats: Stats) -> Params:
        return self.family.draw(key, stats)

    def estimate(self, stats: Stats) -> Params:
        return self.family.estimate(stats)

    def expected_natural(self, stats: Stats) -> Stats:
        return self.family.expected_natural(stats)

    def log_hyperprior(self) -> Scalar | float:
        return self.family.log_hyperprior()

    def draw_hyperparameters(self, key: Key, params: Params, used: SlotMask) -> Self:
        return self.replace(family=self.family.draw_hyperparameters(key, params, used))

    def fit_hyperparameters(self, stats: Stats, used: SlotMask) -> Self:
        return self.replace(family=self.family.fit_hyperparameters(stats, used))
