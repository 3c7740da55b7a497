"""A table as the blocks that a function is called on, and the cells that it cannot take."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpyro.distributions import constraints

from mixzoo.models.component.arguments import constraint_of
from mixzoo.models.component.likelihood import Likelihood
from mixzoo.models.component.reading import Traces
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Array, Cells, Row
from mixzoo.models.core.messages import Message, RowNumber, listed

MOST_LENGTHS = 16  # of the units of one table, since the code for each is compiled apart


class Blocks(NamedTuple):
    """Blocks of one length. Without ``jointly``, they are the table's rows."""

    likelihood: Likelihood
    X: Cells  # each block's rows, end to end
    rows: Int[np.ndarray, "blocks length"]  # their places in the table
    names: checks.Names  # of the table's columns
    filler: Row

    @property
    def length(self) -> int:
        return self.rows.shape[1]

    @property
    def filled(self) -> Cells:
        return np.where(np.isnan(self.X), np.tile(self.filler, self.length), self.X)

    def row(self, block: int, cell: int = 0) -> RowNumber:
        return RowNumber(int(self.rows[block, cell // len(self.names)]))

    def column(self, cell: int) -> str:
        return f"column {self.names[cell % len(self.names)]!r}"

    def held(self, block: int, cells: frozenset[int]) -> str:
        return listed([f"{self.column(d)} holds {self.X[block, d]:g}" for d in sorted(cells)], 6)

    def require_summable(self) -> None:
        """Refuse gaps that cannot be summed out."""
        gaps = np.isnan(self.X)
        for site in self.likelihood.sites if gaps.any() else ():
            if (stuck := np.asarray(self.likelihood.unsummable(site, gaps))).any():
                block, d = np.argwhere(stuck)[0]
                why = (
                    f"the distribution of the site {site.name!r} depends on it"
                    if d in site.reads
                    else f"the site {site.name!r} cannot leave out one cell of several"
                )
                what = f", {self.column(d)} is missing, and {why}. Drop such rows, or fill them."
                raise ValueError(Message(self.row(block, d), what))

    def require_inside(self, outside: list[Bool[Array, "blocks ..."]]) -> None:
        """Refuse the first cell, or else the first vector, that is outside its site's support."""
        gaps, pairs = np.isnan(self.X), zip(outside[::2], outside[1::2], strict=True)
        for site, (entries, events) in zip(self.likelihood.sites, pairs, strict=True):
            support = (
                f". That is outside the support of the site {site.name!r}, a "
                f"{site.type.__name__.strip('_')}. Correct the row, mark the cell as missing, or "
                "use another distribution."
            )
            if site.origin.is_known and entries[0].size == site.origin.flat.size:
                cells = site.origin.flat
                if (wrong := np.asarray(entries).reshape(len(gaps), -1) & ~gaps[:, cells]).any():
                    block, entry = np.argwhere(wrong)[0]
                    held = self.held(block, frozenset([cells[entry]]))
                    raise ValueError(Message(self.row(block, cells[entry]), ", ", held, support))
            whole = ~gaps[:, sorted(site.origin.sources)].any(1)
            if (wrong := np.asarray(events).reshape(len(gaps), -1).any(1) & whole).any():
                block = int(wrong.argmax())
                held = self.held(block, site.origin.sources)
                raise ValueError(Message(self.row(block), ", ", held, support))


def blocks_of(traces: Traces, X: Cells) -> list[Blocks]:
    """Those of each length, the longest first."""
    if not traces.recipe.jointly:
        rows = np.arange(len(X))[:, None]
        return [Blocks(traces.likelihood, X, rows, traces.names, traces.filler)]
    units, found = traces.recipe.units(X), []
    sizes, starts = np.bincount(units.unit), np.asarray(units.place)[units.heads]
    if len(lengths := np.unique(sizes)) > MOST_LENGTHS:
        raise ValueError(
            f"The units have {len(lengths)} different numbers of rows, and jointly takes up to "
            f"{MOST_LENGTHS}, since it compiles for each. Split the long units, or trim them to a "
            "few lengths; or add rows whose observed cells are missing, if those can be summed out."
        )
    for length in lengths[::-1].tolist():
        rows = np.asarray(units.order)[starts[sizes == length, None] + np.arange(length)]
        cells = X[rows].reshape(len(rows), -1)
        found.append(Blocks(traces.of_length(length), cells, rows, traces.names, traces.filler))
    return found


def require_typed(traces: Traces, X: Cells) -> None:
    """Refuse cells that are not of their argument's type, or not what its annotation asks for."""
    for name, columns, kind in traces.arguments:
        needed = {"int": ("whole numbers", X % 1 == 0), "bool": ("0 or 1", (X == 0) | (X == 1))}
        asked = [needed[kind]] if kind in needed else []
        if (constraint := constraint_of(traces.recipe.function, name)) is constraints.boolean:
            asked.append(needed["bool"])
        elif constraint is not None:
            asked.append((str(constraint), np.asarray(constraint(X))))
        for what, right in asked:
            wrong = np.isin(np.arange(X.shape[1]), columns) & ~right
            checks.cells(X, traces.names, wrong, f"{traces.title} needs {what} as {name!r}.")
