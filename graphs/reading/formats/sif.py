"""Cytoscape's simple interaction format: a source, a kind of interaction, and any number of targets."""

from __future__ import annotations

import re

import numpy as np

from ..limits import count_cells, count_rows
from ..listing import EdgeCollector, Edges, Listing
from ..source import Source, counted
from ..tables.cutting import Cutter
from ..texts import Vocabulary


def read_sif(source: Source) -> Listing:
    # By the format's own rule, names may hold spaces if there is a tab anywhere.
    delimiter = "\t" if "\t" in source.text else " "
    unspaced = source.text if delimiter == " " else source.text.replace(" ", "")
    source.limit("edges", count_cells(re.sub(r"[,;|]", "_", unspaced)) - 2 * count_rows(unspaced))
    collector, interactions, alone = EdgeCollector(source), Vocabulary(), set[str]()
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
        interactions.add(cells.take(firsts[rows[targets]] + 1))
        alone.update(cells.take(firsts[widths == 1]).tolist())
        source.limit("nodes", len(alone))
    kinds, places = interactions.numbered()
    if len(kinds) > 1:
        source.note(f"the kinds {', '.join(sorted(kinds)[:8])} taken alike")
    edges = collector.edges()
    pairs = edges.ends[:, 0].astype(np.int64) * len(edges.ids) + edges.ends[:, 1]
    kept = np.sort(np.unique(pairs * len(kinds) + np.concatenate([pairs[:0], *places]), return_index=True)[1])
    if len(kept) < len(pairs):
        source.note(f"{counted(len(pairs) - len(kept), 'repeated interaction')} ignored")
        edges = Edges(
            edges.ids,
            edges.ends[kept],
            None,
            edges.mutual[kept],
            None if edges.lines is None else edges.lines[kept],
        )
    ids = [*edges.ids, *alone.difference(edges.ids)]
    source.limit("nodes", len(ids))
    return Listing("SIF", edges._replace(ids=ids))
