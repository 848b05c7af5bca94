"""Whether a dense or sparse matrix is symmetric and positive definite, whatever the units of its rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .units import scaled

ROUND_OFF = (
    1e-9  # an asymmetry, or a negative eigenvalue, of the scaled matrix that is put down to arithmetic
)
_SINGULAR = 1e-15
# A row that should be zero holds the rounding errors of the rows that it is coupled to. So it is measured against
# this share of their diagonal, which forgives errors up to 1e-13 of that.
_COUPLED = 1e-4
_BAND_FLOPS, _BAND_ENTRIES = 3e10, 3e7
_LANCZOS_STEPS = 300  # enough for a clearly negative eigenvalue; one just below zero can be missed


def is_definite(matrix: Any) -> bool:
    diagonal = matrix.diagonal()
    return bool((diagonal > 0).all()) and _is_above(matrix, diagonal, _SINGULAR)


def is_semidefinite(matrix: Any) -> bool:
    return _is_above(matrix, _row_sizes(matrix), -ROUND_OFF)


def is_symmetric(matrix: Any) -> bool:
    factors = _row_sizes(matrix) ** -0.5
    return not len(factors) or abs(scaled(matrix - matrix.T, factors, factors)).max() <= ROUND_OFF


def _row_sizes(matrix: Any) -> np.ndarray:
    diagonal = np.abs(matrix.diagonal())
    if not len(diagonal):
        return diagonal
    sizes = np.maximum(diagonal, _COUPLED * _row_maxima(scaled((matrix != 0) * 1.0, 1.0, diagonal)))
    sizes = np.where(sizes > 0, sizes, _row_maxima(abs(matrix)))
    return np.where(sizes > 0, sizes, 1.0)


def _row_maxima(matrix: Any) -> np.ndarray:
    return matrix.max(axis=1).toarray().ravel() if sp.issparse(matrix) else matrix.max(axis=1)


def _is_above(matrix: Any, sizes: np.ndarray, floor: float) -> bool:
    """Whether the eigenvalues exceed the floor, once row and column i are divided by the root of sizes[i]."""
    diagonal = matrix.diagonal()
    if (diagonal + np.abs(diagonal) - abs(matrix).sum(axis=1) > floor * sizes).all():  # Gershgorin's discs
        return True
    unit = scaled(matrix, sizes**-0.5, sizes**-0.5)
    try:
        if not sp.issparse(unit):
            np.linalg.cholesky(unit - floor * np.eye(len(unit)))
        elif (band := _as_band(unit)) is not None:
            band[0] -= floor
            scipy.linalg.cholesky_banded(band, overwrite_ab=True, lower=True)
        else:
            return min(unit.diagonal().min(), _lowest_found(unit)) > floor
    except np.linalg.LinAlgError:
        return False
    return True


def _as_band(matrix: Any) -> np.ndarray | None:
    """The lower band after reordering, if it is narrow enough to factorise."""
    order = reverse_cuthill_mckee(sp.csr_matrix(matrix), symmetric_mode=True)
    lower = sp.tril(matrix[order][:, order], format="coo")
    n, width = len(order), int((lower.row - lower.col).max(initial=0)) + 1
    if n * width > _BAND_ENTRIES or n * width**2 > _BAND_FLOPS:
        return None
    band = np.zeros((width, n))
    band[lower.row - lower.col, lower.col] = lower.data
    return band


def _lowest_found(matrix: Any) -> float:
    """An upper bound on the lowest eigenvalue, by Lanczos' method. It is close on well-connected graphs."""
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    diagonal: list[float] = []
    last, beside = 0 * vector, [float(np.linalg.norm(vector))]
    while len(diagonal) < _LANCZOS_STEPS and beside[-1] > ROUND_OFF:
        vector /= beside[-1]
        image = matrix @ vector - beside[-1] * last
        diagonal.append(vector @ image)
        last, vector = vector, image - diagonal[-1] * vector
        beside.append(float(np.linalg.norm(vector)))
    return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[0])
