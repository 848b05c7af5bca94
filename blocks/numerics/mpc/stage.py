"""One step of an affine plant with a quadratic cost, and the Riccati recursion over a sequence of them:

    K_k = (R + B'P_(k+1) B)^-1 B'P_(k+1) A,    P_k = Q + (A - B K_k)'P_(k+1) (A - B K_k) + K_k'R K_k

See J. Rawlings, D. Mayne and M. Diehl, Model Predictive Control: Theory, Computation, and Design, 2017, section 1.3.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import bordered, solved


class Law(NamedTuple):
    """The control law u = f - K x, where x is the state less its reference.

    Attributes
    ----------
    K : array_like
        The gain, with a row for each column of the active actuators.
    f : numpy.ndarray or None
        The feedforward, with an entry for each row of K. Without it, the designer adds the one with the cheapest
        steady state under the present reference and load.

    Examples
    --------
    >>> import numpy as np
    >>> from netloop import Law
    >>> law = Law(np.array([[0.5, 1.0]]), np.array([3.0]))
    >>> (law.f - law.K @ [2.0, 1.0]).tolist()
    [1.0]
    """

    K: Any
    f: np.ndarray | None = None


class Quadratic(NamedTuple):
    """The function x'Px + 2 p'x + r. Without `p` it is x'Px."""

    P: Any
    p: np.ndarray | None = None
    r: float = 0.0

    def at(self, x: np.ndarray) -> float:
        return float(x @ (self.P @ x) + (0.0 if self.p is None else 2 * self.p @ x + self.r))

    def slope(self, x: np.ndarray) -> np.ndarray:
        """Half the gradient."""
        return self.P @ x if self.p is None else self.P @ x + self.p

    def lifted(self) -> Any:
        """The matrix of the same function of [x; 1]."""
        return bordered(self.P, self.p, self.p, self.r)


