"""Results that others have published, reached with default restarts and iterations."""

import os

import numpy as np
import oracles
import pytest
from cases import quiet_fit

import mixzoo as mz
from mixzoo import models as m

pytestmark = pytest.mark.exact


@pytest.mark.slow
def test_faithful_cluster_count_matches_bnpmix():
    X = mz.datasets.load("faithful").to_numpy()
    fit = quiet_fit(mz.NIWDPMM(1.0, 0.0, 0.1, 4, 0.3), (X - X.mean(0)) / X.std(0), draws=5000)
    batches = fit.idata.posterior["n_clusters"].values.reshape(40, -1).mean(1)
    assert abs(batches.mean() - 5.05) < 3 * np.hypot(0.05, batches.std() / np.sqrt(40))


def test_faithful_likelihood_matches_mclust():
    fit = mz.fit(mz.Mixture(m.Dirichlet(2), m.Gaussian()), mz.datasets.load("faithful"), "em")
    assert fit.converged and fit.objective[-1] == pytest.approx(-1130.264, abs=1e-3)
    assert fit.score_samples(fit.data).sum() == pytest.approx(fit.objective[-1])
    assert fit.objective[-1] == fit.restart_objectives.max()


def test_carcinoma_matches_polca_and_bic_picks_three():
    table, fits = mz.sweep(
        mz.BernoulliMixture(2), mz.datasets.load("carcinoma"), [2, 3, 4], method="em"
    )
    found = [fits[k].objective[-1] for k in (2, 3, 4)]
    np.testing.assert_allclose(found, [-317.2568, -293.705, -289.2858], atol=1e-3)
    assert table["bic"].idxmin() == 3 and table.loc[3, "bic"] == pytest.approx(697.14, abs=0.01)
    assert table.index[0] == 3 and table.index[table["recommended"]].tolist() == [3]
    assert table.loc[3, "smallest"] == pytest.approx(0.1817, abs=1e-3)  # as poLCA prints it
    assert 0.9 < table.loc[3, "entropy"] < table.loc[2, "entropy"] < 1
    assert (table["icl"] > table["bic"]).all() and (table["criterion"] == "kfold").all()


@pytest.mark.parametrize(
    ("name", "published", "digits"),
    [
        pytest.param("gss82.csv", {2: -2783.268}, 3, marks=pytest.mark.slow),
        pytest.param("gss82.csv", {3: -2754.545, 4: -2746.621}, 3, marks=pytest.mark.slow),
        pytest.param(
            "election.csv", {1: -18647.31, 2: -17344.92, 3: -16714.66}, 2, marks=pytest.mark.slow
        ),
    ],
)
def test_latent_classes_match_polca(reference, name, published, digits):
    data = reference(name).dropna()
    for k, value in published.items():
        fit = quiet_fit(mz.Mixture(m.Dirichlet(k), m.Categorical()), data, "em")
        assert fit.objective[-1] == pytest.approx(value, abs=10**-digits)


def test_three_blobs_cavi(reference):
    fit = mz.fit(mz.KnownCovGMM(3, 1.0, 1.0, 0.0, 1.0), reference("three_blobs.csv"), "cavi")
    p = {name: value[np.argsort(fit.params["means"][:, 0])] for name, value in fit.params.items()}
    np.testing.assert_allclose(
        p["means"], [[1.262, 1.690], [4.491, 4.158], [7.399, 7.402]], atol=2e-3
    )
    np.testing.assert_allclose(p["mean_covariances"][:, 0, 0], [0.0519, 0.0522, 0.0407], atol=2e-4)
    np.testing.assert_allclose(p["weights"], [0.306, 0.304, 0.390], atol=2e-3)
    weights = fit.idata.posterior["weights"].values[0]
    assert abs(oracles.z_scores(weights, fit.params["weights"])).max() < 4


@pytest.mark.parametrize("method", ["gibbs", pytest.param("collapsed", marks=pytest.mark.slow)])
def test_three_bumps(reference, method):
    fit = mz.fit(
        mz.KnownCovGMM(3, 0.01, 1 / 3, 0.0, 1.0), reference("three_bumps.csv")["x"], method
    )
    order = np.argsort(fit.params["means"][:, 0])
    # The published values are those of the generating labels: allow a posterior deviation.
    np.testing.assert_allclose(fit.params["means"][order, 0], [-0.404, -0.007, 0.597], atol=0.007)
    np.testing.assert_allclose(fit.params["weights"][order], [0.305, 0.202, 0.493], atol=0.014)


@pytest.mark.slow
@pytest.mark.skipif("MIXZOO_MNIST" not in os.environ, reason="MIXZOO_MNIST is not set")
def test_bernoulli_em_classifies_mnist():
    images, labels, test_images, test_labels = mz.datasets.load_mnist()
    fit = quiet_fit(mz.BernoulliMixture(60), images > 127, "em", max_iter=50)
    accuracy = (fit.name_clusters(labels)[fit.predict(test_images > 127)] == test_labels).mean()
    print(f"Test accuracy {accuracy:.4f}")
    assert accuracy >= 0.79


@pytest.mark.parametrize(
    ("family", "published"),
    [
        (m.SphericalGaussian, {2: -1709.529, 3: -1637.434}),
        pytest.param(m.DiagonalGaussian, {2: -1147.806, 3: -1127.008}, marks=pytest.mark.slow),
        pytest.param(m.SharedCovGaussian, {2: -1140.187, 3: -1126.316}, marks=pytest.mark.slow),
    ],
)
def test_faithful_under_simpler_covariances_matches_mclust(family, published):
    for k, value in published.items():
        fit = quiet_fit(mz.Mixture(m.Dirichlet(k), family()), mz.datasets.load("faithful"), "em")
        assert fit.objective[-1] == pytest.approx(value, abs=0.02)


@pytest.mark.slow
def test_cheating_with_a_covariate_matches_polca(reference):
    data = reference("cheating.csv").dropna()
    fit = mz.fit(mz.Mixture(m.CovariateWeights(2, ["GPA"]), m.Bernoulli()), data, "em")
    assert fit.objective[-1] == pytest.approx(-429.6384, abs=0.02)
    assert fit.information_criteria()["n_parameters"] == 10
    slope = fit.coefficients().set_index("term").loc["GPA"]
    assert slope["of"] == "log odds against cluster 0" and slope["high"] < 0


def test_tone_matches_mixtools(reference):
    model = mz.Mixture(m.Dirichlet(2), m.Regression("tuned", ["stretchratio"]))
    fit = mz.fit(model, reference("tone.csv"), "em")
    assert min(abs(fit.objective[-1] - np.array([141.198, 145.417]))) < 0.02
    assert abs(fit.restart_objectives - 141.198).min() < 0.02


@pytest.mark.slow
def test_whiskey_weighted_by_households_matches_flexmix(reference):
    for k, value in {1: -13995.113, 2: -13371.218, 3: -13170.713}.items():
        fit = quiet_fit(
            mz.BernoulliMixture(k), reference("whiskey.csv"), "em", sample_weight="Freq"
        )
        assert fit.objective[-1] > value - 0.02 and (k > 1 or fit.objective[-1] < value + 0.02)
    assert fit.summary()["size"].sum() == reference("whiskey.csv")["Freq"].sum()
