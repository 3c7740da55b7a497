"""What a step works on: the parts of the model, and the rows."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from mixzoo.models.core.arrays import Array, Counts, Index, Params, PerRow, Rows, Scalar, Stats
from mixzoo.models.core.hyper import hypers, with_hyper_values
from mixzoo.models.core.layout import Layout, Units
from mixzoo.models.families.base import ConjugateFamily, Family
from mixzoo.models.labels.base import LabelPrior
from mixzoo.models.labels.independent import INDEPENDENT
from mixzoo.models.weights.base import ExplicitWeights, Weights


class Data(NamedTuple):
    """The rows in working units, perhaps padded (see ``rows.py``), and their cells to impute."""

    X: Rows
    n_rows: Index  # before the padding
    weights: PerRow  # how many observations each row stands for
    order: Int[Array, " labels"]  # all that have a label, in a fixed random order, for split-merge
    rows: Int[Array, " gappy"]  # the rows that have cells to impute, and
    cells: Bool[Array, "gappy dim"]  # which cells; none in an entry that only pads
    place: Int[Array, " _"]  # each row's place among those, or -1; empty if there are none
    units: Units | None = None

    @classmethod
    def of(
        cls,
        family: Family,
        X: Rows,
        pad: Callable[[int], int] = int,
        weights: PerRow | None = None,
        units: Units | None = None,
        labels_units: bool = False,
    ) -> "Data":
        """``pad`` gives the length to which a number of rows, or of units, is padded."""
        n, cells = len(X), np.isnan(X) & family.needs_imputing()
        rows, length = np.flatnonzero(cells.any(1)), pad(n)
        place = np.full(length if len(rows) else 0, -1)
        place[rows] = np.arange(len(rows))
        filler = np.nan_to_num(X[np.isnan(X).argmin(0), np.arange(X.shape[1])])  # a valid row
        filler = X[0] if family.follows_rows and not len(rows) else filler
        more = pad(len(rows)) - len(rows)
        n_labels, room = n, length
        if units is not None:
            n_units, units = len(units.heads), units.padded(length, pad(len(units.heads) + 1))
            n_labels, room = (n_units, len(units.heads)) if labels_units else (n, length)
        order = np.random.default_rng(0).permutation(n_labels).astype(np.int32)
        return cls(
            X if length == n else np.vstack([X, np.tile(filler, (length - n, 1))]),
            np.array(n, np.int32),
            np.pad(np.ones(n) if weights is None else weights, (0, length - n)),
            np.pad(order, (0, room - n_labels)),
            np.pad(rows, (0, more)),
            np.pad(cells[rows], ((0, more), (0, 0))),
            place,
            units,
        )

    @property
    def layout(self) -> Layout:
        return Layout(self.X, self.weights, self.units)

    def completed(self, imputed: Float[Array, "gappy dim"]) -> Rows:
        """The data with ``imputed`` ([those rows, dim]) written into its cells."""
        if not len(self.rows):
            return self.X
        mask = (self.place >= 0)[:, None] & jnp.asarray(self.cells)[self.place]
        return jnp.where(mask, imputed[self.place], self.X)

    def roughly_completed(self) -> Rows:
        """With the cells to impute at their columns' centres, which is enough to start from."""
        return self.completed(jnp.zeros(self.cells.shape))


class Target(NamedTuple):
    weights: Weights  # those that the prior on the labels rests on
    family: ConjugateFamily
    data: Data
    proposals: Index = 0  # split-merge proposals an iteration
    prior: LabelPrior = INDEPENDENT

    def at(self, values: Params) -> "Target":
        weights, family, prior = with_hyper_values((self.weights, self.family, self.prior), values)
        return self._replace(weights=weights, family=family, prior=prior)

    @property
    def seeing_gaps(self) -> ConjugateFamily:
        """The family, ready for rows whose cells to impute are still missing."""
        return self.family.replace(incomplete=True) if len(self.data.rows) else self.family

    @property
    def explicit(self) -> ExplicitWeights:
        """The weights, for a method that was chosen because they are explicit."""
        assert isinstance(self.weights, ExplicitWeights)
        return self.weights


def log_joint(weights: Weights, family: ConjugateFamily, counts: Counts, stats: Stats) -> Scalar:
    """log p(labels) + Σ_k log p(the rows of k), plus the hyperpriors up to their constants."""
    return log_priors(weights, family, counts) + family.log_marginal(stats).sum(where=counts > 0)


def log_priors(weights: Weights, family: Family, counts: Counts) -> Scalar:
    """The part of :func:`log_joint` that does not involve the rows."""
    return (
        weights.log_prior(counts)
        + sum(alpha.log_prior() for alpha in hypers(weights))
        + family.log_hyperprior()
    )
