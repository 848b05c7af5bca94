"""Node-link JSON, as networkx, D3 and Cytoscape write it, and bare arrays of edges."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..limits import LIMITS, PIECE
from ..listing import Edge, Listing, Node, collected
from ..names import chosen_weights, named_roles, stated_directions
from ..source import Source
from ..values import is_number, tidy

_LISTS = {"nodes": r'"nodes"\s*:\s*\[', "edges": r'"(?:links|edges)"\s*:\s*\['}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))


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


def _limit_items(source: Source, what: str, text: str) -> None:
    """Count the items of the array that `text` opens, without making them."""
    data = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"") if "\\" in text else text.encode()
    marks = np.frombuffer(data.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
    items, depth, quotes = 1, 0, 0
    for start in range(0, len(marks), PIECE):
        piece = marks[start : start + PIECE]
        passed = quotes + np.cumsum(piece == ord('"'))
        piece, quotes = piece[passed % 2 == 0], int(passed[-1])
        steps = np.isin(piece, list(b"[{")).astype(int) - np.isin(piece, list(b"]}"))
        depths = np.cumsum(np.append(depth, steps))[1:]
        within = np.logical_and.accumulate(depths > 0)
        items += int(np.count_nonzero(within & (depths == 1) & (piece == ord(","))))
        source.limit(what, items)
        if not within.all():
            return
        depth += int(steps.sum())


def _loaded(source: Source) -> Any:
    text = source.text
    for what, opening in _LISTS.items():
        if text.count(",") >= LIMITS[what].most and (
            found := (what == "edges" and re.match(r"\s*\[", text)) or re.search(opening, text)
        ):
            _limit_items(source, what, text[found.end() - 1 :])
    try:
        return json.loads(text, parse_float=str)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and text[error.pos] in "[{":
            raise source.error(
                error.lineno, "it is in the JSON Lines format, which is not read. Put the edges in one array."
            ) from None
        raise source.error(
            error.lineno, f"the JSON is broken ({error.msg}). Mend it or export it again."
        ) from None


def _refuse_matrix(source: Source, rows: list) -> None:
    square = rows and all(isinstance(row, list) and len(row) == len(rows) for row in rows)
    if square and all(is_number(_text(cell)) for row in rows[:3] for cell in row):
        raise source.error(
            1,
            'this may be a matrix, which is not read from JSON. Save it as CSV, or write edges as {"edges": [...]}.',
        )


def _end_names(names: Sequence[str]) -> dict[str, str]:
    """The role of each name that stands for a source or a target."""
    return {names[place]: role for role, place in named_roles(names).items() if role in ("source", "target")}


def _limit_ends(source: Source, links: list) -> None:
    """Count the nodes that plainly written edges name, before the slower work on their attributes."""
    if 2 * len(links) > LIMITS["nodes"].most and isinstance(links[0], dict | list):
        keys: Any = _end_names(list(links[0])) if isinstance(links[0], dict) else (0, 1)
        with suppress(LookupError, TypeError):
            alike = (link for link in links if type(link) is type(links[0]))
            source.limit("nodes", len({str(link[key]) for link in alike for key in keys}))


def _links(source: Source, links: list) -> list[dict[str, str]]:
    """Each edge's attributes, with its ends under "source" and "target" whatever the file calls them."""
    records = []
    renamed: dict[tuple[str, ...], list[str]] = {}
    for link in links:
        record = _record(source, link, ("source", "target", "weight"))
        if (names := tuple(record)) not in renamed:
            ends = _end_names(names)
            renamed[names] = [ends.get(name, name) for name in names]
        records.append(dict(zip(renamed[names], map(_text, record.values()), strict=True)))
    return records


def read_node_link(source: Source) -> Listing:
    top = _loaded(source)
    if isinstance(top, list):
        _refuse_matrix(source, top)
    top = _record(source, top, ("",)) if isinstance(top, dict) else {"edges": top}
    lists = top["elements"] if isinstance(top.get("elements"), dict) else top
    links, listed = lists.get("links", lists.get("edges")), lists.get("nodes", [])
    if not isinstance(links, list) or not isinstance(listed, list):
        raise source.error(1, 'expected a list of edges, or an object with "nodes" and "links" or "edges".')
    if not isinstance(directed := top.get("directed"), bool | None):
        raise source.error(None, f'"directed" must be true or false; got {directed!r}.')
    if directed is None and isinstance(options := top.get("options"), dict):  # as graphology writes it
        directed = {"directed": True, "mixed": True, "undirected": False}.get(str(options.get("type")))
    _limit_ends(source, links)
    records = _links(source, links)
    ends = [(each.get("source", ""), each.get("target", "")) for each in records]
    nodes = []
    for place, item in enumerate(listed):
        node = _record(source, item, ("id",))
        pos = node.get("pos")
        x, y = pos[:2] if isinstance(pos, list) and len(pos) > 1 else (node.get("x"), node.get("y"))
        id, name = _text(node.get("id", node.get("key"))), _text(node.get("name", node.get("label")))
        nodes.append(Node(None, id or name or str(place), None, _text(x), _text(y)))
    used = {end for pair in ends for end in pair}
    if not used <= {node.id for node in nodes} and used <= set(map(str, range(len(nodes)))):
        if any(node.id.isdecimal() for node in nodes):
            raise source.error(None, "some links name no node's id. Make them refer to the ids.")
        source.note("links refer to nodes by their place in the list")
        nodes = [node._replace(id=str(place), name=node.id) for place, node in enumerate(nodes)]
    one_way = [directed if stated is None else stated for stated in stated_directions(source, records)]
    if any(each is not None for each in one_way):
        directed = bool(directed) or any(one_way)
    described = zip(ends, chosen_weights(source, records), one_way, strict=True)
    edges = (Edge(None, *pair, weight, arc is False) for pair, weight, arc in described)
    return Listing("node-link JSON", collected(source, edges), nodes, directed)
