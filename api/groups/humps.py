"""One hump, or two? A Bayes factor for values on a line.

A dip in a fitted mixture cannot tell two groups from one flat-topped group, for which a mixture of
normals has a dip as well. So the values themselves are asked. One hypothesis is a single hump of
any skew and any weight of tails, from Student's t to nearly uniform. The other is two humps of any
sizes and widths, at least 2.4 standard deviations apart. Each is a table of shapes with equal
prior weights, which makes its marginal likelihood one matrix product with a histogram.
"""

from functools import cache
from itertools import product

import numpy as np
from jaxtyping import Float
from scipy.special import gammaln

MOST_VALUES = 1000  # more count as this many: no table of shapes is right to finer detail
NEAREST = 2.4  # standard deviations between two humps; nearer ones can hardly be told from one
_EDGES = np.sinh(np.linspace(-2.6, 2.6, 65))  # in standard deviations, finest in the middle
_LINE = np.linspace(-24, 24, 1601)
Density = Float[np.ndarray, "*shapes line"]


def _hump(x: Density, power: float, skew: float = 0.0) -> Density:
    """exp(-|x|^power), or Student's t with -power degrees of freedom, wider on one side."""
    z = np.abs(x) / (1 + skew * np.sign(x))
    if power < 0:
        density = (1 - z**2 / power) ** ((power - 1) / 2)
    else:
        unit = np.exp((gammaln(1 / power) - gammaln(3 / power)) / 2)
        density = np.exp(-(np.minimum(z / unit, 600 ** (1 / power)) ** power))
    return density / density.sum()


def _log_bins(shapes: list[Density]) -> Float[np.ndarray, "shapes bins"]:
    """Each shape standardised, and with the errors that a sample's mean and sd may have."""
    rows = []
    for density in shapes:
        mean, below = density @ _LINE, np.cumsum(density) - density / 2
        sd = np.sqrt(density @ (_LINE - mean) ** 2)
        shift, scale = np.array([[0, 0, 0, -0.05, 0.05], [1, 0.95, 1.05, 1, 1]])[..., None]
        rows.append(np.interp(mean + sd * (shift + scale * _EDGES), _LINE, below))
    return np.log(np.diff(np.vstack(rows), prepend=0, append=1) + 1e-4).astype(np.float32)


@cache
def _tables() -> list[Float[np.ndarray, "shapes bins"]]:
    powers, skews = (-3, -5, -10, 1, 1.5, 2, 2.5, 3, 4, 6, 10, 30), np.linspace(-0.9, 0.9, 13)
    one = [_hump(_LINE, power, skew) for power, skew in product(powers, skews)]
    two = []
    for ratio, apart in product(
        (0.25, 0.45, 0.7, 1, 1.4, 2.2, 4), (NEAREST, 2.8, 3.2, 3.6, 4, 4.5, 5, 6, 7.5)
    ):
        widths = np.array([2, 2 * ratio]) / (1 + ratio)
        left, right = (
            _hump((_LINE + side * apart / 2) / w, 2)
            for side, w in zip((1, -1), widths, strict=True)
        )
        two += [
            w * left + (1 - w) * right
            for w in 1 / (1 + np.exp(np.sinh(np.linspace(-2.1, 2.1, 13))))
        ]
    return [_log_bins(one), _log_bins(two)]


def _histograms(values: Float[np.ndarray, "rows dim"]) -> Float[np.ndarray, "dim bins"]:
    """Of each column, without its gaps."""
    seen, n_bins = ~np.isnan(values), len(_EDGES) + 1
    n = seen.sum(0).clip(1)
    centred = np.where(seen, values - np.nansum(values, axis=0) / n, 0)
    sd = np.sqrt((centred**2).sum(0) / n)
    bins = np.searchsorted(_EDGES, centred / np.where(sd, sd, 1)) + n_bins * np.arange(len(n))
    counts = np.bincount(bins[seen], minlength=n_bins * len(n)).reshape(-1, n_bins)
    return (counts * np.minimum(1, MOST_VALUES / n)[:, None]).astype(np.float32)


def _two_against_one(counts: Float[np.ndarray, "dim bins"]) -> Float[np.ndarray, " dim"]:
    evidence = []
    for table in _tables():
        scores = counts @ table.T
        peak = scores.max(1, keepdims=True)
        evidence.append(peak[:, 0] + np.log(np.exp(np.maximum(scores - peak, -50)).mean(1)))
    return evidence[1] - evidence[0]


def log_odds_of_two(values: Float[np.ndarray, " rows"]) -> float:
    """log p(values | two humps) - log p(values | one).

    >>> rng = np.random.default_rng(0)
    >>> log_odds_of_two(rng.random(400)) < 0 < log_odds_of_two(rng.normal([0, 4] * 200))
    True
    """
    return float(_two_against_one(_histograms(values[:, None]))[0])


def log_odds_of_several(values: Float[np.ndarray, "rows dim"]) -> Float[np.ndarray, " dim"]:
    """The same for two humps or more. More are a Dirichlet histogram around the best single one."""
    counts, shapes = _histograms(values), _tables()[0]
    best = shapes[(counts @ shapes.T).argmax(1)]
    prior = shapes.shape[1] * np.exp(best)
    free = (gammaln(counts + prior) - gammaln(prior)).sum(1)
    free += gammaln(prior.sum(1)) - gammaln((counts + prior).sum(1))
    return np.maximum(free - (best * counts).sum(1), _two_against_one(counts))
