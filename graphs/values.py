"""The one way in for numbers as users hold them: lists, any dtype, masked arrays and pandas objects."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from .errors import InputError
from .memory import require_memory


def is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "to_numpy")


def by_position(rows: Any) -> Any:
    """Something whose item k is the k-th row. A pandas object's own items go by label."""
    if not is_pandas(rows):
        return rows
    kinds = {dtype.kind for dtype in (rows.dtypes if rows.ndim == 2 else [rows.dtype])}
    has_gaps = kinds <= set("biuf") and np.any(rows.isna())
    return rows.to_numpy(float, na_value=np.nan) if has_gaps else rows.to_numpy()


def numbers(value: Any) -> np.ndarray:
    """A plain array of float64, or of complex128, by position. Whatever is masked or missing becomes NaN.

    It may share memory with `value`. Raises TypeError or ValueError for what is no rectangular array of numbers.
    """
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, numbers(value.data))
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {float, int}:
        return np.array([numbers(each) for each in value])  # NumPy itself would drop the masks of rows
    if type(value).__name__ == "NAType":
        return np.array(np.nan)
    array = np.asarray(by_position(value))
    if array.dtype.kind in "mMV" or value is None or isinstance(value, Mapping):
        raise TypeError(f"its entries are of type {array.dtype}")
    if array.dtype.kind == "O" and array.ndim:
        return numbers(array.tolist())
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def real_numbers(name: str, value: Any) -> np.ndarray:
    """The same as `numbers`, for what must be real, and with errors that name it."""
    if type(value) is np.ndarray and value.dtype == float:
        return value
    try:
        array = numbers(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of numbers, not {value!r:.60}.") from None
    if array.dtype.kind == "c":
        if array.imag.any():
            raise InputError(f"{name} must be made of real numbers, but has complex entries.")
        return array.real
    return array


def finite_array(name: str, value: Any) -> np.ndarray:
    """A private array of finite, real numbers."""
    if type(value) is np.ndarray:  # it may be a view that repeats a few numbers, or a mapped file
        require_memory(
            f"A copy of {name}", 9 * value.size, "Give a sparse matrix, or a function of the tick."
        )
    array = np.array(real_numbers(name, value), order="C")
    if not np.isfinite(array).all():
        where = f" at {np.argwhere(~np.isfinite(array))[0].tolist()}" if array.ndim else ""
        raise InputError(f"{name} has a NaN or infinite entry{where}, or a masked one. Give finite numbers.")
    if is_pandas(value) and value.ndim == 2:
        warn_of_other_order(f"The columns of {name}", value.columns, value.index, "its rows")
    return array


def with_small_indices(matrix: sparse.csr_array) -> sparse.csr_array:
    """Older SciPy's paths and trees take only 32-bit indices."""
    indices, starts = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array((matrix.data, indices, starts), matrix.shape)


def warn_of_other_order(what: str, labels: Any, expected: Any, whose: str) -> None:
    """pandas users count on labels, so say when reading by position goes against them."""
    if len(labels) == len(expected) and list(labels) != list(expected) and set(labels) == set(expected):
        warnings.warn(
            f"{what} have the labels of {whose}, in another order, but are read by position. "
            "Put them in that order with reindex(), or pass to_numpy() if the positions are right.",
            stacklevel=4,
        )
