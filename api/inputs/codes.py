"""Numbers that stand for a missing answer, such as -99."""

import re

import numpy as np
import pandas as pd

from mixzoo.inputs.frames import is_numeric, numbers
from mixzoo.models.families.gaussian.ties import Column, Ties

_SENTINEL = re.compile(r"-?9+[6-9]|-[1-9]|-?(7{2,}|8{2,})|[789]")


def looks_like_code(value: float) -> bool:
    return bool(_SENTINEL.fullmatch(f"{value:.10g}"))


def missing_codes(column: pd.Series) -> list[float]:
    """Values such as -99 and 999 that lie at an end of a column, far from all the others."""
    if not is_numeric(column) or column.dtype.kind == "b":
        return []
    values = numbers(column)
    values = values[~np.isnan(values)]
    if not len(values) or not (looks_like_code(values.min()) or looks_like_code(values.max())):
        return []
    found: list[float] = []
    for side in (-1, 1):
        ties = Ties.of(side * values[~np.isin(values, found)])
        for n_codes in (3, 2, 1):
            codes, rest = side * ties.values[-n_codes:], Ties(*(part[:-n_codes] for part in ties))
            if len(rest.values) < 2 or not all(map(looks_like_code, codes)):
                continue
            gap, count = ties.values[-n_codes] - rest.values[-1], ties.counts[-n_codes:].sum()
            if _stands_apart(codes, gap, count, rest):
                found += codes.tolist()
                break
    return found


def _stands_apart(codes: Column, gap: float, count: int, rest: Ties) -> bool:
    others = np.repeat(rest.values, rest.counts)
    if np.abs(codes).min() >= 77:
        return gap > 2 * others.std() and (count > 1 or gap > 5 * others.std())
    if codes.min() < 0:  # a small negative code, among values that cannot be negative
        return (
            count > 1
            and others.max() <= 0
            and len(rest.values) > 2
            and (gap > 1.5 * max(rest.step, others.std() / 2))
        )
    on_a_scale = not (rest.values % 1).any() and np.ptp(rest.values) == len(rest.values) - 1
    return (
        count > 1
        and on_a_scale
        and gap >= 2
        and rest.counts[-1] > max(2 * count, 0.05 * len(others)) / 2
        and 9 in codes
    )
