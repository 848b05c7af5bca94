"""Users' matrices turned into checked float arrays of our own."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from graphs.errors import InputError

EPS = float(np.finfo(float).eps)
ROUND_OFF = 1e-10  # relative asymmetry, or negative eigenvalue, that is put down to arithmetic


def real_array(name: str, value: ArrayLike) -> np.ndarray:
    """A dense, finite, real copy."""
    try:
        array = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)  # type: ignore[union-attr]
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its entries are of type {array.dtype}")
        array = np.array(array, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} has NaN or infinite entries. Replace them with finite numbers.")
    return array


def columns(name: str, value: ArrayLike, rows: int) -> np.ndarray:
    """A matrix with that many rows. A vector is a column, and a scalar that multiple of the identity."""
    array = real_array(name, value)
    if array.ndim == 0:
        return array * np.eye(rows)
    if array.ndim > 2 or len(array) != rows:
        raise InputError(f"{name} must have {rows} rows, one for each state, but has shape {array.shape}.")
    return array[:, None] if array.ndim == 1 else array


def weight_matrix(name: str, value: ArrayLike, size: int) -> np.ndarray:
    """A symmetric matrix of that size. A scalar is that multiple of the identity."""
    array = real_array(name, value)
    if array.ndim == 0 or array.size == size == 1:
        return array.item() * np.eye(size)
    if array.shape != (size, size):
        raise InputError(
            f"{name} must be a scalar or have shape {(size, size)}, but has shape {array.shape}."
        )
    if largest(array - array.T) > ROUND_OFF * largest(array):
        raise InputError(
            f"{name} must be symmetric. If its quadratic form is meant, pass ({name} + {name}.T) / 2."
        )
    return symmetrized(array)


def lqr_problem(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike) -> tuple[np.ndarray, ...]:
    """A, B, Q and R with shapes that agree."""
    a = real_array("A", A)
    if a.size == 1:
        a = a.reshape(1, 1)
    if a.ndim != 2 or a.shape[0] != a.shape[1] or a.size == 0:
        raise InputError(f"A must be a square matrix with at least one row, but has shape {a.shape}.")
    b = columns("B", B, len(a))
    return a, b, weight_matrix("Q", Q, len(a)), weight_matrix("R", R, b.shape[1])


def largest(array: np.ndarray) -> float:
    """The largest modulus of an entry, or 0 if there is none."""
    return float(np.abs(array).max(initial=0.0))


def symmetrized(matrix: np.ndarray) -> np.ndarray:
    """The symmetric part of a matrix, or of each in a stack."""
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def is_definite(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def is_semidefinite(matrix: np.ndarray) -> bool:
    """Whether no eigenvalue is negative beyond round-off."""
    scale = largest(matrix)
    return scale == 0 or is_definite(matrix / scale + ROUND_OFF * np.eye(len(matrix)))
