"""The blocks that a communication pattern adds to the inner loop."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from .signals import Design, Pattern


class LinksInUse(Block):
    """`pattern` has the links of the `design`. A run logs it, as whole designs would fill the memory."""

    pure = True
    inputs = ("design",)
    outputs = ("pattern",)

    def caption(self) -> str:
        return "the links in use"

    def output(self, ctx: Context, state: None, design: Design) -> Pattern | None:
        return design.links


class WithLateStates(Block):
    """`y` is `x` and then the n `late` states, which is what a gain multiplies where links have a delay."""

    pure = True
    inputs = ("x", "late")

    def __init__(self, n: int) -> None:
        self.n = n

    def caption(self) -> str:
        return "present and late states"

    def output(self, ctx: Context, state: None, x: Any, late: Any) -> np.ndarray:
        return np.append(arrays.real_signal("x", x), arrays.signal_vector("late", late, self.n))
