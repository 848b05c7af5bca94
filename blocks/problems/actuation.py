"""What real actuators allow: limits on their values and on their steps, dead time, and holding while idle."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from graphs.errors import InputError, suggest

from .. import arrays
from ..arrays import Matrix
from .devices import Devices
from .goals import Bounds, Box, checked_limits, limits_at, state_vector
from .series import Series

IDLE = ("zero", "hold")
_LONGEST_DELAY = 10_000  # ticks; each is a state of the plan
_LONGEST_RAMP = 1000  # ticks, for which an actuator looks ahead to its limits
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Actuation:
    """A problem's options for its inputs. `delays` has the ticks for each column, and `holds` is `idle="hold"`.

    The `past` that its methods take has a row for each of the last inputs, the latest first. Limits after the
    run's `steps` do not count.
    """

    devices: Devices
    limits: Bounds = None
    rates: Bounds = None
    rate_cost: Matrix | None = None
    delays: np.ndarray | None = None
    holds: bool = False
    steps: int | None = None

    @property
    def remembers(self) -> bool:
        """Whether past inputs matter."""
        return self.holds or any(each is not None for each in (self.rates, self.rate_cost, self.delays))

    @property
    def is_limited(self) -> bool:
        return self.limits is not None or self.rates is not None

    @cached_property
    def options(self) -> list[str]:
        """The names of the options that make them matter."""
        given = {"rate_limits": self.rates, "rate_cost": self.rate_cost, "delay": self.delays}
        return [name for name, each in given.items() if each is not None] + ["idle='hold'"] * self.holds

    def first_past(self) -> np.ndarray:
        """Before tick 0 all inputs were 0."""
        return np.zeros((max(2, 0 if self.delays is None else self.delays.max()), self.devices.channel_count))

    def acting(self, past: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The inputs that reach the plant on the tick on which `u` is given."""
        return u if self.delays is None else np.vstack([u, past])[self.delays, np.arange(len(u))]

    def allowed(self, tick: int, last: Any) -> Box:
        """The range of an active input. Where the two kinds of limit clash, that on the value wins."""
        limits = limits_at(self.limits, tick)
        if self.rates is None:
            return limits
        rates = limits_at(self.rates, tick)
        low, high = (np.clip(last + each, *limits) for each in rates)
        if isinstance(self.limits, Series):
            low, high = (
                np.clip(each, low, high) for each in self._in_time(tick, np.abs(last), limits, rates)
            )
        return low, high

    def _in_time(self, tick: int, size: Any, limits: Box, rates: Box) -> Box:
        """The values from which the limits of the coming ticks can still be reached."""
        with np.errstate(all="ignore"):
            span = size + np.where(np.isfinite(limits), np.abs(limits), 0.0).max(axis=0)
            ticks = np.nan_to_num(span / np.minimum(-rates[0], rates[1]), posinf=0).max() + 2
        (low, high), down, up = limits, 0.0, 0.0
        end = min(tick + int(min(ticks, _LONGEST_RAMP)), self.steps or np.inf)
        for later in range(tick + 1, int(end)):
            (least, most), step = limits_at(self.limits, later), limits_at(self.rates, later)
            down, up = down + step[0], up + step[1]
            low, high = np.maximum(low, least - up), np.minimum(high, most - down)
        return np.minimum(low, high), high

    def applied(self, tick: int, wanted: np.ndarray, active: np.ndarray, last: Any) -> np.ndarray:
        """What the actuators make of the `wanted` inputs. `active` has an entry for each column."""
        idle = np.clip(last, *with_zero(limits_at(self.limits, tick))) if self.holds else 0.0
        return np.where(active, np.clip(wanted, *self.allowed(tick, last)), idle)

    def followed(self, tick: int, u: np.ndarray, last: Any) -> np.ndarray:
        """What the actuators make of any inputs at all. One that is told 0 goes idle, as fast as it can."""
        down, up = limits_at(self.rates, tick)
        going_idle = np.clip(np.clip(0.0, last + down, last + up), *with_zero(limits_at(self.limits, tick)))
        return np.where(u == 0, going_idle, np.clip(u, *self.allowed(tick, last)))

    def is_too_fast(self, tick: int, u: np.ndarray, last: np.ndarray) -> np.ndarray:
        """For each column, whether this step breaks its rate limit."""
        (low, high), slack = limits_at(self.rates, tick), _ROUNDING * (np.abs(u) + np.abs(last))
        return (u - last < low - slack) | (u - last > high + slack)

    def busy_until(self, tick: int, last: np.ndarray) -> dict[int, int]:
        """For each device that is too far from 0 to go idle now, the first tick on which it could."""
        if self.rates is None or self.holds:
            return {}
        until: dict[int, int] = {}
        low, high = (np.broadcast_to(each, len(last)) for each in limits_at(self.rates, tick))
        for column in np.flatnonzero(self.is_too_fast(tick, 0 * last, last)):
            step = abs(low[column] if last[column] > 0 else high[column])
            ticks = np.ceil(abs(last[column]) / max(step, abs(last[column]) / _LONGEST_DELAY) - 1e-9)
            device = int(self.devices.owners[column])
            until[device] = max(until.get(device, 0), tick + max(int(ticks) - 1, 1))
        return until

    def refuse_contradictions(self, steps: int) -> None:
        """On the first so many ticks."""
        moving = any(isinstance(each, Series) for each in (self.limits, self.rates))
        for tick in range(steps if moving else 1):
            (low, high), (down, up) = limits_at(self.limits, tick), limits_at(self.rates, tick)
            self._refuse((down > 0) | (up < 0), tick, "rate_limits leave out 0, so {} could never rest")
            if not moving:
                reason = "input_limits and rate_limits contradict each other: {} could never leave 0"
                self._refuse((low > up) | (high < down), tick, reason)
                reason = "input_limits and idle='hold' contradict each other: {} could never go off again"
                self._refuse(self.holds & np.equal(low, high) & np.not_equal(low, 0), tick, reason)

    def _refuse(self, columns: Any, tick: int, reason: str) -> None:
        if np.any(columns):
            label = self.devices.labels[self.devices.owners[np.argmax(columns)]]
            when = f"On tick {tick}, " * bool(tick)
            raise InputError(f"{when}{reason.format(f'actuator {label!r}')}. Widen those limits.")


