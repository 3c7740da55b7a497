"""What every family must pass: given the draws, a row does not depend on the other rows."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from cases import CODES, COUNTS, FAMILIES, REAL, own
from numpyro import handlers
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions import biject_to
from numpyro.infer import MCMC, NUTS, Predictive, log_likelihood
from numpyro.infer.util import log_density, potential_energy, unconstrain_fn
from scipy import stats
from scipy.special import logsumexp

import mixzoo as mz
from mixzoo import models as m
from mixzoo.models.mixture import sample_prior


def follows_the_rows(X):
    centre = numpyro.sample("centre", dist.Normal(X.mean(0), 1 + X.std(0)))
    numpyro.sample("x", dist.Cauchy(centre, np.array([300, 0.02])), obs=X)


WIDE = REAL * [300, 0.02] + [4000, 1]
MIXED = np.c_[WIDE, CODES]
CASES = {name: (case.family, case.X) for name, case in FAMILIES.items()} | {
    f"default {type(family).__name__}": (family, X)
    for family, X in [
        (m.Gaussian(), WIDE),
        (m.DiagonalGaussian(), WIDE),
        (m.SphericalGaussian(), WIDE),
        (m.KnownCovGaussian([9e4, 1e-3]), WIDE),
        (m.SharedCovGaussian(), WIDE),
        (m.HierarchicalGaussian(), WIDE),
        (m.WarpedGaussian(), np.exp(REAL)),
        (m.StudentT(), WIDE),
        (m.Regression(1, [0]), WIDE),
        (m.Component(follows_the_rows), WIDE),
        (m.Poisson(), COUNTS),
        (m.NegativeBinomial(), COUNTS),
        (m.Ordinal(), CODES),
        (m.Columns({(0, 1): m.HierarchicalGaussian(), 2: m.Categorical(), 3: m.Ordinal()}), MIXED),
    ]
}
MODELS = {name: (mz.Mixture(m.Dirichlet(2), family), X) for name, (family, X) in CASES.items()}
MODELS["covariates"] = mz.Mixture(m.CovariateWeights(2, [0]), m.DiagonalGaussian()), WIDE


def drawn(model, X):
    """The trace at random values of the sites. Drawing from the priors takes longer to compile."""
    rng = np.random.default_rng(0)

    def value(site):
        if site["type"] == "sample" and not site["is_observed"]:
            bijection = biject_to(site["fn"].support)
            return bijection(rng.normal(size=bijection.inverse_shape(site["fn"].shape())))

    return handlers.trace(handlers.substitute(model, substitute_fn=value)).get_trace(X)


def test_every_family_is_covered():
    exported = [getattr(m, name) for name in m.__all__]
    families = {f for f in exported if isinstance(f, type) and issubclass(f, m.Family)}
    covered = {type(family) for family, _ in CASES.values()}
    assert families - covered == {m.Family, m.ConjugateFamily}


@pytest.mark.parametrize("name", MODELS)
def test_a_rows_likelihood_does_not_depend_on_the_others(name, x64):
    model, X = own(MODELS[name])
    subsets = [[0, 1, 2], [1]]

    @jax.jit
    def scores():
        trace = drawn(model, X)
        draw = {n: site["value"] for n, site in trace.items() if n not in ("obs", "rows")}
        parts = [X, *(X[rows] for rows in subsets)]
        return [log_likelihood(model, draw, part, batch_ndims=0)["obs"] for part in parts]

    whole, *parts = map(np.asarray, scores())
    assert np.isfinite(whole).all()
    for rows, alone in zip(subsets, parts, strict=True):
        np.testing.assert_allclose(alone, whole[rows], rtol=1e-6)


@pytest.mark.parametrize("name", ["default SharedCovGaussian", "default HierarchicalGaussian"])
def test_the_sampler_sees_the_same_density_as_in_standardised_units(name, x64):
    model, X = own(MODELS[name])
    family = model.bind(X)[1]
    renamed = {
        "centres": "standard_means",
        "scales": "relative_scales",
        "shared_shape_in_data_units": "shared_shape",
    }

    def prior():
        sample_prior(model.weights.prepare(len(X), 2), family)

    @jax.jit
    def energies():
        trace = drawn(model, X)
        values = {n: s["value"] for n, s in trace.items() if s["type"] == "sample" and n != "obs"}
        free = unconstrain_fn(model, (X,), {}, values)
        standard = {renamed.get(n, n): value for n, value in free.items()}
        rows = trace["obs"]["fn"].log_prob(X).sum()
        return potential_energy(model, (X,), {}, free), potential_energy(
            prior, (), {}, standard
        ) - rows

    np.testing.assert_allclose(*energies())


def test_a_category_that_the_draws_never_saw_has_no_chance():
    model = mz.Mixture(m.Dirichlet(2), m.Categorical())
    new = np.array([[0, 1], [0, 2], [3, 0]])

    @jax.jit
    def scores():
        draw = {n: s["value"] for n, s in drawn(model, CODES).items() if n not in ("obs", "rows")}
        return log_likelihood(model, draw, new, batch_ndims=0)["obs"]

    assert np.isfinite(scores()).tolist() == [True, False, False]


@pytest.mark.slow
def test_nuts_on_a_column_in_the_thousands_scores_and_predicts_new_rows():
    seconds = 60.0 * mz.datasets.load("faithful")["waiting"].to_numpy()
    model = mz.KnownCovGMM(2, cov=360.0**2, prior_mean=4200, prior_cov=1200.0**2)
    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0), seconds, extra_fields=("num_steps",))
    draws, shortest = mcmc.get_samples(), np.sort(seconds)[:20]
    means, weights = np.asarray(draws["means"][..., 0]), np.asarray(draws["weights"])
    assert {"standard_means", "sticks"} <= set(draws)
    assert mcmc.get_extra_fields()["num_steps"].mean() < 16
    assert effective_sample_size(np.sort(means)[None]).min() > 100

    each = stats.norm.logpdf(shortest[:, None], means[:, None], 360)
    expected = logsumexp(each, b=weights[:, None], axis=-1)
    np.testing.assert_allclose(log_likelihood(model, draws, shortest)["obs"], expected, rtol=1e-4)
    new = Predictive(model, draws)(jax.random.key(1), shortest, observed=False)["obs"]
    assert abs(new.mean() - (weights * means).sum(1).mean()) < 4 * new.std() / new.size**0.5

    first = {name: value[0] for name, value in draws.items()}
    prior = log_density(model, (shortest,), {}, first)[0] - expected[0].sum()
    by_scipy = stats.norm.logpdf(means[0], 4200, 1200).sum() + np.log(weights[0]).sum()
    assert prior == pytest.approx(by_scipy, abs=1e-2)
