"""Logs: tables with a row for each tick and a column for each quantity."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import first_few, suggest
from ..foreign import text_refusal
from ..limits import count_rows
from ..names import CALENDAR, key
from ..options import Options
from ..source import Source, counted, damage_reported
from ..tables import workbook
from ..tables.cutting import Block, Row, split_line
from ..tables.table import Table, note_skipped, read_table
from ..times import date_parts
from ..values import MISSING, SHEET_ERROR, Cells, decimal_mark, is_number, mostly_numbers, numbers
from .times import holds_clock, holds_dates, looks_like_counter, row_order, tick_length, times_of

Names = str | Iterable[str] | None
Columns = dict[str, np.ndarray]

_GAPS = frozenset((*MISSING, "-", "--", ".", "<na>", "nat"))
_INPUT = re.compile(r"u\d*|input\d*|(cmd|command|control)\d*")
_FILLERS = (-999, -9999, -99999, -999.9, -999.25, -32768)  # what loggers write for no value


@dataclass(frozen=True)
class Log:
    x: Columns
    u: Columns
    d: Columns
    notes: list[str]
    doubts: list[str]
    seconds: float | None  # of a tick, where the rows have dates

    def warned(self) -> Log:
        for doubt in self.doubts:
            warnings.warn(doubt, stacklevel=3)
        return self


def read_log(
    path: str | os.PathLike[str],
    *,
    inputs: Names = None,
    states: Names = None,
    skip: Names = None,
    time: str | None = None,
    missing: Names = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> tuple[Columns, Columns]:
    """Read a table with a row for each tick as `x, u` for `fit`: two dicts of columns by name, with NaN in the gaps.

    Parameters
    ----------
    inputs, states, skip : columns, by name or by number from 1. By default every column of numbers is a state.
    time : the column of dates or row numbers, which is otherwise found; or "none". Rows are sorted by it, and
        one empty row stands for each stretch of missing ticks.
    missing : further texts that mean no value, such as "-999".
    header, delimiter, decimal, dates, encoding, sheet : as for `read_graph`.
    """
    options = Options(
        header=header, delimiter=delimiter, decimal=decimal, dates=dates, encoding=encoding, sheet=sheet
    )
    log = read_log_file(path, options, inputs, states, skip, time, missing).warned()
    return log.x, log.u


def read_log_file(
    path: str | os.PathLike[str],
    options: Options,
    inputs: Names,
    states: Names,
    skip: Names,
    time: str | None,
    missing: Names,
    disturbances: Names = None,
) -> Log:
    with damage_reported(path, "Check that it is whole, and save it as CSV."):
        source = Source(path, options)
        names, lines, texts = _columns(source, _table(source))
        gaps = _GAPS | {each.lower() for each in _listed(missing, ())}
        texts = [_without_gaps(each, gaps) for each in texts]
        driven, wanted, skipped = (
            _places(source, names, given, flag)
            for given, flag in ((inputs, "--inputs"), (states, "--states"), (skip, "--skip"))
        )
        measured = _places(source, names, disturbances, "--disturbances")
        acting, driven = driven, driven + measured
        if (
            both := set(acting) & set(measured)
            or set(driven) & set(wanted)
            or set(skipped) & {*driven, *wanted}
        ):
            raise source.error(None, f"the column {names[min(both)]!r} has two roles. Name it once.")
        free = [k for k in range(len(names)) if k not in {*driven, *wanted, *skipped}]
        order, clocks, seconds = _order(source, names, lines, texts, free, time)
        wanted = wanted or _states(source, names, texts, [k for k in free if k not in clocks], bool(driven))
        values = _values(source, names, lines, texts, wanted + driven)
    x, u, d = (
        {names[k]: np.where(order < 0, np.nan, values[k][order]) for k in places}
        for places in (wanted, acting, measured)
    )
    return Log(x, u, d, source.notes, [f"{path}: {doubt}." for doubt in source.doubts], seconds)


def _table(source: Source) -> Table:
    if not source.data or source.data.isspace():
        raise source.error(None, "it is empty. Check that it is the right file.")
    if source.zipped == "npz" or source.data.startswith((b"\x93NUMPY", b"MATLAB ")):
        raise source.error(None, "it holds arrays, not a table. Save it as CSV, or pass the arrays to fit().")
    if source.zipped:
        source.text = workbook.sheet_text(source)
        return read_table(source, workbook.DELIMITER)
    if source.options.sheet is not None:
        raise source.error(None, "--sheet is for workbooks, but this is text. Leave it out.")
    opening = source.text[:20_000].lstrip()
    if refusal := text_refusal(source.name, opening) or opening.startswith(("{", "<?xml")):
        kind = refusal.partition(". ")[0] if isinstance(refusal, str) else "it is JSON or XML, not a table"
        raise source.error(None, f"{kind}. Save the log as CSV.")
    return read_table(source)


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell.lower() not in _GAPS]
    return 2 * sum(is_number(cell) or bool(date_parts(cell)) for cell in filled) >= max(len(filled), 1)


def _header(source: Source, table: Table) -> tuple[list[str] | None, list[Row]]:
    """The names, if there are any, and the first rows of data."""
    rows, wanted = table.rows, source.options.header
    width = int(np.median([len(row.cells) for row in rows[-200:]]))
    first = next((k for k, row in enumerate(rows[:30]) if _is_data(row) and 2 * len(row.cells) > width), None)
    if first is None and not wanted:
        raise source.error(rows[0].line, "no row of numbers is near the top. See --delimiter and --header.")
    if wanted is False:
        return None, rows
    if above := rows[: first or 0]:
        # pandas and R leave the first column without a name, but a title has one cell.
        sizes = [min(row.filled + (row.filled > 1 or len(row.cells) == width), width) for row in above]
        fullest = max(range(len(above)), key=lambda k: (sizes[k], above[k].filled > 1, -k))
        note_skipped(source, above[:fullest])
        if len(units := above[fullest + 1 :]) > 1:
            raise source.error(units[0].line, "this is neither the header nor a row of numbers. Remove it.")
        if units:
            source.note(f"line {units[0].line} skipped as units")
        return above[fullest].cells, rows[len(above) :]
    top = rows[0].cells
    if wanted or (
        not top[0] and top[1:] == [str(k) for k in range(len(top) - 1)]
    ):  # as pandas writes an array
        return top, rows[1:]
    if not all(is_number(cell) or date_parts(cell) or cell.lower() in _GAPS for cell in top) or (
        len(top) > 2 and top in ([str(k + start) for k in range(len(top))] for start in (0, 1))
    ):
        raise source.error(
            rows[0].line, f"{', '.join(top)[:60]!r} may be names or data. Give --header or --no-header."
        )
    for comment in table.preamble[::-1]:
        names = split_line(comment.lstrip("#% ") or "-", table.delimiter)
        if len(names) == len(top) and not any(map(is_number, names)):
            source.note("names from the comment above the table")
            return names, rows
    source.note("no header, so the columns are named by their numbers (--header)")
    return None, rows


def _columns(source: Source, table: Table) -> tuple[list[str], np.ndarray, list[list[str]]]:
    """The names, the line of each row, and each column's texts."""
    if not table.rows:
        raise source.error(None, "it has no rows. Check that it is the right file.")
    header, rows = _header(source, table)
    if not (rows := [row for row in rows if row.cells != header]):
        raise source.error(None, "there is a header, but no rows below it. Check that the file is whole.")
    if header and all(len(row.cells) == len(header) + 1 and row.cells[0].isdecimal() for row in rows):
        header = ["", *header]  # R writes row numbers, and no name above them
    width = len(header or rows[0].cells)
    source.limit("cells in a log", width * (len(rows) + count_rows(table.rest.uncut)))
    blocks = [Block.of(rows), *(() if table.whole else table.rest)]
    for block in blocks:
        # Without a mark between cells, a short row does not say which of them it lacks.
        short = (block.widths < width) & (table.delimiter == " ")
        if len(odd := np.flatnonzero(short | (block.widths > width))):
            for row in (row for row in map(block.rows().__getitem__, odd) if row.filled):
                if len(row.cells) < width or any(row.cells[width:]):
                    raise source.error(
                        row.line,
                        f"it has {counted(len(row.cells), 'cell')}, but the table has {width} columns. "
                        "Write NaN for a missing value, or see --delimiter.",
                    )
    names = header or [str(k + 1) for k in range(width)]
    if twice := [name for k, name in enumerate(names) if name and name in names[:k]]:
        raise source.error(None, f"two columns are called {twice[0]!r}. Rename one.")
    lines = np.concatenate([block.lines for block in blocks])
    return (
        names,
        lines,
        [[text for block in blocks for text in block.column(k).tolist()] for k in range(width)],
    )


