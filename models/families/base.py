"""What a family of components must provide, and what it gets for free.

Rows are in working units (see ``encode``). The array types are in ``models/core/arrays.py``.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Protocol, Self, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, PyTree

from mixzoo.models.core.arrays import (
    Array,
    Index,
    Key,
    OwnSlot,
    Params,
    PerSlot,
    Row,
    Rows,
    Scores,
    SlotMask,
    Stats,
)
from mixzoo.models.core.checks import Names
from mixzoo.models.families import abilities
from mixzoo.models.families.core import Moments as Moments

# Maximum likelihood keeps probabilities and rates above this, so that unseen rows score finitely.
PROBABILITY_FLOOR = 1e-9


class Family(
    abilities.Reporting,
    abilities.WorkingUnits,
    abilities.Starting,
    abilities.Sites,
    abilities.Conditional,
):
    """A likelihood with a prior on its parameters. It suffices for NUTS, SVI and "auxiliary".

    To write one, define the abstract methods, and store each argument of the constructor under its
    own name. A missing cell is NaN. They are in ``core.py``; the optional ones, which have
    defaults, are in ``abilities.py``.

    Examples
    --------
    >>> from mixzoo.models import StudentT
    >>> isinstance(StudentT(), Family), isinstance(StudentT(), ConjugateFamily)
    (True, False)
    """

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

    def parts(self) -> tuple["Family", ...]:
        return (self,)

    def owners(self, names: Names) -> list[tuple["Family", int]]:
        """For each column, the part that models it and its position within that part."""
        return [(self, d) for d in range(len(names))]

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

    def cache(self, stats: Stats) -> PyTree:
        return stats

    def update(self, cache: PyTree, x: Row, sign: PerSlot) -> PyTree:
        """Add the row ``x`` to the components whose ``sign`` is 1; remove it where that is -1."""
        return cache + sign[:, None] * self.features(x[None])

    def log_predictive(self, cache: PyTree, X: Rows) -> Scores:
        """[rows, components]: log p(x | the component's rows), a ratio of two marginals."""
        joined = jax.vmap(lambda t: self.log_marginal(cache + t))(self.features(X))
        return joined - self.log_marginal(cache)

    def log_predictive_without(self, cache: PyTree, X: Rows, own: OwnSlot) -> Scores:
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
