"""The base of the policies whose schedule is settled ahead, without a look at the state."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...numerics.mpc.stage import Law
from ...problems.devices import Set
from ..choice import Choice
from ..mpc.inputs import optimal_laws
from ..mpc.problem import problem_of
from ..mpc.schedule import FOREVER, Plan, while_held
from ..planning_policy import PlanningPolicy
from ..situation import Situation
from ..whole_run import knows_whole_run, whole_run_laws

_SEEN_AHEAD = 8  # ticks of the schedule that the gain is made for, where the whole run is out of reach


class Timetable(PlanningPolicy):
    """A subclass says which set it wants in each turn. A turn lasts for the architecture period or the dwell time.

    The gain is optimal for the whole schedule where the run's models are known and a design for all of it
    is affordable, and otherwise for its next ticks and the relaxed future.
    """

    offline = True

    def wanted(self, situation: Situation, choice: Choice, turn: int) -> Set:
        """An allowed set for that turn."""
        raise NotImplementedError

    def choose(self, situation: Situation) -> Set:
        return self.wanted(situation, situation.actuators, situation.tick // turn_length(situation))

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        problem, tick, steps = problem_of(situation), situation.tick, situation.spec.steps or FOREVER
        # Rules may amend a turn.
        is_settled = not (problem.is_constrained or situation.actuators.rules.set_rules)
        if situation.task.dense and is_settled and knows_whole_run(situation):

            def sets() -> list[Set]:
                turns = list(self._turns(situation, actuators, steps))
                starts = [tick, *(until for _, until in turns)]
                return [
                    chosen
                    for (chosen, until), first in zip(turns, starts, strict=False)
                    for _ in range(first, min(until, steps))
                ]

            if laws := whole_run_laws(situation, actuators, sets):
                return laws
        schedule = [*self._turns(situation, actuators, tick + _SEEN_AHEAD), (None, FOREVER)]
        return while_held(problem, Plan(schedule, optimal_laws(problem, schedule)))

    def _turns(self, situation: Situation, chosen: Set, stop: int) -> Iterator[tuple[Set, int]]:
        """Each set from the present one on, and the tick on which it ends, if no device fails or returns."""
        choice, length = situation.actuators, turn_length(situation)
        while choice.tick < stop:
            until = situation.next_due(situation.task.architecture_period, choice.tick + 1)
            yield chosen, until
            choice = choice.later(chosen, until)
            chosen = self.wanted(situation._given or situation, choice, until // length)


class OpenLoopSchedule(Timetable):
    """A timetable whose rule serves the sensors too."""

    def choose_sensors(self, situation: Situation, actuators: Set) -> Set:
        choice, period = (
            situation.sensor_choice,
            _covering(situation.task.sensor_period, situation.ctx.period),
        )
        length = _covering(choice.rules.dwell, period)
        # Sensors are chosen a tick before they are read, so a slow loop's first choice is for tick 1.
        return self.wanted(situation, choice, (choice.tick + period - 1) // length)

    def first_sensors(self, situation: Situation) -> Set:
        return self.choose_sensors(situation, ())


def turn_length(situation: Situation) -> int:
    """The ticks between two choices, or as many of those spans as the dwell time needs."""
    return _covering(
        situation.task.actuators.dwell, _covering(situation.task.architecture_period, situation.ctx.period)
    )


def _covering(ticks: int, period: int) -> int:
    return -(-ticks // period) * period


def in_turn(choice: Choice, turn: int) -> Set:
    """The set of a round robin over the available devices, which moves on as fast as the limits allow."""
    rules = choice.rules
    free, slots = choice.available & ~rules.devices.mask(rules.required), rules.most - len(rules.required)
    stride = slots if rules.max_changes is None else min(slots, rules.max_changes)
    return choice.by_rank(-((np.cumsum(free) - 1 - turn * stride) % max(free.sum(), 1)))
