"""Rank-normalised R-hat and effective sample size (Vehtari, Gelman, Simpson, Carpenter and Bürkner,
2021), with an answer for a trace that never moves, as the number of clusters often does.

They equal ArviZ's, and are tested against them. Every fit checks hundreds of traces, for which
ArviZ would take longer than the sampling, and as long again to import.
"""

from functools import lru_cache

import numpy as np
from jaxtyping import Float
from scipy import fft
from scipy.special import ndtri

from mixzoo.models.core.arrays import Trace

FEWEST_DRAWS = 4  # so that each half of a chain has a variance

_Halves = Float[np.ndarray, "halves length"]


def is_constant(trace: Trace) -> bool:
    return bool(np.ptp(trace) <= 1e-10 * np.std(trace) + 1e-13 * np.abs(trace).max())


def rhat_and_ess(trace: Trace) -> tuple[float, float]:
    """Split R-hat, the worse of the bulk's and the tails', and the bulk's effective sample size.

    A constant trace agrees perfectly, and its every draw counts.
    """
    if is_constant(trace):
        return 1.0, float(trace.size)
    if trace.shape[1] < FEWEST_DRAWS or np.isnan(trace).any():
        return np.nan, np.nan
    length = trace.shape[1] // 2
    halves = np.vstack([trace[:, :length], trace[:, -length:]], dtype=float)
    bulk = _normal_scores(halves)
    tails = _normal_scores(np.abs(halves - np.median(halves)))
    # Two values may be equally far from the median, and then the tails say nothing.
    r_hat = np.fmax(_scale_reduction(bulk), _scale_reduction(tails))
    if not np.ptp(trace, axis=1).any():  # each chain is stuck, and not all at one value
        r_hat = np.inf
    return float(r_hat) if len(trace) > 1 else np.nan, _effective_size(bulk)


def rhat(trace: Trace) -> float:
    return rhat_and_ess(trace)[0]


def ess(trace: Trace) -> float:
    return rhat_and_ess(trace)[1]


@lru_cache(maxsize=2)
def _quantiles(n: int) -> Float[np.ndarray, " ranks"]:
    """Blom's normal scores of the ranks 1, 1.5, 2, ..., n."""
    return ndtri((np.arange(2, 2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4))


def _normal_scores(halves: _Halves) -> _Halves:
    """The normal quantile of each draw's rank among them all. Ties share their mean rank."""
    order, scores = halves.argsort(axis=None), np.empty(halves.size)
    ordered = halves.ravel()[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    scores[order] = _quantiles(halves.size)[edges[:-1] + edges[1:] - 1].repeat(np.diff(edges))
    return scores.reshape(halves.shape)


def _variances(halves: _Halves) -> tuple[float, float]:
    """The mean variance within the halves, and the pooled one, which adds that between them."""
    within, length = halves.var(1, ddof=1).mean(), halves.shape[1]
    return within, within * (length - 1) / length + halves.mean(1).var(ddof=1)


def _scale_reduction(halves: _Halves) -> float:
    within, pooled = _variances(halves)
    with np.errstate(all="ignore"):
        return np.sqrt(pooled / within)


def _effective_size(halves: _Halves) -> float:
    """The draws over 1 + 2 Σ ρ, with the autocorrelations ρ cut off by Geyer's (1992) rule."""
    (within, pooled), length = _variances(halves), halves.shape[1]
    if not np.ptp(halves):
        return float(halves.size)
    room = fft.next_fast_len(2 * length, real=True)
    waves = fft.rfft(halves - halves.mean(1, keepdims=True), room)
    covariances = fft.irfft((waves.real**2 + waves.imag**2).mean(0), room)[:length] / length
    rho = np.append(1.0, 1 - (within - covariances[1:]) / pooled)
    # In a reversible chain the sums of neighbouring lags are positive and fall. The rest is noise.
    pairs = rho[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(1)
    end = int(np.append(pairs[:-1] <= 0, True).argmax())
    last = rho[2 * end] if pairs[end] >= 0 else max(rho[2 * end], 0.0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + last
    return float(halves.size / max(time, 1 / np.log10(halves.size)))
