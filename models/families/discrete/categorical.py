"""Columns of unordered categories: latent class analysis."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Bool, Float

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Array,
    Coordinates,
    Features,
    Key,
    Labels,
    Numbers,
    Params,
    PerColumn,
    PerRow,
    PerSlot,
    Rows,
    Scores,
    Stats,
    Values,
)
from mixzoo.models.core.distributions import LogitBeta
from mixzoo.models.core.random import log_dirichlet
from mixzoo.models.core.replay import StandIn
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.families.base import PROBABILITY_FLOOR, ConjugateFamily
from mixzoo.models.families.gaussian.base import namespace
from mixzoo.models.weights.sticks import log_weights_of_sticks, sum_after


def stack_padded(columns: list[Values]) -> Float[Array, "*any dim categories"]:
    """One array for each column, filled out with zeros to the longest."""
    longest = max(column.shape[-1] for column in columns)
    padded = [
        jnp.concatenate([x, jnp.zeros((*x.shape[:-1], longest - x.shape[-1]))], axis=-1)
        for x in columns
    ]
    return jnp.stack(padded, axis=-2)


class Categorical(ConjugateFamily):
    """x_d ~ Categorical(θ_d) with θ_d ~ Dirichlet(concentration), independently over the columns.

    A column's categories are coded 0, 1, ...; ``mixzoo.fit`` does that for any values. Their
    number is the largest code plus one, unless ``n_categories`` (a number, or one a column) says
    more. Reports ``probs`` as [columns, categories], with zeros past a column's last category.

    Parameters
    ----------
    concentration : float
        The prior's count for each category.
    n_categories : int or list, optional
        The number of levels of every column or of each, if some may not occur.

    Examples
    --------
    >>> from mixzoo.models import Categorical, Dirichlet, Mixture
    >>> model = Mixture(Dirichlet(3), Categorical(concentration=0.5))
    >>> model.family
    Categorical(concentration=0.5)
    """

    kind = "category"
    exists: Bool[
        Array, "dim categories"
    ]  # [dim, categories]: which entries of the padded table are real categories

    def __init__(self, concentration: float = 1.0, n_categories: Numbers | None = None) -> None:
        self.concentration = checks.positive_number("concentration", concentration)
        self.n_categories = checks.positive("n_categories", n_categories, optional=True)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        checks.cells(X, names, (X < 0) | (X % 1 != 0), "Categories must be coded 0, 1, 2, ...")
        if self.n_categories is not None:
            sizes = checks.vector("n_categories", self.n_categories, self.dim)
            checks.cells(X, names, sizes <= X, "That is more categories than n_categories allows.")
        elif checks.is_traced(X):
            raise ValueError("Categorical needs n_categories when JAX is tracing the data.")
        else:
            sizes = np.maximum(np.fmax.reduce(X, initial=0) + 1, self.levels)
        return self.with_sizes(sizes)

    def with_sizes(self, sizes: PerColumn) -> Self:
        return self.replace(n_categories=sizes, exists=np.arange(int(sizes.max())) < sizes[:, None])

    def log_jacobian(self, X: Rows) -> PerRow:
        """A code past its column's last category has no chance."""
        return namespace(X, self.n_categories).where((self.n_categories <= X).any(1), -np.inf, 0.0)

    def features(self, X: Rows) -> Features:
        """One indicator for each column and category. A missing cell sets none."""
        return (X[:, :, None] == jnp.arange(self._shape[1])).reshape(len(X), -1).astype(float)

    def coordinates(self, X: Rows) -> Float[Array, "rows coordinates"]:
        return (X[:, :, None] == np.arange(self._shape[1]))[:, self.exists].astype(float)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.exists.shape

    def posterior(self, stats: Stats) -> Float[Array, "slots dim categories"]:
        return self.exists * (self.concentration + stats.reshape(-1, *self._shape))

    def log_marginal(self, stats: Stats) -> PerSlot:
        def log_normaliser(c: Float[Array, "*slots dim categories"]) -> Values:
            return (gammaln(jnp.where(self.exists, c, 1.0)).sum(-1) - gammaln(c.sum(-1))).sum(-1)

        prior = self.exists * self.concentration
        return log_normaliser(self.posterior(stats)) - log_normaliser(prior)

    def log_predictive(self, cache: Stats, X: Rows) -> Scores:
        return self.log_likelihood(self.estimate(cache), X)

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        log_probs = jnp.where(self.exists, params["log_probs"], 0.0)
        return self.features(X) @ log_probs.reshape(len(log_probs), -1).T

    def draw(self, key: Key, stats: Stats) -> Params:
        return {"log_probs": log_dirichlet(key, self.posterior(stats))}

    def estimate(self, stats: Stats) -> Params:
        c = self.posterior(stats)
        return {"log_probs": jnp.log(c / c.sum(-1, keepdims=True))}

    def maximum_likelihood(self, stats: Stats) -> Params:
        counts = stats.reshape(-1, *self._shape) + 1e-280
        counts = self.exists * jnp.maximum(counts, PROBABILITY_FLOOR * counts.sum(-1)[..., None])
        return {"log_probs": jnp.log(counts / counts.sum(-1, keepdims=True))}

    def n_parameters(self, n_components: int) -> int:
        return n_components * int(self.exists.sum() - self.dim)

    def idle_parameters(self, X: Rows, n_components: int) -> int:
        used = sum(max(len(np.unique(x[~np.isnan(x)])), 1) for x in np.asarray(X).T)
        return n_components * (int(self.exists.sum()) - used)

    def smoothed(self, params: Params, stats: Stats) -> Params:
        return self.replace(concentration=0.5).estimate(stats)

    def sample_prior(self, n_components: int) -> Params:
        """A Dirichlet vector is a broken stick. Padding gets sticks too, which change nothing."""
        broken = self.exists[:, 1:]
        rest = jnp.where(
            broken, sum_after(self.exists * self.concentration)[:, :-1], self.concentration
        )
        prior = LogitBeta(self.concentration, rest).expand((n_components, *rest.shape))
        sticks = numpyro.sample("category_sticks", prior.to_event(3))
        log_probs = log_weights_of_sticks(sticks, broken)
        return {"log_probs": jnp.where(self.exists, log_probs, -jnp.inf)}

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        """A site for each column, whose shape tells a replay how many categories there were."""
        columns = []
        for d, size in enumerate(self.n_categories.astype(int)):
            later = self.concentration * np.arange(size - 1, 0, -1)
            prior = LogitBeta(self.concentration, later).expand((n_components, size - 1))
            columns.append(numpyro.sample(f"category_sticks_{d}", prior.to_event(2)))
        sizes = np.array([sticks.shape[-1] + 1.0 for sticks in columns])
        return self.with_sizes(sizes), {"category_sticks": lambda _: stack_padded(columns)}

    def sites(self, params: Params) -> Params:
        probs = jnp.exp(params["log_probs"])
        odds = (probs / sum_after(probs))[..., :-1]
        return {"category_sticks": jnp.log(jnp.where(self.exists[:, 1:], odds, 1.0))}

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        return jax.random.categorical(key, params["log_probs"][labels]).astype(float)

    def report(self, params: Params) -> Params:
        return {"probs": jnp.exp(params["log_probs"])}

    def axes(self, names: checks.Names) -> dict[str, Coordinates]:
        return {"probs": {"column": list(names), "category": list(range(self._shape[1]))}}
