"""The groups that ArviZ's sensitivity checks and LOO-PIT read."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import blobs, pair, quiet_fit
from scipy import special, stats

import mixzoo as mz
from mixzoo.diagnostics import arviz_adapter

matplotlib.use("agg")
newer = pytest.mark.skipif(arviz_adapter.is_legacy(), reason="only ArviZ 1 has it")


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(mz.Mixture(mz.models.Dirichlet(3), mz.models.Gaussian()), blobs()[0])


@pytest.mark.parametrize("method", ["collapsed", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_log_prior_is_scipys(method):
    model, X, _ = pair("dirichlet", "poisson")
    found = quiet_fit(model, X, method, chains=2, warmup=100, draws=100)
    draws, log_prior = found.unaligned().posterior, found.idata.log_prior
    rates = stats.gamma.logpdf(draws["rates"], 1.8, scale=1 / 0.45).sum((2, 3))
    np.testing.assert_allclose(log_prior["components"], rates)
    # In the logits of its sticks, a Dirichlet's density gains the product of the weights.
    shares = np.log(draws["weights"].values) @ [0.4, 2.2, 0.8]
    assert np.ptp(log_prior["weights"].values - shares) < 1e-6


def test_a_dirichlet_process_has_no_log_prior():
    assert not hasattr(
        quiet_fit(mz.NIWDPMM(), blobs()[0], warmup=100, draws=100).idata, "log_prior"
    )


def test_the_cells_log_likelihoods_follow_the_chain_rule(fit):
    data = fit.with_predictions()
    cells, draw = data.log_likelihood["obs"].values[0, 1], data.posterior.isel(chain=0, draw=20)
    weights, means, covariances = (draw[n].values for n in ("weights", "means", "covariances"))
    X, pairs = blobs()[0], zip(means, covariances, strict=True)
    whole = [stats.multivariate_normal.logpdf(X, *own) for own in pairs]
    first = stats.norm.logpdf(X[:, :1], means[:, 0], covariances[:, 0, 0] ** 0.5)
    np.testing.assert_allclose(cells[:, 0], special.logsumexp(first, 1, weights))
    np.testing.assert_allclose(cells.sum(1), special.logsumexp(np.transpose(whole), 1, weights))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_loo_pit_is_uniform_under_the_right_model(fit):
    az, data = arviz_adapter.arviz(), fit.with_predictions()
    column = {"y": "obs"} if arviz_adapter.is_legacy() else {}
    values = az.loo_pit(data, **column)
    assert stats.kstest(np.ravel(values if column else values["obs"]), "uniform").pvalue > 0.01
    with matplotlib.rc_context():
        az.plot_loo_pit(data, **column)
    assert plt.gcf().axes[0].has_data()
    plt.close("all")


@newer
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_psense_finds_a_prior_that_fights_the_data(fit):
    stubborn = mz.models.Gaussian(prior_mean=30, kappa=50, dof=7, scale=4)
    fits = fit, quiet_fit(fit.model.replace(family=stubborn), blobs()[0])
    weak, strong = (
        arviz_adapter.arviz().psense_summary(own.idata, var_names=["means"]) for own in fits
    )
    assert weak["prior"].max() < 0.05 < strong["prior"].max()
