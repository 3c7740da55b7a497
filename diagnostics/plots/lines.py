"""The curves of a mixture of regressions, or of trajectories."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from mixzoo.diagnostics.colours import colour
from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.diagnostics.plots import reading, style

POINTS = 50  # along a curve
MOST_ROWS, MOST_UNITS = 20_000, 300  # that are drawn


def regression(fit: Any, predictor: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The response against one predictor, with each cluster's curve and its 95% band.

    If the rows belong to units, each unit's rows are joined by a line.

    Parameters
    ----------
    fit : Fit
        Of a model with one :class:`~mixzoo.models.Regression`, or with a
        :class:`~mixzoo.models.Component` that observes one column given others.
    predictor : str, optional
        A numeric predictor, by default the first. The others are held at their centre.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> from mixzoo.models import Dirichlet, Regression
    >>> model = mz.Mixture(Dirichlet(2), Regression("bill_depth_mm", ["bill_length_mm"]))
    >>> regression(mz.fit(model, mz.datasets.load("penguins").dropna(), "em")).get_ylabel()
    'bill_depth_mm'
    """
    fit = getattr(fit, "fit", fit)
    try:
        response, predictors, unit, _ = fit._response
    except (AttributeError, ValueError) as reason:
        raise style.NotApplicable(f"plots.regression does not apply. {reason}") from None
    data, numeric = fit.data, [name for name in predictors if name not in fit.categories]
    if not numeric or predictor not in (None, *numeric):
        raise style.NotApplicable(
            f"plots.regression needs one of the numeric predictors, {numeric}."
        )
    changing = [n for n in numeric if unit is None or data.groupby(unit)[n].nunique().max() > 1]
    name = predictor or (changing or numeric)[0]
    held = {n: _centre(data[n], n in fit.categories) for n in predictors if n != unit}
    frame = pd.DataFrame(held | {name: _along(data[name])})
    with warnings.catch_warnings(record=True) as caveats:
        warnings.simplefilter("always", FitWarning)
        curves = fit.predict_response(frame, by_cluster=True, interval=True)

    ax, codes = style.one(ax, (6.4, 4.4)), fit.categories.get(response, ())
    if codes:
        data = data.assign(**{response: data[response].map({v: i for i, v in enumerate(codes)})})
        ax.set_yticks(range(len(codes)), [style.literal(str(code)) for code in codes])
    table = pd.DataFrame({"x": data[name], "y": data[response], "cluster": fit.labels})
    note = _points(ax, table) if unit is None or codes else _lines(ax, table, data[unit])
    for k, (mean, lower, upper) in enumerate(curves.transpose(1, 2, 0)):
        ax.fill_between(
            frame[name], lower, upper, color=colour(k), alpha=0.3, linewidth=0, zorder=2
        )
        ax.plot(frame[name], mean, color=colour(k), linewidth=2, label=str(k))
    ax.set(xlabel=style.literal(name), ylabel=style.literal(response))
    ax.legend(title="cluster", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    remarks = [note, "other predictors held at their centre" if len(predictors) > 1 else ""]
    if any(issubclass(caveat.category, FitWarning) for caveat in caveats):
        remarks.append("the bands are rough: see fit.estimates()")
    style.remark(ax, *remarks)
    return ax


def _is_whole(column: pd.Series) -> bool:
    return bool((column.dropna() % 1 == 0).all())


def _centre(column: pd.Series, is_category: bool) -> Any:
    """Whole numbers stay whole, since a function may count or index by them."""
    if is_category or column.dtype.kind not in "iuf":
        return column.mode().iloc[0]
    return column.quantile(0.5, "nearest") if _is_whole(column) else column.mean()


def _along(column: pd.Series) -> np.ndarray:
    places = np.linspace(column.min(), column.max(), POINTS)
    return np.unique(places.round()) if _is_whole(column) else places


def _points(ax: Axes, table: pd.DataFrame) -> str:
    rows, note = reading.subset(len(table), MOST_ROWS)
    for k, own in table.iloc[rows].groupby("cluster"):
        marker = style.marker(k)
        ax.scatter(
            own["x"], own["y"], s=14, color=colour(k), marker=marker, alpha=0.6, linewidths=0
        )
    return note


def _lines(ax: Axes, table: pd.DataFrame, names: pd.Series) -> str:
    table = table.assign(unit=pd.factorize(names)[0]).dropna().sort_values("x")
    n_units = table["unit"].nunique()
    shown = table[table["unit"] % -(-n_units // MOST_UNITS) == 0]
    for k, own in shown.groupby("cluster"):
        paths = [rows[["x", "y"]].to_numpy(float) for _, rows in own.groupby("unit")]
        ax.add_collection(
            LineCollection(paths, color=colour(k), linewidth=0.6, alpha=0.35, zorder=1)
        )
        ax.scatter(own["x"], own["y"], s=4, color=colour(k), alpha=0.35, linewidths=0)
    return f"{shown['unit'].nunique():,} of {n_units:,} units" if n_units > MOST_UNITS else ""
