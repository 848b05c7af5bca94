"""Lifting: a linear diagram with several rates is time-invariant from one common period to the next.

Over that period of N ticks, the inputs of all ticks are stacked into one vector U, and the outputs into Y:

    X(k + 1) = A X(k) + B U(k),    Y(k) = C X(k) + D U(k).

X has the blocks' states, and the outputs that are held across the period's start. Here every signal is a matrix on
[X; U], and the scheduler's own order of evaluation is applied to those.
See T. Chen and B. Francis, Optimal Sampled-Data Control Systems, 1995, chapter 8.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from graphs.errors import TooLargeError
from graphs.memory import require_memory

from ..engine.linear_forms import Linear
from ..engine.wiring import Node
from .forms import Part

_LONGEST_PERIOD = 200_000  # ticks


class Cut(NamedTuple):
    """An opened wire. Its `readers`, as (block, port), get a further input in place of those `entries` of `signal`."""

    signal: str
    readers: Collection[tuple[str, str]]
    entries: np.ndarray


class Lifted(NamedTuple):
    """For each entry of the `system`'s X: its block or the signal that it holds, and its place in that."""

    system: Linear
    states: list[str]
    places: list[int]


def common_ticks(nodes: Sequence[Node], first: int) -> range:
    """One common period from that tick on. At a single rate it is the one tick on which the blocks run."""
    period = math.lcm(*(node.period for node in nodes))
    if all(node.period == period and not (first - node.offset) % period for node in nodes):
        return range(first, first + period, period)
    if period > _LONGEST_PERIOD:
        periods = ", ".join(map(str, sorted({node.period for node in nodes})))
        raise TooLargeError(
            f"The periods {periods} repeat only after {period:,} ticks. Round them to share a factor."
        )
    return range(first, first + period)


def lifted(
    parts: Sequence[Part],
    order: Sequence[str],
    sizes: Mapping[str, int],
    ticks: range,
    inputs: Sequence[str],
    outputs: Sequence[str],
    cut: Cut | None = None,
) -> Lifted:
    """The states are in the `order` of those blocks. A `cut` is the last of each tick's inputs and outputs."""
    counts = {part.node.name: len(part.form.x0) for part in parts}
    counts = {name: counts[name] for name in order if name in counts}
    held = {
        signal: sizes[signal]
        for part in parts
        if not _is_due(part.node, ticks[0])
        for signal in part.node.signals
    }
    opened = 0 if cut is None else len(cut.entries)
    each_tick, n = sum(sizes[name] for name in inputs) + opened, sum(counts.values()) + sum(held.values())
    width, height = (
        n + len(ticks) * each_tick,
        n + len(ticks) * (sum(sizes[name] for name in outputs) + opened),
    )
    require_memory(
        f"A lifted model over {len(ticks):,} ticks",
        32 * width * height,
        "Use periods with a shorter common multiple.",
    )
    columns = iter(range(width))

    def new(count: int) -> np.ndarray:
        """The next entries of [X; U]."""
        rows = np.zeros((count, width))
        rows[np.arange(count), np.fromiter(columns, int, count)] = 1.0
        return rows

    states, signals = ({name: new(count) for name, count in each.items()} for each in (counts, held))
    shown = []
    for tick in ticks:
        signals.update({name: new(sizes[name]) for name in inputs})
        injected = new(opened)
        _run_tick(
            [part for part in parts if _is_due(part.node, tick)], states, signals, sizes, width, cut, injected
        )
        shown += [_value(signals, name, sizes, width) for name in outputs]
        shown += [] if cut is None else [signals[cut.signal][cut.entries]]
    AB, CD = (
        np.vstack([np.zeros((0, width)), *each])
        for each in ([*states.values(), *map(signals.get, held)], shown)
    )
    entries = [(name, place) for name, count in (counts | held).items() for place in range(count)]
    # A held output that is renewed before anything reads it is no state.
    used = np.flatnonzero(
        (np.arange(n) < sum(counts.values())) | AB[:, :n].any(axis=0) | CD[:, :n].any(axis=0)
    )
    system = Linear(AB[np.ix_(used, used)], AB[used, n:], CD[:, used], CD[:, n:], np.zeros(len(used)))
    return Lifted(system, [entries[each][0] for each in used], [entries[each][1] for each in used])


def free_response(
    parts: Sequence[Part], sizes: Mapping[str, int], held: Mapping[str, np.ndarray], stop: int
) -> dict[str, np.ndarray]:
    """The states and signals before tick `stop`, from the first states and `held` outputs, without input."""
    states = {part.node.name: part.form.x0[:, None] for part in parts}
    signals = {name: value[:, None] for name, value in held.items()}
    for tick in range(stop):
        due = [part for part in parts if tick >= part.node.offset and _is_due(part.node, tick)]
        _run_tick(due, states, signals, sizes, 1)
    return {name: value[:, 0] for name, value in (states | signals).items()}


def _is_due(node: Node, tick: int) -> bool:
    return not (tick - node.offset) % node.period


def _value(signals: Mapping[str, np.ndarray], name: str, sizes: Mapping[str, int], width: int) -> np.ndarray:
    """A signal that the model leaves out does not deviate."""
    return signals[name] if name in signals else np.zeros((sizes[name], width))


def _run_tick(
    due: Sequence[Part],
    states: dict[str, np.ndarray],
    signals: dict[str, np.ndarray],
    sizes: Mapping[str, int],
    width: int,
    cut: Cut | None = None,
    injected: np.ndarray | None = None,
) -> None:
    def stacked(part: Part) -> np.ndarray:
        rows = [np.zeros((0, width))]
        for port in part.ports:
            rows.append(_value(signals, part.node.sources[port], sizes, width))
            if cut is not None and (part.node.name, port) in cut.readers:
                rows[-1] = rows[-1].copy()
                rows[-1][cut.entries] = injected
        return np.vstack(rows)

    for part in due:
        node, form = part.node, part.form
        y = form.C @ states[node.name] + (form.D @ stacked(part) if node.feedthrough else 0.0)
        signals.update(
            zip(
                node.signals, np.split(y, np.cumsum([sizes[each] for each in node.signals])[:-1]), strict=True
            )
        )
    states.update(
        {part.node.name: part.form.A @ states[part.node.name] + part.form.B @ stacked(part) for part in due}
    )
