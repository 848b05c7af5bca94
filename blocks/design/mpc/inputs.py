"""The optimal inputs for a given schedule, as laws u = f - K e.

    problem                          method
    no limits, linear                the Riccati recursion; or the condensed cost, if sparse or sampled
    limits, linear and dense         constrained LQR, which looks as far ahead as the limits matter
    limits otherwise, or nonlinear   the soft-constrained QP over the horizon

For nonlinear dynamics, that QP is one step of sequential quadratic programming (SQP), with a Gauss-Newton Hessian and
a backtracking line search: J. Nocedal and S. Wright, Numerical Optimization, 2006, chapter 18.
"""

from __future__ import annotations

from itertools import chain

import numpy as np

from graphs.errors import InputError

from ...arrays import dense
from ...numerics.linalg.bounded import Box
from ...numerics.mpc.condensing import Inputs, condensed_laws
from ...numerics.mpc.qp import SoftQP
from ...numerics.mpc.stage import Law, riccati_recursion
from ..caches import Cache
from ..memory import PlannedInputs
from .constrained_lqr import constrained_lqr
from .constraints import state_limits
from .horizon import USUAL, Horizon, input_moves
from .linearisation import Linearisation, Predictor, last_inputs
from .move_blocking import blocked_stages, condensed_cost, ticks_within_growth
from .problem import ControlProblem
from .schedule import FOREVER, LONGEST_PLAN, PlannedPath, Schedule, move_starts, phases, sets_on
from .terminal_cost import terminal_cost

_ITERATIONS = 16  # of SQP at most; the next tick goes on from the result
_HALVINGS = 12  # of a step that raises the cost, before it is given up
_SETTLED = 0.02  # a step this small, beside the inputs, is the last
_LONGEST_SHARED = 8  # ticks

_RECURSIONS: Cache[list[Law]] = Cache(2)


def optimal_laws(problem: ControlProblem, schedule: Schedule, horizon: Horizon = USUAL) -> list[Law]:
    """A law for each of the next ticks.

    Where limits act, the laws give the planned inputs on the planned path. Off it, saturated inputs stay so.
    """
    if problem.is_constrained:
        path = optimal_path(problem, schedule, horizon)
        problem.memory.inputs = PlannedInputs(np.array(move_starts(problem, path.moves)), path.inputs)
        if path.is_short:
            problem.note(
                "the limits matter for longer than a plan can look ahead, so it may act too late. "
                "Sample the plant less often, or widen the limits"
            )
        if path.laws:
            return path.laws
    return unconstrained_laws(problem, schedule, horizon)


def unconstrained_laws(
    problem: ControlProblem, schedule: Schedule, horizon: Horizon = USUAL, *, exact: bool = False
) -> list[Law]:
    """A law for each tick of a short schedule, and at least for those until the next design."""
    tick, samples = problem.tick, horizon.samples
    held = [(chosen, stop) for chosen, _, stop in phases(problem, schedule, tick) if chosen is not None]
    planned = [until - tick for _, until in schedule if tick < until < FOREVER] or [0]
    spelt_out = planned[-1] if planned[-1] <= max(LONGEST_PLAN, len(planned)) else 0
    by_recursion = problem.dense and not samples
    if by_recursion and problem.model.uncertainty is None:  # the ticks of one move then share one recursion
        spelt_out = max(
            spelt_out, -tick % min(horizon.move, _LONGEST_SHARED) or min(horizon.move, _LONGEST_SHARED)
        )
    count = min(max(problem.ticks_to_serve, spelt_out), held[-1][1] - tick)
    if not by_recursion:
        count = ticks_within_growth(problem, min(count, LONGEST_PLAN))
    ticks, terminal = range(tick, tick + count), terminal_cost(problem, schedule, tick + count, exact=exact)

    def solve() -> list[Law]:
        columns = [problem.devices.channels(each or ()) for each in sets_on(schedule, ticks)]
        if by_recursion:
            return riccati_recursion(blocked_stages(problem, tick, [1] * count, terminal.cost), columns).laws
        cost = condensed_cost(problem, [1] * count, terminal.cost, samples)
        return condensed_laws(cost, columns, problem.ticks_to_serve)

    if not by_recursion:
        return solve()
    # The recursion runs backwards, so while a schedule stands, its laws are the last of those of an earlier tick.
    key = ticks.stop, terminal.key, *held, *map(problem.stage_key, problem.distinct_ticks(ticks))
    return problem.caches.get(_RECURSIONS, key, solve)[-count:]


