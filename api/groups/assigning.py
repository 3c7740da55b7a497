"""From any row to its groups, and from the groups to new rows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import logsumexp, softmax

from mixzoo.groups.mixture import Components, drawn_labels, log_det
from mixzoo.groups.piles import Twins
from mixzoo.groups.space import Space
from mixzoo.models.core.arrays import Cells, Membership

# A stray is a row that a thin scatter around all the groups explains better than they do.
SCATTER_WEIGHT, SCATTER_WIDTH = 1e-3, 3.0  # its share of the rows, and its sd in the table's
CHUNK = 20_000  # rows at a time, which bounds the memory


class Located(NamedTuple):
    """Rows in the space of the search."""

    scores: Cells  # with gaps
    levels: Float[np.ndarray, "rows levels"]
    twins: Bool[np.ndarray, " rows"]

    @classmethod
    def of(cls, X: Cells, space: Space, twins: Twins) -> "Located":
        return cls(space.scores(X), space.coding.items.encode(X), twins.among(X))


def log_joints(rows: Located, components: Components) -> Float[np.ndarray, "rows components"]:
    """log p(component, the row's observed cells), up to a constant of the row."""
    found = components.log_weights + rows.levels @ components.log_shares.T
    seen = ~np.isnan(rows.scores)
    patterns = seen @ (1 << np.arange(seen.shape[1]))
    order = np.argsort(patterns, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(patterns[order])) + 1) if seen.any() else ():
        known = seen[own[0]]
        covariances = components.covariances[:, known][:, :, known]
        gaps = rows.scores[own][:, known] - components.means[:, None, known]
        squares = (gaps @ np.linalg.inv(covariances) * gaps).sum(-1)
        found[own] -= (squares.T + log_det(covariances)) / 2
    return found


def _with_scatter(components: Components) -> Components:
    weights = softmax(components.log_weights)
    centred = components.means - weights @ components.means
    spreads = components.covariances + centred[:, :, None] * centred[:, None]
    scatter = (
        np.log(SCATTER_WEIGHT),
        weights @ components.means,
        SCATTER_WIDTH**2 * np.tensordot(weights, spreads, 1),
        logsumexp(components.log_shares, axis=0, b=weights[:, None]),
    )
    return Components(
        *(np.append(a, [b], axis=0) for a, b in zip(components, scatter, strict=True))
    )


class Rule(NamedTuple):
    """Components, and the group of each."""

    components: Components
    owners: Int[np.ndarray, " components"]  # -1 for a component of strays
    of_twins: int  # the group of the rows that are all the same, or -1 if there are none
    size: int

    def apply(self, rows: Located) -> tuple[Membership, Bool[np.ndarray, " rows"]]:
        """Memberships given that a row is in a group, and whether it is more likely in none."""
        log_p, owned = log_joints(rows, _with_scatter(self.components)), self.owners >= 0
        in_none = softmax(log_p, axis=1) @ np.append(~owned, True)
        membership = (
            softmax(log_p[:, :-1][:, owned], axis=1) @ np.eye(self.size)[self.owners[owned]]
        )
        membership[rows.twins] = np.arange(self.size) == self.of_twins
        return membership, (in_none > 0.5) & ~rows.twins

    def renamed(self, names: Int[np.ndarray, " groups"], size: int) -> "Rule":
        """With group k called ``names[k]``."""
        names = np.append(names, -1)
        return Rule(self.components, names[self.owners], int(names[self.of_twins]), size)


def assign(
    space: Space, twins: Twins, rule: Rule, X: Cells
) -> tuple[Membership, Bool[np.ndarray, " rows"]]:
    chunks = np.array_split(X, 1 + len(X) // CHUNK)
    parts = [rule.apply(Located.of(chunk, space, twins)) for chunk in chunks]
    return np.vstack([p for p, _ in parts]), np.concatenate([strays for _, strays in parts])


def simulate(
    space: Space, twins: Twins, components: Components, X: Cells, n: int, rng: np.random.Generator
) -> Cells:
    """``n`` new rows like ``X``. A column that did not shape the groups is drawn from its own."""
    measurements, ratings, items = space.coding
    pool = X.copy()  # of the values that no level names, from which "none of those" is drawn
    for level in np.flatnonzero(np.isin(items.item, items.item[np.isnan(items.values)])):
        own = pool[:, items.columns[level]]
        own[own == items.values[level]] = np.nan
    picks = rng.random((n, X.shape[1])) * (~np.isnan(pool)).sum(0)
    new = np.take_along_axis(np.sort(pool, axis=0), picks.astype(int), axis=0)
    labels = rng.choice(len(components.means), n, p=softmax(components.log_weights))
    noise = rng.normal(size=(n, space.axes.shape[1], 1))
    roots = np.linalg.cholesky(components.covariances)
    scores = components.means[labels] + (roots[labels] @ noise)[..., 0]
    numbers = scores @ space.axes.T + space.residual**0.5 * rng.normal(size=(n, len(space.axes)))
    first, second = np.hsplit(numbers, [len(measurements.columns)])
    cells, used = np.hstack([measurements.decode(first), ratings.decode(second)]), space.used
    new[:, space.coding.number_columns[used]] = cells[:, used]
    for circle in measurements.circles:
        if circle.column in space.coding.number_columns[used]:
            circle.close(new, X[:, circle.column])
    for item in np.unique(items.item):
        own = np.flatnonzero(items.item == item)
        level = own[drawn_labels(softmax(components.log_shares[:, own], axis=1)[labels], rng)]
        named = ~np.isnan(items.values[level])
        new[named, items.columns[level[named]]] = items.values[level[named]]
    same = rng.random(n) < twins.among(X).mean()
    new[np.ix_(same, twins.columns)] = twins.values
    return new
