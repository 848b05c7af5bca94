"""How large each state typically is, as far as a problem's own data tell.

Every default that needs a scale takes it from here, so that it changes with the unit of each state.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Matrix
from ..numerics.linalg.units import balanced, completed, relative

# A state that starts at rest may still be driven, so its unit is at least this share of what its weight suggests.
_LEAST_UNIT = 1e-2


def start_variances(deviation: np.ndarray, weights: np.ndarray, A: Matrix) -> np.ndarray:
    """The default X0, for a start that is this far from its mean: it shows the start's size, but not its direction.

    The weighted states cost alike. The others, such as velocities, keep the proportions that A gives them.
    """
    shape, variances = completed(_equally_costly(0 * weights, weights), A), np.zeros(len(weights))
    for group in (weights > 0, weights <= 0):
        if group.any():
            own = relative(shape[group])
            variances[group] = own * np.mean(deviation[group] ** 2 / own)
    return variances


def typical_variances(stated: np.ndarray, goals: np.ndarray, weights: np.ndarray, A: Matrix) -> np.ndarray:
    """The `stated` variances of the start and the noise, with each zero filled in.

    Such a state gets the variance at which it costs as much as the others, or, if it has no weight, one from
    its couplings. `goals` are the squares of the distance to the reference and of the load.
    """
    return completed(
        np.where(stated > 0, stated, _equally_costly(stated if stated.any() else goals, weights)), A
    )


def state_units(variances: np.ndarray, weights: np.ndarray, A: Matrix) -> np.ndarray:
    """Relative units for computing: the typical sizes, except where the weights or A show them to be far off."""
    floor = _LEAST_UNIT**2 * _equally_costly(variances, weights)
    return relative(balanced(A, np.sqrt(np.maximum(variances, floor))))


def input_variances(variances: np.ndarray, weights: np.ndarray, B: Matrix, prices: np.ndarray) -> np.ndarray:
    """A typical variance for each input: it costs no more than a state does, nor moves one by more than its size."""
    return 1 / (prices / _typical_cost(variances, weights) + (1 / variances) @ (B * B))


def _typical_cost(squares: np.ndarray, weights: np.ndarray) -> float:
    costs = squares * weights
    return np.median(costs[costs > 0]) if (costs > 0).any() else 1.0


def _equally_costly(squares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.divide(_typical_cost(squares, weights), weights, where=weights > 0, out=0 * weights)
