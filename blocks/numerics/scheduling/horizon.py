"""The cost over a finite horizon, as a quadratic in the stacked inputs.

With u the inputs of some (tick, column of B) pairs, the cost from x is c + 2 b'u + u'Gu. G, b and
the feedback gain come from passes forward and back through the horizon, so A may be large and sparse.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .responses import Responses, summed


class Inputs(NamedTuple):
    """Input k acts on tick `ticks[k]` of the horizon, through column `columns[k]` of B."""

    ticks: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class Stage:
    """x+ = A x + B u, with the cost u'Ru + x+'Q x+. Any of the matrices may be sparse."""

    A: Any
    B: Any
    Q: Any
    R: Any
    _forms: dict[Any, tuple[Any, Any]] = field(default_factory=dict, repr=False)  # `replace` hands them on

    def rows(self, name: str) -> Any:
        """The matrix "A", "B" or "Q", or with a ' its transpose, in the form that gives up a few rows quickly."""
        return self._form(name, "rows", sp.csr_array)

    def times(self, name: str) -> Callable[[np.ndarray], np.ndarray]:
        """The product of that matrix with a vector, which it may hand back."""
        return self._form(name, "times", _multiplier)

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


class Horizon:
    """A sequence of stages. The last one's Q is the terminal weight."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = list(stages)
        self.n, self.m = self.stages[0].B.shape
        self._local = all(sp.issparse(stage.A) for stage in self.stages)

    def __len__(self) -> int:
        return len(self.stages)

    def gram(self, inputs: Inputs) -> np.ndarray:
        """G."""
        order = np.argsort(inputs.ticks, kind="stable")
        columns, ends = inputs.columns[order], np.searchsorted(inputs.ticks[order], range(len(self) + 1))
        gram, responses, local = np.zeros((len(order), len(order))), np.zeros((self.n, 0)), Responses.none(0)
        for stage, first, end in zip(self.stages, ends, ends[1:], strict=False):
            new = columns[first:end]
            if self._local:
                moved, values = local.through(stage.rows("A'"))
                terms = [
                    (moved, _widened(values, end)),
                    (stage.rows("B'")[new], np.eye(len(new), end, first)),
                ]
                local = summed(terms, np.pad(local.peaks, (0, len(new))))
                gram[:end, :end] += local.gram(stage.rows("Q"))
            else:
                responses = np.hstack([stage.A @ responses, _dense(stage.B[:, new])])
                gram[:end, :end] += responses.T @ (stage.Q @ responses)
            gram[first:end, first:end] += submatrix(stage.R, new)
        back = np.argsort(order)
        return gram[back][:, back]

    def free(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """b for every input (ticks x columns), and c."""
        weighted, cost = [], 0.0
        for stage in self.stages:
            x = stage.A @ x
            weighted.append(stage.times("Q")(x))
            cost += x @ weighted[-1]
        slopes, costate = np.empty((len(self), self.m)), weighted.pop()
        for tick in reversed(range(len(self))):
            slopes[tick] = self.stages[tick].times("B'")(costate)
            if tick:
                earlier = weighted.pop()
                costate = np.add(self.stages[tick].times("A'")(costate), earlier, out=earlier)
        return slopes, cost

    def effects(self, inputs: Inputs, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Gu on each tick and in those `columns`, where u has these `values` at the `inputs`."""
        effects = np.zeros((len(self), len(columns)))
        for tick, costate in self._costates(0, inputs, values[:, None]):
            stage, now = self.stages[tick], inputs.ticks == tick
            if self._local:
                whole = np.zeros(self.n)
                whole[costate.states] = _dense(costate.values)[:, 0]
                effects[tick] = stage.rows("B'")[columns] @ whole
            else:
                effects[tick] = (stage.B.T @ costate[:, 0])[columns]
            effects[tick] += (stage.R[inputs.columns[now]].T @ values[now])[columns]
        return effects

    def pull_back(self, first: int, inputs: Inputs, values: np.ndarray) -> Any:
        """F' values, where b = F x for the state x on tick `first`. `values` has a row for each input.

        It is sparse on a large network.
        """
        *_, (_, costate) = self._costates(first, inputs, values)
        stage = self.stages[first]
        if not self._local:
            return stage.A.T @ costate
        return summed([costate.through(stage.rows("A"))], costate.peaks).whole(self.n)

    def _costates(self, first: int, inputs: Inputs, values: np.ndarray) -> Iterator[tuple[int, Any]]:
        """From the last tick back: half the cost's gradient in that tick's next state, under these inputs alone."""
        nothing: Any = Responses.none(values.shape[1]) if self._local else np.zeros((self.n, values.shape[1]))
        states, x, costate = [], nothing, nothing
        for tick, stage in enumerate(self.stages[first:], first):
            columns, u = inputs.columns[inputs.ticks == tick], values[inputs.ticks == tick]
            if self._local:
                x = summed([x.through(stage.rows("A'")), (stage.rows("B'")[columns], u)], x.peaks)
            else:
                x = stage.A @ x + stage.B[:, columns] @ u
            states.append(x)
        for tick in reversed(range(first, len(self))):
            stage, later = self.stages[tick], self.stages[min(tick + 1, len(self) - 1)]
            if self._local:
                terms = [states.pop().through(stage.rows("Q")), costate.through(later.rows("A"))]
                costate = summed(terms, costate.peaks)
            else:
                costate = later.A.T @ costate + stage.Q @ states.pop()
            yield tick, costate


class Ensemble(Horizon):
    """The mean cost of one input sequence over several horizons, such as those of sampled models."""

    def __init__(self, members: Sequence[Horizon]) -> None:
        super().__init__(members[0].stages)
        self.members = members

    def gram(self, inputs: Inputs) -> np.ndarray:
        return self._mean(Horizon.gram, inputs)

    def free(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        slopes, costs = zip(*(member.free(x) for member in self.members), strict=True)
        return np.mean(slopes, axis=0), float(np.mean(costs))

    def effects(self, inputs: Inputs, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._mean(Horizon.effects, inputs, values, columns)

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


def submatrix(matrix: Any, places: np.ndarray) -> np.ndarray:
    """Those rows and columns, dense, without a pass over a large matrix."""
    rows = (matrix.tocsr() if sp.issparse(matrix) else matrix)[places]
    if not sp.issparse(rows):
        return rows[:, places]
    used, own = np.unique(np.append(places, rows.indices), return_inverse=True)
    compact = sp.csr_array((rows.data, own[len(places) :], rows.indptr), (len(places), len(used)))
    return compact[:, own[: len(places)]].toarray()


def _widened(values: Any, count: int) -> Any:
    if not sp.issparse(values):
        return np.pad(values, ((0, 0), (0, count - values.shape[1])))
    ends = np.pad(values.indptr, (0, count - values.shape[1]), mode="edge")
    return sp.csc_array((values.data, values.indices, ends), (values.shape[0], count))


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
