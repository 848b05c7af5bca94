"""Designs for one set over a whole run whose models are known in advance.

The LQR gain of each snapshot, taken as if that stood for ever, can be ruinous when the snapshots change.
The baselines therefore get the gain that is optimal for the run as it really goes.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import takewhile

import numpy as np

from ..arrays import Matrix, dense
from ..numerics.linalg.arrays import bordered
from ..numerics.mpc.stage import Law, Stage, riccati_recursion
from ..problems.devices import Set
from ..problems.goals import vector_at
from .caches import Cache
from .mpc.problem import problem_of
from .situation import Situation

MOST_ENTRIES = 4e7  # steps x n^2: a matrix for each tick must fit the memory

_DESIGNS: Cache[tuple[int, list[Set], list[Law]]] = Cache(2, foresees=True)


def knows_whole_run(situation: Situation) -> bool:
    """Whether the run has an end, its stages are known, and a design for all of it is affordable."""
    spec, problem = situation.spec, problem_of(situation)
    affordable = spec.steps is not None and spec.steps * spec.n**2 <= MOST_ENTRIES
    return affordable and problem.is_as_foreseen(problem.is_affine)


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
    first, sets, laws = situation._caches.get(
        _DESIGNS, actuators if schedule is None else outages_so_far, solve
    )
    ticks = range(tick - first, len(laws))[: situation.design_span]
    due = [laws[each] for each in takewhile(lambda each: sets[each] == actuators, ticks)]
    return due if all(np.isfinite(part).all() for law in due for part in law if part is not None) else []


def laws_to_the_end(situation: Situation, sets: list[Set]) -> list[Law]:
    """The optimal law for the set of each tick from now on; none if the recursion breaks down."""
    stages = problem_of(situation).stages_ahead(len(sets), dense_always=True)
    try:
        with np.errstate(all="ignore"):
            return riccati_recursion(stages, [situation.spec.actuators.channels(each) for each in sets]).laws
    except np.linalg.LinAlgError:
        return []


def lifted_stages(situation: Situation, count: int) -> list[Stage]:
    """The next stages as dense linear stages, of [e; 1] if need be, in which an expected cost is a sum of traces."""
    return [stage.lifted for stage in problem_of(situation).stages_ahead(count, dense_always=True)]


def lifted(situation: Situation, matrix: Matrix) -> np.ndarray:
    """A covariance or a weight of the state, for those stages."""
    return bordered(dense(matrix)) if problem_of(situation).is_affine else dense(matrix)


def first_mean(situation: Situation) -> np.ndarray:
    """The expected first state of those stages."""
    mean = situation.spec.x0_mean - vector_at(situation.spec.reference, 0)
    return np.append(mean, 1.0) if problem_of(situation).is_affine else mean


def first_moments(situation: Situation) -> np.ndarray:
    """Its expected square."""
    return lifted(situation, situation.spec.X0) + np.outer(mean := first_mean(situation), mean)
