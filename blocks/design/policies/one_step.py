"""Policy `one-step`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...arrays import Matrix, dense
from ...numerics.linalg.arrays import solved
from ...numerics.linalg.bounded import Box
from ...numerics.scheduling.horizon import submatrix
from ...numerics.scheduling.one_step import OneStepSavings
from ...numerics.scheduling.stage import Law, Stage
from ...problems.devices import Set
from ..inputs.bounds import may_rest
from ..inputs.input_scaling import input_scaling
from ..inputs.schedule import next_choice
from ..inputs.terminal_cost import RELAXED, terminal_cost
from ..inputs.trajectory import Prediction, follows_a_path, is_constrained
from ..planning.base import PlanningPolicy, held_laws
from ..planning.holding import expected_hold, had_better_stay, hold_cost, is_review_due
from ..rescaling import own_units
from ..selection import forward_selection
from ..situation import Situation, Task
from ..stages import stage_at

_SHORTLIST = 100  # candidates beyond four for each slot, taken by their slope


class OneStep(PlanningPolicy):
    r"""For real time: adds actuators one by one for what they save on this tick, by `lookahead`'s terminal cost.

    Where a set is held for longer than a tick, that choice replaces the present set only if it is better over the
    hold. It has no guarantee of stability.

    Notes
    -----
    With the terminal cost P of `Lookahead`, let

    .. math:: H = R + B^T P B, \quad g = B^T P A x

    Each round adds the actuator with which the set S saves most, less any prices. The saving is

    .. math:: g_S^T H_{SS}^{-1} g_S

    For a set that is held for one tick, without limits, the input is :math:`u_S = -H_{SS}^{-1} g_S`.

    Examples
    --------
    >>> from netloop import OneStep, Problem, simulate
    >>> run = simulate(Problem([[1.2, 0], [0, 1.2]], x0=[3, 5]), OneStep(), actuators=1, steps=10)
    >>> run.active_actuators(0), run.active_actuators(1)
    ([1], [0])
    """

    name = "one-step"

    def _horizon_in_words(self, task: Task) -> str:
        return "1 move, then a terminal cost"

    def choose(self, situation: Situation) -> Set:
        situation = own_units(situation)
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

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        tick, columns = situation.tick, situation.spec.actuators.channels(actuators)
        held, stays = (
            next_choice(situation, tick + expected_hold(situation)) > tick + 1,
            had_better_stay(situation, actuators),
        )
        if held or stays or is_constrained(situation):
            return held_laws(situation, actuators, stays)
        # The same law, without the machinery for schedules, which would take a third of the tick.
        made, stage, cost = situation.ctx.cache.get(OneStep, (None, None, None))
        if made is not situation:
            stage, cost = stage_at(situation, tick), terminal_cost(situation, RELAXED, tick + 1).cost
        weighted, hessian = _weighted(stage, cost.P, columns)
        f = (
            None
            if stage.c is None
            else -np.linalg.solve(hessian, stage.times("B'")(cost.slope(stage.c))[columns])
        )
        if not sp.issparse(weighted):
            return [Law(solved(hessian, dense(weighted @ stage.A)), f)]
        return [Law(sp.csr_array(np.linalg.inv(hessian)) @ (weighted @ stage.A), f)]


def _weighted(stage: Stage, P: Matrix, columns: np.ndarray) -> tuple[Matrix, np.ndarray]:
    """B'P and R + B'PB for those columns."""
    own = stage.rows("B'")[columns] if sp.issparse(stage.B) else stage.B.T[columns]
    weighted = own @ P
    return weighted, submatrix(stage.R, columns) + dense(weighted @ own.T)


def _greedy(situation: Situation, hold: int) -> Set:
    choice, devices, tick = situation.actuators, situation.spec.actuators, situation.tick
    key, cost, _ = terminal_cost(situation, RELAXED, tick + 1, input_scaling=input_scaling(situation))
    stage, limits = stage_at(situation, tick), None
    situation.ctx.cache[OneStep] = situation, stage, cost
    if is_constrained(situation):
        path = Prediction(situation, [1], cost, 0).along(np.zeros((1, devices.channel_count)))
        (stage,), limits = path.horizon.stages, path.limits
        cost, key = stage.weight, b"%d" % tick if follows_a_path(situation) else key
    g, prices = stage.times("B'")(cost.slope(stage.unforced(situation.x))), choice.prices(hold)
    # A decayed state's square would underflow.
    size = max(situation.x.max(), -situation.x.min(), 1e-100 if stage.c is None else 1.0)
    g, box = g / size, None if limits is None else Box(limits.low[0] / size, limits.high[0] / size)
    pool, spare = np.arange(len(devices)), _SHORTLIST + 3 * situation.task.count
    if situation.task.count + spare < len(pool):
        R = situation.recall("input weights", situation.spec.R.key(tick), stage.R.diagonal)
        u = None if box is None else box.clip(-g / R)
        slopes = devices.totals(g * g / R if u is None else -u * (2 * g + R * u))
        pool = choice.shortlist(slopes - prices / (hold * size**2) if choice.rules.priced else slopes, spare)

    def hessian() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pool's columns of B, H for them, and each actuator's entries in it."""
        table = devices.padded_channels[pool]
        places = np.where(table >= 0, np.cumsum(table >= 0).reshape(table.shape) - 1, -1)
        return table[table >= 0], _weighted(stage, cost.P, table[table >= 0])[1], places

    columns, H, places = situation.recall(
        "hessians", (key, situation.key(situation.tick), pool.tobytes()), hessian
    )
    savings = OneStepSavings(g[columns], H, places, box and box.take(columns))
    prices = prices[pool] / (hold * size**2)

    def worth(chosen: Set, additions: list[int]) -> np.ndarray:
        return (savings.beside(pool.searchsorted(chosen).tolist()) - prices)[pool.searchsorted(additions)]

    return forward_selection(choice, worth, among=pool, may_harm=may_rest(situation))
