"""What a person waits for: whole fits, against an earlier release and against scikit-learn."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import data
import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from timing import race, show

import mixzoo as mz
from mixzoo.models import Dirichlet, Gaussian

FIT = """import time, resource, warnings; warnings.simplefilter("ignore")
import numpy as np
rng = np.random.default_rng({rows})
X = 3 * rng.normal(size=({k}, {dim}))[rng.integers({k}, size={rows})]
X += rng.normal(size=X.shape)
began = time.perf_counter()
from mixzoo import NIWDPMM, fit
loaded = time.perf_counter()
sizes = fit(NIWDPMM(), X).summary()["size"]
now = time.perf_counter()
print(now - loaded, now - began, resource.getrusage(0).ru_maxrss / 2**20, len(sizes))"""


def _environment(cache: str) -> dict[str, str]:
    kept = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    return kept | {"MIXZOO_CACHE_DIR": cache}


def _fit(python: str, cache: str, **shape: int) -> list[float]:
    environment = _environment(cache)
    if python != sys.executable:
        environment.pop("PYTHONPATH", None)
    command = [python, "-c", FIT.format(**shape)]
    printed = subprocess.check_output(command, env=environment, cwd=cache, timeout=1200)
    return [float(word) for word in printed.split()]


def against_release() -> None:
    """MIXZOO_RELEASE_PYTHON names the Python of an environment that holds the other release."""
    if not (other := os.environ.get("MIXZOO_RELEASE_PYTHON")):
        return print("Skipped: MIXZOO_RELEASE_PYTHON is not set.")
    with tempfile.TemporaryDirectory() as cache:
        for work, rows, dim, k in (
            ("First ever fit", 300, 4, 3),
            ("A new process, another table", 437, 4, 3),
            ("A wide table, first ever", 320, 50, 8),
        ):
            ours, theirs = (
                _fit(p, cache, rows=rows, dim=dim, k=k) for p in (sys.executable, other)
            )
            print(
                f"{work}, {rows} x {dim}: {ours[0]:.1f} s against {theirs[0]:.1f} s, "
                f"{theirs[0] / ours[0]:.2f}x ({theirs[1] / ours[1]:.2f}x with imports); "
                f"{ours[2]:.2f} GB against {theirs[2]:.2f}; {ours[3]:.0f} clusters of {k}",
                flush=True,
            )


def shell() -> None:
    with tempfile.TemporaryDirectory() as folder:
        words = ["fit", "penguins", "--exclude", "year", "--describe", "species,island,sex"]
        command = [
            sys.executable,
            "-m",
            "mixzoo",
            *words,
            "--force",
            "--out",
            str(Path(folder, "out")),
        ]
        for run in ("first", "second"):
            began = time.perf_counter()
            subprocess.check_output(command, env=_environment(folder), timeout=600)
            print(f"Penguins from the shell, {run} run: {time.perf_counter() - began:.1f} s")


def _race(work: str, ours: Any, peer: Any, X: np.ndarray, truth: np.ndarray) -> None:
    seeds, found = range(10 if len(X) < 10_000 else 1), dict[str, Any]()
    rivals = {
        "mixzoo": lambda: found.update(ours=[ours(X, seed=s, restarts=1).labels for s in seeds]),
        "scikit-learn": lambda: found.update(
            its=[peer(random_state=s).fit_predict(X) for s in seeds]
        ),
    }
    show(work, *race(rivals, 3 if len(seeds) > 1 else 1), len(seeds) / 1e3, "ms a fit")
    agreement = [np.mean([adjusted_rand_score(truth, z) for z in own]) for own in found.values()]
    print("    adjusted Rand index {:.3f} against {:.3f}".format(*agreement))


def _as_strict(ours: Any, X: np.ndarray) -> float:
    """The loosest ``tol`` at which scikit-learn's EM ends as near its maximum as mixzoo's does.

    The two start apart and may climb different hills, so each is held against its own summit.
    """
    seeds = range(10 if len(X) < 10_000 else 1)

    def our_height(seed: int, **options: Any) -> float:
        return ours(X, seed=seed, restarts=1, **options).objective[-1]

    def its_heights(tol: float) -> np.ndarray:
        fits = (GaussianMixture(8, tol=tol, max_iter=5000, random_state=s).fit(X) for s in seeds)
        return np.array([fit.score_samples(X).sum() for fit in fits])

    short = np.mean([our_height(s, tol=1e-9, max_iter=5000) - our_height(s) for s in seeds])
    summits = its_heights(1e-12)
    tols = 10.0 ** -np.arange(3, 13)
    return next(tol for tol in tols if np.mean(summits - its_heights(tol)) <= max(short, 0.01))


def whole_fits() -> None:
    """From an array to labels, with one start, by each tool's own stopping rule and by ours."""
    warnings.simplefilter("ignore")
    cavi = partial(mz.fit, mz.TruncatedDP(15, family=Gaussian()), method="cavi")
    em = partial(mz.fit, mz.Mixture(Dirichlet(8), Gaussian()), method="em")
    for rows, dim in ((2000, 4), (100_000, 10)):
        table, size = data.labelled_blobs(rows, dim, 8), f"{rows:,} x {dim}"
        _race(f"CAVI, {size}", cavi, partial(BayesianGaussianMixture, n_components=15), *table)
        _race(f"EM, {size}", em, partial(GaussianMixture, 8), *table)
        tol = _as_strict(em, table[0])
        strict = partial(GaussianMixture, 8, tol=tol, max_iter=5000)
        _race(f"EM, {size}, against tol={tol:g}", em, strict, *table)
