"""The methods of a fit that concern new rows."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.inference.prediction import densities, members, simulate
from mixzoo.inference.runtime import memory
from mixzoo.inputs.frames import Table, is_dask
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Assignment,
    Membership,
)
from mixzoo.results import forecasting, imputing, lazy, responses, units
from mixzoo.results.base import FitBase


class Predicting(FitBase):
    """Memberships, densities, simulated rows and missing cells."""

    def predict(self, X: Table) -> Assignment:
        """Each row's most probable cluster.

        Parameters
        ----------
        X : table
            Rows with the fitted columns, or one row as a dict or a Series. A Dask table gets a lazy
            answer.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> fit.predict(dict.fromkeys("ABCDEFG", 2))
        array([0])
        """
        return self._lazily("cluster", X) if is_dask(X) else self.predict_proba(X).argmax(1)

    def predict_proba(self, X: Table, filtered: bool = False) -> Membership:
        """The probability of each cluster, given that the row belongs to one of them.

        Parameters
        ----------
        X : table
            Rows with the fitted columns, or one row as a dict or a Series. A Dask table gets a lazy
            answer.
        filtered : bool
            Under :class:`~mixzoo.models.Markov`, use only the rows up to each, and not its whole
            series.

        Returns
        -------
        numpy.ndarray
            Of shape [rows, clusters].

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> fit.predict_proba(ratings).shape
        (118, 3)
        """
        if filtered:
            forecasting.require_markov(self._setup, "filtered=True")
            return self._clusters.memberships(self._setup.working(X)[0], "log_filtered")
        if is_dask(X):
            return self._lazily("membership", X)
        return self._clusters.memberships(self._setup.working(X)[0])

    def predict_response(
        self, X: Table, by_cluster: bool = False, *, interval: bool = False
    ) -> Float[np.ndarray, "rows ..."]:
        """The mean response of a ``Regression`` or a ``Component``, given the other columns.

        A row of a unit that was fitted is predicted as that unit's next: its fitted rows tell its
        cluster and its effects. A new unit, or a row with none, gets the mean over all units.
        Under ``Markov`` the rows are a new series: :meth:`forecast` continues a fitted one.

        Parameters
        ----------
        X : table
            The predictors, and without ``by_cluster`` the model's other columns. A response in it
            is ignored.
        by_cluster : bool
            Give each cluster's own line, and not their average by the row's membership.
        interval : bool
            With ``by_cluster``, add a last axis: the mean, and the ends of its 95% interval.

        Returns
        -------
        numpy.ndarray
            Of shape [rows], [rows, clusters] or [rows, clusters, 3].

        Examples
        --------
        >>> import mixzoo as mz
        >>> from mixzoo.models import Dirichlet, Regression
        >>> line = mz.Mixture(Dirichlet(1), Regression("waiting", ["eruptions"]))
        >>> fit = mz.fit(line, mz.datasets.load("faithful"), "em", restarts=1)
        >>> fit.predict_response({"eruptions": 4.0}).round(1)
        array([76.4])
        """
        return responses.predict(self._clusters, X, by_cluster, interval)

    @property
    def _response(self) -> responses.Response:
        """What ``plots.regression`` draws."""
        return responses.response_of(self._clusters)

    def effects(self) -> pd.DataFrame:
        """Each unit's random effects: the sites that a ``Component`` names in ``per_unit``.

        They are given the unit's rows, and averaged over its cluster. Under EM the other
        parameters are taken as known, and under the other methods they are averaged over too.

        Returns
        -------
        pandas.DataFrame
            A row for each unit. Each entry has its mean, as in ``own[0]``, and its standard
            deviation, as in ``own[0] sd``. ``attrs["notes"]`` says how they were integrated.

        Examples
        --------
        >>> import mixzoo as mz
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> from mixzoo.models import Component, Dirichlet
        >>> def level(y):
        ...     own = numpyro.sample("own", dist.Normal(numpyro.sample("mean", dist.Normal()), 1))
        ...     numpyro.sample("out", dist.Normal(own, 1), obs=y)
        >>> model = mz.Mixture(Dirichlet(1), Component(level, by="id", per_unit="own"))
        >>> table = {"id": list("aaabbb"), "y": [1.0, 2, 3, 5, 6, 7]}
        >>> mz.fit(model, table, "em", restarts=1).effects().round(2).loc["a"].to_dict()
        {'own': 2.5, 'own sd': 0.5}
        """
        return units.effects(self._clusters)

    def score_samples(self, X: Table, draws: str = "average") -> Float[np.ndarray, "*draws rows"]:
        """Each row's log predictive density, a new cluster included, over its observed cells.

        A unit's or a series' rows add up to its log density. A unit with one label shares it
        equally, and a series gives each step's density given the steps before it.

        Parameters
        ----------
        X : table
            Rows with the fitted columns, or one row as a dict or a Series. A Dask table gets a lazy
            answer.
        draws : str
            "average" is over the draws, and "map" uses the one with the highest log joint. "each"
            gives the terms of the average, in which conjugate parameters are integrated out.
            "sampled" gives the density under each draw's own weights and parameters, as credible
            intervals need.

        Returns
        -------
        numpy.ndarray
            Of shape [rows], or for "each" and "sampled" [draws, rows].

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> round(float(fit.score_samples(ratings).sum()), 1)
        -293.7
        """
        if is_dask(X) and draws in ("average", "map"):
            self._require_whole_units(X)
            scoring = partial(lazy.log_density, self._setup.without_rows(), self._members(draws))
            return lazy.over(X, scoring, "log_density", np.zeros(0))
        Z, jacobian = self._setup.working(X, anywhere=True)
        stack, average = self._members(draws), draws in ("average", "map")
        return densities.log_densities(self._setup.problem, stack, Z, average) + jacobian

    def _members(self, draws: str) -> members.Members:
        if draws not in (choices := ["average", "map", "each", "sampled"]):
            raise ValueError(f"draws must be one of {choices}, not {draws!r}.")
        problem, result = self._setup.problem, self._result
        if draws == "map" and result.point is None:
            return members.at_labelled(problem, result, np.array([self._clusters.best_draw]))
        if draws == "sampled":
            return members.sampled(problem, self._clusters.drawn)[0]
        return self._clusters.stack[0]

    def sample(self, n: int, seed: int = 0, *, replicate: bool = False) -> Any:
        """New rows from the fitted mixture.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int
            The same seed gives the same result.
        replicate : bool
            Take them all from one draw, as a whole replicated data set would be.

        Returns
        -------
        pandas.DataFrame or numpy.ndarray
            A frame if the fitted data had names.

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> fit.sample(5).shape
        (5, 7)
        """
        setup, n, seed = self._setup, checks.whole("n", n), checks.whole("seed", seed, 0)
        memory.require(32 * n * setup.X.shape[1], f"Drawing {n:,} rows", "Lower n.")
        Z = simulate.sample(setup.problem, self._clusters.drawn, n, seed, replicate)
        frame = setup.schema.decode(np.asarray(setup.problem.family.decode(Z)))
        return frame if setup.schema.named else frame.to_numpy()

    def impute(self, X: Table, seed: int = 0, *, draw: bool = False) -> Any:
        """``X`` with its missing cells filled, given the rest of their rows.

        Numbers get their predictive mean, and categories their most probable value.

        Parameters
        ----------
        X : table
            Rows with gaps.
        seed : int
            The same seed gives the same result.
        draw : bool
            Give each gap one random value, for multiple imputation.

        Returns
        -------
        table
            Of the same kind as ``X``.

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> int(fit.impute(ratings[-1:].assign(A=float("nan")))["A"].item())
        2
        """
        return imputing.impute(
            self._setup, self._clusters.drawn, X, draw, checks.whole("seed", seed, 0)
        )
