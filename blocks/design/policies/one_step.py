"""Policy `one-step`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays import dense
from ...network.devices import Set
from ...numerics.bounded import Box
from ...numerics.one_step import OneStepSavings
from ...numerics.ties import first_best
from ..extension import extended
from ..planning.base import PlanningPolicy
from ..planning.holding import expected_hold, hold_cost, is_review_due
from ..planning.scarcity import scarcity
from ..planning.schedule import next_choice
from ..planning.terminal_cost import RELAXED, terminal_cost
from ..planning.trajectory import Prediction, follows_a_path, is_constrained
from ..situation import Situation

_SHORTLIST = 100  # candidates beyond four for each slot, taken by their slope


class OneStep(PlanningPolicy):
    """For real time: adds actuators one by one for what they save on this tick, by `lookahead`'s terminal cost.

    With that P, H = R + B'PB and g = B'PAx, a set S saves g_S' H_SS^-1 g_S. Where a set is held for longer
    than a tick, that choice replaces the present set only if it is better over the hold. It has no guarantee
    of stability.
    """

    name = "one-step"

    def choose(self, situation: Situation) -> Set:
        situation = extended(situation)
        choice, hold = situation.actuators, expected_hold(situation)
        if not is_review_due(choice, hold):
            return choice.kept
        until = next_choice(situation, situation.tick + hold)
        chosen = _greedy(situation, until - situation.tick)
        comparable = (
            choice.previous is not None and choice.allows(choice.kept) and not is_constrained(situation)
        )
        if until == situation.tick + 1 or not comparable:
            return chosen
        return min(choice.kept, chosen, key=partial(hold_cost, situation, until, None))

    def gains(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        situation = extended(situation)
        tick, columns = situation.tick, situation.spec.actuators.channels(actuators)
        if is_constrained(situation) or next_choice(situation, tick + expected_hold(situation)) > tick + 1:
            return super().gains(situation, actuators)
        # The same gain, without the machinery for schedules, which would take a third of the tick.
        B, R = situation.model.B[:, columns], situation.spec.R.at(tick)[columns][:, columns]
        weighted = B.T @ terminal_cost(situation, RELAXED, tick + 1).P
        return [np.linalg.solve(dense(R) + dense(weighted @ B), dense(weighted @ situation.model.A))]


def _greedy(situation: Situation, hold: int) -> Set:
    choice, devices, tick = situation.actuators, situation.spec.actuators, situation.tick
    (key, P, _), R = (
        terminal_cost(situation, RELAXED, tick + 1, scarcity=scarcity(situation)),
        situation.spec.R.at(tick),
    )
    A, B, limits = situation.model.A, situation.model.B, None
    if is_constrained(situation):
        path = Prediction(situation, [1], P, 0).along(np.zeros((1, B.shape[1])))
        (stage,), limits = path.horizon.stages, path.limits
        A, B, P, key = stage.A, stage.B, stage.Q, b"%d" % tick if follows_a_path(situation) else key
    size = max(np.abs(situation.x).max(), 1e-100)  # a decayed state's square would underflow
    g, prices = B.T @ (P @ (A @ (situation.x / size))), choice.prices(hold) / (hold * size**2)
    box = None if limits is None else Box(limits.low[0] / size, limits.high[0] / size)
    pool, count = np.arange(len(devices)), _SHORTLIST + 4 * situation.task.count
    if count < len(pool):
        u = -g / R.diagonal() if box is None else box.clip(-g / R.diagonal())
        slopes = np.where(choice.available, devices.totals(-u * (2 * g + R.diagonal() * u)) - prices, -np.inf)
        slopes[[*choice.kept, *choice.locked]] = np.inf
        pool = np.sort(np.argpartition(-slopes, count)[:count])

    def hessian() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pool's columns of B, H for them, and each actuator's entries in it."""
        table = devices.padded_channels[pool]
        columns, own = table[table >= 0], B[:, table[table >= 0]]
        places = np.where(table >= 0, np.cumsum(table >= 0).reshape(table.shape) - 1, -1)
        return columns, dense(R[columns][:, columns]) + dense(own.T @ (P @ own)), places

    columns, H, places = situation.recall(
        "hessians", (key, situation.key(situation.tick), pool.tobytes()), hessian
    )
    savings, worth = (
        OneStepSavings(g[columns], H, places, box and box.take(columns)),
        np.full(len(devices), -np.inf),
    )

    def best(chosen: Set, additions: list[int]) -> int:
        worth[pool] = savings.beside(pool.searchsorted(chosen).tolist()) - prices[pool]
        return additions[first_best(worth[additions])]

    def pays(chosen: Set, larger: Set) -> bool:
        return all(worth[each] >= 0 for each in larger if each not in chosen)

    return choice.build(best, pays if choice.rules.priced else None)
