"""``Groups``: how many groups a table holds, who is in them, and what sets them apart."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from mixzoo.diagnostics.convergence import Diagnosis
from mixzoo.diagnostics.plots.reading import viewed
from mixzoo.groups.answer import Answer
from mixzoo.groups.joined import from_fit
from mixzoo.groups.view import GroupView
from mixzoo.inference.runtime.compiling import single_threaded_blas
from mixzoo.inputs.frames import DaskTable, Table, is_dask
from mixzoo.models.core.arrays import Assignment, Membership
from mixzoo.report import page, text
from mixzoo.report.findings import Findings
from mixzoo.results import lazy, reporting
from mixzoo.results.clusters import Clusters


class Groups:
    """The groups in a table, from :func:`mixzoo.find_groups` or :meth:`mixzoo.Fit.groups`.

    Its constructor is internal. Group 0 is the largest, and every number is in the data's units.
    Who is in the groups, and what they are like, is given that there are ``n_groups`` of them.

    Attributes
    ----------
    n_groups : int
        The most probable number of groups, or the one that was asked for.
    fit : Fit
        The mixture underneath. Its ``data`` are the modelled columns.

    Examples
    --------
    >>> import mixzoo as mz
    >>> groups = mz.find_groups(mz.datasets.load("faithful"))
    >>> groups.summary()["size"].tolist()
    [175, 97]
    >>> groups.predict({"eruptions": 1.9, "waiting": 50})
    array([1])
    """

    def __init__(self, fit: Any, answer: Answer) -> None:
        self.fit, self._answer, self._grouping = fit, answer, answer.explainer.grouping
        self._setup, self._explainer, self._assign = answer.table, answer.explainer, answer.assign
        self.n_groups = self._grouping.size

    def _lazily(self, name: str) -> DaskTable:
        return lazy.own(self._setup, self._assign, self.n_groups, name)

    # How many, and who.

    @property
    def count(self) -> pd.Series:
        """How far to believe each number of groups: its mean chance over the draws.

        In each draw of the mixture, components are joined unless they are clearly apart. The draws
        are resamples under ``find_groups``, and a fit's own otherwise. It is a score and not a
        posterior, since no one model holds both the components and their joining.
        """
        return self._answer.count.copy()

    @property
    def labels(self) -> Assignment:
        """Each row's most probable group."""
        return self._lazily("label") if self._setup.source.whole else self._grouping.labels.copy()

    @property
    def membership(self) -> pd.DataFrame:
        """The probability of each group for each row, with the table's index."""
        if self._setup.source.whole:
            return self._lazily("membership")
        table = pd.DataFrame(self._grouping.membership, self._setup.index, copy=True)
        return table.rename_axis(columns="group")

    @property
    def strays(self) -> Bool[np.ndarray, " rows"]:
        """Rows that fit no group well. They keep their likeliest label, and make no group."""
        return self._lazily("stray") if self._setup.source.whole else self._grouping.strays.copy()

    @property
    def columns(self) -> pd.DataFrame:
        """Each column's ``role``, ``family``, ``reason``, and the ``kind`` it was read as."""
        return reporting.column_table(self._setup)

    # What they are like.

    def summary(self) -> pd.DataFrame:
        """A row for each group, with 95% credible intervals.

        Returns
        -------
        pandas.DataFrame
            ``size``, ``share`` and ``certainty`` (its rows' mean membership). Then ``mean x`` for
            a number x and ``share x=level`` for a category, each followed by its ``low`` and
            ``high``. From ``find_groups`` they are those of the rows with that label, a rating has
            its ``mean`` too, and each group has its ``stability``: the overlap (Jaccard's, from 0
            to 1) with its counterpart when the rows are resampled. The groups of any other fit
            count each row by its membership, and leave strays out of the averages.

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> groups = mz.find_groups(geyser)
        >>> groups.summary()["mean waiting"].round().tolist()
        [80.0, 54.0]
        """
        return self._explainer.summary()

    def distinguishing(self) -> pd.DataFrame:
        """The modelled columns, most telling first.

        Returns
        -------
        pandas.DataFrame
            ``information`` is the share of the uncertainty about a row's group that the column
            alone removes: 0 for noise, 1 if it gives the group away. ``attrs["sentences"]`` holds
            a sentence on each group.

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> groups = mz.find_groups(geyser)
        >>> groups.distinguishing().index.tolist()
        ['eruptions', 'waiting']
        """
        return self._explainer.distinguishing()

    def describe(self, frame: "Table | None" = None) -> pd.DataFrame:
        """Other columns by group, corrected for uncertain membership.

        Parameters
        ----------
        frame : DataFrame, Series or array, optional
            Columns with the fitted table's rows and index. By default, those named as
            ``describe=`` to ``find_groups``.

        Returns
        -------
        pandas.DataFrame
            ``group``, ``column``, ``level``, ``estimate``, ``low`` and ``high``: a number's mean,
            with no level, or the share of each level, with its 95% interval.

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> groups = mz.find_groups(geyser)
        >>> groups.describe(geyser["eruptions"].shift(1).rename("before")).shape
        (2, 6)
        """
        return self._explainer.describe(frame)

    def tree(self) -> pd.DataFrame:
        """The coarser and finer answers, as sets of rows within one another.

        Returns
        -------
        pandas.DataFrame
            A row for each set, with each followed by its parts. ``parent`` is the set that it
            lies in, ``n_groups`` the least number of groups at which it stands alone, and
            ``group`` its label if it is one of these groups. ``marks`` says what sets it apart
            from the rest of its parent. The parts of one cloud are its two best segments. Past
            20,000 rows, the sizes of sets finer than the groups are estimated from a sample.

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> mz.find_groups(geyser).tree()["size"].tolist()
        [272, 175, 97]
        """
        return self._answer.tree.copy()

    # New rows.

    def predict(self, X: Table) -> Assignment:
        """Each row's most probable group.

        Parameters
        ----------
        X : table
            Rows with the modelled columns, or one row as a dict or a Series. A Dask table gets a
            lazy answer.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> groups = mz.find_groups(geyser)
        >>> groups.predict(geyser[:2])
        array([0, 1])
        """
        if is_dask(X):
            return lazy.assigned(X, self._setup, self._assign, self.n_groups, "group")
        return self.predict_proba(X).argmax(1)

    def predict_proba(self, X: Table) -> Membership:
        """The probability of each group, given that the row is in one.

        Parameters
        ----------
        X : table
            As for :meth:`predict`.

        Returns
        -------
        numpy.ndarray
            Of shape [rows, groups].

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> groups = mz.find_groups(geyser)
        >>> groups.predict_proba({"eruptions": 4.5, "waiting": 80}).round(2).tolist()
        [[1.0, 0.0]]
        """
        if is_dask(X):
            return lazy.assigned(X, self._setup, self._assign, self.n_groups, "membership")
        return self._assign(self._setup.working(X)[0])[0]

    # How sure.

    def diagnose(self) -> Diagnosis:
        """Whether the answer is settled: whether its number, and each group, come back again.

        Returns
        -------
        Diagnosis

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> groups = mz.find_groups(geyser)
        >>> groups.diagnose().ok
        True
        """
        return self._answer.diagnosis

    @property
    def notes(self) -> list[str]:
        """What was done on the user's behalf, and other plausible numbers of groups."""
        return self._answer.remarks + self._notes

    @property
    def _notes(self) -> list[str]:
        return self.fit.notes if self._answer.notes is None else self._answer.notes

    # Sharing it.

    def report(self, path: str | PathLike[str]) -> None:
        """Write the answer as one HTML page that needs no network.

        Parameters
        ----------
        path : str or path
            The file to write.

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> groups = mz.find_groups(geyser)
        >>> groups.report("geyser.html")
        """
        reporting.write(self._findings, Path(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which :func:`mixzoo.load` opens as these groups.

        Parameters
        ----------
        path : str or path
            The file to write. An earlier one is replaced only once the new one is whole.

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> groups = mz.find_groups(geyser)
        >>> groups.save("geyser.nc")
        >>> mz.load("geyser.nc").n_groups
        2
        """
        self._answer.write(Path(path), "groups")

    @cached_property
    def _findings(self) -> Findings:
        with single_threaded_blas():  # the products are many and small
            view = GroupView(viewed(self.fit), self._answer, for_report=True)
            return self._answer.findings(view, self._notes)

    @property
    def _view(self) -> GroupView:
        return GroupView(viewed(self.fit), self._answer)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_findings"}

    def __repr__(self) -> str:
        return text.answer(self._findings)

    def _repr_html_(self) -> str:
        return page.brief(self._findings)


def answer_of(groups: Groups) -> Answer:
    """What groups are made of, for the shell. It is no part of the public interface."""
    return groups._answer


def joined(fit: Any, clusters: Clusters, n_groups: int | None) -> Groups:
    """The groups of a fit that no search stands behind."""
    return Groups(fit, from_fit(clusters, n_groups))
