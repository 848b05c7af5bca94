"""Text cut into rows and cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .options import DELIMITERS
from .source import Source, counted
from .times import CLOCK, date_parts
from .values import is_number, tidy

_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_SPECIAL = re.compile(r'["#%:]')
_TAG = re.compile(r"[#%][^\W\d]+\w*$")
_ATTRIBUTES = re.compile(r"\{(?:'.*)?\}$")
_WEIGHT = re.compile(r"'weight': (?:np\.\w+\()?([^,})]*)")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass
class Table:
    rows: list[Row]
    preamble: list[str]  # the comment lines above the first row
    delimiter: str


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


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def _delimiter(lines: list[str]) -> str:
    """The one that cuts most lines into the same number of cells, two or more."""
    sample = [line for line in lines[:300] + lines[300:][-100:] if line.strip(" \t,;")]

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


def _rows(source: Source, lines: list[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        yield from (Row(number, split_line(line, " ")) for number, line in lines)
        return
    closing = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    texts = ((closing.sub('"', line) if '" ' in line else line) + "\n" for _, line in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    done = 0
    try:
        for cells in reader:
            yield Row(lines[done][0], [tidy(cell) for cell in cells])
            done = reader.line_num
    except csv.Error as error:
        raise source.error(
            lines[done][0], f"the cells cannot be told apart ({error}). Check the quotes."
        ) from None


def _bare_weight(line: str) -> str:
    """networkx ends a line with a dict. Its weight is picked out as text, and nothing is evaluated."""
    found = _ATTRIBUTES.search(line.rstrip()) if "}" in line else None
    if not found:
        return line
    weight = _WEIGHT.search(found[0])
    return line[: found.start()] + (weight[1] if weight else '""')


def read_table(source: Source) -> Table:
    lines = [(number, line) for number, line in enumerate(source.text.split("\n"), 1) if line.strip()]
    delimiter = DELIMITERS.get(source.options.delimiter or "")
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0][1])):
        delimiter, lines = delimiter or declared[1], lines[1:]
    start = next((place for place, (_, line) in enumerate(lines) if not _is_comment(line)), len(lines))
    data = [(number, _bare_weight(line)) for number, line in lines if not _is_comment(line)]
    delimiter = delimiter or _delimiter([line for _, line in data])
    rows = list(_rows(source, data, delimiter))
    # Where labels such as #tag appear in other columns, a line may begin with one too.
    if any(_TAG.match(cell) for row in rows for cell in row.cells[1:2]):
        data = [(number, line) for number, line in lines if not re.match(r"\s*[#%](\W|$)", line)]
        rows = list(_rows(source, data, delimiter))
        source.note("words that begin with # or % taken as labels")
    elif skipped := len(lines) - start - len(data):
        source.note(f"{counted(skipped, 'comment line')} among the data skipped")
    rows = [row for row in rows if any(row.cells)]
    used = max((place for row in rows for place, cell in enumerate(row.cells) if cell), default=0) + 1
    for row in rows:
        del row.cells[used:]
    preamble = [line.strip() for _, line in lines[:start]]
    if data and _ATTRIBUTES.search(lines[-1][1].rstrip()):
        preamble.append("# source target weight")
    return Table(rows, preamble, delimiter)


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
