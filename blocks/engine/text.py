"""Diagrams as text: a table, Mermaid and DOT."""

from __future__ import annotations

from dataclasses import dataclass

from .wiring import Netlist, Node


@dataclass(frozen=True)
class Wire:
    """All the signals that run from one box to another."""

    source: str
    target: str
    label: str


def describe_rate(node: Node, netlist: Netlist) -> str:
    """For example "every 2 ticks (0.2 s), from 1"."""
    words = "every tick" if node.period == 1 else f"every {node.period} ticks"
    if netlist.dt != 1:
        words += f" ({float(node.period * netlist.dt):.4g} s)"
    return words + (f", from {node.offset}" if node.offset else "")


def boxes(netlist: Netlist) -> dict[str, list[str]]:
    """The lines of text in each box: blocks, then the diagram's own inputs."""
    lines = {
        n.name: [n.name, *n.block.caption().splitlines(), describe_rate(n, netlist)] for n in netlist.nodes
    }
    return {**lines, **{f".{name}": [name, "outside input"] for name in netlist.inputs}}


def wires(netlist: Netlist) -> list[Wire]:
    """The wires between `boxes`, labelled with the ports that drive them."""
    ports: dict[tuple[str, str], dict[str, None]] = {}
    for node in netlist.nodes:
        for signal in node.sources.values():
            if signal not in netlist.constants:
                block, _, port = signal.rpartition(".")
                ports.setdefault((block or f".{port}", node.name), {})[port] = None
    return [Wire(source, target, ", ".join(names)) for (source, target), names in ports.items()]


def table_rows(netlist: Netlist) -> list[tuple[str, ...]]:
    """A header, and a row for each block."""
    rows: list[tuple[str, ...]] = [("block", "kind", "rate", "inputs")]
    for node in netlist.nodes:
        wired = [port for port in node.block.inputs if node.sources.get(port) not in netlist.constants]
        inputs = ", ".join(f"{port} <- {node.sources.get(port, '(unconnected)')}" for port in wired)
        rows.append(
            (node.name, "; ".join(node.block.caption().splitlines()), describe_rate(node, netlist), inputs)
        )
    return rows


def to_table(netlist: Netlist) -> str:
    rows = table_rows(netlist)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def to_mermaid(netlist: Netlist) -> str:
    def plain(words: str) -> str:
        return "".join(c if c.isalnum() or c in " ,.()/_-:" else f"#{ord(c)};" for c in words)

    texts = boxes(netlist)
    ids = {name: f"b{position}" for position, name in enumerate(texts)}
    lines = [f'{ids[name]}["{"<br/>".join(map(plain, text))}"]' for name, text in texts.items()]
    lines += [f'{ids[wire.source]} -->|"{plain(wire.label)}"| {ids[wire.target]}' for wire in wires(netlist)]
    return "\n    ".join(["flowchart LR", *lines]) + "\n"


def to_dot(netlist: Netlist) -> str:
    def quoted(*lines: str) -> str:
        return '"' + "\\n".join(line.replace("\\", "\\\\").replace('"', '\\"') for line in lines) + '"'

    lines = [f"{quoted(name)} [label={quoted(*text)}];" for name, text in boxes(netlist).items()]
    lines += [f"{quoted(w.source)} -> {quoted(w.target)} [label={quoted(w.label)}];" for w in wires(netlist)]
    return "\n    ".join(["digraph {", "rankdir=LR;", "node [shape=box];", *lines]) + "\n}\n"
