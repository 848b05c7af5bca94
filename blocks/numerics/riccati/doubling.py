"""Iterations that double their horizon at each step. They use NumPy's BLAS alone, and check nothing."""

from __future__ import annotations

import numpy as np

from ..linalg.arrays import EPS, symmetrized

MARGIN = 1e-10  # a mode this close to the unit circle counts as on it
MAX_DOUBLINGS = 44  # a horizon long enough for any mode inside the margin to die out


def riccati_doubling(A: np.ndarray, F: np.ndarray, Q: np.ndarray) -> np.ndarray | None:
    """The limit of P <- Q + A'P(I + FF'P)^-1 A from P = 0, or None if it has none.

    This is structure-preserving doubling. The Gramian G = FF' doubles its rank at each step, and
    stays factored for as long as that is the cheaper form.
    """
    n = len(A)
    P, G = Q, None
    for _ in range(MAX_DOUBLINGS):
        if G is None and 3 * F.shape[1] <= 2 * n:
            PF = P @ F
            root = np.linalg.inv(np.linalg.cholesky(np.eye(F.shape[1]) + F.T @ PF)).T
            scaled = F @ root
            closed = A - scaled @ ((PF @ root).T @ A)
        else:
            G = F @ F.T if G is None else G
            solved = np.linalg.solve(np.eye(n) + G @ P, np.hstack([A, G]))
            closed = solved[:, :n]
        step = A.T @ (P @ closed)
        P = symmetrized(P + step)
        doubled = A @ closed
        size = np.vdot(doubled, doubled)
        if not np.isfinite(size + P.trace()):
            return None
        if size <= EPS or (np.abs(step.diagonal()) <= EPS * np.abs(P.diagonal())).all():
            return P
        if G is None:  # only now, as the last step needs no Gramian
            F = np.hstack([F, A @ scaled])
        else:
            G = symmetrized(G + A @ solved[:, n:] @ A.T)
        A = doubled
    return None


def stein_doubling(A: np.ndarray, Q: np.ndarray) -> np.ndarray | None:
    """The sum of A'^k Q A^k, which solves P = A'PA + Q, or None if A is not stable."""
    P = Q
    for _ in range(MAX_DOUBLINGS):
        P = P + A.T @ P @ A
        A = A @ A
        size = np.vdot(A, A)
        if not np.isfinite(size):
            break
        if size <= EPS:
            return symmetrized(P)
    return None


def spectral_radius(A: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def is_stable(A: np.ndarray) -> bool:
    """Whether the spectral radius is below 1 - MARGIN. A small power of A proves it without eigenvalues."""
    power = A
    for _ in range(16):
        size = np.vdot(power, power)
        if size < 0.25:
            return True
        if not size < 1e12:
            break
        power = power @ power
    return spectral_radius(A) < 1 - MARGIN
