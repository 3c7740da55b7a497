"""How the Markov chains behaved."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Real
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from mixzoo.diagnostics import arviz_adapter
from mixzoo.diagnostics.colours import colour as colour_of
from mixzoo.diagnostics.convergence import RHAT_LIMIT
from mixzoo.diagnostics.plots import style
from mixzoo.diagnostics.plots.reading import Fitted, Grouped, require_chains, viewed, word
from mixzoo.diagnostics.plots.style import AxesGrid, Panels
from mixzoo.models import families

USUAL_PANELS, MOST_PANELS, MOST_CLUSTERS, MOST_QUANTITIES = 8, 24, 8, 25
Entry = tuple[str, Real[np.ndarray, "chains draws *clusters"]]  # one panel, with its title
_TITLES = {"lp": "log joint", "n_clusters": "clusters"}


def _names_own_sites(fit: Fitted) -> bool:
    """Whether some family is the user's own, so that its parameters may have any names."""
    names = list(fit.data.columns)
    parts = [part for part, _ in fit.model.family_over(names).owners(names)]
    return not all(type(part).__module__.startswith(families.__name__) for part in parts)


Colours = Sequence[ColorType] | np.ndarray


def _variables(fit: Fitted, var_names: str | Sequence[str] | None) -> list[Any]:
    posterior = fit.idata.posterior
    known = {"lp": fit.idata.sample_stats["lp"]}
    known |= {name: posterior[name] for name in posterior.data_vars if name != "labels"}
    usual = ["lp", "n_clusters", "alpha", "weights", "means", "medians", "rates", "probs"]
    if _names_own_sites(fit):
        usual += list(known)
    found: dict[str, Any] = {}
    for wanted in [var_names] if isinstance(var_names, str) else var_names or usual:
        names = [wanted] if wanted in known else [n for n in known if n.endswith(f"_{wanted}")]
        if var_names and not names:
            raise ValueError(f"The fit has no variable {wanted!r}. Choose from {list(known)}.")
        found |= {name: known[name] for name in names}
    return list(found.values())


def _entries(variable: Any, n_clusters: int) -> Iterator[Entry]:
    """A title and [chains, draws] or [chains, draws, clusters] for each entry of a variable."""
    clustered = "cluster" in variable.dims
    values = variable.values[:, :, :n_clusters] if clustered else variable.values
    coords = [variable[dim].values for dim in variable.dims[2 + clustered :]]
    symmetric = len(coords) == 2 and np.array_equal(*coords)
    symmetric = symmetric and np.allclose(values, values.swapaxes(-2, -1), atol=0)
    for index in np.ndindex(*map(len, coords)):
        if not (symmetric and index[0] > index[1]):
            where = ", ".join(str(axis[i]) for axis, i in zip(coords, index, strict=True))
            title = style.literal(_TITLES.get(variable.name, variable.name))
            yield title + f"\n{style.literal(where, 22)}" * bool(where), values[..., *index]


def _fairly(by_variable: list[list[Entry]], room: int) -> list[Entry]:
    """At most ``room`` entries in their order, taking every variable's first before any second."""
    places = sorted((rank, v) for v, own in enumerate(by_variable) for rank in range(len(own)))
    return [by_variable[v][rank] for v, rank in sorted(place[::-1] for place in places[:room])]


def _lines(
    ax: Axes, values: Real[np.ndarray, "lines draws"], colours: Colours, start: int = 0
) -> None:
    """ArviZ's traceplot, with the first line on top."""
    names = [to_hex(colour) for colour in colours]
    dots = "." if values.shape[1] == 1 else ""
    look = {"linewidth": 0.6, "alpha": 0.7, "marker": dots}
    if values.size:
        arviz_adapter.plot_trace(ax, values[::-1], names[::-1], start, **look)
    ax.margins(x=0)
    style.whole_ticks(ax.xaxis)


def _key(ax: Axes, title: str, colours: Colours) -> None:
    handles = [Line2D([], [], color=colour, linewidth=2) for colour in colours][:MOST_CLUSTERS]
    names = [f"{title} 0", *range(1, len(handles))]
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    style.legend(ax, handles, names, ncols=len(names), handlelength=1, columnspacing=1, **place)


