"""The matrices and defaults of a problem on a graph."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs import GraphDynamics, Proximity, TimeVaryingGraph
from graphs.checks import collection
from graphs.errors import InputError
from graphs.values import is_pandas, warn_of_other_order

from .. import arrays
from ..arrays import SPARSE_FROM, Matrix
from .devices import Consecutive
from .series import Series

_WEIGHTS, _VECTORS = ("Q", "R", "terminal", "W", "X0"), ("x0", "x0_mean", "reference", "load")

Nodes = Iterable[Hashable] | None
Edges = Mapping[Hashable, tuple[int, int]]  # from an edge's label to the places of its two nodes


def as_dynamics(
    graph: Any, rule: Any, radius: float | None, sizes: Any, *, continuous: bool
) -> GraphDynamics:
    if isinstance(graph, str | os.PathLike):
        raise InputError(f"graph is a file name. Read it first: graphs.read_temporal({str(graph)!r}).")
    if isinstance(graph, Proximity):
        raise InputError("Edges that follow the state are not linear. Use NonlinearProblem.from_agents.")
    if not isinstance(graph, GraphDynamics):
        graph = GraphDynamics(graph, rule, radius=radius, state_sizes=1 if sizes is None else sizes)
    elif radius is not None or sizes is not None or rule != "adjacency":
        raise InputError(
            "A GraphDynamics has its rule, radius and state_sizes already. Give them to it, not to from_graph."
        )
    return graph.continuous() if continuous else graph


def graph_options(
    graph: GraphDynamics, actuator_nodes: Nodes, sensor_nodes: Nodes, edges: Edges, given: Mapping[str, Any]
) -> tuple[Series, dict[str, Any]]:
    """A, and the `given` options of `Problem` with those that follow from the graph."""
    network, sizes, options = graph.graph, graph.state_sizes, dict(given)
    static = network.snapshot_count == 1

    def series(name: str, at: Any, check: Any) -> Series:
        return Series(name, at(0) if static else at, check, index=network.snapshot_index)

    for name, value in options.items():
        if is_pandas(value):
            labels = value.index if value.ndim == 1 else value.columns
            warn_of_other_order(f"The entries of {name}", labels, network.nodes, "the graph's nodes")
    if "B" not in options:
        direct = graph.input_matrix(0) is None
        widths = sizes if direct else (graph.rule.input_size,) * len(sizes)
        pick, devices = node_channels(network, widths, actuator_nodes, "actuator_nodes")
        options["B"] = pick.T if direct else series("B", partial(_picked_inputs, graph, pick), arrays.matrix)
        if edges:
            kept = 0 if actuator_nodes is None else len(devices.labels)
            flows, flow_widths = _flows(edges, widths)
            options["B"] = series(
                "B",
                partial(_with_flows, graph, pick[: pick.shape[0] * bool(kept)], flows, edges, flow_widths),
                arrays.matrix,
            )
            devices = Consecutive(
                [*devices.labels[:kept], *edges], np.append(devices.widths[:kept], flow_widths)
            )
        options["actuator_columns"] = devices
        if len(set(sizes)) == len(set(devices.widths)) == 1:
            options = for_each_node(options, len(sizes), sizes[0], len(devices.labels), devices.widths[0])
    elif actuator_nodes is not None or edges:
        raise InputError(f"Give either B or actuator_{'edges' if edges else 'nodes'}, not both.")
    if "C" not in options:
        options["C"], options["sensor_rows"] = node_channels(network, sizes, sensor_nodes, "sensor_nodes")
    elif sensor_nodes is not None:
        raise InputError("Give either C or sensor_nodes, not both.")
    if "Q" not in options and graph.state_weight(0) is not None:
        options["Q"] = series("Q", graph.state_weight, partial(arrays.symmetric, size=sum(sizes)))
    for name, default, recorded in (("W", 1e-4, "w"), ("V", 1e-4, "v"), ("X0", 25.0, "x0")):
        if options.get(recorded) is None:
            options.setdefault(name, default)
    return series("A", graph.matrix, arrays.square), options


def node_channels(
    graph: TimeVaryingGraph, sizes: Sequence[int], nodes: Nodes, name: str
) -> tuple[Matrix, Consecutive]:
    """The rows of the identity that belong to those nodes, and each node's positions among them."""
    places = [] if nodes is None else sorted({graph.index(label) for label in collection(name, nodes)})
    if nodes is not None and not places:
        raise InputError(f"{name} is empty. Name at least one node, or leave it out for all.")
    chosen = np.zeros(len(sizes), dtype=bool)
    chosen[slice(None) if nodes is None else places] = True
    states = np.repeat(chosen, sizes)
    rows = sp.eye_array(len(states), format="csr")[np.flatnonzero(states)]
    labels = graph.nodes if nodes is None else [graph.nodes[place] for place in places]
    return (rows if len(states) >= SPARSE_FROM else rows.toarray()), Consecutive(
        labels, np.array(sizes)[chosen]
    )


