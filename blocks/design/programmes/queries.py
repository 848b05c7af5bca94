"""Checks on the states and ticks at which a solved programme is evaluated."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError

from ... import arrays


def checked_states(x: Any, n: int) -> tuple[np.ndarray, tuple[int, ...]]:
    """The states as rows, and the shape of the batch that they came in."""
    states = np.atleast_1d(arrays.dense(arrays.real_array("x", x)))
    if states.shape[-1] != n:
        raise InputError(
            f"x has shape {states.shape}. Give the {n} entries of each state along the last axis."
        )
    return states.reshape(-1, n), states.shape[:-1]


def checked_tick(tick: Any, stop: int) -> int:
    if whole_number("tick", tick) >= stop:
        raise InputError(f"tick must be from 0 to {stop - 1}, not {tick}. Solve for more steps.")
    return int(tick)
