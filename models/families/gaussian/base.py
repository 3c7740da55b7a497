"""What the families for real columns share: working units, and care for degenerate columns.

Inference runs on standardised columns, so data far from the origin, or columns of very different
scales, lose no precision. Explicit priors are converted exactly, and results are converted back.
"""

import math
from abc import abstractmethod
from types import ModuleType
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Shaped

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Array,
    Cells,
    Coordinates,
    Key,
    Labels,
    Matrices,
    Params,
    PerColumn,
    PerRow,
    Rows,
    Scores,
    Stats,
)
from mixzoo.models.core.hyper import Hyper, hypers
from mixzoo.models.core.linalg import condition, outer, residuals
from mixzoo.models.core.messages import Aside, listed
from mixzoo.models.families.base import Family, Moments, Quadratic
from mixzoo.models.families.gaussian.ties import Ties, spread, unexplained

VARIANCE_FLOOR = 1e-8  # as a share of the column's variance
FARTHEST = 1e5  # in working units; a value farther out swamps the other rows' sums of squares


def namespace(*arrays: Shaped[Array, "..."]) -> ModuleType:
    """NumPy, which keeps float64 and compiles nothing, unless an array is being traced."""
    return jnp if any(map(checks.is_traced, arrays)) else np


def _is_whole(X: Rows) -> bool:
    """Whether ``X`` is known to have no gaps. NumPy's functions that skip NaN are slow."""
    return not checks.is_traced(X) and X.size > 0 and not np.isnan(X).any()


def tame_range(X: Rows) -> tuple[PerColumn, PerColumn, PerColumn]:
    """For each column, a value among its rows, and the limits past which one is wild."""
    xp = namespace(X)
    if _is_whole(X):
        ranks = math.ceil(0.05 * (len(X) - 1)), math.floor(0.95 * (len(X) - 1))
        low, high = (np.array([np.partition(x, i)[i] for x in X.T]) for i in ranks)
    else:
        X = xp.where(xp.isnan(X).all(0), 0.0, X)
        low = xp.nanquantile(X, 0.05, axis=0, method="higher")
        high = xp.nanquantile(X, 0.95, axis=0, method="lower")
    reach = xp.where(high > low, 10 * (high - low), xp.inf)
    return low, low - reach, high + reach


def location_and_spread(X: Rows, whole: Moments | None = None) -> tuple[PerColumn, PerColumn]:
    """Each column's mean and standard deviation, with wild values pulled in first."""
    xp = namespace(X)
    if not len(X):
        return np.zeros(X.shape[1]), np.ones(X.shape[1])
    if whole is not None:
        centre, spread = whole.centre, whole.spread
    elif _is_whole(X):
        origin, low, high = tame_range(columns := np.asfortranarray(X))
        tame: Any = columns.clip(low, high) - origin
        centre, spread = origin + tame.mean(0), tame.std(0)
    else:
        origin, *limits = tame_range(X)
        tame = xp.clip(xp.where(xp.isnan(X).all(0), 0.0, X), *limits) - origin
        centre, spread = origin + xp.nanmean(tame, axis=0), xp.nanstd(tame, axis=0)
    constant = spread <= 1e-15 * xp.abs(centre)
    return centre, xp.where(constant, 1e-3 + 1e-12 * xp.abs(centre), spread)


def mean_count(X: Rows, whole: Moments | None = None) -> PerColumn:
    """Each column's mean, with one more row that holds a 1, so that it is never 0."""
    n, total = ((X == X).sum(0), namespace(X).nansum(X, axis=0)) if whole is None else whole[:2]
    return (total + 1) / (n + 1)


def rounding_step(X: Rows) -> PerColumn:
    """[dim]: the least gap between distinct values, or 0 for a constant column."""
    xp = namespace(X)

    def least_gap(rows: Rows) -> PerColumn:
        gaps = xp.diff(xp.sort(rows, axis=0), axis=0)
        return xp.min(xp.where(gaps > 1e-9, gaps, xp.inf), axis=0, initial=xp.inf)

    gap = least_gap(X[:4096] if xp is np else X)
    if xp is np and len(X) > 4096 and (gap**2 / 12 > VARIANCE_FLOOR).any():
        gap = least_gap(X)  # more rows can only narrow it, which is idle below the floor
    return xp.where(xp.isinf(gap), 0.0, gap)


def rounding_variance(X: Rows) -> PerColumn:
    """[dim]: the variance that rounding adds."""
    return namespace(X).clip(rounding_step(X) ** 2 / 12, VARIANCE_FLOOR, 1 / 3)


