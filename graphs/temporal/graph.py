"""A network whose edges, weights and nodes change from tick to tick."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from ..cache import RecentCache
from ..checks import whole_number
from ..errors import InputError
from .contacts import gather_contacts
from .labels import NodeOrder, natural_order
from .snapshot import Snapshot, from_networkx, require_networkx

Positions = Mapping[Any, Sequence[float]]


class TimeVaryingGraph:
    """A sequence of graphs on one fixed order of nodes.

    - An edge i -> j means that i drives j, and lands in `A[j, i]`.
    - The weights of parallel edges add. A self-loop puts its weight on the diagonal, once.
    - A node that a snapshot lacks is absent: it keeps its row and column, and has no edges.

    Parameters
    ----------
    snapshots : networkx.Graph or iterable of networkx.Graph
        One graph or several, all directed or all undirected. They are copied.
    starts : iterable of int, optional
        The tick at which each snapshot begins, increasing from 0. By default number k begins at `k * hold`.
    hold : int, default 1
        The ticks for which a snapshot stands, 1 or more.
    repeat : bool, default False
        Whether the sequence starts again once the last snapshot has stood for `hold` ticks. Otherwise that
        one stands for ever.
    nodes : iterable, optional
        Every label, in order. By default the order is natural: 2 before 10, and "n2" before "n10".
    weight : str or None, default "weight"
        The edge attribute with the weights. A missing weight is 1, and None makes every weight 1.
    positions : mapping, optional
        Each label's (x, y), for pictures. By default it is the `pos` attribute, if every node has one.

    Attributes
    ----------
    directed : bool
        Whether the edges have a direction.
    positions : dict or None
        Each label's (x, y), where they are known.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import TimeVaryingGraph
    >>> graph = TimeVaryingGraph([nx.path_graph(3), nx.cycle_graph(3)], hold=10)
    >>> graph.at(9).number_of_edges(), graph.at(10).number_of_edges()
    (2, 3)
    """

    def __init__(
        self,
        snapshots: nx.Graph | Iterable[nx.Graph],
        starts: Iterable[int] | None = None,
        *,
        hold: int = 1,
        repeat: bool = False,
        nodes: Iterable[Hashable] | None = None,
        weight: str | None = "weight",
        positions: Positions | None = None,
    ) -> None:
        single = isinstance(snapshots, nx.Graph) or not isinstance(snapshots, Iterable)
        graphs: list[Any] = [snapshots] if single else list(snapshots)
        if not graphs:
            raise InputError("snapshots is empty. Give at least one networkx graph.")
        distinct: dict[int, tuple[str, nx.Graph]] = {}
        for number, graph in enumerate(graphs):
            require_networkx(graph, f"Snapshot {number}", graphs[0].is_directed() if number else None)
            distinct.setdefault(id(graph), (f"Snapshot {number}", graph))
        if nodes is None:
            nodes = natural_order(label for _, graph in distinct.values() for label in graph)
        order = NodeOrder(nodes)
        stored = {key: from_networkx(graph, order, weight, name) for key, (name, graph) in distinct.items()}
        self._set_up(order, graphs[0].is_directed(), positions, stored.values())
        self._schedule([stored[id(graph)] for graph in graphs], starts, hold, repeat)

    def _set_up(
        self, order: NodeOrder, directed: bool, positions: Positions | None, samples: Iterable[Snapshot] = ()
    ) -> None:
        self._order = order
        self.directed = directed
        self.positions = (
            _found_positions(order, samples)
            if positions is None
            else checked_positions(order.labels, positions)
        )
        self._adjacencies = RecentCache(32)
        self._views = RecentCache(4)

    def _schedule(
        self, snapshots: Sequence[Snapshot], starts: Iterable[int] | None, hold: int, repeat: bool
    ) -> None:
        hold = whole_number("hold", hold, 1)
        self._snapshots = snapshots
        self._starts: Sequence[int] = range(0, len(snapshots) * hold, hold)
        if starts is not None:
            self._starts = _checked_starts(starts, len(snapshots))
        self._cycle = self._starts[-1] + hold if repeat else None

    @staticmethod
    def from_function(
        fn: Callable[[int], nx.Graph],
        nodes: Iterable[Hashable],
        *,
        hold: int = 1,
        weight: str | None = "weight",
        positions: Positions | None = None,
    ) -> TimeVaryingGraph:
        """An endless graph: `fn(tick)` gives the snapshot at ticks 0, hold, 2 hold, ...

        Parameters
        ----------
        fn : callable
            A function from a tick to a networkx graph. Only recent snapshots are kept, so it must give the
            same graph whenever it gets the same tick.
        nodes : iterable
            In order, every node that will ever appear. A set or a graph is sorted naturally.
        hold, weight, positions
            As for `TimeVaryingGraph`. The `pos` attribute is read from the first snapshot alone.

        Returns
        -------
        TimeVaryingGraph
            A graph whose `snapshot_count` is None.

        Examples
        --------
        >>> import networkx as nx
        >>> from netloop import TimeVaryingGraph
        >>> graph = TimeVaryingGraph.from_function(lambda tick: nx.path_graph(2 + tick % 3), range(4))
        >>> [graph.at(tick).number_of_edges() for tick in range(5)]
        [1, 2, 3, 1, 2]
        """
        return _FunctionGraph(fn, nodes, hold, weight, positions)

    @staticmethod
    def from_edges(
        rows: Iterable[Sequence[Any]],
        *,
        window: float | None = None,
        directed: bool = False,
        count: bool = False,
        hold: int = 1,
        nodes: Iterable[Hashable] | None = None,
        positions: Positions | None = None,
    ) -> TimeVaryingGraph:
        """Gather rows (t, i, j) or (t, i, j, weight), in any order, into snapshots.

        A node is present in the windows in which it has an edge.

        Parameters
        ----------
        rows : iterable of sequence
            A time, two labels and, in every row or in none, a weight. Weights add within a window.
        window : float, optional
            In the unit of the times. Snapshot k covers t0 + k window <= t < t0 + (k + 1) window, from the
            earliest time t0; empty windows are snapshots too. By default each distinct time is a snapshot.
        directed : bool, default False
            Whether a row is the edge i -> j alone.
        count : bool, default False
            Whether an edge without weights has its number of rows as its weight. Otherwise it has weight 1,
            however often it repeats.
        hold, nodes, positions
            As for `TimeVaryingGraph`.

        Returns
        -------
        TimeVaryingGraph
            One snapshot for each window.

        Examples
        --------
        >>> from netloop import TimeVaryingGraph
        >>> rows = [(0, "a", "b"), (20, "b", "a"), (130, "b", "c")]
        >>> graph = TimeVaryingGraph.from_edges(rows, window=60)
        >>> [list(graph.at(tick).edges) for tick in range(3)]
        [[('a', 'b')], [], [('b', 'c')]]
        """
        order, snapshots = gather_contacts(rows, window, directed, count, nodes)
        return from_snapshots(order, snapshots, bool(directed), positions, hold=hold)

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The labels, in the order of every matrix and vector."""
        return self._order.labels

    def index(self, label: Hashable) -> int:
        """The place of a node in `nodes`.

        Parameters
        ----------
        label : hashable
            The node. An unknown one raises `InputError`.

        Returns
        -------
        int
            Its row and column in the adjacency matrix, from 0.
        """
        return self._order.index(label)

    @property
    def snapshot_count(self) -> int | None:
        """The number of snapshots, or None for an endless graph."""
        return len(self._snapshots)

    def snapshot_index(self, tick: int) -> int:
        """Which snapshot stands at a tick.

        Parameters
        ----------
        tick : int
            0 or more.

        Returns
        -------
        int
            The snapshot's number, from 0. Equal numbers mean the same snapshot.
        """
        tick = whole_number("tick", tick)
        return bisect_right(self._starts, tick % self._cycle if self._cycle else tick) - 1

    def snapshot_ticks(self, steps: int | None = None) -> Sequence[int]:
        """The tick at which each snapshot first stands.

        Parameters
        ----------
        steps : int, optional
            An endless graph needs this, and stops before that tick. Any other graph ignores it.

        Returns
        -------
        sequence of int
            The ticks, increasing from 0.
        """
        return self._starts

    def adjacency(self, tick: int) -> sparse.csr_array:
        """The weighted adjacency matrix, with edge i -> j in `A[j, i]`.

        Parameters
        ----------
        tick : int
            0 or more.

        Returns
        -------
        scipy.sparse.csr_array
            Nodes x nodes. It is shared and read-only.
        """
        return self._adjacencies.get(
            self.snapshot_index(tick), lambda: self._snapshot(tick).adjacency(len(self.nodes), self.directed)
        )

    def at(self, tick: int, *, all_nodes: bool = False) -> nx.Graph:
        """The snapshot at a tick, as a networkx graph.

        Parameters
        ----------
        tick : int
            0 or more.
        all_nodes : bool, default False
            Whether to include the absent nodes, without edges.

        Returns
        -------
        networkx.Graph or networkx.DiGraph
            A frozen graph, with its attributes and each weight under "weight".
        """
        return self._views.get(
            (self.snapshot_index(tick), all_nodes),
            lambda: nx.freeze(self._networkx(tick, all_nodes)),
        )

    def present(self, tick: int) -> np.ndarray:
        """For each node, whether the snapshot has it.

        Parameters
        ----------
        tick : int
            0 or more.

        Returns
        -------
        numpy.ndarray
            A mask, in the order of `nodes`.
        """
        return self._snapshot(tick).present(len(self.nodes))

    @cached_property
    def edge_count(self) -> int | None:
        """The number of distinct edges over all time, or None for an endless graph."""
        if self.snapshot_count == 1:
            return len(self._snapshots[0].weights)
        return None if self.snapshot_count is None else len(self._union(self.snapshot_ticks())[0])

    def spread(self, steps: int) -> TimeVaryingGraph:
        """Share `steps` ticks evenly among the snapshots. An endless graph cannot be spread.

        Parameters
        ----------
        steps : int
            The length of the run, at least `snapshot_count`.

        Returns
        -------
        TimeVaryingGraph
            A new graph, in which number k begins at `k * steps // snapshot_count`. It does not repeat.
        """
        steps, count = whole_number("steps", steps, 1), self.snapshot_count
        if count is None:
            raise InputError("A graph made by from_function is endless and cannot be spread. Use hold=.")
        if steps < count:
            raise InputError(
                f"{count:,} snapshots do not fit in {steps:,} steps: some would never be used. "
                f"Use at least {count:,} steps, or a longer window to make fewer snapshots."
            )
        return self._derive(self._snapshots, starts=[k * steps // count for k in range(count)])

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        count = self.snapshot_count or "endless"
        return f"<TimeVaryingGraph, {kind}; nodes: {len(self.nodes)}, snapshots: {count}>"

    def _snapshot(self, tick: int) -> Snapshot:
        return self._snapshots[self.snapshot_index(tick)]

    def _networkx(self, tick: int, all_nodes: bool) -> nx.Graph:
        return self._snapshot(tick).to_networkx(self._order, self.directed, all_nodes)

    def _union(self, ticks: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
        """Sources and targets of the edges that stand at any of the ticks."""
        size = len(self.nodes)
        parts = [np.empty(0, dtype=np.int64)]
        waiting = 0
        for tick in ticks:
            snapshot = self._snapshot(tick)
            parts.append(snapshot.sources.astype(np.int64) * size + snapshot.targets)
            waiting += len(parts[-1])
            if waiting > 1_000_000 + len(parts[0]):
                parts, waiting = [np.unique(np.concatenate(parts))], 0
        return np.divmod(np.unique(np.concatenate(parts)), size)

    def _derive(
        self, snapshots: Sequence[Snapshot], *, starts: Iterable[int] | None = None, hold: int = 1
    ) -> TimeVaryingGraph:
        """Other snapshots on the same nodes and positions."""
        return from_snapshots(self._order, snapshots, self.directed, self.positions, starts=starts, hold=hold)


class _FunctionGraph(TimeVaryingGraph):
    def __init__(
        self,
        fn: Callable[[int], nx.Graph],
        nodes: Iterable[Hashable],
        hold: int,
        weight: str | None,
        positions: Positions | None,
    ) -> None:
        if not callable(fn):
            raise InputError(f"fn must be a function from a tick to a networkx graph; got {fn!r}.")
        self._fn, self._hold, self._weight = fn, whole_number("hold", hold, 1), weight
        order = NodeOrder(natural_order(nodes) if isinstance(nodes, (set, frozenset, nx.Graph)) else nodes)
        graph = fn(0)
        require_networkx(graph, "fn(0)")
        first = from_networkx(graph, order, weight, "fn(0)")
        self._set_up(order, graph.is_directed(), positions, [first])
        self._recent = RecentCache(64)
        self._recent.get(0, lambda: first)

    @property
    def snapshot_count(self) -> None:
        return None

    def snapshot_index(self, tick: int) -> int:
        return whole_number("tick", tick) // self._hold

    def snapshot_ticks(self, steps: int | None = None) -> Sequence[int]:
        if steps is None:
            raise InputError(
                "A graph made by from_function is endless, and a radius or a default diffusion rate "
                "depends on all its snapshots. Give steps=, the length of the run."
            )
        return range(0, whole_number("steps", steps, 1), self._hold)

    def _snapshot(self, tick: int) -> Snapshot:
        start = self.snapshot_index(tick) * self._hold
        return self._recent.get(start, lambda: self._call(start))

    def _call(self, tick: int) -> Snapshot:
        graph = self._fn(tick)
        require_networkx(graph, f"fn({tick})", self.directed)
        return from_networkx(graph, self._order, self._weight, f"fn({tick})")


def from_snapshots(
    order: NodeOrder,
    snapshots: Sequence[Snapshot],
    directed: bool,
    positions: Positions | None,
    *,
    starts: Iterable[int] | None = None,
    hold: int = 1,
) -> TimeVaryingGraph:
    graph = TimeVaryingGraph.__new__(TimeVaryingGraph)
    graph._set_up(order, directed, positions)
    graph._schedule(snapshots, starts, hold, False)
    return graph


def as_time_varying(graph: TimeVaryingGraph | nx.Graph | Iterable[nx.Graph]) -> TimeVaryingGraph:
    return graph if isinstance(graph, TimeVaryingGraph) else TimeVaryingGraph(graph)


def _checked_starts(starts: Iterable[int], count: int) -> tuple[int, ...]:
    if not isinstance(starts, Iterable):
        raise InputError(f"starts must list a tick for each snapshot; got {starts!r}. Did you mean hold=?")
    ticks = tuple(whole_number("Each of starts", tick) for tick in starts)
    if len(ticks) != count:
        raise InputError(f"starts has {len(ticks)} ticks for {count} snapshots. Give one for each.")
    if ticks[0] != 0 or any(later <= earlier for earlier, later in pairwise(ticks)):
        raise InputError(f"starts must begin at 0 and increase; got {list(ticks[:12])}.")
    return ticks


def checked_positions(
    labels: Iterable[Hashable], positions: Positions
) -> dict[Hashable, tuple[float, float]]:
    if not isinstance(positions, Mapping):
        raise InputError(f"positions must map each label to (x, y); got {type(positions).__name__}.")
    points = {}
    for label in labels:
        try:
            x, y = map(float, positions[label])
        except (KeyError, TypeError, ValueError):
            x = y = np.nan
        if not np.isfinite(x + y):
            raise InputError(f"positions needs a finite (x, y) for {label!r}; got {positions.get(label)!r}.")
        points[label] = x, y
    return points


def _found_positions(
    order: NodeOrder, snapshots: Iterable[Snapshot]
) -> dict[Hashable, tuple[float, float]] | None:
    found: dict[Hashable, Any] = {}
    for snapshot in snapshots:
        for place, data in snapshot.node_data.items():
            if "pos" in data:
                found.setdefault(order.labels[place], data["pos"])
    try:
        return checked_positions(order.labels, found)
    except InputError:  # the attribute is partial or means something else, which is no fault of the graph
        return None
