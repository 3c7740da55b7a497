"""Geweke's (2004) joint test: alternate a Gibbs step with fresh data, and the prior returns."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import oracles
import pytest
from cases import FAMILIES, REAL
from numpyro import handlers

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inference.core.rows import count
from mixzoo.inference.core.target import Data, Target
from mixzoo.inference.runtime import compiling
from mixzoo.inference.samplers import collapsed, gibbs, iteration, nuts
from mixzoo.models.core.hyper import hyper_values
from mixzoo.models.core.shortcuts.keys import as_key, seed_words
from mixzoo.models.mixture import sample_prior

N, SLOTS = 30_000, 4
CASES = {name: (case.family, case.X) for name, case in FAMILIES.items()}
CASES |= {
    "learned gaussian": (m.Gaussian(), REAL),
    "learned diagonal": (m.DiagonalGaussian(), REAL),
    "learned spherical": (m.SphericalGaussian(), REAL),
    "learned regression": (m.Regression(1, [0]), REAL),
    "hierarchical": (m.HierarchicalGaussian(), REAL),
    # So many features that the slots are drawn in blocks.
    "five columns": (m.Gaussian(), np.random.default_rng(0).normal(size=(7, 5))),
}
# These remember their state for thousands of steps, and the error's batches must outlast that.
WANDERING = {"hierarchical", "five columns"}
QUICK = {("categorical", gibbs)}


def _observe(X, labels, values):
    """Bounded functions of the joint state."""
    counts = count(labels, SLOTS)
    logs = [
        (jnp.arcsinh if name == "shared_shape" else jnp.log)(value).ravel()
        for name, value in sorted(values.items())
    ]
    pair = (labels[0] == labels[1]) * jnp.tanh(X[0] * X[1])
    return jnp.hstack(
        [counts, (counts > 0).sum(), jnp.tanh(X[0]), jnp.tanh(X[0] ** 2), pair, *logs]
    )


def _rows(key, family, params, labels, X):
    if family.conditions().any():
        return family.fill(key, params, labels, jnp.where(family.conditions(), X, jnp.nan))
    return family.sample_rows(key, params, labels)


def _successive(words, target, state, step, n=N):
    def iterate(carry, key):
        (X, state), keys = carry, jax.random.split(key)
        state, draw = step(keys[0], target._replace(data=target.data._replace(X=X)), state, 0)
        X = _rows(keys[1], target.family, draw.params, draw.labels, X)
        return (X, state), _observe(X, draw.labels, getattr(state, "hypers", draw.hypers))

    return jax.lax.scan(iterate, (target.data.X, state), jax.random.split(as_key(words), n))[1]


def _forward(weights, family, X, n=N):
    def draw(key):
        keys = jax.random.split(key, 3)
        phi, params, parts = handlers.seed(sample_prior, keys[0])(weights, family)
        labels = jax.random.categorical(keys[1], phi["log_weights"], shape=(4,))
        return _observe(_rows(keys[2], family, params, labels, X), labels, hyper_values(parts))

    return jax.vmap(draw)(jax.random.split(jax.random.key(0), n))


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        pytest.param(
            n, s, marks=() if (n, s) in QUICK else pytest.mark.slow, id=f"{n}-{s.__name__}"
        )
        for n in CASES
        for s in (collapsed, gibbs)
    ],
)
def test_geweke(name, sampler):
    size, slots = (6, 12) if name == "five columns" else (3, SLOTS)
    weights = m.StickBreaking(size, dist.Gamma(3.0, 2.0))
    X, family = mz.Mixture(weights, CASES[name][0]).bind(CASES[name][1])
    target = Target(weights.prepare(4, slots), family, Data.of(family, family.encode(X)[:4]), 1)
    state = iteration.init(target, np.zeros(4), slots)
    n, step = 10 * N if name in WANDERING else N, sampler.step
    chain = compiling.call(_successive, seed_words(0), target, state, step=step, n=n, small=True)
    prior = compiling.call(_forward, weights.prepare(4, size), family, target.data.X, n=n)
    assert abs(oracles.z_scores(chain - prior, 0)).max() < 4.5


@pytest.mark.slow
def test_geweke_for_nuts_with_its_moves_of_the_sticks():
    weights = m.StickBreaking(4, dist.Gamma(3.0, 2.0)).prepare(4, 4)
    X, family = mz.Mixture(weights, m.SharedCovGaussian(scales=[2.0, 3.0])).bind(REAL)
    target = Target(weights, family, Data.of(family, family.encode(X)[:4]))
    state = compiling.call(nuts.init, target, np.zeros(4, np.int32), warmup=0, accept=0.9)
    step = partial(nuts.step, warmup=0, accept=0.9)
    n = N // 3  # each iteration is a whole path
    chain = compiling.call(_successive, seed_words(0), target, state, step=step, n=n, small=True)
    prior = compiling.call(_forward, weights, family, target.data.X)[:n]
    assert abs(oracles.z_scores(chain - prior, 0)).max() < 4.5
