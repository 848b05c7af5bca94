"""The designer of a loop whose devices fail and return without notice."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...design.caches import Caches
from ...design.designer import Designer, DesignerState
from ...engine import Context
from ...inner_loop import Design
from ...inner_loop.controller import HELD_READING
from ...models import Model
from ...problems.limits import Rules
from ...problems.series import Series
from .outages import Outage

_OFTEN = 5  # ticks with a missing reading


class Outlook(NamedTuple):
    """What the caller has said about the future on this tick.

    `reference` is the set point in force. `forecast` says whether values for later ticks were given, and `revised`
    whether any changed on this tick. `missing` names the kinds of value that were given as NaN.
    """

    reference: Series | None
    forecast: bool
    revised: bool
    missing: Sequence[str]

    def __deepcopy__(self, memo: dict[int, Any]) -> Outlook:
        return self  # the designer recognises the series by identity, so a signal must not copy it


class LiveDesigner(Designer):
    """A `Designer` with two more inputs: `outages`, which lists those reported so far, and `outlook`.

    It runs on every tick. A real failure relaxes the limits: a failed device is no longer required, and the least
    number of active devices is capped at the number that still work.
    """

    pure = True
    inputs = (*Designer.inputs, "outages", "outlook")

    def output(
        self, ctx: Context, state: DesignerState, x: Any, model: Model, sensors: Any, *more: Any
    ) -> Design:
        if "designer" not in ctx.cache:
            ctx.cache["designer"] = self._copy_with_own_rules()
        designer, (outages, outlook, *past) = ctx.cache["designer"], more
        if outlook is not None:
            for kind in outlook.missing:
                ctx.note(f"a {kind} was missing, and the last one took its place")
            task, preview = designer.task, self.task.preview or outlook.forecast
            if outlook.reference is not task.spec.reference or preview != task.preview:
                task.spec, task.preview = replace(task.spec, reference=outlook.reference), preview
                Caches.of(ctx).invalidate()
            if outlook.revised and preview:
                self._forget_forecasts(ctx, state)
        _apply_outages(designer.task.actuators, self.task.actuators, outages, ctx.tick)
        if self.task.sensors is not None:
            _apply_outages(designer.task.sensors, self.task.sensors, outages, ctx.tick + 1)
        design = Designer.output(designer, ctx, state, x, model, sensors, *past)
        if ctx._times_noted(HELD_READING) == _OFTEN and np.isnan(x).any():
            ctx.note(
                "readings are often missing, and holding the last one can cost far more than predicting it. "
                "Give sensor_channel=Channel(loss=...), with the share that is lost"
            )
        return design

    def check_outages(self, outages: Sequence[Outage], tick: int) -> None:
        """Raise if actuators have failed and the policy cannot work around failures."""
        task = self._copy_with_own_rules().task
        _apply_outages(task.actuators, self.task.actuators, outages, tick)
        if task.actuators.outages:
            self.policy.check(task)

    def check_reference(self, reference: Series) -> None:
        """Raise if the policy cannot follow this reference."""
        task = copy.copy(self.task)
        task.spec = replace(task.spec, reference=reference)
        self.policy.check(task)

    def _copy_with_own_rules(self) -> Designer:
        designer = copy.copy(self)
        designer.task = task = copy.copy(self.task)
        task.actuators, task.sensors = copy.copy(task.actuators), copy.copy(task.sensors)
        return designer


def _apply_outages(rules: Rules, stated: Rules, outages: Sequence[Outage], tick: int) -> None:
    """Set `rules` to the `stated` ones plus the outages. It works in place, as policies keep tasks that share them."""
    reported = [tuple(rest) for kind, *rest in outages if kind == rules.devices.kind]
    if reported or rules.outages != stated.outages:
        rules.outages = [*stated.outages, *reported]  # type: ignore[list-item]
        available = rules.available(tick)
        rules.required = tuple(each for each in stated.required if available[each])
        if not rules.set_rules:  # under set rules, the choice itself finds what to relax, and reports it
            rules.least = min(stated.least, int(available.sum()))
