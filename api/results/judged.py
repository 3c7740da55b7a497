"""The checks of a user's function that can be made only once it has been fitted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.inference.runtime import compiling
from mixzoo.inference.runtime.result import Result, flatten
from mixzoo.inputs.prepared import Setup
from mixzoo.models.component.program import another_function
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.component.within import functions
from mixzoo.models.core.arrays import Params, Stats, take
from mixzoo.models.families.base import Family
from mixzoo.models.families.columns import Columns
from mixzoo.results import posterior
from mixzoo.results.clusters import Clusters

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


def require_confirmed(family: Family, result: Result) -> None:
    """NumPyro must accept the fitted parameters, and give every row the density that we do."""
    if not any(functions(family)):
        return
    for part, params in _by_part(family, _fitted(family, result)):
        if isinstance(part, TracedFamily):
            for k in range(len(next(iter(params.values())))):
                part.program.confirm(part.values_at(take(params, k)))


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


def problems(clusters: Clusters) -> list[str]:
    """Why EM's answer for a function is not the maximum of the likelihood that its author meant."""
    found = []
    for part, _ in functions(clusters.problem.family) if clusters.setup.method == "em" else ():
        prior, used = part.program.prior, {site.name for site in part.layout if site.used}
        for site in (site for site in prior.latent if site.used):
            for parent in sorted(prior.parents("log prior", site.name) - used):
                bounds = parent in prior.parents("constrained", site.name)
                effect = "bounds" if bounds else "sets the prior of"
                found.append(
                    f"EM does not use the priors, so it cannot estimate {parent!r}, which "
                    f"{effect} {site.name!r}. Fit by 'nuts' or 'svi'."
                )
    return found
