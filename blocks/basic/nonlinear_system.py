"""A nonlinear system of python-control as a block."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any

import numpy as np

from graphs.errors import InputError, NetloopError

from .. import arrays
from ..engine import Block, Context
from ..engine.linear_forms import LINEARISING
from ..numerics.integration import state_sizes
from .dynamics import held_step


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
        if LINEARISING in ctx.cache:
            return held_step(ctx, partial(self._call, "dynamics", x.size), x, u, 1e-10)
        from scipy.integrate import solve_ivp  # slow to import

        def finite_slope(t: float, state: np.ndarray) -> np.ndarray:  # the solver can spin on a NaN
            return arrays.real_array("its state's derivative", f(t, state))

        span, sizes = (ctx.time, ctx.time + ctx.dt), state_sizes(finite_slope, ctx.time, ctx.dt, x)
        path = solve_ivp(finite_slope, span, x, "LSODA", rtol=1e-10, atol=1e-12 * sizes)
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
