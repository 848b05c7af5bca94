"""The outer loop's block."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from graphs.errors import InputError

from .. import arrays
from ..engine import Block, Context, storable
from ..engine.places import Place
from ..inner_loop import ActuatorSelector, Design, Estimate, SensorSelector
from ..inner_loop.controller import with_gaps_filled
from ..inner_loop.timing import plant_behind
from ..models import Model
from ..models.equations import Corrected
from ..numerics.linalg.low_rank import from_matrix
from ..problems import NonlinearProblem
from ..problems.devices import Set
from ..problems.goals import vector_at
from ..problems.limits import Rules, States, as_set
from .caches import Caches
from .choice import Choice
from .enlarging import enlarged_task
from .laws import design_for, gain_width, ramping_down
from .memory import Memory
from .policy import Policy
from .rescaling import own_units
from .sensors.worth import is_detectable
from .situation import Situation, Task, next_due
from .structured.refusals import require_links_hold


@storable
@dataclass(frozen=True)
class DesignerState:
    """The last design, the tick on which each active device went on, the last state read, and two memories.

    `memory` is for a user's policy to fill, and `own_memory` for the library's. The rules on sets have their states
    before the next set of each kind in `rule_states`.
    """

    design: Design | None
    actuators: dict[int, int] | None
    sensors: dict[int, int] | None
    memory: dict[str, Any]
    x: np.ndarray | None = None
    own_memory: Memory = field(default_factory=Memory)
    rule_states: tuple[States | None, States | None] = (None, None)

    def __deepcopy__(self, memo: dict[int, Any]) -> DesignerState:
        """An online loop copies it on every tick, so only what is ever changed in place is copied."""
        own = Memory(**vars(self.own_memory))
        own.seeds = dict(own.seeds)
        memory = copy.deepcopy(self.memory, memo) if self.memory else {}
        return DesignerState(self.design, self.actuators, self.sensors, memory, self.x, own, self.rule_states)


class Designer(Block):
    """Asks a policy for the actuators, the sensors and the gain, each at its own period.

    A new set of actuators gets a new gain, and a device that fails or returns prompts a new choice.
    Input `x` is the state, or an `Estimate` under output feedback; `sensors` is then the mask of those
    being read. Add the block with `period=designer.period`. Run less often, it does whatever has fallen due,
    and plans for the ticks on which it runs. Where past inputs matter it has the further input `past`,
    from `PastInputs`, and its gains are for the output of `WithPast`.

    Input `model` is a `Model`, and the output `design` is a `Design`. See docs/how-to/diagrams/wire-the-loops.md.

    Parameters
    ----------
    policy : Policy
        An instance, not a name. What it cannot do is refused here.
    task : Task
        The costs, the limits on the sets, and the periods.

    Examples
    --------
    >>> from netloop import Designer, Greedy, Problem, Task, regulator
    >>> problem = Problem([[0.9, 0.2], [0.2, 0.9]], x0=[1, 5])
    >>> diagram = regulator(problem, "fixed", actuators=1, steps=5)
    >>> _ = diagram.replace("designer", Designer(Greedy(), Task(problem.specification(5), actuators=1)))
    >>> diagram.run(6)["designer.design"][0].actuators
    (1,)
    """

    pure = True
    inputs: tuple[str, ...] = ("x", "model", "sensors")
    outputs = ("design",)

    def __init__(self, policy: Policy, task: Task) -> None:
        require_links_hold(task, policy.name, policy._reads_all_states, policy._switches)
        policy.check(enlarged_task(task))
        self.policy, self.task = policy, task
        self.defaults = {"sensors": None} if task.sensors is None else {}
        if task.links is not None and task.links.delay:
            self.inputs, self.defaults = (*self.inputs, "past", "late"), {**self.defaults, "past": None}
        elif task.remembered:
            self.inputs = (*self.inputs, "past")
        self._outages = any(each.outages or each.set_rules for each in (task.actuators, task.sensors) if each)
        periods = (task.architecture_period, task.gain_period, task.sensor_period if task.sensors else 0)
        self.period = 1 if self._outages or (task.links and task.links.varies) else math.gcd(*periods)

    def start(self, ctx: Context) -> DesignerState:
        if self._outages and ctx.period != 1:
            raise InputError(
                "it must run on every tick to answer outages and rules on sets. Slow it with architecture_period."
            )
        if (plant := plant_behind(ctx, "x")) is not None and plant.period != 1:
            if not plant.covers(ctx.place):
                raise InputError(
                    f"it runs {ctx.place.rate()}, but the plant {plant.name!r} only {plant.rate()}. "
                    "Let it run on the plant's ticks, or give the plant period 1."
                )
            ctx.note(f"plans take each tick for a step of the plant, but {plant.name!r} runs {plant.rate()}")
        for place in ctx.place.readers.get("design", ()):
            self._require_prompt_selector(place)
        return DesignerState(None, None, None, {})

    def _require_prompt_selector(self, place: Place) -> None:
        kinds = (ActuatorSelector, self.task.actuators), (SensorSelector, self.task.sensors)
        rules = next((rules for kind, rules in kinds if isinstance(place.block, kind)), None)
        timed = rules is not None and (
            rules.outages or rules.dwell > 1 or rules.max_changes is not None or rules.look_back
        )
        if timed and (place.period, place.offset) != (1, 0):
            raise InputError(
                f"{place.name!r} runs {place.rate()}, so it would switch late and break the limits on outages, "
                "dwell or max_changes, or the rules on sets. Give it period 1 and offset 0."
            )

    def first_sensors(self, model: Model, ctx: Context) -> Set:
        """The sensors for tick 0, chosen before any reading."""
        situation = self._first_situation(model, ctx)
        return self._checked_set(self.policy.first_sensors(situation), situation.sensor_choice, ctx)

    def _first_situation(self, model: Model, ctx: Context) -> Situation:
        task, spec = self.task, self.task.spec
        actuators = Choice(self._binding(task.actuators), 0, task.architecture_period, None)
        sensors = None if task.sensors is None else Choice(self._binding(task.sensors), 0, 1, None)
        x, covariance = spec.x0_mean - vector_at(spec.reference, 0), None
        if sensors is not None:
            covariance = (
                arrays.dense(spec.X0) if task.dense else from_matrix(spec.X0, sensors.rules.most, spec.units)
            )
        return Situation(task, ctx, x, model, {}, actuators, sensors, covariance)

    def output(
        self,
        ctx: Context,
        state: DesignerState,
        x: Any,
        model: Model,
        sensors: Any,
        past: Any = None,
        late: Any = None,
    ) -> Design:
        """The design, with whatever has fallen due made anew."""
        task, tick, design = self.task, ctx.tick, state.design

        def due(period: int) -> bool:
            return design is None or next_due(ctx, period, tick) == tick

        actuation = task.spec.actuation
        busy = {} if past is None or actuation is None else actuation.busy_until(tick, past[0])
        # A device that must be on, but is not: a required one has returned, or another's input was overridden.
        is_missing = _lacks(state.actuators, (*task.actuators.required, *busy))
        new_actuators = is_missing or due(task.architecture_period) or task.actuators.changes_on(tick)
        new_actuators = new_actuators or self._must_change(task.actuators, tick, state, busy)
        new_sensors = task.sensors is not None and (
            due(task.sensor_period)
            or task.sensors.changes_on(tick + 1)
            or _lacks(state.sensors, task.sensors.required)
            or self._must_change(task.sensors, tick + 1, state, {})
        )
        new_gain = due(task.gain_period) or _has_lost_a_link(task, design, tick)
        if not isinstance(x, Estimate):
            last = task.spec.x0_mean if state.x is None else state.x
            x = with_gaps_filled(ctx, arrays.signal_vector("x", x, task.spec.n), last)
            state = DesignerState(
                design, state.actuators, state.sensors, state.memory, x, state.own_memory, state.rule_states
            )
        if design is None and tick == task.spec.steps:  # the run ends before the block has had anything to do
            design = self.initial(ctx, state)
        if design is not None and (tick == task.spec.steps or not (new_actuators or new_sensors or new_gain)):
            ctx.work = state
            return design
        if task.sensors is not None and state.sensors is None:
            first = dict.fromkeys(np.flatnonzero(sensors).tolist(), 0)
            state = replace(state, sensors=first, rule_states=(None, _advanced(task.sensors, None, 0, first)))
        last_reading = tick + 1 == task.spec.steps and not task.estimates_only  # no input follows it
        situation = self._situation(ctx, state, x, model, new_sensors and not last_reading, past, busy)
        if late is not None:  # a reading that was missing then says nothing
            late = arrays.signal_vector("late", late, task.spec.n) - situation.reference_at(tick)
            situation = replace(situation, late=np.where(np.isfinite(late), late, 0.0))

        acting, read, chosen = state.actuators, state.sensors, situation.previous or ()
        if task.estimates_only:
            design = self.initial(ctx, state)
        elif new_actuators:
            chosen = self._checked_set(self.policy.choose(situation), situation.actuators, ctx)
            acting = situation.actuators.after(chosen)
        if (
            design is None
            or chosen != design.actuators
            or ((is_missing or new_gain) and not task.estimates_only)
            or _lacks(acting, task.actuators.required)
        ):
            design = design_for(self.policy, situation, chosen)
            if _lacks(acting, task.actuators.required):
                design = ramping_down(design, situation.actuators.giving_way(), task.spec.actuators)
        if situation.sensors is not None:
            reading = self._checked_set(self.policy.choose_sensors(situation, chosen), situation.sensors, ctx)
            read = situation.sensors.after(reading)
            if not is_detectable(own_units(situation), reading):
                ctx.note("the active sensors, if held, cannot detect an unstable mode of the model")
        for rules, active in ((task.actuators, acting), (task.sensors, read)):
            if rules is not None and rules.required and _lacks(active, rules.required):
                ctx.note(
                    f"a required {rules.devices.kind} waits until another's dwell time or ramp has ended"
                )
        if read is not None:
            design = replace(design, sensors=as_set(read))
        ctx.work = DesignerState(
            design, acting, read, state.memory, state.x, state.own_memory, state.rule_states
        )
        return design

    def update(self, ctx: Context, state: DesignerState, *inputs: Any) -> DesignerState:
        """Keep the design, and the ticks on which its devices went on."""
        task, state = self.task, ctx.work
        if not self._outages:
            return state
        acting = _advanced(task.actuators, state.rule_states[0], ctx.tick, state.actuators)
        reading = _advanced(task.sensors, state.rule_states[1], ctx.tick + 1, state.sensors)
        return replace(state, rule_states=(acting, reading))

    def _binding(self, rules: Rules) -> Rules:
        """A policy that is exempt from the sizes still keeps to the rules on sets."""
        return rules.for_any_size() if rules.set_rules and self.policy.unlimited else rules

    def _must_change(self, rules: Rules, tick: int, state: DesignerState, busy: dict[int, int]) -> bool:
        """Whether a rule on sets ends the active set before a choice is due."""
        if not rules.set_rules:
            return False
        of_sensors = rules is self.task.sensors
        active = state.sensors if of_sensors else state.actuators
        choice = Choice(self._binding(rules), tick, 1, active, busy, state.rule_states[of_sensors])
        return bool(choice._yielded) or not choice._may_stay()

    def initial(self, ctx: Context, state: DesignerState) -> Design:
        """The design before the block's first tick, in which no actuator is active."""
        return Design(0, (), (np.zeros((0, gain_width(self.task))),))

    def _forget_forecasts(self, ctx: Context, state: DesignerState) -> None:
        """Drop what was worked out from a previewed future that has been revised since."""
        state.own_memory.budget = None
        Caches.of(ctx).invalidate(forecasts_only=True)

    def caption(self) -> str:
        task = self.task
        lines = [
            f"policy {self.policy.name}",
            f"sets every {task.architecture_period}, gain every {task.gain_period}",
        ]
        return "\n".join(
            lines[: 2 - task.estimates_only]
            + [f"sensors every {task.sensor_period}"] * (task.sensors is not None)
        )

    def _situation(
        self,
        ctx: Context,
        state: DesignerState,
        x: Any,
        model: Any,
        new_sensors: bool,
        past: Any,
        busy: dict[int, int],
    ) -> Situation:
        task, tick = self.task, ctx.tick
        n, columns = task.spec.n, task.spec.actuators.channel_count
        if not isinstance(model, Model) or model.A.shape != (n, n) or model.B.shape != (n, columns):
            raise InputError(
                f"input 'model' must be a Model with A of shape {(n, n)} and B of shape {(n, columns)}."
            )
        if task.sensors is not None and not isinstance(x, Estimate):
            raise InputError(
                "under output feedback, input 'x' must be an Estimate, such as a filter's posterior."
            )
        mean, covariance = (x.mean, x.covariance) if isinstance(x, Estimate) else (x, None)
        if task.corrects and isinstance(equations := task.dynamics, NonlinearProblem):
            task, corrected = copy.copy(task), Corrected(equations, tick, model)
            task.dynamics, model = corrected, corrected.at(mean)
        if task.spec.reference is not None:
            mean = mean - vector_at(task.spec.reference, tick)
        hold = next_due(ctx, task.architecture_period, tick + 1) - tick
        actuators = Choice(
            self._binding(task.actuators), tick, hold, state.actuators, busy, state.rule_states[0]
        )
        sensors = None
        if new_sensors and task.sensors is not None:
            hold = next_due(ctx, task.sensor_period, tick + 1) - tick
            sensors = Choice(
                self._binding(task.sensors), tick + 1, hold, state.sensors, None, state.rule_states[1]
            )
        reading = None if state.sensors is None else as_set(state.sensors)
        return Situation(
            task,
            ctx,
            mean,
            model,
            state.memory,
            actuators,
            sensors,
            covariance,
            reading,
            state.own_memory,
            past=past,
        )

    def _checked_set(self, given: Any, choice: Choice, ctx: Context) -> Set:
        devices, name = choice.rules.devices, self.policy.name
        # A large set comes as an array, which needs no look at each entry.
        is_array = isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind in "iu"
        listed: list[Any] = (
            given.tolist() if is_array else list(given) if isinstance(given, Iterable) else [None]
        )
        if not (
            is_array or all(isinstance(each, Integral) and not isinstance(each, bool) for each in listed)
        ):
            raise InputError(
                f"policy {name!r} returned {given!r:.60}. Return a list of positions among the candidates; "
                f"situation.spec.{devices.kind}s.positions(labels) gives them."
            )
        chosen = tuple(listed) if is_array and (given[1:] > given[:-1]).all() else as_set(set(listed))
        if len(chosen) != len(listed) or (chosen and not 0 <= chosen[0] <= chosen[-1] < len(devices)):
            raise InputError(f"policy {name!r} chose {listed}; give distinct positions below {len(devices)}.")
        is_free = choice.rules.plain and not choice.locked and len(chosen) == choice.rules.most
        if not (is_free or self.policy.unlimited) and (rule := choice.breach(chosen)):
            raise InputError(
                f"policy {name!r} chose the {devices.kind}s {list(chosen)}, against the limits {rule}. "
                f"Pass its choice through situation.{devices.kind}s.nearest()."
            )
        if not choice.rules.set_rules:
            return chosen
        chosen = choice.nearest(chosen)
        final = choice._finally(chosen, ctx.note)
        if final != chosen and not type(self.policy).__module__.startswith(f"{__package__}."):
            ctx.note(
                f"policy {name!r} chose {devices.kind}s after which the rules could not hold, and others took over"
            )
        return final


def _advanced(
    rules: Rules | None, states: States | None, tick: int, active: dict[int, int] | None
) -> States | None:
    """The states of the rules on sets, once those devices have been on for that tick."""
    if rules is None or not rules.set_rules or active is None:
        return states
    return rules.resumed(states, tick).after(as_set(active), 1).states


def _has_lost_a_link(task: Task, design: Design | None, tick: int) -> bool:
    if task.links is None or not task.links.varies or design is None or design.links is None:
        return False
    return tick != task.spec.steps and not task.links.permits(design.links.matrix, tick)


def _lacks(active: dict[int, int] | None, devices: Iterable[int]) -> bool:
    return active is not None and not active.keys() >= set(devices)
