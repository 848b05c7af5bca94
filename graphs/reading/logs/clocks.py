"""Which of a log's columns tell the time. A name only suggests it; the values decide."""

from __future__ import annotations

import re
import time
from calendar import isleap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import first_few
from ..names import CALENDAR, key, names_a_time
from ..source import Reader
from ..times import CLOCK, date_parts
from ..values import Cells, is_number, mostly_numbers, rough_number
from .finding import Sheet
from .times import is_even, times_of

_COUNTER = re.compile(
    r"|unnamed\d*|index|idx|id|row|sample|record|scan|k|n|no|nr|number|sec(ond)?s?|ms|(hour|minute|day)s"
)
_DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d")
_LIKE_A_TIME = re.compile(r"[^\d]{0,12}\d+([^\d]{1,5}\d+)+[^\d]{0,8}")
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)?$")
_SERIAL_DAY = re.compile(r"[2-6][0-9]{4}")  # 1954 to 2091
_PARTS = ("year", "month", "day", "hour", "minute", "second")


def holds_dates(texts: Sequence[str]) -> bool:
    filled = [text for text in texts[:50] if text]
    return 2 * sum(bool(date_parts(text)) and not is_number(text) for text in filled) > len(filled)


def _is_named(name: str) -> bool:
    return names_a_time(name) or bool(_COUNTER.fullmatch(key(name)))


def _counts(name: str, values: np.ndarray) -> bool:
    """Whether it goes up in equal steps, like row numbers or the parts of a date, and is named so."""
    values = values[np.isfinite(values)]
    if len(steps := np.diff(values)) > 8 and (steps == 1).all() and values[0] in (0, 1):
        return True
    if key(name) in CALENDAR and len(values) and not (values % 1).any():
        moves = steps[steps != 0]
        return len(moves) < 2 or 2 * np.unique(moves, return_counts=True)[1].max() >= len(moves)
    return _is_named(name) and is_even(values)


def _may_tell_the_time(name: str, values: np.ndarray) -> bool:
    """Whether it runs in order, or could be put in order. T may be a temperature, so it must have equal steps."""
    values = values[np.isfinite(values)]
    if not _is_named(name) or not len(moves := (steps := np.diff(values))[steps != 0]):
        return False
    distinct, counts = np.unique(values, return_counts=True)
    shuffled = (
        names_a_time(name)
        and len(distinct) > 2
        and np.ptp(counts) <= counts.max() // 2
        and is_even(distinct, 0.95)
    )
    in_order = max(np.mean(moves > 0), np.mean(moves < 0)) >= (0.8 if len(moves) > 20 else 1)
    return bool(shuffled or (in_order and len(key(name)) != 1))


def numeric_clocks(columns: Mapping[Any, tuple[str, np.ndarray]], has_dates: bool) -> list[Any]:
    """Of these named columns of numbers, those that are no quantities. Without dates, the first is the clock."""

    def rank(place: Any) -> tuple[bool, bool]:
        return not names_a_time(name := columns[place][0]), not key(name).startswith("t")

    counters = [place for place, each in columns.items() if _counts(*each)]
    others = [] if has_dates else [place for place, each in columns.items() if _may_tell_the_time(*each)]
    clock = sorted([*counters, *others], key=rank)[:1]
    return list(dict.fromkeys([*clock, *counters]))


def clock_columns(source: Reader, sheet: Sheet, free: list[int], wanted: bool) -> tuple[list[int], list[int]]:
    """The columns that together tell the time, if that is `wanted`, and all that are no quantities."""
    names, texts = sheet.names, sheet.texts
    for k in free:
        if key(names[k]) == "date" and all(map(_SERIAL_DAY.fullmatch, texts[k])):
            source.note(f"{names[k]!r} read as a spreadsheet's days since 1899-12-30")
            texts[k] = (np.datetime64("1899-12-30") + np.array(texts[k], int)).astype(str).tolist()
    dated = [k for k in free if holds_dates(texts[k])]
    columns = {k: (names[k], np.array([*map(rough_number, texts[k][:2000])])) for k in free if k not in dated}
    counters = numeric_clocks(columns, bool(dated))
    calendar = {key(names[k]): k for k in free if key(names[k]) in (*_PARTS, *CALENDAR) and k in counters}
    hours = [k for k in dated if _holds_clock(texts[k], alone=len(dated) == 1)]
    used = [k for k in dated if k not in hours][:1] + hours[:1] or counters[:1]
    if not dated and len(calendar) > 1:  # a year and a week are no time alone
        used = [calendar[part] for part in _PARTS if part in calendar] if {*_PARTS[:3]} <= {*calendar} else []
    if dated and used[0] not in hours:
        days = [each for each in texts[used[0]][:50] if "hour" in (date_parts(each) or {})]
        if not all(map(_MIDNIGHT.search, days)):  # the dates have their time of day already
            used = used[:1]
        elif not hours and "hour" in calendar:
            used += [calendar[part] for part in _PARTS[3:] if part in calendar]
    if wanted and not dated and not (used and names_a_time(names[used[0]])):
        _refuse_unknown_times(source, sheet, [k for k in free if k not in counters])
    return used if wanted else [], sorted({*dated, *counters})


