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


class _Overlay:
    """What is not said here is ``beneath``'s."""

    beneath: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "beneath"), name)

    @property
    def _view(self) -> "_Overlay":
        """A plot asks for this, and must not be handed the fit's."""
        return self


class GroupView(_Overlay):
    """The groups in place of the clusters."""

    word = "group"

    def __init__(self, fit: Any, answer: Answer) -> None:
        self.beneath, self._answer, division = fit, answer, answer.division
        self.labels, self.strays = division.labels, division.strays
        self.uncertainty = 1 - division.membership[np.arange(len(self.labels)), self.labels]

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
        return self._answer.count_trace()

    def coclustering(self, rows: ArrayLike | None = None) -> Float[np.ndarray, "rows rows"]:
        membership = self._answer.division.membership
        return together(membership if rows is None else membership[np.asarray(rows)])

    def sample(self, n: int, seed: int = 0, *, replicate: bool = False) -> Any:
        own = self._answer.simulate(n, seed)
        return self.beneath.sample(n, seed, replicate=replicate) if own is None else own


class ResampledView(_Overlay):
    """Searches and their resamples in place of chains and their draws, as a report shows them."""

    def __init__(self, view: GroupView, traces: dict[str, np.ndarray]) -> None:
        self.beneath, self._traces = view, traces

    @cached_property
    def idata(self) -> SimpleNamespace:
        return SimpleNamespace(**as_arviz(self._traces))


def as_arviz(traces: dict[str, np.ndarray]) -> dict[str, Any]:
    """ArviZ's groups, with a search as a chain and a resample as a draw."""
    import xarray as xr  # slow to import

    def dataset(*names: str) -> Any:
        axes = ("chain", "draw", "cluster")
        variables = {name: (axes[: traces[name].ndim], traces[name]) for name in names}
        found = xr.Dataset(variables, attrs={"inference_library": "mixzoo"})
        return found.assign_coords({axis: np.arange(n) for axis, n in found.sizes.items()})

    return {"posterior": dataset("n_clusters", "weights"), "sample_stats": dataset("lp")}
