"""From a nested diagram to a flat, checked and ordered list of blocks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, ClassVar

import networkx as nx

from graphs.errors import suggest

from .block import Block
from .errors import AlgebraicLoopError, WiringError
from .indices import index_text
from .picking import Pick
from .places import Place, link
from .rates import Rate, Seconds, exact, in_ticks, usable_tick
from .storage.fingerprint import Digests


class _Unset:
    def __repr__(self) -> str:
        return "UNSET"

    def __reduce__(self) -> str:
        return "UNSET"  # stays a singleton when a diagram is copied


UNSET: Any = _Unset()


@dataclass(frozen=True)
class Port:
    """An input or output of a block in a diagram. The diagram's own inputs have no block name.

    `port[index]` stands for some entries of an output.
    """

    block: str
    name: str
    owner: Any = field(default=None, compare=False, repr=False)
    index: ClassVar[str] = ""
    __iter__ = None  # or Python would go through port[0], port[1], ... for ever

    def __getitem__(self, index: Any) -> Port:
        if self.index:
            raise WiringError(f"{self} is indexed already. Give one index, such as a list of positions.")
        return PickedPort(self.block, self.name, self.owner, index_text(index))

    @property
    def whole(self) -> Port:
        """The port without any index."""
        return Port(self.block, self.name, self.owner)

    def __str__(self) -> str:
        return (f"{self.block}.{self.name}" if self.block else self.name) + f"[{self.index}]" * bool(
            self.index
        )


@dataclass(frozen=True)
class PickedPort(Port):
    index: str = ""  # type: ignore[misc]


@dataclass(frozen=True)
class Entry:
    """A block as the user placed it."""

    block: Block | Schematic
    rate: Rate
    initial: Any


class Schematic:
    """Blocks and wires as the user placed them. `Composition` adds the ways to edit them."""

    def __init__(self, dt: Seconds | None = None) -> None:
        self.sample_time: Fraction | None = None if dt is None else exact("dt", dt)
        self.time_unit = "s"  # only for drawings and results
        self.defaults: dict[str, Any] = {}
        self._groups: dict[str, list[str]] = {}
        self._older_than_groups: list[str] = []
        self._entries: dict[str, Entry] = {}
        self._wires: dict[Port, Port] = {}  # input -> the output that drives it
        self._inputs: list[str] = []
        self._outputs: dict[str, Port] = {}

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the diagram's own inputs."""
        return tuple(self._inputs)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the diagram's own outputs."""
        return tuple(self._outputs)


@dataclass
class Node:
    """A block of the flat diagram, timed in the run's own ticks."""

    name: str
    block: Block
    period: int
    offset: int
    initial: Any
    sources: dict[str, str] = field(default_factory=dict)  # input port -> signal

    @property
    def signals(self) -> list[str]:
        return [f"{self.name}.{port}" for port in self.block.outputs]

    @property
    def feedthrough(self) -> list[str]:
        direct = self.block.feedthrough
        return [port for port in self.block.inputs if direct is None or port in direct]


@dataclass
class Netlist:
    """The flat diagram. Once checked, `nodes` are in an order in which outputs can be computed."""

    dt: Fraction
    nodes: list[Node] = field(default_factory=list)
    inputs: dict[str, Any] = field(default_factory=dict)  # the diagram's own, with defaults or UNSET
    outputs: list[str] = field(default_factory=list)
    # Maps a wired input, or a diagram's output, to its signal.
    aliases: dict[str, str] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)  # defaults of unconnected inputs
    time_unit: str = "s"
    added: list[str] = field(default_factory=list)  # the nodes' names, in the order in which they were added
    # Maps a node's input to the ports on its way.
    routes: dict[tuple[str, str], list[str]] = field(default_factory=dict)

    def structure(self) -> dict[str, Any]:
        """Timing and wiring. Optional inputs that are left open do not count, so a block may gain some."""
        return {
            node.name: [str(node.period * self.dt), node.period, node.offset, self._wired(node)]
            for node in self.nodes
        }

    def places(self) -> list[Place]:
        """The place of each node."""
        places = [
            Place(node.name, node.block, node.period, node.offset, self._wired(node)) for node in self.nodes
        ]
        link(places)
        return places

    def loops(self) -> list[set[str]]:
        """The names of the blocks, in groups within which each feeds back to every other."""
        owners = {signal: node.name for node in self.nodes for signal in node.signals}
        graph = nx.DiGraph(
            [
                (owners[each], node.name)
                for node in self.nodes
                for each in node.sources.values()
                if each in owners
            ]
        )
        return [
            each for each in nx.strongly_connected_components(graph) if graph.subgraph(each).number_of_edges()
        ]

    def _wired(self, node: Node) -> dict[str, str]:
        return {port: signal for port, signal in node.sources.items() if signal not in self.constants}

    def parameters(self) -> dict[str, str]:
        """For each block, a digest of the data and the user's code that it holds."""
        digests = Digests()
        return {node.name: digests.of(node.block) for node in self.nodes}


