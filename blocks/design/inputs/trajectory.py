"""Plans along a predicted trajectory: for bounded inputs, state limits and nonlinear dynamics.

Nonlinear dynamics are linearised along the path that some inputs give, with their constant terms. A state limit
that the path exceeds becomes a quadratic penalty. Both make a linear problem, whose solution gives a better path.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import Matrix, dense
from ...models import Dynamics
from ...numerics.linalg.bounded import Box
from ...numerics.scheduling.horizon import Ensemble, Horizon
from ...numerics.scheduling.moves import held_for
from ...numerics.scheduling.stage import Quadratic, Stage
from ...problems.goals import limited_entries, limits_at, vector_at
from ...problems.series import Series
from ..situation import Situation
from ..stages import stage_at
from .bounds import has_hard_states, holds_idle, input_box, state_box, tied_columns, within_reach
from .feedback import horizon_of
from .schedule import move_starts
from .terminal_cost import cost_over
from .time_scale import move_length

# An excess over a state limit costs so many times what an equal error does: small, yet well conditioned.
SOFT_WEIGHT = 1e4
_HARD_WEIGHT = 1e4  # times that, where a solver can take it


class Path(NamedTuple):
    """`inputs` has a row for each move. `horizon` is the affine problem that is exact along their path.

    `plain` is the same without the penalties. `exceeded` names each move and state beyond a limit.
    `limits` bound the inputs, if anything does.
    """

    inputs: np.ndarray
    horizon: Horizon
    states: list[np.ndarray]
    cost: float
    exceeded: list[tuple[int, Any, bool]]
    limits: Box | None
    plain: Horizon


def is_constrained(situation: Situation) -> bool:
    return situation.spec.input_limits is not None or follows_a_path(situation)


def follows_a_path(situation: Situation) -> bool:
    """Whether the plan's linear problem depends on its own solution."""
    return situation.spec.state_limits is not None or situation.dynamics is not None


def remembered_inputs(situation: Situation, moves: list[int]) -> np.ndarray:
    """What the last plan meant to apply at the start of each move. Its last inputs go on."""
    starts, inputs = situation._memory.inputs or ([0], np.zeros((1, situation.spec.actuators.channel_count)))
    return inputs[np.searchsorted(starts, move_starts(situation, moves), side="right") - 1]


class Prediction:
    """Paths from the present state over some moves, which end in the `terminal` weight.

    A `gentle` one is for the search. A firm penalty would pin a state to its limit, and hide the schedules that keep
    clear of it. So there an excess costs no more than an error, and hard limits count only as limits on the inputs.
    """

    def __init__(
        self,
        situation: Situation,
        moves: list[int],
        terminal: Quadratic,
        samples: int,
        gentle: bool = False,
    ) -> None:
        self._situation, self._moves, self._gentle = situation, moves, gentle
        self._nominal = horizon_of(situation, moves, terminal, 0)
        self._sampled = horizon_of(situation, moves, terminal, samples) if samples else None

    def along(self, inputs: np.ndarray) -> Path:
        situation, dynamics = self._situation, self._situation.dynamics
        stages, plain, states, cost, exceeded = [], [], [situation.x], 0.0, []
        starts, useful = move_starts(situation, self._moves).tolist(), []
        for stage, start, ticks, u in zip(self._nominal.stages, starts, self._moves, inputs, strict=True):
            if dynamics is not None:
                stage = self._tangent(dynamics, stage, start, ticks, states[-1], u)
            plain.append(stage)
            states.append(x := stage.unforced(states[-1]) + stage.B @ u)
            if situation.spec.state_limits is not None:
                nearest = state_box(situation, start + ticks).clip(x)
                if has_hard_states(situation):
                    tied = tied_columns(situation)
                    exempt = self._gentle | (holds_idle(situation) & (u[tied] == 0))
                    nearest = np.where((tied >= 0) & exempt, x, nearest)
                if len(beyond := np.flatnonzero(nearest != x)):
                    stage = self._penalised(stage, beyond, nearest, ticks)
                    exceeded += [(start, each, x[each] > nearest[each]) for each in beyond]
            if dynamics is not None and dynamics.state_limits is not None:
                idle = x - stage.B @ u + situation.reference_at(start + ticks)
                useful.append(_useful_inputs(stage.B, idle, *dynamics.state_limits))
            stages.append(stage)
            cost += stage.weight.at(x) + u @ (stage.R @ u)
        horizon = self._averaged(stages)
        return Path(
            inputs,
            horizon,
            states,
            cost,
            exceeded,
            self._limits(useful),
            self._averaged(plain) if exceeded else horizon,
        )

    def _limits(self, useful: list[Box]) -> Box | None:
        situation, limits = self._situation, self._situation.spec.input_limits
        if not useful and limits is None and not has_hard_states(situation):
            return None
        starts = move_starts(situation, self._moves).tolist()[: None if isinstance(limits, Series) else 1]
        shape = len(self._moves), situation.spec.actuators.channel_count
        sides = zip(*(input_box(situation, each) for each in starts), strict=True)
        box = Box(*(np.broadcast_to(each, shape) for each in sides))
        if useful:
            box = Box(*(box.clip(np.array(each)) for each in zip(*useful, strict=True)))
        return within_reach(situation, stage_at(situation, situation.tick), np.cumsum(self._moves), box)

    def _tangent(
        self, dynamics: Dynamics, stage: Stage, start: int, ticks: int, x: np.ndarray, u: np.ndarray
    ) -> Stage:
        situation = self._situation
        state = x + situation.reference_at(start)
        A, B = dynamics.derivatives(situation.known_tick(start), state, u)
        if situation.task.dense:
            A, B = dense(A), dense(B)
        held = held_for(Stage(A, B, 0.0, 0.0), ticks, np.sqrt(situation.spec.variances))
        for tick in range(start, start + ticks):
            state = dynamics.predict(situation.known_tick(tick), state, u)
        if not np.isfinite(
            state
        ).all():  # the path has left the range of f, and the plan falls back on its model
            return stage
        c = state - situation.reference_at(start + ticks) - held.A @ x - held.B @ u
        return replace(stage, A=held.A, B=held.B, c=c)

    def _penalised(self, stage: Stage, beyond: np.ndarray, nearest: np.ndarray, ticks: int) -> Stage:
        """With a charge for the distance of the states that are `beyond` from their `nearest` limit."""
        weights = np.zeros(len(nearest))
        weights[beyond] = (
            (1 if self._gentle else SOFT_WEIGHT) * ticks * error_weights(self._situation)[beyond]
        )
        Q = stage.Q + (
            np.diag(weights) if self._situation.task.dense else sp.diags_array(weights, format="csr")
        )
        q = (0.0 if stage.q is None else stage.q) - weights * nearest
        return stage.ending_in(Quadratic(Q, q, stage.r + weights @ nearest**2))

    def _averaged(self, stages: list[Stage]) -> Horizon:
        if not isinstance(self._sampled, Ensemble):
            return Horizon(stages)
        return Ensemble(
            [
                Horizon(
                    [
                        replace(stage, A=stage.A + (drawn.A - nominal.A))
                        for stage, drawn, nominal in zip(
                            stages, member.stages, self._nominal.stages, strict=True
                        )
                    ]
                )
                for member in self._sampled.members
            ]
        )


