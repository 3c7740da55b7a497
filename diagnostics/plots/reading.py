"""What the plots need of a fit, and the facts that they read from it."""

from collections.abc import Hashable, Sequence
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from mixzoo.diagnostics.arviz_adapter import ArviZData
from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.diagnostics.plots.style import ColumnChoice, NotApplicable
from mixzoo.models import Columns, Mixture
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import (
    Assignment,
    Estimates,
    RowValues,
    Trace,
)


class Fitted(Protocol):
    """The public members of ``mixzoo.Fit`` that plots use."""

    @property
    def model(self) -> Mixture: ...
    @property
    def method(self) -> str: ...
    @property
    def labels(self) -> Assignment: ...
    @property
    def params(self) -> Estimates: ...
    @property
    def uncertainty(self) -> RowValues: ...
    @property
    def idata(self) -> ArviZData: ...
    @property
    def data(self) -> pd.DataFrame: ...
    @property
    def categories(self) -> dict[str, list[Hashable]]: ...
    @property
    def objective(self) -> Float[np.ndarray, " iterations"] | None: ...
    @property
    def history(self) -> Estimates: ...
    def diagnose(self) -> Diagnosis: ...
    def cluster_count_trace(self) -> Trace: ...
    def cluster_count(self) -> pd.Series: ...
    def stability(self) -> Float[np.ndarray, "chains steps"]: ...
    def coclustering(self, rows: ArrayLike | None = None) -> Float[np.ndarray, "rows rows"]: ...
    def score_samples(self, X: Any, draws: str = "average") -> Float[np.ndarray, "*draws rows"]: ...
    def predict_proba(
        self, X: Any, filtered: bool = False
    ) -> Float[np.ndarray, "rows clusters"]: ...
    def path(self) -> Assignment: ...
    def estimates(self) -> pd.DataFrame: ...
    def sample(self, n: int, seed: int = 0, *, replicate: bool = False) -> Any: ...


class Grouped(Protocol):
    """``mixzoo.Groups``, which can stand in for a fit."""

    @property
    def _view(self) -> Any: ...


def viewed(fit: Fitted | Grouped) -> Fitted:
    return cast(Fitted, getattr(fit, "_view", fit))


def word(fit: Fitted) -> str:
    return getattr(fit, "word", "cluster")


def require_chains(fit: Fitted, plot: str) -> None:
    if fit.objective is not None:
        raise NotApplicable(
            f"plots.{plot} needs Markov chains, and {fit.method!r} is an optimiser. "
            "Use plots.objective, or fit by 'collapsed', 'gibbs' or 'nuts'."
        )


def chosen(frame: pd.DataFrame, columns: ColumnChoice) -> list[str]:
    """The names for ``columns``: all of them for ``None``, or else names or positions."""
    names = list(frame.columns)
    if columns is None:
        return names
    found: list[str] = []
    for key in [columns] if isinstance(columns, str | int) else columns:
        if key not in names and not (isinstance(key, int | np.integer) and 0 <= key < len(names)):
            raise ValueError(f"There is no column {key!r}. The columns are {names[:20]}.")
        found.append(cast(str, key) if key in names else names[cast(int, key)])
    if not found:
        raise ValueError("columns is empty. Name at least one, or leave it out.")
    return list(dict.fromkeys(found))


def by_column(
    fit: Fitted, params: Estimates, kind: str
) -> list[tuple[list[str], Float[np.ndarray, "..."]]]:
    """Each parameter called ``kind``, with or without a family's prefix, beside its columns.

    The sites of a user's function are left out, since their names promise nothing.
    """
    names = [name for name in params if name == kind or name.endswith(f"_{kind}")]
    names = [name for name in names if not name.endswith(f"mean_{kind}")]  # those of q(μ)
    columns, built_in = list(fit.data.columns), set(fit.data.columns) - of_functions(fit)
    if not isinstance(fit.model.family_over(columns), Columns):
        return [(columns, params[name]) for name in names if built_in]
    variables = [v for name in names if (v := fit.idata.posterior[name]).ndim > 3]
    found = [(v[v.dims[3]].values.tolist(), params[v.name]) for v in variables]
    return [(own, value) for own, value in found if built_in.issuperset(own)]