def _picked_inputs(graph: Any, pick: Matrix, tick: int) -> Matrix:
    return graph.input_matrix(tick) @ pick.T


def checked_edges(graph: TimeVaryingGraph, given: Any) -> Edges:
    """The `actuator_edges`. Each must be in some snapshot, in either direction."""
    edges: dict[Hashable, tuple[int, int]] = {}
    for edge in () if given is None else collection("actuator_edges", given):
        if not isinstance(edge, tuple | list | np.ndarray) or len(edge) != 2:
            raise InputError(
                f"actuator_edges has {edge!r:.60}, which is no edge. Give a list of pairs (source, target)."
            )
        ends = graph.index(edge[0]), graph.index(edge[1])
        if ends[0] == ends[1] or (label := (graph.nodes[ends[0]], graph.nodes[ends[1]])) in edges:
            raise InputError(
                f"actuator_edges has {tuple(edge)} twice, or as a loop. Name each edge between two nodes once."
            )
        edges[label] = ends
    if given is not None and not edges:
        raise InputError("actuator_edges is empty. Name at least one edge, or leave it out.")
    if edges and graph.snapshot_count is not None:
        is_known = np.any([_are_joined(graph, tick, edges) for tick in graph.snapshot_ticks()], axis=0)
        for absent in (each for each, known in zip(edges, is_known, strict=True) if not known):
            raise InputError(
                f"actuator_edges has {absent}, but the graph has no such edge. Add it to the graph first."
            )
    return edges


def _are_joined(graph: TimeVaryingGraph, tick: int, edges: Edges) -> np.ndarray:
    weights, (sources, targets) = abs(graph.adjacency(tick)), np.array(list(edges.values())).T
    return np.ravel((weights + weights.T)[targets, sources]) > 0


def _flows(edges: Edges, widths: Sequence[int]) -> tuple[Matrix, np.ndarray]:
    """A row for each input of an edge, over the nodes' own inputs: it takes from the source and gives to the target."""
    sizes, (sources, targets) = np.array(widths), np.array(list(edges.values())).T
    for label in (
        label for label, same in zip(edges, sizes[sources] == sizes[targets], strict=True) if not same
    ):
        raise InputError(
            f"The nodes of the edge {label} differ in size, so nothing can flow along it. Give B yourself."
        )
    own, first, same = sizes[sources], np.cumsum(sizes) - sizes, sp.eye_array(sizes.sum(), format="csr")
    component = np.arange(own.sum()) - np.repeat(np.cumsum(own) - own, own)
    return same[np.repeat(first[targets], own) + component] - same[
        np.repeat(first[sources], own) + component
    ], own


def _with_flows(
    graph: GraphDynamics, pick: Matrix, flows: Matrix, edges: Edges, widths: np.ndarray, tick: int
) -> Matrix:
    """B. While its edge is absent, an actuator has no effect."""
    is_open = sp.diags_array(1.0 * np.repeat(_are_joined(graph.graph, tick, edges), widths))
    columns, own = sp.csr_array(sp.vstack([sp.csr_array(pick), is_open @ flows]).T), graph.input_matrix(tick)
    B = columns if own is None else own @ columns
    return B if B.shape[0] >= SPARSE_FROM else arrays.dense(B)


def for_each_node(
    given: Mapping[str, Any], nodes: int, states: int, actuators: int, inputs: int
) -> dict[str, Any]:
    """The options, with those that are given for one node, or as a row for each, spelt out for the network."""
    options = dict(given)
    for name, value in given.items():
        count, size = (actuators, inputs) if name == "R" else (nodes, states)
        if count == 1 or size == 1 or not isinstance(value, list | tuple | np.ndarray):
            continue
        shape = np.shape(np.array(value, dtype=object)) if name in (*_WEIGHTS, *_VECTORS) else None
        if shape == (size,):
            options[name] = np.tile(value, count)
        elif shape == (size, size) and name in _WEIGHTS:
            options[name] = sp.csr_array(sp.kron(sp.eye_array(count), arrays.matrix(name, value)))
        elif shape == (count, size) and name in _VECTORS:
            options[name] = np.ravel(value)
    return options
