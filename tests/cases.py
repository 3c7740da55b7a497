"""Every family and weights prior beside its oracle, with hyperparameters away from 1."""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np
import oracles
from scipy import stats

import mixzoo as mz
from mixzoo import models as m

MEAN, COV = np.array([10.4, -0.3]), np.array([[0.6, 0.2], [0.2, 1.7]])
WIDE, SCALE = np.array([[2.5, -0.7], [-0.7, 3.1]]), np.array([[0.9, 0.3], [0.3, 2.2]])
REAL = np.array([[9, -2], [9.4, -1.1], [8.7, 0.2], [11, 1.5], [11.6, 2.4], [10.2, 0.4], [12.5, -1]])
BINARY = np.array([[1, 1, 0], [1, 1, 0], [1, 0, 0], [0, 0, 1], [0, 1, 1], [0, 0, 1], [1, 1, 1.0]])
CODES = np.array([[0, 0], [0, 0], [1, 0], [2, 1], [2, 1], [1, 1], [0, 1.0]])
COUNTS = np.array([[0, 7], [1, 5], [0, 9], [6, 1], [4, 0], [3, 3], [8, 2.0]])


class Case(NamedTuple):
    family: Any
    oracle: Any
    X: np.ndarray
    log_density: Any  # (reported parameters of one component, row) -> SciPy's log density


def _normal(p, x):
    return stats.multivariate_normal.logpdf(x, p["means"], p.get("covariances", COV))


_gaussian = m.Gaussian(MEAN, 0.4, 3.6, SCALE), oracles.niw(MEAN, 0.4, 3.6, SCALE)
_poisson = m.Poisson(1.8, 0.45), oracles.poisson(1.8, 0.45)

FAMILIES = {
    "gaussian": Case(*_gaussian, REAL, _normal),
    "known_cov": Case(
        m.KnownCovGaussian(COV, MEAN, WIDE), oracles.known_cov(COV, MEAN, WIDE), REAL, _normal
    ),
    "diagonal": Case(
        m.DiagonalGaussian(MEAN, 0.3, 2.7, [0.8, 1.9]),
        oracles.diagonal(MEAN, 0.3, 2.7, np.array([0.8, 1.9])),
        REAL,
        lambda p, x: stats.norm.logpdf(x, p["means"], np.sqrt(p["variances"])).sum(),
    ),
    "bernoulli": Case(
        m.Bernoulli([0.4, 0.7, 1.6], 0.3),
        oracles.bernoulli(np.array([0.4, 0.7, 1.6]), 0.3),
        BINARY,
        lambda p, x: stats.bernoulli.logpmf(x, p["probs"]).sum(),
    ),
    "categorical": Case(
        m.Categorical(0.35),
        oracles.categorical(0.35, [3, 2]),
        CODES,
        lambda p, x: np.log(p["probs"][[0, 1], x.astype(int)]).sum(),
    ),
    "poisson": Case(*_poisson, COUNTS, lambda p, x: stats.poisson.logpmf(x, p["rates"]).sum()),
    "columns": Case(
        m.Columns({(0, 2): _gaussian[0], 1: _poisson[0]}),
        oracles.columns(([0, 2], _gaussian[1]), ([1], _poisson[1])),
        np.c_[REAL[:, 0], COUNTS[:, 0], REAL[:, 1]],
        lambda p, x: _normal(p, x[[0, 2]]) + stats.poisson.logpmf(x[1], p["rates"][0]),
    ),
    "spherical": Case(
        m.SphericalGaussian(MEAN, 0.3, 2.7, 1.4),
        oracles.spherical(MEAN, 0.3, 2.7, 1.4),
        REAL,
        lambda p, x: stats.norm.logpdf(x, p["means"], np.sqrt(p["variances"])).sum(),
    ),
    "regression": Case(
        m.Regression(1, [0], 0.6, 3.3, 0.7),
        oracles.regression(REAL, 0.6, 3.3, 0.7),
        REAL,
        lambda p, x: stats.norm.logpdf(x[1], p["coefficients"] @ [1, x[0]], p["noise"]),
    ),
}

WEIGHTS = {
    "dp": (m.DirichletProcess(1.7), oracles.pitman_yor(1.7)),
    "dirichlet": (m.Dirichlet(3, [0.4, 2.2, 0.8]), oracles.dirichlet([0.4, 2.2, 0.8])),
    "equal": (m.EqualWeights(3), oracles.equal(3)),
    "sticks": (m.StickBreaking(4, 1.9), oracles.sticks(4, 1.9)),
    "pitman_yor": (m.PitmanYor(0.6, 0.35), oracles.pitman_yor(0.6, 0.35)),
    "mfm": (
        m.FiniteMixtures([0.1, 0.2, 0.3, 0.4], 0.7),
        oracles.finite_mixtures([0.1, 0.2, 0.3, 0.4], 0.7),
    ),
}


def own(shared):
    """A copy for one test. JAX keeps an array in the precision of the first trace that met it."""
    return copy.deepcopy(shared)


def pair(weights, family):
    """A model, its tiny data set, and the arguments that the oracles take."""
    case, (prior, log_prior) = own(FAMILIES[family]), WEIGHTS[weights]
    return mz.Mixture(prior, case.family), case.X, (log_prior, case.oracle, case.X)


def quiet_fit(*arguments, **options):
    """For tests that do not ask whether the fit warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mz.FitWarning)
        return mz.fit(*arguments, **options)


def blobs(seed=0, sizes=(122, 90, 60)):
    """Three distant groups, in Old Faithful's shape so that the tests share compiled code."""
    truth = np.repeat(np.arange(3), sizes)
    noise = np.random.default_rng(seed).normal(size=(len(truth), 2))
    return np.array([[0.0, 0], [12, 0], [0, 12]])[truth] + noise, truth


def with_gaps(X, family, cells):
    """``X`` with ``cells`` missing, except in a predictor, which cannot be."""
    modelled = ~np.array(family.given(range(X.shape[1]))) if family.wanted() else True
    return np.where(cells & modelled, np.nan, X)


def survey(seed, n=400, items=5, p=0.72):
    """Two equal classes that say yes with the probabilities p and 1 - p, and the true classes."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(2, size=n)
    return (rng.random((n, items)) < np.where(truth, p, 1 - p)[:, None]).astype(int), truth
