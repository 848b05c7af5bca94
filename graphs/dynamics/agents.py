"""Identical linear agents that are coupled through their differences."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..temporal.graph import TimeVaryingGraph
from ..values import finite_array
from .rule import Rule
from .rules import laplacian


class Agents(Rule):
    r"""Each node is an agent that moves by A x_i + B u_i + coupling Σ_j w_ij (x_j - x_i).

    That is its next state, or with the problem's `dt` its derivative. In a directed graph, an edge from j to i lets j
    move i. A node's actuator has the columns of B. Give it as the `dynamics` of `Problem.from_graph`.

    Parameters
    ----------
    A : array_like
        One agent's own dynamics, s x s.
    B : array_like
        How its inputs act, with s rows. A flat one is a single input.
    coupling : float or array_like
        How the differences from its neighbours act, s x s. A number stands for that multiple of the identity.

    Notes
    -----
    With the graph's in-degree Laplacian L, the whole network has the matrices

    .. math:: I \otimes A - L \otimes \text{coupling}, \quad I \otimes B

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Agents, Problem
    >>> cars = Agents([[0, 1], [0, 0]], [0, 1], coupling=[[0, 0], [1, 2]])  # position and speed
    >>> platoon = Problem.from_graph(nx.path_graph(5), cars, dt=0.1)
    >>> platoon.B.shape, platoon.actuators.labels
    ((10, 5), (0, 1, 2, 3, 4))
    """

    scalable = False

    def __init__(self, A: Any, B: Any, coupling: Any) -> None:
        self.A, self.B, self.coupling = (
            finite_array(f"The {name} of Agents", each.toarray() if sparse.issparse(each) else each)
            for name, each in (("A", A), ("B", B), ("coupling", coupling))
        )
        self.A = self.A.reshape(1, 1) if self.A.size == 1 else self.A
        size = len(self.A)
        if not self.B.ndim or not self.coupling.ndim:
            self.B, self.coupling = (
                each if each.ndim else each * np.eye(size) for each in (self.B, self.coupling)
            )
        if self.B.ndim == 1:
            self.B = self.B.reshape((1, -1) if size == 1 else (-1, 1))
        self.coupling = self.coupling.reshape(1, 1) if self.coupling.size == 1 else self.coupling
        for name, shape in (
            ("A", (size, size)),
            ("B", (size, max(self.B.shape[-1], 1))),
            ("coupling", (size, size)),
        ):
            if getattr(self, name).shape != shape or not size:
                raise InputError(
                    f"The {name} of Agents must have shape {shape}, but has {getattr(self, name).shape}. "
                    "Give the matrices of one agent."
                )
        self.state_size, self.input_size = self.B.shape

    def __repr__(self) -> str:
        return f"Agents({self.A.tolist()}, {self.B.tolist()}, {self.coupling.tolist()})"

    def matrix(self, graph: TimeVaryingGraph, tick: int) -> sparse.csr_array:
        return _kron(sparse.identity(len(graph.nodes)), self.A) - _kron(laplacian(graph, tick), self.coupling)

    def input_matrix(self, graph: TimeVaryingGraph, tick: int) -> sparse.csr_array:
        return _kron(sparse.identity(len(graph.nodes)), self.B)


def _kron(network: Any, agent: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(sparse.kron(network, sparse.csr_array(agent), format="csr"))
