"""Random levels on top of a controller's inputs, so that a log near the working point still shows their effect."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from graphs.errors import InputError

from ..engine import Block, Context
from ..inner_loop.readings import by_channel
from ..problems.devices import Devices
from ..problems.goals import Box

_USUAL_SHARE = 0.1  # of an input's range

Applied = Callable[[int, np.ndarray, np.ndarray], np.ndarray]  # of the tick, the command and the last input


def dither_sizes(dither: Any, limits: Box | None, devices: Devices) -> np.ndarray:
    """For each input, the most that is added or taken away."""
    if dither is None:
        sizes = np.inf if limits is None else _USUAL_SHARE * np.atleast_2d(limits[1] - limits[0])[0]
        if not np.isfinite(sizes).all() or not np.any(sizes):
            raise InputError(
                "Under a controller, excite needs dither=, the most that it may add to an input, or input_limits "
                "with a finite range."
            )
        return np.asarray(sizes)
    one_for_all = isinstance(dither, int | float | np.number)
    sizes = by_channel("dither", [dither] * devices.channel_count if one_for_all else dither, devices, 0.0)
    if not (np.isfinite(sizes).all() and sizes.min() >= 0 and sizes.any()):
        raise InputError(
            "dither must be finite, not negative, and above 0 for some input. Without it, a log cannot tell the "
            "inputs' effect from the controller's."
        )
    return sizes


class Dithered(Block):
    """The `wanted` inputs plus a row of `levels`, within the `limits`, as `applied` by the plant's actuators.

    If only `most` devices may act, they are those of which most is wanted, and the others get no dither. Ties go to
    the larger dither, so that a resting controller tries them all.
    """

    pure = True
    inputs = ("wanted",)

    def __init__(
        self, levels: np.ndarray, limits: Box | None, most: int | None, devices: Devices, applied: Applied
    ) -> None:
        self._levels, self._most, self._devices, self._applied = levels, most, devices, applied
        self._limits = limits and [np.broadcast_to(each, levels.shape) for each in limits]

    def start(self, ctx: Context) -> np.ndarray:
        return 0 * self._levels[0]

    def output(self, ctx: Context, last: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        tick, devices = min(ctx.tick, len(self._levels) - 1), self._devices
        u = wanted + self._levels[tick]
        if self._limits:
            low, high = (each[tick] for each in self._limits)
            may_idle = (wanted == 0) & ((low > 0) | (high < 0))  # a device with a least power, left off
            u = np.where(may_idle, 0.0, np.clip(u, low, high))
        if self._most is not None:
            order = np.lexsort((-devices.totals(self._levels[tick] ** 2), -devices.totals(wanted**2)))
            u = u * np.isin(devices.owners, order[: self._most])
        ctx.work = self._applied(tick, u, last)
        return ctx.work

    def update(self, ctx: Context, last: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return ctx.work
