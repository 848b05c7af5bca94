"""One decision about one set: what is allowed now, and what it costs."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral

import numpy as np

from ..numerics.linalg.ties import first_best
from ..numerics.mpc.rules import ScheduleRules
from ..problems.devices import Set
from ..problems.limits import Rules, as_set

_NEAR_TIES = 1000  # beyond the best, among which rounding is not left to decide


class Choice:
    """The sets that the rules allow for `tick`, to be held for `hold` ticks.

    A policy finds one at `situation.actuators`, and at `situation.sensors`. A set is a sorted tuple of positions among
    the candidates. A device that its dwell time or its rate limit keeps from going idle is locked.

    Failures can make the rules clash. One further up this list then holds, and one further down yields:
    failures and `most`, rate limits, `dwell`, `required`, `least`, `max_changes`.

    Attributes
    ----------
    rules : object
        The checked `Limits` of these devices.
    tick : int
        The tick from which the set is active.
    hold : int
        The ticks until the next choice.
    available : numpy.ndarray
        True for each candidate that is neither forbidden nor failed.
    previous : tuple of int or None
        The set that was active until now; None for the first choice.
    kept : tuple of int
        The part of `previous` that has not failed.
    locked : tuple of int
        The devices that must be on.
    most_on, most_off : int
        How many devices may go on, and how many off.
    """

    def __init__(
        self,
        rules: Rules,
        tick: int,
        hold: int,
        since: Mapping[int, int] | None,
        busy: Mapping[int, int] | None = None,
    ) -> None:
        """`since` maps each device that was active until now to the tick on which it went on.

        It is None for the first choice. `busy` maps a device that its rate limit keeps from going idle to the
        first tick on which it could.
        """
        self.rules, self.tick, self.hold, self._busy = rules, tick, hold, busy or {}
        self.available = rules.available(tick)
        self._follow(since)

    def _follow(self, since: Mapping[int, int] | None) -> None:
        rules = self.rules
        self.previous: Set | None = None if since is None else tuple(sorted(since))
        self.kept: Set = self.previous or ()
        if np.count_nonzero(self.available) < len(self.available):
            self.kept = tuple(each for each in self.kept if self.available[each])
        self._since = since or {}
        unlimited = len(rules.devices)
        self.locked = self.locked_on(self.tick)
        changes = unlimited if since is None or rules.max_changes is None else rules.max_changes
        forced = len(set(self.locked).difference(self.kept)) if self.locked else 0
        self.most_on = max(changes, rules.least - len(self.kept), forced)
        self.most_off = max(changes, len(self.kept) + forced - rules.most)
        self._encoded: ScheduleRules | None = None  # once it is needed

    def schedule_rules(
        self, starts: Sequence[int], lengths: Sequence[int], among: np.ndarray | None = None
    ) -> ScheduleRules:
        """The rules for segments that start on these ticks and last for so many, as the library's searches read them.

        `among` confines them to some positions, which must include those that are on or locked.
        """
        rules = self.rules
        devices, own = (np.arange(len(self.available)), slice(None)) if among is None else (among, among)

        def mask(chosen: Set) -> np.ndarray:
            marked = np.zeros(len(devices), dtype=bool)
            marked[devices.searchsorted(chosen)] = True
            return marked

        return ScheduleRules(
            devices=devices,
            lengths=np.array(lengths),
            least=rules.least,
            most=rules.most,
            available=self.available[own],
            locked=np.array([mask(self.locked_on(start)) for start in starts]),
            before=None if self.previous is None else mask(self.kept),
            running=rules.running[own],
            switching=rules.switching[own],
            constraints=rules.constraints,
        )

    def _as_schedule(self, chosen: Iterable[int]) -> tuple[ScheduleRules, np.ndarray]:
        """The rules for this one choice, and the set as a schedule of one segment."""
        self._encoded = self._encoded or self.schedule_rules([self.tick], [self.hold])
        return self._encoded, self.rules.devices.mask(chosen)[None]

    def later(self, chosen: Set, tick: int) -> Choice:
        """The choice on a later tick, if `chosen` is held until then and no device fails or returns."""
        later = copy.copy(self)
        later.tick = tick
        later._follow(self.after(chosen))
        return later

    def among(self, devices: Set) -> Choice:
        """The same choice, as if there were no other devices."""
        fewer = copy.copy(self)
        fewer.available = self.available & self.rules.devices.mask(devices)
        fewer._follow(None if self.previous is None else self._since)
        return fewer

    def free_from(self, devices: Iterable[int]) -> int:
        """The first tick on which one of these active devices may go off."""
        return max(self.tick, min(map(self._release, devices), default=self.tick))

    def _release(self, device: int) -> int:
        return max(self._since.get(device, self.tick) + self.rules.dwell, self._busy.get(device, 0))

    def time_on(self, devices: Iterable[int]) -> int:
        """The ticks for which all of these have been on."""
        return self.tick - max((self._since.get(each, self.tick) for each in devices), default=self.tick)

    def locked_on(self, tick: int) -> Set:
        """The devices that must be on at this or a later tick."""
        if self.rules.dwell == 1 and not self._busy and tick >= self.tick:
            return self.rules.required
        ramping = [each for each, until in self._busy.items() if tick < until and self.available[each]]
        ramping.sort(key=lambda each: (each not in self._since, each))
        dwelling = [each for each in self.kept if tick < self._since[each] + self.rules.dwell]
        return as_set(list(dict.fromkeys([*ramping, *dwelling, *self.rules.required]))[: self.rules.most])

    def giving_way(self) -> Set:
        """The devices that should ramp down now, as they keep a required one waiting."""
        waiting = len(set(self.rules.required).difference(self.locked))
        stand_ins = sorted(
            set(self.locked).difference(self.rules.required), key=lambda each: (self._release(each), each)
        )
        return as_set(each for each in stand_ins[:waiting] if each in self._busy)

    def allows(self, chosen: Iterable[int]) -> bool:
        """Whether the set obeys every rule."""
        return self.breach(chosen) is None

    def breach(self, chosen: Iterable[int]) -> str | None:
        """The first rule that the set breaks, if any."""
        members = set(chosen)
        if self.rules.plain and not self.locked and len(members) == self.rules.most:
            return None
        rules, schedule = self._as_schedule(members)
        broken = rules.breach(schedule)
        return "required, dwell and rate_limits" if self._busy and broken == "required and dwell" else broken

    def prices(self, ticks: int) -> np.ndarray:
        """What each device adds to the bill by being in the set for so many ticks. Staying on saves a switch."""
        if not self.rules.priced:
            return np.zeros(len(self.available))
        switching = self.rules.switching * np.where(self.rules.devices.mask(self.kept), -1, 1)
        return ticks * self.rules.running + (0 if self.previous is None else switching)

    def additions(self, partial: Set, among: np.ndarray | None = None) -> list[int]:
        """The devices that can join a set under construction so that it can still be completed.

        `among` confines the newcomers to those positions, in rising order.
        """
        if len(set(partial)) >= self.rules.most:
            return []
        rules, schedule = self._as_schedule(partial)
        entering = rules.devices if among is None else among
        return entering[rules.allowed_additions(schedule, 0, entering)].tolist()

    def build(
        self,
        best: Callable[[Set, list[int]], int],
        pays: Callable[[Set, Set], bool] | None = None,
        among: np.ndarray | None = None,
    ) -> Set:
        """From the locked devices, add `best(partial, additions)` until the set is full.

        With `pays`, stop as soon as the set is allowed and `pays(partial, larger)` is false.
        `among` is a `shortlist`, which saves time on a large network.
        """
        chosen = self.locked
        while additions := self.additions(chosen, among):
            larger = as_set((*chosen, best(chosen, additions)))
            if pays is not None and self.allows(chosen) and not pays(chosen, larger):
                break
            chosen = larger
        while len(chosen) < self.rules.least and (additions := self.additions(chosen)):
            chosen = as_set((*chosen, additions[0]))  # the rules have barred the rest of the shortlist
        return chosen

    def shortlist(self, scores: np.ndarray, spare: int = 0) -> np.ndarray:
        """The devices that are on or locked, and the best available ones: a full set, and `spare` more."""
        count, scores = self.rules.most + spare, np.where(self.available, scores, -np.inf)
        best = np.arange(len(scores))
        if count < len(scores):
            least = np.partition(scores, -count)[-count]
            above = np.flatnonzero(scores > least)
            best = np.append(above, np.flatnonzero((scores == least) & self.available)[: count - len(above)])
        return np.union1d(best, np.array([*self.kept, *self.locked], dtype=int))

    def nearest(self, wanted: Iterable[int]) -> Set:
        """An allowed set with as many of `wanted` as can be, and as few others: first those already on."""
        members, kept = set(wanted), set(self.kept)
        real = [
            each for each in members if isinstance(each, Integral) and 0 <= int(each) < len(self.available)
        ]
        if len(real) == len(members) and self.allows(members):
            return as_set(members)
        return self.build(
            lambda _, additions: min(additions, key=lambda each: (each not in members, each not in kept)),
            lambda partial, larger: members.issuperset(set(larger) - set(partial)),
            self.shortlist(self.rules.devices.mask(real), len(real)),
        )

    def by_rank(self, scores: np.ndarray) -> Set:
        """The fullest allowed set, taking devices by their scores from the highest."""
        among = self.shortlist(scores, _NEAR_TIES)
        return self.build(lambda _, additions: additions[first_best(scores[additions])], among=among)

    def neighbours(self, current: Set, entering: Iterable[int], leaving: Iterable[int]) -> list[Set]:
        """The allowed sets that one removal, addition or exchange of those devices makes of `current`."""
        smaller, others = [tuple(each for each in current if each != one) for one in leaving], list(entering)
        moves = smaller + [as_set((*base, other)) for base in (current, *smaller) for other in others]
        return list(filter(self.allows, moves))

    def after(self, chosen: Set) -> dict[int, int]:
        """The tick on which each device went on, once this set is chosen."""
        since = dict.fromkeys(chosen, self.tick)
        staying = list(filter(since.__contains__, self._since))
        since.update(zip(staying, map(self._since.__getitem__, staying), strict=True))
        return since


def for_whole_run(rules: Rules, steps: int) -> Choice:
    """The choice of a set to hold for a whole run. Outages are not foreseen."""
    choice = Choice(rules, 0, steps, None)
    choice.available = rules.permitted
    return choice
