"""Columns that wrap around, as hours and angles do. Each is cut open where it is emptiest."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixzoo.models.core.arrays import Cells
from mixzoo.models.families.gaussian.ties import Column

TURN = 2 * np.pi
GLANCED_ROWS, MOST_PAIRED = 2000, 300  # the second is of columns that may be sines and cosines
ROUNDING = 0.02  # by which the squares of a sine and a cosine may miss 1
SHARPNESS = 20.0  # of the von Mises kernel, whose sd is then a 28th of the circle
EMPTIER = 0.7  # a new cut must have less than this share of the density at the column's own ends
_ANGLE = "angle|direction|dir|bearing|heading|azimuth|aspect|orientation|hue|phase|longitude|lon"
_PERIODS = {
    r"(?<!per )\b(hour|hr)\b|time of day": (24.0,),
    r"(?<!per )\b(month|mnth)\b": (12.0,),
    r"day of (the )?year|\b(doy|yday|dayofyear)\b": (366.0,),
    rf"\b({_ANGLE})\b": (360.0, TURN),
}


class Circle(NamedTuple):
    column: int
    period: float
    start: float  # where it is cut; from there, values count on for one period
    cosine: int = -1  # the other column, if this one is a sine

    def opened(self, X: Cells) -> Column:
        x = X[:, self.column]
        x = x if self.cosine < 0 else np.arctan2(x, X[:, self.cosine])
        return self.start + (x - self.start) % self.period

    def close(self, X: Cells, like: Column) -> None:
        """Put opened values back, in place, in the range of the values ``like``."""
        x = X[:, self.column].copy()
        if self.cosine < 0:
            seam = _seam(like, self.period)
            X[:, self.column] = seam + (x - seam) % self.period
        else:
            X[:, self.column], X[:, self.cosine] = np.sin(x), np.cos(x)


def _seam(x: Column, period: float) -> float:
    """Midway between the column's two ends."""
    return float(np.nanmin(x) + np.nanmax(x) - period) / 2


def pairs(frame: pd.DataFrame) -> dict[str, str]:
    """Each sine's cosine, by name. Which is which does not matter."""
    floats = frame.select_dtypes("floating").iloc[:GLANCED_ROWS]
    x = floats.to_numpy(float, na_value=np.nan)
    likely = ~(np.abs(x) > 1 + ROUNDING).any(0) & (x % 1 > 0).any(0)
    names, squares = floats.columns[likely][:MOST_PAIRED], x[:, likely][:, :MOST_PAIRED] ** 2
    found: dict[str, str] = {}
    for d, name in enumerate(names):
        misses = np.abs(squares[:, d, None] + squares[:, d + 1 :] - 1)
        fits = ~(misses > ROUNDING).any(0) & (np.nanstd(squares[:, d]) > 5 * ROUNDING)
        fits &= (misses <= ROUNDING).mean(0) > 0.5
        if fits.any() and name not in found.values():
            found[name] = names[d + 1 + fits.argmax()]
    return found


def _period(name: str, x: Column, is_clock: bool) -> float | None:
    """By the words in its ``name``, if its values fill most of one period and no more."""
    named = [periods for words, periods in _PERIODS.items() if re.search(words, name)]
    for period in [24.0] if is_clock else sum(named, ()):
        if 0.75 * period <= np.nanmax(x) - np.nanmin(x) <= period >= np.nanmax(np.abs(x)):
            return period
    return None


def _cut(X: Cells, column: int, period: float, cosine: int = -1) -> Circle | None:
    """None if the column's own ends are as good a place as any."""
    X = X[:: 1 + len(X) // GLANCED_ROWS]
    x = X[:, column] if cosine < 0 else np.arctan2(X[:, column], X[:, cosine])
    if not len(x := x[~np.isnan(x)]):
        return None
    places = _seam(x, period) + period * np.arange(48) / 48
    density = np.exp(SHARPNESS * (np.cos((x - places[:, None]) * TURN / period) - 1)).mean(1)
    if cosine < 0 and density.min() + 1 / len(x) > EMPTIER * density[0]:
        return None
    return Circle(column, period, float(places[density.argmin()]), cosine)


def found(
    X: Cells, names: list[str], words: dict[str, str], clocks: set[str], cosines: dict[str, str]
) -> list[Circle]:
    """``words`` has those in the name of each column that may wrap. ``clocks`` held times."""
    circles = []
    for d, name in enumerate(names):
        if name in cosines:
            circles.append(_cut(X, d, TURN, names.index(cosines[name])))
        elif name in words and (period := _period(words[name], X[:, d], name in clocks)):
            circles.append(_cut(X, d, period))
    return [circle for circle in circles if circle]


def note(circle: Circle, names: list[str]) -> str:
    name = names[circle.column]
    if circle.cosine >= 0:
        return f"Read {name!r} and {names[circle.cosine]!r} as the sine and cosine of one angle."
    at = circle.start % circle.period
    where = {24: "at midnight", 12: "at the new year", 366: "at the new year"}
    return (
        f"Column {name!r} wraps around {where.get(int(circle.period), 'as an angle does')}, so its "
        f"two ends count as neighbours, also in its means. It was cut open at {at:.3g}."
    )
