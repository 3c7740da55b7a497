"""``mixzoo.compare`` and ``mixzoo.sweep``."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixzoo import fitting, validating
from mixzoo.diagnostics import comparison
from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.inference.runtime.parallel import run_tasks
from mixzoo.inputs import prepared
from mixzoo.inputs.frames import RowWeights, Table
from mixzoo.models import Mixture
from mixzoo.models.component.within import functions
from mixzoo.models.core.arrays import RowValues
from mixzoo.models.core.messages import InPython, Message, Option, joined
from mixzoo.models.labels.independent import as_label_prior
from mixzoo.models.weights.base import FiniteWeights
from mixzoo.results import posterior
from mixzoo.results.base import inside
from mixzoo.results.fit import Fit
from mixzoo.results.grouping import Grouping

CRITERIA = ("loo", "heldout", "kfold")
RULE = (
    "Recommended is the lowest BIC if every fit is by EM, and otherwise the fit with the fewest "
    "clusters among those within two standard errors of the best elpd."
)


def compare(
    fits: Mapping[Hashable, Fit],
    criterion: str | None = None,
    *,
    test: "Table | None" = None,
    folds: int | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank fits of the same data by ``elpd``, their log predictive density on unseen rows.

    Recommended is the lowest BIC if every fit is by EM, and otherwise the fit with the fewest
    clusters among those within two standard errors of the best elpd.

    Parameters
    ----------
    fits : dict
        Fits of the same data, by name.
    criterion : str, optional
        "heldout" scores the rows ``test``. "loo" is Pareto-smoothed leave-one-out (Vehtari, Gelman
        and Gabry, 2017), for samplers. "kfold" refits each model. The default is the first of these
        that applies.
    test : table, optional
        Rows that no fit has seen.
    folds : int, optional
        For "kfold"; by default 5.
    seed : int
        The same seed gives the same result.
    n_jobs : int, optional
        Workers; by default all cores.
    progress : bool, optional
        Whether to show a bar. By default, in a terminal or a notebook.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, best first: ``elpd``, its gap to the best ``elpd_diff`` with
        ``se_diff``, ``recommended``, ``entropy`` (1 if every row's cluster is certain), the share
        of the ``smallest`` cluster, and any ``warning``. EM fits add ``bic``, ``aic`` and ``icl``.

    Examples
    --------
    >>> import mixzoo as mz
    >>> ratings = mz.datasets.load("carcinoma")
    >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
    >>> one = mz.fit(mz.BernoulliMixture(1), ratings, "em")
    >>> mz.compare({"one": one, "three": fit})["recommended"].idxmax()
    'three'
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise TypeError(
            "compare takes a dict of fits by name, such as {'two': fit2, 'dp': fit_dp}."
        )
    _require_comparable(fits)
    criterion = _criterion({n: inside(f).setup for n, f in fits.items()}, criterion, test, folds)
    shapes: dict[Hashable, RowValues] = {}
    unsettled: dict[Hashable, int] = {}
    weights = None
    if criterion == "heldout":
        pointwise = {
            name: validating.predictive(fit, *inside(fit).setup.working(test))
            for name, fit in fits.items()
        }
    elif criterion == "loo":
        pointwise = {}
        for name, fit in fits.items():
            pointwise[name], shapes[name] = posterior.leave_one_out(inside(fit).setup, inside(fit))
    else:
        pointwise, weights, unsettled = validating.cross_validate(
            fits, 5 if folds is None else folds, seed, n_jobs, progress
        )

    table = comparison.rank(pointwise, weights)
    details = [
        _details(fits[name], shapes.get(name), unsettled.get(name, 0)) for name in table.index
    ]
    table = pd.concat(
        [table.assign(criterion=criterion), pd.DataFrame(details, table.index)], axis=1
    )
    table["warning"] = pd.Series([row["warning"] for row in details], table.index, object)
    table = table[
        [*table.columns.drop(["warning", "entropy", "smallest"]), "warning", "entropy", "smallest"]
    ]
    table["recommended"] = np.arange(len(table)) == _recommended(table, fits)
    if doubts := [f"{name}: {text}" for name, text in table["warning"].items() if text]:
        warnings.warn("\n".join(doubts), FitWarning, stacklevel=2)
    return table


def _recommended(table: pd.DataFrame, fits: Mapping[Hashable, Fit]) -> int:
    """The position of the fit that RULE chooses."""
    if (table["method"] == "em").all():
        return int(table["bic"].to_numpy().argmin())
    sizes = [
        fits[name].params["weights"].size
        if isinstance(inside(fits[name]).problem.weights, FiniteWeights)
        else fits[name].labels.max() + 1
        for name in table.index
    ]
    return int(np.where(table["elpd_diff"] <= 2 * table["se_diff"], sizes, np.inf).argmin())


def _details(fit: Fit, shapes: RowValues | None, unsettled: int) -> dict[str, object]:
    details: dict[str, object] = {"method": fit.method}
    where = InPython("see its diagnose().", "mixzoo fit lists them.")
    doubts: list[str] = [] if fit.diagnose().ok else [Message("The fit has problems; ", where)]
    if shapes is not None:
        limit = comparison.pareto_limit(len(inside(fit).labelled))
        details["high_pareto_k"] = high = int((~(shapes <= limit)).sum())
        if high:
            doubts.append(
                Message(
                    f"Pareto k is above {limit:.2g} for {high} of the rows; use ",
                    Option("criterion", "kfold"),
                    ".",
                )
            )
    if fit.method == "em":
        details |= {name: fit.information_criteria()[name] for name in ("bic", "aic", "icl")}
    if unsettled:
        doubts.append(
            f"The refit did not converge in {unsettled} of the folds, so its elpd is in doubt."
        )
    membership, weights = Grouping.of_clusters(inside(fit)).membership, inside(fit).setup.weights
    details["entropy"] = comparison.relative_entropy(membership, weights)
    finite = isinstance(inside(fit).problem.weights, FiniteWeights)
    details["smallest"] = float(
        fit.params["weights"][: None if finite else fit.labels.max() + 1].min()
    )
    return details | {"warning": joined(doubts)}


def _criterion(
    setups: dict[Hashable, prepared.Setup],
    criterion: str | None,
    test: "Table | None",
    folds: int | None,
) -> str:
    optimised = [name for name, setup in setups.items() if not setup.samples]
    weighted = any(setup.problem.row_weights is not None for setup in setups.values())
    if criterion is None:
        criterion = (
            "heldout" if test is not None else "kfold" if optimised or folds or weighted else "loo"
        )
    if criterion not in CRITERIA:
        raise ValueError(f"criterion must be one of {list(CRITERIA)}, not {criterion!r}.")
    if (criterion == "heldout") != (test is not None):
        raise ValueError(
            Message(
                Option("criterion", "heldout"),
                " needs test rows, and no other criterion uses them.",
            )
        )
    if folds is not None and criterion != "kfold":
        raise ValueError(
            Message(Option("criterion", criterion), " does not use ", Option("folds"), ".")
        )
    if criterion == "loo" and weighted:
        raise ValueError(
            Message(
                "Leave-one-out does not suit weighted rows. Use ", Option("criterion", "kfold"), "."
            )
        )
    if criterion == "loo" and optimised:
        raise ValueError(
            Message(
                f"Leave-one-out needs posterior draws, but {optimised[0]!r} was fitted by "
                f"{setups[optimised[0]].method!r}. Use ",
                Option("criterion", "kfold"),
                ", or give ",
                InPython("test rows", Option("test")),
                ".",
            )
        )
    return criterion


def transformed(setup: prepared.Setup) -> dict[str, float]:
    """The columns of which a user's function observes a function, each with a mark of which."""
    return {
        setup.schema.names[columns[d]]: float(f"{mark:.9g}")
        for part, columns in functions(setup.problem.family)
        for d, mark in enumerate(part.transformed.tolist())
        if mark == mark
    }


