"""The checked forms of what a problem aims for and must keep to: references, loads and limits."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError
from graphs.values import by_position, real_numbers

from .. import arrays
from .series import Series, room_for, shifting

Box = tuple[np.ndarray, np.ndarray]  # low and high, which may be infinite
Bounds = Box | Series | None  # those that change in time are a series with the rows low and high


def state_vector(name: str, value: Any, n: int) -> np.ndarray:
    """A vector of n entries. One number stands for all."""
    array = arrays.dense(arrays.real_array(name, value))
    return np.full(n, array.item()) if array.size == 1 else arrays.vector(name, array, n)


def vector_series(name: str, value: Any, n: int) -> Series | None:
    """A column for each tick, from one vector, a table with a row for each tick, or a function of the tick."""
    if value is None or isinstance(value, Series):
        return value
    if callable(value):
        value = partial(_called, name, value)
    else:
        value = arrays.dense(arrays.real_array(name, value))
        if value.size not in (1, n) or sum(length > 1 for length in value.shape) > 1:
            if not value.size or (value.shape[1:] != (n,) and (n, value.ndim) != (1, 1)):
                raise InputError(
                    f"{name} has shape {value.shape}. Give {n} entries, a row of {n} for each tick, "
                    "or a function of the tick."
                )
            value = value.reshape(-1, n, 1)
        else:
            value = value.ravel()
    return Series(name, value, partial(_column, n=n))


def _column(name: str, value: Any, n: int) -> np.ndarray:
    return state_vector(name, value, n)[:, None]


def _called(name: str, function: Callable[[int], Any], tick: int) -> Any:
    try:
        return function(tick)
    except LookupError as error:
        raise InputError(
            f"{name} has no value for tick {tick} ({error}). A run of T steps also reads tick T, for its last state."
        ) from error


def vector_at(series: Series | None, tick: int) -> Any:
    """The vector of a tick, or 0 where there is no series."""
    return 0.0 if series is None else series.at_or_last(tick)[:, 0]


def checked_limits(name: str, limits: Any, size: int) -> Bounds:
    """(low, high) with an entry for each of `size`. The pair, or one side, may change in time."""
    if limits is None or isinstance(limits, Series):
        return limits
    check, kept = partial(_rows_of_box, size=size), room_for((2, size))
    if callable(limits):
        return Series(name, partial(_called, name, limits), check, kept=kept)
    with suppress(TypeError, ValueError):
        low, high = by_position(limits)
        if callable(low) or callable(high):
            return Series(name, partial(_called, name, partial(_sides_at, low, high)), check, kept=kept)
        sides = [real_numbers(name, each) for each in (low, high)]
        if any(each.ndim == 2 and each.shape[1] == size and len(each) > 1 for each in sides):
            return Series(name, np.stack(np.broadcast_arrays(*sides), axis=1), check)
    return checked_box(name, limits, size)


def checked_box(name: str, limits: Any, size: int) -> Box:
    """The same for limits that stand still."""
    try:
        low, high = (
            np.broadcast_to(np.ravel(real_numbers(name, bound)).copy(), size) for bound in by_position(limits)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be (low, high), each a number or {size} of them. Write inf where there is no limit."
        ) from None
    as_pairs = isinstance(limits, list) or (isinstance(limits, tuple) and isinstance(limits[0], tuple))
    if (
        as_pairs
        and size == np.size(limits[0]) == np.size(limits[1]) == 2
        and low[0] <= high[0] < low[1] <= high[1]
    ):
        sides, pairs = (tuple(each.tolist()) for each in (np.array([low, high]), np.transpose([low, high])))
        raise InputError(
            f"{name} may be one pair for each of the two, or all the lows and then all the highs. "
            f"For the first, write {pairs}; for the second, {sides}."
        )
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise InputError(
            f"{name} must be (all the lows, all the highs), with low <= high and no NaN. "
            "Write inf where there is no limit."
        )
    return low, high


def _rows_of_box(name: str, limits: Any, size: int) -> np.ndarray:
    return np.array(checked_box(name, limits, size))


def _sides_at(low: Any, high: Any, tick: int) -> tuple[Any, ...]:
    return tuple(np.asarray(each(tick) if callable(each) else each) for each in (low, high))


def limits_at(limits: Bounds, tick: int) -> tuple[Any, Any]:
    """Low and high on a tick. They are infinite where there are no limits."""
    if isinstance(limits, Series):
        low, high = limits.at_or_last(tick)
        return low, high
    return limits or (-np.inf, np.inf)


def limits_over(limits: Bounds, ticks: int) -> tuple[Any, Any]:
    """The same for the first so many ticks: with a row for each, if they change."""
    if not isinstance(limits, Series):
        return limits_at(limits, 0)
    low, high = np.array([limits.at_or_last(tick) for tick in range(ticks)]).swapaxes(0, 1)
    return low, high


def binding(limits: Bounds) -> Bounds:
    """The limits, or None if they are all infinite."""
    return limits if isinstance(limits, Series) or (limits and np.isfinite(limits).any()) else None


def limited_entries(limits: Bounds, size: int) -> np.ndarray:
    """The places that have a finite limit. Of a function of the tick, that may be any."""
    if isinstance(limits, Series):
        if limits.length is None:
            return np.arange(size)
        return np.flatnonzero(
            np.isfinite([limits.at(tick) for tick in range(limits.length)]).any(axis=(0, 1))
        )
    return np.flatnonzero(np.isfinite(limits).any(axis=0) * np.ones(size)) if limits else np.arange(0)


def mapped_limits(limits: Bounds, function: Callable[[np.ndarray, np.ndarray], Any]) -> Bounds:
    """The limits that `function(low, high)` makes of these."""
    if not isinstance(limits, Series):
        return limits and function(*limits)
    return shifting(limits.name, partial(_mapped_box, function, limits), limits)


def _mapped_box(function: Callable[[np.ndarray, np.ndarray], Any], limits: Series, tick: int) -> np.ndarray:
    return np.array(function(*limits_at(limits, tick)))


def refuse_unreachable_outputs(
    C: Any, states: Box, outputs: Box, labels: Callable[[int], Any], when: str
) -> None:
    """Refuse output limits that no state within its own limits meets."""
    rows = sp.csr_array(C, copy=True)
    rows.eliminate_zeros()
    ends = np.array([rows.data * np.broadcast_to(each, C.shape[1])[rows.indices] for each in states])
    owners = np.repeat(np.arange(C.shape[0]), np.diff(rows.indptr))
    least, most = (np.bincount(owners, each, C.shape[0]) for each in np.sort(ends, axis=0))
    if len(clashes := np.flatnonzero((least > outputs[1]) | (most < outputs[0]))):
        row = clashes[0]
        raise InputError(
            f"state_limits and output_limits contradict each other{when}: within the first, the output "
            f"{labels(row)!r} runs only from {least[row]:g} to {most[row]:g}. Relax one."
        )
