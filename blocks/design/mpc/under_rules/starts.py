"""Schedules that obey the rules on sets, for the beam search to start from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....numerics.mpc.schedule_search import ScheduleSearch
from ....problems.devices import Set
from ...choice import Choice
from ..horizon import Segments
from ..problem import ControlProblem

_GOALS = 3  # devices, beyond K, for which a mobile unit tries setting out


def allowed_starts(
    problem: ControlProblem, search: ScheduleSearch, segments: Segments, wanted: Sequence[Sequence[Set]]
) -> list[list[Set]]:
    """The allowed schedules that are nearest to the wanted ones, and for mobile units the ways to the best devices."""
    choice, count = problem.choice, len(segments.starts)
    rules, wanted = choice.schedule_rules(segments.starts, segments.lengths), list(wanted)
    if choice.rules.travel is not None:
        goals = search.worthiest(problem.x, choice.available, choice.rules.most + _GOALS)
        targets = [tuple(sorted(goals[: choice.rules.most])), *((each,) for each in goals[: _GOALS + 1])]
        wanted += [[each] * count for each in dict.fromkeys(targets)]
    starts = []
    for sets in dict.fromkeys(map(tuple, wanted)):
        if rules.breach(np.array([problem.devices.mask(each) for each in sets])) is None:
            starts.append(list(sets))
        elif found := _nearest(choice, segments, sets, False) or _nearest(choice, segments, sets, True):
            starts.append(found)
    return [list(each) for each in dict.fromkeys(map(tuple, starts))]


def _nearest(choice: Choice, segments: Segments, wanted: Sequence[Set], cautious: bool) -> list[Set] | None:
    """Segment by segment. A `cautious` try steers clear of dead ends, which takes far longer."""
    found = []
    for each, ticks in zip(wanted, segments.lengths, strict=True):
        lasting = choice._lasting(ticks)
        chosen = lasting.nearest(each)
        found.append(chosen := lasting._with_way_on(chosen) if cautious else chosen)
        if not lasting.allows(chosen):
            return None
        choice = choice._strictly_after(chosen, ticks)
    return found
