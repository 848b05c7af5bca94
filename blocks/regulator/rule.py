"""A plain function from readings to inputs, in the regulator's place: a rule of thumb, or a trained agent."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from graphs.errors import InputError

from ..design import Choice, Policy
from ..design.choice import require_feasible
from ..engine import Block, Context
from ..inner_loop.extras import asked_for
from ..inner_loop.readings import by_channel
from ..inner_loop.selectors import applied
from ..problems import Problem
from ..problems.actuation import with_zero
from ..problems.devices import Devices
from ..problems.goals import limits_at
from ..problems.limits import Rules


def is_rule(policy: Any) -> TypeGuard[Callable[..., Any]]:
    return callable(policy) and not isinstance(policy, type | Policy)


class Rule(Block):
    """wanted = function(readings). The function may also name the arguments `tick`, and `memory`: a dict for the run.

    The `notes` say which of the run's options bind the policies, but not the function.
    """

    inputs = ("readings",)
    outputs = ("wanted",)

    def __init__(self, function: Callable[..., Any], actuators: Devices, notes: list[str]) -> None:
        self.function, self.actuators, self._notes = function, actuators, notes
        self._extras = asked_for(function, "tick", "memory")

    def caption(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def start(self, ctx: Context) -> dict[str, Any]:
        for note in self._notes:
            ctx.note(note)
        return {}

    def output(self, ctx: Context, memory: dict[str, Any], readings: np.ndarray) -> np.ndarray:
        extras = {"tick": ctx.tick, "memory": memory}
        answer = self.function(readings, **{name: extras[name] for name in self._extras})
        return checked_inputs("the function's answer", answer, self.actuators)


def checked_inputs(name: str, given: Any, actuators: Devices) -> np.ndarray:
    u = by_channel(name, given, actuators, 0.0)
    if not np.isfinite(u).all():
        raise InputError(
            f"{name} is None or not finite. Give a number for each input, with 0 for an idle one."
        )
    return u


# The tick on which each active device went on, the last input, and then the states of any rules on sets.
_Acted = tuple[Any, ...] | None


class LargestInputs(Block):
    """Of the `wanted` inputs, clipped to their limits, those of the K largest actuators act. Ties go to the first.

    Where idle actuators hold their value, it is the largest changes that count. The set keeps to the `rules`, and is
    chosen every `period` ticks. The outputs are those of `ActuatorSelector`. If it is `probed`, the chosen actuators
    apply a second input, `command`, so that a probe's noise has no say in the choice.
    """

    pure = True
    inputs: Sequence[str] = ("wanted",)
    outputs = ("u", "active")

    def __init__(
        self, problem: Problem, rules: Rules, steps: int | None, period: int = 1, probed: bool = False
    ) -> None:
        self.rules, self.actuation, self.period = rules, replace(problem.actuation, steps=steps), period
        require_feasible(rules, self.actuation)
        if probed:
            self.inputs = ("wanted", "command")

    def output(
        self, ctx: Context, acted: _Acted, wanted: np.ndarray, command: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        rules, actuation, (since, last, *states) = self.rules, self.actuation, acted or (None, 0 * wanted)
        asked = np.clip(wanted, *with_zero(limits_at(actuation.limits, ctx.tick))) - actuation.holds * last
        is_due = since is None or ctx.tick % self.period == 0 or rules.changes_on(ctx.tick)
        if is_due or rules.set_rules:
            choice = Choice(
                rules, ctx.tick, self.period, since, actuation.busy_until(ctx.tick, last), tuple(states)
            )
            chosen = choice.kept
            if is_due or not choice._may_stay():
                sizes = rules.devices.totals((asked / (np.abs(asked).max() or 1.0)) ** 2)
                # Mobile units are on their way, and do not ask where they are.
                fullest = choice.by_rank(sizes)
                chosen = (
                    fullest
                    if rules.travel and sizes.any()
                    else choice.nearest(k for k in fullest if sizes[k])
                )
            if rules.set_rules:
                chosen = choice._finally(chosen, ctx.note)
                states = list(choice._stated.after(chosen, 1).states)
            since = choice.after(chosen)
        active = rules.devices.mask(tuple(since))
        if asked[~active[rules.devices.owners]].any():
            ctx.note("more actuators were asked for than may act, and only the largest did")
        ctx.work = (
            since,
            applied(ctx, actuation, wanted if command is None else command, active, last),
            *states,
        )
        return ctx.work[1], active

    def update(self, ctx: Context, acted: _Acted, *inputs: np.ndarray) -> _Acted:
        return ctx.work
