"""What became of the packets that a run sent over one channel."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.display.markup import html_table, text_table
from .transit import LATE, LOST, UNSENT

_MOST_ROWS = 40


@dataclass(frozen=True, eq=False, repr=False)
class PacketCounts:
    """The packets that each device sent, or was sent, and how many of them were lost or late.

    A `Run` has one for each channel, as `actuator_packets` and `sensor_packets`. It prints as a table.
    A packet counts for the tick on which it was sent. It is late if it is not lost, and takes at least a tick.

    Attributes
    ----------
    kind : {"actuator", "sensor", "state"}
        What the devices are.
    labels : tuple
        The devices' labels, in the order of the arrays' columns.
    fates : ndarray of int8
        T x devices: 0 where no packet was sent, 1 where it was on time, 2 where it was late and 3 where it was lost.

    Examples
    --------
    >>> from netloop import Channel, Problem, simulate
    >>> link = Channel(loss={1: 1.0}, delay=2)
    >>> run = simulate(Problem([[0.9, 0], [0, 0.5]], W=1), actuators=1, steps=10, sensor_channel=link)
    >>> run.sensor_packets.lost
    {0: 0, 1: 10}
    >>> run.sensor_packets
    sensor  sent  lost  late
    0         10     0    10
    1         10    10     0
    all       20    10    10
    """

    kind: str
    labels: tuple[Hashable, ...]
    fates: np.ndarray

    @property
    def was_sent(self) -> np.ndarray:
        """T x devices, True where a packet was sent. An idle device has none, nor has one below its threshold."""
        return self.fates != UNSENT

    @property
    def was_lost(self) -> np.ndarray:
        """T x devices, True where the packet of that tick was lost."""
        return self.fates == LOST

    @property
    def was_late(self) -> np.ndarray:
        """T x devices, True where the packet of that tick was late."""
        return self.fates == LATE

    @property
    def sent(self) -> dict[Hashable, int]:
        """The number of packets by label, the lost and the late ones included."""
        return self._by_label(self.was_sent)

    @property
    def lost(self) -> dict[Hashable, int]:
        """The number of lost packets by label."""
        return self._by_label(self.was_lost)

    @property
    def late(self) -> dict[Hashable, int]:
        """The number of late packets by label."""
        return self._by_label(self.was_late)

    @property
    def totals(self) -> dict[str, int]:
        """The packets "sent", "lost" and "late", over all devices."""
        return {name: int(counts.sum()) for name, counts in self._counts().items()}

    def rows(self) -> list[tuple[str, ...]]:
        """The table that it prints, with a header. It has the devices that had packets; of over 40, the busiest."""
        counts = self._counts()
        used = np.argsort(-counts["sent"], kind="stable")[: np.count_nonzero(counts["sent"])]
        listed, others = np.sort(used[:_MOST_ROWS]), used[_MOST_ROWS:]
        groups: list[tuple[str, Any]] = [(str(self.labels[each]), [each]) for each in listed]
        groups += [(f"{len(others):,} others", others)] * bool(len(others)) + [("all", used)]
        body = ((name, *(str(each[group].sum()) for each in counts.values())) for name, group in groups)
        return [(self.kind, *counts), *body]

    def _counts(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, f"was_{name}").sum(axis=0) for name in ("sent", "lost", "late")}

    def _by_label(self, mask: np.ndarray) -> dict[Hashable, int]:
        return dict(zip(self.labels, mask.sum(axis=0).tolist(), strict=True))

    def __repr__(self) -> str:
        return text_table(self.rows(), right=range(1, 4))

    def _repr_html_(self) -> str:
        return html_table(self.rows(), right=range(1, 4))
