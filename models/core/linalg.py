"""Linear algebra on stacks of matrices.

Large matrices go to LAPACK through ``lax.map``, one at a time: with jaxlib 0.10, two threads that
each make a *batched* LAPACK call can block XLA's thread pool for good.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from mixzoo.models.core.arrays import Array, Index, Matrices, Rows, Scores, Tree, Values
from mixzoo.models.core.shortcuts import tiny
from mixzoo.models.core.shortcuts.special import once

LOG_2PI = 1.8378770664093453


def each(function: Callable[[Float[Array, "dim dim"]], Tree], matrices: Matrices) -> Tree:
    """``function`` of each matrix in a stack with any leading axes."""
    lead = matrices.shape[:-2]
    results = jax.lax.map(function, matrices.reshape(-1, *matrices.shape[-2:]))
    return jax.tree.map(lambda r: r.reshape(lead + r.shape[1:]), results)


def invert_upper(matrices: Matrices) -> Matrices:
    if matrices.shape[-1] <= tiny.LARGEST:
        return tiny.invert_upper(matrices)
    return each(lambda R: solve_triangular(R, jnp.eye(len(R), dtype=R.dtype)), matrices)


def inverse_root(matrices: Matrices) -> Matrices:
    """The upper triangular R with R Rᵀ = A⁻¹, for each positive definite A."""
    if matrices.shape[-1] <= tiny.LARGEST:
        return tiny.inverse_root(matrices)

    def one(A: Matrices) -> Matrices:
        L = jnp.linalg.cholesky(A)
        return solve_triangular(L, jnp.eye(len(A), dtype=A.dtype), lower=True).T

    return each(one, matrices)


def inverse(matrices: Matrices) -> tuple[Matrices, Float[Array, "*stack"]]:
    """A⁻¹ and log|A|, for each positive definite A."""
    if matrices.shape[-1] <= tiny.LARGEST:
        inverses, pivots = tiny.inverse(matrices)
        return inverses, once(jnp.log(pivots.ravel())).reshape(pivots.shape).sum(-1)
    roots = inverse_root(matrices)
    return gram(roots), -2 * log_det(roots)


def solve_transposed(
    roots: Float[Array, "slots dim dim"], vectors: Float[Array, "slots dim"]
) -> Float[Array, "slots dim"]:
    """The x with Rᵀ x = b, for each upper triangular R and its b."""
    if roots.shape[-1] <= tiny.LARGEST:
        return tiny.solve_transposed(roots, vectors)
    return jax.lax.map(lambda pair: solve_triangular(pair[0], pair[1], "T"), (roots, vectors))


def gram(R: Matrices) -> Matrices:
    return R @ R.mT


def outer(x: Float[Array, "*stack dim"]) -> Matrices:
    return x[..., :, None] * x[..., None, :]


def diagonal(matrices: Matrices) -> Float[Array, "*stack dim"]:
    return (matrices * jnp.eye(matrices.shape[-1])).sum(-1)


def log_det(triangular: Matrices) -> Float[Array, "*stack"]:
    return jnp.log(diagonal(triangular)).sum(-1)


def condition(
    cov: Float[Array, "... dim dim"], residual: Float[Array, "*stack dim"]
) -> tuple[Float[Array, "*stack"], Float[Array, "*stack"], Float[Array, "*stack dim"], Matrices]:
    """Condition a zero-mean normal on the cells of ``residual`` that are not NaN, one at a time.

    With o the observed cells and m the missing ones, returns r_oᵀ Σ_oo⁻¹ r_o, log|Σ_oo|, an
    array whose missing cells hold the conditional mean Σ_mo Σ_oo⁻¹ r_o, and their covariance.
    """
    seen = ~jnp.isnan(residual)
    r = jnp.where(seen, residual, 0.0)
    cov = jnp.broadcast_to(cov, (*r.shape, r.shape[-1]))

    def step(d: Index, carry: tuple[Values, ...]) -> tuple[Values, ...]:
        cov, r, distance, logdet = carry
        column = cov[..., d]
        variance = jnp.where(seen[..., d], column[..., d], 1.0)
        gain = seen[..., d] / variance
        return (
            cov - gain[..., None, None] * outer(column),
            r - (gain * r[..., d])[..., None] * column,
            distance + gain * r[..., d] ** 2,
            logdet + jnp.log(variance),
        )

    zero = jnp.zeros(r.shape[:-1], r.dtype)
    cov, r, distance, logdet = jax.lax.fori_loop(0, r.shape[-1], step, (cov, r, zero, zero))
    return distance, logdet, -r, cov


def residuals(X: Rows, means: Float[Array, "slots dim"]) -> Float[Array, "rows slots dim"]:
    """[rows, components, dim] differences, NaN where ``X`` is, with gradients that stay finite."""
    missing = jnp.isnan(X)[:, None]
    return jnp.where(missing, jnp.nan, jnp.where(missing, 0.0, X[:, None]) - means)


def observed_terms(
    X: Rows, means: Float[Array, "slots dim"], cov: Float[Array, "... dim dim"]
) -> tuple[Scores, Scores]:
    """r_oᵀ Σ_oo⁻¹ r_o and log|Σ_oo| for each row and component, over the row's observed cells o.

    Conditioning on those takes dim³ steps for each. Rows with few gaps m are far cheaper through
    the precision P: with the gaps' residuals at 0 and b = (P r)_m, the two terms are
    rᵀ P r - bᵀ P_mm⁻¹ b and log|Σ| + log|P_mm|.
    """
    dim = X.shape[1]

    def by_observed() -> tuple[Scores, Scores]:
        return condition(cov, residuals(X, means))[:2]

    if not (widths := [width for width in (3, 6, 12, 24) if 2 * width <= dim]):
        return by_observed()
    root = inverse_root(jnp.broadcast_to(cov, (len(means), dim, dim)))
    precision, blank = gram(root), jnp.isnan(X).all(1, keepdims=True)
    gaps = jnp.cumsum(jnp.isnan(X) & ~blank, axis=1)

    def by_gaps(width: int) -> tuple[Scores, Scores]:
        nth = gaps[:, None] > jnp.arange(width)[:, None]
        m, real = nth.argmax(-1), nth.any(-1)  # [rows, width]: the gaps' columns
        r = jnp.where(jnp.isnan(X), 0.0, jnp.nan_to_num(X) - means[:, None])
        pull = r @ precision
        b = jnp.where(real, jnp.take_along_axis(pull, m[None], -1), jnp.nan)
        less, logdet, *_ = condition(precision[:, m[:, :, None], m[:, None]], b)
        logdet -= 2 * log_det(root)[:, None]
        return ((r * pull).sum(-1) - less).T, jnp.where(blank, 0.0, logdet.T)

    ways: list[Callable[[], tuple[Scores, Scores]]] = [
        *(partial(by_gaps, width) for width in widths),
        by_observed,
    ]
    return jax.lax.switch((gaps.max(initial=0) > jnp.array(widths)).sum(), ways)


def observed_log_density(
    X: Rows, means: Float[Array, "slots dim"], cov: Float[Array, "... dim dim"]
) -> Scores:
    """[rows, components] normal log densities of the cells that are not missing."""
    distance, logdet = observed_terms(X, means, cov)
    return -(distance + logdet + LOG_2PI * (~jnp.isnan(X)).sum(-1, keepdims=True)) / 2
