"""What a family can do besides its core. Each ability has a default, which suits most families."""

from collections.abc import Hashable
from functools import lru_cache
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Bool, Float

from mixzoo.models.core.arrays import (
    Array,
    Coordinates,
    Estimates,
    Key,
    Labels,
    Params,
    PerRow,
    Rows,
    Scalar,
    Scores,
    Stats,
)
from mixzoo.models.core.checks import Names
from mixzoo.models.core.hyper import Hyper, hypers, map_hypers
from mixzoo.models.core.layout import Units
from mixzoo.models.core.replay import StandIn
from mixzoo.models.families.core import Core


def _dtype(leaf: Array | float) -> np.dtype:
    return leaf.dtype if hasattr(leaf, "dtype") else np.asarray(leaf).dtype


@lru_cache(256)
def _n_features(structure: PyTreeDef, shapes: tuple[tuple[tuple[int, ...], np.dtype], ...]) -> int:
    family = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    with jax.enable_x64():
        return jax.eval_shape(type(family).features, family, np.zeros((1, family.dim))).shape[1]


class Summing(Core):
    """Sums over weighted rows, for the samplers and the optimisers. Override them for speed."""

    # Whether `statistics` add up over the rows. If not, they need all the rows at once.
    has_statistics: ClassVar[bool] = True

    def n_features(self) -> int:
        leaves, structure = jax.tree.flatten(self)
        return _n_features(structure, tuple((np.shape(leaf), _dtype(leaf)) for leaf in leaves))

    def statistics(self, X: Rows, responsibilities: Scores) -> Stats:
        return responsibilities.T @ self.features(X)

    def expected_statistics(self, params: Params, X: Rows, responsibilities: Scores) -> Stats:
        """The E step's sums, for a family whose statistics involve something unobserved."""
        return self.statistics(X, responsibilities)

    def linear(self, coefficients: Stats, X: Rows) -> Scores:
        """[rows, components]: T(x)·w for each component's coefficients w."""
        return self.features(X) @ coefficients.T


class WorkingUnits(Core):
    """Inference runs on ``encode(X)``, and its results go back through ``decode``."""

    def encode(self, X: Float[Array, "*any dim"]) -> Float[Array, "*any dim"]:
        return X

    def decode(self, X: Float[Array, "*any dim"]) -> Float[Array, "*any dim"]:
        return X

    def log_jacobian(self, X: Rows) -> PerRow:
        """[rows]: what to add to a log density in working units to have it in the data's."""
        return np.zeros(len(X))

    def regularise(self, X: Rows, names: Names) -> tuple[Rows, list[str]]:
        """The rows that a Bayesian method is fitted to, and a sentence on each change made."""
        return X, []


class Reporting(Summing):
    """How parameters appear in a fit. Used by ``api/results``."""

    def report(self, params: Params) -> Params:
        """``params`` as users see them, in the data's units. Leading axes may be added."""
        return params

    def reported_names(self) -> list[str]:
        blank = np.zeros((1, self.n_features()))
        return list(jax.eval_shape(lambda family: family.report(family.estimate(blank)), self))

    def axes(self, names: Names) -> dict[str, Coordinates]:
        """Each reported parameter's axes after the first, by name, with their coordinates.

        A parameter that is left out has the columns as its one axis, if its shape allows.
        """
        return {}

    def finished(self, reported: Estimates) -> Estimates:
        """Reported [..., clusters, ...] arrays, once the clusters are in their final order."""
        return reported

    def idle_parameters(self, X: Rows, n_components: int) -> int:
        """How many of the components' parameters belong to values that ``X`` never takes."""
        return 0

    def smoothed(self, params: Params, stats: Stats) -> Params:
        """Maximum-likelihood ``params``, moved so that a value not yet seen is not impossible."""
        return params


class Starting(Core):
    """How starting labels are found. Used by ``inference/runtime/starts.py``."""

    def coordinates(self, X: Rows) -> Float[Array, "rows coordinates"]:
        """The rows as NumPy points whose distances suit k-means, which gives starting labels."""
        return X

    def start(self, X: Rows, n_components: int, rng: np.random.Generator) -> Labels | None:
        """Random starting labels, for a family that k-means does not suit."""
        return None


class Sites(Core):
    """The prior's NumPyro sites, for NUTS, SVI and "auxiliary"."""

    def sites(self, params: Params) -> Params:
        """The values of the sites of :meth:`sample_prior` that would give ``params``."""
        return params

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        """For a call of the whole model: the family, and stand-ins for some of its sites.

        A family needs this if ``prepare`` takes anything from the rows that lies between a sampled
        site and the likelihood. See ``models/core/replay.py``.
        """
        return self, {}

    def sample_hyperparameters(self) -> Self:
        """A copy with its learned hyperparameters drawn, at NumPyro sites."""
        return map_hypers(Hyper.sample, self)

    def log_hyperprior(self) -> Scalar | float:
        """Up to a constant."""
        return sum((hyper.log_prior() for hyper in hypers(self)), 0.0)


class Gaps(Core):
    """Missing cells. Used by ``inference/samplers/missing.py``, and to impute."""

    def needs_imputing(self) -> Bool[Array, " dim"]:
        """[dim]: the columns whose missing cells ``features`` cannot sum out."""
        return np.zeros(self.dim, bool)

    def fill(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        """``X`` with its missing cells drawn, given the rest of their row and its component."""
        return jnp.where(jnp.isnan(X), self.sample_rows(key, params, labels), X)

    def expected_rows(self, params: Params, X: Rows) -> Float[Array, "rows slots dim"]:
        """``X`` under each component, with the cells that need imputing at their expectation."""
        return jnp.repeat(X[:, None], len(next(iter(params.values()))), axis=1)


class Conditional(Gaps):
    """Columns that are given and not modelled, as a regression's predictors are."""

    may_share_columns: ClassVar[bool] = False  # with other parts of Columns that are given them too

    joins_rows: ClassVar[bool] = False  # whether a unit's rows depend on each other in a cluster

    def ready_for(self, X: Rows) -> Self:
        """The family, with whatever it must know of a new table before code is compiled for it."""
        return self

    def under_own(self, params: Params, X: Rows, units: Units) -> Float[Array, " units"]:
        """Each unit's log-likelihood under parameters of its own: ``params`` is [units, ...]."""
        each = jax.tree.map(lambda value: jnp.asarray(value)[units.unit, None], params)
        return units.total(jax.vmap(self.log_likelihood)(each, X[:, None])[:, 0, 0])

    def seeing(self, units: Units | None) -> Self:
        """The family for a whole table with these units, if the rows of one depend on each other.

        Its ``log_likelihood`` may then be any array whose sums over each unit's rows are right.
        """
        return self

    def wanted(self) -> list[Hashable] | None:
        """The columns that the family names, if it takes only those."""
        return None

    def given(self, names: Names) -> list[bool]:
        """Which columns the likelihood is conditional on. They may be numbers or categories."""
        return [False] * len(names)

    def conditions(self) -> Bool[np.ndarray, " dim"]:
        """:meth:`given`, for a prepared family."""
        return np.zeros(self.dim, bool)

    @property
    def follows_rows(self) -> bool:
        """Whether a new row can be drawn only in place of a real one, with :meth:`redraw`."""
        return bool(self.conditions().any())

    def only_given(self, X: Rows) -> Rows:
        return jnp.where(self.conditions(), X, jnp.nan)

    def redraw(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        """``X`` with its modelled cells drawn afresh."""
        if not self.follows_rows:
            return self.sample_rows(key, params, labels)
        return self.fill(key, params, labels, self.only_given(X))
