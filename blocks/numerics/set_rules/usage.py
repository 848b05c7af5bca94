"""Limits on how long each device may be on: in the whole run, or within a sliding window."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..mpc.rules import NOBODY, Constraint, ScheduleRules, Set


class UsageLimit(Constraint):
    """It judges each device alone, and switching one off never breaks it."""

    def within(self, rules: ScheduleRules, schedule: np.ndarray) -> np.ndarray:
        """For each column of the schedule, whether it keeps to the limit."""
        raise NotImplementedError

    def allows(self, rules: ScheduleRules, schedule: np.ndarray) -> bool:
        return bool(self.within(rules, schedule).all())

    def allowed_additions(
        self, rules: ScheduleRules, partial: np.ndarray, segment: int, entering: np.ndarray
    ) -> np.ndarray:
        with_all = partial.copy()
        with_all[segment] = True
        return self.within(rules, with_all)[entering]

    def allowed_exchanges(
        self,
        rules: ScheduleRules,
        schedule: np.ndarray,
        segments: np.ndarray,
        leaving: np.ndarray,
        entering: np.ndarray,
    ) -> np.ndarray:
        everyone = np.arange(schedule.shape[1])
        may_join = np.array(
            [self.allowed_additions(rules, schedule, k, everyone) for k in range(len(schedule))]
        )
        return may_join[segments[:, None], entering] | (entering == NOBODY)


@dataclass(frozen=True, eq=False)
class Charge(UsageLimit):
    """sum_t z_ti <= full_i. The `state` is the ticks that each device has left, and is infinite without a battery."""

    name: str
    full: np.ndarray
    state: np.ndarray
    reach = 32

    def within(self, rules: ScheduleRules, schedule: np.ndarray) -> np.ndarray:
        return rules.lengths @ schedule <= self.state[rules.devices]

    def after(self, chosen: Set, ticks: int) -> Charge:
        left = self.state.copy()
        left[list(chosen)] -= ticks
        return replace(self, state=left.clip(0))

    def capacity(self, ticks: int) -> np.ndarray:
        return self.state.clip(max=ticks)

    @property
    def longest_run(self) -> float:
        return self.full.max()


@dataclass(frozen=True, eq=False)
class Duty(UsageLimit):
    """Each device is on for at most `on` of any `per` ticks. The `state` has the sets of the last per - 1 ticks."""

    name: str
    on: int
    per: int
    state: np.ndarray

    def within(self, rules: ScheduleRules, schedule: np.ndarray) -> np.ndarray:
        coming = schedule.repeat(rules.lengths.clip(max=self.per), axis=0)
        used = np.concatenate([self.state[:, rules.devices], coming]).cumsum(axis=0)
        used[self.per :] = used[self.per :] - used[: -self.per]
        return ~(coming & (used[len(self.state) :] > self.on)).any(axis=0)

    def after(self, chosen: Set, ticks: int) -> Duty:
        rows = np.zeros((min(ticks, self.per), self.state.shape[1]), dtype=bool)
        rows[:, list(chosen)] = True
        rows = np.concatenate([self.state, rows])
        return replace(self, state=rows[max(len(rows) - self.per + 1, 0) :].copy())

    def capacity(self, ticks: int) -> np.ndarray:
        """Whole windows give `on` each. The rest is bounded by each window that reaches back into the past."""
        windows, rest = divmod(ticks, self.per)
        back = np.arange(self.per - rest, len(self.state) + 1)[:, None]  # ticks of the past that one covers
        used = self.state[::-1].cumsum(axis=0)
        bounds = self.on - used[back[:, 0] - 1] + rest - (self.per - back)
        if rest and not len(back):  # the run is younger than that
            bounds = self.on - self.state.sum(axis=0, keepdims=True)
        return windows * self.on + bounds.min(axis=0, initial=rest).clip(0)

    def limit_shares(self, shares: np.ndarray) -> np.ndarray:
        return shares.clip(max=self.on / self.per)

    @property
    def longest_run(self) -> float:
        return self.on if self.on < self.per else np.inf

    @property
    def reach(self) -> int:  # type: ignore[override]
        return 2 * self.per
