"""A run in terms of the nodes of its network."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np
import scipy.sparse as sp

from graphs import TimeVaryingGraph, layout
from graphs.checks import whole_number
from graphs.errors import InputError
from graphs.pictures.colours import colour_scale
from graphs.pictures.track import Track, checked_track

from ..arrays import Matrix
from ..experiments.run import Run
from ..problems import Problem
from ..problems.added_states import memory_of
from ..problems.devices import Devices
from .signals import lost_packets, require_run

WHOLE_UP_TO = 20_000  # nodes; of a larger network, only the surroundings of the active devices are shown
_PART, _CENTRES = 3000, 600
_TRAIL = 6  # ticks of a mobile unit's path that are drawn
_FARTHEST = 1e100  # where the agents of a run that diverged are drawn
_EDGES_PER_NODE = 3  # drawn for a matrix without a graph; more would hide the nodes
_LAYOUTS: WeakKeyDictionary[Run, np.ndarray] = WeakKeyDictionary()  # a run has many pictures


class Homes(NamedTuple):
    """The `devices` that are shown, by their positions among the candidates, and the shown node of each.

    An actuator on an edge has, in place of a node, the number of shown nodes plus its row in the view's `edge_ends`.
    """

    devices: np.ndarray
    nodes: np.ndarray


class NetworkView:
    """One graph, one layout and one colour scale for all of a run's ticks.

    `shown` has the places of the graph's nodes among the network's. Several runs can share it.
    `component` is the state of each node that gives its colour, and `positions` are the user's.
    """

    def __init__(
        self,
        run: Run,
        shown: np.ndarray | None = None,
        *,
        component: int | None = None,
        positions: Any = None,
    ) -> None:
        require_run(run)
        if not run.steps:
            raise InputError("The run ended before its first step was complete, so there is nothing to draw.")
        self.run, problem = run, run.problem
        sizes = np.array(problem.state_sizes)
        self.node_count, self._owner = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
        # Under Proximity, the problem's own graph is only that of a typical start.
        self._network = problem.graph
        if problem.graph and problem.proximity:
            self._network = TimeVaryingGraph.from_function(run.graph, problem.graph.nodes)
        self._names: Any = problem.graph.nodes if problem.graph else range(problem.shown)
        if problem.graph is None and problem.reads_each_state and len(problem.sensors) == problem.shown:
            self._names = [problem.sensors.labels[each] for each in problem.sensors.owners.tolist()]
        homes = (
            self._homes(problem.actuators, _effects(problem), problem.actuator_edges),
            self._homes(problem.sensors, problem.C.T[: problem.shown], {}),
        )
        self.shown = self._surroundings(*homes) if shown is None else shown
        place = np.full(len(sizes), -1)
        place[self.shown] = np.arange(len(self.shown))
        self.graph, self._place = self._graph(), place
        actuators, sensors = (place[each] for each in homes)
        self.edge_ends = self._move_onto_edges(actuators)
        self.actuator_homes, self.sensor_homes = (
            Homes(np.flatnonzero(each >= 0), each[each >= 0]) for each in (actuators, sensors)
        )
        nodes = self.graph.nodes
        self._edges = [(nodes[source], nodes[target]) for source, target in self.edge_ends.tolist()]
        self._given = None if positions is None else checked_track(self.graph, positions, run.steps - 1)
        self.has_links = "links.pattern" in run.result
        self.was_lost = lost_packets(run)

        states = np.flatnonzero(place[self._owner] >= 0)
        x, subject = run.x[:, states], "state"
        if run.estimates_only:
            x, subject = run.result["state_error.y"][:, states], "state - estimate"
        elif problem.reference is not None:
            x, subject = x - run.reference[:, states], "state - reference"
        own, scalar = sizes[self.shown], sizes.max() == 1
        first = np.cumsum(own) - own
        if component is not None and whole_number("component", component) >= sizes.min():
            raise InputError(
                f"component must be a state that every node has, from 0 to {sizes.min() - 1}, not {component}."
                + " Without a graph, each state is a node: leave it out." * (problem.graph is None)
            )
        if scalar:
            self.values, self.value_label = x, subject
        elif component is None:
            if problem.position is not None:
                # A position that costs nothing is no error, however far it drifts.
                is_place = np.isin(states % sizes[0], problem.position)
                x = np.where(is_place & (problem.Q.at(0).diagonal()[states] == 0), 0.0, x)
            self.values = np.sqrt(np.add.reduceat(x**2, first, axis=1))
            self.value_label = f"size of the node's {subject}"
        else:
            self.values, self.value_label = x[:, first + component], f"{subject}, component {component}"

    @property
    def edge_label(self) -> str | None:
        """What the edges are, where they are not those of a network."""
        return None if self._network else "pattern of A"

    @property
    def omission(self) -> str:
        """What is left out, or nothing."""
        count = len(self.shown)
        return f"{count:,} of {self.node_count:,} nodes, round the active devices" * (count < self.node_count)

    @cached_property
    def track(self) -> Track:
        """The user's positions, or else the agents' own, or else a layout."""
        if self._given is not None:
            return self._given
        run, position = self.run, self.run.problem.position
        if position is not None:
            states = run.x[: run.steps].reshape(run.steps, self.node_count, -1)
            places = states[:, :, list(position[:2])][:, self.shown]
            return Track(np.nan_to_num(places).clip(-_FARTHEST, _FARTHEST))
        if self.run not in _LAYOUTS:
            endless = self.graph.snapshot_count is None
            _LAYOUTS[self.run] = layout(self.graph, ticks=spread_ticks(self.run, 12) if endless else None)
        return Track(_LAYOUTS[self.run].copy())

    def scale(self, limits: Any = None, cmap: Any = None) -> Any:
        return colour_scale(self.values, limits, cmap, may_be_log=limits is None)

    def actuators(self, tick: int) -> list[Hashable]:
        """The nodes with an active actuator."""
        return [self.graph.nodes[home] for home in self._driven(tick) if home < len(self.shown)]

    def actuator_edges(self, tick: int) -> list[Any]:
        """The edges with an active actuator."""
        return [self._label(home) for home in self._driven(tick) if home >= len(self.shown)]

    def sensors(self, tick: int) -> list[Hashable]:
        """The nodes with an active sensor. Under state feedback none is singled out."""
        return [] if self.run.estimate is None else self._active(self.sensor_homes, self.run.sensors[tick])

    def losses(self, tick: int) -> dict[str, Any]:
        """The nodes and edges with `lost_commands` and `lost_readings`, as `draw_snapshot` takes them."""
        marks = {
            "actuator": ("lost_commands", self.actuator_homes),
            "sensor": ("lost_readings", self.sensor_homes),
        }
        return {
            name: self._active(homes, self.was_lost[kind][tick]) if kind in self.was_lost else []
            for kind, (name, homes) in marks.items()
        }

    def trails(self, tick: int) -> list[list[Hashable]]:
        """For each mobile unit that has moved of late, the nodes that it passed, as far as they are shown."""
        trails = []
        for places in self._routes:
            for way in places[max(tick - _TRAIL, 0) : tick + 1].T:
                shown = way[np.flatnonzero(way < 0).max(initial=-1) + 1 :]
                trails.append([self.graph.nodes[place] for place, _ in groupby(shown.tolist())])
        return [each for each in trails if len(each) > 1]

    @cached_property
    def _routes(self) -> list[np.ndarray]:
        """For each kind of device that is mobile, ticks x units: the place among the nodes that are shown, or -1."""
        routes = []
        for kind, homes in (("actuators", self.actuator_homes), ("sensors", self.sensor_homes)):
            if (devices := self.run._routes(kind)) is not None:
                places, at_node = (
                    np.full(getattr(self.run, kind).shape[1] + 1, -1),
                    homes.nodes < len(self.shown),
                )
                places[homes.devices[at_node][::-1]] = homes.nodes[at_node][::-1]
                routes.append(places[devices])
        return routes

    def link_places(self, tick: int) -> np.ndarray:
        """A row (node, actuator's node) for each link in use between two different nodes that are shown."""
        pattern = self.run.result["links.pattern"][tick] if self.has_links else None
        if pattern is None:
            return np.zeros((0, 2), dtype=int)
        # The pattern is on the model's nodes, which may group the states otherwise than the plant's.
        model, homes = self.run.options.get("model") or self.run.problem, self.actuator_homes
        columns = np.repeat(np.arange(pattern.matrix.shape[1]), model.state_sizes if model.graph else 1)
        active = self.run._working[tick, homes.devices]
        rows, states = pattern.matrix[homes.devices[active]][:, columns[: len(self._owner)]].nonzero()
        pairs = np.column_stack([self._place[self._owner[states]], homes.nodes[active][rows]])
        return np.unique(pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] != pairs[:, 1])], axis=0)

    def links(self, tick: int) -> list[tuple[Hashable, Hashable]]:
        """The same, by the nodes' labels."""
        return [(self._label(node), self._label(home)) for node, home in self.link_places(tick).tolist()]

    def moment(self, tick: int) -> str:
        problem = self.run.problem
        return (
            f"tick {tick}"
            if problem.dt is None
            else f"t = {tick * problem.dt:.6g} {problem.time_unit}".strip()
        )

    def checked(self, tick: int) -> int:
        if whole_number("tick", tick) >= self.run.steps:
            raise InputError(f"tick must be below the run's {self.run.steps} steps, not {tick}.")
        return tick

    def _active(self, homes: Homes, mask: np.ndarray) -> list[Hashable]:
        return [self._label(place) for place in homes.nodes[mask[homes.devices]]]

    def _driven(self, tick: int) -> np.ndarray:
        return self.actuator_homes.nodes[self.run._working[tick, self.actuator_homes.devices]]

    def _label(self, home: int) -> Hashable:
        return self.graph.nodes[home] if home < len(self.shown) else self._edges[home - len(self.shown)]

    def _move_onto_edges(self, homes: np.ndarray) -> np.ndarray:
        """Give each actuator on an edge its home there, or -1 if an end is not shown. Returns those edges' ends."""
        problem = self.run.problem
        ends: list[np.ndarray] = []
        for device, label in enumerate(problem.actuators.labels if problem.actuator_edges else ()):
            if label in problem.actuator_edges:
                pair = self._place[list(problem.actuator_edges[label])]
                homes[device] = len(self.shown) + len(ends) if pair.min() >= 0 else -1
                if pair.min() >= 0:
                    ends.append(pair)
        return np.array(ends, dtype=int).reshape(-1, 2)

    def _homes(self, devices: Devices, channels: Matrix, edges: Mapping[Any, tuple[int, int]]) -> np.ndarray:
        """Each device's node: the one that its label names, its edge's source, or else that of its strongest tie."""
        if devices.named and devices.labels == tuple(self._names):
            return np.arange(self.node_count)
        if devices.named:
            places = {name: k for k, name in enumerate(self._names)}
            places |= {label: source for label, (source, _) in edges.items()}
            if places.keys() >= {*devices.labels}:
                return np.array([places[label] for label in devices.labels])
        entries, strongest = sp.coo_array(channels), np.zeros(devices.channel_count, dtype=int)
        order = np.lexsort((-entries.row, np.abs(entries.data)))
        strongest[entries.col[order]] = entries.row[order]
        return self._owner[strongest[devices.padded_channels[:, 0]]]

    def _couplings(self, tick: int) -> Matrix:
        return self._network.adjacency(tick) if self._network else self.run.problem.A.at(tick)

    def _surroundings(self, actuator_homes: np.ndarray, sensor_homes: np.ndarray) -> np.ndarray:
        """All the nodes; or the homes of the snapshots' devices and of the most used, and two rings of neighbours."""
        if self.node_count <= WHOLE_UP_TO:
            return np.arange(self.node_count)
        run, use = self.run, np.zeros(self.node_count)
        for homes, active in [(actuator_homes, run.actuators)] + [(sensor_homes, run.sensors)] * (
            run.estimate is not None
        ):
            pictured = active[spread_ticks(run, 5)].any(axis=0)
            use += np.bincount(homes, active.sum(axis=0) + run.steps * pictured, self.node_count)
        found = np.argsort(-use, kind="stable")[: np.clip(np.count_nonzero(use), 1, _CENTRES)]
        links = sp.csr_array(self._couplings(0))
        for _ in range(2):
            found = np.append(found, np.setdiff1d(links[found].indices, found))[:_PART]
        return np.sort(found)

    def _graph(self) -> TimeVaryingGraph:
        problem, names = self.run.problem, [self._names[each] for each in self.shown.tolist()]
        if self._network and not self.omission:
            return self._network
        varies = self._network.snapshot_count != 1 if self._network else problem.A.varies
        first = sp.csr_array(self._couplings(0))[self.shown][:, self.shown]
        directed = (
            problem.graph.directed
            if problem.graph
            else varies or abs(first - first.T).max() > 1e-12 * abs(first).max()
        )

        def strongest_couplings(tick: int) -> nx.Graph:
            entries = sp.coo_array(sp.csr_array(self._couplings(tick))[self.shown][:, self.shown])
            strength = np.abs(entries.data) * (entries.row != entries.col)
            kept = np.flatnonzero(strength)
            if len(kept) > max(4 * _EDGES_PER_NODE * len(names), 100):
                kept = np.argsort(-strength, kind="stable")[: _EDGES_PER_NODE * len(names)]
            graph = nx.DiGraph() if directed else nx.Graph()
            graph.add_nodes_from(names)
            ends = zip(
                *(each[kept].tolist() for each in (entries.col, entries.row, entries.data)), strict=True
            )
            graph.add_weighted_edges_from(
                (names[source], names[target], weight) for source, target, weight in ends
            )
            return graph

        if varies:
            return TimeVaryingGraph.from_function(strongest_couplings, names)
        return TimeVaryingGraph(strongest_couplings(0), nodes=names)


def _effects(problem: Problem) -> Matrix:
    """B; or, where the further states hold inputs that act late, the sizes of the responses."""
    A, response = problem.A.at(0), problem.B.at(0)
    if problem.shown == problem.n:
        return response
    total = abs(response)
    for _ in range(memory_of(problem)):
        total = total + abs(response := A @ response)
    return total[: problem.shown]


def spread_ticks(run: Run, count: int) -> list[int]:
    """Up to `count` ticks, spread evenly from the first step to the last."""
    return sorted(set(np.linspace(0, run.steps - 1, count).round().astype(int).tolist()))


def wants_links(links: Any) -> bool:
    if not isinstance(links, bool | np.bool_):
        raise InputError(f"links must be True or False, as a run brings its own; got {links!r:.60}.")
    return bool(links)
