"""The inputs for a schedule under limits and nonlinear dynamics, as a gain and a feedforward."""

from __future__ import annotations

from itertools import chain
from typing import NamedTuple

import numpy as np

from graphs.errors import InputError

from ...arrays import dense
from ...numerics.linalg.bounded import Box, solve_in_box
from ...numerics.scheduling.horizon import Inputs
from ...numerics.scheduling.stage import Law
from ..memory import PlannedInputs
from ..situation import Situation
from ..stages import ticks_within_growth
from .bounds import changes_of_limits, has_hard_states
from .far_plan import FarPlan, far_plan
from .feedback import LONGEST_PLAN, schedule_laws, ticks_to_serve
from .schedule import Schedule, move_starts, phases, set_on
from .terminal_cost import terminal_cost
from .time_scale import move_length
from .trajectory import Path, Prediction, is_constrained, remembered_inputs

HORIZON = 8  # moves, where the schedule itself goes on for longer
_ITERATIONS = 16  # of Gauss-Newton at most; the next tick goes on from the result
_FULL_STEPS = 8  # that find which state limits are met; the steps after them are damped, as those may cycle
_HALVINGS = 12  # of a step that raises the cost, before it is given up
_SETTLED = 0.02  # a step this small, beside the inputs, is the last; the next tick starts from it


class Optimum(NamedTuple):
    """The best `path`, the G of the last step towards it, and which of the `inputs` are saturated."""

    situation: Situation
    moves: list[int]
    inputs: Inputs
    path: Path
    gram: np.ndarray
    saturated: np.ndarray

    @property
    def cost(self) -> float:
        return self.path.cost

    @property
    def states(self) -> list[np.ndarray]:
        return self.path.states

    @property
    def planned(self) -> np.ndarray:
        """The inputs, with a row for each move."""
        return self.path.inputs

    def laws(self) -> list[Law] | None:
        """None if no constraint acts."""
        situation, moves, inputs, path, gram, saturated = self
        if not (saturated.any() or path.exceeded or situation.dynamics):
            return None
        laws = []
        for move in range(min(ticks_to_serve(situation), moves.count(1))):
            free = np.flatnonzero(~saturated & (inputs.ticks >= move))
            unit = free[:, None] == np.flatnonzero(inputs.ticks == move)
            values = np.linalg.solve(gram[np.ix_(free, free)], unit)
            pulled = path.horizon.pull_back(move, Inputs(inputs.ticks[free], inputs.columns[free]), values)
            K, planned = dense(pulled).T, path.inputs[move, inputs.columns[inputs.ticks == move]]
            laws.append(Law(K, planned + K @ path.states[move]))
        return laws


def best_laws(
    situation: Situation, schedule: Schedule, *, samples: int = 0, horizon: int = HORIZON
) -> list[Law]:
    """The laws that are optimal for the schedule.

    Where constraints act, they give the planned inputs on the planned path. Off it, saturated inputs stay so.
    """
    if is_constrained(situation):
        optimum = optimised(situation, schedule, samples, horizon)
        remember(optimum)
        if laws := optimum.laws():
            return laws
    return schedule_laws(situation, schedule, samples=samples)


def remember(plan: Optimum | FarPlan) -> None:
    """Let the next linearisation follow this plan's path."""
    plan.situation._memory.inputs = PlannedInputs(move_starts(plan.situation, plan.moves), plan.planned)


def optimised(situation: Situation, schedule: Schedule, samples: int, horizon: int) -> Optimum | FarPlan:
    """Only a dense, linear model has the Riccati recursion with which a plan can look beyond its own moves."""
    moves, linear = _moves(situation, schedule, horizon), situation.dynamics is None and not samples
    far = far_plan(situation, schedule, moves) if linear and situation.task.dense else None
    return far or _iterated(situation, schedule, moves, samples)


def _moves(situation: Situation, schedule: Schedule, horizon: int) -> list[int]:
    """Single ticks for as long as the design must serve, and then the plant's own moves, within one set each."""
    tick, move = situation.tick, move_length(situation)
    ends = [stop - tick for chosen, _, stop in phases(situation, schedule, tick) if chosen is not None]
    span = ends[-1] if ends[-1] <= max(LONGEST_PLAN, horizon) * move else horizon * move
    serve = min(ticks_to_serve(situation), LONGEST_PLAN, ends[-1])
    span = max(span, serve)
    span = max(min(span, 2), ticks_within_growth(situation, span))
    cuts = {*range(serve + 1), *ends, *range(-tick % move, span, move), span}
    # A longer move knows a limit only at one end, and would let an input take its time to go idle.
    if move > 1:
        cuts.update(each - step for each in changes_of_limits(situation, span) for step in (0, 1))
        cuts.update(each + 1 for each in ends if has_hard_states(situation))
    return np.diff(sorted(each for each in cuts if each <= span)).tolist()


def _iterated(situation: Situation, schedule: Schedule, moves: list[int], samples: int) -> Optimum:
    """Gauss-Newton steps from the last plan's inputs. Input limits alone need just one."""
    devices = situation.spec.actuators
    columns = [devices.channels(set_on(schedule, start) or ()) for start in move_starts(situation, moves)]
    inputs = Inputs(
        np.repeat(np.arange(len(moves)), [len(each) for each in columns]), np.concatenate(columns)
    )
    prediction = Prediction(
        situation, moves, terminal_cost(situation, schedule, situation.tick + sum(moves)).cost, samples
    )
    no_limits = Box(*np.outer([-1, 1], np.full(len(inputs.ticks), np.inf)))

    def along(values: np.ndarray) -> Path:
        table = np.zeros((len(moves), devices.channel_count))
        table[inputs] = values
        return prediction.along(table)

    path = along(remembered_inputs(situation, moves)[inputs])
    for iteration in range(_ITERATIONS):
        gram, before = path.horizon.gram(inputs), path.inputs[inputs]
        gram += 1e-13 * np.diag(gram.diagonal())  # its rounding error, which could make it indefinite
        box = no_limits if path.limits is None else path.limits.take(inputs)
        best, saturated = solve_in_box(gram, path.horizon.free(situation.x)[0][inputs], box)
        if not np.isfinite(best).all():
            raise InputError("the plan's numbers are out of range. Check the scales of the model, Q and R.")
        last, full = path, along(best)
        if situation.dynamics is None and (iteration < _FULL_STEPS or full.exceeded == last.exceeded):
            path = full
            if full.exceeded == last.exceeded:
                break
            continue
        shorter = (along(before + 0.5**halvings * (best - before)) for halvings in range(1, _HALVINGS))
        path = next((each for each in chain([full], shorter) if each.cost <= last.cost), last)
        if path is last or np.abs(best - before).max(initial=0.0) <= _SETTLED * np.abs(best).max(initial=0.0):
            break
    return Optimum(situation, moves, inputs, path, gram, saturated)
