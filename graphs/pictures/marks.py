"""The marks of one panel: edges, nodes, actuators, sensors and their labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..temporal.graph import TimeVaryingGraph
from ..text import visible
from .style import small_print
from .track import Track

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ARROWS = 150
_MOST_VECTOR_EDGES = 20_000
_SENSOR_COLOUR = "#00583a"
_TRAIL_COLOUR = "#009E73"
_LINK_COLOUR = "#8e24aa"  # in neither of the nodes' colour scales
MOST_LINKS = 200


def frame(ax: Axes, track: Track) -> float:
    """Fit the axes around every node on every tick. Returns the diameter of a node, in points, that suits the panel."""
    (low, high), span = track.corners, track.span
    margin = 0.16 if track.count < 20 and not track.moves else 0.07
    reach = np.maximum((high - low) / 2, 0.3 * span) + span * margin
    centre = (low + high) / 2
    ax.set_xlim(centre[0] - reach[0], centre[0] + reach[0])
    ax.set_ylim(centre[1] - reach[1], centre[1] + reach[1])
    box, page = ax.get_position(original=True), ax.figure.bbox
    side = np.sqrt(box.width * page.width * box.height * page.height) * 72 / ax.figure.dpi
    ax.set_aspect("equal")
    if track.moves:
        _show_coordinates(ax, track)
    else:
        ax.set_axis_off()
    diameter = 0.3 * side / np.sqrt(track.count)
    # Nodes that travel far together have only a part of the panel.
    return float(np.clip(max(track.fill * diameter, min(diameter, 4.0)), 0.9, 13.0))


def _show_coordinates(ax: Axes, track: Track) -> None:
    """Without a scale, the motion of the whole could not be seen."""
    small_print(ax).set_axis_on()
    ax.locator_params(nbins=4)
    ax.tick_params(length=2, pad=1.5, color="0.6", labelcolor="0.3")
    ax.spines[:].set(color="0.6", linewidth=0.6)
    if track.has_lanes:
        ax.set_yticks([])


def draw_edges(ax: Axes, graph: TimeVaryingGraph, tick: int, points: np.ndarray, diameter: float) -> Any:
    """Lines, or arrows if directed and few. Width follows |weight|; negative weights are dashed."""
    from matplotlib.collections import LineCollection
    from matplotlib.patches import FancyArrowPatch

    snapshot = graph._snapshot(tick)
    shown = (snapshot.sources != snapshot.targets) & (snapshot.weights != 0)
    segments = np.stack([points[snapshot.sources[shown]], points[snapshot.targets[shown]]], axis=1)
    weights = snapshot.weights[shown]
    count = len(weights)
    widths = np.full(count, np.clip(5 / np.sqrt(count + 1), 0.15, 0.9))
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
            mutation_scale=3 + 0.4 * diameter,
            shrinkB=0.6 * diameter + 1.5,
            linewidth=width,
            linestyle=style,
            color="0.45",
            zorder=1,
        )
        for (tail, head), width, style in zip(segments, widths, styles, strict=True)
    ]
    return [ax.add_patch(arrow) for arrow in arrows]


def draw_edge_actuators(
    ax: Axes, segments: np.ndarray, standing: np.ndarray, lost: np.ndarray, diameter: float
) -> dict[str, Any]:
    """A heavy line for each, pale while its edge is not `standing`, with a crossed square if its command is `lost`."""
    from matplotlib.collections import LineCollection

    lines = LineCollection(
        list(segments),
        linewidths=np.clip(0.3 * diameter, 1.6, 3.2),
        colors=["black" if each else "0.78" for each in standing],
        zorder=1.2,  # over the edges and under the links
    )
    artists: dict[str, Any] = {"actuator_edges": ax.add_collection(lines, autolim=False)}
    if lost.any():
        x, y = segments[lost].mean(axis=1).T
        artists["lost_edge_commands"] = ax.scatter(
            x, y, s=6.5**2, marker=_loss_markers()[0], c="white", edgecolors="black", linewidths=1, zorder=4
        )
    return artists


def draw_trails(ax: Axes, trails: list[np.ndarray], diameter: float) -> Any:
    """A band along each array of points, which is thinner and paler towards the first."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba

    steps = [np.stack([each[:-1], each[1:]], axis=1) for each in trails]
    newness = np.concatenate([np.arange(1, len(each) + 1) / len(each) for each in steps])
    lines = LineCollection(
        list(np.concatenate(steps)),
        linewidths=np.clip(0.45 * diameter, 2.2, 4.5) * (0.45 + 0.55 * newness),
        colors=[to_rgba(_TRAIL_COLOUR, 0.35 + 0.6 * each) for each in newness],
        zorder=1.3,  # over the edges and under the nodes
    )
    return ax.add_collection(lines, autolim=False)


def thinned_links(links: np.ndarray) -> np.ndarray:
    """At most `MOST_LINKS` of the rows (node, actuator): all those of some actuators, so that each shows its reach."""
    if len(links) <= MOST_LINKS:
        return links
    _, owner, counts = np.unique(links[:, 1], return_inverse=True, return_counts=True)
    # Steps of the golden ratio spread the first few over all, and do not fall into a grid's columns.
    order = np.argsort(np.arange(len(counts)) * 0.6180339887 % 1, kind="stable")
    kept = links[np.isin(owner, order[: max(1, np.count_nonzero(counts[order].cumsum() <= MOST_LINKS))])]
    return kept[np.linspace(0, len(kept) - 1, min(len(kept), MOST_LINKS)).astype(int)]


