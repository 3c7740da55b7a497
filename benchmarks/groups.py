"""How often ``find_groups`` and its peers are right, and how long a new process waits for it."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import data
import everyday
import numpy as np
import pandas as pd
import simulated
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, silhouette_score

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


def _parts(kinds: Iterable[str]) -> Iterator[tuple[str, bool, Table]]:
    """Each table with its kind, and whether it is held out from every choice of method.

    Every second table is, in the folders under ``more``. The everyday ones have their own lists.
    """
    for kind in kinds:
        if kind == "everyday":
            yield from ((kind, False, table) for table in everyday.tables(everyday.SETTLED_ON))
            yield from ((kind, True, table) for table in everyday.tables(everyday.HELD_OUT))
            continue
        yield from ((kind, False, table) for table in data.reference(kind))
        if kind != "one_group":
            further = data.reference(f"more/{kind}")
            yield from ((kind, i % 2 == 1, table) for i, table in enumerate(further))


def settled_on(kinds: Iterable[str]) -> Iterator[tuple[str, Table]]:
    return ((kind, table) for kind, held_out, table in _parts(kinds) if not held_out)


def _in_new_process(frame: pd.DataFrame, cache: str) -> dict[str, Any]:
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    (path := Path(cache, "table.pickle")).write_bytes(pickle.dumps(frame))
    command = [sys.executable, "-c", FIND, str(path)]
    subprocess.run(command, env=environment | {"MIXZOO_CACHE_DIR": cache}, cwd=cache, check=True)
    return pickle.loads(path.read_bytes())


def _coded(frame: pd.DataFrame) -> np.ndarray:
    """Standardised numbers and dummies, with a gap at its column's mean."""
    numbers = frame.select_dtypes("number")
    parts = [((numbers - numbers.mean()) / numbers.std()).fillna(0)]
    parts += [pd.get_dummies(frame[name]) for name in frame if name not in numbers]
    return np.hstack(parts).astype(float)


def _k_means(X: np.ndarray, sizes: Iterable[int] = range(2, 10)) -> np.ndarray:
    """What most people do: the number with the best silhouette."""
    cuts = [KMeans(k, n_init=10, random_state=0).fit_predict(X) for k in sizes]
    return max(cuts, key=lambda z: silhouette_score(X, z, sample_size=2000, random_state=0))


def _timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return call(*arguments), time.process_time() - began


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


def real(kinds: Iterable[str] = ("field", "labelled", "everyday", "traits", "one_group")) -> None:
    """``shown`` scores a cloud's segments, and ``told`` is given the number of classes."""
    warnings.simplefilter("ignore")
    rows = []
    for kind, held_out, (name, frame, truth) in _parts(kinds):
        groups, seconds = _timed(mz.find_groups, frame)
        theirs, their_seconds = _timed(_k_means, X := _coded(frame))
        shown = groups.tree()["n_groups"].max() if groups.n_groups == 1 else groups.n_groups
        tools = {"mixzoo": groups.labels, "shown": groups.fit.groups(int(shown)).labels}
        tools["k-means"] = theirs
        if kind == "everyday":
            k = int(truth.max()) + 1
            tools |= {"told": groups.fit.groups(k).labels, "k-means told": _k_means(X, [k])}
        facts = {"kind": kind, "held out": held_out, "seconds": seconds}
        rows.append(_show(_scored(name, truth, tools) | facts | {"ratio": seconds / their_seconds}))
    if rows:
        table = pd.DataFrame(rows).assign(tables=1)
        for by in (["kind", "held out"], ["kind"]):
            parts = table.groupby(by)
            print(parts[list(table.filter(like="ARI"))].mean().round(3).to_string())
            print(parts[list(table.filter(regex="^(right|near|tables)"))].sum().to_string())
        print(table[["seconds", "ratio"]].agg(["median", "max"]).round(2))


def simulations(seeds: Iterable[int] = range(1000, 1052)) -> None:
    """Of answers given with probability p, p should be right."""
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
    single_groups()


def single_groups(seeds: Iterable[int] = range(1000, 1120)) -> None:
    """How often one group is split, by the number of its rows."""
    warnings.simplefilter("ignore")
    frames = [frame for _, frame, _ in map(simulated.one_group, seeds)]
    is_split = pd.Series([mz.find_groups(frame).n_groups > 1 for frame in frames])
    rows = pd.cut([len(frame) for frame in frames], [0, 200, 1000])
    print(is_split.groupby(rows, observed=True).agg(tables="size", split="sum"))


def cost() -> None:
    """A long table of mixed columns, and a wide one."""
    rng = np.random.default_rng(0)
    long, wide = rng.integers(4, size=100_000), rng.integers(2, size=50)
    genes = rng.normal(size=(50, 5000)) + 2 * np.outer(wide, np.arange(5000) < 100)
    latent = 1.2 * rng.normal(size=(4, 20))[long] + rng.normal(size=(100_000, 20))
    mixed = pd.DataFrame(dict(enumerate(simulated.mixed(rng, latent))))
    for frame, truth in ((mixed.mask(rng.random(mixed.shape) < 0.02), long), (genes, wide)):
        with tempfile.TemporaryDirectory() as cache:
            found = _in_new_process(pd.DataFrame(frame), cache)
        row = _scored("{:,} x {:,}".format(*frame.shape), truth, {"mixzoo": found.pop("labels")})
        _show(row | found | {"k-means": _timed(_k_means, _coded(pd.DataFrame(frame)))[1]})


def diagnoses() -> None:
    """Whether the default Dirichlet process mixture passes its own checks."""
    warnings.simplefilter("ignore")
    for name, frame, _ in (*data.reference("labelled"), *data.reference("more/labelled")):
        fit = mz.fit(mz.NIWDPMM(), frame)
        print(name, f"thin={fit.options['thin']}", fit.diagnose().problems[:1] or "ok", flush=True)
