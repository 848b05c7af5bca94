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

from ..experiments.run import Run
from ..problems.devices import Devices
from .view import Homes, NetworkView, spread_ticks

_MOST_BYTES = 3_000_000
_MOST_FRAMES = 1000
_MOST_EDGES = 40_000
_DECADES = 20
_LEVELS = 2**15 - 2  # of a magnitude; 0 stands for zero and the last code for "not finite"
_SHADES = 127


def timeline(runs: Mapping[str, Run], first: str, links: bool = True) -> tuple[dict[str, Any], list[str]]:
    """The data for runs of one problem, opening on run `first`, and sentences on what was left out."""
    lead = NetworkView(runs[first])
    views = {
        label: lead if label == first else NetworkView(run, lead.shown)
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
    if graph.snapshot_count != 1:
        frame_bytes += (min(_MOST_EDGES, nodes**2) + nodes) // 8
    ticks = spread_ticks(longest, int(np.clip(_MOST_BYTES // frame_bytes, 2, _MOST_FRAMES)))
    network, edge_count = _network(graph, ticks)

    remarks = [
        "Each policy has its own colour scale. Values are rounded to about three digits, "
        f"and those below 1e-{_DECADES} of a tick's largest to zero."
    ]
    if len(ticks) < longest.steps:
        remarks.append(
            f"To keep this page small, it shows {len(ticks):,} of {longest.steps:,} ticks, evenly spread."
        )
    if lead.omission:
        remarks.append(f"It shows {lead.omission} of {first}.")
    if edge_count > _MOST_EDGES:
        remarks.append(f"Only the {_MOST_EDGES:,} strongest of {edge_count:,} edges are drawn.")
    if problem.graph is None:
        remarks.append("The edges are the nonzeros of A, or its strongest couplings if it is dense.")
    if any(run.problem is not runs[first].problem for run in runs.values()):
        remarks.append(f"Each run has a problem of its own, and the network shown is that of {first}.")
    if len(views) < len(runs):
        remarks.append("A policy that ended before its first step is left out.")

    points = lead.positions - lead.positions.min(axis=0)
    data = {
        "ticks": ticks,
        "labels": [str(label) for label in graph.nodes],
        "points": _packed(points / (points.max() or 1), "<f4"),
        "valueLabel": lead.value_label,
        "decades": _DECADES,
        "levels": _LEVELS,
        "actuator": _devices(problem.actuators, lead.actuator_homes),
        "sensor": _devices(problem.sensors, lead.sensor_homes),
        "first": list(views).index(first),
        "policies": [
            _policy(label, view, ticks) | (_links(view, ticks) if label in linked else {})
            for label, view in views.items()
        ],
        **network,
    }
    return data, remarks


def _packed(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _mask(flags: np.ndarray) -> str:
    return _packed(np.packbits(flags, bitorder="little"), "u1")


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