def draw_links(ax: Axes, links: np.ndarray, points: np.ndarray, widths: np.ndarray, diameter: float) -> list:
    """An arrow for each row (node, actuator). It is curved, so that an edge between the two stays in sight."""
    from matplotlib.patches import FancyArrowPatch
    from scipy.spatial import KDTree

    links = thinned_links(links)
    ax.apply_aspect()
    on_page = ax.transData.transform(points) * 72 / ax.figure.dpi
    ends, room = on_page[links], widths[links[:, 1]]
    lengths = np.maximum(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), 0.3 * room)
    # Where the nodes lie close, as in a chain, an arrow must rise above them to be seen.
    crowded = (KDTree(on_page).query(ends.mean(axis=1))[0] < 0.75 * room) & (lengths < 2 * room)
    bends = 0.35 + crowded * 1.4 * room / lengths
    # matplotlib cannot stop at the rim an arrow that starts within it, so such a one is aimed at the rim.
    (tails, heads), within = points[links.T], lengths < 0.75 * room
    heads = heads + (within * 0.5 * room / lengths)[:, None] * (heads - tails)[:, ::-1] * [1, -1]
    gaps, bends = np.where(within, 0, 0.5 * room), np.where(within, 1.1, bends)
    arrows = [
        FancyArrowPatch(
            tuple(tail),
            tuple(head),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend:.3f}",
            mutation_scale=2.5 + 0.35 * diameter,
            shrinkA=0,
            shrinkB=gap,
            linewidth=float(np.clip(4 / np.sqrt(len(links)), 0.3, 0.7)),
            color=_LINK_COLOUR,
            alpha=0.85,
            zorder=1.5,  # over the edges and under the nodes
            clip_on=False,
            in_layout=False,
        )
        for tail, head, bend, gap in zip(tails, heads, bends, gaps, strict=True)
    ]
    return [ax.add_artist(arrow) for arrow in arrows]


def _loss_markers() -> tuple[Any, Any]:
    """A crossed square for a lost command, and a broken ring for a lost reading. Their shapes tell in greyscale."""
    from matplotlib.path import Path

    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])
    crossed = Path(corners, closed=True), Path(corners[[0, 2]]), Path(corners[[1, 3]])
    arcs = (Path.arc(start, start + 32) for start in range(14, 360, 60))
    return Path.make_compound_path(*crossed), Path.make_compound_path(*arcs)


def draw_nodes(
    ax: Axes,
    points: np.ndarray,
    colours: np.ndarray,
    present: np.ndarray,
    actuators: list[int],
    sensors: list[int],
    diameter: float,
    lost_commands: list[int],
    lost_readings: list[int],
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

    side = max(1.1 * diameter, 6.5 if len(actuators) <= 8 else 4.5 if len(actuators) <= 20 else 2.5)
    outline = min(2.0, side / 5)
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
    crossed, broken = _loss_markers()
    if lost_commands:
        cross: dict[str, Any] = {
            "marker": "x",
            "s": (side - outline) ** 2,
            "c": "white",
            "linewidths": 1.2 * outline,
        }
        ax.scatter(x[lost_commands], y[lost_commands], **squares | cross)  # or it would vanish on a dark node
        cross = {"marker": crossed, "facecolors": "none", "edgecolors": "black", "linewidths": 0.7 * outline}
        artists["lost_commands"] = ax.scatter(x[lost_commands], y[lost_commands], **squares | cross)
    widths[actuators] = side + 1.9 * outline
    widths[np.intersect1d(actuators, sensors).astype(int)] = 1.42 * (side + outline)

    few = len(sensors) <= 20
    widths[sensors] = np.maximum(widths[sensors] + 3, 6) if few else widths[sensors] + diameter / 3
    rings = [("sensors", sorted({*sensors} - {*lost_readings}), "o")]
    for name, places, marker in rings + [("lost_readings", lost_readings, broken)] * bool(lost_readings):
        artists[name] = ax.scatter(
            x[places],
            y[places],
            s=widths[places] ** 2,
            marker=marker,
            facecolors="none",
            edgecolors=_SENSOR_COLOUR,
            linewidths=1.0 if few else min(0.7, diameter / 12),
            zorder=3,  # under the actuators, which a crowd of rings would hide
            clip_on=False,
        )
    widths[sensors] += 1
    return artists, widths


def legend_handles(
    actuators: bool,
    sensors: bool,
    absent: bool,
    undefined: bool,
    links: int,
    lost_commands: bool,
    lost_readings: bool,
    actuator_edges: bool = False,
    edge_label: str | None = None,
    trails: bool = False,
) -> list:
    """`links` is the most that any panel has. `edge_label` says what the edges are."""
    from matplotlib.lines import Line2D

    link = "link in use" + f" (some of {links:,})" * (links > MOST_LINKS)
    crossed, broken = _loss_markers()
    entries = [
        (actuators, "active actuator", "s", 6, "white", "black", 1.4),
        (actuator_edges, "actuated edge", "_", 12, "none", "black", 2.8),
        (lost_commands, "command lost", crossed, 6, "none", "black", 1.1),
        (sensors, "active sensor", "o", 8, "none", _SENSOR_COLOUR, 1.0),
        (lost_readings, "reading lost", broken, 8, "none", _SENSOR_COLOUR, 1.0),
        (links, link, r"$\rightarrow$", 10, _LINK_COLOUR, _LINK_COLOUR, 0.2),
        (trails, "recent path", "_", 12, "none", _TRAIL_COLOUR, 3.0),
        (absent, "absent node", "o", 4, "0.95", "0.75", 0.6),
        (undefined, "value is NaN", "o", 5, "0.3", "0.25", 0.6),
        (edge_label, visible(edge_label or "").replace("$", r"\$"), "_", 12, "none", "0.55", 0.9),
    ]
    return [
        Line2D([], [], linestyle="", label=label, marker=marker, ms=size, mfc=face, mec=rim, mew=width)
        for wanted, label, marker, size, face, rim, width in entries
        if wanted
    ]
