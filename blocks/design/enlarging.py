"""A situation with real actuators or output limits, as a plain one with more states."""

from __future__ import annotations

import copy
from dataclasses import replace

from graphs.errors import InputError

from ..models import Model
from .caches import Cache
from .situation import Situation, Task

_TASKS: Cache[Task] = Cache(1)
_MODELS: Cache[Model] = Cache(1)


def enlarged_task(task: Task) -> Task:
    if (added := task.added) is None:
        return task
    larger = copy.copy(task)
    larger.spec, larger.future = added.specification(task.spec), task.future and added.future(*task.future)
    return larger


def enlarged(situation: Situation) -> Situation:
    if (added := situation.task.added) is None:
        return situation
    given, caches = situation.model, situation._caches
    task = caches.get(_TASKS, None, lambda: enlarged_task(situation.task))
    if situation.dynamics is not None:
        task = copy.copy(task)
        task.dynamics = added.equations(situation.dynamics)
    return replace(
        situation,
        task=task,
        x=added.state(situation.x, situation.past),
        model=caches.for_object(_MODELS, given, lambda: added.model(given)),
        covariance=added.covariance(situation.covariance),
        _given=situation,
    )


def refuse_holding(task: Task, policy: str) -> None:
    if task.added is not None and task.added.holds:
        raise InputError(
            f"Policy {policy!r} ranks sets by the cost of keeping them for ever, which under idle='hold' is infinite "
            "while an idle input is off its best value. Use the policy 'lookahead' or 'one-step'."
        )
