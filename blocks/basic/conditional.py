"""Blocks and subsystems that run only while they are enabled, or when they are triggered."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

from graphs.errors import InputError, suggest

from .. import arrays
from ..engine import Block, Context, Diagram
from ..engine.running.calls import is_pure, split_outputs
from ..engine.signals import private_copy
from ..engine.wiring import UNSET, Port, check_block
from .memory import Hold

_EDGES = {"rising": (1,), "falling": (-1,), "either": (1, -1)}

# The inner block's state; its last outputs; and what the gate was on the last tick.
_State = tuple[Any, Any, int]


class _Gated(Block):
    """The `block` runs on the ticks on which the further input `gate` is not 0. That counts the times it has opened."""

    _condition = "gated"

    def __init__(self, block: Block, gate: str, reset: bool, initial: Any = None) -> None:
        check_block(f"the block in {type(self).__name__}", block)
        if gate in block.inputs:
            raise InputError(
                f"The block has an input {gate!r} of its own. Put it in a Diagram, and wrap that."
            )
        self.block, self.reset, self._initial = block, reset, initial
        self.inputs, self.outputs, self.defaults = (*block.inputs, gate), block.outputs, dict(block.defaults)
        self.feedthrough = None if block.feedthrough is None else (*block.feedthrough, gate)
        self.pure, self.sample_time, self.may_be_nan = is_pure(block), block.sample_time, block.may_be_nan
        self.uses_time = getattr(block, "uses_time", False)
        if reason := getattr(block, "_refuses_checkpoints", None):
            raise InputError(
                f"A {type(block).__name__} keeps its state in another program, so it cannot wait. {reason}"
            )

    def caption(self) -> str:
        """The block's own, and what lets it run."""
        return f"{self.block.caption()}\n{self._condition}"

    def start(self, ctx: Context) -> _State:
        block, state, outputs = self.block, self._first_state(ctx), self._initial
        if outputs is None:
            zeros = 0.0 if len(block.outputs) == 1 else (0.0,) * len(block.outputs)
            outputs = block.initial(ctx, state) if hasattr(block, "initial") else zeros
        split_outputs(block, outputs)
        return state, outputs, 0

    def output(self, ctx: Context, state: _State, *inputs: Any) -> Any:
        """The block's outputs if it runs on this tick, and otherwise its last ones."""
        inner, outputs, last = state
        runs, is_new, now = self._gate(last, inputs[-1])
        if runs:
            inner = self._first_state(ctx) if self.reset and is_new else inner
            if hasattr(self.block, "output"):
                outputs = self.block.output(ctx, inner, *inputs[:-1])
                outputs = outputs if self.pure else private_copy(outputs)
        ctx.work = ctx.work if runs else None, runs, (inner, outputs, now)
        return outputs

    def update(self, ctx: Context, state: _State, *inputs: Any) -> _State:
        """Advance the block's state, if it has run."""
        ctx.work, runs, (inner, outputs, now) = ctx.work
        if runs and hasattr(self.block, "update"):
            later = self.block.update(ctx, inner, *inputs[:-1])
            if later is None and inner is not None and not self.pure:
                raise InputError("update() returned None. Return the next state, even one changed in place.")
            inner = later
        return inner, outputs, now

    def initial(self, ctx: Context, state: _State) -> Any:
        """What the outputs hold until the block first runs."""
        return state[1]

    def _first_state(self, ctx: Context) -> Any:
        return private_copy(self.block.start(ctx))

    def _gate(self, last: int, signal: Any) -> tuple[bool, bool, int]:
        """Whether the block runs, whether it has been off since it last did, and what to remember."""
        return bool(signal), signal != last, int(signal)

    def _is_high(self, signal: Any) -> bool:
        return signal if type(signal) is bool else arrays.number(f"input {self.inputs[-1]!r}", signal) > 0


class Enabled(_Gated):
    """A block or a subsystem that runs only while its further input `enable` is above 0.

    While it is off, its state and its outputs stay as they are. Given a `Diagram`, this makes a `Diagram`, whose blocks
    keep their names and rates.

    Parameters
    ----------
    block : Block or Diagram
        What is to run.
    reset : bool, default False
        Whether the state starts afresh each time it is enabled.
    initial : object, optional
        What a block's outputs hold until it first runs, as a tuple if there are several. By default it is the block's
        own initial output, or 0.

    Examples
    --------
    >>> from netloop import Diagram, Enabled, Integrator, Sequence, Step
    >>> d = Diagram()
    >>> timer = d.add("timer", Enabled(Integrator(), reset=True))
    >>> d.connect(d.add("one", Step()).y, timer.u)
    >>> d.connect(d.add("gate", Sequence([1, 1, 1, 0, 1, 1])).y, timer.enable)
    >>> d.run(6)[timer.y].tolist()
    [0.0, 1.0, 2.0, 2.0, 0.0, 1.0]
    """

    _condition = "while enabled"

    def __new__(cls, block: Any = None, *, reset: bool = False, initial: Any = None) -> Any:
        if isinstance(block, Diagram):
            return _gated_diagram(block, "enable", _Openings(), reset, initial)
        return super().__new__(cls)

    def __init__(self, block: Any, *, reset: bool = False, initial: Any = None) -> None:
        super().__init__(block, "enable", reset, initial)

    def _gate(self, last: int, signal: Any) -> tuple[bool, bool, int]:
        return (is_on := self._is_high(signal)), not last, int(is_on)


