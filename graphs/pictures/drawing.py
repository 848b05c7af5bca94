"""Pictures of a network at one tick, or at several."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from ..checks import collection, whole_number
from ..errors import InputError
from ..temporal.graph import Positions, TimeVaryingGraph, as_time_varying
from ..text import visible
from . import marks
from .colours import add_colour_bar, colour_scale, node_colours
from .layout import ENDLESS_TICKS, layout
from .style import COLUMN, FONT, PAGE, SMALL, Pictured, checked_axes, new_figure
from .track import Track, checked_track

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Trails = Iterable[Iterable[Hashable]]
Pairs = Iterable[tuple[Hashable, Hashable]]
Placement = ArrayLike | Positions | Sequence[Positions] | None
Middles = Mapping[tuple[Hashable, Hashable], int] | None
Labels = bool | Mapping[Any, str] | None

_LABEL_ALL_UP_TO = 15
_LABEL_ACTUATORS_UP_TO = 30
_MOST_COLUMNS, _MOST_IN_ONE_ROW = 3, 5
_NARROW_UP_TO = 8  # nodes, which a fifth of a page can show with their labels


@dataclass(frozen=True, eq=False, repr=False)
class SnapshotDrawing(Pictured):
    """One panel. `artists` has "edges", "nodes", "actuators", "sensors" and "labels", and any further marks."""

    ax: Axes
    figure: Any
    tick: int
    artists: dict[str, Any]
    actuators: tuple[Hashable, ...]
    sensors: tuple[Hashable, ...]
    positions: np.ndarray
    norm: Any
    colorbar: Any = None
    legend: Any = None
    actuator_edges: tuple[tuple[Hashable, Hashable], ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class SnapshotRow(Pictured):
    """Several panels, and what they share."""

    figure: Any
    axes: tuple[Axes, ...]
    panels: tuple[SnapshotDrawing, ...]
    colorbar: Any
    legend: Any


def draw_snapshot(
    graph: TimeVaryingGraph | nx.Graph,
    tick: int = 0,
    *,
    values: ArrayLike | None = None,
    actuators: Iterable[Hashable] = (),
    sensors: Iterable[Hashable] = (),
    actuator_edges: Pairs = (),
    links: Pairs = (),
    lost_commands: Iterable[Hashable] = (),
    lost_readings: Iterable[Hashable] = (),
    trails: Trails = (),
    ax: Axes | None = None,
    positions: Placement = None,
    limits: Any = None,
    labels: Labels = None,
    title: str | None = None,
    cmap: Any = None,
    value_label: str = "state",
    edge_label: str | None = None,
    colorbar: bool = True,
    legend: bool = True,
) -> SnapshotDrawing:
    """Draw the edges of one tick, with nodes coloured by `values`.

    Absent nodes are faint. Self-loops are not drawn.

    Parameters
    ----------
    graph : TimeVaryingGraph or networkx.Graph
        The network.
    tick : int, default 0
        The tick whose snapshot is drawn.
    values : array_like, optional
        One number for each node, in node order. NaN is dark grey. By default all nodes have one colour.
    actuators : iterable, optional
        The labels of the nodes to draw as large squares with a heavy outline.
    sensors : iterable, optional
        The labels of the nodes that get a ring.
    actuator_edges : iterable of tuple, optional
        Pairs of node labels, each joined by a heavy line, which is pale if the tick has no such edge.
        Such a pair may also be among the `lost_commands`, or be the second of a link.
    links : iterable of tuple, optional
        Pairs of node labels, each drawn as a curved arrow from the first to the second. Of over 200, only those
        into some of the nodes are drawn, and the legend says so.
    lost_commands, lost_readings : iterable, optional
        Those of the `actuators` whose square is crossed, and those of the `sensors` whose ring is broken.
    trails : iterable of iterable, optional
        For each mobile unit, the nodes of its recent path, the oldest first. It is drawn as a band that fades with age.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.
    positions : array_like or mapping, optional
        A nodes x 2 array, such as one from `layout`, or each label's (x, y). By default `layout` gives them.
        For nodes that move, give one of those for every tick from 0: the axes then cover them all, and have a scale.
        With ticks x nodes x 1, each node moves along a lane of its own.
    limits : tuple or matplotlib.colors.Normalize, optional
        (low, high) for a linear colour scale, or a Normalize, such as the `norm` of an earlier drawing.
        By default the scale covers the values, and is a symmetric log when magnitudes span decades.
    labels : bool or mapping, optional
        True for all, False for none, or text by node. By default up to 30 actuators are labelled, and
        every node of a graph with 15 or fewer, where there is room.
    title : str, optional
        Text above the panel.
    cmap : str or matplotlib.colors.Colormap, optional
        By default blue to red if the scale reaches below 0, and otherwise yellow to red.
    value_label : str, default "state"
        The text on the colour bar.
    edge_label : str, optional
        What the legend calls the edges. By default it does not name them.
    colorbar : bool, default True
        Whether to draw a colour bar, where there are `values`.
    legend : bool, default True
        Whether to explain the marks that are used.

    Returns
    -------
    SnapshotDrawing
        It has the `figure`, `ax`, `tick`, `positions`, `norm`, `colorbar` and `legend`, and the labels of the
        `actuators`, `actuator_edges` and `sensors`. Its `artists` are "edges", "nodes", "actuators", "sensors" and
        "labels", and any "actuator_edges", "links", "trails", "lost_commands", "lost_edge_commands" and
        "lost_readings".

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import draw_snapshot
    >>> drawing = draw_snapshot(nx.path_graph(4), values=[3, 1, 0, -1], actuators=[0], sensors=[3])
    >>> drawing.actuators, drawing.sensors
    ((0,), (3,))
    """
    graph = as_time_varying(graph)
    losses = lost_commands, lost_readings
    panel = _Panel(graph, tick, values, actuators, sensors, actuator_edges, links, *losses, trails, labels)
    track = _track(graph, positions, [tick])
    scale = None
    if panel.values is not None:
        scale = colour_scale(panel.values[None], limits, cmap, may_be_log=limits is None)
    if ax is None:
        (ax,) = _new_axes(1, track)
        if legend and panel.has_long_legend(edge_label):  # room for the legend's second row
            ax.figure.set_figheight(ax.figure.get_figheight() + 0.3)  # type: ignore[union-attr]
    drawing = panel.draw(ax, track, scale, title)
    bar = add_colour_bar(scale, [ax], value_label) if colorbar and scale is not None else None
    key = _legend(ax, [panel], edge_label, **_below(track)) if legend else None
    return replace(drawing, colorbar=bar, legend=key)


def draw_snapshots(
    graph: TimeVaryingGraph | nx.Graph,
    ticks: Iterable[int],
    *,
    values: ArrayLike | None = None,
    actuators: Iterable[Iterable[Hashable]] | None = None,
    sensors: Iterable[Iterable[Hashable]] | None = None,
    actuator_edges: Iterable[Pairs] | None = None,
    links: Iterable[Pairs] | None = None,
    lost_commands: Iterable[Iterable[Hashable]] | None = None,
    lost_readings: Iterable[Iterable[Hashable]] | None = None,
    trails: Iterable[Trails] | None = None,
    axes: Iterable[Axes] | None = None,
    positions: Placement = None,
    limits: Any = None,
    labels: Labels = None,
    titles: Iterable[str] | None = None,
    cmap: Any = None,
    value_label: str = "state",
    edge_label: str | None = None,
) -> SnapshotRow:
    """Draw a panel for each tick, with one layout, one colour scale, a colour bar and a legend.

    Parameters
    ----------
    graph : TimeVaryingGraph or networkx.Graph
        The network.
    ticks : iterable of int
        The ticks to show, at least one.
    values : array_like, optional
        A row for each of `ticks`, with one number for each node, in node order.
    actuators, sensors : iterable of iterable, optional
        For each of `ticks`, the labels of the nodes to mark.
    actuator_edges, links : iterable of iterable, optional
        For each of `ticks`, the pairs of nodes to join by heavy lines and by arrows, as for `draw_snapshot`.
    lost_commands, lost_readings : iterable of iterable, optional
        For each of `ticks`, those of its `actuators` and `sensors` whose packet was lost.
    trails : iterable, optional
        For each of `ticks`, the recent paths of the mobile units, as for `draw_snapshot`.
    axes : iterable of matplotlib.axes.Axes, optional
        One for each of `ticks`. By default a new figure is a page wide, or a column for one panel, and its
        panels wrap onto further rows.
    limits : tuple or matplotlib.colors.Normalize, optional
        (low, high), by default from the values, or a Normalize. Unless it is a Normalize, the scale is a
        symmetric log when magnitudes span decades.
    titles : iterable of str, optional
        Text above each panel. By default it names the tick.
    positions, labels, cmap, value_label, edge_label
        As for `draw_snapshot`.

    Returns
    -------
    SnapshotRow
        It has the `figure`, `axes`, `colorbar` and `legend`. Each of its `panels` is as `draw_snapshot` returns.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import TimeVaryingGraph, draw_snapshots
    >>> graph = TimeVaryingGraph([nx.path_graph(4), nx.cycle_graph(4)], hold=10)
    >>> row = draw_snapshots(graph, [0, 10], actuators=[[0], [2]])
    >>> [(panel.tick, panel.actuators) for panel in row.panels]
    [(0, (0,)), (10, (2,))]
    """
    graph = as_time_varying(graph)
    ticks = list(ticks) if isinstance(ticks, Iterable) else []
    if not ticks:
        raise InputError("ticks must list at least one tick, for example [0, 10, 20].")
    count = len(ticks)
    table = None if values is None else _numbers("values", values, (count, len(graph.nodes)))
    given: dict[str, Any] = {"actuators": actuators, "sensors": sensors, "links": links}
    given |= {
        "actuator_edges": actuator_edges,
        "lost_commands": lost_commands,
        "lost_readings": lost_readings,
        "trails": trails,
    }
    marked = {name: _for_each_tick(name, each, [()] * count) for name, each in given.items()}
    headings = _for_each_tick("titles", titles, [f"tick {tick}" for tick in ticks])
    panels = [
        _Panel(
            graph,
            tick,
            None if table is None else table[k],
            labels=labels,
            **{name: each[k] for name, each in marked.items()},
        )
        for k, tick in enumerate(ticks)
    ]
    track = _track(graph, positions, ticks)
    scale = None if table is None else colour_scale(table, limits, cmap, may_be_log=True)
    if axes is None:
        targets = _new_axes(count, track)
    else:
        targets = _for_each_tick("axes", np.ravel(np.array(axes, dtype=object)), ticks)
    drawn = tuple(panel.draw(targets[k], track, scale, headings[k]) for k, panel in enumerate(panels))
    bar = None if scale is None else add_colour_bar(scale, targets, value_label)
    figure = drawn[0].figure
    if axes is None:
        key = _legend(figure, panels, edge_label, loc="outside lower center")
    else:
        key = _legend(targets[count // 2], panels, edge_label, **_below(track))
    return SnapshotRow(figure, tuple(targets), drawn, bar, key)


class _Panel:
    """The contents of one panel, checked before any figure is made."""

    def __init__(
        self,
        graph: TimeVaryingGraph,
        tick: int,
        values: ArrayLike | None,
        actuators: Iterable[Hashable],
        sensors: Iterable[Hashable],
        actuator_edges: Pairs,
        links: Pairs,
        lost_commands: Iterable[Hashable],
        lost_readings: Iterable[Hashable],
        trails: Trails,
        labels: Labels,
    ) -> None:
        self.graph, self.tick = graph, whole_number("tick", tick)
        self.present = graph.present(tick)
        self.values = None if values is None else _numbers("values", values, (len(graph.nodes),))
        self.actuators = _places(graph, "actuators", actuators)
        self.sensors = _places(graph, "sensors", sensors)
        self.edges = _pairs(graph, "actuator_edges", actuator_edges)
        # The middles of the actuated edges are numbered on from the nodes.
        self.middles = {
            (graph.nodes[source], graph.nodes[target]): len(graph.nodes) + number
            for number, (source, target) in enumerate(self.edges.tolist())
        }
        self.links = _pairs(graph, "links", links, self.middles)
        # Only a device that is drawn can be drawn as having lost its packet.
        lost = _places(graph, "lost_commands", lost_commands, self.middles)
        self.lost_commands = sorted({*lost} & {*self.actuators})
        self.lost_edges = np.isin(list(self.middles.values()), lost)
        self.lost_readings = sorted({*_places(graph, "lost_readings", lost_readings)} & {*self.sensors})
        ways = [
            [_places(graph, "trails", [node])[0] for node in collection("each of trails", way)]
            for way in collection("trails", trails)
        ]
        self.trails = [way for way in ways if len(set(way)) > 1]
        self.texts, self.optional = _texts(graph, labels, self.actuators), labels is None

    def has_long_legend(self, edge_label: str | None) -> bool:
        """Whether its entries, in one row, may be wider than a journal's column."""
        marked = self.sensors or len(self.links) or self.trails
        return bool(self.lost_commands or self.lost_readings or self.middles or (edge_label and marked))

    def draw(self, ax: Axes, track: Track, scale: Any, title: str | None) -> SnapshotDrawing:
        from . import labels  # it loads matplotlib

        points = track.at(self.tick)
        colours = np.tile([0.75, 0.8, 0.86, 1.0], (len(points), 1))
        if self.values is not None:
            colours = node_colours(scale, self.values)
        diameter = marks.frame(checked_axes(ax), track)
        artists, widths = marks.draw_nodes(
            ax,
            points,
            colours,
            self.present,
            self.actuators,
            self.sensors,
            diameter,
            self.lost_commands,
            self.lost_readings,
        )
        artists["edges"] = marks.draw_edges(ax, self.graph, self.tick, points, diameter)
        if len(self.edges):
            weights = abs(self.graph.adjacency(self.tick))
            standing = np.ravel((weights + weights.T)[tuple(self.edges.T)]) > 0
            artists |= marks.draw_edge_actuators(ax, points[self.edges], standing, self.lost_edges, diameter)
        if self.trails:
            artists["trails"] = marks.draw_trails(ax, [points[way] for way in self.trails], diameter)
        if len(self.links):
            ends = np.vstack([points, points[self.edges].mean(axis=1)])
            room = np.append(widths, np.full(len(self.edges), 4.0))
            artists["links"] = marks.draw_links(ax, self.links, ends, room, diameter)
        placer = labels.Labels(ax, points, self.texts, set(self.actuators), widths, self.optional)
        artists["labels"] = list(placer.texts.values())
        if title is not None:
            ax.set_title(visible(title), fontsize=FONT, pad=3, parse_math=False)
        actuators, sensors = (
            tuple(self.graph.nodes[place] for place in places) for places in (self.actuators, self.sensors)
        )
        norm = None if scale is None else scale.norm
        return SnapshotDrawing(
            ax,
            ax.figure,
            self.tick,
            artists,
            actuators,
            sensors,
            points,
            norm,
            actuator_edges=tuple(self.middles),
        )


