"""Logs without a row for each tick: turned ones, with a column for each, and long ones, with a row for each value."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import first_few
from ..limits import count_rows
from ..names import key
from ..source import Source
from ..tables.table import Table, note_skipped
from ..times import date_parts
from ..values import INTEGER, is_number, mostly_numbers, rough_number
from .finding import Sheet, is_value, with_distinct_names
from .gaps import is_gap
from .times import is_even

LAYOUTS = ("wide", "long", "turned")
_NAME = re.compile(
    r"(entity|tag|sensor|variable|channel|topic|metric|series|signal|point|item)(id|name)?|name|key|id"
)
_VALUE = re.compile(r"val(ue)?|state|reading|measurement")


def turned(source: Source, table: Table, asked: bool) -> Sheet | None:
    """The table with its rows as columns, if they begin with names and times run across the top."""
    rows = table.rows
    width = max((len(row.cells) for row in rows[-200:] if is_value(row.cells[-1])), default=0)
    top = next((k for k, row in enumerate(rows) if len(row.cells) >= width and is_value(row.cells[-1])), 0)
    head, body = rows[top].cells, rows[top + 1 :]
    first = next((k for k, cell in enumerate(head) if k and is_value(cell)), 1)
    labelled = bool(body) and not any(is_value(row.cells[0]) for row in rows[top : top + 200])
    ticks = head[first:][:200]
    dated = len(ticks) > 2 and all(date_parts(cell) and not is_number(cell) for cell in ticks)
    timed = dated or (len(ticks) > 2 and is_even(np.array([*map(rough_number, ticks)])))
    has_names = (
        top > 0 and rows[top].line - rows[top - 1].line < 3 and abs(len(rows[top - 1].cells) - width) <= 1
    )
    may_be = labelled and first < 8 and (dated or not has_names)
    if not asked and not (may_be and timed):
        if (
            may_be
            and first == 1
            and width > len(body) + 1
            and all(is_value(each) or is_gap(each) for each in ticks)
        ):
            raise source.error(
                rows[top].line,
                "each row may be a quantity, with a column for each tick. Give --layout turned or wide.",
            )
        return None
    source.limit("columns in a log", len(body) + count_rows(table.rest.uncut))
    source.limit("cells in a log", width * len(body))
    if longer := [row for row in body if len(row.cells) > len(head)]:
        raise source.error(
            longer[0].line, f"it has more cells than the {len(head)} of the first row. Remove them."
        )
    first = first if labelled or not is_value(head[0]) else 0
    naming = [
        k
        for k in range(first)
        if not k or not mostly_numbers(row.cells[k] for row in body if k < len(row.cells))
    ]
    if unused := [repr(head[k]) for k in range(first) if k not in naming]:
        source.doubt(f"{first_few(unused)} left out, as they are for no tick")
    names = [
        " ".join(filter(None, (cell for k, cell in enumerate(row.cells[:first]) if k in naming)))
        for row in rows[top:]
    ]
    names = ["time" if timed else names[0], *names[1:]] if first else [str(k + 1) for k in range(len(names))]
    note_skipped(source, rows[:top])
    source.note("a column for each tick (--layout)")
    source.unit = "column"
    texts = [row.cells[first:] + [""] * (len(head) - max(len(row.cells), first)) for row in rows[top:]]
    return with_distinct_names(source, Sheet(names, np.arange(first, len(head)) + 1, texts, bool(first)))


class Naming(NamedTuple):
    """The `columns` that say whose value a row has, the distinct `labels`, and for each row its label's place."""

    columns: list[int]
    labels: list[str]
    places: np.ndarray


def _naming(sheet: Sheet, columns: list[int]) -> Naming:
    known: dict[str, int] = {}
    cells = zip(*(sheet.texts[k] for k in columns), strict=True)
    places = [known.setdefault(" ".join(each).strip(), len(known)) for each in cells]
    return Naming(columns, list(known), np.array(places))


