"""Sensors that repeat one value exactly.

A noisy reading repeats with about the probability of its resolution over its usual change. So a fine sensor is stuck
after a repeat or two, and a coarse one may rest for as long as it likes. The resolution is not stated: it is taken as
the smallest change so far.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...engine import Context

_SKIPPED, _NOTED = np.log(20.0), np.log(1e5)  # the odds against a sound sensor
_COARSEST, _FINEST = 12**0.5, 1e-3  # resolutions over the noise's deviation. Rounding alone gives the first
_FADING = 0.9  # of the usual change, on each reading
# A sensor that has never changed is skipped from its first repeat, and each repeat adds these odds.
_UNTRIED = 2.0


def with_repeats(
    before: np.ndarray | None, noise: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The record after these readings. A sensor whose `noise` is stated as 0 may repeat.

    It has for each sensor the last value, the resolution, the usual change, and the log odds that it is stuck.
    """
    record = np.array([np.nan * noise, _COARSEST * noise, 0 * noise, 0 * noise] if before is None else before)
    (last, resolution, usual, odds), noise = record[:, rows], noise[rows]
    change = np.fmax(np.abs(values - last), 0)
    resolution = np.where(change > 0, np.clip(change, _FINEST * noise, resolution), resolution)
    surprise = np.where(usual > 0, np.minimum(usual, noise) / (resolution + 1e-300), _UNTRIED)
    odds = np.where(usual > 0, odds, np.maximum(odds, _SKIPPED))
    odds = (odds + np.log(np.maximum(surprise, 1))) * ((values == last) & (noise > 0))
    record[:, rows] = values, resolution, _FADING * usual + (1 - _FADING) * change, odds
    return record


def stuck_readings(
    ctx: Context, record: np.ndarray, rows: np.ndarray, errors: np.ndarray, name: Callable[[int], str]
) -> np.ndarray:
    """Which of the readings count as missing. One is noted if it differs from its prediction, by these `errors`."""
    _, resolution, _, odds = record[:, rows]
    for row in rows[(odds > _NOTED) & (np.abs(errors) > resolution)][:3]:
        ctx.note(
            f"the reading of {name(row)} is stuck at one value, and counts as missing until it changes. "
            "Check that sensor and its range"
        )
    return are_stuck(record)[rows]


def are_stuck(record: np.ndarray) -> np.ndarray:
    return record[3] > _SKIPPED
