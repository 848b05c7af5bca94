"""From what a file lists to a graph: labels, direction, weights and windows, alike for every format."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..errors import TooLargeError
from ..temporal.contacts import Spells, gather_spells, limit_windows, snapshot_ranges
from ..temporal.graph import TimeVaryingGraph, from_snapshots
from ..temporal.labels import NodeOrder, natural_order
from ..temporal.snapshot import Snapshot, merge_edges
from .listing import Edges, Listing, Node, Times
from .source import Source, counted
from .symmetry import mirrored_rows
from .times import read_times, round_window, window_length, window_text
from .values import SHEET_ERROR, Cells, label, numbers, rough_number, tidy


def build(
    source: Source, listing: Listing, window: float | str | None, most_snapshots: int | None, union: bool
) -> TimeVaryingGraph:
    # The times come first, as they may exceed a limit.
    timed = _spells(source, listing.times) if listing.times and listing.times.starts.packed else None
    if timed and window is not None and not union:
        with _naming_the_window(source):
            limit_windows(timed[0].starts.min(), timed[0].stops.max(), window_length(window)[0])
    edges = listing.edges if isinstance(listing.edges, Edges) else listing.edges.edges()
    if not len(edges.ends) and not listing.nodes:
        raise source.error(None, "it has no edges. Check that it is the right file, and whole.")
    labels = _labels(source, listing, edges)
    order = NodeOrder(natural_order(labels.values()))
    _doubt_lookalikes(source, order.labels)
    ends = np.array([order.places[labels[id]] for id in edges.ids], np.int32)[edges.ends]
    directed = bool(listing.directed if source.options.directed is None else source.options.directed)
    if source.options.directed is None and listing.directed is None:
        source.note("direction not stated (--directed)")
    weights, weighted = _weights(source, edges)
    has_loops = (ends[:, 0] == ends[:, 1]).any()
    if timed:
        spells, dated = timed[0]._replace(ends=ends, weights=weights), timed[1]
        if directed or weighted:
            rows, ends = _arcs(source, ends, weights, [spells.starts, spells.stops], edges.mutual, directed)
            spells = spells.take(rows)._replace(ends=ends)
        length = _window(source, spells, dated, window, most_snapshots)
        if weighted:
            source.note("weights add within a snapshot")
        with _naming_the_window(source):
            snapshots = gather_spells(spells, math.inf if union else length, directed, weighted)
    else:
        rows, ends = _arcs(source, ends, weights, [], edges.mutual, directed)
        node_data = {order.places[labels[id]]: data for id, data in listing.node_data.items()}
        snapshots = [Snapshot(*merge_edges(ends[:, 0], ends[:, 1], weights[rows], directed), None, node_data)]
        if merged := len(rows) - len(snapshots[0].weights):
            source.note(f"{counted(merged, 'parallel edge')} merged, weights added")
        if window is not None:
            source.doubt("no times, so --window is unused")
    snapshots = [_checked(source, snapshot) if len(snapshot.weights) else snapshot for snapshot in snapshots]
    if has_loops:
        looped = np.unique(np.concatenate([each.sources[each.sources == each.targets] for each in snapshots]))
        source.note(f"{counted(len(looped), 'self-loop')} kept" if len(looped) else "no self-loop is left")
    return from_snapshots(order, snapshots, directed, _positions(source, listing.nodes or [], labels))


@contextmanager
def _naming_the_window(source: Source) -> Iterator[None]:
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(f"{source.path}: {error} See --window.") from None


def _checked(source: Source, snapshot: Snapshot) -> Snapshot:
    """A weight of 0 is no edge, in a list as in a matrix."""
    if not np.isfinite(snapshot.weights).all():
        raise source.error(None, "the weights of parallel edges add up to infinity. Scale them down.")
    if (kept := snapshot.weights != 0).all():
        return snapshot
    source.note("edges of weight 0 left out")
    return replace(
        snapshot,
        sources=snapshot.sources[kept],
        targets=snapshot.targets[kept],
        weights=snapshot.weights[kept],
    )


def _labels(source: Source, listing: Listing, edges: Edges) -> dict[str, Hashable]:
    """The label for each id. Names take the place of ids if every node has its own."""
    source.limit("nodes", len(listing.nodes or []))
    ids: dict[str, str] = {} if listing.nodes else dict.fromkeys(filter(None, edges.ids), "")
    for node in listing.nodes or []:
        if node.id in ids:
            raise source.error(node.line, f"the node {node.id!r} is declared twice. Give each its own id.")
        ids[node.id] = tidy(node.name or "")
    if unknown := [place for place, id in enumerate(edges.ids) if id not in ids]:
        row, side = np.argwhere(np.isin(edges.ends, unknown))[0]
        line, id = None if edges.lines is None else edges.lines[row], edges.ids[edges.ends[row, side]]
        if not id:
            raise source.error(line, "an edge lacks its source or target. Fill it in or remove it.")
        raise source.error(line, f"an edge names the node {id!r}, which is not declared. Add it.")
    if all(ids.values()) and len(set(ids.values())) == len(ids):
        return {text: label(name) for text, name in ids.items()}
    if any(ids.values()):
        source.note("nodes go by id, as some names are missing or repeated")
    return {text: label(text) for text in ids}


def _doubt_lookalikes(source: Source, labels: Collection[Hashable]) -> None:
    """Labels are never merged, but "Ann" beside "ann", or 7 beside 7.0, is often a slip."""
    if all(isinstance(name, int) for name in labels):
        return
    if all(str(name).endswith(".0") for name in labels):
        source.doubt(f"whole numbers written with a point, such as {next(iter(labels))!r}, stay text")
    seen: dict[str, Hashable] = {}
    for name in labels:
        if SHEET_ERROR.fullmatch(str(name)):
            source.doubt(f"a node is called {name!r}, which is a spreadsheet's error value")
        key = unicodedata.normalize("NFKC", str(name)).casefold().removesuffix(".0").rstrip(".")
        if (other := seen.setdefault(" ".join(key.split()), name)) != name:
            return source.doubt(f"labels that look alike, such as {other!r} and {name!r}, kept apart")


def _positions(source: Source, nodes: list[Node], labels: dict[str, Hashable]) -> dict | None:
    if not any(node.x for node in nodes):
        return None
    points = {labels[node.id]: (rough_number(node.x or ""), rough_number(node.y or "")) for node in nodes}
    usable = [point for point in points.values() if math.isfinite(sum(point))]
    if len(set(usable)) < 2:  # writers put every node at the origin when they have no layout
        return None
    whole = len(usable) == len(labels)
    source.note("coordinates from the file" if whole else "coordinates unused, as some nodes have none")
    return points if whole else None


def _weights(source: Source, edges: Edges) -> tuple[np.ndarray, bool]:
    """Each edge's weight, and whether the file gave any."""
    weights = None if source.options.unweighted else edges.weights
    if isinstance(weights, Cells):
        weights = numbers(source, weights, "weight")
    if weights is None or (missing := int(np.isnan(weights).sum())) == len(weights):
        source.note("no weights")
        return np.ones(len(edges.ends)), False
    source.note(f"weighted, with {counted(missing, 'missing weight')} taken as 1" if missing else "weighted")
    return np.nan_to_num(weights, nan=1.0, copy=False), True


