"""Which average a described column gets, with the true memberships of a known mixture."""

import numpy as np
import pytest
from cases import survey
from scipy.special import expit

from mixzoo.diagnostics.explaining import averages, dependence


def overlapping(seed, n=1000):
    rng = np.random.default_rng(seed)
    z = rng.integers(2, size=n)
    X = rng.normal(size=(n, 3)) + np.outer(z - 0.5, [1.5, 1, 0])
    p = expit(X @ [1.5, 1, 0])
    return X, z, np.column_stack([1 - p, p]), rng


def depends(y, X, membership, discrete=False):
    discrete = np.full(X.shape[1], discrete)
    Y, terms = np.reshape(y, (len(X), -1)).astype(float), dependence.linear_terms(X, discrete)
    return dependence.dependence(Y, X, discrete, terms, membership, np.ones(len(X)))


DERIVED = {
    "rescaled": lambda a, b, c: 60 - 15 * a,
    "exponential": lambda a, b, c: np.exp(2 * a),
    "rank": lambda a, b, c: a.argsort().argsort(),
    "rounded": lambda a, b, c: np.round(3 * a),
    "bands": lambda a, b, c: np.eye(4)[np.digitize(a, [-1, 0, 1])],
    "distance": lambda a, b, c: np.abs(a - 0.5),
    "total": lambda a, b, c: a + b + c,
    "score": lambda a, b, c: 2 * a - b + 0.3 * c,
    "ratio": lambda a, b, c: (70 + 10 * a) / (1.7 + 0.1 * b) ** 2,
    "product": lambda a, b, c: a * b,
    "larger": lambda a, b, c: np.maximum(a, b),
    "comparison": lambda a, b, c: a > b,
    "with gaps": lambda a, b, c: np.where(c > 1, np.nan, 3 * a),
}


@pytest.mark.parametrize("name", DERIVED)
def test_a_function_of_the_modelled_columns_is_recognised(name):
    X, _, membership, _ = overlapping(0)
    assert depends(DERIVED[name](*X.T), X, membership).on == "modelled"


def test_a_copy_is_recognised_through_rounding_or_gaps_in_the_modelled_column():
    X, _, membership, rng = overlapping(0)
    gaps = rng.random(X.shape) < 0.1
    for y in (np.exp(X[:, 0]), 5 * X[:, 0]):
        assert depends(y, X.round(1), membership).on == "modelled"
        assert depends(y, np.where(gaps, np.nan, X), membership).on == "modelled"


def test_scores_of_yes_and_no_answers_are_recognised():
    answers, _ = survey(0, 800)
    total, X = answers.sum(1), answers.astype(float)
    p = expit((2 * total - 5) * np.log(0.72 / 0.28))
    for y in (
        total,
        total >= 3,
        X[:, :3].sum(1),
        1 - X[:, 0],
        X[:, :2].max(1),
        X[:, :3].sum(1) > 1,
    ):
        assert depends(y, X, np.column_stack([1 - p, p]), discrete=True).on == "modelled"


@pytest.mark.parametrize("copies", [1, 8])
def test_an_outcome_is_left_to_the_correction(copies):
    for seed in range(5):
        X, z, membership, rng = overlapping(seed)
        rows = np.repeat(np.argsort(z), copies)  # sorted, as tables often are
        for y in (z, z + rng.normal(size=len(z)), rng.random(len(z)) < 0.02 + 0.2 * z):
            assert depends(y[rows], X[rows], membership[rows]).on == "group"


def test_a_direct_effect_is_allowed_for():
    errors, uncorrected = [], []
    for seed in range(30):
        X, z, membership, rng = overlapping(seed)
        y = (2 * z + X[:, 0] + rng.normal(size=len(z)) / 2)[:, None]
        found = depends(y, X, membership)
        assert found.on == "both"
        terms = dependence.linear_terms(X, np.zeros(3, bool))[:, list(found.terms)]
        equal = np.ones(len(z))
        errors.append(np.ptp(averages.partly_corrected(membership, y, equal, terms)) - 3.5)
        uncorrected.append(np.ptp(averages.corrected(membership, y, equal)) - 3.5)
    assert abs(np.mean(errors)) < 4 * np.std(errors) / np.sqrt(30) < np.mean(uncorrected)
