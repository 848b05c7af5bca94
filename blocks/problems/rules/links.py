"""The communication pattern: which nodes' states each actuator may use."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from graphs.cache import RecentCache
from graphs.checks import whole_number
from graphs.errors import InputError, suggest

from ... import arrays
from ..problem import Problem


@dataclass(frozen=True)
class Links:
    """Limits on what each actuator may know. A *link* lets it use the states of one node, its own included.

    Give it as `links=`. Without a graph, each state is a node. An actuator's own nodes are those on which it acts.
    The limits that are given all hold together. See docs/method/links.md.

    Parameters
    ----------
    hops : int, optional
        An actuator reads only the nodes within so many hops of its own. They are counted along the edges of the
        tick's graph in either direction, or without a graph on the pattern of A, before any sampling.
    most : int, optional
        There are at most so many links, and netloop chooses them.
    allowed : array of bool or networkx graph, optional
        A mask of actuators x nodes; or a graph with an edge from each node to the label of an actuator that may
        read it, in which an actuator's own nodes need no edge.
    delay : int, default 0
        The states of other nodes than its own reach an actuator so many ticks late.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Links, Problem, simulate
    >>> chain = Problem.from_graph(nx.path_graph("abcd"), radius=0.9)
    >>> simulate(chain, "fixed", actuators=1, links=Links(hops=1), steps=5).links(0)
    [('a', 'a'), ('b', 'a')]
    """

    hops: int | None = None
    _: KW_ONLY
    most: int | None = None
    allowed: Any = None
    delay: int = 0


class LinkRules:
    """`Links`, checked and put in terms of a problem's positions. A *pattern* is a sparse mask of actuators x nodes.

    `nodes` has each state's node, and `labels` each node's label.
    """

    def __init__(self, links: Links, problem: Problem) -> None:
        if not isinstance(links, Links):
            raise InputError(
                f"links must be a Links, not {links!r:.60}. Give Links(hops=1) or Links(most=20)."
            )
        self.hops, self.most = (
            None if given is None else whole_number(f"{name}, of the links,", given)
            for name, given in (("hops", links.hops), ("most", links.most))
        )
        self.delay = whole_number("delay, of the links,", links.delay)
        self._graph, self._devices, unsampled = (
            problem.graph,
            problem.actuators,
            problem._continuous or problem,
        )
        self._A, self._B, self.labels = unsampled.A, unsampled.B, node_labels(problem)
        sizes = 1 if problem.graph is None else problem.state_sizes
        self.nodes = np.repeat(np.arange(len(self.labels)), sizes)
        self._patterns_cache = RecentCache(2)
        self._allowed = None if links.allowed is None else self._checked(links.allowed)
        moves = self._A.varies if self._graph is None else self._graph.snapshot_count != 1
        self.varies = self.hops is not None and (moves or self._B.varies)

    def homes(self, tick: int) -> Any:
        """The pattern of the nodes on which each actuator acts, or did on tick 0."""
        acting = sp.coo_array(abs(sp.csr_array(self._B.at(0))) + abs(sp.csr_array(self._B.at_or_last(tick))))
        real = acting.data != 0
        return self._pattern_of(self._devices.owners[acting.col[real]], self.nodes[acting.row[real]])

    def pattern(self, tick: int) -> Any | None:
        """The links that are allowed on a tick; None if all are. It is the same object while nothing changes."""
        if self.hops is None:
            return self._allowed
        place = self._A.position(tick) if self._graph is None else self._graph.snapshot_index(tick)
        return self._patterns_cache.get(
            (place, self._B.position(tick)), partial(self.within, self.hops, tick)
        )

    def within(self, hops: int, tick: int, downstream: bool = False) -> Any:
        """The `allowed` links that span at most so many hops; or only those to nodes `downstream` of the actuator."""
        edges = (
            sp.csr_array(self._A.at_or_last(tick) if self._graph is None else self._graph.adjacency(tick))
            != 0
        )
        edges, pattern = edges.T if downstream else edges + edges.T, self.homes(tick)
        for _ in range(hops):
            pattern, before = sp.csr_array(pattern + pattern @ edges), pattern.nnz
            if pattern.nnz == before:
                break
        pattern = pattern if self._allowed is None else sp.csr_array(pattern.multiply(self._allowed))
        pattern.sort_indices()
        return pattern

    def permits(self, pattern: Any, tick: int) -> bool:
        """Whether all these links exist on a tick, and are within the budget."""
        allowed = self.pattern(tick)
        within = allowed is None or allowed is pattern or not (pattern > allowed).nnz
        return within and (self.most is None or pattern.nnz <= self.most)

    def _pattern_of(self, devices: Any, nodes: Any) -> Any:
        shape = len(self._devices), len(self.labels)
        return sp.csr_array(
            (np.ones(len(nodes), dtype=bool), (np.array(devices, int), np.array(nodes, int))), shape
        )

    def _checked(self, allowed: Any) -> Any:
        if not isinstance(allowed, nx.Graph):
            numbers = allowed.astype(float) if hasattr(allowed, "astype") else allowed
            mask = arrays.matrix(
                "allowed, as actuators x nodes,", numbers, len(self._devices), len(self.labels)
            )
            return sp.csr_array(sp.csr_array(mask) != 0)
        nodes, devices = (
            {label: place for place, label in enumerate(each)} for each in (self.labels, self._devices.labels)
        )
        edges = [
            *allowed.edges(),
            *(() if allowed.is_directed() else (each[::-1] for each in allowed.edges())),
        ]
        for source, target in edges:
            for label in [source] * (source not in nodes) + [target] * (
                target not in nodes and target not in devices
            ):
                raise InputError(
                    f"allowed has an edge at {label!r}, which is no node. {suggest(label, self.labels)}"
                )
        usable = [(devices[target], nodes[source]) for source, target in edges if target in devices]
        return sp.csr_array(self._pattern_of(*np.reshape(usable, (-1, 2)).T) + self.homes(0))


def node_labels(problem: Problem) -> Sequence[Hashable]:
    """Those of its graph, or else the positions of its states."""
    return range(problem.n) if problem.graph is None else problem.graph.nodes
