"""From what a file lists to a graph: labels, direction, weights and windows, alike for every format."""

from __future__ import annotations

import math
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

from ..contacts import Spells, gather_spells, snapshot_ranges
from ..errors import TooLargeError
from ..labels import NodeOrder, natural_order
from ..snapshot import Snapshot, merge_edges
from ..temporal import TimeVaryingGraph, from_snapshots
from .listing import Edge, Listing, Node
from .source import Source, counted
from .times import read_times, round_window, window_length, window_text
from .values import label, numbers, rough_number, tidy


def build(
    source: Source, listing: Listing, window: float | str | None, most_snapshots: int | None, union: bool
) -> TimeVaryingGraph:
    if not listing.edges and not listing.nodes:
        raise source.error(None, "it has no edges. Check that it is the right file, and whole.")
    labels = _labels(source, listing)
    _doubt_lookalikes(source, labels.values())
    order = NodeOrder(natural_order(labels.values()))
    places = {text: order.places[name] for text, name in labels.items()}
    directed = bool(listing.directed if source.options.directed is None else source.options.directed)
    if source.options.directed is None and listing.directed is None:
        source.note("direction not stated (--directed)")
    edges, weighted = _with_weights(source, listing.edges)
    timed = any(edge.start is not None for edge in edges)
    if directed:
        edges += [
            edge._replace(tail=edge.head, head=edge.tail)
            for edge in edges
            if edge.mutual and edge.tail != edge.head
        ]
    elif weighted or not timed:
        edges = _without_mirrors(source, edges, places)
    ends = np.array([(places[edge.tail], places[edge.head]) for edge in edges], dtype=np.int32).reshape(-1, 2)
    weights = np.array([edge.weight for edge in edges], dtype=float)
    if loops := len(set(ends[ends[:, 0] == ends[:, 1], 0].tolist())):
        source.note(f"{counted(loops, 'self-loop')} kept")
    if timed:
        spells, dated = _spells(source, edges, ends, weights)
        length = _window(source, spells, dated, window, most_snapshots)
        if weighted:
            source.note("weights add within a snapshot")
        try:
            snapshots = gather_spells(spells, math.inf if union else length, directed, weighted)
        except TooLargeError as error:
            raise TooLargeError(f"{source.path}: {error} See --window.") from None
    else:
        snapshots = [Snapshot(*merge_edges(ends[:, 0], ends[:, 1], weights, directed))]
        if merged := len(edges) - len(snapshots[0].weights):
            source.note(f"{counted(merged, 'parallel edge')} merged, weights added")
        if window is not None:
            source.note("no times, so --window is unused")
    if not all(np.isfinite(snapshot.weights).all() for snapshot in snapshots if len(snapshot.weights)):
        raise source.error(None, "the weights of parallel edges add up to infinity. Scale them down.")
    return from_snapshots(order, snapshots, directed, _positions(source, listing.nodes or [], labels))


def _labels(source: Source, listing: Listing) -> dict[str, Hashable]:
    """The label for each id. Names take the place of ids if every node has its own."""
    ids: dict[str, str] = {}
    for node in listing.nodes or []:
        if node.id in ids:
            raise source.error(node.line, f"the node {node.id!r} is declared twice. Give each its own id.")
        ids[node.id] = tidy(node.name or "")
    for edge in listing.edges:
        for end in (edge.tail, edge.head):
            if end not in ids:
                if not end:
                    raise source.error(
                        edge.line, "an edge lacks its source or target. Fill it in or remove it."
                    )
                if listing.nodes:
                    raise source.error(
                        edge.line, f"an edge names the node {end!r}, which is not declared. Add it."
                    )
                ids[end] = ""
                source.limit_nodes(len(ids))
    source.limit_nodes(len(ids))
    if all(ids.values()) and len(set(ids.values())) == len(ids):
        return {text: label(name) for text, name in ids.items()}
    if any(ids.values()):
        source.note("nodes go by id, as some names are missing or repeated")
    return {text: label(text) for text in ids}


def _doubt_lookalikes(source: Source, labels: Iterable[Hashable]) -> None:
    """Labels are never merged, but "Ann" beside "ann", or 7 beside 7.0, is often a slip."""
    seen: dict[str, Hashable] = {}
    for name in labels:
        key = unicodedata.normalize("NFKC", str(name)).casefold().removesuffix(".0").rstrip(".")
        if (other := seen.setdefault(" ".join(key.split()), name)) != name:
            return source.doubt(f"labels that look alike, such as {other!r} and {name!r}, kept apart")


