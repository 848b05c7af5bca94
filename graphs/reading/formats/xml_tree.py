"""The XML of GraphML and GEXF. Parsed here, so that entities are refused and every message has a line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from ..listing import Edge
from ..names import lowered
from ..source import Source
from ..values import tidy


@dataclass(slots=True)
class Element:
    tag: str
    line: int
    attributes: dict[str, str]
    children: list[Element] = field(default_factory=list)
    text: str = ""

    def get(self, name: str, default: str = "") -> str:
        return tidy(self.attributes.get(name, default))

    def find(self, tag: str, beyond: tuple[str, ...] = ()) -> Iterator[Element]:
        """Every such element below this one, in the file's order, but for those inside the tags `beyond`."""
        waiting = self.children[::-1]
        while waiting:
            element = waiting.pop()
            if element.tag == tag:
                yield element
            if element.tag not in beyond:
                waiting += element.children[::-1]

    def own(self, tag: str) -> Iterator[Element]:
        """Those that describe this element, and not a node, an edge or a value within it."""
        return self.find(tag, beyond=("node", "edge", "graph", "attvalue"))


def parse_xml(source: Source, root: str) -> tuple[Element, Element]:
    """The document, with names in lower case and without prefixes, and its one graph."""
    source.limit_matches("nodes", r"<(?:\w+:)?node[\s/>]")
    source.limit_matches("edges", r"<(?:\w+:)?edge[\s/>]")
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


def edge_of(source: Source, edge: Element, directed: bool) -> Edge:
    kind = (edge.get("directed") or edge.get("type")).lower()
    if kind not in ("", "true", "1", "directed", "false", "0", "undirected", "mutual"):
        raise source.error(edge.line, f"an edge's direction cannot be {kind!r}. Correct it.")
    one_way = kind in ("true", "1", "directed") if kind else directed
    return Edge(edge.line, edge.get("source"), edge.get("target"), mutual=not one_way)


def default_direction(source: Source, graph: Element, attribute: str, otherwise: bool = False) -> bool:
    kind = graph.get(attribute).lower()
    if kind not in ("", "directed", "undirected", "mutual"):
        raise source.error(graph.line, f"{attribute} must be directed or undirected; got {kind!r}.")
    return kind == "directed" if kind else otherwise


def node_id(source: Source, node: Element) -> str:
    if not node.get("id"):
        raise source.error(node.line, "a node has no id. Give it one.")
    return node.get("id")
