"""A long table as series: which rows are one, their order, and the gaps in their times."""

from collections.abc import Hashable

import numpy as np

from mixzoo.models.core.arrays import Cells, Rows, RowValues
from mixzoo.models.core.checks import Names
from mixzoo.models.core.layout import SamePlace, Units
from mixzoo.models.core.module import Module
from mixzoo.models.families.conditional.design import locate, unit_names
from mixzoo.models.labels.base import Points

GAP = 1.5  # usual steps; less would take the longer months for gaps


class Series(Module):
    """``by`` and ``time`` are the positions of those columns, if there are any."""

    static = ("by", "time", "several")

    def __init__(self, by: Hashable | None, time: Hashable | None, X: Rows, names: Names) -> None:
        self.by = None if by is None else locate([by], names, "by column")[0]
        self.time = None if time is None else locate([time], names, "time column")[0]
        self.several = self.by is not None and bool(np.ptp(unit_names(X, names, self.by)) > 0)

    def units(self, X: Cells, names: Names) -> Units:
        series = np.zeros(len(X)) if self.by is None else unit_names(X, names, self.by)
        if self.time is None:
            return Units.of(series)
        units = Units.of(series, unit_names(X, names, self.time, "time"))
        if (repeats := self.steps(X, units) == 0).any():
            first, second = units.order[repeats.argmax() + np.arange(2)].tolist()
            columns = [str(names[d]) for d in (self.by, self.time) if d is not None]
            raise SamePlace((first, second), columns)
        return units

    def steps(self, X: Cells, units: Units) -> RowValues:
        """The time from each row, in order, to the next. It is NaN between two series."""
        times = np.arange(len(X)) if self.time is None else X[units.order, self.time]
        return np.where(np.diff(units.unit[units.order]) == 0, np.diff(times), np.nan)

    def usual_step(self, X: Cells, units: Units) -> float:
        steps = self.steps(X, units)
        steps = steps[~np.isnan(steps)]
        return float(np.quantile(steps, 0.25, method="lower")) if len(steps) else 1.0

    def notes(self, X: Cells, names: Names) -> list[str]:
        units = self.units(X, names)
        steps = self.steps(X, units)
        if self.time is None or not (gaps := np.sum(steps > GAP * self.usual_step(X, units))):
            return []
        return [
            f"Column {names[self.time]!r} has gaps: {gaps:,} of its {np.sum(steps > 0):,} steps "
            "are longer than usual. Each row is taken as one step after the row before it, however "
            "long ago that was. To count the missed steps, add rows for them with blank cells."
        ]

    def smoothed(self, points: Points, units: Units, reach: int) -> Points:
        """Each row's mean over those of its series that are within ``reach`` steps."""
        unit, place = np.asarray(units.unit), np.asarray(units.place)
        start = place[units.heads][unit]
        low = np.maximum(place - reach, start)
        high = np.minimum(place + reach + 1, start + np.bincount(unit)[unit])

        def total(values: Points) -> Points:
            running = np.pad(np.cumsum(values[units.order], axis=0), ((1, 0), (0, 0)))
            return running[high] - running[low]

        with np.errstate(invalid="ignore", divide="ignore"):
            seen = total(1.0 * ~np.isnan(points))
            return np.where(seen > 0, total(np.nan_to_num(points)) / seen, np.nan)

    def frame(self, X: Cells, units: Units, n: int, rng: np.random.Generator) -> Cells:
        """Whole series at random. The only one is begun again, with its clock running on."""
        if self.by is not None:
            return units.resampled(X, self.by, n, rng)
        rounds, place = np.divmod(np.arange(n), len(X))
        frame = X[units.order[place]]
        if self.time is not None:
            frame[:, self.time] += rounds * (np.ptp(X[:, self.time]) + self.usual_step(X, units))
        return frame
