"""One label for each unit: the prior of independent rows, with the units as its rows."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Cells,
    Coordinates,
    Counts,
    Estimates,
    Key,
    Params,
    PerRow,
    PerSlot,
    Rows,
    Scores,
    given,
    take,
)
from mixzoo.models.core.layout import Layout, Units
from mixzoo.models.core.replay import StandIn
from mixzoo.models.families.base import Moments
from mixzoo.models.families.conditional.design import Design, locate, one_column, unit_names
from mixzoo.models.labels.base import (
    Drawn,
    Expected,
    LabelPrior,
    Order,
    PerObservation,
    Points,
    Tallies,
)
from mixzoo.models.labels.independent import as_label_prior
from mixzoo.models.weights.base import ExplicitWeights, FiniteWeights, Weights


class PerUnit(LabelPrior):
    """All the rows of a unit, such as a patient's visits, are in one cluster.

    A unit's likelihood under a cluster is the product of its rows'. It counts as one observation
    for LOO and BIC. Every method that takes ``weights`` takes this too.

    Parameters
    ----------
    weights : prior on the weights
        Of the units' clusters. The covariates of :class:`CovariateWeights` must not vary in a unit.
    by : str
        The column whose equal values mark the rows of one unit.

    Examples
    --------
    >>> from mixzoo.models import Dirichlet
    >>> PerUnit(Dirichlet(2), by="patient")
    PerUnit(weights=Dirichlet(n_components=2, concentration=1.0), by='patient')
    """

    static = ("by", "column", "covariates")
    labels_units = observes_units = True
    column: int  # the position of by,
    covariates: tuple[int, ...]  # and those of the covariates

    def __init__(self, weights: Weights | LabelPrior, by: Hashable) -> None:
        if not (isinstance(weights, Weights) or isinstance(weights, LabelPrior) and weights.by_row):
            raise TypeError(
                f"PerUnit needs weights such as Dirichlet(3) or CovariateWeights, not {weights!r}."
            )
        self.weights, self.by = weights, one_column("by", by)

    @property
    def inner(self) -> LabelPrior:
        return as_label_prior(self.weights)

    def top(self) -> Weights:
        return self.inner.top()

    def with_top(self, weights: Weights) -> Self:
        plain = isinstance(self.weights, Weights)
        return self.replace(weights=weights if plain else self.inner.with_top(weights))

    def roles(self) -> dict[Hashable, str]:
        return self.inner.roles() | {self.by: "unit"}

    @property
    def exchangeable(self) -> bool:
        return self.inner.exchangeable

    @property
    def conjugate(self) -> bool:
        return self.inner.conjugate

    def bind(
        self, X: Rows, names: checks.Names, levels: Sequence[int], whole: Moments | None = None
    ) -> Self:
        (column,) = locate([self.by], names, "by column")
        heads = Units.of(unit_names(X, names, column)).heads
        covariates = tuple(locate(list(self.inner.roles()), names, "covariate"))
        inner = self.inner.bind(X[heads], names, levels)
        return self.replace(weights=inner, column=column, covariates=covariates)

    def units(self, X: Cells, names: checks.Names) -> Units:
        units = Units.of(unit_names(X, names, self.column))
        columns = list(self.covariates)
        varying = X[:, columns] != X[units.heads][units.unit][:, columns]
        remedy = f"A covariate of the weights must not vary within one {self.by!r}."
        checks.cells(X[:, columns], [names[d] for d in columns], varying, remedy)
        return units

    def designs(self) -> list[Design]:
        return self.inner.designs()

    def views(self, points: Points, units: Units | None) -> list[Points]:
        seen, total = ~np.isnan(points), given(units).total
        with np.errstate(invalid="ignore"):
            return [np.asarray(total(np.where(seen, points, 0.0)) / total(1.0 * seen))]

    def frame(self, X: Cells, units: Units, n: int, rng: np.random.Generator) -> Cells:
        return units.resampled(X, self.column, n, rng)

    def _of_units(self, layout: Layout) -> Layout:
        return Layout(*take((layout.X, layout.weights), given(layout.units).heads))

    def _summed(self, log_lik: Scores, layout: Layout) -> tuple[Scores, Layout]:
        return given(layout.units).total(log_lik), self._of_units(layout)

    def log_marginal(self, phi: Params, log_lik: Scores, layout: Layout) -> PerObservation:
        return self.inner.log_marginal(phi, *self._summed(log_lik, layout))

    def expect(self, phi: Params, log_lik: Scores, layout: Layout) -> Expected:
        found = self.inner.expect(phi, *self._summed(log_lik, layout))
        return found._replace(memberships=found.memberships[given(layout.units).unit])

    def draw_labels(self, key: Key, phi: Params, log_lik: Scores, layout: Layout) -> Drawn:
        return self.inner.draw_labels(key, phi, *self._summed(log_lik, layout))

    def log_joint(self, phi: Params, log_lik: Scores, layout: Layout) -> Scores:
        return self.inner.log_joint(phi, *self._summed(log_lik, layout))[given(layout.units).unit]

    def log_terms(self, phi: Params, log_lik: Scores, layout: Layout) -> PerRow:
        return given(layout.units).shared_out(self.log_marginal(phi, log_lik, layout))

    def draw(
        self, key: Key, phi: Params, log_weights: PerSlot, labels: Drawn, layout: Layout
    ) -> Params:
        return self.inner.draw(key, phi, log_weights, labels, self._of_units(layout))

    # The rest does not look at the table.

    def sample_prior(self, weights: ExplicitWeights) -> Params:
        return self.inner.sample_prior(weights)

    def stand_ins(self) -> dict[str, StandIn]:
        return self.inner.stand_ins()

    def sites(self, weights: ExplicitWeights, counts: Counts, phi: Params) -> Params:
        return self.inner.sites(weights, counts, phi)

    def start(self, counts: Counts) -> Tallies | None:
        return self.inner.start(counts)

    def estimate(self, weights: Weights, counts: Counts, tallies: Tallies | None) -> Params:
        return self.inner.estimate(weights, counts, tallies)

    def n_parameters(self, weights: FiniteWeights) -> int:
        return self.inner.n_parameters(weights)

    def recorded(self, phi: Params, counts: Counts) -> tuple[PerSlot, Params | None]:
        return self.inner.recorded(phi, counts)

    def report(self, phi: Params, order: Order) -> Params:
        return self.inner.report(phi, order)

    def axes(self) -> dict[str, Coordinates]:
        return self.inner.axes()

    def separating(self, reported: Estimates) -> list[Hashable]:
        return self.inner.separating(reported)
