"""`Diagram.linear_model`, and `Diagram.merged` as its plain case."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from graphs.errors import InputError, first_few

from ..basic import StateSpace
from ..engine import Simulation
from ..engine.errors import WiringError
from ..engine.wiring import UNSET, Netlist
from .differencing import flattened
from .forms import declares_linear, exact_part, input_sizes, linear_forms, running_copy
from .lifting import common_ticks, free_response, lifted
from .sizes import signal_sizes


class LinearModel(StateSpace):
    """A diagram's `StateSpace` for one common period of its rates, which `Diagram.linear_model` makes.

    Its input stacks the diagram's inputs for each of the `ticks` in turn, and its output likewise the outputs.
    Without outputs, it puts out its state. If any block was linearised, all are deviations from the operating point.

    Attributes
    ----------
    ticks : range
        The ticks of the first period. If all blocks have one rate, it is the one tick on which they run.
    period : int
        The length of the period in ticks.
    states : list of str
        For each state, its block; or the signal that it holds across the start of a period.
    linearised : list of str
        The blocks that entered by differences. The others are exact.
    sources : list of str
        The blocks that were left out, as nothing in the model moves their outputs.
    """

    pure = True
    ticks: range
    period: int
    states: list[str]
    linearised: list[str]
    sources: list[str]

    @property
    def is_stable(self) -> bool:
        """Whether every pole is inside the unit circle."""
        return bool(np.abs(self.poles).max(initial=0.0) < 1 - 1e-12)

    def __repr__(self) -> str:
        states, ticks = (
            f"{count} {what}{'s' * (count != 1)}"
            for count, what in ((len(self.states), "state"), (self.period, "tick"))
        )
        named = {"linearised": self.linearised, "left out as sources": self.sources}
        blocks = "".join(f"; {words}: {first_few(names, 12)}" for words, names in named.items() if names)
        return f"<LinearModel of {states} over {ticks}, largest pole {np.abs(self.poles).max(initial=0.0):.6g}{blocks}>"


def linear_model(
    netlist: Netlist, timed: bool, sizes: Mapping[str, int], at: Simulation | None
) -> LinearModel:
    """Of a checked netlist. `timed` says that its tick is in seconds."""
    sizes = input_sizes(netlist, sizes)
    run = running_copy(netlist, sizes, at)
    first, first_outputs = (
        run.tick,
        {signal: run._peek(signal) for node in netlist.nodes for signal in node.signals},
    )
    names, varying = _moving(netlist, run)
    forms, nodes = (
        linear_forms(netlist, names, sizes, run, varying),
        [node for node in netlist.nodes if node.name in names],
    )
    if triggered := [node.name for node in netlist.nodes if getattr(node.block, "_is_triggered", None)]:
        message = (
            f"The model takes a triggered block to run on every tick, or on none, as it does on tick {first}: "
            f"{first_few(triggered, 12)}. For a periodic trigger, give the block a period in its place."
        )
        warnings.warn(message, stacklevel=3)
    ticks = common_ticks(nodes, first)
    period = ticks.stop - ticks.start
    # A block that starts late has missed a tick.
    while any(node.offset - node.period >= ticks.start for node in nodes):
        ticks = common_ticks(nodes, ticks.start + period)
    outputs = [netlist.aliases[name] for name in netlist.outputs]
    (A, B, C, D, x0), states, places = lifted(
        forms.parts, netlist.added, forms.sizes, ticks, list(netlist.inputs), outputs
    )
    if at is None and not forms.linearised:
        held = {
            name: np.zeros(forms.sizes[name]) + np.ravel(each)
            for name, each in first_outputs.items()
            if name in varying and each is not UNSET
        }
        values = free_response(forms.parts, forms.sizes, held, ticks.start)
        x0 = np.array(
            [
                values[name][place] if name in values else 0.0
                for name, place in zip(states, places, strict=True)
            ]
        )
    model = LinearModel(A, B, C if outputs else None, D, x0, sample_time=_seconds(netlist, timed, period))
    model.ticks, model.period, model.states, model.linearised = ticks, period, states, forms.linearised
    with_outputs = {node.name for node in netlist.nodes if node.signals}
    model.sources = [name for name in netlist.added if name in with_outputs - names]
    return model


def _moving(netlist: Netlist, run: Simulation) -> tuple[set[str], set[str]]:
    """The blocks and signals that can deviate: those in loops or with dynamics, and all that they or an input drive."""
    names = {name for loop in netlist.loops() for name in loop}
    for node, state in zip(netlist.nodes, run._slots, strict=False):
        # One that only shapes a source's signal, as a rate limiter does, is a source itself.
        only_shapes = (
            node.feedthrough and len(node.feedthrough) == len(node.block.inputs) and not declares_linear(node)
        )
        if node.signals and not only_shapes and len(flattened(state)):
            names.add(node.name)
    while True:
        varying = {
            *netlist.inputs,
            *(each for node in netlist.nodes if node.name in names for each in node.signals),
        }
        driven = {
            node.name
            for node in netlist.nodes
            if node.signals
            and varying & set(node.sources.values())
            and not getattr(node.block, "_is_logic", False)
        }
        if driven <= names:
            return names, varying
        names |= driven


def merged(netlist: Netlist, timed: bool, sizes: Mapping[str, int]) -> StateSpace:
    """The same where that is exact, and has the diagram's own inputs and outputs: linear blocks at one rate."""
    _require_mergeable(netlist)
    input_sizes(netlist, sizes)
    sizes, parts = signal_sizes(netlist, sizes), []
    for node in netlist.nodes:
        try:
            parts.append(exact_part(netlist, node, sizes))
        except InputError as error:
            raise WiringError(f"Block {node.name!r} cannot be merged: {error}") from None
    ticks, outputs = common_ticks(netlist.nodes, 0), [netlist.aliases[name] for name in netlist.outputs]
    system = lifted(parts, netlist.added, sizes, ticks, list(netlist.inputs), outputs).system
    first = {part.node.name: part.form.x0 for part in parts}
    x0 = np.concatenate([np.zeros(0), *map(first.__getitem__, netlist.added)])
    return StateSpace(*system[:4], x0, sample_time=_seconds(netlist, timed, ticks.stop))