def _new_axes(count: int, track: Track) -> list[Axes]:
    """One panel is a column wide, and several a page."""
    in_one_row = count <= _MOST_IN_ONE_ROW and track.count <= _NARROW_UP_TO and not track.moves
    rows = 1 if in_one_row else math.ceil(count / _MOST_COLUMNS)
    columns, width = math.ceil(count / rows), COLUMN if count == 1 else PAGE
    wide, tall = np.ptp(track.corners, axis=0)
    shape = np.clip(tall / (wide or 1.0), 0.66, 1.15)
    figure = new_figure(width, rows * (shape * (width - 0.7) / columns + 0.2) + 0.3)
    figure.get_layout_engine().set(w_pad=0.02, wspace=0.03)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _below(track: Track) -> dict[str, Any]:
    """A legend's place under a panel, and under its scale if it has one."""
    return {"loc": "upper center", "bbox_to_anchor": (0.5, 0)} | (
        {"borderaxespad": 1.8} if track.moves else {}
    )


def _legend(owner: Any, panels: Sequence[_Panel], edge_label: str | None, **placement: Any) -> Any:
    handles = marks.legend_handles(
        actuators=any(panel.actuators for panel in panels),
        sensors=any(panel.sensors for panel in panels),
        absent=not all(panel.present.all() for panel in panels),
        undefined=any(panel.values is not None and np.isnan(panel.values).any() for panel in panels),
        links=max(len(panel.links) for panel in panels),
        lost_commands=any(panel.lost_commands or panel.lost_edges.any() for panel in panels),
        actuator_edges=any(panel.middles for panel in panels),
        trails=any(panel.trails for panel in panels),
        edge_label=None if edge_label is None else str(edge_label),
        lost_readings=any(panel.lost_readings for panel in panels),
    )
    columns = 2 if len(panels) == 1 and panels[0].has_long_legend(edge_label) else 4
    return (
        owner.legend(handles=handles, ncols=columns, frameon=False, fontsize=SMALL, **placement)
        if handles
        else None
    )


