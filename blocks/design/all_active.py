"""Policy `all`."""

from __future__ import annotations

import numpy as np

from ..network.devices import Set
from .policy import Policy, Situation


class AllActive(Policy):
    """Every available candidate at once, whatever K and L are: a bound on what a choice could gain."""

    name = "all"
    unlimited = True

    def choose(self, situation: Situation) -> np.ndarray:
        return np.flatnonzero(situation.actuators.available)

    def first_sensors(self, situation: Situation) -> np.ndarray:
        return np.flatnonzero(situation.sensor_choice.available)

    def choose_sensors(self, situation: Situation, actuators: Set) -> np.ndarray:
        return self.first_sensors(situation)
