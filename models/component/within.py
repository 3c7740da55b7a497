"""Reaching the user's functions inside a family, which may have other parts beside them."""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Int

from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.families.base import Family
from mixzoo.models.families.columns import Columns

Positions = Int[np.ndarray, " columns"]


def functions(family: Family) -> Iterator[tuple[TracedFamily, Positions]]:
    """Each part of a prepared family that is a function, with the positions of its columns."""
    positions = family.positions if isinstance(family, Columns) else [range(family.dim)]
    for part, columns in zip(family.parts(), positions, strict=True):
        if isinstance(part, TracedFamily):
            yield part, np.array(columns)


def with_functions(family: Family, change: Callable[[TracedFamily], Family]) -> Family:
    """``family``, prepared or not, with each part that is a function changed."""
    if not isinstance(family, Columns):
        return change(family) if isinstance(family, TracedFamily) else family
    members = tuple(with_functions(part, change) for part in family.members)
    by_columns = family.families and dict(zip(family.families, members, strict=True))
    return family.replace(members=members, families=by_columns)
