"""Designs for one set over a whole run whose models are known in advance.

The LQR gain of each snapshot, taken as if that stood for ever, can be ruinous when the snapshots change.
The baselines therefore get the gain that is optimal for the run as it really goes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import takewhile

import numpy as np

from ..models import Model
from ..numerics.scheduling.horizon import riccati_recursion
from ..problems.devices import Set
from .situation import Situation
from .stages import stages_ahead

MOST_ENTRIES = 4e7  # steps x n^2: a matrix for each tick must fit the memory


def knows_whole_run(situation: Situation) -> bool:
    """Whether the run has an end, its models are known, and a design for all of it is affordable."""
    spec = situation.spec
    return spec.steps is not None and spec.steps * spec.n**2 <= MOST_ENTRIES and is_as_foreseen(situation)


def is_as_foreseen(situation: Situation) -> bool:
    """Whether the present model is that of a known future. A plant that is linearised at its state has none."""
    if situation.task.future is None:
        return False
    A, B = (series.at(situation.tick) for series in situation.task.future)
    if situation.model.A is A and situation.model.B is B:
        return True
    return situation.model.key == situation.recall("foreseen", (id(A), id(B)), lambda: Model(A, B)).key


def whole_run_gains(
    situation: Situation, actuators: Set, schedule: Callable[[], list[Set]] | None = None
) -> Sequence[np.ndarray]:
    """The optimal gains, from this tick until the next design, for holding the set to the end of the run.

    Or for `schedule()`, which lists the set of each tick that is left, and changes only with an outage.
    """
    spec, tick, rules = situation.spec, situation.tick, situation.task.actuators

    def solve() -> tuple[int, list[Set], list[np.ndarray]]:
        stages = stages_ahead(situation, (spec.steps or 0) - tick, dense_always=True)
        sets = [actuators] * len(stages) if schedule is None else schedule()
        with np.errstate(all="ignore"):
            return (
                tick,
                sets,
                riccati_recursion(stages, [spec.actuators.channels(each) for each in sets]).gains,
            )

    outages_so_far = sum((first <= tick) + (back <= tick) for _, first, back in rules.outages)
    try:
        first, sets, gains = situation.recall(
            "whole run", actuators if schedule is None else outages_so_far, solve
        )
    except np.linalg.LinAlgError:
        return []
    ticks = range(tick - first, len(sets))[: situation.design_span]
    due = [gains[each] for each in takewhile(lambda each: sets[each] == actuators, ticks)]
    return due if all(np.isfinite(gain).all() for gain in due) else []
