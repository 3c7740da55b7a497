"""The textbook functions against the fast models with the same priors, and under plain NumPyro."""

import ast
import inspect
import re
import textwrap
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from cases import BINARY, REAL, own, quiet_fit
from jax.flatten_util import ravel_pytree
from numpyro import handlers, optim
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import constrain_fn, log_likelihood, potential_energy, unconstrain_fn
from scipy import stats
from scipy.special import logsumexp

import mixzoo as mz
from mixzoo import models as m
from mixzoo.models import textbook

KEY = jax.random.key(0)
MATRIX, CENTRE = np.array([[1.3, 0.4], [0.4, 0.8]]), np.array([10.3, -0.2])
BETA = {"concentration": np.array([0.8, 1.5, 2.0]), "a": 1.4, "b": 2.2}
KNOWN = {"cov": MATRIX, "concentration": 1.5, "prior_mean": CENTRE, "prior_cov": np.array([3.0, 2])}
NIW = {"prior_mean": CENTRE, "kappa": 0.6, "dof": 6.0, "scale": 2 * MATRIX}
SHARED = {"prior_mean": CENTRE, "prior_cov": 3 * MATRIX, "scales": np.array([0.9, 1.2]), "lkj": 3.0}
# The function's arguments after X, the fast model with the same priors, and the rows.
PAIRS = {
    "bernoulli_mixture": ({"n_components": 3, **BETA}, mz.BernoulliMixture(3, **BETA), BINARY),
    "known_cov_gmm": ({"n_components": 3, **KNOWN}, mz.KnownCovGMM(3, **KNOWN), REAL),
    "niw_dpmm": (
        {"truncation": 3, "alpha": 1.3, **NIW},
        mz.TruncatedDP(3, 1.3, m.Gaussian(**NIW)),
        REAL,
    ),
    "truncated_dp": (
        {"truncation": 3, "alpha": 1.3, **SHARED},
        mz.TruncatedDP(3, 1.3, m.SharedCovGaussian(**SHARED)),
        REAL,
    ),
}
NAMED = dict(
    zip(PAIRS, (mz.BernoulliMixture, mz.KnownCovGMM, mz.NIWDPMM, mz.TruncatedDP), strict=True)
)


def textbook_sites(name, reported, arguments):
    """The function's sampled sites, from what the fast model reports."""
    weights = reported["weights"]
    sites = {site: reported[site] for site in ("probs", "means") if site in reported}
    if "truncation" not in arguments:
        return sites | {"weights": weights}
    sites["sticks"] = (weights / jnp.cumsum(weights[::-1])[::-1])[:-1]
    if name == "niw_dpmm":
        return sites | {"covariances": reported["covariances"]}
    root = jnp.linalg.cholesky(reported["covariances"][0])
    return sites | {"correlation_root": root / arguments["scales"][:, None]}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "truncated_dp")) for n in PAIRS]
)
def test_the_joint_density_is_the_fast_models(name, x64):
    """The two sample different sites, so their densities differ by the Jacobian between those."""
    (arguments, fast, X), plain = own(PAIRS[name]), getattr(textbook, name)

    def gap(key):
        trace = handlers.trace(handlers.seed(fast, key)).get_trace(X)
        latent = {n: s["value"] for n, s in trace.items() if s["type"] == "sample" and n != "obs"}
        free, unravel = ravel_pytree(unconstrain_fn(fast, (X,), {}, latent))

        def translated(free):
            reported = constrain_fn(fast, (X,), {}, unravel(free), return_deterministic=True)
            return unconstrain_fn(plain, (X,), arguments, textbook_sites(name, reported, arguments))

        jacobian = jax.jacfwd(lambda free: ravel_pytree(translated(free))[0])(free)
        theirs = -potential_energy(plain, (X,), arguments, translated(free))
        ours = -potential_energy(fast, (X,), {}, unravel(free))
        return theirs + jnp.linalg.slogdet(jacobian)[1] - ours

    np.testing.assert_allclose(list(map(jax.jit(gap), jax.random.split(KEY, 5))), 0, atol=1e-7)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "known_cov_gmm")) for n in PAIRS]
)
def test_nuts_svi_and_predictive_take_the_function(name):
    (arguments, _, X), plain = own(PAIRS[name]), getattr(textbook, name)

    @jax.jit  # as one program, which compiles faster than its operations one by one
    def run(key):
        mcmc = MCMC(NUTS(plain), num_warmup=150, num_samples=150, progress_bar=False)
        mcmc.run(key, X, **arguments)
        draws = mcmc.get_samples()
        new = Predictive(plain, draws)(key, X, **arguments, observed=False)["obs"]
        svi = SVI(plain, AutoNormal(plain), optim.Adam(0.05), Trace_ELBO())
        return draws, new, svi.run(key, 300, X, **arguments, progress_bar=False).losses

    draws, new, losses = jax.tree.map(np.asarray, run(KEY))
    np.testing.assert_allclose(draws["weights"].sum(1), 1, rtol=1e-5)
    centres = draws["probs" if name == "bernoulli_mixture" else "means"]
    expected = (draws["weights"][..., None] * centres).sum(1)
    assert (abs(expected.mean(0) - X.mean(0)) < X.std(0)).all() and expected.std(0).min() > 0
    errors = new - expected[:, None]  # independent, given the draws
    assert new.shape == (150, *X.shape)
    assert (abs(errors.mean((0, 1))) < 4 * errors.std((0, 1)) / np.sqrt(150 * len(X))).all()
    assert losses[-50:].mean() < losses[:10].mean()


