"""A NUTS gradient of the classic truncated DP, against the same model written plainly."""

from collections.abc import Callable
from typing import Any

import data
import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.infer.util import initialize_model
from timing import race, show

import mixzoo as mz
from mixzoo.models import SharedCovGaussian

STEPS = 1000


def plain(X: Any) -> None:
    v = numpyro.sample("v", dist.Beta(1.0, 1.0).expand([9]).to_event(1))
    weights = jnp.append(v, 1) * jnp.append(1, jnp.cumprod(1 - v))
    means = numpyro.sample("means", dist.Normal(0, 5).expand([10, 2]).to_event(2))
    root = numpyro.sample("root", dist.LKJCholesky(2, 5.0))
    components = dist.MultivariateNormal(means, scale_tril=root)
    with numpyro.plate("rows", len(X)):
        numpyro.sample("obs", dist.MixtureSameFamily(dist.Categorical(weights), components), obs=X)


def gradients(model: Any, X: Any) -> Callable[[], Any]:
    start, potential, *_ = initialize_model(jax.random.key(0), model, model_args=(X,))

    def step(_: int, z: Any) -> Any:
        return jax.tree.map(lambda value, slope: value - 1e-9 * slope, z, jax.grad(potential)(z))

    run = jax.jit(lambda z: jax.lax.fori_loop(0, STEPS, step, z))
    return lambda: jax.block_until_ready(run(start.z))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    ours = mz.TruncatedDP(10, family=SharedCovGaussian(0, 25, scales=1, lkj=5))
    for rows in (200, 2000):
        X = data.blobs(rows, 2, 5)
        rivals = {"mixzoo": gradients(ours, X), "MixtureSameFamily": gradients(plain, X)}
        show(f"Truncated DP, {rows} rows", *race(rivals), STEPS / 1e6, "µs a gradient")
