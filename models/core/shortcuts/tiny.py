"""Factors and inverses of tiny matrices, by row operations on the whole stack at once.

Each step subtracts an outer product in place, from rows that are padded to whole vectors.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mixzoo.models.core.arrays import Array, Index, Matrices
from mixzoo.models.core.shortcuts.special import once

LARGEST = 16  # rows of a matrix; larger ones go to LAPACK
LANES = 8  # numbers in one of the processor's vectors

_Padded = Float[Array, "*stack dim width"]
_Vectors = Float[Array, "*stack dim"]


def _padded(matrices: Matrices) -> _Padded:
    """The shortest rows are quicker as they are."""
    size = matrices.shape[-1]
    more = -size % LANES if size > LANES // 2 else 0
    return jnp.pad(matrices, [(0, 0)] * (matrices.ndim - 1) + [(0, more)])


def _entry(array: Array, j: Index, axis: int = -1) -> Array:
    """The ``j``-th along an axis, which is kept."""
    return once(jax.lax.dynamic_slice_in_dim(array, jnp.uint32(j), 1, array.ndim + axis))


def inverse(matrices: Matrices) -> tuple[Matrices, _Vectors]:
    """A⁻¹ and the pivots, whose product is |A|, by the sweep operator (Goodnight, 1979)."""
    size, padded = matrices.shape[-1], _padded(matrices)
    identity = jnp.eye(size, padded.shape[-1], dtype=padded.dtype)

    def sweep(j: Index, carry: tuple[_Padded, _Vectors]) -> tuple[_Padded, _Vectors]:
        A, pivots = carry
        row, here = _entry(A, j, -2), _entry(identity, j, -2)
        pivot, others = _entry(row, j), 1 - here
        row = row * others - here
        A = A * others * others.T[:size] - row.mT[..., :size, :] * once(1 / pivot) * row
        return A, jax.lax.dynamic_update_slice_in_dim(pivots, pivot[..., 0], jnp.uint32(j), -1)

    start = padded, jnp.zeros_like(matrices[..., 0])
    swept, pivots = jax.lax.fori_loop(np.int32(0), size, sweep, start)
    return -swept[..., :size], pivots


def inverse_root(matrices: Matrices) -> Matrices:
    """The upper triangular R with R Rᵀ = A⁻¹.

    The row operations that clear A's lower triangle turn the identity into Rᵀ, but for the pivots'
    roots. That is kept in the triangle that they have cleared.
    """
    size, padded = matrices.shape[-1], _padded(matrices)
    identity = jnp.eye(size, padded.shape[-1], dtype=padded.dtype)
    later = jnp.tri(size, k=-1, dtype=padded.dtype)

    def clear(j: Index, A: _Padded) -> _Padded:
        row, here, below = _entry(A, j, -2), _entry(identity, j, -2), _entry(later, j)
        shares = below * row.mT[..., :size, :] * once(1 / _entry(row, j))
        return A * (1 - below * here) - shares * (row * (1 - here) + here)

    cleared = jax.lax.fori_loop(np.int32(0), size, clear, padded)[..., :size]
    scales = once(1 / jnp.sqrt((cleared * identity[:, :size]).sum(-2, keepdims=True)))
    return ((cleared * later).mT + identity[:, :size]) * scales


def invert_upper(matrices: Matrices) -> Matrices:
    """The inverse of each upper triangular matrix, by back substitution."""
    size = matrices.shape[-1]
    identity = jnp.eye(size, dtype=matrices.dtype)

    def clear(step: Index, inverse: _Padded) -> _Padded:
        j = size - 1 - step
        row, column, here = _entry(inverse, j, -2), _entry(matrices, j), _entry(identity, j)
        shares = (column * (1 - here) - here) * once(1 / _entry(column, j, -2))
        return inverse * (1 - here) - shares * row

    start = _padded(jnp.zeros_like(matrices) + identity)
    return jax.lax.fori_loop(np.int32(0), size, clear, start)[..., :size]


def solve_transposed(matrices: Matrices, vectors: _Vectors) -> _Vectors:
    """The x with Rᵀ x = b for each upper triangular R, by forward substitution."""
    column = jnp.arange(matrices.shape[-1], dtype=jnp.int32)

    def solve(j: Index, x: _Vectors) -> _Vectors:
        row = _entry(matrices, j, -2)[..., 0, :]
        solved = once(_entry(x, j) / _entry(row, j))
        return jnp.where(column == j, solved, x - solved * row)

    return jax.lax.fori_loop(np.int32(0), len(column), solve, vectors)
