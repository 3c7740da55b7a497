"""Blocked Gibbs sampling where it needs Metropolis steps, against enumeration and quadrature."""

import numpy as np
import oracles
import pytest
from cases import COUNTS, FAMILIES, WEIGHTS, quiet_fit
from numpyro import distributions as dist
from numpyro import sample
from scipy.special import log_expit, softmax

import mixzoo as mz
from mixzoo import models as m

LONG = {"chains": 2, "draws": 8000, "warmup": 200}


def disguised(X):
    """The Poisson family of the other tests, in a form that is not seen to be conjugate."""
    rates = sample("rates", dist.Gamma(1.8, 0.45).expand([2]).to_event(1))
    sample("x", dist.Poisson((rates**2) ** 0.5 + 1e-300).to_event(1), obs=X)


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["dirichlet", "sticks"])
def test_a_family_that_is_not_conjugate(weights):
    prior, log_prior = WEIGHTS[weights]
    fit = quiet_fit(mz.Mixture(prior, m.Component(disguised)), COUNTS, "gibbs", **LONG)
    exact = oracles.posterior(log_prior, FAMILIES["poisson"].oracle, COUNTS)
    assert oracles.partition_error(fit.idata.posterior["labels"].values, exact) < 5


def test_covariates_of_the_weights():
    x = np.array([-1.0, -1, 1, 1, 1, -1, 0]) * (7 / 6) ** 0.5  # standardised already
    case, scale = FAMILIES["poisson"], 1.5
    nodes, masses = np.polynomial.hermite_e.hermegauss(60)
    contrast = 2**0.5 * scale * nodes  # of the two clusters' coefficients
    logits = contrast[:, None, None] + contrast[:, None] * x
    log_p = []
    for z in oracles.partitions(7):
        prior = masses @ np.exp(log_expit(np.where(z, logits, -logits)).sum(-1)) @ masses
        rows = sum(oracles.marginal(case.oracle, COUNTS[z == k]) for k in set(z) if z.max() < 2)
        log_p.append(np.log(prior) + rows if z.max() < 2 else -np.inf)
    model = mz.Mixture(m.CovariateWeights(2, [2], scale), case.family)
    fit = quiet_fit(model, np.column_stack([COUNTS, x]), "gibbs", **LONG)
    assert oracles.partition_error(fit.idata.posterior["labels"].values, softmax(log_p)) < 5
