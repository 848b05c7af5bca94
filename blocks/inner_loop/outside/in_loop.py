"""The blocks that stand for an outside plant, and for its own cost, in the regulator."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError
from graphs.values import real_numbers

from ...engine import Block, Context
from ..cost import Cost
from ..extras import asked_for
from ..plant import RUNAWAY, natural_size
from .plant import NO_CHECKPOINT, as_inputs, seed_for
from .problem import OutsideProblem
from .simulator import Simulator

_LONGEST_SILENCE = 10  # ticks without any reading, after which the simulator is taken to have broken down


class _State(NamedTuple):
    simulator: Simulator
    x: np.ndarray
    y: np.ndarray
    silence: int


class SimulatedOutside(Block):
    """`y` has the readings, and `x` the same with the last value in place of any that is missing.
    A plant with a cost of its own also puts out the `simulator`, for that.

    The simulator is not stepped on the tick after the run's `steps`, which only logs the last state.
    """

    pure = True
    inputs = ("u",)
    feedthrough = ()
    _refuses_checkpoints = NO_CHECKPOINT

    def __init__(self, problem: OutsideProblem, steps: int | None) -> None:
        self.problem, self.steps = problem, steps
        self.outputs = ("x", "y", "simulator")[: 2 + (problem.plant.cost is not None)]
        self._largest = (
            RUNAWAY * natural_size(problem, problem.x0_mean + np.sqrt(problem.variances)) * problem.units
        )

    def caption(self) -> str:
        return "outside simulator"

    def start(self, ctx: Context) -> _State:
        problem = self.problem
        simulator = problem.plant._simulator(seed_for(ctx), problem.dt, self.steps, problem)
        try:
            simulator.require_inputs(problem.B.shape[1], "the model's B")
            if problem.partial and problem.plant.cost is None:
                ctx.note(
                    "the model weighs states that the readings do not show, and the cost leaves those out. "
                    "To count them, give OutsidePlant a cost"
                )
            if problem.assumes_disturbances:
                ctx.note(
                    "the model's measured disturbances stay constant, as they are not read from the simulator. "
                    "To pass them on, drive it with `online`"
                )
            return self._read(ctx, _State(simulator, problem.x0_mean, problem.x0_mean, 0))
        except BaseException:
            simulator.close()
            raise

    def output(self, ctx: Context, state: _State) -> tuple[Any, ...]:
        state.simulator.require_current()
        return (state.x, state.y, state.simulator)[: len(self.outputs)]

    initial = output

    def update(self, ctx: Context, state: _State, u: np.ndarray) -> _State:
        if ctx.tick == self.steps:
            return state
        step = state.simulator.step_unless_ended if self.steps is None else state.simulator.step
        step(as_inputs(u), ctx.note)
        return self._read(ctx, state)

    def _read(self, ctx: Context, state: _State) -> _State:
        y = state.simulator.y
        missing = np.isnan(y)
        if (silence := (state.silence + 1) * missing.all()) >= _LONGEST_SILENCE:
            raise InputError(
                f"every reading has been NaN for {silence} ticks. Check that the simulator still works."
            )
        if missing.any():
            ctx.note("a reading was missing, and the last one counts in its place")
        if (np.abs(y) > self._largest).any():
            ctx.stop("the state diverged")
        return _State(state.simulator, np.where(missing, state.x, y), y, int(silence))

    def _release(self, state: _State) -> None:
        state.simulator.close()


class GivenCost(Cost):
    """The outside plant's own `cost`, as the state's part, and the devices' prices."""

    pure = True
    inputs = (*Cost.inputs, "simulator")

    def __init__(self, cost: Any, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.cost, self._extras = cost, asked_for(cost, "tick", "simulator")

    def output(self, ctx: Context, before: Any, x: Any, u: Any, *others: Any) -> tuple[float, ...]:
        *active, simulator = others
        prices = super().output(ctx, before, x, u, *active)[3:]
        if callable(self.cost):
            extras = {"tick": ctx.tick, "simulator": simulator.instance}
            u = u * (ctx.tick != self.spec.steps)
            given = real_numbers(
                "the cost", self.cost(x.copy(), u, **{name: extras[name] for name in self._extras})
            )
        elif ctx.tick and simulator.reward is None:
            raise InputError(
                "cost='reward' needs a step() that answers as Gymnasium's does. Give a function."
            )
        else:
            given = np.array(0.0 - (simulator.reward or 0.0))
        if given.size != 1 or np.isnan(given).any():
            raise InputError(f"the cost is {given!s:.40}. It must be one number.")
        return given.item() + sum(prices), given.item(), 0.0, *prices

    def update(self, ctx: Context, before: Any, *inputs: Any) -> Any:  # type: ignore[override]
        return super().update(ctx, before, *inputs[:-1])
