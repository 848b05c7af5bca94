"""Cytoscape's simple interaction format: a source, a kind of interaction, and any number of targets."""

from __future__ import annotations

import re

import numpy as np

from ..limits import count_cells, count_rows
from ..listing import EdgeCollector, Listing
from ..source import Source
from ..tables.cutting import Cutter


def read_sif(source: Source) -> Listing:
    # By the format's own rule, names may hold spaces if there is a tab anywhere.
    delimiter = "\t" if "\t" in source.text else " "
    unspaced = source.text if delimiter == " " else source.text.replace(" ", "")
    source.limit("edges", count_cells(re.sub(r"[,;|]", "_", unspaced)) - 2 * count_rows(unspaced))
    collector, kinds, alone = EdgeCollector(source), set[str](), set[str]()
    for block in Cutter(source, 0, delimiter):
        filled = np.flatnonzero(block.cells.stops > block.cells.starts)
        cells, rows = block.cells.take(filled), np.repeat(np.arange(len(block.lines)), block.widths)[filled]
        widths = np.bincount(rows)
        if np.any(widths == 2):
            raise source.error(
                block.lines[np.argmax(widths == 2)],
                "expected a source, a kind and a target. For plain pairs, give --format edges.",
            )
        firsts = np.cumsum(widths) - widths
        targets = np.flatnonzero(np.arange(len(rows)) >= firsts[rows] + 2)
        collector.add(
            block.lines[rows[targets]], [cells.take(firsts[rows[targets]]), cells.take(targets)], (), False
        )
        kinds.update(cells.take(firsts[widths > 1] + 1).tolist())
        alone.update(cells.take(firsts[widths == 1]).tolist())
        source.limit("nodes", len(alone))
    if len(kinds) > 1:
        source.note(f"the kinds {', '.join(sorted(kinds)[:8])} taken alike")
    edges = collector.edges()
    ids = [*edges.ids, *alone.difference(edges.ids)]
    source.limit("nodes", len(ids))
    return Listing("SIF", edges._replace(ids=ids))
