"""A sheet of an Excel workbook, as the text of a table whose lines are the sheet's rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any

from ...errors import suggest
from ...shared_state import ignoring_warnings
from ..source import Source, checked_zip

DELIMITER = "\t"
_WHAT = "cells in a workbook"
_UNREAD = re.compile(r"calcChain|drawings/|charts/|pivot|comments")  # parts that openpyxl leaves alone
_FIRST_DAY = datetime(1899, 12, 31)  # of Excel's usual calendar, for which openpyxl's epoch is a day earlier
_MOST_ROWS = 2**20  # Excel's own


def _check_parts(source: Source) -> bool:
    """Hold every part of the workbook to the limits before openpyxl parses it. True if it has formulas."""
    archive, cells, elements, others, formulas = (
        checked_zip(source.path, io.BytesIO(source.data)),
        0,
        0,
        0,
        False,
    )
    source.limit("files in an archive", len(archive.namelist()))
    for name in archive.namelist():
        with archive.open(name) as part:
            data = part.read(archive.getinfo(name).file_size)
        if not data[:4096].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \r\n\t").startswith(b"<") and data[:4096].strip():
            continue
        data = data.replace(b"\0", b"")  # so that UTF-16 hides nothing
        if b"<!ENTITY" in data:
            raise source.error(None, "XML with entity declarations is refused. Save the workbook again.")
        count = data.count(b"<") - data.count(b"</")
        if (start := data.find(b"sheetData")) >= 0:
            source.limit(_WHAT, cells := cells + data.count(b"</c>") + data.count(b":c>"))
            others += data.count(b"<", 0, start) + data.count(b"<", data.rfind(b"sheetData"))
        elif strings := data.count(b"</si>") + data.count(b":si>"):
            source.limit(_WHAT, strings)
        elif not _UNREAD.search(name):
            others += count
        source.limit("XML elements in a workbook", elements := elements + count)
        source.limit("XML elements in a workbook's styles and other parts", others)
        formulas |= start >= 0 and bool(re.search(rb"<(\w+:)?f[\s/>]", data))
    return formulas


def _rows(source: Source, sheet: Any, values_only: bool = True) -> Iterator[tuple[Any, ...]]:
    """One formatted cell far to the right makes a row long."""
    area = 0
    for row in sheet.iter_rows(max_row=_MOST_ROWS, values_only=values_only):
        source.limit("cells in a workbook's rows, with the empty ones", area := area + len(row))
        yield row


def _chosen(source: Source, book: Any) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some writers state them wrongly
    if (name := source.options.sheet) is not None:
        if name not in sheets:
            raise source.error(None, f"--sheet: there is no sheet {name!r}. {suggest(name, sheets)}")
        return sheets[name]
    filled = [
        name
        for name, sheet in sheets.items()
        if sheet.sheet_state == "visible"
        and any(len(row) - row.count(None) > 1 for row in _rows(source, sheet))
    ]
    named = [name for name in filled if name.strip().lower() in ("edges", "links")]
    if not filled:
        raise source.error(
            None, "no visible sheet has two columns. Put each value in its own cell, or give --sheet."
        )
    if len(named or filled) > 1:
        raise source.error(
            None, f"it has the sheets {', '.join(map(repr, filled))}. Choose one with --sheet."
        )
    if len(sheets) > 1:
        source.note(f"sheet {(named or filled)[0]!r} (--sheet)")
    return sheets[(named or filled)[0]]


def _require_results(source: Source, sheet: Any, formulas: Any) -> None:
    """A workbook that no spreadsheet has opened holds formulas without their values."""
    formulas.reset_dimensions()
    for cells, written in zip(_rows(source, sheet, False), _rows(source, formulas, False), strict=True):
        for cell, formula in zip(cells, written, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise source.error(
                    cell.row,
                    f"the formula in {cell.coordinate} has no stored value, and nothing is evaluated. "
                    "Open the workbook in a spreadsheet and save it.",
                )


def _text(value: Any, mark: str, first_day: datetime) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 2**53 else repr(value).replace(".", mark)
    if isinstance(value, datetime) and timedelta(0) < value - first_day < timedelta(60):
        value = value - first_day  # a time of day that has run past midnight
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()  # which a column with the time of day may complete
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    return " ".join(str(value).splitlines())


def sheet_text(source: Source) -> str:
    try:
        import openpyxl
    except ImportError:
        raise source.error(
            None,
            "a workbook needs openpyxl. Install netloop's excel extra (pip install openpyxl), or save it as CSV.",
        ) from None
    formulas = _check_parts(source)
    with ignoring_warnings(module="openpyxl"):  # of styles and charts that it drops
        sheet = _chosen(
            source, openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        )
        rows, area = {}, 0
        for number, row in enumerate(_rows(source, sheet), 1):
            if row.count(None) < len(row):
                rows[number] = row
                source.limit(_WHAT, area := area + len(row), number)
        if formulas:
            written = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True)
            _require_results(source, sheet, written[sheet.title])
    if not source.options.decimal and any(
        isinstance(v, float) and v % 1 for row in rows.values() for v in row
    ):
        source.options = replace(source.options, decimal="point")  # or text such as 1,5 would change 1.234
    mark = "," if source.options.decimal == "comma" else "."
    first_day = max(sheet.parent.epoch, _FIRST_DAY)
    left = min((next(k for k, v in enumerate(row) if v is not None) for row in rows.values()), default=0)
    width = max((max(k for k, v in enumerate(row) if v is not None) + 1 for row in rows.values()), default=0)
    source.limit(_WHAT, (width - left) * len(rows))
    writer = csv.writer(text := io.StringIO(), delimiter=DELIMITER, lineterminator="\n")
    for number in range(1, max(rows, default=0) + 1):
        cells = [
            "" if value is None else _text(value, mark, first_day)
            for value in rows.get(number, ())[left:width]
        ]
        writer.writerow(cells and cells + [""] * (width - left - len(cells)))
    return text.getvalue()
