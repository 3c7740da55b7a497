"""A fit as the groups of ArviZ's data structure."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped

from mixzoo.diagnostics.comparison import psis_loo, untied
from mixzoo.inference.prediction.pointwise import pointwise
from mixzoo.inference.prediction.priors import log_priors
from mixzoo.inputs.prepared import Setup
from mixzoo.models.core.arrays import Array, Coordinates, Estimates, RowValues, Trace
from mixzoo.models.core.hyper import hypers
from mixzoo.results import sites
from mixzoo.results.clusters import Clusters


def learned(setup: Setup, clusters: Clusters) -> Estimates:
    """[draws, ...] for each hyperparameter that has a prior."""
    problem = setup.problem
    parts = problem.weights.prepare(1, problem.slots()), problem.family, problem.prior
    names = [hyper.name for hyper in hypers(parts) if hyper.learned]
    return {
        name: np.asarray(clusters.draws.hypers[name])
        for name in sorted(names)
        if name in clusters.draws.hypers
    }


def n_clusters(clusters: Clusters) -> Int[np.ndarray, "chains draws"]:
    """[chains, draws]: the number of clusters that hold rows."""
    if clusters.draws.labels is None:
        return np.full((1, 1), clusters.labels.max() + 1)
    return np.count_nonzero(clusters.drawn.draws.counts, axis=-1)


def log_joint(setup: Setup, clusters: Clusters) -> Trace | None:
    """[chains, draws], in the data's units."""
    if clusters.result.draws.lp is None:
        return None
    return np.asarray(clusters.result.draws.lp + setup.log_jacobian)


def axes(setup: Setup, name: str, shape: tuple[int, ...]) -> Coordinates:
    """The names and coordinates of a variable's own axes."""
    names = setup.schema.names
    every = setup.problem.prior.axes() | setup.problem.family.axes(names)
    known = every.get(name, {"column": list(names)})
    if "unit" in known and name in setup.problem.prior.axes():  # the prior knows only their codes
        units = [setup.schema.units[int(code)] for code in known["unit"]]  # type: ignore[call-overload]
        known = {"unit": units if len(set(map(type, units))) == 1 else list(map(str, units))}
    if shape == tuple(map(len, known.values())):
        return known
    return {f"{name}_axis{i}": list(range(size)) for i, size in enumerate(shape)}


def log_likelihood(setup: Setup, clusters: Clusters) -> Float[np.ndarray, "chains draws rows"]:
    if "log_likelihood" in (answers := clusters.result.answers or {}):
        return answers["log_likelihood"].copy()
    values = pointwise(setup.problem, clusters.drawn, setup.unaltered)
    values += setup.log_jacobians
    return values


def leave_one_out(setup: Setup, clusters: Clusters) -> tuple[RowValues, RowValues]:
    """Each real row's log density given the others, and its Pareto k."""
    if (observed := setup.unaltered) is None:
        return psis_loo(log_likelihood(setup, clusters))
    fitted = pointwise(setup.problem, clusters.drawn)
    scored = pointwise(setup.problem, clusters.drawn, observed)
    densities, shapes = psis_loo(fitted, scored)
    return densities + setup.log_jacobians, shapes


def _for_arviz(
    setup: Setup, clusters: Clusters, rounded: bool
) -> Float[np.ndarray, "chains draws rows"]:
    each = log_likelihood(setup, clusters)
    if rounded:
        np.divide(np.rint(np.multiply(each, 256, out=each), out=each), 256, out=each)
    return untied(each)


def _dataset(
    variables: Mapping[str, tuple[Shaped[Array, "..."], dict[str, Any]]],
    shape: Any,
    step: int = 1,
) -> Any:
    """From arrays of [draws, ...] and their further axes."""
    import xarray as xr  # slow to import

    coords = {"chain": np.arange(shape[0]), "draw": np.arange(0, shape[1], step)}
    lead, data = tuple(map(len, coords.values())), {}
    for name, (values, own) in variables.items():
        data[name] = ("chain", "draw", *own), values.reshape(*lead, *map(len, own.values()))
        coords |= own
    return xr.Dataset(data, coords, attrs={"inference_library": "mixzoo"})


