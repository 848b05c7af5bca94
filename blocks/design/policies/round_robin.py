"""Policy `round-robin`."""

from __future__ import annotations

from ...problems.devices import Set
from ..choice import Choice
from ..open_loop.timetable import OpenLoopSchedule, in_turn
from ..situation import Situation


class RoundRobin(OpenLoopSchedule):
    r"""The candidates in turn, K at a time, with the gain that is optimal for that schedule. Sensors likewise.

    A turn lasts for the architecture period, or for as many of those as the dwell time needs. Required devices stay
    on, and the others move on only as fast as `max_changes` allows.

    Notes
    -----
    Of M candidates, turn j has those at the positions

    .. math:: S_j = \{ (j K + i) \bmod M : i = 0, \dots, K - 1 \}

    The gain is that of `OpenLoop` for this schedule. Where the whole run is unknown or too large, it is optimal for
    the next 8 ticks and the terminal cost of `Lookahead`.

    Examples
    --------
    >>> from netloop import Problem, RoundRobin, simulate
    >>> run = simulate(Problem([[0.9, 0.2], [0.2, 0.9]], x0=[5, 1]), RoundRobin(), actuators=1, steps=5)
    >>> [run.active_actuators(tick) for tick in range(3)]
    [[0], [1], [0]]
    """

    name = "round-robin"

    def wanted(self, situation: Situation, choice: Choice, turn: int) -> Set:
        return in_turn(choice, turn)
