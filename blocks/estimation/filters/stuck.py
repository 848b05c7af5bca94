"""Detects stuck sensors, which repeat one value exactly.

The probability that a healthy, noisy sensor repeats is about its resolution divided by its usual change. Each repeat
multiplies the odds of a fault by the inverse of that. So a fine sensor counts as stuck after a repeat or two, while a
coarse one may repeat indefinitely. The resolution is estimated as the smallest change seen so far.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...engine import Context

_SKIPPED, _NOTED = np.log(20.0), np.log(1e5)  # log odds of a fault, from which a reading is skipped or noted
_COARSEST, _FINEST = 12**0.5, 1e-3  # resolutions over the noise's deviation. Rounding alone gives the first
_FORGETTING = 0.9  # of the usual change, on each reading
# A sensor that has never changed is skipped from its first repeat, and each repeat adds these odds.
_UNTRIED = 2.0


def with_repeats(
    before: np.ndarray | None, noise: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return the record updated with these readings. A sensor whose `noise` is stated as 0 is never taken as stuck.

    For each sensor, the record has the last value, the resolution, the usual change, and the log odds that it is stuck.
    """
    record = np.array([np.nan * noise, _COARSEST * noise, 0 * noise, 0 * noise] if before is None else before)
    (last, resolution, usual, odds), noise = record[:, rows], noise[rows]
    change = np.fmax(np.abs(values - last), 0)
    resolution = np.where(change > 0, np.clip(change, _FINEST * noise, resolution), resolution)
    surprise = np.where(usual > 0, np.minimum(usual, noise) / (resolution + 1e-300), _UNTRIED)
    odds = np.where(usual > 0, odds, np.maximum(odds, _SKIPPED))
    odds = (odds + np.log(np.maximum(surprise, 1))) * ((values == last) & (noise > 0))
    record[:, rows] = values, resolution, _FORGETTING * usual + (1 - _FORGETTING) * change, odds
    return record


def stuck_readings(
    ctx: Context, record: np.ndarray, rows: np.ndarray, errors: np.ndarray, name: Callable[[int], str]
) -> np.ndarray:
    """Return a mask of the stuck readings. Write a note on those whose innovations, `errors`, exceed the resolution."""
    _, resolution, _, odds = record[:, rows]
    for row in rows[(odds > _NOTED) & (np.abs(errors) > resolution)][:3]:
        ctx.note(
            f"the reading of {name(row)} is stuck at one value, and counts as missing until it changes. "
            "Check that sensor and its range"
        )
    return are_stuck(record)[rows]


def are_stuck(record: np.ndarray) -> np.ndarray:
    return record[3] > _SKIPPED
