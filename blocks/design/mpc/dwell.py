"""Sets that will be held for long: for how long, when to think again, and which to take.

A set is held for its dwell time, or until the cost at stake could pay for a switch. Holding S for h ticks costs

    J(S) = e'P_0(S) e + h tr(P_(h/2)(S) W) + prices,

where P_k(S) comes from the Riccati recursion, and the midpoint rule stands for the sum over the noise.
On dwell times, see D. Liberzon, Switching in Systems and Control, 2003, section 3.2.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ...arrays import column_products, dense, inner_product
from ...numerics.mpc.local_search import HoldEvaluator, local_search
from ...problems.devices import Set
from ..choice import Choice
from .problem import ControlProblem
from .schedule import FOREVER, LONGEST_PLAN, Schedule
from .terminal_cost import cost_over, terminal_cost

# Switching saves a part of the running cost only, so a hold must see this many times its switching penalties.
_PAYBACK = 2.0
_SETTLED = 4  # ticks without a switch, after which it is worth asking whether the set will stay
_REVIEWS = 8  # of a long hold, in the time that it is expected to last
_LONGEST_PREDICTION = 512  # ticks of the closed loop from which the devices' benefits are estimated


def expected_hold(problem: ControlProblem) -> int:
    """The ticks for which actuators taken now are likely to stay."""

    def at_stake(ticks: int) -> float:
        # Standing still can cost far more than the relaxed future does, and a switch then pays sooner.
        costs = (cost_over(problem, ticks, held) for held in {None, problem.choice.kept or None})
        return max(cost.at(problem.x) + ticks / 2 * inner_product(cost.P, problem.spec.W) for cost in costs)

    return hold_for(problem.choice, at_stake, problem.ticks_left)


def hold_for(choice: Choice, at_stake: Callable[[int], float], left: int) -> int:
    """The dwell time or, if longer, the ticks until there is enough cost at stake for a switch to pay."""
    rules, hold = choice.rules, 1
    left = int(min(left, rules.longest_run)) if rules.set_rules else left
    if rules.max_changes == 0:
        return left
    if rules.priced and rules.switching[choice.available].any():
        penalty = 2 * rules.most * np.median(rules.switching[choice.available])
        while hold < left and at_stake(hold) < _PAYBACK * penalty:
            hold *= 2
    return min(max(hold, rules.dwell), left)


def is_review_due(choice: Choice, hold: int, move: int = 1) -> bool:
    """Whether to choose anew. Little changes within one `move`, or from one move of a long hold to the next."""
    interval = move if hold <= LONGEST_PLAN * move else hold // _REVIEWS
    if interval == 1 or choice.previous is None or choice.rules.changes_on(choice.tick):
        return True
    if not set(choice.locked) <= set(choice.kept) or (choice.rules.set_rules and not choice._may_stay()):
        return True
    if hold > LONGEST_PLAN * move and len(choice.locked) == choice.rules.most:
        return False
    just_freed = hold > move and choice.locked != choice.locked_on(choice.tick - choice.hold)
    return just_freed or choice.tick % interval < choice.hold


def end_of_hold(problem: ControlProblem, chosen: Set, hold: int) -> int:
    """The tick until which a plan keeps this set: while the rules leave no choice, or else for `hold` ticks."""
    choice, tick = problem.choice, problem.tick
    if chosen == choice.kept and len(chosen) == choice.rules.most:
        free = choice.free_from(set(chosen) - set(choice.rules.required))
        if free > tick:
            return problem.next_choice(free)
    return problem.next_choice(tick + hold)


def fixed_set_costs_less(problem: ControlProblem, chosen: Set) -> bool:
    """Whether a set that has long been on carries the load at a lower cost-to-go than the relaxed future.

    There all the actuators share the load, and a law that counted on their help would leave an offset.
    """
    choice = problem.choice
    if problem.drift is None or not problem.drift.any() or not problem.dense:
        return False
    if chosen != choice.kept or choice.time_on(chosen) < _SETTLED:
        return False
    held, relaxed = (terminal_cost(problem, [(each, FOREVER)], problem.tick + 1) for each in (chosen, None))
    return held.bounded and held.cost.at(problem.x) < relaxed.cost.at(problem.x)


def hold_cost(problem: ControlProblem, until: int, then: Set | None, chosen: Set) -> tuple[bool, float]:
    """Whether the state gets away, and J without the prices, if a set is held `until` a tick and followed by `then`."""
    stop = problem.tick + min(until - problem.tick, problem.ticks_left)
    schedule = (chosen, stop), (then, FOREVER)
    _, terminal, bounded = terminal_cost(problem, schedule, problem.tick)
    return not bounded, terminal.at(problem.x) + noise_cost(problem, schedule, problem.tick, stop)


def noise_cost(problem: ControlProblem, schedule: Schedule, first: int, stop: int) -> float:
    """What the noise of those ticks is expected to cost under the schedule."""
    if not problem.spec.W.diagonal().any():
        return 0.0
    return (stop - first) * inner_product(
        terminal_cost(problem, schedule, (first + stop + 1) // 2).cost.P, problem.spec.W
    )


def best_to_hold(problem: ControlProblem, starts: Iterable[Set], until: int, then: Set | None) -> Set:
    """The actuators of least `hold_cost` and price that the local search makes of the starts."""
    ticks = min(until - problem.tick, problem.ticks_left)
    return searched_hold(
        problem.choice,
        ticks,
        starts,
        partial(hold_cost, problem, until, then),
        partial(_benefits, problem, ticks, then),
    )


def searched_hold(
    choice: Choice,
    ticks: int,
    starts: Iterable[Set],
    cost: Callable[[Set], tuple[bool, float]],
    benefits: Callable[[Set], np.ndarray],
) -> Set:
    """The local search for actuators or sensors that are held for so many ticks. It adds the devices' prices."""
    prices, mask = choice.prices(ticks), choice.rules.devices.mask
    evaluator = HoldEvaluator(cost, lambda chosen: benefits(chosen) - prices, choice.available)
    rules = choice.schedule_rules([choice.tick], [ticks])
    return tuple(
        np.flatnonzero(local_search([mask(each)[None] for each in starts], evaluator, rules)).tolist()
    )


