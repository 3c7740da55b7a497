"""Bad input names its cause, before anything compiles."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from cases import BINARY, REAL

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inference.runtime import compiling

DP, GAPPY = mz.NIWDPMM(), np.where(REAL == 9.4, np.nan, REAL)


def dp(family):
    return mz.Mixture(m.DirichletProcess(), family)


def gated(covariate):
    return mz.Mixture(m.CovariateWeights(2, [covariate]), m.Bernoulli())


BAD = {
    "shape \\(rows,\\)": lambda: mz.fit(DP, np.zeros((3, 2, 2))),
    "differ in length": lambda: mz.fit(DP, [[1, 2], [3]]),
    "empty": lambda: mz.fit(DP, np.zeros((0, 2))),
    "0 columns": lambda: mz.fit(DP, np.zeros((4, 0))),
    "read_table": lambda: mz.fit(DP, "data.csv"),
    "mixzoo model": lambda: mz.fit(REAL, DP),
    "Row 1, column 'b' holds inf": lambda: mz.fit(
        DP, pd.DataFrame({"a": [1, 2], "b": [0, np.inf]})
    ),
    "Row 1, column 'x0' holds 'oops'": lambda: mz.fit(DP, [1.0, "oops"]),
    "not a real number": lambda: mz.fit(DP, REAL + 1j),
    "'x1' has only missing": lambda: mz.fit(DP, REAL * [1, np.nan]),
    "Two columns": lambda: mz.fit(DP, pd.DataFrame(REAL, columns=["a", "a"])),
    "Row 0, column 'x0' holds 0.5.*binary": lambda: mz.fit(mz.BernoulliMixture(2), BINARY / 2),
    "holds 2.*binary": lambda: mz.fit(mz.BernoulliMixture(2), [0, 1, 2]),
    "not binary": lambda: mz.fit(mz.BernoulliMixture(2), ["a", "b", "c"]),
    "needs counts": lambda: mz.fit(dp(m.Poisson()), [1, -2]),
    "measurements": lambda: mz.fit(dp(m.Categorical()), np.linspace(0, 1, 50)),
    "scale must be positive definite": lambda: mz.NIWDPMM(scale=[[1, 2], [2, 1]]),
    "not symmetric": lambda: mz.KnownCovGMM(2, cov=[[1, 0.5], [0, 1]]),
    "cov must be positive": lambda: mz.KnownCovGMM(2, cov=0),
    "scale has shape": lambda: mz.fit(mz.NIWDPMM(scale=np.eye(3)), REAL),
    "prior_mean has shape": lambda: mz.fit(mz.NIWDPMM(prior_mean=[0, 0, 0]), REAL),
    "dof=1 is too small": lambda: mz.fit(mz.NIWDPMM(dof=1), REAL),
    "alpha must be positive": lambda: mz.NIWDPMM(alpha=0),
    "alpha must be finite": lambda: mz.TruncatedDP(alpha=np.nan),
    "numpyro.distributions.Gamma": lambda: mz.NIWDPMM(alpha=dist.Normal()),
    "n_components must be at least 1": lambda: mz.BernoulliMixture(0),
    "n_components must be a whole": lambda: mz.KnownCovGMM(2.5),
    "concentration has shape": lambda: m.Dirichlet(3, [1, 2]),
    "discount": lambda: m.PitmanYor(1, 1),
    "add up to 1": lambda: m.FiniteMixtures([0.5, 0.1]),
    "weights must be a prior": lambda: mz.Mixture(m.Gaussian(), m.Dirichlet(2)),
    "'x1' has 0 families": lambda: mz.fit(dp(m.Columns({"x0": m.Gaussian()})), REAL),
    "Columns names 'z'": lambda: mz.fit(dp(m.Columns({"z": m.Gaussian()})), REAL),
    "Unknown method": lambda: mz.fit(DP, REAL, "hmc"),
    "conjugate.*\\['gibbs', 'nuts', 'svi'\\]": lambda: mz.fit(mz.TruncatedDP(), REAL, "collapsed"),
    "finite mixture": lambda: mz.fit(DP, REAL, "em"),
    "\\['collapsed', 'map', 'auxiliary'\\]": lambda: mz.fit(
        mz.Mixture(m.PitmanYor(), m.Gaussian()), REAL, "nuts"
    ),
    "Row 1 has a weight that is negative": lambda: mz.fit(DP, [1, 2], sample_weight=[1, -1]),
    "Row 0 has a weight that is missing": lambda: mz.fit(DP, [1, 2], sample_weight=[np.nan, 1]),
    "all zero": lambda: mz.fit(DP, [1, 2], sample_weight=[0, 0]),
    "one weight for each of the 2": lambda: mz.fit(DP, [1, 2], sample_weight=[1]),
    "no column 'w'": lambda: mz.fit(DP, REAL, sample_weight="w"),
    "weight 0.5.*repeated rows": lambda: mz.fit(DP, [1, 2], "gibbs", sample_weight=[1, 0.5]),
    "'x1', 'x2' are collinear": lambda: mz.fit(dp(m.Regression(0, [1, 2])), REAL[:, [0, 1, 1]]),
    "Row 1, column 'x0' is missing": lambda: mz.fit(dp(m.Regression(1, [0])), GAPPY),
    "covariate 'age' is not among": lambda: mz.fit(gated("age"), BINARY),
    "exchangeable labels": lambda: mz.fit(gated("x0"), BINARY, "collapsed"),
    "no known order": lambda: mz.fit(dp(m.Ordinal()), ["oak", "ash", "elm"]),
    "needs DirichletProcess": lambda: mz.fit(mz.KnownCovGMM(2), REAL, "auxiliary"),
    "init has 3 clusters": lambda: mz.fit(
        mz.Mixture(m.FiniteMixtures([0.5, 0.5]), m.Gaussian()), REAL, init=np.arange(7) % 3
    ),
    "n_groups=9 exceeds": lambda: mz.find_groups(REAL, 9),
    "n_groups must be at least 1": lambda: mz.find_groups(REAL, 0),
    "cannot be read as 'colour'": lambda: mz.find_groups(REAL, columns={"x0": "colour"}),
    "both modelled and described": lambda: mz.find_groups(REAL, columns=["x0"], describe="x0"),
    "No columns are left": lambda: mz.find_groups(np.ones((9, 2))),
    "free text": lambda: mz.find_groups(
        {"x": np.arange(40) / 7, "t": [f"a{i}" for i in range(40)]}, describe="t"
    ),
    "does not use restarts": lambda: mz.fit(DP, REAL, restarts=2),
    "does not use split_merge": lambda: mz.fit(DP, REAL, "gibbs", split_merge=1),
    "does not use checkpoint": lambda: mz.fit(DP, REAL, "cavi", checkpoint="run.nc"),
    "Unknown option 'drawz'": lambda: mz.fit(DP, REAL, drawz=2),
    "draws must be at least 1": lambda: mz.fit(DP, REAL, draws=0),
    "tol must be": lambda: mz.fit(DP, REAL, "cavi", tol=-1),
    "one label for each": lambda: mz.fit(DP, REAL, init=[0, 1]),
    "init has 7 clusters": lambda: mz.fit(mz.KnownCovGMM(2), REAL, init=np.arange(7)),
    "GB of memory.*Lower draws": lambda: mz.fit(DP, REAL, draws=10**10),
    "GB of memory.*DiagonalGaussian": lambda: mz.fit(DP, np.eye(3, 6000), "cavi"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message, monkeypatch):
    monkeypatch.setattr(compiling, "call", lambda *a, **k: pytest.fail("it compiled"))
    with pytest.raises((ValueError, TypeError), match=message):
        BAD[message]()
