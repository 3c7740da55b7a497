"""Counts, sums and sums of squares of real rows, packed in one vector.

With x̃ = (1, x), the matrix Σ x̃ x̃ᵀ holds all three. Its upper triangle is the feature vector, so
a quadratic form in x for every row and component is one matrix product, of half the usual size.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mixzoo.models.core.arrays import Array, Features, Matrices, PerSlot, Rows, Scores, Stats
from mixzoo.models.core.linalg import each, inverse_root, outer
from mixzoo.models.core.shortcuts.special import once, stored
from mixzoo.models.families.gaussian.base import VARIANCE_FLOOR

# So many products are kept with the rows as their last axis, which is how they are made. XLA would
# otherwise transpose them, and an iteration of CAVI on 50 columns would take half as long again.
MANY = 50
FEW = 2  # components, which do not repay forming the products


def augment(X: Float[Array, "*any dim"]) -> Float[Array, "*any dim+1"]:
    return jnp.concatenate([jnp.ones_like(X[..., :1]), X], axis=-1)


def products(X: Rows) -> Features:
    """[rows, features]: the upper triangle of x̃ x̃ᵀ."""
    columns = stored(augment(X).T)
    i, j = np.triu_indices(len(columns))
    return (columns[i] * columns[j]).T


def unpack(stats: Stats, dim: int) -> Float[Array, "slots size size"]:
    """[components, dim + 1, dim + 1]: the symmetric matrix Σ x̃ x̃ᵀ."""
    position = np.zeros((dim + 1, dim + 1), np.int32)
    i, j = np.triu_indices(dim + 1)
    position[i, j] = position[j, i] = np.arange(len(i))
    return stats[:, position]


def pack(matrices: Float[Array, "slots size size"]) -> Stats:
    i, j = np.triu_indices(matrices.shape[-1])
    return matrices[:, i, j]


def coefficients(A: Float[Array, "slots size size"]) -> Stats:
    """The w with ``products(x) @ w`` = x̃ᵀ A x̃, for each symmetric A."""
    size = A.shape[-1]
    i, j = np.triu_indices(size)
    return A.reshape(len(A), -1)[:, i * size + j] * np.where(i == j, 1.0, 2.0)


def scores(packed: Stats, features: Features) -> Scores:
    """[rows, components]: ``features @ packed.T``."""
    if features.shape[1] < MANY:
        return features @ packed.T
    return once(packed @ once(features.T)).T


def sums(features: Features, responsibilities: Scores) -> Stats:
    """[components, features]: ``responsibilities.T @ features``."""
    if features.shape[1] < MANY:
        return responsibilities.T @ features
    return once(once(features.T) @ once(responsibilities)).T


def weighted(X: Rows, responsibilities: Scores) -> Stats:
    """[components, features]: each component's Σ r x̃ x̃ᵀ."""
    if responsibilities.shape[1] > FEW:
        return sums(products(X), responsibilities)
    rows = stored(augment(X))
    columns = stored(responsibilities.T[:, None] * stored(rows.T))
    return pack(once(columns.reshape(-1, len(X)) @ rows).reshape(*columns.shape[:2], -1))


def forms(A: Float[Array, "slots size size"], packed: Stats, X: Rows) -> Float[Array, "slots rows"]:
    """x̃ᵀ A x̃, given ``packed = coefficients(A)`` as well. The rows come last, to be vectorised."""
    if len(A) > FEW:
        return once(packed @ stored(products(X).T))
    columns = stored(augment(X).T)
    images = once(A.reshape(-1, len(columns)) @ columns).reshape(len(A), *columns.shape)
    return once(stored(images * columns).sum(1))


def bordered(
    corner: PerSlot, edge: Float[Array, "slots dim"], block: Float[Array, "slots dim dim"]
) -> Float[Array, "slots dim+1 dim+1"]:
    """The symmetric matrices [[corner, edgeᵀ], [edge, block]]."""
    top = jnp.concatenate([corner[..., None], edge], axis=-1)
    rest = jnp.concatenate([edge[..., None], block], axis=-1)
    return jnp.concatenate([top[..., None, :], rest], axis=-2)


def quadratic(
    constant: PerSlot, means: Float[Array, "slots dim"], precisions: Float[Array, "slots dim dim"]
) -> Stats:
    """The w with ``products(x) @ w`` = constant - ½ (x - μ)ᵀ P (x - μ)."""
    pull = (precisions * means[:, None]).sum(-1)
    return coefficients(bordered((pull * means).sum(-1) - 2 * constant, -pull, precisions)) / -2


def centred(
    M: Float[Array, "slots size size"],
) -> tuple[PerSlot, Float[Array, "slots dim"], Float[Array, "slots dim dim"]]:
    """The count, the mean and the scatter about the mean, from Σ x̃ x̃ᵀ."""
    n = M[:, 0, 0]
    mean = M[:, 0, 1:] / (n[:, None] + 1e-300)
    return n, mean, M[:, 1:, 1:] - n[:, None, None] * outer(mean)


def floored_roots(covariances: Matrices) -> Matrices:
    """Roots of the precisions, with the covariances' eigenvalues raised to the floor.

    That is the exact maximum of the likelihood above the floor, so EM still never falls.
    """
    values, vectors = each(lambda A: tuple(jnp.linalg.eigh(A)), covariances)
    return inverse_root((vectors * jnp.maximum(values, VARIANCE_FLOOR)[:, None]) @ vectors.mT)
