"""Least squares in a box: minimise 2 b'u + u'Gu over low <= u <= high. The solver is DAQP."""

from __future__ import annotations

from typing import Any, NamedTuple

import daqp
import numpy as np
from scipy.linalg.lapack import dpotrf

_SETTINGS = {"primal_tol": 1e-10, "sing_tol": 1e-15, "zero_tol": 1e-15, "eps_prox": 0, "iter_limit": 10_000}
_SWEEPS = 3


class Box(NamedTuple):
    """Limits, which may be infinite."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def unlimited(cls, size: int) -> Box:
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    def take(self, entries: Any) -> Box:
        return Box(self.low[entries], self.high[entries])

    def clip(self, u: Any) -> np.ndarray:
        return np.minimum(np.maximum(u, self.low), self.high)


def solve_in_box(G: np.ndarray, b: np.ndarray, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """The best u, and which of its entries rest on a limit. u is NaN where rounding has made G indefinite."""
    if not len(b):
        return b, b > 0
    # The solver's tolerances are absolute.
    scales = np.abs(G.diagonal()) ** -0.5
    units = scales * (np.abs(b * scales).max() or 1.0)
    u, prices = _solved(
        G * scales * scales[:, None],
        b * scales**2 / units,
        np.zeros((0, len(b))),
        box.low / units,
        box.high / units,
    )
    u = np.where(prices > 0, box.high, np.where(prices < 0, box.low, box.clip(u * units)))
    return u, (u == box.low) | (u == box.high)


def nearest_within(G: np.ndarray, box: Box) -> np.ndarray:
    """The p for which y = -G p has the least y'G^-1 y in the box. It is 0 where y is off its limits.

    The box need not admit 0. p is NaN where rounding has made G indefinite.
    """
    sizes = np.sqrt(G.diagonal())
    root, failed = dpotrf(G / sizes / sizes[:, None], lower=True)
    if failed:
        return np.full(len(G), np.nan)
    far = np.abs(box.clip(0.0) / sizes).max() or 1.0
    low, high = box.low / (far * sizes), box.high / (far * sizes)
    return _solved(np.eye(len(G)), np.zeros(len(G)), np.ascontiguousarray(root), low, high)[1] * far / sizes


def _solved(
    H: np.ndarray, f: np.ndarray, A: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The minimiser of x'Hx / 2 + f'x under limits on x or on A x, and their multipliers; or NaN."""
    if np.isfinite(H.sum() + f.sum() + A.sum()):
        x, _, status, info = daqp.solve(H, f, A, high, low, **_SETTINGS)
        if status > 0:
            return x, info["lam"]
    return np.full(len(f), np.nan), np.full(len(low), np.nan)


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
    harmless = (box.low <= 0).all(axis=-1) & (box.high >= 0).all(axis=-1)
    return u, np.where(np.isfinite(savings) & ((savings > 0) | ~harmless), savings, 0.0)
