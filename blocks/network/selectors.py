"""The switches between the candidates and the active devices."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from .devices import Devices
from .signals import Design


class ActuatorSelector(Block):
    """Sends the command to the active actuators, clipped to their `limits` (low, high) if they have any.

    Output `u` has an entry for every candidate column, zero where inactive, and `active` one for
    every actuator.
    """

    pure = True
    inputs = ("command", "design")
    outputs = ("u", "active")

    def __init__(self, actuators: Devices, limits: tuple[Any, Any] | None = None) -> None:
        self.actuators, self.limits = actuators, limits

    def output(
        self, ctx: Context, state: None, command: Any, design: Design
    ) -> tuple[np.ndarray, np.ndarray]:
        columns = self.actuators.channels(design.actuators)
        u = np.zeros(self.actuators.channel_count)
        u[columns] = arrays.signal_vector("command", command, len(columns))
        return u if self.limits is None else np.clip(u, *self.limits), self.actuators.mask(design.actuators)

    def initial(self, ctx: Context, state: None) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.actuators.channel_count), self.actuators.mask(())


class SensorSelector(Block):
    """Passes on the readings of the active sensors: all of them, under state feedback."""

    pure = True
    inputs = ("readings",)
    outputs = ("y", "active")

    def __init__(self, sensors: Devices) -> None:
        self.sensors = sensors
        self._everyone = np.ones(len(sensors), dtype=bool)

    def output(self, ctx: Context, state: None, readings: Any) -> tuple[Any, np.ndarray]:
        return readings, self._everyone
