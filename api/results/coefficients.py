"""The coefficients of covariates and of regressions, and the response that the latter predict."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.inputs.choosing import require_columns
from mixzoo.inputs.frames import Table, as_frame, with_columns
from mixzoo.inputs.prepared import Setup
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Estimates, given
from mixzoo.models.families.conditional.design import Design
from mixzoo.models.families.conditional.gate import Gate
from mixzoo.models.families.conditional.regression import Regression
from mixzoo.results import estimates
from mixzoo.results.clusters import Clusters


def _terms(setup: Setup, design: Design) -> list[str]:
    levels = dict(zip(setup.schema.names, setup.schema.levels, strict=True))
    names = [str(design.names[d]) for d, _ in design.sources]
    return ["intercept"] + [
        f"{name}={given(levels[name])[level]}" if level else name
        for name, (_, level) in zip(names, design.sources, strict=True)
    ]


def _parameters(clusters: Clusters) -> Iterator[tuple[Gate | Regression, str]]:
    """Each part that has coefficients, with their name among the fit's parameters."""
    names = [name for name in clusters.params if name.endswith("coefficients")]
    for part in clusters.problem.family.parts():
        if isinstance(part, Gate | Regression):
            yield part, "log_odds" if isinstance(part, Gate) else names.pop(0)


def table(clusters: Clusters, reference: int) -> pd.DataFrame:
    if checks.whole("reference", reference, 0) >= clusters.size:
        raise ValueError(
            f"reference must be a cluster, from 0 to {clusters.size - 1}, not {reference}."
        )
    if not (parts := list(_parameters(clusters))):
        raise ValueError(
            "This fit has no coefficients. They come from CovariateWeights and Regression. "
            "For any other parameter, use fit.estimates()."
        )
    rows, others = [], [k for k in range(clusters.size) if k != reference]
    for part, _ in parts:
        is_gate, terms = isinstance(part, Gate), _terms(clusters.setup, part.design)
        of = f"log odds against cluster {reference}" if is_gate else str(part.response)  # type: ignore[union-attr]
        rows += [
            (k, of, term) for k in (others if is_gate else range(clusters.size)) for term in terms
        ]

    def coefficients(stack: Estimates) -> Float[np.ndarray, "points terms"]:
        each = (
            stack[name][:, others] - stack[name][:, [reference]]
            if isinstance(part, Gate)
            else stack[name]
            for part, name in parts
        )
        return np.hstack([values.reshape(len(values), -1) for values in each])

    names = [f"{term} ({of}, cluster {k})" for k, of, term in rows]
    numbers = estimates.of(clusters, coefficients, names)
    found = pd.DataFrame(rows, columns=["cluster", "of", "term"])
    found[["estimate", "se", "low", "high"]] = numbers.to_numpy()
    found.attrs = numbers.attrs
    return found


def response(clusters: Clusters, data: Table, by_cluster: bool) -> Float[np.ndarray, "rows ..."]:
    setup, schema = clusters.setup, clusters.setup.schema
    found = [(part, name) for part, name in _parameters(clusters) if isinstance(part, Regression)]
    if len(found) != 1:
        raise ValueError(f"predict_response needs a model with one Regression, not {len(found)}.")
    (part, name) = found[0]
    (frame, named) = as_frame(data if (row := schema.one_row(data)) is None else row)
    owners = setup.model.family_over(schema.names).owners(schema.names)
    column = next(
        n
        for n, (own, _) in zip(schema.names, owners, strict=True)
        if isinstance(own, Regression) and n not in schema.given
    )
    if not (named and schema.named):
        others = [n for n in schema.names if n != column]
        frame = (
            frame.set_axis(others, axis=1)
            if frame.shape[1] == len(others)
            else schema.select(frame)
        )
    X = schema.encode(
        with_columns(frame, {column: np.nan}).pipe(lambda f: f[require_columns(f, schema.names)])
    )
    design = np.array(part.design(X[:, [schema.names.index(str(n)) for n in part.design.names]]))
    design[:, 1:] = design[:, 1:] * part.design.unit + part.design.centre
    lines = design @ clusters.params[name].T
    return lines if by_cluster else (lines * clusters.memberships(setup.working_rows(X)[0])).sum(1)
