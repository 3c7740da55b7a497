"""Effective samples a second of a whole call, ``mz.fit(...).idata``, against a Numba sampler."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import data
import numba_chain
import numpy as np

import mixzoo as mz
from mixzoo.diagnostics.mixing import ess

CHAINS, WARMUP, SEEDS = 4, 500, 3


def _tables() -> Iterator[tuple[str, np.ndarray, int]]:
    """Each with the number of draws a chain."""
    yield "faithful", mz.datasets.load("faithful").to_numpy(), 3000
    for name, frame, _ in data.reference("labelled"):
        if name in ("ecoli", "wine"):
            yield name, frame.to_numpy(), 3000
    yield "5,000 x 10", data.blobs(5000, 10, 5), 500


def compare(name: str, X: np.ndarray, draws: int, seeds: int = SEEDS, **options: Any) -> None:
    X, dim = np.ascontiguousarray((X - X.mean(0)) / X.std(0)), X.shape[1]
    alpha, kappa, dof, scale = 1.0, 0.1, 2.0 * dim + 3, (dim + 2) / 2

    def ours(seed: int, warmup: int, draws: int) -> tuple[np.ndarray, ...]:
        model, lengths = mz.NIWDPMM(alpha, 0, kappa, dof, scale), {"warmup": warmup, "draws": draws}
        idata = mz.fit(model, X, seed=seed, chains=CHAINS, **lengths, **options).idata
        return idata.sample_stats["lp"].values, idata.posterior["n_clusters"].values

    def peer(seed: int, warmup: int, draws: int) -> tuple[np.ndarray, ...]:
        starts = np.random.default_rng(seed).integers(8, size=(CHAINS, len(X)))
        runs = [
            numba_chain.chain(X, (alpha, kappa, dof, scale), z, warmup, draws, CHAINS * seed + c)
            for c, z in enumerate(starts)
        ]
        return tuple(np.stack(trace) for trace in zip(*runs, strict=True))[1:]

    found = np.zeros((seeds, 2, 4))
    ours(0, 20, 20), peer(0, 1, 1)  # these compile
    for seed, side in np.ndindex(seeds, 2):
        began = time.process_time()
        lp, count = (ours, peer)[side](seed, WARMUP, draws)
        took = time.process_time() - began
        # Unrounded, drift would rank the same partition differently in each chain.
        found[seed, side] = took, lp.mean(), ess(lp.round(3)), ess(count)
    rates = found[..., 2:].min(-1) / found[..., 0]
    print(f"{name}: {np.median(rates[:, 0] / rates[:, 1]):.2f}x")
    for who, row in zip(("mixzoo", "Numba"), np.median(found, axis=0), strict=True):
        line = "{:.2f} s, mean log joint {:.1f}, its ESS {:.0f}, the count's {:.0f}".format(*row)
        print(f"    {who}: {line}", flush=True)


def main() -> None:
    warnings.simplefilter("ignore")
    for name, X, draws in _tables():
        compare(name, X, draws)
