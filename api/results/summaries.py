"""A fit as a table, as text and as HTML."""

from collections.abc import Hashable
from html import escape

import numpy as np
import pandas as pd

from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.source import Tally
from mixzoo.models.weights.finite import EqualWeights
from mixzoo.results import posterior, sites
from mixzoo.results.clusters import Clusters


def cluster_table(setup: Setup, clusters: Clusters, sums: Tally) -> pd.DataFrame:
    sizes = sums.size if (sums.size % 1).any() else sums.size.astype(int)
    share = clusters.params["weights"][: len(sizes)]
    columns: dict[str, np.ndarray | list[Hashable]] = {"size": sizes, "weight": share}
    if (point := clusters.result.point) is not None and point.stats is not None:
        # To first order, whatever the prior.
        spread = np.sqrt(share * (1 - share) / (point.counts.sum() + clusters.size + 1))
        columns["weight_sd"] = spread * (not isinstance(setup.problem.weights, EqualWeights))
    elif np.prod(clusters.shape) > 1:
        columns["weight_sd"] = clusters.aligned["weights"].std(0)[: len(sizes)]
    with np.errstate(invalid="ignore", divide="ignore"):
        columns["certainty"] = 1 - sums.doubt / sums.size
        if "next_cluster" in setup.problem.prior.axes().get("transitions", ()):
            staying = clusters.params["transitions"].diagonal()[: len(sizes)]
            columns["mean_duration"] = 1 / (1 - staying).clip(0)  # in steps
        columns |= _site_columns(setup, clusters, len(sizes), set(columns))
        schema = setup.schema
        for name, kind, levels, own in zip(
            schema.names, schema.kinds, schema.levels, sums.cells, strict=True
        ):
            if kind in ("unit", "time"):
                if kind == "unit" and setup.units is not None:
                    columns["units"] = np.bincount(clusters.labels, minlength=len(sizes))
            elif levels is None:
                columns[f"mean {name}"] = own[:, 1] / own[:, 0]
            elif len(levels) == 2:
                columns[f"share {name}={levels[1]}"] = own[:, 1] / own.sum(1)
            else:
                columns[f"mode {name}"] = [levels[v.argmax()] if v.any() else None for v in own]
    return pd.DataFrame(columns).rename_axis("cluster")


def _site_columns(
    setup: Setup, clusters: Clusters, n: int, taken: set[str]
) -> dict[str, np.ndarray]:
    """A column for each entry of each site of a user's function."""
    columns = {}
    for name in sites.sites_of(setup.problem.family):
        if (values := clusters.params.get(name)) is not None:
            for index in np.ndindex(values.shape[1:]):
                title = f"{name}[{', '.join(map(str, index))}]" if index else name
                columns[f"site {title}" if title in taken else title] = values[:n, *index]
    return columns


def headline(setup: Setup, clusters: Clusters) -> list[str]:
    options, (n_rows, dim) = setup.options, setup.shape
    if setup.samples:
        how = f"{options['chains']} chains of {options['draws']} draws"
    else:
        how = f"best of {options['restarts']} runs, {clusters.result.iterations} iterations"
    lines = [f"{setup.model!r} by {setup.method!r} ({how}) on {n_rows} rows x {dim} columns"]
    found = f"Clusters in the point partition: {clusters.labels.max() + 1}."
    if setup.samples:
        low, high = np.quantile(posterior.n_clusters(clusters), [0.05, 0.95], method="nearest")
        found += f" In the draws, small passing ones included: {low} to {high} (90%)."
    return [*lines, found]


def as_html(heading: list[str], summary: pd.DataFrame, ok: bool, remarks: list[str]) -> str:
    table = summary.to_html(max_rows=12, max_cols=10, float_format="{:.4g}".format, border=0)
    colour = "#009E73" if ok else "#D55E00"
    lines, verdict = ("<br>".join(map(escape, part)) for part in (heading, remarks))
    return (  # the two classes keep a notebook from reading dollar signs as mathematics
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{table}'
        f'<p style="border-left:4px solid {colour};padding-left:8px">{verdict}</p></div>'
    )
