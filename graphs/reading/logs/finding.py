"""Where a log's table starts in its file, and what its columns are called.

The bulk of the rows shows which columns hold numbers or dates. The table starts where rows begin to look like that.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..foreign import text_refusal
from ..limits import count_cells, count_rows
from ..names import names_a_time
from ..options import DELIMITERS
from ..source import Source, counted
from ..tables import workbook
from ..tables.cutting import COMMENT, Block, Row, split_line
from ..tables.table import Table, filled_lines, likeliest_delimiter, note_skipped, read_table, sample_lines
from ..times import date_parts
from ..values import INTEGER, is_number, rough_number
from .gaps import is_gap

_LONGEST_PREAMBLE = 1000  # rows
_MOST_SETTINGS = 8  # rows of a preamble that may look like data
_SEEN = 64  # columns of a row, by which it is judged
_UNIT = re.compile(
    r"|[(\[].*[)\]]|.{1,5}/.{1,6}|[-%°].{0,3}|deg ?[cf]?|[kmµ]?(s|m|g|l|v|a|w|wh|pa|hz|bar|n|j)|sec(ond)?s?|min|h|"
    r"[cfk]|rpm|rad|ppm|psi|volts?|avg|smp|max|tot|ts|rn",
    re.IGNORECASE,
)


class Sheet(NamedTuple):
    """Each column's name and texts, and the line of each row. Unless it is `named`, the names are numbers."""

    names: list[str]
    lines: np.ndarray
    texts: list[list[str]]
    named: bool = True


def is_value(cell: str) -> bool:
    return is_number(cell) or bool(date_parts(cell))


def table_in(source: Source, turned: bool = False) -> Table:
    """Its rows, with any preamble, but without empty ones."""
    if not source.data or source.data.isspace():
        raise source.error(None, "it is empty. Check that it is the right file.")
    if source.zipped == "npz" or source.data.startswith((b"\x93NUMPY", b"MATLAB ")):
        raise source.error(None, "it holds arrays, not a table. Save it as CSV, or pass the arrays to fit().")
    if source.zipped:
        source.text = workbook.sheet_text(source)
        table = read_table(source, workbook.DELIMITER)
    else:
        _refuse_other_text(source)
        source.limit("cells in a line of a log", count_cells(source.text[: 2**22].partition("\n")[0]))
        table = read_table(source, _delimiter(source, turned))
    for row in table.rows:  # a spreadsheet with another separator pads rows with its own
        while row.cells and not row.cells[-1].strip(",;"):
            row.cells.pop()
    table.rows = [row for row in table.rows if row.cells]
    if not table.rows:
        raise source.error(None, "it has no rows. Check that it is the right file.")
    return table


def _refuse_other_text(source: Source) -> None:
    if source.options.sheet is not None:
        raise source.error(None, "--sheet is for workbooks, but this is text. Leave it out.")
    opening = source.text[:20_000].lstrip()
    if refusal := text_refusal(source.name, opening) or opening.startswith(("{", "<?xml")):
        kind = refusal.partition(". ")[0] if isinstance(refusal, str) else "it is JSON or XML, not a table"
        raise source.error(None, f"{kind}. Save the log as CSV.")


def _is_numeric(line: str) -> bool:
    words = re.split(r'[\s,;|"]+', line[:2000].strip(' \t,;|"'))
    return 3 * sum(map(is_value, words)) >= len(words)


def _delimiter(source: Source, turned: bool) -> str | None:
    """That of the lines with numbers, as prose has commas and spaces of its own. It also checks the size."""
    sample = sample_lines(source.text, 0)
    numeric = [*map(_is_numeric, sample), False]
    if not any(numeric) or re.match(r'\s*"?sep=', source.text):
        return None
    tabular = [line for k, line in enumerate(sample) if numeric[k] or numeric[k + 1]]
    delimiter = DELIMITERS.get(source.options.delimiter or "") or likeliest_delimiter(tabular[-100:])
    rows = count_rows(source.text)
    cells = count_cells(source.text) if delimiter == " " else source.text.count(delimiter) + rows
    source.limit("cells in a log", cells - _LONGEST_PREAMBLE * _SEEN)
    may_be_turned = turned or not is_value(tabular[-1].strip().partition(delimiter)[0])
    source.limit("cells in a line of a log" if may_be_turned else "columns in a log", cells // max(rows, 1))
    _calm_quotes(source, delimiter)
    return delimiter


def _calm_quotes(source: Source, delimiter: str) -> None:
    """A quote in the prose above the numbers need not be closed, nor end a cell."""

    def is_cut(lines: list[str]) -> bool:
        try:
            return bool([*csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), None])
        except csv.Error:
            return False

    lines = zip(filled_lines(source.text, 0), range(_LONGEST_PREAMBLE), strict=False)
    end = next((place for (place, line), _ in lines if _is_numeric(line) and is_cut([line])), 0)
    if '"' in (above := source.text[:end]) and not is_cut(above.splitlines(keepends=True)):
        calm = (line if is_cut([line]) else line.replace('"', "'") for line in above.split("\n"))
        source.text = "\n".join(calm) + source.text[end:]


