"""NumPyro's No-U-Turn sampler on the mixture with its labels summed out."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Float
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.sites import NumPyroState, model_of, record, starting_values, strong
from mixzoo.inference.core.target import Target
from mixzoo.inference.samplers import sticks
from mixzoo.inference.samplers.components import Unconstrained
from mixzoo.models.core.arrays import Array, Index, Key, Labels, Params

# With the moves of ``sticks.py``, a path need only cross the heavy components' posterior. It would
# not turn before it had crossed the light ones' prior too, so it is cut short.
SHORT_DEPTH = 6
MASSES = "_masses"  # their name in the state, beside the sites

Masses = Float[Array, " coordinates"]


def _kernel(
    key: Key, target: Target, z: Params, warmup: int, accept: float, short: bool = False
) -> tuple[NUTS, HMCState]:
    potential = partial(potential_energy, model_of(target), (), {})
    options = {"max_tree_depth": SHORT_DEPTH, "adapt_mass_matrix": False} if short else {}
    kernel = NUTS(potential_fn=potential, target_accept_prob=accept, step_size=0.1, **options)
    return kernel, kernel.init(key, warmup, z, (), {})


def _keys(hmc: HMCState, key: Key | None) -> HMCState:
    return hmc._replace(rng_key=key, adapt_state=hmc.adapt_state._replace(rng_key=key))


def _pack(hmc: HMCState, masses: Masses | None) -> NumPyroState:
    """Only a chain that makes the moves of ``sticks.py`` has masses of its own."""
    sites = hmc.z if masses is None else hmc.z | {MASSES: masses}
    return strong(NumPyroState(sites, jax.tree.leaves(_keys(hmc, None))))


def init(target: Target, labels: Labels, warmup: int, accept: float) -> NumPyroState:
    z = unconstrain_fn(model_of(target), (), {}, starting_values(target, labels))
    short = sticks.suits(target)
    hmc = _kernel(jax.random.key(0), target, z, warmup, accept, short)[1]
    if not short:
        return _pack(hmc, None)
    # Each step finds its own gradient, so none need be compiled here.
    hmc = hmc._replace(potential_energy=0.0, energy=0.0, z_grad=z)
    return _pack(hmc, target.data.weights.sum() * hmc.adapt_state.inverse_mass_matrix)


def _after_stick_moves(
    key: Key, target: Target, hmc: HMCState, masses: Masses, warmup: int
) -> tuple[HMCState, Masses]:
    """Through most of warm-up the masses also follow the curvature, and forget the first draws.

    NumPyro's would follow the draws' variance, which here is that of components changing places.
    """
    components = Unconstrained(target.family)
    z = sticks.move(key, target, hmc.z, components)
    energy, gradient = jax.value_and_grad(partial(potential_energy, model_of(target), (), {}))(z)
    seen = jnp.fmin(ravel_pytree(sticks.curvatures(gradient, components))[0], 100 * masses)
    masses += jnp.where(hmc.i < 0.8 * warmup, 3 / (hmc.i + 10), 0.0) * (seen - masses)
    adapted = hmc.adapt_state._replace(
        inverse_mass_matrix=1 / masses,
        mass_matrix_sqrt=masses**0.5,
        mass_matrix_sqrt_inv=masses**-0.5,
    )
    return hmc._replace(z=z, potential_energy=energy, z_grad=gradient, adapt_state=adapted), masses


def step(
    key: Key, target: Target, state: NumPyroState, iteration: Index, warmup: int, accept: float
) -> tuple[NumPyroState, Draw]:
    hmc_key, label_key, stick_key = jax.random.split(key, 3)
    z = dict(state.sites)
    masses = z.pop(MASSES, None)
    kernel, blank = _kernel(key, target, z, warmup, accept, short=masses is not None)
    hmc = jax.tree.unflatten(jax.tree.structure(_keys(blank, None)), state.leaves)
    if masses is not None:
        hmc, masses = _after_stick_moves(stick_key, target, hmc, masses, warmup)
    hmc = kernel.sample(_keys(hmc, hmc_key), (), {})
    draw = record(label_key, target, constrain_fn(model_of(target), (), {}, hmc.z))
    return _pack(hmc, masses), draw._replace(lp=-hmc.potential_energy, diverging=hmc.diverging)
