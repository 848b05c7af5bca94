"""Logs: tables with a row for each tick and a column for each quantity."""

from __future__ import annotations

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...checks import whole_number
from ...errors import InputError, first_few, suggest
from ..names import key
from ..options import Options
from ..source import Source, counted, damage_reported
from ..values import Cells, decimal_mark, mostly_numbers, numbers
from .clocks import clock_columns, doubt_unnamed_clock, times_in
from .finding import Sheet, sheet_of, table_in
from .gaps import doubt_fillers, without_gaps
from .layouts import LAYOUTS, naming_columns, turned, widened
from .resampling import on_shared_ticks, resampled
from .times import require_times, row_order, tick_length, unwrapped

Names = str | Iterable[str] | None
Columns = dict[str, np.ndarray]

_INPUT = re.compile(r"u\d*|input\d*|(cmd|command|control)\d*")
_SWITCHES = {"on": "1", "off": "0", "true": "1", "false": "0", "": ""}


@dataclass(frozen=True)
class LogOptions:
    """What a user can say about a log, beside the `Options` of any table. Each has a flag of the same name."""

    inputs: Names = None
    disturbances: Names = None
    states: Names = None
    skip: Names = None
    time: str | None = None
    missing: Names = None
    header_line: int | None = None
    layout: str | None = None
    resample: float | str | None = None

    def __post_init__(self) -> None:
        if self.layout not in (None, *LAYOUTS):
            raise InputError(f"--layout cannot be {self.layout!r}. {suggest(self.layout, LAYOUTS)}")
        if self.header_line is not None:
            whole_number("--header-line", self.header_line, 1)
        for name in ("inputs", "disturbances", "states", "skip", "missing"):
            if not isinstance(given := getattr(self, name), str | None):
                object.__setattr__(
                    self, name, [str(each) for each in ([given] if np.isscalar(given) else given)]
                )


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
    header_line: int | None = None,
    layout: str | None = None,
    resample: float | str | None = None,
) -> tuple[Columns, Columns]:
    r"""Read a table with a row for each tick as `x, u` for `fit`.

    See docs/how-to/fit-a-log.md.

    Parameters
    ----------
    path : str or path-like
        A table as text, or a workbook.
    inputs, states, skip : str or iterable, optional
        Columns, by name or by number from 1, in a list or in one text with commas. By default every column
        of numbers is a state, but for the times, the `inputs` and those to `skip`.
    time : str, optional
        The column of dates or row numbers, which is otherwise found; or "none". Rows are sorted by it, and
        one empty row stands for each stretch of missing ticks.
    missing : str or iterable of str, optional
        Further texts that mean no value, such as "-999".
    header, delimiter, decimal, dates, encoding, sheet
        As for `read_graph`.
    header_line : int, optional
        The line with the names, from 1, where several above the numbers could be it.
    layout : {"wide", "turned", "long"}, optional
        "wide" has a row for each tick, "turned" a column for each, and "long" a row for each time, name and
        value. By default it is found.
    resample : float or str, optional
        The length of a tick, such as "5min", for uneven times. States are interpolated. Inputs are held, and
        averaged over each tick.

    Returns
    -------
    x, u : dict of numpy.ndarray
        The columns of the states and of the inputs by name, with NaN in the gaps.

    Examples
    --------
    >>> from pathlib import Path
    >>> from netloop import read_log
    >>> _ = Path("room.csv").write_text("time,temp,heater\n0,20.0,1\n1,,0\n2,20.4,1\n")
    >>> x, u = read_log("room.csv", inputs="heater")
    >>> x["temp"].tolist(), u["heater"].tolist()
    ([20.0, nan, 20.4], [1.0, 0.0, 1.0])
    """
    options = Options(
        header=header, delimiter=delimiter, decimal=decimal, dates=dates, encoding=encoding, sheet=sheet
    )
    own = LogOptions(inputs, None, states, skip, time, missing, header_line, layout, resample)
    log = read_log_file(path, options, own).warned()
    return log.x, log.u


def read_log_file(path: str | os.PathLike[str], options: Options, own: LogOptions) -> Log:
    with damage_reported(path, "Check that it is whole, and save it as CSV."):
        source = Source(path, options)
        sheet, clocks, times, dated, skip = _wide_sheet(source, own)
        roles = _roles(source, sheet, own, skip, clocks)
        if times is None and own.time is None and own.states is None:
            doubt_unnamed_clock(source, sheet, roles[0])
        places = [k for role in roles for k in role]
        columns, seconds = _values(source, sheet, places), None
        if own.resample is not None and times is not None:
            columns, length = resampled(
                source, times, dated, own.resample, columns, [k in roles[1] for k in places]
            )
            seconds = length if dated else None
        elif own.resample is not None:
            raise source.error(None, "--resample needs a column of times. Name it with --time.")
        else:
            order = (
                _as_they_stand(source, sheet.lines)
                if times is None
                else row_order(source, times, sheet.lines, dated)
            )
            columns = [np.where(order < 0, np.nan, each[order]) for each in columns]
            seconds = tick_length(times) if times is not None and dated else None
    values = dict(zip(places, columns, strict=True))
    x, u, d = ({sheet.names[k]: values[k] for k in role} for role in roles)
    return Log(x, u, d, source.notes, [f"{path}: {doubt}." for doubt in source.doubts], seconds)


