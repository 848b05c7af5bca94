"""A nonlinear system of python-control as a block."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from graphs.errors import InputError, NetloopError

from .. import arrays
from ..engine import Block, Context

_NUDGE = 1e-6


class NonlinearSystem(Block):
    """x(k+1) = f(t, x, u),  y = g(t, x, u), from python-control, with t in seconds.

    With a `method`, f is the derivative of x instead, and u is held over the sample.
    """

    def __init__(self, system: Any, x0: Any, method: str | None, feedthrough: bool | None) -> None:
        if system.ninputs is None:
            raise InputError("The system does not say how many inputs it has. Build it with inputs=COUNT.")
        if system.nstates is None and x0 is None:
            raise InputError("The system does not say how many states it has. Give x0.")
        self.system, self.method = copy.deepcopy(system), method
        self.x0 = np.zeros(system.nstates) if x0 is None else arrays.vector("x0", x0, system.nstates)
        self.inputs = ("u",) if system.ninputs else ()
        may_read_input = system.outfcn is not None or hasattr(system, "syslist")
        self._promised = may_read_input and feedthrough is not None and not feedthrough
        self.feedthrough = self.inputs if may_read_input and not self._promised else ()

    def start(self, ctx: Context) -> np.ndarray:
        return self.x0

    def output(self, ctx: Context, x: np.ndarray, u: Any = 0.0) -> np.ndarray:
        ctx.work = self._call("output", self.system.noutputs, ctx.time, x, u)
        return ctx.work

    initial = output

    def update(self, ctx: Context, x: np.ndarray, u: Any = 0.0) -> np.ndarray:
        def f(t: float, state: np.ndarray) -> np.ndarray:
            return self._call("dynamics", x.size, t, state, u)

        if self._promised:
            actual = self._call("output", self.system.noutputs, ctx.time, x, u)
            if not np.array_equal(actual, ctx.work, equal_nan=True):
                raise InputError("its output depends on its input. Leave out feedthrough=False.")
        if not x.size:
            return x
        if self.method is None:
            return f(ctx.time, x)
        if self.method == "euler":
            return x + ctx.dt * f(ctx.time, x)
        from scipy.integrate import solve_ivp  # slow to import

        def finite_slope(t: float, state: np.ndarray) -> np.ndarray:  # the solver can spin on a NaN
            return arrays.real_array("its state's derivative", f(t, state))

        span = ctx.time, ctx.time + ctx.dt
        path = solve_ivp(finite_slope, span, x, "LSODA", rtol=1e-10, atol=_tolerances(finite_slope, span, x))
        if not path.success:
            raise NetloopError(f"its state could not be integrated over the sample: {path.message}")
        return path.y[:, -1]

    def _call(self, name: str, size: int | None, t: float, x: np.ndarray, u: Any) -> np.ndarray:
        u = arrays.signal_vector("u", u, self.system.ninputs)
        value = getattr(self.system, name)(t, x.copy(), u.copy())
        if value.dtype.kind not in "biuf" or size not in (None, value.size):
            wanted = "real numbers" if size is None else f"{size} real numbers"
            raise InputError(
                f"the system's {name} must give {wanted}, not {value!r:.60}. Check its function."
            )
        return value.astype(float)


def _tolerances(
    f: Callable[[float, np.ndarray], np.ndarray], span: tuple[float, float], x: np.ndarray
) -> np.ndarray:
    """An absolute tolerance in each state's own unit: from its size, and from how far it can be moved in the span."""
    (first, last), slope = span, f(span[0], x)
    slopes = [slope, f(first + 0.382 * (last - first), x), f(last, x)]
    reach, shares = (
        (last - first) * np.abs(slopes).max(axis=0),
        np.random.default_rng(0).uniform(0.5, 1, len(x)),
    )
    sizes = np.abs(x) + 0.01 * reach
    for _ in x:  # a state at rest takes its size from those that drive it, and so does a slope that cancels
        driven = 0.01 * (last - first) * np.abs(f(first, x + _NUDGE * shares * sizes) - slope) / _NUDGE
        at_rest = (sizes == 0) & (driven > 0)
        sizes = np.where(at_rest, driven, sizes)
        if not at_rest.any():
            break
    sizes = np.maximum(sizes, driven)
    return 1e-12 * np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))
