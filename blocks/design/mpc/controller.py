"""One tick of `lookahead`, which is mixed-integer model predictive control (MPC).

From the present deviation e_0 from the reference, it chooses sets of actuators S_k and inputs u_k for H steps:

    minimise    sum_(k<H) [ e_k'Q e_k + u_k'R u_k + price(S_(k-1), S_k) + excess_k'W_s excess_k ]  +  e_H'P e_H

    subject to  e_(k+1) = A e_k + B u_k + c      the model, or the nonlinear equations along the last plan's path
                u_k = 0 outside S_k              only the active actuators act
                S_0, ..., S_(H-1) obey the rules sizes, dwell times, outages, quotas, batteries and routes
                low <= u_k <= high               limits on inputs are hard
                e_k within its limits + excess   limits on states are soft, with a large weight W_s

A step is one tick, or on a finely sampled plant a *move* of several ticks with one input (move blocking). The terminal
cost P is that of a relaxed future, in which the actuators share the K places evenly. Noise is taken to be zero.
Only the first set and its law are applied, and the next tick plans again.

The integer part is solved by local search, and the continuous part then exactly. `plan` has the order:

    1. Build the horizon.         problem.py, horizon.py, terminal_cost.py
    2. Search the sets.           search.py
    3. Solve for the inputs.      inputs.py
    4. Apply the safeguard.       safeguard.py

See J. Rawlings, D. Mayne and M. Diehl, Model Predictive Control: Theory, Computation, and Design, 2017; its section 2.9
treats discrete actuators.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ...numerics.mpc.stage import Law
from ...problems.devices import Set
from ..caches import Cache
from ..memory import Applied
from .dwell import end_of_hold, is_review_due
from .horizon import horizon_for, within_noise
from .inputs import optimal_laws
from .problem import ControlProblem
from .safeguard import Safeguard, fallback_set
from .schedule import FOREVER, Plan, Schedule, set_on, while_held
from .search import best_schedule, search_effort
from .under_rules.rationing import once_spent, rationed

_PLANS: Cache[Plan] = Cache(1)


class Settings(NamedTuple):
    """The user's H, if any, and the number of models to draw from an estimator's uncertainty.

    `find_fallback` gives the safeguard's fixed set, from a function that makes a first guess.
    """

    moves: int | None
    samples: int
    find_fallback: Callable[[Callable[[], Set]], Set]


def plan(problem: ControlProblem, settings: Settings, held: Set | None = None) -> Plan:
    """This tick's schedule and laws. `held` is the set in force, on a tick on which only the laws may change."""
    memory, choice, tick = problem.memory, problem.choice, problem.tick

    # 1. Build the horizon: the ticks in a move, the moves in the plan, and the least time for which a set stays.
    horizon = horizon_for(problem, settings.moves, settings.samples)
    problem = rationed(problem, horizon.moves * horizon.move)  # batteries get a price
    all_are_on = choice.rules.least == len(choice.available) and not choice.rules.outages
    if all_are_on:  # there is no set to search, so this is plain MPC
        memory.schedule = [(tuple(range(choice.rules.least)), FOREVER)]
        return Plan(memory.schedule, optimal_laws(problem, memory.schedule, horizon))

    def first_guess() -> Set:
        return best_schedule(problem, horizon, [], 0.0)[0][0] or ()

    # The fixed set that the safeguard measures against. It is also one of the search's starts.
    fallback = fallback_set(problem, lambda: settings.find_fallback(first_guess))

    # 2. Search the sets, starting from the last schedule. That one stands within a move, and within a long hold.
    schedule, planned = memory.schedule, set_on(memory.schedule, tick)
    searches = held is None and (planned != choice.kept or is_review_due(choice, horizon.hold, horizon.move))
    if searches:
        ahead = horizon if settings.moves else within_noise(problem, horizon)  # steady noise shortens it
        effort = search_effort(problem)
        schedule = best_schedule(problem, ahead, schedule, effort, fallback)
    elif held is not None and held != planned:
        schedule = [(held, end_of_hold(problem, held, horizon.hold)), (None, FOREVER)]

    # 3. Solve for the inputs that are optimal for those sets, as a feedback law for each tick.
    result = Plan(schedule, optimal_laws(once_spent(problem, schedule), schedule, horizon))

    # 4. Apply the safeguard: keep the plan only if the run can still end no dearer than under the fixed fallback set.
    def search_safer() -> Schedule:
        return best_schedule(problem, ahead, schedule, effort, fallback, then=fallback)

    if fallback is not None:
        result = Safeguard(problem, fallback, held).checked(result, search_safer if searches else None)

    memory.schedule = result.schedule
    return result


def planned_set(problem: ControlProblem, settings: Settings) -> Set:
    """The first set of a new plan, which is kept for `planned_laws`."""
    made = plan(problem, settings)
    chosen = set_on(made.schedule, problem.tick) or ()
    problem.caches.get(_PLANS, (problem, chosen), lambda: made)
    return chosen


def planned_laws(problem: ControlProblem, settings: Settings, actuators: Set) -> list[Law]:
    """The laws until the next design: those of this tick's plan, or of a new one if that is for other actuators."""
    made = problem.caches.get(_PLANS, (problem, actuators), lambda: plan(problem, settings, actuators))
    laws = while_held(problem, made)
    problem.memory.applied = Applied(problem.tick, actuators, laws)
    return laws