@pytest.mark.parametrize("name", PAIRS)
def test_one_column_and_the_default_priors_serve(name):
    def drawn(key):
        plain = getattr(textbook, name)
        return Predictive(plain, num_samples=4)(key, np.ones(6), 3, observed=False)["obs"]

    assert jax.eval_shape(drawn, KEY).shape == (4, 6, 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", PAIRS)
def test_the_posterior_is_the_collapsed_samplers(name, x64):
    """By the predictive density at each row, which does not depend on the components' order."""
    (arguments, fast, X), plain = own(PAIRS[name]), getattr(textbook, name)
    if name == "niw_dpmm":  # the process itself, against a truncation that leaves out 7e-4 of it
        arguments, fast = {**arguments, "truncation": 6, "alpha": 0.3}, mz.NIWDPMM(0.3, **NIW)
    if name == "truncated_dp":  # conjugate once the prior holds the correlation at 0
        arguments = arguments | {"lkj": 1e5}
        known = m.KnownCovGaussian(SHARED["scales"] ** 2, CENTRE, SHARED["prior_cov"])
        fast = mz.TruncatedDP(3, 1.3, known)
    mcmc = MCMC(NUTS(plain), num_warmup=500, num_samples=4000, progress_bar=False)
    mcmc.run(KEY, X, **arguments)
    theirs = np.exp(log_likelihood(plain, mcmc.get_samples(), X, **arguments)["obs"])
    fit = quiet_fit(fast, X, "collapsed", chains=1, draws=4000)
    ours = np.exp(fit.score_samples(X, "each"))

    def error(draws):
        batches = [batch.mean(0) for batch in np.array_split(np.asarray(draws), 25)]
        return np.std(batches, axis=0, ddof=1) / 5

    assert (abs(theirs.mean(0) - ours.mean(0)) < 4.5 * np.hypot(error(theirs), error(ours))).all()
    assert (error(theirs) < 0.03 * ours.mean(0)).all()  # or the comparison would say little


def bare(source):
    """A function's syntax, without its annotations and its docstring."""
    (function,) = ast.parse(textwrap.dedent(source)).body
    function.returns, function.body = None, function.body[bool(ast.get_docstring(function)) :]
    for argument in function.args.args:
        argument.annotation = None
    return ast.dump(function)


@pytest.mark.parametrize("name", PAIRS)
def test_the_docstring_and_the_manual_show_the_function_as_it_is(name):
    source = inspect.getsource(getattr(textbook, name))
    page = (Path(__file__).parents[2] / "docs" / "textbook.md").read_text("utf-8")
    in_page = re.search(rf"^def {name}\(.*?(?=^```)", page, re.M | re.S)
    in_docstring = re.search(
        rf"^    def {name}\(.*?(?=\n\n)", inspect.getdoc(NAMED[name]), re.M | re.S
    )
    assert bare(in_page[0]) == bare(in_docstring[0]) == bare(source)
    assert len(source.rpartition('"""')[2].strip().splitlines()) <= 20


def test_the_manual_shows_the_hidden_markov_model_as_it_is():
    page = (Path(__file__).parents[2] / "docs" / "textbook.md").read_text("utf-8")
    in_page = re.search(r"^def hidden_markov\(.*?(?=^```)", page, re.M | re.S)[0]
    source = inspect.getsource(textbook.hidden_markov)
    assert bare(in_page) == bare(re.sub(r"def step\(.*:\n", "def step(predicted, x):\n", source))


def test_the_hidden_markov_model_sums_over_every_path_as_the_fast_one_does(x64):
    family = m.KnownCovGaussian(1.3, 10.0, 4.0)
    fast, X = mz.Mixture(m.Markov(m.Dirichlet(3)), family), own(REAL)

    @jax.jit
    def both(key):
        trace = handlers.trace(handlers.seed(fast, key)).get_trace(X)
        sites = {name: trace[name]["value"] for name in ("initial", "transitions", "means")}
        plain = log_likelihood(textbook.hidden_markov, sites, X, 3, cov=1.3, batch_ndims=0)
        return sites, plain["obs"].sum(), trace["obs"]["fn"].log_prob(X).sum()

    sites, *totals = jax.tree.map(np.asarray, both(KEY))
    log_lik = stats.norm.logpdf(X[:, None], sites["means"], 1.3**0.5).sum(-1)
    exact = logsumexp(oracles.log_paths(sites["initial"], sites["transitions"], log_lik))
    np.testing.assert_allclose(totals, exact)


@pytest.mark.slow
@pytest.mark.parametrize("fast", [False, True])
def test_numpyro_samples_and_simulates_a_hidden_markov_model(fast):
    x = np.repeat([-3.0, 3, -3, 3], 15) + np.random.default_rng(0).normal(size=60)
    model = partial(textbook.hidden_markov, n_components=2)
    if fast:
        model = mz.Mixture(m.Markov(m.Dirichlet(2)), m.KnownCovGaussian(1.0, 0.0, 25.0))
    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(KEY, x)
    if fast:
        with pytest.raises(ValueError, match="Markov"):
            mz.from_numpyro(mcmc)
    else:  # each step is an ordinary mixture, and what its weights come from cannot be permuted
        data = mz.from_numpyro(mcmc)
        assert data.posterior.attrs["unaligned"] == "initial, transitions"
        theirs = log_likelihood(model, mcmc.get_samples(), x)["obs"]
        np.testing.assert_allclose(data.log_likelihood["obs"][0], theirs, atol=1e-4)
    staying = np.sort(mcmc.get_samples()["transitions"].mean(0).diagonal())
    np.testing.assert_allclose(
        staying, [29 / 32, 29 / 31], atol=0.02
    )  # the states are plain to see
    new = Predictive(model, mcmc.get_samples())(KEY, x, observed=False)["obs"][..., 0]
    assert np.mean(np.diff(np.sign(new)) != 0) == pytest.approx(1 - staying.mean(), abs=0.02)
