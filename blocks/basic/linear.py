"""Discrete-time linear systems."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphs.errors import InputError

from .. import arrays
from ..engine import Block, Context


class StateSpace(Block):
    """x(k+1) = A x(k) + B u(k),  y(k) = C x(k) + D u(k).

    y is x unless C is given. There is feedthrough only if D is not zero. Matrices may be sparse.
    `sample_time`, in seconds, ties the block to the rate that its matrices were made for.
    """

    pure = True
    inputs = ("u",)

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any = None,
        D: Any = None,
        x0: Any = None,
        *,
        sample_time: float | None = None,
    ) -> None:
        self.A = arrays.square("A", A)
        n = self.A.shape[0]
        self.B = arrays.matrix("B", B, rows=n)
        self.C = None if C is None else arrays.matrix("C", C, columns=n)
        self.D: Any = None
        if D is not None and abs(arrays.real_array("D", D)).sum():
            self.D = arrays.matrix("D", D, n if self.C is None else self.C.shape[0], self.B.shape[1])
        self.x0 = np.zeros(n) if x0 is None else arrays.vector("x0", x0, n)
        self.feedthrough = () if self.D is None else ("u",)
        self.sample_time = sample_time
        self._shape = self.B.shape[1:]

    def start(self, ctx: Context) -> np.ndarray:
        return self.x0

    def output(self, ctx: Context, x: np.ndarray, u: Any = None) -> np.ndarray:
        y = x if self.C is None else self.C.dot(x)
        return y if u is None else y + self.D.dot(arrays.signal_vector("u", u, self._shape[0]))

    initial = output

    def update(self, ctx: Context, x: np.ndarray, u: Any) -> np.ndarray:
        if type(u) is not np.ndarray or u.shape != self._shape:
            u = arrays.signal_vector("u", u, self._shape[0])
        advanced = self.A.dot(x)
        advanced += self.B.dot(u)
        return advanced


class TransferFunction(Block):
    """Y(z) = numerator(z) / denominator(z) U(z), for a scalar signal and from rest.

    Coefficients are in descending powers of z, as in scipy.signal.dlti and python-control.
    """

    pure = True
    inputs = ("u",)

    def __init__(self, numerator: Any, denominator: Any, *, sample_time: float | None = None) -> None:
        top = np.trim_zeros(arrays.vector("numerator", numerator), "f")
        bottom = np.trim_zeros(arrays.vector("denominator", denominator), "f")
        if not bottom.size:
            raise InputError("The denominator is zero. Give it a nonzero coefficient.")
        if top.size > bottom.size:
            raise InputError(
                "The numerator's degree exceeds the denominator's, which is not causal. Add a delay."
            )
        self._top = (np.concatenate([np.zeros(bottom.size - top.size), top]) / bottom[0]).tolist()
        self._bottom = (bottom / bottom[0]).tolist()
        self.feedthrough = ("u",) if self._top[0] else ()
        self.sample_time = sample_time

    def start(self, ctx: Context) -> list[float]:
        return [0.0] * len(self._bottom)  # transposed direct form II, with a last entry that stays 0

    def output(self, ctx: Context, state: list[float], u: Any = 0.0) -> float:
        return state[0] + self._top[0] * _scalar(u)

    initial = output

    def update(self, ctx: Context, state: list[float], u: Any) -> list[float]:
        u = _scalar(u)
        y = state[0] + self._top[0] * u
        return [state[k] + self._top[k] * u - self._bottom[k] * y for k in range(1, len(state))] + [0.0]


def _scalar(u: Any) -> float:
    return u if type(u) is float else float(arrays.signal_vector("u", u, 1)[0])


class PID(Block):
    """A discrete PID controller, with a filtered derivative and anti-windup.

    y = kp e + I + D for the error e at input `u`, entry by entry, with h the block's period in seconds:

        I(k) = I(k-1) + ki h e(k),    D(k) = (T D(k-1) + kd (e(k) - e(k-1))) / (T + h)

    T is `filter_time`, and everything starts from rest. With `limits=(low, high)` the output is
    clipped, and the integral pauses while it would push further into the limit.
    """

    pure = True
    inputs = ("u",)

    def __init__(
        self,
        kp: float,
        ki: float = 0.0,
        kd: float = 0.0,
        *,
        filter_time: float = 0.0,
        limits: tuple[float, float] | None = None,
    ) -> None:
        self.kp, self.ki, self.kd = arrays.number("kp", kp), arrays.number("ki", ki), arrays.number("kd", kd)
        self.filter_time = arrays.number("filter_time", filter_time, 0)
        if limits is not None and not (len(limits) == 2 and limits[0] <= limits[1]):
            raise InputError(f"limits must be (low, high) with low <= high, not {limits!r}.")
        self.limits = limits

    def start(self, ctx: Context) -> tuple[Any, Any, Any]:
        return 0.0, 0.0, 0.0

    def output(self, ctx: Context, state: tuple[Any, Any, Any], error: Any) -> Any:
        integral, derivative, last_error = state
        derivative = (self.filter_time * derivative + self.kd * (error - last_error)) / (
            self.filter_time + ctx.dt
        )
        growth = self.ki * ctx.dt * error
        y = self.kp * error + integral + growth + derivative
        if self.limits is not None:
            clipped = np.clip(y, *self.limits)
            growth, y = np.where((y - clipped) * growth > 0, 0.0, growth)[()], clipped
        ctx.work = (integral + growth, derivative, error)
        return y

    def update(self, ctx: Context, state: tuple[Any, Any, Any], error: Any) -> tuple[Any, Any, Any]:
        return ctx.work

    def initial(self, ctx: Context, state: tuple[Any, Any, Any]) -> float:
        return 0.0
