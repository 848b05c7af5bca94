"""Which sets the rules allow now, and after which of them the run can go on.

A set can be allowed and still lead to a dead end: two devices must be on, say, and only one will have charge left.
So a set is taken only if a depth-first search finds allowed sets to follow it, which keeps the choice *recursively
feasible*. Counting the ticks for which each device can still be on cuts that search short, and orders it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ...numerics.mpc.rules import state_key
from ...numerics.set_rules.usage import Charge
from ...problems.devices import Set
from ...problems.limits import Rules, as_set

MOST_WORK = 4000  # partial sets that one search looks at, beyond those that it must
_DEEPEST = 100  # ticks


class Options(Protocol):
    """What the searches need of a `Choice`."""

    rules: Rules
    tick: int
    available: np.ndarray
    kept: Set
    locked: Set

    def allows(self, chosen: Set) -> bool: ...

    def _newcomers(self, partial: Set) -> list[int]: ...

    def _strictly_after(self, chosen: Set) -> Options: ...

    def _can_hold(self, chosen: Set, ticks: int) -> bool: ...

    def _time_on(self) -> tuple[int, ...]: ...


class Work:
    """What a search may still do. If it runs out, finding nothing proves nothing."""

    def __init__(self, allowance: int) -> None:
        self.left = allowance

    def spend(self) -> bool:
        self.left -= 1
        return self.left >= 0


def allowed_sets(
    choice: Options, start: Set, ranks: np.ndarray | None = None, work: Work | None = None
) -> Iterator[Set]:
    """Every allowed set that has the `start`, each before its supersets. Devices of a lower rank are tried first."""
    least, work = choice.rules.least, work or Work(MOST_WORK + choice.rules.most)
    # Each entry is a set, and the devices that may still join it, in their order.
    order = np.arange(len(choice.available)) if ranks is None else np.argsort(ranks, kind="stable")
    stack: list[tuple[Set, np.ndarray, bool]] = [(start, order, True)]
    while stack and work.spend():
        chosen, others, is_new = stack.pop()
        if is_new:
            if len(chosen) >= least and choice.allows(chosen):
                yield chosen
            others = others[choice.rules.devices.mask(choice._newcomers(chosen))[others]]
        if len(others) and len(chosen) + len(others) >= least:
            stack += [(chosen, others[1:], False), (as_set((*chosen, others[0])), others[1:], True)]


def can_be_completed(choice: Options, partial: Set) -> bool:
    """Whether an allowed set has all these devices. Those that are on are tried first, as they are likely to fit."""
    return next(allowed_sets(choice, partial, ~choice.rules.devices.mask(choice.kept)), None) is not None


class Continuation:
    """The search for allowed sets on the ticks that follow a choice, if no device fails or returns."""

    def __init__(self, choice: Options) -> None:
        rules = choice.rules
        self._end = np.inf if rules.steps is None else rules.steps
        self._depth = min(max(each.reach for each in rules.set_rules) + rules.dwell, _DEEPEST)
        if [type(each) for each in rules.constraints] == [Charge] and rules.dwell == 1:
            self._depth = 1  # the count of the charge is exact
        self._last = min(choice.tick + self._depth, self._end)
        self._dead: set[tuple[object, ...]] = set()
        self.work = Work(MOST_WORK + 2 * self._depth * rules.most)

    def follows(self, choice: Options, chosen: Set) -> bool:
        """Whether the run can go on after that set."""
        if choice.rules.may_idle or choice._can_hold(chosen, self._ticks_counted(choice)):
            return True
        later = choice._strictly_after(chosen)
        if later.tick >= self._last:
            return self.has_capacity(later)
        key = later.tick, chosen, later._time_on(), state_key(later.rules.set_rules)
        if key not in self._dead and self.first_set(later) is not None:
            return True
        self._dead.add(key)
        return False

    def first_set(self, choice: Options) -> Set | None:
        """An allowed set after which the run can go on. The devices with the most time left are tried first."""
        if not self.has_capacity(choice):
            return None
        sets = allowed_sets(choice, choice.locked, self.ranks(choice), self.work)
        return next((each for each in sets if self.follows(choice, each)), None)

    def ranks(self, choice: Options) -> np.ndarray:
        spans = {self._ticks_counted(choice), *(1 << k for k in range(self._depth.bit_length()))}
        slack = sum(choice.rules.capacity(ticks) / ticks for ticks in spans)
        return -slack - 1e-12 * choice.rules.devices.mask(choice.kept)

    def has_capacity(self, choice: Options) -> bool:
        """Whether the devices can be on for as long as the sizes, the required ones and the quotas need."""
        rules = choice.rules
        if choice.tick >= self._end:
            return True
        ticks = self._ticks_counted(choice)
        capacity = rules.capacity(ticks) * choice.available
        if capacity.sum() < rules.least * ticks or (capacity[list(rules.required)] < ticks).any():
            return False
        return rules.quotas is None or rules.quotas.can_be_met(capacity, ticks, rules.least, rules.most)

    def _ticks_counted(self, choice: Options) -> int:
        """To the end of the run, or in one without an end to that of the search."""
        return max(int((self._last if self._end == np.inf else self._end) - choice.tick), 1)
