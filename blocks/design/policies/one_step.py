"""Policy `one-step`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse as sp

from ...arrays import Matrix, dense
from ...numerics.linalg.arrays import solved, submatrix
from ...numerics.linalg.bounded import Box
from ...numerics.linalg.ties import rounded
from ...numerics.mpc.one_step import OneStepSavings
from ...numerics.mpc.stage import Law, Stage
from ...problems.devices import Set
from ..caches import Cache
from ..mpc.constraints import SOFT_WEIGHT, may_rest
from ..mpc.dwell import expected_hold, fixed_set_costs_less, hold_cost, is_review_due
from ..mpc.input_scaling import input_scaling
from ..mpc.linearisation import Predictor
from ..mpc.problem import ControlProblem, problem_of
from ..mpc.schedule import RELAXED
from ..mpc.terminal_cost import terminal_cost
from ..mpc.under_rules.rationing import at_bid_prices, rationed
from ..planning_policy import PlanningPolicy, held_laws
from ..rescaling import own_units
from ..selection import forward_selection
from ..situation import Situation, Task

_SHORTLIST = 100  # candidates beyond four for each slot, taken by their slope

_INPUT_WEIGHTS: Cache[np.ndarray] = Cache(2)
_HESSIANS: Cache[tuple[np.ndarray, np.ndarray, np.ndarray]] = Cache(2)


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
        problem = rationed(problem_of(own_units(situation)), 1)
        choice, hold = at_bid_prices(problem), expected_hold(problem)
        if not is_review_due(choice, hold):
            return choice.kept
        until = problem.next_choice(problem.tick + hold)
        chosen = _greedy(problem, until - problem.tick)
        if (
            until == problem.tick + 1
            or choice.previous is None
            or problem.is_constrained
            or not choice.allows(choice.kept)
        ):
            return chosen
        prices = choice.prices(min(until - problem.tick, problem.ticks_left))

        def rank(held: Set) -> tuple[bool, float]:
            gets_away, cost = hold_cost(problem, until, None, held)
            return gets_away, rounded(cost + prices[list(held)].sum())

        return min(choice.kept, chosen, key=rank)

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        problem = rationed(problem_of(situation), 1)
        tick, columns, stays = (
            problem.tick,
            problem.devices.channels(actuators),
            fixed_set_costs_less(problem, actuators),
        )
        if stays or problem.is_constrained or problem.next_choice(tick + expected_hold(problem)) > tick + 1:
            return held_laws(problem, actuators, stays)
        # The same law, without the machinery for schedules, which would take a third of the tick.
        stage, cost = problem.stage_at(tick), terminal_cost(problem, RELAXED, tick + 1).cost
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


def _greedy(problem: ControlProblem, hold: int) -> Set:
    choice, devices, tick, x = at_bid_prices(problem), problem.devices, problem.tick, problem.x
    terminal = terminal_cost(problem, RELAXED, tick + 1, input_scaling=input_scaling(problem))
    stage, cost, limits = problem.stage_at(tick), terminal.cost, None
    key: Hashable = terminal.key
    if problem.is_constrained:
        predictor = Predictor(problem, [1], cost, 0)
        path = predictor.along(np.zeros((1, devices.channel_count)))
        penalised = predictor.penalised(path, SOFT_WEIGHT, with_hard=True)
        (stage,), limits = (penalised or path.cost).stages, path.limits
        cost, key = stage.weight, problem if penalised or problem.dynamics else key
    g, prices = stage.times("B'")(cost.slope(stage.unforced(x))), choice.prices(hold)
    # A decayed state's square would underflow.
    size = max(x.max(), -x.min(), 1e-100 if stage.c is None else 1.0)
    g, box = g / size, None if limits is None else Box(limits.low[0] / size, limits.high[0] / size)
    pool, spare = np.arange(len(devices)), _SHORTLIST + 3 * choice.rules.most
    if choice.rules.most + spare < len(pool):
        R = problem.caches.get(_INPUT_WEIGHTS, problem.spec.R.key(tick), stage.R.diagonal)
        u = None if box is None else box.clip(-g / R)
        slopes = devices.totals(g * g / R if u is None else -u * (2 * g + R * u))
        pool = choice.shortlist(slopes - prices / (hold * size**2) if choice.rules.priced else slopes, spare)

    def hessian() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pool's columns of B, H for them, and each actuator's entries in it."""
        table = devices.padded_channels[pool]
        places = np.where(table >= 0, np.cumsum(table >= 0).reshape(table.shape) - 1, -1)
        return table[table >= 0], _weighted(stage, cost.P, table[table >= 0])[1], places

    columns, H, places = problem.caches.get(_HESSIANS, (key, problem.key, pool.tobytes()), hessian)
    savings = OneStepSavings(g[columns], H, places, box and box.take(columns))
    prices = prices[pool] / (hold * size**2)

    def worth(chosen: Set, additions: list[int]) -> np.ndarray:
        return (savings.beside(pool.searchsorted(chosen).tolist()) - prices)[pool.searchsorted(additions)]

    return forward_selection(choice, worth, among=pool, may_harm=may_rest(problem))
