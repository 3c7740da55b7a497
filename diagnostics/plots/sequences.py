"""A hidden Markov model's series, states and moves; and a hierarchy's units."""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mixzoo.diagnostics.colours import colour
from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.diagnostics.plots import style
from mixzoo.diagnostics.plots.reading import Fitted, chosen, viewed
from mixzoo.diagnostics.plots.style import AxesGrid, ColumnChoice, NotApplicable, Panels
from mixzoo.models import Markov

MOST_COLUMNS, MOST_UNITS, MOST_STEPS = 6, 40, 5000
MOST_NUMBERED = 12  # states, past which the chances are shown by their shade alone


def _require_series(fit: Fitted, plot: str) -> None:
    if not isinstance(getattr(fit, "model", None) and fit.model.weights, Markov):
        raise NotApplicable(f"plots.{plot} needs Markov labels. Use plots.clusters.")


def _one_series(fit: Fitted, unit: Hashable | None) -> tuple[pd.DataFrame, pd.Series, str]:
    """Its rows in order, their times, and a remark on what is left out."""
    data, remarks = fit.data, []
    named = {role: name for name, role in fit.model.roles(list(data.columns)).items()}
    if by := named.get("unit"):
        sizes = data[by].value_counts(sort=False)
        unit = sizes.idxmax() if unit is None else unit
        if unit not in sizes.index:
            raise ValueError(
                f"There is no {by} {unit!r}. The first are {sizes.index[:5].tolist()}."
            )
        data = data[data[by] == unit]
        remarks.append(style.literal(f"{by} {unit}") + f" (one of {len(sizes):,})")
    elif unit is not None:
        raise ValueError("unit names one of several series, and this model has no by.")
    time = named.get("time")
    if time in fit.categories:  # waves that are named in words
        data = data.iloc[np.argsort(data[time].map(fit.categories[time].index), kind="stable")]
    elif time:
        data = data.sort_values(time)
    if len(data) > MOST_STEPS:
        remarks.append(f"the first {MOST_STEPS:,} of {len(data):,} steps")
        data = data.head(MOST_STEPS)
    times = data[time] if time else pd.Series(np.arange(len(data)), data.index, name="step")
    return data, times.astype(str) if time in fit.categories else times, "; ".join(remarks)


def series(
    fit: Fitted, columns: ColumnChoice = None, unit: Hashable | None = None, *, axes: Panels = None
) -> AxesGrid:
    """One series against time, with each step in the colour of its state on the best path.

    Parameters
    ----------
    fit : Fit
        Of a model with :class:`~mixzoo.models.Markov` labels.
    columns : str or list, optional
        The columns to draw, each in a panel; by default the first six that are modelled.
    unit : optional
        The series' value of ``by``; by default the longest.
    axes : array of matplotlib.axes.Axes, optional
        Where to draw the panels; by default on a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> from mixzoo.models import Dirichlet, Markov, Poisson
    >>> counts = [1, 0, 2, 1, 0, 1, 9, 12, 8, 11, 0, 1]
    >>> fit = mz.fit(mz.Mixture(Markov(Dirichlet(2)), Poisson()), counts, "em", restarts=2)
    >>> axes = mz.plots.series(fit)
    """
    _require_series(fit := viewed(fit), "series")
    data, times, remark = _one_series(fit, unit)
    modelled = [name for name in data.columns if name not in fit._setup.schema.given]  # type: ignore[attr-defined]
    shown = modelled[:MOST_COLUMNS] if columns is None else chosen(data, columns)
    states = fit.path()[data.index]
    axes = style.several(axes, len(shown), 1, (8.0, 2.4 if len(shown) < 3 else 1.4))
    for name, ax in zip(shown, axes, strict=True):
        values = data[name]
        if levels := fit.categories.get(name):
            values = values.map({level: i for i, level in enumerate(levels)}).astype(float)
            ax.set_yticks(range(len(levels)), [style.literal(level, 16) for level in levels])
        ax.plot(times, values, color=style.PALE, linewidth=0.8, zorder=1)
        for k in np.unique(states):
            look = {"color": colour(k), "marker": style.marker(k), "linewidths": 0}
            ax.scatter(
                times[states == k], values[states == k], np.clip(3000 / len(data), 5, 24), **look
            )
        ax.set_ylabel(style.literal(name, 20))
        ax.tick_params(labelbottom=ax is axes[-1])
    axes[-1].set_xlabel(style.literal(times.name))
    used = np.unique(states)
    marks = [Line2D([], [], color=colour(k), marker=style.marker(k), linestyle="") for k in used]
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(used) // 7}
    style.legend(axes[0], marks, used.tolist(), title="state", **place)
    left_out = len(modelled) > len(shown) and columns is None
    style.remark(axes[0], remark, f"{len(shown)} of {len(modelled)} columns" if left_out else "")
    return axes


