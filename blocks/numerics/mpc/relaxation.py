"""A lower bound on the cost of every schedule, from the convex relaxation of the choice of actuators.

Let actuator i be on to a degree z in [0, 1] on each tick, at the cost R / z. The least cost f(z) of a run whose
noise is known in advance is convex in z, and a real schedule is a z of zeros and ones. So the tangent to f at
any z, at its lowest over all allowed z, is below the cost of every schedule.
This is the perspective relaxation of A. Frangioni and C. Gentile, Mathematical Programming 106(2), 2006.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .stage import Stage

_ROUNDS = 150  # at most; the bound is valid after any round
_GAP = 2e-3  # between the bound and f, at which more rounds are not worth their time
_LEAST_DEGREE = 1e-7  # of the mean, so that an actuator that was turned down can come back
_MOST_DISAGREEMENT = 1e-6


class Relaxed(NamedTuple):
    """The relaxed problem's least cost lies between `bound` and `cost`. Where the digits ran out, `cost` is inf."""

    bound: float
    cost: float


@dataclass(frozen=True)
class Relaxation:
    """The run from `x0` under the noise `w`, less the first state's own cost. The stages' R must be the identity.

    `owners` has the actuator of each column of B. `required` masks the actuators that are always on, and
    `available` (ticks x actuators) those that may be. At most `count` are on at once.
    """

    stages: Sequence[Stage]
    x0: np.ndarray
    w: np.ndarray
    owners: np.ndarray
    required: np.ndarray
    available: np.ndarray
    count: int

    def solve(self) -> Relaxed:
        z, bound, least_cost = self._fitted(np.ones(self.available.shape)), 0.0, np.inf
        free, slots = self.available & ~self.required, self.count - int(self.required.sum())
        for _ in range(_ROUNDS):
            try:
                with np.errstate(all="ignore"):
                    cost, slopes, error = self._evaluate(z)
            except np.linalg.LinAlgError:
                break
            if not error <= _MOST_DISAGREEMENT * cost:
                break
            steepest = -np.sort(-slopes * free, axis=1)[:, :slots]
            tangent = cost + np.vdot(slopes, z - self.required) - steepest.sum()
            bound, least_cost = max(bound, tangent - 10 * error - 1e-12 * cost), min(least_cost, cost)
            if least_cost - bound <= _GAP * least_cost:
                break
            z = self._fitted(z * np.sqrt(slopes))
        return Relaxed(float(bound), float(least_cost))

    def _evaluate(self, z: np.ndarray) -> tuple[float, np.ndarray, float]:
        """f(z), minus its gradient, and by how much the backward and the forward pass disagree on it."""
        n, roots = len(self.x0), np.sqrt(z[:, self.owners])
        P, p, constant, later = np.zeros((n, n)), np.zeros(n), 0.0, []
        for stage, root, w in zip(reversed(self.stages), roots[::-1], self.w[::-1], strict=True):
            # The cost from the next state x is x'Px + 2 p'x + constant. The input is -root (gain x + offset).
            P, B = P + stage.Q, stage.B * root
            weighted, pushed = B.T @ P, p + P @ w
            law = np.linalg.solve(
                np.eye(len(root)) + weighted @ B, np.column_stack([weighted @ stage.A, B.T @ pushed])
            )
            later.append((P, p, law))
            gain, offset = law[:, :-1], law[:, -1]
            closed, drift = stage.A - B @ gain, w - B @ offset
            constant += offset @ offset + drift @ (P @ drift + 2 * p)
            P, p = closed.T @ P @ closed + gain.T @ gain, closed.T @ (P @ drift + p) + gain.T @ offset
        x, cost, slopes = self.x0, 0.0, np.empty_like(z)
        predicted = x @ (P @ x + 2 * p) + constant
        for tick, (stage, (P, p, law)) in enumerate(zip(self.stages, reversed(later), strict=True)):
            scaled = -(law[:, :-1] @ x + law[:, -1])
            x = stage.A @ x + stage.B @ (roots[tick] * scaled) + self.w[tick]
            cost += scaled @ scaled + x @ stage.Q @ x
            slopes[tick] = np.bincount(self.owners, (stage.B.T @ (P @ x + p)) ** 2)
        return cost, slopes, abs(cost - predicted)

    def _fitted(self, wishes: np.ndarray) -> np.ndarray:
        """Degrees in proportion to the wishes that sum to `count` on each tick, with none above 1."""
        wishes = wishes / np.maximum(wishes.max(axis=1, keepdims=True), np.finfo(float).tiny) + _LEAST_DEGREE
        full, wishes = np.broadcast_to(self.required, wishes.shape), wishes * self.available
        while True:
            others = np.where(full, 0.0, wishes)
            room = self.count - full.sum(axis=1, keepdims=True)
            z = full + others * (room / np.maximum(others.sum(axis=1, keepdims=True), _LEAST_DEGREE))
            if z.max() <= 1:
                return z
            full = z >= 1
