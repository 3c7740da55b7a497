"""Raftery and Lewis's run lengths, against `raftery.diag` of R's coda 0.19-4."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy.signal import lfilter

from mixzoo.diagnostics.raftery import raftery_lewis


def ar1(rho, seed):
    """RandomState's stream is frozen, so the reference values hold on every NumPy."""
    return lfilter([1], [1, -rho], np.random.RandomState(seed).normal(size=20_000))


@pytest.mark.parametrize(
    ("chain", "tail", "median"),
    [
        (ar1(0, 1), (2, 3818, 3746, 1.02), (1, 4254, 4329, 0.983)),
        (ar1(0.9, 2), (20, 21004, 3746, 5.61), (24, 58752, 4329, 13.6)),
        (ar1(0.99, 3), (138, 142824, 3746, 38.1), (240, 488160, 4329, 113)),
        (ar1(-0.7, 4), (8, 10122, 3746, 2.7), (9, 8388, 4329, 1.94)),
        (np.round(ar1(0.8, 5) / 2), (12, 18366, 3746, 4.9), (16, 23132, 4329, 5.34)),
    ],
    ids=["independent", "correlated", "sticky", "antithetic", "discrete"],
)
def test_equals_coda(chain, tail, median):
    assert astuple(raftery_lewis(chain)) == tail
    assert astuple(raftery_lewis(chain, q=0.5, r=0.0125, s=0.9, converge_eps=0.01)) == median


@pytest.mark.parametrize(
    ("chain", "options", "message"),
    [
        (ar1(0, 1)[:100], {}, "100 draws.*3746"),
        (np.ones(4000), {}, "constant"),
        (np.r_[ar1(0, 1), np.nan], {}, r"chain\[20000\] is nan"),
        (ar1(0, 1).reshape(4, -1), {}, "one chain"),
        (np.arange(4000), {}, "drifting"),
        (np.arange(4000) % 2, {}, "periodic"),
        (ar1(0, 1) > 0, {"q": 0.975}, "largest value"),
        (ar1(0, 1), {"s": 95}, "s must be between"),
    ],
)
def test_refusals(chain, options, message):
    with pytest.raises(ValueError, match=message):
        raftery_lewis(chain, **options)
