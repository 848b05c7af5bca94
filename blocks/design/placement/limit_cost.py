"""What keeping to the limits adds to the expected cost of a held set."""

from __future__ import annotations

import numpy as np

from ...arrays import covariance_root, dense
from ...numerics.linalg.bounded import Box
from ...numerics.mpc.qp import project
from ...problems.actuation import with_zero
from ...problems.devices import Set
from ..mpc.constrained_lqr import limited_segment
from ..mpc.constraints import forces_inputs, may_rest, watched_states
from ..mpc.move_blocking import move_length
from ..mpc.problem import problem_of
from ..mpc.schedule import FOREVER
from ..situation import Situation
from .held_cost import steps_left

_DRAWS = 8  # of the start and the noise, in opposite pairs
_MOST_QUANTITIES = 512  # that are limited, in one programme


def limits_decide(situation: Situation) -> bool:
    """Whether there are limits that a clipped linear law says little about, and a plan can tell their cost."""
    spec, remembers = situation.spec, situation.task.added is not None
    limited = (
        spec.state_limits is not None
        or forces_inputs(problem_of(situation))
        or (remembers and spec.input_limits is not None)
    )
    return limited and situation.task.dense and not (situation.dynamics or situation.task.estimates_only)


def limit_cost(situation: Situation, chosen: Set) -> float:
    """The mean, over some draws, of the cheapest corrections to the set's linear law that keep the run within limits.

    The corrections foresee the noise. A long run is judged by its first part.
    """
    problem = problem_of(situation)
    spec, move, left = situation.spec, move_length(problem), steps_left(situation)
    columns = spec.actuators.channels(chosen)
    count = max(_MOST_QUANTITIES // max(len(columns) + len(watched_states(problem, columns)), 1), 1)
    moves = [min(move, left - first) for first in range(0, left, move)[:count]]
    if (
        segment := limited_segment(problem, [(chosen, FOREVER)], situation.tick, moves, [chosen] * len(moves))
    ) is None:
        return np.inf
    box, inputs = segment.box, segment.softness == 0
    if may_rest(problem):
        box = Box(*np.where(inputs, with_zero(box), box))
    draws = np.random.default_rng(0).standard_normal((len(moves) + 1, spec.n, _DRAWS // 2))
    draws = np.concatenate([draws, -draws], axis=2)
    starts = (spec.x0_mean - situation.reference_at(0))[:, None] + dense(covariance_root(spec.X0)) @ draws[0]
    noise = np.sqrt(moves)[:, None, None] * (dense(covariance_root(spec.W)) @ draws[1:])
    found = [
        project(nominal, box, segment.softness, segment.covariance.__getitem__, np.zeros(0, dtype=int))
        for nominal in segment.under_noise(starts, noise).T
    ]
    return float(np.mean([np.inf if each is None else each.excess for each in found]))
