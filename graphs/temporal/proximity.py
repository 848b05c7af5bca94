"""A graph that follows the agents' positions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from ..checks import positive_number
from ..errors import InputError
from ..memory import require_memory, storable_count

_ALWAYS_FITS = 2000  # agents, all of which may be joined


@dataclass(frozen=True)
class Proximity:
    """Agents 0, 1, ... that are joined, with weight 1, while they are within `radius` of each other.

    Give it in place of the graph to `NonlinearProblem.from_agents`, with the `position`. The edges of a tick are those
    of its first state, and stay until the next. `Run.graph` gives them.

    Parameters
    ----------
    count : int
        The number of agents.
    radius : float
        The longest distance, in the units of the positions, over which two are joined.

    Examples
    --------
    >>> from netloop import Proximity
    >>> list(Proximity(3, 1.5).at([[0, 0], [1, 0], [3, 0]]).edges)
    [(0, 1)]
    """

    count: int
    radius: float

    def __post_init__(self) -> None:
        storable_count("count", self.count, 1, 1000)
        positive_number("radius", self.radius)

    def pairs(self, positions: Any) -> np.ndarray:
        """A row (i, j) with i < j for each edge, in a time about in proportion to the agents and their edges.

        Parameters
        ----------
        positions : array_like
            A row of coordinates for each agent. One that is not finite is joined to none.

        Returns
        -------
        numpy.ndarray
            The pairs.
        """
        from scipy.spatial import KDTree  # slow to import

        places = np.asarray(positions, dtype=float)
        if len(places) != self.count:
            raise InputError(
                f"positions has {len(places)} rows. Give one for each of the {self.count} agents."
            )
        places = places.reshape(self.count, -1)
        real = np.flatnonzero((np.abs(places) < 1e150).all(axis=1))
        tree = KDTree(places[real], balanced_tree=False)
        if len(real) > _ALWAYS_FITS:
            sample = tree.data[:: len(real) // 100]
            edges = tree.query_ball_point(sample, self.radius, return_length=True).mean() * len(real)
            require_memory(
                f"A crowd with about {edges / 2:,.0f} edges",
                400 * edges,
                "Lower the radius, or spread it out.",
            )
        return real[tree.query_pairs(self.radius, output_type="ndarray")]

    def at(self, positions: Any) -> nx.Graph:
        """The networkx graph of those positions.

        Parameters
        ----------
        positions : array_like
            A row of coordinates for each agent.

        Returns
        -------
        networkx.Graph
            With every agent as a node.
        """
        graph = nx.empty_graph(self.count)
        graph.add_edges_from(self.pairs(positions).tolist(), weight=1.0)
        return graph