def _placing(setup: prepared.Setup) -> list[str]:
    """The columns that only say where a row stands."""
    kinds = zip(setup.schema.names, setup.schema.kinds, strict=True)
    return [name for name, kind in kinds if kind in ("unit", "time")]


def _conditions(setup: prepared.Setup) -> set[str]:
    return set(setup.schema.given) - set(_placing(setup))


def _require_comparable(fits: Mapping[Hashable, Fit]) -> None:
    (first, reference), *others = fits.items()
    for name, fit in others:
        setups = inside(reference).setup, inside(fit).setup
        if _conditions(setups[0]) != _conditions(setups[1]):
            raise ValueError(
                f"{first!r} and {name!r} take different columns as given, so their densities "
                "cannot be ranked. Compare their information_criteria() if they model the same "
                "columns."
            )
        if not np.array_equal(
            np.asarray(setups[0].observations), np.asarray(setups[1].observations)
        ):
            raise ValueError(
                f"Of {first!r} and {name!r}, the units differ, or only one has units. So they "
                "leave out different things and cannot be ranked. Give both the same by."
            )
        for column in (
            transformed(inside(reference).setup).items() ^ transformed(inside(fit).setup).items()
        ):
            raise ValueError(
                f"{first!r} and {name!r} observe different functions of column {column[0]!r}, so "
                "their densities cannot be ranked. Observe the column itself in both: with "
                "LogNormal, say, in place of a Normal on its logarithm."
            )
        ours, theirs = (
            f.data.drop(columns=_placing(s)) for f, s in zip((reference, fit), setups, strict=True)
        )
        kinds = [
            dict(zip(s.names, s.kinds, strict=True))
            for s in (inside(reference).setup.schema, inside(fit).setup.schema)
        ]
        if set(ours.columns) == set(theirs.columns):
            theirs = theirs[ours.columns]
        pairs = list(zip(ours.columns, theirs.columns, strict=False))
        if (
            ours.shape != theirs.shape
            or not np.array_equal(inside(reference).setup.weights, inside(fit).setup.weights)
            or not all(
                ((ours[a] == theirs[b]) | (ours[a].isna() & theirs[b].isna())).all()
                for a, b in pairs
            )
        ):
            raise ValueError(
                f"{first!r} and {name!r} are fits of different data, so their densities cannot be "
                "ranked. Fit both to the same rows and columns, in the same order and units."
            )
        for a, b in pairs:
            if (kinds[0][a] == "real") != (kinds[1][b] == "real"):
                raise ValueError(
                    f"Of {first!r} and {name!r}, one gives column {a!r} a density and the other a "
                    "probability, and those cannot be ranked. Treat it as discrete in both, or "
                    "in neither."
                )


