"""Packets on their way: one tick of sending, and one of receiving, for all devices at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import quantised
from ..engine import Immutable
from .statistics import LinkStatistics

UNSENT, ON_TIME, LATE, LOST = range(4)  # the fate of a device's packet on one tick
_NEVER = -(2**40)

# The tick of sending, a row for each move, and for each device the tick on which its packet arrives.
Batch = tuple[int, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Transit(Immutable):
    """A channel's state before its own `tick`.

    The sender has whether each link is `down`, and the `last_sent` value. The receiver has the newest `moves`, the
    `stamps` of their sending, and its last output `y`.
    """

    tick: int
    down: np.ndarray
    last_sent: np.ndarray
    in_flight: tuple[Batch, ...]
    stamps: np.ndarray
    moves: np.ndarray
    y: np.ndarray

    @classmethod
    def at_first(cls, link: LinkStatistics, tick: int = 0) -> Transit:
        count, zeros = len(link.devices), np.zeros((link.buffer, link.devices.channel_count))
        return cls(
            tick, np.zeros(0, dtype=bool), np.nan + zeros[0], (), np.full(count, _NEVER), zeros, zeros[0]
        )


def sent(
    link: LinkStatistics, state: Transit, rng: np.random.Generator, moves: np.ndarray, active: Any = True
) -> tuple[Transit, np.ndarray]:
    """The state with this tick's packets in flight, and each device's fate."""
    # Every link draws on every tick, used or not, so that all policies meet the same losses.
    devices, (for_loss, for_delay) = link.devices, rng.random((2, len(link.devices)))
    chance = np.where(state.down, link.after_loss, link.after_delivery) if state.down.size else link.loss
    down, sends, last_sent = for_loss < chance, np.full(len(devices), active), state.last_sent
    rounded = moves if link.step is None else quantised(moves, link.step)
    if link.threshold is not None:
        sends &= devices.totals(~(np.abs(moves[0] - last_sent) < link.threshold)) > 0
        # A sender that hears of a loss goes on comparing with what the receiver has.
        last_sent = np.where((sends & ~(down & link.acknowledged))[devices.owners], rounded[0], last_sent)
    delays = link.least + (for_delay * (link.most - link.least + 1)).astype(int)
    arrivals = np.where(sends & ~down, state.tick + delays, _NEVER)
    fates = np.where(sends, np.where(down, LOST, np.where(delays > 0, LATE, ON_TIME)), UNSENT).astype(np.int8)
    in_flight = (*state.in_flight, (state.tick, rounded, arrivals))
    return replace(state, down=down, last_sent=last_sent, in_flight=in_flight), fates


def received(link: LinkStatistics, state: Transit) -> tuple[Transit, np.ndarray]:
    """The state with this tick's output `y`, and for each device whether a newer packet than any before has come."""
    owners, tick, stamps, moves = link.devices.owners, state.tick, state.stamps, state.moves
    for stamp, values, arrivals in state.in_flight:
        if (newer := (arrivals == tick) & (stamp > stamps)).any():
            stamps, moves = np.where(newer, stamp, stamps), np.where(newer[owners], values, moves)
    arrived, due = stamps > state.stamps, tick - stamps - link.least
    usable = arrived | (due < link.buffer)
    gap: Any = {"zero": 0.0, "hold": state.y, "nan": np.nan}[link.missing]
    y = np.where(usable[owners], moves[np.minimum(due, link.buffer - 1)[owners], np.arange(len(owners))], gap)
    return replace(state, stamps=stamps, moves=moves, y=y), arrived


def a_tick_later(state: Transit) -> Transit:
    waiting = tuple(batch for batch in state.in_flight if batch[2].max() > state.tick)
    return replace(state, tick=state.tick + 1, in_flight=waiting)