class Losses(NamedTuple):
    """Inputs that may be lost, for which R has a steady `surcharge`. See riccati/modified.py.

    `odds` has p / q between two columns of one device, and otherwise 0.
    """

    surcharge: np.ndarray
    odds: np.ndarray

    def weight(self, R: np.ndarray, columns: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """R for those columns with the exact surcharge in place of the steady one, where B'PB is that `curvature`."""
        own = np.ix_(columns, columns)
        plain = R - self.surcharge[own]
        return plain + self.odds[own] * (plain + curvature)


@dataclass(frozen=True, eq=False)
class Stage:
    """x+ = A x + B u + c, with the cost u'Ru + x+'Q x+ + 2 q'x+ + r. Any of the matrices may be sparse.

    A linear stage has neither `c` nor `q`.
    """

    A: Any
    B: Any
    Q: Any
    R: Any
    c: np.ndarray | None = None
    q: np.ndarray | None = None
    r: float = 0.0
    losses: Losses | None = None
    _forms: dict[Any, tuple[Any, Any]] = field(default_factory=dict, repr=False)  # `replace` hands them on

    @property
    def weight(self) -> Quadratic:
        """The cost of the next state."""
        return Quadratic(self.Q, self.q, self.r)

    def ending_in(self, cost: Quadratic) -> Stage:
        return replace(self, Q=cost.P, q=cost.p, r=cost.r)

    def relaxed(self, shares: np.ndarray) -> Stage:
        """A dense stage in which each input acts for its share of the time, and so is dearer on average."""
        dearer = np.diag(self.R.diagonal() * (1 / np.where(shares, shares, 1) - 1))
        return replace(self, R=self.R + dearer, losses=None)

    def unforced(self, x: np.ndarray) -> np.ndarray:
        """The next state without input."""
        return self.A @ x if self.c is None else self.A @ x + self.c

    @property
    def lifted(self) -> Stage:
        """An affine stage as the linear one of [x; 1], in which second moments can be propagated."""
        return self if self.c is None else self._lifted  # a stage that cached itself would outlive its run

    @cached_property
    def _lifted(self) -> Stage:
        return Stage(
            bordered(self.A, self.c, None, 1.0), bordered(self.B)[:, :-1], self.weight.lifted(), self.R
        )

    def rows(self, name: str) -> Any:
        """The matrix "A", "B" or "Q", or with a ' its transpose, in the form that gives up a few rows quickly."""
        return self._form(name, "rows", sp.csr_array)

    def times(self, name: str) -> Callable[[np.ndarray], np.ndarray]:
        """The product of that matrix with a vector, which it may hand back."""
        return self._form(name, "times", _multiplier)

    @cached_property
    def products(self) -> tuple[Callable[[np.ndarray], np.ndarray], ...]:
        """`times` for A', B' and Q, which a pass through a horizon needs at every stage."""
        return self.times("A'"), self.times("B'"), self.times("Q")

    def _form(self, name: str, kind: str, make: Callable[[Any], Any]) -> Any:
        matrix = getattr(self, name[0])
        if self._forms.get((name, kind), (None,))[0] is not matrix:
            self._forms[name, kind] = matrix, make(matrix.T if name[1:] else matrix)
        return self._forms[name, kind][1]

    @cached_property
    def curvature(self) -> np.ndarray:
        """The diagonal of R + B'QB: what a unit of each input costs within this stage."""
        if self.times("B'") is _unchanged:
            return self.Q.diagonal() + self.R.diagonal()
        weighted = self.Q @ self.B
        products = self.B.multiply(weighted) if sp.issparse(self.B) else self.B * weighted
        return np.ravel(products.sum(axis=0)) + self.R.diagonal()


class Recursion(NamedTuple):
    """For each tick: the law, and the Hessian R + B'PB of its input. On linear stages, x'Px is the cost from tick 0."""

    laws: list[Law]
    hessians: list[np.ndarray]
    P: np.ndarray
    later: np.ndarray  # the sum of the later ticks' P, so that noise adds tr(later W)

    @property
    def gains(self) -> list[np.ndarray]:
        return [law.K for law in self.laws]

    def expected_cost(self, X0: np.ndarray, W: np.ndarray) -> float:
        """From a first state with the mean square X0, under noise of covariance W."""
        return float(np.vdot(self.P, X0) + np.vdot(self.later, W))


def riccati_recursion(stages: Sequence[Stage], schedule: Sequence[np.ndarray]) -> Recursion:
    """The optimal laws on dense stages, when `schedule[k]` lists tick k's columns of B."""
    laws, hessians, P = [], [], np.zeros(stages[0].A.shape)
    later, p, f = P, np.zeros(len(P)), None
    for stage, columns in zip(reversed(stages), reversed(schedule), strict=True):
        B, R, P = stage.B.take(columns, 1), stage.R.take(columns, 0).take(columns, 1), P + stage.Q
        later, weighted = later + P, B.T.dot(P)
        if stage.losses is not None:
            R = stage.losses.weight(R, columns, weighted.dot(B))
        hessians.append(R + weighted.dot(B))
        K = solved(hessians[-1], weighted.dot(stage.A))
        closed = stage.A - B.dot(K)
        if stage.c is not None:
            slope = P @ stage.c + (p if stage.q is None else p + stage.q)
            f, p = -solved(hessians[-1], B.T @ slope), closed.T @ slope
        P = closed.T.dot(P.dot(closed)) + K.T.dot(R.dot(K))  # a sum of squares, so it stays positive
        laws.append(Law(K, f))
    return Recursion(laws[::-1], hessians[::-1], (P + P.T) / 2, later)


def _unchanged(x: np.ndarray) -> np.ndarray:
    return x


def _multiplier(matrix: Any) -> Callable[[np.ndarray], np.ndarray]:
    """A diagonal matrix takes a third of the time without its indices, and the identity none."""
    if (
        sp.issparse(matrix)
        and matrix.shape == (matrix.nnz, matrix.nnz)
        and (diagonal := matrix.diagonal()).all()
    ):
        return _unchanged if (diagonal == 1).all() else diagonal.__mul__
    return matrix.__matmul__
