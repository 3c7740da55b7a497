"""The checks of a user's function that can be made only once it has been fitted."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.inference.prediction.curvature import Curvature, TooManyParameters
from mixzoo.inference.runtime import compiling
from mixzoo.inference.runtime.result import Result, flatten
from mixzoo.inputs.prepared import Setup
from mixzoo.models import Component
from mixzoo.models.component.program import another_function
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.component.within import functions
from mixzoo.models.core.arrays import Params, Stats, given, take
from mixzoo.models.core.messages import Message, Option
from mixzoo.models.families.base import CanCollapse, Family
from mixzoo.models.families.columns import Columns
from mixzoo.results import posterior, units
from mixzoo.results.clusters import Clusters
from mixzoo.results.estimates import MOST_GAIN

JUDGED = 24  # clusters, evenly spaced among those of all the draws, that NumPyro is asked about
ROUNDED = 1 / 256  # a file holds each log-likelihood to within half of this


def _estimate(family: Family, stats: Stats) -> Params:
    return family.estimate(stats)


def _fitted(family: Family, result: Result) -> Params:
    """[clusters, ...]: an optimiser's answer, or some draws, for the clusters that hold rows."""
    if (point := result.point) is not None:
        params = point.params or compiling.call(_estimate, family, point.stats)
        return take(params, np.flatnonzero(point.counts > 1e-3 * point.counts.sum()))
    draws = flatten(result.draws)
    return take(draws.params, tuple(spaced(np.argwhere(draws.counts > 0), JUDGED).T))


def _by_part(family: Family, params: Params) -> Iterator[tuple[Family, Params]]:
    if not isinstance(family, Columns):
        return iter([(family, params)])
    return ((part, own) for part, own, _ in family.shares(params, np.zeros((0, family.dim))))


def conclude(clusters: Clusters) -> None:
    """NumPyro must accept the fitted parameters, and give every row the density that we do."""
    family, result = clusters.problem.family, clusters.result
    if not any(functions(family)):
        return
    for part, params in _by_part(family, _fitted(family, result)):
        if isinstance(part, TracedFamily):
            for k in range(len(next(iter(params.values())))):
                part.program.confirm(part.values_at(take(params, k)))
    clusters.setup.notes += units.notes(clusters, curvature(clusters))


def require_same_densities(fitted: Clusters, setup: Setup) -> None:
    """With the functions of ``setup``, each observation must be as likely as it was."""
    if titles := [part.title for part, _ in functions(setup.problem.family)]:
        result = fitted.result
        if result.answers is None and any(
            p.traced is None for p, _ in functions(fitted.problem.family)
        ):
            return  # a checkpoint holds only the functions' signatures
        again = Clusters(setup, replace(fitted.drawn, answers=None), fitted.labels)
        before, now = (posterior.log_likelihood(c.setup, c) for c in (fitted, again))
        if not np.allclose(before, now, 1e-6, ROUNDED, equal_nan=True):
            raise another_function(" or ".join(titles))


def curvature(clusters: Clusters) -> Curvature | None:
    """At EM's answer, if a function was climbed to it, and has not too many parameters."""
    parts = clusters.problem.family.parts()
    if clusters.setup.method == "em" and any(isinstance(part, Component) for part in parts):
        with suppress(TooManyParameters):
            return clusters.curvature
    return None


def problems(clusters: Clusters) -> list[str]:
    """Why the answer for a function may not be that of the model that its author meant."""
    if clusters.setup.method != "em":
        return units.problems(clusters)
    return (_unestimated(clusters) or _short_of_the_top(clusters)) + units.problems(clusters)


def _unestimated(clusters: Clusters) -> list[str]:
    found = []
    for part, _ in functions(clusters.problem.family):
        prior, used = part.program.prior, {site.name for site in part.layout if site.used}
        for site in (site for site in prior.latent if site.used):
            for parent in sorted(prior.parents("log prior", site.name) - used):
                bounds = parent in prior.parents("constrained", site.name)
                found.append(
                    f"EM does not use the priors, so it cannot estimate {parent!r}, which "
                    f"{'bounds' if bounds else 'sets the prior of'} {site.name!r}. Fit by 'nuts' "
                    "or 'svi'; or, for a random effect, name it in per_unit."
                )
    return found


def _short_of_the_top(clusters: Clusters) -> list[str]:
    found, point = curvature(clusters), given(clusters.result.point)
    if found is None or not clusters.result.converged:
        return []
    promising = found.is_saddle or max(found.gain, found.boundary_gain) > MOST_GAIN
    if not promising or (rise := found.best_rise()) <= MOST_GAIN:
        return []
    family = cast(CanCollapse, clusters.problem.family)
    if family.on_floor(given(point.params)).any():  # which is a problem already
        return []
    return [
        Message(
            f"EM stopped short of a maximum: a step raises the log-likelihood by {rise:.2g}. "
            "Lower ",
            Option("tol"),
            " or raise ",
            Option("restarts"),
            ". If the likelihood has corners or no top, fit by 'nuts'.",
        )
    ]
