"""Rules on sets, in the one encoding that every policy and search reads.

A schedule is a boolean array z of segments x devices, where segment k lasts for h_k ticks. It is allowed if

    least <= sum_i z_ki <= most,    locked <= z <= available,    and every `Constraint` allows it.

Its price is sum_k h_k running'z_k + switching'|z_k - z_(k-1)|. One decision about one set is a schedule of one
segment. These are the logic constraints of A. Bemporad and M. Morari, Automatica 35(3), 1999.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

Set = tuple[int, ...]

NOBODY = -1  # in place of a device, where an exchange only adds one or only removes one


class Constraint:
    """A further rule on schedules, which messages call by its `name`.

    It needs only `allows`. The next two methods try every case, and a subclass may have quicker ones.

    A rule that depends on the past is a state machine. It carries its `state` before the schedule, as plain data, and
    `after` gives the rule as it stands later. A dead end under it shows within about `reach` ticks.
    """

    name: str
    state: Any = None
    reach = 0

    def allows(self, rules: ScheduleRules, schedule: np.ndarray) -> bool:
        """Whether the schedule obeys the rule. `rules.devices` says which candidates its columns are."""
        raise NotImplementedError

    def allowed_additions(
        self, rules: ScheduleRules, partial: np.ndarray, segment: int, entering: np.ndarray
    ) -> np.ndarray:
        """Which of the `entering` devices may join a segment of a schedule that is still being filled."""
        return np.array(
            [self.allows(rules, _exchanged(partial, segment, NOBODY, each)) for each in entering], dtype=bool
        )

    def allowed_exchanges(
        self,
        rules: ScheduleRules,
        schedule: np.ndarray,
        segments: np.ndarray,
        leaving: np.ndarray,
        entering: np.ndarray,
    ) -> np.ndarray:
        """For each row r, whether `leaving[r]` may give way to each of `entering[r]` in `segments[r]`."""
        allowed = np.zeros(entering.shape, dtype=bool)
        for (row, column), device in np.ndenumerate(entering):
            allowed[row, column] = self.allows(
                rules, _exchanged(schedule, segments[row], leaving[row], device)
            )
        return allowed

    def after(self, chosen: Set, ticks: int) -> Constraint:
        """The rule once those candidates have been on for so many ticks."""
        return self

    def resumed(self, state: Any, tick: int) -> Constraint:
        """The rule in a stored state, before that tick."""
        return self if state is None else replace(self, state=state)  # type: ignore[type-var]

    def capacity(self, ticks: int) -> np.ndarray | int:
        """For each candidate, at most how many of the next ticks it can be on."""
        return ticks

    def limit_shares(self, shares: np.ndarray) -> np.ndarray:
        """The candidates' shares of the time, made to fit the rule on average."""
        return shares

    @property
    def longest_run(self) -> float:
        """The most ticks for which a plan should hold one set."""
        return np.inf


class StepwiseConstraint(Constraint):
    """A rule that can only judge one whole set after another. Plans under it come from the beam search."""

    def admits(self, chosen: Set, ticks: int) -> bool:
        """Whether those candidates may be the set for the next ticks."""
        raise NotImplementedError

    def allows(self, rules: ScheduleRules, schedule: np.ndarray) -> bool:
        rule: Any = self
        for segment, (row, ticks) in enumerate(zip(schedule, rules.lengths.tolist(), strict=True), 1):
            if not rule.admits(chosen := tuple(rules.devices[row].tolist()), ticks):
                return False
            if segment < len(schedule):
                rule = rule.after(chosen, ticks)
        return True


def state_key(constraints: Iterable[Constraint]) -> bytes:
    """Equal for rules in equal states."""
    return b"".join(np.asarray(each.state).tobytes() for each in constraints if each.state is not None)


