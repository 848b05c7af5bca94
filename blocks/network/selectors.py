"""The switches between the candidates and the active devices."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from .devices import Devices, Set
from .signals import Design, Measurement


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
    """Passes on only the active sensors' readings, as a `Measurement`. A design takes effect on the next tick.

    `first` is the set for tick 0, or a function of the block's context that gives it. Without it
    there is state feedback: `y` is the readings themselves, and every sensor counts as active.
    """

    pure = True
    inputs = ("readings", "design")
    outputs = ("y", "active")
    feedthrough = ("readings",)

    def __init__(self, sensors: Devices, first: Set | Callable[[Context], Set] | None = None) -> None:
        self.sensors, self.first = sensors, first
        self.defaults = {"design": None}
        self._everyone = np.ones(len(sensors), dtype=bool)

    def start(self, ctx: Context) -> Set | None:
        return self.first(ctx) if callable(self.first) else self.first

    def output(self, ctx: Context, active: Set | None, readings: Any) -> tuple[Any, np.ndarray]:
        if active is None:
            return readings, self._everyone
        rows = self.sensors.channels(active)
        readings = arrays.signal_vector("readings", readings, self.sensors.channel_count)
        return Measurement(rows, readings[rows]), self.sensors.mask(active)

    def update(self, ctx: Context, active: Set | None, readings: Any, design: Design | None) -> Set | None:
        return active if design is None or design.sensors is None else design.sensors
