import numpy as np
import pytest
from cases import blobs, quiet_fit

import mixzoo as mz
from mixzoo import models as m

X, _ = blobs()


@pytest.fixture(scope="module")
def fits():
    return {k: quiet_fit(mz.KnownCovGMM(k), X, "em", restarts=2) for k in (2, 3)}


@pytest.mark.filterwarnings("ignore::mixzoo.FitWarning")
@pytest.mark.slow
def test_the_galaxies_prefer_several_components():
    model = mz.Mixture(m.Dirichlet(1), m.Gaussian())
    table, _ = mz.sweep(model, mz.datasets.load("galaxies"), [1, 3, 5])
    assert table.index[-1] == 1 and (table["criterion"] == "loo").all()
    assert table.loc[1, "elpd_diff"] > 2 * table.loc[1, "se_diff"]


def test_held_out_is_the_sum_of_the_scores(fits):
    test = blobs(1)[0]
    table = mz.compare(fits, test=test)
    assert table.index.tolist() == [3, 2] and table.loc[3, "elpd_diff"] == 0
    scores = fits[3].score_samples(test)
    assert table.loc[3, "elpd"] == pytest.approx(scores.sum())
    assert table.loc[3, "se"] == pytest.approx(scores.std() * np.sqrt(272))


def test_k_fold_scores_rows_that_were_left_out(fits):
    table = mz.compare(fits, folds=4)
    optimism = fits[3].objective[-1] - table.loc[3, "elpd"]
    assert 2 < optimism < 20  # about the 8 free parameters


def test_unlike_things_are_refused(fits):
    other = quiet_fit(mz.KnownCovGMM(3), X + 1, "em", restarts=1)
    with pytest.raises(ValueError, match="different data"):
        mz.compare(fits | {"other": other})
    with pytest.raises(ValueError, match="criterion='kfold'"):
        mz.compare(fits, "loo")
    counts = abs(X).round()
    models = {"real": mz.KnownCovGMM(3), "count": mz.Mixture(m.Dirichlet(3), m.Poisson())}
    with pytest.raises(ValueError, match="a density and the other a probability"):
        mz.sweep(models, counts, method="em", restarts=1)
