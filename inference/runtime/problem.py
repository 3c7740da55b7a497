"""What every method takes: a prepared model with its rows, and the options of the run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict, cast

import numpy as np
from jaxtyping import Int, Shaped

from mixzoo.inference.core.records import Progress
from mixzoo.inference.core.rows import PADDING, is_small
from mixzoo.inference.core.summed import Summed, summed_rows
from mixzoo.inference.core.target import Data, Target
from mixzoo.inference.runtime import compiling, memory
from mixzoo.models.core.arrays import Array, Assignment, Cells, Rows, RowValues, Tree, given, take
from mixzoo.models.core.hyper import uniform
from mixzoo.models.core.layout import Layout, Units
from mixzoo.models.core.messages import InPython, Message, Option
from mixzoo.models.families.base import ConjugateFamily, Family
from mixzoo.models.labels.base import LabelPrior
from mixzoo.models.labels.independent import INDEPENDENT
from mixzoo.models.weights.base import ExplicitWeights, Weights


class Options(TypedDict, total=False):
    """See :func:`mixzoo.fit`. A run holds those that its method takes."""

    seed: int
    init: str | Int[np.ndarray, "runs rows"] | None
    n_jobs: int | None
    progress: bool | None
    memory: float
    chains: int
    warmup: int
    draws: int
    thin: int
    split_merge: int
    target_accept: float
    restarts: int
    max_iter: int
    tol: float
    batch_size: int | None
    history: bool


def padded_length(n_rows: int) -> int:
    """One of a few lengths, so that tables share compiled code. Large ones are left as they are."""
    return next((n for n in (0, 32, 1024, 4096, 16_384, 65_536) if n >= n_rows), n_rows)


def padded_rows(n_rows: int) -> int:
    """A closer length, for work that cannot stop before the padding."""
    return n_rows and max(32, 1 << (n_rows - 1).bit_length()) if n_rows <= 65_536 else n_rows


@dataclass
class Problem:
    weights: Weights  # as the method sees them: truncated, if it needs explicit weights
    family: Family  # prepared for X
    X: Cells  # in working units
    row_weights: RowValues | None = None  # how many observations each row stands for
    scores: Cells | None = None  # points for k-means, if the rows themselves may not suit it
    prior: LabelPrior = INDEPENDENT  # on the labels; it rests on the weights
    summed: bool = False  # whether the method takes each unit's statistics as one row

    def units_of(self, Z: Rows) -> Units | None:
        return self.prior.units(np.asarray(Z), range(Z.shape[1]))

    def layout_of(self, Z: Rows, with_units: bool = True) -> Layout:
        """A whole table, padded so that tables of about its size share compiled code."""
        n, units = padded_rows(len(Z)), self.units_of(Z) if with_units else None
        rows = np.asarray(Z)[np.arange(n) % len(Z)]
        units = units and units.padded(n, padded_rows(len(units.heads) + 1))
        return Layout(rows, 1.0 * (np.arange(n) < len(Z)), units)

    @cached_property
    def units(self) -> Units | None:
        return self.units_of(self.X)

    @property
    def labelled(self) -> Assignment | slice:
        """A row for each label: every row, or the first of each unit if units have the labels."""
        return np.asarray(given(self.units).heads) if self.prior.labels_units else slice(None)

    @property
    def n_labels(self) -> int:
        return len(given(self.units).heads) if self.prior.labels_units else len(self.X)

    @property
    def label_weights(self) -> RowValues | None:
        return None if self.row_weights is None else self.row_weights[self.labelled]

    def sums_of(self, Z: Rows) -> Cells:
        """A row of statistics for each unit of a table."""
        family, at = self.scoring(bool(np.isnan(Z).any())), self.layout_of(Z)
        sums = compiling.call(summed_rows, family, at.X, at.units)
        return sums[: given(at.units).unit[: len(Z)].max() + 1]

    @cached_property
    def _of_units(self) -> "Problem":
        family, at = self.scoring(bool(np.isnan(self.X).any())), self.layout_of(self.X)
        summed = Summed(cast(ConjugateFamily, family), at.X, given(at.units))
        return Problem(self.weights, summed, self.sums_of(self.X), self.label_weights)

    def _padded(self, length: Callable[[int], int]) -> Data:
        return Data.of(
            self.family, self.X, length, self.row_weights, self.units, self.prior.labels_units
        )

    @cached_property
    def data(self) -> Data:
        return self._of_units.data if self.summed else self._padded(int)

    @cached_property
    def padded(self) -> Data:
        def length(n: int) -> int:  # rows with gaps cost even where they only pad, so stay closer
            if self.family.joins_rows:  # whose every row is dear
                step = max(padded_rows(n) // 16, 32)
                return -(-n // step) * step
            stops = n == len(self.X) and self.family.has_statistics and self.prior.by_row
            return padded_length(n) if stops else padded_rows(n)

        return self._of_units.padded if self.summed else self._padded(length)

    @cached_property
    def small(self) -> bool:
        return is_small(self.family)

    @property
    def total_weight(self) -> float:
        """The number of labels, each counted as often as its row."""
        return self.n_labels if self.label_weights is None else float(self.label_weights.sum())

    @property
    def unit_weight(self) -> float:
        """What one label counts for, in telling an empty component from one that is in use."""
        return min(self.total_weight / self.n_labels, 1.0)

    def scoring(self, incomplete: bool = False) -> Family:
        """The family in the form that compiled functions take, whatever its hyperparameters."""
        return uniform(self.family.replace(incomplete=incomplete))

    @property
    def limit(self) -> int | None:
        """The number of components, if the weights have one."""
        return self.weights.size if isinstance(self.weights, ExplicitWeights) else None

    def slots(self, clusters: int = 0, spare: int = 0) -> int:
        """Room for the components plus ``spare``, or, with no limit, for ``clusters`` and more.

        Sizes are rounded up, so that neighbouring numbers of components share compiled code.
        """
        if not self.prior.exchangeable:  # its own parameters have a shape for each number
            return given(self.limit)
        if self.limit is not None:
            step = 16 if self.X.size < 20_000 and self.family.has_statistics else 4
            return -(-(self.limit + spare) // step) * step
        slots = 16
        while slots < clusters + 3:
            doubling = self.family.n_features() < 300 and slots < 96  # slots are cheap then
            step = 8 if slots < 48 else max(16, slots // 64 * 32)
            slots += slots if doubling else step
        return slots

    def target(self, slots: int, proposals: int = 0) -> Target:
        if self.summed:
            return self._of_units.target(slots, proposals)
        summed_out = np.isnan(self.X).sum() > self.data.cells.sum()
        weights = self.weights.prepare(round(self.total_weight), slots)
        family = cast(ConjugateFamily, self.scoring(bool(summed_out)).seeing(self.padded.units))
        return Target(weights, family, self.padded, proposals, self.prior)

    def site_target(self) -> Target:
        """For NUTS and SVI, whose sites have a shape for each number of components: no spares."""
        weights = self.weights.prepare(self.n_labels, given(self.limit))
        family = cast(ConjugateFamily, self.family.seeing(self.units))
        return Target(weights, family, self._padded(int), prior=self.prior)

    @property
    def small_pass(self) -> bool:
        """Whether even a pass over all the rows at once is little arithmetic."""
        return self.small and len(self.X) <= 5000

    def require_room(self, draws: int, slots: int) -> None:
        width, dim = self.family.n_features(), self.family.dim
        # The parameters, held twice over while they are gathered.
        a_draw = 32 * slots * (width + self.prior.n_contexts + 1)
        narrower = Message("Use fewer columns or components")
        if width > 10 * dim and any(part.kind == "real" for part in self.family.parts()):
            diagonal = InPython("DiagonalGaussian as the family", Option("model", "diagonal"))
            narrower = Message(
                "A full covariance is too large here. Use ", diagonal, ", or fewer columns"
            )
        memory.require(  # with less than this, no useful run fits, however short
            400 * slots * width + min(draws, 400) * a_draw,
            f"Fitting {slots} components of {dim:,} columns, with {width:,} statistics each,",
            Message(narrower, "."),
        )
        memory.require(
            draws * a_draw,
            f"Keeping {draws:,} draws of {slots} components",
            Message(
                "Lower ",
                Option("draws"),
                " or ",
                Option("chains"),
                "; raise ",
                Option("thin"),
                " to run as long while keeping fewer.",
            ),
        )

    def require_room_for_gradient(self, n_rows: int) -> None:
        """A gradient holds its intermediate arrays for all rows at once."""
        family, slots = self.family, self.limit or 0
        width = slots * family.dim**3 if len(self.data.rows) else family.n_features() + 4 * slots
        memory.require(
            24 * n_rows * width,
            f"A gradient over {n_rows:,} rows",
            Message(
                "Use ",
                Option("method", "svi"),
                " with a smaller ",
                Option("batch_size"),
                ", or ",
                Option("method", "collapsed"),
                " or 'cavi'.",
            ),
        )


def resized(record: Tree, data: Data) -> Tree:
    """A state or its records, with the entries for each row padded or cut to suit ``data``."""
    changes = {}
    if (labels := getattr(record, "labels", None)) is not None:
        changes["labels"] = resize(labels, len(data.order), -1, PADDING)
    if (imputed := getattr(record, "imputed", None)) is not None:
        changes["imputed"] = resize(imputed, len(data.rows), -2, 0)
    if isinstance(record, Progress):
        changes["state"] = resized(record.state, data)
    return record._replace(**changes)  # type: ignore[attr-defined]


def resize(array: Shaped[Array, "..."], length: int, axis: int, fill: int) -> Shaped[Array, "..."]:
    if (more := length - array.shape[axis]) <= 0:
        return take(array, (..., slice(length), *[slice(None)] * (-1 - axis)))
    widths = [(0, more if d == array.ndim + axis else 0) for d in range(array.ndim)]
    wide = np.promote_types(array.dtype, np.int32)
    return np.pad(np.asarray(array, wide), widths, constant_values=fill)
