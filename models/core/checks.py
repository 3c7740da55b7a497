"""Checks of arguments and cells. Each error names the culprit and what would be accepted."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from mixzoo.models.core.arrays import Array, Rows
from mixzoo.models.core.messages import Message, RowNumber

Names = Sequence[Hashable]


def is_traced(value: object) -> bool:
    """Whether JAX is tracing ``value``, in which case its entries cannot be inspected."""
    return isinstance(value, jax.core.Tracer)


def whole(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def finite(name: str, value: Any) -> Any:
    """``value`` as a float or an array of floats. ``None`` passes through."""
    if value is None:
        return None
    try:
        array = np.array(value)
        if array.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r}.") from None
    if not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {value!r}.")
    return array.astype(float) if array.ndim else float(array)


def positive(name: str, value: Any, optional: bool = False) -> Any:
    if value is None and not optional:
        raise TypeError(f"{name} must be a positive number, not None.")
    value = finite(name, value)
    if value is not None and np.any(value <= 0):
        raise ValueError(f"{name} must be positive, not {np.min(value):g}.")
    return value


def positive_number(name: str, value: Any, optional: bool = False) -> Any:
    value = positive(name, value, optional)
    if np.ndim(value):
        raise ValueError(f"{name} must be one number, not an array of shape {np.shape(value)}.")
    return value


def covariance(name: str, value: Any, optional: bool = False) -> Any:
    """A variance, a vector of variances, or a symmetric positive definite matrix."""
    value = finite(name, value)
    if np.ndim(value) < 2:
        if value is not None and np.any(value <= 0):
            raise ValueError(f"{name} must be positive definite, but holds {np.min(value):g}.")
        return positive(name, value, optional)
    if value.ndim > 2 or value.shape[0] != value.shape[1]:
        raise ValueError(f"{name} must be a square matrix, not of shape {value.shape}.")
    sd = np.sqrt(np.abs(np.diag(value)))
    if np.any(np.abs(value - value.T) > 1e-6 * np.outer(sd, sd)):
        raise ValueError(f"{name} must be symmetric and positive definite; it is not symmetric.")
    try:
        np.linalg.cholesky(value)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} must be positive definite, but its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(value)[0]:.3g}. Add a little to its diagonal."
        ) from None
    return (value + value.T) / 2


def vector(name: str, value: Any, length: int, each: str = "column") -> Float[Array, " length"]:
    """``value`` with a scalar expanded to ``length`` entries."""
    if np.ndim(value) and np.shape(value) != (length,):
        raise ValueError(
            f"{name} has shape {np.shape(value)}. Give one number, or {length}: one a {each}."
        )
    return value * np.ones(length)


def matrix(name: str, value: Any, dim: int) -> Float[Array, "dim dim"]:
    """``value`` with a scalar or a vector expanded to a diagonal matrix."""
    if np.ndim(value) < 2:
        return np.diag(vector(name, value, dim))
    if value.shape != (dim, dim):
        raise ValueError(
            f"{name} has shape {value.shape}, but the data has {dim} columns. "
            f"Give one number or a {dim} x {dim} matrix."
        )
    return value


def cells(X: Rows, names: Names, wrong: Bool[Array, "rows dim"], remedy: str) -> None:
    """Raise for the first cell of ``X`` that the mask ``wrong`` marks. Missing cells pass."""
    if is_traced(X):
        return
    wrong = wrong & ~np.isnan(X)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        what = f", column {names[column]!r} holds {X[row, column]:g}. "
        raise ValueError(Message(RowNumber(int(row)), what, remedy))
