"""MATPOWER cases. Their tables are picked out of the text, and no statement is ever evaluated."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...power import USED_COLUMNS, CaseError, case_grid
from ..limits import count_rows
from ..listing import Edges, Listing, Node
from ..source import Source
from ..values import Cells, numbers

_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_COMMENT = re.compile(r"%[^\n]*")
_NUMBER = r"\d+\.?\d*(?:[eE][-+]?\d+)?"
_ASSIGNS = re.compile(r"=(?<![=<>~!]=)(?!=)\s*")
_LONGEST_TARGET = 400  # characters
_OF_POWERS = re.compile(r",\s*\[?([\s,]*\b(PD|QD|GS|BS|VM|VA|VMAX|VMIN|BASE_KV|[3-9]|1[0-3])\b)+\s*\]?\s*\)$")
_SAVE = "Load the case in MATPOWER and write it out with savecase."


class _Assignment(NamedTuple):
    """The `target` of a statement, and the place where its value begins."""

    target: str
    value: int


def _assignments(code: str) -> list[_Assignment]:
    found = []
    for sign in _ASSIGNS.finditer(code):
        before = (
            code[max(sign.start() - _LONGEST_TARGET, 0) : sign.start()]
            .replace("...\n", " ")
            .rpartition("\n")[2]
        )
        depth, start = 0, len(before)
        while start and (depth or before[start - 1] not in ";,="):
            start -= 1
            depth += (before[start] in ")]}") - (before[start] in "([{")
        if not (target := before[start:].strip()).startswith("function"):
            found.append(_Assignment(target, sign.end()))
    return found


def _changes(
    source: Source, code: str, assignments: list[_Assignment], tables: dict[str, list[_Assignment]]
) -> None:
    """Refuse the statements after the tables that may change which buses are joined, or how strongly."""
    first = min(tables[name][0].value for name in ("bus", "branch"))
    case = re.escape(tables["branch"][0].target.rpartition(".")[0] or "mpc")
    whole = re.compile(rf"(^|[\s\[,]){case}\s*($|[,\](]|\.\()")
    changes = [(each.value, "branches") for each in tables["branch"][1:]]
    changes += [(each.value, "buses") for each in tables["bus"][1:] if not _OF_POWERS.search(each.target)]
    changes += [
        (each.value, "case") for each in assignments if each.value > first and whole.search(each.target)
    ]
    changes += [
        (each.start(), "case") for each in re.compile(r"\b(eval\w*|assignin)\s*\(").finditer(code, first)
    ]
    for place, what in sorted(changes):
        if not source.options.unweighted:
            raise source.error(
                _line(code, place),
                f"this statement changes the {what}, and nothing is evaluated. {_SAVE[:-1]}, or give --weight none.",
            )
        source.doubt(f"the change to the {what} in line {_line(code, place)} is not applied")


def _line(code: str, place: int) -> int:
    return code.count("\n", 0, place) + 1


def _literal(source: Source, code: str, name: str, statement: _Assignment) -> tuple[int, str]:
    """The line on which a table opens, and the text between its brackets."""
    start, line = statement.value, _line(code, statement.value)
    if not statement.target.endswith(name) or not code.startswith("[", start):
        raise source.error(line, f"{name} is computed, and nothing is evaluated. {_SAVE}")
    if (stop := code.find("]", start)) < 0:
        raise source.error(line, f"the table {name} has no closing ']'. Check that the file is whole.")
    if not re.compile(r"[ \t]*([;,\n]|\Z)").match(code, stop + 1):
        raise source.error(_line(code, stop), f"{name} is computed, and nothing is evaluated. {_SAVE}")
    return line, code[start + 1 : stop]


def _table(source: Source, name: str, line: int, text: str) -> tuple[np.ndarray, list[int]]:
    """The columns that a grid needs, with zeros in the others, and the line of each row."""
    lines: list[int] = []
    rows: list[list[str]] = []
    continued = False
    for number, each in enumerate(text.split("\n"), line):
        each, dots, _ = each.partition("...")
        for place, part in enumerate(each.split(";")):
            if cells := part.replace(",", " ").split():
                if continued and not place:
                    rows[-1] += cells
                else:
                    rows.append(cells)
                    lines.append(number)
        continued = bool(dots) and bool(each.rpartition(";")[2].strip() or (continued and ";" not in each))
    used = USED_COLUMNS[name]
    for number, cells in zip(lines, rows, strict=True):
        if len(cells) != (width := max(len(rows[0]), max(used) + 1)):
            raise source.error(
                number, f"this row of {name} has {len(cells)} entries, not {width}. Complete it."
            )
    table = np.zeros((len(rows), max(used) + 1))
    for column in used:
        texts = [cells[column] for cells in rows]
        # A generator may have no bound on its power.
        unbounded = np.array([name == "gen" and text.lower() == "inf" for text in texts], bool)
        finite = ["0" if endless else text for text, endless in zip(texts, unbounded, strict=True)]
        table[:, column] = np.where(unbounded, np.inf, numbers(source, Cells(lines, finite), "entry"))
    return table, lines


def read_matpower(source: Source) -> Listing:
    code = source.text
    if "%{" in code:
        code = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), code)
    code = _COMMENT.sub("", code)
    assignments = _assignments(code)
    statements = {
        name: [
            each
            for each in assignments
            if re.search(rf"(^|[\s.\[,]){name}\b", re.sub(r"\(.*\)", "()", each.target))
        ]
        for name in (*USED_COLUMNS, "baseMVA")
    }
    if not statements["bus"] or not statements["branch"]:
        raise source.error(
            None,
            "it is MATLAB code without a MATPOWER case's bus and branch, and nothing is evaluated. "
            "Run it in MATLAB, and save the matrix with save -v7.",
        )
    _changes(source, code, assignments, statements)
    literals = {name: _literal(source, code, name, statements[name][0]) for name in ("bus", "branch")}
    for what, name in (("nodes", "bus"), ("edges", "branch")):
        text = literals[name][1]
        source.limit(what, text.count(";") or count_rows(text), literals[name][0])
    case: dict[str, Any] = {}
    if all(len(statements[name]) == 1 for name in ("bus", "gen", "baseMVA")) and (
        base := re.compile(rf"({_NUMBER})[ \t]*[;\n]").match(code, statements["baseMVA"][0].value)
    ):
        case["baseMVA"], literals["gen"] = float(base[1]), _literal(source, code, "gen", statements["gen"][0])
    else:
        source.note("powers unused, as they are missing or computed")
    lines = {}
    for name, literal in literals.items():
        case[name], lines[name] = _table(source, name, *literal)
    return from_case(source, case, lines)


def from_case(
    source: Source, case: Mapping[str, Any], lines: Mapping[str, Sequence[int]] | None = None
) -> Listing:
    source.limit("nodes", len(case["bus"]))
    try:
        grid = case_grid(case)
    except CaseError as error:
        if lines:
            raise source.error(lines[error.table][error.row], str(error)) from None
        raise source.error(None, f"in row {error.row + 1} of {error.table}, {error}") from None
    if dropped := len(case["bus"]) - len(grid):
        source.note(f"{dropped:,} of the buses dropped, as out of service")
    source.note("weights 1 / (reactance x tap)")
    places = {bus: place for place, bus in enumerate(grid)}
    ends = np.array([(places[i], places[j]) for i, j in grid.edges], np.int32).reshape(-1, 2)
    weights = np.array([weight for *_, weight in grid.edges(data="weight")], float)
    data = {str(bus): values for bus, values in grid.nodes(data=True)}
    edges = Edges(list(data), ends, weights, np.ones(len(ends), bool))
    return Listing("a MATPOWER case", edges, [Node(None, id) for id in data], False, node_data=data)
