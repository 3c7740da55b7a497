"""An optimiser's way to its answer."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixzoo.diagnostics.colours import colour as colour_of
from mixzoo.diagnostics.plots import grids, reading, scatter, style
from mixzoo.diagnostics.plots.animation import Animation, film, moments, stage
from mixzoo.diagnostics.plots.reading import Fitted, Grouped, viewed

_OBJECTIVES = {"em": "log-likelihood", "cavi": "ELBO", "svi": "ELBO", "map": "log joint"}
LEAST_PIXELS = 36  # fewer columns than this are taken for an image only if a shape is given
Show = Callable[[int], None]


def objective(fit: Fitted | Grouped, gain: bool = False, *, ax: Axes | None = None) -> Axes:
    """An optimiser's objective at each iteration, or with ``gain`` its rise on a log axis.

    Parameters
    ----------
    fit : Fit or Groups
        What to draw.
    gain : bool
        Show each iteration's rise.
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
    >>> ax = mz.plots.objective(fit)
    """
    fit = viewed(fit)
    values = fit.objective
    if values is None:
        raise style.NotApplicable(
            f"{fit.method!r} is a sampler and has no objective. Use plots.trace(fit, 'lp')."
        )
    ax, name = style.one(ax, (6.0, 3.4)), _OBJECTIVES.get(fit.method, "objective")
    steps = np.arange(1, len(values) + 1)
    if gain:
        steps, values, name = steps[1:], np.diff(values), f"gain in {name}"
        flat = int((values <= 0).sum())
        style.remark(ax, f"iterations with no gain, left out: {flat}" * bool(flat))
        values = np.where(values > 0, values, np.nan)
        if flat == len(values):  # a log axis cannot scale itself to nothing
            ax.set_ylim(1e-6, 1)
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    ax.plot(steps, values, color=style.INK, marker="." if len(steps) <= 100 else "", linewidth=1.2)
    ax.set(xlabel="iteration", ylabel=name)
    style.whole_ticks(ax.xaxis)
    return ax


def _mosaic(
    tiles: Float[np.ndarray, "steps clusters pixels"], shape: tuple[int, int]
) -> Float[np.ndarray, "steps height width"]:
    """[iterations, height, width] from [iterations, clusters, pixels], with NaN between tiles."""
    steps, n, (height, width) = len(tiles), tiles.shape[1], shape
    across = n if n <= 3 else int(np.ceil(n**0.5))
    sheet = np.full((steps, -(-n // across) * (height + 1) + 1, across * (width + 1) + 1), np.nan)
    for k in range(n):
        top, left = 1 + k // across * (height + 1), 1 + k % across * (width + 1)
        sheet[:, top : top + height, left : left + width] = tiles[:, k].reshape(steps, *shape)
    return sheet


def _templates(
    axes: Any,
    tiles: Float[np.ndarray, "steps clusters pixels"],
    steps: Int[np.ndarray, " frames"],
    shape: tuple[int, int],
) -> Show:
    change = tiles[steps] - tiles[np.maximum(steps - 1, 0)]
    reach = float(np.quantile(abs(change).max((1, 2)), 0.75)) or 1.0
    sheets = _mosaic(tiles[steps], shape), _mosaic(change, shape)
    scales = ("Greys", tiles.min(), tiles.max()), ("bwr", -reach, reach)
    titles, images = ("templates", "change (red: up, blue: down)"), []
    for ax, sheet, (cmap, low, high), title in zip(axes, sheets, scales, titles, strict=True):
        images.append(ax.imshow(sheet[0], cmap=cmap, vmin=low, vmax=high, interpolation="nearest"))
        ax.set(xticks=[], yticks=[], xlabel=title, facecolor=style.PALE)
        ax.spines[:].set_visible(False)

    def show(frame: int) -> None:
        for image, sheet in zip(images, sheets, strict=True):
            image.set_data(sheet[frame])

    return show


def _gaussians(
    ax: Axes, scene: scatter.Scene, weights: Float[np.ndarray, "frames clusters"]
) -> Show:
    scene = scene.projected() if scene.X.shape[1] > 2 else scene
    assert scene.gaussians is not None
    (means, covariances), X = scene.gaussians, scene.X[reading.subset(len(scene.X), 2000)[0]]
    grid = np.linspace(np.nanmin(X), np.nanmax(X), 300)
    drawn: list[Artist] = []
    if X.shape[1] == 1:
        ax.hist(X[:, 0], style.bin_edges(X).tolist(), density=True, color=style.PALE)
        ax.set(ylabel="density", ylim=(0, 1.25 * ax.get_ylim()[1]))
    else:
        ax.scatter(X[:, 0], X[:, 1], s=8, color="#aaaaaa", linewidths=0)
        ax.set(ylabel=scene.titles[1], ylim=ax.get_ylim())
    ax.set(xlabel=scene.titles[0], xlim=ax.get_xlim())

    def show(frame: int) -> None:
        while drawn:
            drawn.pop().remove()
        for k, (mean, cov) in enumerate(zip(means[frame], covariances[frame], strict=True)):
            if X.shape[1] == 1:
                curve = np.exp(-((grid - mean[0]) ** 2) / (2 * cov[0])) / np.sqrt(
                    2 * np.pi * cov[0]
                )
                drawn.extend(ax.plot(grid, weights[frame, k] * curve, color=colour_of(k)))
            elif weights[frame, k] * len(scene.X) > 0.5:
                drawn.extend(scatter.ellipses(ax, mean, cov, colour_of(k)))

    return show


def _bars(
    ax: Axes, values: Float[np.ndarray, "frames clusters names"], names: Sequence[str], title: str
) -> Show:
    """``values`` is [frames, clusters, names]: a group of bars for each name."""
    n, places = values.shape[1], np.arange(len(names))
    bars = [
        ax.bar(places + 0.8 * ((k + 0.5) / n - 0.5), values[0, k], 0.8 / n, color=colour_of(k))
        for k in range(n)
    ]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if sum(map(len, names)) > 40 else {}
    ax.set_xticks(places, names, fontsize="small", **slant)
    ax.set(xlabel="column", ylabel=title, ylim=(0, 1.05 * values.max()))

    def show(frame: int) -> None:
        for bar, height in zip((b for own in bars for b in own), values[frame].flat, strict=True):
            bar.set_height(height)

    return show


def _components(
    fit: Fitted, shape: Sequence[int] | None, steps: Int[np.ndarray, " frames"]
) -> tuple[Figure, Axes, list[Show]]:
    """A figure that shows the components, and the axes in it that are left for the weights."""
    tiles = grids.pixels(fit, fit.history)
    if shape is not None and tiles is None:
        raise style.NotApplicable("This fit's clusters are not images. Leave shape out.")
    n = 0 if tiles is None else tiles.shape[-1]
    if tiles is not None and (shape is not None or (n >= LEAST_PIXELS and grids.is_square(n))):
        figure = stage(9.6, 3.6)
        *axes, last = figure.subplots(1, 3)
        return figure, last, [_templates(axes, tiles, steps, grids.image_shape(n, shape))]

    figure, data, categories = stage(8.4, 3.8), fit.data, fit.categories
    ax, last = figure.subplots(1, 2, width_ratios=[2, 1])
    history, ax = {name: value[steps] for name, value in fit.history.items()}, style.tidy(ax)
    if real := [name for own, _ in reading.by_column(fit, history, "means") for name in own]:
        scene = scatter.scene_of(data[real], fit.labels)
        scene.gaussians = reading.gaussians(fit, history, real)
        if scene.gaussians is not None:
            return figure, last, [_gaussians(ax, scene, history["weights"])]
    for kind, title in (("probs", "probability"), ("rates", "rate")):
        found = {}
        for own, value in reading.by_column(fit, history, kind):
            for d, name in enumerate(own):
                if value.ndim == 3:
                    found[name] = value[:, :, d]
                else:
                    levels = enumerate(categories[name])
                    found |= {f"{name} = {level}": value[:, :, d, i] for i, level in levels}
        if names := list(found)[:24]:
            style.remark(ax, f"{len(names)} of {len(found)}" * (len(names) < len(found)))
            values = np.stack([found[name] for name in names], -1)
            return figure, last, [_bars(ax, values, [style.literal(n, 24) for n in names], title)]
    ax.set_axis_off()
    return figure, last, []


def animate_em(
    fit: Fitted, shape: Sequence[int] | None = None, *, max_frames: int = 30
) -> Animation:
    """The components and weights over the iterations of a fit made with ``history=True``.

    Images (a ``shape``, or a square number of 36 or more columns) show the templates and their
    change in the last iteration. Other Gaussians show as ellipses or curves, and the rest as bars.

    Parameters
    ----------
    fit : Fit
        By an optimiser.
    shape : tuple of int, optional
        An image's height and width. Square images need none.
    max_frames : int
        The most frames to keep.

    Returns
    -------
    Animation

    Examples
    --------
    >>> import mixzoo as mz
    >>> ratings = mz.datasets.load("carcinoma")
    >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=1, history=True)
    >>> animation = mz.plots.animate_em(fit, max_frames=2)
    """
    weights, values = fit.history["weights"], fit.objective
    steps, numbers = moments(len(weights), max_frames), np.arange(weights.shape[1])
    figure, ax, parts = _components(fit, shape, steps)
    bars = style.tidy(ax).bar(numbers, weights[0], color=[colour_of(k) for k in numbers.tolist()])
    ax.set(xlabel="cluster", ylabel="weight", ylim=(0, 1.05 * weights.max()))
    style.whole_ticks(ax.xaxis)

    def show(frame: int) -> None:
        step = steps[frame]
        for part in parts:
            part(frame)
        for bar, weight in zip(bars, weights[step], strict=True):
            bar.set_height(weight)
        title = f"iteration {step + 1} of {len(weights)}"
        if values is not None and len(values) == len(weights):
            title += f", {_OBJECTIVES[fit.method]} {values[step]:,.1f}"
        figure.suptitle(title, x=0.02, ha="left")

    frames = film(figure, show, range(len(steps)))
    return Animation(frames, f"the iterations of {fit.method.upper()}", seconds=6)
