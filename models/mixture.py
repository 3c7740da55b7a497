"""A mixture: a prior on the weights, and a family of components. It is a NumPyro model."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers

from mixzoo.models.component.family import Component
from mixzoo.models.component.units import ByUnit, with_units
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Params, PerSlot, Rows
from mixzoo.models.core.distributions import MixtureRow
from mixzoo.models.core.hyper import Hyper, map_hypers
from mixzoo.models.core.module import Module
from mixzoo.models.core.replay import standing_in
from mixzoo.models.covariates import CovariateWeights
from mixzoo.models.families.base import Family
from mixzoo.models.weights.base import ExplicitWeights, Weights


class Mixture(Module):
    """Any ``weights`` prior paired with any ``family``: p(x) = Σ_k π_k p(x; θ_k).

    Calling it runs the NumPyro model, with the labels summed out.

    Parameters
    ----------
    weights : prior on the weights
        Such as :class:`~mixzoo.models.Dirichlet` or :class:`~mixzoo.models.DirichletProcess`.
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

    def __init__(self, weights: Weights, family: Family) -> None:
        if not isinstance(weights, Weights):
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
        X, family = self.bind(np.empty((0, shape[1])) if X is None and shape else X)
        X = family.packed(np.asarray(X)) if isinstance(family, ByUnit) else X
        n_rows = shape[0] if shape and not observed else len(X)
        explicit = explicit_weights(self.weights)
        family, stand_ins = family.replayable(explicit.size)
        with handlers.trace() as trace, standing_in(stand_ins):
            log_weights, params, _ = sample_prior(explicit.prepare(n_rows, explicit.size), family)
        if not isinstance(self.weights, CovariateWeights):
            numpyro.deterministic("weights", jnp.exp(log_weights))
        for name, value in family.report(params).items():
            if name not in trace:  # otherwise it is a sampled site already
                numpyro.deterministic(name, value)
        if family.follows_rows and len(X) != n_rows:
            raise ValueError(
                "This model takes some columns as given. Call it with X and observed=False."
            )
        frame = X if family.follows_rows else None
        with numpyro.plate("rows", n_rows):
            numpyro.sample(
                "obs", MixtureRow(family, log_weights, params, frame), obs=X if observed else None
            )

    def family_over(self, names: checks.Names) -> Family:
        """The family for all of the columns, any covariates of the weights included."""
        if isinstance(self.weights, CovariateWeights):
            taken = self.family.takes(names) if isinstance(self.family, Component) else None
            return with_units(self.weights.joined(self.family, names, taken or ()), names)
        return with_units(self.family, names)

    def columns_among(self, names: checks.Names) -> list[Any]:
        """All of ``names``, or only those that the model asks for if it takes no others."""
        family = self.family
        wanted = family.takes(names) if isinstance(family, Component) else family.wanted()
        if wanted is None or not all(isinstance(key, str) and key in names for key in wanted):
            return list(names)
        covariates = getattr(self.weights, "covariates", ())
        return [name for name in names if name in wanted or name in covariates]

    def bind(self, data: Any) -> tuple[Rows, Family]:
        """Numeric ``data`` as a checked [rows, columns] array, and the family prepared for it."""
        if isinstance(self.family, Component) and hasattr(data, "columns"):
            data = data[self.columns_among(list(data.columns))]
        X = data if checks.is_traced(data) else np.asarray(data, float)
        X = X[:, None] if X.ndim == 1 else X
        if X.ndim != 2 or not X.shape[1]:
            raise ValueError(f"The data must have shape (rows, columns), not {X.shape}.")
        names = list(getattr(data, "columns", range(X.shape[1])))
        checks.cells(X, names, abs(X) == np.inf, "Infinite values cannot be modelled.")
        incomplete = checks.is_traced(X) or bool(np.isnan(X).any())
        return X, self.family_over(names).bind(X, names, incomplete)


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
    weights: ExplicitWeights, family: Family
) -> tuple[PerSlot, Params, tuple[ExplicitWeights, Family]]:
    """The prior's NumPyro sites: log weights, parameters, and both parts as drawn."""
    weights, family = map_hypers(Hyper.sample, weights), family.sample_hyperparameters()
    return weights.sample_prior(), family.sample_prior(len(weights.active)), (weights, family)
