"""GraphML, with its nested graphs flattened."""

from __future__ import annotations

from ..listing import Listing, Node, collected
from ..names import chosen_weights, stated_directions
from ..source import Source
from .xml_tree import Element, default_direction, edge_of, node_id, parse_xml


def read_graphml(source: Source) -> Listing:
    top, graph = parse_xml(source, "graphml")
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

    nodes: list[Node] = []
    edges: list[tuple[Element, bool]] = []
    directed, numbered = default_direction(source, graph, "edgedefault"), True
    waiting = [(graph, directed, "")]
    while waiting:
        inner, outer_direction, prefix = waiting.pop()
        one_way = default_direction(source, inner, "edgedefault", outer_direction)
        for place, node in enumerate(inner.own("node")):
            nodes.append(_node(source, node, data(node)))
            numbered &= node.get("id") == f"{prefix}n{place}"
            waiting += [(nested, one_way, f"{node.get('id')}::") for nested in node.own("graph")]
        for edge in inner.own("edge"):
            edges.append((edge, one_way))
            waiting += [(nested, one_way, "") for nested in edge.own("graph")]
    # igraph and yEd number their nodes n0, n1, n1::n0, ... and keep the user's names apart.
    if not numbered and any(node.name for node in nodes):
        source.note("nodes go by id")
        nodes = [node._replace(name=None) for node in nodes]
    attributes = [data(edge) for edge, _ in edges]
    described = zip(
        edges, chosen_weights(source, attributes), stated_directions(source, attributes), strict=True
    )
    listed = collected(
        source,
        (
            edge_of(source, edge, default if stated is None else stated)._replace(weight=weight)
            for (edge, default), weight, stated in described
        ),
    )
    return Listing("GraphML", listed, nodes, directed or not listed.mutual.all())


def _node(source: Source, node: Element, values: dict[str, str]) -> Node:
    point = next((shape.attributes for shape in node.own("geometry")), values)  # as yEd writes it
    drawn = (each.text.strip() for each in node.own("nodelabel"))
    name = next(filter(None, [values.get("name"), *drawn, values.get("label")]), None)
    x, y = point.get("x", values.get("longitude")), point.get("y", values.get("latitude"))
    return Node(node.line, node_id(source, node), name, x, y)
