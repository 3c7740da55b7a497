"""The order in which a row's cells can be simulated, when some depend on others."""

from graphlib import CycleError, TopologicalSorter

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from mixzoo.models.component.likelihood import Likelihood, Observed
from mixzoo.models.core.arrays import Cells, Params, Row, Values

ROWS = 64  # blocks whose cells are exchanged, to see which densities notice


def _dependence(
    likelihood: Likelihood, site: Observed, points: list[Params], X: Cells
) -> Bool[np.ndarray, "dim entries"]:
    """Whether the distribution of each of the site's entries changes with each cell."""
    rows, others = X, np.random.default_rng(0).permuted(X, axis=0)

    def terms(values: Params, x: Row, cells: Row) -> Values:
        observed = {("observed", site.name): likelihood.of("observes", site.name, values, x)}
        return likelihood.row(likelihood.inputs(values, cells) | observed, ("terms", site.name))[0]

    def changed(values: Params, column: Bool[jax.Array, " dim"]) -> Values:
        each = jax.vmap(terms, (None, 0, 0))
        before, after = (each(values, rows, jnp.where(c, others, rows)) for c in (False, column))
        return ~jnp.isclose(before, after, 1e-12, 0, equal_nan=True).all(0)

    by_column = jax.jit(jax.vmap(changed, (None, 0)))
    found = np.any([by_column(values, np.eye(X.shape[1], dtype=bool)) for values in points], axis=0)
    events = found.reshape(found.shape + (1,) * site.event_dim)
    shape = likelihood.row.shapes["observes", site.name].shape
    return np.broadcast_to(events, (X.shape[1], *shape)).reshape(X.shape[1], -1)


def sweeps(likelihood: Likelihood, points: list[Params], X: Cells, length: int) -> int | None:
    """The length of the longest chain of cells that each depend on the last; None for a ring."""
    X = X[np.random.default_rng(0).integers(len(X), size=ROWS * length)].reshape(ROWS, -1)
    parents: dict[int, set[int]] = {}
    in_order = True
    for i, site in enumerate(likelihood.sites):
        # A multinomial's total is that of the row that is replaced, and no draw changes it.
        reads = site.reads - (site.origin.sources if "Multinomial" in site.type.__name__ else set())
        parents |= {d: set(reads) for d in site.origin.sources}
        if any(reads & later.origin.sources for later in likelihood.sites[i:]):
            in_order, by_entry = False, _dependence(likelihood, site, points, X).T
            for d, columns in zip(site.origin.flat, by_entry, strict=True):
                parents[d] &= set(np.flatnonzero(columns))
    if in_order:
        return 1
    depth: dict[int, int] = {}
    try:
        for d in TopologicalSorter(parents).static_order():
            depth[d] = 1 + max((depth[parent] for parent in parents.get(d, ())), default=0)
    except CycleError:
        return None
    return max(depth.values())
