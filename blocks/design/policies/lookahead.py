"""Policy `lookahead`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from graphs.checks import whole_number

from ...network.devices import Set
from ..planning.base import PlanningPolicy
from ..planning.feedback import schedule_gains, while_held
from ..planning.guarantee import Guarantee, Plan, fallback_set
from ..planning.holding import end_of_hold, expected_hold, is_review_due
from ..planning.schedule import FOREVER, set_on
from ..planning.search import Search
from ..planning.terminal_cost import RELAXED, terminal_cost
from ..planning.time_scale import move_length
from ..situation import Situation


class Lookahead(PlanningPolicy):
    """Plans which actuators act on each of the next ticks, applies the first step, and plans again.

    The plan is found by sparse least squares, warm-started from the last one, and ends in a terminal cost
    that stands for the rest of the run. On a constant, known model of up to 400 states, the noise-free
    cost cannot exceed that of a good fixed set. A large sparse network needs no dense n x n matrix.

    `horizon` is the number of ticks to plan: by default 8, and fewer if over 15 columns are active.
    With `samples`, the cost is averaged over so many models, drawn from an estimator's uncertainty.
    By default the estimate is taken for the truth.
    """

    name = "lookahead"

    def __init__(self, horizon: int | None = None, *, samples: int = 0) -> None:
        self.samples = whole_number("samples", samples)
        self.horizon = None if horizon is None else whole_number("horizon", horizon, 1)

    def choose(self, situation: Situation) -> Set:
        return set_on(self._plan(situation, None).schedule, situation.tick) or ()

    def gains(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        made, plan = situation.ctx.cache.get("plan", (None, None))
        if made != situation.tick or set_on(plan.schedule, made) != actuators:
            plan = self._plan(situation, actuators)
        gains = while_held(situation, *plan)
        situation.memory["gains"] = situation.tick, actuators, gains
        return gains

    def _plan(self, situation: Situation, held: Set | None) -> Plan:
        """A new plan, or where the set is `held`, the last one with new gains."""
        memory, tick, choice = situation.memory, situation.tick, situation.actuators
        columns = situation.task.count * situation.spec.actuators.widths.max()
        move, samples = move_length(situation), self.samples * (situation.model.uncertainty is not None)
        hold = max(move, expected_hold(situation))
        search = Search(
            situation, self.horizon or int(np.clip(120 // columns, 4, 8)), move, hold, samples, 0.0
        )
        fallback = fallback_set(situation, lambda: search.schedule([], None, None)[0][0] or ())
        last = schedule = memory.get("schedule", [])

        stays = set_on(last, tick) == choice.kept and not is_review_due(choice, hold, move)
        searching = held is None and not stays
        if searching:
            search = search._replace(effort=_effort(situation))
            schedule = search.schedule(last, fallback, None)
        elif held is not None and set_on(last, tick) != held:
            schedule = [(held, end_of_hold(situation, held, hold)), (None, FOREVER)]

        plan = Plan(schedule, schedule_gains(situation, schedule, samples=samples))
        if fallback is not None:
            safer = (lambda: search.schedule(schedule, fallback, fallback)) if searching else None
            plan = Guarantee(situation, fallback, held).checked(plan, safer)
        memory["schedule"] = list(plan.schedule)
        situation.ctx.cache["plan"] = tick, plan
        return plan


def _effort(situation: Situation) -> float:
    """The present state's share of the run so far: search time goes where the cost arises."""
    x = situation.x
    size = max(float(x @ (terminal_cost(situation, RELAXED, situation.tick).P @ x)), 0.0)
    total = situation.memory["values"] = situation.memory.get("values", 0.0) + size
    return size / total if total else 0.0
