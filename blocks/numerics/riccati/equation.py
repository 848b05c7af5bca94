"""The discrete algebraic Riccati equation, with every answer checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from graphs.errors import InputError, NetloopError, first_few
from graphs.shared_state import ignoring_warnings

from ..linalg.arrays import columns, largest, lqr_problem, symmetrized
from ..linalg.definite import is_definite, is_semidefinite
from ..linalg.units import cost_units, scaled
from .doubling import is_stable, riccati_doubling, spectral_radius, stein_doubling
from .modes import UnstableModes, costly_basis, costly_basis_with_free_inputs

__all__ = ["NotStabilizableError", "RiccatiSolution", "solve_riccati"]

REFINE_ABOVE = 1e-13
ACCEPT_BELOW = 1e-9
MAX_REFINEMENTS = 40


class NotStabilizableError(NetloopError):
    """No feedback through B stabilizes A, or none that floating point can find and confirm."""


@dataclass(frozen=True)
class RiccatiSolution:
    """A checked solution, from `solve_riccati`.

    Attributes
    ----------
    P : numpy.ndarray
        The cost from state x is x'Px.
    K : numpy.ndarray
        The gain, with u = -Kx.
    residual : float
        The largest entry of the equation's defect, over the largest entry of its terms.
    marginal : bool
        Whether a mode that costs nothing stays on the unit circle.
    method : str
        "doubling", "scipy" or "regularized", followed by "+newton" if it was refined.
    """

    P: np.ndarray
    K: np.ndarray
    residual: float
    marginal: bool
    method: str
    _closed_loop: np.ndarray = field(repr=False)

    @cached_property
    def radius(self) -> float:
        """The spectral radius of A - BK."""
        # Stability is proved already, and the eigenvalues would add a quarter to every solve.
        return spectral_radius(self._closed_loop)


class Trial(NamedTuple):
    """A proposed P, its gain, and how far it is from solving the equation."""

    P: np.ndarray
    K: np.ndarray
    defect: np.ndarray
    residual: float


@dataclass(frozen=True)
class Equation:
    """One Riccati equation, on arrays that are already validated."""

    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    S: np.ndarray | None = None

    def trial(self, P: np.ndarray) -> Trial:
        PA = P @ self.A
        N = self.B.T @ PA if self.S is None else self.B.T @ PA + self.S.T
        K = np.linalg.solve(self.R + self.B.T @ P @ self.B, N)
        carried = self.A.T @ PA
        defect = symmetrized(carried - N.T @ K + self.Q - P)
        return Trial(
            P, K, defect, largest(defect) / (max(largest(P), largest(carried), largest(self.Q)) or 1)
        )

    def solve(self) -> tuple[Trial, str] | None:
        """The stabilizing solution and the method's name, or None if no method passes the checks."""
        if not len(self.A):
            return (self.trial(self.Q), "doubling") if is_definite(self.R) else None
        starts: dict[str, Callable[[], np.ndarray | None]] = {
            "doubling": self._doubling,
            "scipy": self._scipy,
            "regularized": self._regularized,
        }
        for method, start in starts.items():
            try:
                with np.errstate(all="ignore"):  # overflow is how an unstabilizable problem shows
                    P = start()
                    if P is None:
                        continue
                    first = self.trial(P)
                    best = self._refined(first)
                    if best.residual <= ACCEPT_BELOW and is_stable(self.A - self.B @ best.K):
                        return best, method if best is first else f"{method}+newton"
            except (np.linalg.LinAlgError, ValueError):
                continue
        return None

    def without_cross_term(self) -> Equation:
        """The equation with S = 0 that has the same P. R must be invertible."""
        if self.S is None:
            return self
        shift = np.linalg.solve(self.R, self.S.T)
        return Equation(self.A - self.B @ shift, self.B, symmetrized(self.Q - self.S @ shift), self.R)

    def cost(self) -> np.ndarray:
        """The weight of [x; u]."""
        S = np.zeros_like(self.B) if self.S is None else self.S
        return np.block([[self.Q, S], [S.T, self.R]])

    def in_units(self, units: np.ndarray) -> Equation:
        """The equation for x / units."""
        if (units == 1).all():
            return self
        A, B, Q = (
            scaled(self.A, 1 / units, units),
            scaled(self.B, 1 / units, 1.0),
            scaled(self.Q, units, units),
        )
        return Equation(A, B, Q, self.R, None if self.S is None else scaled(self.S, units, 1.0))

    def restricted(self, basis: np.ndarray) -> Equation:
        """The equation for the coordinates basis' x, which must evolve on their own."""
        S = None if self.S is None else basis.T @ self.S
        Q = symmetrized(basis.T @ self.Q @ basis)
        return Equation(basis.T @ self.A @ basis, basis.T @ self.B, Q, self.R, S)

    def _doubling(self) -> np.ndarray | None:
        plain = self.without_cross_term()
        return riccati_doubling(plain.A, np.linalg.solve(np.linalg.cholesky(self.R), self.B.T).T, plain.Q)

    def _scipy(self) -> np.ndarray | None:
        if not self.B.size:
            return None
        with ignoring_warnings(scipy.linalg.LinAlgWarning):  # the answer is checked anyway
            return scipy.linalg.solve_discrete_are(self.A, self.B, self.Q, self.R, s=self.S)

    def _regularized(self) -> np.ndarray | None:
        """Any stabilizing gain starts Newton's method, and definite weights give one if one exists."""
        shift = 1e-6 * (max(largest(self.Q), largest(self.R)) or 1)
        Q, R = (weight + shift * np.eye(len(weight)) for weight in (self.Q, self.R))
        return Equation(self.A, self.B, Q, R, self.S)._doubling()

    def _refined(self, current: Trial) -> Trial:
        """Newton's method, until the residual is at round-off or stops falling."""
        best, stalls = current, 0
        for _ in range(MAX_REFINEMENTS):
            if not best.residual > REFINE_ABOVE or stalls == 2:
                break
            correction = stein_doubling(self.A - self.B @ current.K, current.defect)
            if correction is None:
                break
            current = self.trial(current.P + correction)
            stalls = 0 if current.residual < 0.7 * best.residual else stalls + 1
            if current.residual < best.residual:
                best = current
        return best


