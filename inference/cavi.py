"""Coordinate-ascent variational inference, for q(labels) q(weights) Π q(θ_k).

Given the responsibilities r, the best q(weights) and q(θ_k) are the conjugate posteriors with
soft counts and soft statistics, so those are the whole state. At that optimum each "expected log
likelihood minus KL" collapses into a log marginal, and the ELBO, with all its constants, is

    log p(soft counts) + Σ_k log p(soft statistics of k) + the entropy of r.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from mixzoo.inference.conjugate import SETTLING, State, Target, settle
from mixzoo.inference.gibbs import draw_labels
from mixzoo.inference.rows import count, expectation, statistics
from mixzoo.inference.weight_moves import fit_alpha
from mixzoo.models.hyper import Hyper, hyper_values, hypers, map_hypers
from mixzoo.models.module import Array
from mixzoo.models.random import log_gamma


def init(target: Target, labels: Array) -> State:
    slots = len(target.explicit.active)
    return {
        "counts": count(labels, slots),
        "stats": statistics(target.family, target.data.X, labels, slots),
        "hypers": hyper_values((target.weights, target.family)),
    }


def _log_responsibilities(target: Target, state: State) -> Callable[[Array], Array]:
    """log r_ik = E log π_k + E log p(x_i | θ_k) + a constant."""
    log_weights = target.explicit.expected_log_weights(state["counts"])
    natural = target.family.expected_natural(state["stats"])
    return lambda x: log_weights + target.family.linear(natural, x)


def _alpha_shape(target: Target, alpha: Hyper) -> Array:
    """q(alpha) is a Gamma with this shape, the prior's plus one a stick, and mean alpha.value."""
    return alpha.shape + target.explicit.active.sum() - 1


def _alpha_terms(target: Target, alpha: Hyper) -> Array:
    """What q(alpha) adds to the ELBO: minus its KL, and E log alpha - log E alpha a stick."""
    a, b, shape = alpha.shape, alpha.rate, _alpha_shape(target, alpha)
    prior = a * jnp.log(b * alpha.value) - b * alpha.value - gammaln(a)
    return jnp.where(alpha.free, prior + gammaln(shape) - shape * jnp.log(shape) + shape, 0.0)


def step(key: Array, target: Target, state: State, iteration: Array) -> tuple[State, State]:
    weights, family, data, _ = target.at(state["hypers"])
    family = settle(family, state["counts"], state["stats"], jnp.where(iteration, 2, SETTLING))
    weights = fit_alpha(weights, state["counts"])
    target = target._replace(weights=weights, family=family)

    log_r = _log_responsibilities(target, state)
    counts, stats, _, entropy = expectation(family, data.X, log_r, len(state["counts"]))

    elbo = weights.log_prior(counts) + family.log_marginal(stats).sum() + entropy
    elbo += sum(_alpha_terms(target, alpha) for alpha in hypers(weights))
    elbo += sum(hyper.log_prior() for hyper in hypers(family))  # never positive
    state = {"counts": counts, "stats": stats, "hypers": hyper_values((weights, family))}
    return state, {"objective": elbo, "state": state, "point": state}


def draw(key: Array, target: Target, state: State, iteration: Array) -> tuple[State, State]:
    """A draw from q."""
    keys, target, slots = jax.random.split(key, 4), target.at(state["hypers"]), len(state["counts"])
    weights, family, data, _ = target
    labels = draw_labels(keys[0], family, data.X, _log_responsibilities(target, state), slots)

    def draw_alpha(alpha: Hyper) -> Hyper:
        shape = _alpha_shape(target, alpha)
        return alpha.set(alpha.value / shape * jnp.exp(log_gamma(keys[1], shape)))

    return state, {
        "labels": labels,
        "counts": count(labels, slots),
        "log_weights": weights.draw(keys[2], state["counts"]),
        "params": family.draw(keys[3], state["stats"]),
        "hypers": hyper_values((map_hypers(draw_alpha, weights), family)),
    }
