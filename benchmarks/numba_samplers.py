"""Compiled baselines: the collapsed sweep for the normal-inverse-Wishart DP mixture, in Numba.

Both variants keep a Cholesky factor of each cluster's scale matrix, so a predictive density is
one triangular solve. The *textbook* one factorises anew when a row is added or removed; the
*rank-one* one updates the factor. From the same uniforms, both give mixzoo's labels.
"""

import math

import numpy as np
from numba import njit

# Loops count with unsigned integers: Numba then skips its negative-index check, and vectorises.
ONE = np.uint64(1)
compiled = njit(fastmath=True, error_model="numpy", inline="always")


@compiled
def _cholesky(A: np.ndarray, U: np.ndarray, k: int, dim: np.uint64) -> None:
    """The upper factor of A[k], in place in U[k]. This beats a LAPACK call at these sizes."""
    for j in range(dim):
        for i in range(j, dim):
            U[k, j, i] = A[k, j, i]
        for above in range(j):
            factor = U[k, above, j]
            for i in range(j, dim):
                U[k, j, i] -= factor * U[k, above, i]
        factor = 1 / math.sqrt(U[k, j, j])
        for i in range(j, dim):
            U[k, j, i] *= factor


@compiled
def _rank_one(U: np.ndarray, k: int, v: np.ndarray, sign: float, dim: np.uint64) -> None:
    """Turn the upper factor of A into that of A + sign v vᵀ."""
    for j in range(dim):
        r = math.sqrt(U[k, j, j] ** 2 + sign * v[j] ** 2)
        c, s = r / U[k, j, j], v[j] / U[k, j, j]
        U[k, j, j] = r
        for i in range(j + ONE, dim):
            U[k, j, i] = (U[k, j, i] + sign * s * v[i]) / c
            v[i] = c * v[i] - s * U[k, j, i]


@compiled
def _constant(U: np.ndarray, k: int, kappa: float, dof: float, dim: np.uint64) -> float:
    value = math.lgamma((dof + 1) / 2) - math.lgamma((dof + 1 - dim) / 2)
    for j in range(dim):
        value -= math.log(U[k, j, j])
    return value - dim / 2 * math.log(math.pi * (kappa + 1) / kappa)


@compiled
def _squared_solve(U: np.ndarray, k: int, v: np.ndarray, dim: np.uint64) -> float:
    total = 0.0
    for j in range(dim):
        y = v[j] / U[k, j, j]
        total += y * y
        for i in range(j + ONE, dim):
            v[i] -= y * U[k, j, i]
    return total


@njit(fastmath=True, error_model="numpy")
def sweeps(
    X: np.ndarray,
    labels: np.ndarray,
    uniforms: np.ndarray,
    slots: int,
    prior: tuple[float, float, float, float],
    rank_one: bool,
) -> np.ndarray:
    """A sweep for each row of ``uniforms``, under the prior (alpha, kappa, dof, scale), mean 0."""
    alpha, kappa0, dof0, scale0 = prior
    (n_rows, width), dim, labels = X.shape, np.uint64(X.shape[1]), labels.copy()
    counts, constants, p = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    means, v = np.zeros((slots, width)), np.zeros(width)
    scales, factors = np.zeros((slots, width, width)), np.zeros((slots, width, width))
    for k in range(slots):
        rows = X[labels == k]
        counts[k] = len(rows)
        means[k] = rows.sum(0) / (kappa0 + counts[k])
        scales[k] = scale0 * np.eye(width) + rows.T @ rows
        scales[k] -= (kappa0 + counts[k]) * np.outer(means[k], means[k])
        _cholesky(scales, factors, k, dim)
        constants[k] = _constant(factors, k, kappa0 + counts[k], dof0 + counts[k], dim)

    for step in range(2 * uniforms.size):  # each row is removed, and then added
        sweep, row = divmod(step // 2, n_rows)
        sign = 1.0 if step % 2 else -1.0
        if sign > 0:
            opened, top, total = False, -1e300, 0.0
            for k in range(slots):
                p[k] = -1e300
                if counts[k] > 0 or not opened:
                    opened = opened or counts[k] == 0
                    kappa, dof = kappa0 + counts[k], dof0 + counts[k]
                    for j in range(dim):
                        v[j] = X[row, j] - means[k, j]
                    q = _squared_solve(factors, k, v, dim) * kappa / (kappa + 1)
                    seat = math.log(counts[k] if counts[k] > 0 else alpha)
                    p[k] = seat + constants[k] - (dof + 1) / 2 * math.log(1 + q)
                    top = max(top, p[k])
            for k in range(slots):
                if p[k] > top - 700:
                    total += math.exp(p[k] - top)
                p[k] = total
            labels[row] = 0
            while p[labels[row]] <= uniforms[sweep, row] * total:
                labels[row] += 1

        k = labels[row]
        kappa = kappa0 + counts[k]
        for j in range(dim):
            v[j] = math.sqrt(kappa / (kappa + sign)) * (X[row, j] - means[k, j])
            means[k, j] += sign * (X[row, j] - means[k, j]) / (kappa + sign)
        if rank_one:
            _rank_one(factors, k, v, sign, dim)
        else:
            for j in range(dim):
                for i in range(j, dim):
                    scales[k, j, i] += sign * v[j] * v[i]
            _cholesky(scales, factors, k, dim)
        counts[k] += sign
        constants[k] = _constant(factors, k, kappa0 + counts[k], dof0 + counts[k], dim)
    return labels