def _benefits(problem: ControlProblem, ticks: int, then: Set | None, chosen: Set) -> np.ndarray:
    """For each actuator, about what it would save along the path that the set gives the state and the noise."""
    spec, A, B, tick = problem.spec, problem.model.A, problem.model.B, problem.tick
    cost = terminal_cost(problem, [(chosen, tick + ticks), (then, FOREVER)], tick + 1).cost
    R, columns, weighted = spec.R.at(tick), problem.devices.channels(chosen), B.T @ cost.P
    own, rows = B[:, columns], dense(weighted[columns])
    hessian = dense(R[columns][:, columns]) + rows @ own
    constant_slopes = np.zeros(B.shape[1]) if cost.p is None else B.T @ cost.p
    gain, offset = np.linalg.solve(hessian, rows), own @ np.linalg.solve(hessian, constant_slopes[columns])
    draws = np.random.default_rng(0).standard_normal((spec.n, 4))
    paths = np.column_stack([problem.x, np.sqrt(spec.W.diagonal() * ticks / 8)[:, None] * draws])
    squares = np.zeros(B.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(min(ticks, _LONGEST_PREDICTION)):
            paths = A @ paths
            paths[:, 0] += 0.0 if problem.drift is None else problem.drift  # the other paths are the noise's
            paths -= own @ (gain @ paths)
            paths[:, 0] -= offset
            slopes = weighted @ paths
            slopes[:, 0] += constant_slopes
            squares += (slopes**2).sum(axis=1)
            if not squares.max() < 1e200:
                break
    curvatures = R.diagonal() + column_products(B, weighted.T)
    curvatures[columns] = R.diagonal()[columns]  # those in use are not held back by their own effect twice
    return problem.devices.totals(np.nan_to_num(squares / curvatures))
