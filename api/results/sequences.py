"""The methods of a fit that concern series."""

import numpy as np
import pandas as pd

from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.inference.prediction import sequences
from mixzoo.inputs.frames import Table
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Assignment, take
from mixzoo.results import forecasting
from mixzoo.results.base import FitBase

MOST_AVERAGED = 200  # draws behind a path


class Sequences(FitBase):
    """Paths and forecasts, under :class:`~mixzoo.models.Markov`."""

    def path(self, X: "Table | None" = None) -> Assignment:
        """The most probable sequence of states, by Viterbi's algorithm.

        Unlike ``labels`` and :meth:`predict`, it never takes a move that the chain cannot make. A
        posterior's chances and densities are averaged over its aligned draws first.

        Parameters
        ----------
        X : table, optional
            Whole series, in any order of the rows; by default the fitted ones.

        Returns
        -------
        numpy.ndarray
            A state for each row.

        Examples
        --------
        >>> import mixzoo as mz
        >>> from mixzoo.models import Dirichlet, Markov, Poisson
        >>> counts = [1, 0, 2, 1, 0, 1, 9, 12, 8, 11, 0, 1]
        >>> fit = mz.fit(mz.Mixture(Markov(Dirichlet(2)), Poisson()), counts, "em", restarts=2)
        >>> fit.path().tolist()
        [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0]
        """
        setup, clusters = self._setup, self._clusters
        forecasting.require_markov(setup, "A path")
        if X is None:
            self._require_rows("The fitted table's path")
        Z = (setup.working_rows(setup.rows) if X is None else setup.working(X))[0]
        (stack, positions), source = clusters.stack, clusters.numbering.source
        kept = spaced(np.arange(len(positions)), MOST_AVERAGED)
        return sequences.best_path(setup.problem, take(stack, kept), source[positions[kept]], Z)

    def forecast(
        self, steps: int, X: "Table | None" = None, draws: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Simulated future rows of each series.

        A given column is carried on if it is the time, never changes within a fitted series, or is
        a lag of a modelled column, as in an autoregression. For any other, each series of ``X``
        must end with ``steps`` rows that hold its future values and are blank where modelled.

        Parameters
        ----------
        steps : int
            How far to go.
        X : table, optional
            The series so far; by default the fitted ones.
        draws : int
            The number of futures. Each has its own parameters, if the fit has a posterior.
        seed : int
            The same seed gives the same result.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, series and step: ``draw``, ``step`` (from 1), ``state``, and the
            fitted columns. One of those three gains a "_" if a fitted column has its name.

        Examples
        --------
        >>> import mixzoo as mz
        >>> from mixzoo.models import Dirichlet, Markov, Poisson
        >>> counts = [1, 0, 2, 1, 0, 1, 9, 12, 8, 11, 0, 1]
        >>> fit = mz.fit(mz.Mixture(Markov(Dirichlet(2)), Poisson()), counts, "em", restarts=2)
        >>> fit.forecast(3, draws=100).columns.tolist()
        ['draw', 'step', 'state', 'x0']
        """
        if X is None:
            self._require_rows("A forecast of the fitted table")
        numbers = checks.whole("draws", draws), checks.whole("seed", seed, 0)
        return forecasting.forecast(self._clusters, checks.whole("steps", steps), X, *numbers)
