"""A fit's ArviZ groups with replicated data, for predictive checks."""

from typing import TYPE_CHECKING

import numpy as np

from mixzoo.diagnostics.comparison import untied
from mixzoo.inference.prediction import densities, members, simulate
from mixzoo.inference.prediction.members import Members
from mixzoo.inference.runtime import memory
from mixzoo.inputs.prepared import Setup
from mixzoo.models.core.arrays import take
from mixzoo.models.core.messages import Message, Option
from mixzoo.results import posterior
from mixzoo.results.clusters import Clusters

if TYPE_CHECKING:
    import xarray as xr

SAFE_NAMES = {"column": "feature", "other_column": "other_feature"}  # ArviZ 1's plots use "column"
MOST_COLUMNS = 20  # whose cells are scored one by one, each in a pass over the rows


def _replicates(setup: Setup, clusters: Clusters, chosen: np.ndarray, seed: int) -> np.ndarray:
    """[chosen draws, rows, columns] in the data's units."""
    problem, family, n = setup.problem, setup.problem.family, len(chosen)
    remedy = Message("Lower ", Option("draws"), ".")
    memory.require(24 * n * problem.X.size, f"Replicating the table {n:,} times", remedy)
    tables = simulate.replicates(problem, clusters.drawn, chosen, seed)
    return np.asarray(family.decode(tables))


def _by_cell(
    setup: Setup, clusters: Clusters, chosen: np.ndarray, modelled: np.ndarray
) -> np.ndarray:
    """[chosen draws, rows, modelled columns]: log p(cell | the cells before it, the draw).

    ArviZ's LOO-PIT needs a log-likelihood for each replicated cell. These add up to the row's.
    """
    problem, drawn = setup.problem, clusters.drawn
    stack = members.whole(take(Members(*drawn.mixtures()), chosen), drawn.draws.counts.shape[-1])
    so_far = []
    for last in np.flatnonzero(modelled):
        X = np.where(modelled & (np.arange(len(modelled)) > last), np.nan, setup.X)
        each = densities.log_densities(problem, stack, np.asarray(problem.family.encode(X)))
        so_far.append(each + np.asarray(problem.family.log_jacobian(X)))
    return np.diff(np.stack(so_far, axis=-1), prepend=0)


def _thinned(found: dict[str, "xr.Dataset"], total: int, n: int) -> dict[str, "xr.Dataset"]:
    """The posterior's groups, with few enough draws for PSIS of only ``n`` to have a tail.

    ArviZ gives that tail 3 n / sqrt(the posterior's ESS) draws, and needs 5. With under 100
    replicates LOO-PIT is of no use anyway.
    """
    step = -(-5 * total // n**2) if n >= 100 else 1
    names = found.keys() & {"posterior", "sample_stats", "log_prior"}
    return {name: found[name].isel(draw=slice(None, None, step)) for name in names}


def groups(setup: Setup, clusters: Clusters, n: int | None, seed: int) -> dict[str, "xr.Dataset"]:
    """``n`` replicates as one chain, or for ``None`` one for each draw."""
    import xarray as xr

    total = int(np.prod(clusters.shape))
    shape = clusters.shape if n in (None, total) else (1, n)
    found, schema = posterior.build(setup, clusters), setup.schema
    modelled = ~np.isin(schema.names, schema.given)
    table = found["observed_data"]["obs"]
    observed = table.isel(column=modelled)

    chosen = np.arange(n or total) * total // (n or total)
    tables = _replicates(setup, clusters, chosen, seed)[..., modelled]
    tables[:, np.isnan(observed.values)] = np.nan  # a replicate is compared with the cells seen
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    replicated = ("chain", "draw", *observed.dims), tables.reshape(*shape, *observed.shape)
    found["observed_data"] = observed.to_dataset()
    found["posterior_predictive"] = xr.Dataset({"obs": replicated}, coords | dict(observed.coords))
    if total > 1 and setup.problem.prior.by_row and modelled.sum() <= MOST_COLUMNS:
        cells = _by_cell(setup, clusters, chosen, modelled)
        cells = untied(cells.reshape(*shape, -1)).reshape(replicated[1].shape)
        found["log_likelihood"] = found["posterior_predictive"].copy(data={"obs": cells})
        found["log_likelihood"].attrs["holds"] = "log p(cell | the cells before it, the draw)"
        found |= _thinned(found, total, len(chosen))
    stats = found["sample_stats"]
    if "diverging" not in stats:  # only NUTS can diverge, but ArviZ 0's plot_parallel asks of all
        stats["diverging"] = (
            ("chain", "draw"),
            np.zeros((stats.sizes["chain"], stats.sizes["draw"]), bool),
        )
    if schema.given:
        columns = {name: ("row", table.sel(column=name).values) for name in schema.given}
        found["constant_data"] = xr.Dataset(
            {f"{name}_" if name == "row" else name: column for name, column in columns.items()},
            {"row": table["row"]},
        )
    return {
        name: group.rename({old: new for old, new in SAFE_NAMES.items() if old in group.dims})
        for name, group in found.items()
    }
