"""Weights that depend on some of the table's columns."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Array,
    Coordinates,
    Counts,
    Estimates,
    Key,
    Params,
    PerSlot,
    Rows,
    Scores,
    given,
)
from mixzoo.models.core.layout import Layout
from mixzoo.models.core.replay import StandIn
from mixzoo.models.families.base import Moments
from mixzoo.models.families.conditional.design import Design, column_list
from mixzoo.models.labels.base import Drawn, Order, Tallies
from mixzoo.models.labels.independent import RowWise
from mixzoo.models.labels.regression import SITE, Logits
from mixzoo.models.weights.base import ExplicitWeights, FiniteWeights, Weights
from mixzoo.models.weights.finite import EqualWeights


class CovariateWeights(RowWise):
    """A multinomial logit: π_k(x) ∝ exp(β_kᵀ x). With categorical items, latent class regression.

    The covariates are columns of the fitted table, and the family models the others. They may be
    numbers or categories, but not missing. EM, blocked Gibbs, NUTS and SVI fit it (Dayton and
    Macready, 1988). The fit reports ``log_odds`` against cluster 0, and as ``weights`` their mean
    over the rows; :meth:`mixzoo.Fit.coefficients` adds intervals.

    Parameters
    ----------
    n_components : int
        The number of components.
    covariates : list
        The columns, by name or position.
    scale : float
        The sd of the normal prior on each coefficient, with the covariates standardised.

    Examples
    --------
    >>> CovariateWeights(2, ["age", "sex"])
    CovariateWeights(n_components=2, covariates=('age', 'sex'), scale=2.0)
    """

    static = ("covariates", "n_components")
    logits: Logits

    def __init__(
        self, n_components: int, covariates: str | int | Iterable[Hashable], scale: float = 2.0
    ) -> None:
        self.n_components = checks.whole("n_components", n_components)
        self.covariates = column_list("covariates", covariates)
        self.scale = checks.positive_number("scale", scale)
        if not self.covariates:
            raise ValueError("covariates is empty. Name a column, or use Dirichlet weights.")

    def top(self) -> EqualWeights:
        return EqualWeights(self.n_components)

    def with_top(self, weights: Weights) -> Self:
        return self.replace(n_components=weights.most_clusters)

    def roles(self) -> dict[Hashable, str]:
        return dict.fromkeys(self.covariates, "covariate")

    @property
    def conjugate(self) -> bool:
        return False

    def bind(
        self, X: Rows, names: checks.Names, levels: Sequence[int], whole: Moments | None = None
    ) -> Self:
        return self.replace(logits=Logits(self.covariates, self.scale, X, names, levels, whole))

    def designs(self) -> list[Design]:
        return [self.logits.design]

    def log_weights(self, phi: Params, X: Rows, slots: int) -> Float[Array, "rows slots"]:
        log_p = self.logits.log_p(phi["slopes"], self.logits.rows(X))
        return jnp.pad(log_p, ((0, 0), (0, slots - self.n_components)), constant_values=-jnp.inf)

    def tally(self, phi: Params, memberships: Scores, layout: Layout) -> Tallies:
        chosen = memberships[:, : self.n_components]
        return self.logits.tally(phi["slopes"], self.logits.rows(layout.X), chosen)

    def sample_prior(self, weights: ExplicitWeights) -> Params:
        return {"slopes": self.logits.sample_prior((self.n_components,))}

    def stand_ins(self) -> dict[str, StandIn]:
        return self.logits.stand_ins()

    def sites(self, weights: ExplicitWeights, counts: Counts, phi: Params) -> Params:
        return {SITE: phi["slopes"]}

    def start(self, counts: Counts) -> Tallies:
        return self.logits.start(jnp.zeros(self.n_components))

    def estimate(self, weights: Weights, counts: Counts, tallies: Tallies | None) -> Params:
        return {"slopes": self.logits.estimate(given(tallies))}

    def n_parameters(self, weights: FiniteWeights) -> int:
        return (self.n_components - 1) * self.logits.design.width

    def draw(
        self, key: Key, phi: Params, log_weights: PerSlot, labels: Drawn, layout: Layout
    ) -> Params:
        chosen = jax.nn.one_hot(labels, self.n_components)
        return {"slopes": self.logits.draw(key, phi["slopes"], self.logits.rows(layout.X), chosen)}

    def report(self, phi: Params, order: Order) -> Params:
        slopes = jnp.asarray(phi["slopes"])[order]
        log_odds = self.logits.design.in_data_units(slopes - slopes[0])
        return {"weights": self.logits.average(slopes), "log_odds": log_odds}

    def axes(self) -> dict[str, Coordinates]:
        return {"log_odds": {"gate_term": self.logits.design.terms()}}

    def separating(self, reported: Estimates) -> list[Hashable]:
        return self.logits.separating(reported["log_odds"])
