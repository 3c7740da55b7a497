"""The moves that NUTS makes over a truncated Dirichlet process."""

from itertools import permutations

import jax
import numpy as np
import oracles
import pytest
from cases import quiet_fit
from scipy import stats

import mixzoo as mz
from mixzoo.inference.samplers.sticks import reorder
from mixzoo.models.weights.sticks import log_weights_of_sticks, sticks_of


def test_sticks_and_weights_are_inverses(x64):
    logits = np.array([-40.0, 3.0, 0.2, 35.0, -1.0])
    np.testing.assert_allclose(sticks_of(log_weights_of_sticks(logits)), logits)


def test_orders_have_the_probabilities_that_beta_sticks_give_them(x64):
    alpha, weights = 1.7, np.array([0.5, 0.25, 0.15, 0.1])
    orders = np.array(list(permutations(range(4))))
    left = np.cumsum(weights[orders][:, ::-1], 1)[:, :0:-1]
    density = (stats.beta.pdf(weights[orders][:, :-1] / left, 1, alpha) / left).prod(1)

    def move(order, key):
        order = order[reorder(key, alpha, jax.numpy.log(weights)[order])]
        return order, order

    drawn = jax.lax.scan(move, np.arange(4), jax.random.split(jax.random.key(0), 20_000))[1]
    seen = (np.asarray(drawn)[:, None] == orders).all(-1)
    assert abs(oracles.z_scores(1.0 * seen, density / density.sum())).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["faithful", "galaxies", "three blobs"])
def test_the_truncated_dp_passes_at_its_defaults_and_blocked_gibbs_agrees(name):
    X = mz.datasets.three_blobs()[["x", "y"]] if name == "three blobs" else mz.datasets.load(name)
    fits = mz.fit(mz.TruncatedDP(), X), quiet_fit(mz.TruncatedDP(), X, "gibbs", thin=3)
    assert fits[0].method == "nuts" and fits[0].diagnose().ok
    counts = [fit.cluster_count_trace() for fit in fits]
    sizes = [fit.diagnose().table.loc["n_clusters", "ess"] for fit in fits]
    error = np.sqrt(sum(count.var() / size for count, size in zip(counts, sizes, strict=True)))
    assert abs(counts[0].mean() - counts[1].mean()) < 4 * error < 1
