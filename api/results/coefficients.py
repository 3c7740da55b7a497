"""The coefficients of covariates and of regressions, and the response that the latter predict."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.inference.prediction import curvature
from mixzoo.inputs.choosing import require_columns
from mixzoo.inputs.frames import Table, as_frame, with_columns
from mixzoo.inputs.prepared import Setup
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import given
from mixzoo.models.families.conditional.design import Design
from mixzoo.models.families.conditional.gate import Gate
from mixzoo.models.families.conditional.regression import Regression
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


def _caveat(clusters: Clusters) -> str | None:
    """Why this fit's intervals are too narrow, if they are.

    MAP-DP and CAVI leave out the doubt about the labels, so theirs are right where there is none.
    SVI's guide also leaves out the correlations among the coefficients.
    """
    setup, remedy = clusters.setup, "For intervals that cover, fit by 'em' or by a sampler."
    if setup.method in ("map", "cavi"):
        weights = 1.0 if setup.problem.row_weights is None else setup.problem.row_weights
        misplaced_rows = np.sum(weights * clusters.uncertainty)
        if misplaced_rows < 1:
            return None
    if setup.method == "map":
        return (
            "The coefficients have no standard errors or intervals: 'map' takes each row's cluster "
            f"as certain, which also biases the estimates where clusters overlap. {remedy}"
        )
    if setup.method in ("cavi", "svi"):
        return (
            f"The coefficients' intervals are too narrow: {setup.method!r} approximates the "
            f"posterior by independent parts, so they cover less than 95% of the time. {remedy}"
        )
    return None


def table(clusters: Clusters, reference: int) -> pd.DataFrame:
    setup, point, rows = clusters.setup, clusters.result.point, []
    if checks.whole("reference", reference, 0) >= clusters.size:
        raise ValueError(
            f"reference must be a cluster, from 0 to {clusters.size - 1}, not {reference}."
        )
    if not any(_parameters(clusters)):
        raise ValueError(
            "This fit has no coefficients. They come from CovariateWeights and Regression."
        )
    for part, name in _parameters(clusters):
        against = reference if isinstance(part, Gate) else None

        def contrast(
            values: Float[np.ndarray, "clusters ..."], against: int | None = against
        ) -> Float[np.ndarray, "clusters ..."]:
            return values if against is None else values - values[against]

        estimate = contrast(clusters.params[name])
        if point is not None and point.params is not None:
            root = curvature.error_root(setup.problem, point, name)[clusters.numbering.source[0]]
            se = np.linalg.norm(contrast(root), axis=-1)
            low, high = estimate - 1.959964 * se, estimate + 1.959964 * se
        else:
            draws = contrast(np.moveaxis(clusters.aligned[name], 0, -1))
            se, (low, high) = draws.std(-1), np.quantile(draws, [0.025, 0.975], axis=-1)
        of = f"log odds against cluster {against}" if isinstance(part, Gate) else str(part.response)
        for k in range(clusters.size):
            for i, term in enumerate(_terms(setup, part.design) if k != against else ()):
                rows.append((k, of, term, *(values[k, i] for values in (estimate, se, low, high))))
    found = pd.DataFrame(rows, columns=["cluster", "of", "term", "estimate", "se", "low", "high"])
    if caveat := _caveat(clusters):
        warnings.warn(caveat, FitWarning, stacklevel=3)
        if setup.method == "map":
            found[["se", "low", "high"]] = np.nan
    found.attrs["notes"] = [caveat] if caveat else []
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