def build(
    setup: Setup, clusters: Clusters, aligned: bool = True, rounded: bool = False
) -> dict[str, Any]:
    """Unaligned, the components are the sampler's own slots, and there is no log-likelihood.

    ``rounded`` keeps the log-likelihood to 1/256, which is far below its Monte Carlo error. It is
    most of a saved file, and then compresses to a fifth. It also leaves out the log prior.
    """
    import xarray as xr

    from mixzoo.results.on_demand import on_demand

    shape, stride, draws = clusters.shape, clusters.result.stride, clusters.draws
    rows = {"row": np.arange(len(setup.X))}
    labelled, observations = (
        rows if unit is None else {"unit": np.arange(unit.max() + 1)}
        for unit in (setup.units, setup.observations)
    )
    if aligned:
        params, labels = clusters.aligned, clusters.aligned_labels
    else:
        slots = np.arange(setup.problem.limit or np.flatnonzero(draws.counts.any(0))[-1] + 1)
        source = np.tile(slots, (len(draws.counts), 1))
        params = {"weights": np.exp(draws.log_weights[:, slots])} | clusters.report(source)
        labels = clusters.label_draws

    posterior: dict[str, Any] = {"n_clusters": (n_clusters(clusters), {})}
    for name, values in learned(setup, clusters).items():
        posterior[name] = values, axes(setup, name, values.shape[1:])
    common = sites.common_names(setup.problem.family)
    for name, values in params.items():
        cluster, own = {"cluster": np.arange(values.shape[1])}, axes(setup, name, values.shape[2:])
        posterior[name] = (values[:, 0], own) if name in common else (values, cluster | own)
        if name in setup.problem.prior.transposed:
            posterior[name] = values.mT, own | cluster

    groups = {}
    if stride == 1:
        posterior["labels"] = labels, labelled
    else:
        groups["posterior_labels"] = _dataset({"labels": (labels, labelled)}, shape, stride)
    groups = {"posterior": _dataset(posterior, shape)} | groups
    stats = {"lp": log_joint(setup, clusters), "diverging": draws.diverging}
    if stats["lp"] is None and clusters.result.objective is not None:  # the objective at the end
        end = clusters.result.objective[-1] + setup.log_jacobian
        stats["lp"] = np.full(shape, end)
    groups["sample_stats"] = _dataset(
        {k: (v, {}) for k, v in stats.items() if v is not None}, shape
    )
    if aligned:
        # It takes about as long as the sampling did, so it waits until somebody reads it.
        axes_of_values = ("chain", "draw", *observations)
        sizes = shape[0], len(range(0, shape[1], stride)), *map(len, observations.values())
        values = on_demand(partial(_for_arviz, setup, clusters, rounded), sizes)
        blank = _dataset({}, shape, stride).assign_coords(observations)
        groups["log_likelihood"] = blank.assign(obs=xr.Variable(axes_of_values, values))
        groups["log_likelihood"].attrs["holds"] = (
            setup.problem.prior.describe_left_out()
            if clusters.result.draws.imputed is None
            else "log p(row | the other rows and their labels), with the parameters integrated "
            "out. elpd_loo is exact, but p_loo and psense's likelihood count only the labels, and "
            "are small. For psense, use fit.with_predictions(None)"
        )
    if aligned and setup.samples and not rounded and (terms := log_priors(setup.problem, draws)):
        groups["log_prior"] = _dataset({name: (terms[name], {}) for name in terms}, shape)
    observed = {"obs": (("row", "column"), setup.X)}
    return groups | {"observed_data": xr.Dataset(observed, rows | {"column": setup.schema.names})}