def _without_gaps(texts: list[str], gaps: frozenset[str]) -> list[str]:
    blank = {text for text in set(texts) if text.lower() in gaps or SHEET_ERROR.fullmatch(text)} - {""}
    return ["" if text in blank else text for text in texts] if blank else texts


def _listed(given: Names, names: Sequence[str]) -> list[str]:
    """Each value is one name, or else a list with commas."""
    words = [given] if isinstance(given, str) else [str(each) for each in given or ()]
    return [part.strip() for word in words for part in ([word] if word in names else word.split(","))]


def _places(source: Source, names: list[str], given: Names, flag: str) -> list[int]:
    places, lowered = [], [name.lower() for name in names]
    for word in _listed(given, names):
        if word in names or lowered.count(word.lower()) == 1:
            places.append(names.index(word) if word in names else lowered.index(word.lower()))
        elif word.isdecimal() and 1 <= int(word) <= len(names):
            places.append(int(word) - 1)
        else:
            raise source.error(None, f"{flag}: no column is called {word!r}. {suggest(word, names)}")
    return list(dict.fromkeys(places))


def _order(
    source: Source,
    names: list[str],
    lines: np.ndarray,
    texts: list[list[str]],
    free: list[int],
    time: str | None,
) -> tuple[np.ndarray, list[int], float | None]:
    """The rows in the order of time, with -1 for a gap; the columns that tell the time; and a tick's seconds."""
    dated = [k for k in free if holds_dates(texts[k])]
    counters = [k for k in free if k not in dated and looks_like_counter(names[k], texts[k])]
    calendar = [k for k in free if key(names[k]) in CALENDAR]
    clocks = sorted({*dated, *counters, *calendar})
    if time not in (None, "none"):
        used = _places(source, names, time, "--time")
    elif time == "none" or (len(calendar) > 1 and not dated):  # a year and a week are no time alone
        used = []
    else:
        days, hours = ([k for k in dated if holds_clock(texts[k]) == clock] for clock in (False, True))
        used = days[:1] + hours[:1] or sorted(counters, key=lambda k: not key(names[k]).startswith("t"))[:1]
    if rest := [repr(names[k]) for k in clocks if k not in used]:
        source.note(f"{first_few(rest)} left out, as times or row numbers (--states)")
    if not used:
        return _as_they_stand(source, lines), clocks, None
    source.note(f"times from {' and '.join(repr(names[k]) for k in used)} (--time)")
    joined = [" ".join(parts).strip() for parts in zip(*(texts[k] for k in used), strict=True)]
    if not any(joined):
        raise source.error(None, f"--time: the column {names[used[0]]!r} is empty. Name another.")
    times, is_dated = times_of(source, Cells(lines, joined))
    return (
        row_order(source, times, lines, is_dated),
        [*clocks, *used],
        tick_length(times) if is_dated else None,
    )


