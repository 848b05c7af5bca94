"""What a run logged."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from graphs.errors import InputError, UnknownKeyError, suggest

from .display.markup import html_table
from .indices import as_index, picked, split_index
from .storage.archive import read_archive, write_archive
from .storage.codec import Encoder
from .storage.export import Column, export_csv, export_matlab
from .storage.files import PathLike


@dataclass(frozen=True)
class Note:
    """Something that a block reported, on `count` ticks from `first` to `last`.

    Attributes
    ----------
    block : str
        The block's full name.
    message : str
        What it reported.
    first, last : int
        The first and the last tick on which it did.
    count : int
        On how many ticks it did.
    """

    block: str
    message: str
    first: int
    last: int
    count: int

    def __str__(self) -> str:
        when = (
            f"tick {self.first}" if self.count == 1 else f"{self.count} times, ticks {self.first}-{self.last}"
        )
        return f"{self.block}: {self.message} ({when})"


@dataclass(frozen=True)
class Trace:
    """One signal's rows; row k is from tick first + k * stride."""

    values: np.ndarray
    first: int
    stride: int


class Result(Mapping[str, np.ndarray]):
    """The logged signals of a run, by "block.port", with a row for each tick on which the block ran.

    Numbers and arrays of one shape are stacked; other signals come as an array of objects. The name of a wired
    input stands for the signal that it read.

    Attributes
    ----------
    steps : int
        How many ticks were logged.
    dt : Fraction
        The exact length of a tick.
    time_unit : str
        The name of the unit of `dt`.
    seed : int
        The run's seed.
    notes : tuple of Note
        What the blocks reported.
    stopped : str or None
        Why a block ended the run early, if one did.
    """

    def __init__(
        self,
        traces: Mapping[str, Trace],
        *,
        aliases: Mapping[str, str],
        steps: int,
        dt: Fraction,
        seed: int,
        notes: Sequence[Note],
        stopped: str | None,
        time_unit: str = "s",
    ) -> None:
        self.time_unit = time_unit
        self._traces = dict(traces)
        self._aliases = {name: signal for name, signal in aliases.items() if signal in traces}
        self.steps, self.dt, self.seed, self.notes, self.stopped = steps, dt, seed, tuple(notes), stopped

    def __getitem__(self, signal: Any) -> np.ndarray:
        return self._trace(signal).values

    def __iter__(self) -> Iterator[str]:
        return iter(self._traces)

    def __len__(self) -> int:
        return len(self._traces)

    def __eq__(self, other: object) -> bool:
        return self is other  # Mapping's comparison cannot handle arrays

    def ticks(self, signal: Any) -> np.ndarray:
        """The tick of each row of a signal.

        Parameters
        ----------
        signal : Port or str
            A logged signal.

        Returns
        -------
        numpy.ndarray
            A whole number for each row.
        """
        trace = self._trace(signal)
        return trace.first + trace.stride * np.arange(len(trace.values))

    def times(self, signal: Any) -> np.ndarray:
        """The time in seconds of each row of a signal.

        Parameters
        ----------
        signal : Port or str
            A logged signal.

        Returns
        -------
        numpy.ndarray
            Each row's tick times `dt`.
        """
        return self.ticks(signal) * float(self.dt.numerator) / float(self.dt.denominator)

    def at(self, signal: Any, tick: int) -> Any:
        """The latest logged value of a signal at or before a tick.

        Parameters
        ----------
        signal : Port or str
            A logged signal.
        tick : int
            From the tick of the signal's first row to `steps - 1`.

        Returns
        -------
        object
            That row of the signal.
        """
        trace = self._trace(signal)
        if not len(trace.values) or not trace.first <= tick < self.steps:
            raise InputError(
                f"{signal} has no value at tick {tick}. Its log covers {trace.first} to {self.steps - 1}."
            )
        return trace.values[min((tick - trace.first) // trace.stride, len(trace.values) - 1)]

    def _select(self, signals: Iterable[Any] | None) -> list[str]:
        """The names of the given signals, or of all."""
        names = (
            list(self)
            if signals is None
            else [str(signals)]
            if isinstance(signals, str) or not isinstance(signals, Iterable)
            else list(map(str, signals))
        )
        for name in names:
            self._trace(name)
        return names

    def save(self, path: PathLike, signals: Iterable[Any] | None = None) -> None:
        """Write the result, or some of its signals, to a file that `Result.load` opens. It holds no pickle.

        Parameters
        ----------
        path : str or path
            The file to write.
        signals : iterable of Port or str, optional
            The signals to keep; all by default.
        """
        encoder, traces = Encoder(exact=False), {name: self._trace(name) for name in self._select(signals)}
        contents = {
            "steps": self.steps,
            "dt": str(self.dt),
            "time_unit": self.time_unit,
            "seed": self.seed,
            "stopped": self.stopped,
            "notes": [list(vars(note).values()) for note in self.notes],
            "aliases": self._aliases,
            "signals": {
                name: [encoder.encode(f"Signal {name}", trace.values), trace.first, trace.stride]
                for name, trace in traces.items()
            },
        }
        write_archive(path, "result", contents, encoder)

    @classmethod
    def load(cls, path: PathLike) -> Result:
        """Open a saved result. An object whose class is not `storable` here comes back as a `Record`.

        Parameters
        ----------
        path : str or path
            A file that `save` wrote.

        Returns
        -------
        Result
            The saved signals, as read-only arrays, and the notes.
        """
        with read_archive(path, "result", exact=False) as (contents, decoder):
            traces = {
                name: Trace(decoder.decode(values), *timing)
                for name, (values, *timing) in contents["signals"].items()
            }
            for trace in traces.values():
                trace.values.flags.writeable = False
            facts = {key: contents[key] for key in ("aliases", "steps", "seed", "stopped")}
            return cls(
                traces,
                dt=Fraction(contents["dt"]),
                notes=[Note(*note) for note in contents["notes"]],
                time_unit=contents.get("time_unit", "s"),
                **facts,
            )

    def to_csv(self, path: PathLike, signals: Iterable[Any] | None = None) -> None:
        """Write a row for each tick and a column for each number; cells are empty where a block did not run.

        Parameters
        ----------
        path : str or path
            The file to write. Its first columns are `tick` and `time`.
        signals : iterable of Port or str, optional
            The signals to write, which must hold numbers of one shape. By default all that do, with a warning
            about the others.
        """
        export_csv(path, self._columns(signals), self.dt)

    def to_mat(self, path: PathLike, signals: Iterable[Any] | None = None) -> None:
        """Write a MATLAB file with a struct for each signal, such as plant_y: `values`, `ticks`, `times`, `name`.

        Parameters
        ----------
        path : str or path
            The file to write. It also holds `dt` and `seed`.
        signals : iterable of Port or str, optional
            As for `to_csv`.
        """
        export_matlab(path, self._columns(signals), self.dt, self.seed)

    def _columns(self, signals: Iterable[Any] | None) -> dict[str, Column]:
        names = self._select(signals)
        others = [name for name in names if self[name].dtype.kind not in "biufc"]
        if others and signals is not None:
            raise InputError(
                f"{', '.join(others)} does not hold numbers of one shape. Keep it with save() instead."
            )
        if others:
            warnings.warn(
                f"Left out, as they are not numbers of one shape: {', '.join(others)}. save() keeps them.",
                stacklevel=3,
            )
        return {
            name: Column(self[name], self.ticks(name), self.times(name))
            for name in names
            if name not in others
        }

    def __repr__(self) -> str:
        lines = [self._headline()]
        width = max(map(len, self._traces), default=0)
        for name, trace in self._traces.items():
            lines.append(
                f"  {name:<{width}}  {trace.values.shape} {trace.values.dtype}, every {trace.stride}"
            )
        return "\n".join([*lines, *(f"  note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        rows = [
            (name, str(trace.values.shape), str(trace.values.dtype), str(trace.first), str(trace.stride))
            for name, trace in self._traces.items()
        ]
        header = ("signal", "shape", "type", "first tick", "every")
        return html_table([header, *rows], caption=self._headline(), notes=map(str, self.notes), right=(3, 4))

    def _headline(self) -> str:
        ending = f", stopped early: {self.stopped}" if self.stopped else ""
        return (
            f"Result of {self.steps} ticks of {float(self.dt):g} {self.time_unit}, seed {self.seed}{ending}"
        )

    def _trace(self, signal: Any) -> Trace:
        name = str(signal)
        name = name if name in self._traces else self._aliases.get(name, name)
        if name not in self._traces and (index := split_index(name)[1]):
            whole = self._trace(split_index(name)[0])
            return replace(
                whole,
                values=picked(name, whole.values, as_index(index), 1) if len(whole.values) else whole.values,
            )
        if name not in self._traces:
            raise UnknownKeyError(
                f"Signal {name!r} was not logged. {suggest(name, [*self._traces, *self._aliases])}"
            )
        return self._traces[name]
