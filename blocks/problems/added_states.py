"""A problem with further states behind those that its user sees."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .. import arrays
from ..arrays import dense
from .goals import mapped_limits
from .problem import Problem
from .series import Series, mapped


def add_states(
    problem: Problem, dynamics: dict[str, Any], X0: Any, copies: np.ndarray, rest: np.ndarray
) -> None:
    """Give a problem that was just made the larger A, B and Bd of `dynamics`. Its own states come first.

    The further ones have no weight, noise, load or limit. When its own rest at x, all are at `copies` x + `rest`.
    `X0` is None if the start's covariance is to follow from that too.
    """
    n, added = len(copies), len(copies) - problem.n
    padded = partial(_padded, added)
    problem.n = n
    problem.A, problem.B = (Series(name, dynamics[name], arrays.matrix) for name in "AB")
    problem.Bd = problem.Bd and Series("Bd", dynamics["Bd"], arrays.matrix)
    problem.C, problem.w = padded(problem.C, (1,)), padded(problem.w, (1,))
    problem.W, problem.terminal, problem.Q = (
        padded(problem.W),
        padded(problem.terminal),
        mapped(problem.Q, padded),
    )
    problem.load = mapped(problem.load, partial(padded, axes=(0,)))
    problem.reference = mapped(problem.reference, partial(_at_rest, copies, rest))
    problem.X0 = copies @ dense(problem.X0) @ copies.T if X0 is None else X0
    problem.x0_mean = copies @ problem.x0_mean + rest
    problem.x0 = None if problem.x0 is None else copies @ problem.x0 + rest
    problem.state_limits = mapped_limits(problem.state_limits, partial(_padded_box, added))


def _padded(added: int, matrix: Any, axes: tuple[int, ...] = (0, 1), value: float = 0.0) -> Any:
    if matrix is None:
        return None
    widths = [(0, added * (axis in axes)) for axis in range(matrix.ndim)]
    return np.pad(dense(matrix), widths, constant_values=value)


def _padded_box(added: int, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _padded(added, low, (0,), -np.inf), _padded(added, high, (0,), np.inf)


def _at_rest(copies: np.ndarray, rest: np.ndarray, column: np.ndarray) -> np.ndarray:
    return copies @ column + rest[:, None]


def memory_of(problem: Problem) -> int:
    """The ticks after which the further states follow from the readings and inputs alone."""
    chain, ticks = dense(problem.A.at(0)[problem.shown :, problem.shown :]) != 0, 0
    unknown = np.ones(len(chain), dtype=bool)
    while unknown.any() and ticks <= len(chain):
        unknown, ticks = chain @ unknown, ticks + 1
    return ticks
