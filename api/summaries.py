"""A fit as a table, as text and as HTML."""

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixzoo.clusters import Clusters
from mixzoo.prepared import Setup

if TYPE_CHECKING:
    from mixzoo.fitted import Fit


def cluster_table(setup: Setup, clusters: Clusters) -> pd.DataFrame:
    labels = clusters.labels
    sizes = np.bincount(labels)
    columns: dict[str, Any] = {"size": sizes, "weight": clusters.params["weights"][: len(sizes)]}
    if np.prod(clusters.shape) > 1:
        weights = clusters.total(np.exp(clusters.draws["log_weights"]))
        columns["weight_sd"] = weights.std(0)[: len(sizes)]
    columns["certainty"] = 1 - np.bincount(labels, clusters.uncertainty) / sizes
    schema = setup.schema
    for name, levels, x in zip(schema.names, schema.levels, setup.X.T, strict=True):
        seen = ~np.isnan(x)
        if levels is None or len(levels) == 2:
            n = np.bincount(labels[seen], minlength=len(sizes))
            mean = np.bincount(labels[seen], x[seen], len(sizes)) / np.where(n, n, np.nan)
            columns[f"mean {name}" if levels is None else f"share {name}={levels[1]}"] = mean
        else:
            votes = np.zeros((len(sizes), len(levels)))
            np.add.at(votes, (labels[seen], x[seen].astype(int)), 1)
            columns[f"mode {name}"] = [levels[v.argmax()] if v.any() else None for v in votes]
    return pd.DataFrame(columns).rename_axis("cluster")


def headline(fit: "Fit") -> list[str]:
    options, (n_rows, dim) = fit.options, fit._setup.X.shape
    if fit.objective is None:
        how = f"{options['chains']} chains of {options['draws']} draws"
    else:
        how = f"best of {options['restarts']} runs, {len(fit.objective)} iterations"
    lines = [f"{fit.model!r} by {fit.method!r} ({how}) on {n_rows} rows x {dim} columns"]
    found = f"Clusters in the point partition: {fit.labels.max() + 1}."
    if fit.objective is None:
        low, high = np.quantile(fit.cluster_count_trace(), [0.05, 0.95], method="nearest")
        found += f" In the draws, small passing ones included: {low} to {high} (90%)."
    return [*lines, found]


def _verdict(fit: "Fit") -> list[str]:
    return (fit.diagnose().problems or ["No problems found."]) + fit.notes


def as_text(fit: "Fit") -> str:
    return "\n".join(headline(fit) + _verdict(fit))


def as_html(fit: "Fit") -> str:
    table = fit.summary().to_html(max_rows=12, max_cols=10, float_format="{:.4g}".format, border=0)
    colour = "#009E73" if fit.diagnose().ok else "#D55E00"
    lines, verdict = ("<br>".join(map(escape, part)) for part in (headline(fit), _verdict(fit)))
    return (  # the two classes keep a notebook from reading dollar signs as mathematics
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{table}'
        f'<p style="border-left:4px solid {colour};padding-left:8px">{verdict}</p></div>'
    )