@dataclass(frozen=True, eq=False)
class SpreadActuation(Actuation):
    """For a design behind a random delay, in which `delays` are the longest.

    `spread` has a row for each delay from 0 on, with the part of each input that acts after it. Those are parts of the
    `share` of a command that ever acts.
    """

    spread: Any = None
    share: Any = 1.0


def later_past(past: np.ndarray, u: np.ndarray) -> np.ndarray:
    return np.vstack([u, past[:-1]])


def with_zero(limits: Any) -> Box:
    """The limits, widened to take in an idle input."""
    return np.minimum(limits[0], 0.0), np.maximum(limits[1], 0.0)


def checked_rates(rates: Any, size: int) -> Bounds:
    """One number r stands for (-r, r)."""
    if np.isscalar(rates) or getattr(rates, "ndim", None) == 0:
        step = np.inf if rates == np.inf else arrays.number("rate_limits", rates, 0)
        rates = -step, step
    return checked_limits("rate_limits", rates, size)


def checked_delays(delay: Any, devices: Devices) -> np.ndarray | None:
    """The ticks for each column, from one number, one for each actuator, or a mapping from their labels."""
    if hasattr(delay, "keys"):
        given, delay = delay, np.zeros(len(devices))
        for label in given.keys():  # noqa: SIM118 - a pandas Series iterates over its values
            delay[devices.positions([label])[0]] = arrays.number("delay", given[label])
    ticks = state_vector("delay", 0 if delay is None else delay, len(devices))
    if ((ticks < 0) | (ticks > _LONGEST_DELAY) | (ticks != np.rint(ticks))).any():
        raise InputError(
            f"delay must be whole numbers of ticks, from 0 to {_LONGEST_DELAY:,}. Divide a time by dt, and round it."
        )
    return ticks.astype(int) if ticks.any() else None


def checked_idle(idle: Any) -> str:
    if not isinstance(idle, str) or idle not in IDLE:
        raise InputError(f"idle cannot be {idle!r}. {suggest(idle, IDLE)}")
    return idle
