"""A run's network at chosen ticks, with its active devices."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np
import scipy.sparse as sp

from graphs import TimeVaryingGraph, draw_snapshot, draw_snapshots, layout
from graphs.checks import whole_number
from graphs.errors import InputError
from graphs.pictures.colours import colour_scale

from ..arrays import Matrix
from ..network.devices import Devices
from ..run import Run
from .signals import require_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from graphs.pictures.drawing import SnapshotDrawing, SnapshotRow

_EDGES_PER_NODE = 3  # drawn for a matrix without a graph; more would hide the nodes
_LAYOUTS: WeakKeyDictionary[Run, np.ndarray] = WeakKeyDictionary()  # a run has many pictures


class NetworkView:
    """A run in terms of nodes: one graph, one layout and one colour scale for all its ticks."""

    def __init__(self, run: Run) -> None:
        require_run(run)
        if not run.steps:
            raise InputError("The run ended before its first step was complete, so there is nothing to draw.")
        self.run, problem = run, run.problem
        A = problem.A.at(0)
        self._symmetric = not problem.A.varies and abs(A - A.T).max() <= 1e-12 * abs(A).max()
        named = problem.reads_each_state and len(problem.sensors) == problem.n
        self._names = (
            [problem.sensors.labels[k] for k in problem.sensors.owners] if named else [*range(problem.n)]
        )
        self.graph = problem.graph or (
            TimeVaryingGraph.from_function(self._strongest_couplings, self._names)
            if problem.A.varies
            else TimeVaryingGraph(self._strongest_couplings(0), nodes=self._names)
        )
        sizes = np.array(problem.state_sizes)
        self._owner = np.repeat(np.arange(len(sizes)), sizes)
        scalar = sizes.max() == 1
        x, subject = (
            (run.x, "state") if problem.reference is None else (run.x - run.reference, "state - reference")
        )
        if run.estimates_only:
            x, subject = run.result["state_error.y"], "state - estimate"
        self.values = x if scalar else np.sqrt(np.add.reduceat(x**2, np.cumsum(sizes) - sizes, axis=1))
        self.value_label = subject if scalar else f"size of the node's {subject}"
        self.actuator_nodes = self._homes(problem.actuators, problem.B.at(0))
        self.sensor_nodes = self._homes(problem.sensors, problem.C.T)

    @property
    def positions(self) -> np.ndarray:
        if self.run not in _LAYOUTS:
            endless = self.graph.snapshot_count is None
            _LAYOUTS[self.run] = layout(self.graph, ticks=spread_ticks(self.run, 12) if endless else None)
        return _LAYOUTS[self.run].copy()

    def scale(self, limits: Any = None, cmap: Any = None) -> Any:
        return colour_scale(self.values, limits, cmap, may_be_log=limits is None)

    def actuators(self, tick: int) -> list[Hashable]:
        """The nodes with an active actuator."""
        return [self.graph.nodes[place] for place in self.actuator_nodes[self.run.actuators[tick]]]

    def sensors(self, tick: int) -> list[Hashable]:
        """The nodes with an active sensor. Under state feedback none is singled out."""
        places = [] if self.run.estimate is None else self.sensor_nodes[self.run.sensors[tick]]
        return [self.graph.nodes[place] for place in places]

    def checked(self, tick: int) -> int:
        if whole_number("tick", tick) >= self.run.steps:
            raise InputError(f"tick must be below the run's {self.run.steps} steps, not {tick}.")
        return tick

    def _homes(self, devices: Devices, channels: Matrix) -> np.ndarray:
        """Each device's node: the one that its label names, or else the one it is most strongly tied to."""
        places = {label: place for place, label in enumerate(self.graph.nodes)}
        if devices.named and all(label in places for label in devices.labels):
            return np.array([places[label] for label in devices.labels])
        strongest = np.ravel(abs(channels).argmax(axis=0))
        return self._owner[strongest[devices.padded_channels[:, 0]]]

    def _strongest_couplings(self, tick: int) -> nx.Graph:
        n = self.run.problem.n
        entries = sp.coo_array(self.run.problem.A.at(tick))
        strength = np.abs(entries.data) * (entries.row != entries.col)
        kept = np.flatnonzero(strength)
        if len(kept) > max(4 * _EDGES_PER_NODE * n, 100):
            kept = np.argsort(-strength, kind="stable")[: _EDGES_PER_NODE * n]
        graph = nx.Graph() if self._symmetric else nx.DiGraph()
        graph.add_nodes_from(range(n))
        graph.add_weighted_edges_from(
            zip(*(a[kept].tolist() for a in (entries.col, entries.row, entries.data)), strict=True)
        )
        return nx.relabel_nodes(graph, dict(enumerate(self._names)))


def spread_ticks(run: Run, count: int) -> list[int]:
    """Up to `count` ticks, spread evenly from the first step to the last."""
    return sorted(set(np.linspace(0, run.steps - 1, count).round().astype(int).tolist()))


def plot_snapshot(run: Run, tick: int = 0, *, ax: Axes | None = None, **options: Any) -> SnapshotDrawing:
    """The network on one tick, on the layout and colour scale of the whole run.

    Nodes are coloured by their state; active actuators are large squares, and active sensors have a ring.
    A problem without a graph shows the nonzeros of A, or the 3n strongest if it is dense.
    `options` go to `draw_snapshot`.
    """
    view = NetworkView(run)
    values, options = view.values[view.checked(tick)], _shared(view, {"title": f"tick {tick}", **options})
    return draw_snapshot(
        view.graph,
        tick,
        values=values,
        actuators=view.actuators(tick),
        sensors=view.sensors(tick),
        ax=ax,
        **options,
    )


def plot_snapshots(
    run: Run, ticks: Iterable[int] | None = None, *, axes: Iterable[Axes] | None = None, **options: Any
) -> SnapshotRow:
    """A row of snapshots, by default five spread over the run. `options` go to `draw_snapshots`."""
    view = NetworkView(run)
    ticks = spread_ticks(run, 5) if ticks is None else [view.checked(tick) for tick in ticks]
    actuators, sensors = [view.actuators(tick) for tick in ticks], [view.sensors(tick) for tick in ticks]
    return draw_snapshots(
        view.graph,
        ticks,
        values=view.values[ticks],
        actuators=actuators,
        sensors=sensors,
        axes=axes,
        **_shared(view, options),
    )


def _shared(view: NetworkView, options: dict[str, Any]) -> dict[str, Any]:
    defaults = {"limits": view.scale().norm, "value_label": view.value_label}
    if "positions" not in options:
        defaults["positions"] = view.positions
    return {**defaults, **options}