def trace(
    fit: Fitted | Grouped, var_names: str | Sequence[str] | None = None, *, axes: Panels = None
) -> AxesGrid:
    """Each quantity over the draws, beside each chain's histogram. Returns [panels, 2] axes.

    ``var_names`` are names in ``fit.idata.posterior``, or "lp" for the log joint. By default a
    model of your own shows all its sites. A parameter of the clusters is coloured by cluster, and
    any other quantity by chain. Clusters of a few stray rows are left out: their parameters roam
    over the prior and would hide the others.

    Parameters
    ----------
    fit : Fit or Groups
        What to draw.
    var_names : list of str, optional
        The quantities to show.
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
    >>> axes = mz.plots.trace(fit, ["lp"])
    """
    fit = viewed(fit)
    require_chains(fit, "trace")
    sizes = np.bincount(getattr(fit, "_fit", fit).labels)  # the chains know only components
    found, main = len(sizes), int((sizes >= min(10, 0.1 * sizes[0])).sum())
    shown = min(main, MOST_CLUSTERS)
    by_variable = [list(_entries(variable, shown)) for variable in _variables(fit, var_names)]
    room = MOST_PANELS if var_names else int(np.clip(len(by_variable), USUAL_PANELS, MOST_PANELS))
    entries, n_entries = _fairly(by_variable, room), sum(map(len, by_variable))
    n, keyed = len(entries), set()
    grid = style.several(axes, 2 * n, 2, (4.0, 1.4), width_ratios=[4, 1]).reshape(n, 2)
    for (title, values), (left, right) in zip(entries, grid, strict=False):
        kind, chains = "cluster" if values.ndim == 3 else "chain", len(values)
        if kind == "cluster":
            key: Any = [colour_of(k) for k in range(values.shape[2])]
            colours: Any = np.repeat(key, chains)
            values = values.transpose(2, 0, 1).reshape(-1, values.shape[1])
        else:
            key = colours = list(style.chain_colours(chains))
        _lines(left, values, colours)
        edges = style.bin_edges(values, 60 if kind == "cluster" else 30)
        for chain, colour in zip(values, colours, strict=True):
            counts = np.histogram(chain, edges)[0]
            right.stairs(counts, edges, orientation="horizontal", color=colour, linewidth=0.8)
        left.set(ylabel=title, ylim=edges[[0, -1]])
        right.set(ylim=edges[[0, -1]], xticks=[], yticks=[])
        if values.dtype.kind in "iu":
            style.whole_ticks(left.yaxis)
        if kind not in keyed:
            keyed.add(kind)
            _key(left, kind, key)
    grid[-1, 0].set_xlabel("draw")
    grid[-1, 1].set_xlabel("frequency")
    cuts = [f"{n} of {n_entries} panels"] * (n < n_entries)
    cuts += [f"{shown} of {found} clusters"] * int(shown < found and "cluster" in keyed)
    style.remark(grid[0, 0], *cuts)
    return grid


def cluster_count(fit: Fitted | Grouped, *, axes: Panels = None) -> AxesGrid:
    """The number of occupied clusters over the draws, and its posterior. Returns two axes.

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
    >>> axes = mz.plots.cluster_count(fit)
    """
    fit = viewed(fit)
    require_chains(fit, "cluster_count")
    left, right = axes = style.several(axes, 2, 2, (4.0, 2.7), width_ratios=[3, 1])
    counts, posterior = fit.cluster_count_trace(), fit.cluster_count()
    colours = style.chain_colours(len(counts))
    _lines(left, counts, colours)
    _key(left, "chain", colours)
    right.barh(posterior.index, posterior.to_numpy(), color=style.GREY)
    left.set(xlabel="draw", ylabel=f"number of {word(fit)}s")
    right.set(xlabel="probability" if word(fit) == "group" else "posterior probability")
    for ax in axes:
        ax.set_ylim(counts.min() - 0.7, counts.max() + 0.7)
        style.whole_ticks(ax.yaxis)
    return axes


def rhat(fit: Fitted | Grouped, *, ax: Axes | None = None) -> Axes:
    """R-hat of the quantities that ``fit.diagnose()`` checks, worst first, against its limit.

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
    >>> geyser = mz.datasets.load("faithful")
    >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
    >>> ax = mz.plots.rhat(fit)
    """
    fit = viewed(fit)
    require_chains(fit, "rhat")
    every = fit.diagnose().table["r_hat"].dropna().sort_values(ascending=False)
    if every.empty:
        raise style.NotApplicable("R-hat needs several chains of several draws. Use plots.trace.")
    worst = every.iloc[:MOST_QUANTITIES]
    ax = style.one(ax, (6.5, 1.2 + 0.22 * len(worst)))
    finite = worst[np.isfinite(worst)].to_numpy()
    top = 1 + 1.15 * (np.max(finite, initial=RHAT_LIMIT) - 1)
    values, rows = worst.to_numpy().clip(max=top), np.arange(len(worst))
    colours = np.where(values > RHAT_LIMIT, style.ALARM, style.INK).tolist()
    ax.hlines(rows, 1, values, colors=colours, linewidth=1)
    ax.scatter(values, rows, c=colours, s=18, zorder=3)
    ax.axvline(1, color=style.PALE, linewidth=1)
    ax.axvline(RHAT_LIMIT, color=style.ALARM, linestyle="--", linewidth=1)
    names = [style.literal(name, 56) + " (infinite)" * bool(r > top) for name, r in worst.items()]
    ax.set_yticks(rows, names, fontsize="small")
    ax.set(ylim=(len(rows) - 0.4, -0.6), ylabel="quantity")
    ax.set_xlabel(f"R-hat (dashed: the limit, {RHAT_LIMIT})")
    style.remark(ax, f"the worst {len(worst)} of {len(every)}" * (len(worst) < len(every)))
    return ax


def stability(fit: Fitted | Grouped, *, ax: Axes | None = None) -> Axes:
    """The share of rows that keep their cluster from one draw to the next, for each chain.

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
    >>> geyser = mz.datasets.load("faithful")
    >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
    >>> ax = mz.plots.stability(fit)
    """
    fit = viewed(fit)
    require_chains(fit, "stability")
    shares, ax = fit.stability(), style.one(ax, (7.0, 3.0))
    colours = style.chain_colours(len(shares))
    _lines(ax, shares, colours, start=1)
    _key(ax, "chain", colours)
    ax.set(xlabel="draw", ylabel="share of rows that keep their cluster")
    return ax
