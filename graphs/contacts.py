"""Timestamped edges, gathered into snapshots."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .checks import finite_number, positive_number
from .errors import InputError, TooLargeError
from .labels import NodeOrder, natural_order
from .snapshot import Snapshot, merge_edges

MAX_WINDOWS = 2_000_000
MAX_APPEARANCES = 20_000_000


class Spells(NamedTuple):
    """Edges that each last from a start to a stop, which is the same for an instant."""

    ends: np.ndarray
    weights: np.ndarray
    starts: Sequence[float]
    stops: Sequence[float]
    closed: np.ndarray  # whether the stop belongs to the spell
    owners: np.ndarray  # equal for the spells of one edge, which do not add up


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


def snapshot_ranges(spells: Spells, window: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last snapshot of each spell. An infinite window makes one snapshot."""
    distinct = sorted({*spells.starts, *spells.stops})
    places: Sequence[tuple[int, Any]] = [(0 if window else number, 0) for number in range(len(distinct))]
    if window is not None and window != math.inf:
        # Exact decimals, so that t = 0.3 opens the fourth window of 0.1.
        first, width = Fraction(str(distinct[0])), Fraction(str(window))
        places = [divmod(Fraction(str(time)) - first, width) for time in distinct]
        if places[-1][0] >= MAX_WINDOWS:
            raise TooLargeError(
                f"window={window} cuts the times {distinct[0]} to {distinct[-1]} into {places[-1][0] + 1:,} "
                f"snapshots; the limit is {MAX_WINDOWS:,}. Use a longer window, in the unit of the times."
            )
    place_of = dict(zip(distinct, places, strict=True))
    firsts = np.array([place_of[time][0] for time in spells.starts])
    lasts = np.array([place_of[time][0] for time in spells.stops])
    on_border = np.array([not place_of[time][1] for time in spells.stops])
    return firsts, np.maximum(firsts, lasts - (on_border & ~spells.closed))


def gather_spells(spells: Spells, window: float | None, directed: bool, add: bool) -> list[Snapshot]:
    """One snapshot for each window. Weights add or, without `add`, every edge has weight 1."""
    firsts, lasts = snapshot_ranges(spells, window)
    lengths = lasts - firsts + 1
    if (total := int(lengths.sum())) > max(MAX_APPEARANCES, len(lengths)):
        raise TooLargeError(
            f"The snapshots would hold {total:,} edges in all; the limit is {MAX_APPEARANCES:,}. "
            "Use a longer window."
        )
    rows = np.repeat(np.arange(len(lengths)), lengths)
    windows = np.arange(total) - np.repeat(np.cumsum(lengths) - lengths - firsts, lengths)
    keys = np.array([spells.ends[rows, 0], spells.owners[rows], windows])
    order = np.lexsort((-spells.weights[rows], *keys))
    # Of one edge's spells in a window, the heaviest stands.
    order = order[np.append(True, np.diff(keys[:, order]).any(axis=0))]
    rows, windows = rows[order], windows[order]

    empty = Snapshot(*merge_edges([], [], [], directed), members=np.empty(0, dtype=np.int32))
    snapshots = [empty] * (int(windows[-1]) + 1)
    for start, stop in pairwise(np.flatnonzero(np.diff(windows, prepend=-1, append=-1))):
        ends, weights = spells.ends[rows[start:stop]], spells.weights[rows[start:stop]]
        sources, targets, sums = merge_edges(ends[:, 0], ends[:, 1], weights, directed)
        snapshots[windows[start]] = Snapshot(
            sources, targets, sums if add else np.ones_like(sums), np.unique(ends)
        )
    return snapshots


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
    if window is not None:
        positive_number("window", window)
    times = [row[0] for row in table]
    spells = Spells(ends, weights, times, times, np.ones(len(table), dtype=bool), np.arange(len(table)))
    return order, gather_spells(spells, window, directed, weighted or count)
