"""NumPyro's No-U-Turn sampler on the mixture with its labels summed out."""

from functools import partial
from typing import Any

import jax
from numpyro.infer import NUTS
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from mixzoo.inference.conjugate import State, Target
from mixzoo.inference.numpyro_target import model_of, record, starting_values, strong
from mixzoo.models.module import Array, Params


def _kernel(key: Array, target: Target, z: Params, warmup: int, accept: float) -> tuple[NUTS, Any]:
    potential = partial(potential_energy, model_of(target), (), {})
    kernel = NUTS(potential_fn=potential, target_accept_prob=accept, step_size=0.1)
    return kernel, kernel.init(key, warmup, z, (), {})


def _keys(hmc: Any, key: Array) -> Any:
    return hmc._replace(rng_key=key, adapt_state=hmc.adapt_state._replace(rng_key=key))


def _pack(hmc: Any) -> State:
    """NumPyro's state as plain arrays, which a file can hold."""
    return strong({"z": hmc.z, "leaves": jax.tree.leaves(_keys(hmc, None))})


def init(target: Target, labels: Array, warmup: int, accept: float) -> State:
    z = unconstrain_fn(model_of(target), (), {}, starting_values(target, labels))
    return _pack(_kernel(jax.random.key(0), target, z, warmup, accept)[1])


def step(
    key: Array, target: Target, state: State, iteration: Array, warmup: int, accept: float
) -> tuple[State, State]:
    hmc_key, label_key = jax.random.split(key)
    kernel, blank = _kernel(key, target, state["z"], warmup, accept)  # only its layout is used
    hmc = jax.tree.unflatten(jax.tree.structure(_keys(blank, None)), state["leaves"])
    hmc = kernel.sample(_keys(hmc, hmc_key), (), {})
    draw = record(label_key, target, constrain_fn(model_of(target), (), {}, hmc.z))
    return _pack(hmc), draw | {"lp": -hmc.potential_energy, "diverging": hmc.diverging}
