"""The clusters' weights."""

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from mixzoo.diagnostics.colours import colour as colour_of
from mixzoo.diagnostics.plots import style
from mixzoo.diagnostics.plots.reading import Fitted, Grouped, viewed, word
from mixzoo.diagnostics.plots.style import AxesGrid, Panels

MOST_HISTOGRAMS = 30


def _draws(fit: Fitted) -> Float[np.ndarray, "draws clusters"]:
    """[draws, clusters]."""
    if hasattr(fit, "weight_draws"):
        return fit.weight_draws
    values = fit.idata.posterior["weights"].values
    return values.reshape(-1, values.shape[-1])


def weights(fit: Fitted | Grouped, *, ax: Axes | None = None) -> Axes:
    """A bar for each cluster's weight, with a 90% credible interval if the fit has draws.

    Parameters
    ----------
    fit : Fit or Groups
        What to draw.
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
    >>> ax = mz.plots.weights(fit)
    """
    fit = viewed(fit)
    values, ax = fit.params["weights"], style.one(ax, (6.0, 3.2))
    numbers = range(len(values))
    ax.bar(numbers, values, color=[colour_of(k) for k in numbers])
    ax.set(xlabel=word(fit), ylabel="weight")
    if fit.method != "em" and len(draws := _draws(fit)) > 1:
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        ax.vlines(numbers, low, high, color=style.INK)
        ax.set_ylabel("weight, with its 90% interval")
    ax.set_xticks(numbers[:: 1 + len(numbers) // 21])
    return ax


def weight_histograms(fit: Fitted | Grouped, *, axes: Panels = None) -> AxesGrid:
    """The posterior of each weight, on a common scale. Returns an axes for each cluster.

    Parameters
    ----------
    fit : Fit or Groups
        What to draw.
    axes : array of matplotlib.axes.Axes, optional
        Where to draw the panels; by default on a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> geyser = mz.datasets.load("faithful")
    >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
    >>> axes = mz.plots.weight_histograms(fit)
    """
    fit = viewed(fit)
    draws = _draws(fit)
    if len(draws) == 1:
        raise style.NotApplicable(f"This {fit.method!r} fit has no draws. Use plots.weights.")
    n = min(draws.shape[1], MOST_HISTOGRAMS)
    across = n if n <= 5 else 3 if n in (6, 9) else 4 if n <= 8 else 5
    axes = style.several(axes, n, across, (2.0 if n > 3 else 2.8, 1.8))
    edges = np.linspace(0, min(1, 1.05 * draws.max()), 51)
    for k, ax in enumerate(axes):
        ax.stairs(np.histogram(draws[:, k], edges)[0], edges, fill=True, color=colour_of(k))
        ax.set(xlabel=f"weight of {word(fit)} {k}", ylabel="" if k % across else "draws")
    style.remark(axes[0], f"{n} of {draws.shape[1]} clusters" * (n < draws.shape[1]))
    return axes
