"""NumPyro's stochastic variational inference, with independent normals as the guide."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import SVI, Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import log_density
from numpyro.optim import Adam

from mixzoo.inference.conjugate import State, Target
from mixzoo.inference.numpyro_target import model_of, record, starting_values, strong
from mixzoo.models.module import Array, Params

WINDOW = 250  # steps over which the noisy ELBO is averaged


def _build(target: Target, values: Params) -> tuple[SVI, Any]:
    def model(rows: Array = None) -> None:
        model_of(target, rows)()

    guide = AutoNormal(model, init_loc_fn=init_to_value(values=values), init_scale=0.02)
    svi = SVI(model, guide, Adam(lambda i: 0.03 / (1 + i / 200), b2=0.99), Trace_ELBO())
    return svi, svi.init(jax.random.key(0), jnp.arange(1))


def _restore(target: Target, state: State) -> tuple[SVI, Any]:
    svi, blank = _build(target, state["start"])  # only its layout is used
    optimiser = jax.tree.unflatten(jax.tree.structure(blank.optim_state), state["leaves"])
    return svi, blank._replace(optim_state=optimiser)


def init(target: Target, labels: Array) -> State:
    values = starting_values(target, labels)
    return strong(
        {"start": values, "leaves": jax.tree.leaves(_build(target, values)[1].optim_state)}
    )


def step(
    key: Array, target: Target, state: State, iteration: Array, batch_size: int | None = None
) -> tuple[State, State]:
    """One gradient step, on ``batch_size`` rows drawn with replacement, or on all of them."""
    rows_key, noise_key = jax.random.split(key)
    rows = None
    if batch_size:
        rows = jax.random.randint(rows_key, (batch_size,), 0, len(target.data.X))
    svi, current = _restore(target, state)
    current, loss = svi.update(current._replace(rng_key=noise_key), rows)
    state = state | {"leaves": strong(jax.tree.leaves(current.optim_state))}
    return state, {"objective": -loss, "state": state}


def draw(key: Array, target: Target, state: State, iteration: Array) -> tuple[State, State]:
    guide_key, label_key = jax.random.split(key)
    svi, current = _restore(target, state)
    values = svi.guide.sample_posterior(guide_key, svi.get_params(current))
    lp = log_density(model_of(target), (), {}, values)[0]
    return state, record(label_key, target, values) | {"lp": lp}


def has_converged(objective: list[float], tol: float) -> bool:
    """Whether two windows in a row have each raised the mean ELBO by less than ``tol``."""
    if len(objective) % WINDOW or len(objective) < 4 * WINDOW:
        return False
    means = np.reshape(objective[-3 * WINDOW :], (3, WINDOW)).mean(1)
    return bool((np.diff(means) < tol).all())
