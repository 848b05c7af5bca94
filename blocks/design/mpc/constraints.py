"""The limits on inputs and states over the coming moves, in the form that the QP takes.

A limit on a state is soft: an excess e over it costs w e^2 on each tick, with w far above the weight of an equal error.
A *hard* one, which carries an actuator's rate limit, has a still larger w.
See P. Scokaert and J. Rawlings, AIChE Journal 45(8), 1999.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...arrays import dense
from ...numerics.linalg.bounded import Box
from ...numerics.mpc.qp import StateLimits
from ...problems.actuation import with_zero
from ...problems.goals import limited_entries, limits_at, vector_at
from ...problems.series import Series
from ..caches import Cache
from .move_blocking import move_length
from .problem import ControlProblem
from .terminal_cost import cost_over

# An excess over a state limit costs so many times what an equal error does: small, yet well conditioned.
SOFT_WEIGHT = 1e4
_HARD_WEIGHT = 1e4  # times that
_MOST_CHANGES = 32  # of the limits, that a plan's moves follow exactly

_LIMITED_STATES: Cache[np.ndarray] = Cache(1)
_ERROR_WEIGHTS: Cache[np.ndarray] = Cache(2)


def forces_inputs(problem: ControlProblem) -> bool:
    """Whether an active input cannot be 0, so that a device may do harm."""
    if problem.spec.input_limits is None:
        return False
    low, high = problem.input_box(problem.tick)
    return bool((low > 0).any() or (high < 0).any())


def may_rest(problem: ControlProblem) -> bool:
    """Whether such a device may also be left off, without another in its place."""
    return problem.choice.rules.least < problem.choice.rules.most and forces_inputs(problem)


def limits_move(problem: ControlProblem) -> bool:
    """Whether a limit changes in time."""
    return isinstance(problem.spec.input_limits, Series) or isinstance(problem.spec.state_limits, Series)


def changes_of_limits(problem: ControlProblem, span: int) -> list[int]:
    """The first few of the next ticks, counted from now, on which a limit is new."""
    spec, now = problem.spec, problem.tick
    moving = [each for each in (spec.input_limits, spec.state_limits) if isinstance(each, Series)]
    ticks = range(1, span if moving else 0)
    return [k for k in ticks if any(each.key(now + k) != each.key(now + k - 1) for each in moving)][
        :_MOST_CHANGES
    ]


def within_rate_limits(problem: ControlProblem, moves: list[int], box: Box) -> Box:
    """The `box` of the inputs of the next moves, less what the hard limits put out of reach.

    That is exact for a first move of one tick.
    """
    if not problem.has_hard_states:
        return box
    stage, ends = problem.stage_at(problem.tick), np.cumsum(moves)
    states = np.flatnonzero(problem.tied_columns >= 0)
    columns, limits = problem.tied_columns[states], problem.state_box(problem.tick + 1).take(states)
    free, gains = stage.unforced(problem.x)[states], np.ravel(dense(stage.B[states, columns]))
    if problem.holds_idle:  # the input is a step, and a later one may cross the whole range
        width = np.maximum(limits.high, free) - np.minimum(limits.low, free)
        first = (ends == 1)[:, None]
        sides = np.where(first, limits.low - free, -width), np.where(first, limits.high - free, width)
    else:
        sides = np.outer(ends, limits.low) - free, np.outer(ends, limits.high) - free
    low, high = box.low.copy(), box.high.copy()
    low[:, columns], high[:, columns] = (
        box.take((slice(None), columns)).clip(each / gains) for each in sides
    )
    return Box(low, high)


def watched_states(problem: ControlProblem, columns: np.ndarray) -> np.ndarray:
    """The states with limits, but of the hard ones only those of these inputs."""
    spec = problem.spec
    limited = problem.caches.get(_LIMITED_STATES, None, partial(limited_entries, spec.state_limits, spec.n))
    return (
        limited[np.isin(problem.tied_columns[limited], [-1, *columns])]
        if problem.has_hard_states
        else limited
    )


def state_bounds(problem: ControlProblem, first: int, moves: list[int], watched: np.ndarray) -> np.ndarray:
    """Low, high and the softness 1 / w, each with a row for the end of each move and a column for each state."""
    if not len(watched):
        return np.zeros((3, len(moves), 0))
    weights = SOFT_WEIGHT * np.where(problem.tied_columns < 0, 1, _HARD_WEIGHT) * error_weights(problem)
    boxes = np.array([problem.state_box(end).take(watched) for end in (first + np.cumsum(moves)).tolist()])
    return np.array([boxes[:, 0], boxes[:, 1], 1 / np.outer(moves, weights[watched])])


def state_limits(problem: ControlProblem, moves: list[int], columns: np.ndarray) -> StateLimits:
    """Those of the next moves, where these columns may act.

    An input that holds its value keeps to limits that leave out 0 only on the moves on which it is active.
    """
    watched = watched_states(problem, columns)
    bounds, tied = state_bounds(problem, problem.tick, moves, watched), problem.tied_columns[watched]
    held = np.flatnonzero((tied >= 0) & problem.holds_idle)
    strict = held[((bounds[0] > 0) | (bounds[1] < 0))[:, held].any(axis=0)]
    bounds = np.concatenate([bounds, bounds[:, :, strict]], axis=2)
    bounds[:2, :, held] = with_zero(bounds[:2, :, held])
    conditions = np.append(np.full(len(watched), -1), tied[strict])
    return StateLimits(np.append(watched, watched[strict]), bounds[0], bounds[1], bounds[2], conditions)


def error_weights(problem: ControlProblem) -> np.ndarray:
    """What an error in each state costs for one tick, and at least what it does in the average state."""
    spec = problem.spec

    def weights() -> np.ndarray:
        move, variances = move_length(problem), spec.variances
        own = cost_over(problem, 8 * move, linear=True).P.diagonal() / move
        mean = np.mean(own * variances) or np.mean(spec.R.at(problem.tick).diagonal())
        # A limit close to the reference shows that small errors matter there, whatever the state's weight.
        room = np.abs(np.array(limits_at(spec.state_limits, 0)) - vector_at(spec.reference, 0)).min(axis=0)
        return np.maximum(
            own, mean / np.where(room > 0, np.clip(room**2, variances / SOFT_WEIGHT, variances), variances)
        )

    key = problem.key, problem.availability, spec.reference and spec.reference.key(0)
    return problem.caches.get(_ERROR_WEIGHTS, key, weights)
