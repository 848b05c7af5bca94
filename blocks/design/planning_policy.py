"""The base of the policies whose gains and sensors come from the terminal cost."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..numerics.mpc.stage import Law
from ..problems.devices import Set
from .mpc.dwell import end_of_hold, expected_hold, fixed_set_costs_less
from .mpc.inputs import optimal_laws
from .mpc.problem import ControlProblem, problem_of
from .mpc.schedule import FOREVER, Plan, while_held
from .mpc.sensors import planned_sensors
from .policy import Policy
from .sensors.worth import worthiest_sensors
from .situation import Situation


def held_laws(problem: ControlProblem, actuators: Set, stays: bool) -> list[Law]:
    """For a set that `stays` for ever, or else for its expected hold."""
    until = end_of_hold(problem, actuators, expected_hold(problem))
    schedule = (actuators, until), (actuators if stays else None, FOREVER)
    return while_held(problem, Plan(schedule, optimal_laws(problem, schedule)))


class PlanningPolicy(Policy):
    """Its gain is the best for holding the set as long as the rules suggest, and the relaxed future after that."""

    most_states: int | None = None
    _reads_all_states = True
    _holds_its_set = False

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        problem = problem_of(situation)
        return held_laws(problem, actuators, fixed_set_costs_less(problem, actuators))

    def _sensors(self, situation: Situation, actuators: Set | None, error: np.ndarray) -> Set:
        greedy = partial(worthiest_sensors, situation)
        return planned_sensors(problem_of(situation), situation.sensor_choice, error, greedy)
