"""TNTP road networks."""

from __future__ import annotations

import re

from ..limits import count_rows
from ..listing import Edge, Listing, Node, collected
from ..names import chosen_weights
from ..source import Source
from .sections import Section

_COLUMNS = ("capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type")
_NO_LINK = re.compile(r"^\s*[<~].*")


def read_tntp(source: Source) -> Listing:
    """A road network: `<KEY> value` lines, then a line for each one-way link."""
    counts = {
        found[1].lower(): (source.text.count("\n", 0, found.start()) + 1, int(found[2]))
        for found in re.finditer(r"<NUMBER OF (NODES|LINKS)>[ \t]*(\d+)", source.text[:20_000], re.IGNORECASE)
    }
    if "nodes" not in counts:
        raise source.error(1, "<NUMBER OF NODES> is missing. Use the _net.tntp file.")
    source.limit("nodes", counts["nodes"][1], counts["nodes"][0])
    source.limit("edges", count_rows(source.text, comments="<~"))
    links = list(Section(0, "", source.text.replace(";", " ")).rows(_NO_LINK))
    for line, cells in links:
        if len(cells) < 3 or not (cells[0].isdecimal() and cells[1].isdecimal()):
            raise source.error(
                line, f"expected a link; got {' '.join(cells)[:60]!r}. Use the _net.tntp file."
            )
    if "links" in counts and counts["links"][1] != len(links):
        at, count = counts["links"]
        raise source.error(
            at, f"{count:,} links are announced, but {len(links):,} follow. Check that it is whole."
        )
    attributes = [dict(zip(_COLUMNS, row.cells[2:], strict=False)) for row in links]
    weighted = zip(links, chosen_weights(source, attributes, guess=False), strict=True)
    edges = collected(source, (Edge(line, cells[0], cells[1], weight) for (line, cells), weight in weighted))
    numbered = {str(number) for number in range(1, counts["nodes"][1] + 1)}
    ids = numbered if numbered.issuperset(edges.ids) else edges.ids
    return Listing("TNTP", edges, [Node(None, id) for id in ids], True)
