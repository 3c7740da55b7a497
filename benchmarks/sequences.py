"""Hidden Markov models: an EM iteration against hmmlearn and dynamax, and growth with the rows.

A peer's iteration is the difference between a long and a short fit, so its start-up is left out.
Times are processor times.
"""

import logging
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import mixzoo as mz
from mixzoo.inference.runtime.restarts import Run
from mixzoo.inference.runtime.starts import Starts
from mixzoo.inputs import prepared
from mixzoo.models import Dirichlet, Gaussian, Markov, PerUnit

STEPS, ITERATIONS, ROUNDS = 100_000, 8, 5


def series(n: int, k: int) -> np.ndarray:
    """Three columns, in states that last about twenty steps."""
    rng = np.random.default_rng(0)
    spell = np.cumsum(rng.random(n) < 0.05)
    return rng.normal(size=(n, 3)) + 2 * rng.normal(size=(k, 3))[rng.integers(k, size=n)[spell]]


def seconds(function: Callable[[], object]) -> float:
    began = time.process_time()
    function()
    return time.process_time() - began


def ours(X: np.ndarray, k: int) -> Callable[[int], object]:
    model = mz.Mixture(Markov(Dirichlet(k)), Gaussian())
    setup = prepared.prepare(*prepared.read(model, X), "em", {"tol": 0})
    state = setup.runner.start(setup.problem, Starts(setup.problem, 0, "random").labels(0, False))
    return lambda n: setup.runner.ascend(
        setup.problem, setup.options | {"max_iter": n}, Run(0, state, [])
    )


def hmmlearn(X: np.ndarray, k: int) -> Callable[[int], object]:
    from hmmlearn.hmm import GaussianHMM

    def fit(n: int) -> object:
        model = GaussianHMM(
            k, "full", n_iter=n, tol=-np.inf, implementation="scaling", init_params="stc"
        )
        model.means_ = X[:: len(X) // k][:k]
        return model.fit(X)

    return fit


def dynamax(X: np.ndarray, k: int) -> Callable[[int], object]:
    """Its own E and M steps, compiled once, since ``fit_em`` would compile in every call."""
    import jax
    from dynamax.hidden_markov_model import GaussianHMM

    with jax.enable_x64():
        model = GaussianHMM(k, 3)
        start, properties = model.initialize(jax.random.key(0))
        blank = model.initialize_m_step_state(start, properties)

    @jax.jit
    def step(params: object, X: np.ndarray) -> object:
        stats = jax.vmap(partial(model.e_step, params))(X[None])[0]
        return model.m_step(params, properties, stats, blank)[0]

    def fit(n: int) -> object:
        params = start
        with jax.enable_x64():
            for _ in range(n):
                params = step(params, X)
            return jax.block_until_ready(params)

    return fit


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for k in (4, 20):
        X = series(STEPS, k)
        fits = {"mixzoo": ours(X, k), "hmmlearn": hmmlearn(X, k), "dynamax": dynamax(X, k)}
        times: dict[str, list[float]] = {name: [] for name in fits}
        for _ in range(1 + ROUNDS):  # the first compiles
            for name, fit in fits.items():
                long, short = (seconds(partial(fit, n)) for n in (ITERATIONS + 1, 1))
                times[name].append((long - short) / ITERATIONS)
        print(f"EM, {STEPS:,} steps, {k} states")
        for name, each in times.items():
            ratio = np.median(np.divide(each, times["mixzoo"])[1:])
            print(
                f"    {ratio:5.2f}x  {name}, {1e3 * np.median(each[1:]):.3g} ms an iteration",
                flush=True,
            )


def _measure(kind: str, n: int) -> None:
    warnings.simplefilter("ignore")
    table = pd.DataFrame(series(n, 4), columns=list("abc"))
    prior: Markov | PerUnit = Markov(Dirichlet(4))
    if kind == "units":  # one unit has all the rows but 5,000
        prior, table["unit"] = PerUnit(Dirichlet(4), "unit"), np.minimum(np.arange(n) // 5, 1000)
    fit = partial(
        mz.fit, mz.Mixture(prior, Gaussian()), table, "em", restarts=1, max_iter=10, tol=0
    )
    per_row = fit().objective[-1] / n
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{kind}, {n:>9,} rows: {seconds(fit):.2f} s, {peak:.2f} GB, {per_row:.3f} nats a row")


def growth() -> None:
    """Whole fits of ten iterations, once compiled, each in a process of its own."""
    for kind, n in (("series", 100_000), ("series", 1_000_000), ("units", 25_000)):
        subprocess.run(
            [sys.executable, "-c", f"import sequences; sequences._measure({kind!r}, {n})"],
            check=True,
        )
