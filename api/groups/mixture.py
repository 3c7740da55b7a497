"""The mixture that the search fits, by variational EM.

Within component k the numbers are normal, and each item (a category or a yes/no answer) is
independent of the rest:

    x ~ N(μ_k, Σ_k),     μ_k ~ N(0, T),    Σ_k ~ InverseWishart(dof, dof S),
    item j ~ Categorical(θ_kj),            θ_kj ~ Dirichlet(strength_j × the item's overall shares).

T is the covariance of the whole table. The data choose S, ``dof`` and each ``strength`` (empirical
Bayes), so one model spans equal and free shapes, and an item that says nothing of the groups costs
next to nothing. It is the zoo's ``HierarchicalGaussian`` beside its ``Categorical``. It is written
in NumPy because a search makes hundreds of small fits, all of which together take less time than
compiling one.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import digamma, gammaln, xlogy

from mixzoo.groups.separation import Points
from mixzoo.models.core.arrays import Assignment, Membership, RowValues

Matrix = Float[np.ndarray, "dim dim"]
Matrices = Float[np.ndarray, "*stack dim dim"]

MOST_STEPS = 24  # components that still move after so many are trading rows, and will be joined
SETTLED = 3e-4  # the gain in log-likelihood a row at which EM stops
STEPS_A_PRIOR = 8  # the prior changes slowly, and choosing it costs as much as several steps
LEAST_VARIANCE = 1e-4  # in standardised units, so that no component collapses on to tied rows
STRENGTHS = np.array([0.5, 2, 8, 40, 1e4])  # in rows a level: from free shares to common ones
SHAPE_ROWS = np.array([0, 1, 4, 20, 1e4])  # the weight of S, in rows a column: free to equal shapes
# The priors on S among which the data choose: a weight in rows a column, and the shares of its
# centre that are the pooled covariance itself, its diagonal, and a sphere.
TIES = np.array(
    [[1, 1, 0, 0], [3, 0, 1, 0], [10, 0, 1, 0], [100, 0, 1, 0], [10, 0, 0, 1], [100, 0, 0, 1]]
)
DIAGONAL = np.array([1e9, 0, 1, 0])  # one that leaves no correlation


class Components(NamedTuple):
    """A fitted mixture's parameters."""

    log_weights: Float[np.ndarray, " components"]
    means: Float[np.ndarray, "components dim"]
    covariances: Float[np.ndarray, "components dim dim"]
    log_shares: Float[np.ndarray, "components levels"]


class Fitted(NamedTuple):
    evidence: float  # the variational estimate of log p(rows, number of components)
    log_likelihood: float  # up to a constant
    components: Components
    membership: Membership

    @property
    def size(self) -> int:
        return self.membership.shape[1]


class Statistics(NamedTuple):
    sizes: Float[np.ndarray, " components"]
    means: Float[np.ndarray, "components dim"]
    scatters: Float[np.ndarray, "components dim dim"]
    counts: Float[np.ndarray, "components levels"]


class Prior(NamedTuple):
    tie: Float[np.ndarray, "4"]  # a row of TIES
    dof: float
    narrowing: float  # S, as a multiple of the pooled covariance
    pseudocounts: Float[np.ndarray, " levels"]
    evidence: float  # of the scatters and the counts


def drawn_labels(membership: Membership, rng: np.random.Generator) -> Assignment:
    """Likeliest labels would cut the components apart more cleanly than they are."""
    below = membership.cumsum(1) < rng.random((len(membership), 1))
    return below.sum(1).clip(max=membership.shape[1] - 1)


def log_det(matrices: Matrices) -> Float[np.ndarray, "*stack"]:
    return np.linalg.slogdet(matrices)[1]


def log_wishart_evidence(
    scatter: Matrices, rows: np.ndarray, dof: np.ndarray, shape: Matrices
) -> Float[np.ndarray, "*stack"]:
    """log ∫ Π N(x | 0, Σ) InverseWishart(Σ | dof, dof shape) dΣ, less (rows dim / 2) log 2π."""
    dim = shape.shape[-1]
    halves, after = np.arange(dim) / 2, dof + rows
    gammas = gammaln(after[..., None] / 2 - halves) - gammaln(dof[..., None] / 2 - halves)
    scale = dof[..., None, None] * shape
    determinants = dof * log_det(scale) - after * log_det(scale + scatter)
    return gammas.sum(-1) + determinants / 2 + rows * dim / 2 * np.log(2)


