"""Whole fits of hidden Markov models and of hierarchies on a few rows, against enumeration."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import oracles
import pytest
from cases import COUNTS, FAMILIES, quiet_fit
from numpyro import handlers
from scipy.special import logsumexp

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inference.core.target import Data, Target
from mixzoo.inference.runtime import compiling
from mixzoo.inference.samplers import blocked
from mixzoo.models.core.hyper import hyper_values
from mixzoo.models.core.shortcuts.keys import as_key, seed_words
from mixzoo.models.mixture import sample_prior

slow = pytest.mark.slow
LONG = {"chains": 2, "draws": 8000, "warmup": 300}
POISSON, C, STICKINESS = FAMILIES["poisson"], np.array([0.6, 1.4, 0.9]), 1.7
ROWS = np.vstack([COUNTS, [[2, 4]]])[[0, 1, 3, 7, 4, 5, 6, 2]]
ONE, TWO = np.arange(8) == 0, np.arange(8) % 5 == 0


def error(fit, log_prior, oracle, X, every):
    exact = oracles.over_partitions(every, oracles.log_labelled(log_prior, oracle, X, every))
    return oracles.partition_error(fit.idata.posterior["labels"].values, exact)


def sticky(first):
    c = C + STICKINESS * np.eye(4, 3)
    return lambda z: oracles.log_polya(oracles.moves_of(z, first, 3), c).sum()


@pytest.mark.exact
@pytest.mark.parametrize("method", ["gibbs", pytest.param("nuts", marks=slow)])
def test_every_path_of_two_series_with_a_blank_step(method):
    X = ROWS.copy()
    X[3], X[6, 0] = np.nan, np.nan
    prior = m.Markov(m.Dirichlet(3, C), by=2, stickiness=STICKINESS)
    fit = quiet_fit(mz.Mixture(prior, POISSON.family), np.c_[X, TWO.cumsum()], method, **LONG)
    assert error(fit, sticky(TWO), POISSON.oracle, X, oracles.labellings(8, 3)) < 5
    assert fit.idata.log_likelihood["obs"].sizes["unit"] == 2


@slow
@pytest.mark.parametrize("family", ["gaussian", "regression"])
def test_one_series_and_the_density_of_a_step_given_the_others(family):
    case, every, log_prior = FAMILIES[family], oracles.labellings(7, 3), sticky(ONE[:7])
    X = case.X.copy()
    X[6, 0] = np.nan if family == "gaussian" else X[6, 0]  # a gap that must be imputed
    prior = m.Markov(m.Dirichlet(3, C), stickiness=STICKINESS)
    fit = quiet_fit(mz.Mixture(prior, case.family), X, "gibbs", **LONG)
    assert error(fit, log_prior, case.oracle, X, every) < 5
    whole = logsumexp(oracles.log_labelled(log_prior, case.oracle, X, every))
    others = [
        log_prior(z) + oracles.log_labelled(lambda _: 0, case.oracle, X[1:], [z[1:]])[0]
        for z in every
    ]
    each = fit.idata.log_likelihood["obs"].values[..., 0].ravel()
    assert abs(oracles.z_scores(np.exp(whole - logsumexp(others) - each), 1)) < 4


@slow
@pytest.mark.parametrize("method", ["gibbs", "nuts"])
def test_a_stationary_start(method):
    first, grid = np.arange(8) % 2 == 0, (np.arange(400) + 0.5) / 400
    a, b = grid[:, None], grid  # the chances of leaving each of two states

    def log_prior(z):
        n = oracles.moves_of(z, first, 2)
        moves = (1 - a) ** n[0, 0] * a ** n[0, 1] * b ** n[1, 0] * (1 - b) ** n[1, 1]
        return np.log(np.mean(moves * b ** n[2, 0] * a ** n[2, 1] / (a + b) ** 4))

    model = mz.Mixture(m.Markov(m.Dirichlet(2), by=2, initial="stationary"), POISSON.family)
    fit = quiet_fit(model, np.c_[ROWS, first.cumsum()], method, **LONG)
    assert error(fit, log_prior, POISSON.oracle, ROWS, oracles.labellings(8, 2)) < 5


@slow
@pytest.mark.parametrize("method", ["gibbs", "nuts"])
def test_covariates_on_the_moves(method):
    x, every = np.array([1.0, -1, -1, 1, 1, -1, 1, -1]), oracles.labellings(8, 2)
    nodes, masses = np.polynomial.hermite_e.hermegauss(80)
    logits = 2 * 2**0.5 * (nodes[:, None, None] + nodes[:, None] * x)

    def log_prior(z):
        chances, context = 1 / (1 + np.exp((1 - 2 * z) * logits)), np.where(TWO, 2, np.roll(z, 1))
        return sum(np.log(masses @ chances[..., context == c].prod(-1) @ masses) for c in range(3))

    model = mz.Mixture(m.Markov(m.Dirichlet(2), by=2, covariates=[3]), POISSON.family)
    fit = quiet_fit(model, np.c_[ROWS, TWO.cumsum(), x], method, **LONG)
    assert error(fit, log_prior, POISSON.oracle, ROWS, every) < 5


def test_the_hierarchical_dirichlet_process():
    unit = np.array([0, 1, 0, 1, 1, 0, 0])
    prior = m.Hierarchical(m.DirichletProcess(1.3), by=2, concentration=0.8)
    fit = quiet_fit(mz.Mixture(prior, POISSON.family), np.c_[COUNTS, unit], **LONG)
    log_prior = oracles.franchise(unit, 1.3, 0.8)
    assert error(fit, log_prior, POISSON.oracle, COUNTS, oracles.partitions(7)) < 5
    assert fit.method == "gibbs" and fit.params["unit_weights"].shape == (2, 20)


# Geweke's (2004) test: alternating the sampler with fresh rows must leave the prior as it is.

N, SIZE = 60_000, 5


def _watched(X, z, phi, hypers):
    chances, same = jnp.exp(phi["log_table"]), z[1:] == z[:-1]
    top, count = jnp.exp(phi["log_top"]), (z[:, None] == jnp.arange(SIZE)).any(0).sum()
    learned = jnp.log(jnp.array([hypers["alpha"], hypers["concentration"]]))
    pairs = chances[z[0], z[1]], chances[-1, z[0]], top[z[3]], top[0], count, z[0] == z[5]
    return jnp.concatenate([same, learned, learned**2, jnp.array(pairs), jnp.log1p(X[:2, 0])])


def _new_rows(key, target, params, labels):
    return target.family.redraw(key, params, labels, target.data.X)


def _successive(words, target):
    def iterate(carry, key):
        (X, state), keys = carry, jax.random.split(key)
        state, draw = blocked.step(
            keys[0], target._replace(data=target.data._replace(X=X)), state, 0
        )
        X = _new_rows(keys[1], target, draw.params, draw.labels)
        return (X, state), _watched(X, draw.labels, draw.phi, draw.hypers)

    state = blocked.init(target, jnp.zeros(6, jnp.int32), SIZE)
    return jax.lax.scan(iterate, (target.data.X, state), jax.random.split(as_key(words), N))[1]


def _forward(target):
    def draw(key):
        keys = jax.random.split(key, 3)
        phi, params, parts = handlers.seed(sample_prior, keys[0])(
            target.weights, target.family, target.prior
        )
        z = target.prior.draw_labels(keys[1], phi, jnp.zeros((6, SIZE)), target.data.layout)
        return _watched(_new_rows(keys[2], target, params, z), z, phi, hyper_values(parts))

    return jax.vmap(draw)(jax.random.split(jax.random.key(0), N))


@slow
@pytest.mark.exact
def test_gewekes_test_of_the_sticky_hdp_hmm(x64):
    weights = m.StickBreaking(SIZE, dist.Gamma(3.0, 2.0))
    given = m.Markov(weights, stickiness=0.7, concentration=dist.Gamma(4.0, 2.0))
    X, family = mz.Mixture(given, m.Poisson(3.0, 2.0)).bind(COUNTS[:6, :1])
    prior = given.bind(X, [0], [0])
    data = Data.of(family, X, units=prior.units(X, [0]))
    target = Target(weights.prepare(6, SIZE), family, data, prior=prior)
    chain = compiling.call(_successive, seed_words(0), target, small=True)
    assert abs(oracles.z_scores(chain - compiling.call(_forward, target), 0)).max() < 4.5
