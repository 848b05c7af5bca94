"""A user's network file on the command line: its flags, and the line that says what was read."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from blocks.problems.files.reading import is_problem_file
from graphs import TimeVaryingGraph
from graphs.reading.detection import Reading, read_file
from graphs.reading.options import DATES, DECIMALS, DELIMITERS, FORMATS, Options
from graphs.reading.source import counted
from graphs.text import visible

_OPTIONS = tuple(field.name for field in fields(Options))
FLAGS = ("window", *_OPTIONS)


def add_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading a network file (each is found from the file if left out)")
    group.add_argument(
        "--window", help="the length of a snapshot: in the file's unit of time, or as 15min, 2h, 1d"
    )
    _add_either(
        group, "directed", "undirected", "an edge i j means that i drives j", "every edge runs both ways"
    )
    group.add_argument("--format", choices=FORMATS, metavar="NAME", help=", ".join(FORMATS))
    group.add_argument(
        "--columns", metavar="ROLES", help="such as i,j,w or t,i,j,skip or source=From,target=To"
    )
    group.add_argument("--weight", metavar="NAME", help="the column or attribute with the weights, or none")
    group.add_argument("--variable", metavar="NAME", help="the adjacency matrix in a .mat or .npz file")
    add_table_flags(group)


def add_table_flags(group: Any) -> None:
    _add_either(group, "header", "no-header", "the first row holds names", "the first row holds data")
    group.add_argument("--delimiter", choices=list(DELIMITERS), help="what parts the cells")
    group.add_argument("--decimal", choices=DECIMALS, help="the decimal mark")
    group.add_argument("--dates", choices=DATES, help="how to read 01/02/2024")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")


def _add_either(group: Any, name: str, opposite: str, meaning: str, otherwise: str) -> None:
    either = group.add_mutually_exclusive_group()
    either.add_argument(f"--{name}", action="store_const", const=True, help=meaning)
    either.add_argument(f"--{opposite}", dest=name, action="store_const", const=False, help=otherwise)


def options_of(args: Namespace) -> Options:
    return Options(**{name: getattr(args, name, None) for name in _OPTIONS})


def holds_problem(path: str | Path, args: Namespace | None = None) -> bool:
    """Whether it is a problem file. --format and --variable make it a network, and --arrays a problem."""
    if Path(path).suffix.lower() not in (".mat", ".npz"):
        return False
    if getattr(args, "format", None) or getattr(args, "variable", None):
        return False
    return getattr(args, "arrays", None) is not None or is_problem_file(Path(path))


def read(
    path: str | Path, args: Namespace, *, most_snapshots: int | None = None
) -> tuple[TimeVaryingGraph, str]:
    """The graph, and one line that says what was read and assumed.

    Without --window, a file with more than `most_snapshots` times gets a round window that gives at
    most a fifth of that number.
    """
    reading = _read(path, args, most_snapshots)
    return reading.graph, _line(path, reading)


def inspect(path: str | Path, args: Namespace) -> None:
    reading = _read(path, args, None)
    if not getattr(args, "json", False):
        return print(_line(path, reading))
    graph = reading.graph
    facts = {
        "format": reading.format.removeprefix("a ").removeprefix("an "),
        "nodes": len(graph.nodes),
        "edges": graph.edge_count,
        "directed": graph.directed,
        "snapshots": graph.snapshot_count,
        "coordinates": graph.positions is not None,
        "notes": reading.notes,
    }
    print(json.dumps(facts))


def _read(path: str | Path, args: Namespace, most_snapshots: int | None) -> Reading:
    reading = read_file(
        path, options_of(args), window=getattr(args, "window", None), most_snapshots=most_snapshots
    )
    reading.warned()
    return reading


def _line(path: str | Path, reading: Reading) -> str:
    graph = reading.graph
    counts = (
        counted(len(graph.nodes), "node"),
        counted(graph.edge_count or 0, "directed edge" if graph.directed else "undirected edge"),
        counted(graph.snapshot_count or 0, "snapshot"),
    )
    return visible(
        f"Read {Path(path).name} as {reading.format}: {', '.join(counts)}; {'; '.join(reading.notes)}."
    )
