"""EPANET water networks."""

from __future__ import annotations

import re
from itertools import takewhile

from ..limits import count_rows
from ..listing import Edge, Listing, Node, collected
from ..names import chosen_weights
from ..source import Source
from .sections import Section, sections

_COMMENT = re.compile(r";.*")
_NODES = ("junctions", "reservoirs", "tanks")
# The columns that follow a link's id and its two nodes.
_LINKS = {"pipes": ("length", "diameter", "roughness"), "pumps": (), "valves": ("diameter",)}


def _name(section: Section) -> str:
    return section.heading[1:].partition("]")[0].strip().lower()


def read_epanet(source: Source) -> Listing:
    """Junctions, reservoirs and tanks are the nodes. Pipes, pumps and valves are edges that run both ways."""
    parts = list(takewhile(lambda each: _name(each) != "end", sections(source, "[")))
    for what, names in (("nodes", _NODES), ("edges", _LINKS)):
        uncommented = (
            re.sub(r"\n[ \t]*;[^\n]*", "", f"\n{each.text}") for each in parts if _name(each) in names
        )
        source.limit(what, sum(count_rows(text, comments="") for text in uncommented))
    points = {
        row.cells[0]: row.cells[1:3]
        for each in parts
        if _name(each) == "coordinates"
        for row in each.rows(_COMMENT)
    }
    nodes = [
        Node(line, cells[0], None, *points.get(cells[0], ()))
        for each in parts
        if _name(each) in _NODES
        for line, cells in each.rows(_COMMENT)
    ]
    links = [
        (row, _LINKS[_name(each)]) for each in parts if _name(each) in _LINKS for row in each.rows(_COMMENT)
    ]
    if not nodes and not links:
        raise source.error(1, "expected EPANET's [JUNCTIONS] and [PIPES]. See --format.")
    for (line, cells), _ in links:
        if len(cells) < 3:
            raise source.error(line, "a link needs an id and two nodes. Complete or remove it.")
    if any(
        re.search(r"\sclosed\b", each.text, re.IGNORECASE)
        for each in parts
        if _name(each) in ("pipes", "status")
    ):
        source.note("closed links kept")
    attributes = [dict(zip(names, row.cells[3:], strict=False)) for row, names in links]
    weights = chosen_weights(source, attributes, guess=False)
    edges = (
        Edge(row.line, row.cells[1], row.cells[2], w, True)
        for (row, _), w in zip(links, weights, strict=True)
    )
    return Listing("an EPANET network", collected(source, edges), nodes, False)
