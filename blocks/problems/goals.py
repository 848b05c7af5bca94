"""The checked forms of what a problem aims for and must keep to: references, loads and limits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from graphs.errors import InputError
from graphs.values import by_position, real_numbers

from .. import arrays
from .series import Series

Box = tuple[np.ndarray, np.ndarray]  # low and high, which may be infinite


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
    return Series(name, value, lambda name, each: state_vector(name, each, n)[:, None])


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


def checked_limits(name: str, limits: Any, size: int) -> Box | None:
    """(low, high) with an entry for each of `size`; None if nothing is limited."""
    if limits is None:
        return None
    try:
        low, high = (
            np.broadcast_to(np.ravel(real_numbers(name, bound)).copy(), size) for bound in by_position(limits)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be (low, high), each a number or {size} of them. Write inf where there is no limit."
        ) from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise InputError(
            f"{name} must be (all the lows, all the highs), with low <= high and no NaN. "
            "Write inf where there is no limit."
        )
    return (low, high) if np.isfinite([low, high]).any() else None


def checked_input_limits(limits: Any, size: int) -> Box | None:
    box = checked_limits("input_limits", limits, size)
    if box is not None and not ((box[0] <= 0) & (box[1] >= 0)).all():
        raise InputError(
            "input_limits must have low <= 0 <= high, as the input of an inactive actuator is 0."
        )
    return box
