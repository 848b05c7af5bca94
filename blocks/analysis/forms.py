"""The linear form of each block of a diagram: its own if it is linear, and otherwise that at an operating point."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError, NetloopError

from ..engine import Simulation
from ..engine.errors import WiringError
from ..engine.linear_forms import Linear
from ..engine.signals import private_copy
from ..engine.wiring import UNSET, Netlist, Node
from .differencing import OperatingPoint, by_differences
from .sizes import signal_sizes

_MOST_TICKS = 1_000_000  # that are run to reach a block's first tick


class Part(NamedTuple):
    """A block's `form`, whose input stacks the signals at those `ports`."""

    node: Node
    form: Linear
    ports: list[str]


class Forms(NamedTuple):
    """The `parts` in the order of evaluation, each signal's size, and the blocks that were `linearised`."""

    parts: list[Part]
    sizes: dict[str, int]
    linearised: list[str]


def declares_linear(node: Node) -> bool:
    """A subclass that changes the equations must say anew that they are linear."""
    owner = next(
        (each for each in type(node.block).__mro__ if {"linear", "output", "update"} & set(vars(each))),
        object,
    )
    return "linear" in vars(owner)


def exact_part(netlist: Netlist, node: Node, sizes: Mapping[str, int]) -> Part:
    """The block's own form. It raises InputError if that is not linear as it is set up and wired."""
    wired = netlist._wired(node)
    widths, height = [sizes[each] for each in wired.values()], sum(sizes[each] for each in node.signals)
    form = Linear(*node.block.linear(widths, float(netlist.dt * node.period)))  # type: ignore[attr-defined]
    if form.D.shape != (height, sum(widths)):
        raise WiringError(
            f"it maps {form.D.shape[1]} entries to {len(form.D)}, but its wires carry {sum(widths)} and "
            f"{height}. Check them, or give sizes."
        )
    return Part(node, form, list(wired))


def input_sizes(netlist: Netlist, given: Mapping[str, int]) -> dict[str, int]:
    """Those that are given, and those of the defaults that are vectors."""
    for name in given:
        if name not in netlist.inputs:
            raise WiringError(
                f"sizes names {name!r}, which is no input of the diagram. Name one that input() declared."
            )
    return {name: np.size(each) for name, each in netlist.inputs.items() if np.ndim(each)} | dict(given)


def running_copy(netlist: Netlist, sizes: Mapping[str, int], at: Simulation | None) -> Simulation:
    """A run to probe, at the start or where `at` is. An input without a value is 0."""
    for node in netlist.nodes:
        if getattr(node.block, "_refuses_checkpoints", None):
            raise WiringError(
                f"Block {node.name!r} keeps its state in another program. Put a model in its place."
            )
    if at is not None and not (isinstance(at, Simulation) and at._netlist.structure() == netlist.structure()):
        raise InputError(
            "at must be a run of this diagram. Make one by start(), and run it to the operating point."
        )
    run = Simulation(netlist, 0, [], 1, None) if at is None else copy.deepcopy(at)
    run._recorders, run._status.stopped = {}, None
    guessed = signal_sizes(netlist, sizes)
    unset = (name for name in netlist.inputs if run._peek(name) is UNSET)
    run._feed({name: np.zeros(guessed[name]) if guessed[name] > 1 else 0.0 for name in unset})
    return run


def linear_forms(
    netlist: Netlist,
    names: Collection[str],
    sizes: Mapping[str, int],
    run: Simulation,
    varying: Collection[str],
) -> Forms:
    """Of the blocks so named. Only the `varying` signals deviate from the operating point. It advances `run`."""
    nodes = [node for node in netlist.nodes if node.name in names]
    inexact = {node.name for node in netlist.nodes if not declares_linear(node)}
    points: dict[str, OperatingPoint] = {}
    mismatch = WiringError("The sizes of the signals do not settle. Give sizes.")
    known = dict(sizes) | {name: size for name in netlist.inputs if (size := np.size(run._peek(name))) > 1}
    for _ in range(2 * len(netlist.nodes) + 1):
        if inexact and not points:
            points = _operating_points(run)
        for node in (each for each in netlist.nodes if each.name in inexact):
            known = {
                signal: _size(each)
                for signal, each in zip(node.signals, points[node.name].outputs, strict=True)
            } | known
        before, found, parts = (dict(known), set(inexact)), signal_sizes(netlist, known), []
        for node in nodes:
            if node.name in inexact:
                part, outputs = _linearised(netlist, node, points[node.name], found, varying)
                parts.append(part)
                known.update(zip(node.signals, outputs, strict=True))
            else:
                try:
                    parts.append(exact_part(netlist, node, found))
                except WiringError as error:
                    mismatch = WiringError(f"Block {node.name!r} does not fit its wires: {error}")
                except InputError:  # it is not linear as it is set up
                    inexact.add(node.name)
        if before == (known, inexact):
            break
    if len(parts) < len(nodes):
        raise mismatch
    linearised = [part for part in parts if part.node.name in inexact]
    for part in linearised:
        if part.ports and not part.form.D.any() and not (part.form.B.any() and part.form.C.any()):
            message = (
                f"Block {part.node.name!r} is flat at the operating point, so nothing passes through it."
            )
            warnings.warn(message, stacklevel=4)
    return Forms(parts, found, sorted((part.node.name for part in linearised), key=netlist.added.index))


def _operating_points(run: Simulation) -> dict[str, OperatingPoint]:
    """Each block's on its next tick."""
    nodes, points = run._netlist.nodes, dict[str, OperatingPoint]()
    for node, ctx in zip(nodes, run._contexts, strict=True):
        if ctx.place.next_tick(run.tick) - run.tick > _MOST_TICKS:
            raise WiringError(
                f"Block {node.name!r} is not due for over {_MOST_TICKS:,} ticks. Give at= a later run."
            )
    while True:
        due = [k for k, node in enumerate(nodes) if node.name not in points and run._is_due(node.name)]
        states = private_copy([run._slots[k] for k in due])
        run._step_outputs({})
        for place, state in zip(due, states, strict=True):
            node, status = nodes[place], replace(run._status, notes={})
            inputs = {port: private_copy(run._peek(node.sources[port])) for port in node.block.inputs}
            points[node.name] = OperatingPoint(
                state, inputs, [*map(run._peek, node.signals)], run._contexts[place], status
            )
        if len(points) == len(nodes):
            return points
        run._step_states({})


def _linearised(
    netlist: Netlist, node: Node, point: OperatingPoint, sizes: Mapping[str, int], varying: Collection[str]
) -> tuple[Part, list[int]]:
    ports = {
        port: sizes[signal]
        for port, signal in netlist._wired(node).items()
        if signal in varying and np.asarray(point.inputs[port]).dtype != bool
    }
    try:
        form, outputs = by_differences(node, point, ports)
    except NetloopError as error:
        kind, tick = type(node.block).__name__, point.status.tick
        raise WiringError(
            f"Block {node.name!r}, a {kind}, cannot be linearised on tick {tick}: {str(error).rstrip('.')}."
        ) from None
    return Part(node, form, list(ports)), outputs


def _size(value: Any) -> int:
    return max(np.size(value), 1) if isinstance(value, np.ndarray | list | tuple) else 1
