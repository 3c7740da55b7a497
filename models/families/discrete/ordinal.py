"""Ratings: categories in an order."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Bool, Float

from mixzoo.models.core import checks
from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import (
    Array,
    Coordinates,
    Estimates,
    Features,
    Key,
    Labels,
    Numbers,
    Params,
    PerRow,
    Rows,
    Scalar,
    Scores,
    Stats,
    Values,
)
from mixzoo.models.core.replay import StandIn
from mixzoo.models.families.base import Family
from mixzoo.models.families.discrete.categorical import Categorical, stack_padded


class Ordinal(Family):
    """The adjacent-category logit: log p(level j | component k) = α_j + β_k j + a constant.

    The components share each column's shape α, and lean up or down the scale by their own β. That
    takes one parameter a component, where :class:`Categorical` takes one a level. Columns are
    numbers, ordered pandas categoricals, or the words of a usual English scale. The family is not
    conjugate. Reports ``probs``, as ``Categorical`` does, and ``leans``: β, with j running from -1
    to 1 over the scale.

    Parameters
    ----------
    scale : float
        The sd of the normal priors on α and β.
    n_categories : int or list, optional
        The number of levels, if some may not occur.

    Examples
    --------
    >>> Ordinal(n_categories=5)
    Ordinal(scale=2.5, n_categories=5.0)
    """

    kind = "ordinal"
    plain: Categorical  # the same columns with no order, which does the counting

    def __init__(self, scale: float = 2.5, n_categories: Numbers | None = None) -> None:
        self.scale = checks.positive_number("scale", scale)
        self.n_categories = checks.positive("n_categories", n_categories, optional=True)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        return self.replace(
            plain=Categorical(1.0, self.n_categories).bind(X, names, self.incomplete, self.levels)
        )

    def _steps(self) -> Float[Array, "dim categories"]:
        last = self.plain.exists.sum(-1, keepdims=True) - 1
        return 2 * jnp.arange(self.plain.exists.shape[1]) / jnp.maximum(last, 1) - 1

    def _params(
        self, shapes: Float[Array, "dim categories"], leans: Float[Array, "slots dim"]
    ) -> Params:
        logits = jnp.where(self.plain.exists, shapes + leans[..., None] * self._steps(), -jnp.inf)
        return {"log_probs": jax.nn.log_softmax(logits), "leans": leans}

    def features(self, X: Rows) -> Features:
        return self.plain.features(X)

    def coordinates(self, X: Rows) -> Float[Array, "rows coordinates"]:
        return 3 * X / np.maximum(self.plain.exists.sum(-1) - 1, 1)

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        return self.plain.log_likelihood(params, X)

    def _fit(self, stats: Stats, ridge: float) -> Params:
        """Newton's method on each column's table of counts, whose log-likelihood is concave."""
        slots, levels = len(stats), self.plain.exists.shape[1]

        def column(item: tuple[Values, Values, Bool[Array, " categories"]]) -> Values:
            counts, steps, exists = item

            def loss(theta: Values) -> Scalar:
                logits = jnp.where(exists, theta[:levels] + theta[levels:, None] * steps, -1e4)
                return ridge / 2 * theta @ theta - (counts * jax.nn.log_softmax(logits)).sum()

            def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
                theta, _, done = carry
                slope, root = jax.grad(loss)(theta), la.inverse_root(jax.hessian(loss)(theta))
                trials = theta - np.append(0, 0.5 ** np.arange(12))[:, None] * (
                    root @ (slope @ root)
                )
                losses = jnp.nan_to_num(jax.vmap(loss)(trials), nan=jnp.inf)
                return (
                    jnp.where(losses.argmin() > 0, trials[losses.argmin()], theta),
                    losses[0] - losses.min(),
                    done + 1,
                )

            start: tuple[Any, ...] = jnp.zeros(levels + slots), jnp.inf, 0
            return jax.lax.while_loop(lambda c: (c[1] > 1e-11) & (c[2] < 100), improve, start)[0]

        counts = stats.reshape(slots, self.dim, levels).swapaxes(0, 1)
        theta = jax.lax.map(column, (counts, self._steps(), jnp.asarray(self.plain.exists)))
        return self._params(theta[:, :levels], theta[:, levels:].T)

    def maximum_likelihood(self, stats: Stats) -> Params:
        return self._fit(stats / (stats.sum() / self.dim), 1e-11)

    def estimate(self, stats: Stats) -> Params:
        return self._fit(stats, 1 / self.scale**2)

    def smoothed(self, params: Params, stats: Stats) -> Params:
        return self.estimate(stats)

    def n_parameters(self, n_components: int) -> int:
        return int(self.plain.exists.sum()) + self.dim * (n_components - 2)

    def idle_parameters(self, X: Rows, n_components: int) -> int:
        return self.plain.idle_parameters(X, 1)

    def sample_prior(self, n_components: int) -> Params:
        prior = dist.Normal(0.0, self.scale)
        shapes = numpyro.sample("level_shapes", prior.expand(self.plain.exists.shape).to_event(2))
        return self._params(
            shapes, numpyro.sample("leans", prior.expand((n_components, self.dim)).to_event(2))
        )

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        """A site for each column, whose shape tells a replay how many levels there were."""
        prior = dist.Normal(0.0, self.scale)
        columns = [
            numpyro.sample(f"level_shapes_{d}", prior.expand((size,)).to_event(1))
            for d, size in enumerate(self.plain.n_categories.astype(int).tolist())
        ]
        plain = self.plain.with_sizes(np.array([len(shapes) for shapes in columns], float))
        return self.replace(plain=plain), {"level_shapes": lambda _: stack_padded(columns)}

    def log_jacobian(self, X: Rows) -> PerRow:
        return self.plain.log_jacobian(X)

    def sites(self, params: Params) -> Params:
        shapes = jnp.where(
            self.plain.exists,
            params["log_probs"][0] - params["leans"][0, :, None] * self._steps(),
            0.0,
        )
        centre = shapes.sum(-1, keepdims=True) / self.plain.exists.sum(-1, keepdims=True)
        return {"level_shapes": self.plain.exists * (shapes - centre), "leans": params["leans"]}

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        return self.plain.sample_rows(key, params, labels)

    def report(self, params: Params) -> Params:
        return self.plain.report(params) | {"leans": params["leans"]}

    def finished(self, reported: Estimates) -> Estimates:
        """Only differences of β are identified, so each is given against that of cluster 0."""
        return reported | {
            name: value - value[..., :1, :]
            for name, value in reported.items()
            if name.endswith("leans")
        }

    def axes(self, names: checks.Names) -> dict[str, Coordinates]:
        return self.plain.axes(names)
