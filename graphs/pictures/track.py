"""Where the nodes are drawn on each tick: in one place throughout, or along their paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..temporal.graph import TimeVaryingGraph, checked_positions


class Track:
    """`points` is nodes x 2 or, if they move, ticks x nodes x 2. `corners` bound them all, so that axes can be shared.

    Nodes that move along a line, ticks x nodes x 1, get a lane each, or they would hide each other and their edges.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.moves, self.has_lanes = points.ndim == 3, points.shape[-1] == 1
        if self.has_lanes:
            lanes = np.linspace(0.6 * (np.ptp(points) or 1.0), 0, points.shape[1])
            points = np.stack(np.broadcast_arrays(points[..., 0], lanes), axis=-1)
        self.points, self.count = points, points.shape[-2]
        visited = points.reshape(-1, 2)
        self.corners = np.array([visited.min(axis=0), visited.max(axis=0)])
        self.span = float(np.ptp(self.corners, axis=0).max()) or 1.0
        # The share of the picture's width that the nodes take up on a typical tick.
        self.fill = float(np.median(np.ptp(points, axis=1).max(axis=1))) / self.span if self.moves else 1.0

    def at(self, tick: int) -> np.ndarray:
        return self.points[tick] if self.moves else self.points


def checked_track(graph: TimeVaryingGraph, positions: Any, last_tick: int) -> Track:
    """The user's `positions`: an array or a mapping by label, or one of those for each tick from 0."""
    if isinstance(positions, Track):
        return positions

    def in_order(given: Any) -> Any:
        return list(checked_positions(graph.nodes, given).values()) if isinstance(given, Mapping) else given

    count = len(graph.nodes)
    wanted = (
        f"positions must be real numbers of shape {(count, 2)}, in the order of graph.nodes, "
        f"or (ticks, {count}, 2) if the nodes move"
    )
    rows = [in_order(each) for each in positions] if isinstance(positions, Sequence) else in_order(positions)
    try:
        points = np.asarray(rows)
    except ValueError as error:
        raise InputError(f"{wanted} ({error}).") from None
    fits = points.shape == (count, 2) or points.shape[1:] in ((count, 1), (count, 2))
    if points.dtype.kind not in "biuf" or not fits:
        raise InputError(f"{wanted}; got {points.dtype} of shape {points.shape}.")
    if not np.isfinite(points).all():
        raise InputError("positions has NaN or infinite entries. Leave it out to have a layout computed.")
    if points.ndim == 3 and len(points) <= last_tick:
        raise InputError(
            f"positions has {len(points)} ticks. Give those of every tick from 0 to {last_tick}, shown or not."
        )
    return Track(points.astype(float))
