"""A diagram of linear blocks at one rate, multiplied out into one set of matrices."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError

from .errors import WiringError
from .wiring import Netlist, Node


class Linear(NamedTuple):
    """x+ = A x + B u and y = C x + D u from x0, as dense arrays. u stacks the block's inputs."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    x0: np.ndarray

    @classmethod
    def static(cls, D: np.ndarray) -> Linear:
        return cls(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D, np.zeros(0))


class Merging:
    """The engine has no blocks of its own, so the package of basic ones says how to make the result."""

    make: Callable[[Linear, Fraction | None], Any]


def merged(netlist: Netlist, timed: bool, given_sizes: dict[str, int]) -> Any:
    """Of a checked netlist, whose nodes are in the order of evaluation. `timed` says that its tick is in seconds."""
    nodes = netlist.nodes
    _require_mergeable(netlist)
    seconds = netlist.dt * (nodes[0].period if nodes else 1)
    sizes = _sizes(netlist, given_sizes)
    forms = {}
    for node in nodes:
        try:
            widths = [sizes[node.sources[port]] for port in _wired(netlist, node)]
            form = forms[node.name] = Linear(*node.block.linear(widths, float(seconds)))  # type: ignore[attr-defined]
            if form.D.shape != (sizes[node.signals[0]], sum(widths)):
                raise InputError(
                    f"it maps {form.D.shape[1]} entries to {len(form.D)}, but its wires carry {sum(widths)} and "
                    f"{sizes[node.signals[0]]}. Check them, or give sizes."
                )
        except InputError as error:
            raise WiringError(f"Block {node.name!r} cannot be merged: {error}") from None
    # States are in the order in which the blocks were added. Each signal is a matrix on [x; u].
    order = sorted(forms, key=netlist.added.index)
    counts = [len(forms[name].x0) for name in order] + [sizes[name] for name in netlist.inputs]
    parts = np.split(np.eye(sum(counts)), np.cumsum(counts)[:-1])
    states, signals = (
        dict(zip(order, parts, strict=False)),
        dict(zip(netlist.inputs, parts[len(order) :], strict=True)),
    )

    def stacked(node: Node) -> np.ndarray:
        return np.vstack(
            [np.zeros((0, sum(counts))), *(signals[node.sources[port]] for port in _wired(netlist, node))]
        )

    for node in nodes:
        form = forms[node.name]
        signals[node.signals[0]] = form.C @ states[node.name] + (
            form.D @ stacked(node) if node.feedthrough else 0.0
        )
    moves = {
        node.name: forms[node.name].A @ states[node.name] + forms[node.name].B @ stacked(node)
        for node in nodes
    }
    x0 = np.concatenate([np.zeros(0), *(forms[name].x0 for name in order)])
    AB = np.vstack([np.zeros((0, sum(counts))), *(moves[name] for name in order)])
    CD, n = np.vstack([signals[netlist.aliases[name]] for name in netlist.outputs]), len(x0)
    timed = (
        timed
        or seconds != 1
        or any(getattr(node.block, "uses_time", node.block.sample_time) for node in nodes)
    )
    return Merging.make(Linear(AB[:, :n], AB[:, n:], CD[:, :n], CD[:, n:], x0), seconds if timed else None)


def _wired(netlist: Netlist, node: Node) -> list[str]:
    return list(netlist._wired(node))


def _own_sizes(node: Node) -> tuple[int, int] | None:
    return getattr(node.block, "linear_sizes", None)


def _require_mergeable(netlist: Netlist) -> None:
    if not netlist.outputs:
        raise WiringError(
            "The diagram has no output to merge towards. Declare one: diagram.output('y', 'plant.y')."
        )
    for node in netlist.nodes:
        kind, first = type(node.block), netlist.nodes[0]
        # A subclass that changes the equations must say anew that they are linear.
        owner = next(
            (each for each in kind.__mro__ if {"linear", "output", "update"} & set(vars(each))), object
        )
        if "linear" not in vars(owner) or len(node.signals) != 1:
            remedy = (
                "Keep it outside the merged diagram"
                if node.block.inputs
                else "Put diagram.input() in its place"
            )
            raise WiringError(f"Block {node.name!r}, a {kind.__name__}, is not linear. {remedy}.")
        if node.period != first.period or node.offset:
            other = (
                f"{first.name!r} every {first.period}"
                if node.period != first.period
                else "a merged block from 0"
            )
            raise WiringError(
                f"Block {node.name!r} runs every {node.period} ticks from tick {node.offset}, and {other}. "
                "Merge only blocks of one rate, and keep the others outside."
            )
        for port, signal in node.sources.items():
            if (
                signal in netlist.constants and port not in node.block.defaults
            ):  # a subsystem's input, left open
                raise WiringError(
                    f"{node.name}.{port} has a constant value, which is not linear. Wire it to an input."
                )


def _sizes(netlist: Netlist, given: dict[str, int]) -> dict[str, int]:
    """Each signal's number of entries. Blocks such as a sum take any size, and pass it on in both directions."""
    for name in given:
        if name not in netlist.inputs:
            raise WiringError(
                f"sizes names {name!r}, which is no input of the diagram. Name one that input() declared."
            )
    sizes = dict(given)
    free = [node for node in netlist.nodes if _own_sizes(node) is None]
    for node in netlist.nodes:
        if (own := _own_sizes(node)) is not None:
            sizes[node.signals[0]] = own[1]

    def settle(backwards: bool) -> bool:
        before = dict(sizes)
        for node in free:
            sources, output = [node.sources[port] for port in _wired(netlist, node)], node.signals[0]
            if size := max(sizes.get(each, 0) for each in [output, *sources]):
                sizes[output] = size
                sizes.update({each: size for each in sources if backwards and each not in sizes})
        return sizes != before

    while settle(False):
        pass
    for node in netlist.nodes:
        if (own := _own_sizes(node)) is not None:
            for port in _wired(netlist, node):
                sizes.setdefault(node.sources[port], own[0])
    while settle(True):
        pass
    return {**dict.fromkeys([*netlist.inputs, *(node.signals[0] for node in free)], 1), **sizes}