def of_functions(fit: Fitted) -> set[str]:
    """The columns that a ``Component`` takes."""
    names = list(fit.data.columns)
    owners = zip(names, fit.model.family_over(names).owners(names), strict=True)
    return {name for name, (part, _) in owners if isinstance(part, TracedFamily)}


def measured(fit: Fitted) -> pd.DataFrame:
    """The fit's data without the columns of units and times, which only place the rows."""
    data = fit.data
    roles = fit.model.roles(list(data.columns))
    return data.drop(columns=[name for name, role in roles.items() if role != "covariate"])


def is_one_real_column(fit: Fitted) -> bool:
    data = fit.data
    if data.shape[1] != 1 or fit.model.family.owners(list(data.columns))[0][0].kind != "real":
        return False
    if not of_functions(fit):
        return True
    values = np.unique(data.iloc[:, 0].dropna())
    if fit.categories or len(values) < 2:
        return False
    try:  # a function of counts has no density between them, or refuses to give one
        return bool(np.isfinite(fit.score_samples([[values[0] + np.diff(values)[0] / np.pi]])[0]))
    except ValueError:
        return False


def gaussians(
    fit: Fitted, params: Estimates, columns: Sequence[str]
) -> tuple[Float[np.ndarray, "*stack dim"], Float[np.ndarray, "*stack dim dim"]] | None:
    """[..., clusters, columns] of means and the covariances, if all ``columns`` are Gaussian."""
    names = list(fit.data.columns)
    owners = dict(zip(names, fit.model.family_over(names).owners(names), strict=True))
    place = {name: i for i, name in enumerate(columns)}
    means = np.full((*params["weights"].shape, len(columns)), np.nan)
    covariances = np.zeros((*means.shape, len(columns)))
    spreads = {tuple(own): value for own, value in by_column(fit, params, "covariances")}
    for own, value in by_column(fit, params, "variances"):
        spreads[tuple(own)] = value[..., None] * np.eye(len(own))
    for own, value in by_column(fit, params, "means"):
        spread = spreads.get(tuple(own), getattr(owners[own[0]][0], "cov", None))
        if spread is None:
            continue
        spread = np.asarray(spread, float)
        spread = spread * np.eye(len(own)) if spread.ndim < 2 else spread
        source = np.array([i for i, name in enumerate(own) if name in place], int)
        target = np.array([place[own[i]] for i in source], int)
        means[..., target] = value[..., source]
        covariances[..., target[:, None], target] = spread[..., source[:, None], source]
    return None if np.isnan(means).all(tuple(range(means.ndim - 1))).any() else (means, covariances)


def groups(labels: ArrayLike, n_rows: int) -> tuple[Assignment, dict[int, str]]:
    """A colour's number for each row, and each number's name. Cluster numbers keep their own."""
    labels = np.asarray(labels)
    if labels.shape != (n_rows,):
        raise ValueError(f"labels must hold one label for each of the {n_rows} rows.")
    if labels.dtype.kind in "iu" and labels.min() >= 0:
        return labels, {int(k): str(k) for k in np.unique(labels)}
    codes, names = pd.factorize(labels, sort=True, use_na_sentinel=False)
    return codes, dict(enumerate(map(str, names)))


def subset(n_rows: int, most: int) -> tuple[Int[np.ndarray, " some"], str]:
    """At most ``most`` random rows in order, and a remark if that is not all of them."""
    if n_rows <= most:
        return np.arange(n_rows), ""
    rows = np.sort(np.random.default_rng(0).choice(n_rows, most, replace=False))
    return rows, f"{most:,} random rows of {n_rows:,}"
