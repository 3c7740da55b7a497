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

from mixzoo import groups, imputing, saving, summaries, verdict
from mixzoo.clusters import Clusters
from mixzoo.diagnostics import arviz_adapter, comparison, naming, partitions, relabel
from mixzoo.diagnostics.convergence import Diagnosis, FitWarning
from mixzoo.inference import memory, predictive, simulate
from mixzoo.inference.problem import Result
from mixzoo.models import checks
from mixzoo.models.module import Array, Params
from mixzoo.prepared import Setup


class Fit:
    """A fitted mixture, made by :func:`mixzoo.fit` or :func:`mixzoo.load`.

    ``model``, ``method`` and ``options`` say what was run. Every number is in the data's units,
    and cluster k means the same thing in ``labels``, ``params``, ``idata`` and the predictions.
    """

    def __init__(self, setup: Setup, result: Result, labels: Array | None = None) -> None:
        self._setup, self._result = setup, result
        self._clusters = Clusters(setup.problem, result, labels)
        self.model, self.method, self.options = setup.model, setup.method, dict(setup.options)

    # What was found.

    @property
    def labels(self) -> Array:
        """One partition of the rows; 0 is the largest cluster.

        Among draws it is the one with the least expected variation of information.
        """
        return self._clusters.labels.copy()

    @property
    def params(self) -> Params:
        """Point estimates by name, with row k for cluster k: means of the aligned draws."""
        return {name: value.copy() for name, value in self._clusters.params.items()} | {
            name: value.mean(0)
            for name, value in groups.learned(self._setup, self._clusters).items()
            if name == "alpha"
        }

    @property
    def uncertainty(self) -> Array:
        """For each row, the probability that it is not in the cluster that ``labels`` gives it."""
        return self._clusters.uncertainty.clip(0, 1)

    @cached_property
    def idata(self) -> Any:
        """The aligned draws, as the installed ArviZ wants them."""
        return arviz_adapter.container(groups.build(self._setup, self._clusters))

    def unaligned(self) -> Any:
        """Like ``idata``, but with the components as the method numbered them."""
        return arviz_adapter.container(groups.build(self._setup, self._clusters, aligned=False))

    @property
    def data(self) -> pd.DataFrame:
        """The table that was fitted."""
        return self._setup.schema.decode(self._setup.X)

    @property
    def categories(self) -> dict[str, list[Any]]:
        """Each discrete column's values in the order of ``probs``; Bernoulli's is the second's."""
        schema = self._setup.schema
        return {name: list(v) for name, v in zip(schema.names, schema.levels, strict=True) if v}

    def summary(self) -> pd.DataFrame:
        """A row for each cluster: its size, weight, certainty, and its rows' typical values."""
        return summaries.cluster_table(self._setup, self._clusters)

    # The posterior over partitions.

    def cluster_count_trace(self) -> Array:
        """[chains, draws]: the number of occupied clusters."""
        return groups.n_clusters(self._clusters)

    def cluster_count(self) -> pd.Series:
        """The posterior probability of each number of occupied clusters."""
        shares = (
            pd.Series(self.cluster_count_trace().ravel()).value_counts(normalize=True).sort_index()
        )
        return shares.rename("probability").rename_axis("n_clusters")

    def _label_draws(self, purpose: str) -> Array:
        if self.method in ("em", "map"):
            raise ValueError(f"{purpose} needs draws of the labels; {self.method!r} has none.")
        return self._clusters.label_draws

    def partition(self, loss: str = "vi") -> Array:
        """The partition with the least expected "vi" or "binder" loss, or the "map" draw."""
        draws = self._clusters.label_draws
        if loss != "map":
            return partitions.point_partition(draws, loss, self._setup.problem.limit)
        if self._result.point is not None:
            return self.labels
        return partitions.by_size(draws[self._clusters.best_draw])

    def coclustering(self, rows: Any = None) -> Array:
        """The probability that two rows share a cluster, for all rows or the positions ``rows``."""
        rows = slice(None) if rows is None else np.asarray(rows)
        if self.method != "em":
            return partitions.coclustering(self._clusters.label_draws[:, rows])
        p = self._clusters.memberships(self._setup.problem.X[rows])
        memory.require(
            16 * len(p) ** 2, f"A matrix over {len(p):,} rows", "Pass a subset as rows=."
        )
        return np.where(np.eye(len(p), dtype=bool), 1.0, p @ p.T)

    def credible_ball(self, level: float = 0.95, loss: str = "vi") -> partitions.CredibleBall:
        """The least ball around ``labels`` that holds ``level`` of the posterior."""
        return partitions.credible_ball(
            self._label_draws("A credible ball"), self.labels, level, loss
        )

    def stability(self) -> Array:
        """[chains, draws - 1]: the share of rows that keep their cluster between draws."""
        self._label_draws("Stability")
        return relabel.stability(self._clusters.aligned_labels)

    def name_clusters(self, classes: Any, rule: str = "majority") -> Array:
        """A class for each cluster, from the rows' known ``classes``; index it with labels.

        "likelihood" takes the class whose five best-fitting rows in the cluster fit best.
        """
        rules = {"majority": naming.by_majority, "likelihood": naming.by_likelihood}
        if rule not in rules:
            raise ValueError(f"rule must be 'majority' or 'likelihood', not {rule!r}.")
        if np.shape(classes) != self.labels.shape or pd.isna(np.asarray(classes)).any():
            raise ValueError(
                f"classes must hold one class for each of the {len(self.labels)} rows."
            )
        names, codes = np.unique(np.asarray(classes), return_inverse=True)
        Z, clusters = self._setup.problem.X, self._clusters
        density = predictive.log_densities(
            self._setup.problem, clusters.members[0], Z, average=True
        )
        joint = density[:, None] + np.log(clusters.memberships(Z) + 1e-300)
        return names[
            rules[rule](self.labels, codes, joint - np.log(self.params["weights"] + 1e-300))
        ]

    # New rows.

    def predict(self, X: Any) -> Array:
        """Each row's most probable cluster."""
        return self.predict_proba(X).argmax(1)

    def predict_proba(self, X: Any) -> Array:
        """[rows, clusters]: probabilities, given that the row belongs to one of the clusters."""
        return self._clusters.memberships(self._setup.working(X)[0])

    def score_samples(self, X: Any, draws: str = "average") -> Array:
        """Each row's log predictive density, a new cluster included, over its observed cells.

        It is averaged over the draws. ``draws="map"`` uses only the draw with the highest log
        joint. Two choices return [draws, rows]: "each" gives the terms of the average, in which
        conjugate parameters are integrated out, and "sampled" the density under each draw's own
        weights and parameters. Credible intervals need the latter.
        """
        return self._score(*self._setup.working(X), draws)

    def _score(self, Z: Array, jacobian: Array, draws: str = "average") -> Array:
        if draws not in (choices := ["average", "map", "each", "sampled"]):
            raise ValueError(f"draws must be one of {choices}, not {draws!r}.")
        problem, result = self._setup.problem, self._result
        if draws == "map" and result.point is None:
            stack = predictive.at_labelled(problem, result, np.array([self._clusters.best_draw]))
        elif draws == "sampled":
            stack = predictive.sampled(problem, result)[0]
        else:
            stack = self._clusters.members[0]
        average = draws in ("average", "map")
        return predictive.log_densities(problem, stack, Z, average=average) + jacobian

    def sample(self, n: int, seed: int = 0, *, replicate: bool = False) -> Any:
        """``n`` new rows: a DataFrame if the fitted data had names, and otherwise an array.

        With ``replicate`` they all come from one draw, as a whole replicated data set would.
        """
        setup, n, seed = self._setup, checks.whole("n", n), checks.whole("seed", seed, 0)
        memory.require(32 * n * setup.X.shape[1], f"Drawing {n:,} rows", "Lower n.")
        Z = simulate.sample(setup.problem, self._result, n, seed, replicate)
        frame = setup.schema.decode(setup.problem.family.decode(Z))
        return frame if setup.schema.named else frame.to_numpy()

    def impute(self, X: Any, seed: int = 0, *, draw: bool = False) -> Any:
        """``X`` with its missing cells filled, given the rest of their rows.

        Numbers get their predictive mean and categories their most probable value. With ``draw``
        each gets one random value instead, for multiple imputation.
        """
        return imputing.impute(self._setup, self._result, X, draw, checks.whole("seed", seed, 0))

    # How the run went.

    @property
    def objective(self) -> Array | None:
        """For an optimiser, each iteration's log-likelihood (EM), ELBO or log joint (MAP)."""
        return self._in_data_units(self._result.objective)

    @property
    def restart_objectives(self) -> Array | None:
        """For an optimiser, where each restart ended."""
        return self._in_data_units(self._result.restart_objectives)

    def _in_data_units(self, values: Array | None) -> Array | None:
        return None if values is None else values + self._log_jacobian

    @cached_property
    def _log_jacobian(self) -> float:
        return float(self._setup.problem.family.log_jacobian(self._setup.X).sum())

    @property
    def converged(self) -> bool | None:
        """Whether an optimiser met its stopping rule. For a sampler, ask :meth:`diagnose`."""
        return self._result.converged

    @cached_property
    def history(self) -> Params:
        """``params`` at each iteration, as [iterations, clusters, ...]."""
        if not self._result.history:
            raise ValueError("No history was kept. Fit with history=True by 'em', 'cavi' or 'map'.")
        slots = len(self._result.history[-1]["counts"])
        points = [predictive.pad_point(point, slots) for point in self._result.history]
        return self._clusters.of_points(jax.tree.map(lambda *a: np.stack(a), *points))

    def information_criteria(self) -> dict[str, float]:
        """For EM: ``log_likelihood``, ``n_parameters``, ``aic``, ``bic`` and ``icl``."""
        problem, point, objective = self._setup.problem, self._result.point, self.objective
        if self.method != "em" or point is None or objective is None:
            raise ValueError("BIC, AIC and ICL need a maximum-likelihood fit: use method='em'.")
        free = problem.weights.n_parameters() + problem.family.n_parameters(problem.limit)  # type: ignore[attr-defined]
        return comparison.information_criteria(
            float(objective[-1]), free, len(problem.X), float(point["entropy"])
        )

    def diagnose(self) -> Diagnosis:
        """Whether the fit can be trusted: ``.ok``, ``.problems`` and a ``.table`` of R-hat."""
        return self._diagnosis

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return verdict.diagnose(self._setup, self._clusters)

    @property
    def notes(self) -> list[str]:
        """What was done on the user's behalf."""
        thinned = (
            f"To stay within memory={self.options['memory']:,.0f} bytes, labels and pointwise "
            f"log-likelihoods are kept for one draw in {self._result.stride}; the labels are in "
            "idata.posterior_labels. Raise memory to keep more."
        )
        return self._setup.notes + [thinned] * (self._result.stride > 1)

    def _warn(self) -> None:
        if sentences := self.diagnose().problems + self.notes:
            warnings.warn("\n".join(sentences), FitWarning, stacklevel=3)

    # Going on.

    def resume(self, draws: int, progress: bool | None = None, n_jobs: int | None = None) -> "Fit":
        """A new fit with ``draws`` more draws a chain, equal to one longer run.

        An optimiser takes its winning run on for up to that many more iterations.
        """
        setup, result, more = self._setup, self._result, checks.whole("draws", draws)
        longer = "draws" if setup.samples else "max_iter"
        options = setup.options | {longer: setup.options[longer] + more}
        if not result.converged:
            now = options | {"progress": progress, "n_jobs": n_jobs}
            result = setup.runner.run(setup.problem, now, result)
        resumed = Fit(replace(setup, options=options), result)
        resumed._warn()
        return resumed

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which :func:`mixzoo.load` and ArviZ both open."""
        public = groups.build(self._setup, self._clusters)
        saving.write(Path(path), self._setup, self._result, self.labels, public)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "idata"}

    def __repr__(self) -> str:
        return summaries.as_text(self)

    def _repr_html_(self) -> str:
        return summaries.as_html(self)


def load(path: str | PathLike[str]) -> Fit:
    """Open a saved fit or a checkpoint. No code from the file is run."""
    setup, result, labels = saving.read(Path(path))
    if not result.draws:
        raise ValueError(
            f"{path} is a checkpoint from the warm-up, with no draws yet. "
            "Repeat the call to mixzoo.fit that wrote it, and the run goes on from there."
        )
    if setup.samples:
        setup.options["draws"] = result.draws["lp"].shape[1]
    return Fit(setup, result, labels)
