import numpy as np
from cases import blobs, quiet_fit

import mixzoo as mz
from mixzoo.inference.optimisers import plain_cavi


def test_cavi_makes_the_textbooks_updates():
    X, labels = blobs()[0], np.random.default_rng(0).integers(3, size=len(blobs()[0]))
    c, m0 = np.array([0.5, 1.0, 2.5]), np.array([1.0, -2.0])
    S0, Sigma = np.array([[30.0, 4.0], [4.0, 20.0]]), np.array([[9.0, -2.0], [-2.0, 6.0]])
    q, bounds = plain_cavi.ascend(plain_cavi.Model(c, m0, S0, Sigma), X, np.eye(3)[labels], 25)
    model = mz.KnownCovGMM(3, Sigma, c, m0, S0)
    fit = quiet_fit(model, X, "cavi", init=labels, restarts=1, max_iter=25, tol=0)
    assert bounds[-1] > bounds[0] + 100
    np.testing.assert_allclose(fit.objective, bounds, rtol=1e-10)
    largest_first = np.argsort(-q.concentrations)
    np.testing.assert_allclose(fit.params["means"], q.means[largest_first], atol=1e-8)
