"""What each hand-written stand-in for a library, and each hint to XLA, gains on a whole fit.

Each is replaced by the plain thing in turn. The variants run by turns, and are timed by the
processor's clock, so that other work on the machine hits them alike.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import data
import jax
import jax.numpy as jnp
import numpy as np

import mixzoo as mz
from mixzoo.inference.runtime import compiling
from mixzoo.models.core.shortcuts import gamma, keys, special, tiny, xla

ROUNDS = 3
PLAIN: dict[str, tuple[object, str, object]] = {
    "log": (special, "log", jnp.log),
    "gammaln": (special, "gammaln", lambda x: jax.lax.lgamma(jnp.asarray(x, float))),
    "keys": (keys, "as_key", lambda words: jax.random.wrap_key_data(jnp.asarray(words[:2]))),
    "log_gamma": (gamma, "log_gamma", lambda key, a: jax.random.loggamma(key, a)),
    "small Cholesky": (tiny, "LARGEST", 0),
    "barriers": (special, "once", lambda value: value),
    "one kernel": (xla, "_FUSABLE", frozenset()),
    "XLA's settings": (xla, "settings", lambda small: ({}, False)),
}


@contextmanager
def _without(name: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        if name:
            home, attribute, plain = PLAIN[name]
            own = getattr(home, attribute)
            for title, module in list(sys.modules.items()):
                if title.startswith("mixzoo.") and vars(module).get(attribute) is own:
                    stack.enter_context(patch.object(module, attribute, plain))
        yield


def _seconds(work: Callable[[], object]) -> tuple[float, float]:
    """On the processor, and on the wall."""
    began = time.process_time(), time.perf_counter()
    work()
    return time.process_time() - began[0], time.perf_counter() - began[1]


def _measure(title: str, work: Callable[[], object], shortcuts: list[str]) -> None:
    names = [None, *shortcuts]
    programs: dict[str | None, dict] = {name: {} for name in names}
    times: dict[str | None, list[tuple[float, float]]] = {name: [] for name in names}
    for turn in range(1 + ROUNDS):
        for name in names:
            if not turn:
                jax.clear_caches()
            with _without(name), patch.object(compiling, "_programs", programs[name]):
                times[name].append(_seconds(work))
    ours = np.array(times.pop(None))
    print(f"{title}: {ours[0, 1]:.1f} s at first, then {np.median(ours[1:, 1]):.1f} s")
    for name, own in times.items():
        ratios = np.array(own) / ours
        first, later = ratios[0], np.median(ratios[1:, 0])
        print(
            f"    Without {name}: first {first[0]:.2f}x (wall {first[1]:.2f}x), later {later:.2f}x",
            flush=True,
        )


def main() -> None:
    os.environ["MIXZOO_CACHE_DIR"] = ""
    warnings.simplefilter("ignore")
    geyser, rng = mz.datasets.load("faithful"), np.random.default_rng(0)
    answers = rng.random((500, 60)) < rng.random((4, 60))[rng.integers(4, size=500)]
    mz.fit(mz.NIWDPMM(), geyser, warmup=5, draws=20)  # for the imports
    shortcuts = ["gammaln", "barriers", "small Cholesky", "XLA's settings"]
    if jax.__version_info__ < (0, 12):
        shortcuts.append("one kernel")
    _measure("NIWDPMM of Old Faithful", lambda: mz.fit(mz.NIWDPMM(), geyser, draws=1000), shortcuts)
    points = data.blobs(5000, 4, 5)
    _measure("NIWDPMM of 5,000 x 4", lambda: mz.fit(mz.NIWDPMM(), points, draws=1000), ["log"])
    _measure(
        "Four classes of 60 items, by blocked Gibbs",
        lambda: mz.fit(mz.BernoulliMixture(4), answers, "gibbs"),
        ["log_gamma", "keys"],
    )
