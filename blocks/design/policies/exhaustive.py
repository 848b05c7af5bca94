"""Policy `exhaustive`."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from graphs.checks import whole_number
from graphs.errors import TooLargeError

from ...numerics.linalg.ties import rounded
from ...problems.devices import Set
from ...problems.limits import Rules
from ..caches import Cache
from ..enlarging import refuse_holding
from ..policy import Policy
from ..rescaling import own_units
from ..situation import Situation, Task

_MOST_ENTRIES = 2**27  # of all the cost matrices of one model: 1 GB

_SOLUTIONS: Cache[tuple[list[Set], np.ndarray, np.ndarray]] = Cache(2)


class Exhaustive(Policy):
    r"""The set of K with the least LQR cost x'Px from here, among all sets. Stabilizing sets come first.

    Parameters
    ----------
    limit : int, default 200000
        The most Riccati solves of the whole run, where one with n > 50 states counts (n / 50)^3 times. A run that
        needs more, or over 1 GB for one model's solutions, is refused with a `TooLargeError`.

    Notes
    -----
    With the Riccati solution :math:`P_S` of `Fixed`, it chooses

    .. math:: S^* = \operatorname{arg}\min_{|S| = K} x^T P_S x

    and applies that set's LQR gain. Under `Limits` it compares all allowed sets, with their prices added.

    Examples
    --------
    >>> from netloop import Exhaustive, Problem, simulate
    >>> problem = Problem([[0.9, 0, 0], [0, 0.9, 0], [0, 0, 0.9]], x0=[4, 1, 5])
    >>> simulate(problem, Exhaustive(), actuators=2, steps=5).active_actuators(0)
    [0, 2]
    """

    name = "exhaustive"
    _reads_all_states = True

    def __init__(self, *, limit: int = 200_000) -> None:
        self.limit = whole_number("limit", limit, 1)

    def check(self, task: Task) -> None:
        super().check(task)
        refuse_holding(task, self.name)
        n, candidates = task.spec.n, len(task.spec.actuators)
        sets, models = sum(math.comb(candidates, size) for size in _sizes(task.actuators)), task.changes() + 1
        if sets * models * max(n, 50) ** 3 > self.limit * 50**3 or sets * n * n > _MOST_ENTRIES:
            size = f"{sets:,}" if sets < 10**15 else f"about 1e{math.log10(sets):.0f}"
            raise TooLargeError(
                f"Policy 'exhaustive' would solve {size} sets ({task.count} of {candidates}) with {n} states "
                f"for {models:,} model(s). Its limit is {self.limit:,} solves at 50 states, and 1 GB. "
                "Use the policy 'lookahead' or 'greedy'."
            )

    def choose(self, situation: Situation) -> Set:
        situation = own_units(situation)
        sets, matrices, stabilizing = situation._caches.get(
            _SOLUTIONS,
            (situation.key(situation.tick), _sizes(situation.actuators.rules)),
            lambda: _solve_all(situation),
        )
        choice = situation.actuators
        if choice.rules.priced:
            prices = choice.prices(max(choice.hold, choice.rules.dwell))
            costs = matrices @ situation.x @ situation.x + [prices[list(each)].sum() for each in sets]
        else:
            # The choice does not depend on the state's size, and a decayed state's square underflows.
            x = situation.x / (np.abs(situation.x).max() or 1.0)
            costs = matrices @ x @ x
        return next(sets[k] for k in np.lexsort((rounded(costs), ~stabilizing)) if choice.allows(sets[k]))


def _sizes(rules: Rules) -> range:
    return range(rules.least, rules.most + 1)


def _solve_all(situation: Situation) -> tuple[list[Set], np.ndarray, np.ndarray]:
    scorer, candidates = situation.scorer(), range(len(situation.spec.actuators))
    sets = [chosen for size in _sizes(situation.actuators.rules) for chosen in combinations(candidates, size)]
    solutions = [scorer.solve(chosen) for chosen in sets]
    return sets, np.array([each.P for each in solutions]), np.array([each.stabilizing for each in solutions])
