"""A mixture: a prior on the labels, and a family of components. It is a NumPyro model."""

from collections.abc import Hashable
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers

from mixzoo.models.component.family import Component
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Params, Rows
from mixzoo.models.core.distributions import MixtureRow, MixtureTable
from mixzoo.models.core.hyper import Hyper, map_hypers
from mixzoo.models.core.layout import Layout
from mixzoo.models.core.module import Module
from mixzoo.models.core.replay import standing_in
from mixzoo.models.families.base import Family
from mixzoo.models.families.columns import Columns
from mixzoo.models.families.conditional.design import locate
from mixzoo.models.families.conditional.unmodelled import Unmodelled
from mixzoo.models.labels.base import LabelPrior
from mixzoo.models.labels.independent import INDEPENDENT, as_label_prior
from mixzoo.models.labels.per_unit import PerUnit
from mixzoo.models.weights.base import ExplicitWeights, Weights


class Mixture(Module):
    """Any ``weights`` prior paired with any ``family``: p(x) = Σ_k π_k p(x; θ_k).

    Calling it runs the NumPyro model, with the labels summed out.

    Parameters
    ----------
    weights : prior on the weights, or on the labels
        Such as :class:`~mixzoo.models.Dirichlet` or :class:`~mixzoo.models.DirichletProcess` for
        independent rows, :class:`~mixzoo.models.PerUnit` for rows that belong together, and
        :class:`~mixzoo.models.Markov` for series.
    family : Family
        The components' distribution, with its prior.

    Examples
    --------
    >>> import jax
    >>> from numpyro.infer import Predictive
    >>> from mixzoo.models import Dirichlet, Poisson
    >>> model = Mixture(Dirichlet(2), Poisson(shape=2.0, rate=0.5))
    >>> prior = Predictive(model, num_samples=5)(jax.random.key(0), shape=(10, 3))
    >>> prior["obs"].shape, prior["weights"].shape, prior["rates"].shape
    ((5, 10, 3), (5, 2), (5, 2, 3))
    """

    def __init__(self, weights: Weights | LabelPrior, family: Family) -> None:
        if not isinstance(weights, Weights | LabelPrior):
            raise TypeError(f"weights must be a prior such as Dirichlet(3), not {weights!r}.")
        if not isinstance(family, Family):
            raise TypeError(f"family must be a family such as Gaussian(), not {family!r}.")
        self.weights, self.family = weights, family

    def arguments(self) -> dict[str, Any]:
        """The zoo's named models take the arguments of their two parts."""
        known = self.weights.arguments() | self.family.arguments() | vars(self)
        return Module.arguments(self.replace(**known))

    def __call__(
        self, X: Any = None, *, observed: bool = True, shape: tuple[int, int] | None = None
    ) -> None:
        """Condition on the rows ``X``, at the site "obs".

        With ``observed=False``, ``X`` only sets the shape and the default priors, and "obs" is
        drawn. With a ``shape`` in place of ``X``, default priors assume standardised columns.
        Parameters in the data's units are recorded as deterministic sites. Given the sampled
        sites, a row's likelihood never depends on the other rows, so draws can score new ones.
        """
        if X is None and shape is None:
            raise TypeError("Call the model with the data X, or with shape=(rows, columns).")
        observed = observed and X is not None
        table = np.empty((0, shape[1])) if X is None and shape else X
        X, names, family = self._bound(table)
        n_rows = shape[0] if shape and not observed else len(X)
        if family.follows_rows and len(X) != n_rows:
            raise ValueError(
                "This model takes some columns as given. Call it with X and observed=False."
            )
        explicit = explicit_weights(self.label_prior().top())
        prior = self.label_prior().bind(X, names, [0] * len(names))
        family, stand_ins = family.replayable(explicit.size)
        with handlers.trace() as trace, standing_in(stand_ins | prior.stand_ins()):
            phi, params, _ = sample_prior(explicit.prepare(n_rows, explicit.size), family, prior)
        shown: Params = {"weights": jnp.exp(phi["log_weights"])} if prior.exchangeable else {}
        for name, value in prior.report(phi, np.arange(explicit.size)).items():
            shown[name] = value.T if name in prior.transposed else value
        for name, value in (shown | family.report(params)).items():
            if name not in trace:  # otherwise it is a sampled site already
                numpyro.deterministic(name, value)

        frame, obs = Layout.unweighted(X, prior.units(X, names)), X if observed else None
        if prior.by_row:
            with numpyro.plate("rows", n_rows):
                given = frame if family.follows_rows else None
                numpyro.sample("obs", MixtureRow(family, prior, phi, params, given), obs=obs)
        else:
            numpyro.sample("obs", MixtureTable(family, prior, phi, params, frame), obs=obs)

    def label_prior(self) -> LabelPrior:
        """``weights`` as a prior on the labels. A function's ``by`` asks for :class:`PerUnit`."""
        prior = as_label_prior(self.weights)
        marks = list(dict.fromkeys(by for _, by in self._by_part() if by is not None))
        if len(marks) > 1:
            raise ValueError(f"The parts must all have the same by, not {marks}.")
        if not marks or isinstance(prior, PerUnit) and prior.by == marks[0]:
            return prior
        if prior.by_row:
            return PerUnit(self.weights, marks[0])
        raise ValueError(
            f"A Component with by={marks[0]!r} keeps each {marks[0]!r} in one cluster, with any "
            f"per_unit sites of its own, and {prior!r} does not. Take by and per_unit off the "
            "Component, or give it plain weights."
        )

    def _by_part(self) -> list[tuple[Family, Hashable | None]]:
        return [(part, getattr(part, "by", None)) for part in self.family.parts()]

    def roles(self, names: checks.Names) -> dict[Hashable, str]:
        """The columns that the prior on the labels reads, each with what it is."""
        wording = {"unit": "by column", "time": "time column", "covariate": "covariate"}
        return {
            names[locate([key], names, wording[role])[0]]: role
            for key, role in self.label_prior().roles().items()
        }

    def family_over(self, names: checks.Names) -> Family:
        """The family for all of the columns, with those of the prior on the labels unmodelled."""
        family, roles = self.family, self.roles(names)
        if not roles:
            return family
        if len(roles) == len(names):
            raise ValueError(
                "Every column is a unit, a time or a covariate: none is left to model."
            )
        if isinstance(family, Columns) and family.families:
            keys = [key if isinstance(key, tuple) else (key,) for key in family.families]
        else:
            asked = (
                family.takes(names) if isinstance(family, Component) else family.wanted()
            ) or ()
            keys = [tuple(name for name in names if name not in roles or name in asked)]
        parts = {}
        for key, (part, by) in zip(keys, self._by_part(), strict=True):
            columns = locate(key, names, "column")
            unit = [] if by is None else locate([by], names, "by column")
            if not set(unit) <= set(columns):  # a function is told of its units
                columns = columns + unit if isinstance(family, Columns) else sorted(columns + unit)
            parts[tuple(names[d] for d in columns)] = part
        return Columns({**parts, tuple(roles): Unmodelled(tuple(roles.values()))})

    def columns_among(self, names: checks.Names) -> list[Any]:
        """All of ``names``, or only those that the model asks for if it takes no others."""
        family = self.family
        wanted = family.takes(names) if isinstance(family, Component) else family.wanted()
        if wanted is None or not all(isinstance(key, str) and key in names for key in wanted):
            return list(names)
        roles = self.roles(names)
        return [name for name in names if name in wanted or name in roles]

    def bind(self, data: Any) -> tuple[Rows, Family]:
        """Numeric ``data`` as a checked [rows, columns] array, and the family prepared for it."""
        X, _, family = self._bound(data)
        return X, family

    def _bound(self, data: Any) -> tuple[Rows, list[Any], Family]:
        if hasattr(data, "columns"):
            data = data[self.columns_among(list(data.columns))]
        X = data if checks.is_traced(data) else np.asarray(data, float)
        X = X[:, None] if X.ndim == 1 else X
        if X.ndim != 2 or not X.shape[1]:
            raise ValueError(f"The data must have shape (rows, columns), not {X.shape}.")
        names = list(getattr(data, "columns", range(X.shape[1])))
        checks.cells(X, names, abs(X) == np.inf, "Infinite values cannot be modelled.")
        incomplete = checks.is_traced(X) or bool(np.isnan(X).any())
        return X, names, self.family_over(names).bind(X, names, incomplete)


def explicit_weights(weights: Weights) -> ExplicitWeights:
    """``weights`` itself, or the truncation of it that has a weight for each component."""
    if isinstance(weights, ExplicitWeights):
        return weights
    if hasattr(weights, "truncated"):
        return weights.truncated()
    raise TypeError(
        f"{type(weights).__name__} has no explicit weights for NumPyro to sample. "
        "Use CollapsedGibbs, or mixzoo.fit with method='collapsed' or 'map'."
    )


def sample_prior(
    weights: ExplicitWeights, family: Family, prior: LabelPrior = INDEPENDENT
) -> tuple[Params, Params, tuple[ExplicitWeights, Family, LabelPrior]]:
    """All the NumPyro sites: ``phi``, the clusters' parameters, and the three parts as drawn."""
    weights, prior = map_hypers(Hyper.sample, (weights, prior))
    family = family.sample_hyperparameters()
    phi = prior.sample_prior(weights)
    return phi, family.sample_prior(len(weights.active)), (weights, family, prior)
