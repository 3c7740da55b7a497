"""The search's mixture, against SciPy, scikit-learn and sums by brute force."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax
from sklearn.mixture import GaussianMixture

from mixzoo.groups import mixture
from mixzoo.groups.assigning import Located, log_joints
from mixzoo.groups.mixture import Components, Estimator
from mixzoo.groups.separation import Points

ITEMS = np.repeat(np.eye(2), [2, 3], axis=0)


def points(X, levels=None):
    items = np.zeros((0, 0)) if levels is None else ITEMS
    levels = np.zeros((len(X), 0)) if levels is None else levels
    return Points(X, levels, items, np.zeros(items.shape[1], bool))


def test_the_wishart_evidence_is_a_chain_of_student_predictions():
    X, dof, shape = np.random.default_rng(0).normal(size=(7, 3)), 6.0, np.eye(3) + 0.4
    expected = 0.0
    for i, x in enumerate(X):
        df = dof + i - 2
        expected += stats.multivariate_t(shape=(dof * shape + X[:i].T @ X[:i]) / df, df=df).logpdf(
            x
        )
    found = mixture.log_wishart_evidence(X.T @ X, np.array(7.0), np.array(dof), shape)
    assert found - X.size / 2 * np.log(2 * np.pi) == pytest.approx(expected)


def test_the_dirichlet_evidence_is_polyas_urn():
    counts, prior = np.array([[3, 1, 0, 2, 2], [0, 5, 4, 1, 0]]), np.array([0.5, 1, 2, 0.3, 1])
    expected = np.zeros(2)
    for own in counts:
        urn = prior.copy()
        for level in np.repeat(np.arange(5), own):
            item = ITEMS[level].argmax()
            expected[item] += np.log(urn[level] / (urn @ ITEMS)[item])
            urn[level] += 1
    np.testing.assert_allclose(mixture.log_dirichlet_evidence(counts, prior, ITEMS), expected)


def test_memberships_with_and_without_gaps():
    rng = np.random.default_rng(0)
    X, roots = rng.normal(size=(20, 3)), rng.normal(size=(2, 3, 5))
    levels = np.hstack([np.eye(n)[rng.integers(n, size=20)] for n in (2, 3)])
    shares = np.log([[0.2, 0.8, 0.1, 0.3, 0.6], [0.7, 0.3, 0.5, 0.4, 0.1]])
    model = Components(np.log([0.3, 0.7]), rng.normal(size=(2, 3)), roots @ roots.mT, shares)

    def expected(X):
        log_p = model.log_weights + levels @ shares.T
        for (i, k), _ in np.ndenumerate(log_p):
            if (seen := ~np.isnan(X[i])).any():
                normal = model.means[k, seen], model.covariances[k][np.ix_(seen, seen)]
                log_p[i, k] += stats.multivariate_normal(*normal).logpdf(X[i, seen])
        return softmax(log_p, axis=1)

    np.testing.assert_allclose(Estimator(points(X, levels)).expect(model)[0], expected(X))
    gappy = np.where(rng.random(X.shape) < 0.5, np.nan, X)
    found = log_joints(Located(gappy, levels, np.zeros(20, bool)), model)
    np.testing.assert_allclose(softmax(found, axis=1), expected(gappy))


def test_many_rows_outweigh_the_prior():
    rng, side = np.random.default_rng(0), np.arange(20_000) % 4 == 0
    X = rng.normal(size=(20_000, 2))
    X = np.where(side[:, None], X @ [[1.5, 1], [0, 0.5]] + [4, 0], X)
    ours = Estimator(points(X)).fit(np.eye(2)[1 * side]).components
    theirs = GaussianMixture(2, means_init=[[0, 0], [4, 0]], tol=1e-6, random_state=0).fit(X)
    error = 3 / np.sqrt(side.sum())  # of a variance in the smaller group
    np.testing.assert_allclose(ours.means, theirs.means_, atol=error)
    np.testing.assert_allclose(ours.covariances, theirs.covariances_, atol=error)


def test_the_evidence_of_latent_classes_is_the_sum_over_all_labels(monkeypatch):
    """The bound is below the sum, and meets it where no row's class is in doubt."""
    monkeypatch.setattr(mixture, "STRENGTHS", np.array([1.0]))
    n, side = 10, np.arange(10) % 2
    levels, items = np.tile(np.eye(2)[side], 12), np.repeat(np.eye(12), 2, axis=0)
    estimator = Estimator(Points(np.zeros((n, 0)), levels, items, np.zeros(12, bool)))
    labels = np.arange(2**n)[:, None] >> np.arange(n) & 1

    def log_sequence(ones, total):  # under a uniform prior on the chance of a 1
        return stats.betabinom.logpmf(ones, total, 1, 1) - np.log(
            stats.binom.pmf(ones, total, 0.5) * 2.0**total
        )

    of_rows = sum(12 * log_sequence(z @ side, z.sum(1)) for z in (labels, 1 - labels))
    exact = logsumexp(of_rows + log_sequence(labels.sum(1), n))  # p(K = 2) = p(K = 1)
    one, two = (estimator.fit(start).evidence for start in (np.ones((n, 1)), np.eye(2)[side]))
    assert one == pytest.approx(12 * log_sequence(5, n))
    assert exact - 1e-3 < two <= exact
