"""A run's network at chosen ticks, with its active devices."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from graphs import draw_snapshot, draw_snapshots
from graphs.checks import collection, known_options
from graphs.errors import InputError
from graphs.pictures.style import SMALL

from ..experiments.run import Run
from .view import NetworkView, spread_ticks, wants_links

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from graphs.pictures.drawing import SnapshotDrawing, SnapshotRow


def plot_snapshot(
    run: Run,
    tick: int = 0,
    *,
    ax: Axes | None = None,
    links: bool = True,
    component: int | None = None,
    **options: Any,
) -> SnapshotDrawing:
    """The network on one tick, on the layout and colour scale of the whole run.

    Nodes are coloured by their state less its reference, and a node with several states by the norm of that.
    Active actuators are large squares and, under output feedback, active sensors have a ring.
    Under a channel, the square is crossed or the ring broken if the packet sent on that tick was lost.
    Each link in use is a curved arrow from a node into an active actuator, except that from its own node.
    A `Mobile` unit has a fading band along its path of the last six ticks.
    An active actuator on an edge is a heavy line. Agents with a `position` are drawn there, on axes that cover the run.
    A problem without a graph shows the nonzeros of A, or the 3n strongest if it is dense, and its legend says so.
    Of over 20,000 nodes, only the surroundings of the active devices are drawn.

    Parameters
    ----------
    run : Run
        What `simulate` gave, or one run of a `Comparison`.
    tick : int, default 0
        The tick to show, below `run.steps`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.
    links : bool, default True
        Whether to draw the links in use, if the run had `links=`.
    component : int, optional
        Which of a node's states gives its colour, from 0. By default the norm of them all does.
    **options
        The `positions`, `limits`, `labels`, `title`, `cmap`, `value_label`, `colorbar` and `legend` of
        `draw_snapshot`. Its `values`, `actuators`, `actuator_edges` and `sensors` take the place of the run's.

    Returns
    -------
    SnapshotDrawing
        As for `draw_snapshot`.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Problem, plot_snapshot, simulate
    >>> run = simulate(Problem.from_graph(nx.star_graph(4), radius=1.1), "greedy", actuators=2, steps=5)
    >>> drawing = plot_snapshot(run, 3)
    >>> drawing.ax.get_title(), len(drawing.actuators)
    ('tick 3', 2)
    """
    view = NetworkView(run, component=component, positions=options.pop("positions", None))
    known_options("plot_snapshot", options, [draw_snapshot])
    of_run: dict[str, Any] = {
        "values": view.values[view.checked(tick)],
        "actuators": view.actuators(tick),
        "actuator_edges": view.actuator_edges(tick),
        "sensors": view.sensors(tick),
        "links": view.links(tick) if wants_links(links) else (),
        **view.losses(tick),
        "trails": view.trails(tick),
        "title": f"{view.moment(tick)}\n{view.omission}".strip(),
    }
    return draw_snapshot(view.graph, tick, ax=ax, **of_run | _shared(view, options))


def plot_snapshots(
    run: Run,
    ticks: Iterable[int] | None = None,
    *,
    axes: Iterable[Axes] | None = None,
    links: bool = True,
    component: int | None = None,
    **options: Any,
) -> SnapshotRow:
    """A row of snapshots, each as `plot_snapshot` draws it.

    Parameters
    ----------
    run : Run
        What `simulate` gave, or one run of a `Comparison`.
    ticks : iterable of int, optional
        The ticks to show, each below `run.steps`. By default up to five are spread over the run.
    axes : iterable of matplotlib.axes.Axes, optional
        One for each tick; by default a new figure, at most a journal's page wide.
    links : bool, default True
        Whether to draw the links in use, if the run had `links=`.
    component : int, optional
        Which of a node's states gives its colour, from 0. By default the norm of them all does.
    **options
        The `positions`, `limits`, `labels`, `titles`, `cmap` and `value_label` of `draw_snapshots`. Its `values`,
        `actuators`, `actuator_edges` and `sensors` take the place of the run's.

    Returns
    -------
    SnapshotRow
        As for `draw_snapshots`.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Problem, plot_snapshots, simulate
    >>> run = simulate(Problem.from_graph(nx.star_graph(4), radius=1.1), "greedy", actuators=1, steps=5)
    >>> len(plot_snapshots(run, [0, 4]).panels)
    2
    """
    view = NetworkView(run, component=component, positions=options.pop("positions", None))
    ticks = (
        spread_ticks(run, 5) if ticks is None else [view.checked(tick) for tick in collection("ticks", ticks)]
    )
    known_options("plot_snapshots", options, [draw_snapshots])
    of_run: dict[str, Any] = {
        "values": view.values[ticks],
        "actuators": [view.actuators(tick) for tick in ticks],
        "actuator_edges": [view.actuator_edges(tick) for tick in ticks],
        "sensors": [view.sensors(tick) for tick in ticks],
        "links": [view.links(tick) for tick in ticks] if wants_links(links) else None,
        **{name: [view.losses(tick)[name] for tick in ticks] for name in view.losses(0)},
        "trails": [view.trails(tick) for tick in ticks],
        "titles": [view.moment(tick) for tick in ticks],
    }
    row = draw_snapshots(view.graph, ticks, axes=axes, **of_run | _shared(view, options))
    if view.omission:
        row.axes[0].text(
            0,
            0,
            "\n" * view.track.moves + view.omission,
            transform=row.axes[0].transAxes,
            va="top",
            fontsize=SMALL,
            in_layout=False,
        )
    return row


def _shared(view: NetworkView, options: dict[str, Any]) -> dict[str, Any]:
    if "graph" in options:
        raise InputError("A run brings its own graph. Draw another with draw_snapshot(graph).")
    # The run's scale and its name are not those of other values.
    defaults: dict[str, Any] = {"value_label": "value"}
    if "values" not in options:
        defaults = {"limits": view.scale().norm, "value_label": view.value_label}
    return {"positions": view.track, "edge_label": view.edge_label, **defaults, **options}
