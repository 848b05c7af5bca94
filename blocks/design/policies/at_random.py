"""Policy `random`."""

from __future__ import annotations

import numpy as np

from ...problems.devices import Set
from ..choice import Choice
from ..open_loop.timetable import OpenLoopSchedule
from ..situation import Situation


class Random(OpenLoopSchedule):
    r"""A set drawn from the run's seed for each period, with the gain that is optimal for that schedule.

    Sensors are drawn likewise.

    Notes
    -----
    On each turn every candidate draws a uniform score, and the set is the fullest allowed one by those scores. So with
    K of M and no other limits, each set has the probability

    .. math:: \Pr(S) = \binom{M}{K}^{-1}

    The gain sees the draws to come. Turns and gains are as for `RoundRobin`.

    Examples
    --------
    >>> from netloop import Problem, Random, simulate
    >>> problem = Problem([[0.9, 0.2], [0.2, 0.9]], x0=[5, 1])
    >>> run = simulate(problem, Random(), actuators=1, steps=30, seed=1)
    >>> sorted({run.active_actuators(tick)[0] for tick in range(30)})
    [0, 1]
    """

    name = "random"

    def wanted(self, situation: Situation, choice: Choice, turn: int) -> Set:
        # Each turn has a stream of its own, so that the gain can see the draws to come.
        devices, seeds = choice.rules.devices, situation._memory.seeds
        if devices.kind not in seeds:
            seeds[devices.kind] = int(situation.ctx.rng.integers(2**63))
        return choice.by_rank(np.random.default_rng([seeds[devices.kind], turn]).random(len(devices)))
