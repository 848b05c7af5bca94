"""Tables on a product grid of states, and quadrature for Gaussian noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

_ON_THE_GRID = 1e-9  # of a cell's width


class Grid:
    """The product of rising axes. A table has a value for each point, with the last axis running fastest."""

    def __init__(self, axes: Sequence[np.ndarray]) -> None:
        self.axes = tuple(axes)
        self.shape = tuple(len(axis) for axis in axes)
        self.size = math.prod(self.shape)

    def points(self, positions: np.ndarray) -> np.ndarray:
        indices = np.unravel_index(positions, self.shape)
        return np.stack([axis[index] for axis, index in zip(self.axes, indices, strict=True)], axis=-1)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """For each row: its cell's lowest corner, how far along each axis it lies, and whether it is outside.

        A state outside is moved to the nearest point of the grid's box.
        """
        corner, outside, fractions = np.zeros(len(x), dtype=int), np.zeros(len(x), dtype=bool), []
        for axis, entries in zip(self.axes, x.T, strict=True):
            cell = np.searchsorted(axis[1:-1], entries, side="right")
            fraction = (entries - axis[cell]) / np.diff(axis)[cell]
            outside |= np.abs(fraction - 0.5) > 0.5 + _ON_THE_GRID
            # Round-off must not give weight to a neighbour, whose cost may be infinite.
            fraction[fraction < _ON_THE_GRID] = 0.0
            fraction[fraction > 1 - _ON_THE_GRID] = 1.0
            corner = corner * len(axis) + cell
            fractions.append(fraction)
        return corner, fractions, outside

    def interpolate(self, table: np.ndarray, corner: np.ndarray, fractions: list[np.ndarray]) -> np.ndarray:
        """The multilinear interpolant. It is infinite wherever an infinite entry has weight."""
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        sides = [((0, 1 - f), (stride, f)) for stride, f in zip(strides, fractions, strict=True)]
        total = np.zeros(len(corner))
        for vertex in product(*sides):
            weight = math.prod(share for _, share in vertex)
            total += weight * np.where(weight > 0, table[corner + sum(step for step, _ in vertex)], 0.0)
        return total


def hermite_rule(covariance: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite points and weights for N(0, covariance), with `order` points along each noisy axis."""
    variances, axes = np.linalg.eigh(covariance)
    noisy = variances > 1e-14 * variances[-1]
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    picks = np.array(list(product(range(order), repeat=int(noisy.sum()))), dtype=int)
    root = axes[:, noisy] * np.sqrt(variances[noisy])
    return nodes[picks] @ root.T, (weights / weights.sum())[picks].prod(axis=1)
