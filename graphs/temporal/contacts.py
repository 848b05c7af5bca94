"""Timestamped edges, gathered into snapshots."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..checks import finite_number, positive_number
from ..errors import InputError, TooLargeError
from .labels import NodeOrder, natural_order
from .snapshot import Snapshot, merge_edges

MAX_WINDOWS = 2_000_000
MAX_APPEARANCES = 20_000_000


class Spells(NamedTuple):
    """Edges that each last from a start to a stop, which is the same for an instant."""

    ends: np.ndarray
    weights: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    open_start: np.ndarray | bool = False  # the start does not belong to the spell
    open_stop: np.ndarray | bool = False
    endless: np.ndarray | bool = False  # it lasts to the last snapshot, whatever its stop
    owners: np.ndarray | None = None  # equal for the spells of one edge, which do not add up
    fallback: np.ndarray | bool = False  # its weight stands only where its edge has no other

    def take(self, rows: np.ndarray) -> Spells:
        parts: list[Any] = [part[rows] if isinstance(part, np.ndarray) else part for part in self]
        return Spells(*parts)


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


def limit_windows(first: float, last: float, window: float) -> None:
    if (count := (Fraction(str(last)) - Fraction(str(first))) // Fraction(str(window)) + 1) > MAX_WINDOWS:
        raise TooLargeError(
            f"window={window} cuts the times {float(first):.15g} to {float(last):.15g} into {count:,} "
            f"snapshots; the limit is {MAX_WINDOWS:,}. Use a longer window, in the unit of the times."
        )


def _windows(times: np.ndarray, window: float) -> tuple[np.ndarray, np.ndarray]:
    """The window of each of the sorted times, and whether it lies on that window's first instant."""
    # Exact decimals, so that t = 0.3 opens the fourth window of 0.1.
    first, width = Fraction(str(times[0])), Fraction(str(window))
    rounded, length = times.astype(float), float(window)
    places, rest = np.divmod(rounded - rounded[0], length)
    on_border, largest = rest == 0, np.abs(rounded).max()
    if length % 1 or largest >= 2**52 or np.any(rounded % 1):  # or else the floats are exact
        rounding = 8 * np.finfo(float).eps * (largest + length)
        for near in np.flatnonzero(np.minimum(rest, length - rest) <= rounding):
            place, beyond = divmod(Fraction(str(times[near])) - first, width)
            places[near], on_border[near] = place, not beyond
    return places.astype(np.int64), on_border


def snapshot_ranges(spells: Spells, window: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last snapshot of each spell. An infinite window makes one snapshot.

    A spell whose stop only touches a window is not in it. Without a window the snapshots are instants,
    and a spell is in those of its ends that belong to it. Every spell is in at least one snapshot.
    """
    if window == math.inf:
        return np.zeros(len(spells.starts), int), np.zeros(len(spells.starts), int)
    if window is not None:
        limit_windows(spells.starts.min(), spells.stops.max(), window)
    size, lasting = len(spells.starts), np.flatnonzero(spells.starts != spells.stops)
    distinct, codes = np.unique(np.append(spells.starts, spells.stops[lasting]), return_inverse=True)
    firsts, lasts = codes[:size], codes[:size].copy()
    lasts[lasting] = codes[size:]
    if window is None:
        lasts = np.maximum(firsts, np.where(spells.endless, len(distinct) - 1, lasts - spells.open_stop))
        return np.minimum(firsts + spells.open_start, lasts), lasts
    places, on_border = _windows(distinct, window)
    firsts, lasts = places[firsts], np.maximum(places[firsts], places[lasts] - on_border[lasts])
    return firsts, np.where(spells.endless, lasts.max(), lasts)


def gather_spells(spells: Spells, window: float | None, directed: bool, add: bool) -> list[Snapshot]:
    """One snapshot for each window. Weights add or, without `add`, every edge has weight 1."""
    firsts, lasts = snapshot_ranges(spells, window)
    if (count := int(lasts.max()) + 1) > MAX_WINDOWS:
        raise TooLargeError(
            f"The distinct times would make {count:,} snapshots; the limit is {MAX_WINDOWS:,}. Give a window."
        )
    lengths = lasts - firsts + 1
    if (total := int(lengths.sum())) > max(MAX_APPEARANCES, len(lengths)):
        raise TooLargeError(
            f"The snapshots would hold {total:,} edges in all; the limit is {MAX_APPEARANCES:,}. "
            "Use a longer window."
        )
    rows = np.repeat(np.arange(len(lengths)), lengths)
    windows = np.arange(total) - np.repeat(np.cumsum(lengths) - lengths - firsts, lengths)
    if spells.owners is None:
        order = np.argsort(windows, kind="stable")
    else:  # of one edge's spells in a window, the heaviest stands
        keys = np.array([spells.ends[rows, 0], spells.owners[rows], windows])
        order = np.lexsort((np.where(spells.fallback, np.inf, -spells.weights)[rows], *keys))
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
    times = np.array([row[0] for row in table], dtype=object)  # so that large integers stay exact
    return order, gather_spells(Spells(ends, weights, times, times), window, directed, weighted or count)
