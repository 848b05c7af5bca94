"""The interface of a rule from a snapshot to the matrices of x(t+1) = A x(t) + B u(t)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from ..temporal.graph import TimeVaryingGraph


class Rule(ABC):
    """The base of rule objects. Only `matrix` is required; results may depend on the snapshot alone.

    A rule turns a snapshot into the matrices of x(t+1) = A x(t) + B u(t). Give one to `GraphDynamics` or
    `Problem.from_graph`. See docs/reference/networks/graphs.md.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import GraphDynamics, Rule
    >>> class Halving(Rule):
    ...     def matrix(self, graph, tick):
    ...         return 0.5 * graph.adjacency(tick)
    >>> GraphDynamics(nx.path_graph(2), Halving()).matrix(0).toarray().tolist()
    [[0.0, 0.5], [0.5, 0.0]]
    """

    state_size: int | None = None
    """The states of each node, where the rule fixes that number."""

    input_size = 1
    """The columns that each node has in `input_matrix`."""

    scalable = True
    """Whether it makes sense to scale the matrix to a spectral radius."""

    def for_graph(self, graph: TimeVaryingGraph, steps: int | None) -> Rule:
        """The rule to use on this graph, with any defaults that depend on it filled in."""
        return self

    def continuous(self) -> Rule:
        """The rule whose matrices are those of dx/dt = A x + B u. By default these are read as such."""
        return self

    @abstractmethod
    def matrix(self, graph: TimeVaryingGraph, tick: int) -> Any:
        """A, dense or sparse: states x states, or nodes x nodes to act on each component alike."""

    def input_matrix(self, graph: TimeVaryingGraph, tick: int) -> Any:
        """B, with `input_size` columns for each node, where the rule has its own. Otherwise None."""
        return None

    def state_weight(self, graph: TimeVaryingGraph, tick: int) -> Any:
        """The natural Q, states x states, where the identity is not. Otherwise None."""
        return None
