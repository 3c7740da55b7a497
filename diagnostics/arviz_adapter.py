"""The only file that knows ArviZ 0.23 from ArviZ 1. ArviZ is slow to import, so that comes late."""

import copy
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.metadata import version
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float
from numpyro.infer import MCMC, NUTS
from numpyro.primitives import Messenger

from mixzoo.models.core.arrays import NumPyroSite, Trace

# Two threads that import one circle of modules can each be handed a half-made one.
_importing = threading.Lock()


@cache
def is_legacy() -> bool:
    return version("arviz").startswith("0.")


ArviZData: TypeAlias = Any  # an xarray.DataTree under ArviZ 1, and an InferenceData before it


@contextmanager
def _spare_cache() -> Iterator[None]:
    variable = "XDG_CACHE_HOME"
    before = os.environ.get(variable)
    with TemporaryDirectory() as folder:
        os.environ[variable] = folder
        try:
            yield
        finally:
            del os.environ[variable]
            os.environ.update({} if before is None else {variable: before})


def _imported(name: str) -> ModuleType:
    # 0.23 announces its successor on import. `catch_warnings` is not safe in a thread.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    with _importing:
        try:
            return import_module(name)
        except OSError:  # 0.23 writes the date of its notice to a cache, which may be read-only
            with _spare_cache():
                return import_module(name)


@cache
def arviz() -> ModuleType:
    return _imported("arviz")


@cache
def _arrays() -> Any:
    """ArviZ 1's functions on plain arrays, which import without its plotting."""
    return _imported("arviz_stats.base").array_stats


@contextmanager
def _quiet() -> Iterator[None]:
    with np.errstate(all="ignore"):
        yield


def container(groups: dict[str, Any]) -> ArviZData:
    """xarray Datasets by name, as the type that the installed ArviZ works on."""
    if is_legacy():
        return arviz().InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(storable_groups(groups))


def plot_trace(ax: Any, lines: Trace, colours: Sequence[object], start: int, **look: Any) -> None:
    """``arviz.plot_trace`` on the matplotlib axes ``ax``, with a colour for each of the lines.

    The draws are numbered from ``start``, and ``look`` holds matplotlib's options for a line.
    """
    import xarray as xr
    from matplotlib.figure import Figure

    az, name = arviz(), "trace"
    coords = {"chain": np.arange(len(lines)), "draw": start + np.arange(lines.shape[1])}
    data = xr.Dataset({name: (("chain", "draw"), np.asarray(lines, float))}, coords)
    if not is_legacy():
        canvas = xr.DataTree(xr.Dataset({"figure": np.array(ax.figure), "plot": np.array(ax)}))
        panel = az.PlotCollection(
            data, canvas, aes={"color": ["chain"]}, backend="matplotlib", color=list(colours)
        )
        visuals = {"trace": look, "title": False, "xlabel": False, "ticklabels": False}
        az.plot_trace(container({"posterior": data}), plot_collection=panel, visuals=visuals)
        return
    # 0.23 always draws a density too, and sets a title and the size of the ticks' labels.
    unseen, title = Figure().add_subplot(), ax.get_title()
    size = ax.xaxis.get_major_ticks(1)[0].label1.get_fontsize()
    with _quiet(), warnings.catch_warnings(action="ignore"):  # of the density of a constant
        az.plot_trace(
            data,
            compact=False,
            combined=True,
            divergences=False,
            chain_prop={"color": list(colours)},
            trace_kwargs=look,
            axes=np.array([[unseen, ax]]),
            backend="matplotlib",
            show=False,
        )
    ax.set_title(title)
    ax.tick_params(labelsize=size)


def storable(name: str) -> str:
    """``handlers.scope`` puts slashes in names, which ArviZ 1 and netCDF take for paths."""
    return name.replace("/", "_")


def storable_groups(groups: dict[str, Any]) -> dict[str, Any]:
    """xarray Datasets, with :func:`storable` names for their variables and dimensions."""
    return {
        title: group.rename({n: storable(n) for n in {*group.variables, *group.dims} if "/" in n})
        for title, group in groups.items()
    }


class _renamed(Messenger):
    def process_message(self, site: NumPyroSite) -> None:
        if site["type"] in ("sample", "deterministic"):
            site["name"] = storable(site["name"])
            plates = site.get("cond_indep_stack", [])
            plates[:] = [plate._replace(name=storable(plate.name)) for plate in plates]


def _with_storable_names(mcmc: MCMC) -> MCMC:
    draws = mcmc.get_samples(group_by_chain=True)
    for name in {storable(name) for name in draws if "/" in name} & set(draws):
        raise ValueError(f"A scoped site would be stored as {name!r}, which is taken. Rename one.")
    twin = copy.copy(mcmc)
    twin.sampler = NUTS(_renamed(mcmc.sampler.model))  # ArviZ only reads the model from it
    twin._states = mcmc._states | {mcmc._sample_field: {storable(n): draws[n] for n in draws}}
    twin._states_flat = None
    return twin


def groups_of_run(mcmc: MCMC, log_likelihood: bool) -> dict[str, Any]:
    """What ``arviz.from_numpyro`` makes of a run, as xarray Datasets, under storable names."""
    data = arviz().from_numpyro(_with_storable_names(mcmc), log_likelihood=log_likelihood)
    if is_legacy():
        return {name: data[name] for name in data.groups()}
    return {name: node.to_dataset() for name, node in data.children.items()}


def smooth(
    log_ratios: Float[np.ndarray, " draws"], efficiency: float
) -> tuple[Float[np.ndarray, " draws"], float]:
    """Pareto-smoothed log importance weights for one row, and the estimate of the tail's shape."""
    with _quiet(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:  # ArviZ 1 takes the likelihoods
            log_weights, k = (
                arviz().psislw(log_ratios, efficiency)
                if is_legacy()
                else _arrays().psislw(-log_ratios, efficiency)
            )
        except ValueError:  # a tail of ties, or too few draws
            return log_ratios, np.inf
    failed = np.isnan(k) or np.isnan(log_weights).any()
    return (log_ratios, np.inf) if failed else (log_weights, float(k))
