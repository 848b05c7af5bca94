"""The base of the policies whose gains and sensors come from the terminal cost."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from ...problems.devices import Set
from ..extension import extended
from ..policy import Policy
from ..sensors.worth import next_covariance, sensors_for
from ..situation import Situation
from .constrained import best_gains
from .feedback import while_held
from .holding import end_of_hold, expected_hold
from .schedule import FOREVER
from .sensor_plan import planned_sensors


class PlanningPolicy(Policy):
    """Its gain is the best for holding the set as long as the rules suggest, and the relaxed future after that."""

    most_states: int | None = None

    def gains(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        situation = extended(situation)
        schedule = (actuators, end_of_hold(situation, actuators, expected_hold(situation))), (None, FOREVER)
        return while_held(situation, schedule, best_gains(situation, schedule))

    def choose_sensors(self, situation: Situation, actuators: Set) -> Iterable[int]:
        return sensors_for(situation, next_covariance(situation), partial(planned_sensors, situation))

    def first_sensors(self, situation: Situation) -> Iterable[int]:
        return sensors_for(situation, situation.covariance, partial(planned_sensors, situation))
