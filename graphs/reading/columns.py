"""Which column of an edge list holds what: from --columns, from a header, or from the values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..errors import suggest
from .source import Source
from .table import Row
from .times import date_parts
from .values import is_number, rough_number

Roles = dict[str, int]

# Within each role, the earlier name wins.
_NAMES = {
    "source": "source src from i u tail origin sender ego fromnode sourcenode initnode frombus fbus node1 id1",
    "target": "target dst to j v head destination dest tgt trg receiver recipient alter tonode targetnode "
    "termnode tobus tbus node2 id2",
    "weight": "weight w weights edgeweight wt value strength count",
    "time": "time t timestamp datetime ts unixtime epoch date when snapshot timestep step tick day year",
    "start": "start starttime startdate begin onset tstart timestart validfrom",
    "end": "end endtime enddate stop terminus finish tend timeend validto",
}
_MISSING = ("", "na", "n/a", "nan", "null", "none", "?")
_ROLE_OF = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}


def _key(name: str) -> str:
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower())


def role_of(name: str) -> tuple[str, int] | None:
    key = _key(name)
    return _ROLE_OF.get(key) or _ROLE_OF.get(re.sub(r"(?<=..)(id|name)$", "", key))


def named_roles(names: Sequence[str]) -> Roles:
    """The roles that a header's names give away."""
    roles: Roles = {}
    found = [(known, place) for place, name in enumerate(names) if (known := role_of(name))]
    for (role, _), place in sorted(found):
        roles.setdefault(role, place)
    keys = [_key(name) for name in names]
    for place, key in enumerate(keys):
        for first, second in ("12", "ab", "ij"):  # person_a and person_b
            partner = key[:-1] + second
            if (
                len(key) > 3
                and key[-1] == first
                and partner in keys
                and not {"source", "target"} & set(roles)
            ):
                roles |= {"source": place, "target": keys.index(partner)}
    if "date" in keys and "time" in keys:
        roles["date"] = keys.index("date")
    return roles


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
                None, f"--columns: {name!r} is unknown or repeated. {suggest(name, [*_NAMES, 'skip'])}"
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
        values = np.array([rough_number(cell) for cell in self.cells if cell.lower() not in _MISSING])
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
            f"time. Give --columns {choices}; 'skip' leaves a column out.{square}",
        )
    source.note(f"columns {found[0]}, as {found[1]} (--columns)")
    return {_ROLE_OF[name][0]: place for place, name in enumerate(found[0].split(","))}


def stands_out(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row has no number or date, though a column below it holds nothing else."""
    if any(is_number(cell) or date_parts(cell) for cell in row.cells) or not below:
        return False
    return any(
        all(is_number(cell) or date_parts(cell) for cell in filled)
        for place, name in enumerate(row.cells)
        if name
        and (filled := [each.cells[place] for each in below[:200] if each.cells[place : place + 1] > [""]])
    )
