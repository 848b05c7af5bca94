"""The cost over a finite horizon, as a quadratic in the stacked inputs.

With u the inputs of some (tick, column of B) pairs, the cost from x is c + 2 b'u + u'Gu. G, b and
the feedback gain come from passes forward and back through the horizon, so A may be large and sparse.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import dense
from .responses import Responses, summed
from .stage import Law, Stage


class Inputs(NamedTuple):
    """Input k acts on tick `ticks[k]` of the horizon, through column `columns[k]` of B."""

    ticks: np.ndarray
    columns: np.ndarray


class Horizon:
    """A sequence of stages. The last one's Q is the terminal weight."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = list(stages)
        self.n, self.m = self.stages[0].B.shape
        self.is_affine = self.stages[0].c is not None
        self._local = all(sp.issparse(stage.A) for stage in self.stages)

    def __len__(self) -> int:
        return len(self.stages)

    def gram(self, inputs: Inputs) -> np.ndarray:
        """G."""
        order = np.argsort(inputs.ticks, kind="stable")
        columns, ends = inputs.columns[order], np.searchsorted(inputs.ticks[order], range(len(self) + 1))
        gram, responses, local = np.zeros((len(order), len(order))), np.zeros((self.n, 0)), Responses.none(0)
        # With more inputs than states, it is cheaper to weigh each response once, by all that its state will cost.
        weights = self._unforced_costs() if len(order) > self.n and not self._local else None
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
                responses = np.hstack([stage.A @ responses, dense(stage.B[:, new])])
                if weights is None:
                    gram[:end, :end] += responses.T @ (stage.Q @ responses)
                else:
                    gram[first:end, :end] = rows = responses[:, first:].T @ weights.pop() @ responses
                    gram[:first, first:end] = rows[:, :first].T
            gram[first:end, first:end] += submatrix(stage.R, new)
        back = np.argsort(order)
        return gram if (np.diff(order) == 1).all() else gram.take(back, 0).take(back, 1)

    def _unforced_costs(self) -> list[np.ndarray]:
        """From the last stage back, the cost matrix of its next state if no further input acts."""
        costs = [dense(self.stages[-1].Q)]
        for stage, later in zip(self.stages[-2::-1], self.stages[::-1], strict=False):
            costs.append(dense(stage.Q) + later.A.T @ costs[-1] @ later.A)
        return costs

    def free(self, x: np.ndarray, size: float = 1.0, first: int = 0) -> tuple[np.ndarray, float]:
        """b for every input (ticks x columns), and c, from x on tick `first`. States and inputs count in `size`s."""
        weighted, cost, x = [], 0.0, x / size
        for stage in self.stages[first:]:
            x = stage.A @ x if stage.c is None else stage.A @ x + stage.c / size
            weighted.append(stage.times("Q")(x))
            cost += x @ weighted[-1]
            if stage.q is not None:
                weighted[-1] = weighted[-1] + stage.q / size
                cost += (2 * stage.q @ x + stage.r / size) / size
        slopes, costate = np.empty((len(self), self.m)), weighted.pop()
        for tick in reversed(range(first, len(self))):
            slopes[tick] = self.stages[tick].times("B'")(costate)
            if weighted:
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
                whole[costate.states] = dense(costate.values)[:, 0]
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

    def free(self, x: np.ndarray, size: float = 1.0, first: int = 0) -> tuple[np.ndarray, float]:
        slopes, costs = zip(*(member.free(x, size, first) for member in self.members), strict=True)
        return np.mean(slopes, axis=0), float(np.mean(costs))

    def effects(self, inputs: Inputs, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._mean(Horizon.effects, inputs, values, columns)

    def pull_back(self, first: int, inputs: Inputs, values: np.ndarray) -> np.ndarray:
        return self._mean(Horizon.pull_back, first, inputs, values)

    def _mean(self, method: Any, *arguments: Any) -> Any:
        return sum(method(member, *arguments) for member in self.members) / len(self.members)


def least_squares_laws(horizon: Horizon, schedule: Sequence[np.ndarray], count: int) -> list[Law]:
    """The optimal laws of the first `count` ticks, when `schedule[k]` lists tick k's columns.

    Unlike the Riccati recursion this needs no dense matrix, but it loses digits over a long horizon.
    """
    ticks = np.repeat(np.arange(len(schedule)), [len(columns) for columns in schedule])
    columns = np.concatenate(schedule)
    gram, laws = horizon.gram(Inputs(ticks, columns)), []
    for tick in range(min(count, len(schedule))):
        first = int(np.searchsorted(ticks, tick))
        later, f = Inputs(ticks[first:], columns[first:]), None
        values = np.linalg.solve(gram[first:, first:], np.eye(len(ticks) - first, len(schedule[tick])))
        if horizon.is_affine:
            f = -horizon.free(np.zeros(horizon.n), first=tick)[0][later] @ values
        laws.append(Law(horizon.pull_back(tick, later, values).T, f))
    return laws


def submatrix(matrix: Any, places: np.ndarray) -> np.ndarray:
    """Those rows and columns, dense, without a pass over a large matrix."""
    if isinstance(matrix, np.ndarray):
        return matrix.take(places, 0).take(places, 1)
    rows = matrix.tocsr()[places]
    used, own = np.unique(np.append(places, rows.indices), return_inverse=True)
    compact = sp.csr_array((rows.data, own[len(places) :], rows.indptr), (len(places), len(used)))
    return compact[:, own[: len(places)]].toarray()


def _widened(values: Any, count: int) -> Any:
    if not sp.issparse(values):
        return np.pad(values, ((0, 0), (0, count - values.shape[1])))
    ends = np.pad(values.indptr, (0, count - values.shape[1]), mode="edge")
    return sp.csc_array((values.data, values.indices, ends), (values.shape[0], count))
