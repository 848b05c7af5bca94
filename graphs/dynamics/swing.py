"""The swing equation of a power grid, as a rule from graph to dynamics."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import expm

from ..cache import RecentCache
from ..checks import finite_number, positive_number
from ..errors import InputError, TooLargeError
from ..temporal.graph import TimeVaryingGraph
from .rule import Rule

_MOST_NODES = 1000


class Swing(Rule):
    r"""The swing equation of a power grid, discretised exactly for an input held over `dt` seconds.

    Each node has two states, its angle and its frequency, and one input, the power injected. The edges'
    weights are susceptances. The matrices are dense: at most 1,000 nodes. They cannot be scaled to a radius.

    Parameters
    ----------
    inertia : float or mapping, default 1.0
        The diagonal of M: one number, or one for every label. Each is above zero.
    damping : float or mapping, default 0.1
        The diagonal of D, given likewise. Each is 0 or more.
    dt : float, default 0.1
        The length of a tick, in seconds. Above zero.

    Notes
    -----
    For the angles :math:`\theta` and the Laplacian :math:`L` of the weights,

    .. math::

        M \ddot\theta + D \dot\theta + L \theta = u

    The state weight is twice the energy, so the common angle of each island, which nothing restores, costs
    nothing:

    .. math::

        x^\top Q x = \theta^\top L \theta + \dot\theta^\top M \dot\theta

    In Q, the Laplacian is that of the absolute weights, averaged over the two directions.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import GraphDynamics, Swing
    >>> grid = GraphDynamics(nx.cycle_graph(8), Swing(inertia=0.5, damping=0.05, dt=0.2))
    >>> grid.matrix(0).shape, grid.input_matrix(0).shape
    ((16, 16), (16, 8))
    """

    state_size = 2
    scalable = False

    def __init__(self, *, inertia: Any = 1.0, damping: Any = 0.1, dt: float = 0.1) -> None:
        self.inertia, self.damping, self.dt = inertia, damping, positive_number("dt", dt)
        self._solved = RecentCache(4)

    def for_graph(self, graph: TimeVaryingGraph, steps: int | None) -> Rule:
        if len(graph.nodes) > _MOST_NODES:
            raise TooLargeError(
                f"Swing dynamics are dense, and limited to {_MOST_NODES:,} nodes; this network has "
                f"{len(graph.nodes):,}. Use diffusion or adjacency dynamics, with the policy 'lookahead'."
            )
        if (
            _for_each_node("inertia", self.inertia, graph).min() <= 0
            or _for_each_node("damping", self.damping, graph).min() < 0
        ):
            raise InputError("Every inertia must be above zero, and no damping below it.")
        return self

    def matrix(self, graph: TimeVaryingGraph, tick: int) -> np.ndarray:
        return self._matrices(graph, tick)[:, : 2 * len(graph.nodes)]

    def input_matrix(self, graph: TimeVaryingGraph, tick: int) -> np.ndarray:
        return self._matrices(graph, tick)[:, 2 * len(graph.nodes) :]

    def state_weight(self, graph: TimeVaryingGraph, tick: int) -> np.ndarray:
        links = np.abs(graph.adjacency(tick).toarray())  # a negative weight must not make the cost indefinite
        weight = np.zeros((2 * len(links),) * 2)
        weight[::2, ::2] = _laplacian((links + links.T) / 2)
        weight[1::2, 1::2] = np.diag(_for_each_node("inertia", self.inertia, graph))
        return weight

    def continuous(self) -> Rule:
        return _ContinuousSwing(inertia=self.inertia, damping=self.damping)

    def _matrices(self, graph: TimeVaryingGraph, tick: int) -> np.ndarray:
        """[A B], the top rows of the exponential of [[A_c, B_c], [0, 0]] dt."""
        return self._solved.get(
            (graph, graph.snapshot_index(tick)),
            lambda: expm(self.dt * self._rates(graph, tick))[: 2 * len(graph.nodes)],
        )

    def _rates(self, graph: TimeVaryingGraph, tick: int) -> np.ndarray:
        n, inertia = len(graph.nodes), _for_each_node("inertia", self.inertia, graph)
        angles, frequencies, rates = slice(0, 2 * n, 2), slice(1, 2 * n, 2), np.zeros((3 * n, 3 * n))
        rates[angles, frequencies] = np.eye(n)
        rates[frequencies, angles] = -_laplacian(graph.adjacency(tick).toarray()) / inertia[:, None]
        rates[frequencies, frequencies] = np.diag(-_for_each_node("damping", self.damping, graph) / inertia)
        rates[frequencies, 2 * n :] = np.diag(1 / inertia)
        return rates


class _ContinuousSwing(Swing):
    def _matrices(self, graph: TimeVaryingGraph, tick: int) -> np.ndarray:
        return self._rates(graph, tick)[: 2 * len(graph.nodes)]


def _laplacian(links: np.ndarray) -> np.ndarray:
    return np.diag(links.sum(axis=1)) - links


def _for_each_node(name: str, given: Any, graph: TimeVaryingGraph) -> np.ndarray:
    if not isinstance(given, Mapping):
        return np.full(len(graph.nodes), finite_number(name, given))
    if missing := [label for label in graph.nodes if label not in given]:
        raise InputError(
            f"{name} has no value for the node {missing[0]!r}. Give one for each, or one number."
        )
    return np.array([finite_number(f"{name} of node {label!r}", given[label]) for label in graph.nodes])
