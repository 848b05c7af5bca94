"""Local search over schedules, where each trial is judged exactly by an evaluator.

A neighbour of a schedule z swaps the columns of two devices over a span of segments, or turns one device on or off
there. The neighbours are tried in the order of a first-order estimate of their change in cost, and the first that
lowers the cost is taken. See E. Aarts and J. Lenstra, Local Search in Combinatorial Optimization, 1997.

The exchange search is far quicker, but it changes one segment at a time, and predicts the effect as if no other limit
were met or left. This one is for limits that tie segments together, and for holds that are too long to condense.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..linalg.ties import rounded
from .qp import SoftQP
from .rules import ScheduleRules

_MOST_BARRED = 200  # neighbours of one schedule that break a rule, after which the rest are left untried


class Evaluation(NamedTuple):
    """A `schedule`, and its `rank`, which is lower for a better one. `details` are the evaluator's own."""

    rank: Any
    schedule: np.ndarray
    details: Any = None


class Evaluator(Protocol):
    """Judges schedules. After `patience` neighbours in a row that are no better, the search ends."""

    patience: int

    @property
    def is_exhausted(self) -> bool:
        """Whether it has done as much work as one plan may take."""

    def evaluate(self, schedule: np.ndarray, price: float, rival: Evaluation | None) -> Evaluation | None:
        """The schedule at that price of its devices; None unless it is better than the rival."""

    def estimates(self, current: Evaluation) -> np.ndarray:
        """For each segment and device, about how the cost changes if the device is flipped; inf to leave it."""


def local_search(starts: Sequence[np.ndarray], evaluator: Evaluator, rules: ScheduleRules) -> np.ndarray:
    """The best schedule that descent makes of the starts, the most promising first. On a tie, the earlier one."""
    seen: set[bytes] = set()

    def allowed(schedules: Iterator[np.ndarray]) -> Iterator[tuple[np.ndarray, float]]:
        barred = 0
        for schedule in schedules:
            if (key := schedule.tobytes()) not in seen:
                seen.add(key)
                if (price := rules.price(schedule)) < np.inf:
                    yield schedule, price
                elif (barred := barred + 1) > _MOST_BARRED:
                    return

    def descend(current: Evaluation) -> Evaluation:
        while not evaluator.is_exhausted:
            neighbours = allowed(_neighbours(current.schedule, evaluator.estimates(current), rules))
            for _, (schedule, price) in zip(range(evaluator.patience), neighbours, strict=False):
                if (better := evaluator.evaluate(schedule, price, current)) or evaluator.is_exhausted:
                    break
            else:
                return current
            current = better or current
        return current

    evaluated = [evaluator.evaluate(schedule, price, None) for schedule, price in allowed(iter(starts))]
    ranked = sorted(filter(None, evaluated), key=lambda each: each.rank)
    return min(map(descend, ranked), key=lambda each: each.rank).schedule if ranked else starts[0]


def _neighbours(schedule: np.ndarray, estimates: np.ndarray, rules: ScheduleRules) -> Iterator[np.ndarray]:
    """Those with the best estimate come first."""
    devices = np.flatnonzero(np.isfinite(estimates).all(axis=0) & rules.available & ~rules.locked.all(axis=0))
    own, changes = schedule[:, devices], estimates[:, devices]
    if rules.least < rules.most:  # to swap with a column that is always off, or always on, resizes the set
        own = np.column_stack([own, np.zeros(len(own), dtype=bool), np.ones(len(own), dtype=bool)])
        changes = np.pad(changes, ((0, 0), (0, 2)))
    one, other = np.triu_indices(len(devices), 1, own.shape[1])
    differ = own[:, one] != own[:, other]
    sums = np.cumsum(np.pad((changes[:, one] + changes[:, other]) * differ, ((1, 0), (0, 0))), axis=0)
    firsts, lasts = np.triu_indices(len(schedule))
    sizes = schedule.sum(axis=1, keepdims=True)
    missized = differ & np.where(
        other == len(devices), sizes <= rules.least, (other > len(devices)) & (sizes >= rules.most)
    )
    barred = np.cumsum(np.pad(missized, ((1, 0), (0, 0))), axis=0)
    spans, pairs = np.nonzero(differ[firsts] & differ[lasts] & (barred[lasts + 1] == barred[firsts]))
    totals = rounded(sums[lasts[spans] + 1, pairs] - sums[firsts[spans], pairs])
    for k in np.argsort(totals, kind="stable").tolist():
        span, pair = slice(firsts[spans[k]], lasts[spans[k]] + 1), [one[pairs[k]], other[pairs[k]]]
        swapped, neighbour = own.copy(), schedule.copy()
        swapped[span, pair] = own[span, pair[::-1]]
        neighbour[:, devices] = swapped[:, : len(devices)]
        yield neighbour


