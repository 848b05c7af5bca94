"""Blocks without inputs. Times are in seconds, which are ticks where dt is 1."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from graphs.checks import collection
from graphs.errors import InputError
from graphs.memory import storable_count
from graphs.values import by_position

from .. import arrays
from ..engine import Block, Context
from ..engine.signals import private_copy


def as_signal(name: str, value: Any) -> Any:
    """A list of numbers becomes an array; any other object is kept, as a private copy.

    NaN stands for a missing value, such as a reading that has yet to come, and a run warns where it logs one.
    """
    if isinstance(value, list) and value:
        try:
            numeric = np.array(value).dtype.kind in "if"
        except ValueError:
            numeric = False
        if numeric:
            value = np.array(value, float)
    if isinstance(value, np.ma.MaskedArray):
        return private_copy(value)  # a mask says on purpose that a value is missing
    if (
        isinstance(value, float | np.ndarray)
        and np.asarray(value).dtype.kind == "f"
        and np.isinf(value).any()
    ):
        raise InputError(f"{name} is infinite. Give finite numbers, or NaN for a missing value.")
    return private_copy(value)


class Constant(Block):
    """y = value, which may be any object.

    Parameters
    ----------
    value : object
        It is copied. A list of numbers becomes an array.

    Examples
    --------
    >>> from netloop import Constant, Diagram
    >>> d = Diagram()
    >>> goal = d.add("goal", Constant([1, 2]))
    >>> d.run(2)[goal.y].tolist()
    [[1.0, 2.0], [1.0, 2.0]]
    """

    pure = True

    def __init__(self, value: Any) -> None:
        self.value = as_signal("The value of Constant", value)

    def output(self, ctx: Context, state: None) -> Any:
        """The value, also before the first tick."""
        return self.value

    initial = output


class Clock(Block):
    """y = the time in seconds.

    Examples
    --------
    >>> from netloop import Clock, Diagram
    >>> d = Diagram(dt=0.1)
    >>> clock = d.add("clock", Clock())
    >>> d.run(4)[clock.y].tolist()
    [0.0, 0.1, 0.2, 0.3]
    """

    pure = True

    def output(self, ctx: Context, state: None) -> float:
        """The time in seconds, which is 0 before the first tick."""
        return ctx.time

    initial = output


class Step(Block):
    """y = before until the time `at`, and after from then on.

    Parameters
    ----------
    at : float, default 0.0
        The time of the step in seconds.
    before, after : float or array_like, optional
        The two levels, 0 and 1 by default. They must have one shape, or one must be a number.

    Examples
    --------
    >>> from netloop import Diagram, Step
    >>> d = Diagram(dt=0.5)
    >>> step = d.add("step", Step(1.0, after=3.0))
    >>> d.run(4)[step.y].tolist()
    [0.0, 0.0, 3.0, 3.0]
    """

    pure = True

    def __init__(self, at: float = 0.0, *, before: Any = 0.0, after: Any = 1.0) -> None:
        self.at = arrays.number("at", at)
        self.before, self.after = _levels("Step", before=before, after=after)

    def output(self, ctx: Context, state: None) -> Any:
        """The level at the current time."""
        # The slack keeps at=0.1 + 0.2 from landing a tick late.
        return self.after if ctx.time >= self.at - 1e-9 * ctx.dt else self.before

    def initial(self, ctx: Context, state: None) -> Any:
        """The level `before`."""
        return self.before


class Sine(Block):
    """y = bias + amplitude sin(2 pi frequency t + phase), with the frequency in hertz.

    Parameters
    ----------
    frequency : float
        Cycles in a second.
    amplitude : float or array_like, default 1.0
        An array gives a signal of its shape.
    phase : float, default 0.0
        In radians.
    bias : float, default 0.0
        The mean value.

    Examples
    --------
    >>> from netloop import Diagram, Sine
    >>> d = Diagram(dt=0.25)
    >>> wave = d.add("wave", Sine(1.0, bias=2.0))
    >>> d.run(4)[wave.y].round(6).tolist()
    [2.0, 3.0, 2.0, 1.0]
    """

    pure = True

    def __init__(
        self, frequency: float, *, amplitude: Any = 1.0, phase: float = 0.0, bias: float = 0.0
    ) -> None:
        self.frequency = arrays.number("frequency", frequency)
        self.amplitude = arrays.real_array("amplitude", amplitude)[()]
        self.phase = arrays.number("phase", phase)
        self.bias = arrays.number("bias", bias)

    def output(self, ctx: Context, state: None) -> Any:
        """The wave at the current time, which is 0 s before the first tick."""
        return self.bias + self.amplitude * math.sin(2 * math.pi * self.frequency * ctx.time + self.phase)

    initial = output


class Ramp(Block):
    """y = start until the time `at`, from which it grows by `slope` a second.

    Parameters
    ----------
    slope : float or array_like, default 1.0
        The change in a second.
    at : float, default 0.0
        The time in seconds at which it begins.
    start : float or array_like, default 0.0
        The level until then.

    Examples
    --------
    >>> from netloop import Diagram, Ramp
    >>> d = Diagram()
    >>> d.add("ramp", Ramp(2.0, at=1))
    <block 'ramp'>
    >>> d.run(4)["ramp.y"].tolist()
    [0.0, 0.0, 2.0, 4.0]
    """

    pure = True

    def __init__(self, slope: Any = 1.0, at: float = 0.0, *, start: Any = 0.0) -> None:
        self.slope, self.level = _levels("Ramp", slope=slope, start=start)
        self.at = arrays.number("at", at)

    def output(self, ctx: Context, state: None) -> Any:
        """The level at the current time, which is 0 s before the first tick."""
        return self.level + self.slope * max(ctx.time - self.at, 0.0)

    initial = output


class Pulse(Block):
    """y = high for the first `width` seconds of each `period` from the time `at` on, and low otherwise.

    Parameters
    ----------
    period : float
        The seconds from one pulse to the next.
    width : float, optional
        The length of a pulse in seconds; by default half the period.
    at : float, default 0.0
        The time of the first pulse.
    low, high : float or array_like, default 0.0 and 1.0
        The two levels.

    Examples
    --------
    >>> from netloop import Diagram, Pulse
    >>> d = Diagram(dt=0.1)
    >>> d.add("pulse", Pulse(0.3, 0.1))
    <block 'pulse'>
    >>> d.run(7)["pulse.y"].tolist()
    [1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0]
    """

    pure = True

    def __init__(
        self, period: float, width: float | None = None, *, at: float = 0.0, low: Any = 0.0, high: Any = 1.0
    ) -> None:
        self.period, self.at = arrays.number("period", period, 0, above=True), arrays.number("at", at)
        self.width = (
            self.period / 2 if width is None else arrays.number("width, in seconds,", width, 0, self.period)
        )
        self.low, self.high = _levels("Pulse", low=low, high=high)

    def output(self, ctx: Context, state: None) -> Any:
        """The level at the current time."""
        # The small offset keeps rounding from moving an edge by a tick.
        elapsed = ctx.time - self.at + 1e-6 * min(ctx.dt, self.period)
        return self.high if elapsed >= 0 and elapsed % self.period < self.width else self.low

    def initial(self, ctx: Context, state: None) -> Any:
        """The level `low`."""
        return self.low


def _levels(block: str, **given: Any) -> list[Any]:
    levels = [arrays.real_array(name, value) for name, value in given.items()]
    try:
        return [level.copy()[()] for level in np.broadcast_arrays(*levels)]
    except ValueError:
        raise InputError(
            f"{' and '.join(given)} of {block} must have one shape, or one must be a number."
        ) from None


class Sequence(Block):
    """y = values[k] on the block's k-th tick.

    Parameters
    ----------
    values : iterable
        At least one value, each of any kind. An array gives its rows.
    then : {"error", "hold", "repeat"}, default "error"
        Past the end, whether to fail, to keep the last value, or to start again.

    Examples
    --------
    >>> from netloop import Diagram, Sequence
    >>> d = Diagram()
    >>> load = d.add("load", Sequence([1.0, 5.0], then="repeat"))
    >>> d.run(5)[load.y].tolist()
    [1.0, 5.0, 1.0, 5.0, 1.0]
    """

    pure = True

    def __init__(self, values: Iterable[Any], *, then: str = "error") -> None:
        if isinstance(collection("The values of Sequence", values), range):
            storable_count("The length of a Sequence", len(values), 0, 40)  # type: ignore[arg-type]
        self.values = [
            as_signal(f"Value {k} of Sequence", value) for k, value in enumerate(by_position(values))
        ]
        if not self.values:
            raise InputError("Sequence needs at least one value.")
        if then not in ("error", "hold", "repeat"):
            raise InputError(f"then must be 'error', 'hold' or 'repeat', not {then!r}.")
        self.then = then

    def start(self, ctx: Context) -> int:
        return 0

    def output(self, ctx: Context, position: int) -> Any:
        """The value at the current position, which is the first one before the first tick."""
        count = len(self.values)
        if position >= count and self.then == "error":
            raise InputError(
                f"its {count} values have run out. Give more, or pass then='hold' or then='repeat'."
            )
        return self.values[position % count if self.then == "repeat" else min(position, count - 1)]

    initial = output

    def update(self, ctx: Context, position: int) -> int:
        """The next position."""
        return position + 1


class Noise(Block):
    """y = an independent Gaussian draw on each tick, with mean 0 and the given covariance.

    Parameters
    ----------
    covariance : float or array_like or callable
        A number is the variance of scalar noise, or of each of `size` independent entries. A vector gives the
        variances, and a matrix the covariance. For another distribution, pass a function from a NumPy generator to
        one draw.
    size : int, optional
        The number of entries. By default it is that of `covariance`.

    Examples
    --------
    >>> from netloop import Diagram, Noise
    >>> d = Diagram()
    >>> noise = d.add("noise", Noise([1.0, 9.0]))
    >>> d.run(1000, seed=0)[noise.y].std(axis=0).round().tolist()
    [1.0, 3.0]
    """

    pure = True

    def __init__(
        self, covariance: Any | Callable[[np.random.Generator], Any], *, size: int | None = None
    ) -> None:
        self._draw = covariance if callable(covariance) else None
        self._size = None if size is None else storable_count("size", size, 0, 32)
        self._root: Any = None
        self._deviations: Any = None
        if self._draw is not None:
            return
        covariance = arrays.real_array("covariance", covariance)
        if size is None and covariance.ndim:
            self._size = max(covariance.shape)
        covariance = arrays.symmetric("covariance", covariance, self._size or 1, sparse=True)
        if arrays.is_diagonal(covariance):
            deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
            self._deviations = deviations if self._size else float(deviations[0])
        else:
            self._root = arrays.covariance_root(covariance)

    def output(self, ctx: Context, state: None) -> Any:
        """One draw from the block's own random stream."""
        if self._draw is not None:
            return arrays.real_array("the drawn noise", self._draw(ctx.rng))[()]
        draw = ctx.rng.standard_normal(self._size)
        return self._deviations * draw if self._root is None else self._root.dot(draw)

    def initial(self, ctx: Context, state: None) -> Any:
        """Zero, until the first draw."""
        return np.zeros(self._size) if self._size else 0.0
