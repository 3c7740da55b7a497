import os
import subprocess
import sys

import arviz as az
import numpy as np
import pytest
from cases import blobs, quiet_fit
from scipy import stats
from scipy.signal import lfilter

import mixzoo as mz
from mixzoo import models as m
from mixzoo.diagnostics import comparison, convergence, mixing

X, TRUTH = blobs()


def problems(fit):
    return " ".join(fit.diagnose().problems)


def test_alignment_removes_label_switching():
    fit = mz.fit(mz.KnownCovGMM(3), X, "nuts")
    assert az.rhat(fit.unaligned(), var_names=["means"])["means"].max() > 1.5
    assert az.rhat(fit.idata, var_names=["means"])["means"].max() < 1.02
    assert fit.diagnose().ok and fit.diagnose().table.loc["n_clusters", "r_hat"] == 1


def test_chains_stuck_in_different_modes_are_flagged():
    starts = np.array([TRUTH == 1, TRUTH == 2] * 2, int)
    with pytest.warns(mz.FitWarning, match="chains disagree") as caught:
        fit = mz.fit(mz.KnownCovGMM(2), X, init=starts, split_merge=0, draws=200)
    assert len(caught) == 1
    assert az.rhat(fit.idata, var_names=["means"])["means"].max() > 1.5


def test_one_chain_and_few_draws_are_said_plainly():
    found = problems(quiet_fit(mz.NIWDPMM(), X, chains=1, draws=3))
    assert "One chain" in found and "too few draws to judge convergence: 3" in found


def test_constant_traces():
    assert mixing.rhat(np.full((4, 100), 3)) == 1
    assert mixing.rhat(np.repeat([[3], [3], [4], [3]], 100, axis=1)) == np.inf
    assert mixing.rhat(np.tile([0, 1], (4, 50))) < 1.01  # all equally far from the median
    assert mixing.ess(np.full((4, 100), 3)) == 400
    assert mixing.rhat(np.repeat([[0, 0, 0, 1], [1, 1, 1, 0]], 50, axis=1)) > 1.05


def test_a_full_truncation_is_flagged():
    full, roomy = (
        quiet_fit(mz.TruncatedDP(k, family=m.KnownCovGaussian()), X, "cavi", restarts=2)
        for k in (3, 10)
    )
    assert "Raise truncation" in problems(full) and full.diagnose().last_stick_mass > 0.2
    assert roomy.diagnose().ok


def test_optimiser_problems():
    assert "limit of 3 iterations" in problems(quiet_fit(mz.KnownCovGMM(6), X, "em", max_iter=3))
    assert "duplicates" in problems(quiet_fit(mz.KnownCovGMM(4, cov=4.0), X, "em", restarts=2))
    assert "are empty" in problems(quiet_fit(mz.KnownCovGMM(5), X, "cavi", init=TRUTH))
    spike = np.append(TRUTH[:-1], 3)
    model = mz.Mixture(m.Dirichlet(4), m.Gaussian())
    assert "variance floor" in problems(
        quiet_fit(model, np.vstack([X[:-1], [400, 400]]), "em", init=spike)
    )
    assert "2 of 8 NUTS" in convergence.divergence_problems(np.arange(8) < 2)[0]


def test_psis_matches_the_exact_answer_and_flags_an_outlier():
    """A normal mean under a flat prior, where leaving a row out has a closed form."""
    rng = np.random.default_rng(0)
    y = np.append(rng.normal(size=9), 14)
    means = rng.normal(y.mean(), np.sqrt(0.1), (4, 2000, 1))
    found, shapes = comparison.psis_loo(stats.norm.logpdf(y, means))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 9, np.sqrt(1 + 1 / 9))
    np.testing.assert_allclose(found[:9], exact[:9], atol=0.06)
    assert (shapes[:9] < 0.7).all() and shapes[9] > 0.7


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_ess_and_rhat_of_an_autoregression(rho):
    trace = lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(4, 5000)))
    assert mixing.ess(trace) == pytest.approx(20_000 * (1 - rho) / (1 + rho), rel=0.2)
    assert mixing.rhat(trace) == pytest.approx(float(az.rhat(trace))) and mixing.rhat(trace) < 1.01
    assert mixing.rhat(trace * [[1], [1], [1], [4]]) > 1.05  # only the tails show this


@pytest.mark.parametrize("shape", [(2, 4), (2, 7), (3, 11), (4, 50), (4, 1001)])
def test_rhat_and_ess_are_arvizs(shape):
    rng = np.random.default_rng(shape)
    for rho in (-0.9, -0.3, 0, 0.5, 0.95, 1):
        smooth = lfilter([1], [1, -rho], rng.standard_cauchy(shape))
        for trace in (smooth, smooth + np.arange(shape[0])[:, None], smooth.clip(-2, 3).round()):
            if np.ptp(trace, axis=1).any():
                expected = float(az.rhat(trace)), float(az.ess(trace))
                np.testing.assert_allclose(mixing.rhat_and_ess(trace), expected, 1e-9)


@pytest.mark.slow
def test_arviz_is_imported_late_with_no_notice_and_no_cache(tmp_path):
    script = (
        "import sys, mixzoo as mz; from mixzoo.diagnostics import arviz_adapter;"
        "fit = mz.fit(mz.NIWDPMM(), mz.datasets.load('faithful')); fit.diagnose();"
        "assert not any(name.startswith(('arviz', 'matplotlib')) for name in sys.modules);"
        "print(float(arviz_adapter.arviz().rhat(fit.idata.sample_stats['lp'].values)))"
    )
    (tmp_path / "file").touch()  # no folder can be made under it
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file")}
    environment["MPLCONFIGDIR"] = str(tmp_path)
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
    assert float(done.stdout) < convergence.RHAT_LIMIT and "ArviZ" not in done.stderr
