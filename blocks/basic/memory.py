"""Blocks that keep a signal for later."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError

from .. import arrays
from ..engine import Block, Context
from ..engine.merging import Linear
from .sources import as_signal


class Delay(Block):
    """y(k) = u(k - steps), counted in the block's own ticks, and `initial` until then."""

    pure = True
    inputs = ("u",)
    feedthrough = ()

    def __init__(self, initial: Any, steps: int = 1) -> None:
        self._initial = as_signal("The initial value of Delay", initial)
        self.steps = self.lag = whole_number("The steps of Delay", steps, 1)

    def start(self, ctx: Context) -> deque[Any]:
        return deque([self._initial] * self.steps, maxlen=self.steps)

    def output(self, ctx: Context, line: deque[Any]) -> Any:
        return line[0]

    initial = output

    def update(self, ctx: Context, line: deque[Any], u: Any) -> deque[Any]:
        line.append(u)
        return line

    @property
    def linear_sizes(self) -> tuple[int, int] | None:
        return (np.size(self._initial),) * 2 if np.size(self._initial) > 1 else None

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        first = arrays.vector("its initial value", self._initial)
        size = sizes[0] if len(first) == 1 else len(first)
        n, x0 = size * self.steps, np.tile(np.broadcast_to(first, size), self.steps)
        return Linear(
            np.eye(n, k=size), np.eye(n, size, size - n), np.eye(size, n), np.zeros((size, size)), x0
        )


class Hold(Block):
    """y = u as of the block's last tick on which `enable`, if wired, was true: a zero-order hold."""

    pure = True
    inputs = ("u", "enable")
    lag = 0  # unless `enable` is wired

    def __init__(self, initial: Any = 0.0) -> None:
        self._initial = as_signal("The initial value of Hold", initial)
        self.defaults = {"enable": True}

    def start(self, ctx: Context) -> Any:
        return self._initial

    def output(self, ctx: Context, held: Any, u: Any, enable: Any) -> Any:
        if type(enable) is not bool and isinstance(enable, list | tuple | np.ndarray | float):
            enable = arrays.number("input 'enable'", enable)
        return u if enable else held

    update = output

    def initial(self, ctx: Context, held: Any) -> Any:
        return held

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        if len(sizes) > 1:
            raise InputError("with `enable` wired it is not linear. Keep it outside the merged diagram.")
        return Linear.static(np.eye(sizes[0]))
