"""Where a block stands in a running diagram: when it is due, and which blocks it is wired to."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any


@dataclass(eq=False)
class Place:
    """A block that is due on ticks offset, offset + period, ...

    `signals` names the signal at each wired input, and `sources` has the place of the block that gives it.
    `readers` lists, for each output, the places that it drives.
    """

    name: str
    block: Any
    period: int = 1
    offset: int = 0
    signals: dict[str, str] = field(default_factory=dict)
    sources: dict[str, Place] = field(default_factory=dict, repr=False)
    readers: dict[str, list[Place]] = field(default_factory=dict, repr=False)

    def last_tick(self, tick: int) -> int | None:
        """The block's latest tick up to this one; None before its first."""
        return None if tick < self.offset else tick - (tick - self.offset) % self.period

    def next_tick(self, tick: int) -> int:
        """The block's earliest tick from this one on."""
        return max(self.offset, tick + (self.offset - tick) % self.period)

    def covers(self, other: Place) -> bool:
        """Whether the block is due whenever the other is."""
        return other.period % self.period == 0 and self.last_tick(other.offset) == other.offset

    def upstream(self, port: str, is_wanted: Callable[[Place], bool]) -> list[Place]:
        """The shortest chain of blocks from an input back to a wanted one, which comes last. Empty if there is none."""
        chains, seen = deque([[self.sources[port]]] if port in self.sources else []), {self}
        while chains:
            last = (chain := chains.popleft())[-1]
            if last not in seen:
                if is_wanted(last):
                    return chain
                seen.add(last)
                chains.extend([*chain, source] for source in last.sources.values())
        return []

    def rate(self) -> str:
        """For messages."""
        every = "every tick" if self.period == 1 else f"every {self.period} ticks"
        return every + f" from tick {self.offset}" * bool(self.offset)


def link(places: Iterable[Place]) -> None:
    """Fill in the `sources` and `readers` of all the places of a diagram, from their `signals`."""
    by_name = {place.name: place for place in places}
    for place in by_name.values():
        for port, signal in place.signals.items():
            owner, _, output = signal.rpartition(".")
            if owner in by_name:
                place.sources[port] = by_name[owner]
                by_name[owner].readers.setdefault(output, []).append(place)
