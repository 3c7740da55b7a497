"""Missing cells that a family cannot sum out of its statistics, imputed within the sampler."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mixzoo.inference.rows import chunk_size, map_rows, put
from mixzoo.models.families.base import Family
from mixzoo.models.module import Array, Params
from mixzoo.models.random import choose
from mixzoo.models.weights.base import Weights


class Data(NamedTuple):
    X: Array  # [rows, dim] in working units, NaN where missing
    rows: Array  # the rows that have cells to impute, and
    cells: Array  # [those rows, dim]: which cells
    place: Array  # [rows]: each row's place among those, or -1; empty if there are none

    @classmethod
    def of(cls, family: Family, X: Array) -> "Data":
        cells = np.isnan(X) & family.needs_imputing()
        gappy = cells.any(1)
        place = np.where(gappy, np.cumsum(gappy) - 1, -1)
        return cls(X, np.flatnonzero(gappy), cells[gappy], place if gappy.any() else place[:0])

    def completed(self, imputed: Array) -> Array:
        """The data with ``imputed`` ([those rows, dim]) written into its cells."""
        if not len(self.rows):
            return self.X
        mask = (self.place >= 0)[:, None] & jnp.asarray(self.cells)[self.place]
        return jnp.where(mask, imputed[self.place], self.X)


def impute(
    key: Array,
    weights: Weights,
    family: Family,
    data: Data,
    params: Params,
    labels: Array,
    counts: Array,
) -> tuple[Array, Array]:
    """Draw the incomplete rows' labels from their observed cells alone, and then their gaps.

    A label drawn given imputed cells would hardly ever change, since they were drawn to suit it.
    Rows move only between clusters that stay occupied, which keeps ``params`` valid.
    """
    family, X = family.replace(incomplete=True), data.X[data.rows]
    label_key, fill_key = jax.random.split(key)
    size = chunk_size(family, len(counts))
    scores = map_rows(lambda x: family.log_likelihood(params, x), size, X)

    def reseat(counts: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        old, score, uniform = row
        counts = put(counts, old, counts[old] - 1)
        new = choose(uniform, jnp.where(counts > 0, weights.log_seat(counts) + score, -jnp.inf))
        new = jnp.where(counts[old] > 0, new, old)
        return put(counts, new, counts[new] + 1), new

    uniforms = jax.random.uniform(label_key, (len(X),))
    _, z = jax.lax.scan(reseat, counts, (labels[data.rows], scores, uniforms))
    labels = jnp.where(data.place >= 0, z[data.place], labels)
    return labels, jnp.where(data.cells, family.fill(fill_key, params, z, X), 0)
