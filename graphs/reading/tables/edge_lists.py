"""Edge lists, with or without times: plain, SNAP and KONECT."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..limits import LIMITS, count_rows
from ..listing import EdgeCollector, Listing, Times
from ..names import Roles, direction_words, likely_weight, named_roles, names_a_time
from ..source import Source, counted
from ..texts import Texts
from ..times import date_parts
from ..values import Cells
from .columns import Column, column_number, given_roles, guessed_roles, refuse_log, settle_time
from .cutting import Block, Row
from .headers import split_header
from .table import Table

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(total|sum)s?:?", re.IGNORECASE)


def read_edge_list(source: Source, table: Table) -> Listing:
    collector, starts, ends = EdgeCollector(source), Cells(), Cells()
    if not table.rows:
        return Listing("an edge list", collector.edges())
    konect = _KONECT.match(table.preamble[0]) if table.preamble else None
    names, rows = split_header(source, table)
    if source.text.count("\n") >= LIMITS["edges"].most:
        source.limit("edges", len(rows) + count_rows(table.rest.uncut))
    _refuse_totals(source, table, rows)
    width = len(names) if names else max(len(row.cells) for row in rows)
    if (
        names
        and table.delimiter == " "
        and len(named_roles(names)) < width > max(len(row.cells) for row in rows)
    ):
        raise source.error(
            rows[0].line, f"no row has the header's {width} cells. Quote the names that hold spaces."
        )
    roles = _roles(source, names, rows, width, bool(konect))
    one_way = _direction_column(source, names or [], rows, roles)
    _note_columns(source, names, roles, width)
    sides = "LR" if konect and konect[1].lower() == "bip" else None
    if sides:
        source.note("two sets of nodes, labelled L1, L2, ... and R1, R2, ...")

    directed = _direction(table)
    for block in _blocks(table, names, rows):
        if names:
            _require_header_width(source, block, width, max(roles.values()) if table.delimiter == " " else 0)
        elif konect:
            _require_header_width(source, block, max(width, 3), 0)
        elif not source.options.columns:
            _require_width(source, block, rows[0], width)
        column = {role: block.column(place) for role, place in roles.items()}
        pair = [column["source"], column["target"]]
        if sides:
            pair = [
                Texts.of([side + id for id in ids.tolist()]) for side, ids in zip(sides, pair, strict=True)
            ]
        stated = _stated_directions(source, block, column["direction"].tolist(), one_way) if one_way else []
        if any(each is not None for each in stated):
            directed = bool(directed) or any(stated)
        collector.add(
            block.lines, pair, column.get("weight", ()), [each is False for each in stated] or False
        )
        starts.add(block.lines, _starts(column))
        ends.add(block.lines, column.get("end", ()))
    times = Times(starts, ends if "end" in roles else None) if {"time", "start"} & set(roles) else None
    kind = "a KONECT list" if konect else "a timestamped edge list" if times else "an edge list"
    return Listing(kind, collector, directed=directed, times=times)


def _starts(column: dict[str, Texts]) -> Texts | list[str]:
    if "date" not in column or "time" not in column:
        return column.get("start", column.get("time", []))
    parts = zip(column["date"].tolist(), column["time"].tolist(), strict=True)
    return [both if date_parts(both := f"{date} {time}") else time for date, time in parts]


def _blocks(table: Table, names: list[str] | None, rows: list[Row]) -> Iterator[Block]:
    for block in chain([Block.of(rows)], table.rest):
        if names and max(names, key=len).encode() in block.cells.data:
            # The header comes again where files were joined.
            block = Block.of([row for row in block.rows() if row.cells[: len(names)] != names])
        yield block


def _refuse_totals(source: Source, table: Table, rows: list[Row]) -> None:
    above = rows[:-1] if table.whole else rows
    if _TOTAL.fullmatch(next(filter(None, table.last), "")) and not any(
        set(table.last[:1]) & set(row.cells) for row in above
    ):
        line = rows[-1].line if table.whole else source.text.rstrip().count("\n") + 1
        raise source.error(line, "this looks like a row of totals, not an edge. Remove it.")


def _misfits(block: Block, least: int, most: int) -> Iterator[Row]:
    """The rows that are too short, or have something in a cell beyond the last."""
    if np.any((block.widths < least) | (block.widths > most)):
        yield from (row for row in block.rows() if len(row.cells) < least or any(row.cells[most:]))


def _require_width(source: Source, block: Block, first: Row, width: int) -> None:
    size = len(first.cells)
    odd = (
        (row for row in block.rows() if len(row.cells) != size)
        if size < width
        else _misfits(block, size, size)
    )
    for line, cells in odd:
        raise source.error(
            line,
            f"it has {counted(len(cells), 'cell')}, but line {first.line} has {size}. "
            "Quote labels that hold spaces, start other text with #, or give --columns or --delimiter.",
        )


def _require_header_width(source: Source, block: Block, width: int, least: int) -> None:
    for line, cells in _misfits(block, least, width):
        remedy = "Fill them in" if len(cells) < width else "Quote cells that hold the delimiter"
        raise source.error(line, f"it has {len(cells)} cells, but the header has {width}. {remedy}.")


def _roles(source: Source, names: list[str] | None, rows: list[Row], width: int, konect: bool) -> Roles:
    options, roles = source.options, _first_roles(source, names, rows, width, konect)
    if not options.columns and not konect:
        refuse_log(source, names, rows, roles)
    if options.weight and not options.unweighted:
        roles["weight"] = column_number(source, options.weight, names, "--weight")
    if "end" in roles and not {"start", "time"} & set(roles):
        raise source.error(None, "there is a column of ends, but none of starts. Give --columns.")
    if "start" in roles:
        roles.pop("time", None)
    if names and not options.columns:
        if "start" not in roles:
            settle_time(source, names, rows, roles)
        unused = {
            name: [cell for row in rows[:200] for cell in row.cells[place : place + 1]]
            for place, name in enumerate(names)
            if place not in roles.values()
        }
        for name in filter(names_a_time, list(unused)):
            del unused[name]
            if not {"time", "start"} & set(roles):
                source.doubt(f"{name!r} is taken neither as the time nor as the weight (--columns)")
        if "weight" not in roles and not options.weight and (chosen := likely_weight(source, unused)):
            roles["weight"] = names.index(chosen)
    return roles


def _first_roles(source: Source, names: list[str] | None, rows: list[Row], width: int, konect: bool) -> Roles:
    if width < 2:
        raise source.error(
            rows[0].line,
            f"expected a source and a target in {rows[0].cells[0][:60]!r}. See --delimiter and --format.",
        )
    if source.options.columns:
        return given_roles(source, names, width)
    if konect:
        return dict(zip(("source", "target", "weight", "time"), range(max(width, 3)), strict=False))
    if not names:
        _require_width(source, Block.of(rows), rows[0], width)
        return guessed_roles(source, rows, width)
    roles = named_roles(names)
    if not {"source", "target"} <= set(roles):
        free = [place for place, name in enumerate(names) if name and place not in roles.values()]
        lacking = [role for role in ("source", "target") if role not in roles]
        if len(free) != len(lacking) or len(lacking) == 1 or any(Column(rows, p).fractional for p in free):
            raise source.error(
                rows[0].line - 1,
                f"the header {', '.join(names)[:80]!r} does not name a source and a target. "
                "Give --columns source=NAME,target=NAME, with weight= or time= if there is one. "
                "If it is a log of states, use 'netloop fit'.",
            )
        roles |= dict(zip(lacking, free, strict=True))
        source.note(f"edges from {names[free[0]]!r} to {names[free[1]]!r} (--columns)")
    return roles


def _direction(table: Table) -> bool | None:
    text = "\n".join(table.preamble).lower()
    if found := re.search(r"^%\s*(a?sym|bip)\b|^[#%]\s*((?:un)?directed)\b", text, re.MULTILINE):
        return (found[1] or found[2]) in ("asym", "directed")
    return None


def _direction_column(
    source: Source, names: list[str], rows: list[Row], roles: Roles
) -> dict[str, bool] | None:
    """Give a column of directions its role, and return what its words mean."""
    for place, name in enumerate(names):
        values = (cell for row in rows for cell in row.cells[place : place + 1])
        if place not in roles.values() and (words := direction_words(source, name, values)):
            roles["direction"] = place
            return words
    return None


def _stated_directions(
    source: Source, block: Block, cells: list[str], words: dict[str, bool]
) -> list[bool | None]:
    for line, cell in zip(block.lines.tolist(), cells, strict=True):
        if cell and cell.lower() not in words:
            raise source.error(line, f"an edge's direction cannot be {cell[:40]!r}. Correct it.")
    return [words.get(cell.lower()) for cell in cells]


def _note_columns(source: Source, names: list[str] | None, roles: Roles, width: int) -> None:
    for role in ("weight", "time", "start", "end"):
        if (
            names
            and role in roles
            and roles[role] < width
            and names[roles[role]].lower() not in (role, role[0])
        ):
            source.note(f"{role} from column {names[roles[role]]!r}")
    unused = [
        repr(names[place]) if names else str(place + 1)
        for place in range(width)
        if place not in roles.values()
    ]
    if unused:
        source.note(f"column{'s' * (len(unused) > 1)} {', '.join(unused[:8])} unused (--columns)")
