"""Pajek. Parsed here, as networkx takes *Edges after an empty *Arcs for one-way arcs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy import sparse

from ..limits import count_cells, count_nonzero_cells, count_rows
from ..listing import Edge, Listing, Node, collected
from ..source import Source
from ..values import Cells, is_number, numbers, rough_number
from .arrays import from_matrix
from .sections import Section, sections

_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
# What a project file holds beside networks. Each has a *Vertices of its own.
_OTHER_MATTER = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_COMMENT = re.compile(r"^\s*%.*")
_RELATION = re.compile(r"\S+\s*:\s*(\d+)")


def _kind(section: Section) -> str:
    return re.split(r"[\s:]", section.heading)[0].lower()


def _network(source: Source) -> tuple[Section, list[Section]]:
    """The first network's vertices, and its sections of links."""
    above, *parts = sections(source, "*")
    if next(above.rows(_COMMENT), None):
        source.note("the text above the first * skipped")
    vertices, links, skipping, apart = None, [], False, False
    for section in parts:
        kind = _kind(section)
        if kind in _OTHER_MATTER:
            source.note(f"{section.heading.split()[0]} unused")
            skipping, apart = True, vertices is not None
        elif kind == "*vertices" and skipping:
            skipping = False
        elif kind in ("*network", "*vertices") and vertices:
            if not apart:
                raise source.error(section.line, "a second network begins here. Keep one in each file.")
            source.doubt(f"only the first network is read; another begins in line {section.line}")
            break
        elif kind in ("*network", "*vertices"):
            vertices, skipping = section if kind == "*vertices" else None, False
        elif kind in _LINKS and vertices:
            links.append(section)
        elif kind in _LINKS or (vertices and not apart):
            raise source.error(
                section.line,
                f"expected *Vertices, then *Arcs, *Edges or *Matrix; got {section.heading[:40]!r}.",
            )
    if vertices is None:
        raise source.error(1, "expected *Vertices and a network. See --format.")
    return vertices, links


def _link_count(section: Section) -> int:
    if _kind(section) == "*matrix":
        return count_nonzero_cells(section.text)
    rows = count_rows(section.text)
    return count_cells(section.text) - rows if _kind(section).endswith("list") else rows


def read_pajek(source: Source) -> Listing:
    vertices, links = _network(source)
    counts = vertices.heading.split()[1:3]
    if not counts or not counts[0].isdecimal():
        raise source.error(vertices.line, "*Vertices must be followed by their number.")
    source.limit("nodes", size := int(counts[0]), vertices.line)
    source.limit("edges", sum(map(_link_count, links)))
    first_mode = int(counts[1]) if counts[1:] and counts[1].isdecimal() and int(counts[1]) < size else 0
    listed: dict[str, Node] = {}
    for line, cells in vertices.rows(_COMMENT):
        if (id := _vertex(source, line, cells[0], size)) in listed:
            raise source.error(line, f"vertex {id} is listed twice. Give each its own number.")
        listed[id] = Node(line, id, *cells[1:4])
    nodes = [listed.get(id) or Node(None, id) for id in map(str, range(1, size + 1))]

    relations = {found[1] for each in links if (found := _RELATION.match(each.heading)) and each.text.strip()}
    edges = collected(
        source,
        chain.from_iterable(
            _matrix(source, each, size, first_mode)
            if _kind(each) == "*matrix"
            else _list(source, each, size, relations)
            for each in links
        ),
    )
    if len(relations) > 1:
        source.doubt(f"the relations {', '.join(sorted(relations, key=int))} are added into one network")
    if links and not first_mode and all(_kind(each) == "*matrix" for each in links):
        assert isinstance(edges.weights, Cells)
        tails, heads = (np.array(edges.ids, int) - 1)[edges.ends].T
        matrix = sparse.csr_array((numbers(source, edges.weights, "weight"), (tails, heads)), (size, size))
        square = from_matrix(source, matrix, "Pajek", [node.id for node in nodes])
        return Listing("Pajek", square.edges, nodes, square.directed)
    return Listing("Pajek", edges, nodes, not edges.mutual.all())


def _list(source: Source, section: Section, size: int, relations: set[str]) -> Iterator[Edge]:
    many, mutual = _kind(section).endswith("list"), _kind(section).startswith("*edges")
    for line, cells in section.rows(_COMMENT):
        if cells[0].endswith(":") and cells[0][:-1].isdecimal() and cells[1:]:
            relations.add(cells.pop(0)[:-1])
        if len(cells) < 2 and not many:
            raise source.error(line, "an edge needs two vertices. Complete or remove it.")
        tail, *heads = (_vertex(source, line, cell, size) for cell in (cells if many else cells[:2]))
        if any(cell.startswith("[") for cell in cells[2:]):
            source.doubt("time marks unused")
        # Drawing options, such as "c Blue", may follow the ends at once.
        weighed = (
            cells[2:] and not many and ((len(cells) == 3 and cells[2][:1] != "[") or is_number(cells[2]))
        )
        yield from (Edge(line, tail, head, cells[2] if weighed else None, mutual) for head in heads)


def _matrix(source: Source, section: Section, size: int, first_mode: int) -> Iterator[Edge]:
    """A two-mode matrix has a row for each vertex of the first mode, and a column for each of the others."""
    rows, height, width = list(section.rows(_COMMENT)), first_mode or size, size - first_mode
    if len(rows) != height:
        raise source.error(
            section.line, f"*Matrix has {len(rows)} rows, not {height}. Check that it is whole."
        )
    for tail, (line, cells) in enumerate(rows, 1):
        if len(cells) != width:
            raise source.error(line, f"it has {len(cells)} entries for {width} vertices. Give one for each.")
        for head, cell in enumerate(cells, first_mode + 1):
            if cell != "0" and rough_number(cell) != 0:
                yield Edge(line, str(tail), str(head), cell, mutual=bool(first_mode))


def _vertex(source: Source, line: int, text: str, size: int) -> str:
    if not text.isdecimal() or not 1 <= int(text) <= size:
        raise source.error(line, f"{text[:40]!r} is not a vertex number from 1 to {size}. Correct it.")
    return str(int(text))
