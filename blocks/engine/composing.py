"""Composing a diagram: placing blocks, and wiring and rewiring them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from graphs.errors import suggest

from .block import Block
from .errors import WiringError
from .indices import as_index, split_index
from .rates import Rate, Seconds
from .wiring import UNSET, Entry, Port, Schematic, check_block

_FROM_OUTPUT_TO_INPUT = "A wire runs from an output to an input, in that order."


@dataclass(frozen=True)
class Handle:
    """A block as placed in a diagram. Its attributes, or items, are its ports."""

    _diagram: Composition
    _name: str

    def __getitem__(self, port: str) -> Port:
        block = self._diagram.block(self._name)
        ports = [*block.inputs, *block.outputs]
        if port not in ports:
            raise _UnknownPort(f"Block {self._name!r} has no port {port!r}. {suggest(port, ports)}")
        return Port(self._name, port, self._diagram)

    def __getattr__(self, port: str) -> Port:
        if port.startswith("_"):
            raise AttributeError(port)
        return self[port]

    def __repr__(self) -> str:
        return f"<block {self._name!r}>"


class _UnknownPort(WiringError, AttributeError):
    """Also an AttributeError, so that `hasattr` works on a handle."""


class Composition(Schematic):
    """The ways to edit a diagram. `Diagram` adds those to run and to show it."""

    def add(
        self,
        name: str,
        block: Block | Composition,
        period: int | None = None,
        offset: int = 0,
        *,
        seconds: Seconds | None = None,
        hz: Seconds | None = None,
        offset_seconds: Seconds | None = None,
        initial: Any = UNSET,
    ) -> Handle:
        """Place a block, due on ticks offset, offset + period, ... and return a handle to its ports.

        Parameters
        ----------
        name : str
            A name that is new in this diagram, without "." or "/".
        block : Block or Diagram
            What to place.
        period : int, optional
            Ticks between two runs of the block. By default it runs at its own `sample_time`, or else on every tick.
        offset : int, default 0
            The block's first tick.
        seconds, hz : float or Fraction, optional
            The period in seconds, or the rate in hertz. Give at most one of these and `period`.
        offset_seconds : float or Fraction, optional
            The offset in seconds, in place of `offset`.
        initial : object, optional
            What the outputs hold before the block's first tick (a tuple, if there are several), in place of the
            block's own declaration. A nested diagram takes none.

        Returns
        -------
        Handle
            Its attributes, or items, are the block's ports, as in `plant.y` or `plant["y"]`.
        """
        _check_name("block", name)
        if name in self._entries:
            raise WiringError(f"There is a block {name!r} already. Choose another name, or use replace().")
        self._check_placeable(name, block, initial)
        rate = Rate.parse(name, period, offset, seconds, hz, offset_seconds)
        self._entries[name] = Entry(block, rate, initial)
        return Handle(self, name)

    def connect(self, source: Port | str, target: Port | str, *more: Port | str) -> None:
        """Wire an output to one or more inputs.

        Parameters
        ----------
        source : Port or str
            A block's output, as a handle's attribute or as "block.port", or an input of the diagram itself.
            `source[index]` picks from a vector, by an integer, a slice or a list of integers.
        target, *more : Port or str
            The inputs that it drives. An input can have only one source.
        """
        driver = self._port(source, "output")
        sinks = [self._port(each, "input") for each in (target, *more)]
        for sink in sinks:
            if self._wires.get(sink, driver) != driver:
                raise WiringError(
                    f"Input {sink} is driven by {self._wires[sink]} already, so {driver} cannot drive it. "
                    f"Add the two with a Sum, or call disconnect({str(sink)!r}) first."
                )
        self._wires.update(dict.fromkeys(sinks, driver))

    def insert(
        self,
        name: str,
        block: Block | Composition,
        period: int | None = None,
        offset: int = 0,
        *,
        after: Port | str | None = None,
        before: Port | str | None = None,
        seconds: Seconds | None = None,
        hz: Seconds | None = None,
        offset_seconds: Seconds | None = None,
        initial: Any = UNSET,
    ) -> Handle:
        """Splice a block into a wire, so that the signal passes through it from its input `u` to its output `y`.

        Parameters
        ----------
        name : str
            A name that is new in this diagram.
        block : Block or Diagram
            What to place. If it has only one input, or only one output, that port may have any name.
        after : Port or str, optional
            An output. Everything that read it now reads the block, the diagram's own outputs too.
        before : Port or str, optional
            An input, in place of `after`. It alone reads the block, and the signal's other readers are left alone.
        period, offset, seconds, hz, offset_seconds, initial
            As for `add`.

        Returns
        -------
        Handle
            The block's ports, so that any others can be wired.

        Examples
        --------
        >>> from netloop import Clock, Diagram, Gain
        >>> d = Diagram()
        >>> d.connect(d.add("clock", Clock()).y, d.add("first", Gain(1.0)).u, d.add("second", Gain(1.0)).u)
        >>> _ = d.insert("twice", Gain(2.0), before="second.u")
        >>> result = d.run(3)
        >>> result["first.y"].tolist(), result["second.y"].tolist()
        ([0.0, 1.0, 2.0], [0.0, 2.0, 4.0])
        """
        source, sink = self._wire_at(after, before)
        self._check_placeable(name, block, initial)
        way_in, way_out = _way(name, block.inputs, "u", "input"), _way(name, block.outputs, "y", "output")
        placed = self.add(
            name,
            block,
            period,
            offset,
            seconds=seconds,
            hz=hz,
            offset_seconds=offset_seconds,
            initial=initial,
        )
        if sink is None:
            self._reroute(source, placed[way_out])
        else:
            self._wires[sink] = placed[way_out]
        self._wires[placed[way_in]] = source
        return placed

    def _wire_at(self, after: Port | str | None, before: Port | str | None) -> tuple[Port, Port | None]:
        """The source of the wire that `insert` cuts, and the input beyond the cut, or None for all that it drives."""
        if after is not None and before is None:
            source = self._port(after, "output", "after= takes an output, and before= an input.")
            if not any(source in (by, by.whole) for by in (*self._wires.values(), *self._outputs.values())):
                raise WiringError(
                    f"Nothing reads {source}, so a block after it would have no effect. Print the diagram to see "
                    "its wires."
                )
            return source, None
        if before is not None and after is None:
            sink = self._port(before, "input", "before= takes an input, and after= an output.")
            return self._source(sink), sink
        raise WiringError(
            "Say where to insert the block: either after='block.output' or before='block.input'."
        )

    def _source(self, target: Port | str) -> Port:
        """The output that drives an input."""
        if (sink := self._port(target, "input")) not in self._wires:
            raise WiringError(f"Input {sink} has no wire. Drive it with connect() first.")
        return self._wires[sink]

    def _reroute(self, old: Port, new: Port) -> None:
        """Let all that reads one output read another."""
        for readers in (self._wires, self._outputs):
            for reader, by in readers.items():
                if old in (by, by.whole):
                    readers[reader] = new if by == old else new[as_index(by.index)]  # type: ignore[index]

    def input(self, name: str, *, default: Any = UNSET) -> Port:
        """Declare an input of the diagram itself, fed by an enclosing diagram or by `step`.

        Parameters
        ----------
        name : str
            The input's name, without "." or "/".
        default : object, optional
            Its value where nothing feeds it.

        Returns
        -------
        Port
            A source for `connect`.
        """
        _check_name("input", name)
        if name not in self._inputs:
            self._inputs.append(name)
        if default is not UNSET:
            self.defaults[name] = default
        return Port("", name, self)

    def output(self, name: str, source: Port | str) -> None:
        """Declare an output of the diagram itself, which shows the signal at `source`.

        Parameters
        ----------
        name : str
            A name that no other output has, without "." or "/".
        source : Port or str
            A block's output, or an input of the diagram.
        """
        _check_name("output", name)
        if name in self._outputs:
            raise WiringError(
                f"Output {name!r} is driven by {self._outputs[name]} already. Choose another name."
            )
        self._outputs[name] = self._port(source, "output")

    def disconnect(self, target: Port | str) -> None:
        """Take away the wire into an input.

        Parameters
        ----------
        target : Port or str
            The input, which must be wired.
        """
        sink = self._port(target, "input")
        if self._wires.pop(sink, None) is None:
            raise WiringError(f"Input {sink} has no wire to take away.")

    def replace(self, name: str, block: Block | Composition) -> Handle:
        """Put another block in a block's place, keeping its rate and its wires.

        Parameters
        ----------
        name : str
            The name of the old block.
        block : Block or Diagram
            The new one. It must have every port that is wired.

        Returns
        -------
        Handle
            The new block's ports.
        """
        old = self._entry(name)
        self._check_placeable(name, block, old.initial)
        needed = [(port, block.inputs) for port in self._wires if port.block == name]
        drivers = [*self._wires.values(), *self._outputs.values()]
        needed += [(port, block.outputs) for port in drivers if port.block == name]
        for port, offered in needed:
            if port.name not in offered:
                raise WiringError(
                    f"{port} is wired, but the new block has no such port. Give it one, or disconnect it first."
                )
        self._entries[name] = replace(old, block=block)
        return Handle(self, name)

    def remove(self, name: str) -> None:
        """Take away a block, its wires, and the diagram's outputs that showed it.

        Parameters
        ----------
        name : str
            The block's name.
        """
        self._entry(name)
        del self._entries[name]
        self._ungroup([name])
        self._wires = {to: by for to, by in self._wires.items() if name not in (to.block, by.block)}
        self._outputs = {output: by for output, by in self._outputs.items() if by.block != name}

    def set_rate(
        self,
        name: str,
        period: int | None = None,
        offset: int = 0,
        *,
        seconds: Seconds | None = None,
        hz: Seconds | None = None,
        offset_seconds: Seconds | None = None,
    ) -> None:
        """Change when a block is due.

        Parameters
        ----------
        name : str
            The block's name.
        period, offset, seconds, hz, offset_seconds
            As for `add`. What is left out goes back to its default.
        """
        rate = Rate.parse(name, period, offset, seconds, hz, offset_seconds)
        self._entries[name] = replace(self._entry(name), rate=rate)

    def group(self, title: str, blocks: Iterable[str]) -> None:
        """Frame these blocks under a title in drawings, or add them to that frame. It has no effect on a run.

        Each group is a row, from the top in the order given, and its signals flow in the order of `blocks`.
        A block that is added later, and wired in between a group's own, joins it.

        Parameters
        ----------
        title : str
            The frame's title.
        blocks : iterable of str
            The blocks' names. They leave any other group.
        """
        if not isinstance(title, str) or isinstance(blocks, str):
            raise WiringError(
                "Give group a title and a list of names, as in group('inner loop', ['plant', 'law'])."
            )
        names = list(dict.fromkeys(blocks))
        for name in names:
            self._entry(name)
        self._ungroup(names)
        self._groups.setdefault(title, []).extend(names)
        self._older_than_groups = list(self._entries)

    def _ungroup(self, names: Sequence[str]) -> None:
        self._groups = {
            title: [each for each in own if each not in names] for title, own in self._groups.items()
        }

    def block(self, name: str) -> Any:
        """The block, or nested diagram, of that name.

        Parameters
        ----------
        name : str
            The name that `add` was given.

        Returns
        -------
        Block or Diagram
            The object itself. `diagram[name]` gives the handle to its ports.
        """
        return self._entry(name).block

    def __getitem__(self, name: str) -> Handle:
        self._entry(name)
        return Handle(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def _entry(self, name: str) -> Entry:
        if name not in self._entries:
            raise WiringError(f"There is no block {name!r}. {suggest(name, self._entries)}")
        return self._entries[name]

    def _check_placeable(self, name: str, block: Block | Composition, initial: Any) -> None:
        if not isinstance(block, Composition):
            check_block(name, block)
        elif block._contains(self):
            raise WiringError(f"Subsystem {name!r} would contain itself. Build a second diagram for it.")
        elif initial is not UNSET:
            raise WiringError(f"Subsystem {name!r} takes no initial value. Give it to the blocks inside.")

    def _contains(self, other: Composition) -> bool:
        nested = (entry.block for entry in self._entries.values() if isinstance(entry.block, Composition))
        return self is other or any(each._contains(other) for each in nested)

    def _has_port(self, name: str) -> bool:
        block, _, port = name.rpartition(".")
        owner = self.block(block) if block in self._entries else self
        return port in (*owner.inputs, *owner.outputs)

    def _port(self, port: Port | str, side: str, order: str = _FROM_OUTPUT_TO_INPUT) -> Port:
        if isinstance(port, str):
            name, index = split_index(port)
            if not index or self._has_port(port):
                name, index = port, ""
            block_name, _, port_name = name.rpartition(".")
            port = Port(block_name, port_name, self)
            port = port[as_index(index)] if index else port
        if not isinstance(port, Port):
            raise WiringError(
                f"{port!r} is not a port. Write plant.y with the handle from add(), or 'plant.y'."
            )
        if port.owner is not self:
            raise WiringError(
                f"{port} belongs to another diagram. Cross between them with input() and output()."
            )
        if port.index and side == "input":
            raise WiringError(
                f"{port} is part of an input, which takes one whole signal. Join the parts with a Mux."
            )
        if not port.block:
            if side == "output" and port.name in self._inputs:
                return port
            raise WiringError(f"{port.name!r} is not an {side} here. Write it as 'block.port'.")
        block = self.block(port.block)
        wanted, opposite = (block.inputs, block.outputs) if side == "input" else (block.outputs, block.inputs)
        if port.name in wanted:
            return port
        if port.name in opposite:
            raise WiringError(f"{port} is not an {side}. {order}")
        raise WiringError(f"Block {port.block!r} has no {side} {port.name!r}. {suggest(port.name, wanted)}")


def _check_name(kind: str, name: str) -> None:
    if not isinstance(name, str) or not name or "." in name or "/" in name:
        raise WiringError(f"{name!r} cannot name a {kind}. Use a non-empty string without '.' or '/'.")


def _way(name: str, ports: Sequence[str], usual: str, side: str) -> str:
    """The port by which a spliced signal enters or leaves a block."""
    if usual not in ports and len(ports) != 1:
        raise WiringError(
            f"Block {name!r} has no {side} {usual!r}, so it is not clear how to splice it in. "
            f"Name one of its {side}s {usual!r}, or wire it with add() and connect()."
        )
    return usual if usual in ports else ports[0]