def optimal_path(problem: ControlProblem, schedule: Schedule, horizon: Horizon) -> PlannedPath:
    """Under limits or nonlinear dynamics. Only a dense, linear model lets a plan look beyond its own moves."""
    moves, linear = (
        input_moves(problem, schedule, horizon.moves),
        problem.dynamics is None and not horizon.samples,
    )
    path = constrained_lqr(problem, schedule, moves) if linear and problem.dense else None
    return path or _by_sqp(problem, schedule, moves, horizon.samples)


def _by_sqp(problem: ControlProblem, schedule: Schedule, moves: list[int], samples: int) -> PlannedPath:
    """From the last plan's inputs. On a linear model, the first step is exact."""
    columns = [
        problem.devices.channels(each or ()) for each in sets_on(schedule, move_starts(problem, moves))
    ]
    inputs = Inputs(
        np.repeat(np.arange(len(moves)), [len(each) for each in columns]), np.concatenate(columns)
    )
    predictor = Predictor(
        problem, moves, terminal_cost(problem, schedule, problem.tick + sum(moves)).cost, samples
    )
    limits, count = state_limits(problem, moves, inputs.columns), len(inputs.moves)

    def along(values: np.ndarray) -> Linearisation:
        table = np.zeros((len(moves), problem.devices.channel_count))
        table[inputs] = values
        return predictor.along(table)

    def merit(path: Linearisation) -> float:
        return path.value + programme.charge(np.array([x[limits.watched] for x in path.states[1:]]))

    path = along(last_inputs(problem, moves)[inputs])
    for _ in range(_ITERATIONS):
        box = Box.unlimited(count) if path.limits is None else path.limits.take(inputs)
        programme = SoftQP(path.cost, problem.x, inputs, box, limits)
        with np.errstate(all="ignore"):
            solution = programme.solve(np.ones(count, dtype=bool))
        if solution is None:
            raise InputError("the plan's numbers are out of range. Check the scales of the model, Q and R.")
        last, before, best = path, path.inputs[inputs], solution.inputs
        if problem.dynamics is None:
            path = along(best)
            break
        length, least = np.abs(best - before).max(initial=0.0), _SETTLED * np.abs(best).max(initial=0.0)
        shares = (share for share in 0.5 ** np.arange(1, _HALVINGS) if share * length > least)
        whole, to_beat = along(best), merit(last)
        is_linear = not predictor.has_bent
        steps = chain([whole], (along(before + share * (best - before)) for share in shares))
        path = next((each for each in steps if merit(each) <= to_beat), last)
        if path is last or length <= least or (path is whole and is_linear):
            break
    assert solution is not None
    if not (solution.saturated.any() or solution.meets_state_limit or problem.dynamics):
        return PlannedPath(moves, path.inputs, path.states, None)
    ticks = range(min(problem.ticks_to_serve, moves.count(1)))
    laws = [_law_through(path, move, inputs, programme.hessian, solution.saturated) for move in ticks]
    return PlannedPath(moves, path.inputs, path.states, laws)


def _law_through(
    path: Linearisation, move: int, inputs: Inputs, hessian: np.ndarray, saturated: np.ndarray
) -> Law:
    """It gives the planned input on the path, and off it the correction that is optimal for the unsaturated inputs."""
    free, own = np.flatnonzero(~saturated & (inputs.moves >= move)), np.flatnonzero(inputs.moves == move)
    values = np.linalg.solve(hessian[np.ix_(free, free)], free[:, None] == own)
    K = dense(path.cost.state_gradient(move, Inputs(inputs.moves[free], inputs.columns[free]), values)).T
    return Law(K, path.inputs[move, inputs.columns[own]] + K @ path.states[move])
