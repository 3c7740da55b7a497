"""The methods of a fit that explain its clusters, and join them into groups."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mixzoo.inputs.frames import Table
from mixzoo.models.core import checks
from mixzoo.report.findings import Findings
from mixzoo.results import reporting
from mixzoo.results.base import FitBase
from mixzoo.results.explaining import Explainer, FitExplainer
from mixzoo.results.grouping import Grouping

if TYPE_CHECKING:
    from mixzoo.groups.groups import Groups


class Explained(FitBase):
    """What the clusters are like."""

    def groups(self, n_groups: int | None = None) -> "Groups":
        """The groups that the components form, as :func:`mixzoo.find_groups` reports them.

        Parameters
        ----------
        n_groups : int, optional
            Exactly this many groups, if the fit has components enough. By default the most
            probable number, or the one that ``find_groups`` was asked for.

        Returns
        -------
        Groups

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
        >>> fit.groups().n_groups
        2
        """
        n = None if n_groups is None else checks.whole("n_groups", n_groups)
        made = vars(self).setdefault("_groups", {})
        if n not in made:
            made[n] = self._grouped(n)
        return made[n]

    def _grouped(self, n_groups: int | None) -> "Groups":
        from mixzoo.groups.groups import joined  # groups are made of fits, so their room is above

        return joined(self, self._clusters, n_groups)

    @cached_property
    def _explainer(self) -> Explainer:
        grouping = Grouping.of_clusters(self._clusters)
        return FitExplainer(self._clusters, grouping, "cluster", self._tally)

    def distinguishing(self) -> pd.DataFrame:
        """The columns that tell most about the cluster, as in :meth:`Groups.distinguishing`.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> fit.distinguishing().shape
        (7, 1)
        """
        return self._explainer.distinguishing()

    def describe(self, frame: "Table | None" = None) -> pd.DataFrame:
        """Other columns by cluster, as in :meth:`Groups.describe`.

        Parameters
        ----------
        frame : DataFrame, Series or array
            Columns with the fitted table's rows and index.

        Returns
        -------
        pandas.DataFrame
            The cluster is in the column ``group``.

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> fit.describe(ratings.sum(axis=1).rename("total"))["group"].tolist()
        [0, 1, 2]
        """
        return self._explainer.describe(frame)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page on the clusters, which needs no network.

        Parameters
        ----------
        path : str or path
            The file to write.

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4).report("classes.html")
        """
        reporting.write(self._findings, Path(path))

    @cached_property
    def _findings(self) -> Findings:
        n = self._view.labels.max() + 1
        count = self.cluster_count() if self._setup.samples else None
        headline = f"{n} cluster{'s' * int(n > 1)}"
        remark = (
            "These are the mixture's components. Several may describe one group, and the count "
            "includes passing ones of a single row."
        )
        found = reporting.findings(
            self._explainer,
            self._view,
            headline,
            [remark] * (count is not None),
            count,
            self.notes,
            reporting.method(self._setup),
        )
        return reporting.with_estimates(found, self._setup, self._view)


def findings_of(answer: "Explained | Groups") -> Findings:
    """What the print-out and the report are made from. It is no part of the public interface."""
    return answer._findings
