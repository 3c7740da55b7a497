"""Units that share the clusters, each with its own weights."""

from collections.abc import Hashable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpyro.distributions import Gamma

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Array,
    Cells,
    Coordinates,
    Counts,
    Index,
    Key,
    Params,
    PerSlot,
    Rows,
    Scores,
    given,
)
from mixzoo.models.core.layout import Layout, Units
from mixzoo.models.families.base import Moments
from mixzoo.models.families.conditional.design import locate, one_column, unit_names
from mixzoo.models.labels.base import Drawn, Order, Tallies
from mixzoo.models.labels.choices import Tables, n_explicit
from mixzoo.models.labels.franchise import Franchise, check_concentration
from mixzoo.models.labels.independent import RowWise, possible
from mixzoo.models.weights.base import ExplicitWeights, FiniteWeights, Weights

NEW_UNIT_ROUNDS = 50  # in which the rows of a new unit inform each other


class Hierarchical(RowWise):
    """Units share the clusters, and each has its own weights: π_j ~ Dirichlet(concentration β).

    ``weights`` is the prior on β. With a :class:`DirichletProcess` this is the hierarchical
    Dirichlet process (Teh, Jordan, Beal and Blei, 2006), cut off at its ``truncation``. Under EM
    each unit's weights are free. The fit reports ``unit_weights`` as [units, clusters].

    Parameters
    ----------
    weights : prior on the weights
        A :class:`DirichletProcess`, or weights of a fixed number of components.
    by : str
        The column whose equal values mark the rows of one unit.
    concentration : float or numpyro.distributions.Gamma, optional
        How closely each unit follows β. By default it is learned, under Gamma(1, 0.1).

    Examples
    --------
    >>> from mixzoo.models import DirichletProcess
    >>> Hierarchical(DirichletProcess(), by="school")
    Hierarchical(weights=DirichletProcess(alpha=1.0, truncation=20), by='school')
    """

    static = ("by", "column")
    by_row, transposed = False, ("unit_weights",)
    column: int
    known: Float[Array, " units"]  # the fitted units' names, in order
    choices: Franchise

    def __init__(
        self, weights: Weights, by: Hashable, concentration: float | Gamma | None = None
    ) -> None:
        n_explicit(weights, "Hierarchical")
        self.weights, self.by = weights, one_column("by", by)
        self.concentration = check_concentration(concentration)

    def top(self) -> Weights:
        return self.weights

    def roles(self) -> dict[Hashable, str]:
        return {self.by: "unit"}

    @property
    def hierarchical(self) -> bool:
        return True

    def bind(
        self, X: Rows, names: checks.Names, levels: Sequence[int], whole: Moments | None = None
    ) -> Self:
        (column,) = locate([self.by], names, "by column")
        known = np.unique(unit_names(X, names, column))
        shape = len(known), n_explicit(self.weights, "Hierarchical")
        choices = Franchise(self.concentration, np.zeros(shape))
        return self.replace(
            weights=None, concentration=None, column=column, known=known, choices=choices
        )

    def units(self, X: Cells, names: checks.Names) -> Units:
        return Units.of(unit_names(X, names, self.column))

    @property
    def n_contexts(self) -> int:
        return len(self.known)

    def _contexts(self, X: Rows) -> tuple[Int[Array, " rows"], Bool[Array, " rows"]]:
        """Each row's place among the fitted units, and whether its unit is a new one."""
        known, names = jnp.asarray(self.known), X[:, self.column]
        place = jnp.minimum(jnp.searchsorted(known, names), len(known) - 1)
        return place, known[place] != names

    def log_weights(self, phi: Params, X: Rows, slots: int) -> Scores:
        """A row of a new unit, taken on its own, has the top level's weights."""
        place, is_new = self._contexts(X)
        return jnp.where(is_new[:, None], phi["log_top"], jnp.asarray(phi["log_table"])[place])

    def log_joint(self, phi: Params, log_lik: Scores, layout: Layout) -> Scores:
        """In a new unit, a row's weights are c β plus the other rows' memberships.

        That is the restaurant's rule with expected counts, repeated until it settles (Asuncion,
        Welling, Smyth and Teh, 2009).
        """
        units, is_new = given(layout.units), self._contexts(layout.X)[1][:, None]
        alone = super().log_joint(phi, log_lik, layout)

        def inform(_: Index, log_joint: Scores) -> Scores:
            r = jax.nn.softmax(possible(log_joint).clip(-1e300))
            others = jnp.maximum(units.total(r)[units.unit] - r, 0)
            seats = phi["closeness"] * jnp.exp(phi["log_top"]) + others
            return jnp.where(is_new, jnp.log(seats / seats.sum(1, keepdims=True)) + log_lik, alone)

        return jax.lax.fori_loop(0, NEW_UNIT_ROUNDS * is_new.any(), inform, alone)

    def _chosen(self, memberships: Scores, X: Rows) -> Tables:
        return jax.ops.segment_sum(memberships, self._contexts(X)[0], len(self.known))[None]

    def tally(self, phi: Params, memberships: Scores, layout: Layout) -> Tallies:
        return self.choices.tally(phi, layout.X, self._chosen(memberships, layout.X))

    def sample_prior(self, weights: ExplicitWeights) -> Params:
        return self.choices.sample_prior(weights)

    def sites(self, weights: ExplicitWeights, counts: Counts, phi: Params) -> Params:
        return self.choices.sites(weights, counts, phi)

    def start(self, counts: Counts) -> Tallies:
        return self.choices.start(jnp.tile(counts + 0.5, (len(self.known), 1)) / len(self.known))

    def estimate(self, weights: Weights, counts: Counts, tallies: Tallies | None) -> Params:
        return self.choices.estimate(given(tallies))

    def n_parameters(self, weights: FiniteWeights) -> int:
        return self.choices.n_parameters()

    def seated(
        self, key: Key, phi: Params, labels: Drawn, counts: Counts, layout: Layout
    ) -> tuple[Self, Counts]:
        chosen = self._chosen(jax.nn.one_hot(labels, len(counts)), layout.X)
        choices, tables = self.choices.seated(key, phi, chosen, len(labels))
        return self.replace(choices=choices), tables

    def draw(
        self, key: Key, phi: Params, log_weights: PerSlot, labels: Drawn, layout: Layout
    ) -> Params:
        chosen = self._chosen(jax.nn.one_hot(labels, len(log_weights)), layout.X)
        return self.choices.draw(key, phi, log_weights, layout.X, chosen)

    def report(self, phi: Params, order: Order) -> Params:
        return {"unit_weights": jnp.exp(phi["log_table"]).T[order]}

    def axes(self) -> dict[str, Coordinates]:
        return {"unit_weights": {"unit": self.known.tolist()}}
