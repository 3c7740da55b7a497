"""Rows coloured by cluster: histograms, a scatter plot, pairs of columns or a projection."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from numpy.typing import ArrayLike
from scipy import linalg

from mixzoo.diagnostics.colours import colour as colour_of
from mixzoo.diagnostics.plots import matrices, reading, style
from mixzoo.diagnostics.plots.reading import Fitted, Grouped, viewed, word
from mixzoo.diagnostics.plots.style import AxesGrid, ColumnChoice, Panels
from mixzoo.models.core.arrays import Assignment, Cells

MOST_PAIRED, MOST_POINTS, MOST_NAMED = 5, 20_000, 12
LEAST_SOLID = 10  # the ellipses of fewer rows owe much to the prior, and are dotted


@dataclass
class Scene:
    """Points in groups, and perhaps a Gaussian for each cluster in the same coordinates."""

    X: Cells  # [rows, columns], with NaN for a missing cell
    titles: list[str]
    codes: Assignment
    names: dict[int, str]
    gaussians: (
        tuple[Float[np.ndarray, "*stack dim"], Float[np.ndarray, "*stack dim dim"]] | None
    ) = None
    own: bool = True  # whether the groups are the Gaussians' own clusters
    note: str = ""
    word: str = "cluster"
    strays: Bool[np.ndarray, " rows"] | None = None

    def projected(self) -> "Scene":
        """On two principal components, or for groups on the two directions that part them best."""
        frame = pd.DataFrame(self.X)
        centre, unit = frame.mean().fillna(0).to_numpy(), frame.std().to_numpy()
        unit = np.where(unit > 0, unit, 1.0)
        Z = np.nan_to_num((self.X - centre) / unit)
        spread, directions = np.linalg.svd(Z[reading.subset(len(Z), 2000)[0]], False)[1:]
        basis, shares = np.zeros((Z.shape[1], 2)), np.zeros(2)
        basis[:, : len(spread)] = directions[:2].T
        shares[: len(spread)] = spread[:2] ** 2 / ((spread**2).sum() or 1)
        titles = [
            f"principal component {i + 1} ({s:.0%} of variance)" for i, s in enumerate(shares)
        ]
        if self.word == "group" and len(self.names) > 1:
            basis = _discriminants(Z, self.codes)
            titles = [
                "the direction that best parts the groups",
                "the next best" if len(self.names) > 2 else "the widest other direction",
            ]
        gaussians, A = self.gaussians, basis / unit[:, None]
        if gaussians is not None:
            gaussians = (gaussians[0] - centre) @ A, A.T @ gaussians[1] @ A
        note = "missing cells drawn at their column's mean" * bool(np.isnan(self.X).any())
        return replace(self, X=Z @ basis, titles=titles, gaussians=gaussians, note=note)


def _discriminants(Z: Cells, codes: Assignment) -> Float[np.ndarray, "dim 2"]:
    means = pd.DataFrame(Z).groupby(codes).transform("mean").to_numpy()
    within, between = (A.T @ A / len(Z) for A in (Z - means, means))
    ridge = (1e-6 + 0.1 * Z.shape[1] / len(Z)) * np.diag(np.diag(within) + 1e-6)
    # The small second term picks a wide direction once the groups have used up theirs.
    return linalg.eigh(between + 1e-4 * within @ within, within + ridge)[1][:, :-3:-1]


def ellipses(
    ax: Axes, mean: Float[np.ndarray, " 2"], covariance: Float[np.ndarray, "2 2"], colour: str
) -> list[Artist]:
    """Contours at one and two standard deviations: radii of n·sd along the principal axes."""
    variances, directions = np.linalg.eigh(covariance)
    minor, major = np.sqrt(variances.clip(0))
    angle = np.degrees(np.arctan2(directions[1, 1], directions[0, 1]))
    look: dict[str, Any] = {"angle": angle, "edgecolor": colour, "fill": False, "zorder": 3}
    return [
        ax.add_patch(Ellipse(tuple(mean), 2 * n * major, 2 * n * minor, linewidth=1.8 / n, **look))
        for n in (1, 2)
    ]


def _histograms(ax: Axes, scene: Scene, d: int, bins: int = 40) -> None:
    edges = style.bin_edges(scene.X[:, d], bins)
    for k in scene.names:
        counts = np.histogram(scene.X[scene.codes == k, d], edges)[0]
        ax.stairs(counts, edges, fill=True, color=colour_of(k), alpha=0.65)
    ax.set(xlabel=scene.titles[d], ylabel="rows")
    style.whole_ticks(ax.yaxis)


def _points(ax: Axes, scene: Scene, pair: list[int], size: float = 1.0) -> None:
    rows = reading.subset(len(scene.X), MOST_POINTS)[0]
    X, codes = scene.X[rows][:, pair], scene.codes[rows]
    area = size * float(np.clip(400 / len(rows) ** 0.55, 2, 30))
    for k in scene.names:
        look: dict[str, Any] = {"color": colour_of(k), "marker": style.marker(k)}
        ax.scatter(X[codes == k, 0], X[codes == k, 1], s=area, alpha=0.65, linewidths=0, **look)
    if scene.strays is not None and scene.strays.any():
        x, y = X[scene.strays[rows]].T
        ax.scatter(
            x,
            y,
            s=2.5 * area,
            facecolors="none",
            edgecolors=style.INK,
            linewidths=0.7,
        )
    if scene.gaussians is not None:
        for k, (mean, covariance) in enumerate(zip(*scene.gaussians, strict=True)):
            colour = colour_of(k) if scene.own else style.INK
            for ellipse in ellipses(ax, mean[pair], covariance[np.ix_(pair, pair)], colour):
                if scene.own and (scene.codes == k).sum() < LEAST_SOLID:
                    ellipse.set(linestyle=":", linewidth=0.9)
    ax.set(xlabel=scene.titles[pair[0]], ylabel=scene.titles[pair[1]])


def _key(ax: Axes, scene: Scene, **place: Any) -> None:
    named = list(scene.names)[:MOST_NAMED]
    handles = [Line2D([], [], color=colour_of(k), marker=style.marker(k), ls="") for k in named]
    title = scene.word if scene.own else "label"
    title += f"\n({len(named)} of {len(scene.names)})" * (len(named) < len(scene.names))
    style.legend(ax, handles, [scene.names[k] for k in named], title=title, **place)


def _pairs(axes: Panels, scene: Scene) -> AxesGrid:
    dim = scene.X.shape[1]
    grid = style.several(axes, dim * dim, dim, (2.1, 1.9)).reshape(dim, dim)
    for (i, j), ax in np.ndenumerate(grid):
        if i < j:
            ax.set_axis_off()
            continue
        if i == j:
            _histograms(ax, scene, j, bins=24)
            ax.set_yticks([])
        else:
            _points(ax, scene, [j, i], size=0.5)
            ax.sharex(grid[j, j])
        ax.tick_params(labelbottom=i == dim - 1, labelleft=j == 0, labelsize="small")
        ax.set(xlabel=ax.get_xlabel() * (i == dim - 1), ylabel=ax.get_ylabel() * (j == 0))
    _key(grid[0, -1], scene, loc="upper right", ncols=1 + (len(scene.names) > 6))
    return grid


def draw(scene: Scene, ax: Axes | None, axes: Panels = None) -> Any:
    if ax is not None and axes is not None:
        raise ValueError("Give ax or axes, not both.")
    dim = scene.X.shape[1]
    paired = dim > 2 and (axes is not None or (ax is None and dim <= MOST_PAIRED))
    if dim > 2 and not paired:
        scene = scene.projected()
    gaps = int(np.isnan(scene.X).any(1).sum())
    notes = [scene.note, f"rows with missing cells: {gaps:,}" * bool(gaps)]
    notes.append("ringed: strays" * bool(dim > 1 and np.any(scene.strays)))
    notes.append(reading.subset(len(scene.X), MOST_POINTS)[1] * (dim > 1))
    if paired:
        grid = _pairs(axes, scene)
        style.remark(grid[0, -1], *notes)
        return grid
    ax = style.one(
        ax if axes is None else np.asarray(axes).ravel()[0], (6.4, 4.4 if dim > 1 else 3.4)
    )
    if dim == 1:
        _histograms(ax, scene, 0)
    else:
        _points(ax, scene, [0, 1])
    _key(ax, scene, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0.2, borderaxespad=0)
    style.remark(ax, *notes)
    return ax


def scene_of(frame: pd.DataFrame, labels: ArrayLike) -> Scene:
    X = frame.to_numpy(float, na_value=np.nan)
    titles = [style.literal(name) for name in frame.columns]
    return Scene(np.where(np.isinf(X), np.nan, X), titles, *reading.groups(labels, len(X)))


def clusters(
    fit: Fitted | Grouped,
    labels: ArrayLike | None = None,
    columns: ColumnChoice = None,
    *,
    ax: Axes | None = None,
    axes: Panels = None,
) -> Any:
    """The rows by cluster, with each Gaussian's ellipses at one and two standard deviations.

    One numeric column gives histograms, two a scatter plot, and up to five a square array of
    pairs. More than five, or more than two on a single ``ax``, are projected on their principal
    components, or for groups on their discriminants. Without numeric columns this is
    :func:`profile`. Groups have no ellipses, and their strays are ringed. With ``labels``, the
    ellipses are black.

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
    axes : array of matplotlib.axes.Axes, optional
        Where to draw the panels; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them

    Examples
    --------
    >>> import mixzoo as mz
    >>> geyser = mz.datasets.load("faithful")
    >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
    >>> ax = mz.plots.clusters(fit)
    """
    fit = viewed(fit)
    data, discrete = reading.measured(fit), fit.categories
    numeric = [name for name in reading.chosen(data, columns) if name not in discrete]
    if not numeric:
        return matrices.profile(
            fit, labels, columns, ax=ax if axes is None else np.asarray(axes).ravel()[0]
        )
    own = fit.labels
    scene = scene_of(data[numeric], own if labels is None else labels)
    scene.own = labels is None or np.array_equal(scene.codes, own)
    scene.word, scene.strays = word(fit), getattr(fit, "strays", None)
    if (found := reading.gaussians(fit, fit.params, numeric)) is not None:
        scene.gaussians = found[0][: own.max() + 1], found[1][: own.max() + 1]
    return draw(scene, ax, axes)


def partition(
    X: Any,
    labels: ArrayLike,
    columns: ColumnChoice = None,
    *,
    ax: Axes | None = None,
    axes: Panels = None,
) -> Any:
    """The numeric columns of the table ``X``, coloured by ``labels``, as in :func:`clusters`.

    Parameters
    ----------
    X : table
        The rows.
    labels : array
        One for each row.
    columns : list, optional
        The columns to show, by name or position.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    axes : array of matplotlib.axes.Axes, optional
        Where to draw the panels; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them

    Examples
    --------
    >>> import mixzoo as mz
    >>> geyser = mz.datasets.load("faithful")
    >>> ax = mz.plots.partition(geyser, geyser["eruptions"] > 3)
    """
    frame = pd.DataFrame(X if isinstance(X, pd.DataFrame | pd.Series) else np.asarray(X))
    if isinstance(frame.columns, pd.RangeIndex):
        frame = frame.set_axis([f"x{d}" for d in range(frame.shape[1])], axis=1)
    frame = frame[reading.chosen(frame, columns)].infer_objects().select_dtypes(["number", "bool"])
    if frame.empty:
        raise ValueError("plots.partition needs rows of numbers. For categories use plots.profile.")
    return draw(scene_of(frame, labels), ax, axes)
