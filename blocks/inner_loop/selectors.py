"""The switches between the candidates and the active devices."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from graphs.errors import InputError

from .. import arrays
from ..engine import Block, Context
from ..engine.places import Place
from ..problems.actuation import Actuation
from ..problems.devices import Devices, Set
from ..problems.goals import checked_limits
from ..problems.series import Series
from .signals import Design, Measurement
from .timing import made_on

# The sets that a command under way may be for, each with its first tick.
_History = tuple[tuple[int, Set], ...] | None


class ActuatorSelector(Block):
    """Sends the command to the active actuators, clipped to their `limits` (low, high) if they have any.

    Output `u` has an entry for every candidate column, zero where inactive, and `active` one for
    every actuator. A command that comes late, from a slower controller or through a delay, reaches only those
    of the active actuators that it was made for. The others stay idle until theirs arrives.

    Parameters
    ----------
    actuators : Devices
        The candidates, which are a problem's `actuators`.
    limits : tuple or Actuation, optional
        (low, high), each a number or an entry for each column of B, or a problem's `input_limits`.
        With a problem's `actuation` in their place, the block also keeps to the rate limits and holds idle inputs.
        If that needs the last input, it has the further input `past`, from `PastInputs`.

    Examples
    --------
    >>> from netloop import ActuatorSelector, Design, Diagram, Problem
    >>> d = Diagram()
    >>> switch = d.add("switch", ActuatorSelector(Problem([[1, 0], [0, 1]]).actuators, (-2, 2)))
    >>> d.connect(d.input("command", default=[5.0]), switch.command)
    >>> d.connect(d.input("design", default=Design(0, actuators=(1,), gains=())), switch.design)
    >>> d.run(1)["switch.u"].tolist()
    [[0.0, 2.0]]
    """

    pure = True
    inputs: tuple[str, ...] = ("command", "design")
    outputs = ("u", "active")
    _actuation: Actuation | None = None

    def __init__(self, actuators: Devices, limits: Any = None) -> None:
        self.actuators = actuators
        if isinstance(limits, Actuation):
            if limits.rates is not None or limits.holds:
                self._actuation, self.inputs = limits, (*self.inputs, "past")
            limits = limits.limits
        self.limits = checked_limits("limits", limits, actuators.channel_count)

    def start(self, ctx: Context) -> _History:
        if (chain := _late_path(ctx)) and not ctx.place.covers(controller := chain[-1]):
            raise InputError(
                f"it runs {ctx.place.rate()} and {controller.name!r} {controller.rate()}, so it cannot tell which "
                "actuators a command was made for. Let one of the two run on all the ticks of the other."
            )
        return None

    def output(
        self, ctx: Context, state: _History, command: Any, design: Design, *past: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The input for every candidate column, and which actuators are active."""
        active, made_for = self.actuators.mask(design.actuators), design.actuators
        ctx.work = None
        if chain := _late_path(ctx):
            made_for, ctx.work = _recalled(ctx, chain, state or (), design.actuators)
        columns = self.actuators.channels(made_for)
        u = np.zeros(self.actuators.channel_count)
        u[columns] = arrays.signal_vector("command", command, len(columns))
        commanded = active
        if made_for != design.actuators:
            commanded = active & self.actuators.mask(made_for)
            ctx.note("the command was made for an earlier set, so the newly active actuators stayed idle")
        elif self.limits is None and self._actuation is None:
            return u, active
        actuation = self._actuation or Actuation(self.actuators, self.limits)
        return applied(ctx, actuation, u, commanded, past[0][0] if self._actuation else 0.0), active

    def update(self, ctx: Context, state: _History, *inputs: Any) -> _History:
        """The recent sets for which a late command may still arrive."""
        return ctx.work

    def initial(self, ctx: Context, state: _History) -> tuple[np.ndarray, np.ndarray]:
        """No input, and no active actuator."""
        return np.zeros(self.actuators.channel_count), self.actuators.mask(())


def applied(
    ctx: Context, actuation: Actuation, wanted: np.ndarray, active: np.ndarray, last: Any
) -> np.ndarray:
    """The inputs of the `active` devices within their limits, and of the idle ones. A note says if one had to jump."""
    on = active[actuation.devices.owners]
    u = actuation.applied(ctx.tick, wanted, on, last)
    if isinstance(actuation.limits, Series) and actuation.remembers:
        forced = np.where(on, actuation.is_too_fast(ctx.tick, u, last), actuation.holds & (u != last))
        if forced.any():
            ctx.note(
                "input_limits changed faster than an actuator could follow, and forced it to jump. "
                "Let them change more slowly, or allow more actuators"
            )
    return u


def _late_path(ctx: Context) -> list[Place]:
    """The blocks from the selector's command back to the controller; none if every command arrives at once."""
    if "path" not in ctx.cache:
        place, design = ctx.place, ctx.place.signals.get("design")
        chain = place.upstream("command", lambda each: design in each.signals.values())
        prompt = all(each.covers(place) for each in chain) and not any(map(_has_memory, chain[:-1]))
        ctx.cache["path"] = [] if prompt or isinstance(chain[-1].block, SensorSelector) else chain
    return ctx.cache["path"]


def _has_memory(place: Place) -> bool:
    return hasattr(place.block, "update")


def _recalled(
    ctx: Context, chain: list[Place], history: tuple[tuple[int, Set], ...], now: Set
) -> tuple[Set, _History]:
    """The set that the arriving command was made for, and the history that later commands need."""
    if not history or history[-1][1] != now:
        for place in chain[:-1] if history else ():
            if _has_memory(place) and (place.block.lag is None or len(place.signals) > 1):
                ctx.note(
                    f"{place.name!r} may carry one actuator's command over to another when the set changes. "
                    "Put it after the selector, on u, where each actuator has an entry of its own"
                )
        history = (*history, (ctx.tick, now))
    tick = made_on(chain, ctx.tick)
    if tick is None:  # the command is still an initial value
        return now, history
    first = max((k for k, (since, _) in enumerate(history) if since <= tick), default=0)
    return history[first][1], history[first:]


class SensorSelector(Block):
    """Passes on only the active sensors' readings, as a `Measurement`. A design takes effect on the next tick.

    The inputs are `readings` and, if wired, `design`. The output `active` has True or False for every sensor.

    Parameters
    ----------
    sensors : Devices
        The candidates, which are a problem's `sensors`.
    first : tuple of int or callable, optional
        The positions of the sensors for tick 0, or a function of the block's context that gives them. Without it
        there is state feedback: `y` is the readings themselves, and every sensor counts as active.

    Examples
    --------
    >>> from netloop import Constant, Diagram, Problem, SensorSelector
    >>> d = Diagram()
    >>> switch = d.add("switch", SensorSelector(Problem([[1, 0], [0, 1]]).sensors, first=(1,)))
    >>> d.connect(d.add("all", Constant([4.0, 7.0])).y, switch.readings)
    >>> d.run(1)["switch.y"][0].values.tolist()
    [7.0]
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
        """The active sensors' readings, and which sensors are active."""
        if active is None:
            return readings, self._everyone
        rows = self.sensors.channels(active)
        readings = arrays.signal_vector("readings", readings, self.sensors.channel_count)
        return Measurement(rows, readings[rows]), self.sensors.mask(active)

    def update(self, ctx: Context, active: Set | None, readings: Any, design: Design | None) -> Set | None:
        """The set for the next tick, which is the design's if it names one."""
        return self._following(active, design)

    @staticmethod
    def _following(active: Set | None, design: Design | None) -> Set | None:
        return active if design is None or design.sensors is None else design.sensors
