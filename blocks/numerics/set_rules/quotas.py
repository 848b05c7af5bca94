"""Quotas: for each group G of devices, and on every tick,  least_G <= sum_(i in G) z_i <= most_G."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..mpc.rules import NOBODY, Constraint, ScheduleRules, Set


@dataclass(frozen=True, eq=False)
class Quotas(Constraint):
    """All the quotas of one kind of device, which compete for the same places. `groups` has a row of flags for each."""

    names: tuple[str, ...]
    groups: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @property
    def name(self) -> str:  # type: ignore[override]
        return " and ".join(self.names)

    def only(self, rows: list[int]) -> Quotas:
        return Quotas(
            tuple(self.names[k] for k in rows), self.groups[rows], self.least[rows], self.most[rows]
        )

    def with_least(self, row: int | slice, count: int) -> Quotas:
        least = self.least.copy()
        least[row] = count
        return replace(self, least=least)

    @cached_property
    def disjoint(self) -> list[int]:
        """Groups that share no device, so that their demands add up. The densest demands are taken first."""
        rows, taken = [], np.zeros(self.groups.shape[1], dtype=bool)
        for row in np.argsort(-self.least / self.groups.sum(axis=1).clip(1), kind="stable").tolist():
            if not (taken & self.groups[row]).any():
                rows.append(row)
                taken |= self.groups[row]
        return rows

    def allows(self, rules: ScheduleRules, schedule: np.ndarray) -> bool:
        counts = self._counts(rules, schedule)
        return bool(((self.least <= counts) & (counts <= self.most)).all())

    def broken_by(self, chosen: Set) -> list[str]:
        counts = self.groups[:, list(chosen)].sum(axis=1)
        return [self.names[row] for row in np.flatnonzero((counts < self.least) | (counts > self.most))]

    def allowed_additions(
        self, rules: ScheduleRules, partial: np.ndarray, segment: int, entering: np.ndarray
    ) -> np.ndarray:
        """A newcomer must leave enough places for the groups that are still short."""
        counts = self._counts(rules, partial[segment]) + self.groups[:, rules.devices[entering]].T
        missing, room = (self.least - counts).clip(0), rules.most - np.count_nonzero(partial[segment]) - 1
        needed = np.maximum(missing[:, self.disjoint].sum(axis=1), missing.max(axis=1))
        return (counts <= self.most).all(axis=1) & (needed <= room)

    def allowed_exchanges(
        self,
        rules: ScheduleRules,
        schedule: np.ndarray,
        segments: np.ndarray,
        leaving: np.ndarray,
        entering: np.ndarray,
    ) -> np.ndarray:
        def groups_of(devices: np.ndarray) -> np.ndarray:
            return self.groups.T[rules.devices[devices]] & (devices != NOBODY)[..., None]

        counts = (self._counts(rules, schedule)[segments] - groups_of(leaving))[:, None] + groups_of(entering)
        return ((self.least <= counts) & (counts <= self.most)).all(axis=2)

    def can_be_met(self, capacity: np.ndarray, ticks: int, least: int, most: int) -> bool:
        """A necessary condition for sets of `least` to `most` on so many ticks, given each device's `capacity`."""
        own, rows = self.groups @ capacity, self.disjoint
        unusable = (own - self.most * ticks).clip(0)[rows].sum()
        return bool(
            (own >= self.least * ticks).all()
            and self.least[rows].sum() <= most
            and capacity.sum() - unusable >= least * ticks
        )

    def limit_shares(self, shares: np.ndarray) -> np.ndarray:
        for group, most in zip(self.groups, self.most, strict=True):
            if (total := shares @ group) > most:
                shares = np.where(group & (shares < 1), shares * most / total, shares)
        return shares

    def _counts(self, rules: ScheduleRules, schedule: np.ndarray) -> np.ndarray:
        return schedule.astype(int) @ self.groups[:, rules.devices].T
