"""The data behind a report's time slider, packed small. report.js unpacks it.

Arrays are little-endian and in base64. A mask has a bit for each item, the first in the lowest bit.
"""

from __future__ import annotations

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from graphs import TimeVaryingGraph
from graphs.pictures.marks import MOST_LINKS, thinned_links
from graphs.pictures.track import Track

from ..experiments.run import Run
from ..problems.devices import Devices
from .view import Homes, NetworkView, spread_ticks

_MOST_BYTES = 3_000_000
_MOST_FRAMES = 1000
_MOST_EDGES = 40_000
_DECADES = 20
_LEVELS = 2**15 - 2  # of a magnitude; 0 stands for zero and the last code for "not finite"
_SHADES = 127


def timeline(
    runs: Mapping[str, Run], first: str, links: bool = True, **look: Any
) -> tuple[dict[str, Any], list[str]]:
    """The data for runs of one problem, opening on run `first`, and sentences on what was left out.

    `look` has the `component` and `positions`. A policy has "points" and a "network" of its own where its nodes move.
    """
    lead = NetworkView(runs[first], **look)
    views = {
        label: lead if label == first else NetworkView(run, lead.shown, **look)
        for label, run in runs.items()
        if run.steps
    }
    longest = max(runs.values(), key=lambda run: run.steps)
    graph, problem = lead.graph, longest.problem
    nodes = len(graph.nodes)
    frame_bytes = len(views) * (
        2 * nodes + (len(lead.actuator_homes.nodes) + len(lead.sensor_homes.nodes)) // 8 + 30
    )
    linked = [label for label, view in views.items() if links and view.has_links]
    frame_bytes += len(linked) * 4 * min(MOST_LINKS, nodes**2)
    frame_bytes += sum(len(view.was_lost) for view in views.values()) * (nodes // 8 + 5)
    moving = [label for label, view in views.items() if lead.track.moves and view.track.moves]
    rewired = [label for label, view in views.items() if view.run.problem.proximity and view is not lead]
    frame_bytes += len(moving) * 8 * nodes + len(rewired) * (min(_MOST_EDGES, nodes**2) + nodes) // 8
    if graph.snapshot_count != 1:
        frame_bytes += (min(_MOST_EDGES, nodes**2) + nodes) // 8
    ticks = spread_ticks(longest, int(np.clip(_MOST_BYTES // frame_bytes, 2, _MOST_FRAMES)))
    # Edges that follow the positions are known only for as long as the run lasted.
    last = lead.run.steps - 1 if lead.run.problem.proximity else ticks[-1]
    network, edge_count = _network(graph, [min(tick, last) for tick in ticks])
    policies = {label: _policy(label, view, ticks) for label, view in views.items()}
    for label, view in views.items():
        reached = [tick for tick in ticks if tick < view.run.steps]
        if label in linked:
            policies[label] |= _links(view, ticks)
        if label in moving:
            policies[label] |= {"points": _points(view.track, reached), "extent": _extent(view.track)}
        if label in rewired:
            policies[label]["network"], own_count = _network(view.graph, reached)
            edge_count = max(edge_count, own_count)

    remarks = [
        "Each policy has its own colour scale. Values are rounded to about three digits, "
        f"and those below 1e-{_DECADES} of a tick's largest to zero."
    ]
    if moving:
        remarks.append("Each policy has its own axes, which stay the same on all its ticks.")
    if len(ticks) < longest.steps:
        remarks.append(
            f"To keep this page small, it shows {len(ticks):,} of {longest.steps:,} ticks, evenly spread."
        )
    if lead.omission:
        remarks.append(f"It shows {lead.omission} of {first}.")
    if edge_count > _MOST_EDGES:
        remarks.append(f"Only the {_MOST_EDGES:,} strongest of {edge_count:,} edges are drawn.")
    if problem.graph is None:
        remarks.append(
            "The problem has no graph, so this is the pattern of A, with a node for each state. "
            "The edges are the nonzeros of A, or its strongest couplings if it is dense."
        )
    if any(run.problem is not runs[first].problem for run in runs.values()):
        remarks.append(f"Each run has a problem of its own, and the network shown is that of {first}.")
    if len(views) < len(runs):
        remarks.append("A policy that ended before its first step is left out.")

    data = {
        "ticks": ticks,
        "labels": [str(label) for label in graph.nodes],
        "points": _points(lead.track, [0]),
        "actuatorEdges": lead.edge_ends.tolist(),
        "valueLabel": lead.value_label,
        "decades": _DECADES,
        "levels": _LEVELS,
        "actuator": _devices(problem.actuators, lead.actuator_homes),
        "sensor": _devices(problem.sensors, lead.sensor_homes),
        "first": list(views).index(first),
        "policies": list(policies.values()),
        **network,
    }
    return data, remarks


def _packed(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _mask(flags: np.ndarray) -> str:
    return _packed(np.packbits(flags, bitorder="little"), "u1")


def _points(track: Track, ticks: list[int]) -> str:
    """Measured from the lower left corner of the whole track, in units of its longer side."""
    return _packed((np.array([track.at(tick) for tick in ticks]) - track.corners[0]) / track.span, "<f4")


def _extent(track: Track) -> dict[str, Any]:
    """The size of the box round the track, in the units of `_points`, its `fill`, and each true coordinate's range."""
    return {
        "size": (np.ptp(track.corners, axis=0) / track.span).tolist(),
        "fill": track.fill,
        "ranges": track.corners.T[: 1 if track.has_lanes else 2].tolist(),
    }


def _devices(devices: Devices, homes: Homes) -> dict[str, Any]:
    return {"labels": [str(devices.labels[each]) for each in homes.devices], "nodes": homes.nodes.tolist()}


def _network(graph: TimeVaryingGraph, ticks: list[int]) -> tuple[dict[str, Any], int]:
    """The edges of all the ticks, and masks of the edges and nodes in each snapshot; also how many edges."""
    size = len(graph.nodes)
    tick_of = {graph.snapshot_index(tick): tick for tick in ticks}
    keys, strengths, present = [], [], []
    for tick in tick_of.values():
        snapshot = graph._snapshot(tick)
        shown = (snapshot.sources != snapshot.targets) & (snapshot.weights != 0)
        keys.append(snapshot.sources[shown].astype(np.int64) * size + snapshot.targets[shown])
        strengths.append(np.abs(snapshot.weights[shown]))
        present.append(_mask(snapshot.present(size)))
    edges = np.unique(np.concatenate(keys))
    places = [np.searchsorted(edges, each) for each in keys]
    peak = np.zeros(len(edges))
    for where, strength in zip(places, strengths, strict=True):
        peak[where] = np.maximum(peak[where], strength)
    kept = np.argsort(-peak, kind="stable")[:_MOST_EDGES]
    masks = [_mask(np.bincount(where, minlength=len(edges))[kept] > 0) for where in places]
    numbers = {index: number for number, index in enumerate(tick_of)}
    network = {
        "directed": graph.directed,
        "edges": _packed(np.column_stack(np.divmod(edges[kept], size)), "<u4"),
        "snapshots": [{"edges": mask, "nodes": nodes} for mask, nodes in zip(masks, present, strict=True)],
        "snapshotOf": [numbers[graph.snapshot_index(tick)] for tick in ticks],
    }
    return network, len(edges)


def _policy(label: str, view: NetworkView, ticks: list[int]) -> dict[str, Any]:
    from matplotlib.colors import to_hex

    run, scale = view.run, view.scale()
    ticks = [tick for tick in ticks if tick < run.steps]
    codes, peaks = _quantised(view.values[ticks])
    shown = {"actuator": view.actuator_homes.devices, "sensor": view.sensor_homes.devices}
    lost = {kind: [_mask(mask[tick, shown[kind]]) for tick in ticks] for kind, mask in view.was_lost.items()}
    return {
        "label": label,
        "steps": run.steps,
        "values": _packed(codes, "<u2"),
        "peaks": peaks.tolist(),
        "actuator": [_mask(run._working[tick, view.actuator_homes.devices]) for tick in ticks],
        "sensor": None
        if run.estimate is None
        else [_mask(run.sensors[tick, view.sensor_homes.devices]) for tick in ticks],
        **({"lost": lost} if lost else {}),
        # Shade k is for values from bounds[k] to bounds[k + 1].
        "shades": [to_hex(colour) for colour in scale.cmap((np.arange(_SHADES) + 0.5) / _SHADES)],
        "bounds": np.asarray(scale.norm.inverse(np.linspace(0, 1, _SHADES + 1))).tolist(),
        "marks": np.asarray(scale.norm.inverse(np.linspace(0, 1, 5))).tolist(),
    }


def _links(view: NetworkView, ticks: list[int]) -> dict[str, Any]:
    """For each frame, the pairs of nodes to join, and how many there were before thinning."""
    frames = (view.link_places(tick) for tick in ticks if tick < view.run.steps)
    return {"links": [{"drawn": _packed(thinned_links(each), "<u2"), "count": len(each)} for each in frames]}


def _quantised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sign bit and 15 bits of log magnitude, below the peak of each row: the error is within 0.08%."""
    finite = np.isfinite(values)
    sizes = np.where(finite, np.abs(values), 0)
    peaks = sizes.max(axis=1)
    with np.errstate(divide="ignore"):
        decades = np.log10(sizes / np.where(peaks > 0, peaks, 1)[:, None])
    levels = np.round(_LEVELS * (1 + decades / _DECADES)).clip(0)
    return np.where(finite, levels + 2**15 * (values < 0), _LEVELS + 1), peaks
