"""Timestamped edges, gathered into snapshots."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from .checks import finite_number, positive_number
from .errors import InputError, TooLargeError
from .labels import NodeOrder, natural_order
from .snapshot import Snapshot, merge_edges

MAX_WINDOWS = 2_000_000


def _checked_rows(rows: Iterable[Sequence[Any]]) -> list[tuple]:
    checked: list[tuple] = []
    for number, given in enumerate(rows):
        row = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else ()
        if len(row) not in (3, 4):
            raise InputError(f"rows[{number}] must be (t, i, j) or (t, i, j, weight); got {given!r}.")
        if checked and len(row) != len(checked[0]):
            raise InputError(f"rows[{number}] differs in length from rows[0]. Give all a weight, or none.")
        finite_number(f"The time in rows[{number}]", row[0])
        if len(row) == 4:
            finite_number(f"The weight in rows[{number}]", row[3])
        if not all(isinstance(label, Hashable) and label is not None for label in row[1:3]):
            raise InputError(f"rows[{number}]: node labels must be hashable and not None; got {given!r}.")
        checked.append(tuple(item.item() if isinstance(item, np.generic) else item for item in row))
    if not checked:
        raise InputError("rows is empty. Give at least one (t, i, j).")
    return checked


def _window_numbers(times: list[Any], window: float | None) -> np.ndarray:
    distinct = sorted(set(times))
    numbers: Sequence[int] = range(len(distinct))
    if window is not None:
        positive_number("window", window)
        # Exact decimals, so that t = 0.3 opens the fourth window of 0.1.
        first, width = Fraction(str(distinct[0])), Fraction(str(window))
        numbers = [(Fraction(str(time)) - first) // width for time in distinct]
        if numbers[-1] >= MAX_WINDOWS:
            raise TooLargeError(
                f"window={window} cuts the times {distinct[0]} to {distinct[-1]} into {numbers[-1] + 1:,} "
                f"snapshots; the limit is {MAX_WINDOWS:,}. Use a longer window, in the unit of the times."
            )
    number_of = dict(zip(distinct, numbers, strict=True))
    return np.array([number_of[time] for time in times])


def gather_contacts(
    rows: Iterable[Sequence[Any]],
    window: float | None,
    directed: bool,
    count: bool,
    nodes: Iterable[Hashable] | None,
) -> tuple[NodeOrder, list[Snapshot]]:
    """The node order and one snapshot for each window. See `TimeVaryingGraph.from_edges`."""
    table = _checked_rows(rows)
    labels = [label for row in table for label in row[1:3]]
    order = NodeOrder(natural_order(labels) if nodes is None else nodes)
    order.require(labels, "rows")
    ends = np.array([order.places[label] for label in labels], dtype=np.int32).reshape(-1, 2)
    weighted = len(table[0]) == 4
    weights = np.array([row[3] for row in table], dtype=float) if weighted else np.ones(len(table))
    windows = _window_numbers([row[0] for row in table], window)

    empty = Snapshot(*merge_edges([], [], [], directed), members=np.empty(0, dtype=np.int32))
    snapshots = [empty] * (int(windows.max()) + 1)
    by_window = np.argsort(windows, kind="stable")
    cuts = np.flatnonzero(np.diff(windows[by_window], prepend=-1, append=-1))
    for start, stop in pairwise(cuts):
        chosen = by_window[start:stop]
        sources, targets, sums = merge_edges(ends[chosen, 0], ends[chosen, 1], weights[chosen], directed)
        values = sums if weighted or count else np.ones_like(sums)
        snapshots[windows[chosen[0]]] = Snapshot(sources, targets, values, np.unique(ends[chosen]))
    return order, snapshots
