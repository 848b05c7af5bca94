"""GraphML and GEXF. Parsed here, so that entities are refused and every message has a line."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from .listing import Edge, Listing, Node, chosen_weights, lowered
from .source import Source
from .times import read_times
from .values import tidy

Spell = tuple[str, str | None, bool]  # start, end, and whether the end belongs to it


@dataclass(slots=True)
class Element:
    tag: str
    line: int
    attributes: dict[str, str]
    children: list[Element] = field(default_factory=list)
    text: str = ""

    def get(self, name: str, default: str = "") -> str:
        return tidy(self.attributes.get(name, default))

    def find(self, tag: str) -> Iterator[Element]:
        """Every such element below this one, in the file's order."""
        waiting = self.children[::-1]
        while waiting:
            element = waiting.pop()
            if element.tag == tag:
                yield element
            waiting += element.children[::-1]


def _parse(source: Source, root: str) -> tuple[Element, Element]:
    """The document, with names in lower case and without prefixes, and its one graph."""
    text = source.text.lstrip()
    skipped = source.text.count("\n", 0, len(source.text) - len(text))
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    stack = [Element("", 0, {})]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(
            tag.rpartition(":")[2].lower(), parser.CurrentLineNumber + skipped, lowered(attributes)
        )
        stack[-1].children.append(element)
        stack.append(element)

    def characters(data: str) -> None:
        if not stack[-1].children:
            stack[-1].text += data

    def refuse(*_: object) -> NoReturn:
        raise source.error(
            parser.CurrentLineNumber + skipped,
            "XML with entity declarations is refused. Remove the DOCTYPE, and write the entities out.",
        )

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.CharacterDataHandler = characters
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(text.encode(), True)
    except expat.ExpatError as error:
        raise source.error(
            error.lineno + skipped,
            f"the XML is broken ({expat.ErrorString(error.code)}). Mend it or export it again.",
        ) from None
    top = stack[0].children[0]
    graphs = [child for child in top.children if child.tag == "graph"]
    if top.tag != root or len(graphs) != 1:
        raise source.error(top.line, f"expected one <graph> in <{root}>; found {len(graphs)} in <{top.tag}>.")
    return top, graphs[0]


def _ends(source: Source, edge: Element, directed: bool) -> Edge:
    kind = (edge.get("directed") or edge.get("type")).lower()
    if kind not in ("", "true", "1", "directed", "false", "0", "undirected", "mutual"):
        raise source.error(edge.line, f"an edge's direction cannot be {kind!r}. Correct it.")
    one_way = kind in ("true", "1", "directed") if kind else directed
    return Edge(edge.line, edge.get("source"), edge.get("target"), mutual=not one_way)


def _default_direction(source: Source, graph: Element, attribute: str) -> bool:
    kind = graph.get(attribute).lower()
    if kind not in ("", "directed", "undirected", "mutual"):
        raise source.error(graph.line, f"{attribute} must be directed or undirected; got {kind!r}.")
    return kind == "directed"


def _id(source: Source, node: Element) -> str:
    if not node.get("id"):
        raise source.error(node.line, "a node has no id. Give it one.")
    return node.get("id")


def read_graphml(source: Source) -> Listing:
    top, graph = _parse(source, "graphml")
    for element in graph.find("hyperedge"):
        raise source.error(element.line, "hyperedges are not read. Write each as plain edges.")
    keys = {key.get("id"): key for key in top.children if key.tag == "key"}
    names = {id: key.get("attr.name", id).lower() for id, key in keys.items()}
    defaults = {
        kind: {
            names[id]: default.text.strip()
            for id, key in keys.items()
            if key.get("for", "all") in (kind, "all")
            for default in key.find("default")
        }
        for kind in ("node", "edge")
    }

    def data(element: Element) -> dict[str, str]:
        items = (item for item in element.children if item.tag == "data")
        own = {names.get(item.get("key"), item.get("key").lower()): item.text.strip() for item in items}
        return defaults[element.tag] | own

    nodes = []
    for place, node in enumerate(graph.find("node")):
        values = data(node)
        point = next((shape.attributes for shape in node.find("geometry")), values)  # as yEd writes it
        # igraph and yEd number their nodes n0, n1, ... and keep the user's names apart.
        name = values.get("name") or next((each.text for each in node.find("nodelabel")), None)
        x, y = point.get("x", values.get("longitude")), point.get("y", values.get("latitude"))
        nodes.append(
            Node(node.line, _id(source, node), name if node.get("id") == f"n{place}" else None, x, y)
        )
    directed = _default_direction(source, graph, "edgedefault")
    elements = list(graph.find("edge"))
    weights = chosen_weights(source, [data(edge) for edge in elements])
    edges = [
        _ends(source, edge, directed)._replace(weight=w) for edge, w in zip(elements, weights, strict=True)
    ]
    return Listing("GraphML", edges, nodes, directed or not all(edge.mutual for edge in edges))


