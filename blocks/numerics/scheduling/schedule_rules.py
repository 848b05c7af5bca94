"""What a schedule costs beyond its inputs and states, and which schedules are allowed at all."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class ScheduleRules:
    """Prices and limits for a schedule, which is a mask of segments x devices.

    `running` and `locked` have a row for each segment. `before` is the set that precedes the first
    segment, if any does. `most_on` and `most_off` bound the changes into each segment. Devices that are
    not `real` are placeholders for an empty slot: they do nothing, cost nothing and count as no change.
    """

    running: np.ndarray
    switching: np.ndarray
    available: np.ndarray
    locked: np.ndarray
    before: np.ndarray | None
    most_on: np.ndarray
    most_off: np.ndarray
    real: np.ndarray

    def switching_price(self, schedule: np.ndarray) -> float:
        """The switching penalties; infinite if there are too many changes."""
        on, off = self._changes(schedule)
        if (on.sum(axis=1) > self.most_on).any() or (off.sum(axis=1) > self.most_off).any():
            return np.inf
        return float(((on | off) @ self.switching).sum())

    def switching_additions(self, schedule: np.ndarray) -> np.ndarray:
        """How those penalties change when a device joins a segment."""
        entering = self.switching * (1 - 2 * self._earlier(schedule))
        entering[0] *= self.before is not None
        entering[:-1] += self.switching * (1 - 2 * schedule[1:])
        return entering

    def switching_exchanges(
        self, schedule: np.ndarray, segments: np.ndarray, leaving: np.ndarray, entering: np.ndarray
    ) -> np.ndarray:
        """How they change when `leaving[r]` gives way to each of `entering[r]` in `segments[r]`."""
        at, leaving, last = segments[:, None], leaving[:, None], len(schedule) - 1
        additions = self.switching_additions(schedule)
        on, off = (mask.sum(axis=1) for mask in self._changes(schedule))
        on, off, following = on - self.most_on, off - self.most_off, np.minimum(at + 1, last)
        barred = np.zeros(entering.shape, dtype=bool)
        # Seen from the segment, a device is gained or lost against each neighbour.
        for neighbour, row, exists, gained_excess, lost_excess in (
            (self._earlier(schedule), at, (at > 0) | (self.before is not None), on[at], off[at]),
            (schedule, following, at < last, off[following], on[following]),
        ):
            has_new, has_old = neighbour[row, entering].astype(int), neighbour[row, leaving].astype(int)
            gained = self.real[entering] * (1 - has_new) - self.real[leaving] * (1 - has_old)
            lost = self.real[leaving] * has_old - self.real[entering] * has_new
            barred |= exists & ((gained_excess + gained > 0) | (lost_excess + lost > 0))
        return np.where(barred, np.inf, additions[at, entering] - additions[at, leaving])

    @cached_property
    def couples_segments(self) -> bool:
        return bool(self.switching.any() or min(self.most_on.min(), self.most_off.min()) < self.real.sum())

    @cached_property
    def are_free(self) -> bool:
        """Whether every schedule is allowed, and has no price."""
        return not (self.couples_segments or self.running.any() or self.locked.any()) and bool(
            self.available.all()
        )

    def _earlier(self, schedule: np.ndarray) -> np.ndarray:
        return np.vstack([schedule[0] if self.before is None else self.before, schedule[:-1]])

    def _changes(self, schedule: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        earlier = self._earlier(schedule)
        return schedule & ~earlier & self.real, earlier & ~schedule & self.real


class TableRules:
    """The rules for masks over a table of devices (`pool`, segments x slots), with prices times `scale`."""

    def __init__(self, rules: ScheduleRules, pool: np.ndarray, scale: float) -> None:
        self._rules, self._pool, self._scale, self.are_free = rules, pool, scale, rules.are_free
        segments = np.arange(len(pool))[:, None]
        self.locked, self.open = rules.locked[segments, pool], (rules.available & rules.real)[pool]
        self._running = np.where(rules.available[pool], rules.running[segments, pool] * scale, np.inf)

    def price(self, chosen: np.ndarray) -> float:
        """The total; infinite if the schedule breaks a limit."""
        if self.are_free:
            return 0.0
        price = np.inf if (self.locked > chosen).any() else self._running[chosen].sum()
        if self._rules.couples_segments:
            price += self._rules.switching_price(self._schedule(chosen)) * self._scale
        return float(price)

    def additions(self, chosen: np.ndarray) -> np.ndarray:
        """The change in price when each slot joins its segment. Limits on changes are not looked at."""
        if not self._rules.couples_segments:
            return self._running
        switching = self._rules.switching_additions(self._schedule(chosen))
        return self._running + np.take_along_axis(switching, self._pool, axis=1) * self._scale

    def exchanges(self, chosen: np.ndarray) -> np.ndarray:
        """The change in price when each chosen slot (rows) gives way to each slot of its segment."""
        segments = np.nonzero(chosen)[0]
        change = self._running[segments] - np.where(self.locked, -np.inf, self._running)[chosen][:, None]
        if self._rules.couples_segments:
            change += self._scale * self._rules.switching_exchanges(
                self._schedule(chosen), segments, self._pool[chosen], self._pool[segments]
            )
        return change

    def _schedule(self, chosen: np.ndarray) -> np.ndarray:
        schedule = np.zeros(self._rules.running.shape, dtype=bool)
        schedule[np.nonzero(chosen)[0], self._pool[chosen]] = True
        return schedule
