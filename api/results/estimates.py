"""Standard errors and 95% intervals: from the observed information under EM, or else from draws."""

import warnings
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import softmax

from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.inference.prediction import curvature
from mixzoo.inference.prediction.curvature import Curvature, Directions
from mixzoo.inference.runtime.problem import Problem
from mixzoo.models import FiniteMixtures
from mixzoo.models.core.arrays import Estimates, take
from mixzoo.models.core.messages import listed
from mixzoo.results import posterior, sites
from mixzoo.results.clusters import Clusters

Z = 1.959964  # standard errors on each side of a 95% interval
STEP = 1e-3  # of a standard error, for the delta method's differences
MOST_GAIN = 0.125  # nats left to climb, at which an estimate may be half a standard error off
REMEDY = "For intervals that cover, fit by 'em' or by a sampler."

# From a stack of a fit's parameters, each [points, clusters, ...], to the numbers that are wanted.
Quantities = Callable[[Estimates], Float[np.ndarray, "points quantities"]]
Spread = Float[np.ndarray, "3 quantities"]  # the error, and each end less the estimate


def table(clusters: Clusters, params: Estimates, problems: Sequence[str]) -> pd.DataFrame:
    """A row for each entry of ``params``. ``problems`` are those of the fit's diagnosis."""
    setup, names, whose = clusters.setup, [], []
    params = {n: v.T if n in setup.problem.prior.transposed else v for n, v in params.items()}
    own_sites = sites.sites_of(setup.problem.family)
    common, prior = sites.common_names(setup.problem.family), setup.problem.prior
    hypers = {name: params[name] for name in params if name not in clusters.params}
    for name, value in params.items():
        by_cluster = name not in common and name not in hypers
        axes = [*posterior.axes(setup, name, np.shape(value)[by_cluster:]).values()]
        for index in product(*[range(clusters.size)] * by_cluster, *axes):
            shown = index[::-1] if name in prior.transposed else index
            names.append(f"{name}[{', '.join(map(str, shown))}]".removesuffix("[]"))
            whose.append(index[0] if by_cluster and name != "weights" else -1)

    def entries(stack: Estimates) -> Float[np.ndarray, "points quantities"]:
        each = []
        for name, centre in params.items():
            values = stack[name][:, 0] if name in common else stack[name]
            if name in own_sites and (turn := own_sites[name].turn):
                values = centre + sites.offsets(values, centre, turn)
            each.append(values.reshape(len(values), -1))
        return np.hstack(each)

    return of(clusters, entries, names, problems, hypers, np.array(whose))


def component_count(problem: Problem, n_clusters: pd.Series) -> pd.Series:
    """p(K) = Σ_t p(K | t) p(t), where p(K | t) is K's share of the sum V_n(t)."""
    if not isinstance(problem.weights, FiniteMixtures):
        raise ValueError(
            "Only FiniteMixtures has a prior on the number of components. For the number that "
            "hold rows, use cluster_count()."
        )
    weights = problem.weights.prepare(round(problem.total_weight), n_clusters.index.max())
    shares = n_clusters.to_numpy() @ softmax(weights.log_terms[n_clusters.index], axis=1)
    index = pd.RangeIndex(1, len(shares) + 1, name="n_components")
    found = pd.Series(shares, index, name="probability")
    return found.iloc[: np.flatnonzero(shares > 1e-16)[-1] + 1]


def of(
    clusters: Clusters,
    quantities: Quantities,
    names: Sequence[str],
    problems: Sequence[str] = (),
    hypers: Estimates | None = None,
    whose: np.ndarray | None = None,
) -> pd.DataFrame:
    """Any smooth ``quantities``, with a warning and notes where they cannot be trusted.

    ``whose`` gives each one's cluster, or -1. Only the draws that have that cluster count for it.
    """
    hypers, point = hypers or {}, clusters.result.point
    estimate = quantities(take(clusters.params | hypers, None))[0]
    if point is not None and point.params is not None:
        (se, below, above), notes = _from_information(clusters, quantities, names)
    else:
        learned = {name: np.asarray(clusters.draws.hypers[name]) for name in hypers}
        draws = quantities(clusters.aligned | learned)
        if whose is not None and point is None:
            matched = clusters.alignment.matched
            matched = np.column_stack([matched | ~matched.any(0), np.ones(len(draws), bool)])
            draws = np.where(matched[:, whose], draws, np.nan)
        (se, below, above), notes = _from_draws(clusters, draws - estimate)
    if problems:
        notes.append(f"The fit has problems, so do not rely on these errors. {' '.join(problems)}")
    if notes:
        warnings.warn("\n".join(notes), FitWarning, stacklevel=4)
    columns = {"estimate": estimate, "se": se, "lower": estimate + below, "upper": estimate + above}
    found = pd.DataFrame(columns, index=list(names))
    found.attrs["notes"] = notes
    return found


