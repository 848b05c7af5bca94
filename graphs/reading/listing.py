"""What a file lists, in the one form that every format is parsed into."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import islice
from typing import NamedTuple

import numpy as np

from .source import Source
from .texts import Texts, Vocabulary
from .values import Cells


class Edge(NamedTuple):
    line: int | None
    tail: str
    head: str
    weight: str | None = None
    mutual: bool = False  # the file says that it runs both ways


class Node(NamedTuple):
    line: int | None
    id: str
    name: str | None = None
    x: str | None = None
    y: str | None = None


class Edges(NamedTuple):
    """All of a file's edges, in columns."""

    ids: Sequence[str]
    ends: np.ndarray  # a row for each edge: the places of its tail and its head in `ids`
    weights: Cells | np.ndarray | None
    mutual: np.ndarray
    lines: np.ndarray | None = None


class Times(NamedTuple):
    """When each edge stands. An empty start or end is no bound. The last four are as in `Spells`."""

    starts: Cells
    ends: Cells | None  # None if every edge is an instant, at its start
    zone: tzinfo | None = None
    open_start: np.ndarray | bool = False
    open_stop: np.ndarray | bool = True
    owners: np.ndarray | None = None
    fallback: np.ndarray | bool = False


@dataclass
class Listing:
    format: str
    edges: Edges | EdgeCollector  # which has yet to number the nodes
    nodes: list[Node] | None = None  # None if the edges alone name the nodes
    directed: bool | None = None  # None if the file does not say
    times: Times | None = None
    node_data: Mapping[str, dict] = field(default_factory=dict)


class EdgeCollector:
    """Takes edges a block at a time, and holds them to the limits as they come."""

    def __init__(self, source: Source) -> None:
        self._source, self._count = source, 0
        self._ids, self._weights = Vocabulary(), Cells()
        self._blocks = [(np.zeros(0, bool), np.zeros(0, np.int32))]

    def add(
        self,
        lines: Sequence[int] | np.ndarray,
        ends: Sequence[Sequence[str] | Texts],
        weights: Sequence[str] | Texts,
        mutual: Sequence[bool] | bool,
    ) -> None:
        """`ends` holds the tails and the heads. `weights` is empty if the file has no column for them."""
        size, lines = len(lines), np.asarray(lines, np.int32)
        for ids in ends:
            self._ids.add(Texts.of(ids))
        self._blocks.append((np.full(size, mutual, bool), lines))
        self._weights.add(lines, weights)
        self._count += size
        self._source.limit("nodes", self._ids.at_least())
        self._source.limit("edges", self._count)

    def edges(self) -> Edges:
        self._source.limit("nodes", self._ids.at_least(with_latest=True))
        ids, places = self._ids.numbered()
        self._source.limit("nodes", len(ids))
        ends = np.column_stack([np.concatenate([np.zeros(0, np.int32), *places[side::2]]) for side in (0, 1)])
        mutual, lines = zip(*self._blocks, strict=True)
        return Edges(ids, ends, self._weights, np.concatenate(mutual), np.concatenate(lines))


def collected(source: Source, edges: Iterable[Edge]) -> Edges:
    collector, edges = EdgeCollector(source), iter(edges)
    while batch := list(islice(edges, 10_000)):
        lines, tails, heads, weights, mutual = zip(*batch, strict=True)
        collector.add([line or 0 for line in lines], (tails, heads), [each or "" for each in weights], mutual)
    return collector.edges()
