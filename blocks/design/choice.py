"""One decision about one set: what is allowed now, and what it costs."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..numerics.linalg.ties import first_best, rounded
from ..numerics.mpc.rules import ScheduleRules
from ..numerics.set_rules.custom import Custom
from ..problems.actuation import Actuation
from ..problems.devices import Set
from ..problems.limits import Rules, States, as_set
from .rules.clashes import after_yielding, refuse_clashes
from .rules.feasibility import Continuation, allowed_sets, can_be_completed

_STAND_INS = 2  # that are tried for each device of a set that leads to a dead end
_NEAR_TIES = 1000  # beyond the best, among which rounding is not left to decide


class Choice:
    """The sets that the rules allow for `tick`, to be held for `hold` ticks.

    A policy finds one at `situation.actuators`, and at `situation.sensors`. A set is a sorted tuple of positions among
    the candidates. A device that its dwell time or its rate limit keeps from going idle is locked.

    Failures can make the rules clash. One further up this list then holds, and one further down yields:
    failures, `most` and the upper limits of the library's rules on sets; rate limits; `dwell`; `required`; a user's
    own rules; the `least` of quotas; `least`; `max_changes`.

    Attributes
    ----------
    rules : object
        The checked `Limits` of these devices.
    tick : int
        The tick from which the set is active.
    hold : int
        The ticks until the next choice.
    available : numpy.ndarray
        True for each candidate that is neither forbidden, failed, nor out of charge.
    previous : tuple of int or None
        The set that was active until now; None for the first choice.
    kept : tuple of int
        The part of `previous` that has not failed.
    locked : tuple of int
        The devices that must be on.
    most_on, most_off : int
        How many devices may go on, and how many off.
    """

    _yielded: Sequence[str] = ()  # the names of the limits that cannot hold on this tick
    _unlocked: frozenset[int] = frozenset()  # the devices whose lock is among them
    _span = 1  # the ticks for which a set must obey the rules on sets. The designer checks it again on each

    def __init__(
        self,
        rules: Rules,
        tick: int,
        hold: int,
        since: Mapping[int, int] | None,
        busy: Mapping[int, int] | None = None,
        states: States | None = None,
    ) -> None:
        """`since` maps each device that was active until now to the tick on which it went on.

        It is None for the first choice. `busy` maps a device that its rate limit keeps from going idle to the
        first tick on which it could. `states` are those of the rules on sets, unless the run starts here.
        """
        self._stated = rules = rules.resumed(states, tick) if rules.set_rules else rules
        self.rules, self.tick, self.hold, self._busy = rules, tick, hold, busy or {}
        self.available = rules.available(tick)
        self._follow(since)
        if rules.set_rules:
            self._settle()

    def _settle(self) -> None:
        """Where no set obeys all the rules, let the lower ones yield."""
        if can_be_completed(self, self.locked):
            return

        def can_hold(rules: Rules, locked: Set) -> bool:
            self.rules, self._unlocked = rules, frozenset(locks).difference(locked)
            self._follow(None if self.previous is None else self._since)
            return can_be_completed(self, self.locked)

        locks = self._locks_on(self.tick)
        rules, locked, self._yielded = after_yielding(self.rules, locks, can_hold)
        can_hold(rules, locked)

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
        self._encoded = self._encoded or self.schedule_rules([self.tick], [self._span])
        return self._encoded, self.rules.devices.mask(chosen)[None]

    def later(self, chosen: Set, tick: int) -> Choice:
        """The choice on a later tick, if `chosen` is held until then and no device fails or returns."""
        later = self._strictly_after(chosen, tick - self.tick, self._stated)
        if self._stated.set_rules:
            later._settle()
        return later

    def _strictly_after(self, chosen: Set, ticks: int = 1, rules: Rules | None = None) -> Choice:
        """The same, under the `rules` or those that hold now, of which no more will yield."""
        later = copy.copy(self)
        later.tick, later._span = self.tick + ticks, 1
        if self._stated.set_rules:
            later.rules = later._stated = (rules or self.rules).after(chosen, ticks)
            later.available = self.available & (later.rules.charge > 0)
            if rules is not None:
                later._yielded, later._unlocked = (), frozenset()
        later._follow(self.after(chosen))
        return later

    def _lasting(self, ticks: int) -> Choice:
        """The choice of a set that can be held for so many ticks."""
        longer = copy.copy(self)
        longer._span, longer._encoded = ticks, None
        return longer

    def _can_hold(self, chosen: Set, ticks: int) -> bool:
        """Whether a set that is allowed now stays so. A user's rule is asked about the next ticks only."""
        if (self.rules.capacity(ticks)[list(chosen)] < ticks).any():
            return False
        own = [each for each in self.rules.set_rules if isinstance(each, Custom)]
        return all(each.admits(chosen, min(ticks, each.reach)) for each in own)

    def _time_on(self) -> tuple[int, ...]:
        """Of each device that is on, as far as the dwell time cares."""
        return tuple(min(self.tick - self._since[each], self.rules.dwell) for each in self.kept)

    def _with_way_on(self, chosen: Set) -> Set:
        """The set, unless it leads to a dead end that another avoids. That one differs as little as it can."""
        search = Continuation(self)
        if search.follows(self, chosen) or (safe := (search := Continuation(self)).first_set(self)) is None:
            return chosen
        ranks = search.ranks(self)
        for leaving in sorted(set(chosen).difference(self.locked), key=lambda each: -ranks[each]):
            rest = tuple(each for each in chosen if each != leaving)
            stand_ins = sorted(set(self._newcomers(rest)) - {leaving}, key=lambda each: (ranks[each], each))
            for other in (rest, *(as_set((*rest, each)) for each in stand_ins[:_STAND_INS])):
                if self.allows(other) and search.follows(self, other):
                    return other
        return safe

    def _may_stay(self) -> bool:
        """Whether the rules on sets let the active set go on for another tick."""
        if self.kept != self.previous or not self.allows(self.kept):
            return False
        return self._with_way_on(self.kept) == self.kept

    def _finally(self, chosen: Set, note: Callable[[str], None]) -> Set:
        """The set to use for an allowed one, with a note for each limit that has had to yield."""
        for name in self._yielded if self.tick != self.rules.steps else ():
            note(f"the limits of the {self.rules.devices.kind}s could not all hold, so {name} yielded")
        return self._with_way_on(chosen)

    def _at_prices(self, more: np.ndarray) -> Choice:
        """The same choice, with that much added to each device's running cost."""
        dearer = self._lasting(self._span)
        dearer.rules = self.rules.changed(running=self.rules.running + more)
        return dearer

    def among(self, devices: Set) -> Choice:
        """The same choice, as if there were no other devices."""
        fewer = copy.copy(self)
        fewer.available = self.available & self.rules.devices.mask(devices)
        fewer._follow(None if self.previous is None else self._since)
        if self.rules.set_rules:
            fewer._settle()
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
        if self.rules.dwell == 1 and not self._busy and not self._unlocked and tick >= self.tick:
            return self.rules.required
        return as_set(
            [each for each in self._locks_on(tick) if each not in self._unlocked][: self.rules.most]
        )

    def _locks_on(self, tick: int) -> dict[int, str]:
        """The devices that should be on, by rank, each with the limit that says so."""
        ramping = [each for each, until in self._busy.items() if tick < until and self.available[each]]
        ramping.sort(key=lambda each: (each not in self._since, each))
        dwelling = [each for each in self.kept if tick < self._since[each] + self.rules.dwell]
        locks: dict[int, str] = {}
        for reason, devices in (
            ("rate_limits", ramping),
            ("dwell", dwelling),
            ("required", self.rules.required),
        ):
            locks |= {each: reason for each in devices if each not in locks}
        return locks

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
        if broken is None and (able := self._can_dwell()) is not None and not able[list(members)].all():
            return "dwell"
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
        newcomers = self._newcomers(partial, among)
        if not self.rules.set_rules:
            return newcomers
        return [each for each in newcomers if can_be_completed(self, as_set((*partial, each)))]

    def _newcomers(self, partial: Set, among: np.ndarray | None = None) -> list[int]:
        """Those that no single rule bars. Under rules on sets, some of them may still leave no way to complete it."""
        if len(set(partial)) >= self.rules.most:
            return []
        rules, schedule = self._as_schedule(partial)
        entering = rules.devices if among is None else among
        allowed = rules.allowed_additions(schedule, 0, entering)
        if (able := self._can_dwell()) is not None:
            allowed &= able[entering]
        return entering[allowed].tolist()

    def _can_dwell(self) -> np.ndarray | None:
        """Whether each device is on already, or the rules on sets would let it stay for its dwell time. None if all."""
        rules = self.rules
        if not rules.set_rules or rules.dwell == 1:
            return None
        ticks = int(min(rules.dwell, max((rules.steps or np.inf) - self.tick, 1)))
        return (rules.capacity(ticks) >= ticks) | rules.devices.mask(self.kept)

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

        def filled(fits: Callable[[Set], bool]) -> Set:
            chosen, additions = self.locked, self._newcomers(self.locked, among)
            while additions:
                larger = as_set((*chosen, newcomer := best(chosen, additions)))
                if not fits(larger):
                    additions = [each for each in additions if each != newcomer]
                elif pays is not None and self.allows(chosen) and not pays(chosen, larger):
                    break
                else:
                    chosen, additions = larger, self._newcomers(larger, among)
            return chosen

        chosen = filled(lambda _: True)
        if self.rules.set_rules and not self.allows(chosen):
            # Filling ran into a dead end, so look ahead before each step.
            chosen = filled(lambda larger: can_be_completed(self, larger))
            ranks = ~self.rules.devices.mask(self.kept)
            return next(allowed_sets(self, chosen, ranks), chosen)
        while len(chosen) < self.rules.least and (additions := self.additions(chosen)):
            chosen = as_set((*chosen, additions[0]))  # the rules have barred the rest of the shortlist
        return chosen

    def shortlist(self, scores: np.ndarray, spare: int = 0) -> np.ndarray:
        """The devices that are on or locked, and the best available ones: a full set, and `spare` more."""
        count, usable = self.rules.most + spare, self.available
        groups: list[Any] = [True]
        if self.rules.set_rules:  # each quota may need devices of its own
            usable = self.rules.devices.mask(self._newcomers(()))
            groups += (
                [] if (quotas := self.rules.quotas) is None else [*quotas.groups, ~quotas.groups.any(axis=0)]
            )
        best = [_highest(scores, usable & group, count) for group in groups]
        return np.union1d(np.concatenate(best), np.array([*self.kept, *self.locked], dtype=int))

    def nearest(self, wanted: Iterable[int]) -> Set:
        """An allowed set with as many of `wanted` as can be, and as few others: first those already on.

        Mobile units that cannot get there at once set out on the shortest way.
        """
        members, kept = set(wanted), set(self.kept)
        real = [
            each for each in members if isinstance(each, Integral) and 0 <= int(each) < len(self.available)
        ]
        if len(real) == len(members) and self.allows(members):
            return as_set(members)
        if (travel := self.rules.travel) is not None:
            members = set(real := list(travel.towards(as_set(each for each in real if self.available[each]))))
        return self.build(
            lambda _, additions: min(additions, key=lambda each: (each not in members, each not in kept)),
            lambda partial, larger: members.issuperset(set(larger) - set(partial)),
            self.shortlist(self.rules.devices.mask(real), len(real)),
        )

    def by_rank(self, scores: np.ndarray) -> Set:
        """The fullest allowed set, taking devices by their scores from the highest. Mobile units head for those."""
        if (travel := self.rules.travel) is not None:
            goals = np.argsort(-rounded(np.where(self.available, scores, -np.inf)), kind="stable")
            on_the_way = self.rules.devices.mask(travel.towards(as_set(goals[: self.rules.most])))
            scores = np.argsort(np.lexsort((-np.argsort(goals), on_the_way))).astype(float)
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
    """The choice of a set to hold for a whole run. Outages, empty batteries, rests and travel are not foreseen."""
    lasting = tuple(each for each in rules.set_rules if each.state is None or isinstance(each, Custom))
    usable = rules.permitted & (rules.charge > 0) if rules.set_rules else rules.permitted
    return Choice(rules.changed(outages=[], set_rules=lasting, permitted=usable), 0, steps, None)


def require_feasible(rules: Rules, actuation: Actuation | None = None) -> None:
    """Refuse rules on sets that cannot hold. `actuation` is that of actuators."""

    def first_choice(some: Rules) -> Choice:
        choice = Choice(some.changed(set_rules=()), 0, 1, None)  # so that nothing yields
        choice.rules = choice._stated = some
        choice.available = some.available(0)
        return choice

    if rules.set_rules:
        refuse_clashes(rules, first_choice, actuation)


def _highest(scores: np.ndarray, usable: np.ndarray, count: int) -> np.ndarray:
    """The positions of the highest scores among the usable; all positions if there are no more than that."""
    if count >= len(scores):
        return np.arange(len(scores))
    scores = np.where(usable, scores, -np.inf)
    least = np.partition(scores, -count)[-count]
    above = np.flatnonzero(scores > least)
    return np.append(above, np.flatnonzero((scores == least) & usable)[: count - len(above)])
