"""The plots of a report."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from mixzoo.diagnostics import plots
from mixzoo.diagnostics.plots.reading import Fitted

NAMES = (
    "series",
    "states",
    "transitions",
    "unit_weights",
    "clusters",
    "regression",
    "profile",
    "density",
    "weights",
    "coclustering",
    "predictive_check",
    "cluster_count",
    "trace",
    "rhat",
    "objective",
)


def png(plot: Callable[[], Any]) -> bytes:
    """What ``plot`` draws, with no figure left open or shown."""
    before, file = set(plt.get_fignums()), io.BytesIO()
    try:
        with plt.ioff():
            np.ravel(plot())[0].figure.savefig(file, format="png", dpi=110)
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    return file.getvalue()


def draw_all(fit: Fitted, telling: list[str]) -> dict[str, bytes]:
    """The plots that suit ``fit``. Where few columns have room, the ``telling`` come first."""
    drawn, discrete = {}, [name for name in telling if name in fit.categories]
    options: dict[str, dict[str, Any]] = {
        "profile": {"columns": discrete[:15] or None},
        "predictive_check": {"columns": telling[:12]},
    }
    for name in NAMES:
        if name == "clusters" and len(discrete) == len(telling):
            continue  # it would repeat the profile
        try:
            drawn[name] = png(partial(getattr(plots, name), fit, **options.get(name, {})))
        except plots.NotApplicable:
            continue
        except (ValueError, MemoryError) as error:  # no picture is worth losing the fit for
            warnings.warn(f"The plot {name} could not be drawn: {error}", stacklevel=1)
    return drawn
