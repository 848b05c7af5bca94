"""Times, written as numbers or as dates, and the lengths of windows."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from fractions import Fraction
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from ..checks import positive_number
from ..errors import InputError
from .source import Reader
from .values import INTEGER, Cells, is_number, numbers

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_MINUTES = r"(?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?"
_HALF_AND_ZONE = r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
_AFTER_THE_HOUR = _MINUTES + _HALF_AND_ZONE
_CLOCK = rf"(?P<hour>\d\d?)[:.]{_AFTER_THE_HOUR}"
# After a whole date the minutes may be left out. An offset then is too, since 09-10 may be a span of hours.
_CLOCK_OR_HOUR = rf"(?P<hour>\d\d?)(?:[:.h]{_MINUTES}|h|(?![-+]|\s+[-+])){_HALF_AND_ZONE}"
# A time of day, or a duration.
CLOCK = re.compile(
    rf"(?:(?P<days>\d{{1,5}}) days?,? )?(?P<hour>\d{{1,5}}):(?!\d\d\.){_AFTER_THE_HOUR}", re.IGNORECASE
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(
            rf"{_WEEKDAY}{day}(?:(?:[t_]|,?\s+){_CLOCK_OR_HOUR})?"
            for day in (
                r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
                r"(?P<year>\d{4})-(?P<month>\d\d)",
                r"(?P<first>\d\d?)[-/.](?P<other>\d\d?)[-/.](?P<year>\d{4}|\d\d)",
                rf"(?P<day>\d\d?)\.?[- ]{_MONTH}[- ](?P<year>\d{{4}}|\d\d)",
                rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})",
            )
        ),
        # Without a year, or with it last.
        rf"(?P<first>\d\d?)/(?P<other>\d\d?)\s+{_CLOCK}",
        rf"{_WEEKDAY}{_MONTH} +(?P<day>\d\d?) {_CLOCK}(?: (?P<year>\d{{4}}))?",
    )
]
# Blocks of dates that NumPy reads as we do.
_ISO = re.compile(r"(?:[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?\0)+", re.ASCII)
_ISO_IN_UTC = re.compile(r"(?:[12]\d{3}-\d\d-\d\dT\d\d:\d\d:\d\dZ\0)+", re.ASCII)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([ T]?([01]\d|2[0-3])([0-5]\d){0,2})?")
_LONGEST = 64  # characters of a date
_UNITS = {"w": 604800, "d": 86400, "h": 3600, "min": 60, "s": 1}
_ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)


def date_parts(text: str) -> dict[str, str] | None:
    for pattern in (*_DATES, CLOCK) if len(text) < _LONGEST else ():
        if found := pattern.fullmatch(text):
            return {name: part.lower() for name, part in found.groupdict().items() if part}
    return None


def read_times(source: Reader, cells: Cells, zone: tzinfo | None = None) -> tuple[np.ndarray, bool]:
    """The times, NaN for an empty cell, and whether they were dates.

    Dates become seconds since 1970. Those without a zone of their own are in `zone`, or else in UTC.
    """
    compact = all(_COMPACT.fullmatch(text) for _, text in cells if text)
    if compact:
        source.note("times such as 20240131 taken as dates")
    elif is_number(next(text for _, text in cells if text)):
        times = numbers(source, cells, "time")
        if np.nanmax(np.abs(times)) >= 2**53:  # nanoseconds, which a float would round
            pairs = zip(cells, times.tolist(), strict=True)
            times = np.array([int(text) if INTEGER.fullmatch(text) else t for (_, text), t in pairs], object)
        return times, False
    dates = _Dates(source, cells, zone, compact)
    return np.concatenate([dates.seconds(lines, block) for lines, block in cells.packed]), True


class _Dates:
    """A column of dates, all of which have the parts that the first has."""

    def __init__(self, source: Reader, cells: Cells, zone: tzinfo | None, compact: bool) -> None:
        self._source, self._cells, self._zone, self._compact = source, cells, zone, compact
        self._first = self._parts(*next(cell for cell in cells if cell[1]))

    def seconds(self, lines: np.ndarray, block: str) -> np.ndarray:
        iso = _ISO_IN_UTC if "zone" in self._first else _ISO
        if self._zone is None and "year" in self._first and iso.fullmatch(block + "\0"):
            with suppress(ValueError):  # then the slow way names the line
                return np.array(block.replace("Z", "").split("\0"), "datetime64[s]").astype(float)
        known, texts = {"": math.nan}, block.split("\0")
        for line, text in zip(lines.tolist(), texts, strict=True):
            if text not in known:
                known[text] = self._one(line, text)
        return np.array([known[text] for text in texts])

    def _parts(self, line: int | None, text: str) -> dict[str, str]:
        clock = ":".join(re.findall(r"\d\d", text[8:])) if self._compact else ""
        if (
            parts := date_parts(
                f"{text[:4]}-{text[4:6]}-{text[6:8]} {clock}".strip() if self._compact else text
            )
        ) is None:
            raise self._source.error(
                line, f"the time {text[:40]!r} is not a date. Use numbers, or dates such as 2024-01-31 09:30."
            )
        return parts

    def _one(self, line: int, text: str) -> float:
        source, parts = self._source, self._parts(line, text)
        for part, name in (("year", "a date"), ("zone", "a time zone"))[: 1 if self._zone else 2]:
            if (part in parts) != (part in self._first):
                raise source.error(line, f"only some times have {name}; see {text!r}. Write all alike.")
        if "first" in parts and self._order is None:
            orders = (
                "day-first, month-first or year-first"
                if len(parts.get("year", "")) == 2
                else "day-first or month-first"
            )
            raise source.error(
                line, f"the date {text!r} may have the day or the month first. Give --dates {orders}."
            )
        try:
            if "first" in parts:
                parts = _in_order(parts, self._order)
            if "year" not in parts and {"month", "name"} & set(parts):
                parts["year"] = self._some_year
            return _seconds(parts, self._zone)
        except ValueError as error:
            raise source.error(line, f"{text!r} is no date ({error}). Correct it, or see --dates.") from None

    @cached_property
    def _some_year(self) -> str:
        """For dates without one: a leap year only if they need it."""
        leap = any(
            re.search(r"\b(0?2/29|29/0?2|feb\w* 29)\b", block, re.IGNORECASE)
            for _, block in self._cells.packed
        )
        return "2000" if leap else "2001"

    @cached_property
    def _order(self) -> str | None:
        if self._source.options.dates:
            return self._source.options.dates
        for _, text in self._cells:
            parts = date_parts(text) or {}
            if (
                "first" in parts
                and max(int(parts["first"]), int(parts["other"])) > 12
                and len(parts.get("year", "")) != 2
            ):
                first = "day" if int(parts["first"]) > 12 else "month"
                self._source.note(f"{first} first, as in {text} (--dates)")
                return f"{first}-first"
        return None


def _in_order(parts: dict[str, str], order: str | None) -> dict[str, str]:
    first, other = parts["first"], parts["other"]
    if order == "year-first" and "year" in parts:
        return parts | {"year": first, "month": other, "day": parts["year"]}
    return parts | (
        {"day": first, "month": other} if order == "day-first" else {"month": first, "day": other}
    )


def time_zone(name: str) -> tzinfo:
    """The zone of a name such as Europe/Rome, UTC or +02:00. Raises ValueError if there is none."""
    if found := re.fullmatch(r"(?=.)(?:z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?", name, re.IGNORECASE):
        offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, OSError):
        raise ValueError(name) from None


def _seconds(parts: dict[str, str], zone: tzinfo | None) -> float:
    year = int(parts.get("year", 1970))
    if year < 100:
        year += 2000 if year < 69 else 1900
    month = _MONTHS.index(parts["name"]) + 1 if "name" in parts else int(parts.get("month", 1))
    day = int(parts.get("day", 1))
    hour, minute = int(parts.get("hour", 0)), int(parts.get("minute", 0))
    if hour > (12 if "half" in parts else 24) and "year" in parts:
        raise ValueError("the hour is out of range")
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    moment = datetime(year, month, day) + timedelta(int(parts.get("days", 0)), hours=hour, minutes=minute)
    zone = time_zone(parts["zone"]) if "zone" in parts else zone or timezone.utc
    return moment.replace(tzinfo=zone).timestamp() + float(parts.get("second", "0").replace(",", "."))


def window_length(window: float | str, flag: str = "--window") -> tuple[float, bool]:
    """The length, and whether it came with a unit, in which case it is in seconds."""
    if not isinstance(window, str):
        positive_number(flag.lstrip("-"), window)
        return window, False
    found = re.fullmatch(rf"(\d*\.?\d+(?:e[-+]?\d\d?)?) ?({'|'.join(_UNITS)})?", window.strip().lower())
    if not found or not float(found[1]):
        raise InputError(
            f"{flag} must be a number above zero, alone or with s, min, h, d or w, as in 15min; got {window!r}."
        )
    length = Fraction(found[1]) * _UNITS.get(found[2], 1)
    return int(length) if length.denominator == 1 else float(length), bool(found[2])


def round_window(span: float, count: int, seconds: bool) -> float:
    """The shortest round window that cuts a span of time into at most `count` snapshots."""
    least = span / count
    if seconds and 1 <= least < 86400:
        return next(length for length in (*_ROUND_SECONDS, 86400) if length > least)
    unit = 86400 if seconds and least >= 1 else 1
    power = math.floor(math.log10(least / unit))
    lengths = (float(f"{digit}e{power}") * unit for digit in (1, 2, 5, 10, 20))
    return next(length for length in lengths if length > least)


def window_text(length: float, seconds: bool) -> str:
    for unit, size in _UNITS.items():
        if seconds and unit != "w" and length % size == 0:
            return f"{length // size:.0f}{unit}"
    return f"{length:.15g}"
