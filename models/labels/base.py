"""What a prior on the labels must provide.

A model is such a prior and a family. The two meet in one array, ``log_lik``: each row's
log-likelihood under each cluster. The prior's own parameters are ``phi``.

In ``phi``, an array whose name starts with "log_" holds log probabilities along its last axis, and
any other is unconstrained.

Every prior rests on exchangeable ``weights``. They are the whole of it for independent rows, and
the top level of a hierarchy otherwise. They are kept apart, since every sampler moves them alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from mixzoo.models.core.arrays import (
    Array,
    Cells,
    Coordinates,
    Counts,
    Estimates,
    Key,
    Params,
    PerRow,
    PerSlot,
    Rows,
    Scalar,
    Scores,
    given,
)
from mixzoo.models.core.checks import Names
from mixzoo.models.core.layout import Layout, Units
from mixzoo.models.core.module import Module
from mixzoo.models.core.replay import StandIn
from mixzoo.models.families.base import Moments
from mixzoo.models.families.conditional.design import Design
from mixzoo.models.weights.base import ExplicitWeights, FiniteWeights, Weights

Tallies = Params  # sums over the rows, which are to `phi` what sufficient statistics are to θ
Drawn = Int[Array, " labels"]  # one for each row, or for each unit if units have the labels
PerObservation = Float[Array, " observations"]
Points = Float[np.ndarray, "points coordinates"]
Order = Int[Array, " clusters"]  # the slot of each cluster


class Expected(NamedTuple):
    """The E step. Every array already counts the rows' weights."""

    memberships: Scores
    counts: Counts
    log_normaliser: Scalar  # the log-likelihood
    entropy: Scalar  # of the labels
    tallies: Tallies | None = None