def log_dirichlet_evidence(
    counts: Float[np.ndarray, "components levels"],
    pseudocounts: Float[np.ndarray, "*stack levels"],
    items: Float[np.ndarray, "levels items"],
) -> Float[np.ndarray, "*stack items"]:
    """The log probability of each item's answers, with every component's shares integrated out."""
    prior = pseudocounts[..., None, :]
    levels = (gammaln(counts + prior) - gammaln(prior)) @ items
    return (levels + gammaln(prior @ items) - gammaln((counts + prior) @ items)).sum(-2)


def _pooled(stats: Statistics, ties: np.ndarray) -> tuple[np.ndarray, Matrices, Matrices]:
    """For rows of ``TIES``: the prior's weight and centre, and the covariance drawn towards it."""
    rows, dim = (stats.sizes - 1).sum(), stats.means.shape[1]
    free = stats.scatters.sum(0) / rows
    diagonal, sphere = free * np.eye(dim), np.eye(dim) * free.trace() / max(dim, 1)
    weight, of_free, of_diagonal, of_sphere = ties.T[..., None, None]
    weight = (dim + 1.0) * weight
    centre = of_free * free + of_diagonal * diagonal + of_sphere * sphere
    return weight[..., 0, 0], centre, (rows * free + weight * centre) / (rows + weight)


def _covariances(stats: Statistics, dof: np.ndarray, common: Matrices) -> Matrices:
    weight = dof[..., None, None, None]
    return (weight * common + stats.scatters) / (weight + (stats.sizes - 1)[:, None, None])


