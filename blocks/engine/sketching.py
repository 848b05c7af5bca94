"""From a flat diagram to what is shown of it."""

from __future__ import annotations

from dataclasses import replace

import networkx as nx

from .display.text import CONDITIONS, Sketch, Wire
from .indices import index_text
from .picking import Pick
from .wiring import Netlist, Node


def sketch(netlist: Netlist, groups: dict[str, list[str]], older: list[str]) -> Sketch:
    netlist = _without_picks(netlist)
    periods, boxes, wires = (
        {node.name: node.period for node in netlist.nodes},
        _boxes(netlist),
        _wires(netlist),
    )
    return Sketch(boxes, periods, wires, _rows(netlist), _members(groups, list(boxes), wires, older))


def _without_picks(netlist: Netlist) -> Netlist:
    """`port[index]` is shown as the user wrote it: as a wire from that part of the output, and not as a block."""
    picks = {node.signals[0]: node.block for node in netlist.nodes if isinstance(node.block, Pick)}

    def written(signal: str) -> str:
        if signal not in picks:
            return signal
        whole = written(picks[signal].signal)
        return whole if whole in netlist.constants else f"{whole}[{index_text(picks[signal].index)}]"

    nodes = {
        node.name: replace(node, sources={port: written(signal) for port, signal in node.sources.items()})
        for node in netlist.nodes
        if not isinstance(node.block, Pick)
    }
    return replace(netlist, nodes=[*nodes.values()], added=[name for name in netlist.added if name in nodes])


def _members(
    groups: dict[str, list[str]], boxes: list[str], wires: list[Wire], older: list[str]
) -> dict[str, list[str]]:
    """A subsystem stands for its blocks, and blocks that are spliced into a group's wires join it, unless `older`."""
    members = {
        title: [box for name in names for box in boxes if box == name or box.startswith(f"{name}/")]
        for title, names in groups.items()
    }
    home = {box: title for title, names in members.items() for box in names}
    newer = {box for box in boxes if box not in home and box.partition("/")[0] not in older}
    loose = nx.Graph([(wire.source, wire.target) for wire in wires if {wire.source, wire.target} <= newer])
    loose.add_nodes_from(newer)
    for part in sorted(map(sorted, nx.connected_components(loose))):
        before = {home[wire.source] for wire in wires if wire.target in part and wire.source in home}
        after = {home[wire.target] for wire in wires if wire.source in part and wire.target in home}
        if shared := [title for title in members if title in before & after]:
            members[shared[-1]] += part
    return {title: names for title, names in members.items() if names}


def _describe_rate(node: Node, netlist: Netlist) -> str:
    """For example "every 2 ticks (0.2 s), from 1"."""
    words = "every tick" if node.period == 1 else f"every {node.period} ticks"
    if netlist.dt != 1:
        words += f" ({float(node.period * netlist.dt):.4g}{f' {netlist.time_unit}'.rstrip()})"
    return words + (f", from {node.offset}" if node.offset else "")


def _boxes(netlist: Netlist) -> dict[str, list[str]]:
    """The lines of text in each box: the diagram's own inputs, then the blocks in the order of adding."""
    lines = {
        n.name: [n.name, *n.block.caption().splitlines(), _describe_rate(n, netlist)] for n in netlist.nodes
    }
    return {f".{name}": [name, "outside input"] for name in netlist.inputs} | {
        name: lines[name] for name in netlist.added
    }


def _wires(netlist: Netlist) -> list[Wire]:
    """A wire is labelled by its output, unless that is just `y` and a reader has a better name for it."""
    ends = [(signal, node, port) for node in netlist.nodes for port, signal in netlist._wired(node).items()]
    plain = {node.signals[0] for node in netlist.nodes if tuple(node.block.outputs) == ("y",)}
    names = {
        signal: port
        for signal, _, port in ends[::-1]
        if signal in plain and port.rstrip("0123456789") not in ("u", *CONDITIONS)
    }
    wires = []
    for signal, node, port in ends:
        block, _, output = signal.rpartition(".")
        label = names.get(signal, output)
        outside = max((name for name in netlist.inputs if f"{output}[".startswith(f"{name}[")), default="")
        wires.append(Wire(block or f".{outside}", output, node.name, port, label))
    return wires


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
