"""Policy `random`."""

from __future__ import annotations

import numpy as np

from ...problems.devices import Set
from ..choice import Choice
from ..planning.timetable import OpenLoopSchedule
from ..situation import Situation


class Random(OpenLoopSchedule):
    """A set drawn from the run's seed for each period, with the gain that is optimal for that schedule.

    Sensors are drawn likewise.
    """

    name = "random"

    def wanted(self, situation: Situation, choice: Choice, turn: int) -> Set:
        # Each turn has a stream of its own, so that the gain can see the draws to come.
        devices, seeds = choice.rules.devices, situation._memory.seeds
        if devices.kind not in seeds:
            seeds[devices.kind] = int(situation.ctx.rng.integers(2**63))
        return choice.by_rank(np.random.default_rng([seeds[devices.kind], turn]).random(len(devices)))