def _seconds(netlist: Netlist, timed: bool, period: int) -> Any:
    """The sample time, or None for a model that may run at any rate."""
    seconds: Fraction = netlist.dt * period
    uses_time = any(getattr(node.block, "uses_time", node.block.sample_time) for node in netlist.nodes)
    return seconds if timed or seconds != 1 or uses_time else None


def _require_mergeable(netlist: Netlist) -> None:
    if not netlist.outputs:
        raise WiringError(
            "The diagram has no output to merge towards. Declare one: diagram.output('y', 'plant.y')."
        )
    for node in netlist.nodes:
        kind, first = type(node.block), netlist.nodes[0]
        if not declares_linear(node):
            remedy = (
                "Keep it outside the merged diagram"
                if node.block.inputs
                else "Put diagram.input() in its place"
            )
            raise WiringError(
                f"Block {node.name!r}, a {kind.__name__}, is not linear. {remedy}, or use linear_model()."
            )
        if node.period != first.period or node.offset:
            other = (
                f"{first.name!r} every {first.period}"
                if node.period != first.period
                else "a merged block from 0"
            )
            raise WiringError(
                f"Block {node.name!r} runs every {node.period} ticks from tick {node.offset}, and {other}. "
                "Merge only blocks of one rate, and keep the others outside, or use linear_model()."
            )
        for port, signal in node.sources.items():
            if signal in netlist.constants and port not in node.block.defaults:
                # This is a subsystem's input that was left open.
                raise WiringError(
                    f"{node.name}.{port} has a constant value, which is not linear. Wire it to an input."
                )
