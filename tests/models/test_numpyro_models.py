"""The zoo under plain NumPyro calls, in float32."""

import subprocess
import sys

import jax
import numpy as np
import numpyro.distributions as dist
import oracles
import pytest
from cases import BINARY, REAL, own, pair
from numpyro import handlers, optim
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import expit, logsumexp

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inference import CollapsedGibbs

KEY = jax.random.key(0)
ZOO = {
    "bernoulli": (mz.BernoulliMixture(2), BINARY),
    "known_cov": (mz.KnownCovGMM(2), REAL),
    "niw": (mz.NIWDPMM(dist.Gamma(2.0, 2.0)), REAL),
    "truncated": (mz.TruncatedDP(4), REAL),
}
slow = pytest.mark.slow


@pytest.mark.slow
@pytest.mark.parametrize("name", ZOO)
def test_predictive_draws_rows(name):
    model, X = own(ZOO[name])
    draws = jax.jit(lambda key: Predictive(model, num_samples=100)(key, X, observed=False))(KEY)
    assert draws["obs"].shape == (100, *X.shape) and draws["obs"].dtype == np.float32
    assert np.isfinite(draws["obs"]).all() and draws["obs"].std(0).min() > 0
    np.testing.assert_allclose(draws["weights"].sum(1), 1, rtol=1e-5)


@slow  # CI runs it all the same
@pytest.mark.parametrize("name", ZOO)
def test_nuts_and_svi_take_the_model_as_it_stands(name):
    model, X = own(ZOO[name])
    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=200, progress_bar=False)
    mcmc.run(KEY, X)
    draws = mcmc.get_samples()
    centres = draws["probs" if name == "bernoulli" else "means"]
    overall = np.median((draws["weights"][..., None] * centres).sum(1), axis=0)
    assert (abs(overall - X.mean(0)) < X.std(0)).all()
    svi = SVI(model, AutoNormal(model), optim.Adam(0.05), Trace_ELBO())
    losses = svi.run(KEY, 300, X, progress_bar=False).losses
    assert losses[-50:].mean() < losses[:10].mean()


@pytest.mark.parametrize("name", [pytest.param(n, marks=slow) if n == "niw" else n for n in ZOO])
def test_traced_data_gives_the_same_density(name):
    model, X = own(ZOO[name])

    @jax.jit
    def both(traced):
        trace = handlers.trace(handlers.seed(model, 0)).get_trace(X)
        sites = {n: s["value"] for n, s in trace.items() if s["type"] == "sample" and n != "obs"}
        return [log_density(model, (data,), {}, sites)[0] for data in (X, traced)]

    concrete, traced = map(float, both(X))
    assert traced == pytest.approx(concrete, rel=1e-4)


def test_classic_truncated_dp_has_the_stated_density(x64):
    model = mz.TruncatedDP(3, 1.6, m.SharedCovGaussian(prior_mean=0, prior_cov=25, scales=1, lkj=5))
    X = own(REAL)

    @jax.jit
    def draw(key):
        trace = handlers.trace(handlers.seed(model, key)).get_trace(X)
        sites = {name: site["value"] for name, site in trace.items()}
        return sites, log_density(model, (X,), {}, sites)[0]

    def by_scipy(s):
        v, cov = expit(s["sticks"]), s["covariances"][0]
        np.testing.assert_allclose(np.diag(cov), 1)
        np.testing.assert_allclose(s["weights"], [v[0], (1 - v[0]) * v[1], (1 - v).prod()])
        each = [stats.multivariate_normal.logpdf(REAL, mean, cov) for mean in s["means"]]
        return (
            (stats.beta.logpdf(v, 1, 1.6) + np.log(v * (1 - v))).sum()
            + stats.norm.logpdf(s["means"], 0, 5).sum()
            + stats.beta.logpdf((cov[0, 1] + 1) / 2, 5, 5)
            + logsumexp(np.transpose(each), b=s["weights"], axis=1).sum()
        )

    draws = [jax.tree.map(np.asarray, draw(key)) for key in jax.random.split(KEY, 3)]
    assert np.ptp([density - by_scipy(sites) for sites, density in draws]) < 1e-8


@pytest.mark.parametrize("chain_method", ["sequential", pytest.param("vectorized", marks=slow)])
def test_collapsed_kernel_matches_the_exact_posterior(chain_method):
    model, X, exact = pair("dp", "known_cov")
    chains = 1 if chain_method == "sequential" else 2
    mcmc = MCMC(
        CollapsedGibbs(model, split_merge=1),
        num_warmup=50,
        num_samples=10_000,
        num_chains=chains,
        chain_method=chain_method,
        progress_bar=False,
    )
    mcmc.run(KEY, X)
    assert oracles.partition_error(mcmc.get_samples()["labels"], oracles.posterior(*exact)) < 5
    assert not mcmc.get_extra_fields()["diverging"].any()


@slow
def test_collapsed_kernel_outgrows_its_first_slots():
    model = mz.Mixture(m.DirichletProcess(5.0), m.KnownCovGaussian(0.01))
    mcmc = MCMC(CollapsedGibbs(model), num_warmup=30, num_samples=10, progress_bar=False)
    mcmc.run(KEY, 10.0 * np.arange(80), init_params={"labels": np.zeros(80, int)})
    assert (mcmc.get_samples()["n_clusters"] == 80).all()


def test_numpyro_works_after_arviz_has_imported_it_lazily():
    script = (
        "import mixzoo, arviz; from numpyro.distributions import Gamma; mixzoo.NIWDPMM();"
        "import numpyro; trace = numpyro.handlers.trace(numpyro.factor).get_trace('f', 1.5);"
        "print(trace['f']['fn'].log_factor)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=300)
    assert done.stdout.strip() == b"1.5", done.stderr
