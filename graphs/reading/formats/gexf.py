"""GEXF, static or dynamic."""

from __future__ import annotations

import math
import re
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from ..listing import Edge, Listing, Node, Times, collected
from ..names import weight_attribute
from ..source import Source
from ..times import read_times, time_zone
from ..values import Cells
from .xml_tree import Element, default_direction, edge_of, node_id, parse_xml


class Spell(NamedTuple):
    """An empty start or end is no bound."""

    start: str = ""
    end: str = ""
    open_start: bool = False
    open_end: bool = False


class _Entry(NamedTuple):
    edge: Edge
    spell: Spell
    owner: int
    fallback: bool = False


def _bound(element: Element, name: str) -> tuple[str, bool]:
    """The time, and whether it is open. Some writers give `startopen` as a flag beside `start`."""
    time, opened = element.get(name), element.get(f"{name}open")
    if opened.lower() in ("true", "false"):
        return time, opened.lower() == "true"
    return time or opened, bool(opened)


def _own_spell(element: Element) -> list[Spell]:
    if time := element.get("timestamp"):
        return [Spell(time, time)]
    (start, open_start), (end, open_end) = _bound(element, "start"), _bound(element, "end")
    return [Spell(start, end, open_start, open_end)] if start or end else []


def _spells(element: Element) -> list[Spell]:
    groups = [element, *(child for child in element.children if child.tag in ("spells", "slices"))]
    items = [item for group in groups for item in group.children if item.tag in ("spell", "slice")]
    listed = [spell for item in items for spell in _own_spell(item)]
    listed += [Spell(time, time) for time in re.findall(r"[^<>\[\],\s]+", element.get("timestamps"))]
    for left, start, end, right in re.findall(r"([\[(])([^,]+),([^\])]+)([\])])", element.get("intervals")):
        listed.append(Spell(start.strip(), end.strip(), left == "(", right == ")"))

    def bounded(time: str) -> str:
        return "" if time.lower() in ("-infinity", "infinity", "-inf", "inf") else time

    return [
        Spell(bounded(start), bounded(end), *opens) for start, end, *opens in listed or _own_spell(element)
    ]


def _overlaps(
    source: Source, zone: tzinfo | None, line: int, these: list[Spell], those: list[Spell]
) -> list[Spell]:
    """The times in both lists. An empty list stands for all time."""
    texts = [text for spell in these + those for text in spell[:2] if text]
    if not these or not those or not texts:
        return these or those
    time = dict(zip(texts, read_times(source, Cells([line] * len(texts), texts), zone)[0], strict=True))
    common = []
    for one in these:
        for other in those:
            later = max(one, other, key=lambda spell: (time.get(spell.start, -math.inf), spell.open_start))
            sooner = min(one, other, key=lambda spell: (time.get(spell.end, math.inf), not spell.open_end))
            start, end = time.get(later.start, -math.inf), time.get(sooner.end, math.inf)
            if start < end or (start == end and not (later.open_start or sooner.open_end)):
                common.append(Spell(later.start, sooner.end, later.open_start, sooner.open_end))
    return common


def _zone(source: Source, graph: Element) -> tzinfo | None:
    if not (name := graph.get("timezone")):
        return None
    try:
        zone = time_zone(name)
    except ValueError:
        raise source.error(
            graph.line, f"the time zone {name!r} is unknown here. Write one such as Europe/Rome or +01:00."
        ) from None
    source.note(f"time zone {name}")
    return zone


def _edge_values(
    graph: Element, edges: list[Element]
) -> tuple[list[dict[str, str]], list[dict[str, list[Element]]]]:
    """By title, each edge's lasting attributes, and those that it has for a time."""
    groups = (group for group in graph.find("attributes") if group.get("class") == "edge")
    declared = [attribute for group in groups for attribute in group.find("attribute")]
    titles = {each.get("id"): each.get("title", each.get("id")).lower() for each in declared}
    defaults = {
        titles[each.get("id")]: item.text.strip() for each in declared for item in each.find("default")
    }
    lasting = [defaults | ({"weight": edge.get("weight")} if edge.get("weight") else {}) for edge in edges]
    passing: list[dict[str, list[Element]]] = [{} for _ in edges]
    for edge, values, changes in zip(edges, lasting, passing, strict=True):
        for item in edge.own("attvalue"):
            title = titles.get(id := item.get("for") or item.get("id"), id.lower())
            if _spells(item):
                changes.setdefault(title, []).append(item)
            elif title != "networkx_key":
                values[title] = item.get("value")
    return lasting, passing


def read_gexf(source: Source) -> Listing:
    _, graph = parse_xml(source, "gexf")
    nodes, lives = [], {}
    for node in graph.find("node"):
        point = next((each.attributes for each in node.own("position")), {})
        nodes.append(
            Node(node.line, node_id(source, node), node.get("label"), point.get("x"), point.get("y"))
        )
        lives[node.get("id")] = _spells(node)
    zone, directed = _zone(source, graph), default_direction(source, graph, "defaultedgetype")
    elements = list(graph.find("edge"))
    lasting, passing = _edge_values(graph, elements)
    samples = [
        {title: items[0].get("value") for title, items in changes.items()} | values
        for values, changes in zip(lasting, passing, strict=True)
    ]
    name = weight_attribute(source, samples)
    entries = []
    for number, element in enumerate(elements):
        edge = edge_of(source, element, directed)._replace(weight=lasting[number].get(name) if name else None)
        if not (spells := _spells(element)):  # then it lasts while both its nodes do
            tail, head = lives.get(edge.tail, []), lives.get(edge.head, [])
            if not (spells := _overlaps(source, zone, element.line, tail, head)) and tail:
                source.note("edges whose nodes never meet left out")
                continue
        entries += [_Entry(edge, spell, number, fallback=True) for spell in spells or [Spell()]]
        for item in passing[number].get(name or "weight", []):
            source.note("a weight that changes within a snapshot takes its largest stated value")
            changed = edge._replace(line=item.line, weight=item.get("value"))
            common = _overlaps(source, zone, item.line, _spells(item), spells)
            entries += [_Entry(changed, spell, number) for spell in common]
    edges = collected(source, (entry.edge for entry in entries))
    times = _times(entries, zone) if any(any(entry.spell[:2]) for entry in entries) else None
    one_way = not edges.mutual.all() if entries else directed
    return Listing("dynamic GEXF" if times else "GEXF", edges, nodes, one_way, times)


def _times(entries: list[_Entry], zone: tzinfo | None) -> Times:
    edges, spells, owners, fallback = zip(*entries, strict=True)
    starts, ends, open_start, open_end = zip(*spells, strict=True)
    lines = [edge.line for edge in edges]
    opens = np.array(open_start) & np.array(list(map(bool, starts))), np.array(open_end)
    return Times(Cells(lines, starts), Cells(lines, ends), zone, *opens, np.array(owners), np.array(fallback))
