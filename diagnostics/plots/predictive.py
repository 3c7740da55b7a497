"""What a fit predicts, against the data and against other fits."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, StepPatch

from mixzoo.diagnostics.colours import colour as colour_of
from mixzoo.diagnostics.plots import reading, style
from mixzoo.diagnostics.plots.reading import Fitted, Grouped, viewed
from mixzoo.diagnostics.plots.style import AxesGrid, ColumnChoice, Panels
from mixzoo.models.core import checks

MOST_PANELS, MOST_LEVELS, MOST_ROWS = 12, 15, 5000
_BAND = "#b4c4d9"
# Each curve's colour, its band's and its dash, in the order in which they join one axes.
_CURVES = [
    (style.INK, "#7f9bbf", "-"),
    ("#d55e00", "#eeb080", "--"),
    ("#009e73", "#80cfb9", "-."),
    ("#aa4499", "#d5a2cc", ":"),
]
_CRITERIA = {"loo": "leave-one-out", "kfold": "K-fold", "heldout": "held-out"}


def density(
    fit: Fitted | Grouped, *, level: float = 0.9, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """The predictive density of one real column over its histogram.

    If the fit has draws, a band holds ``level`` of their densities at each point. Further
    calls on the same axes add a curve in another colour and dash, to compare fits.

    Parameters
    ----------
    fit : Fit or Groups
        What to draw.
    level : float
        The mass of the band.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    label : str, optional
        The curve's name in the legend. Among several, the default is the model and the method.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> waiting = mz.datasets.load("faithful")["waiting"]
    >>> fit = mz.fit(mz.KnownCovGMM(2, cov=36), waiting, "em", restarts=4)
    >>> ax = mz.plots.density(fit)
    """
    fit = viewed(fit)
    data = fit.data
    name = data.columns[0]
    if not reading.is_one_real_column(fit):
        raise style.NotApplicable(
            "plots.density needs a fit of one real column. "
            "Use plots.predictive_check or plots.clusters."
        )
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}.")
    x = data[name].to_numpy(float)
    edges, seen = style.bin_edges(x), ~np.isnan(x)
    margin = 0.1 * (edges[-1] - edges[0])
    grid = np.linspace(edges[0] - margin, edges[-1] + margin, 256)
    curves = np.exp(fit.score_samples(grid[:, None], draws="sampled"))
    ax = style.one(ax, (6.4, 3.8))
    heights = np.histogram(x[seen], edges, density=True)[0]
    earlier = [line for line in ax.lines if hasattr(line, "fit_name")]
    ink, tint, dash = _CURVES[len(earlier) % len(_CURVES)]
    shown = [patch.get_data()[0] for patch in ax.patches if isinstance(patch, StepPatch)]
    if not any(np.array_equal(heights, other) for other in shown):
        look: dict[str, Any] = (
            {"color": tint} if shown else {"fill": True, "color": "#dddddd", "label": "data"}
        )
        ax.stairs(heights, edges, **look)
    if len(curves) > 1:
        low, high = np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=0)
        band = f"{100 * level:g}% credible band"
        band = "_" if band in ax.get_legend_handles_labels()[1] else band
        ax.fill_between(grid, low, high, color=tint, alpha=0.5, linewidth=0, label=band)
    mean = np.exp(fit.score_samples(grid[:, None]))
    line: Any = ax.plot(grid, mean, color=ink, linestyle=dash)[0]
    line.fit_name = style.literal(label or f"{len(earlier) + 1}: {_title(fit)}", 60)
    line.set_label(line.fit_name if earlier or label else "predictive density")
    if earlier:  # the rug and the range stay those of the first
        earlier[0].set_label(earlier[0].fit_name)
        ax.legend(frameon=False, fontsize="small")
        return ax
    rug = np.flatnonzero(seen)[reading.subset(seen.sum(), 2000)[0]]
    colours = [colour_of(k) for k in fit.labels[rug]]
    ax.vlines(x[rug], 0, 0.03, colors=colours, linewidth=1, transform=ax.get_xaxis_transform())
    ax.set(xlabel=style.literal(name), ylabel="density", xlim=grid[[0, -1]])
    ax.legend(frameon=False, fontsize="small")
    return ax


def _title(fit: Fitted) -> str:
    return (
        f"{type(fit.model.weights).__name__} of {type(fit.model.family).__name__}, by {fit.method}"
    )


def _check_numbers(ax: Axes, columns: list[pd.Series]) -> None:
    values = [column.dropna().to_numpy(float) for column in columns]
    # Heavy predictive tails would squeeze the data into one bin, so they do not set the range.
    low, high = np.quantile(np.concatenate(values[1:]), [0.005, 0.995], method="nearest")
    edges = style.bin_edges(np.append(values[0], [low, high]), 24)
    seen, *shares = (np.histogram(x, edges)[0] / len(x) for x in values)
    low, high = np.quantile(shares, [0.05, 0.95], axis=0)
    ax.stairs(high, edges, baseline=low, fill=True, color=_BAND)
    ax.stairs(seen, edges, color=style.INK, linewidth=1.2)


def _check_levels(ax: Axes, columns: list[pd.Series], levels: list[Hashable]) -> None:
    codes = (pd.Index(levels).get_indexer(column.dropna()) for column in columns)
    seen, *shares = (np.bincount(code, minlength=len(levels)) / len(code) for code in codes)
    shown = np.sort(np.argsort(-seen, kind="stable")[:MOST_LEVELS])
    low, high = np.quantile(shares, [0.05, 0.95], axis=0)[:, shown]
    places, names = np.arange(len(shown)), [style.literal(levels[i], 14) for i in shown]
    ax.bar(places, high - low, 0.7, bottom=low, color=_BAND)
    ax.hlines(seen[shown], places - 0.35, places + 0.35, color=style.INK, linewidth=1.2)
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if sum(map(len, names)) > 24 else {}
    ax.set_xticks(places, names, fontsize="small", **slant)
    ax.set_ylim(0, 1.1 * max(high.max(), seen.max()))
    style.remark(ax, f"{len(shown)} of {len(levels)} values" * (len(shown) < len(levels)))


def predictive_check(
    fit: Fitted | Grouped,
    columns: ColumnChoice = None,
    *,
    replicates: int = 40,
    seed: int = 0,
    axes: Panels = None,
) -> AxesGrid:
    """Each column's histogram against the 90% range of data sets simulated from the fit.

    Returns an axes for each of ``columns``, by default the first twelve.

    Parameters
    ----------
    fit : Fit or Groups
        What to draw.
    columns : list, optional
        The columns to show, by name or position.
    replicates : int
        The number of simulated data sets.
    seed : int
        The same seed gives the same result.
    axes : array of matplotlib.axes.Axes, optional
        Where to draw the panels; by default on a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> ratings = mz.datasets.load("carcinoma")
    >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
    >>> axes = mz.plots.predictive_check(fit, ["A"], replicates=10)
    """
    fit = viewed(fit)
    data, categories = fit.data, fit.categories
    every = reading.chosen(reading.measured(fit), columns)
    names = every[:MOST_PANELS] if columns is None else every
    rows, note = reading.subset(len(data), MOST_ROWS)
    tables = [data.iloc[rows]]
    for i in range(checks.whole("replicates", replicates, 2)):
        table = fit.sample(len(rows), seed * replicates + i, replicate=True)
        tables.append(pd.DataFrame(table, columns=data.columns))
    across = 4 if len(names) > 6 else 2 if len(names) == 4 else 3
    axes = style.several(axes, len(names), across, (3.0, 2.3) if len(names) > 2 else (4.0, 2.8))
    for i, (name, ax) in enumerate(zip(names, axes, strict=True)):
        observed = tables[0][name].notna().to_numpy()  # replicates get the same gaps
        values = [table[name][observed] for table in tables]
        if observed.any() and name in categories:
            _check_levels(ax, values, categories[name])
        elif observed.any():
            _check_numbers(ax, values)
        ax.set(xlabel=style.literal(name), ylabel="" if i % across else "share of rows")
    handles = [Line2D([], [], color=style.INK), Patch(color=_BAND)]
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "ncols": 2}
    style.legend(axes[0], handles, ["data", "90% of replicates"], columnspacing=1, **place)
    cut = f"{len(names)} of {len(every)} columns" * (len(names) < len(every))
    style.remark(axes[min(across, len(axes)) - 1], cut, note)
    return axes


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each model's elpd in a table from ``mixzoo.compare`` or ``mixzoo.sweep``.

    A bar is one standard error of the model's difference from the best, which is what tells two
    models apart. A hollow point has a warning in the table.

    Parameters
    ----------
    table : pandas.DataFrame
        The comparison.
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
    >>> ax = mz.plots.comparison(mz.compare({"three": fit}, test=ratings))
    """
    if not isinstance(table, pd.DataFrame) or not {"elpd", "se_diff"} <= set(table.columns):
        raise ValueError("plots.comparison takes the table that mixzoo.compare returns.")
    swept = table.index.name == "n_components"
    table = table.sort_index() if swept else table
    rows, ax = np.arange(len(table)), style.one(ax, (6.4, 1.4 + 0.32 * len(table)))
    elpd, error = table["elpd"].to_numpy(), table["se_diff"].to_numpy()
    doubted = table.get("warning", pd.Series("", table.index)).fillna("").to_numpy() != ""
    ax.axvline(elpd.max(), color=style.GREY, linestyle="--", linewidth=1)
    ax.hlines(rows, elpd - error, elpd + error, color=style.INK)
    faces = np.where(doubted, "white", style.INK).tolist()
    ax.scatter(elpd, rows, facecolors=faces, edgecolors=style.INK, zorder=3)
    ax.set_yticks(rows, [style.literal(name) for name in table.index])
    ax.set(ylim=(len(rows) - 0.5, -0.5), ylabel="components" if swept else "model")
    criterion = _CRITERIA.get(table["criterion"].iloc[0], "") if "criterion" in table else ""
    ax.set_xlabel(f"{criterion} elpd (higher is better)".strip())
    style.remark(ax, "bars: s.e. of the gap to the best", "hollow: a warning" * bool(doubted.any()))
    return ax
