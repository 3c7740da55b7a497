"""Coordinate-ascent variational inference, for q(labels) q(weights) Π q(θ_k).

Given the responsibilities r, the best q(weights) and q(θ_k) are the conjugate posteriors with
soft counts and soft statistics, so those are the whole state. At that optimum each "expected log
likelihood minus KL" collapses into a log marginal, and the ELBO, with all its constants, is

    log p(soft counts) + Σ_k log p(soft statistics of k) + the entropy of r.

A missing cell in a correlated column has a factor of its own given the label, which is normal.
A step has the same three parts as EM's. Read ``plain_cavi.py`` first: it writes these updates out
for one model.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from mixzoo.inference.core.empirical_bayes import SETTLING, fit_alpha, settle
from mixzoo.inference.core.records import Draw, Point, Progress
from mixzoo.inference.core.rows import (
    Sums,
    count,
    draw_labels,
    expectation,
    weighted_sums,
)
from mixzoo.inference.core.target import Target
from mixzoo.inference.optimisers.em import SoftState
from mixzoo.models.core.arrays import Counts, Index, Key, Labels, Rows, Scalar, Scores, Stats, given
from mixzoo.models.core.hyper import Hyper, hyper_values, hypers, map_hypers
from mixzoo.models.core.shortcuts.gamma import log_gamma

LATER_STEPS = 2  # of the hyperparameters in an iteration, once they have settled in the first


def init(target: Target, labels: Labels) -> SoftState:
    data, slots = target.data, len(target.explicit.active)
    return start(
        target, *weighted_sums(target.family, data, data.roughly_completed(), labels, slots)
    )


def start(target: Target, counts: Counts, stats: Stats) -> SoftState:
    return SoftState(counts, stats, hyper_values((target.weights, target.family)))


def _log_responsibilities(target: Target, state: SoftState) -> Callable[[Rows], Scores]:
    """log r_ik = E log π_k + E log p(x_i | θ_k) + a constant."""
    log_weights = target.explicit.expected_log_weights(state.counts)
    natural = target.family.expected_natural(state.stats)
    if not len(target.data.rows):
        return lambda x: log_weights + target.family.linear(natural, x)
    family, centre = target.seeing_gaps, target.family.estimate(state.stats)

    def with_gaps(x: Rows) -> Scores:
        """E log p(x | θ) is a normal log density but for a constant, so its gaps integrate out."""
        whole = jnp.where(jnp.isnan(x) & family.needs_imputing(), 0.0, x)
        change = family.log_likelihood(centre, x) - target.family.log_likelihood(centre, whole)
        return log_weights + family.linear(natural, whole) + change

    return with_gaps


def _alpha_shape(target: Target, alpha: Hyper) -> Scalar:
    """q(alpha) is a Gamma with this shape, the prior's plus one a stick, and mean alpha.value."""
    return alpha.shape + target.explicit.active.sum() - 1


def _alpha_terms(target: Target, alpha: Hyper) -> Scalar:
    """What q(alpha) adds to the ELBO: minus its KL, and E log alpha - log E alpha a stick."""
    a, b, shape = alpha.shape, alpha.rate, _alpha_shape(target, alpha)
    prior = a * jnp.log(b * alpha.value) - b * alpha.value - gammaln(a)
    return jnp.where(alpha.free, prior + gammaln(shape) - shape * jnp.log(shape) + shape, 0.0)


def update(target: Target, state: SoftState, iteration: Index) -> SoftState:
    """q(weights) and q(θ) follow from the state, so only the hyperparameters are left to move."""
    weights, family, *_ = target.at(given(state.hypers))
    steps = jnp.where(iteration == 0, SETTLING, LATER_STEPS)
    family = settle(family, state.counts, state.stats, steps)
    return state._replace(hypers=hyper_values((fit_alpha(weights, state.counts), family)))


def expect(target: Target, state: SoftState) -> Sums:
    target, slots = target.at(given(state.hypers)), len(state.counts)
    log_r, family = _log_responsibilities(target, state), target.seeing_gaps
    if not len(target.data.rows):
        return expectation(family, target.data, log_r, slots)
    sums = expectation(family, target.data, log_r, slots, family.estimate(state.stats))
    # The entropy of labels and gaps together is their log normaliser less their expected energy.
    log_weights = jnp.where(
        target.explicit.active, target.explicit.expected_log_weights(state.counts), 0.0
    )
    energy = sums.counts @ log_weights + (sums.stats * family.expected_natural(state.stats)).sum()
    return sums._replace(entropy=sums.log_normaliser - energy)


def conclude(target: Target, state: SoftState, sums: Sums) -> Progress[SoftState]:
    weights, family, *_ = target = target.at(given(state.hypers))
    of_labels = weights.log_prior(sums.counts)
    of_rows = family.log_marginal(sums.stats).sum()
    elbo = of_labels + of_rows + sums.entropy
    elbo += sum(_alpha_terms(target, alpha) for alpha in hypers(weights)) + family.log_hyperprior()
    state = SoftState(sums.counts, sums.stats, state.hypers)
    return Progress(elbo, state, Point(state.counts, state.stats, state.hypers))


def step(
    key: Key, target: Target, state: SoftState, iteration: Index
) -> tuple[SoftState, Progress[SoftState]]:
    state = update(target, state, iteration)
    progress = conclude(target, state, expect(target, state))
    return progress.state, progress


def blend(state: SoftState, batch: Sums, seen: float, rate: float) -> SoftState:
    """A stochastic step (Hoffman, Blei, Wang and Paisley, 2013), for ``seen`` rows in all.

    The state holds the natural parameters of q less the prior's, so the natural gradient leads
    straight to the batch's sums, scaled up as if every row were like the batch's.
    """
    old, new = (1 - rate) * seen / state.counts.sum(), rate * seen / batch.counts.sum()
    return state._replace(
        counts=old * state.counts + new * batch.counts, stats=old * state.stats + new * batch.stats
    )


def draw(key: Key, target: Target, state: SoftState, iteration: Index) -> tuple[SoftState, Draw]:
    """A draw from q."""
    label_key, alpha_key, weights_key, params_key = jax.random.split(key, 4)
    target, slots = target.at(given(state.hypers)), len(state.counts)
    weights, family, data, *_ = target
    labels = draw_labels(
        label_key,
        target.seeing_gaps,
        data.X,
        data.n_rows,
        _log_responsibilities(target, state),
        slots,
    )

    def draw_alpha(alpha: Hyper) -> Hyper:
        shape = _alpha_shape(target, alpha)
        return alpha.set(alpha.value / shape * jnp.exp(log_gamma(alpha_key, shape)))

    log_weights = weights.draw(weights_key, state.counts)
    params = family.draw(params_key, state.stats)
    values = hyper_values((map_hypers(draw_alpha, weights), family))
    return state, Draw(count(labels, slots), log_weights, params, values, labels)
