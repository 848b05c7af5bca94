"""The link from the sensors to the controller: simulated, or as the caller of an online loop reports it."""

from __future__ import annotations

from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from .. import arrays
from ..engine import Block, Context, Immutable
from ..inner_loop import Measurement
from ..inner_loop.timing import require_every_tick
from .channel import DeviceChannel
from .statistics import LinkStatistics
from .transit import Transit, a_tick_later, received, sent


@dataclass(frozen=True, eq=False)
class Packets(Immutable):
    """The readings that arrive on a tick: their `rows` of C, their `values`, and their `ages` in ticks.

    `asked` says for every row whether its sensor is active on this tick.
    """

    rows: np.ndarray
    values: np.ndarray
    ages: np.ndarray
    asked: np.ndarray


def all_rows(readings: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A value for every row, and whether it was read, from a `Measurement` or from a plain vector."""
    if not isinstance(readings, Measurement):
        return arrays.signal_vector("u", readings, count), np.ones(count, dtype=bool)
    values, asked = np.full(count, np.nan), np.zeros(count, dtype=bool)
    values[readings.rows] = arrays.signal_vector("u", readings.values, len(readings.rows))
    asked[readings.rows] = True
    return values, asked


class SensorChannel(DeviceChannel):
    """Each active sensor sends a packet. The output `packets` has all that arrive, with their ages, for a filter."""

    pure = True
    outputs = ("y", "arrived", "fates", "packets")

    def start(self, ctx: Context) -> Transit:
        require_every_tick(ctx, "u", "a channel counts its delays in the plant's ticks")
        return Transit.at_first(self.link)

    def output(self, ctx: Context, state: Any, *u: Any) -> Any:
        link, devices = self.link, self.link.devices
        values, asked = all_rows(u[0], devices.channel_count)
        state, fates = sent(link, state, ctx.rng, values[None], devices.totals(np.isfinite(values)) > 0)
        ctx.work, arrived = received(link, state)
        parts = []
        for stamp, (carried,), arrivals in state.in_flight:
            rows = np.flatnonzero((arrivals == state.tick)[devices.owners])
            parts.append((rows, carried[rows], np.full(len(rows), state.tick - stamp)))
        rows, values, ages = map(np.concatenate, zip(*parts, strict=True))
        return ctx.work.y, arrived, fates, Packets(rows, values, ages, asked)

    def update(self, ctx: Context, state: Any, u: Any) -> Any:
        return a_tick_later(ctx.work)


class Timing(NamedTuple):
    """What an online loop's caller says beside the readings: the age of each, and which rows have failed.

    A sensor's further readings of the same step are in `more`, as (rows, values, ages).
    """

    ages: np.ndarray
    failed: np.ndarray
    more: tuple[np.ndarray, np.ndarray, np.ndarray]


class ReportedPackets(Block):
    """In an online loop, the `packets` that the real link has delivered: the readings `u`, with their `timing`."""

    pure = True
    inputs = ("u", "active", "timing")
    outputs = ("packets",)
    defaults = MappingProxyType({"active": None})

    def __init__(self, link: LinkStatistics) -> None:
        self.link = link

    def caption(self) -> str:
        return "the real link"

    def output(self, ctx: Context, state: None, u: Any, active: Any, timing: Timing) -> Packets:
        devices = self.link.devices
        values = arrays.signal_vector("u", u, devices.channel_count)
        newest = np.arange(len(values)), values, timing.ages
        rows, values, ages = map(np.concatenate, zip(newest, timing.more, strict=True))
        return Packets(rows, values, ages, ~timing.failed & (active is None or active[devices.owners]))
