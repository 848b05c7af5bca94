"""Composing diagrams: blocks, wires and rates."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from graphs.checks import whole_number
from graphs.errors import InputError, suggest
from graphs.values import by_position

from .block import Block
from .display import text
from .display.markup import html_table
from .errors import WiringError
from .merging import merged
from .rates import Rate, Seconds, exact, in_ticks
from .result import Result
from .simulation import Simulation
from .sketching import sketch
from .storage.checkpoint import Remedies, read_checkpoint
from .storage.files import PathLike
from .wiring import UNSET, Entry, Netlist, Port, Schematic, build_netlist, check_block

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .display.drawing import DiagramDrawing


@dataclass(frozen=True)
class Handle:
    """A block as placed in a diagram. Its attributes, or items, are its ports."""

    _diagram: Diagram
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


class Diagram(Schematic):
    """Blocks, the wires between them, and the rate of each. A diagram can be a block of another.

    Parameters
    ----------
    dt : float or Fraction, optional
        The length of a tick in seconds. Without it, the tick is the longest that fits every rate
        given in seconds or hertz, or one second.

    Examples
    --------
    >>> from netloop import Clock, Diagram, Gain
    >>> d = Diagram(dt=0.5)
    >>> clock, twice = d.add("clock", Clock()), d.add("twice", Gain(2.0), period=2)
    >>> d.connect(clock.y, twice.u)
    >>> d.run(steps=5)["twice.y"].tolist()
    [0.0, 2.0, 4.0]
    """

    def add(
        self,
        name: str,
        block: Block | Diagram,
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

    def replace(self, name: str, block: Block | Diagram) -> Handle:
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

    def start(
        self,
        seed: int = 0,
        *,
        log: Sequence[Port | str] | None = None,
        log_every: int = 1,
        log_last: int | None = None,
    ) -> Simulation:
        """Check the diagram and return a run at tick 0, to be advanced with its `step` or `run`.

        Parameters
        ----------
        seed : int, default 0
            With a block's name, it fixes that block's random stream. It must not be negative.
        log : sequence of Port or str, optional
            The signals, or whole blocks, to record; all by default.
        log_every : int, default 1
            Keep one row in so many of each signal.
        log_last : int, optional
            Keep only the latest so many rows of each signal.

        Returns
        -------
        Simulation
            The run, with every block started.

        Raises
        ------
        WiringError
            If the diagram cannot run as it is wired or timed.
        """
        return Simulation(build_netlist(self), seed, log, log_every, log_last)

    def run(
        self,
        steps: int | None = None,
        seed: int = 0,
        *,
        seconds: Seconds | None = None,
        inputs: Mapping[str, Any] | None = None,
        log: Sequence[Port | str] | None = None,
        log_every: int = 1,
        log_last: int | None = None,
        progress: bool | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_seconds: float = 60.0,
    ) -> Result:
        """Run ticks 0 to steps - 1, or for so many `seconds`.

        Parameters
        ----------
        steps : int, optional
            The number of ticks. Give either this or `seconds`.
        seconds : float or Fraction, optional
            The length of the run, which must be a whole number of ticks.
        seed, log, log_every, log_last
            As for `start`.
        inputs, progress, checkpoint_seconds
            As for `Simulation.run`.
        checkpoint : str or path, optional
            If this file exists, the run goes on from it; either way it is kept up to date.

        Returns
        -------
        Result
            The logged signals.

        Raises
        ------
        WiringError
            If the diagram cannot run as it is wired or timed.
        BlockError
            If a block fails.
        """
        if (steps is None) == (seconds is None):
            raise WiringError("Give the length of the run as either steps or seconds.")
        resuming = checkpoint is not None and os.path.exists(checkpoint)
        if checkpoint is not None and resuming:
            simulation = self.resume(checkpoint)
        else:
            simulation = self.start(seed, log=log, log_every=log_every, log_last=log_last)
        if steps is None:
            steps = in_ticks("The run", exact("seconds", seconds), simulation.dt)
        done = simulation.tick
        if resuming:
            saved = (
                simulation._status.seed,
                list(simulation._recorders),
                simulation._log_every,
                simulation._log_last,
            )
            if saved != (seed, simulation._select(log), log_every, log_last) or done > steps:
                raise InputError(
                    f"{checkpoint} is from a run with another seed or log, or a longer one (seed {saved[0]}, "
                    f"up to tick {done - 1}). Repeat that run's arguments, or delete the file to start afresh."
                )
            if simulation._status.stopped or done == steps:
                warnings.warn(f"{checkpoint} holds this run, finished. Delete it to run again.", stacklevel=2)
                return simulation.result()
            inputs = {
                name: each if callable(each) else by_position(each)[done:]
                for name, each in (inputs or {}).items()
            }
        try:
            result = simulation.run(
                whole_number("steps", steps) - done,
                inputs=inputs,
                progress=progress,
                checkpoint=checkpoint,
                checkpoint_seconds=checkpoint_seconds,
            )
        except BaseException as ending:
            if not hasattr(ending, "simulation"):  # from which the caller may go on
                simulation.close()
            raise
        simulation.close()
        return result

    def resume(self, path: PathLike, *, allow_changes: bool = False) -> Simulation:
        """The run that `Simulation.save` wrote. This diagram must be built as that run's was.

        Parameters
        ----------
        path : str or path
            The checkpoint.
        allow_changes : bool, default False
            Accept blocks with other parameters, to branch off from a saved state.

        Returns
        -------
        Simulation
            The run at the tick at which it was saved, with its log.
        """
        netlist = build_netlist(self)
        as_it_was = "Build the diagram as it was"
        remedies = Remedies(as_it_was, f"{as_it_was}, resume with allow_changes=True")
        return _resumed(netlist, path, None if allow_changes else netlist.parameters, remedies)

    def _resumed(self, path: PathLike, parameters: Callable[[], dict[str, str]], remedy: str) -> Simulation:
        """The same, where the caller says which `parameters` must be as they were."""
        return _resumed(build_netlist(self), path, parameters, Remedies(remedy, remedy))

    def merged(self, *, sizes: Mapping[str, int] | None = None) -> Any:
        """A linear diagram of one rate as one `StateSpace` block, from its stacked inputs to its stacked outputs.

        The states are the blocks', in the order in which they were added.

        Parameters
        ----------
        sizes : mapping of str to int, optional
            The sizes of the diagram's inputs, by name. By default a size follows from the blocks that read the input,
            and is otherwise 1.

        Returns
        -------
        StateSpace
            The merged system.

        Examples
        --------
        >>> from netloop import Diagram, Gain, StateSpace, Sum
        >>> d = Diagram()
        >>> error, law, plant = d.add("error", Sum("+-")), d.add("law", Gain(0.5)), d.add("plant", StateSpace(1, 1))
        >>> for source, target in ((d.input("r"), error.u1), (plant.y, error.u2), (error.y, law.u), (law.y, plant.u)):
        ...     d.connect(source, target)
        >>> d.output("y", plant.y)
        >>> d.merged().poles.tolist()
        [0.5]
        """
        given = {name: whole_number(f"The size of {name!r}", size, 1) for name, size in (sizes or {}).items()}
        return merged(build_netlist(self), self.sample_time is not None, given)

    def to_mermaid(self) -> str:
        """The diagram as a Mermaid flowchart, with each block's rate.

        Returns
        -------
        str
            The flowchart's source.
        """
        return text.to_mermaid(self._sketch())

    def to_dot(self) -> str:
        """The diagram in Graphviz's DOT language, with each block's rate.

        Returns
        -------
        str
            The graph's source.
        """
        return text.to_dot(self._sketch())

    def draw(self, ax: Axes | None = None) -> DiagramDrawing:
        """Draw the blocks, wires, rates and groups with matplotlib: in 7-point text, and at most a page wide.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made to fit.

        Returns
        -------
        DiagramDrawing
            The `figure` and its `ax`, and the patches in the dicts `boxes`, `wires`, `arrows` and `frames`.
        """
        from .display.drawing import draw_sketch  # it loads matplotlib

        return draw_sketch(self._sketch(), ax)

    def __repr__(self) -> str:
        return f"<Diagram of {len(self._entries)} blocks and {len(self._wires)} wires>"

    def __str__(self) -> str:
        return text.to_table(self._sketch())

    def _repr_html_(self) -> str:
        return html_table(self._sketch().rows, caption=repr(self).strip("<>"))

    def _sketch(self) -> text.Sketch:
        # A faulty diagram is the one that most needs looking at.
        return sketch(build_netlist(self, checked=False), self._groups, self._older_than_groups)

    def _entry(self, name: str) -> Entry:
        if name not in self._entries:
            raise WiringError(f"There is no block {name!r}. {suggest(name, self._entries)}")
        return self._entries[name]

    def _check_placeable(self, name: str, block: Block | Diagram, initial: Any) -> None:
        if not isinstance(block, Diagram):
            check_block(name, block)
        elif block._contains(self):
            raise WiringError(f"Subsystem {name!r} would contain itself. Build a second diagram for it.")
        elif initial is not UNSET:
            raise WiringError(f"Subsystem {name!r} takes no initial value. Give it to the blocks inside.")

    def _contains(self, other: Diagram) -> bool:
        nested = (entry.block for entry in self._entries.values() if isinstance(entry.block, Diagram))
        return self is other or any(each._contains(other) for each in nested)

    def _port(self, port: Port | str, side: str) -> Port:
        if isinstance(port, str):
            block_name, _, port_name = port.rpartition(".")
            port = Port(block_name, port_name, self)
        if not isinstance(port, Port):
            raise WiringError(
                f"{port!r} is not a port. Write plant.y with the handle from add(), or 'plant.y'."
            )
        if port.owner is not self:
            raise WiringError(
                f"{port} belongs to another diagram. Cross between them with input() and output()."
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
            raise WiringError(
                f"{port} is not an {side}. A wire runs from an output to an input, in that order."
            )
        raise WiringError(f"Block {port.block!r} has no {side} {port.name!r}. {suggest(port.name, wanted)}")


def _check_name(kind: str, name: str) -> None:
    if not isinstance(name, str) or not name or "." in name or "/" in name:
        raise WiringError(f"{name!r} cannot name a {kind}. Use a non-empty string without '.' or '/'.")


def _resumed(
    netlist: Netlist, path: PathLike, parameters: Callable[[], dict[str, str]] | None, remedies: Remedies
) -> Simulation:
    blocks = {node.name: node.block for node in netlist.nodes}
    with read_checkpoint(path, blocks, netlist.structure(), parameters, remedies) as saved:
        return Simulation._restored(netlist, saved)