def spacing_variance(X: Rows) -> PerColumn:
    """[dim]: the squared spacing of standardised rows, along each column given the others.

    N rows that fill D uncorrelated columns lie about N^(-1/D) apart. Rows in tight clusters lie far
    closer, so the square is at most three times the usual one between nearest neighbours.
    """
    xp, dim = namespace(X), X.shape[1]
    rows = xp.clip(xp.nan_to_num(X[:: len(X) // 8192 + 1]), -10, 10)  # wild values are pulled in
    precision = xp.linalg.inv(rows.T @ rows / max(len(rows), 1) + 1e-4 * np.eye(dim))
    some, images = np.s_[:: len(rows) // 512 + 1], rows @ precision
    lengths = (images * rows).sum(1)
    squares = lengths[some, None] + lengths - 2 * images[some] @ rows.T
    nearest = xp.min(xp.where(squares > 1e-6, squares, xp.inf), axis=1, initial=xp.inf)
    usual = xp.median(xp.where(xp.isinf(nearest), 0.0, nearest)) if len(X) else 0.0
    return xp.minimum(max(len(X), 1) ** (-2 / dim), 3 * usual / dim) / xp.diagonal(precision)


def learned_kappa(kappa: float | None) -> Hyper:
    """κ as given, or learned from an exponential prior with mean 0.1."""
    if kappa is not None:
        return Hyper("kappa", kappa)
    return Hyper("kappa", 0.1, rate=10.0, floor=VARIANCE_FLOOR)


def learned_scale(X: Rows, divisor: float) -> Hyper:
    """A prior scale for each column, where a component's expected variance is scale / divisor.

    Its prior is exponential, with components half as wide in variance as the column on average.
    It cannot fall below the rounding of the data, or clusters would form on repeated values.
    """
    mean = 0.5 * divisor * np.ones(X.shape[1])
    floor = divisor * rounding_variance(X)
    return Hyper("relative_scale", floor + mean, rate=1 / mean, floor=floor)


def learned_matrix_scale(X: Rows, dof: float) -> Hyper:
    """The diagonal of an inverse Wishart's scale. A typical variance is about scale / dof.

    Unchecked, it shrinks along correlated columns until a cluster forms on rows that happen to lie
    near a plane. Each such cluster then holds the scale down, and a chain is caught in that mode.
    So the floor is the rows' spacing too. A column that hardly varies is as wide as the noise that
    will spread its ties, which is half a step.
    """
    xp, step = namespace(X), rounding_step(X)
    mean = 0.3 * dof * xp.maximum(1, step**2 / 4)
    floor = 0.6 * dof * xp.maximum(rounding_variance(X), 0.7 * spacing_variance(X))
    return Hyper("relative_scale", floor + mean, rate=1 / mean, floor=floor)


def expected_moments(
    rows: Float[Array, "rows slots dim"],
    weights: Scores,
    cov: Float[Array, "rows slots dim dim"],
    cov_weights: Scores,
) -> Float[Array, "slots dim+1 dim+1"]:
    rows = jnp.concatenate([jnp.ones_like(rows[..., :1]), rows], axis=-1)
    unsure = jnp.pad(jnp.einsum("nk,nkij->kij", cov_weights, cov), ((0, 0), (1, 0), (1, 0)))
    return jnp.einsum("nki,nkj->kij", weights[..., None] * rows, rows) + unsure


class RealFamily(Family):
    """A family whose working units are (x - ``centre``) / ``unit``."""

    centre: PerColumn
    unit: PerColumn
    prior_mean: Any

    def standardised(self, X: Rows, names: checks.Names, unit: PerColumn | None = None) -> Self:
        """A copy with its working units set, and its ``prior_mean`` expressed in them."""
        if not checks.is_traced(X):
            checks.cells(
                X, names, namespace(X).abs(X) > 1e150, "Its square overflows; rescale the column."
            )
        centre, spread = location_and_spread(X, self.whole)
        checks.cells(
            X,
            names,
            namespace(X).abs(X - centre) > FARTHEST * spread,
            f"That outlier lies over {FARTHEST:,.0f} standard deviations from the other rows. "
            "Correct it, mark it as missing, or take the column's logarithm.",
        )
        unit = spread if unit is None else unit
        mean = centre if self.prior_mean is None else self.prior_mean
        if self.prior_mean is not None:
            mean = checks.vector("prior_mean", mean, self.dim)
        return self.replace(centre=centre, unit=unit, prior_mean=(mean - centre) / unit)

    def encode(self, X: Float[Array, "*any dim"]) -> Float[Array, "*any dim"]:
        return (X - self.centre) / self.unit

    def decode(self, X: Float[Array, "*any dim"]) -> Float[Array, "*any dim"]:
        return self.centre + self.unit * X

    def log_jacobian(self, X: Rows) -> PerRow:
        return -((X == X) * namespace(self.unit).log(self.unit)).sum(-1)

    def adapts_width(self) -> bool:
        """Whether the prior on the components' widths is learned from the data."""
        return any(h.learned and h.name.endswith("relative_scale") for h in hypers(self))

    def _untied(self, X: Cells, names: checks.Names) -> tuple[Cells, list[str]]:
        ties, rng = [Ties.of(column) for column in X.T], np.random.default_rng(1)
        coarse = [d for d, column in enumerate(ties) if column.coarse]
        # A table of a few points, each repeated, is no rounding of anything.
        if (
            not coarse
            or len(np.unique(np.nan_to_num(X[:5000]), axis=0))
            <= max(len(t.values) for t in ties)
            < 4 + (self.dim > 1) * 6
        ):
            return X, []
        X, rounded = X.copy(), X
        for d in coarse:  # a column that the others foretell speaks of the groups: blur it less
            few = len(ties[d].values) <= 12
            X[:, d] = spread(X[:, d], rng, 0.75 * unexplained(rounded, d) + 1e-9 if few else 0.0)
        which = listed([repr(names[d]) for d in coarse])
        return X, [
            Aside(
                f"The rounded values of {which} were spread out with seeded noise, so that no "
                "cluster forms on a repeated value. It widens their variances."
            )
        ]

    def regularise(self, X: Rows, names: checks.Names) -> tuple[Rows, list[str]]:
        """Add seeded noise to coarsely rounded columns, and where the data does not vary at all.

        A direction without variation says nothing about groups, yet a learned width shrinks to
        nothing along it, and faster in a larger cluster, which merges real groups. Noise is the
        same for all.
        """
        if not self.adapts_width() or len(X) < 2:
            return X, []
        X, asides = self._untied(np.asarray(X), names)
        rng = np.random.default_rng(0)
        flat = np.fmax.reduce(X) - np.fmin.reduce(X) < 1e-2
        noise = flat * rng.standard_normal(X.shape) if flat.any() else 0.0
        notes = [f"Column {names[d]!r} is constant" for d in np.flatnonzero(flat).tolist()]
        rows = X[~np.isnan(X).any(1)][:, ~flat]
        if self.needs_imputing().any() and len(np.unique(rows[:5000], axis=0)) > self.dim + 1:
            variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(rows.T)))
            null = np.zeros((self.dim, (variances < 1e-9).sum()))
            null[~flat] = directions[:, variances < 1e-9]
            if null.size:
                noise = noise + 0.1 * rng.standard_normal(X.shape) @ (null @ null.T)
                tied = [names[d] for d in np.flatnonzero(abs(null).max(1) > 1e-3).tolist()]
                notes.append(f"Columns {tied} are collinear")
        ending = ", so a little noise was added in that direction to keep the density finite."
        return X + noise, [note + ending for note in notes] + asides


class CorrelatedFamily(RealFamily):
    """Multivariate normal components. A missing cell depends on the rest of its row."""

    @abstractmethod
    def covariances(self, params: Params) -> Matrices:
        """[components, dim, dim], in working units."""

    def needs_imputing(self) -> Bool[Array, " dim"]:
        return np.ones(self.dim, bool)

    def fill(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        """Draw a whole row, then shift it by the regression of its misses on the observed cells."""
        rows = self.sample_rows(key, params, labels)
        shift = condition(self.covariances(params)[labels], X - rows)[2]
        return jnp.where(jnp.isnan(X), rows + shift, X)

    def _given_observed(
        self, params: Params, X: Rows
    ) -> tuple[Scores, Float[Array, "rows slots dim"], Matrices]:
        """Under each component: the observed cells' squared distance, the row with its gaps at
        their conditional mean, and the gaps' covariance."""
        distance, _, shift, cov = condition(self.covariances(params), residuals(X, params["means"]))
        return distance, jnp.where(jnp.isnan(X)[:, None], params["means"] + shift, X[:, None]), cov

    def expected_rows(self, params: Params, X: Rows) -> Float[Array, "rows slots dim"]:
        return self._given_observed(params, X)[1]

    def expected_statistics(self, params: Params, X: Rows, responsibilities: Scores) -> Stats:
        """E[x xᵀ] is the completed row's square plus the gaps' covariance (Little and Rubin)."""
        if not self.incomplete or not isinstance(self, Quadratic):
            return self.statistics(X, responsibilities)
        _, rows, cov = self._given_observed(params, X)
        return self.from_moments(expected_moments(rows, responsibilities, cov, responsibilities))

    def report(self, params: Params) -> Params:
        return {
            "means": self.decode(params["means"]),
            "covariances": self.covariances(params) * outer(self.unit),
        }

    def axes(self, names: checks.Names) -> dict[str, Coordinates]:
        return {"covariances": {"column": list(names), "other_column": list(names)}}
