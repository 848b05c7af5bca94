"""The affine problem along a predicted path, for nonlinear dynamics and for the search under state limits.

Along the path (e_k, u_k) that some inputs give, the dynamics become

    e+ = f(e_k, u_k) + A_k (e - e_k) + B_k (u - u_k),

which is exact on the path. A tick starts from the last plan's path, as in the real-time iteration of M. Diehl,
H. Bock and J. Schlöder, SIAM Journal on Control and Optimization 43(5), 2005.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import Matrix, dense
from ...models import Dynamics
from ...numerics.linalg.bounded import Box
from ...numerics.mpc.condensing import AveragedCost, CondensedCost
from ...numerics.mpc.move_blocking import held_for
from ...numerics.mpc.stage import Quadratic, Stage
from ...problems.series import Series
from ..caches import Cache
from .constraints import error_weights, within_rate_limits
from .move_blocking import condensed_cost
from .problem import ControlProblem
from .schedule import move_starts


class Linearisation(NamedTuple):
    """The path of some `inputs`, which have a row for each move, and the problem that is exact along it.

    `states` start with the present one. `limits` bound the inputs, if anything does.
    """

    inputs: np.ndarray
    states: list[np.ndarray]
    cost: CondensedCost
    limits: Box | None

    @property
    def value(self) -> float:
        """The cost of the path itself, without any charge for limits."""
        steps = zip(self.cost.stages, self.inputs, self.states[1:], strict=True)
        return sum(stage.weight.at(x) + u @ (stage.R @ u) for stage, u, x in steps)


class _Tangent(NamedTuple):
    """The derivatives of a move that leads from x under u to the state `later`."""

    x: np.ndarray
    u: np.ndarray
    later: np.ndarray
    A: Matrix
    B: Matrix

    def fits(self, x: np.ndarray, u: np.ndarray, later: np.ndarray) -> bool:
        """Whether it also tells where another path goes, and so need not be worked out again (an inexact SQP)."""
        expected = self.A @ (x - self.x) + self.B @ (u - self.u)
        error, change = later - self.later - expected, expected - (x - self.x)
        return bool(np.abs(error).max() <= _FITS * np.abs(change).max())


# The share of the difference between two paths' motions that the derivatives of one may leave unexplained.
_FITS = 0.05
_TANGENTS: Cache[dict[tuple[int, int], _Tangent]] = Cache(1)  # of one tick's moves


def last_inputs(problem: ControlProblem, moves: list[int]) -> np.ndarray:
    """What the last plan meant to apply at the start of each move. Its last inputs go on."""
    starts, inputs = problem.memory.inputs or ([0], np.zeros((1, problem.devices.channel_count)))
    return inputs[np.searchsorted(starts, move_starts(problem, moves), side="right") - 1]


class Predictor:
    """Paths from the present state over some moves, which end in the `terminal` weight."""

    def __init__(self, problem: ControlProblem, moves: list[int], terminal: Quadratic, samples: int) -> None:
        self._problem, self._moves, self._starts = problem, moves, move_starts(problem, moves)
        self._linear = condensed_cost(problem, moves, terminal, samples)
        self.has_bent = False  # whether the last path needed any new derivatives

    def along(self, inputs: np.ndarray) -> Linearisation:
        problem, dynamics = self._problem, self._problem.dynamics
        stages, states, useful, self.has_bent = [], [problem.x], [], False
        for stage, start, ticks, u in zip(
            self._linear.stages, self._starts, self._moves, inputs, strict=True
        ):
            if dynamics is not None:
                stage = self._tangent(dynamics, stage, start, ticks, states[-1], u)
            stages.append(stage)
            states.append(stage.unforced(states[-1]) + stage.B @ u)
            if dynamics is not None and dynamics.state_limits is not None:
                idle = states[-1] - stage.B @ u + problem.reference_at(start + ticks)
                useful.append(_useful_inputs(stage.B, idle, *dynamics.state_limits))
        return Linearisation(inputs, states, self._condensed(stages), self._input_limits(useful))

    def penalised(self, path: Linearisation, weight: float, *, with_hard: bool) -> CondensedCost | None:
        """The path's cost, with a charge on each state that is beyond its limit there; None if none is.

        This is for the searches by least squares, which know no limits on states. An excess costs `weight` times what
        an equal error does. Hard limits count only `with_hard`.
        """
        problem, tied = self._problem, self._problem.tied_columns
        if problem.spec.state_limits is None:
            return None
        stages, exceeded = list(path.cost.stages), False
        for move, (start, ticks, x) in enumerate(
            zip(self._starts, self._moves, path.states[1:], strict=True)
        ):
            nearest = problem.state_box(start + ticks).clip(x)
            beyond = nearest != x
            if problem.has_hard_states:
                idle = problem.holds_idle & (path.inputs[move, tied] == 0)
                beyond &= (tied < 0) | (with_hard & ~idle)
            if beyond.any():
                stage, weights, exceeded = (
                    stages[move],
                    weight * ticks * error_weights(problem) * beyond,
                    True,
                )
                Q = stage.Q + (np.diag(weights) if problem.dense else sp.diags_array(weights, format="csr"))
                q = (0.0 if stage.q is None else stage.q) - weights * nearest
                stages[move] = stage.ending_in(Quadratic(Q, q, stage.r + weights @ nearest**2))
        return self._condensed(stages) if exceeded else None

    def _input_limits(self, useful: list[Box]) -> Box | None:
        problem, limits = self._problem, self._problem.spec.input_limits
        if not useful and limits is None and not problem.has_hard_states:
            return None
        starts = self._starts[: None if isinstance(limits, Series) else 1]
        shape = len(self._moves), problem.devices.channel_count
        box = Box(
            *(np.broadcast_to(each, shape) for each in zip(*map(problem.input_box, starts), strict=True))
        )
        if useful:
            box = Box(*(box.clip(np.array(each)) for each in zip(*useful, strict=True)))
        return within_rate_limits(problem, self._moves, box)

    def _tangent(
        self, dynamics: Dynamics, stage: Stage, start: int, ticks: int, x: np.ndarray, u: np.ndarray
    ) -> Stage:
        problem = self._problem
        state = x + problem.reference_at(start)
        known = problem.caches.get(_TANGENTS, problem, dict)
        tangent, later = known.get((start, ticks)), state
        for tick in range(start, start + ticks):
            later = dynamics.predict(problem.known_tick(tick), later, u)
        if not np.isfinite(later).all():  # the path has left the range of f, so the linear model stands in
            return stage
        # A move without derivatives of its own first tries those of the one before, if its equations are the same.
        alike = problem.known_tick(start) == problem.known_tick(start - ticks)
        tangent = tangent or (known.get((start - ticks, ticks)) if alike else None)
        # Where the state is clipped, B also sets the limits of the useful inputs, and so must be exact.
        if tangent is not None and dynamics.state_limits is None and tangent.fits(state, u, later):
            known.setdefault((start, ticks), tangent)
        else:
            self.has_bent = True
            A, B = dynamics.derivatives(problem.known_tick(start), state, u)
            A, B = (dense(A), dense(B)) if problem.dense else (A, B)
            held = held_for(Stage(A, B, 0.0, 0.0), ticks, np.sqrt(problem.spec.variances))
            tangent = known[start, ticks] = _Tangent(state, u, later, held.A, held.B)
        c = later - problem.reference_at(start + ticks) - tangent.A @ x - tangent.B @ u
        return replace(stage, A=tangent.A, B=tangent.B, c=c)

    def _condensed(self, stages: list[Stage]) -> CondensedCost:
        """Each sampled model differs from these stages as it does from the linear model."""
        linear = self._linear
        if not isinstance(linear, AveragedCost):
            return CondensedCost(stages)

        def drawn(member: CondensedCost) -> CondensedCost:
            triples = zip(stages, member.stages, linear.stages, strict=True)
            return CondensedCost(
                [replace(own, A=own.A + (sample.A - mean.A)) for own, sample, mean in triples]
            )

        return AveragedCost(stages, list(map(drawn, linear.members)))


def _useful_inputs(B: Matrix, x: np.ndarray, low: Any, high: Any) -> Box:
    """The range beyond which an input only pushes on clipped states. `x` is the state without input."""
    entries = sp.coo_array(B)
    entries.eliminate_zeros()
    ends = np.array([(low - x)[entries.row], (high - x)[entries.row]]) / entries.data
    useful = Box(np.zeros(B.shape[1]), np.zeros(B.shape[1]))
    np.minimum.at(useful.low, entries.col, ends.min(axis=0))
    np.maximum.at(useful.high, entries.col, ends.max(axis=0))
    return useful
