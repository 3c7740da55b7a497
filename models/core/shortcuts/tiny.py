"""Factors and inverses of tiny matrices, by elimination on the whole stack at once."""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mixzoo.models.core.arrays import Array, Index, Matrices

LARGEST = 14  # rows of a matrix; larger ones go to LAPACK

_Stacked = Float[Array, "*stack twice dim"]  # a matrix above an identity


def invert_upper(matrices: Matrices) -> Matrices:
    """The inverse of each upper triangular matrix, by back substitution."""
    matrices, size = jnp.asarray(matrices), matrices.shape[-1]

    def solve_column(j: Index, inverse: Matrices) -> Matrices:
        here, column = jnp.arange(size) == j, matrices[..., j]
        rest = (inverse * column[..., None, :]).sum(-1)
        return jnp.where(here, ((here - rest) / column[..., j, None])[..., None], inverse)

    return jax.lax.fori_loop(0, size, solve_column, jnp.zeros_like(matrices))


def inverse_root(matrices: Matrices) -> Matrices:
    """The upper triangular R with R Rᵀ = A⁻¹.

    The column operations that turn A into its Cholesky factor turn the identity into R.
    """
    size = matrices.shape[-1]

    def clear_row(j: Index, stacked: _Stacked) -> _Stacked:
        row, index = stacked[..., j, :], jnp.arange(size)
        pivot = jnp.sqrt(row[..., j, None])
        share = jnp.where(index > j, row / pivot, 0.0)[..., None, :]
        column = (stacked[..., j] / pivot)[..., None]
        return jnp.where(index == j, column, stacked - column * share)

    stacked = jnp.concatenate([matrices, jnp.zeros_like(matrices) + jnp.eye(size)], axis=-2)
    return jax.lax.fori_loop(0, size, clear_row, stacked)[..., size:, :]
