"""The laws that are optimal for a schedule."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import accumulate

import numpy as np

from ...arrays import Matrix
from ...numerics.scheduling.horizon import Ensemble, Horizon, least_squares_laws
from ...numerics.scheduling.moves import held_for, ramped_for
from ...numerics.scheduling.stage import Law, Quadratic, Stage, riccati_recursion
from ..situation import Situation
from ..stages import stages_on, ticks_within_growth
from .schedule import FOREVER, Schedule, phases, set_on, ticks_left
from .terminal_cost import terminal_cost

LONGEST_PLAN = 20  # moves that a plan spells out; a longer hold goes into the terminal cost


def stages_of(
    situation: Situation, first: int, moves: list[int], terminal: Quadratic, error: Matrix | None = None
) -> list[Stage]:
    """A stage for each move from the tick `first` on, on the designer's model with any `error` added to A."""
    firsts = stages_on(situation, [*accumulate(moves[:-1], initial=first)])

    def blocked(stage: Stage, ticks: int) -> Stage:
        sizes, added = np.sqrt(situation.spec.variances), situation.task.added
        if added is None or not added.has_steps:
            return held_for(stage, ticks, sizes)
        return ramped_for(stage, ticks, sizes, np.where(added.steps < 0, -1, added.last))

    def of_move(stage: Stage, ticks: int) -> Stage:
        if error is not None:
            return blocked(replace(stage, A=stage.A + error), ticks)
        return (
            stage
            if ticks == 1
            else situation.recall("moves", (stage, ticks), partial(blocked, stage, ticks), 4)
        )

    stages = list(map(of_move, firsts, moves))
    last = terminal._replace(P=terminal.P + (moves[-1] - 1) * firsts[-1].Q) if moves[-1] > 1 else terminal
    return [*stages[:-1], stages[-1].ending_in(last)]


def horizon_of(situation: Situation, moves: list[int], terminal: Quadratic, samples: int) -> Horizon:
    """The next moves, on the designer's model or averaged over `samples` draws from its uncertainty."""
    tick, uncertainty = situation.tick, situation.model.uncertainty
    if uncertainty is None or not samples:
        return Horizon(stages_of(situation, tick, moves, terminal))
    errors = situation.recall("draws", tick, lambda: uncertainty.draws(situation.ctx.rng, samples), 1)
    return Ensemble([Horizon(stages_of(situation, tick, moves, terminal, error)) for error in errors])


def ticks_to_serve(situation: Situation) -> int:
    """For how long a design made now may have to last."""
    return min(situation.design_span, ticks_left(situation))


def schedule_laws(
    situation: Situation, schedule: Schedule, *, samples: int = 0, exact: bool = False, ticks: int = 1
) -> list[Law]:
    """A law for each of the next ticks: for all of a short schedule, and at least so many, or until the next design."""
    tick, spec = situation.tick, situation.spec
    ends = [stop - tick for chosen, _, stop in phases(situation, schedule, tick) if chosen is not None]
    planned = [until - tick for _, until in schedule if tick < until < FOREVER] or [0]
    spelt_out = planned[-1] if planned[-1] <= max(LONGEST_PLAN, len(planned)) else 0
    count = min(max(ticks_to_serve(situation), spelt_out, ticks), ends[-1])
    by_recursion = situation.task.dense and not samples
    if not by_recursion:
        within = ticks_within_growth(situation, min(count, LONGEST_PLAN))
        count = min(count, max(2, within))
    terminal = terminal_cost(situation, schedule, tick + count, exact=exact).cost
    horizon = horizon_of(situation, [1] * count, terminal, samples)
    columns = [spec.actuators.channels(set_on(schedule, tick + k) or ()) for k in range(count)]
    if by_recursion:
        return riccati_recursion(horizon.stages, columns).laws
    return least_squares_laws(horizon, columns, ticks_to_serve(situation))


def while_held(
    situation: Situation, schedule: Schedule, laws: list[Law], ticks: int | None = None
) -> list[Law]:
    """Those of the laws that a design made now carries: they serve one set, until the next design or for `ticks`."""
    tick, count = situation.tick, min(ticks or ticks_to_serve(situation), len(laws))
    first = set_on(schedule, tick)
    return laws[: next((k for k in range(count) if set_on(schedule, tick + k) != first), count)]