def _positions(source: Source, nodes: list[Node], labels: dict[str, Hashable]) -> dict | None:
    points = {labels[node.id]: (rough_number(node.x or ""), rough_number(node.y or "")) for node in nodes}
    usable = [point for point in points.values() if math.isfinite(sum(point))]
    if len(set(usable)) < 2:  # writers put every node at the origin when they have no layout
        return None
    whole = len(usable) == len(labels)
    source.note("coordinates from the file" if whole else "coordinates unused, as some nodes have none")
    return points if whole else None


def _with_weights(source: Source, edges: list[Edge]) -> tuple[list[Edge], bool]:
    missing = sum(edge.weight in (None, "") for edge in edges)
    if source.options.unweighted or missing == len(edges):
        source.note("no weights")
        return [edge._replace(weight=1.0) for edge in edges], False
    source.note(f"weighted, with {counted(missing, 'missing weight')} taken as 1" if missing else "weighted")
    cells = [(edge.line, edge.weight or "1") for edge in edges if not isinstance(edge.weight, float)]
    values = iter(numbers(source, cells, "weight"))
    return [
        edge if isinstance(edge.weight, float) else edge._replace(weight=float(next(values)))
        for edge in edges
    ], True


def _without_mirrors(source: Source, edges: list[Edge], places: dict[str, int]) -> list[Edge]:
    """An undirected edge that is listed once in each direction, with the same weight, is one edge."""
    listed: dict[tuple, list] = defaultdict(list)
    for edge in edges:
        if not edge.mutual:
            listed[edge.tail, edge.head, edge.start, edge.end].append(edge.weight)
    mirrors = {
        (tail, head, *times)
        for (tail, head, *times), weights in listed.items()
        if places[tail] > places[head] and sorted(weights) == sorted(listed.get((head, tail, *times), ()))
    }
    if mirrors:
        source.note(f"{counted(len(mirrors), 'edge')} listed both ways counted once")
    return [
        edge for edge in edges if edge.mutual or (edge.tail, edge.head, edge.start, edge.end) not in mirrors
    ]


def _spells(source: Source, edges: list[Edge], ends: np.ndarray, weights: np.ndarray) -> tuple[Spells, bool]:
    cells = [(edge.line, text) for edge in edges for text in (edge.start, edge.end) if text]
    if not cells:
        raise source.error(
            edges[0].line, "no edge has a time. Fill them in, or leave them out with --columns."
        )
    times, dated = read_times(source, cells)
    value = {text: time for (_, text), time in zip(cells, times, strict=True)}
    first, last = min(times), max(times)
    starts, stops, closed = [], [], []
    for edge in edges:
        if edge.start == "" and edge.end is None:
            raise source.error(edge.line, "the time is missing. Fill it in, or remove the row.")
        start = value[edge.start] if edge.start else first
        stop = value[edge.end] if edge.end else start if edge.start and edge.end is None else last
        if stop < start:
            raise source.error(
                edge.line, f"the end {edge.end!r} is before the start {edge.start!r}. Swap them."
            )
        starts.append(start)
        stops.append(stop)
        closed.append(edge.closed or not edge.end or start == stop)
        if edge.end:
            source.note(f"intervals {'include' if edge.closed else 'exclude'} their end")
    owners = [-1 - place if edge.spell_of is None else edge.spell_of for place, edge in enumerate(edges)]
    return Spells(ends, weights, starts, stops, np.array(closed), np.array(owners)), dated


def _window(
    source: Source, spells: Spells, dated: bool, window: float | str | None, most: int | None
) -> float | None:
    first, last = min(spells.starts), max(spells.stops)
    if window is not None:
        length, has_unit = window_length(window)
        if has_unit and not dated:
            if 30_000 < first < last < min(60_000, first + length):
                raise source.error(
                    None,
                    f"the times {first} to {last} may be a spreadsheet's day numbers, not seconds. "
                    "Give --window as a plain number, in the file's unit of time.",
                )
            source.note("times taken as seconds")
        source.note(f"windows of {window_text(length, dated or has_unit)}")
        return length
    count = int(snapshot_ranges(spells, None)[1].max()) + 1
    if most is None or count <= most or first == last:
        source.note("a snapshot for each distinct time (--window)")
        return None
    seconds = dated or 1e8 < first < 5e9
    length = round_window(last - first, max(1, most // 5), seconds)
    source.note(
        f"windows of {window_text(length, seconds)} chosen, as {count:,} snapshots would be too many (--window)"
    )
    return length
