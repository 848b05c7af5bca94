"""Nonlinearities that act on each entry of a signal alone. A parameter may be a number, or have one for each entry."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphs.errors import InputError
from graphs.values import real_numbers

from .. import arrays
from ..engine import Block, Context
from .arithmetic import Memoryless


def _ordered(block: str, **pair: Any) -> tuple[np.ndarray, np.ndarray]:
    """The two parameters, of which the first must not exceed the second. Either may be infinite."""
    (first, low), (second, high) = ((name, real_numbers(name, value).copy()) for name, value in pair.items())
    if (low.ndim and high.ndim and low.shape != high.shape) or not np.all(low <= high):
        raise InputError(f"{block} needs {first} <= {second}, in one shape, but has {low} and {high}.")
    return low, high


class RateLimiter(Block):
    """y follows u, but rises by at most `rate` a second, and falls by at most `falling`.

    Parameters
    ----------
    rate : float or array_like
        The greatest rise in a second, above 0.
    falling : float or array_like, optional
        The greatest fall in a second, as a positive number; by default `rate`.
    initial : float or array_like, default 0.0
        The output before the first tick, from which the first step is limited.

    Examples
    --------
    >>> from netloop import Diagram, RateLimiter, Step
    >>> d = Diagram(dt=0.5)
    >>> d.connect(d.add("step", Step()).y, d.add("slow", RateLimiter(0.75)).u)
    >>> d.run(4)["slow.y"].tolist()
    [0.375, 0.75, 1.0, 1.0]
    """

    pure = True
    inputs = ("u",)
    uses_time = True

    def __init__(self, rate: Any, falling: Any = None, *, initial: Any = 0.0) -> None:
        self.rate = real_numbers("rate", rate).copy()
        self.falling = self.rate if falling is None else real_numbers("falling", falling).copy()
        if not ((self.rate > 0).all() and (self.falling > 0).all()):
            raise InputError(
                "The rates of RateLimiter must be above 0. Give a fall as a positive number too."
            )
        self._initial = arrays.real_array("initial", initial)[()]

    def start(self, ctx: Context) -> Any:
        return self._initial

    def output(self, ctx: Context, last: Any, u: Any) -> Any:
        """The input, within reach of the last output."""
        u = arrays.real_signal("u", u)
        last, rise, fall = (
            arrays.entrywise("its settings", each, u) for each in (last, self.rate, self.falling)
        )
        ctx.work = np.minimum(np.maximum(u, last - fall * ctx.dt), last + rise * ctx.dt)
        return ctx.work

    def update(self, ctx: Context, last: Any, u: Any) -> Any:
        """Keep the output."""
        return ctx.work

    def initial(self, ctx: Context, last: Any) -> Any:
        """The given initial value."""
        return last


class DeadZone(Memoryless):
    """y = 0 while u is from `low` to `high`, and otherwise the distance beyond the nearer of the two.

    Parameters
    ----------
    low, high : float or array_like
        The ends of the zone.

    Examples
    --------
    >>> from netloop import Constant, DeadZone, Diagram
    >>> d = Diagram()
    >>> d.connect(d.add("three", Constant([-3, 0.5, 3])).y, d.add("zone", DeadZone(-1, 2)).u)
    >>> d.run(1)["zone.y"].tolist()
    [[-2.0, 0.0, 1.0]]
    """

    pure = True

    def __init__(self, low: Any, high: Any) -> None:
        self.low, self.high = _ordered("DeadZone", low=low, high=high)

    def output(self, ctx: Context, state: None, u: Any) -> Any:
        """What is left of the input beyond the zone."""
        u = arrays.real_signal("u", u)
        return u - arrays.clipped(
            u, *(arrays.entrywise("its zone", each, u) for each in (self.low, self.high))
        )


class Relay(Block):
    """A switch with hysteresis: y starts at 0, goes to 1 when u is above `on`, and back to 0 when u is below `off`.

    Parameters
    ----------
    on, off : float or array_like
        The thresholds, with `off` at most `on`.
    low, high : float or array_like, default 0.0 and 1.0
        What y is in place of 0 and 1.

    Examples
    --------
    >>> from netloop import Diagram, Relay, Sequence
    >>> d = Diagram()
    >>> d.connect(d.add("level", Sequence([0.5, 2, 0.5, -1])).y, d.add("pump", Relay(on=1, off=0)).u)
    >>> d.run(4)["pump.y"].tolist()
    [0.0, 1.0, 1.0, 0.0]
    """

    pure = True
    inputs = ("u",)

    def __init__(self, on: Any, off: Any, *, low: Any = 0.0, high: Any = 1.0) -> None:
        self.off, self.on = _ordered("Relay", off=off, on=on)
        self.low, self.high = arrays.real_array("low", low), arrays.real_array("high", high)

    def start(self, ctx: Context) -> Any:
        return False

    def output(self, ctx: Context, was_on: Any, u: Any) -> Any:
        """The level after this tick's input. A NaN passes through, and leaves the switch as it is."""
        u = arrays.real_signal("u", u)
        on, off, low, high = (
            arrays.entrywise("its settings", each, u) for each in (self.on, self.off, self.low, self.high)
        )
        ctx.work = (u > on) | (was_on & ~(u < off))
        return np.where(np.isnan(u), np.nan, np.where(ctx.work, high, low))[()]

    def update(self, ctx: Context, was_on: Any, u: Any) -> Any:
        """Keep the switch's position."""
        return ctx.work

    def initial(self, ctx: Context, was_on: Any) -> Any:
        """The level `low`."""
        return self.low[()]


class Quantizer(Memoryless):
    """y = u, rounded to the nearest multiple of `step`. A half goes away from zero.

    Parameters
    ----------
    step : float or array_like
        Above 0.

    Examples
    --------
    >>> from netloop import Constant, Diagram, Quantizer
    >>> d = Diagram()
    >>> d.connect(d.add("three", Constant([-0.3, 0.2, 1.25])).y, d.add("round", Quantizer(0.5)).u)
    >>> d.run(1)["round.y"].tolist()
    [[-0.5, 0.0, 1.5]]
    """

    pure = True

    def __init__(self, step: Any) -> None:
        self.step = arrays.real_array("step", step)
        if not (self.step > 0).all():
            raise InputError(f"The step of Quantizer must be above 0, not {step!r:.60}.")

    def output(self, ctx: Context, state: None, u: Any) -> Any:
        """The rounded input."""
        u = arrays.real_signal("u", u)
        return arrays.quantised(u, arrays.entrywise("its step", self.step, u))


class Lookup(Memoryless):
    """The output follows a table: linearly between its points, and flat beyond its ends.

    Parameters
    ----------
    x : array_like
        The inputs of the table's points, in rising order.
    y : array_like
        The output at each of them.

    Examples
    --------
    >>> from netloop import Clock, Diagram, Lookup
    >>> d = Diagram()
    >>> d.connect(d.add("clock", Clock()).y, d.add("curve", Lookup([0, 2], [10, 20])).u)
    >>> d.run(4)["curve.y"].tolist()
    [10.0, 15.0, 20.0, 20.0]
    """

    pure = True

    def __init__(self, x: Any, y: Any) -> None:
        self.x = arrays.vector("The x of Lookup", x)
        self.y = arrays.vector("The y of Lookup", y, len(self.x))
        if not len(self.x) or (np.diff(self.x) <= 0).any():
            raise InputError(
                "The x of Lookup must rise from each point to the next. Sort the table, without repeats."
            )

    def output(self, ctx: Context, state: None, u: Any) -> Any:
        """The table's value at the input."""
        return np.interp(arrays.real_signal("u", u), self.x, self.y)
