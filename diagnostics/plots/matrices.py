"""Heat maps: which rows go together, and what each cluster answers."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from numpy.typing import ArrayLike

from mixzoo.diagnostics.colours import colour as colour_of
from mixzoo.diagnostics.plots import reading, style
from mixzoo.diagnostics.plots.reading import Fitted, Grouped, viewed, word
from mixzoo.diagnostics.plots.style import ColumnChoice
from mixzoo.models.core import checks

MOST_NAMED = 60


def coclustering(fit: Fitted | Grouped, *, max_rows: int = 500, ax: Axes | None = None) -> Axes:
    """The probability that two rows share a cluster, with the rows ordered by cluster.

    Within a cluster the most certain rows come first. Of more than ``max_rows`` rows a random
    subset is drawn, and the title says so.

    Parameters
    ----------
    fit : Fit or Groups
        What to draw.
    max_rows : int
        The most rows to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> ratings = mz.datasets.load("carcinoma")
    >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
    >>> ax = mz.plots.coclustering(fit)
    """
    fit = viewed(fit)
    labels = fit.labels
    rows, note = reading.subset(len(labels), checks.whole("max_rows", max_rows))
    rows = rows[np.lexsort((fit.uncertainty[rows], labels[rows]))]
    try:
        matrix = fit.coclustering(rows)
    except ValueError as reason:
        raise style.NotApplicable(f"plots.coclustering does not apply. {reason}") from None
    n, ax = len(rows), style.one(ax, (5.6, 4.6))
    image = ax.imshow(matrix, cmap="Greys", vmin=0, vmax=1, extent=(0, n, n, 0))
    strip, edge = np.array([[to_rgb(colour_of(k)) for k in labels[rows]]]), -0.03 * n
    ax.imshow(strip, extent=(0, n, 0.2 * edge, edge), interpolation="nearest")
    ax.imshow(strip.swapaxes(0, 1), extent=(edge, 0.2 * edge, n, 0), interpolation="nearest")
    title = f"rows, ordered by {word(fit)}"
    ax.set(xlim=(edge, n), ylim=(n, edge), xlabel=title, ylabel=title)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, label=f"probability of sharing a {word(fit)}", shrink=0.8)
    style.remark(ax, note)
    return ax


def profile(
    fit: Fitted | Grouped,
    labels: ArrayLike | None = None,
    columns: ColumnChoice = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """For each value of the discrete columns, its share among each cluster's observed cells.

    A column with two values shows only the second. The arguments are those of :func:`clusters`.

    Parameters
    ----------
    fit : Fit or Groups
        What to draw.
    labels : array, optional
        Something else to divide the rows by, such as known classes.
    columns : list, optional
        The columns to show, by name or position.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> ratings = mz.datasets.load("carcinoma")
    >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
    >>> ax = mz.plots.profile(fit)
    """
    fit = viewed(fit)
    data, categories = fit.data, fit.categories
    codes, names = reading.groups(fit.labels if labels is None else labels, len(data))
    sizes, position = np.unique(codes, return_counts=True)[1], np.searchsorted(list(names), codes)
    titles, rows = [], []
    for column in filter(categories.__contains__, reading.chosen(data, columns)):
        levels = categories[column]
        value = pd.Index(levels).get_indexer(data[column])
        cell = (value * len(names) + position)[value >= 0]
        counts = np.bincount(cell, minlength=len(levels) * len(names)).reshape(len(levels), -1)
        shares, first = counts / np.where(counts.any(0), counts.sum(0), np.nan), len(levels) == 2
        titles += [f"{style.literal(column, 30)} = {style.literal(v, 20)}" for v in levels[first:]]
        rows += list(shares[int(first) :])
    if not rows:
        raise style.NotApplicable("plots.profile needs discrete columns. Use plots.clusters.")
    table, named = np.array(rows), len(rows) <= MOST_NAMED
    size = min(4.2 + 0.5 * len(names), 12), 1.6 + 0.24 * len(rows) if named else 6
    ax = style.one(ax, size)
    image = ax.imshow(table, cmap="Greys", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    ticks = [
        f"{style.literal(name, 14)}\n({n:,})" for name, n in zip(names.values(), sizes, strict=True)
    ]
    step = 1 + len(names) // 21
    ax.set_xticks(range(0, len(names), step), ticks[::step], fontsize="small")
    colours, top = [[to_rgb(colour_of(k)) for k in names]], -0.5 - max(0.4, 0.03 * len(rows))
    extent = -0.5, len(names) - 0.5, -0.5 + 0.25 * (top + 0.5), top
    ax.imshow(np.array(colours), extent=extent, aspect="auto", interpolation="nearest")
    ax.set(ylim=(len(rows) - 0.5, top), ylabel="value" if named else "value, in column order")
    ax.set_xlabel(f"{word(fit) if labels is None else 'label'} (rows)")
    if named:
        ax.set_yticks(range(len(rows)), titles, fontsize="small")
    if named and len(names) <= 12:
        for (i, k), share in np.ndenumerate(table):
            text, ink = "" if np.isnan(share) else f"{share:.2f}", "w" if share > 0.55 else "k"
            ax.text(k, i, text, color=ink, ha="center", va="center", size="small", in_layout=False)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, label="share of rows")
    return ax
