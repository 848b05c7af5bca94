"""Units that a problem gives itself, so that no tolerance depends on those in which it was written down.

A state's unit is the size that counts as 1. In those units, A has the entries A[i, j] units[j] / units[i].
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

_MOST_SWEEPS = 200
_COARSE = 8  # binary digits between two coarse units, so that a problem in sensible units keeps them
_SAME = 1e-12


def scaled(matrix: Any, rows: Any, columns: Any) -> Any:
    """diag(rows) matrix diag(columns), dense or sparse."""
    if not sp.issparse(matrix):
        return matrix * np.reshape(rows, (-1, 1)) * columns
    result = sp.csr_array(matrix, copy=True)
    result.data *= np.repeat(np.broadcast_to(rows, result.shape[0]), np.diff(result.indptr))
    result.data *= np.broadcast_to(columns, result.shape[1])[result.indices]
    return result


def relative(units: np.ndarray) -> np.ndarray:
    """Over their median, and exactly 1 where they equal it."""
    ratios = units / np.sort(units)[len(units) // 2]
    return np.where(np.abs(ratios - 1) < _SAME, 1.0, ratios)


def coarse(units: np.ndarray) -> np.ndarray:
    """The relative units as widely spaced powers of two, by which scaling is exact."""
    return np.exp2(_COARSE * np.round(np.log2(relative(units)) / _COARSE))


def completed(variances: np.ndarray, A: Any) -> np.ndarray:
    """The variances, with each zero replaced by the one at which A carries as much into that state as out of it."""
    variances = np.array(variances, dtype=float) if variances.any() else np.eye(1, len(variances))[0]
    squares = None if variances.all() else A * A
    for _ in range(0 if squares is None else _MOST_SWEEPS):
        known = variances > 0
        inflow, outflow = (
            squares @ variances,
            np.divide(1, variances, where=known, out=0 * variances) @ squares,
        )
        with np.errstate(all="ignore"):
            guess = np.where(
                outflow == 0, inflow, np.where(inflow == 0, 1 / outflow, np.sqrt(inflow / outflow))
            )
        if not (new := ~known & (guess > 1e-200) & (guess < 1e200)).any():
            break
        variances[new] = guess[new]
    return np.where(variances > 0, variances, np.median(variances[variances > 0]))


def balanced(A: Any, units: Any = 1.0) -> np.ndarray:
    """The units, changed by powers of two where A has very large entries in them. This is Osborne's balancing.

    The identity is added to A, which leaves entries below 1 as they are.
    """
    squares = scaled(A, 1 / units, units) ** 2
    factors = np.ones(A.shape[0])  # squared
    for _ in range(_MOST_SWEEPS):
        imbalance = (1 + squares @ factors / factors) / (1 + (1 / factors) @ squares * factors)
        if not np.abs(np.log2(imbalance)).max(initial=0) > 0.5:
            break
        factors *= imbalance**0.25  # half of the full step, as all states move at once
    return units * coarse(np.sqrt(factors)) if len(factors) else factors


def column_sizes(B: np.ndarray) -> np.ndarray:
    """The powers of two that bring large columns down to 1, which would spoil exp([A B; 0 0])."""
    return np.exp2(np.maximum(np.frexp(np.abs(B).max(axis=0, initial=0.0))[1], 0))


def cost_units(A: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """Coarse units in which the states have about equal weights, for the Riccati equation."""
    weights = np.abs(Q.diagonal())
    variances = np.divide(1, weights, where=weights > 1e-200, out=0 * weights)
    return coarse(balanced(A, np.sqrt(completed(variances, A))))
