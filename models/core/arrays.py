"""Array types, with their axes in words.

``rows`` are observations and ``dim`` counts their columns. Inference keeps its components in
``slots``, some of them empty, and describes each by the ``features`` of its rows. What is
reported are ``clusters``. A missing cell is NaN.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Integer, Shaped, UInt32

# Prepared priors and results are NumPy arrays; inside compiled code the same values are JAX's.
Array = jax.Array | np.ndarray

Numbers = float | Sequence[float] | Sequence[Sequence[float]] | Array  # as a user gives a prior
Coordinates = dict[str, Sequence[Hashable]]  # an array's axes by name, with the labels along each

Key = Shaped[jax.Array, "..."]
Words = UInt32[Array, "4"]  # the raw form of a key
Scalar = Float[Array, ""]
Index = Integer[Array, ""] | int
Flag = Bool[Array, ""] | bool
Values = Float[Array, "..."]  # of any shape

Row = Float[Array, " dim"]
Rows = Float[Array, "rows dim"]
Features = Float[Array, "rows features"]
Labels = Int[Array, " rows"]
Scores = Float[Array, "rows slots"]
OwnSlot = Bool[Array, "#rows #slots"]  # marks the slot that each row sits in
Counts = Float[Array, " slots"]  # fractional under CAVI and EM
Stats = Float[Array, "slots features"]  # the sum of the features of each slot's rows
SlotMask = Bool[Array, " slots"]
PerRow = Float[Array, " rows"]
PerColumn = Float[Array, " dim"]
PerSlot = Float[Array, " slots"]
Matrices = Float[Array, "*stack dim dim"]
Params = dict[str, Values]  # by name; a component's parameters have the slots as first axis

# Answers, which are never traced.
Trace = Shaped[np.ndarray, "chains draws"]
LabelDraws = Int[np.ndarray, "draws rows"]
Assignment = Int[np.ndarray, " rows"]
Membership = Float[np.ndarray, "rows clusters"]
RowValues = Float[np.ndarray, " rows"]
Cells = Float[np.ndarray, "rows dim"]
Estimates = dict[str, Float[np.ndarray, "..."]]

NumPyroSite = dict[str, Any]  # the record of a site that NumPyro's handlers pass along

Tree = TypeVar("Tree")  # any nest of tuples, dicts and modules with arrays at its leaves


def given(value: Tree | None) -> Tree:
    """An optional field, where the method at hand is known to fill it."""
    assert value is not None
    return value


def take(tree: Tree, index: object) -> Tree:
    """Index every array of ``tree`` alike."""
    return jax.tree.map(lambda array: array[index], tree)


def concatenated(pieces: Iterable[Tree], lengths: Tree | int) -> Tree:
    """The pieces' arrays end to end, which come to ``lengths``. One piece is held at a time."""
    wholes, ends = list[np.ndarray](), list[int]()
    for piece in pieces:
        parts, structure = jax.tree.flatten(piece)
        if not wholes:
            sizes = [lengths] * len(parts) if isinstance(lengths, int) else jax.tree.leaves(lengths)
            wholes = [
                np.empty((n, *a.shape[1:]), a.dtype) for n, a in zip(sizes, parts, strict=True)
            ]
            ends = [0] * len(parts)
        for i, part in enumerate(parts):
            wholes[i] = wholes[i].astype(np.promote_types(wholes[i].dtype, part.dtype), copy=False)
            wholes[i][ends[i] : ends[i] + len(part)] = part
            ends[i] += len(part)
    return jax.tree.unflatten(structure, wholes)
