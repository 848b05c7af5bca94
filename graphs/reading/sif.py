"""Cytoscape's simple interaction format: a source, a kind of interaction, and any number of targets."""

from __future__ import annotations

import re
from collections.abc import Iterator

from .cutting import Cutter
from .limits import count_cells, count_rows
from .listing import Edge, Listing, collected
from .source import Source


def read_sif(source: Source) -> Listing:
    # By the format's own rule, names may hold spaces if there is a tab anywhere.
    delimiter = "\t" if "\t" in source.text else " "
    unspaced = source.text if delimiter == " " else source.text.replace(" ", "")
    source.limit("edges", count_cells(re.sub(r"[,;|]", "_", unspaced)) - 2 * count_rows(unspaced))
    alone: list[str] = []
    kinds: set[str] = set()

    def interactions() -> Iterator[Edge]:
        for block in Cutter(source, 0, delimiter):
            for line, cells in block.rows():
                tail, *rest = filter(None, cells)
                if len(rest) == 1:
                    raise source.error(
                        line, "expected a source, a kind and a target. For plain pairs, give --format edges."
                    )
                if not rest:
                    alone.append(tail)
                    source.limit("nodes", len(alone))
                kinds.update(rest[:1])
                yield from (Edge(line, tail, head) for head in rest[1:])

    edges = collected(source, interactions())
    if len(kinds) > 1:
        source.note(f"the kinds {', '.join(sorted(kinds)[:8])} taken alike")
    return Listing("SIF", edges._replace(ids=list(dict.fromkeys([*edges.ids, *alone]))))
