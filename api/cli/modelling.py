"""From the arguments to models."""

from argparse import Namespace
from collections.abc import Hashable, Sequence

import pandas as pd
from numpyro.distributions import Gamma

from mixzoo import models
from mixzoo.cli.inputs import column_names
from mixzoo.inputs.choosing import automatic_family, require_columns
from mixzoo.models import Columns, Dirichlet, DirichletProcess, Family, Gaussian, Mixture
from mixzoo.models.labels.base import LabelPrior
from mixzoo.models.weights.base import Weights

_FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "diagonal": models.DiagonalGaussian,
    "shared-cov": models.SharedCovGaussian,
    "bernoulli": models.Bernoulli,
    "categorical": models.Categorical,
    "poisson": models.Poisson,
    "spherical": models.SphericalGaussian,
    "student-t": models.StudentT,
    "negative-binomial": models.NegativeBinomial,
    "ordinal": models.Ordinal,
}
_ZOO_OPTIONS = {
    "NIWDPMM": ("alpha",),
    "TruncatedDP": ("alpha", "truncation"),
    "BernoulliMixture": ("components",),
    "KnownCovGMM": ("components", "cov"),
}
PLACING = ("by", "markov", "time", "stickiness")  # the options that say how rows belong together
USUAL_COUNTS = range(1, 7)


def _takes(name: str, finite: bool) -> tuple[str, ...]:
    own = (*PLACING, "response", "predictors") if name == "regression" else PLACING
    return _ZOO_OPTIONS.get(name, (*own, "components", "covariates") if finite else (*own, "alpha"))


def refuse_unused(names: list[str], counts: Sequence[int] | None, args: Namespace) -> None:
    used = {option for name in names for option in _takes(name, counts is not None)}
    for option in (
        "components",
        "alpha",
        "truncation",
        "cov",
        "covariates",
        "response",
        "predictors",
        *PLACING,
    ):
        if getattr(args, option) is not None and option not in used:
            if option == "covariates" and counts is None:
                raise ValueError("--covariates needs --components.")
            kind = " with a fixed number of components" * ("components" in used)
            raise ValueError(f"--{option} does not apply to {' or '.join(names)}{kind}.")


def _family(
    name: str, frame: pd.DataFrame, response: str | None, predictors: list[str] | None
) -> Family:
    if name != "regression":
        return automatic_family(frame) if name == "auto" else _FAMILIES[name]()
    if response is None:
        raise ValueError("regression needs --response.")
    require_columns(frame, [response, *(predictors or ())])
    return models.Regression(response, predictors or frame.columns.drop(response))


def _build(name: str, count: int | None, frame: pd.DataFrame, args: Namespace) -> Mixture:
    given = {o: v for o in _takes(name, count is not None) if (v := getattr(args, o)) is not None}
    given.pop("components", None)
    if isinstance(given.get("alpha"), tuple):
        given["alpha"] = Gamma(*given["alpha"])
    if name in _ZOO_OPTIONS:
        if "components" in _ZOO_OPTIONS[name]:
            if count is None:
                raise ValueError(f"{name} needs --components.")
            given["n_components"] = count
        return getattr(models, name)(**given)
    covariates = column_names(frame, given.pop("covariates", None))
    by, markov, time, stickiness = (given.pop(option, None) for option in PLACING)
    family = _family(
        name,
        frame.drop(columns=require_columns(frame, [*(covariates or ()), *placing(args)])),
        given.pop("response", None),
        column_names(frame, given.pop("predictors", None)),
    )
    weights: Weights | LabelPrior
    weights = top = DirichletProcess(**given) if count is None else Dirichlet(count)
    if markov or time:
        chain = models.Markov(top, by, time, stickiness or 0, covariates=covariates or ())
        return Mixture(chain, family)
    if stickiness is not None:
        raise ValueError("--stickiness needs --markov or --time.")
    if covariates and count is not None:
        weights = models.CovariateWeights(count, covariates)
    if by:
        return Mixture(models.PerUnit(weights, by), family)
    is_named = count is None and type(family) is Gaussian
    return models.NIWDPMM(**given) if is_named else Mixture(weights, family)


def placing(args: Namespace) -> list[str]:
    """The columns of units and times."""
    return [name for name in (args.by, args.time) if name]


def chosen(args: Namespace) -> str:
    return args.model or ("regression" if args.response else "auto")


def model(frame: pd.DataFrame, args: Namespace) -> Mixture:
    refuse_unused([chosen(args)], args.components, args)
    return _build(chosen(args), args.components, frame, args)


def names(args: Namespace) -> list[str]:
    """The models that ``compare`` was given."""
    return list(
        dict.fromkeys(
            name
            for group in args.model or [["regression" if args.response else "auto"]]
            for name in group
        )
    )


def candidates(frame: pd.DataFrame, args: Namespace) -> dict[Hashable, Mixture]:
    """Each model with each count that it can take. One model's are named by their counts."""
    kinds = names(args)
    counts = args.components or (USUAL_COUNTS if len(kinds) == 1 else None)
    refuse_unused(kinds, counts, args)
    found: dict[Hashable, Mixture] = {}
    for name in kinds:
        if counts is None or "components" not in _takes(name, True):
            found[name] = _build(name, None, frame, args)
        else:
            for k in counts:
                found[k if len(kinds) == 1 else f"{name}, K={k}"] = _build(name, k, frame, args)
    if len(found) < 2:
        raise ValueError(
            "A comparison needs several --components, such as 1-6, or several --model."
        )
    return found


def describe(model: Mixture) -> str:
    """The model, without the list of columns that ``Columns`` would print."""
    if isinstance(model.family, Columns):
        return f"Mixture({model.weights!r}, Columns)"
    return repr(model)