def solve_riccati(
    A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, S: ArrayLike | None = None
) -> RiccatiSolution:
    r"""The optimal feedback u = -Kx for x+ = Ax + Bu with the stage cost x'Qx + 2x'Su + u'Ru.

    The solution is the stabilizing one, except that a mode on the unit circle that costs nothing
    (the average, in consensus) is left there, and the result says `marginal`.

    Matrices may be sparse, and are not changed. A one-dimensional B or S is a column, and a scalar
    is that multiple of the identity. R may be singular and Q indefinite, where a solution exists.

    Parameters
    ----------
    A : array_like
        The n by n state matrix.
    B : array_like
        The n by m input matrix.
    Q : array_like
        The n by n weight of the state.
    R : array_like
        The m by m weight of the input, positive semidefinite.
    S : array_like, optional
        The n by m cross weight; zero by default.

    Returns
    -------
    RiccatiSolution
        The cost matrix `P`, the gain `K`, and how they were found.

    Raises
    ------
    NotStabilizableError
        If no answer passed the checks on residual and stability.
    InputError
        If a matrix is malformed, or the cost is indefinite and has no solution.

    Notes
    -----
    .. math:: P = A^\top P A - (A^\top P B + S) K + Q

    .. math:: K = (R + B^\top P B)^{-1} (B^\top P A + S^\top)

    Examples
    --------
    >>> from netloop import solve_riccati
    >>> solution = solve_riccati(A=1.0, B=1.0, Q=1.0, R=1.0)
    >>> solution.P.round(3).tolist(), solution.K.round(3).tolist()
    ([[1.618]], [[0.618]])
    """
    a, b, q, r = lqr_problem(A, B, Q, R)
    s = None if S is None else columns("S", S, len(a))
    if s is not None and not s.any() and np.ndim(S) == 0:  # type: ignore[arg-type]
        s = None
    if s is not None and s.shape != b.shape:
        raise InputError(f"S must have the shape of B, {b.shape}, but has shape {s.shape}.")
    if not is_semidefinite(r):
        raise InputError("R has a negative eigenvalue. Use a positive semidefinite input weight.")
    units = cost_units(a, q)
    equation = Equation(a, b, q, r, s).in_units(units)
    if is_definite(r):
        plain = equation.without_cross_term()
        basis = costly_basis(plain.A, plain.Q)
    else:
        plain, basis = equation, costly_basis_with_free_inputs(equation.A, equation.B, equation.cost())
    found = (equation if basis is None else plain.restricted(basis)).solve()
    if found is None:
        raise _failure(equation)
    best, method = found
    if basis is not None:
        best = equation.trial(symmetrized(basis @ best.P @ basis.T))
        if not best.residual <= ACCEPT_BELOW:
            raise _failure(equation)
    closed = equation.A - equation.B @ best.K
    return RiccatiSolution(
        best.P / np.outer(units, units), best.K / units, best.residual, basis is not None, method, closed
    )


def _failure(equation: Equation) -> NetloopError:
    A, B, Q, R, S = equation.A, equation.B, equation.Q, equation.R, equation.S
    cost = equation.cost()
    regular = is_semidefinite(cost) and is_definite(R)
    if not regular and Equation(A, B, np.eye(len(Q)), np.eye(len(R))).solve():
        fault = "Q" if S is None else "[[Q, S], [S', R]]"
        fault = "R is singular" if is_semidefinite(cost) else f"{fault} is indefinite"
        return InputError(
            f"{fault}, and the Riccati equation has no stabilizing solution with this cost. "
            "Use a positive semidefinite cost with a positive definite R."
        )
    states = UnstableModes(A).states_out_of_reach(B)
    where = f" It lies on the state{'s' * (len(states) > 1)} {first_few(states)}." if states else ""
    return NotStabilizableError(
        "(A, B) is not stabilizable: A has a mode on or outside the unit circle that B does not reach, "
        f"or reaches too weakly for floating point.{where} Add an input there, or drive other states."
    )
