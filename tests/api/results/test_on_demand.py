import copy
import pickle
import subprocess
import sys

import arviz as az
import numpy as np
from cases import blobs, quiet_fit

import mixzoo as mz
from mixzoo.results import posterior


def test_the_log_likelihood_is_computed_once_and_only_when_it_is_read(monkeypatch):
    calls, compute = [], posterior.log_likelihood
    monkeypatch.setattr(posterior, "log_likelihood", lambda *a: calls.append(1) or compute(*a))
    fit = quiet_fit(mz.NIWDPMM(), blobs()[0], warmup=40, draws=60)
    values, expected = fit.idata.log_likelihood["obs"], compute(fit._setup, fit._clusters)
    assert values.shape == expected.shape and not calls
    np.testing.assert_allclose(values.isel(row=[5, 2], chain=1), expected[1][:, [5, 2]])
    for twin in (copy.deepcopy(values), pickle.loads(pickle.dumps(values)), values):
        np.testing.assert_allclose(twin, expected)
    assert np.isfinite(az.loo(fit.idata, pointwise=True).pareto_k.values).any() and calls == [1]


def test_importing_fit_imports_neither_matplotlib_nor_arviz():
    code = "import sys; from mixzoo import fit; print({'matplotlib', 'arviz'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], timeout=300).strip() == b"set()"
