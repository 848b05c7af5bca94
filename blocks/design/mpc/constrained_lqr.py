"""The inputs for a schedule on a dense, linear model, planned for as far ahead as the limits matter.

The schedule's own moves are the *head*. A *tail* of further moves is doubled in length until the loop without limits
has settled and the solution no longer changes. The finite QP then equals the one over an infinite horizon:
P. Scokaert and J. Rawlings, IEEE TAC 43(8), 1998. numerics/mpc/constrained_lqr.py has the QP.
"""

from __future__ import annotations

import numpy as np

from ...numerics.linalg.bounded import Box
from ...numerics.mpc.constrained_lqr import (
    LQRSolution,
    PrestabilisedSegment,
    laws_through,
    solve_constrained_lqr,
)
from ...numerics.mpc.stage import Quadratic
from ...problems.actuation import with_zero
from ...problems.devices import Set
from ...problems.series import fingerprint
from ..caches import Cache
from .constraints import limits_move, state_bounds, watched_states
from .move_blocking import blocked_stages, move_length
from .problem import ControlProblem
from .schedule import PlannedPath, Schedule, move_starts, set_on, sets_on
from .terminal_cost import actuator_shares, is_steady, terminal_cost

_SHORTEST, _LONGEST = 8, 256  # moves of the tail
# Limited quantities in one segment. The relaxed future is only a guide: it gets fewer, and none on an estimated model.
_MOST_QUANTITIES, _MOST_RELAXED = 2048, 256
# The tail's moves times the cube of the states, as a changing model needs them anew on each tick.
_MOST_WORK = 60_000_000
_AGREEMENT = 0.05  # of the gradient that is due to the limits, between a plan and one twice as long
_SETTLED = 0.1  # of a typical state, that is left when the loop without limits has come to rest

_ROUNDED_COSTS: Cache[tuple[Quadratic, bytes]] = Cache(16)
_SEGMENTS: Cache[PrestabilisedSegment | None] = Cache(12)
_LIMITED_SEGMENTS: Cache[PrestabilisedSegment] = Cache(12)
_HAS_SETTLED: Cache[bool] = Cache(8)
_COLUMNS: Cache[np.ndarray] = Cache(64)


