"""Weights that depend on covariates, written as a family so that every method can fit them.

With equal weights 1/K, a "likelihood" of K π_k(x) for the covariates leaves π_k(x) as the weight.
"""

from collections.abc import Hashable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Bool, Float
from scipy.special import softmax

from mixzoo.models.core import checks
from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import (
    Array,
    Coordinates,
    Estimates,
    Features,
    Key,
    Labels,
    Params,
    Rows,
    Scores,
    Stats,
)
from mixzoo.models.core.replay import ChangeOfUnits, StandIn
from mixzoo.models.families.base import Family
from mixzoo.models.families.conditional.design import Design

SEPARATED = 7.0  # logits: for a level, or for one sd of a number


class Gate(Family):
    """The multinomial logit of :class:`CovariateWeights`, over the covariates' columns."""

    static = (*Family.static, "n_components")
    design: Design
    typical: Float[Array, "some width"]  # covariates in the data's units, to average weights over

    def __init__(self, n_components: int, scale: float) -> None:
        self.n_components, self.scale = n_components, scale

    def given(self, names: checks.Names) -> list[bool]:
        return [True] * len(names)

    def conditions(self) -> Bool[np.ndarray, " dim"]:
        return np.ones(self.dim, bool)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        design = Design(X, names, self.levels.tolist(), "covariate", self.whole)
        rows = np.asarray(design(X))
        rows = rows[np.lexsort(rows.T)][
            np.linspace(0, len(X) - 1, min(len(X), 5000)).round().astype(int)
        ]
        rows[:, 1:] = rows[:, 1:] * design.unit + design.centre
        return self.replace(design=design, typical=rows)

    def _log_weights(self, params: Params, X: Rows) -> Scores:
        logits = self.design(X) @ params["slopes"].T
        return jax.nn.log_softmax(
            jnp.where(np.arange(logits.shape[1]) < self.n_components, logits, -1e4)
        )

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        return self._log_weights(params, X) + np.log(self.n_components)

    # The M step has no closed form. Its statistics are those of one step of Newton's method: the
    # total weight, that times the present slopes, the gradient, and a block row of the Hessian.

    def features(self, X: Rows) -> Features:
        width = self.design.width
        return jnp.zeros((len(X), 1 + 2 * width + self.n_components * width**2))

    def expected_statistics(self, params: Params, X: Rows, responsibilities: Scores) -> Stats:
        x, p, k = self.design(X), jnp.exp(self._log_weights(params, X)), self.n_components
        w, slots = responsibilities.sum(1, keepdims=True), p.shape[1]
        curvature = (w * p)[:, :, None] * (np.eye(slots, k) - p[:, None, :k])
        hessian = curvature.reshape(len(x), -1).T @ la.outer(x).reshape(len(x), -1)
        total = jnp.full((slots, 1), w.sum())
        return jnp.hstack(
            [
                total,
                total * params["slopes"],
                (responsibilities - w * p).T @ x,
                hessian.reshape(slots, -1),
            ]
        )

    def maximum_likelihood(self, stats: Stats) -> Params:
        """Damped so that it cannot fall: the Hessian changes boundedly along it (Bach, 2010)."""
        k, width = self.n_components, self.design.width
        slopes, gradient, hessian = jnp.split(
            stats[:k, 1:] / (stats[0, 0] + 1e-300), [width, 2 * width], axis=1
        )
        hessian = hessian.reshape(k, k, width, width).swapaxes(1, 2).reshape(k * width, -1)
        root = la.inverse_root(hessian + 1e-10 * jnp.eye(k * width))
        step = (root @ (gradient.ravel() @ root)).reshape(k, width)
        step -= step.mean(0)
        reach = 2 * (jnp.abs(step) @ self.design.reach).max() + 1e-12
        return {
            "slopes": jnp.pad(
                slopes + step * jnp.log1p(reach) / reach, ((0, len(stats) - k), (0, 0))
            )
        }

    def n_parameters(self, n_components: int) -> int:
        return (n_components - 1) * self.design.width

    def estimate(self, stats: Stats) -> Params:
        return {"slopes": jnp.zeros((len(stats), self.design.width))}

    def coordinates(self, X: Rows) -> Float[Array, "rows coordinates"]:
        return X[:, :0]

    def sample_prior(self, n_components: int) -> Params:
        prior = dist.Normal(0.0, self.scale).expand((n_components, self.design.width))
        return {"slopes": numpyro.sample("slopes", prior.to_event(2))}

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        return self, {"slopes": ChangeOfUnits.linear(self.design.to_data_units()).at("betas")}

    def fill(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        return X

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        """Covariates are not modelled, so these are 0. New rows at real ones come from ``fill``."""
        return jnp.zeros((len(labels), self.dim))

    def report(self, params: Params) -> Params:
        return {"log_odds": self.design.in_data_units(params["slopes"])}

    def finished(self, reported: Estimates) -> Estimates:
        """Against cluster 0. The weights become each cluster's mean weight over the rows."""
        odds = reported["log_odds"] - reported["log_odds"][..., :1, :]
        each = [
            softmax(draw @ self.typical.T, axis=0).mean(1)
            for draw in odds.reshape(-1, *odds.shape[-2:])
        ]
        return reported | {"log_odds": odds, "weights": np.reshape(each, odds.shape[:-1])}

    def separating(self, log_odds: Float[np.ndarray, "clusters width"]) -> list[Hashable]:
        """The covariates whose maximum-likelihood effect is running off to infinity."""
        effects = zip(
            self.design.sources, np.ptp(log_odds[:, 1:], axis=0), self.design.unit, strict=True
        )
        found = [
            self.design.names[d]
            for (d, level), effect, unit in effects
            if effect * (1 if level else unit) > SEPARATED
        ]
        return list(dict.fromkeys(found))

    def axes(self, names: checks.Names) -> dict[str, Coordinates]:
        return {"log_odds": {"term": self.design.terms()}}
