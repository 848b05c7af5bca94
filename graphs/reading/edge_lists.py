"""Edge lists, with or without times: plain, SNAP, KONECT and TNTP."""

from __future__ import annotations

import re

from .columns import Column, Roles, column_number, given_roles, guessed_roles, named_roles, stands_out
from .listing import Edge, Listing, Node, chosen_weights
from .source import Source, counted
from .table import Row, Table, note_skipped, split_line, title_rows
from .times import date_parts
from .values import is_number

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(total|sum)s?:?", re.IGNORECASE)
_TNTP_COLUMNS = ("capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type")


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


def _split_header(source: Source, table: Table) -> tuple[list[str] | None, list[Row]]:
    rows, wanted = table.rows, source.options.header
    if wanted is False:
        return None, rows
    if (place := named_header(rows)) is None:
        place = title_rows(rows)
        first, below = rows[place], rows[place + 1 :]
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


def _roles(source: Source, names: list[str] | None, rows: list[Row], konect: bool) -> Roles:
    width = len(names) if names else max(len(row.cells) for row in rows)
    if width < 2:
        raise source.error(
            rows[0].line,
            f"expected a source and a target in {rows[0].cells[0][:60]!r}. See --delimiter and --format.",
        )
    if source.options.columns:
        return given_roles(source, names, width)
    if konect:
        return dict(zip(("source", "target", "weight", "time"), range(width), strict=False))
    if not names:
        for row in rows:
            if len(row.cells) != len(rows[0].cells):
                raise source.error(
                    row.line,
                    f"it has {counted(len(row.cells), 'cell')}, but line {rows[0].line} has {len(rows[0].cells)}. "
                    "Quote labels that hold spaces, start other text with #, or give --columns or --delimiter.",
                )
        return guessed_roles(source, rows, width)
    roles = named_roles(names)
    if not {"source", "target"} <= set(roles):
        free = [place for place, name in enumerate(names) if name and place not in roles.values()]
        lacking = [role for role in ("source", "target") if role not in roles]
        if len(free) != len(lacking) or len(lacking) == 1 or any(Column(rows, p).fractional for p in free):
            raise source.error(
                rows[0].line - 1,
                f"the header {', '.join(names)[:80]!r} does not name a source and a target. "
                "Give --columns source=NAME,target=NAME, with weight= or time= if there is one.",
            )
        roles |= dict(zip(lacking, free, strict=True))
        source.note(f"edges from {names[free[0]]!r} to {names[free[1]]!r} (--columns)")
    return roles


def _direction(table: Table) -> bool | None:
    text = "\n".join(table.preamble).lower()
    if found := re.search(r"^%\s*(a?sym|bip)\b|^[#%]\s*((?:un)?directed)\b", text, re.MULTILINE):
        return (found[1] or found[2]) in ("asym", "directed")
    return None


def read_edge_list(source: Source, table: Table) -> Listing:
    if not table.rows:
        return Listing("an edge list", [])
    konect = _KONECT.match(table.preamble[0]) if table.preamble else None
    names, rows = _split_header(source, table)
    if names and len(rows) > 1 and _is_units(rows[0], rows[1:]):
        source.note(f"line {rows[0].line} skipped as units")
        rows = rows[1:]
    last = rows[-1]
    if _TOTAL.fullmatch(next(filter(None, last.cells))) and not any(
        set(last.cells[:1]) & set(r.cells) for r in rows[:-1]
    ):
        raise source.error(last.line, "this looks like a row of totals, not an edge. Remove it.")
    roles = _roles(source, names, rows, bool(konect))
    if source.options.weight and not source.options.unweighted:
        roles["weight"] = column_number(source, source.options.weight, names, "--weight")
    if "end" in roles and not {"start", "time"} & set(roles):
        raise source.error(None, "there is a column of ends, but none of starts. Give --columns.")
    if "start" in roles:
        roles.pop("time", None)
    keys = [name.lower() for name in names or []]
    if "type" in keys and Column(rows, keys.index("type")).distinct <= {
        "Directed",
        "Undirected",
        "directed",
        "undirected",
    }:
        roles["type"] = keys.index("type")  # as Gephi writes it
    width = len(names) if names else max(len(row.cells) for row in rows)
    _note_columns(source, names, roles, width)

    sides = ("L", "R") if konect and konect[1].lower() == "bip" else ("", "")
    if sides[0]:
        source.note("two sets of nodes, labelled L1, L2, ... and R1, R2, ...")
    directed, edges = _direction(table), []
    for line, cells in rows:
        if any(cells[width:]):
            raise source.error(
                line,
                f"it has {len(cells)} cells, but the header has {width}. Quote cells that hold the delimiter.",
            )
        if len(cells) < width and names and table.delimiter == " " and max(roles.values()) > len(cells):
            raise source.error(line, f"it has {len(cells)} cells, but the header has {width}. Fill them in.")
        cell = {role: cells[place] if place < len(cells) else "" for role, place in roles.items()}
        start = cell.get("start", cell.get("time"))
        if "date" in cell and "time" in cell and date_parts(both := f"{cell['date']} {start}"):
            start = both
        mutual = cell.get("type", "").lower() == "undirected"
        if cell.get("type"):
            directed = bool(directed) or not mutual
        tail, head = sides[0] + cell["source"], sides[1] + cell["target"]
        edges.append(Edge(line, tail, head, cell.get("weight"), mutual, start, cell.get("end")))
    timed = {"time", "start"} & set(roles)
    kind = "a KONECT list" if konect else "a timestamped edge list" if timed else "an edge list"
    return Listing(kind, edges, directed=directed)


def _is_units(row: Row, below: list[Row]) -> bool:
    if all(re.fullmatch(r"|-|[(\[].*[)\]]", cell) for cell in row.cells):
        return not any(set(row.cells) - {""} & set(other.cells) for other in below)
    return row.filled < len(row.cells) and stands_out(row, below)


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


def read_tntp(source: Source) -> Listing:
    """A road network: `<KEY> value` lines, then a line for each one-way link."""
    counts: dict[str, tuple[int, int]] = {}
    links = []
    for number, line in enumerate(source.text.split("\n"), 1):
        if found := re.match(r"\s*<NUMBER OF (NODES|LINKS)>\s*(\d+)", line, re.IGNORECASE):
            counts[found[1].lower()] = number, int(found[2])
        elif (cells := line.replace(";", " ").split()) and cells[0][0] not in "<~":
            if len(cells) < 3 or not (cells[0].isdecimal() and cells[1].isdecimal()):
                raise source.error(
                    number, f"expected a link; got {line.strip()[:60]!r}. Use the _net.tntp file."
                )
            links.append(Row(number, cells))
    if "nodes" not in counts:
        raise source.error(1, "<NUMBER OF NODES> is missing. Use the _net.tntp file.")
    source.limit_nodes(counts["nodes"][1], counts["nodes"][0])
    if "links" in counts and counts["links"][1] != len(links):
        at, count = counts["links"]
        raise source.error(
            at, f"{count:,} links are announced, but {len(links):,} follow. Check that it is whole."
        )
    weights = chosen_weights(source, [dict(zip(_TNTP_COLUMNS, row.cells[2:], strict=False)) for row in links])
    edges = [Edge(row.line, row.cells[0], row.cells[1], w) for row, w in zip(links, weights, strict=True)]
    ids = {end for edge in edges for end in (edge.tail, edge.head)}
    numbered = {str(number) for number in range(1, counts["nodes"][1] + 1)}
    return Listing("TNTP", edges, [Node(None, id) for id in (numbered if ids <= numbered else ids)], True)
