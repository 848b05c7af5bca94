"""One state of a network, stored as arrays of edges so that its size does not depend on the node count."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks import finite_number
from ..errors import InputError
from .labels import NodeOrder


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Distinct edges in sorted order. An undirected edge is stored once, with source <= target."""

    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    members: np.ndarray | None = None  # None stands for every node
    node_data: Mapping[int, dict] = field(default_factory=dict)
    edge_data: Mapping[tuple[int, int], dict] = field(default_factory=dict)

    def adjacency(self, size: int, directed: bool) -> sparse.csr_array:
        rows, columns, weights = self.targets, self.sources, self.weights
        if not directed:
            mirrored = rows != columns
            rows, columns = np.append(rows, columns[mirrored]), np.append(columns, rows[mirrored])
            weights = np.append(weights, weights[mirrored])
        return read_only(sparse.csr_array((weights, (rows, columns)), shape=(size, size)))

    def present(self, size: int) -> np.ndarray:
        mask = np.zeros(size, dtype=bool)
        mask[slice(None) if self.members is None else self.members] = True
        return mask

    def to_networkx(self, order: NodeOrder, directed: bool, all_nodes: bool) -> nx.Graph:
        labels = order.labels
        graph = nx.DiGraph() if directed else nx.Graph()
        places = range(len(labels)) if all_nodes or self.members is None else self.members.tolist()
        graph.add_nodes_from((labels[i], self.node_data.get(i, {})) for i in places)
        edges = zip(self.sources.tolist(), self.targets.tolist(), self.weights.tolist(), strict=True)
        graph.add_edges_from(
            (labels[i], labels[j], {**self.edge_data.get((i, j), {}), "weight": w}) for i, j, w in edges
        )
        return graph


def read_only(matrix: Any) -> Any:
    """Lock a dense or CSR matrix that a cache will hand out many times."""
    arrays = [matrix]
    if sparse.issparse(matrix):
        matrix.sum_duplicates()  # or SciPy would try to do so in place later
        arrays = [matrix.data, matrix.indices, matrix.indptr]
    for array in arrays:
        array.flags.writeable = False
    return matrix


def merge_edges(
    sources: ArrayLike, targets: ArrayLike, weights: ArrayLike, directed: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sort the edges and add the weights of parallel ones, to the same bits whatever order they came in."""
    tails, heads = np.asarray(sources, dtype=np.int32), np.asarray(targets, dtype=np.int32)
    values = np.asarray(weights, dtype=float)
    if not len(tails):
        return tails, heads, values
    if not directed:
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
    keys = pair_keys(tails, heads)
    order = np.argsort(keys)
    new = np.diff(keys[order], prepend=-1) != 0
    parallel = ~new | np.append(~new[1:], False)
    tied = order[parallel]
    order[parallel] = tied[np.lexsort((values[tied], keys[tied]))]
    first = np.flatnonzero(new)
    return tails[order[first]], heads[order[first]], np.add.reduceat(values[order], first)


def pair_keys(tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """One number for each pair of places, which sorts as the pairs do."""
    return tails.astype(np.int64) << 32 | heads


def from_networkx(graph: nx.Graph, order: NodeOrder, weight: str | None, where: str) -> Snapshot:
    """Copy a networkx graph. `where` names it in messages."""
    order.require(graph, where)
    places, directed = order.places, graph.is_directed()
    sources, targets, weights = [], [], []
    edge_data: dict[tuple[int, int], dict] = {}
    for tail, head, data in graph.edges(data=True):
        value = 1.0 if weight is None else data.get(weight, 1.0)
        if not (isinstance(value, (float, int)) and math.isfinite(value)):
            value = finite_number(f"{where}: the {weight!r} of edge ({tail!r}, {head!r})", value)
        i, j = places[tail], places[head]
        sources.append(i)
        targets.append(j)
        weights.append(value)
        if len(data) > ("weight" in data):
            edge_data.setdefault((i, j) if directed or i <= j else (j, i), {}).update(data)
    members = None
    if len(graph) < len(places):
        members = np.array(sorted(places[label] for label in graph), dtype=np.int32)
    node_data = {places[label]: dict(data) for label, data in graph.nodes(data=True) if data}
    return Snapshot(*merge_edges(sources, targets, weights, directed), members, node_data, edge_data)


def require_networkx(graph: Any, where: str, directed: bool | None = None) -> None:
    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"{where} must be a networkx graph; got {type(graph).__name__}. "
            "For timestamped edges use TimeVaryingGraph.from_edges, and for a matrix nx.from_numpy_array."
        )
    if directed is not None and graph.is_directed() != directed:
        raise InputError(
            f"{where} is {'un' if directed else ''}directed, unlike the first. "
            "Convert them all with to_directed() or to_undirected()."
        )
