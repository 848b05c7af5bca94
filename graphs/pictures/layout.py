"""One position for each node, for a whole run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..checks import whole_number
from ..temporal.graph import TimeVaryingGraph, as_time_varying

# Points are complex numbers here, and an edge has length 1.
_ALL_PAIRS_UP_TO = 350
_PIVOTS = 50
ENDLESS_TICKS = 100


def layout(
    graph: TimeVaryingGraph | nx.Graph, *, seed: int = 0, ticks: Iterable[int] | None = None
) -> np.ndarray:
    """One position for each node, to give as `positions` to many drawings.

    Parameters
    ----------
    graph : TimeVaryingGraph or networkx.Graph
        The network.
    seed : int, default 0
        The seed of the method's random draws.
    ticks : iterable of int, optional
        The ticks whose edges count. By default all do, or the first 100 of an endless graph.

    Returns
    -------
    numpy.ndarray
        Nodes x 2, in node order: `graph.positions`, or else computed within [-1, 1].

    Notes
    -----
    Distances on the page follow the number of hops in the union of the snapshots at `ticks`. Each connected
    part starts from pivot MDS and is refined by stress majorisation: over all pairs if it has at most 350 nodes,
    and otherwise over neighbours and 50 pivots, at a cost linear in its size. The parts are then packed in rows.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import layout
    >>> points = layout(nx.karate_club_graph())
    >>> points.shape, round(float(abs(points).max()), 6)
    ((34, 2), 1.0)
    """
    graph = as_time_varying(graph)
    rng = np.random.default_rng(whole_number("seed", seed))
    if graph.positions is not None:
        return np.array([graph.positions[label] for label in graph.nodes])
    sources, targets = graph._union(graph.snapshot_ticks(ENDLESS_TICKS) if ticks is None else ticks)
    apart = sources != targets
    ends = sources[apart].astype(np.int32), targets[apart].astype(np.int32)
    links = sparse.csr_matrix((np.ones(apart.sum()), ends), shape=(len(graph.nodes),) * 2)
    links = (links + links.T).sign()

    _, part_of = csgraph.connected_components(links, directed=False)
    by_part = np.argsort(part_of, kind="stable")
    points = np.empty(len(by_part), dtype=complex)
    points[by_part] = _pack(_lay_out_parts(links[by_part][:, by_part], np.bincount(part_of), rng))
    points = _from_corner(points)
    span = complex(points.real.max(), points.imag.max())
    points = (2 * points - span) / (max(span.real, span.imag) or 1)
    return np.column_stack([points.real, points.imag])


def _lay_out_parts(links: sparse.csr_matrix, sizes: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Points for each diagonal block. Small parts, often thousands, are refined together by size."""
    parts = [np.arange(size, dtype=complex) for size in sizes]
    starts = np.cumsum(sizes) - sizes
    of_size = defaultdict(list)
    for part in np.flatnonzero(sizes > 2):
        of_size[int(sizes[part])].append(part)
    for size, group in of_size.items():
        blocks = [links[start : start + size, start : start + size] for start in starts[group]]
        if size <= _ALL_PAIRS_UP_TO:
            placed = list(_full_stress(np.array([csgraph.dijkstra(block) for block in blocks]), rng))
        else:
            placed = [_sparse_stress(block, rng) for block in blocks]
        for part, points in zip(group, placed, strict=True):
            centred = points - points.mean()
            parts[part] = centred * np.exp(-0.5j * np.angle((centred**2).sum()))  # long axis level
    return parts


