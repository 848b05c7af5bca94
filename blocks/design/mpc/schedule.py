"""Schedules and plans: which set acts until when, and under which laws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.mpc.stage import Law
from ...problems.devices import Set
from ..memory import Schedule as Schedule
from .problem import OPEN_ENDED, ControlProblem

FOREVER = 2**62
RELAXED: Schedule = ((None, FOREVER),)  # see terminal_cost.py
LONGEST_PLAN = 20  # moves that a plan spells out; a longer hold goes into the terminal cost


class Plan(NamedTuple):
    """A schedule, and a law for each of its first ticks."""

    schedule: Schedule
    laws: list[Law]


class PlannedPath(NamedTuple):
    """The optimal `inputs`, with a row for each move, and the `states` before and after each.

    `laws` give those inputs on that path. They are None where the laws without limits are optimal.
    The path `is_short` if limits beyond its end still matter.
    """

    moves: list[int]
    inputs: np.ndarray
    states: list[np.ndarray]
    laws: list[Law] | None
    is_short: bool = False


def phases(problem: ControlProblem, schedule: Schedule, first: int) -> list[tuple[Set | None, int, int]]:
    """Each set from tick `first` to the end of the run, with its first tick and its end."""
    found = []
    for chosen, until in schedule:
        stop = min(until, problem.spec.steps or (first + OPEN_ENDED if until == FOREVER else until))
        if stop > first:
            found.append((chosen, first, stop))
            first = stop
    return found


def set_on(schedule: Schedule, tick: int) -> Set | None:
    """The set of one tick; None in the relaxed future."""
    for chosen, until in schedule:
        if until > tick:
            return chosen
    return None


def sets_on(schedule: Schedule, ticks: range | list[int]) -> list[Set | None]:
    """The same for several ticks, in rising order."""
    sets, place = [], 0
    for tick in ticks:
        while place < len(schedule) and schedule[place][1] <= tick:
            place += 1
        sets.append(schedule[place][0] if place < len(schedule) else None)
    return sets


def move_starts(problem: ControlProblem, moves: list[int]) -> list[int]:
    """The tick on which each move starts, given their lengths."""
    return (problem.tick + np.cumsum(moves) - moves).tolist()


def while_held(problem: ControlProblem, plan: Plan) -> list[Law]:
    """Those of the laws that a design made now carries: they serve one set, until the next design."""
    sets = sets_on(
        plan.schedule, range(problem.tick, problem.tick + min(problem.ticks_to_serve, len(plan.laws)))
    )
    count = 1
    while count < len(sets) and sets[count] == sets[0]:
        count += 1
    return plan.laws[:count]
