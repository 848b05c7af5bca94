"""The base class of blocks, and what a run lends to each of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from operator import attrgetter
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from graphs.text import visible

from .places import Place
from .result import Note
from .running.streams import new_stream


class Block:
    """A box in a diagram. It holds parameters only; the run owns its state.

    A subclass names its ports and writes up to four methods::

        start(ctx) -> state                                  once, before tick 0
        output(ctx, state, *feedthrough inputs) -> outputs   on each due tick
        update(ctx, state, *all inputs) -> next state        after that tick's outputs
        initial(ctx, state) -> outputs                       what the ports hold before the first tick

    A linear block may add `linear(sizes, dt) -> (A, B, C, D, x0)`. `Diagram.merged` then takes it, and
    `Diagram.linear_model` needs no differences.

    Inputs arrive in the order of `inputs`. Several outputs are returned as a tuple.

    Attributes
    ----------
    inputs : sequence of str
        The names of the input ports; none by default.
    outputs : sequence of str
        The names of the output ports; `("y",)` by default.
    feedthrough : sequence of str or None
        The inputs that `output` reads. None, the default, means all of them.
    defaults : mapping
        Values for inputs that may stay unconnected.
    sample_time : float or Fraction or None
        Seconds between the block's ticks, if its equations fix that.
    pure : bool
        A promise never to change an input, an output or the starting state in place, which spares
        the run from copying them. Subclasses do not inherit it.
    lag : int or None
        The number of the block's own ticks by which its output trails its one wired input, if it
        has a state and that is all the state does.
    may_be_nan : sequence of str
        The outputs in which NaN stands for a missing value. A log warns of an infinity in them, but not of NaN.

    Examples
    --------
    >>> from netloop import Block, Diagram
    >>> class Square(Block):
    ...     def output(self, ctx, state):
    ...         return ctx.tick**2
    >>> d = Diagram()
    >>> square = d.add("square", Square())
    >>> d.run(4)[square.y].tolist()
    [0, 1, 4, 9]
    """

    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ("y",)
    feedthrough: Sequence[str] | None = None
    defaults: Mapping[str, Any] = MappingProxyType({})
    sample_time: float | Fraction | None = None
    pure: bool = False
    lag: int | None = None
    may_be_nan: Sequence[str] = ()

    if TYPE_CHECKING:  # each block has a signature of its own
        output: Callable[..., Any]
        update: Callable[..., Any]
        initial: Callable[..., Any]

    def start(self, ctx: Context) -> Any:
        """The state before the block's first tick."""
        return None

    def caption(self) -> str:
        """A few words for the block's box in a drawing."""
        return type(self).__name__


@dataclass
class RunStatus:
    """What all the blocks of one run share."""

    dt: Fraction
    seed: int
    tick: int = 0
    stopped: str | None = None
    notes: dict[tuple[str, str], Note] = field(default_factory=dict)
    outside: tuple[str, ...] = ()  # the blocks that run another program, which each need a seed of their own

    def note(self, block: str, message: str, tick: int) -> None:
        # Repeats are counted, so that a long run's notes stay small.
        old = self.notes.get((block, message))
        first, count = (old.first, old.count + (old.last != tick)) if old else (tick, 1)
        self.notes[block, message] = Note(block, message, first, tick, count)


class Context:
    """One block's view of the run, which its methods get as `ctx`.

    Attributes
    ----------
    name : str
        The block's full name.
    period : int
        The block's period in ticks.
    dt : float
        The block's period in seconds.
    place : Place
        Its rate, and the blocks that it is wired to.
    work : object
        Free for `output` to leave what `update` needs on the same tick.
    cache : dict
        For what can be computed again. It must not affect results.
    """

    __slots__ = ("_rng", "_status", "cache", "dt", "name", "period", "place", "work")

    def __init__(self, name: str, period: int, status: RunStatus, place: Place | None = None) -> None:
        self.name = name
        self.place = place or Place(name, None, period)
        self.period = period
        self.dt = float(period * status.dt)
        self._rng: np.random.Generator | None = None  # until it is used
        self.work: Any = None
        self.cache: dict[Any, Any] = {}
        self._status = status

    @property
    def rng(self) -> np.random.Generator:
        """The block's random stream, derived from the run's seed and the block's name."""
        if self._rng is None:
            self._rng = new_stream(self._status.seed, self.name)
        return self._rng

    @rng.setter
    def rng(self, stream: np.random.Generator) -> None:
        self._rng = stream

    if TYPE_CHECKING:

        @property
        def tick(self) -> int: ...

    else:  # it is read dozens of times on each tick, and this getter costs no Python call
        tick = property(attrgetter("_status.tick"), doc="The diagram's current tick.")

    @property
    def time(self) -> float:
        """The current time in seconds, rounded once from the exact value."""
        status = self._status
        return status.tick * status.dt.numerator / status.dt.denominator

    def is_fresh(self, port: str) -> bool:
        """Whether an input's value was made on this tick, and is not held from an earlier one."""
        source = self.place.sources.get(port)
        return source is None or source.last_tick(self.tick) == self.tick

    def note(self, message: str) -> None:
        """Record in the result that something worth knowing happened on this tick."""
        self._status.note(self.name, visible(message), self._status.tick)

    def stop(self, reason: str) -> None:
        """End the run once this tick is complete."""
        self.note(reason)
        self._status.stopped = self._status.stopped or f"{self.name}: {reason}"

    def _back_on(self, tick: int, quiet: bool = False) -> Context:
        """For a block within this one that goes over an earlier tick again. If `quiet`, its notes are dropped."""
        view = _EarlierContext(self.name, self.period, self._status, self.place)
        view.cache, view.tick, view.quiet = self.cache, tick, quiet
        return view

    def _times_noted(self, message: str) -> int:
        note = self._status.notes.get((self.name, message))
        return note.count if note else 0


class _EarlierContext(Context):
    __slots__ = ("quiet", "tick")
    quiet: bool
    tick: int

    def note(self, message: str) -> None:
        if not self.quiet:
            super().note(message)


class Contexts(list[Context]):
    """Those of one run, which are freed with it, and need not wait for the cycle collector.

    What a block caches may refer to its context, or to the cache that holds it, and places refer to each other.
    """

    def __del__(self) -> None:
        for ctx in self:
            for cached in ctx.cache.values():
                if release := getattr(type(cached), "_release", None):
                    release(cached)
            ctx.cache, ctx.work, ctx.place.sources, ctx.place.readers = {}, None, {}, {}
