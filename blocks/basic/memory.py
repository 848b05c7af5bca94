"""Blocks that keep a signal for later."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from graphs.errors import InputError
from graphs.memory import require_memory, storable_count

from .. import arrays
from ..engine import Block, Context
from ..engine.linear_forms import Linear
from .sources import as_signal


class Delay(Block):
    """y(k) = u(k - steps), counted in the block's own ticks, and `initial` until then.

    It has no feedthrough, so it breaks an algebraic loop.

    Parameters
    ----------
    initial : object
        The output on the first `steps` ticks.
    steps : int, default 1
        The length of the delay, at least 1.

    Examples
    --------
    >>> from netloop import Clock, Delay, Diagram
    >>> d = Diagram()
    >>> d.connect(d.add("clock", Clock()).y, d.add("late", Delay(-1.0, steps=2)).u)
    >>> d.run(5)["late.y"].tolist()
    [-1.0, -1.0, 0.0, 1.0, 2.0]
    """

    pure = True
    inputs = ("u",)
    feedthrough = ()

    def __init__(self, initial: Any, steps: int = 1) -> None:
        self._initial = as_signal("The initial value of Delay", initial)
        self.steps = self.lag = storable_count("The steps of Delay", steps, 1, 16)

    def start(self, ctx: Context) -> deque[Any]:
        return deque([self._initial] * self.steps, maxlen=self.steps)

    def output(self, ctx: Context, line: deque[Any]) -> Any:
        """The oldest value in the line."""
        return line[0]

    initial = output

    def update(self, ctx: Context, line: deque[Any], u: Any) -> deque[Any]:
        """The line with the input added, and its oldest value dropped."""
        line.append(u)
        return line

    @property
    def linear_sizes(self) -> tuple[int, int] | None:
        """The sizes of the input and the output, or None if the initial value is one number."""
        return (np.size(self._initial),) * 2 if np.size(self._initial) > 1 else None

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        """The line as a linear system, with the oldest value first, for `Diagram.merged`."""
        first = arrays.vector("its initial value", self._initial)
        size = sizes[0] if len(first) == 1 else len(first)
        require_memory(
            "its line as a matrix", 32 * (size * self.steps) ** 2, "Keep it outside the merged diagram."
        )
        n, x0 = size * self.steps, np.tile(np.broadcast_to(first, size), self.steps)
        return Linear(
            np.eye(n, k=size), np.eye(n, size, size - n), np.eye(size, n), np.zeros((size, size)), x0
        )


class Hold(Block):
    """y = u as of the block's last tick on which `enable`, if wired, was true: a zero-order hold.

    Parameters
    ----------
    initial : object, default 0.0
        The output until the first input is taken.

    Examples
    --------
    >>> from netloop import Clock, Diagram, Hold, Sequence
    >>> d = Diagram()
    >>> hold = d.add("hold", Hold())
    >>> d.connect(d.add("clock", Clock()).y, hold.u)
    >>> d.connect(d.add("gate", Sequence([True, False], then="repeat")).y, hold.enable)
    >>> d.run(5)["hold.y"].tolist()
    [0.0, 0.0, 2.0, 2.0, 4.0]
    """

    pure = True
    inputs = ("u", "enable")
    lag = 0  # unless `enable` is wired

    def __init__(self, initial: Any = 0.0) -> None:
        self._initial = as_signal("The initial value of Hold", initial)
        self.defaults = {"enable": True}

    def start(self, ctx: Context) -> Any:
        return self._initial

    def output(self, ctx: Context, held: Any, u: Any, enable: Any) -> Any:
        """The input if `enable` is true, and otherwise the held value. That is also the next state."""
        if type(enable) is not bool and isinstance(enable, list | tuple | np.ndarray | float):
            enable = arrays.number("input 'enable'", enable)
        return u if enable else held

    update = output

    def initial(self, ctx: Context, held: Any) -> Any:
        """The given initial value."""
        return held

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        """The identity, for `Diagram.merged`. It is refused if `enable` is wired."""
        if len(sizes) > 1:
            raise InputError("with `enable` wired it is not linear. Keep it outside the merged diagram.")
        return Linear.static(np.eye(sizes[0]))
