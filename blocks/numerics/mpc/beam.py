"""Beam search for schedules under rules that tie each set to the earlier ones.

A mobile unit's route, or the order in which batteries are spent, cannot be changed one segment at a time without
breaking a rule on the way. So a *pass* goes forward through the segments, and keeps the best few schedules that obey
the rules so far. Each may exchange one device in the next segment, and is judged by its exact cost with its later
segments left as they were. Of schedules that leave the rules in the same state, only the best two go on, as in dynamic
programming. See P. Ow and T. Morton, International Journal of Production Research 26(1), 1988.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..linalg.ties import rounded
from .exchange import Selection
from .rules import ScheduleRules

_ALIKE = 2  # schedules that go on from one state of the rules
_TRIES = 8  # exchanges that are checked against the rules, for each place in the beam


class _Node(NamedTuple):
    """A schedule, the rules for its next segment, and whether it is still the pass's first start."""

    selection: Selection
    ahead: ScheduleRules
    is_start: bool


def beam_search(
    starts: Sequence[Selection], rules: ScheduleRules, pool: np.ndarray, width: int, passes: int
) -> Selection:
    """The best allowed schedule found. The starts obey the `rules`, of which their own know only the prices and locks.

    `pool` has the device in each slot of their table.
    """
    starts = sorted(starts, key=lambda each: rounded(each.value))
    for _ in range(passes):
        beam = [_Node(each, rules.segment(0), each is starts[0]) for each in starts]
        for segment in range(len(pool)):
            beam = _extended(beam, rules, pool, segment, width)
        best = min((each.selection for each in beam), key=lambda each: rounded(each.value))
        if not best.beats(starts[0]):
            break
        starts = [best]
    return starts[0]


def _extended(
    beam: list[_Node], rules: ScheduleRules, pool: np.ndarray, segment: int, width: int
) -> list[_Node]:
    """The beam one segment later. The first start stays in it, so that no pass ends worse than it began."""
    kept: list[_Node] = []
    states, tried, count = Counter[bytes](), set(), len(rules.devices)
    for node, leaving, entering in islice(_by_promise(beam, pool[segment], segment, count), _TRIES * width):
        chosen = node.selection.chosen.copy()
        chosen[segment, leaving], chosen[segment, entering] = False, True
        row = np.zeros((1, count), dtype=bool)
        row[0, pool[segment, chosen[segment] & (pool[segment] < count)]] = True
        if (trial := (id(node), row.tobytes())) in tried or node.ahead.breach(row):
            continue
        tried.add(trial)
        ahead = rules.segment(min(segment + 1, len(pool) - 1), node.ahead, row[0])
        states[key := ahead.state_key()] += 1
        if states[key] <= _ALIKE:
            stays = leaving == entering
            kept.append(
                _Node(node.selection if stays else node.selection.of(chosen), ahead, stays and node.is_start)
            )
        if len(kept) > width:
            break
    return kept


def _by_promise(
    beam: list[_Node], devices: np.ndarray, segment: int, count: int
) -> Iterator[tuple[_Node, int, int]]:
    """Each node with a slot that leaves and one that enters, the cheapest first. Equal slots leave it as it is."""
    values, members, real = [], [], devices < count
    for node in beam:
        own, is_open = np.flatnonzero(node.selection.chosen[segment]), ~real
        is_open[real] = node.ahead.allowed_additions(np.zeros((1, count), dtype=bool), 0, devices[real])
        changes = np.where(is_open, node.selection.exchanges(segment), np.inf)
        changes[0, own[0]] = 0.0 if is_open[own[0]] else np.inf
        if (barred := ~is_open[own]).any():  # one that cannot stay is the one to leave
            changes[barred.sum() > barred] = np.inf
        if node.is_start:
            yield node, own[0], own[0]
        values.append(node.selection.value + changes)
        members.append(own)
    table = rounded(np.array(values))
    order = np.argsort(table, axis=None, kind="stable")[: np.count_nonzero(table < np.inf)]
    for place, row, slot in zip(*np.unravel_index(order, table.shape), strict=True):
        yield beam[place], members[place][row], slot