def sweep(
    models: Mixture | Mapping[Hashable, Mixture] | Iterable[Mixture],
    data: Table,
    n_components: Iterable[int] | None = None,
    *,
    method: str | None = None,
    criterion: str | None = None,
    test: "Table | None" = None,
    folds: int | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    sample_weight: RowWeights = None,
    **options: Any,
) -> tuple[pd.DataFrame, dict[Hashable, Fit]]:
    """Fit several models to a table, and :func:`compare` them.

    Parameters
    ----------
    models : dict, list or Mixture
        The candidates, or one finite mixture to try with each of ``n_components``.
    data : table
        The rows to fit.
    n_components : list of int, optional
        The numbers of components to try.
    method : str, optional
        As for :func:`fit`.
    criterion : str, optional
        "heldout" scores the rows ``test``. "loo" is Pareto-smoothed leave-one-out (Vehtari, Gelman
        and Gabry, 2017), for samplers. "kfold" refits each model. The default is the first of these
        that applies.
    test : table, optional
        Rows that no fit has seen.
    folds : int, optional
        For "kfold"; by default 5.
    seed : int
        The same seed gives the same result.
    n_jobs : int, optional
        Workers; by default all cores.
    progress : bool, optional
        Whether to show a bar. By default, in a terminal or a notebook.
    sample_weight : array or str, optional
        How many observations each row stands for, or the name of a column that says so.
    **options
        Further options of :func:`fit`.

    Returns
    -------
    table : pandas.DataFrame
        As from :func:`compare`.
    fits : dict
        Each candidate's :class:`Fit`.

    Examples
    --------
    >>> import mixzoo as mz
    >>> ratings = mz.datasets.load("carcinoma")
    >>> table, fits = mz.sweep(mz.BernoulliMixture(1), ratings, range(1, 5), method="em")
    >>> int(table["bic"].idxmin())
    3
    """
    setups = {
        name: prepared.prepare(
            *prepared.read(model, data, sample_weight), method, options | {"seed": seed}
        )
        for name, model in _candidates(models, n_components).items()
    }
    _criterion(setups, criterion, test, folds)
    fits = dict(
        zip(
            setups, run_tasks(fitting.run, setups.values(), n_jobs, progress, "models"), strict=True
        )
    )
    run = partial(compare, test=test, folds=folds, seed=seed, n_jobs=n_jobs, progress=progress)
    table = run(fits, criterion)
    return table.rename_axis(None if n_components is None else "n_components"), fits


def _candidates(
    models: Mixture | Mapping[Hashable, Mixture] | Iterable[Mixture],
    n_components: Iterable[int] | None,
) -> dict[Hashable, Mixture]:
    if n_components is None:
        if isinstance(models, Mixture):
            raise ValueError("To sweep one model, give n_components, such as range(1, 7).")
        if isinstance(models, Mapping):
            return dict(models)
        models = list(models)
        names = [repr(model) for model in models]
        unique = (n if names.count(n) == 1 else f"{n} #{i}" for i, n in enumerate(names))
        return dict(zip(unique, models, strict=True))
    prior = as_label_prior(models.weights) if isinstance(models, Mixture) else None
    if not (
        isinstance(models, Mixture) and prior and isinstance(top := prior.top(), FiniteWeights)
    ):
        raise ValueError("n_components needs one finite mixture, such as BernoulliMixture(2).")
    tops = {k: type(top)(**top.arguments() | {"n_components": k}) for k in n_components}
    plain = prior is not models.weights
    return {k: models.replace(weights=w if plain else prior.with_top(w)) for k, w in tops.items()}
