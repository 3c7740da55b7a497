"""The methods by name: what each needs of a model, and the options it takes."""

from dataclasses import dataclass

import numpy as np

from mixzoo.inference.optimisers import cavi, em, greedy, svi
from mixzoo.inference.runtime.chains import Auxiliary, Hamiltonian, Sampler
from mixzoo.inference.runtime.problem import Options
from mixzoo.inference.runtime.restarts import Greedy, Optimiser, Stochastic
from mixzoo.inference.samplers import auxiliary, collapsed, gibbs, nuts
from mixzoo.models.component.conjugate import ConjugateComponent
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import Rows
from mixzoo.models.core.messages import InPython, Message, Option
from mixzoo.models.covariates import CovariateWeights
from mixzoo.models.families.base import ConjugateFamily, Family, MaximumLikelihood, Quadratic
from mixzoo.models.families.gaussian.student import StudentT
from mixzoo.models.mixture import explicit_weights
from mixzoo.models.weights.base import ExplicitWeights, FiniteWeights, PartitionPrior, Weights


@dataclass(frozen=True)
class Method:
    runner: Sampler | Optimiser
    needs_family: type
    needs_weights: type
    imputes: bool  # whether it handles the gaps that a family cannot sum out, whatever the family
    extra: Options  # its own options, and defaults that differ from the usual
    repeats: bool = False  # whether a weight must be a whole number of repeated rows

    def weights(self, weights: Weights) -> Weights:
        """The weights as this method sees them."""
        truncate = self.needs_weights is ExplicitWeights and hasattr(weights, "truncated")
        return explicit_weights(weights) if truncate else weights

    def suits(self, weights: Weights, family: Family) -> bool:
        """Whether it can fit the model to complete rows."""
        return self._mismatch(weights, family) is None

    def _mismatch(self, weights: Weights, family: Family) -> str | None:
        if isinstance(weights, CovariateWeights) and self.needs_family is ConjugateFamily:
            return "weights that depend on covariates are not conjugate"
        if not family.provides(self.needs_family):
            need = "is conjugate" if self.needs_family is ConjugateFamily else "has an M step"
            reasons = [getattr(part, "why_not_conjugate", "") for part in family.parts()]
            why = next(
                (f", but {r}" for r in reasons if r and self.needs_family is ConjugateFamily), ""
            )
            return f"it needs a family that {need}{why}"
        if isinstance(self.runner, Auxiliary) and not all(
            part.program.prior.is_proper
            for part in family.parts()
            if isinstance(part, TracedFamily)
        ):
            return "it draws new clusters from the prior, and a site's prior is improper"
        if not isinstance(self.weights(weights), self.needs_weights):
            if self.needs_weights is PartitionPrior:
                return "it needs DirichletProcess, PitmanYor or FiniteMixtures weights"
            if self.needs_weights is not FiniteWeights:
                return f"it needs explicit weights, not {type(weights).__name__}"
            finite = f"a finite mixture, not {type(weights).__name__}"
            return Message("it needs ", InPython(finite, Option("n_components")))
        return None

    def refusal(self, weights: Weights, family: Family, X: Rows) -> str | None:
        """Why this method cannot fit the model to ``X``, if it cannot."""
        if why := self._mismatch(weights, family):
            return why
        able = all(
            isinstance(part, Quadratic | StudentT | ConjugateComponent)
            or not part.needs_imputing().any()
            for part in family.parts()
        )
        if not (self.imputes or able) and (np.isnan(X).any(0) & family.needs_imputing()).any():
            return "it cannot handle this family's missing cells"
        return None

    def defaults(self, X: Rows, n_features: int = 0, has_statistics: bool = True) -> Options:
        """Every option that the method takes. Large data and large models get shorter runs."""
        if isinstance(self.runner, Sampler):
            warmup, draws = (500, 1000) if n_features < 1000 else (150, 250)
            return Options(chains=4, warmup=warmup, draws=draws, thin=1) | self.extra
        work = X.size if has_statistics else X.size * n_features  # of a gradient for each row
        restarts = 40 if work <= 50_000 else 8 if X.size <= 10**6 else 2
        max_iter, tol = 10_000 if X.size <= 50_000 else 1000, max(1e-5, 5e-8 * X.size)
        return Options(restarts=restarts, max_iter=max_iter, tol=tol) | self.extra


METHODS = {
    "collapsed": Method(
        Sampler(collapsed.step), ConjugateFamily, Weights, True, {"split_merge": 4}, repeats=True
    ),
    "gibbs": Method(Sampler(gibbs.step), ConjugateFamily, ExplicitWeights, True, {}, repeats=True),
    "nuts": Method(Hamiltonian(nuts.step), Family, ExplicitWeights, True, {"target_accept": 0.9}),
    "svi": Method(
        Stochastic(svi.init, svi.step, svi.draw),
        Family,
        ExplicitWeights,
        True,
        {"restarts": 4, "max_iter": 20_000, "tol": 0.1, "batch_size": None},
    ),
    "cavi": Method(
        Optimiser(cavi.init, cavi.step, cavi.draw),
        ConjugateFamily,
        ExplicitWeights,
        False,
        {"history": False},
    ),
    "em": Method(
        Optimiser(em.init, em.step), MaximumLikelihood, FiniteWeights, False, {"history": False}
    ),
    "map": Method(
        Greedy(None, greedy.step, greedy.draw), ConjugateFamily, Weights, False, {"history": False}
    ),
    "auxiliary": Method(Auxiliary(auxiliary.step), Family, PartitionPrior, True, {}, repeats=True),
}


def choose(
    name: str | None, weights: Weights, family: Family, X: Rows, fractional: bool = False
) -> str:
    """``name`` if that method can fit the model, or for ``None`` the best one that can.

    With ``fractional`` row weights, that is the best that does not repeat rows.
    """
    if name is not None and (not isinstance(name, str) or name not in METHODS):
        raise ValueError(f"Unknown method {name!r}. The methods are {list(METHODS)}.")
    refusals = {key: method.refusal(weights, family, X) for key, method in METHODS.items()}
    possible = [key for key, refusal in refusals.items() if refusal is None]
    if not possible:
        raise ValueError(f"No method fits {type(weights).__name__} weights with this family.")
    if name is not None and (why := refusals[name]):
        raise ValueError(
            Message(f"Method {name!r} cannot fit this model: ", why, f". Use one of {possible}.")
        )
    return name or min(possible, key=lambda key: fractional and METHODS[key].repeats)
