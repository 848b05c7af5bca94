"""The limits that a plan must keep to on each coming tick, in the coordinates of its stages."""

from __future__ import annotations

import numpy as np

from ...arrays import dense
from ...numerics.linalg.bounded import Box
from ...numerics.scheduling.stage import Stage
from ...problems.goals import limits_at
from ...problems.series import Series
from ..situation import Situation

_MOST_CHANGES = 32  # of the limits, that a plan's moves follow exactly


def input_box(situation: Situation, tick: int) -> Box:
    zeros = np.zeros(situation.spec.actuators.channel_count)
    return Box(*(each + zeros for each in limits_at(situation.spec.input_limits, tick)))


def state_box(situation: Situation, tick: int) -> Box:
    """For the state less its reference. An actuator that has failed drops out at once, whatever its rate limit."""
    reference, tied = situation.reference_at(tick), tied_columns(situation)
    box = Box(*(each - reference for each in limits_at(situation.spec.state_limits, tick)))
    if situation.actuators.rules.outages:
        failed = (tied >= 0) & ~situation.actuators.available[situation.spec.actuators.owners[tied]]
        box.low[failed], box.high[failed] = -np.inf, np.inf
    return box


def tied_columns(situation: Situation) -> np.ndarray:
    """For each state, the input whose hard limit it carries, or -1."""
    added = situation.task.added
    return np.full(situation.spec.n, -1) if added is None else added.tied


def holds_idle(situation: Situation) -> bool:
    return situation.task.added is not None and situation.task.added.holds


def has_hard_states(situation: Situation) -> bool:
    return situation.task.added is not None and situation.task.added.tied.max() >= 0


def forces_inputs(situation: Situation) -> bool:
    """Whether an active input cannot be 0, so that a device may do harm."""
    low, high = input_box(situation, situation.tick)
    return bool((low > 0).any() or (high < 0).any())


def may_rest(situation: Situation) -> bool:
    """Whether such a device may also be left off, without another in its place."""
    return situation.task.actuators.least < situation.task.actuators.most and forces_inputs(situation)


def limits_move(situation: Situation) -> bool:
    return isinstance(situation.spec.input_limits, Series) or isinstance(situation.spec.state_limits, Series)


def changes_of_limits(situation: Situation, span: int) -> list[int]:
    """The first few of the next ticks, counted from now, on which a limit is new."""
    spec, now = situation.spec, situation.tick
    moving = [each for each in (spec.input_limits, spec.state_limits) if isinstance(each, Series)]
    ticks = range(1, span if moving else 0)
    return [k for k in ticks if any(each.key(now + k) != each.key(now + k - 1) for each in moving)][
        :_MOST_CHANGES
    ]


def within_reach(situation: Situation, stage: Stage, ends: np.ndarray, box: Box) -> Box:
    """The `box` of the inputs of moves that end so many ticks from now, less what the hard limits put out of reach.

    That is exact for a first move of one tick, whose `stage` this is.
    """
    if not has_hard_states(situation):
        return box
    states = np.flatnonzero((tied := tied_columns(situation)) >= 0)
    columns, limits = tied[states], state_box(situation, situation.tick + 1).take(states)
    free, gains = stage.unforced(situation.x)[states], np.ravel(dense(stage.B[states, columns]))
    if holds_idle(situation):  # the input is a step, and a later one may cross the whole range
        width = np.maximum(limits.high, free) - np.minimum(limits.low, free)
        first = (ends == 1)[:, None]
        reach = np.where(first, limits.low - free, -width), np.where(first, limits.high - free, width)
    else:
        reach = np.outer(ends, limits.low) - free, np.outer(ends, limits.high) - free
    low, high = box.low.copy(), box.high.copy()
    low[:, columns], high[:, columns] = (
        box.take((slice(None), columns)).clip(each / gains) for each in reach
    )
    return Box(low, high)
