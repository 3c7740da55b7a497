"""NumPyro's stochastic variational inference, with independent normals as the guide."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int
from numpyro.infer import SVI, Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.svi import SVIState
from numpyro.infer.util import log_density
from numpyro.optim import Adam

from mixzoo.inference.core.records import Draw, Progress
from mixzoo.inference.core.sites import NumPyroState, model_of, record, starting_values, strong
from mixzoo.inference.core.target import Target
from mixzoo.models.component.distributions import with_fixed_supports
from mixzoo.models.core.arrays import Array, Index, Key, Labels, Params

WINDOW = 250  # steps over which the noisy ELBO is averaged


def _build(target: Target, values: Params) -> tuple[SVI, SVIState]:
    def batched(rows: Int[Array, " batch"] | None = None) -> None:
        model_of(target, rows)()

    model, values = with_fixed_supports(batched, values)
    guide = AutoNormal(model, init_loc_fn=init_to_value(values=values), init_scale=0.02)
    svi = SVI(model, guide, Adam(lambda i: 0.03 / (1 + i / 200), b2=0.99), Trace_ELBO())
    return svi, svi.init(jax.random.key(0), jnp.arange(1))


def _restore(target: Target, state: NumPyroState) -> tuple[SVI, SVIState]:
    svi, blank = _build(target, state.sites)  # only its layout is used
    optimiser = jax.tree.unflatten(jax.tree.structure(blank.optim_state), state.leaves)
    return svi, blank._replace(optim_state=optimiser)


def init(target: Target, labels: Labels) -> NumPyroState:
    values = starting_values(target, labels)
    return strong(NumPyroState(values, jax.tree.leaves(_build(target, values)[1].optim_state)))


def step(
    key: Key, target: Target, state: NumPyroState, iteration: Index, batch_size: int | None = None
) -> tuple[NumPyroState, Progress[NumPyroState]]:
    """One gradient step, on ``batch_size`` observations drawn with replacement, or on all."""
    rows_key, noise_key = jax.random.split(key)
    rows = None
    if batch_size:
        n_observations = len(target.prior.observed(target.data.layout))
        rows = jax.random.randint(rows_key, (batch_size,), 0, n_observations)
    svi, current = _restore(target, state)
    current, loss = svi.update(current._replace(rng_key=noise_key), rows)
    state = state._replace(leaves=strong(jax.tree.leaves(current.optim_state)))
    return state, Progress(-loss, state)


def draw(
    key: Key, target: Target, state: NumPyroState, iteration: Index
) -> tuple[NumPyroState, Draw]:
    guide_key, label_key = jax.random.split(key)
    svi, current = _restore(target, state)
    values = svi.guide.sample_posterior(guide_key, svi.get_params(current))
    lp = log_density(model_of(target), (), {}, values)[0]
    return state, record(label_key, target, values)._replace(lp=lp)


def has_converged(objective: list[float], tol: float) -> bool:
    """Whether two windows in a row have each raised the mean ELBO by less than ``tol``."""
    if len(objective) % WINDOW or len(objective) < 4 * WINDOW:
        return False
    means = np.reshape(objective[-3 * WINDOW :], (3, WINDOW)).mean(1)
    return bool((np.diff(means) < tol).all())
