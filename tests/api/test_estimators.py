import numpy as np
import pandas as pd
import pytest
from cases import blobs
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import mixzoo as mz
from mixzoo import models as m

pytestmark = pytest.mark.filterwarnings("ignore::mixzoo.FitWarning")
X, TRUTH = blobs()


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("estimator", [mz.MixtureClusterer, mz.MixtureClassifier])
def test_scikit_learns_checks(estimator):
    model = mz.Mixture(m.Dirichlet(3), m.DiagonalGaussian())
    results = check_estimator(estimator(model, method="em", restarts=2, max_iter=50), on_fail=None)
    assert len(results) > 40
    assert not [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]


def test_grid_search_over_a_models_argument_in_a_pipeline():
    clusterer = mz.MixtureClusterer(mz.KnownCovGMM(2, cov=0.03), method="em", restarts=2)
    search = GridSearchCV(
        make_pipeline(StandardScaler(), clusterer),
        {"mixtureclusterer__model__n_components": [1, 2, 3]},
        cv=ShuffleSplit(1, test_size=68, random_state=0),
    ).fit(X)
    assert search.best_params_ == {"mixtureclusterer__model__n_components": 3}
    np.testing.assert_array_equal(search.predict(X), TRUTH)


def test_classifier_is_bayes_rule_over_the_classes_fits():
    frame = pd.DataFrame(np.vstack([X, X + 6]), columns=["a", "b"])
    classes = np.repeat(["low", "high"], 272)
    classifier = mz.MixtureClassifier(mz.NIWDPMM(), chains=1, warmup=50, draws=50).fit(
        frame, classes
    )
    assert classifier.score(frame[["b", "a"]], classes) == 1
    density = np.exp([fit.score_samples(frame) for fit in classifier.fits_]).T
    np.testing.assert_allclose(classifier.predict_proba(frame), density / density.sum(1)[:, None])
