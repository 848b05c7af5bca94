"""Telling the format of a file, and running its parser."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import dataclass

from ..temporal.graph import TimeVaryingGraph
from .foreign import text_refusal
from .formats.arrays import read_named_arrays, read_npy
from .formats.epanet import read_epanet
from .formats.gexf import read_gexf
from .formats.gml import read_gml
from .formats.graphml import read_graphml
from .formats.matpower import read_matpower
from .formats.matrix_market import read_matrix_market
from .formats.node_link import read_node_link
from .formats.pajek import read_pajek
from .formats.sif import read_sif
from .formats.tntp import read_tntp
from .listing import Listing
from .network import build
from .options import Options
from .source import Source, damage_reported
from .tables import workbook
from .tables.edge_lists import read_edge_list
from .tables.matrix_text import read_matrix_table
from .tables.table import read_table
from .times import window_length

_PARSERS = {
    "npy": read_npy,
    "npz": read_named_arrays,
    "mat": read_named_arrays,
    "mtx": read_matrix_market,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "gml": read_gml,
    "pajek": read_pajek,
    "json": read_node_link,
    "sif": read_sif,
    "tntp": read_tntp,
    "matpower": read_matpower,
    "epanet": read_epanet,
}
_WITH_NAMED_WEIGHTS = ("edges", "graphml", "gexf", "gml", "json", "tntp", "epanet")
_ANY_LINE = r"(.*?\n[ \t]*)??"
_OPENINGS = {
    "mtx": r"%+\s*MatrixMarket",
    "gexf": r"(?=<).*?<(\w+:)?gexf\b",
    "graphml": r"<\?xml|<!DOCTYPE|<!--|<(\w+:)?graphml\b",
    "tntp": r"(~[^\n]*\n\s*)*<NUMBER OF",
    "gml": r"((#|creator\b|version\b)[^\n]*\n\s*)*graph\s*\[",
    "pajek": rf"(%[^\n]*\n\s*)*\*(vertices|network|partition|vector)\b|{_ANY_LINE}\*vertices[ \t]+\d",
    "epanet": rf"{_ANY_LINE}\[(title|junctions|reservoirs|pipes)\][ \t]*[;\n]",
    "matpower": rf"(%[^\n]*\n\s*)*function\b[^\n]*=|{_ANY_LINE}mpc\.\w+[ \t]*=",
    "json": r"\{\s*[\"}]|\[\s*[\[{]",
}
_SUFFIXES = {f".{name}": name for name in ("mtx", "graphml", "gexf", "gml", "json", "sif", "tntp")} | {
    ".paj": "pajek",
    ".m": "matpower",
}


@dataclass(frozen=True)
class Reading:
    graph: TimeVaryingGraph
    format: str
    notes: list[str]
    doubts: list[str]

    def warned(self) -> TimeVaryingGraph:
        """The graph, after a warning for each doubt."""
        for doubt in self.doubts:
            warnings.warn(doubt, stacklevel=3)
        return self.graph


def _format(source: Source) -> str | None:
    """By content first, then by name. None stands for a table of either kind."""
    if source.zipped:
        return "npz" if source.zipped == "npz" else None
    if source.data.startswith(b"\x93NUMPY") or source.name.endswith(".npy"):
        return "npy"
    if re.match(rb"MATLAB \d\.\d MAT", source.data) or (
        source.name.endswith(".mat") and b"\0" in source.data[:20]
    ):
        return "mat"
    opening = source.text[:20_000].lstrip()
    if refusal := text_refusal(source.name, opening):
        raise source.error(None, refusal)
    for name, pattern in _OPENINGS.items():
        if re.match(pattern, opening, re.IGNORECASE | re.DOTALL):
            return name
    return _SUFFIXES.get(os.path.splitext(source.name)[1])


def _listing(source: Source) -> Listing:
    if not source.data or source.data.isspace():
        raise source.error(None, "it is empty, so it has no edges. Check that it is the right file.")
    options, sheet = source.options, source.zipped == "xlsx"
    format = options.format or _format(source)
    if format in _PARSERS:
        listing = _PARSERS[format](source)
    else:
        if sheet:
            source.text = workbook.sheet_text(source)
        table = read_table(source, workbook.DELIMITER if sheet else None)
        may_be_matrix = format == "matrix" or (format is None and not options.columns)
        matrix = read_matrix_table(source, table) if may_be_matrix else None
        format, listing = ("matrix", matrix) if matrix else ("edges", read_edge_list(source, table))
    for name, files, fits in (
        ("columns", "tables", format not in _PARSERS),
        ("header", "tables", format not in _PARSERS),
        ("delimiter", "tables in text", format not in _PARSERS and not sheet),
        ("variable", ".mat and .npz files", format in ("mat", "npz")),
        ("sheet", "workbooks", sheet),
    ):
        if getattr(options, name) is not None and not fits:
            kind = "a workbook" if sheet else listing.format
            raise source.error(None, f"--{name} is for {files}, but this is {kind}. Leave it out.")
    if options.weight not in (None, "none") and format not in _WITH_NAMED_WEIGHTS:
        raise source.error(
            None, f"{listing.format} has no named weights. Leave out --weight, or give 'none'."
        )
    return listing


def read_file(
    path: str | os.PathLike[str],
    options: Options,
    *,
    window: float | str | None = None,
    most_snapshots: int | None = None,
    union: bool = False,
) -> Reading:
    """The graph, with what was assumed. With `union`, all times fall in one snapshot."""
    if window is not None:
        window_length(window)
    with damage_reported(path, "Check that it is whole, or name its format with --format."):
        source = Source(path, options)
        source.wants_time = window is not None
        listing = _listing(source)
        source.release()
        graph = build(source, listing, window, most_snapshots, union)
    return Reading(graph, listing.format, source.notes, [f"{path}: {doubt}." for doubt in source.doubts])
