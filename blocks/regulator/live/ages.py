"""The `age` that an online loop's caller gives with the readings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from graphs.errors import InputError
from graphs.values import real_numbers

from ...communication.readings import Timing
from ...communication.statistics import LinkStatistics
from ...inner_loop.readings import by_channel


def timed(readings: Any, age: Any, link: LinkStatistics, failed: np.ndarray) -> tuple[np.ndarray, Timing]:
    """Return one reading, or NaN, for each row, and the readings' `Timing`.

    An age that is not given defaults to the link's least delay. If a sensor has several readings, the first is returned
    and the others go into the timing.
    """
    devices, more = link.devices, [(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0, dtype=int))]
    ages = link.least.astype(float)
    if isinstance(age, Mapping):
        readings = dict(readings) if isinstance(readings, Mapping) else readings
        for label, own in age.items():
            (place,), own = devices.positions([label]), _checked_ages(own)
            if own.ndim:
                rows = devices.channels([place])
                values = _readings_of_one_sensor(readings, label, len(own), len(rows))
                more.append((np.tile(rows, len(own) - 1), values[1:].ravel(), np.repeat(own[1:], len(rows))))
                readings[label] = values[0]
            ages[place] = own.flat[0]
    elif age is not None:
        ages = _checked_ages(age)
        if ages.shape not in ((), (len(devices),), (devices.channel_count,)):
            raise InputError(
                f"age has shape {ages.shape}. Give one number, one for each of the {len(devices)} {devices.kind}s, "
                "or a dict by label."
            )
    ages = ages[devices.owners] if ages.shape == (len(devices),) else ages + np.zeros(devices.channel_count)
    values = by_channel("readings", readings, devices, np.nan)
    rows, further, older = map(np.concatenate, zip(*more, strict=True))
    if np.isnan(ages[np.isfinite(values)]).any() or np.isnan(older).any():
        raise InputError("A reading has the age NaN. Give the ticks since it was taken, or leave it out.")
    further = np.where(failed[rows], np.nan, further)
    return values, Timing(np.nan_to_num(ages).astype(int), failed, (rows, further, older.astype(int)))


def _checked_ages(age: Any) -> np.ndarray:
    """Return the ages as an array of whole numbers of ticks. NaN or None is allowed, for a missing reading."""
    if isinstance(age, list | tuple):
        age = [np.nan if each is None else each for each in age]
    ticks = real_numbers("age", np.nan if age is None else age)
    known = ticks[~np.isnan(ticks)]
    if not ticks.size or ((known < 0) | (known != np.rint(known)) | np.isinf(known)).any():
        raise InputError(
            f"age must be whole numbers of ticks, 0 or more, not {age!r:.60}. Divide a time by dt, and round it."
        )
    return np.minimum(ticks, 2**31)


def _readings_of_one_sensor(readings: Any, label: Any, count: int, width: int) -> np.ndarray:
    values = (
        real_numbers(f"readings[{label!r}]", readings[label])
        if isinstance(readings, dict) and label in readings
        else np.zeros(0)
    )
    if values.size != count * width:
        raise InputError(
            f"age[{label!r}] lists {count} ages. Give readings as a dict, with as many readings for {label!r}."
        )
    return values.reshape(count, width)
