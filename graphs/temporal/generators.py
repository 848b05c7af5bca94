"""Seeded ways to make a graph change over `steps` ticks.

Each makes one snapshot every `hold` ticks; the last one stands beyond `steps`. With the same seed,
a longer run begins with the snapshots of a shorter one.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import networkx as nx
import numpy as np

from ..checks import finite_number, whole_number
from ..errors import InputError
from .graph import TimeVaryingGraph, as_time_varying
from .snapshot import Snapshot, merge_edges

Seed = int | np.random.Generator


def switching(
    graphs: Iterable[nx.Graph] | TimeVaryingGraph,
    steps: int,
    *,
    probability: float = 1.0,
    hold: int = 1,
    seed: Seed = 0,
) -> TimeVaryingGraph:
    """Start in the first graph. Every `hold` ticks, with `probability`, jump to one of the others."""
    modes = as_time_varying(graphs)
    count = modes.snapshot_count
    if count is None or count < 2:
        raise InputError("switching needs a list of two or more graphs to switch between.")
    probability, rng = finite_number("probability", probability, 0, 1), _generator(seed)
    mode, snapshots, starts = 0, [modes._snapshots[0]], [0]
    for tick in _change_ticks(steps, hold):
        if rng.random() < probability:
            mode = (mode + int(rng.integers(1, count))) % count
            snapshots.append(modes._snapshots[mode])
            starts.append(tick)
    return modes._derive(snapshots, starts=starts)


def rewiring(
    graph: nx.Graph | TimeVaryingGraph,
    steps: int,
    *,
    probability: float = 0.05,
    hold: int = 1,
    seed: Seed = 0,
) -> TimeVaryingGraph:
    """Every `hold` ticks each edge, with `probability`, moves one end to a node drawn uniformly.

    A directed edge keeps its source, an undirected one either end. It keeps its weight, and stays where
    it is if the move would make a self-loop or a parallel edge. So the number of edges never changes.
    """
    base, snapshot = _static(graph, "rewiring")
    probability, rng = finite_number("probability", probability, 0, 1), _generator(seed)
    members = np.flatnonzero(base.present(0)).tolist()
    edges = list(zip(snapshot.sources.tolist(), snapshot.targets.tolist(), strict=True))
    taken, snapshots = set(edges), [snapshot]
    for _ in _change_ticks(steps, hold):
        for number in np.flatnonzero(rng.random(len(edges)) < probability):
            kept = edges[number][0 if base.directed else rng.integers(2)]
            other = members[rng.integers(len(members))]
            moved = (kept, other) if base.directed or kept < other else (other, kept)
            if kept != other and moved not in taken:
                taken.remove(edges[number])
                taken.add(moved)
                edges[number] = moved
        ends = np.array(edges).reshape(-1, 2)
        merged = merge_edges(ends[:, 0], ends[:, 1], snapshot.weights, base.directed)
        snapshots.append(Snapshot(*merged, snapshot.members, snapshot.node_data))
    return base._derive(snapshots, hold=hold)


def failing_edges(
    graph: nx.Graph | TimeVaryingGraph,
    steps: int,
    *,
    fail: float = 0.05,
    repair: float = 0.25,
    hold: int = 1,
    seed: Seed = 0,
) -> TimeVaryingGraph:
    """Every `hold` ticks a working edge fails with probability `fail`; a failed one returns with `repair`.

    All edges work at first, and in the long run a share repair / (fail + repair) does.
    """
    base, whole = _static(graph, "failing_edges")
    fail, repair = finite_number("fail", fail, 0, 1), finite_number("repair", repair, 0, 1)
    rng, snapshots = _generator(seed), [whole]
    up = np.ones(len(whole.weights), dtype=bool)
    for _ in _change_ticks(steps, hold):
        draws = rng.random(len(up))
        up = np.where(up, draws >= fail, draws < repair)
        snapshots.append(
            replace(whole, sources=whole.sources[up], targets=whole.targets[up], weights=whole.weights[up])
        )
    return base._derive(snapshots, hold=hold)


def drifting_weights(
    graph: nx.Graph | TimeVaryingGraph,
    steps: int,
    *,
    volatility: float = 0.05,
    reversion: float = 0.02,
    hold: int = 1,
    seed: Seed = 0,
) -> TimeVaryingGraph:
    """Each weight is its first value times exp(z), so it keeps its sign.

    z starts at 0, and every `hold` ticks becomes (1 - reversion) z + volatility * (a standard normal).
    """
    base, first = _static(graph, "drifting_weights")
    volatility = finite_number("volatility", volatility, 0)
    reversion = finite_number("reversion", reversion, 0, 1)
    rng, snapshots = _generator(seed), [first]
    drift = np.zeros(len(first.weights))
    for tick in _change_ticks(steps, hold):
        drift = (1 - reversion) * drift + volatility * rng.standard_normal(len(drift))
        with np.errstate(over="ignore", invalid="ignore"):
            weights = first.weights * np.exp(drift)
        if not np.isfinite(weights).all():
            raise InputError(f"A weight overflows at tick {tick}. Lower volatility, or raise reversion.")
        snapshots.append(replace(first, weights=weights))
    return base._derive(snapshots, hold=hold)


def _static(graph: nx.Graph | TimeVaryingGraph, caller: str) -> tuple[TimeVaryingGraph, Snapshot]:
    base = as_time_varying(graph)
    if base.snapshot_count != 1:
        raise InputError(f"{caller} starts from one graph, not a sequence. Pick one with graph.at(tick).")
    return base, base._snapshot(0)


def _change_ticks(steps: int, hold: int) -> range:
    return range(whole_number("hold", hold, 1), whole_number("steps", steps, 1), hold)


def _generator(seed: Seed) -> np.random.Generator:
    return (
        seed if isinstance(seed, np.random.Generator) else np.random.default_rng(whole_number("seed", seed))
    )
