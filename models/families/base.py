"""What a family of components must provide, and what it gets for free.

Rows are in working units (see ``encode``). The array types are in ``models/core/arrays.py``.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from mixzoo.models.core.arrays import (
    Array,
    Estimates,
    Features,
    Index,
    Key,
    Labels,
    Own,
    Params,
    PerColumn,
    PerRow,
    PerSlot,
    Row,
    Rows,
    Scalar,
    Scores,
    SlotMask,
    Stats,
)
from mixzoo.models.core.checks import Names
from mixzoo.models.core.hyper import Hyper, hypers, map_hypers
from mixzoo.models.core.module import Module
from mixzoo.models.core.replay import StandIn

# Maximum likelihood keeps probabilities and rates above this, so that unseen rows score finitely.
PROBABILITY_FLOOR = 1e-9


def _dtype(leaf: Any) -> np.dtype:
    return leaf.dtype if hasattr(leaf, "dtype") else np.asarray(leaf).dtype


@lru_cache(256)
def _n_features(structure: Any, shapes: tuple[tuple[tuple[int, ...], np.dtype], ...]) -> int:
    family = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    with jax.enable_x64():
        return jax.eval_shape(type(family).features, family, np.zeros((1, family.dim))).shape[1]


class Moments(NamedTuple):
    """Of each column of a table that is too large to hand over."""

    n: PerColumn  # observed cells
    total: PerColumn
    centre: PerColumn  # the mean and standard deviation, with wild values pulled in
    spread: PerColumn


class Family(Module, ABC):
    """A likelihood with a prior on its parameters. It suffices for NUTS, SVI and "auxiliary".

    To write one, define the abstract methods, and store each argument of the constructor under its
    own name. A missing cell is NaN.

    Examples
    --------
    >>> from mixzoo.models import StudentT
    >>> isinstance(StudentT(), Family), isinstance(StudentT(), ConjugateFamily)
    (True, False)
    """

    static: ClassVar[tuple[str, ...]] = ("dim", "incomplete")
    kind: ClassVar[str] = "real"  # or "binary", "category", "ordinal", "count": how cells are coded
    # Whether `statistics` are sums over the rows. If not, they need all the rows at once.
    has_statistics: ClassVar[bool] = True
    may_share_columns: ClassVar[bool] = (
        False  # with other parts of Columns, if all take them as given
    )
    # Set before `prepare` is called:
    dim: int  # the number of columns,
    incomplete: bool  # whether cells may be missing, and
    levels: Int[
        Array, " dim"
    ]  # each column's number of categories where that is known, and otherwise 0
    whole: Moments | None = None  # only meanwhile, and if its rows are a sample

    def __init__(self) -> None: ...

    def prepare(self, X: Rows, names: Names) -> Self:
        """Check the data, and return a copy whose hyperparameters are full arrays."""
        return self

    @abstractmethod
    def features(self, X: Rows) -> Features:
        """[rows, features]: the sufficient statistics T(x) of each row."""

    @abstractmethod
    def sample_prior(self, n_components: int) -> Params:
        """The prior, as ``numpyro.sample`` statements."""

    @abstractmethod
    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        """[rows, components]: log p(x | θ_k), over the cells that are not missing."""

    @abstractmethod
    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        """[rows, dim]: for each label, a row drawn from that component."""

    @abstractmethod
    def estimate(self, stats: Stats) -> Params:
        """Plausible parameters to start from, well inside their support."""

    def sites(self, params: Params) -> Params:
        """The values of the sites of :meth:`sample_prior` that would give ``params``."""
        return params

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        """For a call of the whole model: the family, and stand-ins for some of its sites.

        A family needs this if ``prepare`` takes anything from the rows that lies between a sampled
        site and the likelihood. See ``models/core/replay.py``.
        """
        return self, {}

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

    # Units. Inference runs on `encode(X)`, and results go back through `decode` and `report`.

    def encode(self, X: Float[Array, "*any dim"]) -> Float[Array, "*any dim"]:
        return X

    def decode(self, X: Float[Array, "*any dim"]) -> Float[Array, "*any dim"]:
        return X

    def log_jacobian(self, X: Rows) -> PerRow:
        """[rows]: what to add to a log density in working units to have it in the data's."""
        return np.zeros(len(X))

    def report(self, params: Params) -> Params:
        """``params`` as users see them, in the data's units. Leading axes may be added."""
        return params

    def reported_names(self) -> list[str]:
        blank = np.zeros((1, self.n_features()))
        return list(jax.eval_shape(lambda family: family.report(family.estimate(blank)), self))

    def axes(self, names: Names) -> dict[str, dict[str, list[Any]]]:
        """Each reported parameter's axes after the first, by name, with their coordinates.

        A parameter that is left out has the columns as its one axis, if its shape allows.
        """
        return {}

    def regularise(self, X: Rows, names: Names) -> tuple[Rows, list[str]]:
        """The rows that a Bayesian method is fitted to, and a sentence on each change made."""
        return X, []

    def coordinates(self, X: Rows) -> Float[Array, "rows coordinates"]:
        """The rows as NumPy points whose distances suit k-means, which gives starting labels."""
        return X

    def start(self, X: Rows, n_components: int, rng: np.random.Generator) -> Labels | None:
        """Random starting labels, for a family that k-means does not suit."""
        return None

    def finished(self, reported: Estimates) -> Estimates:
        """Reported [..., clusters, ...] arrays, once the clusters are in their final order."""
        return reported

    def idle_parameters(self, X: Rows, n_components: int) -> int:
        """How many of the components' parameters belong to values that ``X`` never takes."""
        return 0

    def smoothed(self, params: Params, stats: Stats) -> Params:
        """Maximum-likelihood ``params``, moved so that a value not yet seen is not impossible."""
        return params

    # Hyperparameters. A family overrides these where one's prior depends on another.

    def sample_hyperparameters(self) -> Self:
        """A copy with its learned hyperparameters drawn, at NumPyro sites."""
        return map_hypers(Hyper.sample, self)

    def log_hyperprior(self) -> Scalar | float:
        """Up to a constant."""
        return sum((hyper.log_prior() for hyper in hypers(self)), 0.0)

    # Missing cells.

    def needs_imputing(self) -> Bool[Array, " dim"]:
        """[dim]: the columns whose missing cells ``features`` cannot sum out."""
        return np.zeros(self.dim, bool)

    def fill(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        """``X`` with its missing cells drawn, given the rest of their row and its component."""
        return jnp.where(jnp.isnan(X), self.sample_rows(key, params, labels), X)

    def expected_rows(self, params: Params, X: Rows) -> Float[Array, "rows slots dim"]:
        """``X`` under each component, with the cells that need imputing at their expectation."""
        return jnp.repeat(X[:, None], len(next(iter(params.values()))), axis=1)

    # Columns that are given, and not modelled.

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

    # Families made of others.

    def parts(self) -> tuple["Family", ...]:
        return (self,)

    def owners(self, names: Names) -> list[tuple["Family", int]]:
        """For each column, the part that models it and its position within that part."""
        return [(self, d) for d in range(len(names))]

    def bind(
        self,
        X: Rows,
        names: Names,
        incomplete: bool,
        levels: Sequence[int] | Int[Array, " dim"] | None = None,
        whole: Moments | None = None,
    ) -> Self:
        """:meth:`prepare`, with the facts about the data set first."""
        levels = np.zeros(X.shape[1], int) if levels is None else np.asarray(levels)
        told = self.replace(dim=X.shape[1], incomplete=incomplete, levels=levels, whole=whole)
        family = told.revised().prepare(X, names)
        vars(family).pop("whole", None)
        return family

    def provides(self, ability: type) -> bool:
        return all(isinstance(part, ability) for part in self.parts())


class ConjugateFamily(Family):
    """An exponential family, log p(x | θ) = T(x)·η(θ), under its conjugate prior.

    The marginal likelihood and a posterior draw are all that Gibbs sampling, CAVI and MAP-DP
    need. Everything below them is derived, and a family overrides it only to be faster.

    Examples
    --------
    >>> sorted(ConjugateFamily.__abstractmethods__)
    ['draw', 'features', 'log_likelihood', 'log_marginal', 'sample_prior', 'sample_rows']
    """

    @abstractmethod
    def log_marginal(self, stats: Stats) -> PerSlot:
        """[components]: log ∫ Π p(x | θ) p(θ) dθ over each component's rows; 0 with no rows."""

    @abstractmethod
    def draw(self, key: Key, stats: Stats) -> Params:
        """Parameters drawn from each component's posterior."""

    def estimate(self, stats: Stats) -> Params:
        """The posterior mean, here of 4,096 fixed draws. Override it if it has a closed form."""
        keys, blank = jax.random.split(jax.random.key(0), 4096), self.draw(jax.random.key(0), stats)

        def add(total: Params, key: Key) -> tuple[Params, None]:
            drawn = self.draw(key, stats)
            return {name: total[name] + drawn[name] / len(keys) for name in total}, None

        zeros: Params = {name: jnp.zeros(value.shape) for name, value in blank.items()}
        return jax.lax.scan(add, zeros, keys)[0]

    def summarise(self, stats: Stats) -> Params:
        """Each component's posterior, for a report in the data's units."""
        return self.report(self.estimate(stats))

    def expected_natural(self, stats: Stats) -> Stats:
        """[components, features]: the posterior mean of η, so E log p(x | θ) = T(x)·E η.

        The marginal is ∫ exp(stats·η) p(θ) dθ, so the gradient of its log is that mean.
        """
        return jax.grad(lambda s: self.log_marginal(s).sum())(stats)

    # The collapsed sweep keeps a `cache`: any pytree with the components as first axis.

    def cache(self, stats: Stats) -> Any:
        return stats

    def update(self, cache: Any, x: Row, sign: PerSlot) -> Any:
        """Add the row ``x`` to the components whose ``sign`` is 1; remove it where that is -1."""
        return cache + sign[:, None] * self.features(x[None])

    def log_predictive(self, cache: Any, X: Rows) -> Scores:
        """[rows, components]: log p(x | the component's rows), a ratio of two marginals."""
        joined = jax.vmap(lambda t: self.log_marginal(cache + t))(self.features(X))
        return joined - self.log_marginal(cache)

    def log_predictive_without(self, cache: Any, X: Rows, own: Own) -> Scores:
        """As :meth:`log_predictive`, but each row is first taken out of its ``own`` component.

        ``own`` is a [rows, components] mask with at most one entry set in a row.
        """

        def alone(x: Row, k: Index) -> Float[Array, " 1"]:
            mine = jax.tree.map(lambda a: a[k][None], cache)
            return self.log_predictive(self.update(mine, x, -jnp.ones(1)), x[None])[0]

        left_out = jax.vmap(alone)(X, own.argmax(-1))
        return jnp.where(own, left_out, self.log_predictive(cache, X))

    # Learned hyperparameters. `used` marks the components that hold rows.

    def draw_hyperparameters(self, key: Key, params: Params, used: SlotMask) -> Self:
        """A Gibbs update, given the parameters of the used components."""
        return self

    def fit_hyperparameters(self, stats: Stats, used: SlotMask) -> Self:
        """One EM step of empirical Bayes, which never lowers marginal times hyperprior."""
        return self


@runtime_checkable
class MaximumLikelihood(Protocol):
    """A family that EM can fit."""

    def maximum_likelihood(self, stats: Stats) -> Params:
        """The M step. It must stay finite for a component with no rows."""

    def n_parameters(self, n_components: int) -> int:
        """The number of free parameters in all components together."""


@runtime_checkable
class Quadratic(Protocol):
    """A normal family. Its statistics follow from Σ x̃ x̃ᵀ, so optimisers can fill its gaps."""

    def from_moments(self, moments: Float[Array, "slots size size"]) -> Stats: ...


@runtime_checkable
class CanCollapse(Protocol):
    """A family whose likelihood grows without bound as a component shrinks onto a few rows."""

    def on_floor(self, params: Params) -> SlotMask:
        """[components]: whether only the floor on its variance stops a component shrinking."""
