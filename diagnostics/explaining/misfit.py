"""Where the data differ from rows simulated from the fit: the posterior predictive check.

A difference is reported if it is both beyond chance, at 1% over all columns or pairs together,
and large enough to matter. The fit has seen the data, so these tests err towards silence.
"""

from itertools import combinations

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc

from mixzoo.models.core.arrays import Cells, RowValues
from mixzoo.models.core.messages import listed
from mixzoo.models.families.gaussian.ties import Column

MOST_PAIRED = 60  # items


def _shares(
    observed: Column, simulated: Column, discrete: bool, weights: RowValues
) -> tuple[Float[np.ndarray, " bins"], Float[np.ndarray, " bins"]]:
    values = np.unique(observed)
    if discrete:
        edges = np.arange(max(values[-1], simulated.max())) + 0.5
    else:  # edges fall midway between values that occur, so rounding is no misfit
        bins = int(np.clip(len(observed) / 15, 2, 12))
        after = np.searchsorted(
            values, np.quantile(observed, np.arange(1, bins) / bins, method="lower")
        )
        after = np.unique(after[after < len(values) - 1])
        edges = (values[after] + values[after + 1]) / 2
    ours, theirs = (
        np.bincount(np.searchsorted(edges, x), w, len(edges) + 1)
        for x, w in ((observed, weights), (simulated, None))
    )
    return ours / ours.sum(), theirs / theirs.sum()


def by_column(
    X: Cells, simulated: Cells, names: list[str], discrete: list[bool], weights: RowValues
) -> list[str]:
    """Columns whose histogram the fit does not reproduce."""
    found = []
    for name, x, new, is_discrete in zip(names, X.T, simulated.T, discrete, strict=True):
        new = new[~np.isnan(new)]  # a given column keeps its gaps
        if (n := weights[seen := ~np.isnan(x)].sum()) < 20:
            continue
        ours, theirs = _shares(x[seen], new, is_discrete, weights[seen])
        pooled = (n * ours + len(new) * theirs) / (n + len(new))
        statistic = ((ours - theirs) ** 2 / np.maximum(pooled, 2 / n)).sum() / (
            1 / n + 1 / len(new)
        )
        gap = np.abs(ours - theirs).sum() / 2
        if gap > 0.05 and chdtrc(len(ours) - 1, statistic) < 0.01 / len(names):
            found.append((gap, f"{name!r} ({gap:.0%} of its rows are misplaced)"))
    worst = listed([words for _, words in sorted(found, reverse=True)], 5)
    return [
        f"The fit does not reproduce the spread of {worst}. See the plot predictive_check."
    ] * bool(found)


def _raked(
    table: Float[np.ndarray, "a b"], like: Float[np.ndarray, "a b"]
) -> Float[np.ndarray, "a b"]:
    """``table`` scaled to the margins of ``like``, so that only their dependence differs."""
    for _ in range(30):
        table = table * like.sum(1, keepdims=True) / (table.sum(1, keepdims=True) + 1e-300)
        table = table * like.sum(0) / (table.sum(0) + 1e-300)
    return table


def by_pair(X: Cells, simulated: Cells, names: list[str], weights: RowValues) -> list[str]:
    """Pairs of discrete items that depend on each other within the classes: bivariate residuals."""
    X, simulated = X[:, :MOST_PAIRED], simulated[:, :MOST_PAIRED]
    sizes = (np.fmax(np.fmax.reduce(X), simulated.max(0, initial=0)) + 1).astype(int)
    pairs, found = list(combinations(range(X.shape[1]), 2)), []

    def table(rows: Cells, i: int, j: int, w: RowValues | None) -> Float[np.ndarray, "a b"]:
        cells = (rows[:, 0] * sizes[j] + rows[:, 1]).astype(int)
        return np.bincount(cells, w, sizes[i] * sizes[j]).reshape(sizes[i], sizes[j])

    for i, j in pairs:
        seen = ~np.isnan(X[:, [i, j]]).any(1)
        observed = table(X[:, [i, j]][seen], i, j, weights[seen])
        dof, n = (observed.any(1).sum() - 1) * (observed.any(0).sum() - 1), observed.sum()
        if dof < 1 or n < 20:
            continue
        expected = _raked(table(simulated[:, [i, j]], i, j, None) + 0.5, observed)
        statistic = ((observed - expected) ** 2 / np.maximum(expected, 1)).sum()
        if statistic > 0.01 * n and chdtrc(dof, statistic / (1 + n / len(simulated))) < 0.01 / len(
            pairs
        ):
            found.append((statistic / dof, f"{names[i]!r} and {names[j]!r}"))
    if not found:
        return []
    worst = listed(
        [f"{words} (bivariate residual {size:.0f})" for size, words in sorted(found, reverse=True)],
        4,
    )
    return [
        f"Some items depend on each other within the classes, which the model rules out: {worst}. "
        "Drop or combine one of a pair, or allow more classes."
    ]
