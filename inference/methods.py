"""The methods by name: what each needs of a model, and the options it takes."""

from dataclasses import dataclass

import numpy as np

from mixzoo.inference.optimisers import cavi, em, greedy, svi
from mixzoo.inference.runtime.chains import Blocked, Hamiltonian, Sampler, WithParameters
from mixzoo.inference.runtime.problem import Options, Problem
from mixzoo.inference.runtime.restarts import Greedy, Optimiser, Stochastic
from mixzoo.inference.samplers import auxiliary, blocked, collapsed, gibbs, nuts
from mixzoo.models.component.conjugate import ConjugateComponent
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import Rows
from mixzoo.models.core.messages import InPython, Message, Option
from mixzoo.models.families.base import ConjugateFamily, Family, MaximumLikelihood, Quadratic
from mixzoo.models.families.gaussian.student import StudentT
from mixzoo.models.labels.base import LabelPrior
from mixzoo.models.labels.independent import as_label_prior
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
    exchangeable: bool = False  # whether it sums the weights out, which no other prior allows
    # What runs in place of `runner` unless the labels are exchangeable and the family conjugate.
    otherwise: Sampler | None = None

    def runner_for(self, problem: Problem) -> Sampler | Optimiser:
        plain = problem.prior.exchangeable and problem.family.provides(ConjugateFamily)
        if self.otherwise is None or plain and (problem.summed or problem.prior.by_row):
            return self.runner
        return self.otherwise

    def sums_units(self, prior: LabelPrior, family: Family, X: Rows) -> bool:
        """Whether it takes each unit's sufficient statistics as one row."""
        on_statistics = self.needs_family is ConjugateFamily or self.otherwise is not None
        conjugate = family.provides(ConjugateFamily) and not _imputing(family, X)
        return on_statistics and conjugate and prior.labels_units and prior.exchangeable

    def weights(self, weights: Weights | LabelPrior) -> Weights:
        """The exchangeable weights as this method sees them."""
        top = as_label_prior(weights).top()
        truncate = self.needs_weights is ExplicitWeights and hasattr(top, "truncated")
        return explicit_weights(top) if truncate else top

    def suits(self, weights: Weights | LabelPrior, family: Family) -> bool:
        """Whether it can fit the model to complete rows."""
        return self._mismatch(as_label_prior(weights), family) is None

    def _mismatch(self, prior: LabelPrior, family: Family) -> str | None:
        if self.exchangeable and not prior.exchangeable:
            return f"it needs exchangeable labels, and those of {type(prior).__name__} are not"
        if not family.provides(self.needs_family):
            need = "is conjugate" if self.needs_family is ConjugateFamily else "has an M step"
            reasons = [getattr(part, "why_not_conjugate", "") for part in family.parts()]
            why = next(
                (f", but {r}" for r in reasons if r and self.needs_family is ConjugateFamily), ""
            )
            return f"it needs a family that {need}{why}"
        if isinstance(self.otherwise or self.runner, WithParameters) and not all(
            part.program.can_draw_prior for part in family.parts() if isinstance(part, TracedFamily)
        ):
            return (
                "it draws new clusters from the prior, and a site's prior is improper, or its "
                "draws do not follow its density"
            )
        if not isinstance(self.weights(prior), self.needs_weights):
            name = type(prior.top()).__name__
            if self.needs_weights is PartitionPrior:
                return "it needs DirichletProcess, PitmanYor or FiniteMixtures weights"
            if self.needs_weights is not FiniteWeights:
                return f"it needs explicit weights, not {name}"
            return Message(
                "it needs ", InPython(f"a finite mixture, not {name}", Option("n_components"))
            )
        return None

    def refusal(self, weights: Weights | LabelPrior, family: Family, X: Rows) -> str | None:
        """Why this method cannot fit the model to ``X``, if it cannot."""
        prior = as_label_prior(weights)
        if why := self._mismatch(prior, family):
            return why
        if self.needs_family is ConjugateFamily and prior.labels_units and _imputing(family, X):
            return "it sums each unit's statistics, which missing cells in correlated columns lack"
        able = all(
            isinstance(part, Quadratic | StudentT | ConjugateComponent)
            or not part.needs_imputing().any()
            for part in family.parts()
        )
        if not (self.imputes or able) and _imputing(family, X):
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


def _imputing(family: Family, X: Rows) -> bool:
    return bool((np.isnan(X).any(0) & family.needs_imputing()).any())


METHODS = {
    "collapsed": Method(
        Sampler(collapsed.step),
        ConjugateFamily,
        Weights,
        True,
        {"split_merge": 4},
        repeats=True,
        exchangeable=True,
    ),
    "gibbs": Method(
        Sampler(gibbs.step),
        Family,
        ExplicitWeights,
        True,
        {},
        repeats=True,
        otherwise=Blocked(blocked.step, blocked.init),
    ),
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
        exchangeable=True,
    ),
    "em": Method(
        Optimiser(em.init, em.step), MaximumLikelihood, FiniteWeights, False, {"history": False}
    ),
    "map": Method(
        Greedy(None, greedy.step, greedy.draw),
        ConjugateFamily,
        Weights,
        False,
        {"history": False},
        exchangeable=True,
    ),
    "auxiliary": Method(
        WithParameters(auxiliary.step, auxiliary.init),
        Family,
        PartitionPrior,
        True,
        {},
        repeats=True,
        exchangeable=True,
    ),
}


def choose(
    name: str | None,
    weights: Weights | LabelPrior,
    family: Family,
    X: Rows,
    fractional: bool = False,
) -> str:
    """``name`` if that method can fit the model, or for ``None`` the best one that can.

    With ``fractional`` row weights, that is the best that does not repeat rows. Blocked Gibbs gives
    way to NUTS where it would need Metropolis steps, unless the weights are a hierarchy.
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
    prior = as_label_prior(weights)
    gibbs_suits = prior.hierarchical or prior.conjugate and family.provides(ConjugateFamily)
    preferred = [key for key in possible if key != "gibbs" or gibbs_suits]
    return name or min(preferred, key=lambda key: fractional and METHODS[key].repeats)