class Estimator:
    """Fits mixtures to one set of points. Each half of a step is one product with ``features``."""

    def __init__(self, points: Points, ties: Float[np.ndarray, "ties 4"] = TIES) -> None:
        self.points, self.items, self.ties = points, points.columns, ties
        self.n_rows, self.dim = points.numbers.shape
        self.work = 0  # multiplications so far, which bound the wait as no clock could repeatably
        self.pairs = np.triu_indices(self.dim)
        self.total = points.numbers.T @ points.numbers / self.n_rows
        self.total += LEAST_VARIANCE * np.eye(self.dim)
        seen = points.levels.sum(0) + 0.5
        self.even_counts = seen / self._by_item(seen) * self._by_item(np.ones(len(seen)))

    @cached_property
    def features(self) -> Float[np.ndarray, "rows features"]:
        """1, x, the products of x's entries, and the levels' indicators."""
        x, (first, second) = self.points.numbers, self.pairs
        return np.hstack([np.ones((len(x), 1)), x, x[:, first] * x[:, second], self.points.levels])

    def _by_item(self, values: Float[np.ndarray, "*stack levels"]) -> np.ndarray:
        """For each level, the sum over its item."""
        return values @ self.items @ self.items.T

    def statistics(self, membership: Membership) -> Statistics:
        """Of the components that hold more than one row."""
        sums = membership.T @ self.features
        sums, (first, second) = sums[sums[:, 0] > 1], self.pairs
        sizes, end = sums[:, 0], 1 + self.dim + len(first)
        means = sums[:, 1 : 1 + self.dim] / sizes[:, None]
        squares = np.empty((len(sizes), self.dim, self.dim))
        squares[:, first, second] = squares[:, second, first] = sums[:, 1 + self.dim : end]
        centre = means[:, :, None] * means[:, None] - LEAST_VARIANCE * np.eye(self.dim)
        return Statistics(sizes, means, squares - sizes[:, None, None] * centre, sums[:, end:])

    def prior(self, stats: Statistics) -> Prior:
        """The hyperparameters, from their grids, under which the statistics are most probable."""
        scatter, rows = stats.scatters.sum(0), (stats.sizes - 1).sum()
        weights, centres, shrunk = _pooled(stats, self.ties)
        by_tie = log_wishart_evidence(scatter, rows, weights, centres)
        pooled = shrunk[by_tie.argmax()]
        # S is estimated and not integrated out, so its Occam factor is charged here.
        at_estimate = -(rows * log_det(pooled) + np.trace(np.linalg.solve(pooled, scatter))) / 2
        occam = by_tie.max() - at_estimate

        dofs = self.dim + 2 + (self.dim + 4) * SHAPE_ROWS
        # S is the harmonic mean of the covariances, so a wide component does not widen the others.
        common = np.linalg.inv(np.linalg.inv(_covariances(stats, dofs, pooled)).mean(1))[:, None]
        by_dof = log_wishart_evidence(stats.scatters, stats.sizes - 1, dofs[:, None], common).sum(1)

        log_ratio = log_det(common[by_dof.argmax(), 0]) - log_det(pooled)

        choices = STRENGTHS[:, None] * self.even_counts
        by_strength = log_dirichlet_evidence(stats.counts, choices, self.items)
        strengths = self.items @ STRENGTHS[by_strength.argmax(0)]
        of_items = (np.logaddexp.reduce(by_strength) - np.log(len(STRENGTHS))).sum()
        return Prior(
            self.ties[by_tie.argmax()],
            dofs[by_dof.argmax()],
            np.exp(log_ratio / max(self.dim, 1)),
            strengths * self.even_counts,
            by_dof.max() + occam + of_items,
        )

    def maximise(self, stats: Statistics, prior: Prior) -> Components:
        """The M step. As in CAVI, a small component is marked down for its uncertain parameters."""
        common = prior.narrowing * _pooled(stats, prior.tie)[2]
        covariances = _covariances(stats, np.array(prior.dof), common)
        of_mean = self.dim / (2 * stats.sizes)
        of_shape = self.dim * (self.dim + 1) / (4 * (prior.dof + stats.sizes - 1))
        counts = stats.counts + prior.pseudocounts
        return Components(
            np.log(stats.sizes / stats.sizes.sum()) - of_mean - of_shape,
            stats.means,
            covariances,
            digamma(counts) - digamma(self._by_item(counts)),
        )

    def expect(self, components: Components) -> tuple[Membership, RowValues]:
        """The E step: memberships, and each row's log density up to a constant."""
        log_weights, means, covariances, log_shares = components
        precisions, (first, second) = np.linalg.inv(covariances), self.pairs
        linear = (precisions @ means[..., None])[..., 0]
        constant = log_weights - (log_det(covariances) + (linear * means).sum(1)) / 2
        quadratic = -precisions[:, first, second] * np.where(first == second, 0.5, 1)
        log_joint = np.hstack([constant[:, None], linear, quadratic, log_shares]) @ self.features.T
        self.work += len(means) * self.features.size
        peak = log_joint.max(0)
        joint = np.exp(np.maximum(log_joint - peak, -60))  # subnormal numbers are slow
        total = joint.sum(0)
        return (joint / total).T, peak + np.log(total)

    def fit(
        self, start: Membership, steps: int = MOST_STEPS, weights: RowValues | None = None
    ) -> Fitted:
        """EM from the memberships ``start``. A component that empties is dropped."""
        weights = np.ones(self.n_rows) if weights is None else weights
        membership, before = start, -np.inf
        for step in range(steps):
            stats = self.statistics(membership * weights[:, None])
            if step % STEPS_A_PRIOR == 0:
                prior = self.prior(stats)
            components = self.maximise(stats, prior)
            membership, log_densities = self.expect(components)
            if abs((now := weights @ log_densities) - before) < SETTLED * (self.n_rows + 200):
                break
            before = now
        return Fitted(self.evidence(membership, components), now, components, membership)

    def glance(self, start: Membership, prior: Prior, steps: int) -> tuple[float, Membership]:
        """A few steps under a ready prior, and the log-likelihood that they reach."""
        for _ in range(steps):
            start, log_densities = self.expect(self.maximise(self.statistics(start), prior))
        return log_densities.sum(), start

    def compact(self, start: Membership) -> Components:
        """Components of one size and one diagonal shape: k-means that weighs the columns."""
        stats = self.statistics(start)
        prior = self.prior(stats)._replace(tie=DIAGONAL, dof=1e9, narrowing=1.0)
        even = np.zeros(len(stats.sizes))
        for _ in range(STEPS_A_PRIOR):
            components = self.maximise(stats, prior)._replace(log_weights=even)
            stats = self.statistics(self.expect(components)[0])
            if len(stats.sizes) < len(even):
                break
        return components

    def evidence(self, membership: Membership, components: Components) -> float:
        """The bound log p(rows, labels) + entropy(labels), with the parameters integrated out.

        The weights are uniform on the simplex, and K - 1 ~ Poisson(1) (Nobile and Fearnside, 2007).
        """
        stats = self.statistics(membership)
        if (k := len(stats.sizes)) < membership.shape[1]:
            return -np.inf  # it is a smaller mixture, which the search has met already
        spreads = components.covariances + stats.sizes[:, None, None] * self.total
        distances = (stats.means * np.linalg.solve(self.total, stats.means.T).T).sum()
        of_means = -(log_det(spreads).sum() + distances) / 2
        of_labels = gammaln(stats.sizes + 1).sum() + gammaln(k) - gammaln(self.n_rows + k)
        of_count = gammaln(k + 1) - gammaln(k)  # k! numberings, times a prior of 1 / (k - 1)!
        entropy = -xlogy(membership, membership).sum()
        return float(self.prior(stats).evidence + of_means + of_labels + of_count + entropy)