class _Bulk:
    """The usual `width` of a row, and the `columns` that mostly hold numbers or dates."""

    def __init__(self, rows: list[Row]) -> None:
        numeric = [
            row for row in rows[-200:] if 3 * sum(map(is_value, row.cells[:_SEEN])) >= len(row.cells[:_SEEN])
        ]
        last = (numeric or rows[-200:])[-len(numeric) // 2 - 1 :]
        self.width = int(np.quantile([len(row.cells) for row in last], 0.75, method="higher"))
        self._cells = [
            [each for row in last if not is_gap(each := _cell(row, k))] for k in range(min(self.width, _SEEN))
        ]
        self.columns = [
            k for k, cells in enumerate(self._cells) if cells and 2 * sum(map(is_value, cells)) >= len(cells)
        ]
        self.dated = [
            k for k in self.columns if not is_number(self._cells[k][-1]) and date_parts(self._cells[k][-1])
        ]

    def values_in(self, row: Row) -> tuple[int, int]:
        """How many of those columns hold a value in this row, and how many some other text."""
        found = [is_value(cell) for k in self.columns if not is_gap(cell := _cell(row, k))]
        return sum(found), len(found) - sum(found)

    def admits(self, row: Row) -> bool:
        values, others = self.values_in(row)
        undated = any(not is_gap(cell := _cell(row, k)) and not date_parts(cell) for k in self.dated[:1])
        long_enough = len(row.cells) > 1 or self.width < 3 or bool(self.dated)
        return values > others and long_enough and not undated and not self.is_setting(row)

    def is_setting(self, row: Row) -> bool:
        """Whether it is a keyword with its values, as in "GROUND TEMPERATURES,3,0.5", in a width of its own."""
        keyword = 0 in self.columns and not is_gap(row.cells[0]) and not is_value(row.cells[0])
        return keyword and len(row.cells) != self.width and any(map(is_value, row.cells[:_SEEN]))


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _start(source: Source, rows: list[Row], bulk: _Bulk) -> int:
    """The place of the first row of data. Settings such as "Interval, 5" above a row of names are preamble."""
    data: list[int] = []
    for place, row in enumerate(rows[:_LONGEST_PREAMBLE]):
        if bulk.admits(row):
            data.append(place)
            if (len(row.cells) >= bulk.width and all(map(is_value, row.cells))) or len(data) > _MOST_SETTINGS:
                break
        elif len(row.cells) >= bulk.width and not bulk.values_in(row)[0] and place + 1 < len(rows):
            data = data if any(row.cells == each.cells for each in rows[:place]) else []
        elif bulk.is_setting(row) and all(bulk.values_in(rows[each])[1] for each in data):
            data = []  # settings that happen to be as wide as the table
    if not data:
        raise source.error(rows[0].line, "no row of numbers is near the top. See --delimiter and --header.")
    return data[0]


def _as_names(row: Row, below: Row, delimiter: str) -> Row:
    """Between spaces, a unit belongs to the name before it, and a date with its time has two names."""
    if delimiter != " " or len(row.cells) <= len(below.cells):
        return row
    cells: list[str] = []
    for cell in row.cells:
        if cells and re.fullmatch(r"[(\[].*[)\]]", cell):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    for place, cell in enumerate(below.cells):
        if len(cells) > len(below.cells) and " " in cell and date_parts(cell):
            cells[place : place + 2] = [" ".join(cells[place : place + 2])]
    return Row(row.line, cells)


def _header_among(source: Source, above: list[Row], first: Row, bulk: _Bulk, delimiter: str) -> Row | None:
    """The row that is most like names. Units and the like may follow it."""

    def likeness(row: Row) -> tuple[float, ...]:
        cells = [each for each in row.cells if each]
        timed = any(names_a_time(_cell(row, k)) for k in bulk.dated or [0])
        units = sum(bool(_UNIT.fullmatch(each)) for each in row.cells) / len(row.cells)
        return (
            len(set(cells)) == len(cells),
            not bulk.values_in(row)[0],
            timed,
            len(cells) >= bulk.width,
            -units,
        )

    # Names may be numbers, as in "time,1,2", but a list of settings has no header among it.
    if sum(map(bulk.is_setting, above)) > 1:
        above = [row for row in above if not any(map(is_value, row.cells[:_SEEN]))]
        above = [row for row in above if abs(len(row.cells) - bulk.width) <= 1 or row.line == first.line - 1]
    # pandas and R leave the first column without a name.
    fitting = [row for row in above[-8:] if row.filled + (row.filled > 1 or not row.cells[0]) >= bulk.width]
    exact = [row for row in fitting if len(row.cells) <= bulk.width]
    fitting = exact or [row for row in fitting if delimiter != " "][-1:]
    if above and above[-1] not in fitting and len(above[-1].cells) > bulk.width and delimiter != " ":
        fitting.append(above[-1])  # the last columns may be empty
    if not fitting:
        if above and above[-1].line == first.line - 1 and above[-1].filled > 1 and delimiter != " ":
            return above[-1]
        return None
    best = max(map(likeness, fitting))
    tied = [row for row in fitting if likeness(row) == best]
    # An empty line sets the earlier ones apart.
    tied = [row for row in tied if tied[-1].line - row.line == above.index(tied[-1]) - above.index(row)]
    if len(tied) > 2:
        lines = ", ".join(str(row.line) for row in tied)
        raise source.error(
            None, f"the names may be in any of the lines {lines}. Say which with --header-line."
        )
    if len(tied) == 2:
        source.doubt(f"the names are taken from line {tied[0].line}, and not {tied[1].line} (--header-line)")
    return tied[0]


def _is_header_of_numbers(source: Source, rows: list[Row], bulk: _Bulk) -> bool:
    """Whether the first row, which looks like data, has the names. Where that may be so, it asks."""
    top, below = rows[0].cells, rows[1:200]
    named = [k for k, cell in enumerate(top[:_SEEN]) if INTEGER.fullmatch(cell)]
    distinct = len({top[k] for k in named}) == len(named) >= max(len(top[:_SEEN]) - 1, 1)
    if distinct and not top[0] and below and all(row.cells[0] for row in below):
        index = [rough_number(row.cells[0]) for row in below]
        if 0 in bulk.dated or (np.diff(index) == 1).all():
            return True  # as pandas writes numbered columns

    def stands_out(k: int) -> bool:
        values = [value for row in below if np.isfinite(value := rough_number(_cell(row, k)))]
        return len(values) > 2 and abs(float(top[k]) - np.median(values)) > 20 * np.ptp(values) > 0

    counting = len(top) > 2 and top in ([str(k + start) for k in range(len(top))] for start in (0, 1))
    if counting or bulk.values_in(rows[0])[1] or (distinct and 2 * sum(map(stands_out, named)) > len(named)):
        raise source.error(
            rows[0].line, f"{', '.join(top)[:60]!r} may be names or data. Give --header or --no-header."
        )
    if (
        distinct
        and len(named) > 1
        and len(below) > 2
        and not any(INTEGER.fullmatch(_cell(row, k)) for row in below for k in named)
    ):
        source.doubt(f"line {rows[0].line} is taken as data, though it alone has whole numbers (--header)")
    return False


def _from_comment(source: Source, table: Table, first: Row) -> list[str] | None:
    for comment in table.preamble[::-1]:
        for line in (comment.lstrip("#% ") or "-", comment):
            names = _as_names(Row(0, split_line(line, table.delimiter)), first, table.delimiter).cells
            if (
                len(names) == len(first.cells)
                and not any(map(is_number, names))
                and (line is not comment or table.delimiter != " ")
            ):
                source.note("names from the comment above the table")
                return names
    source.note("no header, so the columns are named by their numbers (--header)")
    return None


def _stated_header(source: Source, table: Table, bulk: _Bulk, number: int) -> tuple[Row, list[Row], int]:
    """The names in that line, the rows below it, and the place among those where the data start."""
    line = "".join(source.text.split("\n", number)[number - 1 : number])
    if not line.strip() or not (rows := [row for row in table.rows if row.line > number]):
        raise source.error(number, "--header-line: there are no names here with rows below. Give another.")
    cells, first = (
        split_line(line.lstrip("#% ") if COMMENT.match(line) else line, table.delimiter),
        _start(source, rows, bulk),
    )
    return _as_names(Row(number, cells), rows[first], table.delimiter), rows, first


def _found_header(source: Source, table: Table, bulk: _Bulk) -> tuple[Row | None, list[Row], int]:
    """The same, from the rows themselves."""
    rows, wanted = table.rows, source.options.header
    if wanted and not any(map(bulk.admits, rows[:_LONGEST_PREAMBLE])):
        return rows[0], rows, 1
    first = _start(source, rows, bulk)
    if wanted is False:
        return None, rows, first
    above = [_as_names(row, rows[first], table.delimiter) for row in rows[:first]]
    header = _header_among(source, above, rows[first], bulk, table.delimiter)
    if header is None and (wanted or _is_header_of_numbers(source, rows[first:], bulk)):
        return rows[first], rows, first + 1
    return header, rows, first


def _header(source: Source, table: Table, header_line: int | None) -> tuple[list[str] | None, list[Row]]:
    """The names, if there are any, and the first rows of data."""
    bulk = _Bulk(table.rows)
    header, rows, first = (
        _found_header(source, table, bulk)
        if header_line is None
        else _stated_header(source, table, bulk, header_line)
    )
    titles = [row for row in rows[:first] if header is None or row.line < header.line]
    note_skipped(source, titles)
    for place, row in enumerate(rows[:first]):
        if header is not None and row.line > header.line:
            if bulk.values_in(row)[0]:  # a damaged row of data, whose cell is then named
                first = place
                break
            source.note(f"line {row.line} skipped as units")
    rows = rows[first:]
    while table.whole and len(rows) > 1 and _is_footer(rows[-1], bulk):
        source.note(f"line {rows.pop().line} skipped as a footer")
    if header is not None or source.options.header is False:
        return None if header is None else header.cells, rows
    return _from_comment(source, table, rows[0]), rows


def _is_footer(row: Row, bulk: _Bulk) -> bool:
    return bulk.width > 1 and not any(map(is_value, row.cells)) and not all(map(is_gap, row.cells))


def sheet_of(source: Source, table: Table, header_line: int | None = None) -> Sheet:
    header, rows = _header(source, table, header_line)
    while header and not header[-1].strip(",;"):
        header.pop()
    if not (rows := [row for row in rows if row.cells != header]):
        raise source.error(None, "there is a header, but no rows below it. Check that the file is whole.")
    longest = max(len(row.cells) for row in rows)
    if (
        header
        and longest == len(header) + 1
        and all(row.cells[0].isdecimal() for row in rows)
        and 2 * sum(len(row.cells) == longest for row in rows) > len(rows)
    ):
        header = ["", *header]  # R writes row numbers, and no name above them
    width = len(header) if header else len(rows[0].cells) if table.delimiter == " " else _Bulk(rows).width
    source.limit("columns in a log", width)
    source.limit("cells in a log", width * (len(rows) + count_rows(table.rest.uncut)))
    blocks = [Block.of(rows), *(() if table.whole else table.rest)]
    for block in blocks:
        _require_width(source, block, width, table.delimiter)
    names = header or [str(k + 1) for k in range(width)]
    lines = np.concatenate([block.lines for block in blocks])
    texts = [[text for block in blocks for text in block.column(k).tolist()] for k in range(width)]
    return with_distinct_names(source, Sheet(names, lines, texts, bool(header)))


def _require_width(source: Source, block: Block, width: int, delimiter: str) -> None:
    # Without a mark between cells, a short row does not say which of them it lacks.
    short = (block.widths < width) & (delimiter == " ")
    if len(odd := np.flatnonzero(short | (block.widths > width))):
        for row in (row for row in map(block.rows().__getitem__, odd) if row.filled):
            if len(row.cells) < width or any(cell.strip(",;") for cell in row.cells[width:]):
                raise source.error(
                    row.line,
                    f"it has {counted(len(row.cells), 'cell')}, but the table has {width} columns. "
                    "Write NaN for a missing value, or see --delimiter and --no-header.",
                )


def with_distinct_names(source: Source, sheet: Sheet) -> Sheet:
    source.limit("columns in a log", len(sheet.names))
    if twice := [name for name, count in Counter(sheet.names).items() if name and count > 1]:
        raise source.error(None, f"two columns are called {twice[0]!r}. Rename one.")
    return sheet
