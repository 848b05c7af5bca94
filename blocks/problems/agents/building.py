"""The arguments of `NonlinearProblem` for a network of agents."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from graphs import Proximity, TimeVaryingGraph
from graphs.cache import RecentCache
from graphs.checks import whole_number
from graphs.errors import InputError
from graphs.temporal.graph import as_time_varying, from_snapshots
from graphs.temporal.labels import NodeOrder
from graphs.temporal.snapshot import Snapshot, merge_edges

from ... import arrays
from ..goals import state_vector
from ..on_graphs import for_each_node, node_channels
from .equations import AgentEquations, Edges


def agent_arguments(
    graph: Any,
    node: Callable[..., Any],
    edge: Callable[..., Any],
    states: int,
    inputs: int,
    position: Any,
    given: Mapping[str, Any],
) -> tuple[AgentEquations, dict[str, Any]]:
    """The equations, and the `given` options with those that follow from the network."""
    for name, function in (("node", node), ("edge", edge)):
        if not callable(function):
            raise InputError(
                f"{name} must be a function, not {function!r:.60}. See help(NonlinearProblem.from_agents)."
            )
    for name in {"theta", "jacobian"} & set(given):
        raise InputError(
            f"from_agents takes no {name}. Let node and edge refer to any parameters themselves."
        )
    states, inputs = (
        whole_number("states, of one agent,", states, 1),
        whole_number("inputs, of one agent,", inputs, 1),
    )
    proximity, position = graph if isinstance(graph, Proximity) else None, _components(position, states)
    if proximity is not None and position is None:
        raise InputError(
            "Proximity needs to know where the agents are. Name those components, as in position=(0, 1)."
        )
    network = (
        as_time_varying(graph) if proximity is None else _network(proximity, np.zeros((0, 2), dtype=int))
    )
    count, options = len(network.nodes), dict(given)
    picked, options["actuator_columns"] = node_channels(
        network, (inputs,) * count, options.pop("actuator_nodes", None), "actuator_nodes"
    )
    driven = picked.nonzero()[1][::inputs] // inputs
    if options.get("h") is None:
        read, options["sensor_rows"] = node_channels(
            network, (states,) * count, options.pop("sensor_nodes", None), "sensor_nodes"
        )
        options["h"] = None if read.shape[0] == read.shape[1] else partial(_readings, read.nonzero()[1])
    options = for_each_node(options, count, states, len(driven), inputs)
    equations = AgentEquations(node, edge, (count, states), inputs, driven, proximity, position)
    start = _typical_start(options, count * states)
    spread = np.abs(start.reshape(count, states)).mean(axis=0)
    equations.sizes = np.where(
        spread > 0, spread if proximity is None else np.minimum(spread, proximity.radius), 1.0
    )
    if proximity is not None:
        network = _network(proximity, proximity.pairs(start.reshape(count, states)[:, list(position or ())]))
        options["_linearised_at"] = start  # at the reference, all agents may be in one place
    else:
        options["theta"] = (
            _ChangingEdges(network) if network.snapshot_count != 1 else Edges.of(network.adjacency(0))
        )
    equations.require_row_by_row(start, None if proximity else Edges.of(network.adjacency(0)))
    return equations, options | {"graph": network, "states": count * states, "inputs": len(driven) * inputs}


class _ChangingEdges:
    """Those of a tick, as the same object for as long as its snapshot stands."""

    def __init__(self, network: TimeVaryingGraph) -> None:
        self.network, self._cache = network, RecentCache(32)

    def __call__(self, tick: int) -> Edges:
        return self._cache.get(
            self.network.snapshot_index(tick), lambda: Edges.of(self.network.adjacency(tick))
        )


def _components(position: Any, states: int) -> tuple[int, ...] | None:
    if position is None:
        return None
    listed = range(states)[position] if isinstance(position, slice) else np.ravel(position).tolist()
    components = tuple(whole_number("Each of position", each) for each in listed)
    if not components or max(components) >= states or len(set(components)) < len(components):
        raise InputError(
            f"position must name distinct components of an agent's state, from 0 to {states - 1}: got {position!r:.60}."
        )
    return components


def _network(proximity: Proximity, pairs: np.ndarray) -> TimeVaryingGraph:
    snapshot = Snapshot(*merge_edges(pairs[:, 0], pairs[:, 1], np.ones(len(pairs)), False))
    return from_snapshots(NodeOrder(range(proximity.count)), [snapshot], False, None)


def _typical_start(options: Mapping[str, Any], n: int) -> np.ndarray:
    if options.get("x0") is not None:
        return arrays.vector("x0", options["x0"], n)
    X0 = arrays.symmetric("X0", 1.0 if options.get("X0") is None else options["X0"], n, sparse=True)
    mean = state_vector("x0_mean", 0.0 if options.get("x0_mean") is None else options["x0_mean"], n)
    return mean + np.sqrt(X0.diagonal()) * np.random.default_rng(0).standard_normal(n)


def _readings(rows: np.ndarray, x: np.ndarray, v: Any, theta: Any) -> np.ndarray:
    return x[rows] + v
