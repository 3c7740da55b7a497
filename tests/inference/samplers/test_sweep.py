"""The sweep and split-merge on their own, against enumeration and the plain sweep."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from cases import FAMILIES, WEIGHTS, pair

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inference.core.rows import count, statistics
from mixzoo.inference.runtime import compiling
from mixzoo.inference.samplers.split_merge import Partition, plain_propose, propose, split_merge
from mixzoo.inference.samplers.sweep import block_sweep, plain_sweep
from mixzoo.models.core.shortcuts.keys import as_key, seed_words


def block(key, weights, family, X, labels, stats):
    return block_sweep(weights, family, X, labels, stats, jax.random.uniform(key, labels.shape), 3)


def default_block(key, weights, family, X, labels, stats):
    return block_sweep(weights, family, X, labels, stats, jax.random.uniform(key, labels.shape))


def plain(key, weights, family, X, labels, stats):
    return plain_sweep(weights, family, X, labels, stats, jax.random.uniform(key, labels.shape))


def split_merge_alone(key, weights, family, X, labels, stats):
    return split_merge(
        key, weights, family, X, jnp.arange(len(X), dtype=jnp.int32), labels, stats, 3
    )


def one_proposal(propose, **options):
    def move(key, weights, family, X, labels, stats):
        now = Partition(labels, count(labels, len(stats)), stats)
        after = propose(
            key, weights, family, X, jnp.arange(len(X), dtype=jnp.int32)[::-1], now, **options
        )
        return after.labels, after.stats

    return move


def _chain(words, weights, family, X, labels, move, n, slots):
    def step(state, key):
        state = move(key, weights, family, X, *state)
        return state, state[0]

    start = labels, statistics(family, X, labels, slots)
    (labels, stats), draws = jax.lax.scan(step, start, jax.random.split(as_key(words), n))
    return draws, abs(stats - statistics(family, X, labels, slots)).max()


def chain(move, model, X, n, slots=8, labels=None):
    """The labels after each move, and how far the running statistics have drifted by the end."""
    X, family = model.bind(X)
    labels = np.zeros(len(X), np.int32) if labels is None else labels.astype(np.int32)
    arguments = (
        seed_words(0),
        model.weights.prepare(len(X), slots),
        family,
        family.encode(X),
        labels,
    )
    return compiling.call(_chain, *arguments, move=move, n=n, slots=slots, small=X.shape[1] < 10)


# Every family and every prior is quick-tested at least once; `make test-slow` has all pairs.
DIAGONAL = list(zip([*WEIGHTS, "dp", "dp", "mfm"], FAMILIES, strict=True))
PAIRS = [
    pytest.param(w, f, marks=() if (w, f) in DIAGONAL else pytest.mark.slow)
    for w in WEIGHTS
    for f in FAMILIES
]


@pytest.mark.parametrize(("weights", "family"), PAIRS)
def test_sweep_matches_the_exact_posterior_and_the_plain_sweep(weights, family):
    model, X, exact = pair(weights, family)
    draws, drift = chain(block, model, X, 30_000)
    assert oracles.partition_error(draws[100:], oracles.posterior(*exact)) < 5
    assert drift < 1e-9
    np.testing.assert_array_equal(draws[:3000], chain(plain, model, X, 3000)[0])


@pytest.mark.parametrize(
    ("dim", "rows"), [(2, 5003), (14, 301), pytest.param(7, 200, marks=pytest.mark.slow)]
)
def test_block_sweep_equals_plain_sweep_on_larger_data(dim, rows):
    rng = np.random.default_rng(dim)
    X = rng.normal(size=(rows, dim)) + rng.integers(3, size=(rows, 1)) + 1e6
    model, start = mz.NIWDPMM(2.5, kappa=0.3, scale=0.4 * dim), rng.integers(6, size=rows)
    ours, theirs = (chain(move, model, X, 8, 48, start)[0] for move in (default_block, plain))
    assert (ours[0] != start).mean() > 0.2
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("weights", "family"),
    [("dp", "gaussian"), ("sticks", "bernoulli")]
    + [pytest.param(*p, marks=pytest.mark.slow) for p in DIAGONAL[1:]],
)
def test_split_merge_alone_matches_the_exact_posterior(weights, family):
    model, X, exact = pair(weights, family)
    # Long enough that a pair which meets once in 1,000 draws has a nearly normal error.
    draws, _ = chain(split_merge_alone, model, X, 300_000)
    assert oracles.partition_error(draws[200:], oracles.posterior(*exact)) < 5


@pytest.mark.parametrize(
    ("weights", "family"),
    [("mfm", "poisson"), pytest.param("sticks", "gaussian", marks=pytest.mark.slow)],
)
def test_split_merge_equals_the_plain_one(weights, family):
    model, X, exact = pair(weights, family)
    draws, _ = chain(one_proposal(plain_propose), model, X, 100_000)
    assert oracles.partition_error(draws[200:], oracles.posterior(*exact)) < 5
    tuned, _ = chain(one_proposal(propose, size=1), model, X, 5000)
    np.testing.assert_array_equal(tuned, draws[:5000])


class ForgetsAlpha(m.DirichletProcess):
    def log_open(self, n_clusters):
        return jnp.zeros(())


class CountsItself(m.DirichletProcess):
    def log_seat_without(self, counts, own):
        return jnp.broadcast_to(self.log_seat(counts), own.shape)


class StaleDeterminant(m.Gaussian):
    def update(self, cache, x, sign):
        new = super().update(cache, x, sign)
        return self._cache(jnp.hstack([new.sizes[:, :2], cache.sizes[:, 2:]]), new.inverse)


@pytest.mark.parametrize("broken", [ForgetsAlpha, CountsItself, StaleDeterminant])
def test_the_exact_test_catches_a_broken_term(broken):
    model, X, exact = pair("dp", "gaussian")
    part = "family" if issubclass(broken, m.Family) else "weights"
    model = model.replace(**{part: broken(**getattr(model, part).arguments())})
    assert (
        oracles.partition_error(chain(block, model, X, 30_000)[0], oracles.posterior(*exact)) > 10
    )
