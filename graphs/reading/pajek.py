"""Pajek. Parsed here, as networkx takes *Edges after an empty *Arcs for one-way arcs."""

from __future__ import annotations

from .listing import Edge, Listing, Node
from .source import Source
from .table import words
from .values import is_number, rough_number

_SECTIONS = ("*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def read_pajek(source: Source) -> Listing:
    size, section, matrix_row = None, "", 0
    nodes: dict[str, Node] = {}
    edges: list[Edge] = []
    for line, text in enumerate(source.text.split("\n"), 1):
        cells = words(text)
        if not cells or cells[0].startswith("%"):
            continue
        if cells[0].startswith("*"):
            section = cells[0].lower()
            if section in ("*partition", "*vector", "*permutation", "*cluster") and size is not None:
                section = "*other"
            elif section == "*vertices" and size is None:
                if not cells[1:] or not cells[1].isdecimal():
                    raise source.error(line, "*Vertices must be followed by their number.")
                source.limit_nodes(size := int(cells[1]), line)
            elif size is not None and section in ("*network", "*vertices"):
                raise source.error(line, "a second network begins here. Keep one in each file.")
            elif section != "*network" and (section not in _SECTIONS or size is None):
                raise source.error(
                    line, f"expected *Vertices, then *Arcs, *Edges or *Matrix; got {cells[0][:40]!r}."
                )
            if section == "*other":
                source.note(f"everything from line {line} on unused")
                break
        elif size is None:
            raise source.error(line, f"expected *Vertices; got {text.strip()[:40]!r}. See --format.")
        elif section == "*vertices":
            id = _vertex(source, line, cells[0], size)
            if id in nodes:
                raise source.error(line, f"vertex {id} is listed twice. Give each its own number.")
            nodes[id] = Node(line, id, *cells[1:4])
        elif section == "*matrix":
            if len(cells) != size:
                raise source.error(
                    line, f"it has {len(cells)} entries for {size} vertices. Make the matrix square."
                )
            tail = _vertex(source, line, str(matrix_row := matrix_row + 1), size)
            edges += [
                Edge(line, tail, str(j), cell) for j, cell in enumerate(cells, 1) if rough_number(cell) != 0
            ]
        else:
            listed, mutual = section.endswith("list"), section.startswith("*edges")
            if len(cells) < 2 and not listed:
                raise source.error(line, "an edge needs two vertices. Complete or remove it.")
            tail, *heads = (_vertex(source, line, cell, size) for cell in (cells if listed else cells[:2]))
            if any(cell.startswith("[") for cell in cells[2:]):
                source.note("time marks unused")
            # Drawing options, such as "c Blue", may follow the ends at once.
            weighed = (
                cells[2:]
                and not listed
                and (is_number(cells[2]) or (len(cells) == 3 and cells[2][:1] != "["))
            )
            edges += [Edge(line, tail, head, cells[2] if weighed else None, mutual) for head in heads]
    if matrix_row not in (0, size):
        raise source.error(
            None, f"*Matrix has {matrix_row} rows for {size} vertices. Check that it is whole."
        )
    arcs = {(edge.tail, edge.head, edge.weight) for edge in edges if not edge.mutual}
    symmetric = matrix_row and all((head, tail, weight) in arcs for tail, head, weight in arcs)
    every = [nodes.get(id) or Node(None, id) for id in map(str, range(1, (size or 0) + 1))]
    return Listing("Pajek", edges, every, bool(arcs) and not symmetric)


def _vertex(source: Source, line: int, text: str, size: int) -> str:
    if not text.isdecimal() or not 1 <= int(text) <= size:
        raise source.error(line, f"{text[:40]!r} is not a vertex number from 1 to {size}. Correct it.")
    return str(int(text))
