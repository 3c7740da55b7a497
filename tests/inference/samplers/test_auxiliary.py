"""Neal's algorithm 8, on conjugate models whose conjugacy it is not told of."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import oracles
import pytest
from cases import COUNTS, FAMILIES, REAL, WEIGHTS, blobs, quiet_fit
from numpyro import handlers

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inference.core.rows import count
from mixzoo.inference.core.target import Data, Target
from mixzoo.inference.runtime import compiling
from mixzoo.inference.samplers import auxiliary
from mixzoo.inference.samplers.components import Unconstrained
from mixzoo.models.core.hyper import hyper_values
from mixzoo.models.core.shortcuts.keys import as_key, seed_words

slow = pytest.mark.slow


class PlainPoisson(m.Family):
    """With only the methods that a family must have."""

    kind = "count"

    def features(self, X):
        return jnp.hstack([jnp.ones_like(X), X])

    def sample_prior(self, n_components):
        prior = dist.Gamma(1.8, 0.45).expand((n_components, self.dim)).to_event(2)
        return {"rates": numpyro.sample("rates", prior)}

    def log_likelihood(self, params, X):
        return dist.Poisson(params["rates"], validate_args=False).log_prob(X[:, None]).sum(-1)

    def sample_rows(self, key, params, labels):
        return m.Poisson().sample_rows(key, params, labels)

    def estimate(self, stats):
        return {"rates": (stats[:, self.dim :] + 1) / (stats[:, : self.dim] + 1)}


@slow
@pytest.mark.parametrize("weights", ["dp", "pitman_yor", "mfm"])
def test_a_plain_family_matches_the_exact_posterior(weights, tmp_path):
    prior, log_prior = WEIGHTS[weights]
    exact = log_prior, FAMILIES["poisson"].oracle, COUNTS
    fit = quiet_fit(mz.Mixture(prior, PlainPoisson()), COUNTS, "auxiliary", chains=2, draws=6000)
    assert (
        oracles.partition_error(fit.idata.posterior["labels"].values, oracles.posterior(*exact)) < 5
    )
    truth = oracles.log_evidence(*exact[:2], np.vstack([COUNTS, [2, 4]])) - oracles.log_evidence(
        *exact
    )
    assert abs(oracles.z_scores(np.exp(fit.score_samples([[2, 4]], draws="each") - truth), 1)) < 4
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        mz.load(tmp_path / "fit.nc").resume(3)._result.draws.lp, fit.resume(3)._result.draws.lp
    )


def _observe(X, labels, values):
    logs = [jnp.log(value).ravel() for _, value in sorted(values.items())]
    together = (labels[0] == labels[1]) * jnp.tanh(X[0] * X[1])
    return jnp.hstack(
        [(count(labels, 8) > 0).sum(), jnp.tanh(X[0]), jnp.tanh(X[0] ** 2), together, *logs]
    )


def _successive(words, target):
    def iterate(carry, key):
        (X, state), keys = carry, jax.random.split(key)
        state, draw = auxiliary.step(
            keys[0], target._replace(data=target.data._replace(X=X)), state, 0
        )
        X = target.family.sample_rows(keys[1], draw.params, draw.labels)
        learned = Unconstrained(target.family).params(state.own, state.shared)[1]
        return (X, state), _observe(X, state.labels, learned)

    start = target.data.X, auxiliary.init(target, jnp.zeros(4, jnp.int32), 8)
    return jax.lax.scan(iterate, start, jax.random.split(as_key(words), 40_000))[1]


def _forward(family, partitions):
    def draw(key, labels):
        keys = jax.random.split(key, 3)
        drawn = handlers.seed(family.sample_hyperparameters, keys[0])()
        params = handlers.seed(drawn.sample_prior, keys[1])(4)
        return _observe(family.sample_rows(keys[2], params, labels), labels, hyper_values(drawn))

    return jax.vmap(draw)(jax.random.split(jax.random.key(0), len(partitions)), partitions)


@slow
@pytest.mark.parametrize(
    ("family", "X"),
    [
        (m.NegativeBinomial(), COUNTS),
        (m.StudentT(), REAL),
        (m.SharedCovGaussian(), REAL),
        (m.Ordinal(), COUNTS % 3),
    ],
    ids=lambda value: type(value).__name__,
)
def test_geweke(family, X):
    prior, log_prior = WEIGHTS["dp"]
    X, family = mz.Mixture(prior, family).bind(X)
    target = Target(prior.prepare(4, 8), family, Data.of(family, family.encode(X)[:4]))
    chain = compiling.call(_successive, seed_words(0), target, small=True)
    every = oracles.partitions(4)
    p = np.exp([log_prior(np.bincount(z)) for z in every])
    partitions = every[np.random.default_rng(0).choice(len(every), len(chain), p=p)]
    assert (
        abs(oracles.z_scores(chain - compiling.call(_forward, family, partitions), 0)).max() < 4.5
    )


@slow
def test_heavy_tailed_groups_under_a_prior_on_k():
    X, truth = blobs()
    X = X + np.random.default_rng(0).standard_t(3, X.shape) / 3
    fit = quiet_fit(mz.Mixture(m.FiniteMixtures(), m.StudentT()), X, warmup=100, draws=100)
    assert fit.method == "auxiliary" and (fit.labels == truth).mean() > 0.99
