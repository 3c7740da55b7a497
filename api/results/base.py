"""What every part of a fit's interface rests on: its setup, its result and its clusters."""

import copy
import warnings
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Int

from mixzoo.diagnostics.convergence import Diagnosis, FitWarning
from mixzoo.inference.runtime.result import Result
from mixzoo.inputs import whole_units
from mixzoo.inputs.frames import DaskTable, Table
from mixzoo.inputs.partitions import as_table
from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.source import Tally
from mixzoo.models.core.arrays import (
    Assignment,
    Estimates,
    Membership,
    RowValues,
)
from mixzoo.models.core.hyper import hypers
from mixzoo.models.core.messages import Aside, Message, Option
from mixzoo.results import lazy, posterior, sites, verdict
from mixzoo.results.clusters import Clusters
from mixzoo.results.grouping import Grouping


class FitBase:
    """The labels, the parameters and the verdict of a fit."""

    def __init__(self, setup: Setup, result: Result, labels: Assignment | None = None) -> None:
        self._setup, self._result = setup, result
        self._clusters = Clusters(setup, result, labels)
        self.model, self.method = setup.model, setup.method
        self.options: dict[str, Any] = dict(setup.options)
        self._large = setup.source.whole is not None  # the rows held are a sample

    @property
    def _view(self) -> Self:
        """What plots and reports read: this fit, with any sample standing in for its table."""
        if not self._large:
            return self
        twin = copy.copy(self)
        twin._large = False
        return twin

    def _require_rows(self, what: str) -> None:
        if self._large:
            lazy.refuse(what, self._setup)

    def _require_whole_units(self, data: DaskTable) -> None:
        """Each partition gets its answer alone, so it must hold all that the answer depends on."""
        if self._setup.problem.prior.observes_units:
            whole_units.sizes_of_units(as_table(data), self.model, self._setup.schema.names)

    def _lazily(self, name: str, data: "Table | None" = None) -> DaskTable:
        if data is not None:
            self._require_whole_units(data)
        how = self._setup, self._clusters.assign, self._clusters.size, name
        return lazy.own(*how) if data is None else lazy.assigned(data, *how)

    @property
    def _tally(self) -> Tally | None:
        return None if (whole := self._setup.source.whole) is None else whole.tallies.get(0)

    @property
    def labels(self) -> Assignment:
        """One partition of the rows; 0 is the largest cluster.

        Among draws it is the one with the least expected variation of information, unless that
        would lose a cluster of real weight; each row then takes its most frequent cluster.
        For a Dask table it is a lazy array.
        """
        if self._large:
            return self._lazily("label")
        if self._setup.source.rows is not None:
            return self._assigned.argmax(1)
        return self._setup.by_row(self._clusters.labels).copy()

    @property
    def params(self) -> Estimates:
        """Point estimates by name, with row k for cluster k: means of the aligned draws.

        A function's shared site has one value. An angle has its circular mean.
        """
        common = sites.common_names(self._setup.problem.family)
        params = {n: np.array(v[0] if n in common else v) for n, v in self._clusters.params.items()}
        problem = self._setup.problem
        for hyper in hypers((problem.weights.prepare(1, problem.slots()), problem.prior)):
            if hyper.learned and self.method != "em":
                params[hyper.name] = np.mean(self._clusters.draws.hypers[hyper.name], axis=0)
        return {
            n: value.T if n in problem.prior.transposed else value for n, value in params.items()
        }

    @property
    def uncertainty(self) -> RowValues:
        """For each row, the probability that it is not in the cluster that ``labels`` gives it."""
        if self._large:
            return self._lazily("uncertainty")
        if self._setup.source.rows is not None:
            return 1 - self._assigned.max(1)
        return self._setup.by_row(self._clusters.uncertainty).clip(0, 1)

    @cached_property
    def _assigned(self) -> Membership:
        """Where a sample or repeats were fitted, the table's own rows are assigned afterwards."""
        if "assigned" in (answers := self._result.answers or {}):
            return answers["assigned"]
        return Grouping.of_clusters(self._clusters).membership

    def cluster_count_trace(self) -> Int[np.ndarray, "chains draws"]:
        """The number of occupied clusters in each draw.

        Returns
        -------
        numpy.ndarray
            Of shape [chains, draws].

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
        >>> fit.cluster_count_trace().shape
        (4, 100)
        """
        return posterior.n_clusters(self._clusters)

    def cluster_count(self) -> pd.Series:
        """The posterior probability of each number of occupied clusters.

        Returns
        -------
        pandas.Series

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
        >>> float(fit.cluster_count().get(1, 0))
        0.0
        """
        shares = (
            pd.Series(self.cluster_count_trace().ravel()).value_counts(normalize=True).sort_index()
        )
        return shares.rename("probability").rename_axis("n_clusters")

    def diagnose(self) -> Diagnosis:
        """Whether the fit can be trusted: ``.ok``, ``.problems`` and a ``.table`` of R-hat.

        Returns
        -------
        mixzoo.diagnostics.Diagnosis

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> fit.diagnose().problems
        []
        """
        return self._diagnosis

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return verdict.diagnose(self._setup, self._clusters)

    @property
    def notes(self) -> list[str]:
        """What was done on the user's behalf."""
        thinned = Message(
            "To stay within ",
            Option("memory", int(self._setup.options["memory"])),
            " bytes, labels and pointwise "
            f"log-likelihoods are kept for one draw in {self._result.stride}; the labels are in "
            "idata.posterior_labels. Raise ",
            Option("memory"),
            " to keep more.",
        )
        weighted = Aside(
            "idata.log_likelihood holds one observation's value for each row, so arviz.loo does "
            "not count the rows' weights. Multiply its pointwise values by them, or use "
            "mixzoo.compare, which does count them."
        )
        has_weights = self._setup.source.weights is not None
        return (
            self._setup.notes
            + [thinned] * (self._result.stride > 1)
            + [weighted] * (has_weights and self._setup.problem.row_weights is not None)
        )


def inside(fit: FitBase) -> Clusters:
    """What a fit is made of, for the rest of mixzoo. It is no part of the public interface."""
    return fit._clusters


def warn_of_problems(fit: FitBase) -> None:
    """One warning, at the line that called the caller, with the fit's problems and notes."""
    notes = [note for note in fit.notes if not isinstance(note, Aside)]
    if sentences := fit.diagnose().problems + notes:
        warnings.warn("\n".join(sentences), FitWarning, stacklevel=3)
