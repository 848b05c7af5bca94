"""A problem with further states behind those that its user sees."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import arrays
from ..arrays import dense
from .goals import mapped_limits
from .problem import Problem
from .series import Series


def add_states(
    problem: Problem, dynamics: dict[str, Any], X0: Any, copies: np.ndarray, rest: np.ndarray
) -> None:
    """Give a problem that was just made the larger A, B and Bd of `dynamics`. Its own states come first.

    The further ones have no weight, noise, load or limit. When its own rest at x, all are at `copies` x + `rest`.
    `X0` is None if the start's covariance is to follow from that too.
    """
    shown, n = problem.n, len(copies)

    def padded(matrix: Any, axes: tuple[int, ...] = (0, 1), value: float = 0.0) -> Any:
        if matrix is None:
            return None
        widths = [(0, (n - shown) * (axis in axes)) for axis in range(matrix.ndim)]
        return np.pad(dense(matrix), widths, constant_values=value)

    def lifted(series: Series | None, lift: Any) -> Any:
        return series and Series.derived(series.name, lambda tick: lift(series.at(tick)), series)

    problem.n = n
    problem.A, problem.B = (Series(name, dynamics[name], arrays.matrix) for name in "AB")
    problem.Bd = problem.Bd and Series("Bd", dynamics["Bd"], arrays.matrix)
    problem.C, problem.w = padded(problem.C, (1,)), padded(problem.w, (1,))
    problem.W, problem.terminal, problem.Q = (
        padded(problem.W),
        padded(problem.terminal),
        lifted(problem.Q, padded),
    )
    problem.load = lifted(problem.load, lambda load: padded(load, (0,)))
    problem.reference = lifted(problem.reference, lambda reference: copies @ reference + rest[:, None])
    problem.X0 = copies @ dense(problem.X0) @ copies.T if X0 is None else X0
    problem.x0_mean = copies @ problem.x0_mean + rest
    problem.x0 = None if problem.x0 is None else copies @ problem.x0 + rest
    problem.state_limits = mapped_limits(
        problem.state_limits, lambda low, high: (padded(low, (0,), -np.inf), padded(high, (0,), np.inf))
    )


def memory_of(problem: Problem) -> int:
    """The ticks after which the further states follow from the readings and inputs alone."""
    chain, ticks = dense(problem.A.at(0)[problem.shown :, problem.shown :]) != 0, 0
    unknown = np.ones(len(chain), dtype=bool)
    while unknown.any() and ticks <= len(chain):
        unknown, ticks = chain @ unknown, ticks + 1
    return ticks
