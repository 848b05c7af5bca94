"""Pictures of a network at one tick, or at several."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from ..checks import whole_number
from ..errors import InputError
from ..temporal.graph import Positions, TimeVaryingGraph, as_time_varying, checked_positions
from ..text import visible
from . import marks
from .colours import add_colour_bar, colour_scale, node_colours
from .layout import ENDLESS_TICKS, layout
from .style import COLUMN, FONT, PAGE, SMALL, Pictured, checked_axes, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Pairs = Iterable[tuple[Hashable, Hashable]]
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
    links: Pairs = (),
    lost_commands: Iterable[Hashable] = (),
    lost_readings: Iterable[Hashable] = (),
    ax: Axes | None = None,
    positions: ArrayLike | Positions | None = None,
    limits: Any = None,
    labels: Labels = None,
    title: str | None = None,
    cmap: Any = None,
    value_label: str = "state",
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
    links : iterable of tuple, optional
        Pairs of node labels, each drawn as a curved arrow from the first to the second. Of over 200, only those
        into some of the nodes are drawn, and the legend says so.
    lost_commands, lost_readings : iterable, optional
        Those of the `actuators` whose square is crossed, and those of the `sensors` whose ring is broken.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.
    positions : array_like or mapping, optional
        A nodes x 2 array, such as one from `layout`, or each label's (x, y). By default `layout` gives them.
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
    colorbar : bool, default True
        Whether to draw a colour bar, where there are `values`.
    legend : bool, default True
        Whether to explain the marks that are used.

    Returns
    -------
    SnapshotDrawing
        It has the `figure`, `ax`, `tick`, `positions`, `norm`, `colorbar` and `legend`, and the labels of the
        `actuators` and `sensors`. Its `artists` are "edges", "nodes", "actuators", "sensors" and "labels",
        and any "links", "lost_commands" and "lost_readings".

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import draw_snapshot
    >>> drawing = draw_snapshot(nx.path_graph(4), values=[3, 1, 0, -1], actuators=[0], sensors=[3])
    >>> drawing.actuators, drawing.sensors
    ((0,), (3,))
    """
    graph = as_time_varying(graph)
    panel = _Panel(graph, tick, values, actuators, sensors, links, lost_commands, lost_readings, labels)
    points = _points(graph, positions, [tick])
    scale = None
    if panel.values is not None:
        scale = colour_scale(panel.values[None], limits, cmap, may_be_log=limits is None)
    if ax is None:
        (ax,) = _new_axes(1, points)
        if legend and (panel.lost_commands or panel.lost_readings):  # room for the legend's second row
            ax.figure.set_figheight(ax.figure.get_figheight() + 0.3)  # type: ignore[union-attr]
    drawing = panel.draw(ax, points, scale, title)
    bar = add_colour_bar(scale, [ax], value_label) if colorbar and scale is not None else None
    key = _legend(ax, [panel], loc="upper center", bbox_to_anchor=(0.5, 0)) if legend else None
    return replace(drawing, colorbar=bar, legend=key)


