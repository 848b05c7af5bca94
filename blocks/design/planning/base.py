"""The base of the policies whose gains and sensors come from the terminal cost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics.scheduling.stage import Law
from ...problems.devices import Set
from ..inputs.constrained import best_laws
from ..inputs.feedback import while_held
from ..inputs.schedule import FOREVER
from ..policy import Policy
from ..situation import Situation
from .holding import end_of_hold, expected_hold, had_better_stay
from .sensor_plan import planned_sensors


def held_laws(situation: Situation, actuators: Set, stays: bool) -> list[Law]:
    """For a set that `stays` for ever, or else for its expected hold."""
    until = end_of_hold(situation, actuators, expected_hold(situation))
    schedule = (actuators, until), (actuators if stays else None, FOREVER)
    return while_held(situation, schedule, best_laws(situation, schedule))


class PlanningPolicy(Policy):
    """Its gain is the best for holding the set as long as the rules suggest, and the relaxed future after that."""

    most_states: int | None = None

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        return held_laws(situation, actuators, had_better_stay(situation, actuators))

    def _sensors(self, situation: Situation, actuators: Set | None, error: np.ndarray) -> Set:
        return planned_sensors(situation, error)
