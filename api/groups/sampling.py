"""Which rows are fitted: each as often as it occurs, or a sample of them if they are too many."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from mixzoo.groups.joining import least_size
from mixzoo.groups.table import Table
from mixzoo.models.core.arrays import Cells

Positions = Int[np.ndarray, " some"]
Counts = Int[np.ndarray, " rows"]


def counts(table: Table, counted: Bool[np.ndarray, " rows"]) -> tuple[Counts, list[str]]:
    """How often each row counts as evidence."""
    found = table.copies.astype(np.int64) * counted
    firsts = _originals(table.rows, np.array(table.schema.kinds) == "real", found)
    if firsts is None:
        return found, []
    return np.bincount(firsts, minlength=len(found)), [
        "Many rows are exact copies of a measurement, and would each pass for a tiny group. "
        f"The groups were found on the {len(firsts):,} distinct rows; sizes, shares and "
        "averages count every copy."
    ]


def sample(counts: Counts, most: int, rng: np.random.Generator) -> Positions:
    """Each row as often as it counts, or a random ``most`` of those."""
    if (total := int(counts.sum())) <= most:
        return np.repeat(np.arange(len(counts)), counts)
    picks = np.sort(rng.choice(total, most, replace=False))
    return np.searchsorted(np.cumsum(counts), picks, side="right")


def _originals(
    X: Cells, real: Bool[np.ndarray, " dim"], counts: Int[np.ndarray, " rows"]
) -> Int[np.ndarray, " distinct"] | None:
    """The first of each set of equal rows, if many repeat where chance could not repeat them.

    That takes two finely measured columns. On a grid of rounded values, repeats are the data.
    """
    rows = np.flatnonzero((counts > 0) & ((~np.isnan(X[:, real])).sum(1) > 1))
    if not len(rows):
        return None
    keys = pd.util.hash_pandas_object(pd.DataFrame(X[rows]), index=False).to_numpy()
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    copies = np.bincount(inverse, counts[rows])
    if copies @ copies < 1.5 * copies.sum() or len(firsts) < 30:
        return None
    distinct = pd.DataFrame(X[rows[firsts]][:, real]).nunique()
    if np.sort(distinct.to_numpy(float))[-2:].prod() < 0.1 * len(firsts) ** 2:
        return None
    return np.union1d(rows[firsts], np.setdiff1d(np.flatnonzero(counts), rows))


def sample_note(n_sampled: int, total: int) -> str:
    share = 1.5 * least_size(n_sampled) / n_sampled
    return (
        f"The groups were found on a random sample of {n_sampled:,} of the {total:,} rows, and "
        f"every row was then assigned. A group of less than about {share:.1%} of the rows could "
        "be missed."
    )
