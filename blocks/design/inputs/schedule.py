"""Schedules: which set acts until when."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...problems.devices import Set
from ..memory import Schedule as Schedule
from ..situation import Situation

FOREVER = 2**62
_OPEN_ENDED = 2**20  # the ticks that always seem to be left of a run without a set end


def phases(situation: Situation, schedule: Schedule, first: int) -> Iterator[tuple[Set | None, int, int]]:
    """Each set from tick `first` to the end of the run, with its first tick and its end."""
    for chosen, until in schedule:
        stop = min(until, situation.spec.steps or (first + _OPEN_ENDED if until == FOREVER else until))
        if stop > first:
            yield chosen, first, stop
            first = stop


def set_on(schedule: Schedule, tick: int) -> Set | None:
    for chosen, until in schedule:
        if until > tick:
            return chosen
    return None


def ticks_left(situation: Situation) -> int:
    return _OPEN_ENDED if situation.spec.steps is None else situation.spec.steps - situation.tick


def next_choice(situation: Situation, tick: int) -> int:
    """The first tick, from this one on, on which the actuators are chosen."""
    return situation.next_due(situation.task.architecture_period, tick)


def move_starts(situation: Situation, moves: list[int]) -> np.ndarray:
    return situation.tick + np.cumsum(moves) - moves
