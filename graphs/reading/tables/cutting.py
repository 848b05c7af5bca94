"""Text cut into rows and cells, a block at a time."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from .. import limits
from ..source import Source, counted
from ..texts import Texts
from ..times import CLOCK, date_parts
from ..values import SHEET_ERROR, tidy

_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_SPECIAL = re.compile(r'["#%:]')
_WEIGHT = re.compile(r"'weight': (?:np\.\w+\()?([^,})]*)")
_WIDE_SPACE = re.compile(r"[^\S\0-\x7f]")
_IS_SPACE = bytes(code < 128 and chr(code).isspace() for code in range(256))
ATTRIBUTES = re.compile(r"\{(?:'.*)?\}$")
COMMENT = re.compile(rf"\s*(?!{SHEET_ERROR.pattern})[#%]")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


class Block(NamedTuple):
    """Rows, with all their cells one after another."""

    lines: np.ndarray
    widths: np.ndarray
    cells: Texts

    @staticmethod
    def of(rows: Sequence[Row]) -> Block:
        lines, widths = [row.line for row in rows], [len(row.cells) for row in rows]
        cells = Texts.of(list(chain.from_iterable(row.cells for row in rows)))
        return Block(np.array(lines, np.int32), np.array(widths, int), cells)

    def rows(self) -> list[Row]:
        cells = self.cells.tolist()
        spans = zip(self.lines.tolist(), self.widths.tolist(), np.cumsum(self.widths).tolist(), strict=True)
        return [Row(line, cells[end - width : end]) for line, width, end in spans]

    def column(self, place: int) -> Texts:
        """A row that is too short has an empty cell there."""
        cells = self.cells.take(np.cumsum(self.widths) - np.maximum(self.widths - place, 1))
        return Texts(cells.data, np.where(place < self.widths, cells.starts, cells.stops), cells.stops)


def words(line: str) -> list[str]:
    """Split at white space, except within double quotes."""
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return [
            tidy(cell)
            for cell in next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
        ]
    if line.isascii() and not _SPECIAL.search(line):
        return line.split()
    cells: list[str] = []
    for word in words(re.split(r"\s[#%](?:\s|$)", line)[0] if '"' not in line else line):
        clock = ":" in word and CLOCK.fullmatch(word)
        if cells and (clock or word in ("AM", "PM")) and date_parts(f"{cells[-1]} {word}"):
            cells[-1] += f" {word}"
        else:
            cells.append(tidy(word))
    return cells


def bare_weight(line: str) -> str:
    """networkx ends a line with a dict. Its weight is picked out as text, and nothing is evaluated."""
    found = ATTRIBUTES.search(line.rstrip()) if "}" in line else None
    if not found:
        return line
    weight = _WEIGHT.search(found[0])
    return line[: found.start()] + (weight[1] if weight else '""')


class Cutter:
    """Yields the blocks of a file's text, from the place `start`. Empty rows and comments are left out."""

    def __init__(
        self, source: Source, start: int, delimiter: str, comment: re.Pattern[str] = COMMENT
    ) -> None:
        self._source, self._delimiter, self._comment = source, delimiter, comment
        self._place, self._line, self._comments = start, source.text.count("\n", 0, start) + 1, 0

    @property
    def uncut(self) -> str:
        return self._source.text[self._place :]

    def __iter__(self) -> Iterator[Block]:
        text, size = self._source.text, limits.PIECE
        while self._place < len(text):
            piece = text[self._place : (stop := limits.line_end(text, self._place + size))]
            block = self._all_at_once(piece) or self._line_by_line(piece, last=stop == len(text))
            if block is None:
                size *= 2
                continue
            self._place, self._line, size = stop, self._line + piece.count("\n"), limits.PIECE
            if len(block.lines):
                yield block
        if self._comments:
            self._source.note(f"{counted(self._comments, 'comment line')} among the data skipped")

    def _all_at_once(self, piece: str) -> Block | None:
        """The quick way, or None if some character has a special meaning or needs tidying."""
        mark = self._delimiter
        if any(special in piece for special in "#%}" + '":' * (mark == " ")) or not mark.isascii():
            return None
        if not piece.isascii() and (_WIDE_SPACE.search(piece) or not unicodedata.is_normalized("NFC", piece)):
            return None
        data = (piece + "\n").encode()
        codes = np.frombuffer(data, np.uint8)
        line_ends = np.flatnonzero(newline := codes == ord("\n"))
        blank = np.frombuffer(data.translate(_IS_SPACE), bool)
        if mark == " ":
            starts, stops = np.flatnonzero(np.diff(blank, prepend=True)).reshape(-1, 2).T
        else:
            stops = np.flatnonzero(newline | (codes == ord(mark)))
            starts = np.append(0, stops[:-1] + 1)
            quoted = (codes[starts] == ord('"')) & (codes[stops - 1] == ord('"')) & (stops - starts > 1)
            if piece.count('"') != 2 * np.count_nonzero(quoted):
                return None
            starts, stops = starts + quoted, stops - quoted
            for edge, inside, step in ((starts, 0, 1), (stops, -1, -1)):
                padded = np.flatnonzero(blank[edge + inside])
                while len(padded := padded[(starts[padded] < stops[padded]) & blank[edge[padded] + inside]]):
                    edge[padded] += step
        passed = np.searchsorted(stops, line_ends, "right")
        widths = np.diff(passed, prepend=0)
        filled = np.diff(np.append(0, np.cumsum(stops - starts))[passed], prepend=0) > 0
        lines, kept = (self._line + np.flatnonzero(filled)).astype(np.int32), np.repeat(filled, widths)
        return Block(lines, widths[filled], Texts(data, starts[kept], stops[kept]))

    def _line_by_line(self, piece: str, last: bool) -> Block | None:
        """None if the piece ends within a quoted cell."""
        filled = [(number, line) for number, line in enumerate(piece.split("\n"), self._line) if line.strip()]
        lines = [(number, bare_weight(line)) for number, line in filled if not self._comment.match(line)]
        if self._delimiter == " ":
            rows = [Row(number, split_line(line, " ")) for number, line in lines]
        else:
            closing = re.compile(rf'" +(?={re.escape(self._delimiter)}|$)')
            texts = ((closing.sub('"', line) if '" ' in line else line) + "\n" for _, line in lines)
            reader = csv.reader(texts, delimiter=self._delimiter, skipinitialspace=True, strict=True)
            rows, done = [], 0
            try:
                for cells in reader:
                    rows.append(Row(lines[done][0], list(map(tidy, cells))))
                    done = reader.line_num
            except csv.Error as error:
                if reader.line_num == len(lines) and not last:
                    return None
                raise self._source.error(
                    lines[done][0], f"the cells cannot be told apart ({error}). Check the quotes."
                ) from None
        self._comments += len(filled) - len(lines)
        return Block.of([row for row in rows if any(row.cells)])