def _arcs(
    source: Source,
    ends: np.ndarray,
    weights: np.ndarray,
    times: list[np.ndarray],
    mutual: np.ndarray,
    directed: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that make the graph's edges, and their ends: two arcs for a two-way edge, or one edge for two arcs."""
    rows = np.arange(len(ends), dtype=np.int32)
    if directed:
        returns = rows[mutual & (ends[:, 0] != ends[:, 1])]
        return np.append(rows, returns), np.concatenate([ends, ends[returns, ::-1]])
    rows = np.delete(rows, mirrored_rows(source, ends, weights, times, mutual))
    return rows, ends[rows]


def _spells(source: Source, times: Times) -> tuple[Spells, bool]:
    """The spells, as yet without their ends and weights, and whether the times are dates."""
    ends = weights = np.zeros(0)
    cells = times.starts + (times.ends or Cells())
    if not (filled := cells.filled()).any():
        raise source.error(cells[0][0], "no edge has a time. Fill them in, or leave them out with --columns.")
    values, dated = read_times(source, cells, times.zone)
    if times.ends is None:
        if not filled.all():
            raise source.error(
                cells[int(filled.argmin())][0], "the time is missing. Fill it in, or remove the row."
            )
        return Spells(ends, weights, values, values), dated
    (starts, stops), (has_start, has_end) = np.split(values, 2), np.split(filled, 2)
    starts = np.where(has_start, starts, values[filled].min())
    stops = np.where(has_end, stops, starts)
    if (backward := stops < starts).any():
        (line, start), (_, end) = times.starts[row := int(backward.argmax())], times.ends[row]
        raise source.error(line, f"the end {end!r} is before the start {start!r}. Swap them.")
    source.note("an interval that only touches a window is not in it")
    marks = times.open_start, times.open_stop, ~has_end
    return Spells(ends, weights, starts, stops, *marks, times.owners, times.fallback), dated


def _window(
    source: Source, spells: Spells, dated: bool, window: float | str | None, most: int | None
) -> float | None:
    first, last = float(spells.starts.min()), float(spells.stops.max())
    if window is not None:
        length, has_unit = window_length(window)
        if has_unit and not dated:
            if 30_000 < first < last < min(60_000, first + length):
                raise source.error(
                    None,
                    f"the times {first:.15g} to {last:.15g} may be a spreadsheet's day numbers, not seconds. "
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