def check_block(name: str, block: Any) -> None:
    """Refuse what is no block, or declares its ports wrongly."""
    if isinstance(block, type) and issubclass(block, Block):
        raise WiringError(f"Block {name!r} is a class. Make an instance: {block.__name__}(...).")
    if not isinstance(block, Block):
        if any(kind.__module__.startswith(("control.", "scipy.signal.")) for kind in type(block).__mro__):
            raise WiringError(
                f"{name!r} is another library's {type(block).__name__}, not a Block. Wrap it in from_system(...)."
            )
        raise WiringError(
            f"{name!r} is a {type(block).__name__}, not a Block. Wrap a function in Function(...)."
        )
    declared = {"inputs": block.inputs, "outputs": block.outputs, "feedthrough": block.feedthrough or ()}
    for side, ports in declared.items():
        valid = isinstance(ports, list | tuple) and all(
            isinstance(p, str) and p and "." not in p for p in ports
        )
        if not valid or len(set(ports)) != len(ports):
            raise WiringError(
                f"The {side} of block {name!r} must be a tuple of distinct names without '.', "
                f"such as ('u',), not {ports!r}."
            )
    for port in [*(block.feedthrough or ()), *block.defaults]:
        if port not in block.inputs:
            raise WiringError(
                f"Block {name!r} declares {port!r}, which is no input. {suggest(port, block.inputs)}"
            )
    if block.outputs and not hasattr(block, "output"):
        raise WiringError(
            f"Block {name!r} has outputs but no output() method. Write one, or set outputs = ()."
        )


def build_netlist(diagram: Schematic, *, checked: bool = True) -> Netlist:
    """Flatten `diagram`. If `checked`, refuse open inputs and algebraic loops, and order the blocks."""
    netlist = Netlist(
        diagram.sample_time or usable_tick(dict(_durations(diagram, ""))), outputs=list(diagram.outputs)
    )
    netlist.inputs = {name: diagram.defaults.get(name, UNSET) for name in diagram.inputs}
    netlist.time_unit = diagram.time_unit
    top = _Scope(diagram, "", None, "", netlist)
    top.place(period=1, offset=0)
    unconnected = top.wire()
    netlist.added = [node.name for node in netlist.nodes]
    netlist.nodes.sort(key=lambda node: node.name)
    if checked:
        if unconnected:
            raise WiringError(
                f"Unconnected input: {', '.join(sorted(unconnected))}. "
                "Drive each with connect(); a Constant gives a fixed value."
            )
        netlist.nodes = _evaluation_order(netlist.nodes)
    return netlist


def _durations(diagram: Schematic, prefix: str) -> Iterator[tuple[Fraction, str]]:
    """Every time that is given in seconds, with the name of its block."""
    for name, entry in diagram._entries.items():
        full = prefix + name
        yield from (
            (each, full) for each in (entry.rate.period, entry.rate.offset) if isinstance(each, Fraction)
        )
        if entry.block.sample_time is not None:
            yield exact(f"The sample time of {full!r}", entry.block.sample_time), full
        if not isinstance(entry.block, Block):
            yield from _durations(entry.block, full + "/")


@dataclass
class _Way:
    """The search for the signal that a `reader` gets. It has passed these `ports`, and among them these `inputs`."""

    unconnected: set[str]
    reader: Node | None = None
    inputs: list[str] = field(default_factory=list)
    ports: list[str] = field(default_factory=list)


