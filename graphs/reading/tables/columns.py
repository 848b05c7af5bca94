"""Which column of an edge list holds what: from --columns, from a header, or from the values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from ...errors import InputError, suggest
from ..logs.times import is_even, times_of
from ..names import CALENDAR, ROLES, Roles, key, named_roles, names_a_time, role_of
from ..source import Reader, Source
from ..times import CLOCK, date_parts
from ..values import MISSING, Cells, rough_number
from .cutting import Row

_EVENT = re.compile(r"contact|event|interaction|message|sent|created|observ|record|start|unix")


def given_roles(source: Source, names: Sequence[str] | None, width: int) -> Roles:
    """From `t,i,j,-`, a role for each column in turn, or `source=From,target=3`, by name or number."""
    given = source.options.columns or ""
    roles: Roles = named_roles(names) if names and "=" in str(given) else {}
    chosen: Roles = {}
    for place, item in enumerate(given.split(",") if isinstance(given, str) else given):
        name, equals, column = (part.strip() for part in str(item).partition("="))
        if name in ("-", "_", "skip", ""):
            continue
        if not (known := role_of(name)) or known[0] in chosen:
            raise source.error(
                None, f"--columns: {name!r} is unknown or repeated. {suggest(name, [*ROLES, 'skip'])}"
            )
        chosen[known[0]] = place = column_number(source, column, names, "--columns") if equals else place
        if place >= width:
            raise source.error(None, f"--columns asks for column {place + 1} of {width}. See --delimiter.")
    roles = {role: place for role, place in roles.items() if place not in chosen.values()} | chosen
    if "time" in chosen:
        roles = {
            role: place
            for role, place in roles.items()
            if role in chosen or role not in ("start", "end", "date")
        }
    if not {"source", "target"} <= set(roles):
        raise source.error(None, "--columns must name a source and a target, as in --columns t,i,j.")
    return roles


def column_number(source: Source, column: str, names: Sequence[str] | None, flag: str) -> int:
    known = [name.lower() for name in names or []]
    if column.lower() in known:
        return known.index(column.lower())
    if column.isdecimal() and int(column) > 0:
        return int(column) - 1
    raise source.error(None, f"{flag}: no column is called {column!r}. {suggest(column, names or [])}")


class Column:
    """What the first rows of a column look like."""

    def __init__(self, rows: Sequence[Row], place: int) -> None:
        self.cells = [row.cells[place] if place < len(row.cells) else "" for row in rows[:20_000]]
        self.distinct = set(self.cells) - {""}
        value = {cell: rough_number(cell) for cell in self.distinct if cell.lower() not in MISSING}
        values = np.array([value[cell] for cell in self.cells if cell in value])
        self.values = values[np.isfinite(values)]
        self.numeric = 2 * len(self.values) > len(values)
        self.fractional = self.numeric and bool(np.any((self.values % 1 != 0) | (self.values < 0)))
        self.unix = self.numeric and bool(3e8 < self.values.min() <= self.values.max() < 3e12)
        steps = np.diff(self.values)
        self.rising = self.numeric and bool(np.all(steps >= 0) and np.any(steps > 0))

    @cached_property
    def dated(self) -> bool:
        return not self.numeric and 2 * sum(bool(date_parts(cell)) for cell in self.cells[:50]) > len(
            self.cells[:50]
        )

    def overlap(self, other: Column) -> float:
        return len(self.distinct & other.distinct) / max(1, len(self.distinct | other.distinct))


def named_as_contacts(source: Source) -> bool:
    return source.name.endswith(".dat") or "tij" in source.name


def _repeats(first: Column, second: Column) -> float:
    """The share of rows whose pair of values came before."""
    return 1 - len(set(zip(first.cells, second.cells, strict=True))) / len(first.cells)


def _three(source: Source, a: Column, b: Column, c: Column) -> tuple[str, str] | None:
    """The roles of the first three columns and the evidence for them, if it is strong."""
    rows, by_name = len(a.cells), named_as_contacts(source)
    if a.dated or c.dated:
        return ("t,i,j", "column 1 holds dates") if a.dated else ("i,j,t", "column 3 holds dates")
    if a.unix != c.unix and not b.unix:
        return ("t,i,j", "column 1 holds Unix times") if a.unix else ("i,j,t", "column 3 holds Unix times")
    if not c.numeric and a.overlap(c) > max(a.overlap(b), b.overlap(c)):
        kinds = not a.overlap(b) and not b.overlap(c) and not b.numeric
        return ("i,skip,j", "columns 1 and 3 share their labels") if kinds else None
    if not c.numeric and not a.numeric:
        return "i,j", "column 3 holds no numbers"
    if not c.numeric and c.distinct and (not b.numeric or b.overlap(c) > a.overlap(b)):
        if a.rising or a.unix or by_name or source.wants_time:
            return "t,i,j", "only column 1 holds numbers"
        return None
    if not c.numeric:
        return "i,j", "column 3 holds no numbers"
    ends_first = not a.numeric or not b.numeric or (c.fractional and not a.fractional)
    in_order = rows >= 20 and c.rising and _repeats(a, b) > 0.1
    if in_order and (ends_first or a.overlap(b) > 2 * b.overlap(c)):
        return "i,j,t", "column 3 never falls and pairs recur"
    if source.wants_time:
        last = ends_first or (c.rising and not a.rising and a.overlap(b) > b.overlap(c))
        return "i,j,t" if last else "t,i,j", "a window was given"
    if c.fractional and not a.fractional and not b.fractional:
        like_times = (c.rising and rows >= 10) or (_repeats(a, b) > 0.3 and rows >= 10)
        return None if like_times else ("i,j,w", "column 3 holds fractions or negative numbers")
    if not ends_first and a.rising and not c.fractional:
        if a.fractional:
            return "t,i,j", "column 1 holds rising fractions"
        if rows >= 20 and _repeats(b, c) > 0.1 and b.overlap(c) > max(0.3, 3 * a.overlap(b)):
            return "t,i,j", "column 1 never falls and columns 2 and 3 share their values"
    if c.distinct == {"1"} and not by_name and not _repeats(a, b) and (ends_first or a.overlap(b) > 0.25):
        return "i,j,w", "column 3 is always 1"
    like_clock = a.rising and len(a.distinct) == rows
    paired = ends_first or (a.overlap(b) > max(0.25, 1.5 * b.overlap(c)) and not like_clock)
    if rows >= 10 and paired and not _repeats(a, b) and not c.rising and "tij" not in source.name:
        few_values = 2 * len(c.distinct) <= rows
        return ("i,j,w", "no pair recurs and column 3 has few values, in no order") if few_values else None
    if by_name and not ends_first:
        return "t,i,j", "the file is named as a contact list"
    return None


def guessed_roles(source: Source, rows: Sequence[Row], width: int) -> Roles:
    if width == 2:
        if any(0 < value % 1 < 1 for place in (0, 1) for value in Column(rows[:200], place).values):
            source.doubt("fractions are taken as the labels of nodes (--columns, or --format matrix)")
        return {"source": 0, "target": 1}
    a, b, c, *rest = (Column(rows, place) for place in range(min(width, 6)))
    found = _three(source, a, b, c)
    if rest and (rest[0].numeric or rest[0].dated):
        d, layout = rest[0], found[0] if found else ""
        if c.dated and d.dated:
            found = "i,j,start,end", "columns 3 and 4 hold dates"
        elif (d.unix or d.dated) and c.numeric and not (a.unix or b.unix or c.unix or a.dated):
            found = "i,j,w,t", "column 4 holds times"
        elif "t" in layout and width == 4 and d.fractional and not (d.unix or b.dated or b.unix):
            found = (
                (f"{layout},w", "column 4 holds fractions")
                if a.dated or a.unix or c.dated or c.unix
                else None
            )
        elif not (layout == "t,i,j" and width > 4):
            found = None
    if not found or b.dated or (b.unix and not c.unix and a.unix and found[0].startswith("t")):
        choices = (
            "i,j,w (a weight), t,i,j or i,j,t (a time)"
            if width == 3
            else "t,i,j,w or i,j,w,t or i,j,start,end"
        )
        square = " For an adjacency matrix, give --format matrix." if len(rows) == width else ""
        raise source.error(
            rows[0].line,
            f"no header says which of the {width} columns in {' '.join(rows[0].cells)[:60]!r} is a weight or a "
            f"time. Give --columns {choices}; 'skip' leaves a column out.{square} "
            "If it is a log of states, use 'netloop fit'.",
        )
    source.note(f"columns {found[0]}, as {found[1]} (--columns)")
    return {known[0]: place for place, name in enumerate(found[0].split(",")) if (known := role_of(name))}


def _is_sampled(source: Source, times: list[str]) -> bool:
    """Whether they have even steps, as events seldom do."""
    with suppress(InputError):
        if len(set(times) - {""}) == len(times) >= 5:
            aside = Reader(source.path, source.options)  # so that its assumptions are not noted
            return is_even(times_of(aside, Cells(range(len(times)), times))[0].astype(float), 0.8)
    return False


def refuse_log(source: Source, names: Sequence[str] | None, rows: Sequence[Row], roles: Roles) -> None:
    """Ask, where the supposed ends of the edges look like readings: fractions, or one pair of numbers for each tick."""
    places = roles["source"], roles["target"]
    called = [names[place] for place in places if role_of(names[place])] if names else []
    if len(called) == 2 and min(map(len, called)) > 1:  # u, v and i are also a voltage and a current
        return
    a, b = (Column(rows[:2000], place) for place in places)
    measured = any((end.values % 1).any() for end in (a, b) if end.numeric)
    sampled = (
        "time" in roles
        and len(called) < 2
        and a.numeric
        and b.numeric
        and _is_sampled(source, Column(rows[:2000], roles["time"]).cells)
    )
    # Without a header, labels that recur in both columns speak for a network.
    apart = len(a.cells) >= 5 and a.overlap(b) < 0.25
    if (measured or sampled) and (names or apart or (measured and "time" in roles)):
        first, second = (repr(names[place]) if names else f"column {place + 1}" for place in places)
        raise source.error(
            rows[0].line,
            f"{first} and {second} may be readings, not the ends of edges. If it is a log of states, use "
            f"'netloop fit'. If these are edges, give --columns source={places[0] + 1},target={places[1] + 1}"
            + "".join(f",{role}={roles[role] + 1}" for role in ("weight", "time") if role in roles)
            + ".",
        )


def settle_time(source: Source, names: Sequence[str], rows: Sequence[Row], roles: Roles) -> None:
    """Choose among the columns that could be the time. A day or a year may be only a part of it."""
    taken = {place for role, place in roles.items() if role not in ("time", "date")}
    rivals = {
        place: column
        for place, name in enumerate(names)
        if place not in taken and names_a_time(name)
        if len((column := Column(rows, place)).distinct) > 1 or place == roles.get("time")
    }
    moments = [
        place
        for place, column in rivals.items()
        if key(names[place]) not in CALENDAR
        and (column.dated or column.unix or _EVENT.match(key(names[place])))
    ]
    if moments and ("time" not in roles or key(names[roles["time"]]) in CALENDAR):
        if len(moments) > 1:
            return source.doubt(f"{names[moments[0]]!r} and {names[moments[1]]!r} may be times (--columns)")
        roles["time"] = moments[0]
    if "time" not in roles:
        return None
    time = rivals.pop(roles["time"])
    name, clock = names[roles["time"]], all(CLOCK.fullmatch(cell) for cell in time.cells[:50])
    if clock and (days := [place for place, column in rivals.items() if column.dated]):
        roles.setdefault("date", days[0])
    elif clock or not (time.dated or time.unix):
        for place, other in rivals.items():
            parts = key(names[place]) in CALENDAR and (clock or key(name) in CALENDAR)
            if parts or (other.rising and not time.rising):
                raise source.error(
                    rows[0].line - 1,
                    f"the time may be under {name!r}, under {names[place]!r}, or split between them. "
                    "Give --columns time=NAME, or join the parts into one column of dates.",
                )
    return None
