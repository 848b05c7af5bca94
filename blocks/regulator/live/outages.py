"""The failures and returns of devices that an online loop has been told of."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

# "actuator" or "sensor", the device, and the ticks on which it fails and returns. Checkpoints hold these.
Outage = tuple[str, int, int, float]
# The kind, the device, and the first tick for which its set is still to be chosen.
Report = tuple[str, int, int]


@dataclass(frozen=True)
class Outages:
    listed: tuple[Outage, ...]

    def failed(self, kind: str) -> list[int]:
        """The devices that have not returned."""
        return [device for each, device, _, back in self.listed if each == kind and back == math.inf]

    def with_failures(self, reports: Iterable[Report]) -> Outages:
        new = [
            (kind, device, tick, math.inf)
            for kind, device, tick in reports
            if device not in self.failed(kind)
        ]
        return Outages((*self.listed, *new))

    def with_returns(self, reports: Iterable[Report]) -> Outages:
        back = {(kind, device): tick for kind, device, tick in reports}
        return Outages(
            tuple(
                (kind, device, first, min(end, back.get((kind, device), end)))
                for kind, device, first, end in self.listed
            )
        )

    def since(self, tick: int) -> Outages:
        """Drop the outages that ended before `tick`, and those that lasted no tick at all."""
        return Outages(tuple(each for each in self.listed if each[3] > each[2] and each[3] >= tick))
