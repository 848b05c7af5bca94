"""One tick of planning ahead: the search if it is due, the laws, and the guarantee."""

from __future__ import annotations

import numpy as np

from ...models.model import Dynamics
from ...numerics.scheduling.stage import Law
from ...problems.devices import Set
from ..inputs.constrained import HORIZON, best_laws
from ..inputs.feedback import LONGEST_PLAN, schedule_laws, while_held
from ..inputs.schedule import FOREVER, set_on
from ..inputs.terminal_cost import RELAXED, assumptions, terminal_cost
from ..inputs.time_scale import move_length
from ..inputs.trajectory import is_constrained
from ..memory import Applied
from ..situation import Situation, Task
from .guarantee import Guarantee, Plan, fallback_set
from .holding import end_of_hold, expected_hold, is_review_due
from .search import Search


def planned_set(situation: Situation, horizon: int | None = None, samples: int = 0) -> Set:
    return set_on(_plan(situation, None, horizon, samples).schedule, situation.tick) or ()


def laws_of_plan(
    situation: Situation, actuators: Set, horizon: int | None = None, samples: int = 0
) -> list[Law]:
    """Those of this tick's plan, or of another if that is not for these actuators."""
    made, plan = situation.ctx.cache.get(Plan, (None, None))
    if made != situation.tick or set_on(plan.schedule, made) != actuators:
        plan = _plan(situation, actuators, horizon, samples)
    situation._memory.applied = Applied(situation.tick, actuators, laws := while_held(situation, *plan))
    return laws


def _plan(situation: Situation, held: Set | None, horizon: int | None, samples: int) -> Plan:
    """A new plan, or where the set is `held`, the last one with new laws."""
    memory, tick, choice = situation._memory, situation.tick, situation.actuators
    samples *= situation.model.uncertainty is not None
    horizon = horizon or usual_horizon(situation.task, situation.dynamics)
    if choice.rules.least == len(choice.available) and not choice.rules.outages:  # nothing to choose
        memory.schedule = [(tuple(range(choice.rules.least)), FOREVER)]
        plan = Plan(memory.schedule, best_laws(situation, memory.schedule, samples=samples, horizon=horizon))
        situation.ctx.cache[Plan] = tick, plan
        return plan
    move = move_length(situation)
    hold = max(move, expected_hold(situation))
    stays = set_on(memory.schedule, tick) == choice.kept and not is_review_due(choice, hold, move)
    if stays and held in (None, choice.kept) and (laws := _laws_in_hand(situation)):
        situation.ctx.cache[Plan] = tick, (plan := Plan(memory.schedule, laws))
        return plan
    # Only the least-squares plan knows the constraints, so under them its moves must span a long hold.
    spanning = is_constrained(situation) and hold > LONGEST_PLAN * move
    search = Search(situation, horizon, -(-hold // horizon) if spanning else move, hold, samples, 0.0)
    fallback = fallback_set(situation, lambda: search.schedule([], None, None)[0][0] or ())
    last = schedule = memory.schedule

    searching = held is None and not stays
    if searching:
        search = search._replace(effort=_effort(situation))
        schedule = (
            search.constrained(last) if is_constrained(situation) else search.schedule(last, fallback, None)
        )
    elif held is not None and set_on(last, tick) != held:
        schedule = [(held, end_of_hold(situation, held, hold)), (None, FOREVER)]

    if fallback is None:
        plan = Plan(schedule, best_laws(situation, schedule, samples=samples, horizon=horizon))
    else:
        plan = Plan(schedule, schedule_laws(situation, schedule, ticks=min(move - tick % move, LONGEST_PLAN)))
        safer = (lambda: search.schedule(schedule, fallback, fallback)) if searching else None
        plan = Guarantee(situation, fallback, held).checked(plan, safer)
        memory.coming = Applied(tick, set_on(plan.schedule, tick) or (), while_held(situation, *plan, move))
    memory.schedule = plan.schedule
    situation.ctx.cache[Plan] = tick, plan
    return plan


def _laws_in_hand(situation: Situation) -> list[Law]:
    """Within a move, those that the guarantee has passed already, unless the future now looks different."""
    coming, budget = situation._memory.coming, situation._memory.budget
    if (
        coming is None
        or budget is None
        or situation.task.gain_period > 1
        or coming.actuators != situation.actuators.kept
    ):
        return []
    return coming.laws[situation.tick - coming.tick :] if budget.assumptions == assumptions(situation) else []


def usual_horizon(task: Task, dynamics: Dynamics | None) -> int:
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
