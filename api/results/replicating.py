"""A fit's ArviZ groups with replicated data, for predictive checks."""

from typing import TYPE_CHECKING

import numpy as np

from mixzoo.inference.prediction import simulate
from mixzoo.inference.runtime import memory
from mixzoo.inputs.prepared import Setup
from mixzoo.models.core.messages import Message, Option
from mixzoo.results import posterior
from mixzoo.results.clusters import Clusters

if TYPE_CHECKING:
    import xarray as xr

SAFE_NAMES = {"column": "feature", "other_column": "other_feature"}  # ArviZ 1's plots use "column"


def _replicates(setup: Setup, clusters: Clusters, n: int, seed: int) -> np.ndarray:
    """[n, rows, columns] in the data's units, from evenly spaced draws."""
    problem, family = setup.problem, setup.problem.family
    remedy = Message("Lower ", Option("draws"), ".")
    memory.require(24 * n * problem.X.size, f"Replicating the table {n:,} times", remedy)
    chosen = np.arange(n) * np.prod(clusters.shape) // n
    tables = simulate.replicates(problem, clusters.drawn, chosen, seed)
    return np.asarray(family.decode(tables))


def groups(setup: Setup, clusters: Clusters, n: int | None, seed: int) -> dict[str, "xr.Dataset"]:
    """``n`` replicates as one chain, or for ``None`` one for each draw."""
    import xarray as xr

    total = int(np.prod(clusters.shape))
    shape = clusters.shape if n in (None, total) else (1, n)
    found, schema = posterior.build(setup, clusters), setup.schema
    modelled = ~np.isin(schema.names, schema.given)
    table = found["observed_data"]["obs"]
    observed = table.isel(column=modelled)

    tables = _replicates(setup, clusters, n or total, seed)[..., modelled]
    tables[:, np.isnan(observed.values)] = np.nan  # a replicate is compared with the cells seen
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    replicated = ("chain", "draw", *observed.dims), tables.reshape(*shape, *observed.shape)
    found["observed_data"] = observed.to_dataset()
    found["posterior_predictive"] = xr.Dataset({"obs": replicated}, coords | dict(observed.coords))
    stats = found["sample_stats"]
    if "diverging" not in stats:  # only NUTS can diverge, but ArviZ 0's plot_parallel asks of all
        stats["diverging"] = ("chain", "draw"), np.zeros(clusters.shape, bool)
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
