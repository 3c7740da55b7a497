"""Choosing a family for each column of a table."""

import numpy as np
import pandas as pd

from mixzoo.frames import is_numeric, numbers
from mixzoo.models import Bernoulli, Categorical, Columns, Family, Gaussian, Mixture, Poisson

MOST_CODES = 10  # whole numbers with no more distinct values than this may be category codes


def _family_for(column: pd.Series) -> type[Family]:
    distinct = column.nunique()
    if column.dtype.kind in "mMc":
        raise ValueError(
            f"Column {column.name!r} has type {column.dtype}, which no family models. "
            "Drop it, or turn it into real numbers."
        )
    if not is_numeric(column):
        return Bernoulli if distinct == 2 and len(_declared(column)) <= 2 else Categorical
    values = np.unique(numbers(column.dropna()))
    if set(values) <= {0, 1} or set(values) == {1, 2}:
        return Bernoulli
    if not np.isfinite(values).all() or (values % 1).any():
        return Gaussian
    if distinct <= MOST_CODES and 3 * distinct <= column.count():
        return Categorical
    # Counts start near zero and stay modest. Ages, years and grams are whole numbers too.
    return Poisson if 0 <= values[0] <= 2 and values[-1] <= 100 else Gaussian


def _declared(column: pd.Series) -> list[object]:
    return list(column.cat.categories) if isinstance(column.dtype, pd.CategoricalDtype) else []


def choose_families(frame: pd.DataFrame) -> dict[tuple[str, ...], Family]:
    """One family for each type of column. The real columns share a full covariance."""
    groups: dict[type[Family], list[str]] = {}
    for name in frame.columns:
        groups.setdefault(_family_for(frame[name]), []).append(name)
    return {tuple(names): family() for family, names in groups.items()}


def with_chosen_families(model: Mixture, frame: pd.DataFrame) -> Mixture:
    """``model``, with an empty ``Columns()`` filled in for ``frame``."""
    if isinstance(model.family, Columns) and model.family.families is None:
        return model.replace(family=Columns(choose_families(frame)))
    return model
