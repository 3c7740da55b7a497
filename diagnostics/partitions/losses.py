"""Summaries of a posterior over partitions. ``draws`` is [draws, rows] of cluster numbers.

Both losses here depend on two partitions only through their table of overlaps n_kl:

    loss = Σ_k f(n_k) + Σ_l f(n_l) - 2 Σ_kl f(n_kl)

with f(n) = n log₂ n / N for the variation of information (Meilă, 2007) and f(n) = n² / N² for
Binder's loss. Nothing but :func:`coclustering` therefore needs a rows x rows array.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int, Shaped
from scipy import sparse, special

from mixzoo.inference.runtime import memory
from mixzoo.models.core.arrays import Assignment, LabelDraws, Membership, RowValues


def by_size(labels: Assignment, weights: RowValues | None = None) -> Assignment:
    """The same partition numbered 0, 1, ... from the largest cluster; ties go by first row."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.lexsort((first, -np.bincount(inverse, weights))))[inverse]


def spaced(draws: Shaped[np.ndarray, "all ..."], most: int) -> Shaped[np.ndarray, "some ..."]:
    if len(draws) <= most:
        return draws
    return draws[np.linspace(0, len(draws) - 1, most).round().astype(int)]


def overlaps(
    draws: LabelDraws, labels: Assignment, slots: int
) -> Int[np.ndarray, "draws slots clusters"]:
    """[draws, slots, clusters]: how many rows each drawn cluster shares with each of ``labels``."""
    k, step = int(labels.max()) + 1, max(1, 2**15 // len(labels))  # to stay in the cache

    def table(part: LabelDraws) -> Int[np.ndarray, "draws slots clusters"]:
        cells = (np.arange(len(part))[:, None] * slots + part) * k + labels
        return np.bincount(cells.ravel(), minlength=len(part) * slots * k).reshape(-1, slots, k)

    return np.concatenate([table(draws[i : i + step]) for i in range(0, len(draws), step)])


def _f(loss: str, n_rows: int) -> Float[np.ndarray, " sizes"]:
    """f(n) for n = 0, ..., rows + 1."""
    if loss not in ("vi", "binder"):
        raise ValueError(f"loss must be 'vi' or 'binder', not {loss!r}.")
    n = np.arange(n_rows + 2)
    return special.xlogy(n, n) / np.log(2) / n_rows if loss == "vi" else (n / n_rows) ** 2


def distances(
    draws: LabelDraws, labels: Assignment, loss: str = "vi"
) -> Float[np.ndarray, " draws"]:
    """The loss between ``labels`` and each draw."""
    f, table = _f(loss, len(labels)), overlaps(draws, labels, int(draws.max()) + 1)
    total = f[table.sum(1)].sum(1) + f[table.sum(2)].sum(1) - 2 * f[table].sum((1, 2))
    return total.clip(0)


class _Search:
    """Descent on the mean loss, by moving rows and by merging clusters."""

    def __init__(self, draws: LabelDraws, loss: str, most: int) -> None:
        (self.n_draws, n_rows), self.most = draws.shape, most
        self.f = _f(loss, n_rows)
        cells = draws.T + np.arange(self.n_draws, dtype=np.int32) * (int(draws.max()) + 1)
        cells = (np.cumsum(np.bincount(cells.ravel()) > 0, dtype=np.int32) - 1)[cells]
        starts = np.arange(0, cells.size + 1, self.n_draws)
        # [rows, every cluster of every draw]
        self.member = sparse.csr_array((np.ones(cells.size), cells.ravel(), starts))

    def evaluate(self, labels: Assignment) -> tuple[float, Int[np.ndarray, "drawn clusters"]]:
        """The mean loss less a constant, and the overlaps, with a column for one more cluster."""
        k = min(labels.max() + 2, self.most)
        table = (self.member.T @ (labels[:, None] == np.arange(k))).astype(int)
        return self.f[np.bincount(labels)].sum() - 2 * self.f[table].sum() / self.n_draws, table

    def _moves(
        self, labels: Assignment, table: Int[np.ndarray, "drawn clusters"]
    ) -> tuple[Int[np.ndarray, " movers"], Int[np.ndarray, " movers"]]:
        """Rows that would gain by moving alone, the best first, and their targets."""
        step, rows = np.diff(self.f), np.arange(len(labels))
        sizes = np.bincount(labels, minlength=table.shape[1])
        join = step[sizes] - 2 * (self.member @ step[table]) / self.n_draws
        stay = step[sizes - 1] - 2 * (self.member @ step[table - 1]) / self.n_draws
        change = join - stay[rows, labels][:, None]
        change[rows, labels] = 0
        best = change.min(1)
        movers = np.flatnonzero(best < -1e-12)
        movers = movers[np.argsort(best[movers], kind="stable")]
        return movers, change[movers].argmin(1)

    def _merge(
        self, labels: Assignment, table: Int[np.ndarray, "drawn clusters"]
    ) -> Assignment | None:
        f, sizes, best = self.f, np.bincount(labels), (-1e-12, 0, 0)
        for a in range(1, len(sizes)):
            shared = table[table[:, a] > 0]
            mine, others = shared[:, [a]], shared[:, :a]
            change = f[sizes[a] + sizes[:a]] - f[sizes[a]] - f[sizes[:a]]
            change -= 2 * (f[mine + others] - f[mine] - f[others]).sum(0) / self.n_draws
            best = min(best, (change.min(), a, change.argmin()))
        return np.where(labels == best[1], best[2], labels) if best[1] else None

    def descend(self, labels: Assignment) -> tuple[float, Assignment]:
        loss, table = self.evaluate(labels)
        while True:
            movers, targets = self._moves(labels, table)
            n, trial = len(movers), None
            while n:  # all of them together may overshoot, but the best one alone cannot
                trial = labels.copy()
                trial[movers[:n]] = targets[:n]
                if n == 1 or self.evaluate(trial)[0] < loss - 1e-12:
                    break
                n //= 2
            if trial is None and (trial := self._merge(labels, table)) is None:
                return loss, labels
            labels = by_size(trial)
            loss, table = self.evaluate(labels)


def point_partition(draws: LabelDraws, loss: str = "vi", most: int | None = None) -> Assignment:
    """The partition, of at most ``most`` clusters, with the least mean loss against the draws.

    The search descends from the best few draws (after Dahl, Johnson and Müller, 2022), so its
    answer need not be one that was drawn. Large inputs use evenly spaced draws and fewer starts.

    Parameters
    ----------
    draws : array
        Labels, of shape [draws, rows].
    loss : str
        "vi" for the variation of information, or "binder" for the pairs of rows in dispute.
    most : int, optional
        The most clusters to allow.

    Returns
    -------
    numpy.ndarray
        A label for each row; 0 is the largest cluster.

    Examples
    --------
    >>> point_partition(np.array([[0, 0, 1, 1], [2, 2, 2, 0], [1, 1, 0, 0]]))
    array([0, 0, 1, 1])
    """
    draws = np.asarray(draws)
    n_rows = draws.shape[1]
    draws = spaced(draws, max(2**18 // n_rows, int(np.clip(2**23 // n_rows, 16, 200))))
    search, small = _Search(draws, loss, most or n_rows), draws.size <= 2**19
    tried = [by_size(draw) for draw in spaced(draws, 40 if small else 4)]
    tried = list({labels.tobytes(): labels for labels in tried}.values())
    tried.sort(key=lambda labels: search.evaluate(labels)[0])
    starts = tried[: 40 if n_rows <= 20 else 6 if small else 1] + [np.zeros(n_rows, int)] * small
    return min((search.descend(labels) for labels in starts), key=lambda end: round(end[0], 11))[1]


def coclustering(draws: LabelDraws) -> Float[np.ndarray, "rows rows"]:
    """[rows, rows]: the share of draws in which two rows share a cluster."""
    n_rows = draws.shape[1]
    memory.require(16 * n_rows**2, f"A matrix over {n_rows:,} rows", "Pass a subset as rows=.")
    total = np.zeros((n_rows, n_rows))
    for first in range(0, len(draws), 64):
        member = np.hstack([z[:, None] == np.unique(z) for z in draws[first : first + 64]])
        total += member.astype(np.float32) @ member.T.astype(np.float32)
    return total / len(draws)


def together(membership: Membership) -> Float[np.ndarray, "rows rows"]:
    """The chance that two rows share a cluster, if each takes its own independently."""
    n_rows = len(membership)
    memory.require(16 * n_rows**2, f"A matrix over {n_rows:,} rows", "Pass a subset as rows=.")
    return np.where(np.eye(n_rows, dtype=bool), 1.0, membership @ membership.T)


@dataclass(frozen=True)
class CredibleBall:
    """The least ball around a partition that holds a given mass (Wade and Ghahramani, 2018).

    Of the draws inside it, ``horizontal`` is the farthest, ``coarsest`` the farthest of those
    with the fewest clusters, and ``finest`` the farthest of those with the most.

    Attributes
    ----------
    radius : float
        The loss between the centre and the ball's edge.
    mass : float
        The share of the draws inside.
    horizontal, coarsest, finest : numpy.ndarray
        Partitions, as a label for each row.

    Examples
    --------
    >>> import mixzoo as mz
    >>> geyser = mz.datasets.load("faithful")
    >>> fit = mz.fit(mz.NIWDPMM(), geyser, warmup=100, draws=100)
    >>> bool(fit.credible_ball(0.9).mass >= 0.9)
    True
    """

    radius: float
    mass: float
    horizontal: Assignment
    coarsest: Assignment
    finest: Assignment


def credible_ball(
    draws: LabelDraws, labels: Assignment, level: float, loss: str = "vi"
) -> CredibleBall:
    if not 0 < level <= 1:
        raise ValueError(f"level must be above 0 and at most 1, not {level!r}.")
    distance = distances(draws, labels, loss)
    radius = float(np.quantile(distance, level, method="inverted_cdf"))
    inside = np.flatnonzero(distance <= radius + 1e-12)
    sizes = np.array([np.count_nonzero(np.bincount(draws[i])) for i in inside])

    def farthest(among: Int[np.ndarray, " some"]) -> Assignment:
        return by_size(draws[among[distance[among].argmax()]])

    bounds = (inside, inside[sizes == sizes.min()], inside[sizes == sizes.max()])
    return CredibleBall(radius, len(inside) / len(draws), *map(farthest, bounds))
