"""Policy `lookahead`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from graphs.checks import whole_number

from ...models.model import Dynamics
from ...numerics.scheduling.stage import Law
from ...problems.devices import Set
from ..memory import Applied
from ..planning.base import PlanningPolicy
from ..planning.constrained import HORIZON, best_laws
from ..planning.feedback import LONGEST_PLAN, while_held
from ..planning.guarantee import Guarantee, Plan, fallback_set
from ..planning.holding import end_of_hold, expected_hold, is_review_due
from ..planning.schedule import FOREVER, set_on
from ..planning.search import Search
from ..planning.terminal_cost import RELAXED, terminal_cost
from ..planning.time_scale import move_length
from ..planning.trajectory import is_constrained
from ..rescaling import own_units
from ..situation import Situation, Task


class Lookahead(PlanningPolicy):
    """Plans which actuators act on each of the next ticks, applies the first step, and plans again.

    The plan is found by sparse least squares, warm-started from the last one, and ends in a terminal cost
    that stands for the rest of the run. On a constant, known model and under the dense solver, the noise-free
    cost cannot exceed that of a good fixed set. A large sparse network needs no dense n x n matrix.

    The plan keeps to input limits, avoids state limits, tracks a reference under a load, and follows
    nonlinear dynamics along its own path. On a dense, linear model its inputs are planned for as far ahead as
    the limits matter. The guarantee does not cover those limits and dynamics.

    `horizon` is the number of moves to plan: by default 8, and down to 4 if over 15 columns are active or
    the state is clipped. A move is one tick, or several on a finely sampled plant.
    With `samples`, the cost is averaged over so many models, drawn from an estimator's uncertainty.
    By default the estimate is taken for the truth.
    """

    name = "lookahead"

    def __init__(self, horizon: int | None = None, *, samples: int = 0) -> None:
        self.samples = whole_number("samples", samples)
        self.horizon = None if horizon is None else whole_number("horizon", horizon, 1)

    def choose(self, situation: Situation) -> Set:
        return set_on(self._plan(own_units(situation), None).schedule, situation.tick) or ()

    def _horizon_in_words(self, task: Task) -> str:
        return f"{self.horizon or _usual_horizon(task, task.dynamics)} moves, then a terminal cost"

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        made, plan = situation.ctx.cache.get(Plan, (None, None))
        if made != situation.tick or set_on(plan.schedule, made) != actuators:
            plan = self._plan(situation, actuators)
        situation._memory.applied = Applied(situation.tick, actuators, laws := while_held(situation, *plan))
        return laws

    def _plan(self, situation: Situation, held: Set | None) -> Plan:
        """A new plan, or where the set is `held`, the last one with new laws."""
        memory, tick, choice = situation._memory, situation.tick, situation.actuators
        samples = self.samples * (situation.model.uncertainty is not None)
        horizon = self.horizon or _usual_horizon(situation.task, situation.dynamics)
        if (
            choice.rules.least == len(choice.available) and not choice.rules.outages
        ):  # there is nothing to choose
            memory.schedule = [(tuple(range(choice.rules.least)), FOREVER)]
            plan = Plan(
                memory.schedule, best_laws(situation, memory.schedule, samples=samples, horizon=horizon)
            )
            situation.ctx.cache[Plan] = tick, plan
            return plan
        move = move_length(situation)
        hold = max(move, expected_hold(situation))
        # Only the least-squares plan knows the constraints, so under them its moves must span a long hold.
        spanning = is_constrained(situation) and hold > LONGEST_PLAN * move
        search = Search(situation, horizon, -(-hold // horizon) if spanning else move, hold, samples, 0.0)
        fallback = fallback_set(situation, lambda: search.schedule([], None, None)[0][0] or ())
        last = schedule = memory.schedule

        stays = set_on(last, tick) == choice.kept and not is_review_due(choice, hold, move)
        searching = held is None and not stays
        if searching:
            search = search._replace(effort=_effort(situation))
            schedule = (
                search.constrained(last)
                if is_constrained(situation)
                else search.schedule(last, fallback, None)
            )
        elif held is not None and set_on(last, tick) != held:
            schedule = [(held, end_of_hold(situation, held, hold)), (None, FOREVER)]

        plan = Plan(schedule, best_laws(situation, schedule, samples=samples, horizon=horizon))
        if fallback is not None:
            safer = (lambda: search.schedule(schedule, fallback, fallback)) if searching else None
            plan = Guarantee(situation, fallback, held).checked(plan, safer)
        memory.schedule = plan.schedule
        situation.ctx.cache[Plan] = tick, plan
        return plan


def _usual_horizon(task: Task, dynamics: Dynamics | None) -> int:
    """The search's time grows with the cube of its inputs, and a tangent is soon wrong where the state is clipped."""
    if dynamics is not None and dynamics.state_limits is not None:
        return HORIZON // 2
    columns = task.count * task.spec.actuators.widths.max()
    return int(np.clip(120 // columns, HORIZON // 2, HORIZON))


def _effort(situation: Situation) -> float:
    """The present state's share of the run so far: search time goes where the cost arises."""
    size = max(terminal_cost(situation, RELAXED, situation.tick).cost.at(situation.x), 0.0)
    situation._memory.summed_cost_to_go += size
    return size / (situation._memory.summed_cost_to_go or 1.0)
