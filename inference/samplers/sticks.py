"""Exact moves that help NUTS over a truncated Dirichlet process, with the labels summed out.

Such a posterior is awkward in two ways. The sticks can stand in any order, and each order is a mode
of its own. And a component's parameters are pinned down while it has weight, and as vague as the
prior while it has none, so no one step size suits them. :func:`reorder` draws the order, and
:func:`renew` replaces light components from the prior. NUTS is left with the heavy ones.

Both take and return the model's sites, unconstrained.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int
from numpyro import handlers
from numpyro.infer.util import constrain_fn

from mixzoo.inference.core import labelling
from mixzoo.inference.core.sites import model_of
from mixzoo.inference.core.target import Target
from mixzoo.inference.samplers.components import Unconstrained
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import Array, Index, Key, Params, PerSlot, Scalar, Scores, SlotMask
from mixzoo.models.core.random import choose
from mixzoo.models.weights.sticks import StickBreaking, log_weights_of_sticks, sticks_of

RENEWALS = 2  # rounds an iteration. Few draws from the prior land among the rows
ORDERS = 16  # among which one is chosen


def suits(target: Target) -> bool:
    """A user's own prior may be improper, or tell its components apart, so it is left to NUTS."""
    parts = target.family.parts()
    known = all(part.is_built_in() and not isinstance(part, TracedFamily) for part in parts)
    sticks = isinstance(target.weights, StickBreaking) and len(target.weights.active) > 1
    return sticks and known and target.prior.exchangeable


def reorder(key: Key, alpha: Scalar, log_weights: PerSlot) -> Int[Array, " slots"]:
    """A new order of the components, each of which keeps its weight.

    Without a truncation, the order given the weights is size-biased: each next component is picked
    in proportion to its weight (Pitman, 1996). Sorting the log weights with Gumbel noise does that.
    The truncation multiplies an order's probability by π_last^alpha. So one is chosen in proportion
    to that, from the present order and some size-biased ones, which leaves the posterior as it is.
    """
    noise_key, choice_key = jax.random.split(key)
    slot = jnp.arange(len(log_weights))
    noisy = log_weights + jax.random.gumbel(noise_key, (ORDERS - 1, len(slot)))
    candidates = jnp.vstack([-slot, noisy])
    pick = choose(jax.random.uniform(choice_key), alpha * log_weights[candidates.argmin(1)])
    return jnp.argsort(-candidates[pick])


def _replayed(target: Target, z: Params) -> tuple[Scalar, Scores]:
    """Alpha, and each row's log-likelihood under each component."""
    values = constrain_fn(model_of(target), (), {}, z)
    _, params, (weights, *_) = handlers.substitute(model_of(target), values)()
    return weights.alpha.value, labelling.log_likelihoods(target.family, params, target.data.X)


def renew(key: Key, target: Target, z: Params, components: Unconstrained) -> tuple[Params, Scalar]:
    """Propose a draw from the prior for each component in turn, and for half of them a stick too.

    The prior cancels, so each is accepted by the ratio of the likelihoods. Also returns alpha.
    """
    own_key, uniform_key = jax.random.split(key)
    prior, layout, slot = target.prior, target.data.layout, jnp.arange(len(z["sticks"]) + 1)
    fresh = components.redrawn(own_key, len(slot), z)
    (alpha, log_lik), (_, fresh_log_lik) = _replayed(target, z), _replayed(target, z | fresh)
    breaks, coins, acceptances = 1 - jax.random.uniform(uniform_key, (3, len(slot)))
    log_rest = jnp.log(breaks[:-1]) / alpha  # log(1 - v), for v ~ Beta(1, alpha)
    fresh_sticks = jnp.where(
        coins[:-1] < 0.5, jnp.log(-jnp.expm1(log_rest)) - log_rest, z["sticks"]
    )
    usable = jnp.array([jnp.isfinite(a).reshape(len(a), -1).all(1) for a in fresh.values()]).all(0)

    def sticks(new: SlotMask) -> Float[Array, " sticks"]:
        return jnp.where(new[:-1], fresh_sticks, z["sticks"])

    def propose(k: Index, now: tuple[SlotMask, Scalar]) -> tuple[SlotMask, Scalar]:
        new = now[0] | (slot == k) & usable
        phi = {"log_weights": log_weights_of_sticks(sticks(new))}
        log_p = prior.log_marginal(phi, jnp.where(new, fresh_log_lik, log_lik), layout)
        proposed = log_p @ prior.observed(layout)
        accept = jnp.log(acceptances[k]) < proposed - now[1]
        return jnp.where(accept, new, now[0]), jnp.where(accept, proposed, now[1])

    # The first turn, for no component, finds the present likelihood.
    new, _ = jax.lax.fori_loop(-1, len(slot), propose, (slot < 0, -jnp.inf))
    own = {name: jnp.where(new, fresh[name].T, z[name].T).T for name in fresh}
    return z | own | {"sticks": sticks(new)}, alpha


def move(key: Key, target: Target, z: Params, components: Unconstrained) -> Params:
    renew_key, order_key = jax.random.split(key)
    z, alpha = jax.lax.fori_loop(
        0,
        RENEWALS,
        lambda turn, now: renew(jax.random.fold_in(renew_key, turn), target, now[0], components),
        (z, jnp.zeros(())),
    )
    log_weights = log_weights_of_sticks(z["sticks"])
    order = reorder(order_key, alpha, log_weights)
    own = {name: z[name][order] for name in components.own_sites}
    return z | own | {"sticks": sticks_of(log_weights[order])}


def curvatures(gradient: Params, components: Unconstrained) -> Params:
    """Squared gradients, whose mean is the curvature. Each component gets the largest of any.

    Any of them may be the heaviest after the next move, so all must suit that one.
    """
    squares = {name: value**2 for name, value in gradient.items()}
    each = (*components.own_sites, "sticks")
    return squares | {n: jnp.broadcast_to(squares[n].max(0), squares[n].shape) for n in each}