class QPEvaluator:
    """Judges a schedule by its exact QP. Input k of the programme belongs to the schedule's flat entry `items[k]`."""

    patience = 48
    _MOST_WORK = 300  # small programmes, for one plan
    _WORTHWHILE = 1e-4  # of the cost, that a neighbour must save

    def __init__(self, programme: SoftQP, items: np.ndarray) -> None:
        self._programme, self._items = programme, items
        self._forces_inputs = bool(programme.box.clip(0.0).any())
        self._least_cost, self._is_needed = np.inf, True

    @property
    def is_exhausted(self) -> bool:
        return self._programme.work > self._MOST_WORK or not self._is_needed

    def evaluate(self, schedule: np.ndarray, price: float, rival: Evaluation | None) -> Evaluation | None:
        goal = np.inf if rival is None else rival.rank - self._WORTHWHILE * abs(rival.rank)
        if (solution := self._programme.solve(schedule.ravel()[self._items], goal - price)) is None:
            return None
        if rival is None and solution.cost + price < self._least_cost:
            # If the best start meets no state limit, the exchange search has seen the problem as it is.
            self._least_cost = solution.cost + price
            self._is_needed = self._forces_inputs or solution.meets_state_limit
        return Evaluation(solution.cost + price, schedule, solution)

    def estimates(self, current: Evaluation) -> np.ndarray:
        schedule, solution, curvatures = current.schedule, current.details, self._programme.hessian.diagonal()
        entering = self._programme.box.clip(-solution.gradient / curvatures)
        steps = np.where(schedule.ravel()[self._items], -solution.inputs, entering)
        changes = steps * (2 * solution.gradient + curvatures * steps)
        return np.bincount(self._items, changes, schedule.size).reshape(schedule.shape)


class HoldEvaluator:
    """Judges a schedule of one segment, a set that is held for long, by a Riccati solution over the hold.

    `cost(set)` gives whether the state gets away, and the cost. `benefits(set)` estimates each device's worth
    beside the set, less its price.
    """

    patience = 9
    _MOST_WORK = 27  # Riccati solutions
    _NEWCOMERS = 3  # devices from outside the set that are tried

    def __init__(
        self,
        cost: Callable[[tuple[int, ...]], tuple[bool, float]],
        benefits: Callable[[tuple[int, ...]], np.ndarray],
        available: np.ndarray,
    ) -> None:
        self._cost, self._benefits, self._available, self._work = cost, benefits, available, 0

    @property
    def is_exhausted(self) -> bool:
        return self._work >= self._MOST_WORK

    def evaluate(self, schedule: np.ndarray, price: float, rival: Evaluation | None) -> Evaluation | None:
        self._work += 1
        chosen = tuple(schedule[0].nonzero()[0].tolist())
        gets_away, cost = self._cost(chosen)
        rank = gets_away, rounded(cost + price)
        return Evaluation(rank, schedule, chosen) if rival is None or rank < rival.rank else None

    def estimates(self, current: Evaluation) -> np.ndarray:
        worth, members = rounded(self._benefits(current.details)), current.schedule[0]
        promising = np.flatnonzero((worth > 0) & self._available & ~members)
        newcomers = promising[np.argsort(-worth[promising], kind="stable")[: self._NEWCOMERS]]
        changes = np.where(members, worth, np.inf)
        changes[newcomers] = -worth[newcomers]
        return changes[None]
