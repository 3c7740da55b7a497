"""Starting labels, from k-means++ on a sample of the rows."""

from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from mixzoo.inference.runtime.problem import Problem
from mixzoo.inference.runtime.searching import Searched, refined
from mixzoo.models.core.arrays import Assignment, given
from mixzoo.models.families.base import MaximumLikelihood
from mixzoo.models.families.gaussian.base import rounding_variance
from mixzoo.models.weights.base import FiniteWeights

CANDIDATES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 25, 32, 40, 50, 64, 80, 100)
TRIES = 8  # short EM runs behind one start of a user's function
FEW_ROWS = 20  # so few that any start will do


Points = Float[np.ndarray, "rows coordinates"]
Centres = Float[np.ndarray, "k coordinates"]


class Cloud:
    """Points laid out so that their distances to any centres are one matrix product."""

    def __init__(self, points: Points) -> None:
        self.points = points
        self.lifted = np.vstack(
            [points.T, np.einsum("ij,ij->i", points, points), np.ones(len(points))]
        )

    def distances(self, centres: Centres) -> Float[np.ndarray, "k rows"]:
        """Squared, in whole billionths, so that ties fall the same way in any units."""
        ends = np.column_stack([-2 * centres, np.ones(len(centres)), (centres**2).sum(1)])
        squares = 1e9 * ends @ self.lifted
        return np.maximum(np.rint(squares, out=squares), 0, out=squares)

    def nearest(self, centres: Centres) -> Assignment:
        squares, places = self.distances(centres), np.arange(len(centres), 0, -1, dtype=np.int32)
        # An argmin down the columns, which NumPy's own does several times more slowly.
        return len(centres) - ((squares == squares.min(0)) * places[:, None]).max(0)

    def k_means(self, k: int, rng: np.random.Generator, refinements: int = 5) -> Centres:
        """By greedy k-means++ (Arthur and Vassilvitskii, 2007), then Lloyd's iterations.

        Importing scikit-learn's would take longer than a small fit does.
        """
        chosen = list(rng.integers(len(self.points), size=1))
        gaps, tries = self.distances(self.points[chosen])[0], 2 + int(2 * np.log(k))
        while len(chosen) < k and (below := gaps.cumsum())[-1]:
            trials = below.searchsorted(
                below[-1] * rng.random(tries if refinements else 1), "right"
            )
            after = np.minimum(gaps, self.distances(self.points[trials]))
            best = after.sum(1).argmin()
            chosen.append(trials[best])
            gaps = after[best]
        centres, labels = self.points[chosen], np.zeros(0, int)
        for _ in range(refinements):
            if np.array_equal(labels, labels := self.nearest(centres)):
                break
            sums = (labels == np.arange(len(centres))[:, None]).astype(float) @ self.lifted.T
            centres = np.where(sums[:, -1:] > 0, sums[:, :-2] / sums[:, -1:].clip(1), centres)
        return centres


