"""What a table needs when a part of its model is a user's NumPyro function."""

from collections.abc import Hashable
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from numpyro import distributions as dist

from mixzoo.inference.runtime import compiling
from mixzoo.inference.runtime.problem import padded_rows
from mixzoo.models import Component
from mixzoo.models.component.arguments import constraint_of
from mixzoo.models.component.blocks import require_typed
from mixzoo.models.component.conjugate import ConjugateComponent
from mixzoo.models.component.reading import Traces
from mixzoo.models.component.within import functions, with_functions
from mixzoo.models.core.arrays import Cells, Params, PerRow, RowValues, given
from mixzoo.models.core.hyper import hypers
from mixzoo.models.core.messages import Aside, Message, RowNumber, listed
from mixzoo.models.families.base import Family
from mixzoo.models.labels.base import LabelPrior
from mixzoo.models.weights.base import Weights

WIDEST_SCORE = 3.0  # standard deviations; wilder scores would take k-means' centres for themselves
MANY_UNITS = 20  # values of a column, past which a parameter for each is likely a random effect
CONJUGATE_ROWS = 256  # evenly spaced, on which a claim of conjugacy is checked


class Role(NamedTuple):
    """What a function makes of one column."""

    given: bool
    counts: bool = False  # whether it is observed as it is by a discrete distribution,
    n_values: int = 0  # and then the number of that one's categories, if it has any
    is_number: bool = False  # whether it is computed with, and is no mere code
    is_real: bool = False  # whether a continuous distribution observes it
    is_flag: bool = False  # whether its argument is annotated as a boolean
    takes_gaps: bool = False  # whether it is given, and the function looks for its gaps


def roles(part: Component, X: Cells, names: list[str]) -> list[Role]:
    with jax.enable_x64():
        traces = Traces(part.recipe(X, names))
    likelihood = traces.likelihood
    found = [Role(d not in traces.modelled) for d in range(len(names))]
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
    for site in likelihood.sites:
        for d in site.numbers:
            is_real = found[d].is_real or d in site.origin.sources and not site.discrete
            found[d] = found[d]._replace(is_number=True, is_real=is_real)
    for d in likelihood.given_with_gaps:
        found[d] = found[d]._replace(takes_gaps=True)
    for name, columns, _ in traces.arguments:
        if constraint_of(given(part.model), name) is dist.constraints.boolean:
            for d in np.ravel(columns):
                found[d] = found[d]._replace(is_flag=True)
    return found


def holds_numbers(column: pd.Series, levels: list[Hashable], role: Role, is_yes_no: bool) -> bool:
    """Whether a column of text or categories is to be read as numbers, and not as their codes.

    Two words may stand for 0 and 1 in a formula, and levels that are declared to be in order may
    stand for their ranks. Other codes mean nothing as numbers, and are refused.
    """
    name = column.name
    if not (role.is_number or role.is_flag) or all(isinstance(v, bool) for v in levels):
        return False
    if pd.to_numeric(pd.Series(levels), errors="coerce").notna().any():
        return True  # and a cell that is no number is refused when it is read
    if role.is_flag and not is_yes_no:
        raise ValueError(
            f"Column {name!r} holds the words {levels[:4]}, and it is not clear which means yes. "
            f"Make it True and False, as in table[{name!r}] == {levels[-1]!r}."
        )
    is_ranked = getattr(column.dtype, "ordered", False)
    if role.is_real or len(levels) > 2 and not is_ranked:
        row = int(column.notna().to_numpy().argmax())
        what = (
            f", column {name!r} holds {column.iloc[row]!r}, but the function takes that column as "
            f"numbers. Give it numbers; or take it as a category, as in effects[{name}] or by "
            "observing it with a Categorical."
        )
        raise ValueError(Message(RowNumber(row), what))
    return False


