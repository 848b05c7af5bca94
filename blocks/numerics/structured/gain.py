"""The best static gain u = -F x whose entries outside a mask are zero.

With P and S the closed loop's cost matrix and covariance, H = R + B'PB and E = HF - B'PA,

    J(F) = tr PW,    dJ/dF = 2 E S.

L-BFGS follows the masked gradient. Row i is preconditioned by (H_ii S[N_i, N_i])^-1, where N_i is what it reads.
J is not convex in F, so the result is a local minimum. See W. Levine and M. Athans, IEEE TAC 15(1), 1970.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from graphs.errors import NetloopError

from ..linalg.arrays import symmetrized
from ..riccati.equation import solve_riccati

TOLERANCE = 1e-8  # of the cost, that the next step promises to save
_ITERATIONS = 400
_MEMORY = 25  # steps of L-BFGS, after which the preconditioner is made anew
_DOUBLINGS = 32  # a loop that has not settled after 2^32 ticks counts as unstable
_RELAXATIONS = 40  # of the discount, on the way from an unstable start
_RIDGE = 1e-11  # of a state's variance


class Plant(NamedTuple):
    """x+ = Ax + Bu + w with the cost x'Qx + u'Ru, where w has the covariance W. All are dense."""

    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    W: np.ndarray

    def discounted(self, factor: float) -> Plant:
        return self._replace(A=factor * self.A, B=factor * self.B)


class Loop(NamedTuple):
    """A gain `F` with its `cost`, cost matrix and covariance.

    Where no stabilising gain was found, the cost is infinite, and the matrices are those of a discounted plant.
    """

    F: np.ndarray
    cost: float
    P: np.ndarray
    covariance: np.ndarray

    def gradient(self, plant: Plant) -> tuple[np.ndarray, np.ndarray]:
        """H, and E S, which is half the gradient."""
        weighted = plant.B.T @ self.P
        H = plant.R + weighted @ plant.B
        return H, (H @ self.F - weighted @ plant.A) @ self.covariance


def closed(plant: Plant, F: np.ndarray) -> Loop | None:
    """Both Lyapunov equations, by doubling. None if the loop is not stable."""
    power, P, covariance = plant.A - plant.B @ F, plant.Q + F.T @ plant.R @ F, plant.W
    for _ in range(_DOUBLINGS):
        if not (size := np.vdot(power, power)) < 1e24:
            break
        if size < 1e-15:
            return Loop(F, float(np.vdot(P, plant.W)), symmetrized(P), symmetrized(covariance))
        P, covariance, power = (
            P + power.T @ P @ power,
            covariance + power @ covariance @ power.T,
            power @ power,
        )
    return None


def structured_gain(
    plant: Plant, mask: np.ndarray, start: np.ndarray | None = None, tolerance: float = TOLERANCE
) -> Loop:
    """The best gain found within the mask. It needs no stabilising `start`, but a good one saves time."""
    loop = None if start is None or mask.all() else closed(plant, start * mask)
    if loop is None:
        starts = [each for each in _cuts_of_lqr(plant, mask) if each is not None]
        loop = min(starts, key=lambda each: each.cost) if starts else _stabilised(plant, mask)
    return improved(plant, loop, mask, tolerance) if loop.cost < np.inf else loop


def _cuts_of_lqr(plant: Plant, mask: np.ndarray) -> list[Loop | None]:
    """The LQR gain, truncated and refitted."""
    try:
        whole = closed(plant, solve_riccati(*plant[:4]).K if len(mask) else np.zeros(mask.shape))
    except (NetloopError, np.linalg.LinAlgError):  # even with every link, no gain stabilises
        return []
    return [] if whole is None else [closed(plant, F) for F in (whole.F * mask, refitted(whole, mask))]


def _stabilised(plant: Plant, mask: np.ndarray) -> Loop:
    """Discount the plant until it is stable, optimise, and ease the discount as far as the new gain allows."""

    def radius(F: np.ndarray) -> float:
        return max(float(np.abs(np.linalg.eigvals(plant.A - plant.B @ F)).max()), 1e-9)

    loop = Loop(np.zeros(mask.shape), np.inf, plant.Q, plant.W)
    factor = min(0.9 / radius(loop.F), 1.0)
    for _ in range(_RELAXATIONS):
        if (start := closed(plant.discounted(factor), loop.F)) is None:
            break
        if factor == 1:
            return start
        loop = improved(plant.discounted(factor), start, mask, 1e-4)
        eased = min(factor + 0.8 * (1 / radius(loop.F) - factor), 1.0)
        if eased < min(factor * (1 + 1e-6), 1.0):
            break
        factor = eased
    return loop._replace(cost=np.inf)


def refitted(loop: Loop, mask: np.ndarray) -> np.ndarray:
    """The gain within the mask whose inputs are nearest to the loop's own, in the mean square."""
    return _regression(loop.covariance, mask)(loop.F @ loop.covariance)


def _regression(covariance: np.ndarray, mask: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The map that multiplies each row i, on what it reads, by S[N_i, N_i]^-1."""
    width = int(mask.sum(axis=1).max(initial=0))
    read = np.argsort(~mask, axis=1, kind="stable")[:, :width]
    real = np.take_along_axis(mask, read, axis=1)
    blocks = covariance[read[:, :, None], read[:, None, :]] * (real[:, :, None] & real[:, None, :])
    inverses = np.linalg.inv(
        blocks + np.where(real, _RIDGE * covariance.diagonal()[read], 1.0)[:, :, None] * np.eye(width)
    )

    def apply(rows: np.ndarray) -> np.ndarray:
        result = np.zeros(mask.shape)
        np.put_along_axis(
            result,
            read,
            (inverses @ (np.take_along_axis(rows, read, axis=1) * real)[..., None])[..., 0],
            axis=1,
        )
        return result

    return apply


def improved(plant: Plant, loop: Loop, mask: np.ndarray, tolerance: float = TOLERANCE) -> Loop:
    """L-BFGS from a stable loop. The line search backtracks from a step that leaves the stable gains."""
    H, gradient = loop.gradient(plant)
    history: list[tuple[np.ndarray, np.ndarray, float]] = []
    for iteration in range(_ITERATIONS if mask.any() else 0):
        if iteration % _MEMORY == 0:
            regression, curvatures, history = _regression(loop.covariance, mask), H.diagonal()[:, None], []
        direction, weights = gradient * mask, []
        for step, change, product in reversed(history):
            weights.append(np.vdot(step, direction) / product)
            direction = direction - weights[-1] * change
        direction = regression(direction) / curvatures
        for (step, change, product), weight in zip(history, reversed(weights), strict=True):
            direction = direction + (weight - np.vdot(change, direction) / product) * step
        if not (promised := np.vdot(gradient, direction)) > tolerance * loop.cost:
            break
        for length in 0.5 ** np.arange(30):
            trial = closed(plant, loop.F - length * direction)
            if trial is not None and trial.cost <= loop.cost - 1e-4 * length * promised:
                break
        else:
            break
        H, new = trial.gradient(plant)
        step, change = trial.F - loop.F, (new - gradient) * mask
        if (product := np.vdot(step, change)) > 0:
            history.append((step, change, product))
        loop, gradient = trial, new
    return loop
