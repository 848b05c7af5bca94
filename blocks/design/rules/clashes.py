"""Rules that cannot all hold: the refusal before a run, and which of them yield during one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from graphs.errors import InputError

from ...numerics.set_rules.custom import Custom
from ...numerics.set_rules.quotas import Quotas
from ...numerics.set_rules.travel import Travel
from ...numerics.set_rules.usage import Duty
from ...problems.actuation import Actuation
from ...problems.devices import Set
from ...problems.limits import Rules
from .feasibility import Continuation, Options

_MORE_WORK = 40_000  # partial sets, beyond a tick's allowance, as this search is made only once


def refuse_clashes(
    rules: Rules, first_choice: Callable[[Rules], Options], actuation: Actuation | None
) -> None:
    """Refuse rules that provably cannot hold even without outages, and name the fewest that clash.

    Each limit in turn is left out for good if the rest still clash. That is the deletion filter of J. Chinneck,
    Feasibility and Infeasibility in Optimization, 2008, section 6.1.
    """

    def clash(some: Rules) -> bool:
        if not some.set_rules:
            return False
        search = Continuation(choice := first_choice(some))
        search.work.left += _MORE_WORK
        return search.first_set(choice) is None and search.work.left >= 0

    def refusal(names: list[str], why: str = "") -> InputError:
        listed = f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]
        return InputError(
            f"The limits of the {rules.devices.kind}s contradict each other: {listed} cannot "
            f"{('', 'both ', 'all ')[min(len(names), 3) - 1]}hold{why}. Relax one."
        )

    for rule in rules.set_rules:
        if rule.longest_run < min(rules.dwell, rules.steps or np.inf) and not isinstance(rule, Custom):
            raise refusal([f"dwell = {rules.dwell}", rule.name], ", as no device could ever go on")
        ramps = actuation is not None and actuation.rates is not None and not actuation.holds
        if isinstance(rule, Duty) and rule.on < rule.per and ramps:
            raise refusal(
                ["rate_limits", rule.name], ", as a device may have to rest before it has ramped down"
            )
    if not clash(rest := rules.changed(outages=[])):
        return
    names = []
    for name, without in _relaxations(rules):
        if clash(fewer := without(rest)):
            rest = fewer
        else:
            names.append(name)
    if rest.travel is not None and names[1:]:  # its K goes without saying
        names = [each for each in names if not each.startswith(("least =", "most ="))] or names
    raise refusal(names, f" for {rules.steps} steps" * (rules.steps is not None and _spends(rest)))


def _spends(rules: Rules) -> bool:
    return bool(np.isfinite(rules.charge).any())


def _relaxations(rules: Rules) -> Iterator[tuple[str, Callable[[Rules], Rules]]]:
    """Each limit's name, and the function that takes it away."""

    def changed(**values: Any) -> Callable[[Rules], Rules]:
        return lambda some: some.changed(**values)

    def without(name: str, some: Rules) -> Rules:
        others = [each for each in some.set_rules if each.name != name and each is not some.quotas]
        if some.quotas and (rows := [k for k, each in enumerate(some.quotas.names) if each != name]):
            others.append(some.quotas.only(rows))
        return some.changed(set_rules=tuple(others))

    yield f"max_changes = {rules.max_changes}", changed(max_changes=None)
    yield f"dwell = {rules.dwell}", changed(dwell=1)
    yield "forbidden", changed(permitted=np.ones(len(rules.devices), dtype=bool))
    yield "required", changed(required=())
    yield f"least = {rules.least}", changed(least=0)
    yield f"most = {rules.most}", changed(most=len(rules.devices))
    for rule in rules.set_rules:
        for name in rule.names if isinstance(rule, Quotas) else [rule.name]:
            yield name, partial(without, name)


def after_yielding(
    rules: Rules, locks: dict[int, str], can_hold: Callable[[Rules, Set], bool]
) -> tuple[Rules, Set, list[str]]:
    """The rules and the locked devices that can hold together on this tick, and the names of those that yield.

    It starts from the upper limits, which switching devices off can always meet. The others are then added by rank,
    each as far as `can_hold` says that an allowed set is left. `locks` names the reason for each locked device.
    """
    upper = [
        each.with_least(slice(None), 0) if isinstance(each, Quotas) else each for each in rules.set_rules
    ]
    held = rules.changed(
        least=0, max_changes=None, set_rules=tuple(each for each in upper if not isinstance(each, Custom))
    )
    locked: Set = ()
    yielded = []

    def take(name: str, versions: Iterator[Rules]) -> None:
        """The first of the versions that can hold; each is weaker than the one before."""
        nonlocal held
        place, held = next(
            ((k, each) for k, each in enumerate(versions) if can_hold(each, locked)), (-1, held)
        )
        if place:
            yielded.append(name)

    for device, reason in locks.items():
        if can_hold(held, more := tuple(sorted((*locked, device)))):
            locked = more
        else:
            yielded.append(reason)
    for rule in rules.set_rules:
        if isinstance(rule, Custom):
            take(rule.name, iter([held.changed(set_rules=(rule, *held.set_rules))]))
    for row, name in enumerate(rules.quotas.names if rules.quotas else ()):
        assert rules.quotas is not None and held.quotas is not None
        quotas = [held.quotas.with_least(row, count) for count in range(rules.quotas.least[row], -1, -1)]
        take(name, (held.changed(set_rules=(*held.set_rules[:-1], each)) for each in quotas))
    units = [f"the number of units of {each.name}" for each in rules.set_rules if isinstance(each, Travel)]
    take([*units, f"least = {rules.least}"][0], (held.changed(least=k) for k in range(rules.least, -1, -1)))
    take(f"max_changes = {rules.max_changes}", iter([held.changed(max_changes=rules.max_changes)]))
    return held, locked, list(dict.fromkeys(yielded))
