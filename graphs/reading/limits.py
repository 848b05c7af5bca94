"""The limits on a file, and quick counts by which its text is held to them before it is parsed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Limit(NamedTuple):
    most: int
    remedy: str


MAX_BYTES = 256 * 2**20
LIMITS = {
    "nodes": Limit(1_000_000, "Cut out a part of the network."),
    "edges": Limit(10_000_000, "Cut out a part of the network, or drop weak edges."),
    "nonzero entries": Limit(20_000_000, "Drop weak ones."),
    "cells in a log": Limit(10_000_000, "Remove any empty columns, or cut out a part of it."),
    "cells in a line of a log": Limit(200_000, "Save it with a row for each tick."),
    "columns in a log": Limit(16_384, "Cut out a part of it, or see --layout."),
    "cells in a workbook": Limit(1_000_000, "Save the sheet as CSV."),
    "cells in a workbook's rows, with the empty ones": Limit(30_000_000, "Save the sheet as CSV."),
    "XML elements in a workbook": Limit(
        6_000_000, "Save the sheet as CSV, or clear the formats of empty cells."
    ),
    "XML elements in a workbook's styles and other parts": Limit(500_000, "Save the sheet as CSV."),
    "files in an archive": Limit(10_000, "Unpack it, and name the file to read."),
}
PIECE = 2**18  # characters; small enough that a piece's cells stay in the processor's cache

_SEPARATORS = b" \t,;|"
_TO_SPACES = bytes.maketrans(_SEPARATORS + b"\n", b" " * 6)
_NOT_NONZERO = bytes(set(range(256)) - set(_SEPARATORS + b"\n123456789tT"))  # t for true


def line_end(text: str, place: int) -> int:
    """The place after the line in which `place` lies."""
    return text.find("\n", place) + 1 or len(text)


def pieces(text: str, start: int = 0) -> Iterator[str]:
    """The text in pieces of whole lines."""
    while start < len(text):
        yield text[start : (start := line_end(text, start + PIECE))]


def _runs(text: str, table: bytes | None, deleted: bytes, gap: bytes, ignored: bytes = b"") -> int:
    """How many runs of characters lie between gaps, apart from those that begin with an ignored one."""
    count = 0
    for piece in pieces(text):
        codes = np.frombuffer(gap + piece.encode().translate(table, deleted), np.uint8)
        begins = codes[:-1] == ord(gap)
        for code in gap + ignored:
            begins &= codes[1:] != code
        count += int(np.count_nonzero(begins))
    return count


def count_rows(text: str, comments: str = "#%") -> int:
    """The lines that are neither empty nor comments."""
    return _runs(text, None, _SEPARATORS, b"\n", comments.encode())


def count_cells(text: str) -> int:
    return _runs(text, _TO_SPACES, b"", b" ")


def count_nonzero_cells(text: str, decimal_comma: bool = False) -> int:
    return _runs(text, _TO_SPACES, _NOT_NONZERO + b"," * decimal_comma, b" ")
