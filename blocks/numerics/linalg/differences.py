"""Derivatives by central differences, with steps that the function's own scale sets."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from graphs.errors import InputError

from .arrays import EPS

Function = Callable[[np.ndarray], np.ndarray]

_STEP = 6e-6  # the cube root of the rounding error, which is best for central differences
_RUNG = 100.0  # between two steps that are compared
_MOST_RUNGS = 10
_MOST_RUNGS_UP = 4  # on each call; a column of zeros pays for them all
_MOST_SHRINKINGS = 16
_AGREED = 1e-7
_DROWNED = 1e-8  # the share of rounding error at which a longer step is tried


def jacobian(function: Function, point: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`lengths[j]` is about how far entry j must move for the function to bend; see `bending_lengths`."""
    steps = _STEP * np.maximum(np.abs(point), lengths)
    return np.column_stack([_column(function, point, j, step) for j, step in enumerate(steps)])


def bending_lengths(function: Function, point: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """The guesses, each moved by factors of 100 until a longer step would give the same derivative."""
    first = [_slope(function, point, j, _STEP * guess)[0] for j, guess in enumerate(guesses)]
    row_sizes = np.abs(first).T @ guesses
    row_sizes = np.where(row_sizes > 0, row_sizes, np.inf)
    return np.array(
        [
            _length(partial(_probed_slope, function, point, j), guess, row_sizes)
            for j, guess in enumerate(guesses)
        ]
    )


def _length(
    slope_at: Callable[[float], tuple[np.ndarray, np.ndarray]], guess: float, row_sizes: np.ndarray
) -> float:
    @cache
    def slope(rung: int) -> np.ndarray:
        return slope_at(_STEP * guess * _RUNG**rung)[0] / row_sizes

    def disagreement(rung: int) -> float:
        size = np.abs(slope(rung)).max()
        return float(np.abs(slope(rung + 1) - slope(rung)).max() / size) if size > 0 else np.inf

    if not np.any(slope(0)) or disagreement(0) <= _AGREED:
        return guess
    # Rounding errors fall as the step grows, and the error from bending as it shrinks.
    direction = 1 if disagreement(1) < disagreement(0) / 10 else -1
    rungs = range(direction, direction * _MOST_RUNGS, direction)
    return guess * _RUNG ** next((rung for rung in rungs if disagreement(rung) <= _AGREED), 0)


def _column(function: Function, point: np.ndarray, j: int, step: float) -> np.ndarray:
    """Where the values have outgrown the step, a longer one serves, for as long as it tells the same."""
    slope, error = _slope(function, point, j, step)
    for rung in range(1, _MOST_RUNGS_UP + 1):
        if not error.any() or (error < _DROWNED * np.abs(slope)).any():
            break
        longer, smaller = _probed_slope(function, point, j, step * _RUNG**rung)
        if not (np.abs(longer - slope) <= 4 * error).all():
            break
        slope, error = longer, smaller
    return slope


def _probed_slope(
    function: Function, point: np.ndarray, j: int, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """NaN, which agrees with nothing, if a step that is only on trial leaves the function's domain."""
    try:
        with np.errstate(all="ignore"):
            return _slope(function, point, j, step)
    except (ArithmeticError, ValueError):
        return np.array(np.nan), np.array(np.nan)


def _slope(function: Function, point: np.ndarray, j: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The difference quotient in entry j, and its rounding error."""
    shift = np.zeros(len(point))
    shift[j] = step
    above, below = function(point + shift), function(point - shift)
    return (above - below) / (2 * step), EPS * np.maximum(np.abs(above), np.abs(below)) / step


def checked_jacobian(function: Function, point: np.ndarray) -> np.ndarray:
    """For a function that may have corners or jumps. It raises InputError if the point is on one."""
    value = function(point)
    if not np.isfinite(value).all():
        raise InputError("its values are not finite there")
    return np.column_stack([_checked_column(function, point, value, j) for j in range(len(point))])


def _checked_column(function: Function, point: np.ndarray, value: np.ndarray, j: int) -> np.ndarray:
    """As the step shrinks, the slopes on both sides of a smooth function close in on each other, and on one limit."""
    quotients: list[
        np.ndarray
    ] = []  # for each step: the central one, half the gap between the sides, and the rounding
    for step in 1e-4 * max(abs(point[j]), 1.0) * 0.1 ** np.arange(_MOST_SHRINKINGS):
        shift = np.eye(1, len(point), j)[0] * step
        try:
            with np.errstate(all="ignore"):
                above, below = function(point + shift), function(point - shift)
        except (ArithmeticError, ValueError):  # the step has left the function's domain
            above = below = np.nan * value
        rounding = 20 * EPS * (np.abs(value) + np.abs(above - below) * (1 + abs(point[j]) / step)) / step
        quotients.append(
            np.array([(above - below) / (2 * step), (above + below - 2 * value) / (2 * step), rounding])
        )
        if len(quotients) < 3:
            continue
        (coarse, wide, _), (slope, gap, _), (fine, _, rounding) = quotients[-3:]
        slack = rounding + 1e-6 * np.abs(slope) + 1e-9 * np.abs(slope).max(initial=0.0)
        closes_in = (np.abs(gap) <= 0.5 * np.abs(wide) + slack) & (
            np.abs(fine - slope) <= 0.5 * np.abs(slope - coarse) + slack
        )
        if closes_in.all():
            return np.where(np.abs(fine) < 0.5 * np.abs(slope), 0.0, slope)  # such a quotient tends to 0
        if (rounding > 1e-3 * np.abs([coarse, wide]).max(axis=0))[~closes_in].any():
            break
    raise InputError(
        "it has a corner or a jump there, and so no derivative. Choose an operating point beside that"
    )