def _as_they_stand(source: Source, lines: np.ndarray) -> np.ndarray:
    """Without times, an empty line may be a row with no values. Unless every other line is empty."""
    spacing = np.diff(lines)
    if len(breaks := np.flatnonzero(spacing > spacing.min(initial=2))):
        source.note(f"{counted(len(breaks), 'gap')} at empty lines")
    return np.insert(np.arange(len(lines)), breaks + 1, -1)


def _states(
    source: Source, names: list[str], texts: list[list[str]], free: list[int], has_inputs: bool
) -> list[int]:
    numeric = [k for k in free if mostly_numbers([text for text in texts[k] if text][:2000])]
    if others := [repr(names[k]) for k in free if k not in numeric and (names[k] or any(texts[k]))]:
        source.doubt(f"{first_few(others)} left out, for lack of numbers (--skip)")
    if not numeric:
        raise source.error(None, "no column of numbers is left for a state. See --states and --delimiter.")
    if nameless := [k for k in numeric if not names[k]]:
        raise source.error(
            None, f"column {nameless[0] + 1} has no name. Give it one, or --skip {nameless[0] + 1}."
        )
    if not has_inputs and (likely := [repr(names[k]) for k in numeric if _INPUT.fullmatch(key(names[k]))]):
        source.doubt(f"{first_few(likely)} taken as states, though named like inputs (--inputs)")
    return numeric


def _values(
    source: Source, names: list[str], lines: np.ndarray, texts: list[list[str]], places: list[int]
) -> dict[int, np.ndarray]:
    columns = {k: Cells(lines, texts[k]) for k in places}
    mark = decimal_mark(source, sum(columns.values(), Cells()))  # one for the whole table
    values = {k: numbers(source, cells, f"{names[k]!r} value", mark) for k, cells in columns.items()}
    for k, column in values.items():
        low = np.nanmin(column, initial=0.0)
        if low in _FILLERS and not (column[column > low] < low / 2).any():
            source.doubt(f"{low:g} under {names[k]!r} is taken as a value (--missing={low:g})")
    return values
