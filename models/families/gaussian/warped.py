"""Real columns as they come: skewed, rounded, piled up at a limit, or with wild values."""

from typing import Self

import jax
import numpy as np
import numpyro
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float
from scipy.special import ndtri

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Array,
    Cells,
    Coordinates,
    Numbers,
    Params,
    PerRow,
    Rows,
    Values,
)
from mixzoo.models.core.messages import Aside
from mixzoo.models.core.replay import StandIn, constant
from mixzoo.models.families.gaussian.base import RealFamily, namespace
from mixzoo.models.families.gaussian.hierarchical import HierarchicalGaussian
from mixzoo.models.families.gaussian.ties import Ties, even_uniforms, spread
from mixzoo.models.families.gaussian.warps import Warp, choose_bends, limits, tail_width


def _foreseen(
    X: Cells, d: int, piled: Bool[np.ndarray, " rows"], rng: np.random.Generator
) -> Float[np.ndarray, " piled"]:
    """Draws of column ``d`` given the others. Ordering a tail by them keeps the correlations."""
    others, known = np.nan_to_num(X), ~piled & ~np.isnan(X[:, d])
    others[:, d] = 1
    slopes = np.linalg.lstsq(others[known], X[known, d], rcond=1e-6)[0]
    noise = np.std(X[known, d] - others[known] @ slopes) * rng.standard_normal(piled.sum())
    return others[piled] @ slopes + noise


class WarpedGaussian(HierarchicalGaussian):
    """A :class:`HierarchicalGaussian` on columns that are first bent to take out their skew.

    This is the family that :func:`mixzoo.find_groups` gives to numbers. Densities and new rows are
    in the data's units. Rounded values are spread over their interval with seeded noise. Rows
    piled up at a column's least or greatest value are taken as a normal tail cut off there, and
    the density of such a cell is that of the tail's median.

    Reports each component's ``medians``, in the data's units, and its ``locations`` and
    ``shapes``: the mean and the covariance of the warped, standardised columns.

    Parameters
    ----------
    bends : float or array, optional
        For each column, c in log(1 + c u), where u runs from 0 to 1 over the column. 0 is
        straight, and a negative bend suits a long tail to the left. By default each is chosen so
        that the whole column looks most normal.

    Examples
    --------
    >>> WarpedGaussian(bends=[0, 50])
    WarpedGaussian(bends=[0.0, 50.0])
    """

    warp: Warp
    limits: Float[Array, "2 dim"]  # where rows pile up, below and above, or ±inf
    shares: Float[Array, "2 dim"]  # of the rows in those piles
    tails: Float[Array, "2 dim"]  # the warped tails' standard deviations, signed outwards

    def __init__(self, bends: Numbers | None = None) -> None:
        self.prior_mean, self.bends = None, checks.finite("bends", bends)

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        if checks.is_traced(X):
            raise ValueError("WarpedGaussian needs the data themselves, which JAX is tracing.")
        X = np.asarray(X)
        bends = (
            choose_bends(X) if self.bends is None else checks.vector("bends", self.bends, self.dim)
        )
        warp, ends = Warp(X, bends), np.transpose([limits(column) for column in X.T])
        Y, shares, tails = np.asarray(warp(X)), np.full(ends.shape, 0.5), np.zeros(ends.shape)
        for side, d in np.argwhere(np.isfinite(ends)):
            piled = X[:, d] == ends[side, d]
            shares[side, d] = piled.sum() / (~np.isnan(X[:, d])).sum()
            tails[side, d] = (2 * side - 1) * tail_width(Y[:, d], piled)
        family = self.replace(
            bends=bends, warp=warp, limits=ends, shares=shares, tails=tails, whole=None
        )
        return HierarchicalGaussian.prepare(family, family._warped(X), names)  # type: ignore[return-value]

    def _warped(self, X: Values, quantile: Values | float = 0.5) -> Values:
        """A piled cell goes to the given ``quantile`` of its tail."""
        Y, invert = self.warp(X), ndtri if namespace(self.shares) is np else jax.scipy.special.ndtri
        for limit, share, tail in zip(self.limits, self.shares, self.tails, strict=True):
            Y = Y + (limit == X) * tail * (invert(share) - invert(share * quantile))
        return Y

    def encode(self, X: Values) -> Values:
        return super().encode(self._warped(X))

    def decode(self, X: Values) -> Values:
        return namespace(X, self.unit).clip(self.warp.inverse(super().decode(X)), *self.limits)

    def log_jacobian(self, X: Rows) -> PerRow:
        return super().log_jacobian(X) + namespace(X, self.unit).nansum(
            self.warp.log_slope(X), axis=-1
        )

    def _untied(self, X: Cells, names: checks.Names) -> tuple[Cells, list[str]]:
        rng, rows = np.random.default_rng(1), np.asarray(self.decode(X))
        moved, quantiles, notes = rows.copy(), np.full(X.shape, 0.5), list[str]()
        inner = np.zeros(X.shape, bool)
        for d, column in enumerate(rows.T):
            ties = Ties.of(column)
            moved[:, d] = spread(column, rng, ties.step / 2 * (len(ties.values) <= 7))
            quantiles[:, d] = even_uniforms(rng, np.unique(column, return_inverse=True)[1])
            for i in ties.piles():
                piled, end = column == ties.values[i], i in (0, len(ties.values) - 1)
                if end:
                    order = np.argsort(_foreseen(X, d, piled, rng) * (1 if i == 0 else -1))
                    quantiles[np.flatnonzero(piled)[order], d] = np.sort(quantiles[piled, d])
                moved[piled, d], inner[piled, d] = column[piled], not end
                how = (
                    "a limit, and were taken to lie beyond it"
                    if end
                    else "perhaps a value that was filled in, and were spread out"
                )
                notes.append(
                    Aside(
                        f"{piled.sum():,} rows of {names[d]!r} pile up at {ties.values[i]:.6g}, "
                        f"{how}."
                    )
                )
        Z = RealFamily.encode(self, self._warped(moved, quantiles))
        return np.asarray(Z + inner * ndtri(quantiles) / 2), notes

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        """A warp is no change of units, so what was chosen from the rows goes with the draws."""
        names = "warp", "limits", "shares", "tails", "centre", "unit"
        flat, unflatten = ravel_pytree({name: vars(self)[name] for name in names})
        return self.replace(**unflatten(numpyro.sample("warps", constant(flat)))), {}

    def report(self, params: Params) -> Params:
        return {
            "medians": self.decode(params["means"]),
            "locations": params["means"],
            "shapes": self.covariances(params),
        }

    def axes(self, names: checks.Names) -> dict[str, Coordinates]:
        axes = super().axes(names)
        return axes | {"shapes": axes["covariances"]}