class _Scope:
    """One level of nesting."""

    def __init__(
        self, diagram: Schematic, prefix: str, parent: _Scope | None, name: str, netlist: Netlist
    ) -> None:
        self.diagram, self.prefix, self.parent, self.name, self.netlist = (
            diagram,
            prefix,
            parent,
            name,
            netlist,
        )
        self.nodes: dict[str, Node] = {}
        self.children: dict[str, _Scope] = {}

    def place(self, period: int, offset: int) -> None:
        """Time the blocks of a level whose own tick is `period` ticks of the run, from `offset` on."""
        tick = period * self.netlist.dt
        for name, entry in self.diagram._entries.items():
            full = self.prefix + name
            own_period = period * _period(full, entry, tick)
            own_offset = offset + period * in_ticks(f"The offset of {full!r}", entry.rate.offset, tick)
            if isinstance(entry.block, Block):
                self.nodes[name] = Node(full, entry.block, own_period, own_offset, entry.initial)
                self.netlist.nodes.append(self.nodes[name])
            else:
                self.children[name] = _Scope(entry.block, full + "/", self, name, self.netlist)
                self.children[name].place(own_period, own_offset)

    def wire(self) -> set[str]:
        """Find the signal behind each input and each diagram output; return the open inputs."""
        unconnected: set[str] = set()
        for name, node in self.nodes.items():
            for port in node.block.inputs:
                way = _Way(unconnected, node)
                if signal := self._signal_into(Port(name, port), way):
                    node.sources[port], self.netlist.routes[node.name, port] = signal, way.ports
        for output, source in self.diagram._outputs.items():
            if signal := self._signal_from(source, _Way(unconnected)):
                self.netlist.aliases[str(Port(self.prefix[:-1], output))] = signal
        for sink in self.diagram._wires:
            signal = self._signal_into(sink, _Way(set(), self.nodes.get(sink.block)))
            is_output_too = sink.name in self.diagram._entries[sink.block].block.outputs
            if signal and signal not in self.netlist.constants and not is_output_too:
                self.netlist.aliases[f"{self.prefix}{sink}"] = signal
        return unconnected.union(*(child.wire() for child in self.children.values()))

    def _signal_into(self, sink: Port, way: _Way) -> str | None:
        full = f"{self.prefix}{sink}"
        if full in way.inputs:
            raise AlgebraicLoopError(way.inputs[way.inputs.index(full) :][::-1])
        if sink in self.diagram._wires:
            way.inputs.append(full)
            way.ports.append(full)
            return self._signal_from(self.diagram._wires[sink], way)
        defaults = self.diagram._entries[sink.block].block.defaults
        if sink.name not in defaults:
            way.unconnected.add(full)
            return None
        self.netlist.constants[f"default of {full}."] = defaults[sink.name]
        return f"default of {full}."

    def _signal_from(self, source: Port, way: _Way) -> str | None:
        if source.index:
            before = replace(way, ports=[])
            signal = self._signal_from(source.whole, before)
            return signal and self._picked(signal, source.index, before)
        way.ports.append(f"{self.prefix}{source}")
        if source.block in self.children:
            child = self.children[source.block]
            if source.name not in child.diagram._outputs:
                raise WiringError(
                    f"Subsystem output {self.prefix}{source} is wired, but is gone. Declare it again."
                )
            return child._signal_from(child.diagram._outputs[source.name], way)
        if source.block or self.parent is None:
            return f"{self.prefix}{source}"
        return self.parent._signal_into(Port(self.name, source.name), way)

    def _picked(self, signal: str, index: str, way: _Way) -> str:
        """The output of a block that picks those entries, on the ticks of their reader or else of their source."""
        netlist, name = self.netlist, f"{signal.strip('.').replace('.', ' ')}[{index}]"
        timing = way.reader or next((node for node in netlist.nodes if signal in node.signals), None)
        rate = (timing.period, timing.offset) if timing else (1, 0)
        for node in netlist.nodes:
            if node.name == name:
                if (node.period, node.offset) == rate and netlist.routes.get((name, "u")) == way.ports:
                    return node.signals[0]
                name += "'"
        netlist.nodes.append(Node(name, Pick(signal, index), *rate, UNSET, {"u": signal}))
        netlist.routes[name, "u"] = way.ports
        return f"{name}.y"


def _period(name: str, entry: Entry, tick: Fraction) -> int:
    what = f"The period of {name!r}"
    given = None if entry.rate.period is None else in_ticks(what, entry.rate.period, tick)
    if entry.block.sample_time is None:
        return given or 1
    own = exact(what, entry.block.sample_time)
    if given is not None and given * tick != own:
        raise WiringError(
            f"{name!r} has a sample time of its own, {own} s, but was added to run every {given * tick} s. "
            "Leave out one of the two."
        )
    return in_ticks(what, own, tick)


def _evaluation_order(nodes: list[Node]) -> list[Node]:
    """Ties go by name, so the order in which the diagram was built has no effect."""
    by_name = {node.name: node for node in nodes}
    owner = {signal: node.name for node in nodes for signal in node.signals}
    needs = nx.DiGraph()
    needs.add_nodes_from(by_name)
    for node in nodes:
        for port in node.feedthrough:
            if (signal := node.sources[port]) in owner:
                needs.add_edge(owner[signal], node.name, ports=[signal, f"{node.name}.{port}"])
    try:
        return [by_name[name] for name in nx.lexicographical_topological_sort(needs)]
    except nx.NetworkXUnfeasible:
        cycle = [port for edge in nx.find_cycle(needs) for port in needs.edges[edge]["ports"]]
        raise AlgebraicLoopError(cycle) from None
