"""Policy `exhaustive`."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from graphs.checks import whole_number
from graphs.errors import TooLargeError

from ..network.devices import Set
from .policy import Policy, Situation, Task

_MOST_ENTRIES = 2**27  # of all the cost matrices of one model: 1 GB


class Exhaustive(Policy):
    """The set of K with the least LQR cost x'Px from here, among all sets. Stabilizing sets come first.

    `limit` bounds the Riccati solves of the whole run, where one with n > 50 states counts (n / 50)^3 times.
    """

    name = "exhaustive"

    def __init__(self, *, limit: int = 200_000) -> None:
        self.limit = whole_number("limit", limit, 1)

    def check(self, task: Task) -> None:
        super().check(task)
        n, candidates = task.spec.n, len(task.spec.actuators)
        sets, models = math.comb(candidates, task.count), task.changes + 1
        if sets * models * max(n, 50) ** 3 > self.limit * 50**3 or sets * n * n > _MOST_ENTRIES:
            size = f"{sets:,}" if sets < 10**15 else f"about 1e{math.log10(sets):.0f}"
            raise TooLargeError(
                f"Policy 'exhaustive' would solve {size} sets ({task.count} of {candidates}) with {n} states "
                f"for {models:,} model(s). Its limit is {self.limit:,} solves at 50 states, and 1 GB. "
                "Use the policy 'lookahead' or 'greedy'."
            )

    def choose(self, situation: Situation) -> Set:
        sets, matrices = situation.recall(
            "exhaustive", situation.key(situation.tick), lambda: _solve_all(situation)
        )
        # The choice does not depend on the state's size, and a decayed state's square underflows.
        x = situation.x / (np.abs(situation.x).max() or 1.0)
        return sets[int(np.argmin(matrices @ x @ x))]


def _solve_all(situation: Situation) -> tuple[list[Set], np.ndarray]:
    scorer = situation.scorer()
    every = combinations(range(len(situation.spec.actuators)), situation.task.count)
    solutions = {chosen: scorer.solve(chosen) for chosen in every}
    sets = [chosen for chosen, solution in solutions.items() if solution.stabilizing] or list(solutions)
    return sets, np.array([solutions[chosen].P for chosen in sets])