def _pivot_mds(hops: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Classical scaling from (..., nodes, pivots) distances, shaken so that twin nodes can part."""
    squares = hops**2
    squares -= squares.mean(axis=-1, keepdims=True)
    squares -= squares.mean(axis=-2, keepdims=True)
    left, strength, _ = np.linalg.svd(squares, full_matrices=False)
    points = left[..., 0] * np.sqrt(strength[..., :1]) + 1j * left[..., 1] * np.sqrt(strength[..., 1:2])
    points *= hops.max(axis=(-2, -1))[..., None] / (2 * np.abs(points).max(axis=-1, keepdims=True))
    return points + 0.1 * (rng.standard_normal(points.shape) + 1j * rng.standard_normal(points.shape))


def _direction(offsets: np.ndarray) -> np.ndarray:
    return offsets * (1 / (np.abs(offsets) + 1e-9))


def _full_stress(hops: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Minimise sum (|p_i - p_j| - d_ij)^2 / d_ij^2 for a stack of distance matrices."""
    points = _pivot_mds(hops, rng)
    pull = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weights = pull**2
    # The constant removes the Laplacian's null space, and so centres the result.
    inverse = np.linalg.inv(weights.sum(axis=-1)[..., None] * np.eye(hops.shape[-1]) - weights + 1)
    for _ in range(int(np.clip(3e7 / hops.size, 20, 200))):
        forces = (pull * _direction(points[:, :, None] - points[:, None, :])).sum(axis=-1)
        points = np.einsum("gij,gj->gi", inverse, forces)
    return _separate(points)


def _separate(points: np.ndarray) -> np.ndarray:
    """Nudge apart nodes that would cover one another, as those with the same neighbours do."""
    radius = np.sqrt(points.var(axis=-1))[:, None, None]
    room = np.minimum(0.8, 2 * radius / np.sqrt(points.shape[-1]))
    for _ in range(12):
        offsets = points[:, :, None] - points[:, None, :]
        points = points + 0.3 * (np.maximum(room - np.abs(offsets), 0) * _direction(offsets)).sum(axis=-1)
    return points


def _sparse_stress(links: sparse.csr_matrix, rng: np.random.Generator) -> np.ndarray:
    size = links.shape[0]
    hops, nearest = np.empty((size, _PIVOTS)), np.full(size, np.inf)
    pivots = [int(rng.integers(size))]
    for column in range(_PIVOTS):
        hops[:, column] = csgraph.dijkstra(links, indices=pivots[-1])
        nearest = np.minimum(nearest, hops[:, column])
        pivots.append(int(rng.choice(size, p=nearest**2 / (nearest**2).sum())))
    pivots.pop()
    points = _pivot_mds(hops, rng)

    # A pivot stands for the nodes around it, but a node close by feels only a few of them.
    region = np.bincount(hops.argmin(axis=1), minlength=_PIVOTS)
    far_weights = np.minimum(region, hops**2 / 4) / np.maximum(hops, 1) ** 2
    far_pull = far_weights * hops
    rows, columns = np.repeat(np.arange(size), np.diff(links.indptr)), links.indices
    degrees = np.diff(links.indptr)
    total = far_weights.sum(axis=1) + 1.25 * degrees
    for _ in range(int(np.clip(2e6 / size, 40, 120))):
        # A fresh sample of neighbours' neighbours, two hops away, fans out the leaves of a hub.
        second = links.indices[links.indptr[columns] + rng.integers(degrees[columns])]
        near = points[columns] + _direction(points[rows] - points[columns])
        near += 0.25 * (points[second] + 2 * _direction(points[rows] - points[second]))
        wanted = np.add.reduceat(near, links.indptr[:-1]) + far_weights @ points[pivots]
        wanted += (far_pull * _direction(points[:, None] - points[pivots])).sum(axis=1)
        points = 0.2 * points + 0.8 * wanted / total
    return points


def _from_corner(points: np.ndarray) -> np.ndarray:
    return points - complex(points.real.min(), points.imag.min())


def _pack(parts: list[np.ndarray]) -> np.ndarray:
    """Place the parts in rows, tallest first, and return their points in the order given."""
    parts = [_from_corner(points) for points in parts]
    boxes = np.array([(points.real.max(), points.imag.max()) for points in parts])
    # The gap follows the spacing of the nodes, which in a dense part is far below one edge.
    largest = int(np.argmax([len(points) for points in parts]))
    boxes += min(1.0, 1.5 * boxes[largest].max() / np.sqrt(len(parts[largest]))) or 1.0
    row_width = max(boxes[:, 0].max(), 1.1 * np.sqrt(boxes.prod(axis=1).sum()))
    left = top = row_height = 0.0
    for part in np.argsort(-boxes[:, 1], kind="stable"):
        width, height = boxes[part]
        if left + width > row_width or height < row_height / 3:
            left, top, row_height = 0.0, top - row_height, 0.0
        parts[part] = parts[part] + complex(left, top - height)
        left, row_height = left + width, max(row_height, height)
    return np.concatenate(parts)
