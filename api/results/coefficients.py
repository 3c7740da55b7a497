"""The coefficients of covariates and of regressions."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.inputs.prepared import Setup
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Estimates, given
from mixzoo.models.families.conditional.design import Design
from mixzoo.models.families.conditional.regression import Regression
from mixzoo.results import estimates
from mixzoo.results.clusters import Clusters

Place = tuple[int, ...]
Terms = Float[np.ndarray, "points terms"]
Line = Callable[[Estimates], Terms]


def _terms(setup: Setup, design: Design) -> list[str]:
    levels = dict(zip(setup.schema.names, setup.schema.levels, strict=True))
    names = [str(design.names[d]) for d, _ in design.sources]
    return ["intercept"] + [
        f"{name}={given(levels[name])[level]}" if level else name
        for name, (_, level) in zip(names, design.sources, strict=True)
    ]


def regressions(clusters: Clusters) -> list[tuple[Regression, str]]:
    """Each one, with the name of its coefficients among the fit's parameters."""
    names = [name for name in clusters.params if name.endswith("coefficients")]
    parts = [part for part in clusters.problem.family.parts() if isinstance(part, Regression)]
    return list(zip(parts, names, strict=False))


def _lines(clusters: Clusters, reference: int) -> Iterator[tuple[int, str, Design, Line]]:
    """Each line of coefficients: its cluster, what it is of, its design and how to read it."""
    every, names = range(clusters.size), clusters.params.keys()
    for part, name in regressions(clusters):
        for k in every:
            yield k, str(part.response), part.design, partial(_line, name, (k,), None)
    for design in clusters.problem.prior.designs():
        for name, k in product(names & {"log_odds", "initial_log_odds"}, every):
            if k != reference:
                of = f"{name.replace('_', ' ')} against cluster {reference}"
                yield k, of, design, partial(_line, name, (k,), (reference,))
        for name, j, k in product(names & {"transition_log_odds"}, every, every):
            if k != j:
                of = f"log odds of moving from {j}, against staying"
                yield k, of, design, partial(_line, name, (j, k), None)


def _line(name: str, at: Place, against: Place | None, stack: Estimates) -> Terms:
    lines = np.moveaxis(stack[name], 0, -2)
    return lines[at] - (0 if against is None else lines[against])


def table(clusters: Clusters, reference: int) -> pd.DataFrame:
    if checks.whole("reference", reference, 0) >= clusters.size:
        raise ValueError(
            f"reference must be a cluster, from 0 to {clusters.size - 1}, not {reference}."
        )
    if not (lines := list(_lines(clusters, reference))):
        raise ValueError(
            "This fit has no coefficients. They come from covariates and from Regression. "
            "For any other parameter, use fit.estimates()."
        )
    rows = [(k, of, term) for k, of, design, _ in lines for term in _terms(clusters.setup, design)]

    def coefficients(stack: Estimates) -> Terms:
        return np.hstack([line(stack) for *_, line in lines])

    names = [f"{term} ({of}, cluster {k})" for k, of, term in rows]
    numbers = estimates.of(clusters, coefficients, names)
    found = pd.DataFrame(rows, columns=["cluster", "of", "term"])
    found[["estimate", "se", "low", "high"]] = numbers.to_numpy()
    found.attrs = numbers.attrs
    return found
