"""The response that a regression, or a user's function, expects from the other columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from mixzoo.inputs import functions as function_inputs
from mixzoo.inputs.choosing import require_columns
from mixzoo.inputs.frames import Table, as_frame, with_columns
from mixzoo.models.component.arguments import TYPES
from mixzoo.models.component.origins import origins
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.component.within import functions
from mixzoo.models.core.arrays import Cells, Estimates, Params, Rows, given, take
from mixzoo.models.families.conditional.regression import Regression
from mixzoo.results import coefficients, estimates, units
from mixzoo.results.clusters import Clusters

Curves = Callable[[Estimates], Float[np.ndarray, "points clusters rows"]]
NEW_UNIT = "(a new unit)"


class NoResponse(ValueError):
    """The model has no one column that it predicts from others."""


class Response(NamedTuple):
    name: str
    predictors: list[str]  # the sizes, such as a binomial's trials, come last
    unit: str | None  # the column that marks the units, if there is one
    part: Regression | TracedFamily


def _of_function(part: TracedFamily, names: list[str]) -> list[tuple[str, list[str]]]:
    """Each column that the function observes, with the others that its draws depend on."""
    likelihood, found = part.program.likelihood, []
    row, cells = likelihood.row, likelihood.row.inputs["cells", "float"].aval.size  # type: ignore[attr-defined]

    def columns(output: str, site: str) -> set[int]:
        if (output, site) not in row.outputs:
            return set()
        followed = {("cells", kind): np.arange(cells) for kind in TYPES}
        return {
            d % len(names) for d in origins(row, followed, [(output, site)])[output, site].sources
        }

    of_effects = {d for site in part.per_unit for d in columns("effect", site)}
    for site in likelihood.sites:
        sizes, read = columns("total_count", site.name), columns("draw", site.name) | of_effects
        order = sorted(read - site.origin.sources, key=lambda d: (d in sizes, d))
        found += [(names[d], [names[p] for p in order]) for d in sorted(site.origin.sources)]
    return list(dict(found).items())


def response_of(clusters: Clusters) -> Response:
    schema, found = clusters.setup.schema, []
    unit = schema.names[schema.kinds.index("unit")] if clusters.problem.prior.labels_units else None
    for line, _ in coefficients.regressions(clusters):
        name, *predictors = (
            str(key) if str(key) in schema.names else schema.names[key]  # type: ignore[call-overload]
            for key in given(line.wanted())
        )
        found.append(Response(name, predictors, unit, line))
    for part, columns in functions(clusters.problem.family):
        each = _of_function(part, [schema.names[d] for d in columns])
        found += [Response(*one, unit, part) for one in each if one[1] or len(each) == 1]
    found = [response for response in found if response.predictors] or found
    if len(found) != 1:
        raise NoResponse(
            "This needs a model with one Regression, or a Component that observes one column given "
            f"others, and this model has {len(found)}. Use impute to fill in any column."
        )
    return found[0]


def _coded(clusters: Clusters, response: Response, data: Table, by_cluster: bool) -> Cells:
    """The new rows, with a gap for the response. Rows that name no unit are of new ones."""
    schema = clusters.setup.schema
    frame, named = as_frame(data if (row := schema.one_row(data)) is None else row)
    if not (named and schema.named):
        others = [name for name in schema.names if name != response.name]
        is_bare = frame.shape[1] == len(others)
        frame = frame.set_axis(others, axis=1) if is_bare else schema.select(frame)
    if response.unit is not None and response.unit not in frame:
        apart = np.arange(len(frame)) * (not getattr(response.part, "jointly", False))
        frame = with_columns(frame, {response.unit: [f"{NEW_UNIT} {i}" for i in apart]})
    if by_cluster:  # a cluster's own line reads only the predictors, so any other cells will do
        first = schema.decode(clusters.setup.X[:1]).drop(columns=response.predictors)
        frame = with_columns(frame, {n: first[n].iloc[0] for n in first if n not in frame})
    frame = with_columns(frame, {response.name: np.nan})
    return schema.encode(frame[require_columns(frame, schema.names)])


def _expected(at: tuple[TracedFamily, Rows], values: Params) -> Rows:
    return at[0].expected(values, at[1])


def _curves(clusters: Clusters, response: Response, X: Cells, n: int) -> Curves:
    """For the last ``n`` rows of ``X``."""
    names, part = clusters.setup.schema.names, response.part
    if isinstance(part, Regression):
        name = next(name for line, name in coefficients.regressions(clusters) if line is part)
        design = np.array(part.design(X[-n:, [names.index(str(d)) for d in part.design.names]]))
        design[:, 1:] = design[:, 1:] * part.design.unit + part.design.centre
        return lambda stack: stack[name] @ design.T
    columns: Int[np.ndarray, " columns"] = next(
        own for function, own in functions(clusters.problem.family) if function is part
    )
    d = list(columns).index(names.index(response.name))

    def curves(stack: Estimates) -> Float[np.ndarray, "points clusters rows"]:
        filled = units.under_each(clusters, _expected, part, (X, columns), stack)
        return filled[:, :, len(X) - n : len(X), d]

    return curves


def predict(
    clusters: Clusters, data: Table, by_cluster: bool, interval: bool
) -> Float[np.ndarray, "rows ..."]:
    if interval and not by_cluster:
        raise ValueError("An interval is of one cluster's mean, so it needs by_cluster=True.")
    setup, response = clusters.setup, response_of(clusters)
    X = new = _coded(clusters, response, data, by_cluster)
    if response.unit is not None:  # a unit's fitted rows come before its new ones
        d = setup.schema.names.index(response.unit)
        X = np.vstack([setup.X[np.isin(setup.X[:, d], new[:, d])], new])
    function_inputs.require_predictable(setup.problem.family, new)
    curves = _curves(clusters, response, X, len(new))
    if isinstance(response.part, Regression):
        means = curves(take(clusters.params, None))[0]
    else:
        stack, shares = units.some_draws(clusters)
        means = np.sum(shares[..., None] * curves(stack), axis=0, where=shares[..., None] > 0)
    if interval:
        return np.dstack([means.T, _ends(clusters, curves, len(new))])
    if by_cluster:
        return means.T
    setup.units_of(X)
    memberships = clusters.memberships(np.asarray(setup.problem.family.encode(X)))
    return (means.T * memberships[-len(new) :]).sum(1)


def _ends(clusters: Clusters, curves: Curves, n: int) -> Float[np.ndarray, "rows clusters 2"]:
    whose, rows = np.divmod(np.arange(clusters.size * n), n)
    names = [f"cluster {k}'s mean at row {row}" for k, row in zip(whose, rows, strict=True)]
    found: pd.DataFrame = estimates.of(
        clusters, lambda stack: curves(stack).reshape(-1, len(names)), names, whose=whose
    )
    return found[["lower", "upper"]].to_numpy().reshape(clusters.size, n, 2).swapaxes(0, 1)
