"""GML. Parsed here, as networkx wants ASCII, unique labels and a declared multigraph."""

from __future__ import annotations

import html
import re
from typing import Any

from ..listing import Edge, Listing, Node, collected
from ..names import chosen_weights, stated_directions
from ..source import Source
from ..values import tidy

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]\n"]|[^\s\[\]"]+')
Items = list[tuple[str, Any, int]]  # key, text or nested items, line


def _parse(source: Source) -> Items:
    stack: list[Items] = [[]]
    key, line = "", 1
    for found in _TOKEN.finditer(source.text):
        token = found[0]
        if token == "\n" or token[0] == "#":
            pass
        elif not key and token == "]" and len(stack) > 1:
            stack.pop()
        elif not key and token[0].isidentifier():
            key = token.lower()
        elif not key or token in ("]", '"'):
            raise source.error(line, f"{token[:40]!r} is out of place in GML. Check the quotes and brackets.")
        elif token == "[":
            inner: Items = []
            stack[-1].append((key, inner, line))
            stack.append(inner)
            key = ""
        else:
            text = re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), token.strip('"'))
            stack[-1].append((key, tidy(text), line))
            key = ""
        line += token.count("\n")
    if key or len(stack) > 1:
        raise source.error(line, "the file ends before its last ']'. Check that it is whole.")
    return stack[0]


def _plain(items: Items) -> dict[str, str]:
    return {key: value for key, value, _ in items if isinstance(value, str)}


def _lists(items: Items, name: str) -> list[tuple[Items, int]]:
    return [(value, line) for key, value, line in items if key == name and isinstance(value, list)]


def read_gml(source: Source) -> Listing:
    source.limit_matches("nodes", r"node\s*\[")
    source.limit_matches("edges", r"edge\s*\[")
    graphs = _lists(_parse(source), "graph")
    if len(graphs) != 1:
        raise source.error(1, f"expected one 'graph [ ... ]'; found {len(graphs)}. See --format.")
    graph = graphs[0][0]
    directed = _plain(graph).get("directed", "0").lower() in ("1", "true")
    nodes = []
    for items, line in _lists(graph, "node"):
        values = _plain(items)
        if not values.get("id"):
            raise source.error(line, "a node has no id. Give it one.")
        point = next((_plain(inner) for inner, _ in _lists(items, "graphics")), {}) | values
        pair = [value for key, value, _ in items if key == "pos" and isinstance(value, str)]
        x, y = (
            pair
            if len(pair) == 2
            else (point.get("x", point.get("longitude")), point.get("y", point.get("latitude")))
        )
        nodes.append(Node(line, values["id"], values.get("label", values.get("name")), x, y))
    listed = [(_plain(items), line) for items, line in _lists(graph, "edge")]
    attributes = [values for values, _ in listed]
    one_way = [directed if stated is None else stated for stated in stated_directions(source, attributes)]
    edges = (
        Edge(line, values.get("source", ""), values.get("target", ""), weight, not arc)
        for (values, line), weight, arc in zip(
            listed, chosen_weights(source, attributes), one_way, strict=True
        )
    )
    return Listing("GML", collected(source, edges), nodes, directed or any(one_way))
