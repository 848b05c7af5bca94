"""The matrices and defaults of a problem on a graph."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs import GraphDynamics, TimeVaryingGraph
from graphs.checks import collection
from graphs.errors import InputError
from graphs.values import is_pandas, warn_of_other_order

from .. import arrays
from ..arrays import SPARSE_FROM, Matrix
from .devices import Consecutive
from .series import Series

Nodes = Iterable[Hashable] | None


def as_dynamics(
    graph: Any, rule: Any, radius: float | None, sizes: Any, *, continuous: bool
) -> GraphDynamics:
    if isinstance(graph, str | os.PathLike):
        raise InputError(f"graph is a file name. Read it first: graphs.read_temporal({str(graph)!r}).")
    if not isinstance(graph, GraphDynamics):
        graph = GraphDynamics(graph, rule, radius=radius, state_sizes=1 if sizes is None else sizes)
    elif radius is not None or sizes is not None or rule != "adjacency":
        raise InputError(
            "A GraphDynamics has its rule, radius and state_sizes already. Give them to it, not to from_graph."
        )
    return graph.continuous() if continuous else graph


def graph_options(
    graph: GraphDynamics, actuator_nodes: Nodes, sensor_nodes: Nodes, given: Mapping[str, Any]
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
        widths = sizes if direct else (1,) * len(sizes)
        pick, options["actuator_columns"] = _node_channels(network, widths, actuator_nodes, "actuator_nodes")
        options["B"] = pick.T if direct else series("B", partial(_picked_inputs, graph, pick), arrays.matrix)
    elif actuator_nodes is not None:
        raise InputError("Give either B or actuator_nodes, not both.")
    if "C" not in options:
        options["C"], options["sensor_rows"] = _node_channels(network, sizes, sensor_nodes, "sensor_nodes")
    elif sensor_nodes is not None:
        raise InputError("Give either C or sensor_nodes, not both.")
    if "Q" not in options and graph.state_weight(0) is not None:
        options["Q"] = series("Q", graph.state_weight, partial(arrays.symmetric, size=sum(sizes)))
    for name, default, recorded in (("W", 1e-4, "w"), ("V", 1e-4, "v"), ("X0", 25.0, "x0")):
        if options.get(recorded) is None:
            options.setdefault(name, default)
    return series("A", graph.matrix, arrays.square), options


def _node_channels(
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
