"""Telling the format of a file, and running its parser."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ..errors import InputError
from ..temporal import TimeVaryingGraph
from .arrays import read_mat, read_npy
from .edge_lists import read_edge_list, read_tntp
from .gml import read_gml
from .listing import Listing
from .matrix_text import read_matrix_market, read_matrix_table
from .network import build
from .node_link import read_node_link
from .options import Options
from .pajek import read_pajek
from .source import Source
from .table import read_table
from .times import window_length
from .xml_graphs import read_gexf, read_graphml

_PARSERS = {
    "npy": read_npy,
    "mat": read_mat,
    "mtx": read_matrix_market,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "gml": read_gml,
    "pajek": read_pajek,
    "json": read_node_link,
    "tntp": read_tntp,
}
_OPENINGS = {
    "mtx": r"%+\s*MatrixMarket",
    "gexf": r"(?=<).*?<(\w+:)?gexf\b",
    "graphml": r"<\?xml|<!DOCTYPE|<!--|<(\w+:)?graphml\b",
    "tntp": r"(~[^\n]*\n\s*)*<NUMBER OF",
    "pajek": r"(%[^\n]*\n\s*)*\*(vertices|network)\b",
    "gml": r"((#|creator\b|version\b)[^\n]*\n\s*)*graph\s*\[",
    "json": r"\{\s*[\"}]|\[\s*[\[{]",
}
_SUFFIXES = {f".{name}": name for name in ("graphml", "gexf", "gml", "json", "tntp")}


@dataclass(frozen=True)
class Reading:
    graph: TimeVaryingGraph
    format: str
    notes: list[str]
    doubts: list[str]


@contextmanager
def damage_reported(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # NumPy, SciPy, zlib and json raise many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read ({type(error).__name__}: {str(error)[:200]}). Check that it is whole, "
            "or name its format with --format."
        ) from error


def _format(source: Source) -> str | None:
    """By content first, then by name. None stands for a table of either kind."""
    if source.data.startswith(b"\x93NUMPY") or source.name.endswith(".npy"):
        return "npy"
    if re.match(rb"MATLAB \d\.\d MAT", source.data) or (
        source.name.endswith(".mat") and b"\0" in source.data[:20]
    ):
        return "mat"
    opening = source.text[:20_000].lstrip()
    for name, pattern in _OPENINGS.items():
        if re.match(pattern, opening, re.IGNORECASE | re.DOTALL):
            return name
    if source.name.endswith(".mtx"):
        return "mtx"
    return _SUFFIXES.get(os.path.splitext(source.name)[1])


def _listing(source: Source) -> Listing:
    if not source.data.strip():
        raise source.error(None, "it is empty, so it has no edges. Check that it is the right file.")
    format = source.options.format or _format(source)
    if format in _PARSERS:
        listing = _PARSERS[format](source)
        for name in ("columns", "header", "delimiter"):
            if getattr(source.options, name) is not None:
                raise source.error(
                    None, f"--{name} is for tables, but this is {listing.format}. Leave it out."
                )
        return listing
    table = read_table(source)
    may_be_matrix = format == "matrix" or (format is None and not source.options.columns)
    return (read_matrix_table(source, table) if may_be_matrix else None) or read_edge_list(source, table)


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
    with damage_reported(path):
        source = Source(path, options)
        source.wants_time = window is not None
        listing = _listing(source)
        if options.variable and "MATLAB" not in listing.format:
            raise source.error(
                None, f"--variable is for .mat files, but this is {listing.format}. Leave it out."
            )
        if options.weight not in (None, "none") and re.search("matrix|Pajek", listing.format, re.IGNORECASE):
            raise source.error(
                None, f"{listing.format} has no named weights. Leave out --weight, or give 'none'."
            )
        return Reading(
            build(source, listing, window, most_snapshots, union), listing.format, source.notes, source.doubts
        )
