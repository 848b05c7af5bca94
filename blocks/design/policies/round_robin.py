"""Policy `round-robin`."""

from __future__ import annotations

from ...problems.devices import Set
from ..choice import Choice
from ..planning.timetable import OpenLoopSchedule, in_turn
from ..situation import Situation


class RoundRobin(OpenLoopSchedule):
    """The candidates in turn, K at a time, with the gain that is optimal for that schedule. Sensors likewise."""

    name = "round-robin"

    def wanted(self, situation: Situation, choice: Choice, turn: int) -> Set:
        return in_turn(choice, turn)
