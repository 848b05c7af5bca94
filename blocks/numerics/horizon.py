"""The cost over a finite horizon, as a quadratic in the stacked inputs.

With u the inputs of some (tick, column of B) pairs, the cost from x is c + 2 b'u + u'Gu. G, b and
the feedback gain come from passes forward and back through the horizon, so A may be large and sparse.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp


class Inputs(NamedTuple):
    """Input k acts on tick `ticks[k]` of the horizon, through column `columns[k]` of B."""

    ticks: np.ndarray
    columns: np.ndarray


NO_INPUTS = Inputs(np.empty(0, dtype=int), np.empty(0, dtype=int))


@dataclass(frozen=True, eq=False)
class Stage:
    """x+ = A x + B u, with the cost u'Ru + x+'Q x+. Any of the matrices may be sparse."""

    A: Any
    B: Any
    Q: Any
    R: Any

    @cached_property
    def by_column(self) -> tuple[Any, Any]:
        """Sparse A and B in the form that gives up a few columns quickly."""
        return sp.csc_array(self.A), sp.csc_array(self.B)

    @cached_property
    def transposed(self) -> tuple[Any, Any]:
        return self.A.T, self.B.T

    @cached_property
    def curvature(self) -> np.ndarray:
        """The diagonal of R + B'QB: what a unit of each input costs within this stage."""
        weighted = self.Q @ self.B
        products = self.B.multiply(weighted) if sp.issparse(self.B) else self.B * weighted
        return np.ravel(products.sum(axis=0)) + self.R.diagonal()


class Horizon:
    """A sequence of stages. The last one's Q is the terminal weight."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = list(stages)
        self.n, self.m = self.stages[0].B.shape

    def __len__(self) -> int:
        return len(self.stages)

    def gram(self, inputs: Inputs) -> np.ndarray:
        """G. For a sparse A, only the states that the inputs reach are ever stored."""
        order = np.argsort(inputs.ticks, kind="stable")
        columns, ends = inputs.columns[order], np.searchsorted(inputs.ticks[order], range(len(self) + 1))
        local = all(sp.issparse(stage.A) for stage in self.stages)
        rows = np.arange(0 if local else self.n)
        gram, responses = np.zeros((len(order), len(order))), np.zeros((len(rows), 0))
        for stage, first, end in zip(self.stages, ends, ends[1:], strict=False):
            new = columns[first:end]
            if local:
                rows, responses = _spread(stage, rows, responses, new)
            else:
                responses = np.hstack([stage.A @ responses, _dense(stage.B[:, new])])
            weight = stage.Q[rows][:, rows] if len(rows) < self.n else stage.Q
            gram[:end, :end] += responses.T @ (weight @ responses)
            gram[first:end, first:end] += _dense(stage.R[new][:, new])
        back = np.argsort(order)
        return gram[back][:, back]

    def slopes(self, x: np.ndarray, inputs: Inputs = NO_INPUTS, values: Any = ()) -> np.ndarray:
        """Half the cost's gradient in every input (ticks x columns), when `inputs` have these values.

        With no inputs this is b.
        """
        applied = np.zeros((len(self), self.m))
        applied[inputs] = values
        states = []
        for stage, u in zip(self.stages, applied, strict=True):
            x = stage.A @ x + stage.B @ u
            states.append(x)
        slopes, costate = np.empty_like(applied), np.zeros(self.n)
        for tick in reversed(range(len(self))):
            stage = self.stages[tick]
            A_t, B_t = stage.transposed
            costate = costate + stage.Q @ states[tick]
            slopes[tick] = B_t @ costate + stage.R @ applied[tick]
            costate = A_t @ costate
        return slopes

    def free_cost(self, x: np.ndarray) -> float:
        """c, the cost without any input."""
        cost = 0.0
        for stage in self.stages:
            x = stage.A @ x
            cost += x @ (stage.Q @ x)
        return cost

    def curvatures(self) -> np.ndarray:
        """A lower bound on the diagonal of G, for every input."""
        return np.array([stage.curvature for stage in self.stages])

    def pull_back(self, first: int, inputs: Inputs, values: np.ndarray) -> np.ndarray:
        """F' values, where b = F x for the state x on tick `first`. `values` has a row for each input."""
        states, x = [], np.zeros((self.n, values.shape[1]))
        for tick, stage in enumerate(self.stages[first:], first):
            now = inputs.ticks == tick
            x = stage.A @ x + stage.B[:, inputs.columns[now]] @ values[now]
            states.append(x)
        costate = np.zeros_like(x)
        for stage in reversed(self.stages[first:]):
            costate = stage.transposed[0] @ (costate + stage.Q @ states.pop())
        return costate


