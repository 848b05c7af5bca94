"""Local search over schedules, where each trial is judged exactly by an evaluator.

A neighbour of a schedule z swaps the columns of two devices over a span of segments, or turns one device on or off
there. Under a dwell time it may also shift such a span by one segment, as a run of the least length can only move as
a whole. The neighbours are tried in the order of an estimate of their change in cost, and the first that lowers the
cost is taken. See E. Aarts and J. Lenstra, Local Search in Combinatorial Optimization, 1997.

The exchange search is far quicker, but it changes one segment at a time, and predicts the effect as if no other limit
were met or left. This one is for limits that tie segments together, and for holds that are too long to condense.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..linalg.ties import rounded
from .qp import SoftQP
from .rules import MinimumDwell, ScheduleRules

_MOST_BARRED = 200  # neighbours of one schedule that break a rule, after which the rest are left untried
_MOST_FLIPS = 500_000  # entries in all the neighbours whose change is estimated


class Evaluation(NamedTuple):
    """A `schedule`, and its `rank`, which is lower for a better one. `details` are the evaluator's own."""

    rank: Any
    schedule: np.ndarray
    details: Any = None


class Estimator(NamedTuple):
    """Flipping some entries of a schedule changes its cost by about the sum of their `changes` and `interactions`.

    `changes` is infinite for a device that is not worth a trial. `interactions` has a row and a column for each entry.
    Where the estimate `is_exact`, a neighbour that promises nothing is not tried.
    """

    changes: np.ndarray
    interactions: np.ndarray | None = None
    is_exact: bool = False


class Evaluator(Protocol):
    """Judges schedules. After `patience` neighbours in a row that are no better, the search ends."""

    patience: int

    @property
    def is_exhausted(self) -> bool:
        """Whether it has done as much work as one plan may take."""

    def evaluate(self, schedule: np.ndarray, price: float, rival: Evaluation | None) -> Evaluation | None:
        """The schedule at that price of its devices; None unless it is better than the rival."""

    def estimator(self, current: Evaluation) -> Estimator:
        """How the cost would change near this schedule."""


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
            neighbours = allowed(_neighbours(current.schedule, evaluator.estimator(current), rules))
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


def _neighbours(schedule: np.ndarray, estimator: Estimator, rules: ScheduleRules) -> Iterator[np.ndarray]:
    """Those with the best estimate come first."""
    movable = np.isfinite(estimator.changes).all(axis=0) & rules.available & ~rules.locked.all(axis=0)
    own, sizes = schedule[:, movable], schedule.sum(axis=1)
    flips = _swaps(own, estimator.changes[:, movable], resizing=rules.least < rules.most)
    if any(isinstance(each, MinimumDwell) for each in rules.constraints):
        flips = np.concatenate([flips, _shifts(own)])
    resized = sizes + (flips * np.where(own, -1, 1).astype(np.int8)).sum(axis=2)
    flips = flips[((rules.least <= resized) & (resized <= rules.most)).all(axis=1)]
    flat = flips.reshape(len(flips), own.size).astype(float)
    estimates = flat @ estimator.changes[:, movable].ravel()
    if estimator.interactions is not None:
        entries = np.flatnonzero(np.broadcast_to(movable, schedule.shape))
        estimates += ((flat @ estimator.interactions[np.ix_(entries, entries)]) * flat).sum(axis=1)
    priced = rules.running.any() or rules.switching.any()
    for k in np.argsort(rounded(estimates), kind="stable").tolist():
        if estimator.is_exact and not priced and estimates[k] >= 0:
            return
        neighbour = schedule.copy()
        neighbour[:, movable] = own ^ flips[k]
        yield neighbour


def _spans(segments: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first and the last segment of every span, and a mask of its segments."""
    (firsts, lasts), rows = np.triu_indices(segments), np.arange(segments)
    return firsts, lasts, (firsts[:, None] <= rows) & (rows <= lasts[:, None])


def _swaps(schedule: np.ndarray, changes: np.ndarray, resizing: bool) -> np.ndarray:
    """For each swap, the entries that it flips. Of too many, those with the least sum of `changes` are kept."""
    (segments, devices), (firsts, lasts, within) = schedule.shape, _spans(len(schedule))
    if resizing:  # to swap with a column that is always off, or always on, turns a device off or on
        schedule = np.column_stack([schedule, np.zeros(segments, dtype=bool), np.ones(segments, dtype=bool)])
    one, other = np.triu_indices(devices, 1, schedule.shape[1])
    differ = schedule[:, one] != schedule[:, other]
    spans, pairs = np.nonzero(differ[firsts] & differ[lasts])
    if len(spans) > (most := _MOST_FLIPS // max(schedule.size, 1)):
        padded = np.pad(changes, ((1, 0), (0, 2)))
        sums = np.cumsum((padded[:, one] + padded[:, other]) * np.pad(differ, ((1, 0), (0, 0))), axis=0)
        kept = np.argsort(rounded(sums[lasts[spans] + 1, pairs] - sums[firsts[spans], pairs]), kind="stable")[
            :most
        ]
        spans, pairs = spans[kept], pairs[kept]
    flips = np.zeros((len(spans), *schedule.shape), dtype=bool)
    for device in (one, other):
        flips[np.arange(len(spans)), :, device[pairs]] = differ.T[pairs] & within[spans]
    return flips[:, :, :devices]


def _shifts(schedule: np.ndarray) -> np.ndarray:
    """The same for each span that is made one segment later, or earlier."""
    firsts, lasts, within = _spans(len(schedule))
    shifts = []
    for shifted in (
        np.concatenate([schedule[:1], schedule[:-1]]),
        np.concatenate([schedule[1:], schedule[-1:]]),
    ):
        differ = shifted != schedule
        switches = differ.any(axis=1)
        shifts.append(differ & within[switches[firsts] & switches[lasts] & (firsts < lasts), :, None])
    return np.concatenate(shifts)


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

    def estimator(self, current: Evaluation) -> Estimator:
        """An input that leaves goes to 0, and one that enters takes its best value while the others stay."""
        schedule, solution, (low, high) = current.schedule, current.details, self._programme.box
        hessian, curvatures = self._programme.hessian, self._programme.hessian.diagonal()
        entering = self._programme.box.clip(-solution.gradient / curvatures)
        steps = np.where(schedule.ravel()[self._items], -solution.inputs, entering)
        changes = np.bincount(
            self._items, steps * (2 * solution.gradient + curvatures * steps), schedule.size
        )
        if not self._forces_inputs:
            return Estimator(changes.reshape(schedule.shape))
        # Forced inputs cannot make way for one another, so it matters which of them act together.
        by_item = steps[:, None] * (self._items[:, None] == np.arange(schedule.size))
        interactions = by_item.T @ (hessian - np.diag(curvatures)) @ by_item
        is_exact = bool((low == high).all()) and not solution.meets_state_limit
        return Estimator(changes.reshape(schedule.shape), interactions, is_exact)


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

    def estimator(self, current: Evaluation) -> Estimator:
        worth, members = rounded(self._benefits(current.details)), current.schedule[0]
        promising = np.flatnonzero((worth > 0) & self._available & ~members)
        newcomers = promising[np.argsort(-worth[promising], kind="stable")[: self._NEWCOMERS]]
        changes = np.where(members, worth, np.inf)
        changes[newcomers] = -worth[newcomers]
        return Estimator(changes[None])