def states(
    fit: Fitted, unit: Hashable | None = None, filtered: bool = False, *, ax: Axes | None = None
) -> Axes:
    """The probability of each state at each step of one series, stacked.

    Parameters
    ----------
    fit : Fit
        Of a model with :class:`~mixzoo.models.Markov` labels.
    unit : optional
        The series' value of ``by``; by default the longest.
    filtered : bool
        Use only the rows up to each step, and not the whole series.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> from mixzoo.models import Dirichlet, Markov, Poisson
    >>> counts = [1, 0, 2, 1, 0, 1, 9, 12, 8, 11, 0, 1]
    >>> fit = mz.fit(mz.Mixture(Markov(Dirichlet(2)), Poisson()), counts, "em", restarts=2)
    >>> ax = mz.plots.states(fit)
    """
    _require_series(fit := viewed(fit), "states")
    data, times, remark = _one_series(fit, unit)
    p, ax = fit.predict_proba(fit.data, filtered)[data.index], style.one(ax, (8.0, 2.6))
    used = np.flatnonzero(p.max(0) > 0.01).tolist()
    ax.stackplot(times, p[:, used].T, colors=[colour(k) for k in used], step="mid", linewidth=0)
    ylabel = "probability, given the steps so far" if filtered else "probability"
    ax.set(xlabel=style.literal(times.name), ylabel=ylabel, ylim=(0, 1))
    ax.margins(x=0)
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(used) // 9}
    style.legend(ax, [Patch(color=colour(k)) for k in used], used, title="state", **place)
    style.remark(ax, remark)
    return ax


def transitions(fit: Fitted, *, ax: Axes | None = None) -> Axes:
    """The chance of each move, from the state of a row of the grid to that of a column.

    Parameters
    ----------
    fit : Fit
        Of a model with :class:`~mixzoo.models.Markov` labels.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> from mixzoo.models import Dirichlet, Markov, Poisson
    >>> counts = [1, 0, 2, 1, 0, 1, 9, 12, 8, 11, 0, 1]
    >>> fit = mz.fit(mz.Mixture(Markov(Dirichlet(2)), Poisson()), counts, "em", restarts=2)
    >>> ax = mz.plots.transitions(fit)
    """
    _require_series(fit := viewed(fit), "transitions")
    every, n = fit.params["transitions"], _n_shown(fit)
    ax, side = style.one(ax, (min(2.4 + 0.5 * n, 7.0), min(1.8 + 0.5 * n, 6.4))), np.arange(n)
    image = ax.imshow(every[:n, :n], cmap="Greys", vmin=0, vmax=1)
    if n <= MOST_NUMBERED:
        for (j, k), p in np.ndenumerate(every[:n, :n]):
            shade = "white" if p > 0.55 else style.INK
            ax.text(k, j, f"{p:.2f}", ha="center", va="center", color=shade, fontsize="small")
    else:
        ax.figure.colorbar(image, ax=ax, label="probability")
    ax.set(xticks=side, yticks=side, xlabel="to state", ylabel="from state")
    style.remark(ax, f"the {n} states in use" if n < len(every) else "")
    return ax


def _n_shown(fit: Fitted) -> int:
    """All the components of a finite model, or those of a Dirichlet process that hold rows."""
    is_finite = hasattr(fit.model.label_prior().top(), "n_components")
    return len(fit.params["weights"]) if is_finite else int(fit.labels.max()) + 1


def unit_weights(fit: Fitted, *, axes: Panels = None) -> AxesGrid:
    """Each unit's weight of each cluster, with its 95% interval. A panel for each cluster.

    Parameters
    ----------
    fit : Fit
        Of a model with :class:`~mixzoo.models.Hierarchical` weights.
    axes : array of matplotlib.axes.Axes, optional
        Where to draw the panels; by default on a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> from mixzoo.models import Dirichlet, Hierarchical, Poisson
    >>> table = {"ward": list("aaaaaabbbbbb"), "calls": [1, 0, 2, 1, 0, 9, 12, 8, 11, 10, 0, 1]}
    >>> model = mz.Mixture(Hierarchical(Dirichlet(2), "ward"), Poisson())
    >>> axes = mz.plots.unit_weights(mz.fit(model, table, "em", restarts=2))
    """
    fit = viewed(fit)
    if not getattr(fit, "model", None) or not fit.model.label_prior().transposed:
        raise NotApplicable("plots.unit_weights needs Hierarchical weights. Use plots.weights.")
    values, n = fit.params["unit_weights"], min(_n_shown(fit), 2 * MOST_COLUMNS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # a weight of 0 has no interval, and gets none
        table = fit.estimates().filter(like="unit_weights[", axis=0)
    low, high = (table[end].to_numpy().reshape(values.T.shape).T for end in ("lower", "upper"))
    order = spaced(np.argsort(values[:, 0], kind="stable"), MOST_UNITS)
    names, places = fit.idata.posterior["unit"].values[order], np.arange(len(order))
    axes = style.several(axes, n, 4, (2.4, 0.9 + 0.16 * len(order)))
    for k, ax in enumerate(axes):
        ax.axvline(fit.params["weights"][k], color=style.PALE, zorder=0)
        ax.hlines(places, low[order, k], high[order, k], color=colour(k), linewidth=1)
        ax.scatter(
            values[order, k], places, 16, color=colour(k), marker=style.marker(k), clip_on=False
        )
        ax.set(xlim=(0, 1), ylim=(-0.7, len(order) - 0.3), xlabel=f"weight of cluster {k}")
        labels = [style.literal(name, 18) if k % 4 == 0 else "" for name in names]
        ax.set_yticks(places, labels, fontsize="small")
    style.remark(
        axes[0], f"{len(order)} of {len(values):,} units" if len(order) < len(values) else ""
    )
    return axes
