"""How often ``find_groups`` and its peers are right, and how long a new process waits for it."""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import data
import numpy as np
import pandas as pd
import simulated
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

import mixzoo as mz

Table = tuple[str, pd.DataFrame, np.ndarray]

# A new process: imports, the answer and its print-out.
FIND = """import pickle, resource, sys, time, warnings; warnings.simplefilter("ignore")
began = time.perf_counter()
import mixzoo as mz
groups = mz.find_groups(pickle.load(open(sys.argv[1], "rb")))
repr(groups)
found = {"labels": groups.labels, "p": groups.count.max(), "seconds": time.perf_counter() - began}
found |= {"cpu": time.process_time(), "GB": resource.getrusage(0).ru_maxrss / 2**20}
pickle.dump(found, open(sys.argv[1], "wb"))"""


def _in_new_process(
    frame: pd.DataFrame, cache: str, python: str = sys.executable
) -> dict[str, Any]:
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    if python != sys.executable:
        environment.pop("PYTHONPATH", None)
    (path := Path(cache, "table.pickle")).write_bytes(pickle.dumps(frame))
    command = [python, "-c", FIND, str(path)]
    subprocess.run(command, env=environment | {"MIXZOO_CACHE_DIR": cache}, cwd=cache, check=True)
    return pickle.loads(path.read_bytes())


def _peers(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """On standardised numbers and dummies, with a gap at its column's mean."""
    numbers = frame.select_dtypes("number")
    parts = [((numbers - numbers.mean()) / numbers.std()).fillna(0)]
    parts += [pd.get_dummies(frame[name]) for name in frame if name not in numbers]
    X = np.hstack(parts).astype(float)
    cuts = [KMeans(k, n_init=10, random_state=0).fit_predict(X) for k in range(2, 10)]
    shapes = ("diag", "spherical") + ("full", "tied") * (X.shape[1] <= 40)
    fits = [
        GaussianMixture(k, covariance_type=shape, random_state=0).fit(X)
        for k in range(1, 21 if X.shape[1] == 2 else 11)
        for shape in shapes
    ]
    process = BayesianGaussianMixture(n_components=20, covariance_type=shapes[-2], random_state=0)
    return {
        "k-means": max(
            cuts, key=lambda z: silhouette_score(X, z, sample_size=2000, random_state=0)
        ),
        "BIC": min(fits, key=lambda fit: fit.bic(X)).predict(X),
        "DP": process.fit_predict(X),
    }


def _scored(name: str, truth: np.ndarray, tools: dict[str, np.ndarray]) -> dict[str, Any]:
    real, k = truth >= 0, len(set(truth) - {-1})
    row: dict[str, Any] = {"table": name, "true": k, "found": len(set(tools["mixzoo"]))}
    for tool, labels in tools.items():
        row[f"ARI {tool}"] = adjusted_rand_score(truth[real], labels[real])
        row[f"right {tool}"] = len(set(labels)) == k
        row[f"near {tool}"] = abs(len(set(labels)) - k) <= 1
    return row


def _show(row: dict[str, Any]) -> dict[str, Any]:
    shown = (v for name, v in row.items() if not name.startswith(("right", "near")))
    print(*(f"{v:.2f}" if isinstance(v, float) else v for v in shown), sep=" | ", flush=True)
    return row


def _unit() -> float | None:
    """The first-ever answer on the penguins' measurements, by MIXZOO_RELEASE_PYTHON's release."""
    if not (other := os.environ.get("MIXZOO_RELEASE_PYTHON")):
        return None
    birds = mz.datasets.load("penguins").select_dtypes("number").drop(columns="year").dropna()
    with tempfile.TemporaryDirectory() as cache:
        found = _in_new_process(birds, cache, other)
    print(f"One unit: {found['seconds']:.1f} s, and {found['cpu']:.1f} s of processor time")
    return found["seconds"]


def real(folders: Iterable[str] = ("field", "labelled", "one_group", "traits")) -> None:
    warnings.simplefilter("ignore")
    unit = _unit()
    for folder in folders:
        rows = []
        with tempfile.TemporaryDirectory() as cache:
            for name, frame, truth in data.reference(folder):
                found = _in_new_process(frame, cache)
                tools = {"mixzoo": found.pop("labels")} | _peers(frame)
                rows.append(_show(_scored(name, truth, tools) | found))
        if rows:
            table = pd.DataFrame(rows)
            print(f"{folder}: means\n{table.filter(like='ARI').mean().round(3).to_string()}")
            print(f"Of {len(table)} counts\n{table.filter(regex='right|near').sum().to_string()}")
            waits = table[["seconds", "cpu"]].agg(["median", "max"])
            print(waits.assign(units=waits["seconds"] / (unit or np.nan)).round(2), flush=True)


def simulations(seeds: Iterable[int] = range(1000, 1052)) -> None:
    """Seeds that the design did not see. Of answers given with probability p, p should be right."""
    warnings.simplefilter("ignore")
    rows = []
    for name, frame, truth in map(simulated.any_table, seeds):
        groups = mz.find_groups(frame)
        rows.append(
            _show(_scored(name, truth, {"mixzoo": groups.labels}) | {"p": groups.count.max()})
        )
    table = pd.DataFrame(rows)
    print(table[["ARI mixzoo", "right mixzoo"]].mean().round(3).to_string())
    bands = table.groupby(pd.cut(table["p"], [0, 0.7, 0.9, 1.01], right=False), observed=True)
    print(bands.agg(tables=("p", "size"), stated=("p", "mean"), right=("right mixzoo", "mean")))


def cost() -> None:
    """A long table of mixed columns, and a wide one."""
    rng, unit = np.random.default_rng(0), _unit()
    long, wide = rng.integers(4, size=100_000), rng.integers(2, size=50)
    genes = rng.normal(size=(50, 5000)) + 2 * np.outer(wide, np.arange(5000) < 100)
    latent = 1.2 * rng.normal(size=(4, 20))[long] + rng.normal(size=(100_000, 20))
    mixed = pd.DataFrame(dict(enumerate(simulated.mixed(rng, latent))))
    for frame, truth in ((mixed.mask(rng.random(mixed.shape) < 0.02), long), (genes, wide)):
        with tempfile.TemporaryDirectory() as cache:
            found = _in_new_process(pd.DataFrame(frame), cache)
        row = _scored("{:,} x {:,}".format(*frame.shape), truth, {"mixzoo": found.pop("labels")})
        _show(row | found | {"units": found["seconds"] / (unit or np.nan)})


def diagnoses() -> None:
    """Whether the default Dirichlet process mixture passes its own checks."""
    warnings.simplefilter("ignore")
    for name, frame, _ in data.reference("labelled"):
        fit = mz.fit(mz.NIWDPMM(), frame)
        print(name, f"thin={fit.options['thin']}", fit.diagnose().problems[:1] or "ok", flush=True)
