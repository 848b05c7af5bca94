"""The exact optimum of a run without noise under real actuators, by Clarabel and brute force, without the planner."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

_SETTINGS = clarabel.DefaultSettings()
_SETTINGS.verbose = False


class WholeRun:
    """`case` has the arguments of a `Problem`, with matrices for A, B and C and diagonals for the weights.

    Its limits on states and outputs are taken as hard.
    """

    def __init__(self, case: dict[str, Any], steps: int) -> None:
        A, B, x0 = case["A"], case["B"], case["x0"]
        (n, m), self.case, self.steps = B.shape, case, steps
        self.m, self.delays = m, np.zeros(m, dtype=int) + case.get("delay", 0)
        forced, free = np.zeros((steps + 1, n, steps, m)), [x0]
        for tick in range(steps):
            forced[tick + 1] = np.tensordot(A, forced[tick], 1)
            for column in np.flatnonzero(self.delays <= tick):
                forced[tick + 1, :, tick - self.delays[column], column] += B[:, column]
            free.append(A @ free[-1] + case.get("load", 0.0))
        self.forced, self.free = forced.reshape(steps + 1, n, -1), np.array(free)
        self.moves = np.eye(steps * m) - np.eye(steps * m, k=-m)
        roots = [
            np.sqrt(case.get(name, usual) + np.zeros(size))
            for name, usual, size in (("Q", 1, n), ("R", 1, m), ("rate_cost", 0, m))
        ]
        self.weighted = np.vstack(
            [
                *(roots[0][:, None] * self.forced),
                np.diag(np.tile(roots[1], steps)),
                np.tile(roots[2], steps)[:, None] * self.moves,
            ]
        )
        self.offset = np.append(roots[0] * (self.free - case.get("reference", 0.0)), np.zeros(2 * steps * m))
        self._hessian = sp.csc_array(np.triu(2 * self.weighted.T @ self.weighted))

    def limits(self, name: str, size: int, ticks: range) -> np.ndarray:
        """Low and high, each with `size` entries for each tick."""
        given = self.case.get(name, (-np.inf, np.inf))
        pairs = [given(tick) if callable(given) else given for tick in ticks]
        return np.array(
            [[np.broadcast_to(pair[side], size) for pair in pairs] for side in (0, 1)], float
        ).reshape(2, -1)

    def cost(self, schedule: Sequence[Sequence[int]] = ()) -> float:
        """With those sets on the first ticks. On the others, each actuator may act or not."""
        steps, m, C = self.steps, self.m, self.case.get("C", np.eye(self.free.shape[1]))
        inputs, rates = (self.limits(name, m, range(steps)) for name in ("input_limits", "rate_limits"))
        idle = np.ravel(
            [[k not in chosen for k in range(m)] for chosen in schedule]
            + [[False] * m] * (steps - len(schedule))
        )
        holds, undecided = self.case.get("idle") == "hold", np.arange(steps * m) >= m * len(schedule)
        inputs[0, undecided], inputs[1, undecided] = (
            np.minimum(inputs[0, undecided], 0),
            np.maximum(inputs[1, undecided], 0),
        )
        (rates if holds else inputs)[:, idle] = 0.0
        if holds:
            inputs[:, idle] = np.minimum(inputs[0, idle], 0), np.maximum(inputs[1, idle], 0)
        states = self.limits("state_limits", C.shape[1], range(1, steps + 1)) - self.free[1:].ravel()
        outputs = self.limits("output_limits", len(C), range(1, steps + 1)) - (self.free[1:] @ C.T).ravel()
        rows = np.vstack([np.eye(steps * m), self.moves, *self.forced[1:], *(C @ self.forced[1:])])
        low, high = np.hstack([inputs, rates, states, outputs])
        equal, above, below = low == high, (low < high) & (high < np.inf), (low < high) & (low > -np.inf)
        cones = [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
        ]
        found = clarabel.DefaultSolver(
            self._hessian,
            2 * self.weighted.T @ self.offset,
            sp.csc_array(np.vstack([rows[equal], rows[above], -rows[below]])),
            np.concatenate([high[equal], high[above], -low[below]]),
            cones,
            _SETTINGS,
        ).solve()
        solved = str(found.status) in ("Solved", "AlmostSolved")
        return float(np.sum((self.weighted @ found.x + self.offset) ** 2)) if solved else np.inf

    def least_cost(self, least: int, most: int, guess: Sequence[Sequence[int]] = ()) -> float:
        """Over all schedules of sets of those sizes. A beginning is dropped once it costs more than the best.

        A good `guess` only saves time.
        """
        sets = [each for size in range(least, most + 1) for each in combinations(range(self.m), size)]
        best = self.cost(guess) if len(guess) == self.steps else np.inf

        def search(beginning: list[Any]) -> None:
            nonlocal best
            for cost, schedule in sorted(
                (self.cost([*beginning, each]), [*beginning, each]) for each in sets
            ):
                if cost < best and len(schedule) == self.steps:
                    best = cost
                elif cost < best:
                    search(schedule)

        search([])
        return best

    def excess(self, u: np.ndarray, active: np.ndarray) -> float:
        """The most by which a run's inputs break a hard limit."""
        inputs, rates = (
            self.limits(name, self.m, range(self.steps)) for name in ("input_limits", "rate_limits")
        )
        u, active, steps = u.ravel(), active.ravel(), self.moves @ u.ravel()
        idle = (steps if self.case.get("idle") == "hold" else u)[~active]
        return max(
            np.abs(each).max(initial=0.0)
            for each in ((u - np.clip(u, *inputs))[active], steps - np.clip(steps, *rates), idle)
        )
