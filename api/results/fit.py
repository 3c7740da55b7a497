"""``Fit``: what every method returns."""

import warnings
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
from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.inference.prediction import members
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import (
    Estimates,
    given,
)
from mixzoo.models.core.messages import Aside
from mixzoo.results import coefficients, lazy, posterior, summaries
from mixzoo.results.explained import Explained
from mixzoo.results.partitioning import Partitioning
from mixzoo.results.predicting import Predicting
from mixzoo.storage import files


class Fit(Explained, Partitioning, Predicting):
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
    def idata(self) -> Any:
        """The aligned draws, as the installed ArviZ wants them."""
        self._require_rows("idata")
        return arviz_adapter.container(posterior.build(self._setup, self._clusters))

    def unaligned(self) -> Any:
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

    @property
    def data(self) -> pd.DataFrame:
        """The table that was fitted."""
        self._require_rows("data")
        return self._setup.schema.decode(self._setup.rows)

    @property
    def categories(self) -> dict[str, list[Any]]:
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
            ``estimate``, ``se``, and the 95% interval ``low`` to ``high``. EM's intervals come from
            the curvature of the likelihood, and the other methods' from their draws.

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
        return self._clusters.of_points(jax.tree.map(lambda *a: np.stack(a), *points))

    def information_criteria(self) -> dict[str, float]:
        """For EM: ``log_likelihood``, ``n_parameters``, ``aic``, ``bic`` and ``icl``.

        Returns
        -------
        dict
            Lower criteria are better. BIC is -2 log-likelihood + parameters × log(rows).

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
        free = problem.weights.n_parameters() + problem.family.n_parameters(problem.limit)  # type: ignore[attr-defined]
        free -= problem.family.idle_parameters(problem.X, given(problem.limit))
        return comparison.information_criteria(
            float(objective[-1]), free, problem.total_weight, float(given(point.entropy))
        )

    def _warn(self) -> None:
        notes = [note for note in self.notes if not isinstance(note, Aside)]
        if sentences := self.diagnose().problems + notes:
            warnings.warn("\n".join(sentences), FitWarning, stacklevel=3)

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
        resumed._warn()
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
        files.write(Path(path), self._setup, self._result, self._clusters.labels, public)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("idata", "_findings")
        }

    def __repr__(self) -> str:
        return "\n".join(summaries.headline(self._setup, self._clusters) + self._remarks())

    def _repr_html_(self) -> str:
        heading = summaries.headline(self._setup, self._clusters)
        return summaries.as_html(heading, self.summary(), self.diagnose().ok, self._remarks())