class Starts:
    """Starting labels for each chain or restart. ``init`` is None, "random", or labels.

    An ``ascent`` cannot mend a start that has missed a cluster, and takes hundreds of iterations to
    be rid of one too many. So its first run, which may be its only one, gets the likeliest start.

    The prior on the labels may have several ``view``s of the rows, which the runs take in turn.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        init: str | Int[np.ndarray, "runs rows"] | None = None,
        ascent: bool = False,
        search: bool = True,
        view: int = 0,
    ) -> None:
        self.search, self.view = search, view
        self.problem, self.seed, self.init, self.ascent = problem, seed, init, ascent
        rows = np.random.default_rng(seed).permutation(problem.n_labels)[:3000]
        if (weights := problem.label_weights) is not None:
            n = int(np.clip(weights.sum(), len(weights), 3000)) if len(weights) < 3000 else 3000
            rows = np.random.default_rng(seed).choice(len(weights), n, p=weights / weights.sum())
        self.points: Points | None = None  # held only if they cannot be made a few rows at a time
        self.scores, self.others = problem.scores, list[Starts]()
        if not problem.prior.by_row:
            views = problem.prior.views(self._coordinates(slice(None)), problem.units)
            self.points = views[view]
            if self.scores is not None:
                self.scores = problem.prior.views(self.scores, problem.units)[view]
            if view == 0:
                others = range(1, len(views))
                self.others = [Starts(problem, seed, init, ascent, search, v) for v in others]
        self.rows, sample = rows, self._coordinates(rows)
        self.centre = np.nansum(sample, 0) / np.maximum((~np.isnan(sample)).sum(0), 1)
        self.floor = rounding_variance(sample)  # before the gaps are filled, which hides the steps
        self.sample = Cloud(np.nan_to_num(sample - self.centre))

    def _coordinates(self, rows: Assignment | slice) -> Points:
        if self.points is not None:
            return self.points[rows]
        return np.asarray(self.problem.family.coordinates(self.problem.X[rows]))

    @cached_property
    def guess(self) -> int:
        """A rough number of clusters: the best BIC of k-means, with a variance for each column."""
        points, rng = self.sample.points, np.random.default_rng(self.seed)
        (n, dim), floor = points.shape, self.floor
        scores: dict[int, float] = {}
        for k in CANDIDATES:
            best = max(scores, key=scores.__getitem__, default=1)
            if k > max(n // 3, 1) or (dim > 20 and k > 8 + 2 * best):
                break
            if max(scores, default=0) >= (self.problem.limit or np.inf):
                break
            centres = self.sample.k_means(k, rng, 3)
            labels = self.sample.nearest(centres)
            variances = ((points - centres[labels]) ** 2).mean(0) + floor
            labelling = np.log(np.bincount(labels)[labels] / n).sum()
            scores[k] = labelling - n / 2 * np.log(variances).sum() - k * (dim + 1) / 2 * np.log(n)
        return max(scores, key=lambda k: scores[k])

    def count(self, run: int, spread: bool) -> int:
        """The number of clusters to start from; with ``spread``, it differs from run to run.

        Starts lean to too many, since merging clusters is easier than finding hidden ones.
        """
        limit = self.problem.limit
        if (
            limit
            and isinstance(self.problem.weights, FiniteWeights)
            and not (spread and run % 4 == 3)
        ):
            return limit
        k, turn = self.guess, run % 4 ^ self.ascent
        if spread and k <= 6:
            k = (k + 1, k, min(4 + 2 * k, 11), (k + 1) // 2)[turn]
        elif spread:
            room = limit or self.problem.slots(k + 4) - 6  # more slots would mean more to compile
            k = min(int(k * (1.25, 1, 1.75, 1.5)[turn]), room)
        return min(k, self.problem.weights.most_clusters or k)

    def labels(self, run: int, spread: bool = True, safe: bool = False) -> Assignment:
        """Past the first four runs, every other one starts more roughly, so as to differ more.

        It skips Lloyd's iterations, or, for discrete data, where k-means keeps finding the same
        few partitions, it takes random labels. A family's own start serves every other run,
        or with ``safe`` all of them.
        """
        if isinstance(self.init, np.ndarray):
            return self.init[run % len(self.init)]
        if self.others and (view := run % (1 + len(self.others))):
            return self.others[view - 1].labels(run, spread, safe)
        rng = np.random.default_rng([self.seed, run])
        if self.problem.scores is not None and self.init is None:
            return self._for_a_function(run, spread, rng)
        return self._from_rows(run, self.count(run, spread), rng, safe)

    def _varied(self, run: int, k: int, rng: np.random.Generator) -> Assignment:
        """In turn: k-means on the cells, k-means on the scores, random labels, and random seeds."""
        scores = given(self.scores)
        if run % 4 == 0 and self.sample.points.size:
            return self._from_rows(run, k, rng, False)
        if run % 4 == 2:
            return rng.integers(k, size=len(scores), dtype=np.int32)
        centres = Cloud(scores[self.rows]).k_means(k, rng, 5 * (run % 4 < 2))
        return Cloud(scores).nearest(centres).astype(np.int32)

    def _searched(self, k: int, rng: np.random.Generator, tries: int) -> Searched:
        found = [refined(self.problem, self._varied(run, k, rng), k) for run in range(tries)]
        return min(found, key=lambda one: one.bic)

    @cached_property
    def _by_count(self) -> dict[int, Searched]:
        """The best start for 1, 2, ... clusters, until two more have not improved on the BIC."""
        rng, most = np.random.default_rng(self.seed), self.problem.weights.most_clusters or np.inf
        found = {1: self._searched(1, rng, 1)}
        for k in (k for k in CANDIDATES[1:] if k <= min(most, self.problem.n_labels // 3)):
            if min(found, key=lambda k: found[k].bic) not in list(found)[-2:]:
                break
            found[k] = self._searched(k, rng, TRIES // 2)
        return found

    def _for_a_function(self, run: int, spread: bool, rng: np.random.Generator) -> Assignment:
        """EM has many restarts. Other methods have few runs, so each gets the best of a search."""
        problem, finite = self.problem, isinstance(self.problem.weights, FiniteWeights)
        searchable = problem.family.provides(MaximumLikelihood) and problem.n_labels > FEW_ROWS
        if not (self.search and searchable):
            return self._varied(run, self.count(run, spread), rng)
        if finite:
            return self._searched(given(problem.limit), rng, TRIES).labels.astype(np.int32)
        best = min(self._by_count, key=lambda k: self._by_count[k].bic)
        k = min(best + spread * (run % 4 // 2), max(self._by_count))
        found = [self._by_count[k]] if k in self._by_count else []
        if k > 1 and (run % 2 or not found):
            found.append(self._searched(k, rng, TRIES // 2))
        return _largest_first(min(found, key=lambda one: one.bic).labels)

    def _from_rows(self, run: int, k: int, rng: np.random.Generator, safe: bool) -> Assignment:
        X, n, family = self.problem.X, self.problem.n_labels, self.problem.family
        rough = run > 3 and run % 2 == 1
        discrete = all(
            part.kind in ("binary", "category") or part.conditions().all()
            for part in family.parts()
        )
        if (safe or run % 2) and self.init is None and (own := family.start(X, k, rng)) is not None:
            return np.asarray(own, np.int32)[self.problem.labelled]
        if self.init == "random" or (rough and discrete and self.init is None):
            return rng.integers(k, size=n, dtype=np.int32)
        centres = self.sample.k_means(k, rng, 0 if rough else 5)
        if run == 0 and self.ascent:
            least = self.sample.distances(centres).min(0).sum()
            for other in (self.sample.k_means(k, rng) for _ in range(3)):
                if (new := self.sample.distances(other).min(0).sum()) < 0.95 * least:
                    centres, least = other, new
        chunks = (self._coordinates(slice(i, i + 4096)) - self.centre for i in range(0, n, 4096))
        labels = np.concatenate([Cloud(np.where(c == c, c, 0)).nearest(centres) for c in chunks])
        finite = isinstance(self.problem.weights, FiniteWeights)
        return labels.astype(np.int32) if finite else _largest_first(labels)


def _largest_first(labels: Assignment) -> Assignment:
    """As sticks expect."""
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels].astype(np.int32)
