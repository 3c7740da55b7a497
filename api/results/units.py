"""What a fit says of random effects: each unit's own, and how well they were integrated out."""

from collections.abc import Callable, Iterator
from itertools import product

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.inference.prediction.batches import mapped
from mixzoo.inference.prediction.curvature import Curvature
from mixzoo.models.component import integration
from mixzoo.models.component.longitudinal import PARABOLA, Longitudinal
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.component.within import functions
from mixzoo.models.core.arrays import Cells, Estimates, Params, Rows, Values, given, take
from mixzoo.models.core.messages import Aside, listed
from mixzoo.results import sites
from mixzoo.results.clusters import Clusters

AVERAGED = 200  # draws, evenly spaced, over which an answer for each cluster is averaged
MOST_ERROR = 0.1  # nats of the whole log-likelihood: a twentieth of what AIC charges a parameter


def under_each(
    clusters: Clusters,
    function: Callable[..., Values],
    part: TracedFamily,
    table: tuple[Cells, Int[np.ndarray, " columns"]],
    stack: Estimates,
    **changes: int,
) -> Float[np.ndarray, "points clusters ..."]:
    """``function`` of a ``part`` with its columns of a table, at each cluster of a ``stack``."""
    (Z, columns), values = table, sites.own_params(clusters.problem.family, part, stack)
    layout = clusters.problem.layout_of(Z, isinstance(part, Longitudinal))
    lead = next(iter(values.values())).shape[:2]
    ready = part.ready_for(Z[:, columns]).replace(incomplete=bool(np.isnan(Z).any()), **changes)
    flat = jax.tree.map(lambda value: value.reshape(np.prod(lead), *value.shape[2:]), values)
    shared = ready.seeing(layout.units), layout.X[:, columns]
    found = mapped(function, shared, flat, layout.X.size)
    return found.reshape(*lead, *found.shape[1:])


def some_draws(clusters: Clusters) -> tuple[Estimates, Float[np.ndarray, "draws clusters"]]:
    """An optimiser's answer or some aligned draws, and how much each counts for each cluster."""
    if clusters.result.point is not None:
        return take(clusters.params, None), np.ones((1, clusters.size))
    chosen = spaced(np.arange(len(clusters.alignment.matched)), AVERAGED)
    matched = clusters.alignment.matched[chosen]
    matched = matched | ~matched.any(0)
    return take(clusters.aligned, chosen), matched / matched.sum(0)


def _with_effects(clusters: Clusters) -> Iterator[tuple[Longitudinal, Int[np.ndarray, " columns"]]]:
    for part, columns in functions(clusters.problem.family):
        if isinstance(part, Longitudinal) and part.per_unit:
            yield part, columns


def _moments(at: tuple[Longitudinal, Rows], values: Params) -> Values:
    return at[0].moments(values, at[1])


def _log_likelihoods(at: tuple[Longitudinal, Rows], values: Params) -> Values:
    return at[0].of_units(values, at[1])


def _departure(at: tuple[Longitudinal, Rows], values: Params) -> Values:
    return at[0].departure(values, at[1])


def _memberships(clusters: Clusters) -> Float[np.ndarray, "units clusters"]:
    return clusters.memberships(clusters.problem.X)[given(clusters.problem.units).heads]


def effects(clusters: Clusters) -> pd.DataFrame:
    if not (parts := list(_with_effects(clusters))):
        raise ValueError("This fit has no random effects. They come from Component's per_unit.")
    (stack, shares), schema = some_draws(clusters), clusters.setup.schema
    table: Estimates = {}
    weights = shares[..., None, None] * _memberships(clusters).T[..., None]
    heads = given(clusters.problem.units).heads
    for part, columns in parts:
        found = under_each(clusters, _moments, part, (clusters.problem.X, columns), stack)
        found = np.where(weights[:, :, None] > 0, found[:, :, :, : len(heads)], 0)
        mean = (weights * found[:, :, 0]).sum((0, 1))
        sd = np.sqrt((weights * (found[:, :, 1] + (found[:, :, 0] - mean) ** 2)).sum((0, 1)))
        names = [
            f"{site.name}{list(index) or ''}"
            for site in part.program.effects
            for index in product(*map(range, site.shape))
        ]
        for name, own_mean, own_sd in zip(names, mean.T, sd.T, strict=True):
            name = f"{part.title} {name}" if name in table else name
            table |= {name: own_mean, f"{name} sd": own_sd}
    by = schema.names[schema.kinds.index("unit")]
    frame = pd.DataFrame(table, pd.Index(schema.decode(clusters.setup.X[heads])[by]))
    frame.attrs["notes"] = [_how(part) for part, _ in parts]
    return frame


def _how(part: Longitudinal) -> str:
    ways = {0: "exactly, as the model is linear and normal", 1: "by Laplace's approximation"}
    way = ways.get(part.rule, f"by adaptive quadrature with {part.rule} nodes in each direction")
    return f"Each unit's {listed([repr(name) for name in part.per_unit])} was integrated out {way}."


def notes(clusters: Clusters, found: Curvature | None) -> list[str]:
    """How the effects were integrated out, and which of their parameters EM put on a boundary."""
    said: list[str] = []
    for part, _ in _with_effects(clusters):
        said.append(Aside(_how(part)))
        edges = set() if found is None else set(np.array(found.names)[found.on_boundary])
        spreads = {
            n for site in part.per_unit for n in part.program.prior.parents("log prior", site)
        }
        if singular := sorted(n for n in spreads if any(e.endswith(n) for e in edges)):
            said.append(
                f"Part of {listed([repr(name) for name in singular])} is estimated on its "
                "boundary, as a variance of zero or a correlation of one is. The units may not "
                "need all of their effects. A sampler shows how large they could be."
            )
    return said


def problems(clusters: Clusters) -> list[str]:
    found = []
    for part, columns in _with_effects(clusters):
        named = listed([repr(name) for name in part.per_unit])
        if given(clusters.problem.units).sizes.max() == 1:
            found.append(
                f"Every unit has one row, so the effects {named} are not identified: only the "
                "shapes of the distributions tell them from the rows' own noise. Check the by "
                "column, or drop per_unit."
            )
        # Under the other methods, the clusters' mean parameters stand for their draws.
        at = (clusters.problem.X, columns), take(clusters.params, None)
        if part.rule == 0 and under_each(clusters, _departure, part, *at).max() < PARABOLA**0.5:
            continue
        finer = integration.finer(max(part.rule, 1))
        ours, better = (
            under_each(clusters, _log_likelihoods, part, *at, rule=rule)[0]
            for rule in (part.rule, finer)
        )
        weights = _memberships(clusters).T
        with np.errstate(invalid="ignore"):
            error = np.sum(weights * (better - ours)[:, : weights.shape[1]], where=weights > 0)
        if not abs(error) < MOST_ERROR:
            found.append(
                f"{_how(part)} More nodes would change the log-likelihood by {error:.2g}, and may "
                f"move the estimates. Use Component(..., nodes={finer})."
            )
    return found
