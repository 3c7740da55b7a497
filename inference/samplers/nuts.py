"""NumPyro's No-U-Turn sampler on the mixture with its labels summed out."""

from functools import partial

import jax
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.sites import NumPyroState, model_of, record, starting_values, strong
from mixzoo.inference.core.target import Target
from mixzoo.models.core.arrays import Index, Key, Labels, Params


def _kernel(
    key: Key, target: Target, z: Params, warmup: int, accept: float
) -> tuple[NUTS, HMCState]:
    potential = partial(potential_energy, model_of(target), (), {})
    kernel = NUTS(potential_fn=potential, target_accept_prob=accept, step_size=0.1)
    return kernel, kernel.init(key, warmup, z, (), {})


def _keys(hmc: HMCState, key: Key | None) -> HMCState:
    return hmc._replace(rng_key=key, adapt_state=hmc.adapt_state._replace(rng_key=key))


def _pack(hmc: HMCState) -> NumPyroState:
    return strong(NumPyroState(hmc.z, jax.tree.leaves(_keys(hmc, None))))


def init(target: Target, labels: Labels, warmup: int, accept: float) -> NumPyroState:
    z = unconstrain_fn(model_of(target), (), {}, starting_values(target, labels))
    return _pack(_kernel(jax.random.key(0), target, z, warmup, accept)[1])


def step(
    key: Key, target: Target, state: NumPyroState, iteration: Index, warmup: int, accept: float
) -> tuple[NumPyroState, Draw]:
    hmc_key, label_key = jax.random.split(key)
    kernel, blank = _kernel(key, target, state.sites, warmup, accept)  # only its layout is used
    hmc = jax.tree.unflatten(jax.tree.structure(_keys(blank, None)), state.leaves)
    hmc = kernel.sample(_keys(hmc, hmc_key), (), {})
    draw = record(label_key, target, constrain_fn(model_of(target), (), {}, hmc.z))
    return _pack(hmc), draw._replace(lp=-hmc.potential_energy, diverging=hmc.diverging)
