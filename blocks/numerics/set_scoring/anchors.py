"""Solutions for a set that does not stabilize: a gain to carry on with, and a start for the updates."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg

from graphs.shared_state import ignoring_warnings

from ..linalg.arrays import largest, symmetrized
from ..riccati.equation import Equation, Trial
from ..riccati.modes import WEAK_REACHES, UnstableModes
from .updates import Anchor

DISCOUNTED_RADIUS = 0.95  # near 1, so that the discounted cost still ranks sets as the true one would


def surrogate_discount(modes: UnstableModes) -> float:
    """The factor that makes A stable, and so the cost of every set finite."""
    return DISCOUNTED_RADIUS / max(modes.radius, 1.0)


def discounted(equation: Equation, factor: float) -> Equation:
    """The equation that weighs the cost at time t by factor^(2t)."""
    return replace(equation, A=factor * equation.A, B=factor * equation.B)


def partial_solution(equation: Equation, modes: UnstableModes) -> Trial:
    """The solution with only the unreached modes discounted, so that its gain stabilizes all others.

    Modes reached too weakly for floating point are given up as well, the weakest first.
    """
    A, factor, tried = equation.A, surrogate_discount(modes), 0
    for tolerance in WEAK_REACHES:
        U = modes.unreached(equation.B, tolerance)
        if U.shape[1] > tried:
            tried = U.shape[1]
            if found := replace(equation, A=A - (1 - factor) * U @ (U.T @ A)).solve():
                return found[0]
    if found := discounted(equation, factor).solve():
        return found[0]
    return equation.trial(equation.Q)  # a horizon of one step always has a solution


def indefinite_anchor(equation: Equation, modes: UnstableModes) -> Anchor | None:
    """The solution that leaves the unreached modes unstable; for no inputs, that of P = A'PA + Q.

    It does not exist where two closed-loop eigenvalues multiply to 1. A slight discount then moves
    them apart. None means that no accurate solution was found.
    """
    for factor in (1.0, 1 - 1e-6, 1 - 1e-4, 1 - 1e-2):
        try:
            anchor = _anchor(discounted(equation, factor), modes, factor)
        except np.linalg.LinAlgError:
            continue
        if anchor is not None:
            return anchor
    return None


def _anchor(equation: Equation, modes: UnstableModes, factor: float) -> Anchor | None:
    A, B = equation.A, equation.B
    if B.size:
        # This gain is already right on the reached modes, and two Newton steps settle the rest.
        K = partial_solution(equation, modes).K
        steps = 2
    else:
        K, steps = B.T, 1
    for _ in range(steps):
        closed = A - B @ K
        values, vectors = np.linalg.eig(closed.T) if B.size else (factor * modes.values, modes.vectors)
        P = _stein(closed, equation.Q + K.T @ equation.R @ K, values, vectors)
        if P is None:
            return None
        trial = equation.trial(P)
        K = trial.K
    if not trial.residual <= 1e-11:
        return None
    return Anchor(trial.P, trial.residual, values, factor)


def _stein(A: np.ndarray, Q: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> np.ndarray | None:
    """The solution of P = A'PA + Q, given the eigenvectors of A'; None if it is nearly singular."""
    gaps = 1 - np.outer(values, values.conj())
    if np.abs(gaps).min() < 1e-7:
        return None
    with suppress(np.linalg.LinAlgError):  # where A is defective, its eigenvectors are no basis
        inverse = np.linalg.inv(vectors)
        P = symmetrized((vectors @ (inverse @ Q @ inverse.conj().T / gaps) @ vectors.conj().T).real)
        if largest(A.T @ P @ A + Q - P) <= 1e-13 * largest(P) < np.inf:
            return P
    with ignoring_warnings():  # the caller checks the residual
        P = symmetrized(scipy.linalg.solve_discrete_lyapunov(A.T, Q))
    return P if largest(P) <= 1e9 * largest(Q) else None
