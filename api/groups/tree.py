"""Coarser and finer answers, as sets of rows within one another."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Bool

from mixzoo.diagnostics.explaining import telling
from mixzoo.groups.separation import Positions
from mixzoo.models.core.arrays import Assignment, Membership, RowValues
from mixzoo.results.explaining import Explainer

Rows = Bool[np.ndarray, " rows"]
# Some rows, their weights, and their memberships of ever more groups.
Levels = tuple[Positions, RowValues, list[Membership]]


def nested(memberships: list[Membership], chosen: int, labels: Assignment) -> list[Assignment]:
    """Labels for each level, made to nest exactly around the ``labels`` of level ``chosen``."""
    levels = {chosen: labels}
    for coarse in range(chosen - 1, -1, -1):
        parents = (memberships[coarse + 1].T @ memberships[coarse]).argmax(1)
        levels[coarse] = parents[levels[coarse + 1]]
    for fine in range(chosen + 1, len(memberships)):
        parents = (memberships[fine].T @ memberships[fine - 1]).argmax(1)
        levels[fine] = np.where(parents == levels[fine - 1][:, None], memberships[fine], -1).argmax(
            1
        )
    return [levels[level] for level in range(len(memberships))]


def table(
    explainer: Explainer, some: Positions, sizes: RowValues, memberships: list[Membership]
) -> pd.DataFrame:
    """As ``Groups.tree`` returns it."""
    division, counts = explainer.grouping, [membership.shape[1] for membership in memberships]
    chosen, labels = counts.index(division.size), division.labels[some]
    memberships[chosen] = division.membership[some]
    levels = nested(memberships, chosen, labels)
    # Each of the rows stands for its share of its group.
    scale = explainer.sizes["size"].to_numpy() / np.bincount(labels, sizes).clip(1e-300)
    sizes = sizes * scale[labels]
    nodes: list[tuple[int | None, int, int | None, float, str]] = []

    def parts(rows: Rows, level: int) -> Iterator[tuple[Rows, int]]:
        for finer in range(level + 1, len(levels)):
            names = np.unique(levels[finer][rows])
            if len(names) > 1:
                found = [rows & (levels[finer] == name) for name in names]
                yield from ((part, finer) for part in sorted(found, key=lambda own: -(sizes @ own)))
                return

    def visit(rows: Rows, level: int, parent: int | None, words: str) -> None:
        own = np.unique(levels[chosen][rows])
        is_group = len(own) == 1 and level <= chosen
        nodes.append(
            (parent, counts[level], int(own[0]) if is_group else None, sizes @ rows, words)
        )
        position = len(nodes) - 1
        for part, finer in parts(rows, level):
            sides = (np.bincount(some, side, len(division.labels)) for side in (part, rows & ~part))
            visit(part, finer, position, telling.phrase(explainer.marks(*sides)))

    visit(np.ones(len(sizes), bool), 0, None, "all")
    found = pd.DataFrame(nodes, columns=["parent", "n_groups", "group", "size", "marks"])
    found["size"] = found["size"].round().astype(int)
    return found.astype({"parent": "Int64", "group": "Int64"}).rename_axis("set")
