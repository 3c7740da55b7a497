"""The fits that each release saved, where a folder of them lies beside the reference data."""

import json

import numpy as np
import pytest
from conftest import REFERENCE_DATA

import mixzoo as mz
from mixzoo.models import gallery

SAVED = sorted((REFERENCE_DATA.parent / "released").glob("*/*.nc"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mixzoo.FitWarning")
@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_it_opens_with_its_labels_and_scores_and_resumes(path):
    fit, expected = mz.load(path), json.loads(path.with_suffix(".json").read_text())
    assert fit.labels.tolist() == expected["labels"]
    if function := getattr(gallery, path.stem.split("-")[0], None):
        fit = fit.with_function(function)
    np.testing.assert_allclose(fit.score_samples(fit.data), expected["scores"], rtol=1e-6)
    assert np.isfinite(fit.resume(2).score_samples(fit.data)).all()
