"""``Fit``: what every method returns."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.diagnostics import arviz_adapter, comparison
from mixzoo.diagnostics.arviz_adapter import ArviZData
from mixzoo.inference.prediction import curvature, members
from mixzoo.inference.runtime.result import Result
from mixzoo.models import Family
from mixzoo.models.component.within import functions, with_functions
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Estimates,
    given,
)
from mixzoo.results import (
    coefficients,
    estimates,
    judged,
    lazy,
    posterior,
    replicating,
    sites,
    summaries,
)
from mixzoo.results.base import warn_of_problems
from mixzoo.results.explained import Explained
from mixzoo.results.partitioning import Partitioning
from mixzoo.results.predicting import Predicting
from mixzoo.results.sequences import Sequences
from mixzoo.storage import files


class Fit(Explained, Partitioning, Predicting, Sequences):
    """A fitted mixture, made by :func:`mixzoo.fit` or :func:`mixzoo.load`.

    Every number is in the data's units, and cluster k means the same thing in ``labels``,
    ``params``, ``idata`` and the predictions.

    Attributes
    ----------
    model : Mixture
        What was fitted.
    method : str
        How.
    options : dict
        Every option of the run.

    Examples
    --------
    >>> import mixzoo as mz
    >>> ratings = mz.datasets.load("carcinoma")
    >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
    >>> fit.summary()["size"].tolist()
    [51, 44, 23]
    >>> fit.predict(ratings[:2]), fit.diagnose().ok
    (array([1, 1]), True)
    """

    @cached_property
    def idata(self) -> ArviZData:
        """The aligned draws, as the installed ArviZ wants them."""
        self._require_rows("idata")
        return arviz_adapter.container(posterior.build(self._setup, self._clusters))

    def unaligned(self) -> ArviZData:
        """Like ``idata``, but with the components as the method numbered them.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
        >>> fit.unaligned().posterior["labels"].shape
        (4, 100, 272)
        """
        self._require_rows("unaligned")
        return arviz_adapter.container(posterior.build(self._setup, self._clusters, aligned=False))

    def with_predictions(self, draws: int | None = 100, seed: int = 0) -> ArviZData:
        """``idata`` with a ``posterior_predictive`` group, for ArviZ's predictive checks and plots.

        Each draw gives a new row in place of each fitted one, with the same given columns and the
        same gaps. ``observed_data`` holds the modelled columns, and ``constant_data`` the given
        ones. The dimension ``column`` is called ``feature``, since ArviZ 1's plots use that name.

        For ``plot_loo_pit``, ``log_likelihood`` has a value for each replicated cell, given the
        cells before it in its row, and ``posterior`` may be thinned to suit so few draws. That
        needs complete, independent rows of up to 20 modelled columns. For LOO, use ``idata``.

        Parameters
        ----------
        draws : int or None
            How many tables to replicate, from evenly spaced draws. ``None`` gives one for every
            draw, which ``psense_summary`` needs.
        seed : int
            The same seed gives the same result.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
        >>> fit.with_predictions(20).posterior_predictive["obs"].shape
        (1, 20, 272, 2)
        """
        self._require_rows("with_predictions")
        n = None if draws is None else checks.whole("draws", draws)
        groups = replicating.groups(self._setup, self._clusters, n, checks.whole("seed", seed, 0))
        return arviz_adapter.container(groups)

    @property
    def data(self) -> pd.DataFrame:
        """The table that was fitted."""
        self._require_rows("data")
        return self._setup.schema.decode(self._setup.rows)

    @property
    def categories(self) -> dict[str, list[Hashable]]:
        """Each discrete column's values in the order of ``probs``; Bernoulli's is the second's."""
        schema = self._setup.schema
        return {name: list(v) for name, v in zip(schema.names, schema.levels, strict=True) if v}

    def summary(self) -> pd.DataFrame:
        """A row for each cluster: its size, weight, certainty, and its rows' typical values.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> fit.summary()["size"].tolist()
        [51, 44, 23]
        """
        setup, view, sums = self._setup, self._view, self._tally
        if sums is None:
            labels, n = view.labels, view.labels.max() + 1
            sums = lazy.tally(setup.schema, setup.rows, labels, view.uncertainty, setup.weights, n)
        return summaries.cluster_table(setup, self._clusters, sums)

    def estimates(self) -> pd.DataFrame:
        """Every parameter with its standard error and 95% interval.

        Under EM they come from the observed information, with the labels summed out. The intervals
        are then symmetric on an unbounded scale, such as a probability's logit. Under the other
        methods they are the standard deviation and the quantiles of the aligned draws.

        A ``FitWarning``, kept in ``attrs["notes"]``, says when they cannot be trusted. An estimate
        on a boundary, or one that the likelihood does not determine, has NaN for all three. So do
        those of "map", unless its clusters are certain. Those of "cavi" and "svi" are too narrow.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, for each entry of ``params``. The index
            names them as ArviZ does, with the cluster first.

        Examples
        --------
        >>> import mixzoo as mz
        >>> from mixzoo.models import Dirichlet, Gaussian
        >>> geyser = mz.datasets.load("faithful")
        >>> fit = mz.fit(mz.Mixture(Dirichlet(2), Gaussian()), geyser, "em")
        >>> fit.estimates().loc["means[0, waiting]"].round(2).to_dict()
        {'estimate': 79.97, 'se': 0.46, 'lower': 79.07, 'upper': 80.86}
        """
        return estimates.table(self._clusters, self.params, self.diagnose().problems)

    def component_count(self) -> pd.Series:
        """Under ``FiniteMixtures``, the posterior of the number of components, K.

        Unlike :meth:`cluster_count`, it counts the components that hold no row. K depends on the
        data only through the number of clusters t, so this averages p(K | t) over the draws
        (Miller and Harrison, 2018).

        Returns
        -------
        pandas.Series
            Probabilities, indexed by K.

        Examples
        --------
        >>> import mixzoo as mz
        >>> from mixzoo.models import FiniteMixtures, Gaussian
        >>> model = mz.Mixture(FiniteMixtures(), Gaussian())
        >>> fit = mz.fit(model, mz.datasets.load("faithful"), warmup=100, draws=100)
        >>> round(float(fit.component_count().sum()), 6), float(fit.component_count()[1])
        (1.0, 0.0)
        """
        return estimates.component_count(self._setup.problem, self.cluster_count())

    def coefficients(self, reference: int = 0) -> pd.DataFrame:
        """The effects of covariates on the weights, and of predictors on a response.

        Parameters
        ----------
        reference : int
            The cluster that the log odds of the others are taken against.

        Returns
        -------
        pandas.DataFrame
            ``cluster``, ``of`` (the response, or the log odds and their reference), ``term``,
            ``estimate``, ``se``, and the 95% interval ``low`` to ``high``, which are found as
            those of :meth:`estimates` are.

        Examples
        --------
        >>> import mixzoo as mz
        >>> from mixzoo.models import Dirichlet, Regression
        >>> line = mz.Mixture(Dirichlet(1), Regression("waiting", ["eruptions"]))
        >>> fit = mz.fit(line, mz.datasets.load("faithful"), "em", restarts=1)
        >>> fit.coefficients()["estimate"].round(2).tolist()
        [33.47, 10.73]
        """
        return coefficients.table(self._clusters, reference)

    @property
    def objective(self) -> Float[np.ndarray, " iterations"] | None:
        """For an optimiser, each iteration's log-likelihood (EM), ELBO or log joint (MAP)."""
        return self._in_data_units(self._result.objective)

    @property
    def restart_objectives(self) -> Float[np.ndarray, " restarts"] | None:
        """For an optimiser, where each restart ended."""
        return self._in_data_units(self._result.restart_objectives)

    def _in_data_units(
        self, values: Float[np.ndarray, " n"] | None
    ) -> Float[np.ndarray, " n"] | None:
        return None if values is None else values + self._setup.log_jacobian

    @property
    def converged(self) -> bool | None:
        """Whether an optimiser met its stopping rule. For a sampler, ask :meth:`diagnose`."""
        return self._result.converged

    @cached_property
    def history(self) -> Estimates:
        """``params`` at each iteration, as [iterations, clusters, ...]."""
        if not self._result.history:
            raise ValueError("No history was kept. Fit with history=True by 'em', 'cavi' or 'map'.")
        slots = len(self._result.history[-1].counts)
        points = [members.pad_point(point, slots) for point in self._result.history]
        history = self._clusters.of_points(jax.tree.map(lambda *a: np.stack(a), *points))
        common = sites.common_names(self._setup.problem.family)
        for name in history.keys() & self._setup.problem.prior.transposed:
            history[name] = history[name].mT
        return {name: value[:, 0] if name in common else value for name, value in history.items()}

    def information_criteria(self) -> dict[str, float]:
        """For EM: ``log_likelihood``, ``n_parameters``, ``aic``, ``bic`` and ``icl``.

        Returns
        -------
        dict
            Lower criteria are better. BIC is -2 log-likelihood + parameters × log(rows),
            where a model with one label for each unit counts the units and not the rows.

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> round(fit.information_criteria()["bic"], 1)
        697.1
        """
        problem, point, objective = self._setup.problem, self._result.point, self.objective
        if self.method != "em" or point is None or objective is None:
            raise ValueError("BIC, AIC and ICL need a maximum-likelihood fit: use method='em'.")
        return comparison.information_criteria(
            float(objective[-1]),
            self._n_parameters,
            problem.total_weight,
            float(given(point.entropy)),
        )

    @cached_property
    def _n_parameters(self) -> int:
        if self._result.answers is not None:
            return self._result.answers["n_parameters"]
        setup = self._setup
        rows = np.asarray(setup.problem.family.encode(setup.X))
        return curvature.n_parameters(setup.problem, rows, judged.curvature(self._clusters))

    def _remarks(self) -> list[str]:
        diagnosis = self.diagnose()
        return diagnosis.verdict + [f"Caution: {c}" for c in diagnosis.cautions] + self.notes

    def resume(self, draws: int, progress: bool | None = None, n_jobs: int | None = None) -> "Fit":
        """A new fit with ``draws`` more draws a chain, equal to one longer run.

        An optimiser takes its winning run on for up to that many more iterations.

        Parameters
        ----------
        draws : int
            How many more.
        n_jobs : int, optional
            Workers; by default all cores.
        progress : bool, optional
            Whether to show a bar. By default, in a terminal or a notebook.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
        >>> fit.resume(50).options["draws"]
        150
        """
        setup, result, more = self._setup, self._result, checks.whole("draws", draws)
        options = setup.options.copy()
        if setup.samples:
            options["draws"] += more
        else:
            options["max_iter"] += more
        if not result.converged:
            self._require_rows("resume")
            now = options | {"progress": progress, "n_jobs": n_jobs}
            result = setup.runner.run(setup.problem, now, result)
        resumed = Fit(replace(setup, options=options), result)
        warn_of_problems(resumed)
        return resumed

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which :func:`mixzoo.load` and ArviZ both open.

        Parameters
        ----------
        path : str or path
            The file to write. An earlier one is replaced only once the new one is whole.

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> fit.save("classes.nc")
        """
        public = posterior.build(self._setup, self._clusters, rounded=True)
        files.write(Path(path), self._setup, self._lasting(), self._clusters.labels, public)

    def _lasting(self) -> Result:
        """The result, with the answers that would need a user's function, which no file holds."""
        if self._result.answers is not None or not any(functions(self._setup.problem.family)):
            return self._result
        diagnosis, answers = self.diagnose(), self._clusters.answers()
        answers["verdict"] = diagnosis.problems, diagnosis.last_stick_mass, diagnosis.checked
        if self.method == "em":
            answers["n_parameters"] = self._n_parameters
        if self._setup.source.rows is not None:
            answers["assigned"] = self._assigned
        return replace(self._clusters.drawn, answers=answers)

    def with_function(self, *models: Callable[..., object]) -> "Fit":
        """This fit with its :class:`~mixzoo.models.Component`'s function supplied again.

        A saved fit holds no code. Its draws, labels and summaries need none, but new rows, plots
        of the fit against the data, and :meth:`resume` do.

        Parameters
        ----------
        *models : callable
            The function, or one for each ``Component`` of a ``Columns`` in order. One that does
            not give the densities that were fitted is refused.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import mixzoo as mz
        >>> from mixzoo.models import Component, Dirichlet
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> def gap(waiting):
        ...     centre = numpyro.sample("centre", dist.Normal(70, 20))
        ...     numpyro.sample("minutes", dist.Normal(centre, 6), obs=waiting)
        >>> model = mz.Mixture(Dirichlet(2), Component(gap))
        >>> mz.fit(model, mz.datasets.load("faithful"), "em").save("gaps.nc")
        >>> mz.load("gaps.nc").with_function(gap).predict({"waiting": 50})
        array([1])
        """
        setup = self._setup
        titles = [part.title for part, _ in functions(setup.problem.family)]
        if len(models) != len(titles) or not all(map(callable, models)):
            raise TypeError(
                f"This fit takes {len(titles)} function(s), {titles}, not {list(models)}."
            )

        def supplied(family: Family) -> Family:
            each = iter(models)
            return with_functions(family, lambda part: part.with_function(next(each)))

        model = setup.model.replace(family=supplied(setup.model.family))
        problem = replace(setup.problem, family=supplied(setup.problem.family))
        setup, labels = replace(setup, model=model, problem=problem), self._clusters.labels
        judged.require_same_densities(self._clusters, setup)
        return Fit(setup, self._result, labels)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("idata", "_findings")
        }

    def __repr__(self) -> str:
        return "\n".join(summaries.headline(self._setup, self._clusters) + self._remarks())

    def _repr_html_(self) -> str:
        heading = summaries.headline(self._setup, self._clusters)
        return summaries.as_html(heading, self.summary(), self.diagnose().ok, self._remarks())
