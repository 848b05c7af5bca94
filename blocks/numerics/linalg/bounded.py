"""Least squares in a box: minimise 2 b'u + u'Gu over low <= u <= high."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

_ROUNDS = 12
_SWEEPS = 3


class Box(NamedTuple):
    """Limits that admit 0. They may be infinite."""

    low: np.ndarray
    high: np.ndarray

    def take(self, entries: Any) -> Box:
        return Box(self.low[entries], self.high[entries])

    def clip(self, u: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(u, self.low), self.high)


def solve_in_box(G: np.ndarray, b: np.ndarray, box: Box, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best u, and which of its entries rest on a limit. u is NaN where rounding has made G indefinite.

    The primal-dual active-set method starts from the limits on which `guess` rests. It mostly ends in two or
    three rounds, but it can cycle; a slower method that cannot then takes over.
    """
    if not len(b):
        return b, b > 0
    diagonal, trial = G.diagonal(), box.clip(guess)
    saturated = (trial == box.low) | (trial == box.high)
    for _ in range(_ROUNDS):
        free, held = ~saturated, np.where(saturated, trial, 0.0)
        matrix = G * free * free[:, None]
        matrix.flat[:: len(b) + 1] = diagonal
        _, u, failed = dposv(matrix, (b + G @ held) * free)
        if failed:
            return np.full_like(b, np.nan), saturated
        u = held - u
        wish = u - saturated * (G @ u + b) / diagonal
        trial = box.clip(wish)
        if (trial == u).all():
            return u, saturated
        saturated = trial != wish
    return _by_descent(G, b, box, box.clip(u))


def _by_descent(G: np.ndarray, b: np.ndarray, box: Box, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The primal active-set method, each of whose steps lowers the cost."""
    saturated = (u == box.low) | (u == box.high)
    for _ in range(10 * len(b)):
        step, free = np.zeros_like(u), ~saturated
        if free.any():
            _, step[free], failed = dposv(G[free][:, free], -(G @ u + b)[free])
            if failed:
                return np.full_like(b, np.nan), saturated
        limit = np.where(step > 0, box.high, box.low)
        room = np.divide(limit - u, step, out=np.full_like(u, np.inf), where=step != 0)
        if room[first := room.argmin()] < 1:
            u = box.clip(u + room[first] * step)
            u[first], saturated[first] = limit[first], True
            continue
        u = box.clip(u + step)
        pull = saturated * np.abs(box.clip(u - (G @ u + b) / G.diagonal()) - u) * np.sqrt(G.diagonal())
        if not pull.max() ** 2 > 1e-20 * abs(b @ u):
            break
        saturated[pull.argmax()] = False
    return u, saturated


def clipped_inputs(slopes: np.ndarray, curvatures: np.ndarray, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """For many small problems, with their entries along the last axis: the inputs, and what they save.

    It is exact for one entry. With more, a few sweeps of coordinate descent give nearly the best inputs.
    """
    width = slopes.shape[-1]
    if width == 1:
        u = box.clip(-slopes / curvatures[..., 0])
        savings = -(u * (2 * slopes + curvatures[..., 0] * u))[..., 0]
    else:
        u, gradient = np.zeros_like(slopes), slopes.copy()
        for entry in [*range(width)] * _SWEEPS:
            best = box.take((..., entry)).clip(
                u[..., entry] - gradient[..., entry] / curvatures[..., entry, entry]
            )
            gradient += curvatures[..., entry] * (best - u[..., entry])[..., None]
            u[..., entry] = best
        savings = -(u * (slopes + gradient)).sum(axis=-1)
    return u, np.where((savings > 0) & (savings < np.inf), savings, 0.0)
