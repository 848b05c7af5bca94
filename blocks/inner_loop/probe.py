"""Excitation, for learning's sake."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphs.checks import finite_number, positive_number

from .. import arrays
from ..described import Described
from ..engine import Block, Context


class Probe(Described, Block):
    """Adds white noise to the command of every active actuator. Its size halves every `half_life` ticks, if given."""

    pure = True
    inputs = ("command",)
    outputs = ("command",)

    def __init__(self, deviation: float, *, half_life: float | None = None) -> None:
        self.deviation = finite_number("probing", deviation, 0)
        self.half_life = None if half_life is None else positive_number("half_life", half_life)

    def output(self, ctx: Context, state: None, command: Any) -> np.ndarray:
        command = arrays.real_signal("command", command)
        if (source := ctx.place.sources.get("command")) is not None and ctx.tick < source.offset:
            return command  # there is no command yet, only an initial value
        fading = 1.0 if self.half_life is None else 0.5 ** (ctx.tick / self.half_life)
        return command + self.deviation * fading * ctx.rng.standard_normal(np.shape(command))
