"""Continuous-time dynamics, with the input held over each of the block's ticks."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from graphs.errors import InputError
from graphs.values import real_numbers

from .. import arrays
from ..engine import Block, Context
from ..engine.linear_forms import LINEARISING, Linear
from ..numerics.integration import Equation, exponents, integrated, sampled_derivatives


class Integrator(Block):
    """y = x, where x grows by u times the block's period in seconds: forward Euler.

    Where the optional input `reset` is above 0, the next x is `x0` again.

    Parameters
    ----------
    x0 : float or array_like, default 0.0
        The first state. A number serves for every entry of u.
    limits : tuple, optional
        (low, high), within which x is kept, so that it does not wind up.

    Examples
    --------
    >>> from netloop import Diagram, Integrator, Step
    >>> d = Diagram(dt=0.5)
    >>> d.connect(d.add("step", Step()).y, d.add("area", Integrator(limits=(0, 1))).u)
    >>> d.run(4)["area.y"].tolist()
    [0.0, 0.5, 1.0, 1.0]
    """

    pure = True
    inputs = ("u", "reset")
    feedthrough = ()
    uses_time = True

    def __init__(self, x0: Any = 0.0, *, limits: tuple[Any, Any] | None = None) -> None:
        self.x0, self.defaults = arrays.real_array("x0", x0)[()], {"reset": False}
        try:
            self.limits = None if limits is None else [real_numbers("limits", each).copy() for each in limits]
            low, high = (-np.inf, np.inf) if self.limits is None else self.limits
            fits = np.all((low <= self.x0) & (self.x0 <= high))
        except (TypeError, ValueError):
            fits = np.False_
        if not fits:
            raise InputError(
                f"limits must be (low, high) with x0 between them, not {limits!r:.60}. Give inf for an open end."
            )

    def start(self, ctx: Context) -> Any:
        return self.x0

    def output(self, ctx: Context, x: Any) -> Any:
        """The state, also before the first tick."""
        return x

    initial = output

    def update(self, ctx: Context, x: Any, u: Any, reset: Any) -> Any:
        """The next state."""
        u = arrays.real_signal("u", u)
        if np.ndim(x) and np.ndim(u):
            u = arrays.signal_vector("u", u, x.size).reshape(x.shape) if u.shape != x.shape else u
        x = x + ctx.dt * u
        if self.limits is not None:
            x = arrays.clipped(x, *(arrays.entrywise("its limits", each, x) for each in self.limits))
        if reset is not False:
            x = np.where(
                arrays.entrywise("input 'reset'", arrays.real_signal("reset", reset), x) > 0, self.x0, x
            )[()]
        return x

    @property
    def linear_sizes(self) -> tuple[int, int] | None:
        """The sizes of the input and the output, or None if x0 is a number."""
        return (self.x0.size,) * 2 if self.x0.ndim and self.x0.size > 1 else None

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        """x+ = x + dt u, for `Diagram.linear_model`. It is refused with limits, or with `reset` wired."""
        if self.limits is not None or len(sizes) > 1:
            raise InputError("with limits or a reset it is not linear. Keep it outside the merged diagram.")
        n = max(sizes[0], self.x0.size)
        same, B = np.eye(n), np.eye(n) if sizes[0] == n else np.ones((n, 1))
        return Linear(same, dt * B, same, 0 * B, np.zeros(n) + np.ravel(self.x0))


class ODE(Block):
    """dx/dt = f(t, x, u) and y = x, with t in seconds and u held over each of the block's ticks.

    It is integrated by SciPy's LSODA, which turns to a stiff method by itself. Unwired, u is 0.

    Parameters
    ----------
    f : callable
        Gives the derivative, with an entry for each state. It gets x in the shape of `x0`, and u as it is wired.
    x0 : float or array_like
        The first state.
    tolerance : float, default 1e-11
        The error allowed in each of the integrator's steps, relative to each state's own size.

    Examples
    --------
    >>> from netloop import ODE, Diagram, Step
    >>> d = Diagram(dt=1.0)
    >>> d.connect(d.add("step", Step()).y, d.add("lag", ODE(lambda t, x, u: u - x, x0=0.0)).u)
    >>> d.run(3)["lag.y"].round(4).tolist()
    [0.0, 0.6321, 0.8647]
    """

    pure = True
    inputs = ("u",)
    feedthrough = ()
    uses_time = True

    def __init__(self, f: Callable[[float, Any, Any], Any], x0: Any, *, tolerance: float = 1e-11) -> None:
        if not _takes_three(f):
            raise InputError(
                f"f must be a function f(t, x, u) that gives dx/dt, not {f!r:.60}. Wrap any other in a lambda."
            )
        self.f, self.x0, self.defaults = f, arrays.real_array("x0", x0), {"u": 0.0}
        self.tolerance = arrays.number("tolerance", tolerance, 1e-13, 0.1)
        if not self.x0.size:
            raise InputError("x0 is empty. Give a number for each state.")

    def start(self, ctx: Context) -> tuple[np.ndarray, np.ndarray]:
        """The state, and the size that each entry has had at most, by which its error is judged."""
        return self.x0.ravel(), exponents(self.x0.ravel())

    def output(self, ctx: Context, state: tuple[np.ndarray, np.ndarray]) -> Any:
        """The state, also before the first tick."""
        return state[0] if self.x0.ndim == 1 else state[0].reshape(self.x0.shape)[()]

    initial = output

    def update(
        self, ctx: Context, state: tuple[np.ndarray, np.ndarray], u: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state a period later."""
        f, shape, (x, peaks) = self.f, self.x0.shape, state
        equation = f if len(shape) == 1 else lambda t, x, u: f(t, x.reshape(shape)[()], u)
        x = held_step(ctx, equation, x, u, self.tolerance, peaks)
        return x, np.maximum(peaks, exponents(x))


def _takes_three(f: Any) -> bool:
    try:
        inspect.signature(f, follow_wrapped=False).bind(0, 0, 0)
    except (TypeError, ValueError) as error:
        return isinstance(error, ValueError)  # a compiled function may have no signature
    return True


def held_step(
    ctx: Context, f: Equation, x: np.ndarray, u: Any, tolerance: float, peaks: np.ndarray | None = None
) -> np.ndarray:
    """x after one of the block's periods under dx/dt = f(t, x, u).

    While the block is being linearised, it follows the tangent: differences of an adaptive solution would be noise.
    """
    if LINEARISING not in ctx.cache:
        return integrated(f, ctx.time, ctx.dt, x, u, tolerance, peaks)
    if ctx.cache[LINEARISING] is None:  # the first call is at the operating point
        ctx.cache[LINEARISING] = x, u, *sampled_derivatives(f, ctx.time, ctx.dt, x, u)
    first, held, later, A, B = ctx.cache[LINEARISING]
    return later + A @ (x - first) + (B @ np.ravel(np.subtract(u, held)) if B.size else 0.0)
