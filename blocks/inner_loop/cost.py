"""The cost of a run, tick by tick."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphs.errors import InputError

from .. import arrays
from ..engine import Block, Context
from ..problems.goals import vector_at
from ..problems.limits import Rules
from ..problems.specification import Specification
from .timing import plant_behind, require_every_tick

_Masks = tuple[Any, ...] | None  # the last actuators and sensors, and under a rate cost the last input


class Cost(Block):
    """stage = state + input + running + switching, from the true state.

    With e = x - reference, the state costs e'Q(t)e, and the input u'R(t)u plus any rate cost. The devices cost what
    their rules say. On the tick after the last step there is only e' terminal e.

    The inputs `actuators` and `sensors` take the selectors' `active`. Each may stay unwired if it has no prices.

    Parameters
    ----------
    spec : Specification
        The weights, the reference and the number of steps, from `Problem.specification`.
    actuators, sensors : Rules, optional
        The devices' running and switching prices, as in a designer's `task.actuators` and `task.sensors`.
        Without them the devices are free.

    Examples
    --------
    >>> from netloop import Constant, Cost, Diagram, Problem
    >>> d = Diagram()
    >>> cost = d.add("cost", Cost(Problem(0.5, Q=2.0, R=0.5).specification()))
    >>> d.connect(d.add("two", Constant([2.0])).y, cost.x, cost.u)
    >>> result = d.run(1)
    >>> [float(result[port][0]) for port in (cost.stage, cost.state, cost.input)]
    [10.0, 8.0, 2.0]
    """

    pure = True
    inputs: tuple[str, ...] = ("x", "u", "actuators", "sensors")
    outputs = ("stage", "state", "input", "running", "switching")

    def __init__(
        self, spec: Specification, actuators: Rules | None = None, sensors: Rules | None = None
    ) -> None:
        self.spec, self._rate_cost = spec, spec.actuation and spec.actuation.rate_cost
        self._priced = [(k, rules) for k, rules in enumerate((actuators, sensors)) if rules and rules.priced]
        self.defaults = {self.inputs[2 + k]: None for k in (0, 1) if k not in dict(self._priced)}

    def start(self, ctx: Context) -> _Masks:
        plant = plant_behind(ctx, "x")
        if self.spec.steps is not None or not (
            plant is None or (plant.covers(ctx.place) and ctx.place.covers(plant))
        ):
            require_every_tick(ctx, "x", "it must count each of the plant's steps once")
        for designer in ctx.place.upstream("u", lambda place: hasattr(place.block, "task"))[-1:]:
            for port in self.defaults:
                if getattr(getattr(designer.block.task, port, None), "priced", False):
                    ctx.note(
                        f"{designer.name!r} weighs the {port}' prices, but this cost leaves them out. "
                        "Pass them on: Cost(task.spec, task.actuators, task.sensors)"
                    )
        return None

    def output(self, ctx: Context, before: _Masks, x: Any, u: Any, *active: Any) -> tuple[float, ...]:
        """The tick's cost, and then its four parts."""
        spec, tick = self.spec, ctx.tick
        x, u = (
            arrays.signal_vector("x", x, spec.n),
            arrays.signal_vector("u", u, spec.actuators.channel_count),
        )
        if spec.reference is not None and (spec.steps is None or tick <= spec.steps):
            x = x - vector_at(spec.reference, tick)
        if spec.steps is not None and tick >= spec.steps:
            if tick > spec.steps:
                raise InputError(
                    f"the regulator was built for {spec.steps} steps. Build it with more, or with none."
                )
            terminal = float(x @ (spec.terminal @ x))
            return terminal, terminal, 0.0, 0.0, 0.0
        running = switching = 0.0
        for k, rules in self._priced:
            port, count = self.inputs[2 + k], len(rules.devices)
            now = arrays.signal_vector(port, active[k], count)
            running += float(rules.running @ now)
            if before is not None:
                changed = now != arrays.signal_vector(port, before[k], count)
                switching += float(rules.switching @ (changed & rules.available(tick)))
        effort = u @ (spec.R.at(tick) @ u)
        if self._rate_cost is not None:
            step = u if before is None else u - before[2]
            effort += step @ (self._rate_cost @ step)
        parts = float(x @ (spec.Q.at(tick) @ x)), float(effort), running, switching
        return sum(parts), *parts

    def update(
        self,
        ctx: Context,
        before: _Masks,
        x: np.ndarray,
        u: np.ndarray,
        actuators: np.ndarray,
        sensors: np.ndarray,
    ) -> _Masks:
        """The active devices, and under a rate cost the input, for the next tick to compare with."""
        if self._rate_cost is None:
            return actuators, sensors
        return actuators, sensors, arrays.signal_vector("u", u, self.spec.actuators.channel_count)
