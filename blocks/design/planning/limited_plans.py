"""Planning ahead under limits and prices."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...network.devices import Set
from ...numerics.planning import Planner
from ...numerics.tariff import Tariff
from ..choice import Choice
from ..placement.best_set import best_fixed_set
from ..situation import Situation

_BEST_FIXED_UP_TO = 100  # states


def plan_within_limits(
    situation: Situation,
    lengths: np.ndarray,
    kept: Sequence[Set | None],
    planner_for: Callable[[tuple[int, ...]], Planner],
) -> list[Set]:
    """A set for each segment of `lengths` ticks. The search only ever moves between allowed schedules.

    A single exchange cannot move a device for good, which is what pays when switching is dear. So the
    segments are also merged into a few blocks, and into one, and the cheapest of these plans wins.
    """
    choice, x = situation.actuators, situation.x
    rules, count = choice.rules, len(lengths)
    candidates = len(rules.devices)
    shortest = min(count, -(-rules.dwell // int(lengths.max())))
    merges = sorted({shortest, max(shortest, count // 3), count}, reverse=True) if rules.sticky else [1]
    before = None if choice.previous is None else choice.kept
    if before is None and rules.switching.any() and situation.spec.n <= _BEST_FIXED_UP_TO:
        # A dear switch may never come, so the first set must also suit the long run.
        before = choice.nearest(best_fixed_set(situation))
    held = choice.nearest(before or ())

    def padded(chosen: Set) -> Set:
        return (*chosen, *range(candidates, candidates + rules.most - len(chosen)))

    best: tuple[float, list[Set]] = (np.inf, [held] * count)
    for merged in merges:
        blocks = np.add.reduceat(lengths, range(0, count, merged))
        planner, tariff = planner_for(tuple(blocks.tolist())), _tariff(choice, before, blocks)
        start = [padded(held)] * len(blocks)
        if merged == 1 and kept[0] is not None:
            known = [padded(each) for each in kept[:count] if each is not None]
            warm = known + known[-1:] * (count - len(known))
            masks = np.array([np.isin(np.arange(len(tariff.real)), each) for each in warm])
            start = warm if np.isfinite(tariff.price(masks)) else start
        sets, cost = planner.plan_priced(x, start, tariff)
        if cost < best[0]:
            best = (
                cost,
                [tuple(each for each in sets[k // merged] if each < candidates) for k in range(count)],
            )
    return best[1]


def placeholder_channels(choice: Choice) -> np.ndarray:
    """The devices' channels, and an empty row for each slot that may stay unused."""
    rules = choice.rules
    return np.pad(rules.devices.padded_channels, ((0, rules.most - rules.least), (0, 0)), constant_values=-1)


def _tariff(choice: Choice, before: Set | None, lengths: np.ndarray) -> Tariff:
    rules, devices = choice.rules, choice.rules.devices

    def padded(values: np.ndarray, filler: bool = False) -> np.ndarray:
        return np.pad(values, (0, rules.most - rules.least), constant_values=filler)

    later = [len(devices) if rules.max_changes is None else rules.max_changes] * (len(lengths) - 1)
    starts = choice.tick + np.cumsum(lengths) - lengths
    return Tariff(
        running=np.outer(lengths, padded(rules.running)),
        switching=padded(rules.switching),
        available=padded(choice.available, True),
        locked=np.array([padded(devices.mask(choice.locked_on(start))) for start in starts]),
        before=None if before is None else padded(devices.mask(before)),
        most_on=np.array([choice.most_on, *later]),
        most_off=np.array([choice.most_off, *later]),
        real=padded(np.ones(len(devices), dtype=bool)),
    )
