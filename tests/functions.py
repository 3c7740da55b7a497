"""Users' NumPyro functions, and tables for them, that several tests share.

Saved fits hold the densities of ``trial``, so it must not be edited.
"""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro import sample


def line(x, y=None):
    a, b = sample("a", dist.Normal(0, 2)), sample("b", dist.Normal(0, 2))
    noise = sample("noise", dist.HalfNormal(0.5))
    numpyro.deterministic("at_two", a + 2 * b)
    with numpyro.plate("rows", len(x)):
        sample("response", dist.Normal(numpyro.deterministic("mean", a + b * x), noise), obs=y)


def two_lines(n=120):
    """y = 2 + 0.1 x for 60% of the rows and y = -1 + x for the rest, with noise 0.1."""
    rng = np.random.default_rng(0)
    x, second = rng.uniform(-1, 2, n), np.arange(n) >= 0.6 * n
    y = np.where(second, x - 1, 2 + 0.1 * x) + 0.1 * rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": y}), second.astype(int)


def trial(patients, treated, deaths=None):
    level, effect = sample("level", dist.Normal(-2, 2)), sample("effect", dist.Normal(0, 1))
    sample("outcome", dist.Binomial(patients, logits=level + effect * treated), obs=deaths)


def centres():
    """Twenty-four centres of one to three arms, in shuffled rows, with each row's true cluster."""
    rng = np.random.default_rng(1)
    centre = rng.permutation(np.repeat(np.arange(24), np.tile([2, 3, 1], 8)))
    high, treated = centre >= 15, rng.integers(2, size=len(centre))
    patients = rng.integers(150, 300, len(centre))
    deaths = rng.binomial(patients, 1 / (1 + np.exp(3 - 2 * high + 0.5 * treated)))
    columns = {"patients": patients, "treated": treated, "deaths": deaths}
    return pd.DataFrame({"centre": [f"c{i}" for i in centre]} | columns), high.astype(int)


def visits(visits):
    sample("seen", dist.Poisson(sample("rate", dist.Gamma(2.0, 0.5))), obs=visits)
