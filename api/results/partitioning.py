"""The methods of a fit that summarise its posterior over partitions."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike

from mixzoo.diagnostics.partitions import losses, naming, relabel
from mixzoo.inference.prediction import densities
from mixzoo.models.core.arrays import (
    Assignment,
    LabelDraws,
)
from mixzoo.results.base import FitBase


class Partitioning(FitBase):
    """Which rows belong together, and how surely."""

    def _label_draws(self, purpose: str) -> LabelDraws:
        self._require_rows(purpose)
        if self.method in ("em", "map"):
            raise ValueError(f"{purpose} needs draws of the labels; {self.method!r} has none.")
        return self._clusters.label_draws

    def partition(self, loss: str = "vi") -> Assignment:
        """The one partition that best represents the draws.

        Parameters
        ----------
        loss : str
            "vi" for the variation of information, or "binder" for the pairs of rows in dispute.
            "map" takes the draw with the highest log joint.

        Returns
        -------
        numpy.ndarray
            A label for each row.

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
        >>> fit.partition("binder").shape
        (272,)
        """
        self._require_rows("partition")
        draws = self._clusters.label_draws
        if loss != "map":
            return self._setup.by_row(
                losses.point_partition(draws, loss, self._setup.problem.limit)
            )
        if self._result.point is not None:
            return self.labels
        return self._setup.by_row(losses.by_size(draws[self._clusters.best_draw]))

    def coclustering(self, rows: ArrayLike | None = None) -> Float[np.ndarray, "rows rows"]:
        """The probability that two rows share a cluster.

        Parameters
        ----------
        rows : array of int, optional
            The positions of some rows; by default all.

        Returns
        -------
        numpy.ndarray
            Of shape [rows, rows].

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> fit.coclustering([0, 117]).round(2).tolist()
        [[1.0, 0.0], [0.0, 1.0]]
        """
        self._require_rows("coclustering")
        wanted = slice(None) if rows is None else np.asarray(rows)
        if self._setup.source.rows is not None:
            return losses.together(self._assigned[wanted])
        problem = self._setup.problem
        labelled = self._setup.by_row(np.arange(problem.n_labels))[wanted]
        if self.method != "em":
            return losses.coclustering(self._clusters.label_draws[:, labelled])
        if problem.prior.observes_units and not problem.prior.labels_units:
            raise ValueError(
                "The states of a series depend on each other, so this needs a sampler."
            )
        together = losses.together(self._clusters.memberships(problem.X)[wanted])
        return np.where(labelled[:, None] == labelled, 1.0, together)

    def credible_ball(self, level: float = 0.95, loss: str = "vi") -> losses.CredibleBall:
        """The least ball around ``labels`` that holds ``level`` of the posterior.

        Parameters
        ----------
        level : float
            The mass to hold.
        loss : str
            "vi" for the variation of information, or "binder" for the pairs of rows in dispute.

        Returns
        -------
        mixzoo.diagnostics.CredibleBall

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
        >>> fit.credible_ball().coarsest.shape
        (272,)
        """
        draws, labels = self._label_draws("A credible ball"), self._clusters.labels
        return losses.credible_ball(
            self._setup.by_row(draws), self._setup.by_row(labels), level, loss
        )

    def stability(self) -> Float[np.ndarray, "chains steps"]:
        """The share of rows that keep their cluster from one draw to the next.

        Returns
        -------
        numpy.ndarray
            Of shape [chains, draws - 1].

        Examples
        --------
        >>> import mixzoo as mz
        >>> geyser = mz.datasets.load("faithful")
        >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
        >>> fit.stability().shape
        (4, 99)
        """
        self._label_draws("Stability")
        return relabel.stability(self._clusters.aligned_labels)

    def name_clusters(
        self, classes: ArrayLike, rule: str = "majority"
    ) -> Shaped[np.ndarray, " clusters"]:
        """Name the clusters after known classes.

        Parameters
        ----------
        classes : array
            The known class of each fitted row.
        rule : str
            "majority", or "likelihood" for the class whose five best-fitting rows in the cluster
            fit best.

        Returns
        -------
        numpy.ndarray
            A class for each cluster. Index it with labels.

        Examples
        --------
        >>> import mixzoo as mz
        >>> ratings = mz.datasets.load("carcinoma")
        >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
        >>> fit.name_clusters(ratings["A"]).tolist()[:2]
        [2, 1]
        """
        self._require_rows("name_clusters")
        rules = {"majority": naming.by_majority, "likelihood": naming.by_likelihood}
        if rule not in rules:
            raise ValueError(f"rule must be 'majority' or 'likelihood', not {rule!r}.")
        if np.shape(classes) != self.labels.shape or pd.isna(np.asarray(classes)).any():
            raise ValueError(
                f"classes must hold one class for each of the {len(self.labels)} rows."
            )
        names, codes = np.unique(np.asarray(classes), return_inverse=True)
        Z, clusters = self._setup.working_rows(self._setup.rows)[0], self._clusters
        density = densities.log_densities(self._setup.problem, clusters.stack[0], Z, average=True)
        joint = density[:, None] + np.log(clusters.memberships(Z) + 1e-300)
        return names[
            rules[rule](self.labels, codes, joint - np.log(self.params["weights"] + 1e-300))
        ]
