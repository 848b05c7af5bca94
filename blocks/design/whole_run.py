"""Designs for one set over a whole run whose models are known in advance.

The LQR gain of each snapshot, taken as if that stood for ever, can be ruinous when the snapshots change.
The baselines therefore get the gain that is optimal for the run as it really goes.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import takewhile

import numpy as np

from ..models import Model
from ..numerics.scheduling.stage import Law, riccati_recursion
from ..problems.devices import Set
from .situation import Situation
from .stages import drift_at, foreseen_drifts, is_affine, stages_ahead

MOST_ENTRIES = 4e7  # steps x n^2: a matrix for each tick must fit the memory


def knows_whole_run(situation: Situation) -> bool:
    """Whether the run has an end, its stages are known, and a design for all of it is affordable."""
    spec = situation.spec
    affordable = spec.steps is not None and spec.steps * spec.n**2 <= MOST_ENTRIES
    return affordable and is_as_foreseen(situation, is_affine(situation))


def is_as_foreseen(situation: Situation, with_drift: bool = False) -> bool:
    """Whether the present model is that of a known future. A plant that is linearised at its state has none."""
    tick = situation.tick
    if situation.task.future is None or (
        with_drift and drift_at(situation, tick)[0] != foreseen_drifts(situation).key(tick)
    ):
        return False
    A, B = (series.at(situation.tick) for series in situation.task.future)
    if situation.model.A is A and situation.model.B is B:
        return True
    return situation.model.key == situation.recall("foreseen", (id(A), id(B)), lambda: Model(A, B)).key


def whole_run_laws(
    situation: Situation, actuators: Set, schedule: Callable[[], list[Set]] | None = None
) -> list[Law]:
    """The optimal laws, from this tick until the next design, for holding the set to the end of the run.

    Or for `schedule()`, which lists the set of each tick that is left, and changes only with an outage.
    The list is empty if the numbers run out of range.
    """
    spec, tick, rules = situation.spec, situation.tick, situation.task.actuators

    def solve() -> tuple[int, list[Set], list[Law]]:
        sets = [actuators] * ((spec.steps or 0) - tick) if schedule is None else schedule()
        return tick, sets, laws_to_the_end(situation, sets)

    outages_so_far = sum((first <= tick) + (back <= tick) for _, first, back in rules.outages)
    first, sets, laws = situation.recall(
        "whole run", actuators if schedule is None else outages_so_far, solve
    )
    ticks = range(tick - first, len(laws))[: situation.design_span]
    due = [laws[each] for each in takewhile(lambda each: sets[each] == actuators, ticks)]
    return due if all(np.isfinite(part).all() for law in due for part in law if part is not None) else []


def laws_to_the_end(situation: Situation, sets: list[Set]) -> list[Law]:
    """The optimal law for the set of each tick from now on; none if the recursion breaks down."""
    stages = stages_ahead(situation, len(sets), dense_always=True)
    try:
        with np.errstate(all="ignore"):
            return riccati_recursion(stages, [situation.spec.actuators.channels(each) for each in sets]).laws
    except np.linalg.LinAlgError:
        return []
