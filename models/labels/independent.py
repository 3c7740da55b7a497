"""Labels that are independent given the weights: the ordinary mixture."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mixzoo.models.core.arrays import Array, Counts, Key, Params, PerRow, PerSlot, Rows, Scores
from mixzoo.models.core.checks import Names
from mixzoo.models.core.layout import Layout
from mixzoo.models.core.random import choose
from mixzoo.models.core.shortcuts.special import logsumexp
from mixzoo.models.families.base import Moments
from mixzoo.models.labels.base import Drawn, Expected, LabelPrior, Tallies
from mixzoo.models.weights.base import ExplicitWeights, FiniteWeights, Weights


def normalised(log_joint: Scores, weights: PerRow) -> Expected:
    """Bayes' rule for each row: r_ik ∝ exp(log_joint_ik)."""
    top, weight = log_joint.max(-1, keepdims=True), weights[:, None]
    log_r = jnp.maximum(log_joint - top, -1e4)
    r = jnp.exp(log_r)
    total = r.sum(-1, keepdims=True)
    r = r * (weight / total)
    log_total = (weight * jnp.log(total)).sum()
    return Expected(r, r.sum(0), log_total + (weight * top).sum(), log_total - (r * log_r).sum())


def possible(log_p: Scores) -> Scores:
    """An empty component's draw from a vague prior may overflow; it explains no row."""
    return jnp.where(jnp.isfinite(log_p), log_p, -jnp.inf)


class RowWise(LabelPrior):
    """Each row draws its label on its own, from weights that may be its own."""

    by_row = True

    @abstractmethod
    def log_weights(self, phi: Params, X: Rows, slots: int) -> Float[Array, "#rows slots"]: ...

    def tally(self, phi: Params, memberships: Scores, layout: Layout) -> Tallies | None:
        return None

    def _joined(self, phi: Params, log_lik: Scores, layout: Layout) -> Scores:
        return self.log_weights(phi, layout.X, log_lik.shape[1]) + log_lik

    def log_joint(self, phi: Params, log_lik: Scores, layout: Layout) -> Scores:
        return self._joined(phi, log_lik, layout)

    def log_marginal(self, phi: Params, log_lik: Scores, layout: Layout) -> PerRow:
        return logsumexp(self._joined(phi, log_lik, layout))

    def expect(self, phi: Params, log_lik: Scores, layout: Layout) -> Expected:
        found = normalised(self._joined(phi, log_lik, layout), layout.weights)
        return found._replace(tallies=self.tally(phi, found.memberships, layout))

    def draw_labels(self, key: Key, phi: Params, log_lik: Scores, layout: Layout) -> Drawn:
        uniforms = jax.random.uniform(key, (len(log_lik),))
        return choose(uniforms, possible(self._joined(phi, log_lik, layout)))


class Independent(RowWise):
    """All rows have the same weights. A model's plain ``weights`` mean this."""

    def __init__(self, weights: Weights | None = None) -> None:
        self.weights = weights

    def top(self) -> Weights:
        assert self.weights is not None
        return self.weights

    @property
    def exchangeable(self) -> bool:
        return True

    def bind(
        self, X: Rows, names: Names, levels: Sequence[int], whole: Moments | None = None
    ) -> Self:
        return self.replace(weights=None)

    def log_weights(self, phi: Params, X: Rows, slots: int) -> Float[Array, "1 slots"]:
        return phi["log_weights"][None]

    def sample_prior(self, weights: ExplicitWeights) -> Params:
        return {"log_weights": weights.sample_prior()}

    def sites(self, weights: ExplicitWeights, counts: Counts, phi: Params) -> Params:
        return weights.sites(counts)

    def estimate(self, weights: Weights, counts: Counts, tallies: Tallies | None) -> Params:
        if isinstance(weights, FiniteWeights):
            return {"log_weights": weights.maximum_likelihood(counts)}
        return {"log_weights": jax.nn.log_softmax(weights.log_seat(counts))}

    def n_parameters(self, weights: FiniteWeights) -> int:
        return weights.n_parameters()

    def draw(
        self, key: Key, phi: Params, log_weights: PerSlot, labels: Drawn, layout: Layout
    ) -> Params:
        return {"log_weights": log_weights}

    def recorded(self, phi: Params, counts: Counts) -> tuple[PerSlot, None]:
        return phi["log_weights"], None


INDEPENDENT = Independent()  # as it is once it has a table


def as_label_prior(weights: Weights | LabelPrior) -> LabelPrior:
    return weights if isinstance(weights, LabelPrior) else Independent(weights)
