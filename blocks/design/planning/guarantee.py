"""The never-worse guarantee: a run's budget is what holding a good fixed set, the fallback, would cost.

The relaxed future may never come. So a plan is taken only if it can be completed, within the limits, by a real
schedule that keeps to what is left of the budget. The last such completion always can.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...arrays import inner_product
from ...numerics.scheduling.stage import Law
from ...problems.devices import Set
from ..choice import Choice
from ..inputs.bounds import holds_idle
from ..inputs.feedback import LONGEST_PLAN, schedule_laws
from ..inputs.schedule import FOREVER, Schedule, next_choice, phases, set_on, ticks_left
from ..inputs.terminal_cost import assumptions, cost_over, terminal_cost
from ..inputs.trajectory import is_constrained
from ..memory import Budget
from ..placement.best_set import best_fixed_set
from ..policy import note_modes_out_of_reach
from ..situation import Situation
from ..stages import is_affine, stages_ahead
from .holding import best_to_hold

_BEST_FIXED_UP_TO = 100  # states; beyond them its search would take longer than the run
_ROUND_OFF = 1e-9
_HOPELESS = 1e8  # times the relaxed future's cost. The Riccati equation loses digits with about its square


class Plan(NamedTuple):
    """A schedule, and a law for each of its first ticks."""

    schedule: Schedule
    laws: list[Law]


class _Forecast(NamedTuple):
    """A plan without noise: its whole cost, and the state and the cost so far after each tick with a gain."""

    cost: float
    plan: Plan
    states: np.ndarray
    spent: np.ndarray


def fallback_set(situation: Situation, first_guess: Callable[[], Set]) -> Set | None:
    """The fallback, with stand-ins for its failed devices. It needs a known, dense and linear model, without limits
    on inputs or states, and idle inputs of 0.
    """
    if holds_idle(situation):
        return None
    if not situation.task.dense or situation.model.uncertainty is not None or is_constrained(situation):
        return None
    memory, rules = situation._memory, situation.task.actuators
    if memory.fallback is None:
        exact = situation.task.sensors is None  # an estimated state leaves a safeguard, but no guarantee
        if exact and not is_affine(situation) and situation.spec.n <= _BEST_FIXED_UP_TO:
            chosen = best_fixed_set(situation)
        else:
            chosen = best_to_hold(situation, [first_guess()], FOREVER, None)
        if exact and not situation.task.changes() and not situation.scorer().solve(chosen).stabilizing:
            situation.ctx.note(
                "no never-worse guarantee: no fixed set was found that stabilizes the model. "
                "Check that the run settles, or allow more actuators"
            )
            note_modes_out_of_reach(situation)
        memory.fallback = chosen
    if situation.recall("hopeless", None, partial(_is_hopeless, situation, memory.fallback)):
        if situation.tick == 0 and situation.scorer().solve(memory.fallback).stabilizing:
            situation.ctx.note(
                "no never-worse guarantee: the best fixed set holds the model so barely that its cost cannot be "
                "computed. Check that the run settles, or allow more actuators"
            )
        return None
    return memory.fallback if rules.plain else Choice(rules, situation.tick, 1, None).nearest(memory.fallback)


def _is_hopeless(situation: Situation, fallback: Set) -> bool:
    """Whether a constant model costs so much under the fallback that a budget would be mostly rounding error."""
    if situation.task.changes():
        return False
    ticks, variances = (
        1 << (situation.spec.steps or ticks_left(situation)).bit_length() - 1,
        situation.spec.variances,
    )
    held, relaxed = (cost_over(situation, ticks, each, linear=True).P.diagonal() for each in (fallback, None))
    return bool(np.abs(held) @ variances > _HOPELESS * (relaxed @ variances) > 0)


class Guarantee:
    """One tick's account. `held` is the set in force, where it cannot change on this tick."""

    def __init__(self, situation: Situation, fallback: Set, held: Set | None) -> None:
        self._situation, self._fallback, self._held = situation, fallback, held

    def checked(self, plan: Plan, search: Callable[[], Schedule] | None) -> Plan:
        """The plan if it keeps to the budget, or else the cheapest safe one, among them that of `search()`."""
        situation = self._situation
        budget, safe = self._account()
        completions = [self._returning(plan.schedule), _staying(plan.schedule)]
        for each in chain(self._first_set_alone(plan), (Plan(each, plan.laws) for each in completions)):
            forecast = self._forecast(each)
            if forecast.cost <= budget + _ROUND_OFF * abs(budget):
                break
        else:
            others = [*safe, *completions, *([] if search is None else [self._returning(search())])]
            forecast = min(map(self._at_best, others), key=lambda each: each.cost)
            plan = forecast.plan if np.isfinite(forecast.cost) else plan
        spare = max(budget - forecast.cost, 0.0) if np.isfinite([budget, forecast.cost]).all() else 0.0
        situation._memory.budget = Budget(
            assumptions(situation),
            situation.tick,
            forecast.states,
            budget - forecast.spent,
            spare,
            forecast.plan.schedule,
        )
        return plan

    def _first_set_alone(self, plan: Plan) -> list[Plan]:
        """The completion that is quickest to check, where most of the budget is to spare."""
        situation, last = self._situation, self._situation._memory.budget
        if last is None or not last.spare > last.left[0] / 2 or not situation.actuators.rules.plain:
            return []
        chosen, until = next(each for each in plan.schedule if each[1] > situation.tick)
        return [Plan(self._returning([(chosen, until)]), plan.laws[: until - situation.tick])]

    def _account(self) -> tuple[float, list[Schedule]]:
        """What is left of the budget, and the schedules that are known to keep to it."""
        situation, tick, held = self._situation, self._situation.tick, self._held
        last = situation._memory.budget
        home = self._returning([] if held is None else [(held, next_choice(situation, tick + 1))])
        if (
            last is None
            or last.assumptions != assumptions(situation)
            or not 0 < tick - last.tick <= len(last.states)
        ):
            return self._at_best(home).cost + (0.0 if last is None else last.spare), [home]
        # What noise has added to the fallback's cost is no fault of the plan's.
        cost = terminal_cost(situation, [(self._fallback, FOREVER)], tick, exact=True).cost
        expected, left = last.states[tick - last.tick - 1], last.left[tick - last.tick - 1]
        budget = left + 2 * cost.slope((situation.x + expected) / 2) @ (situation.x - expected)
        first = set_on(last.schedule, tick)
        usable = situation.actuators.allows(first or ()) if held is None else first == held
        return budget, [home, *[last.schedule] * usable]

    def _returning(self, schedule: Schedule) -> Schedule:
        """The schedule's own sets, and then the way back to the fallback, as quickly as the limits allow."""
        situation, choice = self._situation, self._situation.actuators
        path = [
            (chosen, until) for chosen, until in schedule if chosen is not None and until > situation.tick
        ]
        if path and path[-1][1] == FOREVER:
            path.pop()
            if not path and self._held is not None:
                path = [(self._held, next_choice(situation, situation.tick + 1))]
        if choice.rules.plain:
            return [*path, (self._fallback, FOREVER)]
        for chosen, until in path:
            choice = choice.later(chosen, until)
        while (chosen := choice.nearest(self._fallback)) != self._fallback:
            until = next_choice(
                situation, max(choice.tick + 1, choice.free_from(set(chosen) - set(self._fallback)))
            )
            if chosen == choice.previous and choice.locked == choice.rules.required:
                break  # the limits allow no way back
            path.append((chosen, until))
            choice = choice.later(chosen, until)
        return [*path, (chosen, FOREVER)]

    def _at_best(self, schedule: Schedule) -> _Forecast:
        return self._forecast(Plan(schedule, schedule_laws(self._situation, schedule, exact=True)))

    def _forecast(self, plan: Plan) -> _Forecast:
        situation, tick, spec = self._situation, self._situation.tick, self._situation.spec
        x, states, spent, cost, laws = situation.x, [], [], 0.0, self._as_applied(plan)
        for ahead, (stage, (K, f)) in enumerate(zip(stages_ahead(situation, len(laws)), laws, strict=True)):
            u = np.zeros(stage.B.shape[1])
            u[spec.actuators.channels(set_on(plan.schedule, tick + ahead) or ())] = (
                -(K @ x) if f is None else f - K @ x
            )
            cost += x.dot(spec.Q.at(tick + ahead) @ x) + u.dot(stage.R.dot(u))
            x = stage.unforced(x) + stage.B.dot(u)
            states.append(x)
            spent.append(cost)
        prices, later = self._prices(plan.schedule, len(laws))
        _, terminal, bounded = terminal_cost(situation, plan.schedule, tick + len(laws), exact=True)
        total = cost + terminal.at(x) + prices[-1] + later + self._noise(plan.schedule)
        return _Forecast(
            total if bounded and np.isfinite(total) else np.inf, plan, np.array(states), spent + prices
        )

    def _noise(self, schedule: Schedule) -> float:
        """What the noise will cost beyond the fallback's over the schedule's long holds, by the midpoint rule."""
        situation, total = self._situation, 0.0
        for chosen, first, stop in phases(situation, schedule, situation.tick):
            if chosen != self._fallback and stop - first > LONGEST_PLAN and situation.spec.W.diagonal().any():
                own, fixed = (
                    terminal_cost(situation, each, (first + stop) // 2).cost.P
                    for each in (schedule, [(self._fallback, FOREVER)])
                )
                total += (stop - first) * inner_product(own - fixed, situation.spec.W)
        return total

    def _as_applied(self, plan: Plan) -> list[Law]:
        """A set that stays keeps its old laws until new ones are due."""
        situation, tick, laws = self._situation, self._situation.tick, list(plan.laws)
        made, chosen, old = situation._memory.applied or (0, None, [])
        for ahead in range(min(situation.next_due(situation.task.gain_period, tick) - tick, len(laws))):
            if set_on(plan.schedule, tick + ahead) != chosen:
                break
            laws[ahead] = old[min(tick + ahead - made, len(old) - 1)]
        return laws

    def _prices(self, schedule: Schedule, ticks: int) -> tuple[np.ndarray, float]:
        """The devices' prices above the fallback's: the sum after each of so many ticks, and the rest."""
        situation, choice = self._situation, self._situation.actuators
        rules, each_tick, total = choice.rules, np.zeros(ticks), 0.0
        before = None if choice.previous is None else choice.kept
        for chosen, first, stop in phases(situation, schedule, situation.tick) if rules.priced else ():
            running = rules.running_price(chosen or ()) - rules.running_price(self._fallback)
            switching = 0.0 if before is None else rules.switching_price(before, chosen or ())
            own = each_tick[first - situation.tick : stop - situation.tick]
            own += running
            own[:1] += switching
            total, before = total + running * (stop - first) + switching, chosen
        return np.cumsum(each_tick), total - each_tick.sum()


def _staying(schedule: Schedule) -> Schedule:
    """The schedule with its last set held for ever."""
    *earlier, (last, _) = [each for each in schedule if each[0] is not None]
    return [*earlier, (last, FOREVER)]
