"""Labels that follow a Markov chain: the hidden Markov model."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp, xlogy
from numpyro.distributions import Gamma

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Cells,
    Coordinates,
    Counts,
    Estimates,
    Key,
    Params,
    PerRow,
    PerSlot,
    Rows,
    Scores,
    given,
)
from mixzoo.models.core.layout import Layout, Units
from mixzoo.models.core.replay import StandIn
from mixzoo.models.families.base import Moments
from mixzoo.models.families.conditional.design import Design, column_list, one_column
from mixzoo.models.labels import recursions
from mixzoo.models.labels.base import (
    Drawn,
    Expected,
    LabelPrior,
    Order,
    PerObservation,
    Points,
    Tallies,
)
from mixzoo.models.labels.choices import Choices, Free, Stationary, Tables, n_explicit
from mixzoo.models.labels.franchise import Franchise, check_concentration
from mixzoo.models.labels.recursions import Chain
from mixzoo.models.labels.regression import LogitChoices, Logits
from mixzoo.models.labels.series import Series
from mixzoo.models.weights.base import ExplicitWeights, FiniteWeights, Weights
from mixzoo.models.weights.finite import Dirichlet, EqualWeights

SCALE = 2.0  # the sd of the prior on a covariate's coefficient, as CovariateWeights has by default


class Markov(LabelPrior):
    """A row's label, or *state*, depends on that of its unit's row before it.

    With any family as the emission, this is a hidden Markov model. The fit reports ``initial`` and
    ``transitions`` as [from, to]. Each row is one step, however much time has passed, and a row of
    blank cells is a step at which nothing was seen.

    Parameters
    ----------
    weights : Dirichlet or DirichletProcess
        ``Dirichlet(K, c)`` gives the first state, and the moves out of each, a Dirichlet(c) prior.
        A ``DirichletProcess`` gives the HDP-HMM, which learns the number of states up to its
        ``truncation`` (Fox, Sudderth, Jordan and Willsky, 2011).
    by : str, optional
        The column that tells the series apart. Without it the table is one series.
    time : str, optional
        The column of numbers or dates that orders the rows. Without it they are in order.
    stickiness : float
        Added to the prior's count of staying in each state. EM uses no priors.
    initial : str
        "free", or "stationary" to take the first state from the chain's own long-run shares.
    covariates : list
        Columns of which the first state and each move are logits. A move into a row uses that
        row's values, and the start of a lone series uses none. The fit then also reports
        ``initial_log_odds`` against state 0, and ``transition_log_odds`` against staying. The
        chances are averages over the rows.
    concentration : float or numpyro.distributions.Gamma, optional
        Under a Dirichlet process, how closely each state's moves follow the common weights. By
        default it is learned, under Gamma(1, 0.1).

    Examples
    --------
    >>> from mixzoo.models import Dirichlet, Mixture, Poisson
    >>> model = Mixture(Markov(Dirichlet(3), time="year"), Poisson())
    >>> model.weights.time
    'year'
    """

    static = ("by", "time", "stickiness", "initial", "covariates", "n_states")
    observes_units = True
    n_states: int
    series: Series
    choices: Choices

    def __init__(
        self,
        weights: Weights,
        by: Hashable | None = None,
        time: Hashable | None = None,
        stickiness: float = 0,
        initial: str = "free",
        covariates: str | int | Iterable[Hashable] = (),
        concentration: float | Gamma | None = None,
    ) -> None:
        n_explicit(weights, "Markov")
        self.weights, self.covariates = weights, column_list("covariates", covariates)
        self.by = None if by is None else one_column("by", by)
        self.time = None if time is None else one_column("time", time)
        self.stickiness, self.initial = checks.finite("stickiness", stickiness), initial
        self.concentration = check_concentration(concentration)
        if not (isinstance(self.stickiness, float) and self.stickiness >= 0):
            raise ValueError(f"stickiness must be one number of at least 0, not {stickiness!r}.")
        if initial not in ("free", "stationary"):
            raise ValueError(f"initial must be 'free' or 'stationary', not {initial!r}.")
        if by is not None and by in (time, *self.covariates):
            raise ValueError(f"The column {by!r} marks the series, so it can be nothing else.")
        if isinstance(weights, EqualWeights):
            raise TypeError("A Markov chain learns its moves. Give it Dirichlet weights.")
        if self.hierarchical and (self.covariates or initial != "free"):
            raise ValueError("covariates and a stationary start need Dirichlet(K) weights.")
        if not self.hierarchical and concentration is not None:
            raise ValueError(
                "Markov's concentration is for a DirichletProcess. Use Dirichlet(K, c)."
            )
        if self.covariates and (self.stickiness or initial != "free"):
            raise ValueError(
                "With covariates, the moves are logits: there is no stickiness or stationary start."
            )

    def __repr__(self) -> str:
        plain = {"stickiness": 0, "initial": "free", "covariates": ()}
        unsaid = {name: None for name, value in plain.items() if vars(self)[name] == value}
        return LabelPrior.__repr__(self.replace(**unsaid))

    def top(self) -> Weights:
        return self.weights

    def roles(self) -> dict[Hashable, str]:
        placing = {self.time: "time", self.by: "unit"}
        return dict.fromkeys(self.covariates, "covariate") | {
            k: v for k, v in placing.items() if k is not None
        }

    @property
    def conjugate(self) -> bool:
        return not self.covariates

    @property
    def hierarchical(self) -> bool:
        return not isinstance(self.weights, FiniteWeights)

    def bind(
        self, X: Rows, names: checks.Names, levels: Sequence[int], whole: Moments | None = None
    ) -> Self:
        k, series = n_explicit(self.weights, "Markov"), Series(self.by, self.time, X, names)
        staying = self.stickiness * np.eye(k + 1, k)  # the contexts: each state, and last the start
        choices: Choices
        if not isinstance(self.weights, Dirichlet):
            choices = Franchise(self.concentration, staying)
        elif self.covariates:
            logits = Logits(self.covariates, SCALE, X, names, levels, whole)
            choices = LogitChoices(logits, (k + 1, k), lone=not series.several)
        elif self.initial == "free":
            choices = Free(self.weights.concentration + staying)
        else:
            choices = Stationary(self.weights.concentration + staying[:-1])
        spent = dict.fromkeys(["weights", "concentration", "stickiness"])
        return self.replace(**spent, n_states=k, series=series, choices=choices)

    def units(self, X: Cells, names: checks.Names) -> Units:
        return self.series.units(X, names)

    @property
    def n_contexts(self) -> int:
        return self.n_states + 1

    def designs(self) -> list[Design]:
        return [self.choices.logits.design] if isinstance(self.choices, LogitChoices) else []

    def notes(self, X: Cells, names: checks.Names) -> list[str]:
        return self.series.notes(X, names)

    def views(self, points: Points, units: Units | None) -> list[Points]:
        """States last, so a row's neighbours may show its state better than it does itself."""
        return [points, *(self.series.smoothed(points, given(units), reach) for reach in (1, 4))]

    def frame(self, X: Cells, units: Units, n: int, rng: np.random.Generator) -> Cells:
        return self.series.frame(X, units, n, rng)

    # The labels. The recursions take the rows in order of time.

    def chain(self, phi: Params, layout: Layout) -> Chain:
        units = given(layout.units)
        first = jnp.diff(jnp.asarray(units.unit)[units.order], prepend=-1) != 0
        return Chain.of(self.choices.log_p(phi, jnp.asarray(layout.X)[units.order]), first)

    def _forward(
        self, phi: Params, log_lik: Scores, layout: Layout
    ) -> tuple[Chain, recursions.Filtered]:
        chain = self.chain(phi, layout)
        return chain, recursions.forward(chain, log_lik[given(layout.units).order])

    def log_marginal(self, phi: Params, log_lik: Scores, layout: Layout) -> PerObservation:
        units = given(layout.units)
        terms = recursions.log_terms_in_total(self.chain(phi, layout), log_lik[units.order])
        return units.total(terms[units.place])

    def log_terms(self, phi: Params, log_lik: Scores, layout: Layout) -> PerRow:
        return self._forward(phi, log_lik, layout)[1].log_terms[given(layout.units).place]

    def log_filtered(self, phi: Params, log_lik: Scores, layout: Layout) -> Scores:
        """As :meth:`log_joint`, given only the rows up to each."""
        return jnp.log(self._forward(phi, log_lik, layout)[1].alpha)[given(layout.units).place]

    def log_joint(self, phi: Params, log_lik: Scores, layout: Layout) -> Scores:
        """All draws have the same say, or a long series would leave it all to one of them."""
        chain, filtered = self._forward(phi, log_lik, layout)
        smoothed = filtered.alpha * recursions.backward(chain, filtered)
        return jnp.log(smoothed)[given(layout.units).place]

    def _chosen(self, chain: Chain, before: Scores, after: Scores) -> Tables:
        contexts = recursions.contexts(chain, before)
        return (
            (contexts.T @ after)[None]
            if len(chain.moves) == 1
            else contexts[..., None] * after[:, None]
        )

    def expect(self, phi: Params, log_lik: Scores, layout: Layout) -> Expected:
        """A move from j to k at t has the chance α_{t-1}(j) A_jk p(x_t | k) β_t(k), rescaled."""
        (chain, filtered), units = self._forward(phi, log_lik, layout), given(layout.units)
        weights = jnp.asarray(layout.weights)[units.order]
        beta = weights[:, None] * recursions.backward(chain, filtered)
        chances = jnp.concatenate([chain.moves, chain.initial[:, None]], axis=1)
        chosen = chances * self._chosen(chain, filtered.alpha, filtered.evidence * beta)
        r = (filtered.alpha * beta)[units.place]
        total = (weights * filtered.log_terms).sum(where=weights > 0)
        entropy = total - (r * log_lik).sum(where=r > 0) - xlogy(chosen, chances).sum()
        tallies = self.choices.tally(phi, jnp.asarray(layout.X)[units.order], chosen)
        return Expected(r, chosen.sum((0, 1)), total, entropy, tallies)

    def draw_labels(self, key: Key, phi: Params, log_lik: Scores, layout: Layout) -> Drawn:
        chain, filtered = self._forward(phi, log_lik, layout)
        return recursions.draw_path(key, chain, filtered.alpha)[given(layout.units).place]

    @property
    def leaves_out_units(self) -> bool:
        return self.series.several

    def left_out(self, phi: Params, log_lik: Scores, layout: Layout) -> PerObservation:
        """Whole series; or if there is only one, each step given all the others."""
        if self.leaves_out_units:
            return self.log_marginal(phi, log_lik, layout)
        chain, filtered = self._forward(phi, log_lik, layout)
        around = recursions.predicted(chain, filtered.alpha) * recursions.backward(chain, filtered)
        weights = jax.nn.log_softmax(jnp.log(around))[given(layout.units).place]
        return logsumexp(weights + log_lik, axis=1)

    def describe_left_out(self) -> str:
        what = "series |" if self.leaves_out_units else "step | all the other steps, and"
        return f"log p({what} the draw's parameters)"

    # Their parameters.

    def sample_prior(self, weights: ExplicitWeights) -> Params:
        return self.choices.sample_prior(weights)

    def stand_ins(self) -> dict[str, StandIn]:
        return self.choices.logits.stand_ins() if isinstance(self.choices, LogitChoices) else {}

    def sites(self, weights: ExplicitWeights, counts: Counts, phi: Params) -> Params:
        return self.choices.sites(weights, counts, phi)

    def start(self, counts: Counts) -> Tallies:
        """Half of the moves stay, and the others follow the clusters' sizes."""
        shares, k = (counts + 0.5) / (counts + 0.5).sum(), len(counts)
        moves = (counts + 0.5)[:, None] * (np.eye(k) + shares) / 2
        return self.choices.start(jnp.vstack([moves, shares]))

    def estimate(self, weights: Weights, counts: Counts, tallies: Tallies | None) -> Params:
        return self.choices.estimate(given(tallies))

    def n_parameters(self, weights: FiniteWeights) -> int:
        return self.choices.n_parameters()

    def _taken(self, phi: Params, labels: Drawn, layout: Layout) -> Tables:
        states = jax.nn.one_hot(labels[given(layout.units).order], self.n_states)
        return self._chosen(self.chain(phi, layout), states, states)

    def seated(
        self, key: Key, phi: Params, labels: Drawn, counts: Counts, layout: Layout
    ) -> tuple[Self, Counts]:
        choices, tables = self.choices.seated(
            key, phi, self._taken(phi, labels, layout), len(labels)
        )
        return self.replace(choices=choices), tables

    def draw(
        self, key: Key, phi: Params, log_weights: PerSlot, labels: Drawn, layout: Layout
    ) -> Params:
        X = jnp.asarray(layout.X)[given(layout.units).order]
        return self.choices.draw(key, phi, log_weights, X, self._taken(phi, labels, layout))

    def report(self, phi: Params, order: Order) -> Params:
        chances = self.choices.average(phi)[:, order]
        found = {"initial": chances[-1], "transitions": chances[order]}
        if isinstance(self.choices, LogitChoices):
            odds = self.choices.logits.design.in_data_units(self.choices.slopes(phi)[:, order])
            staying = odds[order, np.arange(len(order))]
            found["initial_log_odds"] = odds[-1] - odds[-1, 0]
            found["transition_log_odds"] = odds[order] - staying[:, None]
        return found

    def axes(self) -> dict[str, Coordinates]:
        onward: Coordinates = {"next_cluster": range(self.n_states)}
        found = {"initial": {}, "transitions": onward}
        for design in self.designs():
            terms: Coordinates = {"gate_term": design.terms()}
            found |= {"initial_log_odds": terms, "transition_log_odds": onward | terms}
        return found

    def separating(self, reported: Estimates) -> list[Hashable]:
        if not isinstance(self.choices, LogitChoices):
            return []
        odds = reported["transition_log_odds"], reported["initial_log_odds"][None]
        return self.choices.logits.separating(np.concatenate(odds))
