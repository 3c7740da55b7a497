"""Where the rows of a table stand: which belong together, and in what order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from mixzoo.models.core.arrays import Array, Cells, PerRow, Rows, RowValues


class SamePlace(ValueError):
    """Two ``rows`` agree in the ``columns`` that should put them in order."""

    def __init__(self, rows: tuple[int, int], columns: list[str]) -> None:
        super().__init__(rows, columns)
        self.rows, self.columns = rows, columns

    def __str__(self) -> str:
        return f"The rows at {self.rows} have the same {' and '.join(map(repr, self.columns))}."


class Units(NamedTuple):
    """Rows that belong together, such as a patient's visits. They may come in any order."""

    unit: Int[Array, " rows"]  # each row's; units are numbered as they first appear
    heads: Int[Array, " units"]  # the earliest row of each
    order: Int[Array, " rows"]  # the rows, sorted by unit and then by time
    place: Int[Array, " rows"]  # each row's position in that order
    sizes: Int[Array, " units"]  # the number of rows in each; 0 in those that only pad

    @classmethod
    def of(cls, names: RowValues, times: RowValues | None = None) -> "Units":
        """Rows with equal ``names`` are a unit. Without ``times``, they keep the table's order."""
        _, first, inverse = np.unique(names, return_index=True, return_inverse=True)
        unit = np.argsort(np.argsort(first))[inverse]
        order = np.lexsort((unit,) if times is None else (times, unit))
        heads = order[np.diff(unit[order], prepend=-1) > 0]
        return cls(
            *(
                a.astype(np.int32)
                for a in (unit, heads, order, np.argsort(order), np.bincount(unit))
            )
        )

    def padded(self, n_rows: int, n_units: int) -> "Units":
        """The rows that pad form one more unit, and any units after it are empty."""
        more = np.arange(len(self.unit), n_rows, dtype=np.int32)
        if not len(more):
            return self
        return Units(
            np.pad(self.unit, (0, len(more)), constant_values=len(self.heads)),
            np.pad(self.heads, (0, n_units - len(self.heads)), constant_values=more[0]),
            np.append(self.order, more),
            np.append(self.place, more),
            np.pad(self.sizes, (0, n_units - len(self.heads))),
        )

    def resampled(self, X: Cells, column: int, n: int, rng: np.random.Generator) -> Cells:
        """``n`` rows of random whole units, which get the new names -1, -2, ... in ``column``."""
        sizes = np.bincount(self.unit)
        chosen = rng.integers(len(sizes), size=-(-n // sizes.min()))
        ends = np.cumsum(sizes[chosen])
        new = np.searchsorted(ends, np.arange(n), "right")
        from_the_end = ends[new] - np.arange(n)
        frame = X[self.order[np.cumsum(sizes)[chosen[new]] - from_the_end]]
        frame[:, column] = -1 - new
        return frame

    def total(self, values: Float[Array, "rows ..."]) -> Float[Array, "units ..."]:
        """The sum of each unit's ``values``."""
        if isinstance(values, np.ndarray):
            totals = np.zeros((len(self.heads), *values.shape[1:]))
            np.add.at(totals, np.asarray(self.unit), values)
            return totals
        return jax.ops.segment_sum(values, self.unit, len(self.heads))

    def shared_out(self, totals: Float[Array, "units ..."]) -> Float[Array, "rows ..."]:
        """For each row, an equal share of its unit's total."""
        sizes = self.total(jnp.ones(len(self.unit)))
        return (jnp.asarray(totals)[self.unit].T / sizes[self.unit]).T


class Layout(NamedTuple):
    """What a prior on the labels may know of a table. It reads only its own columns of ``X``."""

    X: Rows
    weights: PerRow  # how many observations each row stands for: 0 if it only pads
    units: Units | None = None

    @classmethod
    def unweighted(cls, X: Rows, units: Units | None = None) -> "Layout":
        return cls(X, np.ones(len(X)), units)