def require_free_names(weights: Weights, prior: LabelPrior, family: Family) -> None:
    parts = weights.prepare(1, weights.most_clusters or 1), prior
    taken = {hyper.name for hyper in hypers(parts) if hyper.learned} | prior.axes().keys()
    for part, _ in functions(family):
        for name in taken & {site.name for site in part.layout}:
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
        if isinstance(part, ConjugateComponent):
            _require_conjugate(part, X[:, columns])
        if isinstance(part, Component):
            cells = np.resize(X[:, columns], (length, len(columns)))
            units = part.program.recipe.units(cells[: len(X)]) if part.joins_rows else None
            units = units and units.padded(length, padded_rows(len(units.heads) + 1))
            done[id(part)], own = part.settled(cells, padded, units, compiling.call)
            scores.append(own[: len(X)])
    if not scores:
        return family, None
    every = np.hstack(scores)
    directions, lengths, _ = np.linalg.svd(every / np.abs(every).max(0).clip(1e-300), False)
    white = directions[:, : max((lengths > 1e-6 * lengths[0]).sum(), 1)] * np.sqrt(len(X))
    changed = with_functions(family, lambda part: done.get(id(part), part))
    return changed, white.clip(-WIDEST_SCORE, WIDEST_SCORE)


def _require_conjugate(part: ConjugateComponent, X: Cells) -> None:
    """The sums that stand for the rows must give the densities that the function does."""
    complete = X[~np.isnan(X).any(1)]
    if not len(complete):
        return
    rows = complete[np.linspace(0, len(complete) - 1, CONJUGATE_ROWS).astype(int)]
    values, claimed, computed = compiling.call(_both_ways, part, rows, small=True)
    part.program.confirm(values)
    if not np.allclose(claimed, computed, 1e-2, 1e-2):
        raise ValueError(
            f"{part.title} looks conjugate, but the sums of its rows do not give NumPyro's log "
            "density. Please report it. To fit it as any other function, add 0 to a parameter."
        )


def _both_ways(part: ConjugateComponent, X: Cells) -> tuple[Params, PerRow, PerRow]:
    values, claimed = part.by_its_sums(X)
    return values, claimed, part.of_cluster(values, X)


def require_scorable(family: Family, X: Cells, anywhere: bool) -> None:
    """Refuse new rows that a function cannot take. ``anywhere`` allows those of no density."""
    for part, columns in functions(family):
        cells = X[:, columns]
        part.program.require_possible(cells)
        if not anywhere:
            part.program.require_inside(cells)


def require_predictable(family: Family, X: Cells) -> None:
    """Refuse predictors that a function cannot take. The response is all gaps."""
    for part, columns in functions(family):
        if part.jointly:
            require_typed(part.program, X[:, columns])
        else:
            part.program.require_possible(X[:, columns])


def indexed_by_hand(family: Family, X: Cells) -> list[str]:
    """A note on each site that seems to hold an effect for every unit, picked out by a column."""
    notes = []
    for part, columns in functions(family):
        program, cells = part.program, X[:, columns]
        units = None if part.by is None else program.recipe.units(cells)
        codes = {d for site in program.likelihood.sites for d in site.reads - site.numbers}
        for d in sorted(codes - program.modelled):
            n = len(np.unique(cells[:, d]))
            if units is None:
                marks_units = MANY_UNITS <= n < len(X)
            else:
                same = cells[units.heads, d][units.unit] == cells[:, d]
                marks_units = n == len(units.heads) > 2 and same.all()
            for site in (
                s for s in program.prior.latent if marks_units and {n, n + 1} & {*s.shape}
            ):
                notes.append(
                    f"The site {site.name!r} seems to hold a value for each {program.names[d]!r}. "
                    "Every cluster then has them all as parameters, and EM does not shrink them. "
                    f"For a random effect, sample {site.name!r} once, with no plate or index, and "
                    f"use Component({part.title}, by={part.by or program.names[d]!r}, "
                    f"per_unit={site.name!r})."
                )
    return notes


def unestimated(family: Family) -> list[str]:
    """A note on the sites that maximum likelihood says nothing of."""
    names = [
        repr(site.name) for part, _ in functions(family) for site in part.layout if not site.used
    ]
    note = f"EM does not use the priors, so it does not estimate {listed(names)}."
    return [Aside(note)] if names else []
