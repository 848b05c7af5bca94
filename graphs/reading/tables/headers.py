"""Which row of an edge list, if any, names its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..names import key, named_roles
from ..source import Source
from ..times import date_parts
from ..values import is_number
from .cutting import Row, split_line
from .table import Table, note_skipped, title_rows

_NODE = re.compile(r"id|name|label|(node|vertex)(id|name)?")
_OF_A_NODE = re.compile(
    r"(node)?(name|label|type)|title|group|class|category|x|y|lat(itude)?|lon(gitude)?|size"
)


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


def named_header(rows: list[Row]) -> int | None:
    """The place of a row near the top that names a source and a target."""
    for place, row in enumerate(rows[:30]):
        roles = named_roles(row.cells)
        if not {"source", "target"} <= set(roles) or any(map(is_number, row.cells)):
            continue
        ends = [row.cells[roles["source"]], row.cells[roles["target"]]]
        others = {
            cell
            for other in rows[:place] + rows[place + 1 : 2000]
            if other.cells != row.cells
            for cell in other.cells
        }
        # Nodes may be called u and v, or node1 and node2.
        stem = ends[0][:-1]
        alike = stem == ends[1][:-1] and any(cell[:-1] == stem and not is_number(cell) for cell in others)
        if (
            stands_out(row, rows[place + 1 :])
            or len(roles) > 2
            or not (others & set(ends) or (alike and (stem or place)))
        ):
            return place
    return None


def split_header(source: Source, table: Table) -> tuple[list[str] | None, list[Row]]:
    """The names of the columns, if there are any, and the first rows of edges."""
    names, rows = _names_and_rows(source, table)
    if names and len(rows) > 1 and _is_units(rows[0], rows[1:]):
        source.note(f"line {rows[0].line} skipped as units")
        return names, rows[1:]
    return names, rows


def _names_and_rows(source: Source, table: Table) -> tuple[list[str] | None, list[Row]]:
    rows, wanted = table.rows, source.options.header
    if wanted is False:
        return None, rows
    if (place := named_header(rows)) is None:
        place = title_rows(rows)
        first, below = rows[place], rows[place + 1 :]
        if not source.options.columns:
            _refuse_node_table(source, first, below)
        asked = re.findall(r"=\s*([^,]+)", str(source.options.columns or "").lower())
        named = any(cell.lower() in asked and not cell.isdecimal() for cell in first.cells)
        if not (wanted or named or stands_out(first, below)):
            note_skipped(source, rows[:place])
            for comment in table.preamble[::-1]:
                for delimiter in (table.delimiter, " ", ","):
                    names = split_line(comment.lstrip("#% ") or "-", delimiter)
                    if len(names) == len(first.cells) and {"source", "target"} <= set(named_roles(names)):
                        return names, rows[place:]
            _refuse_possible_header(source, first, below)
            return None, rows[place:]
    note_skipped(source, rows[:place])
    header = rows[place]
    body = [row for row in rows[place + 1 :] if row.cells != header.cells]
    if not body:
        raise source.error(
            header.line, "there is a header, but no edges below it. Check that the file is whole."
        )
    if all(
        len(row.cells) == len(header.cells) + 1 and row.cells[0] == str(n) for n, row in enumerate(body, 1)
    ):
        return ["", *header.cells], body  # R writes row numbers, and no name above them
    return header.cells, body


def _refuse_possible_header(source: Source, first: Row, below: list[Row]) -> None:
    if any(map(is_number, first.cells)) or not below:
        return
    cells = [cell for row in below for cell in row.cells]
    if not set(first.cells) & set(cells):
        if len(cells) >= 2 * len(set(cells)) and len(first.cells) > 1 and len(first.cells[0]) > 2:
            raise source.error(
                first.line,
                f"{', '.join(first.cells)[:60]!r} may be a header or an edge. Give --header or --no-header.",
            )
        source.note(f"line {first.line} taken as an edge (--header)")


def _refuse_node_table(source: Source, first: Row, below: list[Row]) -> None:
    """It has a column of distinct ids, beside others that describe each node and name no other."""
    keys = [key(name) for name in first.cells]
    place = next((place for place, name in enumerate(keys) if _NODE.fullmatch(name)), None)
    if place is None or len(keys) < 2 or not below or any(map(is_number, first.cells)):
        return
    ids = {"".join(row.cells[place : place + 1]) for row in below}
    described = any(_OF_A_NODE.fullmatch(name) for name in keys[:place] + keys[place + 1 :])
    linked = any(ids & (set(row.cells) - set(row.cells[place : place + 1])) for row in below)
    if len(ids) == len(below) and (described or not linked):
        raise source.error(
            first.line,
            f"{', '.join(first.cells)[:60]!r} heads a table of nodes, not of edges. Give the file with the "
            "edges or, if these are edges, --columns source=NAME,target=NAME.",
        )


def _is_units(row: Row, below: list[Row]) -> bool:
    if all(re.fullmatch(r"|-|[(\[].*[)\]]", cell) for cell in row.cells):
        return not any(set(row.cells) - {""} & set(other.cells) for other in below)
    return row.filled < len(row.cells) and stands_out(row, below)
