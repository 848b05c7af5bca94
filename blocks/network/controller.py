"""The inner loop's feedback law."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from .signals import Design


class Controller(Block):
    """command = feedforward - gain x, with an entry for each column of the design's active actuators."""

    pure = True
    inputs = ("x", "design")
    outputs = ("command",)

    def output(self, ctx: Context, state: None, x: Any, design: Design) -> np.ndarray:
        return design.command(ctx.tick, arrays.signal_vector("x", x, design.gains[0].shape[1]))

    def initial(self, ctx: Context, state: None) -> float:
        return 0.0
