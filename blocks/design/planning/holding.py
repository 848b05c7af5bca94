"""Sets that will be held for long: for how long, and which to take."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np

from ...arrays import column_products, dense, inner_product
from ...numerics.linalg.ties import rounded
from ...numerics.scheduling.stage import Quadratic
from ...problems.devices import Set
from ..choice import Choice
from ..inputs.feedback import LONGEST_PLAN
from ..inputs.schedule import FOREVER, next_choice, ticks_left
from ..inputs.terminal_cost import cost_over, terminal_cost
from ..selection import SHORTLIST, by_worth, descend
from ..situation import Situation
from ..stages import drift_at

# Switching saves a part of the running cost only, so a hold must see this many times its switching penalties.
_PAYBACK = 2.0
_SETTLED = 4  # ticks without a switch, after which it is worth asking whether the set will stay
_ROUNDS = 4  # of exchanges at most; each trial is a Riccati solution
_REVIEWS = 8  # of a long hold, in the time that it is expected to last
_LONGEST_PREDICTION = 512  # ticks of the closed loop from which the shortlist is made


def expected_hold(situation: Situation) -> int:
    """The ticks for which actuators taken now are likely to stay."""

    def at_stake(ticks: int) -> float:
        # Standing still can cost far more than the relaxed future does, and a switch then pays sooner.
        costs = (cost_over(situation, ticks, held) for held in {None, situation.actuators.kept or None})
        return max(
            cost.at(situation.x) + ticks / 2 * inner_product(cost.P, situation.spec.W) for cost in costs
        )

    return hold_for(situation.actuators, at_stake, ticks_left(situation))


def hold_for(choice: Choice, at_stake: Callable[[int], float], left: int) -> int:
    """The dwell time or, if longer, the ticks until there is enough cost at stake for a switch to pay."""
    rules, hold = choice.rules, 1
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
    if hold > LONGEST_PLAN * move and len(choice.locked) == choice.rules.most:
        return False
    just_freed = choice.locked != choice.locked_on(choice.tick - choice.hold)
    return just_freed or choice.tick % interval < choice.hold


def end_of_hold(situation: Situation, chosen: Set, hold: int) -> int:
    """The tick until which a plan keeps this set: while the rules leave no choice, or else for `hold` ticks."""
    choice, tick = situation.actuators, situation.tick
    if chosen == choice.kept and len(chosen) == choice.rules.most:
        free = choice.free_from(set(chosen) - set(choice.rules.required))
        if free > tick:
            return next_choice(situation, free)
    return next_choice(situation, tick + hold)


def had_better_stay(situation: Situation, chosen: Set) -> bool:
    """Whether a set that has long been on can carry the load for less than the relaxed future, in which all share it.

    A law that counted on the others' help would leave an offset.
    """
    choice, tick = situation.actuators, situation.tick
    if chosen != choice.kept or choice.time_on(chosen) < _SETTLED or not situation.task.dense:
        return False
    if not np.any(drift_at(situation, tick)[1]):
        return False
    held, relaxed = (terminal_cost(situation, [(each, FOREVER)], tick + 1) for each in (chosen, None))
    return held.bounded and held.cost.at(situation.x) < relaxed.cost.at(situation.x)


def hold_cost(situation: Situation, until: int, then: Set | None, chosen: Set) -> tuple[bool, float]:
    """Whether the state gets away, and the expected cost, if a set is held `until` a tick and followed by `then`."""
    x, W, tick = situation.x, situation.spec.W, situation.tick
    ticks = min(until - tick, ticks_left(situation))
    schedule = (chosen, tick + ticks), (then, FOREVER)
    _, terminal, bounded = terminal_cost(situation, schedule, tick)
    cost = terminal.at(x) + situation.actuators.prices(ticks)[list(chosen)].sum()
    if W.diagonal().any():  # by the midpoint rule
        cost += ticks * inner_product(terminal_cost(situation, schedule, tick + (ticks + 1) // 2).cost.P, W)
    return not bounded, rounded(cost)


def best_to_hold(situation: Situation, starts: Iterable[Set], until: int, then: Set | None) -> Set:
    """The best of the `starts` by `hold_cost`, improved by exchanges."""
    tick, ticks = situation.tick, min(until - situation.tick, ticks_left(situation))

    def benefits(chosen: Set) -> np.ndarray:
        cost = terminal_cost(situation, [(chosen, tick + ticks), (then, FOREVER)], tick + 1).cost
        return _benefits(situation, chosen, cost, ticks) - situation.actuators.prices(ticks)

    return improved(situation.actuators, starts, partial(hold_cost, situation, until, then), benefits)


def improved(
    choice: Choice, starts: Iterable[Set], rank: Callable[[Set], Any], benefits: Callable[[Set], np.ndarray]
) -> Set:
    """The start of least `rank`, after exchanges. `benefits(set)` estimates each device's worth, less its price."""
    rank = cache(rank)

    def best_exchange(current: Set) -> Set:
        entering, members = by_worth(choice, current, worth := benefits(current))
        promising = [each for each in entering if worth[each] > 0]
        return min([current, *choice.neighbours(current, promising, members[-SHORTLIST:])], key=rank)

    return descend(min(starts, key=rank), lambda _: [best_exchange], _ROUNDS)


def _benefits(situation: Situation, chosen: Set, cost: Quadratic, ticks: int) -> np.ndarray:
    """For each actuator, about what it would save along the path that the set gives the state and the noise."""
    spec, A, B = situation.spec, situation.model.A, situation.model.B
    R, columns, weighted = spec.R.at(situation.tick), spec.actuators.channels(chosen), B.T @ cost.P
    own, rows = B[:, columns], dense(weighted[columns])
    hessian = dense(R[columns][:, columns]) + rows @ own
    gain, c, pull = (
        np.linalg.solve(hessian, rows),
        drift_at(situation, situation.tick)[1],
        np.zeros(B.shape[1]),
    )
    if cost.p is not None:
        pull = B.T @ cost.p
    offset = own @ np.linalg.solve(hessian, pull[columns])
    noise = np.sqrt(spec.W.diagonal() * ticks / 8)[:, None] * np.random.default_rng(0).standard_normal(
        (spec.n, 4)
    )
    paths, squares = np.column_stack([situation.x, noise]), np.zeros(B.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(min(ticks, _LONGEST_PREDICTION)):
            paths = A @ paths
            paths[:, 0] += 0.0 if c is None else c  # the other paths are the noise's
            paths -= own @ (gain @ paths)
            paths[:, 0] -= offset
            slopes = weighted @ paths
            slopes[:, 0] += pull
            squares += (slopes**2).sum(axis=1)
            if not squares.max() < 1e200:
                break
    curvatures = R.diagonal() + column_products(B, weighted.T)
    curvatures[columns] = R.diagonal()[columns]  # those in use are not held back by their own effect twice
    return spec.actuators.totals(np.nan_to_num(squares / curvatures))