def naming_columns(
    source: Source, sheet: Sheet, free: Sequence[int], times: np.ndarray, asked: bool
) -> Naming | None:
    """Those of a long log, in which rows of several quantities follow one another. None if the log is wide."""
    numeric = [k for k in free if mostly_numbers(sheet.texts[k][:2000])]
    worded = [k for k in free if k not in numeric and all(sheet.texts[k])]
    numbered = [k for k in numeric if len(numeric) > 1 and all(map(INTEGER.fullmatch, set(sheet.texts[k])))]
    order = np.argsort(times, kind="stable")
    repeats, steps = times[order][1:] == times[order][:-1], np.diff(times).astype(float)
    if not asked and 4 * repeats.sum() < len(times) - 1:
        numbered = [k for k in numbered if _NAME.fullmatch(key(sheet.names[k]))]
    ranked = sorted([*worded, *numbered], key=lambda k: not _NAME.fullmatch(key(sheet.names[k])))
    for columns in [*([k] for k in ranked), *[worded] * (len(worded) > 1)]:
        naming = _naming(sheet, columns)
        if not asked and not 1 < len(naming.labels) <= len(times) / 2:
            continue
        by_name = np.lexsort((np.argsort(order), naming.places))
        same = (np.diff(naming.places[by_name]) == 0) & (times[by_name][1:] == times[by_name][:-1])
        if 4 * same.sum() > max(repeats.sum(), 1):
            continue
        values = [k for k in numeric if k not in columns]
        changes = np.diff(naming.places) != 0
        restarts = changes.any() and (steps[changes] * np.sign(np.median(steps)) < 0).all()
        in_turn = np.mean(np.diff(naming.places[order]) != 0) > 0.75
        called = _NAME.fullmatch(key(sheet.names[columns[0]])) and any(
            _VALUE.fullmatch(key(sheet.names[k])) for k in values
        )
        if values and (asked or 4 * repeats.sum() >= len(times) - 1 or restarts or called):
            return naming
        if values and in_turn and len(times) > 5:
            raise source.error(
                None,
                f"the column {sheet.names[columns[0]]!r} may say whose value each row has. Give --layout long or wide.",
            )
    if asked:
        raise source.error(
            None, "--layout long: no column of names tells the rows of one time apart. Check the file."
        )
    return None


def widened(
    source: Source, sheet: Sheet, naming: Naming, free: Sequence[int], times: np.ndarray
) -> tuple[Sheet, np.ndarray]:
    """A row for each distinct time and a column for each name, and those times."""
    others = [k for k in free if k not in naming.columns]
    values = [k for k in others if _VALUE.fullmatch(key(sheet.names[k]))][:1]
    values = values or [k for k in others if mostly_numbers(sheet.texts[k][:2000])]
    if unused := [repr(sheet.names[k]) for k in others if k not in values]:
        source.doubt(f"{first_few(unused)} left out, beside the names and the values (--skip)")
    distinct, firsts, rows = np.unique(times, return_index=True, return_inverse=True)
    source.limit("columns in a log", width := len(naming.labels) * len(values))
    source.limit("cells in a log", len(distinct) * width)
    cells = rows * len(naming.labels) + naming.places
    order = np.argsort(cells, kind="stable")
    if len(twice := np.flatnonzero(np.diff(cells[order]) == 0)):
        earlier, later = order[twice[0] : twice[0] + 2]
        raise source.error(
            sheet.lines[later],
            f"{naming.labels[naming.places[later]]!r} has a value for this time in line {sheet.lines[earlier]} too. "
            "Remove one.",
        )
    table = np.full((len(naming.labels), len(values), len(distinct)), "", dtype=object)
    for place, k in enumerate(values):
        table[naming.places, place, rows] = sheet.texts[k]
    names = [
        f"{label} {sheet.names[k]}" if len(values) > 1 else label for label in naming.labels for k in values
    ]
    source.note(f"a row for each value, named by {sheet.names[naming.columns[0]]!r} (--layout)")
    return Sheet(names, sheet.lines[firsts], table.reshape(width, -1).tolist()), distinct
