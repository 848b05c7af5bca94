"""Blocks that join and split vectors. To pick from one, write `port[index]` in `connect`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError
from graphs.memory import storable_count

from .. import arrays
from ..engine import Block, Context
from ..engine.linear_forms import Linear
from .arithmetic import numbered


def _parts(name: str, given: Any) -> tuple[int, list[int] | None]:
    """How many there are, and their sizes if those are given."""
    if not isinstance(given, list | tuple | np.ndarray):
        return storable_count(name, given, 1, 100), None
    sizes = [whole_number(f"Each of {name}", each, 1) for each in given]
    return whole_number(f"The length of {name}", len(sizes), 1), sizes


class Mux(Block):
    """y = the inputs u1, u2, ... joined into one flat vector.

    Parameters
    ----------
    n : int or sequence of int, default 2
        The number of inputs, or the size of each. Give sizes where an input is a plain 0 until its first vector comes.

    Examples
    --------
    >>> from netloop import Clock, Constant, Diagram, Mux
    >>> d = Diagram()
    >>> both = d.add("both", Mux(2))
    >>> d.connect(d.add("clock", Clock()).y, both.u1)
    >>> d.connect(d.add("pair", Constant([7, 8])).y, both.u2)
    >>> d.run(2)[both.y].tolist()
    [[0.0, 7.0, 8.0], [1.0, 7.0, 8.0]]
    """

    pure = True

    def __init__(self, n: int | Sequence[int] = 2) -> None:
        count, self.sizes = _parts("n", n)
        self.inputs = numbered("u", count)

    def output(self, ctx: Context, state: None, *parts: Any) -> np.ndarray:
        """The joined vector."""
        if self.sizes is not None:
            return np.concatenate(list(map(arrays.signal_vector, self.inputs, parts, self.sizes)))
        return np.concatenate([np.ravel(arrays.signal(each)) for each in parts])

    def initial(self, ctx: Context, state: None) -> Any:
        """Zero, until the block's first tick."""
        return 0.0 if self.sizes is None else np.zeros(sum(self.sizes))

    def _port_sizes(self, inputs: Sequence[int]) -> tuple[Sequence[int], list[int]]:
        return self.sizes or inputs, [sum(self.sizes or inputs)]

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        """The identity, for `Diagram.linear_model`."""
        return Linear.static(np.eye(sum(sizes)))


class Demux(Block):
    """The vector u, split into the outputs y1, y2, ... A part with one entry is a number.

    Parameters
    ----------
    sizes : int or sequence of int
        The size of each part, or a number of equal parts.

    Examples
    --------
    >>> from netloop import Constant, Demux, Diagram
    >>> d = Diagram()
    >>> d.connect(d.add("three", Constant([7, 8, 9])).y, d.add("parts", Demux([2, 1])).u)
    >>> result = d.run(1)
    >>> result["parts.y1"].tolist(), result["parts.y2"].tolist()
    ([[7.0, 8.0]], [9.0])
    """

    pure = True
    inputs = ("u",)

    def __init__(self, sizes: int | Sequence[int]) -> None:
        count, self.sizes = _parts("sizes", sizes)
        self.outputs = numbered("y", count)

    def output(self, ctx: Context, state: None, u: Any) -> Any:
        """The parts."""
        (size,), sizes = self._port_sizes([np.size(u)])
        if self.sizes is None and np.ndim(u) and size != np.size(u):
            raise InputError(
                f"{np.size(u)} entries make no {len(sizes)} equal parts. Give the size of each part."
            )
        parts = np.split(arrays.signal_vector("u", u, size), np.cumsum(sizes)[:-1])
        picked = tuple(float(each[0]) if len(each) == 1 else each for each in parts)
        return picked if len(picked) > 1 else picked[0]

    def initial(self, ctx: Context, state: None) -> Any:
        """Zeros, until the block's first tick."""
        return self.output(ctx, state, 0.0)

    def _port_sizes(self, inputs: Sequence[int]) -> tuple[list[int], list[int]]:
        sizes = self.sizes or [max(inputs[0] // len(self.outputs), 1)] * len(self.outputs)
        return [sum(sizes)], sizes

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        """The identity, for `Diagram.linear_model`."""
        return Linear.static(np.eye(self._port_sizes(sizes)[0][0]))
