"""Which checks apply to a fit."""

import math
from functools import partial
from typing import cast

import numpy as np

from mixzoo.diagnostics import convergence
from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.diagnostics.explaining import misfit
from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.inference.prediction import simulate
from mixzoo.inputs.prepared import Setup
from mixzoo.models.component.traced import CannotSimulate, FunctionNeeded
from mixzoo.models.component.within import functions
from mixzoo.models.core.arrays import Trace, given
from mixzoo.models.families.base import CanCollapse, MaximumLikelihood
from mixzoo.models.weights.base import FiniteWeights
from mixzoo.results import judged, posterior, sites
from mixzoo.results.clusters import Clusters

MOST_TRACES = 200  # of one parameter; a larger one is checked at evenly spaced entries


def traces(setup: Setup, clusters: Clusters) -> dict[str, Trace]:
    """[chains, draws] for the log joint, the cluster count, alpha and the aligned parameters.

    Clusters of a few stray rows come and go by design, so their parameters are left out.
    """
    found = {
        "lp": posterior.log_joint(setup, clusters),
        "n_clusters": posterior.n_clusters(clusters),
    }
    found |= {
        name: value for name, value in posterior.learned(setup, clusters).items() if value.ndim == 1
    }
    sizes = np.bincount(clusters.labels)
    main = np.flatnonzero(sizes >= min(max(3, 0.1 * sizes[0]), 0.02 * sizes.sum() + 3, sizes[0]))
    of_functions = sites.sites_of(setup.problem.family)
    for name, values in clusters.aligned.items():
        site = of_functions.get(name)
        if site and site.mean == "nearest":  # it may jump, and its angle is traced anyway
            continue
        if site and site.turn:
            values = sites.offsets(values, clusters.params[name], site.turn)
        common = bool(site and site.common)
        coords = list(posterior.axes(setup, name, values.shape[2:]).values())
        entries = np.argwhere(np.ones((1 if common else len(main), *values.shape[2:])))
        if "next_cluster" in posterior.axes(setup, name, values.shape[2:]):
            entries = entries[np.isin(entries[:, 1], main)]
        if len(coords) == 2 and coords[0] == coords[1] and not site:  # a symmetric matrix
            entries = entries[entries[:, 1] <= entries[:, 2]]
        for k, *index in spaced(entries, MOST_TRACES):
            where = [main[k], *(axis[i] for axis, i in zip(coords, index, strict=True))]
            title = f"{name}[{', '.join(map(str, where[common:]))}]".removesuffix("[]")
            found[title] = values[:, main[k], *index]
    return {name: np.reshape(trace, clusters.shape) for name, trace in found.items()}  # type: ignore[arg-type]


def diagnose(setup: Setup, clusters: Clusters) -> Diagnosis:
    problem, result, point = setup.problem, clusters.result, clusters.result.point
    table = convergence.trace_table(traces(setup, clusters) if setup.samples else {})
    if "verdict" in (result.answers or {}):
        problems, last_mass, checked = given(result.answers)["verdict"]
        return Diagnosis(problems, table, last_mass, checked, partial(cautions, clusters))
    if setup.samples:
        problems = convergence.chain_problems(table, *clusters.shape)
        problems += convergence.divergence_problems(clusters.draws.diverging)
    else:
        problems = convergence.optimiser_problems(bool(result.converged), result.iterations)

    last_mass, counts = None, clusters.draws.counts if point is None else point.counts[None]
    if isinstance(problem.weights, FiniteWeights):
        expected_rows = np.take_along_axis(np.asarray(counts), clusters.numbering.source, 1).mean(0)
        some = spaced(problem.X, 512) if problem.prior.by_row else problem.X
        memberships = spaced(clusters.memberships(some), 512)
        problems += convergence.component_problems(expected_rows / problem.unit_weight, memberships)
    elif problem.limit:
        log_weights = (clusters.draws if point is None else clusters.stack[0]).log_weights
        last_mass = float(np.exp(log_weights[:, problem.limit - 1]).mean())
        used = counts > 0 if point is None else -np.expm1(-counts)  # the chance of holding a row
        all_used = float(used[:, : problem.limit].prod(1).mean())
        problems += convergence.truncation_problems(last_mass, all_used, problem.limit)

    if point and point.params and isinstance(problem.family, CanCollapse):
        on_floor = problem.family.on_floor(point.params) & (
            point.counts > 0.5 * problem.unit_weight
        )
        problems += convergence.floor_problems(on_floor[clusters.numbering.source[0]])
    if point is not None and point.phi is not None:
        problems += convergence.separation_problems(problem.prior.separating(clusters.params))
    problems += unidentified(setup) + judged.problems(clusters)
    checked = "the optimiser converged"
    if setup.samples:
        checked = (
            f"the chains converged (R-hat and effective sample size of {len(table)} quantities)"
        )
    checked += ". That does not make each cluster a real group"
    return Diagnosis(problems, table, last_mass, checked, partial(cautions, clusters))


def unidentified(setup: Setup) -> list[str]:
    """Latent classes with more parameters than their table has free cells."""
    problem, schema = setup.problem, setup.schema
    if not isinstance(problem.weights, FiniteWeights) or None in schema.levels or schema.given:
        return []
    if not problem.prior.by_row:  # neighbouring rows tell more than each row's cells do
        return []
    sizes = [max(len(np.unique(x[~np.isnan(x)])), 1) for x in setup.X.T]
    if not problem.family.provides(MaximumLikelihood):
        return []
    family, k = cast(MaximumLikelihood, problem.family), problem.weights.size
    n_parameters = (
        problem.weights.n_parameters()
        + family.n_parameters(k)
        - problem.family.idle_parameters(problem.X, k)
    )
    return convergence.identification_problems(n_parameters, math.prod(sizes) - 1)


def _not_comparable(setup: Setup) -> np.ndarray:
    """What only places a row; and censored times, whose simulated values are uncensored."""
    skipped = np.isin(setup.schema.kinds, ("unit", "time"))
    for part, columns in functions(setup.problem.family):
        for site in part.program.likelihood.sites:
            skipped[columns[list(site.origin.sources)]] |= "Censored" in site.type.__name__
    return skipped


def cautions(clusters: Clusters) -> list[str]:
    setup, schema = clusters.setup, clusters.setup.schema
    rows = spaced(np.arange(len(setup.rows)), 20_000)
    X, weights = setup.rows[rows], setup.weights[rows]
    n = int(
        np.clip(
            10 * weights.sum(),
            4000,
            max(4000, min(20_000, 2e7 / setup.problem.family.n_features())),
        )
    )
    try:
        simulated = np.asarray(
            setup.problem.family.decode(simulate.sample(setup.problem, clusters.drawn, n, 0))
        )
    except (CannotSimulate, FunctionNeeded) as reason:
        return [f"The data were not compared with what the fit predicts. {reason}"]
    kept = np.flatnonzero(~_not_comparable(setup))
    X, simulated, names = X[:, kept], simulated[:, kept], [schema.names[d] for d in kept]
    discrete = [schema.levels[d] is not None for d in kept]
    items = [name for name, is_item in zip(names, discrete, strict=True) if is_item]
    found = misfit.by_column(X, simulated, names, discrete, weights)
    return found + (
        misfit.by_pair(X[:, discrete], simulated[:, discrete], items, weights)
        if len(items) > 1
        else []
    )