def constrained_lqr(problem: ControlProblem, schedule: Schedule, moves: list[int]) -> PlannedPath | None:
    """The optimal path over those moves. None if the QP is too large, or its numbers run out of range."""
    tick, move, left = problem.tick, move_length(problem), problem.ticks_left - sum(moves)
    sets = sets_on(schedule, move_starts(problem, moves))
    then, watched = set_on(schedule, tick + sum(moves)), len(_watched(problem, sets))
    if sum(len(_columns(problem, each)) + watched for each in sets) > _MOST_QUANTITIES:
        return None
    relaxed = then is None and problem.choice.rules.most < len(problem.devices)
    most = min(_affordable_moves(problem, then, relaxed), -(-left // move))
    count, best = min(_SHORTEST, -(-most // 2) if most * move < left else most), None
    if limits_move(problem):  # a quiet near future says nothing about the far one
        count = max(count, min(most, _LONGEST // 2))
    with np.errstate(all="ignore"):
        if (head := limited_segment(problem, schedule, tick, moves, sets)) is None:
            return None
        while True:
            count = min(count, most)
            later = [min(move, left - k * move) for k in range(count)]
            tail = (
                limited_segment(problem, schedule, tick + sum(moves), later, [then] * count)
                if count
                else None
            )
            if 2 * count < most and tail is not None and not _settles(problem, head, tail):
                count *= 2
                continue
            solution = solve_constrained_lqr(
                problem.x, head, tail, np.zeros(0, int) if best is None else best.met
            )
            if solution is None and best is None and count > _SHORTEST:  # it is too large, so look less far
                most = count // 4
                continue
            if solution is None or (tail is None and count):
                return best and _path(problem, moves, head, best, not relaxed)
            enough = sum(later) == left or (
                tail is not None and _is_long_enough(problem, head, tail, solution, best)
            )
            if enough or count == most:
                return _path(
                    problem, moves, head, solution, len(solution.met) > 0 and not (enough or relaxed)
                )
            count, best = 2 * count, solution


def _path(
    problem: ControlProblem,
    moves: list[int],
    head: PrestabilisedSegment,
    solution: LQRSolution,
    is_short: bool,
) -> PlannedPath:
    inputs, states = np.zeros((len(moves), problem.devices.channel_count)), [problem.x]
    values = head.box.clip(solution.values[: len(head.response)])
    for move, (stage, columns) in enumerate(zip(head.stages, head.columns, strict=True)):
        inputs[move, columns] = values[head.inputs_of(move)]
        states.append(stage.unforced(states[-1]) + stage.B @ inputs[move])
    if not len(solution.met) and moves[-1] > 1:
        # Laws that are made tick by tick do better than those of long moves.
        return PlannedPath(moves, inputs, states, None, is_short)
    laws = laws_through(head, solution, problem.x, min(problem.ticks_to_serve, moves.count(1)))
    return PlannedPath(moves, inputs, states, laws, is_short)


def _affordable_moves(problem: ControlProblem, then: Set | None, relaxed: bool) -> int:
    """Of the tail."""
    budget = _MOST_RELAXED * (problem.model.uncertainty is None) if relaxed else _MOST_QUANTITIES
    room = budget // max(len(_columns(problem, then)) + len(_watched(problem, [then])), 1)
    room *= not relaxed or room >= 2 * _SHORTEST  # fewer would only cost time
    return min(room, _LONGEST, _MOST_WORK // problem.spec.n**3)


def _settles(problem: ControlProblem, head: PrestabilisedSegment, tail: PrestabilisedSegment) -> bool:
    """Whether the loop without limits has come to rest by the end of the tail."""

    def test() -> bool:
        sizes = np.sqrt(problem.spec.variances)
        left = tail.last[:, :-1] @ head.last[:, :-1] * sizes / sizes[:, None]
        return np.sum(left**2) < _SETTLED**2 * len(sizes)

    return problem.caches.get(_HAS_SETTLED, (head, tail), test)


def _is_long_enough(
    problem: ControlProblem,
    head: PrestabilisedSegment,
    tail: PrestabilisedSegment,
    solution: LQRSolution,
    shorter: LQRSolution | None,
) -> bool:
    """Whether the tail's second half meets no limit, or the gradient has converged without it."""
    if solution.met.max(initial=0) < head.ends[-1] + tail.ends[-1] // 2:
        return True
    if shorter is None:
        return False
    sizes = np.sqrt(problem.spec.variances)
    change = np.linalg.norm((solution.gradient - shorter.gradient) * sizes)
    return not change > _AGREEMENT * np.linalg.norm(solution.gradient * sizes)


def limited_segment(
    problem: ControlProblem, schedule: Schedule, first: int, moves: list[int], sets: list[Set | None]
) -> PrestabilisedSegment | None:
    """Those moves from the tick `first` on, with their limits. None if the numbers run out of range."""
    spec, caches, end = problem.spec, problem.caches, first + sum(moves)
    terminal = terminal_cost(problem, schedule, end)
    rounded, terminal_key = caches.get(_ROUNDED_COSTS, terminal.key, lambda: _rounded(terminal.cost))
    ticks = (
        [problem.tick]
        if is_steady(problem)
        else [each for each in range(first, end + 1) if each != spec.steps]
    )

    def make() -> PrestabilisedSegment | None:
        stages = blocked_stages(problem, first, moves, rounded)
        if None in sets:
            on = problem.devices.by_channel(actuator_shares(problem))
            stages = [stage.relaxed(on) for stage in stages]
        try:
            return PrestabilisedSegment(
                stages, [_columns(problem, each) for each in sets], _watched(problem, sets)
            )
        except np.linalg.LinAlgError:
            return None

    key = terminal_key, tuple(map(problem.stage_key, ticks)), tuple(moves), tuple(sets), problem.availability
    if (segment := caches.get(_SEGMENTS, key, make)) is None:
        return None
    when = (problem.tick, first) if limits_move(problem) else ()
    goals = spec.reference and tuple(
        spec.reference.key(each) for each in (0, *map(problem.known_tick, ticks))
    )
    return caches.get(
        _LIMITED_SEGMENTS,
        (segment, when, goals, problem.key),
        lambda: segment.within(*_limits(problem, segment, first, moves, sets)),
    )


def _limits(
    problem: ControlProblem,
    segment: PrestabilisedSegment,
    first: int,
    moves: list[int],
    sets: list[Set | None],
) -> tuple[Box, np.ndarray]:
    """For each of a segment's quantities, its limits and their softness. In the relaxed future an input may be idle."""
    states, tied = state_bounds(problem, first, moves, segment.watched), problem.tied_columns[segment.watched]
    starts, parts = (first + np.cumsum(moves) - moves).tolist(), []
    for start, chosen, own, bounds in zip(starts, sets, segment.columns, states.swapaxes(0, 1), strict=True):
        low, high = problem.input_box(start).take(own)
        parts += [
            np.array([*((low, high) if chosen is not None else with_zero((low, high))), np.zeros(len(own))]),
            bounds,
        ]
        if problem.holds_idle:
            idle = ~np.isin(tied, [-1] if chosen is None else [-1, *own])
            bounds[:2, idle] = with_zero(bounds[:2, idle])
    low, high, softness = np.hstack(parts)
    return Box(low, high), softness


def _columns(problem: ControlProblem, chosen: Set | None) -> np.ndarray:
    """Of a set, or of all that act in the relaxed future. There each keeps its own limits, an optimistic relaxation."""

    def find() -> np.ndarray:
        if chosen is not None:
            return problem.devices.channels(chosen)
        return np.flatnonzero(problem.devices.by_channel(actuator_shares(problem)))

    return problem.caches.get(_COLUMNS, problem.availability if chosen is None else chosen, find)


def _watched(problem: ControlProblem, sets: list[Set | None]) -> np.ndarray:
    if not problem.has_hard_states:
        return watched_states(problem, np.zeros(0, dtype=int))
    return watched_states(problem, np.concatenate([_columns(problem, each) for each in set(sets)]))


def _rounded(cost: Quadratic) -> tuple[Quadratic, bytes]:
    """To ten digits, so that the segments are reused once the cost to the run's end has converged."""
    sizes = 2.0 ** np.ceil(np.log2(np.abs(cost.P.diagonal()) + 1e-200) / 2)
    grid = 2.0**-36 * np.outer(sizes, sizes)
    P, p = np.rint(cost.P / grid) * grid + 0.0, cost.p
    if p is not None:
        step = 2.0 ** np.ceil(np.log2(np.abs(p / sizes).max() + 1e-200) - 36) * sizes
        p = np.rint(p / step) * step + 0.0
    return Quadratic(P, p), fingerprint(P, *([] if p is None else [p]))
