"""What an installation allows and charges: sizes, prices, dwell times, outages and further rules."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError

from .. import arrays
from ..numerics.mpc.rules import ChangeLimit, Constraint
from ..numerics.set_rules.custom import Custom
from ..numerics.set_rules.quotas import Quotas
from ..numerics.set_rules.travel import Travel
from ..numerics.set_rules.usage import Charge
from .devices import Devices, Set
from .rules.sets import Mobile, SetRule, encoded

States = tuple[Any, ...]  # of the rules on sets, as plain data


@dataclass(frozen=True, repr=False)
class Limits:
    """Rules for the actuators, or for the sensors, in place of a plain count.

    Give it as `actuators=` or `sensors=`. Devices go by their labels. Limits that contradict each other are refused
    when the regulator is built. See docs/reference/limits.md.

    Parameters
    ----------
    least : int
        The smallest size of the active set. It may be 0.
    most : int, optional
        The largest size. Without it the size is exactly `least`.
    running_cost : float, sequence or dict, default 0.0
        Charged for each tick on which a device is active. It is one number, one for each device, or a mapping
        from labels in which the rest are 0. None may be negative.
    switching_cost : float, sequence or dict, default 0.0
        Charged whenever a device is switched on or off, in the same forms. The first set and failures are free.
    max_changes : int, optional
        On one tick, at most so many devices go on and so many off; a swap is one change. Failures, and
        replacements without which the set would be too small, are always allowed. By default there is no limit.
    dwell : int, default 1
        A device that goes on stays on for at least so many ticks, unless it fails.
    required, forbidden : sequence of labels, optional
        Devices that are always on, and never.
    outages : dict, optional
        For a label, the ticks (first, back) on which it fails and returns, or a list of such pairs. `back` is None
        for a device that never returns. The designer learns of a failure when it chooses the set for that tick.
    rules : sequence of SetRule, optional
        Further rules: `Quota`, `Battery`, `DutyCycle`, `Mobile`, or your own.

    Examples
    --------
    >>> from netloop import Limits, Problem, simulate
    >>> limits = Limits(1, 2, running_cost=0.5, required=[0])
    >>> run = simulate(Problem([[0.5, 0], [0, 0.9]], x0=[1, 9]), actuators=limits, steps=20)
    >>> run.active_actuators(0), run.active_actuators(19)
    ([0, 1], [0])
    """

    least: int
    most: int | None = None
    _: KW_ONLY
    running_cost: Any = 0.0
    switching_cost: Any = 0.0
    max_changes: int | None = None
    dwell: int = 1
    required: Sequence[Hashable] = ()
    forbidden: Sequence[Hashable] = ()
    outages: Mapping[Any, Any] = field(default_factory=dict)
    rules: Sequence[SetRule] = ()

    def __repr__(self) -> str:
        shown = [each.name for each in fields(self) if each.name != "rules" or self.rules]
        return f"{type(self).__qualname__}({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def __post_init__(self) -> None:
        rules = tuple(self.rules) if isinstance(self.rules, Iterable) else (self.rules,)
        if strays := [each for each in rules if not isinstance(each, SetRule)]:
            raise InputError(
                f"rules has {strays[0]!r:.60}, which is no rule. Give a list of instances, such as [Battery(10)]. "
                "A rule of your own is a subclass of SetRule."
            )
        vars(self)["rules"] = rules
        if not rules:  # the class's default then serves, and stored studies know the limits again
            del vars(self)["rules"]
        if not hasattr(self.outages, "items"):
            raise InputError(
                "outages must be a dict from a device's label to the ticks (first, back), such as {0: (10, 20)}, "
                f"not {self.outages!r:.60}. A live loop is told of failures as they happen, by its method failed()."
            )


class Rules:
    """Limits, checked against each other and put in terms of the candidates' positions.

    `set_rules` has the constraints of `Limits.rules`, as they stand before tick 0 of a run of so many `steps`.
    """

    set_rules: tuple[Constraint, ...] = ()
    steps: int | None = None

    def __init__(
        self, limits: Limits | int, devices: Devices, steps: int | None, *, may_be_none: bool = False
    ) -> None:
        def count(given: Any) -> int:
            none = may_be_none and isinstance(given, Integral) and not isinstance(given, bool) and given == 0
            return 0 if none else devices.checked_count(given)

        if not isinstance(limits, Limits):
            limits = Limits(count(limits))
        self.devices, kind = devices, devices.kind
        self.least = whole_number(f"least, of the {kind}s,", limits.least)
        self.most = count(limits.least if limits.most is None else limits.most)
        self.running = self._prices("running_cost", limits.running_cost)
        self.switching = self._prices("switching_cost", limits.switching_cost)
        changes = limits.max_changes
        self.max_changes = None if changes is None else whole_number(f"max_changes, of the {kind}s,", changes)
        self.dwell = whole_number(f"dwell, of the {kind}s,", limits.dwell, 1)
        self.required = devices.positions(limits.required)
        self.permitted = ~devices.mask(devices.positions(limits.forbidden))
        if limits.rules and self.most:
            self.set_rules, self.steps = encoded(limits.rules, devices, self.most), steps
            for rule in limits.rules:
                if isinstance(rule, Mobile):
                    self.permitted &= devices.mask(rule._places(devices))
                    self.least = max(self.least, self.most)
        self._forbids = not self.permitted.all()
        self.outages = [
            (devices.positions([label])[0], *span)
            for label, spans in limits.outages.items()
            for span in _spans(label, spans)
        ]
        self._refuse_contradictions(steps)

    @cached_property
    def priced(self) -> bool:
        return bool(self.running.any() or self.switching.any())

    @cached_property
    def sticky(self) -> bool:
        """Whether one choice restricts the next, or makes it dearer."""
        return bool(self.switching.any() or self.max_changes is not None or self.dwell > 1)

    @property
    def restricts_changes(self) -> bool:
        """Whether `max_changes` can keep a set from being replaced at once."""
        return self.max_changes is not None and self.max_changes < self.most

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """The rules beyond sizes, locks and outages. Every policy and search obeys those that are listed here."""
        return (
            self.set_rules if self.max_changes is None else (*self.set_rules, ChangeLimit(self.max_changes))
        )

    @property
    def quotas(self) -> Quotas | None:
        return next((each for each in self.set_rules if isinstance(each, Quotas)), None)

    @property
    def travel(self) -> Travel | None:
        return next((each for each in self.set_rules if isinstance(each, Travel)), None)

    @property
    def charge(self) -> np.ndarray:
        """The ticks that each device has left; infinite without a battery."""
        batteries = [each.state for each in self.set_rules if isinstance(each, Charge)]
        return np.min([np.full(len(self.devices), np.inf), *batteries], axis=0)

    @property
    def look_back(self) -> bool:
        """Whether a rule on sets depends on the past."""
        return any(each.state is not None for each in self.set_rules)

    @property
    def longest_run(self) -> float:
        """The most ticks for which a plan should hold one set."""
        return max(min((each.longest_run for each in self.set_rules), default=np.inf), self.dwell)

    @property
    def interrupt(self) -> bool:
        """Whether a rule on sets may cut short the holding of a set that it has allowed."""
        return any(isinstance(each, Charge) or each.longest_run < np.inf for each in self.set_rules)

    @property
    def may_idle(self) -> bool:
        """Whether switching everything off is always allowed, so that no choice leads to a dead end."""
        demands = self.least or self.required or self.dwell > 1 or self.max_changes is not None
        has_quota = self.quotas is not None and self.quotas.least.any()
        return not (demands or has_quota or any(isinstance(each, Custom) for each in self.set_rules))

    @property
    def states(self) -> States:
        return tuple(each.state for each in self.set_rules)

    def capacity(self, ticks: int) -> np.ndarray:
        """For each device, at most how many of the next ticks the rules on sets let it be on."""
        capacity = np.full(len(self.devices), float(ticks))
        for each in self.set_rules:
            capacity = np.minimum(capacity, each.capacity(ticks))
        return capacity

    def changed(self, **values: Any) -> Rules:
        """A copy in which some attributes have other values."""
        other = copy.copy(self)
        for name in ("priced", "sticky"):
            vars(other).pop(name, None)
        vars(other).update(values)
        return other

    def resumed(self, states: States | None, tick: int) -> Rules:
        """As they stand before a tick, given the `states` of the rules on sets; None for those before tick 0."""
        pairs = zip(self.set_rules, states or self.states, strict=True)
        return self.changed(set_rules=tuple(each.resumed(state, tick) for each, state in pairs))

    def after(self, chosen: Set, ticks: int) -> Rules:
        """As they stand once a set has been on for so many ticks."""
        return self.changed(set_rules=tuple(each.after(chosen, ticks) for each in self.set_rules))

    def for_any_size(self) -> Rules:
        """Without the limits on a set's size and changes, which a policy may be exempt from. Mobile units stay K."""
        if self.travel is not None:
            return self
        return self.changed(least=0, most=len(self.devices), max_changes=None)

    @property
    def plain(self) -> bool:
        """Whether every set of exactly `most` is allowed, always and for free."""
        restricted = self.required or self.outages or self._forbids or self.constraints
        return not (restricted or self.priced or self.sticky or self.least < self.most)

    def available(self, tick: int) -> np.ndarray:
        """For each device, whether it is neither forbidden, out of order, nor out of charge."""
        available = self.permitted & (self.charge > 0) if self.set_rules else self.permitted.copy()
        if self.outages:
            available[[device for device, first, back in self.outages if first <= tick < back]] = False
        return available

    def changes_on(self, tick: int) -> bool:
        """Whether a device fails or returns on this tick."""
        return any(tick in (first, back) for _, first, back in self.outages)

    def running_price(self, chosen: Set) -> float:
        """What the set costs on each tick."""
        return self.running[list(chosen)].sum()

    def switching_price(self, before: Set, after: Set) -> float:
        """What the change from one set to the other costs."""
        return self.switching[list({*before} ^ {*after})].sum()

    def _prices(self, name: str, given: Any) -> np.ndarray:
        count, name = len(self.devices), f"{name}, of the {self.devices.kind}s,"
        if isinstance(given, Mapping):
            prices = np.zeros(count)
            for label, price in given.items():
                prices[self.devices.positions([label])[0]] = arrays.number(name, price)
        else:
            prices = (
                np.full(count, arrays.number(name, given))
                if arrays.real_array(name, given).ndim == 0
                else arrays.vector(name, given, count)
            )
        if (prices < 0).any():
            raise InputError(f"{name} must not be negative.")
        return prices

    def _refuse_contradictions(self, steps: int | None) -> None:
        def refuse(reason: str) -> InputError:
            return InputError(
                f"The limits of the {self.devices.kind}s contradict each other: {reason}. Relax one."
            )

        if self.least > self.most:
            raise refuse(f"least = {self.least} exceeds most = {self.most}")
        if len(self.required) > self.most:
            raise refuse(f"{len(self.required)} are required, but most = {self.most}")
        failing = {device for device, first, _ in self.outages if steps is None or first < steps}
        for device in self.required:
            if not self.permitted[device] or device in failing:
                clash = "in outages" if self.permitted[device] else "forbidden"
                raise refuse(f"{self.devices.labels[device]!r} is both required and {clash}")
        for tick in sorted({0, *(first for _, first, _ in self.outages if steps is None or first < steps)}):
            if (left := self.changed(set_rules=()).available(tick).sum()) < self.least:
                barring = (
                    "forbidden leaves" if self.travel is None else f"forbidden and {self.travel.name} leave"
                )
                causes = barring if left == self.permitted.sum() else f"on tick {tick} outages leave"
                raise refuse(f"{causes} only {left}, but least = {self.least}")


def _spans(label: Hashable, given: Any) -> list[tuple[int, float]]:
    try:
        pairs = [(first, back) for first, back in (given if isinstance(given[0], Iterable) else [given])]
    except (TypeError, ValueError, IndexError):
        raise InputError(
            f"The outage of {label!r} must be (first, back) or a list of those, not {given!r}."
        ) from None
    spans = []
    for first, back in pairs:
        first = whole_number(f"The first tick of the outage of {label!r}", first)
        spans.append(
            (first, np.inf if back is None else whole_number(f"The return of {label!r}", back, first + 1))
        )
    return spans


def as_set(members: Iterable[Any]) -> Set:
    return tuple(sorted(map(int, members)))