class Ensemble(Horizon):
    """The mean cost of one input sequence over several horizons, such as those of sampled models."""

    def __init__(self, members: Sequence[Horizon]) -> None:
        super().__init__(members[0].stages)
        self.members = members

    def gram(self, inputs: Inputs) -> np.ndarray:
        return self._mean(Horizon.gram, inputs)

    def slopes(self, x: np.ndarray, inputs: Inputs = NO_INPUTS, values: Any = ()) -> np.ndarray:
        return self._mean(Horizon.slopes, x, inputs, values)

    def free_cost(self, x: np.ndarray) -> float:
        return self._mean(Horizon.free_cost, x)

    def pull_back(self, first: int, inputs: Inputs, values: np.ndarray) -> np.ndarray:
        return self._mean(Horizon.pull_back, first, inputs, values)

    def _mean(self, method: Any, *arguments: Any) -> Any:
        return sum(method(member, *arguments) for member in self.members) / len(self.members)


def least_squares_gains(horizon: Horizon, schedule: Sequence[np.ndarray], count: int) -> list[np.ndarray]:
    """The optimal gains (u = -Kx) of the first `count` ticks, when `schedule[k]` lists tick k's columns."""
    ticks = np.repeat(np.arange(len(schedule)), [len(columns) for columns in schedule])
    columns = np.concatenate(schedule)
    gram, gains = horizon.gram(Inputs(ticks, columns)), []
    for tick in range(min(count, len(schedule))):
        first = int(np.searchsorted(ticks, tick))
        values = np.linalg.solve(gram[first:, first:], np.eye(len(ticks) - first, len(schedule[tick])))
        gains.append(horizon.pull_back(tick, Inputs(ticks[first:], columns[first:]), values).T)
    return gains


class Recursion(NamedTuple):
    """For each tick: the gain, and the Hessian R + B'PB of its input. x'Px is the cost from tick 0."""

    gains: list[np.ndarray]
    hessians: list[np.ndarray]
    P: np.ndarray
    later: np.ndarray  # the sum of the later ticks' P, so that noise adds tr(later W)

    def expected_cost(self, X0: np.ndarray, W: np.ndarray) -> float:
        """From a first state with the mean square X0, under noise of covariance W."""
        return float(np.vdot(self.P, X0) + np.vdot(self.later, W))


def riccati_recursion(stages: Sequence[Stage], schedule: Sequence[np.ndarray]) -> Recursion:
    """The same gains from dense stages. Unlike G, this keeps its digits however long the horizon."""
    gains, hessians, P = [], [], np.zeros(stages[0].A.shape)
    later = P
    for stage, columns in zip(reversed(stages), reversed(schedule), strict=True):
        B, R, P = stage.B[:, columns], stage.R[columns][:, columns], P + stage.Q
        later, weighted = later + P, B.T @ P
        hessians.append(R + weighted @ B)
        gain = np.linalg.solve(hessians[-1], weighted @ stage.A)
        closed = stage.A - B @ gain
        P = closed.T @ P @ closed + gain.T @ R @ gain  # a sum of squares, so it stays positive
        gains.append(gain)
    return Recursion(gains[::-1], hessians[::-1], (P + P.T) / 2, later)


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def _spread(
    stage: Stage, rows: np.ndarray, responses: np.ndarray, new: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One step of responses that are zero outside `rows`, with those of the new inputs beside them."""
    A, B = stage.by_column
    moved, entering = A[:, rows], B[:, new]
    reached = np.zeros(A.shape[0], dtype=bool)
    reached[moved.indices] = reached[entering.indices] = True
    place, rows = np.cumsum(reached) - 1, np.flatnonzero(reached)

    def compact(matrix: Any) -> Any:
        return sp.csc_array((matrix.data, place[matrix.indices], matrix.indptr), (len(rows), matrix.shape[1]))

    return rows, np.hstack([compact(moved).tocsr() @ responses, compact(entering).toarray()])
