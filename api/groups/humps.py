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
        (0.25, 0.45, 0.7, 1, 1.4, 2.2, 4), (2.4, 2.8, 3.2, 3.6, 4, 4.5, 5, 6, 7.5)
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


def _histogram(values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " bins"]:
    bins = np.searchsorted(_EDGES, (values - values.mean()) / (values.std() or 1))
    counts = np.bincount(bins, minlength=len(_EDGES) + 1) * min(1, MOST_VALUES / len(values))
    return counts.astype(np.float32)


def log_odds_of_two(values: Float[np.ndarray, " rows"]) -> float:
    """log p(values | two humps) - log p(values | one).

    >>> rng = np.random.default_rng(0)
    >>> log_odds_of_two(rng.random(400)) < 0 < log_odds_of_two(rng.normal([0, 4] * 200))
    True
    """
    counts = _histogram(values)
    one, two = (table @ counts for table in _tables())
    means = [np.exp(np.maximum(scores - scores.max(), -50)).mean() for scores in (one, two)]
    return float(two.max() - one.max() + np.log(means[1] / means[0]))


def log_odds_of_several(values: Float[np.ndarray, " rows"]) -> float:
    """The same for two humps or more. More are a Dirichlet histogram around the best single one."""
    if not len(values):
        return 0.0
    counts, shapes = _histogram(values), _tables()[0]
    best = shapes[(shapes @ counts).argmax()]
    prior = len(best) * np.exp(best)
    free = (gammaln(counts + prior) - gammaln(prior)).sum()
    free += gammaln(prior.sum()) - gammaln((counts + prior).sum())
    return max(float(free - best @ counts), log_odds_of_two(values))
