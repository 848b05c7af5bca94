"""A diagram as users meet it: running, resuming and showing what has been composed."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from graphs.checks import file_path, whole_number
from graphs.errors import InputError
from graphs.values import by_position

from .composing import Composition
from .display import text
from .display.markup import html_table
from .errors import WiringError
from .indices import split_index
from .linear_forms import Analysis
from .rates import Seconds, exact, in_ticks
from .result import Result
from .simulation import Simulation
from .sketching import sketch
from .storage.checkpoint import Remedies, read_checkpoint
from .storage.files import PathLike
from .wiring import Netlist, Port, build_netlist

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .display.drawing import DiagramDrawing


class Diagram(Composition):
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
        resuming = checkpoint is not None and os.path.exists(file_path("checkpoint", checkpoint))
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

        The states are the blocks', in the order in which they were added. It is the plain case of `linear_model`, and
        can take the diagram's place in a run.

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
        return Analysis.merged(build_netlist(self), self.sample_time is not None, _checked_sizes(sizes))

    def linear_model(self, at: Simulation | None = None, *, sizes: Mapping[str, int] | None = None) -> Any:
        """The diagram as one `StateSpace` for a common period of all its rates (lifting).

        Linear blocks enter exactly. Each other one is linearised by differences, on its first tick from the operating
        point, and refused if it has no derivative there. Sources are left out. See docs/reference/engine/analysis.md.

        Parameters
        ----------
        at : Simulation, optional
            A run of this diagram, whose present state is the operating point. By default that is the start.
        sizes : mapping of str to int, optional
            As for `merged`.

        Returns
        -------
        LinearModel
            With `poles`, `is_stable`, `to_control()`, and the names of the blocks that were `linearised`.

        Examples
        --------
        >>> from netloop import Diagram, Gain, StateSpace
        >>> d = Diagram()
        >>> plant, law = d.add("plant", StateSpace(1, 1)), d.add("law", Gain(-0.25), period=3)
        >>> d.connect(plant.y, law.u)
        >>> d.connect(law.y, plant.u)
        >>> d.linear_model()
        <LinearModel of 1 state over 3 ticks, largest pole 0.25>
        """
        return Analysis.linear_model(
            build_netlist(self), self.sample_time is not None, _checked_sizes(sizes), at
        )

    def margins(
        self, port: Port | str, at: Simulation | None = None, *, sizes: Mapping[str, int] | None = None
    ) -> Any:
        """The gain, phase and delay margins of the loop through a wire, with every other loop closed.

        Parameters
        ----------
        port : Port or str
            An output, for the wire to all that it drives; or an input, for the wire to it alone. Inside a subsystem it
            is named as in "inner/law.y". All entries of a vector change alike, unless `port[index]` picks some.
        at : Simulation, optional
            As for `linear_model`.
        sizes : mapping of str to int, optional
            As for `merged`.

        Returns
        -------
        Margins
            `gain`, the (low, high) factors between which the loop stays stable; `phase` in degrees; `delay` in ticks.

        Raises
        ------
        InputError
            If the loop is not stable as it stands, or no loop runs through the port.

        Examples
        --------
        >>> from netloop import Diagram, Gain, StateSpace
        >>> d = Diagram()
        >>> plant, law = d.add("plant", StateSpace(1, 1)), d.add("law", Gain(-0.25), period=2)
        >>> d.connect(plant.y, law.u)
        >>> d.connect(law.y, plant.u)
        >>> print(d.margins(law.y))
        gain from 0 to 4, phase 75.52 degrees, delay 5 ticks
        """
        name, index = split_index(str(port))
        if "/" not in name and not self._has_port(name):
            self._port(name, "output")  # which says what there is
        return Analysis.margins(build_netlist(self), name, index, _checked_sizes(sizes), at)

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


def _checked_sizes(sizes: Mapping[str, int] | None) -> dict[str, int]:
    if sizes and not isinstance(sizes, Mapping):
        raise InputError(f"sizes must name the diagram's inputs, as in {{'u': 2}}; got {sizes!r:.60}.")
    return {name: whole_number(f"The size of {name!r}", size, 1) for name, size in (sizes or {}).items()}


def _resumed(
    netlist: Netlist, path: PathLike, parameters: Callable[[], dict[str, str]] | None, remedies: Remedies
) -> Simulation:
    blocks = {node.name: node.block for node in netlist.nodes}
    with read_checkpoint(path, blocks, netlist.structure(), parameters, remedies) as saved:
        return Simulation._restored(netlist, saved)
