"""Innovation gating: rejects outliers among the readings, and reports sensors that stay implausible."""

from __future__ import annotations

import numpy as np

from ...engine import Context
from ...problems.devices import Devices

STRAY = 10.0  # times the usual innovation, which is at least its own standard deviation
_IMPLAUSIBLE, _LASTING = 5.0, 10  # standard deviations, and readings in a row
_FORGETTING = 0.8  # of the usual innovation's square, on each reading


def screened(
    ctx: Context, sensors: Devices, before: np.ndarray | None, rows: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gate the readings by their normalised innovations, `scores`. Return a mask of those to use, and the new record.

    An outlier is rejected, with two exceptions that point to a real change: most readings are outliers at once, or the
    same sensor's last reading was rejected. For each row of C, the record has the running mean of the squared score,
    whether the last reading was rejected, and the number of consecutive implausible readings.
    """
    record = np.zeros((3, sensors.channel_count)) if before is None else before.copy()
    usual, left_out, streak = record[:, rows]
    stray = (scores**2 > STRAY**2 * usual) & (usual > 0) & (left_out == 0)
    stray &= stray.sum() <= max(len(rows) // 2, 1)
    later = np.maximum(
        _FORGETTING * usual + np.where(left_out, 1, 1 - _FORGETTING) * np.minimum(scores, 1e100) ** 2, 1.0
    )
    streak = (streak + 1) * (scores > _IMPLAUSIBLE)
    record[:, rows] = np.where(stray, usual, later), stray, streak
    note_strays(ctx, sensors, rows[stray])
    return ~stray, record


def note_implausible(ctx: Context, sensors: Devices, record: np.ndarray) -> None:
    if record[2].max() >= _LASTING:
        label = sensors.labels[sensors.owners[np.argmax(record[2])]]
        ctx.note(
            f"the readings of sensor {label} stay implausible. Check that sensor, and raise W or V, or learn the model "
            "with the estimator 'adaptive'"
        )


def note_strays(ctx: Context, sensors: Devices, rows: np.ndarray) -> None:
    for row in rows[:3]:
        ctx.note(
            f"a reading of sensor {sensors.labels[sensors.owners[row]]} was far from what was expected, and was left "
            "out. The next one counts in any case"
        )
