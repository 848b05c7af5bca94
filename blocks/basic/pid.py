"""The PID controller."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphs.errors import InputError, suggest
from graphs.values import real_numbers

from .. import arrays
from ..engine import Block, Context
from ..engine.linear_forms import Linear

_DIFFERENTIATED = ("error", "measurement")

_State = tuple[Any, Any, Any]  # I, D, and the last value of what is differentiated


class PID(Block):
    r"""A discrete PID controller, with a filtered derivative and anti-windup.

    The input `u` is the error. It may be an array, whose entries are treated one by one.

    Parameters
    ----------
    kp : float
        The proportional gain.
    ki : float, default 0.0
        The integral gain, in the units of `kp` per second.
    kd : float, default 0.0
        The derivative gain, in the units of `kp` times seconds.
    filter_time : float, default 0.0
        The time constant of the derivative's filter, in seconds.
    limits : tuple, optional
        (low, high). The output is clipped, and the integral grows no further than takes the output to the limit.
    derivative_of : {"error", "measurement"}, default "error"
        With "measurement" there is a second input, `measurement`, and minus that takes the place of e in D.
        Neither the first tick nor a step in the set point then gives a kick.

    Notes
    -----
    With the error e, the block's period h in seconds, and `filter_time` as T, and starting from rest:

    .. math:: y(k) = k_p e(k) + I(k) + D(k)

    .. math:: I(k) = I(k-1) + k_i h e(k)

    .. math:: D(k) = \frac{T D(k-1) + k_d (e(k) - e(k-1))}{T + h}

    Examples
    --------
    >>> from netloop import PID, Constant, Diagram
    >>> d = Diagram(dt=0.5)
    >>> d.connect(d.add("error", Constant(1.0)).y, d.add("pid", PID(2.0, 1.0, limits=(0, 3.5))).u)
    >>> d.run(4)["pid.y"].tolist()
    [2.5, 3.0, 3.5, 3.5]
    """

    pure = True
    inputs: tuple[str, ...] = ("u",)

    def __init__(
        self,
        kp: float,
        ki: float = 0.0,
        kd: float = 0.0,
        *,
        filter_time: float = 0.0,
        limits: tuple[float, float] | None = None,
        derivative_of: str = "error",
    ) -> None:
        self.kp, self.ki, self.kd = arrays.number("kp", kp), arrays.number("ki", ki), arrays.number("kd", kd)
        self.filter_time = arrays.number("filter_time", filter_time, 0)
        self.limits = limits
        self._bounds = None if limits is None else [real_numbers("limits", each).copy() for each in limits]
        if self._bounds is not None and not (len(self._bounds) == 2 and np.less_equal(*self._bounds).all()):
            raise InputError(f"limits must be (low, high) with low <= high, not {limits!r}.")
        if derivative_of not in _DIFFERENTIATED:
            raise InputError(
                f"derivative_of cannot be {derivative_of!r}. {suggest(derivative_of, _DIFFERENTIATED)}"
            )
        if derivative_of == "measurement":
            self.inputs = ("u", "measurement")

    def start(self, ctx: Context) -> _State:
        return 0.0, 0.0, None if "measurement" in self.inputs else 0.0

    def output(self, ctx: Context, state: _State, error: Any, *measurement: Any) -> Any:
        """The sum of the three terms, within the limits."""
        integral, derivative, last = state
        now = error = arrays.real_signal("u", error)
        if measurement:
            now = -arrays.signal_vector("measurement", measurement[0], np.size(error)).reshape(
                np.shape(error)
            )[()]
        change = 0.0 if last is None else now - last
        derivative = (self.filter_time * derivative + self.kd * change) / (self.filter_time + ctx.dt)
        growth = self.ki * ctx.dt * error
        y = self.kp * error + integral + growth + derivative
        if self._bounds is not None:
            clipped = arrays.clipped(y, *self._bounds)
            growth, y = np.clip(growth - (y - clipped), np.minimum(growth, 0), np.maximum(growth, 0)), clipped
        ctx.work = (integral + growth, derivative, now)
        return y

    def update(self, ctx: Context, state: _State, error: Any, *measurement: Any) -> _State:
        """The integral, the derivative and the differentiated value, as `output` left them."""
        return ctx.work

    def initial(self, ctx: Context, state: _State) -> float:
        """Zero, until the block's first tick."""
        return 0.0

    uses_time = True

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        """The states are I(k-1), and what D(k) owes to the past."""
        if self.limits is not None or len(sizes) > 1:
            cause = "its limits are" if self.limits is not None else "its start without a kick is"
            raise InputError(f"{cause} not linear. Keep it outside the merged diagram.")
        fading, slope = np.array([self.filter_time, self.kd]) / (self.filter_time + dt)
        used = np.flatnonzero([self.ki, self.kd])  # an idle state would show as a pole
        A, B = (
            np.diag([1.0, fading])[np.ix_(used, used)],
            np.array([[self.ki * dt], [(fading - 1) * slope]])[used],
        )
        parts = A, B, np.ones((1, len(used))), np.array([[self.kp + self.ki * dt + slope]])
        A, B, C, D = (np.kron(each, np.eye(sizes[0])) for each in parts)
        return Linear(A, B, C, D, np.zeros(len(A)))
