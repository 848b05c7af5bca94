"""The marks of one panel: edges, nodes, actuators, sensors and their labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..temporal import TimeVaryingGraph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ARROWS = 150
_MOST_VECTOR_EDGES = 20_000
_SENSOR_COLOUR = "#00583a"
_SIDES = np.array([(np.cos(angle), np.sin(angle)) for angle in np.pi / 4 * np.arange(8)])
_LEADS = np.array([0, 12, 24, 38, 54, 72])  # how far, in points, a label may stand off its node
_MOST_LEADS = 60
_OVERHANG = 10  # points by which a label may reach into the gap between panels
_HIDING_COST = 40  # of a label, a labelled node or an actuator, against any other node


def frame(ax: Axes, points: np.ndarray) -> float:
    """Fit the axes around every node. Returns the diameter of a node, in points, that suits the panel."""
    low, high = points.min(axis=0), points.max(axis=0)
    span = float((high - low).max()) or 1.0
    reach = np.maximum((high - low) / 2, 0.3 * span) + span * (0.16 if len(points) < 20 else 0.07)
    centre = (low + high) / 2
    ax.set_xlim(centre[0] - reach[0], centre[0] + reach[0])
    ax.set_ylim(centre[1] - reach[1], centre[1] + reach[1])
    box, page = ax.get_position(original=True), ax.figure.bbox
    side = np.sqrt(box.width * page.width * box.height * page.height) * 72 / ax.figure.dpi
    ax.set_aspect("equal")
    ax.set_axis_off()
    return float(np.clip(0.36 * side / np.sqrt(len(points)), 2.0, 17.0))


def draw_edges(ax: Axes, graph: TimeVaryingGraph, tick: int, points: np.ndarray, diameter: float) -> Any:
    """Lines, or arrows if directed and few. Width follows |weight|; negative weights are dashed."""
    from matplotlib.collections import LineCollection
    from matplotlib.patches import FancyArrowPatch

    snapshot = graph._snapshot(tick)
    shown = (snapshot.sources != snapshot.targets) & (snapshot.weights != 0)
    segments = np.stack([points[snapshot.sources[shown]], points[snapshot.targets[shown]]], axis=1)
    weights = snapshot.weights[shown]
    count = len(weights)
    widths = np.full(count, np.clip(8 / np.sqrt(count + 1), 0.35, 1.2))
    if count:
        widths *= np.sqrt(np.abs(weights) / np.median(np.abs(weights))).clip(0.5, 2.5)
    styles = ["--" if weight < 0 else "-" for weight in weights]
    if not graph.directed or count > _MOST_ARROWS:
        lines = LineCollection(
            list(segments),
            linewidths=widths if count else 1,
            linestyles=styles if "--" in styles else "-",
            colors="0.55",
            alpha=0.7,
            zorder=1,
            rasterized=count > _MOST_VECTOR_EDGES,
        )
        return ax.add_collection(lines, autolim=False)
    arrows = [
        FancyArrowPatch(
            tuple(tail),
            tuple(head),
            arrowstyle="-|>",
            connectionstyle="arc3,rad=0.08",  # keeps i -> j apart from j -> i
            mutation_scale=5 + 0.4 * diameter,
            shrinkB=0.65 * diameter + 3,
            linewidth=width,
            linestyle=style,
            color="0.45",
            zorder=1,
        )
        for (tail, head), width, style in zip(segments, widths, styles, strict=True)
    ]
    return [ax.add_patch(arrow) for arrow in arrows]


def draw_nodes(
    ax: Axes,
    points: np.ndarray,
    colours: np.ndarray,
    present: np.ndarray,
    actuators: list[int],
    sensors: list[int],
    diameter: float,
) -> tuple[dict, np.ndarray]:
    """Discs, squares for actuators and rings for sensors. Also returns how wide each node's mark is."""
    x, y = points.T
    widths = np.where(present, diameter, 0.7 * diameter)
    faces, rims = colours.copy(), np.tile([0.25, 0.25, 0.25, 1.0], (len(points), 1))
    faces[~present, 3], rims[~present, 3] = 0.45, 0.25
    rim_width = min(0.6, diameter / 14) if diameter > 3 else 0.08
    artists = {
        "nodes": ax.scatter(x, y, s=widths**2, c=faces, edgecolors=list(rims), linewidths=rim_width, zorder=2)
    }

    side = max(1.2 * diameter, 11) if len(actuators) <= 20 else max(diameter, 4)
    outline = min(2.4, side / 5)
    squares: dict[str, Any] = {"s": side**2, "marker": "s", "zorder": 4, "clip_on": False}
    ax.scatter(x[actuators], y[actuators], c="white", edgecolors="white", linewidths=1.9 * outline, **squares)
    artists["actuators"] = ax.scatter(
        x[actuators],
        y[actuators],
        facecolors=colours[actuators],
        edgecolors="black",
        linewidths=outline,
        **squares,
    )
    widths[actuators] = 1.42 * (side + outline)

    few = len(sensors) <= 20
    widths[sensors] = np.maximum(widths[sensors] + 5, 11) if few else widths[sensors] + diameter / 3
    artists["sensors"] = ax.scatter(
        x[sensors],
        y[sensors],
        s=widths[sensors] ** 2,
        facecolors="none",
        edgecolors=_SENSOR_COLOUR,
        linewidths=1.4 if few else min(0.7, diameter / 12),
        zorder=5 if few else 3,
        clip_on=False,
    )
    return artists, widths