def _wide_sheet(
    source: Source, own: LogOptions
) -> tuple[Sheet, list[int], np.ndarray | None, bool, list[str]]:
    """A row for each time; the columns that are no quantities; the times, and if they are dates; and what to skip."""
    table = table_in(source, own.layout == "turned")
    may_turn = own.layout in (None, "turned") and own.header_line is None
    sheet = (may_turn and turned(source, table, own.layout == "turned")) or sheet_of(
        source, table, own.header_line
    )
    missing = _listed(own.missing, ())
    sheet = sheet._replace(texts=[without_gaps(each, missing) for each in sheet.texts])
    skip = _listed(own.skip, sheet.names)
    words = [
        word for each in (own.inputs, own.disturbances, own.states) for word in _listed(each, sheet.names)
    ]
    named, skipped = ({_place(sheet.names, word) for word in each} for each in (words, skip))
    free = [k for k in range(len(sheet.names)) if k not in named and k not in skipped]
    used, clocks = clock_columns(source, sheet, free, own.time is None)
    if own.time not in (None, "none"):
        used = _places(source, sheet.names, own.time, "--time")
    if not used:
        if own.layout == "long":
            raise source.error(None, "--layout long needs a column of times. Name it with --time.")
        if clocks:
            source.note(
                f"{first_few([repr(sheet.names[k]) for k in clocks])} left out, as times or row numbers (--states)"
            )
        return sheet, clocks, None, False, skip
    times, dated, period = times_in(source, sheet, used, clocks)
    require_times(source, times, sheet.lines)
    rest = [k for k in range(len(sheet.names)) if k not in {*clocks, *used} and k not in skipped]
    may_be_long = own.layout == "long" or (own.layout is None and source.unit == "line")
    if (
        not may_be_long
        or (naming := naming_columns(source, sheet, rest, times, own.layout == "long")) is None
    ):
        return sheet, [*clocks, *used], unwrapped(times, period), dated, skip
    for label in range(len(naming.labels) if period else 0):
        times[naming.places == label] = unwrapped(times[naming.places == label], period)
    if own.resample is None:
        times = on_shared_ticks(source, times, naming.places, dated)
    wide, times = widened(source, sheet, naming, rest, times)
    return (
        wide,
        [],
        times,
        dated,
        [word for word in skip if _place(sheet.names, word) is None or word in wide.names],
    )


def _roles(
    source: Source, sheet: Sheet, own: LogOptions, skip: list[str], clocks: list[int]
) -> list[list[int]]:
    """The places of the states, the inputs and the disturbances."""
    given = {
        "--states": own.states,
        "--inputs": own.inputs,
        "--disturbances": own.disturbances,
        "--skip": skip,
    }
    states, inputs, measured, skipped = (
        _places(source, sheet.names, each, flag) for flag, each in given.items()
    )
    taken = Counter([*states, *inputs, *measured, *skipped])
    if both := [k for k, count in taken.items() if count > 1]:
        raise source.error(None, f"the column {sheet.names[min(both)]!r} has two roles. Name it once.")
    free = [k for k in range(len(sheet.names)) if k not in taken and k not in clocks]
    return [
        states or _states(source, sheet.names, sheet.texts, free, bool(inputs or measured)),
        inputs,
        measured,
    ]


def _listed(given: Names, names: Sequence[str]) -> list[str]:
    """Each value is one name, or else a list with commas."""
    words = [given] if isinstance(given, str) else [str(each) for each in given or ()]
    return [part.strip() for word in words for part in ([word] if word in names else word.split(","))]


def _place(names: list[str], word: str) -> int | None:
    lowered = [name.lower() for name in names]
    if word in names or lowered.count(word.lower()) == 1:
        return names.index(word) if word in names else lowered.index(word.lower())
    return int(word) - 1 if word.isdecimal() and 1 <= int(word) <= len(names) else None


def _places(source: Source, names: list[str], given: Names, flag: str) -> list[int]:
    places = []
    for word in _listed(given, names):
        if (place := _place(names, word)) is None:
            raise source.error(None, f"{flag}: no column is called {word!r}. {suggest(word, names)}")
        places.append(place)
    return list(dict.fromkeys(places))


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
    if others := [repr(names[k]) for k in sorted({*free} - {*numeric}) if (names[k] or any(texts[k]))]:
        source.doubt(f"{first_few(others)} left out, for lack of numbers (--skip, --layout)")
    if not numeric:
        raise source.error(None, "no column of numbers is left for a state. See --states and --delimiter.")
    if nameless := [k for k in numeric if not names[k]]:
        raise source.error(
            None, f"column {nameless[0] + 1} has no name. Give it one, or --skip {nameless[0] + 1}."
        )
    if not has_inputs and (likely := [repr(names[k]) for k in numeric if _INPUT.fullmatch(key(names[k]))]):
        source.doubt(f"{first_few(likely)} taken as states, though named like inputs (--inputs)")
    return numeric


def _values(source: Source, sheet: Sheet, places: list[int]) -> list[np.ndarray]:
    def as_numbers(texts: list[str]) -> list[str]:
        switched = all(each.lower() in _SWITCHES for each in texts)
        return [_SWITCHES[each.lower()] for each in texts] if switched else texts

    columns, whole = {sheet.names[k]: Cells(sheet.lines, as_numbers(sheet.texts[k])) for k in places}, Cells()
    whole.packed = [block for cells in columns.values() for block in cells.packed]
    mark = decimal_mark(source, whole)
    values = {name: numbers(source, cells, f"{name!r} value", mark) for name, cells in columns.items()}
    doubt_fillers(source, values)
    return list(values.values())
