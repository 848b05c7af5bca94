"""Users' matrices turned into checked float arrays of our own, and small operations on them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dgesv, dpotrf, dtrtri

from graphs.errors import InputError
from graphs.memory import require_memory
from graphs.values import real_numbers

from .definite import is_symmetric

EPS = float(np.finfo(float).eps)


def real_array(name: str, value: Any) -> np.ndarray:
    """A dense, finite, real copy."""
    array = np.array(real_numbers(name, dense(value)), order="C")
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} has NaN or infinite entries, or masked ones. Replace them with finite numbers."
        )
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
    if not is_symmetric(array):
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


def dense(matrix: Any) -> np.ndarray:
    if not scipy.sparse.issparse(matrix):
        return matrix
    if (entries := math.prod(matrix.shape)) > 10**6:  # whoever asks goes on to make a few more of that size
        what = f"Working with a dense matrix of shape {matrix.shape}"
        require_memory(what, 3 * 8 * entries, "Use fewer states, diagonal covariances, or the sparse solver.")
    return matrix.toarray()


def bordered(matrix: Any, column: Any = None, row: Any = None, corner: float = 0.0) -> Any:
    """With one more column and row, which are zero by default. Sparse stays sparse."""
    right, below = np.zeros((matrix.shape[0], 1)), np.zeros((1, matrix.shape[1]))
    right[:, 0], below[0] = (0.0 if each is None else each for each in (column, row))
    if not scipy.sparse.issparse(matrix):
        return np.block([[matrix, right], [below, corner]])
    parts = [[matrix, right], [below, np.array([[corner]])]]
    return scipy.sparse.block_array([list(map(scipy.sparse.csr_array, each)) for each in parts], format="csr")


def solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`np.linalg.solve` for one matrix, without the overhead that is most of its time on a small one."""
    if not right.size:
        return right
    *_, solution, singular = dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def largest(array: np.ndarray) -> float:
    """The largest modulus of an entry, or 0 if there is none."""
    return float(np.abs(array).max(initial=0.0))


def symmetrized(matrix: np.ndarray) -> np.ndarray:
    """The symmetric part of a matrix, or of each in a stack."""
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def submatrix(matrix: Any, places: np.ndarray) -> np.ndarray:
    """Those rows and columns, dense, without a pass over a large matrix."""
    if isinstance(matrix, np.ndarray):
        return matrix.take(places, 0).take(places, 1)
    rows = matrix.tocsr()[places]
    used, own = np.unique(np.append(places, rows.indices), return_inverse=True)
    compact = scipy.sparse.csr_array((rows.data, own[len(places) :], rows.indptr), (len(places), len(used)))
    return compact[:, own[: len(places)]].toarray()


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """L^-1 for matrix = LL', or NaN where rounding has made the matrix indefinite."""
    if not matrix.size:
        return matrix
    root, failed = dpotrf(matrix, lower=True)
    return np.full_like(matrix, np.nan) if failed else dtrtri(root, lower=True)[0]
