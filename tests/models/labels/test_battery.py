"""What every prior on the labels must satisfy, against a sum over every labelling of six rows."""

import jax
import numpy as np
import oracles
import pytest
from numpyro import handlers
from scipy.special import softmax, xlogy

from mixzoo import models as m
from mixzoo.models.core.hyper import Hyper, map_hypers
from mixzoo.models.core.layout import Layout
from mixzoo.models.labels import recursions
from mixzoo.models.labels.independent import Independent
from mixzoo.models.mixture import explicit_weights

K, NAMES = 3, ["unit", "time", "x", "steady"]
UNIT, TIME = np.array([7.0, 2, 7, 7, 2, 5]), np.array([3.0, 2, 1, 2, 1, 9])
X = np.column_stack([UNIT, TIME, [0.3, -1, 2, 0.1, 0.9, -0.4], UNIT % 3])
ORDER, FIRST = np.array([2, 3, 0, 4, 1, 5]), np.array([1, 0, 0, 1, 0, 1], bool)
LOG_LIK = np.random.default_rng(0).normal(size=(6, K)) * 1.5
Z = oracles.labellings(6, K)
SAME_IN_UNITS = (Z[:, [0, 0, 1]] == Z[:, [2, 3, 4]]).all(1)
SERIES = {"by": "unit", "time": "time"}


def logits(slopes, x):
    design = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])
    return softmax(np.tensordot(design, slopes, (1, -1)), axis=-1)


def by_row(chances, rows=np.arange(6)):  # noqa: B008
    return np.broadcast_to(chances, (len(rows), K))[np.arange(len(rows)), Z[:, rows]].prod(1)


def chain(table):
    z, table = Z[:, ORDER], np.broadcast_to(table, (6, K + 1, K))[ORDER]
    return table[np.arange(6), np.where(FIRST, K, np.roll(z, 1, axis=1)), z].prod(1)


def from_long_run(moves):
    values, vectors = np.linalg.eig(moves.T)
    shares = vectors[:, values.real.argmax()].real
    return np.vstack([moves, shares / shares.sum()])


PRIORS = {
    "independent": (Independent(m.Dirichlet(K)), lambda phi: by_row(np.exp(phi["log_weights"]))),
    "logit": (m.CovariateWeights(K, ["x"]), lambda phi: by_row(logits(phi["slopes"], X[:, 2]))),
    "per unit": (
        m.PerUnit(m.CovariateWeights(K, ["steady"]), "unit"),
        lambda phi: SAME_IN_UNITS * by_row(logits(phi["slopes"], X[[0, 1, 5], 3]), [0, 1, 5]),
    ),
    "hierarchical": (
        m.Hierarchical(m.Dirichlet(K), "unit", 4.0),
        lambda phi: by_row(np.exp(phi["log_table"])[[2, 0, 2, 2, 0, 1]]),
    ),
    "markov": (m.Markov(m.Dirichlet(K), **SERIES), lambda phi: chain(np.exp(phi["log_table"]))),
    "stationary": (
        m.Markov(m.Dirichlet(K), initial="stationary", **SERIES),
        lambda phi: chain(from_long_run(np.exp(phi["log_table"]))),
    ),
    "transitions": (
        m.Markov(m.Dirichlet(K), covariates=["x"], **SERIES),
        lambda phi: chain(logits(phi["slopes"], X[:, 2])),
    ),
}


@pytest.mark.parametrize("name", PRIORS)
def test_it_agrees_with_the_sum_over_all_labellings(name, x64):
    given, chance = PRIORS[name]
    prior, weights = given.bind(X, NAMES, [0] * 4), explicit_weights(given.top()).prepare(6, K)
    layout = Layout.unweighted(X, prior.units(X, NAMES))

    @jax.jit
    def answers(prior, layout, log_lik):
        phi = handlers.seed(lambda: map_hypers(Hyper.sample, prior).sample_prior(weights), 1)()
        keys = jax.random.split(jax.random.key(0), 4000)
        found = prior.expect(phi, log_lik, layout)
        better = prior.estimate(weights, found.counts, found.tallies)

        def total(log_lik, phi=phi):
            return prior.log_marginal(phi, log_lik, layout).sum()

        return {
            "phi": phi,
            "found": found,
            "totals": (total(log_lik), prior.log_terms(phi, log_lik, layout).sum()),
            "gradient": jax.grad(total)(log_lik),
            "joint": prior.log_joint(phi, log_lik, layout),
            "after a step": total(log_lik, better),
            "drawn": jax.vmap(
                lambda key: prior.of_rows(prior.draw_labels(key, phi, log_lik, layout), layout)
            )(keys),
        }

    got = jax.tree.map(np.asarray, answers(prior, layout, LOG_LIK))
    joint = chance(got["phi"]) * np.exp(LOG_LIK[np.arange(6), Z].sum(1))
    p, found = joint / joint.sum(), got["found"]
    memberships = np.tensordot(p, Z[..., None] == np.arange(K), 1)
    np.testing.assert_allclose([*got["totals"], found.log_normaliser], np.log(joint.sum()))
    for each in (found.memberships, got["gradient"], softmax(got["joint"], axis=1)):
        np.testing.assert_allclose(each, memberships, atol=1e-10)
    assert found.entropy == pytest.approx(-xlogy(p, p).sum())
    assert got["after a step"] > found.log_normaliser

    def events(z):
        return np.hstack([z == 0, z == 1, z[:, 1:] == z[:, :-1], z[:, 2:] == z[:, :-2]])

    exact = p @ events(Z)
    error = np.sqrt(exact * (1 - exact) / 4000 + 1e-7)
    assert (abs(events(got["drawn"]).mean(0) - exact) < 4.5 * error).all()


def test_the_fast_recursions_equal_the_plain_one_where_probabilities_underflow(x64):
    rng = np.random.default_rng(1)
    log_lik = rng.normal(size=(3000, K)) * 40 - 1000
    first = np.arange(3000) == 0

    def fast(logits, log_lik):
        chain = recursions.Chain.of(jax.nn.log_softmax(logits)[None], first)
        return recursions.log_terms_in_total(chain, log_lik).sum()

    def plain(logits, log_lik):
        log_p = jax.nn.log_softmax(logits)
        return recursions.plain_forward(log_p[-1], log_p[:-1], log_lik)

    at = rng.normal(size=(K + 1, K)) * 20, log_lik
    ours, theirs = (jax.jit(jax.value_and_grad(f, (0, 1)))(*at) for f in (fast, plain))
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-7)


def test_viterbi_finds_the_most_probable_path(x64):
    viterbi = jax.jit(recursions.viterbi)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        table, log_lik = rng.dirichlet(np.ones(K) / 2, (6, K + 1)), rng.normal(size=(6, K))
        path = viterbi(recursions.Chain(table[:, -1], table[:, :-1], np.arange(6) == 0), log_lik)
        log_p = oracles.log_paths(table[0, -1], table[:, :-1], log_lik)
        assert path.tolist() == Z[log_p.argmax()].tolist()