def _own_spell(element: Element) -> list[Spell]:
    if element.get("timestamp"):
        return [(element.get("timestamp"), None, True)]
    start, end = (
        element.get("start") or element.get("startopen"),
        element.get("end") or element.get("endopen"),
    )
    return [(start, end, not element.get("endopen"))] if start or end else []


def _spells(element: Element) -> list[Spell]:
    listed = [spell for tag in ("spell", "slice") for each in element.find(tag) for spell in _own_spell(each)]
    listed += [(time, None, True) for time in re.findall(r"[^<>\[\],\s]+", element.get("timestamps"))]
    for start, end, bracket in re.findall(r"[\[(]([^,]+),([^\])]+)([\])])", element.get("intervals")):
        listed.append((start.strip(), end.strip(), bracket == "]"))
    unbounded = ("-infinity", "infinity", "-inf", "inf")
    return [
        ("" if start.lower() in unbounded else start, "" if end and end.lower() in unbounded else end, closed)
        for start, end, closed in listed or _own_spell(element)
    ]


def _overlaps(source: Source, line: int, these: list[Spell], those: list[Spell]) -> list[Spell]:
    """The times in both lists. An empty list stands for all time."""
    texts = [(line, text) for start, end, _ in these + those for text in (start, end) if text]
    if not these or not those or not texts:
        return these or those
    time = dict(zip((text for _, text in texts), read_times(source, texts)[0], strict=True))
    common: list[Spell] = []
    for one in these:
        for other in those:
            start = max(one[0], other[0], key=lambda text: time.get(text, float("-inf")))
            stops = [(first if last is None else last, closed) for first, last, closed in (one, other)]
            end, closed = min(stops, key=lambda stop: (time.get(stop[0], float("inf")), stop[1]))
            if not start or not end or time[start] < time[end] or (closed and time[start] == time[end]):
                common.append((start, end, closed))
    return common


def read_gexf(source: Source) -> Listing:
    _, graph = _parse(source, "gexf")
    nodes, lives = [], {}
    for node in graph.find("node"):
        point = next((each.attributes for each in node.find("position")), {})
        nodes.append(Node(node.line, _id(source, node), node.get("label"), point.get("x"), point.get("y")))
        lives[node.get("id")] = _spells(node)
    declared = [
        attribute
        for group in graph.find("attributes")
        if group.get("class") == "edge"
        for attribute in group.find("attribute")
    ]
    titles = {each.get("id"): each.get("title", each.get("id")).lower() for each in declared}
    defaults = {
        titles[each.get("id")]: item.text.strip() for each in declared for item in each.find("default")
    }
    elements = list(graph.find("edge"))
    values = [
        [
            (titles.get(key := item.get("for") or item.get("id"), key.lower()), item)
            for item in edge.find("attvalue")
        ]
        for edge in elements
    ]
    attributes = [
        defaults
        | ({"weight": edge.get("weight")} if edge.get("weight") else {})
        | {title: item.get("value") for title, item in items if title != "networkx_key"}
        for edge, items in zip(elements, values, strict=True)
    ]
    directed = _default_direction(source, graph, "defaultedgetype")
    edges = []
    for number, weight in enumerate(chosen_weights(source, attributes)):
        element = elements[number]
        edge = _ends(source, element, directed)._replace(weight=weight, spell_of=number)
        spells = _spells(element)
        if not spells:  # then it lasts while both its nodes do
            tail, head = lives.get(edge.tail, []), lives.get(edge.head, [])
            if not (spells := _overlaps(source, element.line, tail, head)) and tail:
                source.note("edges whose nodes never meet left out")
                continue
        wanted = (source.options.weight or "weight").lower()
        changes = [item for title, item in values[number] if title == wanted and _own_spell(item)]
        timed = [(weight, spell) for spell in spells]
        if changes:
            source.note("a weight that changes within a snapshot takes its largest value")
            timed = [
                (item.get("value"), spell)
                for item in changes
                for spell in _overlaps(source, item.line, _own_spell(item), spells)
            ]
        edges += [edge._replace(weight=w, start=s, end=e, closed=c) for w, (s, e, c) in timed] or [edge]
    kind = "dynamic GEXF" if any(edge.start is not None for edge in edges) else "GEXF"
    one_way = not all(edge.mutual for edge in edges) if edges else directed
    return Listing(kind, edges, nodes, one_way)