def _useful_inputs(B: Matrix, x: np.ndarray, low: Any, high: Any) -> Box:
    """The range beyond which an input only pushes on clipped states. `x` is the state without input."""
    entries = sp.coo_array(B)
    entries.eliminate_zeros()
    ends = np.array([(low - x)[entries.row], (high - x)[entries.row]]) / entries.data
    useful = Box(np.zeros(B.shape[1]), np.zeros(B.shape[1]))
    np.minimum.at(useful.low, entries.col, ends.min(axis=0))
    np.maximum.at(useful.high, entries.col, ends.max(axis=0))
    return useful


def state_bounds(situation: Situation, first: int, moves: list[int], watched: np.ndarray) -> np.ndarray:
    """Low, high and softness, each with a row for the end of each move and a column for each watched state."""
    if not len(watched):
        return np.zeros((3, len(moves), 0))
    weights = SOFT_WEIGHT * np.where(tied_columns(situation) < 0, 1, _HARD_WEIGHT) * error_weights(situation)
    boxes = np.array([state_box(situation, end).take(watched) for end in (first + np.cumsum(moves)).tolist()])
    return np.array([boxes[:, 0], boxes[:, 1], 1 / np.outer(moves, weights[watched])])


def watched_states(situation: Situation, columns: np.ndarray) -> np.ndarray:
    """Those with limits, but of the hard ones only those of these inputs."""
    spec, tied = situation.spec, tied_columns(situation)
    limited = situation.recall("limited states", None, lambda: limited_entries(spec.state_limits, spec.n))
    return limited[np.isin(tied[limited], [-1, *columns])] if has_hard_states(situation) else limited


def error_weights(situation: Situation) -> np.ndarray:
    """What an error in each state costs for one tick, and at least what it does in the average state."""

    def weights() -> np.ndarray:
        move, variances = move_length(situation), situation.spec.variances
        own = cost_over(situation, 8 * move, linear=True).P.diagonal() / move
        mean = np.mean(own * variances) or np.mean(situation.spec.R.at(situation.tick).diagonal())
        # A limit close to the reference shows that small errors matter there, whatever the state's weight.
        limits = np.array(limits_at(situation.spec.state_limits, 0))
        room = np.abs(limits - vector_at(situation.spec.reference, 0)).min(axis=0)
        return np.maximum(
            own, mean / np.where(room > 0, np.clip(room**2, variances / SOFT_WEIGHT, variances), variances)
        )

    return situation.recall("limit weights", situation.key(situation.tick), weights)