class Triggered(_Gated):
    """A block or a subsystem that runs once on each edge of its further input `trigger`.

    In between, its state and its outputs stay as they are. The trigger is high while it is above 0, and was low before
    the first tick. Given a `Diagram`, this makes a `Diagram`, whose blocks keep their names, and must have no rates.

    Parameters
    ----------
    block : Block or Diagram
        What is to run. Its `ctx.dt` stays its period, however long ago it last ran.
    edge : {"rising", "falling", "either"}, default "rising"
        The change of the trigger on which it runs.
    initial : object, optional
        As for `Enabled`.

    Examples
    --------
    >>> from netloop import Clock, Diagram, Sequence, Triggered
    >>> d = Diagram()
    >>> d.connect(d.add("button", Sequence([0, 1, 1, 0, 1])).y, d.add("stamp", Triggered(Clock())).trigger)
    >>> d.run(5)["stamp.y"].tolist()
    [0.0, 1.0, 1.0, 1.0, 4.0]
    """

    _condition = "when triggered"
    _is_triggered = True

    def __new__(cls, block: Any = None, *, edge: str = "rising", initial: Any = None) -> Any:
        if isinstance(block, Diagram):
            _require_one_rate(block)
            return _gated_diagram(block, "trigger", _Openings(_changes(edge)), False, initial)
        return super().__new__(cls)

    def __init__(self, block: Any, *, edge: str = "rising", initial: Any = None) -> None:
        super().__init__(block, "trigger", False, initial)
        self._changes = _changes(edge)

    def _gate(self, last: int, signal: Any) -> tuple[bool, bool, int]:
        now = int(self._is_high(signal))
        return now - last in self._changes, True, now


class _Openings(Block):
    """A subsystem's gate: 0 while it is shut, and otherwise how often it has opened.

    By that count, a slower block knows that the gate has been shut between two of its own ticks.
    """

    pure = True
    _is_logic = True  # a linear model takes its output as fixed

    def __init__(self, changes: tuple[int, ...] | None = None) -> None:
        self._changes, self.inputs = changes, ("enable" if changes is None else "trigger",)

    @property
    def _is_triggered(self) -> bool:
        return self._changes is not None

    def caption(self) -> str:
        return "open while enabled" if self._changes is None else "open when triggered"

    def start(self, ctx: Context) -> tuple[int, int]:
        return 0, 0

    def output(self, ctx: Context, state: tuple[int, int], u: Any) -> int:
        (count, last), now = state, int(arrays.number(f"input {self.inputs[0]!r}", u) > 0)
        ctx.work = count + (now != last), now
        return ctx.work[0] if (now if self._changes is None else now - last in self._changes) else 0

    def update(self, ctx: Context, state: tuple[int, int], u: Any) -> tuple[int, int]:
        return ctx.work


def _changes(edge: Any) -> tuple[int, ...]:
    if not isinstance(edge, str) or edge not in _EDGES:
        raise InputError(f"edge cannot be {edge!r}. {suggest(edge, _EDGES)}")
    return _EDGES[edge]


def _require_one_rate(diagram: Diagram) -> None:
    for name, entry in diagram._entries.items():
        own = entry.block.sample_time not in (None, diagram.sample_time)
        if entry.rate.period not in (None, 1) or entry.rate.offset or own:
            raise InputError(
                f"{name!r} has a rate of its own, and could miss a trigger. Leave it out, or use Enabled."
            )
        if isinstance(entry.block, Diagram):
            _require_one_rate(entry.block)


def _gated_diagram(diagram: Diagram, port: str, gate: Block, reset: bool, initial: Any) -> Diagram:
    if initial is not None:
        raise InputError("A subsystem takes no initial value. Give it to the blocks inside.")
    if port in diagram.inputs:
        raise InputError(
            f"The subsystem has an input {port!r} already. Put it in another Diagram, and wrap that."
        )
    gated, inner, name = *_with_gates(diagram, reset), _unused("gate", diagram)
    gated._inputs.remove(inner)
    gated._reroute(Port("", inner), gated.add(name, gate).y)
    gated.connect(gated.input(port), f"{name}.{port}")
    return gated


def _with_gates(diagram: Diagram, reset: bool) -> tuple[Diagram, str]:
    """A copy in which every block waits for a further input, and the name of that."""
    gated = copy.copy(diagram)
    vars(gated).update({name: copy.copy(each) for name, each in vars(diagram).items()})
    # Ports that still named the original as their owner could not be pickled.
    gated._wires = {replace(to, owner=gated): replace(by, owner=gated) for to, by in diagram._wires.items()}
    gated._outputs = {name: replace(by, owner=gated) for name, by in diagram._outputs.items()}
    for output, source in list(gated._outputs.items()):
        if not source.block:  # an input that is passed straight on must be held too
            held = gated.add(_unused(f"held {output}", gated), Hold())
            gated._wires[held.u], gated._outputs[output] = source, held.y
    gate = gated.input(_unused("gate", diagram.inputs))
    for name, entry in gated._entries.items():
        block: Any = entry.block
        if isinstance(block, Diagram):
            block, port = _with_gates(block, reset)
        else:
            port = _unused("gate", block.inputs)
            block = _Gated(block, port, reset, None if entry.initial is UNSET else entry.initial)
        gated._entries[name] = replace(entry, block=block)
        gated.connect(gate, gated[name][port])
    return gated, gate.name


def _unused(name: str, taken: Any) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
