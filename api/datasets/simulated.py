"""Simulated tables whose true clusters are known. Each has them in the column ``component``."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def three_blobs(n: int = 60, seed: int = 0) -> "pd.DataFrame":
    """Points ``x``, ``y`` with unit variance around (2, 2), (5, 5) and (8, 8), a third at each.

    Parameters
    ----------
    n : int
        The number of rows.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    pandas.DataFrame
        With the true cluster in ``component``.

    Examples
    --------
    >>> three_blobs()["component"].value_counts().tolist()
    [20, 20, 20]
    """
    n, rng = _start(n, seed)
    component = np.arange(n) * 3 // n
    points = 2 + 3 * component[:, None] + rng.standard_normal((n, 2))
    return _table(x=points[:, 0], y=points[:, 1], component=component)


def three_bumps(n: int = 1000, seed: int = 0) -> "pd.DataFrame":
    """Values ``x`` with variance 0.01 around -0.4, 0 and 0.6, with weights 0.3, 0.2 and 0.5.

    Parameters
    ----------
    n : int
        The number of rows.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    pandas.DataFrame
        With the true cluster in ``component``.

    Examples
    --------
    >>> three_bumps().shape
    (1000, 2)
    """
    n, rng = _start(n, seed)
    component = rng.choice(3, n, p=[0.3, 0.2, 0.5])
    return _table(x=rng.normal(np.array([-0.4, 0.0, 0.6])[component], 0.1), component=component)


def restaurant(
    n: int = 200, seed: int = 0, *, alpha: float = 1.0, cov: float = 0.1, prior_cov: float = 10.0
) -> "pd.DataFrame":
    """Points ``x``, ``y`` in Gaussian clusters, seated by a Chinese restaurant process.

    Each cluster's mean is drawn from N(0, ``prior_cov`` I), and its rows from N(mean, ``cov`` I):
    both are variances. Components are numbered in the order in which they opened.

    Parameters
    ----------
    n : int
        The number of rows.
    seed : int
        The same seed gives the same result.
    alpha : float
        The concentration.
    cov, prior_cov : float
        The variances within a cluster and between the clusters' means.

    Returns
    -------
    pandas.DataFrame
        With the true cluster in ``component``.

    Examples
    --------
    >>> restaurant(50).shape
    (50, 3)
    """
    from mixzoo.models.core.checks import positive_number

    n, rng = _start(n, seed)
    alpha = positive_number("alpha", alpha)
    within, between = positive_number("cov", cov), positive_number("prior_cov", prior_cov)
    component, opened = np.zeros(n, int), 0
    for i in range(n):
        if rng.random() < alpha / (alpha + i):
            component[i], opened = opened, opened + 1
        else:  # beside a random earlier row, so in proportion to the clusters' sizes
            component[i] = component[rng.integers(i)]
    means = rng.normal(0, between**0.5, (opened, 2))
    points = rng.normal(means[component], within**0.5)
    return _table(x=points[:, 0], y=points[:, 1], component=component)


# The imports wait until they are needed, since the command line reads this package to start up.


def _start(n: int, seed: int) -> tuple[int, np.random.Generator]:
    from mixzoo.models.core.checks import whole

    return whole("n", n), np.random.default_rng(whole("seed", seed, 0))


def _table(**columns: object) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)
