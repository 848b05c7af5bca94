"""Condensing: the cost over a horizon as a quadratic in the stacked inputs, with the states eliminated.

With u the inputs of some (move, column of B) pairs, the cost from the state x is

    J = c + 2 b'u + u'Gu,    b = F x + b_0.

G, b and products with F' come from passes forward and back through the horizon, so A may be large and sparse.
See J. Rawlings, D. Mayne and M. Diehl, Model Predictive Control: Theory, Computation, and Design, 2017, section 8.8.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import dense, submatrix
from .responses import Responses, summed
from .stage import Law, Stage


class Inputs(NamedTuple):
    """Input k acts on move `moves[k]` of the horizon, through column `columns[k]` of B."""

    moves: np.ndarray
    columns: np.ndarray


class CondensedCost:
    """The cost of a sequence of stages. The last one's Q is the terminal weight."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = list(stages)
        self.n, self.m = self.stages[0].B.shape
        self.is_affine = self.stages[0].c is not None
        self._local = all(sp.issparse(stage.A) for stage in self.stages)

    def __len__(self) -> int:
        return len(self.stages)

    def hessian(self, inputs: Inputs) -> np.ndarray:
        """G."""
        order = np.argsort(inputs.moves, kind="stable")
        hessian = np.zeros((len(order), len(order)))
        # With more inputs than states, it is cheaper to weigh each response once, by all that its state will cost.
        weights = self._unforced_costs() if len(order) > self.n and not self._local else None
        for stage, new, own, responses in self._responses(inputs, order):
            if self._local:
                hessian[: own.stop, : own.stop] += responses.gram(stage.rows("Q"))
            elif weights is None:
                hessian[: own.stop, : own.stop] += responses.T @ (stage.Q @ responses)
            else:
                hessian[own, : own.stop] = rows = responses[:, own].T @ weights.pop() @ responses
                hessian[: own.start, own] = rows[:, : own.start].T
            hessian[own, own] += submatrix(stage.R, new)
        back = np.argsort(order)
        return hessian if (np.diff(order) == 1).all() else hessian.take(back, 0).take(back, 1)

    def state_responses(
        self, inputs: Inputs, moves: np.ndarray, states: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of the `states`, each after its move, the inputs reach; and for those, the response to each input.

        `moves` must be in rising order.
        """
        order, reached, rows = np.argsort(inputs.moves, kind="stable"), [], []
        for move, (_, _, own, responses) in zip(
            range(moves[-1] + 1), self._responses(inputs, order), strict=False
        ):
            places = np.flatnonzero(moves == move)
            if self._local:
                places = places[np.isin(states[places], responses.states)]
                values = dense(responses.values[np.searchsorted(responses.states, states[places])])
            else:
                values = responses[states[places]]
            moved = values.any(axis=1)
            reached.append(places[moved])
            rows.append(np.zeros((len(reached[-1]), len(order))))
            rows[-1][:, order[: own.stop]] = values[moved]
        return np.concatenate(reached), np.concatenate(rows)

    def _responses(self, inputs: Inputs, order: np.ndarray) -> Iterator[tuple[Stage, np.ndarray, slice, Any]]:
        """For each stage: its columns, their places in the `order` of the inputs, and the responses to all so far."""
        columns, ends = inputs.columns[order], np.searchsorted(inputs.moves[order], range(len(self) + 1))
        responses: Any = Responses.none(0) if self._local else np.zeros((self.n, 0))
        for stage, first, end in zip(self.stages, ends, ends[1:], strict=False):
            new = columns[first:end]
            if self._local:
                moved, values = responses.through(stage.rows("A'"))
                terms = [
                    (moved, _widened(values, end)),
                    (stage.rows("B'")[new], np.eye(len(new), end, first)),
                ]
                responses = summed(terms, np.pad(responses.peaks, (0, len(new))))
            else:
                responses = np.hstack([stage.A @ responses, dense(stage.B[:, new])])
            yield stage, new, slice(first, end), responses

    def predicted(self, x: np.ndarray, inputs: Inputs, values: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Those states after each move, from x and with these `values` of the inputs."""
        path = np.empty((len(self), len(states)))
        for move, stage in enumerate(self.stages):
            u, now = np.zeros(self.m), inputs.moves == move
            u[inputs.columns[now]] = values[now]
            x = stage.unforced(x) + stage.B @ u
            path[move] = x[states]
        return path

    def _unforced_costs(self) -> list[np.ndarray]:
        """From the last stage back, the cost matrix of its next state if no further input acts."""
        costs = [dense(self.stages[-1].Q)]
        for stage, later in zip(self.stages[-2::-1], self.stages[::-1], strict=False):
            costs.append(dense(stage.Q) + later.A.T @ costs[-1] @ later.A)
        return costs

    def linear_terms(self, x: np.ndarray, size: float = 1.0, first: int = 0) -> tuple[np.ndarray, float]:
        """b for every input (moves x columns), and c, from x on move `first`. States and inputs count in `size`s."""
        stages, weighted, cost, x = self.stages, [], 0.0, x / size
        for stage in stages[first:]:
            x = stage.A @ x if stage.c is None else stage.A @ x + stage.c / size
            weighted.append(stage.products[2](x))
            cost += x @ weighted[-1]
            if stage.q is not None:
                weighted[-1] = weighted[-1] + stage.q / size
                cost += (2 * stage.q @ x + stage.r / size) / size
        slopes, costate = np.empty((len(stages), self.m)), weighted.pop()
        for move in reversed(range(first, len(stages))):
            back_through_A, back_through_B, _ = stages[move].products
            slopes[move] = back_through_B(costate)
            if weighted:
                earlier = weighted.pop()
                costate = np.add(back_through_A(costate), earlier, out=earlier)
        return slopes, cost

    def hessian_product(self, inputs: Inputs, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Gu on each move and in those `columns`, where u has these `values` at the `inputs`."""
        effects = np.zeros((len(self), len(columns)))
        for move, costate in self._costates(0, inputs, values[:, None]):
            stage, now = self.stages[move], inputs.moves == move
            if self._local:
                whole = np.zeros(self.n)
                whole[costate.states] = dense(costate.values)[:, 0]
                effects[move] = stage.rows("B'")[columns] @ whole
            else:
                effects[move] = (stage.B.T @ costate[:, 0])[columns]
            effects[move] += (stage.R[inputs.columns[now]].T @ values[now])[columns]
        return effects

    def state_gradient(self, first: int, inputs: Inputs, values: np.ndarray) -> Any:
        """F' values, for the state on move `first`. `values` has a row for each input.

        It is sparse on a large network.
        """
        *_, (_, costate) = self._costates(first, inputs, values)
        stage = self.stages[first]
        if not self._local:
            return stage.A.T @ costate
        return summed([costate.through(stage.rows("A"))], costate.peaks).whole(self.n)

    def _costates(self, first: int, inputs: Inputs, values: np.ndarray) -> Iterator[tuple[int, Any]]:
        """From the last move back: half the cost's gradient in that move's next state, under these inputs alone."""
        nothing: Any = Responses.none(values.shape[1]) if self._local else np.zeros((self.n, values.shape[1]))
        states, x, costate = [], nothing, nothing
        for move, stage in enumerate(self.stages[first:], first):
            columns, u = inputs.columns[inputs.moves == move], values[inputs.moves == move]
            if self._local:
                x = summed([x.through(stage.rows("A'")), (stage.rows("B'")[columns], u)], x.peaks)
            else:
                x = stage.A @ x + stage.B[:, columns] @ u
            states.append(x)
        for move in reversed(range(first, len(self))):
            stage, later = self.stages[move], self.stages[min(move + 1, len(self) - 1)]
            if self._local:
                terms = [states.pop().through(stage.rows("Q")), costate.through(later.rows("A"))]
                costate = summed(terms, costate.peaks)
            else:
                costate = later.A.T @ costate + stage.Q @ states.pop()
            yield move, costate


class AveragedCost(CondensedCost):
    """The mean cost of one input sequence over sampled models. States are predicted on the `nominal` stages."""

    def __init__(self, nominal: Sequence[Stage], members: Sequence[CondensedCost]) -> None:
        super().__init__(nominal)
        self.members = members

    def hessian(self, inputs: Inputs) -> np.ndarray:
        return self._mean(CondensedCost.hessian, inputs)

    def linear_terms(self, x: np.ndarray, size: float = 1.0, first: int = 0) -> tuple[np.ndarray, float]:
        slopes, costs = zip(*(member.linear_terms(x, size, first) for member in self.members), strict=True)
        return np.mean(slopes, axis=0), float(np.mean(costs))

    def hessian_product(self, inputs: Inputs, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._mean(CondensedCost.hessian_product, inputs, values, columns)

    def state_gradient(self, first: int, inputs: Inputs, values: np.ndarray) -> np.ndarray:
        return self._mean(CondensedCost.state_gradient, first, inputs, values)

    def _mean(self, method: Any, *arguments: Any) -> Any:
        return sum(method(member, *arguments) for member in self.members) / len(self.members)


def condensed_laws(cost: CondensedCost, schedule: Sequence[np.ndarray], count: int) -> list[Law]:
    """The optimal laws of the first `count` moves, when `schedule[k]` lists move k's columns.

    Unlike the Riccati recursion this needs no dense matrix, but it loses digits over a long horizon.
    """
    moves = np.repeat(np.arange(len(schedule)), [len(columns) for columns in schedule])
    columns = np.concatenate(schedule)
    hessian, laws = cost.hessian(Inputs(moves, columns)), []
    for move in range(min(count, len(schedule))):
        first = int(np.searchsorted(moves, move))
        later, f = Inputs(moves[first:], columns[first:]), None
        values = np.linalg.solve(hessian[first:, first:], np.eye(len(moves) - first, len(schedule[move])))
        if cost.is_affine:
            f = -cost.linear_terms(np.zeros(cost.n), first=move)[0][later] @ values
        laws.append(Law(cost.state_gradient(move, later, values).T, f))
    return laws


def _widened(values: Any, count: int) -> Any:
    if not sp.issparse(values):
        return np.pad(values, ((0, 0), (0, count - values.shape[1])))
    ends = np.pad(values.indptr, (0, count - values.shape[1]), mode="edge")
    return sp.csc_array((values.data, values.indices, ends), (values.shape[0], count))