@dataclass(frozen=True, eq=False)
class ScheduleRules:
    """The columns stand for the candidates `devices`, and the segments last for `lengths` ticks.

    `locked` has a row for each segment. `before` is the set that precedes the first segment, if any does.
    """

    devices: np.ndarray
    lengths: np.ndarray
    least: int
    most: int
    available: np.ndarray
    locked: np.ndarray
    before: np.ndarray | None
    running: np.ndarray
    switching: np.ndarray
    constraints: tuple[Constraint, ...] = ()

    @classmethod
    def unrestricted(cls, count: int) -> ScheduleRules:
        """Any set of so many candidates, for one tick."""
        free, everyone = np.zeros(count), np.ones(count, dtype=bool)
        return cls(
            np.arange(count), np.ones(1, dtype=int), 0, count, everyone, ~everyone[None], None, free, free
        )

    def segment(
        self, segment: int, earlier: ScheduleRules | None = None, chosen: np.ndarray | None = None
    ) -> ScheduleRules:
        """The rules of one segment alone. A later one follows the set `chosen` under the rules of the `earlier`."""
        before, constraints, own = self.before, self.constraints, slice(segment, segment + 1)
        if earlier is not None and chosen is not None:
            members, ticks = tuple(self.devices[chosen].tolist()), int(earlier.lengths[0])
            before, constraints = chosen, tuple(each.after(members, ticks) for each in earlier.constraints)
        return replace(
            self, lengths=self.lengths[own], locked=self.locked[own], before=before, constraints=constraints
        )

    def state_key(self) -> bytes:
        """Equal where the past restricts the schedules to come in the same way, and leaves the same set on."""
        return state_key(self.constraints) + (b"" if self.before is None else self.before.tobytes())

    def among(self, columns: np.ndarray) -> ScheduleRules:
        """The rules for some of the devices, which must include those that are on or locked."""
        return replace(
            self,
            devices=self.devices[columns],
            available=self.available[columns],
            locked=self.locked[:, columns],
            before=None if self.before is None else self.before[columns],
            running=self.running[columns],
            switching=self.switching[columns],
        )

    @cached_property
    def couples_segments(self) -> bool:
        """Whether one segment's set can restrict another's, or make it dearer."""
        return bool(self.constraints or self.switching.any())

    @cached_property
    def are_free(self) -> bool:
        """Whether every schedule with sets of the right size is allowed, and has no price."""
        restricted = self.couples_segments or self.running.any() or self.locked.any()
        return not restricted and bool(self.available.all())

    def breach(self, schedule: np.ndarray) -> str | None:
        """The name of the first rule that the schedule breaks, if any."""
        sizes = [np.count_nonzero(row) for row in schedule]
        if min(sizes) < self.least or max(sizes) > self.most:
            return "least and most"
        if np.count_nonzero(schedule > self.available):
            return "forbidden and outages"
        if np.count_nonzero(schedule < self.locked):
            return "required and dwell"
        for constraint in self.constraints:
            if not constraint.allows(self, schedule):
                return constraint.name
        return None

    def price(self, schedule: np.ndarray) -> float:
        """What it costs to run and to switch the devices; infinite if the schedule breaks a rule."""
        if self.breach(schedule):
            return np.inf
        switches = (schedule != self.earlier(schedule)).sum(axis=0)
        return float(self.lengths @ schedule @ self.running + switches @ self.switching)

    def addition_prices(self, schedule: np.ndarray) -> np.ndarray:
        """For each segment and device, the change in price if the device joins the segment."""
        switching = self.switching * (1 - 2 * self.earlier(schedule))
        switching[0] *= self.before is not None
        switching[:-1] += self.switching * (1 - 2 * schedule[1:])
        return self.lengths[:, None] * self.running + switching

    def allowed_additions(self, partial: np.ndarray, segment: int, entering: np.ndarray) -> np.ndarray:
        """Which of the `entering` devices may join a segment that has room."""
        allowed = self.available[entering] > partial[segment, entering]
        for constraint in self.constraints:
            allowed[allowed] = constraint.allowed_additions(self, partial, segment, entering[allowed])
        return allowed

    def earlier(self, schedule: np.ndarray) -> np.ndarray:
        """The set before each segment. A run's first set counts as no change."""
        return np.concatenate([schedule[:1] if self.before is None else self.before[None], schedule[:-1]])


