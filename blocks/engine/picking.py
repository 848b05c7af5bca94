"""The block behind `port[index]`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphs.errors import InputError

from .block import Block, Context
from .indices import as_index, picked
from .linear_forms import Linear


class Pick(Block):
    """The block that the netlist puts in for `port[index]`. It runs when its reader does."""

    pure = True
    inputs = ("u",)

    def __init__(self, signal: str, index: str) -> None:
        self.signal, self.index = signal, as_index(index)

    def output(self, ctx: Context, state: None, u: Any) -> Any:
        if not isinstance(u, np.ndarray | list | tuple | float | int | np.number):
            raise InputError(
                f"{self.signal} is a {type(u).__name__}, and has no entries. Pick from it with a Function."
            )
        if isinstance(u, float) and u == 0:  # a plain 0 stands for a vector that has yet to come
            return 0.0
        return picked(self.signal, u, self.index)

    def initial(self, ctx: Context, state: None) -> float:
        return 0.0

    def _port_sizes(self, inputs: Sequence[int]) -> tuple[list[int], list[int]]:
        ends = (
            [self.index.stop or 0]
            if isinstance(self.index, slice)
            else [max(k + 1, -k) for k in np.ravel(self.index)]
        )
        size = inputs[0] if inputs[0] > 1 else max(1, *ends)
        return [size], [len(self.linear([size], 1.0).D)]

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        return Linear.static(np.atleast_2d(picked(self.signal, np.eye(sizes[0]), self.index)))
