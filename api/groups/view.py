"""Groups in the shape of a fit, which is what the plots read."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.diagnostics.partitions.losses import together
from mixzoo.groups.answer import Answer
from mixzoo.models.core.arrays import Estimates, Trace


class GroupView:
    """The groups in place of the clusters. What is not said here is the fit's."""

    word = "group"

    def __init__(self, fit: Any, answer: Answer, for_report: bool = False) -> None:
        self.beneath, self._answer, division = fit, answer, answer.explainer.grouping
        self._traces = answer.traces if for_report else None
        self.labels, self.strays = division.labels, division.strays
        self.uncertainty = 1 - division.membership[np.arange(len(self.labels)), self.labels]

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "beneath"), name)

    @property
    def _view(self) -> "GroupView":
        """A plot asks for this, and must not be handed the fit's."""
        return self

    @cached_property
    def idata(self) -> Any:
        """A report shows searches and their resamples in place of chains and their draws."""
        return SimpleNamespace(**as_arviz(self._traces)) if self._traces else self.beneath.idata

    @property
    def params(self) -> Estimates:
        return {"weights": self._answer.explainer.sizes["share"].to_numpy()}

    @property
    def weight_draws(self) -> Float[np.ndarray, "draws groups"]:
        return self._answer.explainer.modelled[1]

    def diagnose(self) -> Diagnosis:
        return self._answer.diagnosis

    def cluster_count(self) -> pd.Series:
        return self._answer.count

    def cluster_count_trace(self) -> Trace:
        return self._answer.count_trace

    def coclustering(self, rows: ArrayLike | None = None) -> Float[np.ndarray, "rows rows"]:
        membership = self._answer.explainer.grouping.membership
        return together(membership if rows is None else membership[np.asarray(rows)])

    def sample(self, n: int, seed: int = 0, *, replicate: bool = False) -> Any:
        if self._answer.simulate is None:
            return self.beneath.sample(n, seed, replicate=replicate)
        return self._answer.simulate(n, seed)


def as_arviz(traces: dict[str, np.ndarray]) -> dict[str, Any]:
    """ArviZ's groups, with a search as a chain and a resample as a draw."""
    import xarray as xr  # slow to import

    def dataset(*names: str) -> Any:
        axes = ("chain", "draw", "cluster")
        variables = {name: (axes[: traces[name].ndim], traces[name]) for name in names}
        found = xr.Dataset(variables, attrs={"inference_library": "mixzoo"})
        return found.assign_coords({axis: np.arange(n) for axis, n in found.sizes.items()})

    return {"posterior": dataset("n_clusters", "weights"), "sample_stats": dataset("lp")}
