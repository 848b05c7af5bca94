"""Checks on users' arrays, with messages that name the argument."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError

# A NumPy array or a SciPy sparse array. The two share no base class.
Matrix = Any

SPARSE_FROM = 200  # states, from which identities and diagonals are kept sparse
_ROUND_OFF = 1e-9
_LARGEST_DENSE_CHECK = 2000


def dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def column_products(first: Matrix, second: Matrix) -> np.ndarray:
    """The diagonal of first' second."""
    if sp.issparse(second):
        first, second = second, first
    return np.ravel((first.multiply(second) if sp.issparse(first) else first * second).sum(axis=0))


def real_array(name: str, value: Any) -> Matrix:
    """A private, finite, floating-point copy of `value`. Sparse stays sparse."""
    try:
        if np.iscomplexobj(value):
            raise InputError(f"{name} has complex entries. Give real numbers.")
        if value is None:
            raise TypeError
        if sp.issparse(value):
            array = sp.csr_array(value, dtype=float, copy=True)
        else:
            array = np.array(value, dtype=float, order="C")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers, not {value!r:.60}.") from None
    if not np.isfinite(array.data if sp.issparse(array) else array).all():
        where = (
            ""
            if sp.issparse(array) or not array.ndim
            else f" at {np.argwhere(~np.isfinite(array))[0].tolist()}"
        )
        raise InputError(f"{name} has a NaN or infinite entry{where}. Give finite numbers.")
    return array


def matrix(name: str, value: Any, rows: int | None = None, columns: int | None = None) -> Matrix:
    """A checked matrix. A flat array is a column, or a row where only that fits."""
    array = real_array(name, value)
    given = array.shape
    if array.ndim < 2:
        as_row = rows == 1 or (rows is None and columns not in (None, 1))
        array = array.reshape((1, -1) if as_row else (-1, 1))
    if array.ndim != 2 or rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        wanted = ", ".join("any" if size is None else str(size) for size in (rows, columns))
        raise InputError(f"{name} must have shape ({wanted}), but has shape {given}.")
    return array


def square(name: str, value: Any) -> Matrix:
    array = matrix(name, value)
    if array.shape[0] != array.shape[1] or not array.shape[0]:
        raise InputError(f"{name} must be square and not empty, but has shape {np.shape(value)}.")
    return array


def vector(name: str, value: Any, size: int | None = None) -> np.ndarray:
    """A checked flat array, from a row or a column too."""
    array = dense(real_array(name, value))
    if sum(length != 1 for length in array.shape) > 1 or size not in (None, array.size):
        wanted = "a vector" if size is None else f"a vector of {size} entries"
        raise InputError(f"{name} must be {wanted}, but has shape {array.shape}.")
    return array.ravel()


def is_diagonal(array: Matrix) -> bool:
    nonzeros = array.count_nonzero() if sp.issparse(array) else np.count_nonzero(array)
    return bool(nonzeros == np.count_nonzero(array.diagonal()))


def symmetric(name: str, value: Any, size: int, *, definite: bool = False, sparse: bool = False) -> Matrix:
    """A checked positive semidefinite (or definite) matrix. A scalar or a vector gives the diagonal."""
    array = real_array(name, value)
    if array.ndim < 2 or (1 in array.shape and size > 1):
        entries = vector(name, array)
        if entries.size not in (1, size):
            raise InputError(
                f"{name} must be a scalar, {size} diagonal entries or {size} x {size}, not {array.shape}."
            )
        entries = np.broadcast_to(entries, size).copy()
        array = sp.diags_array(entries, format="csr") if sparse else np.diag(entries)
    array = matrix(name, array, size, size)
    scale = abs(array).max() if size else 0.0
    if size and abs(array - array.T).max() > _ROUND_OFF * scale:
        raise InputError(f"{name} must be symmetric. Use ({name} + {name}.T) / 2 if that is what you mean.")
    array = (array + array.T) / 2
    lowest = _lowest_eigenvalue(array) if size else 1.0
    if lowest < -_ROUND_OFF * scale or (definite and lowest <= 1e-15 * scale):
        kind = "definite" if definite else "semidefinite"
        raise InputError(
            f"{name} must be positive {kind}, but has the eigenvalue {lowest:.3g}. Check its entries."
        )
    return array


def _lowest_eigenvalue(array: Matrix) -> float:
    diagonal = array.diagonal()
    if is_diagonal(array):
        return float(diagonal.min())
    if not sp.issparse(array) or array.shape[0] <= _LARGEST_DENSE_CHECK:
        return float(np.linalg.eigvalsh(dense(array))[0])
    gershgorin = float((diagonal + abs(diagonal) - abs(array).sum(axis=1)).min())
    if gershgorin >= -_ROUND_OFF * abs(diagonal).max():
        return gershgorin
    from scipy.sparse.linalg import eigsh

    start = np.random.default_rng(0).standard_normal(array.shape[0])
    return float(eigsh(array, k=1, which="SA", v0=start, tol=1e-8, return_eigenvectors=False)[0])


def covariance_root(covariance: Matrix) -> Matrix:
    """F with F F' = covariance. Cholesky where it exists, as it is unique and so alike on every machine."""
    if is_diagonal(covariance):
        deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
        return sp.diags_array(deviations, format="csr") if sp.issparse(covariance) else np.diag(deviations)
    try:
        return np.linalg.cholesky(dense(covariance))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(dense(covariance))
        values[values < 1e-14 * values[-1]] = 0
        return (vectors * np.sqrt(values)) @ vectors.T


def signal_vector(port: str, value: Any, size: int) -> np.ndarray:
    """An incoming signal as a flat array. A plain 0, the usual initial value, fits any size."""
    array = np.asarray(value, dtype=float)
    if array.shape == (size,):
        return array
    if array.size == size and sum(length != 1 for length in array.shape) <= 1:
        return array.reshape(size)
    if array.ndim == 0 and array == 0:
        return np.zeros(size)
    raise InputError(f"input {port!r} must have {size} entries, but has shape {array.shape}. Check its wire.")


def number(
    name: str, value: Any, low: float = -np.inf, high: float = np.inf, *, above: bool = False
) -> float:
    """A finite number from `low` to `high`; `above` leaves `low` itself out."""
    array = real_array(name, value)
    if array.size != 1 or not low <= array.item() <= high or (above and array.item() == low):
        bounds = f"{'(' if above else '['}{low:g}, {high:g}]"
        raise InputError(f"{name} must be one number in {bounds}, not {value!r:.60}.")
    return float(array.item())


def inner_product(first: Matrix, second: Matrix) -> float:
    """The trace of first' second."""
    return float(column_products(first, second).sum())
