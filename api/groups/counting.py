"""How many groups there are, and how often such an answer is right."""

import numpy as np
from jaxtyping import Float

from mixzoo.groups.resampling import Draw

# Chosen by the log score on simulated tables. The benchmark "simulations" checks them on others.
SHARPNESS = 0.8  # the draws share their rows, and so agree more than they should
MISSED = 0.01  # the chance that all the draws are out by one in the same way
ROWS_TO_SEE = 2.0  # that chance grows by this over the number of rows, in which a gap must show
MOST_MISSED = 0.4


def votes(draws: list[Draw]) -> Float[np.ndarray, " numbers"]:
    """The draws' mean chances of 0, 1, 2, ... groups."""
    total = np.sum([draw.chances for draw in draws], axis=0).clip(0)
    return total / total.sum()


def mostly_broad(draws: list[Draw]) -> bool:
    """Whether most of the votes for two groups are for a broad split."""
    return sum(draw.chances[2] * (1 if draw.is_broad else -1) for draw in draws) > 0


def calibrated(shares: Float[np.ndarray, " numbers"], n_rows: int) -> Float[np.ndarray, " numbers"]:
    """The ``shares`` of votes as probabilities. Their order at the top stays as it is."""
    missed = min(MISSED + ROWS_TO_SEE / n_rows, MOST_MISSED)
    sharp = shares**SHARPNESS / (shares**SHARPNESS).sum()
    beside = np.zeros(len(shares))
    best = int(shares.argmax())
    beside[[k for k in (best - 1, best + 1) if 0 < k < len(shares)]] = 1
    # Doubt can draw a neighbour level with the favourite, but no further.
    spread = (1 - missed) * sharp + missed * beside / beside.sum()
    spread = np.where(np.arange(len(shares)) == best, spread, spread.clip(max=0.999 * spread[best]))
    return spread / spread.sum()
