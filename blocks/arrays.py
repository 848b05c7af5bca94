"""Checks on users' arrays, with messages that name the argument."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError
from graphs.values import finite_array, is_pandas, numbers, real_numbers

from .numerics.linalg.arrays import dense as dense
from .numerics.linalg.definite import is_definite, is_semidefinite, is_symmetric

# A NumPy array or a SciPy sparse array. The two share no base class.
Matrix = Any

SPARSE_FROM = 200  # states, from which identities and diagonals are kept sparse
DENSE_UP_TO = 400  # states; beyond them plans and filters form no n x n matrix
_SINGULAR = 1e-14
_FLOAT = np.dtype(float)
_NUMERIC = (np.ndarray, np.number, np.bool_, int, complex, list, tuple, range)


def column_products(first: Matrix, second: Matrix) -> np.ndarray:
    """The diagonal of first' second."""
    if sp.issparse(second):
        first, second = second, first
    return np.ravel((first.multiply(second) if sp.issparse(first) else first * second).sum(axis=0))


def is_plain(value: Any) -> bool:
    """Whether it is already an array of the kind that the library computes with."""
    return (type(value) is np.ndarray or isinstance(value, sp.sparray)) and value.dtype == _FLOAT


def coerce_field(signal: Any, name: str, check: Callable[..., Matrix], *sizes: int, ndim: int = 2) -> None:
    """Put a field that a user's block filled in another form into that of the library's own."""
    value = getattr(signal, name)
    if value is not None and not (is_plain(value) and value.ndim == ndim):
        object.__setattr__(signal, name, check(f"The {name} of {type(signal).__name__}", value, *sizes))


def real_array(name: str, value: Any) -> Matrix:
    """A private, finite, floating-point copy of `value`. Sparse stays sparse."""
    if not sp.issparse(value):
        return finite_array(name, value)
    array = sp.csr_array(value, copy=True)
    return sp.csr_array(
        (finite_array(f"The sparse {name}", array.data), array.indices, array.indptr), array.shape
    )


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
    if not is_symmetric(array):
        raise InputError(f"{name} must be symmetric. Use ({name} + {name}.T) / 2 if that is what you mean.")
    array = (array + array.T) / 2
    if not (is_definite if definite else is_semidefinite)(array):
        diagonal = array.diagonal()
        low = int(diagonal.argmin())
        fault = "an eigenvalue that is negative" + " or zero" * definite
        if diagonal[low] < 0 or (definite and diagonal[low] == 0):
            fault = f"the entry {diagonal[low]:.3g} at [{low}, {low}]"
        kind = "definite" if definite else "semidefinite"
        raise InputError(f"{name} must be positive {kind}, but has {fault}. Check its entries.")
    return array


def covariance_root(covariance: Matrix) -> Matrix:
    """F with F F' = covariance. Cholesky where it exists, as it is unique and so alike on every machine."""
    if is_diagonal(covariance):
        deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
        return sp.diags_array(deviations, format="csr") if sp.issparse(covariance) else np.diag(deviations)
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    factors = np.divide(1, deviations, where=deviations > 0, out=0 * deviations)
    correlations = dense(covariance) * np.outer(factors, factors)
    # Rounding must not decide which of the two roots a singular covariance gets.
    if is_definite(correlations - _SINGULAR * np.eye(len(factors))):
        return np.linalg.cholesky(dense(covariance))
    values, vectors = np.linalg.eigh(correlations)
    values[values < _SINGULAR * values[-1]] = 0
    return deviations[:, None] * (vectors * np.sqrt(values)) @ vectors.T


def signal(value: Any) -> Any:
    """An incoming signal for arithmetic: a float, or an array of floats or complex numbers, of any shape.

    Other objects, which may have an arithmetic of their own, pass as they are.
    """
    if type(value) is float or (type(value) is np.ndarray and value.dtype is _FLOAT):
        return value
    if isinstance(value, _NUMERIC) or is_pandas(value):
        with suppress(TypeError, ValueError):
            return numbers(value)[()]
    if isinstance(value, list | tuple | str | dict | None):
        raise InputError(f"it needs numbers of one shape, but got {value!r:.60}. Check its wires.")
    return value


def real_signal(port: str, value: Any) -> Any:
    """The same, where only real numbers will do."""
    return value if type(value) is float else real_numbers(f"input {port!r}", value)[()]


def signal_vector(port: str, value: Any, size: int) -> np.ndarray:
    """An incoming signal as a flat array of real numbers. A plain 0, the usual initial value, fits any size."""
    plain = type(value) is np.ndarray and value.dtype is _FLOAT
    array = (
        value
        if plain
        else np.asarray(value)
        if type(value) is float
        else real_numbers(f"input {port!r}", value)
    )
    if array.shape == (size,):
        return array
    if array.size == size and sum(length != 1 for length in array.shape) <= 1:
        return array.reshape(size)
    if array.ndim == 0 and array == 0:
        return np.zeros(size)
    raise InputError(f"input {port!r} must have {size} entries, but has shape {array.shape}. Check its wire.")


def clipped(value: Any, low: np.ndarray, high: np.ndarray) -> Any:
    """The signal within its bounds. Flat bounds fit a column too, which NumPy would spread into a matrix."""
    if (low.ndim or high.ndim) and np.size(value) > 1:
        low, high = (each.reshape(value.shape) if each.size == value.size else each for each in (low, high))
    return np.minimum(np.maximum(value, low), high)


def entrywise(name: str, setting: Any, value: Any) -> Any:
    """A number, or a setting with one for each entry of a signal, in the signal's shape."""
    shape = np.shape(setting)
    if not shape or not np.ndim(value) or shape == value.shape or setting.size == 1:
        return setting
    if setting.size != value.size:
        raise InputError(
            f"{name} has {setting.size} entries, but its signal has {value.size}. Give one number, or as many."
        )
    return setting.reshape(value.shape)


def quantised(value: Any, step: Any) -> Any:
    """The nearest multiple of `step`, with halves away from zero. A step of 0 leaves the value as it is."""
    exact = np.equal(step, 0)
    multiples = np.floor(np.abs(value) / np.where(exact, 1.0, step) + 0.5)
    return np.where(exact, value, np.copysign(multiples, value) * step + 0.0)[()]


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