def _from_draws(
    clusters: Clusters, offsets: Float[np.ndarray, "draws quantities"]
) -> tuple[Spread, list[str]]:
    """MAP-DP and CAVI leave out the doubt about the labels, so are right only where there is none.

    SVI's guide also leaves out the correlations among the parameters.
    """
    method, weights = clusters.setup.method, clusters.problem.label_weights
    spread = np.vstack([np.nanstd(offsets, 0), np.nanquantile(offsets, [0.025, 0.975], axis=0)])
    if method not in ("map", "cavi", "svi"):
        return spread, []
    if method != "svi" and np.sum(clusters.uncertainty * (1 if weights is None else weights)) < 1:
        return spread, []
    if method == "map":
        return spread * np.nan, [
            "There are no standard errors or intervals: 'map' takes each row's cluster as certain, "
            f"which also biases the estimates where clusters overlap. {REMEDY}"
        ]
    return spread, [
        f"The intervals are too narrow: {method!r} approximates the posterior by independent "
        f"parts, so they cover less than 95% of the time. {REMEDY}"
    ]


def _from_information(
    clusters: Clusters, quantities: Quantities, names: Sequence[str]
) -> tuple[Spread, list[str]]:
    try:
        found = clusters.curvature
    except curvature.TooManyParameters as reason:
        return np.full((3, len(names)), np.nan), [f"{reason} For intervals, fit by a sampler."]

    def after(steps: Directions) -> Float[np.ndarray, "steps quantities"]:
        if not steps.size:
            return np.zeros((0, len(names)))
        with np.errstate(all="ignore"):
            return quantities(clusters.of_points(found.moved(steps)))

    notes = []
    is_sample = clusters.setup.source.whole is not None  # whose own maximum lies elsewhere
    if not is_sample and (found.is_saddle or found.gain > MOST_GAIN):
        notes.append(
            "EM has stopped short of a maximum, so these errors may be far off. Fit again with a "
            "smaller tol, a larger max_iter or more restarts."
        )
    spread, on_boundary, undetermined = _delta_method(found, after)
    spread[:, on_boundary | undetermined] = np.nan
    if on_boundary.any():
        notes.append(
            f"The estimates of {listed(np.array(names)[on_boundary].tolist())} lie on a boundary "
            "of their range, where there is no standard error. The other errors take them as "
            "known, and so may be too small. A sampler gives intervals for all."
        )
    if undetermined.any():
        notes.append(
            f"The likelihood does not determine {listed(np.array(names)[undetermined].tolist())}: "
            "other values fit as well, so they have no standard error."
        )
    return spread, notes


def _delta_method(
    found: Curvature, after: Callable[[Directions], Float[np.ndarray, "steps quantities"]]
) -> tuple[Spread, Bool[np.ndarray, " quantities"], Bool[np.ndarray, " quantities"]]:
    """The spread of each quantity, and whether it is on a boundary or undetermined.

    A quantity with the gradient g has the error |Rᵀ g|. Its interval's ends are its values at 1.96
    errors along R Rᵀ g in the free coordinates. So they stay in its range: a probability gets the
    interval of its logit, and a variance that of its logarithm.
    """

    def slopes(directions: Directions) -> Float[np.ndarray, "directions quantities"]:
        return (after(STEP * directions) - after(-STEP * directions)) / (2 * STEP)

    loadings, centre = slopes(found.root), after(np.zeros((len(found.free), 1)))[0]
    se, rounding = np.linalg.norm(loadings, axis=0), 1e-12 * np.abs(centre)
    se = np.where(se > rounding, se, 0.0)  # as for a parameter that was fixed
    steps = Z * found.root @ (loadings / np.where(se > 0, se, np.inf))
    blocks = np.array_split(np.arange(len(se)), 1 + len(se) // 256)  # to bound the memory
    below, above = (
        np.concatenate([after(sign * steps[:, own])[:, own].diagonal() for own in blocks]) - centre
        for sign in (-1, 1)
    )
    monotone = (below < 0) & (above > 0) & np.isfinite(above - below)
    spread = np.vstack([se, np.where(monotone, below, -Z * se), np.where(monotone, above, Z * se)])

    edges = np.eye(len(found.free))[:, found.on_boundary]
    at_edge = np.linalg.norm(slopes(edges), axis=0) > se / 2 + rounding
    at_edge |= (se == 0) & ~np.isclose(after(np.hstack([edges, -edges]) * 40), centre).all(0)
    # Each undetermined direction is as long as one error would be, were the rest all known.
    unit = np.sqrt(np.abs(found.information.diagonal()))
    lengths = np.linalg.norm(unit[:, None] * found.undetermined, axis=0)
    drifts = slopes(found.undetermined / lengths.clip(np.abs(found.undetermined).max(0)))
    return spread, at_edge, (np.linalg.norm(drifts, axis=0) > 1e-3 * se + rounding) & ~at_edge
