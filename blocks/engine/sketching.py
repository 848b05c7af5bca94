"""From a flat diagram to what is shown of it."""

from __future__ import annotations

from .display.text import Sketch, Wire
from .wiring import Netlist, Node


def sketch(netlist: Netlist) -> Sketch:
    periods = {node.name: node.period for node in netlist.nodes}
    return Sketch(_boxes(netlist), periods, _wires(netlist), _rows(netlist))


def _describe_rate(node: Node, netlist: Netlist) -> str:
    """For example "every 2 ticks (0.2 s), from 1"."""
    words = "every tick" if node.period == 1 else f"every {node.period} ticks"
    if netlist.dt != 1:
        words += f" ({float(node.period * netlist.dt):.4g} s)"
    return words + (f", from {node.offset}" if node.offset else "")


def _boxes(netlist: Netlist) -> dict[str, list[str]]:
    """The lines of text in each box: blocks, then the diagram's own inputs."""
    lines = {
        n.name: [n.name, *n.block.caption().splitlines(), _describe_rate(n, netlist)] for n in netlist.nodes
    }
    return {**lines, **{f".{name}": [name, "outside input"] for name in netlist.inputs}}


def _wires(netlist: Netlist) -> list[Wire]:
    """The wires between the boxes, labelled with the ports that drive them."""
    ports: dict[tuple[str, str], dict[str, None]] = {}
    for node in netlist.nodes:
        for signal in node.sources.values():
            if signal not in netlist.constants:
                block, _, port = signal.rpartition(".")
                ports.setdefault((block or f".{port}", node.name), {})[port] = None
    direct = {(n.sources.get(p, "").rpartition(".")[0], n.name) for n in netlist.nodes for p in n.feedthrough}
    return [Wire(*ends, ", ".join(names), ends in direct) for ends, names in ports.items()]


def _rows(netlist: Netlist) -> list[tuple[str, ...]]:
    """A header, and a row for each block."""
    rows: list[tuple[str, ...]] = [("block", "kind", "rate", "inputs")]
    for node in netlist.nodes:
        wired = [port for port in node.block.inputs if node.sources.get(port) not in netlist.constants]
        inputs = ", ".join(f"{port} <- {node.sources.get(port, '(unconnected)')}" for port in wired)
        rows.append(
            (node.name, "; ".join(node.block.caption().splitlines()), _describe_rate(node, netlist), inputs)
        )
    return rows
