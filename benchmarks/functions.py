"""A user's NumPyro function, against the built-in family and the mixture written out."""

import subprocess
import sys
import warnings
from functools import partial

import data
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from gradients import STEPS, gradients
from numpyro import sample
from timing import race, show

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inputs import prepared
from mixzoo.models.core.shortcuts.keys import seed_words

SWEEPS = 300


def counts(X: jax.Array) -> None:
    sample("x", dist.Poisson(sample("rate", dist.Gamma(2.0, 0.5).expand([X.shape[1]]))), obs=X)


def answers(X: jax.Array) -> None:
    sample("x", dist.Bernoulli(sample("p", dist.Beta(1.0, 1.0).expand([X.shape[1]]))), obs=X)


def ellipse(X: jax.Array) -> None:
    dim = X.shape[1]
    cov = sample("cov", dist.InverseWishart(dim + 2.0, np.eye(dim)))
    mean = sample("mean", dist.MultivariateNormal(np.zeros(dim), cov / 0.1))
    sample("x", dist.MultivariateNormal(mean, cov), obs=X)


def regression(x: jax.Array, u: jax.Array, v: jax.Array, y: jax.Array) -> None:
    a, b = sample("a", dist.Normal(0, 10)), sample("b", dist.Normal(0, 1).expand([3]))
    noise = sample("noise", dist.HalfNormal(1))
    sample("response", dist.Normal(a + b[0] * x + b[1] * u + b[2] * v, noise), obs=y)


def written_out(table: pd.DataFrame) -> None:
    x, u, v, y = table.to_numpy().T[..., None]
    weights = sample("weights", dist.Dirichlet(np.ones(3)))
    with numpyro.plate("clusters", 3):
        a, b = (
            sample("a", dist.Normal(0, 10)),
            sample("b", dist.Normal(0, 1).expand([3]).to_event()),
        )
        noise = sample("noise", dist.HalfNormal(1))
    lines = dist.Normal(a + b[:, 0] * x + b[:, 1] * u + b[:, 2] * v, noise)
    sample("y", dist.MixtureSameFamily(dist.Categorical(weights), lines), obs=y[:, 0])


def planes(n: int) -> pd.DataFrame:
    """Three regressions, of which one predictor is far from centred."""
    rng = np.random.default_rng(0)
    X = np.c_[
        np.ones(n), rng.normal(50, 10, n), rng.normal(size=n), rng.random(n), rng.normal(size=n)
    ]
    truth = np.array([[0, 0.1, 1, 0, 0.5], [8, -0.05, 0, 2, 0.7], [-3, 0.2, -1, -1, 0.4]])
    y = (X * truth[rng.choice(3, n, p=[0.5, 0.3, 0.2])]).sum(1)
    return pd.DataFrame({"x": X[:, 1], "u": X[:, 2], "v": X[:, 3], "y": y})


def _sweeps(family: m.Family, X: np.ndarray, labels: np.ndarray) -> partial[list]:
    model = mz.Mixture(m.DirichletProcess(), family)
    setup = prepared.prepare(*prepared.read(model, X), "collapsed", {})
    (state,), first = setup.runner.start(setup.problem, setup.options, [labels])
    run = setup.runner.bind(setup.problem, setup.options, state)
    return partial(lambda: list(run(seed_words(0), state=state, start=first, stop=SWEEPS)))


def main() -> None:
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=1000)
    ones = 1.0 * (rng.random((1000, 20)) < rng.random((4, 20))[labels])
    for function, built_in, X in (
        (counts, m.Poisson(2.0, 0.5), rng.poisson(rng.gamma(2, 4, (4, 5))[labels])),
        (answers, m.Bernoulli(), ones),
        (
            ellipse,
            m.Gaussian(0, 0.1, 6, 1),
            data.blobs(4, 4, 4)[labels] + rng.normal(size=(1000, 4)),
        ),
    ):
        rivals = {"Component": m.Component(function), type(built_in).__name__: built_in}
        times = race({name: _sweeps(family, X, labels) for name, family in rivals.items()}, 9)
        show(f"Collapsed iteration, {function.__name__}", *times, SWEEPS / 1e6, "µs")

    with jax.enable_x64():
        for rows in (200, 2000):
            model, table = mz.Mixture(m.Dirichlet(3), m.Component(regression)), planes(rows)
            rivals = {"Component": model, "MixtureSameFamily": written_out}
            times = race({name: gradients(model, table) for name, model in rivals.items()}, 9)
            show(f"Three regressions, {rows} rows", *times, STEPS / 1e6, "µs a gradient")


def _one_size(rows: int) -> None:
    """Print a default fit's processor seconds once compiled, and the process's peak memory."""
    import resource
    import time

    model, table = mz.Mixture(m.DirichletProcess(), m.Component(regression)), planes(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mz.FitWarning)
        mz.fit(model, table, "auxiliary", warmup=1, draws=4)
        began = time.process_time()
        fit = mz.fit(model, table, "auxiliary")
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    worst = fit.diagnose().table["r_hat"].max()
    print(f"{rows:,} rows: {seconds:.0f} s of CPU, {peak / 2**20:.2f} GB, R-hat {worst:.3f}")


def auxiliary() -> None:
    for rows in (1000, 10_000):
        code = f"import functions; functions._one_size({rows})"
        subprocess.run([sys.executable, "-c", code], check=True)