@dataclass(frozen=True)
class ChangeLimit(Constraint):
    """From one segment to the next, at most so many devices go on, and so many off.

    The first segment may have more, where locked devices must go on, or the set would be too small.
    """

    most: int
    name = "max_changes"

    def allows(self, rules: ScheduleRules, schedule: np.ndarray) -> bool:
        spare_on, spare_off = self._spare(rules, schedule)
        return bool(min(spare_on.min(), spare_off.min()) >= 0)

    def allowed_additions(
        self, rules: ScheduleRules, partial: np.ndarray, segment: int, entering: np.ndarray
    ) -> np.ndarray:
        if segment or rules.before is None:  # the set before a later segment may be incomplete too
            return np.ones(len(entering), dtype=bool)
        spare_on, spare_off = self._spare(rules, partial[:1])
        # A newcomer must leave room for those devices that cannot all go off.
        room = rules.most - np.count_nonzero(partial[0])
        return rules.before[entering] | (spare_on[0] > 0 and room > -spare_off[0])

    def allowed_exchanges(
        self,
        rules: ScheduleRules,
        schedule: np.ndarray,
        segments: np.ndarray,
        leaving: np.ndarray,
        entering: np.ndarray,
    ) -> np.ndarray:
        at, leaving, last = segments[:, None], leaving[:, None], len(schedule) - 1
        (spare_on, spare_off), following = self._spare(rules, schedule), np.minimum(at + 1, last)
        enters, leaves, barred = entering != NOBODY, leaving != NOBODY, np.zeros(entering.shape, dtype=bool)
        # Seen from the segment, a device is gained or lost against each neighbour.
        for neighbour, row, exists, spare_gains, spare_losses in (
            (rules.earlier(schedule), at, (at > 0) | (rules.before is not None), spare_on[at], spare_off[at]),
            (schedule, following, at < last, spare_off[following], spare_on[following]),
        ):
            has_new, has_old = neighbour[row, entering].astype(int), neighbour[row, leaving].astype(int)
            gained = enters * (1 - has_new) - leaves * (1 - has_old)
            lost = leaves * has_old - enters * has_new
            barred |= exists & ((gained > spare_gains) | (lost > spare_losses))
        return ~barred

    def _spare(self, rules: ScheduleRules, schedule: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many more devices could go on, and off, at the start of each segment."""
        earlier = rules.earlier(schedule)
        most_on, most_off = np.full((2, len(schedule)), self.most)
        if rules.before is not None:
            kept, forced = np.count_nonzero(rules.before), np.count_nonzero(rules.locked[0] > rules.before)
            most_on[0] = max(self.most, rules.least - kept, forced)
            most_off[0] = max(self.most, kept + forced - rules.most)
        return most_on - (schedule > earlier).sum(axis=1), most_off - (schedule < earlier).sum(axis=1)


@dataclass(frozen=True)
class MinimumDwell(Constraint):
    """A device that goes on within the schedule stays on for so many ticks, or to its end.

    Only a schedule whose segments are shorter than that needs it.
    """

    ticks: int
    name = "dwell"

    def allows(self, rules: ScheduleRules, schedule: np.ndarray) -> bool:
        earlier, starts = rules.earlier(schedule), (np.cumsum(rules.lengths) - rules.lengths)[:, None]
        goes_on = schedule > earlier
        if rules.before is None:
            goes_on[0] = schedule[0]
        released = np.maximum.accumulate(goes_on * (starts + self.ticks), axis=0)
        return not np.count_nonzero((schedule < earlier) & (starts < released))


class TableRules:
    """The same rules, seen through a table with a `pool` of devices for each segment. Prices are times `scale`.

    A mask over the table always has `most` entries in each segment. So where a set may be smaller, the pool also has
    placeholders, numbered after the devices, which do nothing and cost nothing.
    """

    def __init__(self, rules: ScheduleRules, pool: np.ndarray, scale: float) -> None:
        self._rules, self._scale, self.are_free = rules, scale, rules.are_free
        self.has_constraints = bool(rules.constraints)
        self._real, self._segments = pool < len(rules.devices), np.arange(len(pool))[:, None]
        self._pool = pool = pool * self._real + NOBODY * ~self._real
        self.locked = rules.locked[self._segments, pool] & self._real
        self.open = rules.available[pool] & self._real

    def price(self, chosen: np.ndarray) -> float:
        """The total; infinite if the schedule breaks a rule."""
        return 0.0 if self.are_free else self._rules.price(self._schedule(chosen)) * self._scale

    def addition_prices(self, chosen: np.ndarray) -> np.ndarray:
        """The change in price when each slot joins its segment; infinite for a device that is not available."""
        prices = self._rules.addition_prices(self._schedule(chosen))[self._segments, self._pool]
        return np.where(self.open, prices * self._scale, np.where(self._real, np.inf, 0.0))

    def allowed_additions(self, chosen: np.ndarray, segment: int) -> np.ndarray:
        """Which slots of a segment that has room may join it."""
        real, allowed = self._real[segment], ~chosen[segment]
        allowed[real] = self._rules.allowed_additions(
            self._schedule(chosen), segment, self._pool[segment, real]
        )
        return allowed

    def exchange_prices(self, chosen: np.ndarray) -> np.ndarray:
        """The change in price when each chosen slot (rows) gives way to each slot of its segment; or infinite."""
        rules, segments, prices = self._rules, chosen.nonzero()[0], self.addition_prices(chosen)
        changes = prices[segments] - np.where(self.locked, -np.inf, prices)[chosen][:, None]
        for constraint in rules.constraints:
            allowed = constraint.allowed_exchanges(
                rules, self._schedule(chosen), segments, self._pool[chosen], self._pool[segments]
            )
            changes[~allowed] = np.inf
        return changes

    def _schedule(self, chosen: np.ndarray) -> np.ndarray:
        schedule, chosen = np.zeros(self._rules.locked.shape, dtype=bool), chosen & self._real
        schedule[chosen.nonzero()[0], self._pool[chosen]] = True
        return schedule


def _exchanged(schedule: np.ndarray, segment: int, leaving: int, entering: int) -> np.ndarray:
    changed = schedule.copy()
    for device, is_on in ((leaving, False), (entering, True)):
        if device != NOBODY:
            changed[segment, device] = is_on
    return changed
