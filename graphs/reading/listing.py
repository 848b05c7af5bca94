"""What a file lists, in the one form that every format is parsed into."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import suggest
from .source import Source
from .values import tidy


class Edge(NamedTuple):
    line: int | None
    tail: str
    head: str
    weight: str | float | None = None
    mutual: bool = False  # the file says that it runs both ways
    start: str | None = None
    end: str | None = None  # with a start alone, it is an instant; "" stands for no bound
    closed: bool = False  # the end belongs to the interval
    spell_of: int | None = None  # spells of one edge share this, and do not add up


class Node(NamedTuple):
    line: int | None
    id: str
    name: str | None = None
    x: str | None = None
    y: str | None = None


@dataclass
class Listing:
    format: str
    edges: list[Edge]
    nodes: list[Node] | None = None  # None if the edges alone name the nodes
    directed: bool | None = None  # None if the file does not say


def lowered(attributes: Mapping[str, str]) -> dict[str, str]:
    return {tidy(name).lower(): value for name, value in attributes.items()}


def chosen_weights(source: Source, attributes: Sequence[Mapping[str, str]]) -> list[str | None]:
    """Each edge's weight, from its attributes, whose names are in lower case."""
    if source.options.unweighted:
        return [None] * len(attributes)
    names = sorted({name for each in attributes for name in each} - {"id", "key", "source", "target"})
    if source.options.weight:
        name = source.options.weight.lower()
        if name not in names:
            raise source.error(None, f"--weight: no edge has the attribute {name!r}. {suggest(name, names)}")
    else:
        name = next((name for name in ("weight", "value") if name in names), "")
        if name == "value":
            source.note("weights from the attribute 'value' (--weight)")
        elif not name and names:
            source.note(f"edge attributes {', '.join(map(repr, names[:8]))} unused (--weight)")
    return [each.get(name) for each in attributes]
