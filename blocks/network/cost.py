"""The cost of a run, tick by tick."""

from __future__ import annotations

import numpy as np

from graphs.errors import InputError

from ..engine import Block, Context
from .problem import Specification


class Cost(Block):
    """stage = x'Q(t)x + u'R(t)u, and x' terminal x on the tick after the last step."""

    pure = True
    inputs = ("x", "u")
    outputs = ("stage",)

    def __init__(self, spec: Specification) -> None:
        self.spec = spec

    def output(self, ctx: Context, state: None, x: np.ndarray, u: np.ndarray) -> float:
        spec, tick = self.spec, ctx.tick
        if spec.steps is None or tick < spec.steps:
            return float(x @ (spec.Q.at(tick) @ x) + u @ (spec.R.at(tick) @ u))
        if tick > spec.steps:
            raise InputError(
                f"the regulator was built for {spec.steps} steps. Build it with more, or with none."
            )
        return float(x @ (spec.terminal @ x))
