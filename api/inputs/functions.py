"""What a table needs when a part of its model is a user's NumPyro function."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpyro import distributions as dist

from mixzoo.inference.runtime import compiling
from mixzoo.inference.runtime.problem import padded_rows
from mixzoo.models import Component, Mixture
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.component.units import ByUnit
from mixzoo.models.component.within import functions, with_functions
from mixzoo.models.core.arrays import Cells, RowValues
from mixzoo.models.core.hyper import hypers
from mixzoo.models.core.messages import Aside, listed
from mixzoo.models.families.base import Family

WIDEST_SCORE = 3.0  # standard deviations; wilder scores would take k-means' centres for themselves


class Role(NamedTuple):
    """What a function makes of one column."""

    given: bool
    counts: bool = False  # whether it is observed as it is by a discrete distribution,
    n_values: int = 0  # and then the number of that one's categories, if it has any


def roles(part: Component, X: Cells, names: list[str]) -> list[Role]:
    with jax.enable_x64():
        family = part.bind(X, names, bool(np.isnan(X).any()))
    likelihood, found = family.program.likelihood, [Role(not own) for own in family.modelled]
    for site in likelihood.sites:
        n_values = 2 if site.type in (dist.BernoulliProbs, dist.BernoulliLogits) else 0
        for parameter in ("probs", "logits"):
            if (
                "Categorical" in site.type.__name__
                and (parameter, site.name) in likelihood.row.shapes
            ):
                n_values = likelihood.row.shapes[parameter, site.name].shape[-1]
        for d in site.origin.sources if site.discrete else ():
            is_count = not ((X[:, d] < 0) | (X[:, d] % 1 > 0)).any()
            found[d] = Role(False, is_count, n_values * (is_count and site.origin.is_copy))
    return found


def require_free_names(model: Mixture, family: Family) -> None:
    learned = {
        hyper.name
        for hyper in hypers(model.weights.prepare(1, model.weights.most_clusters or 1))
        if hyper.learned
    }
    for part, _ in functions(family):
        for name in learned & {site.name for site in part.layout}:
            raise ValueError(
                f"The weights' prior learns its own {name!r}, so no site of {part.title} can have "
                "that name. Rename the site."
            )


def settled(
    family: Family, X: Cells, weights: RowValues | None
) -> tuple[Family, Float[np.ndarray, "rows scores"] | None]:
    """``family`` with each function's pooled fit made, and the rows' whitened scores under those.

    A row's scores say which way it pulls the parameters, so rows that pull alike may be a cluster.
    """
    done, scores, length = {}, [], padded_rows(len(X))
    padded = np.pad(np.ones(len(X)) if weights is None else weights, (0, length - len(X)))
    for part, columns in functions(family):
        if isinstance(part, Component):
            cells = np.resize(X[:, columns], (length, len(columns)))
            done[id(part)], own = part.settled(cells, padded, compiling.call)
            scores.append(own[: len(X)])
    if not scores:
        return family, None
    every = np.hstack(scores)
    directions, lengths, _ = np.linalg.svd(every / np.abs(every).max(0).clip(1e-300), False)
    white = directions[:, : max((lengths > 1e-6 * lengths[0]).sum(), 1)] * np.sqrt(len(X))
    changed = with_functions(family, lambda part: done.get(id(part), part))
    return changed, white.clip(-WIDEST_SCORE, WIDEST_SCORE)


def _outside(part: TracedFamily, X: Cells) -> list[Cells]:
    return part.outside_support(X)  # type: ignore[return-value]


def require_scorable(family: Family, X: Cells, anywhere: bool) -> None:
    """Refuse new rows that a function cannot take. ``anywhere`` allows those of no density."""
    for part, columns in functions(family):
        cells = X[:, columns]
        part.program.require_possible(cells)
        if not anywhere:
            padded = np.resize(cells, (padded_rows(len(X)), len(columns)))
            outside = compiling.call(_outside, part, padded, small=True)
            part.program.require_inside(cells, [wrong[: len(X)] for wrong in outside])


def unit_column(family: Family) -> str | None:
    """The column that marks units, if the family has them."""
    return str(family.by) if isinstance(family, ByUnit) else None


def unestimated(family: Family) -> list[str]:
    """A note on the sites that maximum likelihood says nothing of."""
    names = [
        repr(site.name) for part, _ in functions(family) for site in part.layout if not site.used
    ]
    note = f"EM does not use the priors, so it does not estimate {listed(names)}."
    return [Aside(note)] if names else []
