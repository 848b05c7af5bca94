"""Node-link JSON, as networkx, D3 and Cytoscape write it."""

from __future__ import annotations

import json
from typing import Any

from .listing import Edge, Listing, Node, chosen_weights
from .source import Source
from .values import tidy


def _text(value: Any) -> str:
    if isinstance(value, list):  # networkx writes a tuple so
        return f"({', '.join(map(_text, value))})"
    return "" if value is None else tidy(str(value))


def _record(source: Source, item: Any, fields: tuple[str, ...]) -> dict[str, Any]:
    if isinstance(item, dict):
        inner = [item[key] for key in ("attributes", "position", "data") if isinstance(item.get(key), dict)]
        return {key.lower(): value for part in (*inner, item) for key, value in part.items()}
    values = item if isinstance(item, list) and len(fields) > 1 else [item]
    if len(values) > len(fields):
        raise source.error(
            None, f"{str(item)[:60]} has too many items. Write an edge as [source, target, weight]."
        )
    return dict(zip(fields, values, strict=False))


def read_node_link(source: Source) -> Listing:
    try:
        top = json.loads(source.text, parse_float=str)
    except json.JSONDecodeError as error:
        raise source.error(
            error.lineno, f"the JSON is broken ({error.msg}). Mend it or export it again."
        ) from None
    top = _record(source, top, ("",)) if isinstance(top, dict) else {}
    lists = top["elements"] if isinstance(top.get("elements"), dict) else top
    links, listed = lists.get("links", lists.get("edges")), lists.get("nodes", [])
    if not isinstance(links, list) or not isinstance(listed, list):
        raise source.error(1, 'expected an object with a list "nodes" and a list "links" or "edges".')
    if not isinstance(directed := top.get("directed"), bool | None):
        raise source.error(None, f'"directed" must be true or false; got {directed!r}.')
    records = [_record(source, link, ("source", "target", "weight")) for link in links]
    ends = [
        (_text(each.get("source", each.get("from"))), _text(each.get("target", each.get("to"))))
        for each in records
    ]
    nodes = []
    for place, item in enumerate(listed):
        node = _record(source, item, ("id",))
        pos = node.get("pos")
        x, y = pos[:2] if isinstance(pos, list) and len(pos) > 1 else (node.get("x"), node.get("y"))
        id, name = _text(node.get("id", node.get("key"))), _text(node.get("name"))
        nodes.append(Node(None, id or name or str(place), None, _text(x), _text(y)))
    used = {end for pair in ends for end in pair}
    if not used <= {node.id for node in nodes} and used <= set(map(str, range(len(nodes)))):
        if any(node.id.isdecimal() for node in nodes):
            raise source.error(None, "some links name no node's id. Make them refer to the ids.")
        source.note("links refer to nodes by their place in the list")
        nodes = [node._replace(id=str(place), name=node.id) for place, node in enumerate(nodes)]
    weights = chosen_weights(source, [{key: _text(value) for key, value in each.items()} for each in records])
    edges = [Edge(None, *pair, weight, directed is False) for pair, weight in zip(ends, weights, strict=True)]
    return Listing("node-link JSON", edges, nodes, directed)
