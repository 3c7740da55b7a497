"""ArviZ's R-hat and effective sample size, with an answer for the traces that it leaves as NaN.

Both are the rank-normalised ones of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). A
mixture often has a trace that never moves, such as the number of clusters.
"""

import numpy as np

from mixzoo.diagnostics import arviz_adapter
from mixzoo.models.core.arrays import Trace

FEWEST_DRAWS = 4  # so that each half of a chain has a variance


def is_constant(trace: Trace) -> bool:
    return bool(np.ptp(trace) <= 1e-10 * np.std(trace) + 1e-13 * np.abs(trace).max())


def rhat(trace: Trace) -> float:
    """Split R-hat, of the bulk or the tails. A constant trace agrees perfectly."""
    if is_constant(trace):
        return 1.0
    if len(trace) < 2 or trace.shape[1] < FEWEST_DRAWS:
        return np.nan
    if not np.ptp(trace, axis=1).any():  # each chain is stuck, and not all at one value
        return np.inf
    both = arviz_adapter.rhat(trace, "rank")
    # The tails are judged by the distance from the median, which two values can have alike.
    return arviz_adapter.rhat(trace, "z_scale") if np.isnan(both) else both


def ess(trace: Trace) -> float:
    """The bulk effective sample size. Every draw of a constant trace counts."""
    if is_constant(trace):
        return float(trace.size)
    return np.nan if trace.shape[1] < FEWEST_DRAWS else arviz_adapter.ess(trace)
