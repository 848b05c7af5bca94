"""A table in text: its delimiter, its first rows, from which all is guessed, and the rest."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ..limits import LIMITS, count_nonzero_cells, count_rows, line_end
from ..options import DELIMITERS
from ..source import Source, counted
from ..values import is_number
from .cutting import ATTRIBUTES, COMMENT, Cutter, Row, bare_weight, split_line

HEAD = 20_000  # rows; no square table within the limit of bytes has more

_SAMPLE = 50_000  # characters, from each end
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*"(?![^\s,;|])')
_TAG = re.compile(r"[#%][^\W\d]+\w*$")
_TAG_START = re.compile(r"[#%][^\W\d]")
_NO_TAG = re.compile(r"\s*[#%](\W|$)")


@dataclass
class Table:
    rows: list[Row]  # all of them, or at least the first HEAD
    rest: Cutter
    whole: bool
    last: list[str]  # the cells of the last row
    preamble: list[str]  # the comment lines above the first row
    delimiter: str


def likeliest_delimiter(lines: list[str]) -> str:
    """The one that cuts most lines into the same number of cells, two or more."""
    # A mark within quotes parts nothing.
    sample = [_QUOTED.sub(lambda cell: re.sub(r"[\s,;|]", "_", cell[0]), line) for line in lines]

    def regularity(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(split_line(line, delimiter)) for line in sample)
        return max(((count, width) for width, count in widths.items() if width > 1), default=(0, 0))

    scores = {delimiter: regularity(delimiter) for delimiter in DELIMITERS.values()}
    marks = [mark for mark in scores if mark != " "]
    best = max(marks, key=lambda mark: scores[mark][0])
    if scores[best][0] * 2 < scores[" "][0] or not scores[best][0]:
        return " "
    if best == "\t" and scores[" "][0] > scores[best][0]:
        cells = {word for line in sample if "\t" in line for word in line.split()}
        spaced = [word for line in sample if "\t" not in line for word in line.split()]
        if any(word in cells or is_number(word) for word in spaced):
            return " "
    # As in "1 2<tab>0.5" and "a b 0,5", where the mark is not all that parts the cells.
    if scores[" "][0] >= scores[best][0] and scores[" "][1] >= max(scores[best][1], 2):
        tokens = [word for line in sample[1:] or sample for word in line.split()]
        if (
            best == "\t"
            and all(map(is_number, tokens))
            and not any("\t\t" in line or line[0] == "\t" for line in sample)
        ):
            return " "
        commas = [word for word in tokens if "," in word]
        if best == "," and scores[" "][1] > 2 and all(is_number(word) and word[-1] != "," for word in commas):
            return " "
    return best


def filled_lines(text: str, start: int) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, and its place."""
    while found := re.compile(r"\S").search(text, start):
        begin = max(start, text.rfind("\n", start, found.start()) + 1)
        yield begin, text[begin : (start := line_end(text, found.start()))].rstrip("\n")


def sample_lines(text: str, start: int) -> list[str]:
    """Lines of data from the top and from the end."""

    def is_data(line: str) -> bool:
        return bool(line.strip(" \t,;")) and not COMMENT.match(line)

    top: list[str] = []
    for place, line in filled_lines(text, start):
        if len(top) >= (300 if place < start + _SAMPLE else 10):
            end = text[max(place - 1, len(text) - _SAMPLE) :].split("\n")[1:]
            return top + list(filter(is_data, end))[-100:]
        if is_data(line):
            top.append(line[:_SAMPLE])
    return top


def _has_tags(text: str, start: int, delimiter: str) -> bool:
    """Where labels such as #tag appear in the second column, a line may begin with one too."""
    if text.find("#", start) < 0 and text.find("%", start) < 0:
        return False
    while found := _TAG_START.search(text, start):
        line = text[text.rfind("\n", 0, found.start()) + 1 : (start := line_end(text, found.start()))].rstrip(
            "\n"
        )
        if not COMMENT.match(line) and any(map(_TAG.match, split_line(line, delimiter)[1:2])):
            return True
    return False


def _limit_entries(source: Source, start: int, delimiter: str) -> None:
    """So many cells in so few rows can only be a matrix, and cutting it would take gigabytes."""
    text = source.text
    if len(text) < LIMITS["nonzero entries"].most or count_rows(text) > HEAD:
        return
    count = count_nonzero_cells(text[start:], decimal_comma=delimiter != ",")
    first = next(filled_lines(text, start), (0, ""))[1]
    if not any(map(is_number, split_line(first[:200], delimiter)[:1])):
        down = (
            "".join(split_line(line[:200], delimiter)[:1])
            for _, line in filled_lines(text, start + len(first))
        )
        count -= count_nonzero_cells("\n".join([first, *down]))
    source.limit("nonzero entries", count)


def read_table(source: Source, delimiter: str | None = None) -> Table:
    text, preamble = source.text, []
    delimiter, start, top = delimiter or DELIMITERS.get(source.options.delimiter or ""), len(text), 0
    for number, (place, line) in enumerate(filled_lines(text, 0)):
        if not number and (declared := re.fullmatch(r'"?sep=(.)"?', line)):
            delimiter, top = delimiter or declared[1], line_end(text, place)
        elif COMMENT.match(line):
            preamble.append(line.strip())
        else:
            start = place
            break
    sample = sample_lines(text, start)
    if sample and ATTRIBUTES.search(sample[-1].rstrip()):
        preamble.append("# source target weight")
    sample = list(map(bare_weight, sample))
    delimiter = delimiter or likeliest_delimiter(sample)
    _limit_entries(source, start, delimiter)
    if tagged := _has_tags(text, start, delimiter):
        source.note("words that begin with # or % taken as labels")
        start = next(place for place, line in filled_lines(text, top) if not _NO_TAG.match(line))
    rest, rows = Cutter(source, start, delimiter, _NO_TAG if tagged else COMMENT), []
    for block in rest:
        rows += block.rows()
        if len(rows) >= HEAD:
            break
    used = 1
    for row in rows:
        used = next((place for place in range(len(row.cells), used, -1) if row.cells[place - 1]), used)
    for row in rows:
        del row.cells[used:]
    whole = len(rows) < HEAD
    last = rows[-1].cells if rows and whole else split_line(sample[-1], delimiter) if sample else []
    return Table(rows, rest, whole, last, preamble, delimiter)


def title_rows(rows: list[Row]) -> int:
    """How many rows at the top are text with fewer cells than the table has."""
    width = Counter(row.filled for row in rows[:200][::-1]).most_common(1)[0][0]
    for place, row in enumerate(rows[:30]):
        # A row that begins with a number or a node is a damaged edge, and must not pass for a title.
        opening = re.split(r"[\s,;|]", row.cells[0])[0]
        known = any(opening in other.cells for other in rows[place + 1 : 200])
        if row.filled >= max(2, width - 1) or is_number(opening) or known:
            return place
    return 0


def note_skipped(source: Source, rows: list[Row]) -> None:
    if rows:
        source.note(f"{counted(len(rows), 'title line')} skipped")
