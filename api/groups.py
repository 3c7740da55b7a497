"""A fit as the groups of ArviZ's data structure."""

from typing import Any

import numpy as np
import xarray as xr

from mixzoo.clusters import Clusters
from mixzoo.inference import predictive
from mixzoo.models.hyper import hypers
from mixzoo.models.module import Array, Params
from mixzoo.prepared import Setup


def learned(setup: Setup, clusters: Clusters) -> Params:
    """[draws, ...] for each hyperparameter that has a prior."""
    parts = setup.problem.weights.prepare(1, setup.problem.slots()), setup.problem.family
    names = [hyper.name for hyper in hypers(parts) if hyper.learned]
    return {name: value for name, value in clusters.draws["hypers"].items() if name in names}


def n_clusters(clusters: Clusters) -> Array:
    """[chains, draws]: the number of clusters that hold rows."""
    if "labels" not in clusters.draws:
        return np.full((1, 1), clusters.labels.max() + 1)
    return (clusters.result.draws["counts"] > 0).sum(-1)


def log_joint(setup: Setup, clusters: Clusters) -> Array | None:
    """[chains, draws], in the data's units."""
    if "lp" not in clusters.draws:
        return None
    return clusters.result.draws["lp"] + setup.problem.family.log_jacobian(setup.X).sum()


def axes(setup: Setup, name: str, shape: tuple[int, ...]) -> dict[str, list[Any]]:
    """The names and coordinates of a variable's own axes."""
    names = setup.schema.names
    known = setup.problem.family.axes(names).get(name) or {"column": names}
    if shape == tuple(map(len, known.values())):
        return known
    return {f"{name}_axis{i}": list(range(size)) for i, size in enumerate(shape)}


def log_likelihood(setup: Setup, clusters: Clusters) -> Array:
    values = predictive.pointwise(setup.problem, clusters.result)
    values += setup.problem.family.log_jacobian(setup.X)
    return values


def _dataset(variables: dict[str, tuple[Array, dict[str, Any]]], shape: Any, step: int = 1) -> Any:
    """From arrays of [draws, ...] and their further axes."""
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(0, shape[1], step)}
    lead, data = tuple(map(len, coords.values())), {}
    for name, (values, own) in variables.items():
        data[name] = ("chain", "draw", *own), values.reshape(*lead, *map(len, own.values()))
        coords |= own
    return xr.Dataset(data, coords, attrs={"inference_library": "mixzoo"})


def build(setup: Setup, clusters: Clusters, aligned: bool = True) -> dict[str, Any]:
    """Unaligned, the components are the sampler's own slots, and there is no log-likelihood."""
    shape, stride, draws = clusters.shape, clusters.result.stride, clusters.draws
    rows = {"row": np.arange(len(setup.X))}
    if aligned:
        params, labels = clusters.aligned, clusters.aligned_labels
    else:
        slots = np.arange(setup.problem.limit or draws["counts"].any(0).nonzero()[0][-1] + 1)
        source = np.tile(slots, (len(draws["counts"]), 1))
        params = {"weights": np.exp(draws["log_weights"][:, slots])} | clusters.report(source)
        labels = clusters.label_draws

    posterior: dict[str, Any] = {"n_clusters": (n_clusters(clusters), {})}
    for name, values in learned(setup, clusters).items():
        posterior[name] = values, axes(setup, name, values.shape[1:])
    for name, values in params.items():
        cluster = {"cluster": np.arange(values.shape[1])}
        posterior[name] = values, cluster | axes(setup, name, values.shape[2:])

    groups = {}
    if stride == 1:
        posterior["labels"] = labels, rows
    else:
        groups["posterior_labels"] = _dataset({"labels": (labels, rows)}, shape, stride)
    groups = {"posterior": _dataset(posterior, shape)} | groups
    stats = {"lp": log_joint(setup, clusters), "diverging": draws.get("diverging")}
    if stats["lp"] is None and clusters.result.objective is not None:  # the objective at the end
        end = clusters.result.objective[-1] + setup.problem.family.log_jacobian(setup.X).sum()
        stats["lp"] = np.full(shape, end)
    groups["sample_stats"] = _dataset(
        {k: (v, {}) for k, v in stats.items() if v is not None}, shape
    )
    if aligned:
        pointwise = {"obs": (log_likelihood(setup, clusters), rows)}
        groups["log_likelihood"] = _dataset(pointwise, shape, stride)
    observed = {"obs": (("row", "column"), setup.X)}
    return groups | {"observed_data": xr.Dataset(observed, rows | {"column": setup.schema.names})}
