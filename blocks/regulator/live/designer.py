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
    """The `reference` in force, whether a `forecast` was given, and whether the future was `revised` on this tick.

    `missing` names the kinds of value that were given as NaN.
    """

    reference: Series | None
    forecast: bool
    revised: bool
    missing: Sequence[str]

    def __deepcopy__(self, memo: dict[int, Any]) -> Outlook:
        return self  # as a signal it hands on the series itself, by which the designer knows it again


class LiveDesigner(Designer):
    """A `Designer` with the further inputs `outages`, a list of those reported so far, and `outlook`.

    It runs on every tick. The limits give way to a real failure: a failed device is no longer required, nor are
    more than are left.
    """

    pure = True
    inputs = (*Designer.inputs, "outages", "outlook")

    def output(
        self, ctx: Context, state: DesignerState, x: Any, model: Model, sensors: Any, *more: Any
    ) -> Design:
        if "designer" not in ctx.cache:
            ctx.cache["designer"] = self._with_rules_of_its_own()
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
        _amend(designer.task.actuators, self.task.actuators, outages, ctx.tick)
        if self.task.sensors is not None:
            _amend(designer.task.sensors, self.task.sensors, outages, ctx.tick + 1)
        design = Designer.output(designer, ctx, state, x, model, sensors, *past)
        if ctx._times_noted(HELD_READING) == _OFTEN and np.isnan(x).any():
            ctx.note(
                "readings are often missing, and holding the last one can cost far more than predicting it. "
                "Give sensor_channel=Channel(loss=...), with the share that is lost"
            )
        return design

    def check_outages(self, outages: Sequence[Outage], tick: int) -> None:
        """Refuse them if the policy cannot work round failures."""
        task = self._with_rules_of_its_own().task
        _amend(task.actuators, self.task.actuators, outages, tick)
        if task.actuators.outages:
            self.policy.check(task)

    def check_reference(self, reference: Series) -> None:
        """Refuse it if the policy cannot follow one."""
        task = copy.copy(self.task)
        task.spec = replace(task.spec, reference=reference)
        self.policy.check(task)

    def _with_rules_of_its_own(self) -> Designer:
        designer = copy.copy(self)
        designer.task = task = copy.copy(self.task)
        task.actuators, task.sensors = copy.copy(task.actuators), copy.copy(task.sensors)
        return designer


def _amend(rules: Rules, stated: Rules, outages: Sequence[Outage], tick: int) -> None:
    """In place, as the tasks that policies derive and keep share their rules."""
    reported = [tuple(rest) for kind, *rest in outages if kind == rules.devices.kind]
    if reported or rules.outages != stated.outages:
        rules.outages = [*stated.outages, *reported]  # type: ignore[list-item]
        available = rules.available(tick)
        rules.required = tuple(each for each in stated.required if available[each])
        if not rules.set_rules:  # with those, the choice itself finds what must yield, and says so
            rules.least = min(stated.least, int(available.sum()))
