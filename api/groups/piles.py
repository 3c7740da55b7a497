"""Values that very many rows share: the zeros of an amount, a limit of detection, a dormant row."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse.csgraph import connected_components

from mixzoo.models.core.arrays import Cells
from mixzoo.models.families.gaussian.ties import Column, Ties

LEAST_SHARE = 0.04  # of the rows; a smaller pile can hardly make a group
LEAST_ROWS = 8  # among the twins, and different ones among the others
LEAST_BATTERY = 5  # ratings; in fewer, many rows agree by chance
TOGETHER = 0.3  # the correlation from which two columns are taken to pile up in the same rows
ALL_OR_NONE = 3  # rows on every pile, for each row that is on all but one


def pile_of(column: Column) -> float:
    """The value that far more rows take than any near it, or NaN."""
    ties = Ties.of(column)
    if ties.counts.max(initial=0) < LEAST_SHARE * ties.counts.sum():
        return np.nan
    piles = [i for i in ties.piles() if ties.counts[i] >= LEAST_SHARE * ties.counts.sum()]
    return ties.values[max(piles, key=ties.counts.__getitem__)] if piles else np.nan


class Twins(NamedTuple):
    """Rows that are all the same in some columns. They are a group, and need no model."""

    columns: Int[np.ndarray, " some"]
    values: Float[np.ndarray, " some"]

    def among(self, X: Cells) -> Bool[np.ndarray, " rows"]:
        cells = X[:, self.columns]
        same = cells == self.values
        return (same | np.isnan(cells)).all(1) & (2 * same.sum(1) > len(self.columns))


NO_TWINS = Twins(np.zeros(0, int), np.zeros(0))


def twins(X: Cells, numbers: list[int], battery: list[int]) -> Twins:
    """Dormant rows, or else those who gave one answer throughout.

    They must be alike in at least half of the columns, and far more than the rows that nearly match
    them, as those at a floor are not.
    """
    for found in (_on_every_pile(X, numbers), _commonest_answers(X, battery)):
        if 2 * len(found.columns) < X.shape[1]:
            continue
        cells = X[:, found.columns]
        n_near = (((cells != found.values) & ~np.isnan(cells)).sum(1) == 1).sum()
        same = found.among(X)
        many = same.sum() >= max(LEAST_SHARE * len(X), ALL_OR_NONE * n_near, LEAST_ROWS)
        if many and len(np.unique(np.nan_to_num(X[~same]), axis=0)) >= LEAST_ROWS:
            return found
    return NO_TWINS


def _on_every_pile(X: Cells, numbers: list[int]) -> Twins:
    values = np.array([pile_of(X[:, d]) for d in numbers])
    columns, values = np.array(numbers, int)[~np.isnan(values)], values[~np.isnan(values)]
    if len(columns) < 2:
        return NO_TWINS
    sets = connected_components(np.corrcoef((X[:, columns] == values).T) > TOGETHER)[1]
    own = sets == np.bincount(sets).argmax()
    return Twins(columns[own], values[own]) if own.sum() > 1 else NO_TWINS


def _commonest_answers(X: Cells, battery: list[int]) -> Twins:
    complete = X[:, battery][~np.isnan(X[:, battery]).any(1)]
    if len(battery) < LEAST_BATTERY or not len(complete):
        return NO_TWINS
    patterns, counts = np.unique(complete, axis=0, return_counts=True)
    return Twins(np.array(battery), patterns[counts.argmax()])
