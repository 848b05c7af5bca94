"""The times of a log's rows: their order, their step, and where ticks are missing."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..options import DATES
from ..source import Reader, Source, counted
from ..times import date_parts, read_times, round_window, window_text
from ..values import Cells

JITTER = 0.25  # of a step
_MOST_UNEVEN = 0.1  # of the steps
_AS_THEY_STAND = "Or give --time none to take the rows as they stand."


def is_even(values: np.ndarray, share: float = 0.6) -> bool:
    """Whether that share of the steps is the usual one, and nearly all go the same way."""
    steps = np.diff(values)
    if (
        not len(steps)
        or not np.isfinite(steps).all()
        or not (usual := np.sort(steps * np.sign(np.median(steps)))[(len(steps) - 1) // 2])
    ):
        return False
    steps = steps * np.sign(np.median(steps)) / usual
    return bool(np.mean(np.abs(steps - 1) < JITTER) >= share and np.mean(steps < 0) <= _MOST_UNEVEN)


def times_of(source: Reader, cells: Cells) -> tuple[np.ndarray, bool]:
    """As `read_times`. A log runs in order and in even steps, which settles whether the day, month or year is first."""
    first = date_parts(text := next((text for _, text in cells if text), "")) or {}
    if source.options.dates or "first" not in first:
        return read_times(source, cells)
    options, readings = source.options, {}
    for order in DATES[: 3 if len(first.get("year", "")) == 2 == len(first["first"]) else 2]:
        source.options = replace(options, dates=order)
        with suppress(InputError):
            readings[order] = read_times(source, cells)[0]
    source.options = options
    if not readings:
        return read_times(source, cells)
    scores = {order: _orderliness(times[times == times]) for order, times in readings.items()}
    best = [order for order, score in scores.items() if score == max(scores.values())]
    if len({_pattern(readings[order]) for order in best}) > 1:
        raise source.error(
            None, f"dates such as {text!r} can be read in several ways. Give --dates {' or '.join(best)}."
        )
    source.note(f"dates {best[0]}, which gives the most even steps (--dates)")
    return readings[best[0]], True


def _orderliness(times: np.ndarray) -> tuple[float, float]:
    """The share of even steps, and less the number of those that go against the others."""
    steps = np.diff(times)
    return float(np.mean(np.abs(_steps(times, sort=False) - 1) <= JITTER)), -min(
        (steps > 0).sum(), (steps < 0).sum()
    )


def _pattern(times: np.ndarray) -> bytes:
    """Equal for times that give the same rows and gaps."""
    times = times[times == times]
    return np.argsort(times, kind="stable").tobytes() + (np.abs(_steps(times) - 1) > JITTER).tobytes()


def unwrapped(times: np.ndarray, period: float | None) -> np.ndarray:
    """Times that lack the day or the year run on in the file's order, where now and then they start again."""
    steps = np.diff(times)
    if period is None or len(steps) < 2:
        return times
    against = steps * (way := np.sign(np.median(np.sign(steps)))) < 0
    return (
        times
        if 3 * against.sum() > max(len(steps), 3)
        else times + way * period * np.append(0, np.cumsum(against))
    )


def _steps(times: np.ndarray, sort: bool = True) -> np.ndarray:
    """The differences, in units of the usual one."""
    differences = np.abs(np.diff(np.sort(times) if sort else times)).astype(float)
    return (
        differences / usual_step(differences) if (differences > 0).any() else np.zeros(max(len(times) - 1, 1))
    )


def usual_step(differences: np.ndarray) -> float:
    """Gaps may be many, so it is sought about the lower quartile."""
    quartile = np.quantile(differences[differences > 0], 0.25, method="lower")
    return float(np.median(differences[np.abs(differences / quartile - 1) <= 2 * JITTER]))


def require_times(source: Reader, times: np.ndarray, lines: np.ndarray) -> None:
    if len(blank := np.flatnonzero(times != times)):
        raise source.error(lines[blank[0]], f"this row has no time. Fill it in. {_AS_THEY_STAND}")


def tick_length(times: np.ndarray) -> float | None:
    """The usual step between times that `row_order` has accepted."""
    return float(f"{usual_step(np.diff(np.sort(times)).astype(float)):.6g}") if len(times) > 1 else None


def row_order(source: Reader, times: np.ndarray, lines: np.ndarray, dated: bool) -> np.ndarray:
    """The rows in the order of time, with -1 wherever ticks are missing."""
    require_times(source, times, lines)
    order = np.argsort(times, kind="stable")
    if len(order) < 2:
        return order
    steps = _steps(times)
    if len(twice := np.flatnonzero(steps == 0)):
        earlier, later = lines[order[twice[0]]], lines[order[twice[0] + 1]]
        raise source.error(
            later,
            f"its time is also that of {source.unit} {earlier}. Give one row for each tick, with a column for each "
            f"quantity, and a zone with local times. {_AS_THEY_STAND}",
        )
    uneven = np.flatnonzero(np.abs(steps - np.maximum(steps.round(), 1)) > JITTER)
    if len(uneven := uneven[steps[uneven] < 4]) > _MOST_UNEVEN * len(steps):
        offer = window_text(round_window(0.999 * (tick_length(times) or 1.0), 1, dated), dated)
        remedy = (
            f"Give a tick, as in --resample {offer}" if isinstance(source, Source) else "Resample the log"
        )
        raise source.error(
            lines[order[uneven[0] + 1]], f"the rows are unevenly spaced in time. {remedy}. {_AS_THEY_STAND}"
        )
    source.note(f"a tick is {window_text(tick_length(times) or 1.0, dated)}")
    if (np.diff(order) < 0).any():
        source.note("rows sorted by time")
    if len(breaks := np.flatnonzero(np.abs(steps - 1) > JITTER)):
        source.note(f"{counted(len(breaks), 'gap')} in time")
    return np.insert(order, breaks + 1, -1)
