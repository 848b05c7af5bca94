"""Signs that the A of a file is not the discrete-time dynamics for which it is taken."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from graphs.dynamics.spectrum import spectral_radius
from graphs.errors import InputError

from ...arrays import Matrix, dense

_EIGENVALUES_UP_TO = 500  # states; beyond, they would take longer than reading the file


def _radius(A: Matrix) -> float:
    """1 for a stable matrix. A warning is not worth a failure, so the same if it cannot be found."""
    try:
        return spectral_radius(sp.csr_array(A), at_least=1.0)
    except InputError:
        return 1.0


def looks_continuous(A: Matrix) -> bool:
    """x(t+1) = A x would grow, while dx/dt = A x would not."""
    if A.shape[0] > _EIGENVALUES_UP_TO:
        diagonal, entries = A.diagonal(), sp.csr_array(A).data
        # Damping makes the trace negative. Without any, the eigenvalues' squares are negative.
        damped = diagonal.sum() < 0 and (diagonal.max() <= 0 or -diagonal.sum() > len(diagonal))
        oscillating = not diagonal.any() and sp.csr_array(A).multiply(A.T).sum() < 0
        return bool((damped or oscillating) and np.abs(entries).max() > 1)
    eigenvalues = np.linalg.eigvals(dense(A))
    radius, rounding = np.abs(eigenvalues).max(), np.sqrt(np.finfo(float).eps)
    return bool(radius > 1 + rounding and eigenvalues.real.max() <= rounding * radius)


def adjacency_radius(A: Matrix) -> float | None:
    """The spectral radius of an unstable matrix with a zero diagonal and no negative entry."""
    if A.diagonal().any() or A.min() < 0:
        return None
    radius = _radius(A)
    return radius if radius > 1 + np.sqrt(np.finfo(float).eps) else None
