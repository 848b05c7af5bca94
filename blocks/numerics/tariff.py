"""What a schedule costs beyond its inputs and states, and which schedules are allowed at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tariff:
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

    def price(self, schedule: np.ndarray) -> float:
        """The total; infinite if the schedule breaks a limit."""
        on, off = self._changes(schedule)
        too_many = (on.sum(axis=1) > self.most_on).any() or (off.sum(axis=1) > self.most_off).any()
        if too_many or (schedule & ~self.available).any() or (self.locked & ~schedule).any():
            return np.inf
        return float(self.running[schedule].sum() + ((on | off) @ self.switching).sum())

    def exchanges(
        self, schedule: np.ndarray, segments: np.ndarray, leaving: np.ndarray, entering: np.ndarray
    ) -> np.ndarray:
        """The change in price when `leaving[r]` gives way to each of `entering[r]` in `segments[r]`."""
        at, leaving = segments[:, None], leaving[:, None]
        change = self.running[at, entering] - self.running[at, leaving]
        barred = self.locked[at, leaving] | ~self.available[entering]
        on, off = (mask.sum(axis=1) for mask in self._changes(schedule))
        earlier, last = self._earlier(schedule), len(schedule) - 1
        following = np.minimum(at + 1, last)
        # Seen from the segment, a device is gained or lost against each neighbour.
        sides = (
            (
                earlier,
                at,
                (at > 0) | (self.before is not None),
                (on - self.most_on)[at],
                (off - self.most_off)[at],
            ),
            (
                schedule,
                following,
                at < last,
                (off - self.most_off)[following],
                (on - self.most_on)[following],
            ),
        )
        for neighbour, row, exists, gained_excess, lost_excess in sides:
            has_new, has_old = neighbour[row, entering].astype(int), neighbour[row, leaving].astype(int)
            change += exists * (
                self.switching[entering] * (1 - 2 * has_new) - self.switching[leaving] * (1 - 2 * has_old)
            )
            gained = self.real[entering] * (1 - has_new) - self.real[leaving] * (1 - has_old)
            lost = self.real[leaving] * has_old - self.real[entering] * has_new
            barred = barred | (exists & ((gained_excess + gained > 0) | (lost_excess + lost > 0)))
        return np.where(barred, np.inf, change)

    def _earlier(self, schedule: np.ndarray) -> np.ndarray:
        return np.vstack([schedule[0] if self.before is None else self.before, schedule[:-1]])

    def _changes(self, schedule: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        earlier = self._earlier(schedule)
        return schedule & ~earlier & self.real, earlier & ~schedule & self.real


@dataclass(frozen=True)
class TableTariff:
    """A tariff for masks over a table of devices (`pool`, segments x slots), in the units of a scaled cost."""

    tariff: Tariff
    pool: np.ndarray
    scale: float

    def price(self, chosen: np.ndarray) -> float:
        return self.tariff.price(self._schedule(chosen)) * self.scale

    def exchanges(self, chosen: np.ndarray) -> np.ndarray:
        segments = np.nonzero(chosen)[0]
        return (
            self.tariff.exchanges(self._schedule(chosen), segments, self.pool[chosen], self.pool[segments])
            * self.scale
        )

    def _schedule(self, chosen: np.ndarray) -> np.ndarray:
        schedule = np.zeros(self.tariff.running.shape, dtype=bool)
        schedule[np.nonzero(chosen)[0], self.pool[chosen]] = True
        return schedule