class LabelPrior(Module, ABC):
    """p(labels | phi), with a prior on ``phi``."""

    static: ClassVar[tuple[str, ...]] = ()
    by_row: ClassVar[bool] = False  # whether the table may be cut anywhere, as into chunks
    labels_units: ClassVar[bool] = False  # whether a unit has one label
    observes_units: ClassVar[bool] = False  # whether units, and not rows, are independent
    transposed: ClassVar[tuple[str, ...]] = ()  # the parameters that users see with clusters last

    # Before there is a table.

    @abstractmethod
    def top(self) -> Weights:
        """The exchangeable weights that it rests on."""

    def with_top(self, weights: Weights) -> Self:
        return self.replace(weights=weights)

    def roles(self) -> dict[Hashable, str]:
        """The columns that it reads, each a "unit", a "time" or a "covariate"."""
        return {}

    @property
    def exchangeable(self) -> bool:
        """Whether the weights are all there is to it, so that a method may sum them out."""
        return False

    @property
    def conjugate(self) -> bool:
        """Whether :meth:`draw` is exact, and not a Metropolis step."""
        return True

    @property
    def hierarchical(self) -> bool:
        """Whether other weights are drawn around the top level, which gradients explore badly."""
        return False

    # The table.

    @abstractmethod
    def bind(
        self, X: Rows, names: Names, levels: Sequence[int], whole: Moments | None = None
    ) -> Self:
        """A copy that is ready for such tables. It no longer holds the weights."""

    def units(self, X: Cells, names: Names) -> Units | None:
        """The units of a table, if it has any. A table that it cannot take is refused."""
        return None

    def designs(self) -> list[Design]:
        """Those of its covariates."""
        return []

    def notes(self, X: Cells, names: Names) -> list[str]:
        """What a user should know of how the table was understood."""
        return []

    def views(self, points: Points, units: Units | None) -> list[Points]:
        """From a point for each row, some ways to give each label one, for k-means to start on."""
        return [points]

    def frame(self, X: Cells, units: Units, n: int, rng: np.random.Generator) -> Cells:
        """``n`` rows that are laid out like those of ``X``, to simulate new ones in."""
        return X[rng.integers(len(X), size=n)]

    def of_rows(self, labels: Drawn, layout: Layout) -> Int[Array, " rows"]:
        return jnp.asarray(labels)[given(layout.units).unit] if self.labels_units else labels

    def observed(self, layout: Layout) -> PerObservation:
        """The weight of each observation."""
        weights = jnp.asarray(layout.weights)
        return weights[given(layout.units).heads] if self.observes_units else weights

    # The labels, given phi and the rows' log-likelihoods.

    @abstractmethod
    def log_marginal(self, phi: Params, log_lik: Scores, layout: Layout) -> PerObservation:
        """Each observation's log-likelihood, with the labels summed out."""

    @abstractmethod
    def expect(self, phi: Params, log_lik: Scores, layout: Layout) -> Expected: ...

    @abstractmethod
    def draw_labels(self, key: Key, phi: Params, log_lik: Scores, layout: Layout) -> Drawn: ...

    @abstractmethod
    def log_joint(self, phi: Params, log_lik: Scores, layout: Layout) -> Scores:
        """Each row's log memberships, plus the log of the say that this ``phi`` has on that row.

        Averaged over draws and then normalised, they are the posterior memberships.
        """

    def log_terms(self, phi: Params, log_lik: Scores, layout: Layout) -> PerRow:
        """A term for each row. Those of an observation add up to its :meth:`log_marginal`."""
        return self.log_marginal(phi, log_lik, layout)

    def left_out(self, phi: Params, log_lik: Scores, layout: Layout) -> PerObservation:
        """The log density of each thing that leave-one-out leaves out, given the others."""
        return self.log_marginal(phi, log_lik, layout)

    @property
    def leaves_out_units(self) -> bool:
        return self.observes_units

    @property
    def n_contexts(self) -> int:
        """The number of sets of weights that ``phi`` holds."""
        return 1

    def describe_left_out(self) -> str:
        what = "unit" if self.leaves_out_units else "row"
        return f"log p({what} | the draw's weights and parameters)"

    # phi, given the labels.

    @abstractmethod
    def sample_prior(self, weights: ExplicitWeights) -> Params:
        """From ``numpyro.sample`` statements."""

    def stand_ins(self) -> dict[str, StandIn]:
        """For sites that are standardised by the rows: see ``models/core/replay.py``."""
        return {}

    @abstractmethod
    def sites(self, weights: ExplicitWeights, counts: Counts, phi: Params) -> Params:
        """The values of those sites that suit ``counts`` and give ``phi``."""

    def start(self, counts: Counts) -> Tallies | None:
        """Tallies to start from, given only the clusters' sizes."""
        return None

    @abstractmethod
    def estimate(self, weights: Weights, counts: Counts, tallies: Tallies | None) -> Params:
        """The M step."""

    @abstractmethod
    def n_parameters(self, weights: FiniteWeights) -> int: ...

    def seated(
        self, key: Key, phi: Params, labels: Drawn, counts: Counts, layout: Layout
    ) -> tuple[Self, Counts]:
        """For Gibbs: the counts that the top level sees, with any hyperparameters moved."""
        return self, counts

    @abstractmethod
    def draw(
        self, key: Key, phi: Params, log_weights: PerSlot, labels: Drawn, layout: Layout
    ) -> Params:
        """A Gibbs update of ``phi``, given new ``log_weights`` for the top level."""

    # What a fit shows.

    def recorded(self, phi: Params, counts: Counts) -> tuple[PerSlot, Params | None]:
        """The clusters' overall log shares, and ``phi`` unless it is only those."""
        return jnp.log(counts / counts.sum() + 1e-100), phi

    def report(self, phi: Params, order: Order) -> Params:
        """``phi`` as users see it, relabelled. Each array has the clusters as its first axis."""
        return {}

    def axes(self) -> dict[str, Coordinates]:
        """Each reported parameter's axes after the first."""
        return {}

    def separating(self, reported: Estimates) -> list[Hashable]:
        """The covariates whose maximum-likelihood effect is running off to infinity."""
        return []
