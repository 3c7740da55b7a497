"""The columns that only the prior on the labels reads: units, times and covariates."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from mixzoo.models.core.arrays import (
    Array,
    Features,
    Key,
    Labels,
    Params,
    PerSlot,
    Rows,
    Scores,
    Stats,
)
from mixzoo.models.core.checks import Names
from mixzoo.models.families.base import ConjugateFamily


class Unmodelled(ConjugateFamily):
    """The part of ``Columns`` that carries them along. It has no parameters and no likelihood."""

    static = (*ConjugateFamily.static, "roles")
    may_share_columns = True

    def __init__(self, roles: tuple[str, ...]) -> None:
        self.roles = roles

    def given(self, names: Names) -> list[bool]:
        return [True] * len(names)

    def conditions(self) -> Bool[np.ndarray, " dim"]:
        return np.ones(self.dim, bool)

    def coordinates(self, X: Rows) -> Float[Array, "rows 0"]:
        return X[:, :0]

    def features(self, X: Rows) -> Features:
        return jnp.zeros((len(X), 0))

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        return jnp.zeros((len(X), 1))

    def log_marginal(self, stats: Stats) -> PerSlot:
        return jnp.zeros(len(stats))

    def expected_rows(self, params: Params, X: Rows) -> Float[Array, "rows 1 dim"]:
        return X[:, None]

    def fill(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        return X

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        return jnp.zeros((len(labels), self.dim))

    def sample_prior(self, n_components: int) -> Params:
        return {}

    def draw(self, key: Key, stats: Stats) -> Params:
        return {}

    def estimate(self, stats: Stats) -> Params:
        return {}

    maximum_likelihood = estimate

    def n_parameters(self, n_components: int) -> int:
        return 0
