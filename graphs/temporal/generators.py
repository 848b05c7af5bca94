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
from ..memory import require_memory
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
    """Start in the first graph. Every `hold` ticks, with `probability`, jump to one of the others.

    Parameters
    ----------
    graphs : iterable of networkx.Graph, or TimeVaryingGraph
        Two or more graphs, or the snapshots of one that is not endless.
    steps : int
        As for `failing_edges`.
    probability : float, default 1.0
        The chance of a jump, from 0 to 1. Each of the other graphs is as likely.
    hold, seed
        As for `failing_edges`.

    Returns
    -------
    TimeVaryingGraph
        The first graph, and a snapshot for each jump.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import switching
    >>> graph = switching([nx.path_graph(4), nx.complete_graph(4)], steps=20, hold=5)
    >>> [graph.at(tick).number_of_edges() for tick in (0, 5, 10, 15)]
    [3, 6, 3, 6]
    """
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

    Parameters
    ----------
    graph, steps
        As for `failing_edges`.
    probability : float, default 0.05
        The chance that an edge tries to move, from 0 to 1.
    hold, seed
        As for `failing_edges`.

    Returns
    -------
    TimeVaryingGraph
        One snapshot every `hold` ticks, of which the first is `graph`.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import rewiring
    >>> ring = rewiring(nx.cycle_graph(12), steps=20, probability=0.3, hold=5)
    >>> ring.at(19).number_of_edges(), ring.edge_count > 12
    (12, True)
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

    Parameters
    ----------
    graph : networkx.Graph or TimeVaryingGraph
        The network at tick 0. It must have one snapshot.
    steps : int
        The ticks over which the graph changes, 1 or more. The last snapshot stands beyond them.
    fail : float, default 0.05
        The chance that a working edge fails, from 0 to 1.
    repair : float, default 0.25
        The chance that a failed edge returns, from 0 to 1.
    hold : int, default 1
        The ticks between changes, 1 or more.
    seed : int or numpy.random.Generator, default 0
        The source of the draws. With the same seed, a longer run begins with the snapshots of a shorter one.

    Returns
    -------
    TimeVaryingGraph
        One snapshot every `hold` ticks, of which the first is `graph`.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import failing_edges
    >>> club = failing_edges(nx.karate_club_graph(), steps=30, fail=0.2, hold=5)
    >>> club.snapshot_count, club.at(0).number_of_edges(), club.at(29).number_of_edges() < 78
    (6, 78, True)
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
    r"""Let the logarithm of each weight follow a mean-reverting walk, so that the weight keeps its sign.

    Parameters
    ----------
    graph, steps
        As for `failing_edges`.
    volatility : float, default 0.05
        The standard deviation of each random change in the logarithm. 0 or more.
    reversion : float, default 0.02
        The share of the drift that each change takes back, from 0 to 1.
    hold, seed
        As for `failing_edges`.

    Returns
    -------
    TimeVaryingGraph
        One snapshot every `hold` ticks, each with the edges of `graph`.

    Notes
    -----
    In snapshot k, a weight is its first value times :math:`e^{z_k}`, with :math:`z_0 = 0`. For the reversion
    :math:`\rho`, the volatility :math:`\sigma` and a standard normal :math:`\xi_k` of each edge's own,

    .. math::

        z_{k+1} = (1 - \rho) z_k + \sigma \xi_k

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import drifting_weights
    >>> graph = drifting_weights(nx.path_graph(2), steps=50, volatility=0.2)
    >>> weights = [float(graph.adjacency(tick)[1, 0]) for tick in range(50)]
    >>> weights[0], len(set(weights)), min(weights) > 0
    (1.0, 50, True)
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
    """Provided that there is room for a snapshot on each."""
    hold, steps = whole_number("hold", hold, 1), whole_number("steps", steps, 1)
    size = steps // hold * 100
    require_memory(f"A graph that changes over {steps:,} steps", size, "Give fewer steps, or a longer hold.")
    return range(hold, steps, hold)


def _generator(seed: Seed) -> np.random.Generator:
    return (
        seed if isinstance(seed, np.random.Generator) else np.random.default_rng(whole_number("seed", seed))
    )
