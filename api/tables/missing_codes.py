"""The forms in which a file may hold a number that the user calls missing."""

import math
from contextlib import suppress

import numpy as np
import pandas as pd

MOST_PLACES = 20  # to which a program pads its decimals
_NARROW: dict[int, type[np.floating]] = {2: np.float16, 4: np.float32}  # by their bytes


def _numbers(missing: list[str]) -> list[float]:
    found = []
    for code in missing:
        with suppress(ValueError):
            found.append(float(code))
    return [number for number in found if not math.isnan(number)]


def _rounded(number: float, precision: type[np.floating]) -> float:
    """The number as that precision holds it: 99.9 is 99.90000152587891 in single precision."""
    return float(precision(number)) if abs(number) <= float(np.finfo(precision).max) else number


def are_missing(values: pd.Series, missing: list[str]) -> pd.Series:
    """Which cells of a typed column hold one of the codes, at the precision they were stored in."""
    numbers, cells = _numbers(missing), values
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories.to_series()
        return values.isin(levels[are_missing(levels, missing).to_numpy()])
    if values.dtype.kind == "f":
        cells = pd.Series(values.to_numpy(float, na_value=np.nan), values.index)
        if narrow := _NARROW.get(values.dtype.itemsize):
            numbers = [_rounded(number, narrow) for number in numbers]
        else:  # a fraction may have passed through single precision on its way to this file
            numbers += [_rounded(number, np.float32) for number in numbers if number % 1]
    return cells.isin([*missing, *numbers])


def spellings(missing: list[str]) -> list[str]:
    """The codes, and each fraction as text may have it: 99.90, 99,9 or 99.90000152587891."""
    found = []
    for number in _numbers(missing):
        if math.isfinite(number) and number % 1 and "e" not in repr(number):
            places = len(repr(number).partition(".")[2])
            # Padded to three places, it could be a thousand times as much with a separator.
            widths = [n for n in range(places, MOST_PLACES) if n != 3 or n == places]
            single = _rounded(number, np.float32)
            found += [repr(number) + "0" * (n - places) for n in widths]
            found += [f"{single:.{digits}g}" for digits in (15, 16, 17)]
    commas = [text.replace(".", ",") for text in found if len(text.partition(".")[2]) != 3]
    return list(dict.fromkeys([*missing, *found, *commas]))
