"""What the plots share: colours, literal text, and axes."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from jaxtyping import Float, Real
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

_MARKERS = "os^DvP<X>"  # nine against ten colours, so a similar colour has another marker
AxesGrid = np.ndarray  # of matplotlib axes
Panels = AxesGrid | Sequence[Axes] | Axes | None  # where a user asks for a plot to be drawn
ColumnChoice = str | int | Iterable[Hashable] | None  # names or positions; None is all
INK, GREY, PALE, ALARM = "#222222", "#777777", "#cccccc", "#d55e00"


class NotApplicable(ValueError):
    """The plot does not suit this kind of fit. The message names one that does.

    Examples
    --------
    >>> import mixzoo as mz
    >>> ratings = mz.datasets.load("carcinoma")
    >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
    >>> try:
    ...     mz.plots.trace(fit)
    ... except mz.plots.NotApplicable:
    ...     ax = mz.plots.objective(fit)
    """


def marker(cluster: int) -> str:
    return _MARKERS[cluster % len(_MARKERS)]


def chain_colours(n: int) -> Float[np.ndarray, "chains 4"]:
    """A scale apart from the clusters' colours."""
    return plt.get_cmap("inferno")(np.linspace(0.05, 0.85, n))


def literal(name: object, most: int = 40) -> str:
    """``name``, shortened in the middle, as text that matplotlib won't read as mathematics."""
    text = " ".join(str(name).split())
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
    return text.replace("$", r"\$")


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def one(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    return tidy(plt.subplots(figsize=size, layout="constrained")[1]) if ax is None else ax


def several(
    axes: Panels, n: int, across: int, size: tuple[float, float], **layout: Any
) -> AxesGrid:
    """``n`` axes in a flat array: the caller's, or new ones of ``size`` in rows of ``across``."""
    if axes is not None:
        axes = np.asarray(axes, dtype=object).ravel()
        if len(axes) < n:
            raise ValueError(f"This plot needs {n} axes, but axes has {len(axes)}.")
        return axes[:n]
    across = min(across, n)
    down = -(-n // across)
    figure = plt.figure(figsize=(size[0] * across, size[1] * down + 0.4), layout="constrained")
    grid = figure.add_gridspec(down, across, **layout)
    return np.array([tidy(figure.add_subplot(grid[divmod(i, across)])) for i in range(n)])


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def remark(ax: Axes, *sentences: str) -> None:
    """Say above the plot what it leaves out."""
    if text := "; ".join(filter(None, sentences)):
        ax.set_title(text, loc="right", fontsize="small", color=GREY)


def legend(ax: Axes, handles: Sequence[Artist], names: Sequence[object], **options: Any) -> None:
    """A legend that keeps names with a leading underscore, which matplotlib would drop."""
    look: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
    box = ax.legend(handles, ["-"] * len(names), **look | options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(literal(name))


def bin_edges(values: Real[np.ndarray, "..."], most: int = 40) -> Float[np.ndarray, " edges"]:
    """Edges for a histogram. Whole numbers get bins that each hold equally many of them."""
    values = values[np.isfinite(values)]
    if not values.size:
        return np.array([0.0, 1.0])
    low, high, n = values.min(), values.max(), int(np.clip(3 * values.size**0.5, 8, most))
    if np.abs(values).max() < 1e12 and not (values % 1).any():
        step = np.ceil((high - low + 1) / n)
        return np.arange(low - 0.5, high + step, step)
    pad = 0.0 if high - low > 1e-9 * abs(high) else 0.01 * abs(high) or 0.5
    return np.linspace(low - pad, high + pad, n + 1)
