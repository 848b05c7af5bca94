"""Solvers of P = A'PA - A'PB (R + B'PB)^-1 B'PA + Q. Each takes (A, B, Q, R) and returns P."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import slycot

from blocks import solve_riccati


def in_netloop(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    return solve_riccati(A, B, Q, R).P


def by_pencil(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    return slycot.sb02od(*B.shape, A, B, Q, R, "D")[0]


def by_schur_vectors(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    """The quicker of slycot's two, which needs A and R invertible."""
    return slycot.sb02md(len(A), A.copy(), B @ np.linalg.solve(R, B.T), Q.copy(), "D", sort="U")[0]


SOLVERS = {
    "netloop": in_netloop,
    "SciPy": scipy.linalg.solve_discrete_are,
    "slycot, sb02od": by_pencil,
    "slycot, sb02md": by_schur_vectors,
}
