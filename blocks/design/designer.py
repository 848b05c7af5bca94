"""The outer loop's block."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from graphs.errors import InputError

from .. import arrays
from ..engine import Block, Context
from ..network import Design, Model
from ..network.devices import Set
from .policy import Policy, Situation, Task

_State = tuple[Design | None, dict[str, Any]]


class Designer(Block):
    """Asks a policy for the active set and the gain, each at its own period. A new set gets a new gain.

    Add it with `period=designer.period`. If it is run less often, it does whatever has fallen due.
    """

    pure = True
    inputs = ("x", "model")
    outputs = ("design",)

    def __init__(self, policy: Policy, task: Task) -> None:
        policy.check(task)
        self.policy, self.task = policy, task
        self.period = math.gcd(task.architecture_period, task.gain_period)

    def start(self, ctx: Context) -> _State:
        return None, {}

    def output(self, ctx: Context, state: _State, x: Any, model: Model) -> Design:
        (design, memory), task = state, self.task

        def due(period: int) -> bool:
            return design is None or ctx.tick // period > (ctx.tick - ctx.period) // period

        choosing = due(task.architecture_period)
        if design is None or (ctx.tick != task.spec.steps and (choosing or due(task.gain_period))):
            previous = None if design is None else design.actuators
            x = arrays.signal_vector("x", x, task.spec.n)
            situation = Situation(task, ctx, x, self._checked_model(model), previous, memory)
            chosen = self._checked_set(self.policy.choose(situation)) if choosing else previous
            if chosen is not None and (chosen != previous or due(task.gain_period)):
                design = Design(ctx.tick, chosen, self._checked_gains(situation, chosen))
        ctx.work = design
        return ctx.work

    def update(self, ctx: Context, state: _State, *inputs: Any) -> _State:
        return ctx.work, state[1]

    def initial(self, ctx: Context, state: _State) -> Design:
        return Design(0, (), (np.zeros((0, self.task.spec.n)),))

    def caption(self) -> str:
        task = self.task
        return f"Designer: {self.policy.name}\nsets every {task.architecture_period}, gain every {task.gain_period}"

    def _checked_model(self, model: Any) -> Model:
        n, columns = self.task.spec.n, self.task.spec.actuators.channel_count
        if not isinstance(model, Model) or model.A.shape != (n, n) or model.B.shape != (n, columns):
            raise InputError(
                f"input 'model' must be a Model with A of shape {(n, n)} and B of shape {(n, columns)}."
            )
        return model

    def _checked_set(self, given: Any) -> Set:
        candidates = len(self.task.spec.actuators)
        listed = list(given)
        chosen = tuple(sorted({int(each) for each in listed}))
        if (
            len(chosen) != len(listed)
            or set(chosen) != set(listed)
            or not all(0 <= a < candidates for a in chosen)
        ):
            raise InputError(
                f"policy {self.policy.name!r} chose {listed}; give distinct positions below {candidates}."
            )
        return chosen

    def _checked_gains(self, situation: Situation, chosen: Set) -> tuple[np.ndarray, ...]:
        spec = self.task.spec
        rows = len(spec.actuators.channels(chosen))
        name = f"The gain from policy {self.policy.name!r}"
        return tuple(arrays.matrix(name, gain, rows, spec.n) for gain in self.policy.gains(situation, chosen))
