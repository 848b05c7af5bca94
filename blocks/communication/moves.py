"""The further moves that a packet carries, for an actuator to play while later packets are lost.

See V. Gupta, B. Hassibi and R. Murray, Systems & Control Letters 56(6), 2007.
"""

from __future__ import annotations

from types import MappingProxyType
from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from ..inner_loop import Design
from ..models import Model
from ..models.equations import next_state
from ..problems import Problem
from ..problems.actuation import Actuation, later_past


class PlannedMoves(Block):
    """`later` has a row for each of the `count` ticks after this one: the inputs that the `design` would give then.

    They come from a run of the closed loop without noise, from the state `x` and this tick's input `u`, on the
    problem or on an estimator's `model`. The active set stays.
    """

    pure = True
    inputs = ("x", "u", "design", "model", "past")
    outputs = ("later",)
    defaults = MappingProxyType({"model": None, "past": None})

    def __init__(self, problem: Problem, actuation: Actuation, count: int, keeps_f: bool) -> None:
        self.problem, self.actuation, self.count, self._keeps_f = problem, actuation, count, keeps_f

    def caption(self) -> str:
        return f"the next {self.count} moves"

    def output(
        self, ctx: Context, state: Any, x: Any, u: Any, design: Design, model: Model | None, past: Any
    ) -> np.ndarray:
        problem, actuation, devices = self.problem, self.actuation, self.actuation.devices
        read, u = arrays.signal_vector("x", x, problem.n), arrays.signal_vector("u", u, devices.channel_count)
        ctx.work = x = np.where(np.isfinite(read), read, problem.x0_mean if state is None else state)
        columns, on = devices.channels(design.actuators), devices.mask(design.actuators)[devices.owners]
        moves, last_tick = [], actuation.steps or np.inf
        for tick in range(ctx.tick + 1, ctx.tick + 1 + self.count):
            if tick < last_tick:
                # The present model and load stand for the coming ones, as a controller without preview must assume.
                x = next_state(problem, model, ctx.tick, x, actuation.acting(past, u), self._keeps_f)
                past = None if past is None else later_past(past, u)
                wanted = np.zeros(len(u))
                wanted[columns] = design.command(tick, x if past is None else np.append(x, past))
                u = actuation.applied(tick, wanted, on, u) if np.isfinite(wanted).all() else u
            moves.append(u)
        return np.array(moves)

    def update(self, ctx: Context, state: Any, *inputs: Any) -> np.ndarray:
        """The latest reading of each entry of x."""
        return ctx.work
