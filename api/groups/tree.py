"""Coarser and finer answers, as sets of rows within one another."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from jaxtyping import Bool

from mixzoo.diagnostics.explaining import telling
from mixzoo.models.core.arrays import Assignment, Membership, RowValues

Rows = Bool[np.ndarray, " rows"]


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
    levels: list[Assignment],
    counts: list[int],
    chosen: int,
    sizes: RowValues,
    marks: Callable[[RowValues, RowValues], list[telling.Mark]],
) -> pd.DataFrame:
    """As ``Groups.tree`` returns it. ``counts`` is each level's number of groups."""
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
            visit(part, finer, position, telling.phrase(marks(1.0 * part, 1.0 * (rows & ~part))))

    visit(np.ones(len(sizes), bool), 0, None, "all")
    found = pd.DataFrame(nodes, columns=["parent", "n_groups", "group", "size", "marks"])
    found["size"] = found["size"].round().astype(int)
    return found.astype({"parent": "Int64", "group": "Int64"}).rename_axis("set")