def draw_snapshots(
    graph: TimeVaryingGraph | nx.Graph,
    ticks: Iterable[int],
    *,
    values: ArrayLike | None = None,
    actuators: Iterable[Iterable[Hashable]] | None = None,
    sensors: Iterable[Iterable[Hashable]] | None = None,
    links: Iterable[Pairs] | None = None,
    lost_commands: Iterable[Iterable[Hashable]] | None = None,
    lost_readings: Iterable[Iterable[Hashable]] | None = None,
    axes: Iterable[Axes] | None = None,
    positions: ArrayLike | Positions | None = None,
    limits: Any = None,
    labels: Labels = None,
    titles: Iterable[str] | None = None,
    cmap: Any = None,
    value_label: str = "state",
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
    links : iterable of iterable, optional
        For each of `ticks`, the pairs of nodes to join by arrows, as for `draw_snapshot`.
    lost_commands, lost_readings : iterable of iterable, optional
        For each of `ticks`, those of its `actuators` and `sensors` whose packet was lost.
    axes : iterable of matplotlib.axes.Axes, optional
        One for each of `ticks`. By default a new figure is a page wide, or a column for one panel, and its
        panels wrap onto further rows.
    limits : tuple or matplotlib.colors.Normalize, optional
        (low, high), by default from the values, or a Normalize. Unless it is a Normalize, the scale is a
        symmetric log when magnitudes span decades.
    titles : iterable of str, optional
        Text above each panel. By default it names the tick.
    positions, labels, cmap, value_label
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
    given |= {"lost_commands": lost_commands, "lost_readings": lost_readings}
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
    points = _points(graph, positions, ticks)
    scale = None if table is None else colour_scale(table, limits, cmap, may_be_log=True)
    if axes is None:
        targets = _new_axes(count, points)
    else:
        targets = _for_each_tick("axes", np.ravel(np.array(axes, dtype=object)), ticks)
    drawn = tuple(panel.draw(targets[k], points, scale, headings[k]) for k, panel in enumerate(panels))
    bar = None if scale is None else add_colour_bar(scale, targets, value_label)
    figure = drawn[0].figure
    if axes is None:
        key = _legend(figure, panels, loc="outside lower center")
    else:
        key = _legend(targets[count // 2], panels, loc="upper center", bbox_to_anchor=(0.5, 0))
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
        links: Pairs,
        lost_commands: Iterable[Hashable],
        lost_readings: Iterable[Hashable],
        labels: Labels,
    ) -> None:
        self.graph, self.tick = graph, whole_number("tick", tick)
        self.present = graph.present(tick)
        self.values = None if values is None else _numbers("values", values, (len(graph.nodes),))
        self.actuators = _places(graph, "actuators", actuators)
        self.sensors = _places(graph, "sensors", sensors)
        self.links = _pairs(graph, links)
        # Only a device that is drawn can be drawn as having lost its packet.
        self.lost_commands = sorted({*_places(graph, "lost_commands", lost_commands)} & {*self.actuators})
        self.lost_readings = sorted({*_places(graph, "lost_readings", lost_readings)} & {*self.sensors})
        self.texts, self.optional = _texts(graph, labels, self.actuators), labels is None

    def draw(self, ax: Axes, points: np.ndarray, scale: Any, title: str | None) -> SnapshotDrawing:
        from . import labels  # it loads matplotlib

        colours = np.tile([0.75, 0.8, 0.86, 1.0], (len(points), 1))
        if self.values is not None:
            colours = node_colours(scale, self.values)
        diameter = marks.frame(checked_axes(ax), points)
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
        if len(self.links):
            artists["links"] = marks.draw_links(ax, self.links, points, widths, diameter)
        placer = labels.Labels(ax, points, self.texts, set(self.actuators), widths, self.optional)
        artists["labels"] = list(placer.texts.values())
        if title is not None:
            ax.set_title(visible(title), fontsize=FONT, pad=3, parse_math=False)
        actuators, sensors = (
            tuple(self.graph.nodes[place] for place in places) for places in (self.actuators, self.sensors)
        )
        norm = None if scale is None else scale.norm
        return SnapshotDrawing(ax, ax.figure, self.tick, artists, actuators, sensors, points, norm)


def _new_axes(count: int, points: np.ndarray) -> list[Axes]:
    """One panel is a column wide, and several a page."""
    in_one_row = count <= _MOST_IN_ONE_ROW and len(points) <= _NARROW_UP_TO
    rows = 1 if in_one_row else math.ceil(count / _MOST_COLUMNS)
    columns, width = math.ceil(count / rows), COLUMN if count == 1 else PAGE
    shape = np.clip(np.ptp(points[:, 1]) / (np.ptp(points[:, 0]) or 1.0), 0.66, 1.15)
    figure = new_figure(width, rows * (shape * (width - 0.7) / columns + 0.2) + 0.3)
    figure.get_layout_engine().set(w_pad=0.02, wspace=0.03)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _legend(owner: Any, panels: Sequence[_Panel], **placement: Any) -> Any:
    handles = marks.legend_handles(
        actuators=any(panel.actuators for panel in panels),
        sensors=any(panel.sensors for panel in panels),
        absent=not all(panel.present.all() for panel in panels),
        undefined=any(panel.values is not None and np.isnan(panel.values).any() for panel in panels),
        links=max(len(panel.links) for panel in panels),
        lost_commands=any(panel.lost_commands for panel in panels),
        lost_readings=any(panel.lost_readings for panel in panels),
    )
    lossy = any(panel.lost_commands or panel.lost_readings for panel in panels)
    columns = 2 if lossy and len(panels) == 1 else 4  # four of those entries are wider than a column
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


def _points(graph: TimeVaryingGraph, positions: Any, ticks: list[int]) -> np.ndarray:
    if positions is None:
        endless = graph.snapshot_count is None
        return layout(graph, ticks=[*graph.snapshot_ticks(ENDLESS_TICKS), *ticks] if endless else None)
    if isinstance(positions, Mapping):
        return np.array(list(checked_positions(graph.nodes, positions).values()))
    points = _numbers("positions", positions, (len(graph.nodes), 2))
    if not np.isfinite(points).all():
        raise InputError("positions has NaN or infinite entries. Leave it out to have a layout computed.")
    return points


def _places(graph: TimeVaryingGraph, name: str, labels: Iterable[Hashable]) -> list[int]:
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"{name} must be a collection of node labels, such as [{labels!r}].")
    listed = list(labels)
    if any(isinstance(label, (bool, np.bool_)) for label in listed) and not isinstance(graph.nodes[0], bool):
        raise InputError(
            f"{name} must be node labels, not a mask. Use itertools.compress(graph.nodes, mask)."
        )
    try:
        return sorted({graph.index(label) for label in listed})
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _pairs(graph: TimeVaryingGraph, links: Pairs) -> np.ndarray:
    """A row of two places for each distinct pair of different nodes."""
    try:
        places = {(graph.index(source), graph.index(target)) for source, target in links}
    except InputError as error:
        raise InputError(f"links: {error}") from None
    except (TypeError, ValueError):
        raise InputError(
            f"links must be pairs of node labels, such as [(0, 1)]; got {links!r:.60}."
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