def _numbers(name: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{name} must be an array of shape {shape} ({error}).") from None
    if array.dtype.kind not in "biuf" or array.shape != shape:
        raise InputError(
            f"{name} must be real numbers of shape {shape}, in the order of graph.nodes; "
            f"got {array.dtype} of shape {array.shape}."
        )
    return array.astype(float)


def _track(graph: TimeVaryingGraph, positions: Any, ticks: list[int]) -> Track:
    if positions is not None:
        return checked_track(graph, positions, max(ticks))
    endless = graph.snapshot_count is None
    return Track(layout(graph, ticks=[*graph.snapshot_ticks(ENDLESS_TICKS), *ticks] if endless else None))


def _place(graph: TimeVaryingGraph, label: Any, middles: Middles) -> int:
    return middles[label] if middles and isinstance(label, tuple) and label in middles else graph.index(label)


def _places(
    graph: TimeVaryingGraph, name: str, labels: Iterable[Hashable], middles: Middles = None
) -> list[int]:
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"{name} must be a collection of node labels, such as [{labels!r}].")
    listed = list(labels)
    if any(isinstance(label, (bool, np.bool_)) for label in listed) and not isinstance(graph.nodes[0], bool):
        raise InputError(
            f"{name} must be node labels, not a mask. Use itertools.compress(graph.nodes, mask)."
        )
    try:
        return sorted({_place(graph, label, middles) for label in listed})
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _pairs(graph: TimeVaryingGraph, name: str, pairs: Pairs, middles: Middles = None) -> np.ndarray:
    """A row of two places for each distinct pair of different nodes."""
    try:
        places = {(graph.index(source), _place(graph, target, middles)) for source, target in pairs}
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be pairs of node labels, such as [(0, 1)]; got {pairs!r:.60}."
        ) from None
    return np.array(sorted(pair for pair in places if pair[0] != pair[1]), dtype=int).reshape(-1, 2)


def _for_each_tick(name: str, given: Iterable[Any] | None, default: list) -> list:
    if given is None:
        return default
    entries = list(given) if isinstance(given, Iterable) else [given]
    if len(entries) != len(default):
        raise InputError(f"{name} has {len(entries)} entries for {len(default)} ticks. Give one for each.")
    return entries


def _texts(graph: TimeVaryingGraph, labels: Labels, actuators: list[int]) -> dict[int, str]:
    if isinstance(labels, Mapping):
        return {graph.index(label): str(text) for label, text in labels.items()}
    if labels is not None and not isinstance(labels, bool):
        raise InputError(f"labels must be True, False or a mapping from nodes to text; got {labels!r:.60}.")
    if labels or (labels is None and len(graph.nodes) <= _LABEL_ALL_UP_TO):
        return {place: str(label) for place, label in enumerate(graph.nodes)}
    if labels is None and len(actuators) <= _LABEL_ACTUATORS_UP_TO:
        return {place: str(graph.nodes[place]) for place in actuators}
    return {}
