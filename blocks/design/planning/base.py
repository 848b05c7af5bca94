"""The base of the policies whose gains and sensors come from the terminal cost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics.scheduling.stage import Law
from ...problems.devices import Set
from ..policy import Policy
from ..situation import Situation
from .constrained import best_laws
from .feedback import while_held
from .holding import end_of_hold, expected_hold, had_better_stay
from .schedule import FOREVER
from .sensor_plan import planned_sensors


class PlanningPolicy(Policy):
    """Its gain is the best for holding the set as long as the rules suggest, and the relaxed future after that."""

    most_states: int | None = None

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        then = actuators if had_better_stay(situation, actuators) else None
        schedule = (actuators, end_of_hold(situation, actuators, expected_hold(situation))), (then, FOREVER)
        return while_held(situation, schedule, best_laws(situation, schedule))

    def _sensors(self, situation: Situation, actuators: Set | None, error: np.ndarray) -> Set:
        return planned_sensors(situation, error)
