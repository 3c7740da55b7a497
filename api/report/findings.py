"""What was found, as the terminal, the notebook and the page all show it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from mixzoo.diagnostics.convergence import Diagnosis

if TYPE_CHECKING:  # the plots import matplotlib, which a fit need not wait for
    from mixzoo.diagnostics.plots.reading import Fitted

MOST_SHOWN = 200  # columns; summary() has them all


class Listed(NamedTuple):
    """The first few of some rows."""

    total: int
    table: pd.DataFrame


class Branch(NamedTuple):
    """One set of rows in the tree of coarser and finer answers."""

    path: tuple[bool, ...]  # from the top down, whether each set is the last of its parent's
    n_groups: int
    group: int | None
    size: int
    marks: str


@dataclass(frozen=True)
class Findings:
    word: str  # "group" or "cluster"
    headline: str
    shape: tuple[int, ...]  # of the modelled table
    remarks: list[str]  # on the headline
    count: pd.Series | None
    diagnosis: Diagnosis
    sizes: pd.DataFrame
    sentences: list[str]
    telling: pd.Series  # each modelled column's information, most first
    modelled: pd.DataFrame  # long tables, as from describe()
    described: pd.DataFrame | None
    coefficients: pd.DataFrame | None
    doubtful: Listed
    strays: Listed
    columns: pd.DataFrame
    notes: list[str]
    criteria: dict[str, float]
    method: str
    view: "Fitted"  # what the plots read
    sites: pd.DataFrame | None = None  # of a user's function, by cluster
    tree: pd.DataFrame | None = None  # as from Groups.tree, if find_groups searched for them
    weighted: bool = False  # whether shares follow survey weights, while sizes count rows

    @property
    def branches(self) -> list["Branch"]:
        """The tree, if it shows more than the list of groups does."""
        if self.tree is None or len(self.tree) <= len(self.sizes) + 1:
            return []
        found: list[Branch] = []
        is_last = ~self.tree["parent"].duplicated(keep="last")
        for (_, parent, n_groups, group, size, marks), last in zip(
            self.tree.itertuples(), is_last, strict=True
        ):
            path = () if pd.isna(parent) else (*found[parent].path, last)
            found.append(Branch(path, n_groups, None if pd.isna(group) else group, size, marks))
        return found

    @property
    def tree_title(self) -> str:
        is_cloud = self.count is not None and len(self.sizes) == 1 == self.count.idxmax()
        return "Segments" if is_cloud else "Coarser and finer answers"

    @cached_property
    def pictures(self) -> dict[str, bytes]:
        from mixzoo.report import pictures  # matplotlib is slow to import

        return pictures.draw_all(self.view, list(self.telling.index))


def probability(p: float) -> str:
    """Two places, and never a certainty.

    >>> [probability(p) for p in (0.943, 0.9999, 0.0)]
    ['.94', '>.99', '<.01']
    """
    return ">.99" if p >= 0.995 else "<.01" if p < 0.005 else f"{p:.2f}"[1:]


def cell(value: object) -> str:
    if not isinstance(value, tuple) and pd.isna(value):
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:,.0f}" if 1e4 <= abs(float(value)) < 1e12 else f"{value:.4g}"


class Line(NamedTuple):
    """One number or level across the groups: (estimate, interval) for each, as text."""

    column: str
    level: str | None
    cells: list[tuple[str, str]]
    heights: list[float]  # from 0 to 1, for shading


def lines(
    long: pd.DataFrame, order: Iterable[str] | None = None, most: int | None = MOST_SHOWN
) -> list[Line]:
    """A long table with the groups side by side. Of two levels, the first is left out.

    Only the first ``most`` columns are given.

    >>> ends = {"estimate": [6e-13, 2], "low": [0, 1.9], "high": [5e-12, 2.1]}
    >>> lines(pd.DataFrame({"group": [0, 1], "column": "x", "level": None} | ends))[0].cells
    [('0.00', '0.00 to 0.00'), ('2.00', '1.90 to 2.10')]
    """
    found, n = [], int(long["group"].max()) + 1
    names = list(dict.fromkeys(long["column"]) if order is None else order)[:most]
    by_column = dict(list(long[long["column"].isin(names)].groupby("column", sort=False)))
    for name in names:
        own = by_column[name]
        for first in range(n if len(own) == 2 * n else 0, len(own), n):
            level = own["level"].iloc[first]
            values = own[["estimate", "low", "high"]].to_numpy()[first : first + n]
            # Memberships are never quite 0, so neither is the mean of a group whose cells all are.
            is_tiny = (np.abs(values) < 1e-9 * np.fmax.reduce(np.abs(values[:, 0]))).all(1)
            values = np.where((is_tiny & (values[:, 1] * values[:, 2] <= 0))[:, None], 0.0, values)
            spell = _digits(values) if level is None else "{:.0%}".format
            cells = [
                ("", "") if np.isnan(v) else (spell(v), f"{spell(a)} to {spell(b)}")
                for v, a, b in values
            ]
            heights = pd.Series(values[:, 0])
            if level is None:
                heights = (heights - np.fmin.reduce(values[:, 1])) / (
                    (np.fmax.reduce(values[:, 2]) - np.fmin.reduce(values[:, 1])) or 1
                )
            found.append(
                Line(name, None if level is None else str(level), cells, heights.fillna(0).tolist())
            )
    return found


def _digits(values: Float[np.ndarray, "groups 3"]) -> Callable[[float], str]:
    """A format that shows about two digits of the narrowest interval."""
    widths = values[:, 2] - values[:, 1]
    width = np.min(widths, where=widths > 1e-9 * np.abs(values[:, 0]), initial=np.inf)
    places = 1 - int(np.floor(np.log10(width))) if np.isfinite(width) else 99
    return f"{{:,.{max(places, 0)}f}}".format if -9 < places < 7 else "{:.5g}".format


def worst_traces(diagnosis: Diagnosis, most: int = 8) -> pd.DataFrame:
    table = diagnosis.table.dropna(subset="r_hat").sort_values("r_hat", ascending=False)[:most]
    return pd.DataFrame(
        {"R-hat": table["r_hat"].map("{:.3f}".format), "ESS": table["ess"].map("{:.0f}".format)}
    )
