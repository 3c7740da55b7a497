"""Timing side by side."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np


def seconds(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def race(rivals: dict[str, Callable[[], Any]], rounds: int = 5) -> tuple[dict[str, Any], float]:
    """Each rival's times, taken in turn so a slow spell hits all; and the first's compile time."""
    warm = [seconds(function) for function in rivals.values()]
    times = np.array([[seconds(function) for function in rivals.values()] for _ in range(rounds)])
    return dict(zip(rivals, times.T, strict=True)), max(warm[0] - np.median(times[:, 0]), 0)


def show(work: str, times: dict[str, Any], compiling: float, per: float, unit: str) -> None:
    """Print the first rival's time, and the median ratio of each other's time to it."""
    (first, ours), *others = times.items()
    print(f"{work}: {first} {np.median(ours) / per:.3g} {unit} (compilation {compiling:.1f} s)")
    for name, theirs in others:
        ratio = np.median(theirs / ours)
        print(f"    {ratio:5.2f}x  {name}, {np.median(theirs) / per:.3g} {unit}", flush=True)
