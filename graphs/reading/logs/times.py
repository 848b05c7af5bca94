"""The times of a log's rows: which column has them, and where ticks are missing."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..names import key, names_a_time
from ..options import DATES
from ..source import Reader, counted
from ..times import CLOCK, date_parts, read_times, window_text
from ..values import Cells, is_number, rough_number

_COUNTER = re.compile(
    r"|unnamed\d*|index|idx|id|row|sample|k|n|no|nr|number|sec(ond)?s?|ms|(hour|minute|day)s"
)
_JITTER = 0.25  # of a step
_MOST_UNEVEN = 0.1  # of the steps


def holds_dates(texts: Sequence[str]) -> bool:
    filled = [text for text in texts[:50] if text]
    return 2 * sum(bool(date_parts(text)) and not is_number(text) for text in filled) > len(filled)


def holds_clock(texts: Sequence[str]) -> bool:
    return all(CLOCK.fullmatch(text) for text in texts[:50] if text)


def counts_rows(name: str, values: np.ndarray) -> bool:
    """Whether a column of numbers is a clock or an index. T may be a temperature, so the values must agree."""
    steps = np.diff(values[np.isfinite(values)])
    if not len(steps):
        return False
    if len(steps) > 8 and (steps == 1).all() and values[0] in (0, 1):
        return True
    if not (names_a_time(name) or _COUNTER.fullmatch(key(name))):
        return False
    if len(key(name)) == 1:
        return bool(np.mean(np.abs(steps - np.median(steps)) < _JITTER * np.abs(np.median(steps))) > 0.5)
    return bool(max(np.mean(steps > 0), np.mean(steps < 0)) > 0.5)


def looks_like_counter(name: str, texts: Sequence[str]) -> bool:
    return counts_rows(name, np.array([rough_number(text) for text in texts[:2000]]))


def times_of(source: Reader, cells: Cells) -> tuple[np.ndarray, bool]:
    """As `read_times`. A log runs in order, which settles whether the day or the month is first."""
    first = date_parts(next((text for _, text in cells if text), "")) or {}
    if source.options.dates or "first" not in first:
        return read_times(source, cells)
    options, readings = source.options, {}
    for order in DATES:
        source.options = replace(options, dates=order)
        try:
            readings[order] = read_times(source, cells)[0]
        except InputError:
            continue
        finally:
            source.options = options
    if not readings:
        return read_times(source, cells)
    order = max(readings, key=lambda each: np.mean(np.abs(_steps(readings[each], sort=False) - 1) <= _JITTER))
    source.note(f"dates {order}, which gives the most even steps (--dates)")
    return readings[order], True


def _steps(times: np.ndarray, sort: bool = True) -> np.ndarray:
    """The differences, in units of the usual one. Gaps may be many, so that is the lower quartile."""
    differences = np.abs(np.diff(np.sort(times) if sort else times)).astype(float)
    return differences / _usual(differences) if (differences > 0).any() else np.zeros(max(len(times) - 1, 1))


def _usual(differences: np.ndarray) -> float:
    quartile = np.quantile(differences[differences > 0], 0.25, method="lower")
    return float(np.median(differences[np.abs(differences / quartile - 1) <= 2 * _JITTER]))


def tick_length(times: np.ndarray) -> float | None:
    """The usual step between times that `row_order` has accepted."""
    return float(f"{_usual(np.diff(np.sort(times)).astype(float)):.6g}") if len(times) > 1 else None


def row_order(source: Reader, times: np.ndarray, lines: np.ndarray, dated: bool) -> np.ndarray:
    """The rows in the order of time, with -1 wherever ticks are missing."""
    remedy = "Or give --time none to take the rows as they stand."
    if len(blank := np.flatnonzero(times != times)):
        raise source.error(lines[blank[0]], f"this row has no time. Fill it in. {remedy}")
    order = np.argsort(times, kind="stable")
    if len(order) < 2:
        return order
    steps = _steps(times)
    if len(twice := np.flatnonzero(steps == 0)):
        earlier, later = lines[order[twice[0]]], lines[order[twice[0] + 1]]
        raise source.error(
            later,
            f"its time is also that of {source.unit} {earlier}. Give one row for each tick, with a column for each "
            f"quantity, and a zone with local times. {remedy}",
        )
    uneven = np.flatnonzero(np.abs(steps - np.maximum(steps.round(), 1)) > _JITTER)
    if len(uneven := uneven[steps[uneven] < 4]) > _MOST_UNEVEN * len(steps):
        raise source.error(
            lines[order[uneven[0] + 1]], f"the rows are unevenly spaced in time. Resample the log. {remedy}"
        )
    source.note(f"a tick is {window_text(tick_length(times) or 1.0, dated)}")
    if (np.diff(order) < 0).any():
        source.note("rows sorted by time")
    if len(breaks := np.flatnonzero(np.abs(steps - 1) > _JITTER)):
        source.note(f"{counted(len(breaks), 'gap')} in time")
    return np.insert(order, breaks + 1, -1)