def draw_labels(
    ax: Axes, points: np.ndarray, texts: Mapping[int, str], actuators: list[int], widths: np.ndarray
) -> list:
    """Write each text where it hides least: beside its node or, in a crowd, at the end of a thin line."""
    spots, panel = _on_paper(ax, points)
    bold = set(actuators)
    drawn: list = []
    # Rectangles to keep clear of, as centres and half sizes: the nodes, and then each label placed.
    centres, halves = spots, np.column_stack([widths, widths]) / 2
    worth = np.ones(len(spots))
    worth[[*texts, *actuators]] = _HIDING_COST
    leads = _LEADS if len(texts) <= _MOST_LEADS else _LEADS[:1]
    for place, text in texts.items():
        size = 9 if place in bold else 8
        half = np.array([0.33 * size * len(text) + 1, 0.62 * size])
        offsets = ((widths[place] / 2 + 2 + leads)[:, None, None] * _SIDES).reshape(-1, 2)
        leanings = np.tile(np.round(_SIDES), (len(leads), 1))
        options = spots[place] + offsets + leanings * half
        near = (np.abs(centres - spots[place]) < offsets.max() + 2 * half + halves).all(axis=1)
        hidden = _overlap(options, half, centres[near], halves[near]) @ worth[near]
        outside = 4 * half.prod() - _overlap(options, half, np.zeros((1, 2)), panel[None] + _OVERHANG)[:, 0]
        awkward = (15 * leads[:, None] + 40 * _facing_neighbours(spots, place)).ravel()
        best = int(np.argmin(hidden + _HIDING_COST / 4 * outside + awkward))
        centres, halves = np.vstack([centres, options[best]]), np.vstack([halves, half])
        worth = np.append(worth, _HIDING_COST)
        x, y = leanings[best].astype(int)
        plate = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        line = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0.4 * widths[place]}
        label = ax.annotate(
            text,
            tuple(points[place]),
            xytext=tuple(offsets[best]),
            textcoords="offset points",
            ha=("right", "center", "left")[x + 1],
            va=("top", "center", "bottom")[y + 1],
            fontsize=size,
            fontweight="bold" if place in bold else "normal",
            bbox=plate if place in bold else None,
            arrowprops={**line, "relpos": ((1 - x) / 2, (1 - y) / 2), "patchA": None}
            if best >= len(_SIDES)
            else None,
            parse_math=False,
            zorder=6 - len(drawn) / len(texts) / 2,  # a later label's line passes under the earlier ones
        )
        label.set_in_layout(False)  # or panels would differ in size with their labels
        drawn.append(label)
    return drawn


def _on_paper(ax: Axes, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the nodes fall, in points from the panel's centre, and the panel's half size."""
    paper = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size) * 72 / ax.figure.dpi
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    zoom = (paper / np.ptp(limits, axis=1)).min()
    return zoom * (points - limits.mean(axis=1)), paper / 2


def _facing_neighbours(spots: np.ndarray, place: int) -> np.ndarray:
    """How squarely each side of a node faces one of the nearest nodes, where its edges are likely to run."""
    away = spots - spots[place]
    distances = np.hypot(*away.T)
    nearest = np.argpartition(distances, min(4, len(spots) - 1))[:5]
    return (_SIDES @ away[nearest].T / (distances[nearest] + 1e-9)).max(axis=1) ** 2


def _overlap(centres: np.ndarray, half: np.ndarray, others: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """The area that each rectangle of half size `half` shares with each of the others."""
    low = np.maximum(centres[:, None] - half, others - halves)
    high = np.minimum(centres[:, None] + half, others + halves)
    return (high - low).clip(0).prod(axis=2)


def legend_handles(actuators: bool, sensors: bool, absent: bool, undefined: bool) -> list:
    from matplotlib.lines import Line2D

    entries = [
        (actuators, "active actuator", "s", 9, "white", "black", 2.2),
        (sensors, "active sensor", "o", 11, "none", _SENSOR_COLOUR, 1.4),
        (absent, "absent node", "o", 5, "0.95", "0.75", 0.6),
        (undefined, "value is NaN", "o", 7, "0.3", "0.25", 0.6),
    ]
    return [
        Line2D([], [], linestyle="", label=label, marker=marker, ms=size, mfc=face, mec=rim, mew=width)
        for wanted, label, marker, size, face, rim, width in entries
        if wanted
    ]
