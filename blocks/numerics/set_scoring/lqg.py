"""The expected cost of output feedback over a horizon, for sets that are held.

With P(t), K(t) from the actuators and the filtered covariance Z(t) from the sensors, the cost is

    m'P(0)m + tr P(0)Z(0) + sum tr P(t+1)W + sum tr K(t)'(R + B'P(t+1)B)K(t) Z(t).

Given one set, the other enters through a Riccati recursion. The two are dual, so one class serves both.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..mpc.stage import Stage


class Step(NamedTuple):
    """X has a measurement update by the devices' columns of B, is charged tr(X N), and becomes F'XF + Q."""

    B: np.ndarray
    R: np.ndarray
    N: np.ndarray
    F: np.ndarray
    Q: np.ndarray


@dataclass(frozen=True)
class DualRecursion:
    """The part of the cost that depends on one of the two sets."""

    start: np.ndarray
    steps: Sequence[Step]

    def costs(self, sets: np.ndarray) -> np.ndarray:
        """The cost of each row of `sets`, which lists columns and is padded with -1."""
        count, n = len(sets), len(self.start)
        X, costs = np.broadcast_to(self.start, (count, n, n)), np.zeros(count)
        with np.errstate(all="ignore"):
            for step in self.steps:
                X = measurement_update(X, step, sets)[0]
                costs += X.reshape(count, -1) @ step.N.ravel()
                X = step.F.T @ (X.reshape(-1, n) @ step.F).reshape(X.shape) + step.Q
        return np.where(np.isfinite(costs), costs, np.inf)

    def path(self, columns: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For one set and each step: X before and after it shrinks, and the gain that shrinks it."""
        X, path = self.start, []
        for step in self.steps:
            (after,), (gain,) = measurement_update(X[None], step, columns[None])
            path.append((X, after, gain))
            X = step.F.T @ after @ step.F + step.Q
        return path

    def benefits(self, columns: np.ndarray) -> np.ndarray:
        """For every column, about what it would save beside these: its savings on single steps, summed."""
        savings, later = np.zeros(self.steps[0].B.shape[1]), np.zeros_like(self.start)
        for step, (_, X, gain) in zip(reversed(self.steps), reversed(self.path(columns)), strict=True):
            weight = step.N + step.F @ later @ step.F.T
            XB = X @ step.B
            curvature = np.maximum(step.R.diagonal() + (step.B * XB).sum(axis=0), 1e-300)
            savings += (XB * (weight @ XB)).sum(axis=0) / curvature
            kept = np.eye(len(X)) - step.B[:, columns] @ gain
            later = kept @ weight @ kept.T
        return savings


def measurement_update(X: np.ndarray, step: Step, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of a stack of X and its row of `sets`: X after the step's devices, and their gain."""
    real = sets >= 0
    columns = step.B.T[sets] * real[..., None]
    cross = columns @ X
    inner = step.R[sets[:, :, None], sets[:, None, :]] * (real[:, :, None] & real[:, None, :])
    inner += cross @ columns.swapaxes(1, 2)
    ridge = 1e-14 * np.abs(inner).max(axis=(1, 2), keepdims=True, initial=0.0) + 1e-300
    gain = np.linalg.inv(inner + ridge * np.eye(sets.shape[1])) @ cross
    X = X - cross.swapaxes(1, 2) @ gain
    return (X + X.swapaxes(1, 2)) / 2, gain


def control_recursion(stages: Sequence[Stage], weights: Sequence[np.ndarray]) -> DualRecursion:
    """The actuators' recursion, backwards through the stages, with the charge N of each in `weights`."""
    earlier = [np.zeros_like(stages[0].Q), *(stage.Q for stage in stages)]
    steps = [Step(s.B, s.R, N, s.A, Q) for s, N, Q in zip(stages, weights, earlier, strict=False)]
    return DualRecursion(stages[-1].Q, steps[::-1])


@dataclass(frozen=True)
class Prediction:
    """The cost from an estimate (`mean`, filtered `covariance`) over dense `stages`, less the first state's own.

    Sets are arrays of columns of B, or rows of C. Sensors of None mean that the state is known.
    """

    stages: Sequence[Stage]
    C: np.ndarray
    W: np.ndarray
    V: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray

    def cost(self, actuators: np.ndarray, sensors: np.ndarray | None) -> float:
        """The expected cost under the optimal gain and filter of the two sets."""
        errors, _ = self._errors(sensors)
        unavoidable = sum(np.vdot(stage.Q, Z) for stage, Z in zip(self.stages, errors[1:], strict=True))
        return float(
            unavoidable + self.actuator_recursion(sensors).costs(actuators[None])[0] + self._noticed(sensors)
        )

    def actuator_recursion(self, sensors: np.ndarray | None) -> DualRecursion:
        """Each jump of the estimate, the first being the mean itself, costs what a known state would."""
        jumps = self._errors(sensors)[1]
        return control_recursion(
            self.stages, [stage.A @ M @ stage.A.T for stage, M in zip(self.stages, jumps, strict=False)]
        )

    def sensor_recursion(self, actuators: np.ndarray) -> DualRecursion:
        """Each error costs what it takes away from the input of its tick."""
        path = control_recursion(self.stages, [self.W] * len(self.stages)).path(actuators)[::-1]
        weights = [
            s.A.T @ (before - after) @ s.A for s, (before, after, _) in zip(self.stages, path, strict=True)
        ]
        return self._filter(weights[1:])

    def estimation_recursion(self) -> DualRecursion:
        """Without actuators, the error after each stage's reading costs that stage's Q."""
        following = [*self.stages[1:], self.stages[-1]]
        steps = [
            Step(self.C.T, self.V, s.Q, after.A.T, self.W)
            for s, after in zip(self.stages, following, strict=True)
        ]
        return DualRecursion(self._next_covariance(), steps)

    def _filter(self, weights: Sequence[np.ndarray]) -> DualRecursion:
        steps = [
            Step(self.C.T, self.V, N, stage.A.T, self.W)
            for stage, N in zip(self.stages[1:], weights, strict=True)
        ]
        return DualRecursion(self._next_covariance(), steps)

    def _next_covariance(self) -> np.ndarray:
        A = self.stages[0].A
        return A @ self.covariance @ A.T + self.W

    def _errors(self, sensors: np.ndarray | None) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The filtered covariance on each tick and after the last, and the covariance of each jump."""
        later, errors, jumps = len(self.stages) - 1, [self.covariance], [np.outer(self.mean, self.mean)]
        if sensors is None:
            errors, jumps = errors + [0 * self.W] * later, jumps + [self.W] * later
        else:
            for before, after, _ in self._filter([self.W] * later).path(sensors):
                errors.append(after)
                jumps.append(before - after)
        A = self.stages[-1].A
        return [*errors, A @ errors[-1] @ A.T + self.W], jumps

    def _noticed(self, sensors: np.ndarray | None) -> float:
        """What the jumps cost on the tick on which they are noticed, before any input can answer."""
        return sum(
            np.vdot(stage.Q, M) for stage, M in zip(self.stages, self._errors(sensors)[1][1:], strict=False)
        )