def doubt_unnamed_clock(source: Reader, sheet: Sheet, columns: Sequence[int]) -> None:
    """Where no time was found, warn of a state that rises like one. It may be a ramp, so the user must say."""
    for k in columns:
        values = np.array([*map(rough_number, sheet.texts[k][:2000])])
        steps = np.diff(values := values[np.isfinite(values)])
        if len(steps) < (8 if sheet.named else 4):
            continue
        # Any column with one exact step, or a first one with jitter and gaps, or with the newest row on top.
        exact = np.mean(np.isclose(steps, step := np.median(steps), rtol=1e-3, atol=0)) >= 0.8 and step > 0
        first = k == 0 and ((steps.all() and is_even(values)) or (not sheet.named and (steps > 0).all()))
        if exact or first:
            return source.doubt(
                f"{sheet.names[k]!r} runs like a clock, but is taken as a state (--time {k + 1}, or --time none)"
            )


def _holds_clock(texts: Sequence[str], alone: bool) -> bool:
    filled = [text for text in texts[:50] if text]
    dotted = all(map(_DOTTED_CLOCK.fullmatch, filled)) and (
        not alone or any(".00." in each for each in filled)
    )
    return dotted or all(map(CLOCK.fullmatch, filled))


def _refuse_unknown_times(source: Reader, sheet: Sheet, columns: list[int]) -> None:
    for k in columns:
        filled = [text for text in sheet.texts[k][:200] if text]
        timelike = names_a_time(sheet.names[k]) or (
            len(set(filled)) > 2 and all(map(_LIKE_A_TIME.fullmatch, filled))
        )
        if filled and timelike and not mostly_numbers(filled):
            raise source.error(
                sheet.lines[sheet.texts[k].index(filled[0])],
                f"the time {filled[0][:40]!r} under {sheet.names[k]!r} is not understood. Write it as "
                "2024-01-31 09:30, or give --time none to take the rows as they stand.",
            )


def times_in(
    source: Reader, sheet: Sheet, used: list[int], clocks: list[int]
) -> tuple[np.ndarray, bool, float | None]:
    """Each row's time; whether those are dates; and if they lack the day or the year, its seconds."""
    names, parts = sheet.names, [sheet.texts[k] for k in used]
    source.note(f"times from {' and '.join(repr(names[k]) for k in used)} (--time)")
    if rest := [repr(names[k]) for k in clocks if k not in used]:
        source.note(f"{first_few(rest)} left out, as times or row numbers (--states)")
    if _holds_clock(parts[-1], alone=len(parts) == 1):
        parts[-1] = [each.replace(".", ":") if _DOTTED_CLOCK.fullmatch(each) else each for each in parts[-1]]
    joined = parts[0] if len(parts) == 1 else [_joined(each) for each in zip(*parts, strict=True)]
    if not any(joined):
        raise source.error(None, f"--time: the column {names[used[0]]!r} is empty. Name another.")
    first, (times, dated) = (
        date_parts(next(filter(None, joined))) or {},
        times_of(source, Cells(sheet.lines, joined)),
    )
    if not first or not dated or "year" in first or "days" in first:
        return times, dated, None
    days = 1 if not {"first", "name"} & {*first} else 365 + isleap(time.gmtime(np.nanmin(times)).tm_year)
    return times, dated, 86400.0 * days


def _joined(cells: tuple[str, ...]) -> str:
    """A date and a time of day, either of which may be a column for each part."""
    if all(map(str.isdecimal, cells[:3])) and len(cells) > 2:
        cells = ("-".join(cells[:3]), *cells[3:])
    if len(cells) > 1 and all(map(str.isdecimal, cells[1:])):
        cells = cells[0], ":".join(each.zfill(2) for each in (*cells[1:], "0")[: max(len(cells) - 1, 2)])
    return " ".join([_MIDNIGHT.sub("", cells[0]), *cells[1:]]).strip()
