"""A caller's readings and inputs, by label or by position, as one checked vector."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from graphs.errors import InputError
from graphs.values import is_pandas, real_numbers, warn_of_other_order

from ..problems.devices import CHANNELS, Devices


def by_channel(name: str, given: Any, devices: Devices, absent: Any) -> np.ndarray:
    """An entry for each channel, from a mapping by label, in which the others are `absent`, or from an array of all.

    None, NaN and masked values come back as NaN.
    """
    if not isinstance(given, Mapping):
        if is_pandas(given) and given.ndim == 1:
            warn_of_other_order(f"The {name}", given.index, devices.labels, f"the {devices.kind}s")
        each = devices.kind if len(devices) == devices.channel_count else CHANNELS[devices.kind]
        return _entries(name, given, devices.channel_count, f", one for each {each}, or a dict by label")
    values = np.full(devices.channel_count, absent, dtype=float)
    for label, value in given.items():
        channels = devices.channels(devices.positions([label]))
        values[channels] = _entries(f"{name}[{label!r}]", value, len(channels), "")
    return values


def _entries(name: str, given: Any, count: int, advice: str) -> np.ndarray:
    if given is None:
        return np.full(count, np.nan)
    if isinstance(given, list | tuple):
        given = [np.nan if each is None else each for each in given]
    values = real_numbers(name, given)
    if values.size != count or sum(length > 1 for length in values.shape) > 1:
        raise InputError(f"{name} has shape {values.shape}. Give {count} number{'s' * (count > 1)}{advice}.")
    return values.flatten()
