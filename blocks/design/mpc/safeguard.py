"""The never-worse guarantee, as a check on a finished plan.

The terminal cost counts on a relaxed future that may never come, so it proves nothing. One good fixed set, the
*fallback*, therefore sets a budget for the run: what holding it would cost. A plan is taken only if

    cost so far + cost of the plan + cost of a real schedule that completes it <= budget.

Otherwise the cheapest completion is taken, and the last tick's always keeps to the budget. This is the argument of
P. Scokaert, D. Mayne and J. Rawlings, IEEE TAC 44(3), 1999, with the fallback for the terminal controller.
Under rules on sets, holding the fallback means taking the nearest allowed set on each tick, as `best-fixed` does.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...numerics.mpc.stage import Law
from ...problems.devices import Set
from ..caches import Cache
from ..choice import Choice
from ..memory import Budget
from .dwell import noise_cost
from .inputs import unconstrained_laws
from .problem import ControlProblem
from .schedule import FOREVER, LONGEST_PLAN, RELAXED, Plan, Schedule, phases, set_on, sets_on
from .terminal_cost import assumptions, cost_over, terminal_cost

NO_GUARANTEE = "no never-worse guarantee: "
_ROUND_OFF = 1e-9
_LONGEST_SPELT_OUT = 100  # steps, where each tick must list the fallback's sets to the end of the run
_MOST_COST = 1e8  # times the relaxed future's. The Riccati equation loses digits with about its square

_IS_TOO_DEAR: Cache[bool] = Cache(2)


def fallback_set(problem: ControlProblem, find: Callable[[], Set]) -> Set | None:
    """The fallback, with stand-ins for its failed devices; `find` makes the run's first.

    None where there is no guarantee: it needs a known, dense and linear model, without limits on inputs or states,
    idle inputs of 0, and commands that arrive.
    """
    memory, rules = problem.memory, problem.choice.rules
    if problem.holds_idle or problem.is_constrained or not problem.dense:
        return None
    if problem.model.uncertainty is not None:
        problem.note(NO_GUARANTEE + "the model is being learnt, and plans take the estimate for the truth")
        return None
    if problem.loses_commands:
        problem.note(NO_GUARANTEE + "commands may be lost, and plans count on their mean")
        return None
    if rules.interrupt and (
        problem.spec.W.diagonal().any() or (problem.spec.steps or FOREVER) > _LONGEST_SPELT_OUT
    ):
        problem.note(
            f"{NO_GUARANTEE}the rules on sets may not let a set be held, so there is one only for runs without noise, "
            f"of up to {_LONGEST_SPELT_OUT} steps"
        )
        return None
    if memory.fallback is None:
        memory.fallback = find()
    key = problem.key, problem.availability, memory.fallback
    if problem.caches.get(_IS_TOO_DEAR, key, partial(is_too_dear, problem, memory.fallback)):
        return None
    if rules.plain:
        return memory.fallback
    if rules.look_back:  # the way to it keeps to the other rules
        rules = rules.changed(set_rules=tuple(each for each in rules.set_rules if each is rules.quotas))
    return Choice(rules, problem.tick, 1, None).nearest(memory.fallback)


def is_too_dear(problem: ControlProblem, fallback: Set) -> bool:
    """Whether a constant model costs so much under the fallback that a budget would be mostly rounding error."""
    if problem.model_changes:
        return False
    ticks, variances = (
        1 << (problem.spec.steps or problem.ticks_left).bit_length() - 1,
        problem.spec.variances,
    )
    held, relaxed = (cost_over(problem, ticks, each, linear=True).P.diagonal() for each in (fallback, None))
    return bool(np.abs(held) @ variances > _MOST_COST * (relaxed @ variances) > 0)


class _Forecast(NamedTuple):
    """A plan without noise: its whole cost, and the state and the cost so far after each tick with a law."""

    cost: float
    plan: Plan
    states: np.ndarray
    spent: np.ndarray


class Safeguard:
    """One tick's account. `held` is the set in force, where it cannot change on this tick."""

    def __init__(self, problem: ControlProblem, fallback: Set, held: Set | None) -> None:
        self._problem, self._fallback, self._held = problem, fallback, held

    def checked(self, plan: Plan, search: Callable[[], Schedule] | None) -> Plan:
        """The plan if it keeps to the budget, or else the cheapest safe one, among them that of `search()`."""
        problem, assumed = self._problem, assumptions(self._problem)
        budget, safe = self._account(assumed)
        completions, ticks = (
            [self._returning(plan.schedule)],
            range(problem.tick, problem.tick + len(plan.laws)),
        )
        if not problem.choice.rules.interrupt:
            completions.append(_staying(plan.schedule))
        for completion in completions:
            if problem.choice.rules.look_back and sets_on(completion, ticks) != sets_on(plan.schedule, ticks):
                continue  # a rule cuts the plan short
            forecast = self._forecast(Plan(completion, plan.laws))
            if forecast.cost <= budget + _ROUND_OFF * abs(budget):
                break
        else:
            others = [self._way_home(), *safe, *completions, *([self._returning(search())] if search else [])]
            forecast = min(map(self._at_best, others), key=lambda each: each.cost)
            plan = forecast.plan if forecast.cost < np.inf else plan
        spare = max(budget - forecast.cost, 0.0) if abs(budget) + forecast.cost < np.inf else 0.0
        problem.memory.budget = Budget(
            assumed, problem.tick, forecast.states, budget - forecast.spent, spare, forecast.plan.schedule
        )
        return plan

    def _account(self, assumed: tuple[object, ...]) -> tuple[float, list[Schedule]]:
        """What is left of the budget, and the last tick's completion if it can still be followed."""
        problem, tick, last = self._problem, self._problem.tick, self._problem.memory.budget
        if last is None or last.assumptions != assumed or not 0 < tick - last.tick <= len(last.states):
            return self._at_best(self._way_home()).cost + (0.0 if last is None else last.spare), []
        # What noise has added to the fallback's cost is no fault of the plan's.
        cost = terminal_cost(problem, [(self._fallback, FOREVER)], tick, exact=True).cost
        expected, left = last.states[tick - last.tick - 1], last.left[tick - last.tick - 1]
        budget = left + 2 * cost.slope((problem.x + expected) / 2) @ (problem.x - expected)
        first = set_on(last.schedule, tick)
        usable = problem.choice.allows(first or ()) if self._held is None else first == self._held
        return budget, [last.schedule] * usable

    def _way_home(self) -> Schedule:
        """Straight back to the fallback."""
        problem = self._problem
        return self._returning(
            [] if self._held is None else [(self._held, problem.next_choice(problem.tick + 1))]
        )

    def _returning(self, schedule: Schedule) -> Schedule:
        """The schedule's own sets, and then the way back to the fallback, as quickly as the rules allow."""
        problem, choice = self._problem, self._problem.choice
        path = [(chosen, until) for chosen, until in schedule if chosen is not None and until > problem.tick]
        if path and path[-1][1] == FOREVER:
            path.pop()
            if not path and self._held is not None:
                path = [(self._held, problem.next_choice(problem.tick + 1))]
        if choice.rules.plain:
            return [*path, (self._fallback, FOREVER)]
        if choice.rules.look_back:
            return self._spelt_out(path, cautious=False) or self._spelt_out(path, cautious=True) or RELAXED
        for chosen, until in path:
            choice = choice.later(chosen, until)
        while (chosen := choice.nearest(self._fallback)) != self._fallback:
            until = problem.next_choice(
                max(choice.tick + 1, choice.free_from(set(chosen) - set(self._fallback)))
            )
            if chosen == choice.previous and choice.locked == choice.rules.required:
                break  # the rules allow no way back
            path.append((chosen, until))
            choice = choice.later(chosen, until)
        return [*path, (chosen, FOREVER)]

    def _spelt_out(self, path: Schedule, cautious: bool) -> Schedule | None:
        """As much of the path as the rules allow, and then each tick's set; None if that ends in a dead end."""
        problem, choice = self._problem, self._problem.choice
        sets, end = list[tuple[Set | None, int]](), problem.tick + problem.ticks_left
        for chosen, _, until in phases(problem, path, problem.tick):
            if not choice._lasting(until - choice.tick).allows(chosen or ()):
                break
            sets.append((chosen, until))
            choice = choice._strictly_after(chosen or (), until - choice.tick)
        while choice.tick < end:
            chosen, is_due = choice.nearest(self._fallback), problem.next_choice(choice.tick) == choice.tick
            has_arrived = chosen == choice.previous and choice.locked == choice.rules.required
            if not is_due and choice.kept == choice.previous and choice.allows(choice.kept):
                chosen = choice.kept
            chosen = choice._with_way_on(chosen) if cautious else chosen
            if not choice.allows(chosen):
                return None
            if sets and sets[-1][0] == chosen:
                sets.pop()
            is_last = (has_arrived or chosen == self._fallback) and (
                not choice.rules.interrupt or choice._lasting(end - choice.tick).allows(chosen)
            )
            sets.append((chosen, end if is_last else choice.tick + 1))
            if is_last or len(sets) > _LONGEST_SPELT_OUT + len(choice.available):
                break
            choice = choice._strictly_after(chosen)
        return [*sets[:-1], (sets[-1][0], FOREVER)]

    def _at_best(self, schedule: Schedule) -> _Forecast:
        """The forecast of a schedule under its optimal laws. One that stands for a dead end costs infinitely much."""
        if schedule is RELAXED:
            return _Forecast(np.inf, Plan(schedule, []), np.zeros((0, len(self._problem.x))), np.zeros(0))
        return self._forecast(Plan(schedule, unconstrained_laws(self._problem, schedule, exact=True)))

    def _forecast(self, plan: Plan) -> _Forecast:
        problem, tick, laws = self._problem, self._problem.tick, self._as_applied(plan)
        stages, sets = problem.stages_ahead(len(laws)), sets_on(plan.schedule, range(tick, tick + len(laws)))
        x, Q, states, spent, cost = problem.x, problem.spec.Q.at(tick), [], [], 0.0
        for stage, chosen, (K, f) in zip(stages, sets, laws, strict=True):
            u = np.zeros(stage.B.shape[1])
            u[problem.devices.channels(chosen or ())] = -(K @ x) if f is None else f - K @ x
            cost += x.dot(Q @ x) + u.dot(stage.R.dot(u))
            x, Q = stage.A.dot(x) + stage.B.dot(u) + (0.0 if stage.c is None else stage.c), stage.Q
            states.append(x)
            spent.append(cost)
        prices, later = self._prices(plan.schedule, len(laws))
        # A set that is held for long must also reject the noise, or a dear switch would seem to pay.
        for chosen, first, stop in phases(problem, plan.schedule, tick):
            if stop - first > LONGEST_PLAN and chosen != self._fallback:
                own, fixed = (
                    noise_cost(problem, each, first, stop)
                    for each in (plan.schedule, [(self._fallback, FOREVER)])
                )
                later += own - fixed
        _, terminal, bounded = terminal_cost(problem, plan.schedule, tick + len(laws), exact=True)
        total = cost + terminal.at(x) + prices[-1] + later
        return _Forecast(
            total if bounded and abs(total) < np.inf else np.inf, plan, np.array(states), spent + prices
        )

    def _as_applied(self, plan: Plan) -> list[Law]:
        """A set that stays keeps its old laws until new ones are due."""
        problem, tick, laws = self._problem, self._problem.tick, list(plan.laws)
        made, chosen, old = problem.memory.applied or (0, None, [])
        for ahead in range(min(problem.next_design() - tick, len(laws))):
            if set_on(plan.schedule, tick + ahead) != chosen:
                break
            laws[ahead] = old[min(tick + ahead - made, len(old) - 1)]
        return laws

    def _prices(self, schedule: Schedule, ticks: int) -> tuple[np.ndarray, float]:
        """The devices' prices above the fallback's: the sum after each of so many ticks, and the rest."""
        problem, choice = self._problem, self._problem.choice
        rules, each_tick, total = choice.rules, np.zeros(ticks), 0.0
        if not rules.priced:
            return each_tick, total
        before = None if choice.previous is None else choice.kept
        for chosen, first, stop in phases(problem, schedule, problem.tick):
            running = rules.running_price(chosen or ()) - rules.running_price(self._fallback)
            switching = 0.0 if before is None else rules.switching_price(before, chosen or ())
            own = each_tick[first - problem.tick : stop - problem.tick]
            own += running
            own[:1] += switching
            total, before = total + running * (stop - first) + switching, chosen
        return np.cumsum(each_tick), total - each_tick.sum()


def _staying(schedule: Schedule) -> Schedule:
    """The schedule with its last set held for ever."""
    *earlier, (last, _) = [each for each in schedule if each[0] is not None]
    return [*earlier, (last, FOREVER)]
