"""Estimates of predictive accuracy, and the table that ranks them."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from scipy.special import xlogy

from mixzoo.diagnostics import arviz_adapter, mixing
from mixzoo.models.core.arrays import Membership, RowValues

if TYPE_CHECKING:
    import pandas as pd


def pareto_limit(n_draws: int) -> float:
    """The largest k at which so many draws give a reliable estimate (Vehtari and others, 2024)."""
    return float(min(1 - 1 / np.log10(max(n_draws, 2)), 0.7))


def untied(
    log_likelihood: Float[np.ndarray, "chains draws rows"],
) -> Float[np.ndarray, "chains draws rows"]:
    """The values, moved in place by under 1e-9 if any tie. ArviZ cannot fit a tail of ties."""
    chains, draws, n_rows = log_likelihood.shape
    nudge = np.random.default_rng(0).permutation(chains * draws).reshape(chains, draws, 1)
    nudge = nudge * 2.0 ** (-30 - (chains * draws).bit_length())
    for first in range(0, n_rows, 1024):
        part = log_likelihood[..., first : first + 1024]
        ordered = np.sort(part.reshape(chains * draws, -1), axis=0)[: chains * draws // 4 + 2]
        part += nudge * (np.diff(ordered, axis=0) <= 1e-13 * np.abs(ordered[1:]) + 1e-15).any(0)
    return log_likelihood


def psis_loo(
    log_likelihood: Float[np.ndarray, "chains draws rows"],
    scored: Float[np.ndarray, "chains draws rows"] | None = None,
) -> tuple[RowValues, RowValues]:
    """Each row's leave-one-out log density and Pareto k, from [chains, draws, rows] values.

    Importance weights that are nearly even are used as they are, with a k of 0: they need no
    smoothing, and a Pareto tail cannot be fitted to the few distinct values they often take.
    If the fitted rows had noise added, ``scored`` holds the values of the real ones.
    """
    values = log_likelihood.reshape(-1, log_likelihood.shape[-1])
    ess = mixing.ess(log_likelihood.sum(-1))
    efficiency = float(np.clip(np.nan_to_num(ess / len(values), nan=1.0), 0.05, 1.0))
    densities, shapes = np.empty(values.shape[1]), np.zeros(values.shape[1])
    for row, own in enumerate(values.T):
        log_weights = own.min() - own
        if np.exp(log_weights).mean() < 0.2:  # the largest weight is over five times the mean
            log_weights, shapes[row] = arviz_adapter.smooth(log_weights, efficiency)
        target = own if scored is None else scored[..., row].ravel()
        densities[row] = _log_sum(log_weights + target) - _log_sum(log_weights)
    return densities, shapes


def _log_sum(values: Float[np.ndarray, " draws"]) -> float:
    return float(values.max() + np.log(np.exp(values - values.max()).sum()))


def information_criteria(
    log_likelihood: float, n_parameters: int, n_rows: float, entropy: float
) -> dict[str, float]:
    """On the deviance scale, so smaller is better. ICL adds the entropy of the labels to BIC."""
    bic = -2 * log_likelihood + n_parameters * float(np.log(n_rows))
    return {
        "log_likelihood": log_likelihood,
        "n_parameters": n_parameters,
        "aic": 2 * (n_parameters - log_likelihood),
        "bic": bic,
        "icl": bic + 2 * entropy,
    }


def relative_entropy(membership: Membership, weights: RowValues) -> float:
    """1 if every row is sure of its cluster, and 0 if each is equally likely in all of them."""
    if membership.shape[1] == 1:
        return 1.0
    entropy = -np.average(xlogy(membership, membership).sum(1), weights=weights)
    return float(1 - entropy / np.log(membership.shape[1]))


def rank(pointwise: dict[Hashable, RowValues], weights: RowValues | None = None) -> "pd.DataFrame":
    """Total log densities, best first. Differences are paired by row, so their errors are small."""
    import pandas as pd

    w = np.ones(len(next(iter(pointwise.values())))) if weights is None else weights

    def total(values: RowValues) -> tuple[float, float]:
        """With its standard error."""
        return float(w @ values), float(np.sqrt(w @ (values - np.average(values, weights=w)) ** 2))

    order = sorted(pointwise, key=lambda name: -w @ pointwise[name])
    rows = [
        (*total(pointwise[name]), *total(pointwise[order[0]] - pointwise[name])) for name in order
    ]
    return pd.DataFrame(rows, index=order, columns=["elpd", "se", "elpd_diff", "se_diff"])
